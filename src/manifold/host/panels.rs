//! The exponential map, the logarithm, distances and geodesics, for many points at once.
//!
//! A *panel* is a table of `f64` stored by columns, with a row per point. A tangent vector is given by its components
//! in the orthonormal frame at its base point, the *anchor*. The space is a product of manifolds, its *factors*, and
//! distances are given for each *part*. Most factors are one part. A pose has two, its translation and its rotation,
//! and a factor of several angles or rotations has a part for each.
//!
//! Earth, S², rotations, poses, SPD matrices and flat factors have direct formulas. Every other manifold goes through
//! the tensor expressions of its `Manifold` implementation, which is slower.

use super::points::is_flat;
use crate::manifold::kinds::several::Each;
use crate::manifold::kinds::{pose, rotation};
use crate::manifold::tensors::backend::{Backend, download};
use crate::manifold::{Batch, Kind, Space};
use crate::util::linalg::norm;
use georidge_kernels::earth::{self, Formula, Frame};
use georidge_kernels::{Panel, spd};
use rayon::prelude::*;
use std::ops::Range;

/// Rows are processed in chunks whose tensors hold about this many numbers. That is enough to make the overhead of a
/// tensor operation negligible, and few enough to fit in the processor's cache.
const TENSOR_NUMBERS: usize = 16_384;

/// The columns of a panel that hold one argument of a formula.
struct Argument<'a> {
    panel: &'a Panel,
    columns: Range<usize>,
}

impl<'a> Argument<'a> {
    fn new(panel: &'a Panel, columns: &Range<usize>) -> Self {
        Self { panel, columns: columns.clone() }
    }

    /// The argument's column number `k`.
    fn column(&self, k: usize) -> &'a [f64] {
        self.panel.column(self.columns.start + k)
    }

    /// The panel and the index of the first column. The routines of `georidge_kernels` take an argument in this form.
    fn start(&self) -> (&'a Panel, usize) {
        (self.panel, self.columns.start)
    }

    fn is_missing(&self, row: usize) -> bool {
        self.column(0)[row].is_nan()
    }

    /// The given rows as a tensor with a column for each.
    fn to_batch(&self, rows: &[usize]) -> Batch {
        let mut numbers = Vec::with_capacity(self.columns.len() * rows.len());
        for k in 0..self.columns.len() {
            let column = self.column(k);
            numbers.extend(rows.iter().map(|&row| column[row]));
        }
        Backend::cpu().tensor(numbers, [self.columns.len(), rows.len()])
    }
}

/// The columns from which a formula reads its two arguments, and those to which it writes its result. The methods
/// differ in how the formula is supplied.
struct Operands<'a> {
    first: Argument<'a>,
    second: Argument<'a>,
    result: &'a mut Panel,
    result_columns: Range<usize>,
}

impl Operands<'_> {
    /// Applies a built-in formula of S²: `Coordinates` is the logarithm, and `Point` is the exponential map. Tangent
    /// components are in the given `frame`, which is either east and north, or the axes at (1, 0, 0) `Carried` to the
    /// anchor by parallel transport.
    fn on_two_sphere(self, formula: Formula, frame: Frame) {
        earth::apply_in(
            formula,
            frame,
            self.first.start(),
            self.second.start(),
            (self.result, self.result_columns.start),
        );
    }

    /// Applies a built-in formula of the SPD matrices with `size` rows.
    fn on_spd_matrices(self, formula: Formula, size: usize) {
        spd::apply(formula, size, self.first.start(), self.second.start(), (self.result, self.result_columns.start));
    }

    /// Calls `formula` on each row, with the two arguments as arrays of `FIRST` and `SECOND` numbers. If a row holds
    /// several copies of the manifold side by side, it is called on each copy.
    fn by_rows<const FIRST: usize, const SECOND: usize, const RESULT: usize>(
        self,
        formula: impl Fn([f64; FIRST], [f64; SECOND]) -> [f64; RESULT],
    ) {
        let Self { first, second, result, result_columns } = self;
        for copy in 0..first.columns.len() / FIRST {
            let first_columns: [&[f64]; FIRST] = std::array::from_fn(|k| first.column(FIRST * copy + k));
            let second_columns: [&[f64]; SECOND] = std::array::from_fn(|k| second.column(SECOND * copy + k));
            let result_start = result_columns.start + RESULT * copy;
            for row in 0..result.rows() {
                let entries =
                    formula(first_columns.map(|column| column[row]), second_columns.map(|column| column[row]));
                for (k, entry) in entries.into_iter().enumerate() {
                    result.column_mut(result_start + k)[row] = entry;
                }
            }
        }
    }

    /// Sets `result = update(result, first, second)`, entry by entry. If the result has only one column, it
    /// accumulates over all the arguments' columns.
    fn by_columns(&mut self, update: impl Fn(f64, f64, f64) -> f64) {
        for (k, result_column) in (0..self.first.columns.len()).zip(self.result_columns.clone().cycle()) {
            let arguments = self.first.column(k).iter().zip(self.second.column(k));
            for (entry, (&a, &b)) in self.result.column_mut(result_column).iter_mut().zip(arguments) {
                *entry = update(*entry, a, b);
            }
        }
    }

    /// Applies a tensor expression to chunks of rows in parallel. A row with a missing argument gets NaN.
    fn by_tensors(self, operation: impl Fn(Batch, Batch) -> Batch + Sync) {
        let Self { first, second, result, result_columns } = self;
        let complete_rows: Vec<usize> =
            (0..result.rows()).filter(|&row| !first.is_missing(row) && !second.is_missing(row)).collect();
        // Even for very large points a chunk has 16 rows, which share the overhead of each operation.
        let chunk_size = (TENSOR_NUMBERS / first.columns.len()).max(16);
        let apply = |rows: &[usize]| download(operation(first.to_batch(rows), second.to_batch(rows)));
        let outputs: Vec<Vec<f64>> = complete_rows.par_chunks(chunk_size).map(apply).collect();

        for (k, column) in result_columns.enumerate() {
            let column = result.column_mut(column);
            // Rows that were left out as missing keep this NaN.
            column.fill(f64::NAN);
            // A chunk's output holds result column 0 for all its `rows`, then column 1, and so on.
            for (rows, output) in complete_rows.chunks(chunk_size).zip(&outputs) {
                for (&row, &number) in rows.iter().zip(&output[k * rows.len()..]) {
                    column[row] = number;
                }
            }
        }
    }
}

impl Space {
    /// Each point's logarithm at its anchor, as components in the anchor's frame.
    pub fn panel_coordinates(&self, anchors: &Panel, points: &Panel) -> Panel {
        let mut results = Panel::zeros(self.dimension, anchors.rows());
        // `factor.point` is the factor's columns in a panel of points, and `factor.tangent` in a panel of tangent
        // vectors.
        for factor in &self.factors {
            let mut operands = Operands {
                first: Argument::new(anchors, &factor.point),
                second: Argument::new(points, &factor.point),
                result: &mut results,
                result_columns: factor.tangent.clone(),
            };
            let manifold = &factor.manifold;
            match factor.kind {
                Some(Kind::Earth) => operands.on_two_sphere(Formula::Coordinates, Frame::EastAndNorth),
                Some(Kind::Sphere(2)) => operands.on_two_sphere(Formula::Coordinates, Frame::Carried),
                Some(Kind::Spd(size)) => operands.on_spd_matrices(Formula::Coordinates, size),
                // `between` is the logarithm. `Several` is a product of rotations, which lie side by side in a row.
                Some(Kind::Rotation(_) | Kind::Several { each: Each::RotationVector, .. }) => {
                    operands.by_rows(rotation::between)
                }
                Some(Kind::Pose) => operands.by_rows(pose::between),
                kind if is_flat(kind) => operands.by_columns(|_, a, b| b - a),
                _ => operands.by_tensors(|a, b| manifold.components(a.clone(), manifold.log(a, b))),
            }
        }
        results
    }

    /// The exponential map, which is the inverse of [`panel_coordinates`](Self::panel_coordinates).
    pub fn panel_points(&self, anchors: &Panel, coordinates: &Panel) -> Panel {
        let mut results = Panel::zeros(self.size, anchors.rows());
        for factor in &self.factors {
            let mut operands = Operands {
                first: Argument::new(anchors, &factor.point),
                second: Argument::new(coordinates, &factor.tangent),
                result: &mut results,
                result_columns: factor.point.clone(),
            };
            let manifold = &factor.manifold;
            match factor.kind {
                Some(Kind::Earth) => operands.on_two_sphere(Formula::Point, Frame::EastAndNorth),
                Some(Kind::Sphere(2)) => operands.on_two_sphere(Formula::Point, Frame::Carried),
                Some(Kind::Spd(size)) => operands.on_spd_matrices(Formula::Point, size),
                Some(Kind::Rotation(_) | Kind::Several { each: Each::RotationVector, .. }) => {
                    // `turned` for rotations and `moved` for poses are their exponential maps.
                    operands.by_rows(rotation::turned)
                }
                Some(Kind::Pose) => operands.by_rows(pose::moved),
                kind if is_flat(kind) => operands.by_columns(|_, a, v| a + v),
                _ => operands.by_tensors(|a, v| manifold.exp(a.clone(), manifold.tangent(a, v))),
            }
        }
        results
    }

    /// For each row `i`, the point at time `times[i]` on the geodesic that is at `starts[i]` at time 0 and at `ends[i]`
    /// at time 1.
    pub fn panel_geodesics(&self, starts: &Panel, ends: &Panel, times: &[f64]) -> Panel {
        let mut steps = self.panel_coordinates(starts, ends);
        for k in 0..self.dimension {
            for (entry, time) in steps.column_mut(k).iter_mut().zip(times) {
                *entry *= time;
            }
        }
        let mut points = self.panel_points(starts, &steps);

        // In hyperbolic space the error of `exp(t log)` grows exponentially with the distance, so those parts are
        // computed again with the manifold's own formula for geodesics.
        for part in self.parts.iter().filter(|part| matches!(part.kind, Some(Kind::Hyperbolic(_)))) {
            let size = part.point.len();
            // `by_tensors` takes two arguments, so the time travels as an extra column after the end point.
            let ends_and_times = Panel::joined(&[&ends.columns(part.point.clone()), &Panel::of_numbers(1, times)]);
            let operands = Operands {
                first: Argument::new(starts, &part.point),
                second: Argument { panel: &ends_and_times, columns: 0..size + 1 },
                result: &mut points,
                result_columns: part.point.clone(),
            };
            operands.by_tensors(|start, end_and_time| {
                let end = end_and_time.clone().narrow(0, 0, size);
                let time = end_and_time.narrow(0, size, 1);
                part.manifold.geodesic(start, end, time)
            });
        }
        points
    }

    /// Each row's geodesic distance in each part.
    pub fn panel_distances(&self, starts: &Panel, ends: &Panel) -> Panel {
        let mut results = Panel::zeros(self.parts.len(), starts.rows());
        for (index, part) in self.parts.iter().enumerate() {
            let mut operands = Operands {
                first: Argument::new(starts, &part.point),
                second: Argument::new(ends, &part.point),
                result: &mut results,
                result_columns: index..index + 1,
            };
            match part.kind {
                Some(Kind::Earth) => operands.on_two_sphere(Formula::Distance, Frame::EastAndNorth),
                Some(Kind::Sphere(2)) => operands.on_two_sphere(Formula::Distance, Frame::Carried),
                Some(Kind::Spd(size)) => operands.on_spd_matrices(Formula::Distance, size),
                Some(Kind::Rotation(_)) => operands.by_rows(|a, b| [norm(&rotation::between(a, b))]),
                kind if is_flat(kind) && part.point.len() == 1 => operands.by_columns(|_, a, b| (a - b).abs()),
                kind if is_flat(kind) => {
                    operands.by_columns(|sum, a, b| sum + (a - b) * (a - b));
                    for square in results.column_mut(index) {
                        *square = square.sqrt();
                    }
                }
                // `abs` guards against a square that rounding has left just below 0.
                _ => operands.by_tensors(|a, b| part.manifold.squared_distance(a, b).abs().sqrt()),
            }
        }
        results
    }
}
