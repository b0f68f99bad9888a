//! Numbers as people write them.

use crate::data::DecimalMark;
use crate::error::quoted;
use crate::io::input::text::decode;

const MISSING: [&str; 14] =
    ["na", "n/a", "#n/a", "#na", "<na>", "n.a.", "null", "none", "missing", "\\n", "-", "--", ".", "?"];

/// The letters for a positive and a negative angle.
pub(crate) type Hemispheres = [char; 2];

impl DecimalMark {
    /// The decimal mark and the one that groups thousands.
    fn characters(self) -> (char, char) {
        if self == Self::Point { ('.', ',') } else { (',', '.') }
    }
}

pub(crate) fn is_missing(text: &[u8]) -> bool {
    let text = decode(text).0;
    let text = text.trim();
    text.is_empty() || matches!(text, "–" | "—") || MISSING.iter().any(|word| word.eq_ignore_ascii_case(text))
}

/// The digits without their grouping and with a point, if the groups are all threes.
fn plain(text: &str, mark: DecimalMark) -> Option<String> {
    let (decimal, grouping) = mark.characters();
    let (whole, fraction) = text.split_once(decimal).map_or((text, None), |(whole, fraction)| (whole, Some(fraction)));
    let groups: Vec<&str> = whole.split([grouping, ' ', '\u{A0}', '\u{202F}', '\'', '’']).collect();
    let lead = groups[0].trim_start_matches(['-', '+']);
    let grouped = (1..=3).contains(&lead.len())
        && !lead.starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit()));
    (groups.len() == 1 || grouped)
        .then(|| groups.concat() + &fraction.map_or(String::new(), |fraction| format!(".{fraction}")))
}

/// A number's text without its decoration, and the hemisphere letter that it had.
fn undecorated(text: &str) -> (String, Option<char>) {
    let text = text.trim().trim_start_matches('\'').replace(['−', '–'], "-");
    let is_hemisphere = |letter: &char| "NSEW".contains(letter.to_ascii_uppercase());
    let letter = text.chars().next_back().filter(is_hemisphere).or(text.chars().next().filter(is_hemisphere));
    let number = letter.and_then(|letter| text.strip_suffix(letter).or(text.strip_prefix(letter))).unwrap_or(&text);
    (number.trim().trim_end_matches(['°', 'º']).trim().to_owned(), letter.map(|letter| letter.to_ascii_uppercase()))
}

/// A time that is a number, with a point and no grouping.
pub(crate) fn plain_number(text: &str, mark: DecimalMark) -> Option<String> {
    plain(&text.trim().replace('−', "-"), mark)
}

/// The number in a cell, which may be NaN or infinite.
#[inline]
pub(crate) fn parse(text: &[u8], mark: DecimalMark, hemispheres: Option<Hemispheres>) -> Result<f64, String> {
    if (mark == DecimalMark::Point || !text.contains(&b'.'))
        && let Ok(number) = fast_float2::parse(text)
    {
        return Ok(number);
    }
    parse_decorated(text, mark, hemispheres)
}

#[cold]
fn parse_decorated(text: &[u8], mark: DecimalMark, hemispheres: Option<Hemispheres>) -> Result<f64, String> {
    let text = decode(text).0;
    let (digits, letter) = undecorated(&text);
    let read = |mark: DecimalMark| plain(&digits, mark)?.parse::<f64>().ok();
    match (read(mark), letter, hemispheres) {
        (Some(number), None, _) => Ok(number),
        (Some(number), Some(letter), Some([positive, negative]))
            if number >= 0.0 && (letter == positive || letter == negative) =>
        {
            Ok(if letter == positive { number } else { -number })
        }
        (Some(_), Some(_), Some([positive, negative])) => {
            Err(format!("{} is not a positive number with {positive} or {negative}", quoted(&text)))
        }
        (None, ..) if [DecimalMark::Point, DecimalMark::Comma].into_iter().any(|other| read(other).is_some()) => Err(
            format!("{} is not a number where the decimal mark is a {mark}; --decimal sets the mark", quoted(&text)),
        ),
        _ => Err(format!("{} is not a number", quoted(&text))),
    }
}

pub(crate) fn finite(number: f64) -> Result<f64, String> {
    if number.is_finite() {
        Ok(number)
    } else {
        Err(format!("{number} is not a finite number; leave the cell empty if it is missing"))
    }
}

/// Whether a cell reads as a number with a decimal point, and with a decimal comma.
pub(crate) fn readings(text: &str) -> [bool; 2] {
    let digits = undecorated(text).0;
    [DecimalMark::Point, DecimalMark::Comma]
        .map(|mark| plain(&digits, mark).is_some_and(|plain| plain.parse::<f64>().is_ok()))
}

/// Names such as `e1` and `w2` are not angles.
pub(crate) fn looks_numeric(text: &str) -> bool {
    let is_name = text.starts_with(char::is_alphabetic) && !text.contains(['.', ',']);
    !is_name && readings(text).contains(&true)
}
