//! Geometry on panels of f64, for the code that builds problems and reads their solutions.
//!
//! Earth, S², rotations, poses, covariances and flat factors have formulas of their own. All others go through their tensor expressions.

use super::points::is_flat;
use crate::manifold::kinds::several::Each;
use crate::manifold::kinds::{pose, rotation};
use crate::manifold::tensors::backend::{Backend, download};
use crate::manifold::{Batch, Kind, Space};
use georidge_kernels::earth::{self, Formula, Frame};
use georidge_kernels::{Panel, spd};
use rayon::prelude::*;
use std::ops::Range;

/// Numbers per tensor: large enough to hide the cost of an operation, small enough for the cache.
const TENSOR_NUMBERS: usize = 16_384;

/// Where one factor reads its two arguments and writes its result.
struct Slots<'a> {
    first: (&'a Panel, Range<usize>),
    second: (&'a Panel, Range<usize>),
    result: (&'a mut Panel, Range<usize>),
}

impl Slots<'_> {
    fn on_two_sphere(self, formula: Formula, frame: Frame) {
        let Self { first, second, result } = self;
        earth::apply_in(
            formula,
            frame,
            (first.0, first.1.start),
            (second.0, second.1.start),
            (result.0, result.1.start),
        );
    }

    fn on_matrices(self, formula: Formula, size: usize) {
        let Self { first, second, result } = self;
        spd::apply(formula, size, (first.0, first.1.start), (second.0, second.1.start), (result.0, result.1.start));
    }

    /// Applies a formula to each of one or more points of `ANCHOR` numbers.
    fn by_rows<const ANCHOR: usize, const GIVEN: usize, const FOUND: usize>(
        self,
        formula: impl Fn([f64; ANCHOR], [f64; GIVEN]) -> [f64; FOUND],
    ) {
        let Self { first, second, result } = self;
        for number in 0..first.1.len() / ANCHOR {
            let anchors: [&[f64]; ANCHOR] =
                std::array::from_fn(|k| first.0.column(first.1.start + ANCHOR * number + k));
            let others: [&[f64]; GIVEN] = std::array::from_fn(|k| second.0.column(second.1.start + GIVEN * number + k));
            for row in 0..result.0.rows() {
                let found = formula(anchors.map(|column| column[row]), others.map(|column| column[row]));
                (result.1.start + FOUND * number..)
                    .zip(found)
                    .for_each(|(k, entry)| result.0.column_mut(k)[row] = entry);
            }
        }
    }

    /// Folds each pair of columns into its own result, or into the only one.
    fn by_columns(&mut self, fold: impl Fn(f64, f64, f64) -> f64) {
        for ((a, b), k) in self.first.1.clone().zip(self.second.1.clone()).zip(self.result.1.clone().cycle()) {
            let arguments = self.first.0.column(a).iter().zip(self.second.0.column(b));
            for (entry, (&a, &b)) in self.result.0.column_mut(k).iter_mut().zip(arguments) {
                *entry = fold(*entry, a, b);
            }
        }
    }

    /// Rows with a missing side get NaN.
    fn by_tensors(self, operation: impl Fn(Batch, Batch) -> Batch + Sync) {
        let Self { first, second, result: (result, columns) } = self;
        let known = |&row: &usize| [&first, &second].iter().all(|(panel, own)| !panel.column(own.start)[row].is_nan());
        let present: Vec<usize> = (0..result.rows()).filter(known).collect();
        let upload = |(panel, own): &(&Panel, Range<usize>), rows: &[usize]| {
            let mut numbers = Vec::with_capacity(own.len() * rows.len());
            own.clone().map(|k| panel.column(k)).for_each(|column| numbers.extend(rows.iter().map(|&row| column[row])));
            Backend::cpu().tensor(numbers, [own.len(), rows.len()])
        };
        let chunk = (TENSOR_NUMBERS / first.1.len()).max(16);
        let apply = |rows: &[usize]| download(operation(upload(&first, rows), upload(&second, rows)));
        let pieces: Vec<Vec<f64>> = present.par_chunks(chunk).map(apply).collect();
        for (k, column) in columns.enumerate() {
            let column = result.column_mut(column);
            column.fill(f64::NAN);
            for (rows, piece) in present.chunks(chunk).zip(&pieces) {
                rows.iter().zip(&piece[k * rows.len()..]).for_each(|(&row, &number)| column[row] = number);
            }
        }
    }
}

impl Space {
    /// Each point's logarithm at its anchor, as components in the anchor's frame.
    pub fn panel_coordinates(&self, anchors: &Panel, points: &Panel) -> Panel {
        let mut results = Panel::zeros(self.dimension, anchors.rows());
        for factor in &self.factors {
            let mut slots = Slots {
                first: (anchors, factor.point.clone()),
                second: (points, factor.point.clone()),
                result: (&mut results, factor.tangent.clone()),
            };
            let manifold = &factor.manifold;
            match factor.kind {
                Some(Kind::Earth) => slots.on_two_sphere(Formula::Coordinates, Frame::EastAndNorth),
                Some(Kind::Sphere(2)) => slots.on_two_sphere(Formula::Coordinates, Frame::Carried),
                Some(Kind::Spd(size)) => slots.on_matrices(Formula::Coordinates, size),
                Some(Kind::Rotation(_) | Kind::Several { each: Each::RotationVector, .. }) => {
                    slots.by_rows(rotation::between)
                }
                Some(Kind::Pose) => slots.by_rows(pose::between),
                kind if is_flat(kind) => slots.by_columns(|_, a, b| b - a),
                _ => slots.by_tensors(|a, b| manifold.components(a.clone(), manifold.log(a, b))),
            }
        }
        results
    }

    /// The inverse of [`panel_coordinates`](Self::panel_coordinates).
    pub fn panel_points(&self, anchors: &Panel, coordinates: &Panel) -> Panel {
        let mut results = Panel::zeros(self.size, anchors.rows());
        for factor in &self.factors {
            let mut slots = Slots {
                first: (anchors, factor.point.clone()),
                second: (coordinates, factor.tangent.clone()),
                result: (&mut results, factor.point.clone()),
            };
            let manifold = &factor.manifold;
            match factor.kind {
                Some(Kind::Earth) => slots.on_two_sphere(Formula::Point, Frame::EastAndNorth),
                Some(Kind::Sphere(2)) => slots.on_two_sphere(Formula::Point, Frame::Carried),
                Some(Kind::Spd(size)) => slots.on_matrices(Formula::Point, size),
                Some(Kind::Rotation(_) | Kind::Several { each: Each::RotationVector, .. }) => {
                    slots.by_rows(rotation::turned)
                }
                Some(Kind::Pose) => slots.by_rows(pose::moved),
                kind if is_flat(kind) => slots.by_columns(|_, a, v| a + v),
                _ => slots.by_tensors(|a, v| manifold.exp(a.clone(), manifold.tangent(a, v))),
            }
        }
        results
    }

    /// The point at each row's time on the geodesic from its start to its end.
    pub fn panel_geodesics(&self, starts: &Panel, ends: &Panel, times: &[f64]) -> Panel {
        let mut steps = self.panel_coordinates(starts, ends);
        for k in 0..self.dimension {
            steps.column_mut(k).iter_mut().zip(times).for_each(|(entry, time)| *entry *= time);
        }
        let mut points = self.panel_points(starts, &steps);
        // There, a step through the tangent space loses digits exponentially in its length.
        for part in self.parts.iter().filter(|part| matches!(part.kind, Some(Kind::Hyperbolic(_)))) {
            let size = part.point.len();
            let timed = Panel::joined(&[&ends.columns(part.point.clone()), &Panel::of_numbers(1, times)]);
            let slots = Slots {
                first: (starts, part.point.clone()),
                second: (&timed, 0..size + 1),
                result: (&mut points, part.point.clone()),
            };
            slots.by_tensors(|a, b| part.manifold.geodesic(a, b.clone().narrow(0, 0, size), b.narrow(0, size, 1)));
        }
        points
    }

    /// Each row's geodesic distance in each part.
    pub fn panel_distances(&self, starts: &Panel, ends: &Panel) -> Panel {
        let mut results = Panel::zeros(self.parts.len(), starts.rows());
        for (index, part) in self.parts.iter().enumerate() {
            let mut slots = Slots {
                first: (starts, part.point.clone()),
                second: (ends, part.point.clone()),
                result: (&mut results, index..index + 1),
            };
            match part.kind {
                Some(Kind::Earth) => slots.on_two_sphere(Formula::Distance, Frame::EastAndNorth),
                Some(Kind::Sphere(2)) => slots.on_two_sphere(Formula::Distance, Frame::Carried),
                Some(Kind::Spd(size)) => slots.on_matrices(Formula::Distance, size),
                Some(Kind::Rotation(_)) => slots.by_rows(|a, b| [crate::util::linalg::norm(&rotation::between(a, b))]),
                kind if is_flat(kind) && part.point.len() == 1 => slots.by_columns(|_, a, b| (a - b).abs()),
                kind if is_flat(kind) => {
                    slots.by_columns(|sum, a, b| sum + (a - b) * (a - b));
                    results.column_mut(index).iter_mut().for_each(|square| *square = square.sqrt());
                }
                _ => slots.by_tensors(|a, b| part.manifold.squared_distance(a, b).abs().sqrt()),
            }
        }
        results
    }
}
