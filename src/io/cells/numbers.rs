//! Parses numbers as people write them: with a decimal point or comma, grouped thousands, or a hemisphere (`25.1N`).

use crate::data::DecimalMark;
use crate::error::quoted;
use crate::io::input::text::decode;
use crate::message::DECIMAL;

/// The texts that mark a missing value, in lower case. The entry `\n` is a backslash and a letter, since database
/// exports write `\N`. An empty cell and a long dash count too.
const MISSING: [&str; 14] =
    ["na", "n/a", "#n/a", "#na", "<na>", "n.a.", "null", "none", "missing", "\\n", "-", "--", ".", "?"];

/// The letters that mark a positive and a negative angle, such as `['N', 'S']`.
pub(crate) type Hemispheres = [char; 2];

impl DecimalMark {
    /// The decimal mark and the one that groups thousands.
    fn characters(self) -> (char, char) {
        if self == Self::Point { ('.', ',') } else { (',', '.') }
    }
}

pub(crate) fn is_missing(text: &[u8]) -> bool {
    // `decode` reads the bytes as UTF-8, or failing that as Windows-1252.
    let text = decode(text).0;
    let text = text.trim();
    text.is_empty() || matches!(text, "–" | "—") || MISSING.iter().any(|word| word.eq_ignore_ascii_case(text))
}

/// Removes the thousands separators from a number, and makes its decimal mark a point. Returns `None` if the digits are
/// grouped wrongly: the first group needs one to three digits and no leading zero, and each later group needs three.
fn plain(text: &str, mark: DecimalMark) -> Option<String> {
    let (decimal, grouping) = mark.characters();
    let (whole, fraction) = match text.split_once(decimal) {
        Some((whole, fraction)) => (whole, format!(".{fraction}")),
        None => (text, String::new()),
    };
    // Thousands may also be separated by a space, a no-break space, a narrow no-break space or an apostrophe.
    let groups: Vec<&str> = whole.split([grouping, ' ', '\u{A0}', '\u{202F}', '\'', '’']).collect();
    if let [first, later @ ..] = &groups[..]
        && !later.is_empty()
    {
        let first = first.trim_start_matches(['-', '+']);
        let starts_well = (1..=3).contains(&first.len()) && !first.starts_with('0');
        let is_three_digits = |group: &&str| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit());
        if !starts_well || !later.iter().all(is_three_digits) {
            return None;
        }
    }
    Some(groups.concat() + &fraction)
}

/// Strips a degree sign, a hemisphere letter, and the leading apostrophe with which spreadsheets mark text. Returns the
/// remaining text, and the hemisphere letter in upper case.
fn undecorated(text: &str) -> (String, Option<char>) {
    // The Unicode minus sign and the en dash both become an ASCII minus.
    let text = text.trim().trim_start_matches('\'').replace(['−', '–'], "-");
    let is_hemisphere = |letter: char| "NSEW".contains(letter.to_ascii_uppercase());
    let (number, letter) = if let Some(number) = text.strip_suffix(is_hemisphere) {
        (number, text.chars().next_back())
    } else if let Some(number) = text.strip_prefix(is_hemisphere) {
        (number, text.chars().next())
    } else {
        (text.as_str(), None)
    };
    // The second character is the ordinal indicator, which is often typed in place of the degree sign.
    (number.trim().trim_end_matches(['°', 'º']).trim().to_owned(), letter.map(|letter| letter.to_ascii_uppercase()))
}

/// Like [`plain`], but also trims the text and accepts the Unicode minus sign. It returns text so that a numeric time
/// can be parsed without losing digits to a float.
pub(crate) fn plain_number(text: &str, mark: DecimalMark) -> Option<String> {
    plain(&text.trim().replace('−', "-"), mark)
}

/// The number in a cell, which may be NaN or infinite. A hemisphere letter is accepted only if `hemispheres` is given.
#[inline]
pub(crate) fn parse(text: &[u8], mark: DecimalMark, hemispheres: Option<Hemispheres>) -> Result<f64, String> {
    // The fast parser takes a point as the decimal mark. With a decimal comma, a point would separate thousands
    // instead.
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
    let refuse = |reason: &str| Err(format!("{} is not {reason}", quoted(&text)));

    let Some(number) = read(mark) else {
        // If the other mark would read the text, say so. `DECIMAL` is the name of the option that sets the mark.
        if read(DecimalMark::Point).is_some() || read(DecimalMark::Comma).is_some() {
            return refuse(&format!("a number where the decimal mark is a {mark}; {DECIMAL} sets the mark"));
        }
        return refuse("a number");
    };
    let Some(letter) = letter else { return Ok(number) };
    let Some([positive, negative]) = hemispheres else { return refuse("a number") };
    // The letter gives the sign, so a minus sign as well would be ambiguous.
    if number >= 0.0 && letter == positive {
        Ok(number)
    } else if number >= 0.0 && letter == negative {
        Ok(-number)
    } else {
        refuse(&format!("a positive number with {positive} or {negative}"))
    }
}

pub(crate) fn finite(number: f64) -> Result<f64, String> {
    if number.is_finite() {
        Ok(number)
    } else {
        Err(format!("{number} is not a finite number; leave the cell empty if it is missing"))
    }
}

/// Whether a cell is a valid number if the decimal mark is a point, and whether it is one if the mark is a comma.
pub(crate) fn readings(text: &str) -> [bool; 2] {
    let digits = undecorated(text).0;
    [DecimalMark::Point, DecimalMark::Comma]
        .map(|mark| plain(&digits, mark).is_some_and(|plain| plain.parse::<f64>().is_ok()))
}

/// Whether a cell is a number under either decimal mark. A column name such as `e1` or `w2` could be read as 1° east or
/// 2° west, so text that starts with a letter counts only if it has a point or a comma.
pub(crate) fn looks_numeric(text: &str) -> bool {
    let is_name = text.starts_with(char::is_alphabetic) && !text.contains(['.', ',']);
    !is_name && readings(text).contains(&true)
}
