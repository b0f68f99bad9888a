//! The catalogue of built-in manifolds.

use super::rotation::Form;
use super::several::{Each, Several};
use super::{angle, earth, euclidean, grassmann, hyperbolic, kendall, pose, rotation, simplex, spd, spd_log, sphere};
use crate::error::{quoted, suggestion};
use crate::manifold::domain::piece::Piece;
use crate::manifold::product::prime_powers;
use crate::manifold::{Manifold, padded};
use crate::util::limits;
use crate::{Error, Result};
use georidge_kernels::Geometry;
use std::sync::Arc;

/// A built-in manifold with its sizes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Earth,
    Euclidean(usize),
    Sphere(usize),
    Angle { radians: bool },
    Rotation(Form),
    Several { each: Each, count: usize },
    Pose,
    Spd(usize),
    LogSpd(usize),
    Hyperbolic(usize),
    Kendall { axes: usize, landmarks: usize },
    Grassmann { rank: usize, size: usize },
    Simplex(usize),
}

/// A built-in manifold by name, as in `earth`, `sphere:4`, `spd:6` or `grassmann:2:5`.
///
/// The size is the dimension for `euclidean`, `sphere` and `hyperbolic`, the side of the matrix
/// for `spd` and `spd-log`, the landmarks for `kendall2` and `kendall3`, the shares for
/// `simplex`, the count for `angle` and `rotvec`, and the subspace's and the space's dimension for
/// `grassmann`. `earth`, `so3`, `euler:ZYX` and `se3` have none. Without one, a small size is chosen.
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

/// `sphere:2^10` as `sphere:2` and 10.
pub(crate) fn split_power(name: &str) -> Result<(&str, usize)> {
    let Some((kind, count)) = name.split_once('^') else { return Ok((name, 1)) };
    let count = count
        .trim()
        .parse()
        .map_err(|_| Error::usage(format!("the power in {} is not a whole number", quoted(name))))?;
    Ok((kind, count))
}

fn sized(name: &str) -> Result<Arc<dyn Manifold>> {
    let Name { kind, convention, sizes } = split(name)?;
    let size = |index: usize, default: usize| sizes.get(index).copied().unwrap_or(default);
    let (columns, most_sizes) = match kind {
        "earth" => (2, 0),
        "so3" => (4, 0),
        "euler" => (3, 0),
        "se3" => (7, 0),
        "angle" => (size(0, 1), 1),
        "rotvec" => (3 * size(0, 1), 1),
        "euclidean" => (size(0, 3), 1),
        "sphere" | "hyperbolic" => (size(0, 2) + 1, 1),
        "spd" | "spd-log" => (size(0, 3) * (size(0, 3) + 1) / 2, 1),
        "kendall2" => (2 * size(0, 4), 1),
        "kendall3" => (3 * size(0, 4), 1),
        "grassmann" => (size(0, 2) * size(1, size(0, 2) + 2), 2),
        _ => (size(0, 4), 1),
    };
    if sizes.len() > most_sizes {
        return Err(Error::usage(format!("{} has too many sizes", quoted(name))));
    }
    let label = match (kind, convention) {
        ("grassmann", _) => format!("grassmann:{}", size(0, 2)),
        ("euler", None) => "euler:ZYX".into(),
        (_, Some(convention)) => format!("{kind}:{convention}"),
        (_, None) => kind.into(),
    };
    limits::power(columns, 1)?;
    let manifold = Kind::of_any_size(&label, columns)?.manifold();
    prime_powers(&manifold).into_iter().try_for_each(|(factor, _)| Piece::new(factor).check_size())?;
    Ok(manifold)
}

/// The pieces of `sphere:2`, `angle:rad` or `euler:ZYX`.
struct Name<'a> {
    kind: &'static str,
    convention: Option<&'a str>,
    sizes: Vec<usize>,
}

fn split(name: &str) -> Result<Name<'_>> {
    let mut pieces = name.trim().split(':').peekable();
    let word = pieces.next().unwrap_or_default();
    if word.eq_ignore_ascii_case("stiefel") {
        return Err(Error::usage("stiefel has no geodesics here, and serves only the minimisers and their checks"));
    }
    let Some(kind) = Kind::NAMES.into_iter().find(|kind| kind.eq_ignore_ascii_case(word)) else {
        return Err(Error::usage(format!("unknown manifold {}{}", quoted(word), suggestion(word, &Kind::NAMES))));
    };
    let is_unit = |piece: &str| ["rad", "deg"].iter().any(|unit| unit.eq_ignore_ascii_case(piece));
    let convention = pieces.next_if(|piece| kind == "euler" || (kind == "angle" && is_unit(piece)));
    let size = |piece: &str| {
        let size =
            piece.parse().map_err(|_| Error::usage(format!("the size in {} is not a whole number", quoted(name))))?;
        limits::at_most("the manifold's size", size, limits::COORDINATES).map(|()| size)
    };
    Ok(Name { kind, convention, sizes: pieces.map(size).collect::<Result<_>>()? })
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

    /// The label in lower case, but for Euler axes, whose case has a meaning.
    pub(crate) fn checked_label(label: &str) -> Result<String> {
        match split(label)? {
            Name { kind: "euler", convention, sizes } if sizes.is_empty() => {
                Ok(format!("euler:{}", convention.unwrap_or_default().parse::<super::euler::Sequence>()?))
            }
            _ => Ok(label.trim().to_lowercase()),
        }
    }

    /// The kind that `label` names, sized to read these columns of a file.
    pub(crate) fn with_columns(label: &str, columns: usize) -> Result<Self> {
        let kind = Self::of_any_size(label, columns)?;
        limits::at_most("the dimension", kind.manifold().dimension(), limits::DIMENSION).map(|()| kind)
    }

    fn of_any_size(label: &str, columns: usize) -> Result<Self> {
        let Name { kind: name, convention, sizes } = split(label)?;
        let radians = convention.is_some_and(|unit| unit.eq_ignore_ascii_case("rad"));
        let side =
            (1..=columns).find(|side| side * (side + 1) / 2 >= columns).filter(|side| side * (side + 1) / 2 == columns);
        let shape = |axes: usize| {
            (columns.is_multiple_of(axes) && columns >= 3 * axes)
                .then(|| Self::Kendall { axes, landmarks: columns / axes })
        };
        let (kind, needs) = match (name, sizes.as_slice()) {
            ("grassmann", &[rank]) => (
                (rank > 0 && columns.is_multiple_of(rank) && columns > rank * rank)
                    .then(|| Self::Grassmann { rank, size: columns / rank }),
                "K vectors of more than K columns each",
            ),
            ("grassmann", _) => {
                return Err(Error::usage("grassmann needs the number of basis vectors, as in grassmann:2"));
            }
            (_, [_, ..]) => {
                return Err(Error::usage(format!("{name} takes its size from its columns; write {name}=COLUMNS")));
            }
            ("earth", _) => ((columns == 2).then_some(Self::Earth), "2 columns, latitude and longitude"),
            ("euclidean", _) => ((columns > 0).then_some(Self::Euclidean(columns)), "at least 1 column"),
            ("sphere", _) => ((columns > 1).then(|| Self::Sphere(columns - 1)), "at least 2 columns"),
            ("hyperbolic", _) => ((columns > 1).then(|| Self::Hyperbolic(columns - 1)), "at least 2 columns"),
            ("so3", _) => (
                matches!(columns, 4 | 9).then_some(Self::Rotation(if columns == 9 {
                    Form::Matrix
                } else {
                    Form::Quaternion
                })),
                "4 columns for a quaternion or 9 for a matrix",
            ),
            ("angle", _) => ((columns > 0).then(|| Each::Angle { radians }.times(columns)), "at least 1 column"),
            ("euler", _) => {
                let sequence = convention.unwrap_or_default().parse()?;
                ((columns == 3).then_some(Self::Rotation(Form::Euler(sequence))), "3 columns, in the order of its axes")
            }
            ("rotvec", _) => (
                (columns > 0 && columns.is_multiple_of(3)).then(|| Each::RotationVector.times(columns / 3)),
                "3 columns for each rotation",
            ),
            ("se3", _) => ((columns == 7).then_some(Self::Pose), "7 columns: x, y, z, qw, qx, qy, qz"),
            ("spd", _) => (side.map(Self::Spd), "an upper triangle: 1, 3, 6, 10, … columns"),
            ("spd-log", _) => (side.map(Self::LogSpd), "an upper triangle: 1, 3, 6, 10, … columns"),
            ("kendall2", _) => (shape(2), "2 columns for each of at least 3 landmarks"),
            ("kendall3", _) => (shape(3), "3 columns for each of at least 3 landmarks"),
            _ => ((columns > 1).then_some(Self::Simplex(columns)), "at least 2 columns"),
        };
        kind.ok_or_else(|| Error::usage(format!("{name} needs {needs}, not {columns}")))
    }

    /// The name that, with the number of columns, gives this kind back.
    pub(crate) fn label(self) -> String {
        match self {
            Self::Grassmann { rank, .. } => format!("grassmann:{rank}"),
            Self::Angle { radians: true } => "angle:rad".into(),
            Self::Rotation(Form::Euler(sequence)) => format!("euler:{sequence}"),
            Self::Several { each, .. } => each.kind().label(),
            _ => self.manifold().name(),
        }
    }

    pub(crate) fn manifold(self) -> Arc<dyn Manifold> {
        match self {
            Self::Earth => Arc::new(earth::Earth),
            Self::Euclidean(size) => Arc::new(euclidean::Euclidean(size)),
            Self::Sphere(size) => Arc::new(sphere::Sphere(size)),
            Self::Angle { radians } => Arc::new(angle::Angle { radians }),
            Self::Rotation(form) => Arc::new(rotation::Rotation(form)),
            Self::Several { each, count } => Arc::new(Several::new(each, count)),
            Self::Pose => Arc::new(pose::Pose::new()),
            Self::Spd(size) => Arc::new(spd::Spd(size)),
            Self::LogSpd(size) => Arc::new(spd_log::LogSpd(size)),
            Self::Hyperbolic(size) => Arc::new(hyperbolic::Hyperbolic(size)),
            Self::Kendall { axes, landmarks } => Arc::new(kendall::Kendall { axes, landmarks }),
            Self::Grassmann { rank, size } => Arc::new(grassmann::Grassmann { rank, size }),
            Self::Simplex(size) => Arc::new(simplex::Simplex(size)),
        }
    }

    /// Half a turn in its unit, if its values are angles on circles.
    pub(crate) fn half_turn(self) -> Option<f64> {
        match self {
            Self::Angle { radians } => Some(angle::Angle { radians }.half_turn()),
            Self::Several { each, .. } => each.kind().half_turn(),
            _ => None,
        }
    }

    /// The same space with its plainest frame, in which problems are solved.
    pub(crate) fn plain(self) -> Self {
        match self {
            Self::Earth => Self::Sphere(2),
            Self::LogSpd(size) => Self::Euclidean(size * (size + 1) / 2),
            Self::Angle { .. } => Self::Sphere(1),
            Self::Rotation(_) => Self::Rotation(Form::Quaternion),
            other => other,
        }
    }

    /// A point to which an isometry carries any other with its frame, if there is one.
    pub(crate) fn origin(self) -> Option<Vec<f64>> {
        let size = self.manifold().coordinates();
        match self.plain() {
            Self::Euclidean(_) => Some(vec![0.0; size]),
            Self::Sphere(_) | Self::Rotation(_) | Self::Hyperbolic(_) | Self::Simplex(_) => Some(padded(&[1.0], size)),
            Self::Spd(side) => Some((0..size).map(|k| f64::from(k % (side + 1) == 0)).collect()),
            _ => None,
        }
    }

    /// The kernels' name for this space, if they have one written for it.
    pub(crate) fn geometry(self) -> Option<Geometry> {
        let geometry = match self.plain() {
            Self::Euclidean(size) => Geometry::Flat(size),
            Self::Sphere(size) => Geometry::Sphere(size),
            Self::Hyperbolic(size) => Geometry::Hyperbolic(size),
            Self::Rotation(_) => Geometry::Rotation,
            Self::Spd(size) => Geometry::Covariance(size),
            _ => return None,
        };
        geometry.is_served().then_some(geometry)
    }
}
