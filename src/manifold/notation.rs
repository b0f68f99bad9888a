//! Units and conventions of a file's columns, where they differ from what the manifold reads. For example, a file may
//! have radians where the manifold reads degrees, or percentages where it reads fractions. Results are converted back
//! to the notation of the input.

use crate::util::limits;
use serde::{Deserialize, Serialize};

/// A unit in which a file may hold angles and positions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum AngleUnit {
    Degrees,
    Radians,
    /// The angle in degrees times 10⁷, as drones (MAVLink) and GPS receivers (u-blox) write it.
    E7,
    /// Half a turn is 2³¹, as in Garmin's FIT files.
    Semicircles,
}

impl AngleUnit {
    /// The unit with this [`name`](Self::name), in any case.
    pub fn named(name: &str) -> Option<Self> {
        let all = [Self::Degrees, Self::Radians, Self::E7, Self::Semicircles];
        all.into_iter().find(|unit| unit.name().eq_ignore_ascii_case(name))
    }

    /// The suffix that names the unit, as in `earth:rad`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Degrees => "deg",
            Self::Radians => "rad",
            Self::E7 => "e7",
            Self::Semicircles => "semicircles",
        }
    }

    pub fn half_turn(self) -> f64 {
        match self {
            Self::Degrees => 180.0,
            Self::Radians => std::f64::consts::PI,
            Self::E7 => 180e7,
            Self::Semicircles => 2f64.powi(31),
        }
    }

    /// Converts an angle from this unit to `target`. Dividing first turns a quarter turn into exactly ½, so that the
    /// latitude of a pole cannot be rounded to beyond 90°.
    pub fn convert(self, angle: f64, target: Self) -> f64 {
        angle / self.half_turn() * target.half_turn()
    }
}

/// How the input writes the values of one manifold's columns.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Notation {
    /// The file holds the values just as the manifold reads them.
    #[default]
    Plain,
    /// Shares that sum to 100.
    Percent,
    /// Angles that are never negative, like compass headings. The field is a full turn in their unit, such as 360, and
    /// is added to a negative angle on output.
    Unsigned(f64),
    /// Angles that the file holds in the unit `file`, while the manifold reads them in the unit `manifold`.
    Converted { file: AngleUnit, manifold: AngleUnit },
    /// Covariance matrices of variables in very different units. The field holds one scale for each column of the file,
    /// and each value is divided by its scale before the manifold reads it.
    Standardised(Vec<f64>),
}

impl Notation {
    /// Rewrites a manifold's values as the file has them.
    pub fn to_file(&self, values: &mut [f64]) {
        for (column, value) in values.iter_mut().enumerate() {
            match self {
                Self::Percent => *value *= 100.0,
                Self::Unsigned(turn) if *value < 0.0 => *value += turn,
                Self::Plain | Self::Unsigned(_) => {}
                Self::Converted { file, manifold } => *value = manifold.convert(*value, *file),
                Self::Standardised(scales) => *value *= scales[column],
            }
        }
    }

    /// Whether the manifold would misread the file's values without [`to_manifold`](Self::to_manifold).
    pub fn changes_unit(&self) -> bool {
        matches!(self, Self::Converted { .. } | Self::Standardised(_))
    }

    /// Brings a file's values into the manifold's unit. Percentages are left alone, because the file reader divides
    /// shares by their sum. So are unsigned angles, because the manifold reads an angle in any range.
    pub fn to_manifold(&self, values: &mut [f64]) {
        for (column, value) in values.iter_mut().enumerate() {
            match self {
                Self::Plain | Self::Percent | Self::Unsigned(_) => {}
                Self::Converted { file, manifold } => *value = file.convert(*value, *manifold),
                Self::Standardised(scales) => *value /= scales[column],
            }
        }
    }

    /// The scale of each column, if the values are standardised.
    pub fn scales(&self) -> Option<&[f64]> {
        match self {
            Self::Standardised(scales) => Some(scales),
            _ => None,
        }
    }

    /// Checks a notation that was loaded from a model file. If it has scales, there must be one for each of the
    /// `columns`, and each must be positive and not too large.
    pub fn is_valid(&self, columns: usize) -> bool {
        let is_scale = |&scale: &f64| scale > 0.0 && scale <= limits::MAGNITUDE;
        self.scales().is_none_or(|scales| scales.len() == columns && scales.iter().all(is_scale))
    }
}
