//! A factor of the product manifold that a series lives on: a manifold, and the file columns that hold its points.
//!
//! This file parses the syntax `KIND=COLUMNS`, as in `earth=lat,lon`, and keeps track of the unit of angles.

use super::{AngleUnit, Kind, Manifold, Notation};
use crate::error::quoted;
use crate::{Error, Result};
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

/// A manifold and the columns that hold its points.
///
/// ```
/// use georidge::Factor;
///
/// let position: Factor = "earth=lat,lon".parse()?;
/// let wind = Factor::builtin("euclidean", ["wind"])?.unit("kt");
/// # Ok::<(), georidge::Error>(())
/// ```
#[derive(Clone)]
pub struct Factor {
    /// The built-in kind with its conventions, such as the order of the axes in `euler:ZYX`, or a custom manifold's
    /// name.
    pub(crate) label: String,
    /// The user's own manifold, or `None` for a built-in kind.
    pub(crate) custom: Option<Arc<dyn Manifold>>,
    /// The names of the file's columns that hold a point.
    pub(crate) columns: Vec<String>,
    /// The name of the unit of distances, for results. See [`Factor::unit()`].
    pub(crate) unit: Option<String>,
    /// How the file's values differ from those that the manifold reads, as when the file has radians and the manifold
    /// reads degrees.
    pub(crate) notation: Notation,
    /// Whether the user named the unit of angles, as in `earth:rad`. If so, a unit in the file's header is ignored.
    pub(crate) states_angle_unit: bool,
}

/// Splits the unit of angles off a kind, as in `earth:rad` or `euler:ZYX:rad`.
fn split_angle_unit(kind: &str) -> (&str, Option<AngleUnit>) {
    if let Some((bare_kind, suffix)) = kind.trim().rsplit_once(':')
        && let Some(unit) = AngleUnit::named(suffix)
    {
        return (bare_kind, Some(unit));
    }
    (kind, None)
}

impl Factor {
    /// A built-in kind such as `earth` or `grassmann:2`, sized by its columns.
    /// In a file with a header, `a..b` stands for a range of columns.
    ///
    /// If the columns are angles, the kind may end in their unit: `earth:rad`, `earth:e7`, `earth:semicircles`,
    /// `angle:rad`, `euler:ZYX:rad` or `rotvec:deg`.
    pub fn builtin(kind: &str, columns: impl IntoIterator<Item = impl Into<String>>) -> Result<Self> {
        let (bare_kind, angle_unit) = split_angle_unit(kind);
        // `checked_label` refuses an unknown kind, and puts a known one in its standard spelling.
        let mut factor = Self::new(Kind::checked_label(bare_kind)?, None, columns);
        if let Some(unit) = angle_unit {
            factor.set_angle_unit(unit)?;
            factor.states_angle_unit = true;
        }
        Ok(factor)
    }

    /// A manifold of your own.
    pub fn custom(manifold: Arc<dyn Manifold>, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::new(manifold.name(), Some(manifold), columns)
    }

    fn new(
        label: String,
        custom: Option<Arc<dyn Manifold>>,
        columns: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        let columns = columns.into_iter().map(Into::into).collect();
        Self { label, custom, columns, unit: None, notation: Notation::Plain, states_angle_unit: false }
    }

    /// The built-in kind without its conventions, such as `euler` for `euler:ZYX`. It is `None` for a custom manifold.
    pub(crate) fn family(&self) -> Option<&str> {
        if self.custom.is_some() { None } else { self.label.split(':').next() }
    }

    /// The unit of its columns, if they are angles.
    pub(crate) fn angle_unit(&self) -> Option<AngleUnit> {
        match self.notation {
            Notation::Converted { file, .. } => Some(file),
            _ => self.angle_unit_of_manifold(),
        }
    }

    /// The unit in which the manifold itself reads angles, or `None` if its values are not angles.
    fn angle_unit_of_manifold(&self) -> Option<AngleUnit> {
        match self.family()? {
            "angle" if self.label == "angle:rad" => Some(AngleUnit::Radians),
            "earth" | "euler" | "angle" => Some(AngleUnit::Degrees),
            "rotvec" => Some(AngleUnit::Radians),
            _ => None,
        }
    }

    /// Records that the file's columns are in `unit`. It fails if they are not angles, or cannot have that unit.
    pub(crate) fn set_angle_unit(&mut self, unit: AngleUnit) -> Result<()> {
        // The units `e7` and `semicircles` are integer encodings of GPS positions, so only `earth` may have them.
        let is_scaled_integer = matches!(unit, AngleUnit::E7 | AngleUnit::Semicircles);
        let is_allowed = !is_scaled_integer || self.family() == Some("earth");
        let manifold_unit = match self.angle_unit_of_manifold() {
            Some(manifold_unit) if is_allowed => manifold_unit,
            _ => return Err(Error::usage(format!("the columns of {} cannot be in {}", self.label, unit.name()))),
        };
        if self.family() == Some("angle") {
            // The circle has one label for degrees and one for radians, so its values need no conversion.
            self.label = if unit == AngleUnit::Radians { "angle:rad" } else { "angle" }.into();
        } else if unit == manifold_unit {
            self.notation = Notation::Plain;
        } else {
            self.notation = Notation::Converted { file: unit, manifold: manifold_unit };
        }
        Ok(())
    }

    /// The kind as the option `--manifold` takes it. If the angles need converting, it ends in the file's unit, as in
    /// `earth:rad`.
    pub(crate) fn spelt_kind(&self) -> String {
        match self.notation {
            Notation::Converted { file, .. } => format!("{}:{}", self.label, file.name()),
            _ => self.label.clone(),
        }
    }

    /// Names the unit of Euclidean values or of a pose's position. Nothing is converted.
    #[must_use]
    pub fn unit(self, unit: impl Into<String>) -> Self {
        Self { unit: Some(unit.into()), ..self }
    }
}

impl FromStr for Factor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let Some((kind, columns)) = text.split_once('=').filter(|(_, columns)| !columns.trim().is_empty()) else {
            // Only Earth with a unit, as in `earth:rad`, may leave its columns out. They are then `lat` and `lon`.
            let with_default_columns = Self::builtin(text.trim_end_matches('='), ["lat", "lon"])?;
            if with_default_columns.family() == Some("earth") && with_default_columns.states_angle_unit {
                return Ok(with_default_columns);
            }
            return Err(Error::usage(format!(
                "{} names no columns; write KIND=COLUMNS, as in earth=lat,lon",
                quoted(text)
            )));
        };
        Self::builtin(kind, columns.split(',').map(str::trim))
    }
}

impl fmt::Debug for Factor {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}={}", self.spelt_kind(), self.columns.join(","))
    }
}
