//! Finds columns by name: as given, in any case, or under a usual name for the same thing.

use super::annotations;
use crate::error::{quoted, suggestion};
use crate::io::formats::rows::Header;
use crate::manifold::Factor;
pub(crate) use crate::util::names::{WIND, normalised};
use crate::{Error, Result};

pub(crate) const POSE: [&str; 7] = ["x", "y", "z", "qw", "qx", "qy", "qz"];

/// Each list holds normalised names for one thing, in order of preference.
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
pub(crate) const STATUS: &[&str] = &["tropical", "status", "nature", "usastatus"];
pub(crate) const PRESSURE: &[&str] = &["pressure", "usapres", "wmopres", "mslp", "pres", "minimumpressure"];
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
    let (mut spaced, mut is_after_lower_case) = (String::new(), false);
    for letter in name.chars() {
        spaced.extend((is_after_lower_case && letter.is_uppercase()).then_some(' '));
        spaced.push(letter);
        is_after_lower_case = letter.is_lowercase();
    }
    spaced
        .split(|letter: char| !letter.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
        .collect()
}

pub(crate) struct Columns<'a> {
    header: &'a Header,
    normalised: Vec<String>,
}

impl<'a> Columns<'a> {
    pub fn new(header: &'a Header) -> Self {
        Self { header, normalised: header.names.iter().map(|name| normalised(name)).collect() }
    }

    fn only(&self, name: &str, matches: impl Fn(usize) -> bool) -> Result<Option<usize>> {
        let mut found = (0..self.normalised.len()).filter(|&column| matches(column));
        match (found.next(), found.next()) {
            (Some(a), Some(b)) => {
                Err(Error::data(format!("columns {} and {} could both be {}; rename one", a + 1, b + 1, quoted(name))))
            }
            (first, _) => Ok(first),
        }
    }

    /// The first of some usual names that the table has.
    pub fn usual(&self, names: &[&str]) -> Result<Option<usize>> {
        for name in names {
            if let Some(column) = self.only(name, |column| self.normalised[column] == *name)? {
                return Ok(Some(column));
            }
        }
        // Under a header of several rows, the last row's name serves if no other column has it.
        let short_names = &self.header.short_names;
        let by_short_name = |name: &&str| {
            self.only(name, |column| short_names.get(column).is_some_and(|short| normalised(short) == *name)).ok()?
        };
        Ok(names.iter().find_map(by_short_name))
    }

    pub fn has_exactly(&self, name: &str) -> bool {
        self.header.names.iter().any(|known| known == name)
    }

    pub fn find(&self, name: &str) -> Result<Option<usize>> {
        if let Some(column) = self.only(name, |column| self.header.names[column] == name)? {
            return Ok(Some(column));
        }
        let plain = normalised(name);
        let synonyms = SYNONYMS
            .iter()
            .find(|names| names.contains(&plain.as_str()) && names[0] == plain)
            .copied()
            .unwrap_or_default();
        let canonical = SYNONYMS.iter().find(|names| names.contains(&plain.as_str())).map(|names| names[0]);
        self.usual(
            &[plain.as_str()]
                .into_iter()
                .filter(|plain| !plain.is_empty())
                .chain(synonyms.iter().copied())
                .chain(canonical)
                .collect::<Vec<_>>(),
        )
    }

    pub fn require(&self, name: &str) -> Result<usize> {
        self.find(name)?.ok_or_else(|| {
            Error::data(format!("there is no column {}{}", quoted(name), suggestion(name, &self.header.names)))
        })
    }

    /// The first of some usual names whose column is acceptable.
    pub fn first_usual(&self, names: &[&str], accepts: impl Fn(usize) -> bool) -> Result<Option<usize>> {
        let accepted =
            |name: &&str| self.usual(&[name]).map(|found| found.filter(|&column| accepts(column))).transpose();
        names.iter().find_map(accepted).transpose()
    }

    /// Names with each range `a..b` replaced by the columns in it.
    pub fn expand(&self, names: &[String]) -> Result<Vec<String>> {
        let mut expanded = Vec::new();
        for name in names {
            let Some((first, last)) = name.split_once("..").filter(|_| !self.header.names.contains(name)) else {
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
        names.iter().try_fold(true, |all, name| Ok(all && self.find(name)?.is_some()))
    }

    /// The factors that the column names imply.
    pub fn implied_factors(&self) -> Result<Vec<Factor>> {
        let factors = if self.has_all(&["lat", "lon"])? {
            let wind = self.has_all(&["wind"])?.then(|| Factor::builtin("euclidean", ["wind"]));
            [Factor::builtin("earth", ["lat", "lon"])].into_iter().chain(wind).collect()
        } else if self.has_all(&POSE)? {
            vec![Factor::builtin("se3", POSE)]
        } else if self.has_all(&POSE[3..])? {
            vec![Factor::builtin("so3", POSE[3..].iter().copied())]
        } else {
            let columns = suggestion("", &self.header.names);
            return Err(Error::data(format!(
                "no latitude and longitude or pose is among the columns{columns}. Name the space with --manifold KIND=COLUMNS"
            )));
        };
        factors.into_iter().collect()
    }

    /// A factor with its ranges expanded, and with what the header says of its unit and of a covariance's order.
    pub fn resolve(&self, factor: &Factor) -> Result<Factor> {
        let mut factor = Factor { columns: self.expand(&factor.columns)?, ..factor.clone() };
        if matches!(factor.family(), Some("spd" | "spd-log"))
            && let Some(triangle) = annotations::upper_triangle(&factor.columns)
        {
            factor.columns = triangle;
        }
        annotations::adopt_angle_unit(&mut factor, self.header, self)?;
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

    /// Whether the user gave a factor another unit than the header gives one of its columns.
    pub fn is_overruled(&self, factor: &Factor) -> bool {
        let contradicts = |column: usize| match annotations::angle_unit(self.header, column) {
            Ok(unit) => unit.is_some() && unit != factor.angle_unit(),
            Err(_) => true,
        };
        factor.states_angle_unit && factor.columns.iter().filter_map(|name| self.find(name).ok()?).any(contradicts)
    }
}
