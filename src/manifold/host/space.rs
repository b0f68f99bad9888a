//! The product of factors that a series lives on, and the columns that hold each.

use crate::error::quoted;
use crate::manifold::kinds::rotation::Form;
use crate::manifold::{Factor, Kind, Manifold, RADIUS_KM};
use crate::util::limits;
use crate::util::linalg::Panel;
use crate::util::memo::Memo;
use crate::{Error, Result};
use georidge_kernels::tape::Tape;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

/// A factor and where its numbers sit among the space's.
#[derive(Clone)]
pub(crate) struct PlacedFactor {
    pub definition: Factor,
    pub manifold: Arc<dyn Manifold>,
    pub kind: Option<Kind>,
    pub values: Range<usize>,
    pub point: Range<usize>,
    pub tangent: Range<usize>,
}

impl PlacedFactor {
    pub fn is_flat(&self) -> bool {
        super::points::is_flat(self.kind)
    }

    /// Whether rounding cannot take a computed point off the manifold.
    fn stays_valid(&self) -> bool {
        matches!(
            self.kind,
            Some(
                Kind::Earth
                    | Kind::Euclidean(_)
                    | Kind::Sphere(_)
                    | Kind::Rotation(_)
                    | Kind::Pose
                    | Kind::Angle { .. }
                    | Kind::Several { .. }
            )
        )
    }
}

fn are_usable(numbers: &[f64]) -> bool {
    crate::util::linalg::are_within(numbers, limits::MAGNITUDE)
}

/// What is scaled on its own: a factor, half of a pose, or one of several angles or rotations.
#[derive(Clone)]
pub(crate) struct Part {
    pub name: String,
    pub unit: String,
    /// The length, in `unit`, of a geodesic of length 1.
    pub unit_length: f64,
    pub manifold: Arc<dyn Manifold>,
    pub kind: Option<Kind>,
    pub origin: Option<Vec<f64>>,
    pub factor: usize,
    pub point: Range<usize>,
    pub tangent: Range<usize>,
    pub tapes: Arc<Tapes>,
}

/// By the number of control points, whether they have bases, and the precision: a data term's tape, or why there is none.
type Tapes = Memo<(usize, bool, burn::tensor::DType), Result<Arc<Tape>, String>>;

impl Part {
    pub fn is_flat(&self) -> bool {
        super::points::is_flat(self.kind)
    }
}

/// Points are slices of `size` numbers. A factor that is missing from a point is NaN.
#[derive(Clone)]
pub(crate) struct Space {
    pub factors: Vec<PlacedFactor>,
    pub parts: Vec<Part>,
    pub size: usize,
    pub dimension: usize,
}

impl fmt::Debug for Space {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let factors: Vec<String> = self.factors.iter().map(|factor| format!("{:?}", factor.definition)).collect();
        out.write_str(&factors.join(" "))
    }
}

impl Space {
    /// Its factors, with many columns given as a range.
    pub fn briefly(&self) -> String {
        const LISTED: usize = 7;
        let describe = |factor: &PlacedFactor| match &factor.definition.columns[..] {
            [first, .., last] if factor.values.len() > LISTED => {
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

    /// The product of manifolds that are read from no file.
    pub fn of(manifolds: &[Arc<dyn Manifold>]) -> Result<Self> {
        let dimension = manifolds.iter().map(|manifold| manifold.dimension()).sum();
        limits::at_most("the dimension", dimension, limits::SOLVED_DIMENSION)?;
        Self::unchecked(manifolds.iter().cloned()).checked()
    }

    /// One part as a space of its own.
    pub fn alone(part: &Part) -> Self {
        Self::unchecked([part.manifold.clone()].into_iter())
    }

    fn unchecked(manifolds: impl Iterator<Item = Arc<dyn Manifold>>) -> Self {
        let mut space = Self::empty();
        for manifold in manifolds {
            space.push(Factor::custom(manifold.clone(), vec![""; manifold.columns()]), manifold);
        }
        space
    }

    /// Without any factor.
    pub fn empty() -> Self {
        Self { factors: Vec::new(), parts: Vec::new(), size: 0, dimension: 0 }
    }

    fn checked(self) -> Result<Self> {
        if self.factors.is_empty()
            || self
                .factors
                .iter()
                .any(|factor| factor.tangent.is_empty() || factor.point.is_empty() || factor.values.is_empty())
        {
            return Err(Error::usage("a space needs at least one factor, each of dimension 1 or more"));
        }
        limits::at_most("the dimension", self.dimension, limits::DIMENSION).map(|()| self)
    }

    fn push(&mut self, factor: Factor, manifold: Arc<dyn Manifold>) {
        let kind = manifold.kind();
        let (first_value, first_point, first_tangent) = (self.width(), self.size, self.dimension);
        let pieces = match kind {
            Some(Kind::Pose) => vec![
                ("translation".into(), Kind::Euclidean(3).manifold()),
                ("rotation".into(), Kind::Rotation(Form::Quaternion).manifold()),
            ],
            Some(Kind::Several { each, count }) => vec![(manifold.name(), each.kind().manifold()); count],
            Some(Kind::Euclidean(_)) if !factor.columns.concat().is_empty() => {
                vec![(factor.columns.join(","), manifold.clone())]
            }
            _ => vec![(manifold.name(), manifold.clone())],
        };
        for (name, piece) in pieces {
            let (unit, unit_length) = match (piece.kind(), &factor.unit) {
                (Some(Kind::Earth), _) => ("km".into(), RADIUS_KM),
                (Some(Kind::Rotation(_) | Kind::Angle { .. }), _) => ("deg".into(), 1f64.to_degrees()),
                (Some(Kind::Euclidean(_)) | None, Some(unit)) => (unit.clone(), 1.0),
                _ => (piece.unit(), 1.0),
            };
            let numbered = (1..).map(|k| if k == 1 { name.clone() } else { format!("{name}_{k}") });
            let name =
                numbered.into_iter().find(|name| self.parts.iter().all(|part| part.name != *name)).unwrap_or_default();
            self.parts.push(Part {
                name,
                unit,
                unit_length,
                kind: piece.kind(),
                origin: piece.kind().and_then(Kind::origin),
                factor: self.factors.len(),
                point: self.size..self.size + piece.coordinates(),
                tangent: self.dimension..self.dimension + piece.dimension(),
                manifold: piece.clone(),
                tapes: Arc::default(),
            });
            self.size += piece.coordinates();
            self.dimension += piece.dimension();
        }
        let values = first_value..first_value + manifold.columns();
        self.factors.push(PlacedFactor {
            definition: factor,
            manifold,
            kind,
            values,
            point: first_point..self.size,
            tangent: first_tangent..self.dimension,
        });
    }

    /// The isometric space in which problems are solved: a factor per part, with plain frames.
    pub fn working(&self) -> Self {
        Self::unchecked(
            self.parts
                .iter()
                .map(|part| part.kind.map_or_else(|| part.manifold.clone(), |kind| kind.plain().manifold())),
        )
    }

    /// The same points, with a factor per part. A pose's translation then has the world's axes, and not the body's.
    pub fn by_parts(&self) -> Self {
        Self::unchecked(self.parts.iter().map(|part| part.manifold.clone()))
    }

    /// All factors as one manifold, with the same coordinates and frames.
    pub fn manifold(&self) -> Arc<dyn Manifold> {
        match self.factors.as_slice() {
            [only] => only.manifold.clone(),
            all => Arc::new(crate::manifold::product::Product::new(
                all.iter().map(|factor| factor.manifold.clone()).collect(),
            )),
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

    /// Whether a forecast of a part may depend on where it is. A pose's translation follows its factor.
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

    /// Whether each factor's covariances are standardised as `other`'s are, so that points can pass between them.
    pub fn has_scales_of(&self, other: &Self) -> bool {
        let mut pairs = self.factors.iter().zip(&other.factors);
        pairs.all(|(ours, theirs)| ours.definition.notation.scales() == theirs.definition.notation.scales())
    }

    /// Repeats a number per part for each of the part's tangent coordinates.
    pub fn per_coordinate(&self, per_part: &[f64]) -> Vec<f64> {
        self.parts
            .iter()
            .zip(per_part)
            .flat_map(|(part, &value)| std::iter::repeat_n(value, part.tangent.len()))
            .collect()
    }

    /// The point of a row of values.
    pub fn read(&self, values: &[f64]) -> Result<Vec<f64>> {
        if values.len() != self.width() || !values.iter().all(|value| value.is_finite()) {
            return Err(Error::data(format!("a point needs {} finite values, not {values:?}", self.width())));
        }
        let mut point = vec![0.0; self.size];
        for factor in &self.factors {
            factor
                .manifold
                .read(&values[factor.values.clone()], &mut point[factor.point.clone()])
                .map_err(Error::data)?;
        }
        Ok(point)
    }

    /// The points of some rows, one after another. A refusal names its row, as `what` and a number from 0.
    pub fn read_all(&self, rows: impl IntoIterator<Item = impl AsRef<[f64]>>, what: &str) -> Result<Vec<f64>> {
        let mut points = Vec::new();
        for (row, values) in rows.into_iter().enumerate() {
            points.extend(self.read(values.as_ref()).map_err(|error| error.at(format!("{what} {row}")))?);
        }
        Ok(points)
    }

    /// A point's values, NaN for a missing factor.
    pub fn write(&self, point: &[f64]) -> Vec<f64> {
        let mut values = vec![f64::NAN; self.width()];
        for factor in self.factors.iter().filter(|factor| !point[factor.point.start].is_nan()) {
            factor.manifold.write(&point[factor.point.clone()], &mut values[factor.values.clone()]);
        }
        values
    }

    /// The same in the input's notation, for results.
    pub fn shown(&self, point: &[f64]) -> Vec<f64> {
        let mut values = self.write(point);
        self.factors.iter().for_each(|factor| factor.definition.notation.to_file(&mut values[factor.values.clone()]));
        values
    }

    /// As [`shown`](Self::shown), but with positions in degrees whatever the input had.
    pub fn shown_with_degrees(&self, point: &[f64]) -> Vec<f64> {
        let mut values = self.write(point);
        for factor in self.factors.iter().filter(|factor| factor.kind != Some(Kind::Earth)) {
            factor.definition.notation.to_file(&mut values[factor.values.clone()]);
        }
        values
    }

    /// Makes each computed point one that would pass on entry, or else NaN.
    pub fn settle_all(&self, points: &mut [f64]) {
        for point in points.chunks_exact_mut(self.size) {
            if !self.settle(point) {
                point.fill(f64::NAN);
            }
        }
    }

    pub fn settle_panel(&self, points: &mut Panel) {
        if !(self.factors.iter().all(PlacedFactor::stays_valid) && (0..self.size).all(|k| are_usable(points.column(k))))
        {
            let mut numbers = points.by_rows();
            self.settle_all(&mut numbers);
            *points = Panel::of_numbers(self.size, &numbers);
        }
    }

    fn settle(&self, point: &mut [f64]) -> bool {
        self.factors.iter().all(|factor| {
            let point = &mut point[factor.point.clone()];
            if point.iter().all(|x| x.is_nan()) {
                return true;
            }
            if !are_usable(point) || factor.stays_valid() {
                return are_usable(point);
            }
            if matches!(factor.kind, Some(Kind::LogSpd(size)) if crate::manifold::kinds::spd_log::is_moderate(size, point)) {
                return true;
            }
            let mut values = vec![0.0; factor.values.len()];
            factor.manifold.write(point, &mut values);
            are_usable(&values) && factor.manifold.read(&values, point).is_ok()
        })
    }
}
