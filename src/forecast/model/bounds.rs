//! Limits on the forecasts of Euclidean columns.

use crate::Result;
use crate::data::Series;
use crate::data::stored::require;
use crate::error::{Error, quoted, suggestion};
use crate::manifold::{Kind, Space};
use crate::util::linalg::Panel;
use serde::{Deserialize, Serialize};

/// Either end may be open.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Bound {
    pub column: String,
    pub low: Option<f64>,
    pub high: Option<f64>,
}

impl std::str::FromStr for Bound {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let end = |text: &str| if text.trim().is_empty() { Some(None) } else { text.trim().parse().ok().map(Some) };
        let parse = || {
            let (column, range) = text.rsplit_once('=')?;
            let (low, high) = range.split_once("..")?;
            Some(Self { column: column.trim().into(), low: end(low)?, high: end(high)? })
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

/// Each Euclidean column, and where it is in a point.
fn euclidean_columns(space: &Space) -> impl Iterator<Item = (&str, usize)> {
    let factors = space.factors.iter().filter(|factor| matches!(factor.kind, Some(Kind::Euclidean(_))));
    factors.flat_map(|factor| factor.definition.columns.iter().map(String::as_str).zip(factor.point.clone()))
}

impl Bound {
    fn coordinate(&self, space: &Space) -> Option<usize> {
        euclidean_columns(space).find(|(name, _)| *name == self.column).map(|(_, coordinate)| coordinate)
    }

    fn clamp(&self, value: f64) -> f64 {
        value.clamp(self.low.unwrap_or(f64::NEG_INFINITY), self.high.unwrap_or(f64::INFINITY))
    }

    fn is_sound(&self) -> bool {
        self.low.iter().chain(&self.high).all(|end| end.is_finite())
            && self.low.zip(self.high).is_none_or(|(low, high)| low <= high)
    }

    /// How many observations lie outside.
    pub fn violations(&self, space: &Space, series: &[Series]) -> usize {
        let Some(coordinate) = self.coordinate(space) else { return 0 };
        let values = series.iter().flat_map(|series| series.points.iter().skip(coordinate).step_by(space.size));
        values.filter(|&&value| !value.is_nan() && self.clamp(value) != value).count()
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Bounds(pub Vec<Bound>);

impl Bounds {
    /// Those `given`, and 0 below each other wind speed. A wind that is negative in `series` is no speed.
    pub fn new(space: &Space, given: &[Bound], series: &[Series]) -> Result<Self> {
        let (names, mut bounds) = (euclidean_columns(space).map(|(name, _)| name).collect::<Vec<_>>(), Vec::new());
        for bound in given {
            let Some(name) = names
                .iter()
                .find(|name| **name == bound.column)
                .or_else(|| names.iter().find(|name| name.eq_ignore_ascii_case(&bound.column)))
            else {
                return Err(Error::usage(format!(
                    "bounds are for Euclidean columns, and {} is none{}",
                    quoted(&bound.column),
                    suggestion(&bound.column, &names)
                )));
            };
            if !bound.is_sound() {
                return Err(Error::usage(format!("the bounds {bound} must be finite numbers, the lower first")));
            }
            bounds.push(Bound { column: (*name).into(), ..bound.clone() });
        }
        for name in names.into_iter().filter(|name| crate::util::names::is_wind(name)) {
            let speed = Bound { column: name.into(), low: Some(0.0), high: None };
            if speed.violations(space, series) == 0
                && !bounds.iter().any(|bound| bound.column == name && bound.low.is_some())
            {
                bounds.insert(0, speed);
            }
        }
        Ok(Self(bounds))
    }

    pub fn apply(&self, space: &Space, points: &mut Panel) {
        for (bound, coordinate) in self.0.iter().filter_map(|bound| Some((bound, bound.coordinate(space)?))) {
            points.column_mut(coordinate).iter_mut().for_each(|value| *value = bound.clamp(*value));
        }
    }

    pub fn check(&self, space: &Space) -> Result<()> {
        require(self.0.iter().all(|bound| bound.is_sound() && bound.coordinate(space).is_some()), "bound")
    }
}
