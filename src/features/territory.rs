//! Where the training data lie in some inputs that belong together, and how far a case is from there.

use crate::Result;
use crate::data::stored;
use crate::data::stored::{require, require_numbers};
use crate::util::linalg::{Matrix, Panel, Selection, quantile};
use crate::util::thinning::scattered;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// Landmarks for a place or a cycle, and for a single number.
const LANDMARKS: usize = 64;
const LANDMARKS_OF_ONE: usize = 8;
/// A landmark stands for more than this share of the rows.
const SPARSE_SHARE: f64 = 0.0025;
/// They are picked among this many training rows.
const SAMPLE: usize = 3000;
/// Runs of training rows, each of which is measured against the landmarks of the others.
const FOLDS: usize = 4;
/// The share of those rows that is within reach.
const WITHIN_REACH: f64 = 0.98;
/// In standard deviations. Data that take few values would otherwise have no reach at all.
const LEAST_REACH: f64 = 0.4;
/// From wholly familiar to wholly strange, in reaches. Just beyond the data, context still beats its fallback.
const CONTEXT_RAMP: Range<f64> = 1.0..2.5;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Territory {
    /// A column each, spread out over the training data.
    #[serde(with = "stored::matrix")]
    landmarks: Matrix,
    /// How far from the nearest one a new series of the same kind usually is.
    reach: f64,
}

/// From 1 at the start of `ramp` to 0 at its end, without a kink.
pub(crate) fn fade(value: f64, ramp: Range<f64>) -> f64 {
    let share = ((value - ramp.start) / (ramp.end - ramp.start)).clamp(0.0, 1.0);
    1.0 - share * share * (3.0 - 2.0 * share)
}

impl Territory {
    /// Neighbouring rows of `points` come from the same series.
    pub fn learn(points: &Panel) -> Self {
        if points.rows() == 0 {
            return Self { landmarks: Matrix::zeros(points.width(), 1), reach: LEAST_REACH };
        }
        let points = points.select(&Selection::new(&scattered((0..points.rows()).collect(), SAMPLE)));
        let count = points.rows();
        let mut distances = Vec::new();
        for fold in (0..FOLDS).filter(|_| count >= FOLDS) {
            let held_out = fold * count / FOLDS..(fold + 1) * count / FOLDS;
            let others: Vec<usize> = (0..count).filter(|row| !held_out.contains(row)).collect();
            let landmarks = landmarks(&points.select(&Selection::new(&others)));
            distances.extend(points.nearest(0..points.width(), landmarks.as_slice()).drain(held_out));
        }
        Self { landmarks: landmarks(&points), reach: quantile(distances, WITHIN_REACH).unwrap_or(0.0).max(LEAST_REACH) }
    }

    /// For each row, from 1 within reach of a landmark down to 0. Columns beyond those that it learnt are ignored.
    pub fn familiarity(&self, points: &Panel) -> Vec<f64> {
        let distances = points.nearest(0..self.landmarks.nrows(), self.landmarks.as_slice());
        distances.into_iter().map(|distance| fade(distance / self.reach, CONTEXT_RAMP)).collect()
    }

    pub fn check(&self, width: usize) -> Result<()> {
        require(self.reach > 0.0 && self.landmarks.nrows() == width && self.landmarks.ncols() > 0, "familiar range")?;
        require_numbers(self.landmarks.as_slice(), self.landmarks.len(), "familiar range")
    }
}

/// Each row's squared distance from `point`.
fn squared_distances(rows: &Panel, point: &[f64]) -> Vec<f64> {
    let mut squares = vec![0.0; rows.rows()];
    for (k, entry) in point.iter().enumerate() {
        squares.iter_mut().zip(rows.column(k)).for_each(|(sum, x)| *sum += (x - entry) * (x - entry));
    }
    squares
}

/// The means of cells of about equal size that cover the points. A cell with hardly any is left
/// out: a storm or two that strayed there teach nothing of that place.
fn landmarks(points: &Panel) -> Matrix {
    /// Near ties go to the earlier row or cell, or rounding and units could change the result.
    const TIE: f64 = 1e-6;
    let (count, most) = (points.rows(), if points.width() == 1 { LANDMARKS_OF_ONE } else { LANDMARKS });
    let (mut cell_of_row, mut least) = (vec![0; count], vec![f64::INFINITY; count]);
    for cell in 0..most {
        let furthest = (0..count).fold(0, |best, row| if least[row] > least[best] + TIE { row } else { best });
        for (row, square) in
            squared_distances(points, &points.row(furthest).collect::<Vec<_>>()).into_iter().enumerate()
        {
            if square + TIE < least[row] {
                (cell_of_row[row], least[row]) = (cell, square);
            }
        }
    }
    let mut means = Vec::new();
    for cell in 0..most {
        let rows: Vec<usize> = (0..count).filter(|&row| cell_of_row[row] == cell).collect();
        if rows.len() as f64 > SPARSE_SHARE * count as f64 {
            means.extend(
                (0..points.width())
                    .map(|k| rows.iter().map(|&row| points.column(k)[row]).sum::<f64>() / rows.len() as f64),
            );
        }
    }
    Matrix::from_vec(points.width(), means.len() / points.width(), means)
}
