//! Recognises column names, whatever their case, punctuation or unit.

/// The usual names of a wind speed, normalised.
pub(crate) const WIND: &[&str] = &["wind", "usawind", "wmowind", "vmax", "maxwind", "maximumwind", "windkt"];

/// A name in lower case, without punctuation or a unit in brackets.
pub(crate) fn normalised(name: &str) -> String {
    let before_bracket = name.split(['(', '[', '（', '［']).next().unwrap_or(name);
    let bare = if before_bracket.trim().is_empty() { name } else { before_bracket };
    bare.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

pub(crate) fn is_wind(name: &str) -> bool {
    let name = normalised(name);
    WIND.contains(&name.as_str()) || name.starts_with("windspeed")
}
