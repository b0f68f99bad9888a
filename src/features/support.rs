//! Novelty detection: estimates the support of the training data in a few inputs, and scores how far outside it a new
//! point lies.
//!
//! The data are clustered by farthest-first traversal (Gonzalez 1985), and the cluster means are the *landmarks*. The
//! support is the union of balls around them, whose common radius is a cross-validated quantile of the distance to the
//! nearest landmark. Points come in a `Panel`, a table with a row per point and a column per input. The caller
//! standardises the inputs.

use crate::Result;
use crate::data::stored;
use crate::data::stored::{require, require_numbers};
use crate::util::linalg::{Matrix, Panel, Selection};
use crate::util::statistics::quantile;
use crate::util::thinning::scattered;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// The number of clusters, and so the largest number of landmarks, if the input has several columns.
const LANDMARKS: usize = 64;
/// The number of clusters if the input has a single column.
const LANDMARKS_IN_ONE_DIMENSION: usize = 8;
/// A cluster gets a landmark only if it has more than this share of the rows.
const SPARSE_SHARE: f64 = 0.0025;
/// The most training rows that are clustered.
const SAMPLE: usize = 3000;
/// The number of contiguous folds in the cross-validation of the radius.
const FOLDS: usize = 4;
/// The radius is this quantile of the held-out distances.
const RADIUS_QUANTILE: f64 = 0.98;
/// A floor on the radius, in standard deviations. Data that take few values would otherwise have a radius of 0.
const LEAST_RADIUS: f64 = 0.4;
/// The score, called *familiarity*, falls from 1 to 0 as the distance to the nearest landmark crosses this range, in
/// radii. The fall is gradual, since an input still helps a forecast just outside the support.
const FADE_DISTANCES: Range<f64> = 1.0..2.5;

/// The estimated support of the training data.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct TrainingSupport {
    /// A column for each landmark.
    #[serde(with = "stored::matrix")]
    landmarks: Matrix,
    /// The radius of the ball around each landmark.
    #[serde(rename = "reach")]
    radius: f64,
}

/// A falling smoothstep: 1 up to the start of `ramp`, and 0 from its end.
pub(crate) fn fade(value: f64, ramp: Range<f64>) -> f64 {
    let share = ((value - ramp.start) / (ramp.end - ramp.start)).clamp(0.0, 1.0);
    1.0 - share * share * (3.0 - 2.0 * share)
}

impl TrainingSupport {
    /// The rows of `points` must be grouped by series, so that contiguous folds hold out whole series.
    pub fn learn(points: &Panel) -> Self {
        if points.rows() == 0 {
            // Without data, the only landmark is 0, which is the mean of a standardised input.
            return Self { landmarks: Matrix::zeros(points.width(), 1), radius: LEAST_RADIUS };
        }
        // `scattered` draws a stratified random sample that keeps the order of the rows.
        let sample = scattered((0..points.rows()).collect(), SAMPLE);
        let points = points.select(&Selection::new(&sample));
        let radius = quantile(held_out_distances(&points), RADIUS_QUANTILE).unwrap_or(0.0).max(LEAST_RADIUS);
        Self { landmarks: landmarks(&points), radius }
    }

    /// A score for each row: 1 inside the support, falling to 0 outside. If `points` has more columns than a landmark
    /// has coordinates, only its first columns are used.
    pub fn familiarity(&self, points: &Panel) -> Vec<f64> {
        // `nearest` gives each row's distance to the nearest landmark, measured in the given range of columns.
        let distances = points.nearest(0..self.landmarks.nrows(), self.landmarks.as_slice());
        distances.into_iter().map(|distance| fade(distance / self.radius, FADE_DISTANCES)).collect()
    }

    /// Fails if a support that was read from a model file is not valid for inputs of `width` columns.
    pub fn check(&self, width: usize) -> Result<()> {
        require(self.radius > 0.0 && self.landmarks.nrows() == width && self.landmarks.ncols() > 0, "familiar range")?;
        require_numbers(self.landmarks.as_slice(), self.landmarks.len(), "familiar range")
    }
}

/// Each row's distance to the nearest landmark, where the landmarks are computed without that row's fold.
fn held_out_distances(points: &Panel) -> Vec<f64> {
    let count = points.rows();
    let mut distances = Vec::new();
    if count < FOLDS {
        return distances;
    }
    for fold in 0..FOLDS {
        let held_out = fold * count / FOLDS..(fold + 1) * count / FOLDS;
        let others: Vec<usize> = (0..count).filter(|row| !held_out.contains(row)).collect();
        let landmarks = landmarks(&points.select(&Selection::new(&others)));
        let to_nearest = points.nearest(0..points.width(), landmarks.as_slice());
        distances.extend_from_slice(&to_nearest[held_out]);
    }
    distances
}

/// Each row's squared distance from `point`.
fn squared_distances(rows: &Panel, point: &[f64]) -> Vec<f64> {
    let mut squares = vec![0.0; rows.rows()];
    for (k, entry) in point.iter().enumerate() {
        for (sum, x) in squares.iter_mut().zip(rows.column(k)) {
            *sum += (x - entry) * (x - entry);
        }
    }
    squares
}

/// The cluster of each point, by farthest-first traversal: each new centre is the point farthest from all earlier
/// centres.
fn assign_clusters(points: &Panel, clusters: usize) -> Vec<usize> {
    /// Squared distances that differ by less than this are tied. Ties go to the earlier row or cluster, or else
    /// rounding and units could change the result.
    const TIE: f64 = 1e-6;

    let mut cluster_of_row = vec![0; points.rows()];
    let mut squared_distance_to_centre = vec![f64::INFINITY; points.rows()];
    for cluster in 0..clusters {
        // All distances are infinite at first, so the first centre is row 0.
        let mut farthest = 0;
        for (row, &square) in squared_distance_to_centre.iter().enumerate() {
            if square > squared_distance_to_centre[farthest] + TIE {
                farthest = row;
            }
        }
        let centre: Vec<f64> = points.row(farthest).collect();
        for (row, square) in squared_distances(points, &centre).into_iter().enumerate() {
            if square + TIE < squared_distance_to_centre[row] {
                cluster_of_row[row] = cluster;
                squared_distance_to_centre[row] = square;
            }
        }
    }
    cluster_of_row
}

/// The means of the clusters, a column each. Tiny clusters are left out, since a few outliers are too little to learn
/// from.
fn landmarks(points: &Panel) -> Matrix {
    let count = points.rows();
    let clusters = if points.width() == 1 { LANDMARKS_IN_ONE_DIMENSION } else { LANDMARKS };
    let cluster_of_row = assign_clusters(points, clusters);

    let mut means = Vec::new();
    for cluster in 0..clusters {
        let rows: Vec<usize> = (0..count).filter(|&row| cluster_of_row[row] == cluster).collect();
        if rows.len() as f64 > SPARSE_SHARE * count as f64 {
            for k in 0..points.width() {
                let sum: f64 = rows.iter().map(|&row| points.column(k)[row]).sum();
                means.push(sum / rows.len() as f64);
            }
        }
    }
    Matrix::from_vec(points.width(), means.len() / points.width(), means)
}
