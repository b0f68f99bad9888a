//! Finds a table's columns by name: exactly, or ignoring case and punctuation, or by a synonym such as `lng` for `lon`.
//!
//! A factor is one manifold of the product space, together with the columns that hold its points. This module also
//! turns the user's factors, such as `spd=c11..c33`, into lists of columns, and infers factors from the names if none
//! is given.

use super::annotations;
use crate::error::{quoted, suggestion};
use crate::io::formats::rows::Header;
use crate::manifold::Factor;
use crate::message::MANIFOLD;
pub(crate) use crate::util::names::{WIND, normalised};
use crate::{Error, Result};

pub(crate) const POSE: [&str; 7] = ["x", "y", "z", "qw", "qx", "qy", "qz"];
pub(crate) const QUATERNION: [&str; 4] = ["qw", "qx", "qy", "qz"];

/// The usual names of an id column, in order of preference. These and the names below are normalised: they are in lower
/// case and without punctuation.
pub(crate) const ID: &[&str] = &[
    "id",
    "uniqueid",
    "trackid",
    "sid",
    "individuallocalidentifier",
    "individualid",
    "taglocalidentifier",
    "tagid",
    "stormid",
    "seriesid",
    "trajectoryid",
    "mmsi",
    "icao24",
];
pub(crate) const TIME: &[&str] =
    &["time", "ds", "timestamp", "isotime", "datetime", "basedatetime", "date", "step", "t", "frame"];
/// The usual names of the column that says whether a storm is tropical.
pub(crate) const STATUS: &[&str] = &["tropical", "status", "nature", "usastatus"];
pub(crate) const PRESSURE: &[&str] = &["pressure", "usapres", "wmopres", "mslp", "pres", "minimumpressure"];
/// Groups of names for one quantity, each with its standard name first. `prsrx` and `qrsw` are the `p_RS_R_x` and
/// `q_RS_w` of the EuRoC pose format.
const SYNONYMS: [&[&str]; 11] = [
    &["lat", "latitude", "locationlat", "decimallatitude", "gpslatitude", "positionlat", "latitudee7"],
    &[
        "lon",
        "longitude",
        "long",
        "lng",
        "locationlong",
        "decimallongitude",
        "gpslongitude",
        "positionlong",
        "longitudee7",
    ],
    WIND,
    PRESSURE,
    &["x", "tx", "px", "prsrx"],
    &["y", "ty", "py", "prsry"],
    &["z", "tz", "pz", "prsrz"],
    &["qw", "qrsw"],
    &["qx", "qrsx"],
    &["qy", "qrsy"],
    &["qz", "qrsz"],
];

/// What a name has in brackets, such as a unit or a zone.
pub(crate) fn bracketed(name: &str) -> &str {
    name.split(['(', '[', ')', ']', '（', '［', '）', '］']).nth(1).unwrap_or_default().trim()
}

pub(crate) fn is_known_name(name: &str) -> bool {
    let name = normalised(name);
    SYNONYMS.iter().chain(&[ID, TIME, STATUS]).any(|names| names.contains(&name.as_str()))
}

/// The words of a name in lower case, as in `vesselId`, `time_utc` or `Time (s)`.
pub(crate) fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut is_after_lower_case = false;
    for letter in name.chars() {
        if is_after_lower_case && letter.is_uppercase() {
            spaced.push(' ');
        }
        spaced.push(letter);
        is_after_lower_case = letter.is_lowercase();
    }
    let words = spaced.split(|letter: char| !letter.is_alphanumeric());
    words.filter(|word| !word.is_empty()).map(str::to_lowercase).collect()
}

pub(crate) struct Columns<'a> {
    header: &'a Header,
    normalised: Vec<String>,
}

impl<'a> Columns<'a> {
    pub fn new(header: &'a Header) -> Self {
        Self { header, normalised: header.names.iter().map(|name| normalised(name)).collect() }
    }

    /// The one column for which `matches` is true, if there is any. Several such columns are an error, which cites
    /// `name`.
    fn only(&self, name: &str, matches: impl Fn(usize) -> bool) -> Result<Option<usize>> {
        let mut found = (0..self.normalised.len()).filter(|&column| matches(column));
        match (found.next(), found.next()) {
            (Some(a), Some(b)) => {
                Err(Error::data(format!("columns {} and {} could both be {}; rename one", a + 1, b + 1, quoted(name))))
            }
            (first, _) => Ok(first),
        }
    }

    /// Tries the normalised `names` in order, and returns the column of the first one that the table has.
    pub fn usual(&self, names: &[&str]) -> Result<Option<usize>> {
        for name in names {
            if let Some(column) = self.only(name, |column| self.normalised[column] == *name)? {
                return Ok(Some(column));
            }
        }
        // A header of several rows may give a column a joined name such as `gps_lat`. Its cell in the last row, `lat`,
        // also finds the column, provided that no other column has the same cell.
        let short_names = &self.header.short_names;
        for name in names {
            let has_name = |column: usize| short_names.get(column).is_some_and(|short| normalised(short) == *name);
            if let Ok(Some(column)) = self.only(name, has_name) {
                return Ok(Some(column));
            }
        }
        Ok(None)
    }

    pub fn has_exactly(&self, name: &str) -> bool {
        self.header.names.iter().any(|known| known == name)
    }

    /// The column with exactly this name, or else with its normalised form or a synonym.
    pub fn find(&self, name: &str) -> Result<Option<usize>> {
        if let Some(column) = self.only(name, |column| self.header.names[column] == name)? {
            return Ok(Some(column));
        }
        let plain = normalised(name);
        if plain.is_empty() {
            return Ok(None);
        }
        match SYNONYMS.iter().find(|synonyms| synonyms.contains(&plain.as_str())) {
            // A standard name such as `wind` finds any of its synonyms. Any other name finds only itself or the
            // standard name, since `usawind` and `wmowind` are the estimates of different agencies.
            Some(synonyms) if synonyms[0] == plain => self.usual(synonyms),
            Some(synonyms) => self.usual(&[&plain, synonyms[0]]),
            None => self.usual(&[&plain]),
        }
    }

    /// As `find`, but a missing column is an error that suggests other names.
    pub fn require(&self, name: &str) -> Result<usize> {
        self.find(name)?.ok_or_else(|| {
            Error::data(format!("there is no column {}{}", quoted(name), suggestion(name, &self.header.names)))
        })
    }

    /// As [`usual`](Self::usual), but passes over any column that `accepts` rejects.
    pub fn first_usual(&self, names: &[&str], accepts: impl Fn(usize) -> bool) -> Result<Option<usize>> {
        for name in names {
            if let Some(column) = self.usual(&[name])?
                && accepts(column)
            {
                return Ok(Some(column));
            }
        }
        Ok(None)
    }

    /// Names with each range `a..b` replaced by the columns in it.
    pub fn expand(&self, names: &[String]) -> Result<Vec<String>> {
        let mut expanded = Vec::new();
        for name in names {
            // A column whose own name contains `..` is not a range.
            let range_ends = if self.has_exactly(name) { None } else { name.split_once("..") };
            let Some((first, last)) = range_ends else {
                expanded.push(name.clone());
                continue;
            };
            let range = self.require(first.trim())?..=self.require(last.trim())?;
            if range.is_empty() {
                return Err(Error::data(format!("the range {} runs backwards", quoted(name))));
            }
            expanded.extend(self.header.names[range].iter().filter(|name| !name.is_empty()).cloned());
        }
        Ok(expanded)
    }

    pub fn has_all(&self, names: &[&str]) -> Result<bool> {
        for name in names {
            if self.find(name)?.is_none() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The factors that the column names imply: a position on the Earth, with a storm's wind speed if the table has
    /// one; or else a pose; or else a rotation.
    pub fn implied_factors(&self) -> Result<Vec<Factor>> {
        if self.has_all(&["lat", "lon"])? {
            let mut factors = vec![Factor::builtin("earth", ["lat", "lon"])?];
            if self.has_all(&["wind"])? {
                factors.push(Factor::builtin("euclidean", ["wind"])?);
            }
            return Ok(factors);
        }
        if self.has_all(&POSE)? {
            return Ok(vec![Factor::builtin("se3", POSE)?]);
        }
        if self.has_all(&QUATERNION)? {
            return Ok(vec![Factor::builtin("so3", QUATERNION)?]);
        }
        Err(Error::data(format!(
            "no latitude and longitude or pose is among the columns{}. Name the space with {}",
            // With no name to match, this lists the table's columns.
            suggestion("", &self.header.names),
            MANIFOLD.with("KIND=COLUMNS")
        )))
    }

    /// Completes a factor from the header: expands its ranges of columns, orders the entries of a covariance matrix,
    /// and fills in its unit.
    pub fn resolve(&self, factor: &Factor) -> Result<Factor> {
        let mut factor = Factor { columns: self.expand(&factor.columns)?, ..factor.clone() };
        // These two families are the manifolds of covariance matrices.
        if matches!(factor.family(), Some("spd" | "spd-log"))
            && let Some(triangle) = annotations::upper_triangle(&factor.columns)
        {
            factor.columns = triangle;
        }
        annotations::adopt_angle_unit(&mut factor, self.header, self)?;
        // `known_units` is set for storm archives and pose files, which prescribe the units of these columns.
        let stated = match factor.columns.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            _ if !self.header.known_units => None,
            ["wind"] => Some("kt"),
            ["pressure"] => Some("hPa"),
            ["x", "y", "z", ..] => Some("m"),
            _ => None,
        };
        factor.unit = factor.unit.or(stated.map(String::from));
        Ok(factor)
    }

    /// Whether the user gave the factor a unit of angles that contradicts the header of one of its columns.
    pub fn is_overruled(&self, factor: &Factor) -> bool {
        let contradicts = |column: usize| match annotations::angle_unit(self.header, column) {
            Ok(unit) => unit.is_some() && unit != factor.angle_unit(),
            // The header names an unsupported unit, which cannot be the user's.
            Err(_) => true,
        };
        factor.states_angle_unit && factor.columns.iter().filter_map(|name| self.find(name).ok()?).any(contradicts)
    }
}
