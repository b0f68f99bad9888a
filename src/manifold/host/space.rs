//! The product manifold that a time series lives on, and the layout of its numbers.
//!
//! The user describes the space as *factors*, each a manifold with the columns that hold it. Forecasting splits it
//! further into *parts*, which are scaled and predicted separately. Most factors are one part. A pose (a position with
//! an orientation) is two, and a factor of several angles or rotations has a part for each.

use crate::error::quoted;
use crate::manifold::kinds::rotation::Form;
use crate::manifold::product::Product;
use crate::manifold::{Factor, Kind, Manifold, RADIUS_KM};
use crate::util::limits;
use crate::util::memo::Memo;
use crate::{Error, Result};
use georidge_kernels::tape::Tape;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

/// A factor, and where its numbers are among those of the whole space.
#[derive(Clone)]
pub(crate) struct PlacedFactor {
    /// The factor as the user described it, with its column names and units.
    pub definition: Factor,
    pub manifold: Arc<dyn Manifold>,
    /// `None` for a manifold that is not built in.
    pub kind: Option<Kind>,
    /// Its range in a row of file values, such as latitude and longitude.
    pub values: Range<usize>,
    /// Its range in the coordinates of a point, such as a unit vector.
    pub point: Range<usize>,
    /// Its range in the components of a tangent vector.
    pub tangent: Range<usize>,
}

impl PlacedFactor {
    /// Whether its coordinates are Euclidean, so that the exponential map is addition.
    pub fn is_flat(&self) -> bool {
        super::points::is_flat(self.kind)
    }
}

/// A manifold that is scaled and predicted on its own.
#[derive(Clone)]
pub(crate) struct Part {
    pub name: String,
    pub unit: String,
    /// The multiplier that converts a geodesic distance to `unit`, such as the radius of the Earth for kilometres.
    pub unit_length: f64,
    pub manifold: Arc<dyn Manifold>,
    pub kind: Option<Kind>,
    /// A standard base point, such as `(1, 0, …)` on a sphere, if the kind defines one. An isometry can carry any other
    /// point to it, together with that point's tangent frame.
    pub origin: Option<Vec<f64>>,
    /// The index of the factor that it belongs to.
    pub factor: usize,
    /// Its range in the coordinates of a point of the whole space.
    pub point: Range<usize>,
    /// Its range in the components of a tangent vector of the whole space.
    pub tangent: Range<usize>,
    /// The compiled objectives of curve fits on this manifold. `Tapes` below describes them.
    pub tapes: Arc<Tapes>,
}

/// A cache of *tapes*. A tape is a list of scalar instructions that computes the least-squares objective of a Bézier
/// curve fit and its gradient. It is recorded once from the manifold's tensor formulas, and then run by the fast CPU
/// and GPU routines.
///
/// The key has three entries: the number of control points, whether each control point has a chart of its own, and the
/// floating-point precision. The value is the tape, or the reason why the manifold's formulas cannot be recorded.
type Tapes = Memo<(usize, bool, burn::tensor::DType), Result<Arc<Tape>, String>>;

impl Part {
    pub fn is_flat(&self) -> bool {
        super::points::is_flat(self.kind)
    }
}

/// A product of manifolds. Where a factor was not observed, its coordinates in the point are NaN.
#[derive(Clone)]
pub(crate) struct Space {
    pub factors: Vec<PlacedFactor>,
    pub parts: Vec<Part>,
    /// The number of coordinates in a point.
    pub size: usize,
    /// The number of components in a tangent vector.
    pub dimension: usize,
}

impl fmt::Debug for Space {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let factors: Vec<String> = self.factors.iter().map(|factor| format!("{:?}", factor.definition)).collect();
        out.write_str(&factors.join(" "))
    }
}

/// The names and manifolds of a factor's parts.
fn named_parts(factor: &Factor, manifold: &Arc<dyn Manifold>) -> Vec<(String, Arc<dyn Manifold>)> {
    let has_column_names = factor.columns.iter().any(|column| !column.is_empty());
    match manifold.kind() {
        Some(Kind::Pose) => vec![
            ("translation".into(), Kind::Euclidean(3).manifold()),
            ("rotation".into(), Kind::Rotation(Form::Quaternion).manifold()),
        ],
        // `Several` is a product of `count` copies of `each`, which is an angle or a rotation.
        Some(Kind::Several { each, count }) => vec![(manifold.name(), each.kind().manifold()); count],
        Some(Kind::Euclidean(_)) if has_column_names => vec![(factor.columns.join(","), manifold.clone())],
        _ => vec![(manifold.name(), manifold.clone())],
    }
}

impl Space {
    /// Describes the factors for a message, with a long list of columns shortened to `first..last`.
    pub fn briefly(&self) -> String {
        const MAX_LISTED_COLUMNS: usize = 7;
        let describe = |factor: &PlacedFactor| match &factor.definition.columns[..] {
            [first, .., last] if factor.values.len() > MAX_LISTED_COLUMNS => {
                // `spelt_kind` is the kind as the user would write it, such as `earth:rad`.
                format!("{}={first}..{last}", factor.definition.spelt_kind())
            }
            _ => format!("{:?}", factor.definition),
        };
        self.factors.iter().map(describe).collect::<Vec<_>>().join(" ")
    }

    pub fn new(factors: &[Factor]) -> Result<Self> {
        let mut space = Self::empty();
        for factor in factors {
            let manifold = match &factor.custom {
                Some(manifold) => manifold.clone(),
                // A label such as `sphere` has no size, which follows from the number of columns.
                None => Kind::with_columns(&factor.label, factor.columns.len())?.manifold(),
            };
            if manifold.columns() != factor.columns.len() {
                return Err(Error::usage(format!(
                    "{} needs {} columns, not {}",
                    factor.label,
                    manifold.columns(),
                    factor.columns.len()
                )));
            }
            space.push(factor.clone(), manifold);
        }
        let columns = space.columns();
        if let Some(twice) = (1..columns.len()).find(|&k| columns[..k].contains(&columns[k])) {
            return Err(Error::usage(format!("the column {} is used twice", quoted(columns[twice]))));
        }
        space.checked()
    }

    /// The product of manifolds that belong to no file, so that their columns have no names.
    pub fn of(manifolds: &[Arc<dyn Manifold>]) -> Result<Self> {
        let dimension = manifolds.iter().map(|manifold| manifold.dimension()).sum();
        // This is the limit for algorithms that store a basis of the tangent space. It is lower than the limit for a
        // data set, which `checked` applies.
        limits::at_most("the dimension", dimension, limits::SOLVED_DIMENSION)?;
        Self::unchecked(manifolds.iter().cloned()).checked()
    }

    /// One part as a space of its own.
    pub fn alone(part: &Part) -> Self {
        Self::unchecked([part.manifold.clone()].into_iter())
    }

    /// The product of `manifolds`, with unnamed columns and with no check of its size.
    fn unchecked(manifolds: impl Iterator<Item = Arc<dyn Manifold>>) -> Self {
        let mut space = Self::empty();
        for manifold in manifolds {
            space.push(Factor::custom(manifold.clone(), vec![""; manifold.columns()]), manifold);
        }
        space
    }

    /// A space with no factors.
    pub fn empty() -> Self {
        Self { factors: Vec::new(), parts: Vec::new(), size: 0, dimension: 0 }
    }

    /// Returns the space, unless it is empty, has an empty factor, or exceeds the limit on the dimension.
    fn checked(self) -> Result<Self> {
        let has_no_numbers =
            |factor: &PlacedFactor| factor.tangent.is_empty() || factor.point.is_empty() || factor.values.is_empty();
        if self.factors.is_empty() || self.factors.iter().any(has_no_numbers) {
            return Err(Error::usage("a space needs at least one factor, each of dimension 1 or more"));
        }
        limits::at_most("the dimension", self.dimension, limits::DIMENSION)?;
        Ok(self)
    }

    /// Appends a factor and its parts.
    fn push(&mut self, factor: Factor, manifold: Arc<dyn Manifold>) {
        let first_value = self.width();
        let first_coordinate = self.size;
        let first_component = self.dimension;
        for (name, part_manifold) in named_parts(&factor, &manifold) {
            self.push_part(&name, part_manifold, &factor);
        }
        self.factors.push(PlacedFactor {
            definition: factor,
            kind: manifold.kind(),
            values: first_value..first_value + manifold.columns(),
            point: first_coordinate..self.size,
            tangent: first_component..self.dimension,
            manifold,
        });
    }

    /// Appends a part of `factor`, which is about to be appended itself.
    fn push_part(&mut self, name: &str, manifold: Arc<dyn Manifold>, factor: &Factor) {
        let kind = manifold.kind();
        let (unit, unit_length) = match (kind, &factor.unit) {
            (Some(Kind::Earth), _) => ("km".into(), RADIUS_KM),
            (Some(Kind::Rotation(_) | Kind::Angle { .. }), _) => ("deg".into(), 1f64.to_degrees()),
            // The user may name the unit only of Euclidean values, or of a custom manifold, whose kind is `None`.
            (Some(Kind::Euclidean(_)) | None, Some(unit)) => (unit.clone(), 1.0),
            _ => (manifold.unit(), 1.0),
        };
        let point = self.size..self.size + manifold.coordinates();
        let tangent = self.dimension..self.dimension + manifold.dimension();
        self.size = point.end;
        self.dimension = tangent.end;
        self.parts.push(Part {
            name: self.unused_name(name),
            unit,
            unit_length,
            manifold,
            kind,
            origin: kind.and_then(Kind::origin),
            factor: self.factors.len(),
            point,
            tangent,
            tapes: Arc::default(),
        });
    }

    /// The first of `name`, `name_2`, `name_3`, … that no part has yet.
    fn unused_name(&self, name: &str) -> String {
        let mut candidate = name.to_owned();
        let mut number = 1;
        while self.parts.iter().any(|part| part.name == candidate) {
            number += 1;
            candidate = format!("{name}_{number}");
        }
        candidate
    }

    /// The isometric space in which curves are fitted. Each part becomes a factor, and is replaced by the simplest
    /// manifold with the same coordinates ([`Kind::plain`]), such as S² for Earth.
    pub fn working(&self) -> Self {
        Self::unchecked(self.parts.iter().map(|part| match part.kind {
            Some(kind) => kind.plain().manifold(),
            None => part.manifold.clone(),
        }))
    }

    /// The space of the same points in which each part is a factor. Only the tangent frame of a pose changes: its
    /// translation is then measured along the world's axes, instead of along the moving body's axes.
    pub fn by_parts(&self) -> Self {
        Self::unchecked(self.parts.iter().map(|part| part.manifold.clone()))
    }

    /// All factors as one manifold, with the same coordinates and frames.
    pub fn manifold(&self) -> Arc<dyn Manifold> {
        match self.factors.as_slice() {
            [only] => only.manifold.clone(),
            all => Arc::new(Product::new(all.iter().map(|factor| factor.manifold.clone()).collect())),
        }
    }

    /// One factor as a space of its own.
    pub fn only(&self, factor: usize) -> Self {
        let mut space = Self::empty();
        space.push(self.factors[factor].definition.clone(), self.factors[factor].manifold.clone());
        space
    }

    /// One part as a space of its own, which shares the part's recorded tapes.
    pub fn part(&self, index: usize) -> Self {
        let mut space = Self::alone(&self.parts[index]);
        space.parts[0].tapes = self.parts[index].tapes.clone();
        space
    }

    /// Whether a forecast of a part may depend on where the series is, and not only on how it moves. The answer is that
    /// of the part's factor, so it is the same for both parts of a pose.
    pub fn place_matters(&self, part: &Part) -> bool {
        self.factors[part.factor].manifold.place_matters()
    }

    /// The number of value columns.
    pub fn width(&self) -> usize {
        self.factors.last().map_or(0, |factor| factor.values.end)
    }

    pub fn columns(&self) -> Vec<&str> {
        self.factors.iter().flat_map(|factor| &factor.definition.columns).map(String::as_str).collect()
    }

    pub fn definitions(&self) -> Vec<Factor> {
        self.factors.iter().map(|factor| factor.definition.clone()).collect()
    }

    /// Whether points of `other` are points of this space.
    pub fn matches(&self, other: &Self) -> bool {
        let signature =
            |factor: &PlacedFactor| (factor.kind, factor.manifold.name(), factor.point.clone(), factor.tangent.clone());
        self.factors.iter().map(signature).eq(other.factors.iter().map(signature))
    }

    /// Whether both spaces have the same scales. A factor of covariance matrices may divide each entry by a scale when
    /// it is read, and points can be shared only between spaces that do so alike.
    pub fn has_scales_of(&self, other: &Self) -> bool {
        let mut pairs = self.factors.iter().zip(&other.factors);
        pairs.all(|(ours, theirs)| ours.definition.notation.scales() == theirs.definition.notation.scales())
    }

    /// Expands one number per part into one number per tangent component, by repeating it.
    pub fn per_coordinate(&self, per_part: &[f64]) -> Vec<f64> {
        self.parts
            .iter()
            .zip(per_part)
            .flat_map(|(part, &value)| std::iter::repeat_n(value, part.tangent.len()))
            .collect()
    }
}
