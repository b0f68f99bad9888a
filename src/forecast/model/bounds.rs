//! Box constraints on Euclidean columns, such as a wind speed of at least 0. Forecasts are clamped to them.

use crate::Result;
use crate::data::Series;
use crate::data::stored::require;
use crate::error::{Error, quoted, suggestion};
use crate::manifold::{Kind, Space};
use crate::util::linalg::Panel;
use crate::util::names::is_wind;
use serde::{Deserialize, Serialize};

/// The allowed range of one column, written `COL=LOW..HIGH`. An end of `None` is unbounded.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Bound {
    pub column: String,
    pub low: Option<f64>,
    pub high: Option<f64>,
}

impl std::str::FromStr for Bound {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parse_end = |text: &str| match text.trim() {
            "" => Ok(None),
            number => number.parse().map(Some),
        };
        let parse = || {
            let (column, range) = text.rsplit_once('=')?;
            let (low, high) = range.split_once("..")?;
            Some(Self { column: column.trim().into(), low: parse_end(low).ok()?, high: parse_end(high).ok()? })
        };
        parse().ok_or_else(|| {
            Error::usage(format!("{} is not COL=LOW..HIGH, as in wind=0..200 or depth=0..", quoted(text)))
        })
    }
}

impl std::fmt::Display for Bound {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let [low, high] = [self.low, self.high].map(|end| end.map(|end| end.to_string()).unwrap_or_default());
        write!(out, "{}={low}..{high}", self.column)
    }
}

/// The name of each Euclidean column, with its index among a point's coordinates.
fn euclidean_columns(space: &Space) -> impl Iterator<Item = (&str, usize)> {
    // A factor is a group of columns on one manifold, and `factor.point` is its range among a point's coordinates. A
    // Euclidean factor has one coordinate for each column.
    let factors = space.factors.iter().filter(|factor| matches!(factor.kind, Some(Kind::Euclidean(_))));
    factors.flat_map(|factor| factor.definition.columns.iter().map(String::as_str).zip(factor.point.clone()))
}

impl Bound {
    /// The index of the column among a point's coordinates; `None` if the space has no such Euclidean column.
    fn coordinate(&self, space: &Space) -> Option<usize> {
        euclidean_columns(space).find(|(name, _)| *name == self.column).map(|(_, coordinate)| coordinate)
    }

    fn clamp(&self, value: f64) -> f64 {
        value.clamp(self.low.unwrap_or(f64::NEG_INFINITY), self.high.unwrap_or(f64::INFINITY))
    }

    fn is_valid(&self) -> bool {
        match (self.low, self.high) {
            (Some(low), Some(high)) => low.is_finite() && high.is_finite() && low <= high,
            (Some(end), None) | (None, Some(end)) => end.is_finite(),
            (None, None) => true,
        }
    }

    /// The number of observations outside the range.
    pub fn violations(&self, space: &Space, series: &[Series]) -> usize {
        let Some(coordinate) = self.coordinate(space) else { return 0 };
        // `series.points` holds one point after another, each with `space.size` coordinates. NaN is a missing value.
        let values = series.iter().flat_map(|series| series.points.iter().skip(coordinate).step_by(space.size));
        values.filter(|&&value| !value.is_nan() && self.clamp(value) != value).count()
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Bounds(pub Vec<Bound>);

impl Bounds {
    /// The `given` bounds, plus a default for storm data: a column whose name marks it as wind gets the lower bound 0,
    /// unless it has a lower bound already. A wind column with negative values in `series` holds a component of the
    /// wind vector and not a speed, so it gets no default bound.
    pub fn new(space: &Space, given: &[Bound], series: &[Series]) -> Result<Self> {
        let names: Vec<&str> = euclidean_columns(space).map(|(name, _)| name).collect();
        let mut bounds = Vec::new();
        for bound in given {
            let exact_match = names.iter().find(|name| **name == bound.column);
            let match_in_any_case = names.iter().find(|name| name.eq_ignore_ascii_case(&bound.column));
            let Some(name) = exact_match.or(match_in_any_case) else {
                return Err(Error::usage(format!(
                    "bounds are for Euclidean columns, and {} is none{}",
                    quoted(&bound.column),
                    suggestion(&bound.column, &names)
                )));
            };
            if !bound.is_valid() {
                return Err(Error::usage(format!("the bounds {bound} must be finite numbers, the lower first")));
            }
            bounds.push(Bound { column: (*name).into(), ..bound.clone() });
        }

        for name in names.into_iter().filter(|name| is_wind(name)) {
            let not_negative = Bound { column: name.into(), low: Some(0.0), high: None };
            let has_lower_bound = bounds.iter().any(|bound| bound.column == name && bound.low.is_some());
            if !has_lower_bound && not_negative.violations(space, series) == 0 {
                // Bounds are applied in order. The default goes first, so that a given upper bound has the last word.
                bounds.insert(0, not_negative);
            }
        }
        Ok(Self(bounds))
    }

    /// Clamps the points to each bound in turn. `points` has a row per point and a column per coordinate.
    pub fn apply(&self, space: &Space, points: &mut Panel) {
        for bound in &self.0 {
            let Some(coordinate) = bound.coordinate(space) else { continue };
            for value in points.column_mut(coordinate) {
                *value = bound.clamp(*value);
            }
        }
    }

    /// Validates bounds that were read from a file.
    pub fn check(&self, space: &Space) -> Result<()> {
        require(self.0.iter().all(|bound| bound.is_valid() && bound.coordinate(space).is_some()), "bound")
    }
}
