//! Recognises column names, whatever their case, punctuation or unit.

/// The usual names of the column for the maximum wind speed in files of tropical storm tracks, in the form that
/// [`normalised`] gives them.
pub(crate) const WIND: &[&str] = &["wind", "usawind", "wmowind", "vmax", "maxwind", "maximumwind", "windkt"];

/// A name in lower case, without punctuation or a unit in brackets.
pub(crate) fn normalised(name: &str) -> String {
    // The last two brackets are the full-width ones of East Asian text.
    let before_bracket = name.split(['(', '[', '（', '［']).next().unwrap_or(name);
    // A name that starts with a bracket is kept whole, since nothing would be left of it otherwise.
    let bare = if before_bracket.trim().is_empty() { name } else { before_bracket };
    bare.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Whether a column with this name holds a wind speed.
pub(crate) fn is_wind(name: &str) -> bool {
    let name = normalised(name);
    WIND.contains(&name.as_str()) || name.starts_with("windspeed")
}
