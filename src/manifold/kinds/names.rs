//! Parses the names of built-in manifolds, which have the form `family[:convention][:size…][^power]`.
//!
//! A manifold gets its size in one of two ways. [`builtin`] takes it from the name, as in `sphere:4`. For a file it
//! comes from the number of columns, and the name is then a *label* without sizes, such as `sphere` or `euler:ZYX`. The
//! one label with a size is `grassmann:K`, because the number of columns does not determine the dimension K of the
//! subspaces. A label and a number of columns give a `Kind`, the enum that identifies a built-in manifold with its
//! sizes.

use super::euler::Sequence;
use super::rotation::Form;
use super::several::Each;
use crate::error::{quoted, suggestion};
use crate::manifold::product::flattened_factors;
use crate::manifold::{Kind, Manifold, Piece};
use crate::util::limits;
use crate::{Error, Result};
use std::sync::Arc;

/// A built-in manifold by name, as in `earth`, `sphere:4`, `spd:6` or `grassmann:2:5`.
///
/// | Name | Meaning of the size |
/// |---|---|
/// | `euclidean:N`, `sphere:N`, `hyperbolic:N` | The manifold has dimension N. |
/// | `spd:N`, `spd-log:N` | The matrices are N × N. |
/// | `kendall2:N`, `kendall3:N` | A shape has N landmarks. |
/// | `simplex:N` | There are N shares that sum to 1. |
/// | `angle:N`, `rotvec:N` | The manifold is a product of N angles or N rotations. |
/// | `grassmann:K:N` | The subspaces have dimension K, in a space of dimension N. |
/// | `earth`, `so3`, `euler:ZYX`, `se3` | These take no size. |
///
/// If a size is left out, a small default is used.
/// `KIND^N` is a [`power`](crate::manifold::power), as in `sphere:2^2000`.
///
/// ```
/// assert_eq!(georidge::manifold::builtin("spd:6")?.dimension(), 21);
/// # Ok::<(), georidge::Error>(())
/// ```
pub fn builtin(name: &str) -> Result<Arc<dyn Manifold>> {
    match split_power(name)? {
        (kind, 1) => sized(kind),
        (kind, count) => crate::manifold::power(sized(kind)?, count),
    }
}

/// Splits `sphere:2^10` into `sphere:2` and 10. A name without `^` has the power 1.
pub(crate) fn split_power(name: &str) -> Result<(&str, usize)> {
    let Some((kind, count)) = name.split_once('^') else { return Ok((name, 1)) };
    let count = count
        .trim()
        .parse()
        .map_err(|_| Error::usage(format!("the power in {} is not a whole number", quoted(name))))?;
    Ok((kind, count))
}

/// The manifold for a name without a power. It works out how many columns a file would need for the sizes in the name,
/// and then builds the manifold as it would for such a file.
fn sized(name: &str) -> Result<Arc<dyn Manifold>> {
    let ParsedName { family, convention, sizes } = ParsedName::new(name)?;
    let max_sizes = match family {
        "earth" | "so3" | "euler" | "se3" => 0,
        "grassmann" => 2,
        _ => 1,
    };
    if sizes.len() > max_sizes {
        return Err(Error::usage(format!("{} has too many sizes", quoted(name))));
    }

    let size_or = |default: usize| sizes.first().copied().unwrap_or(default);
    let columns = match family {
        "earth" => 2,
        "so3" => 4,
        "euler" => 3,
        "se3" => 7,
        "angle" => size_or(1),
        "rotvec" => 3 * size_or(1),
        "euclidean" => size_or(3),
        "sphere" | "hyperbolic" => size_or(2) + 1,
        "spd" | "spd-log" => triangle_size(size_or(3)),
        "kendall2" => 2 * size_or(4),
        "kendall3" => 3 * size_or(4),
        "grassmann" => {
            let rank = size_or(2);
            let ambient_dimension = sizes.get(1).copied().unwrap_or(rank + 2);
            rank * ambient_dimension
        }
        // Only `simplex` is left.
        _ => size_or(4),
    };
    // Refuse a point with too many numbers before anything is built.
    limits::point_size(columns)?;

    let label = match (family, convention) {
        ("grassmann", _) => format!("grassmann:{}", size_or(2)),
        ("euler", None) => "euler:ZYX".into(),
        (_, Some(convention)) => format!("{family}:{convention}"),
        (_, None) => family.into(),
    };
    let manifold = Kind::with_columns_unlimited(&label, columns)?.manifold();
    // `with_columns_unlimited` skipped the limit on the dimension of a data set, since the minimisers can work on far
    // larger manifolds. Their own limit applies instead: they hold each factor of a product as a `Piece`, and
    // `check_size` refuses a factor that would need too large a basis of its tangent space.
    for (factor, _copies) in flattened_factors(&manifold) {
        Piece::new(factor).check_size()?;
    }
    Ok(manifold)
}

/// The number of entries in the upper triangle of a square matrix.
fn triangle_size(side: usize) -> usize {
    side * (side + 1) / 2
}

/// The side of the square matrix whose upper triangle has this many `entries`, if there is one.
fn side_of_triangle(entries: usize) -> Option<usize> {
    let side = (1..=entries).find(|&side| triangle_size(side) >= entries)?;
    if triangle_size(side) == entries { Some(side) } else { None }
}

/// A name such as `sphere:2`, `angle:rad` or `euler:ZYX`, split at its colons.
struct ParsedName<'a> {
    /// One of [`Kind::NAMES`].
    family: &'static str,
    /// The axes of Euler angles, or the unit of an angle.
    convention: Option<&'a str>,
    sizes: Vec<usize>,
}

impl<'a> ParsedName<'a> {
    fn new(name: &'a str) -> Result<Self> {
        let mut words = name.trim().split(':').peekable();
        let first = words.next().unwrap_or_default();
        if first.eq_ignore_ascii_case("stiefel") {
            return Err(Error::usage("stiefel has no geodesics here, and serves only the minimisers and their checks"));
        }
        let Some(family) = Kind::NAMES.into_iter().find(|family| family.eq_ignore_ascii_case(first)) else {
            return Err(Error::usage(format!("unknown manifold {}{}", quoted(first), suggestion(first, &Kind::NAMES))));
        };

        let is_unit = |word: &str| word.eq_ignore_ascii_case("rad") || word.eq_ignore_ascii_case("deg");
        // The word after `euler` is always its axes. The word after `angle` may be a unit or a size.
        let convention = words.next_if(|word| family == "euler" || (family == "angle" && is_unit(word)));

        let mut sizes = Vec::new();
        for word in words {
            let Ok(size) = word.parse() else {
                return Err(Error::usage(format!("the size in {} is not a whole number", quoted(name))));
            };
            limits::at_most("the manifold's size", size, limits::COORDINATES)?;
            sizes.push(size);
        }
        Ok(Self { family, convention, sizes })
    }
}

impl Kind {
    pub(crate) const NAMES: [&str; 15] = [
        "earth",
        "euclidean",
        "sphere",
        "angle",
        "so3",
        "euler",
        "rotvec",
        "se3",
        "spd",
        "spd-log",
        "hyperbolic",
        "kendall2",
        "kendall3",
        "grassmann",
        "simplex",
    ];

    /// Checks a label and puts it in lower case. Euler axes keep their case, because `ZYX` means rotations about moving
    /// axes and `zyx` rotations about fixed ones.
    pub(crate) fn checked_label(label: &str) -> Result<String> {
        let ParsedName { family, convention, sizes } = ParsedName::new(label)?;
        if family == "euler" && sizes.is_empty() {
            // A label without axes parses the empty text, whose error explains how to write them.
            let sequence: Sequence = convention.unwrap_or_default().parse()?;
            return Ok(format!("euler:{sequence}"));
        }
        Ok(label.trim().to_lowercase())
    }

    /// The manifold that `label` names, sized to read this many `columns` of a file.
    pub(crate) fn with_columns(label: &str, columns: usize) -> Result<Self> {
        let kind = Self::with_columns_unlimited(label, columns)?;
        limits::at_most("the dimension", kind.manifold().dimension(), limits::DIMENSION)?;
        Ok(kind)
    }

    /// Does the work of [`with_columns`](Self::with_columns), but puts no limit on the dimension.
    fn with_columns_unlimited(label: &str, columns: usize) -> Result<Self> {
        let ParsedName { family, convention, sizes } = ParsedName::new(label)?;
        let needs = |what: &str| Error::usage(format!("{family} needs {what}, not {columns}"));
        let require = |holds: bool, what: &str| if holds { Ok(()) } else { Err(needs(what)) };

        if family == "grassmann" {
            let [rank] = sizes[..] else {
                return Err(Error::usage("grassmann needs the number of basis vectors, as in grassmann:2"));
            };
            require(
                rank > 0 && columns.is_multiple_of(rank) && columns > rank * rank,
                "K vectors of more than K columns each",
            )?;
            return Ok(Self::Grassmann { rank, size: columns / rank });
        }
        if !sizes.is_empty() {
            return Err(Error::usage(format!("{family} takes its size from its columns; write {family}=COLUMNS")));
        }

        match family {
            "earth" => {
                require(columns == 2, "2 columns, latitude and longitude")?;
                Ok(Self::Earth)
            }
            "euclidean" => {
                require(columns > 0, "at least 1 column")?;
                Ok(Self::Euclidean(columns))
            }
            "sphere" => {
                require(columns > 1, "at least 2 columns")?;
                Ok(Self::Sphere(columns - 1))
            }
            "hyperbolic" => {
                require(columns > 1, "at least 2 columns")?;
                Ok(Self::Hyperbolic(columns - 1))
            }
            "so3" => match columns {
                4 => Ok(Self::Rotation(Form::Quaternion)),
                9 => Ok(Self::Rotation(Form::Matrix)),
                _ => Err(needs("4 columns for a quaternion or 9 for a matrix")),
            },
            "angle" => {
                require(columns > 0, "at least 1 column")?;
                let radians = convention.is_some_and(|unit| unit.eq_ignore_ascii_case("rad"));
                // Each column is one angle, and several columns make a torus.
                Ok(Kind::product_of(Each::Angle { radians }, columns))
            }
            "euler" => {
                let sequence = convention.unwrap_or_default().parse()?;
                require(columns == 3, "3 columns, in the order of its axes")?;
                Ok(Self::Rotation(Form::Euler(sequence)))
            }
            "rotvec" => {
                require(columns > 0 && columns.is_multiple_of(3), "3 columns for each rotation")?;
                Ok(Kind::product_of(Each::RotationVector, columns / 3))
            }
            "se3" => {
                require(columns == 7, "7 columns: x, y, z, qw, qx, qy, qz")?;
                Ok(Self::Pose)
            }
            "spd" | "spd-log" => {
                let side =
                    side_of_triangle(columns).ok_or_else(|| needs("an upper triangle: 1, 3, 6, 10, … columns"))?;
                Ok(if family == "spd" { Self::Spd(side) } else { Self::LogSpd(side) })
            }
            "kendall2" | "kendall3" => {
                let axes = if family == "kendall2" { 2 } else { 3 };
                let what = format!("{axes} columns for each of at least 3 landmarks");
                require(columns.is_multiple_of(axes) && columns >= 3 * axes, &what)?;
                Ok(Self::Kendall { axes, landmarks: columns / axes })
            }
            // Only `simplex` is left.
            _ => {
                require(columns > 1, "at least 2 columns")?;
                Ok(Self::Simplex(columns))
            }
        }
    }

    /// The label of this manifold. [`with_columns`](Self::with_columns) rebuilds the manifold from it.
    pub(crate) fn label(self) -> String {
        match self {
            Self::Grassmann { rank, .. } => format!("grassmann:{rank}"),
            Self::Angle { radians: true } => "angle:rad".into(),
            Self::Rotation(Form::Euler(sequence)) => format!("euler:{sequence}"),
            Self::Several { each, .. } => each.kind().label(),
            _ => self.manifold().name(),
        }
    }
}
