//! Bias correction that turns forecasts of the median into forecasts of the mean.
//!
//! For each lead (number of steps ahead) and each *part* (a separately predicted manifold), it fits a map under which
//! the training forecasts `F` agree on average with their truths `Y`.
//!
//! A point has two forms: its internal representation, and its *column values*, the numbers that stand for it in the
//! user's table. Averages are taken over the column values.

use crate::Result;
use crate::data::stored::{require, require_numbers};
use crate::manifold::kinds::spd;
use crate::manifold::{Kind, Part, Space};
use crate::util::linalg;
use crate::util::linalg::{Matrix, Panel};
use crate::util::statistics;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// The factor for a component of a composition is `(Σ truths + PSEUDOCOUNT) / (Σ forecasts + PSEUDOCOUNT)`. So a
/// component that is always near 0 gets a factor near 1.
const PSEUDOCOUNT: f64 = 0.1;

/// The correction of one part at one lead.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Correction {
    None,
    /// For Euclidean values: a shift per coordinate, which is multiplied by the forecast's *scale*, the size of error
    /// that is expected of it.
    Shift(Vec<f64>),
    /// For covariance matrices: `F` becomes `F^½ C F^½`. Holds the upper triangle of `C`, the mean of
    /// `F^-½ Y F^-½`.
    Congruence(Vec<f64>),
    /// For compositions (points of a simplex): a factor for each component. The corrected components are normalised
    /// to sum to 1.
    Ratios(Vec<f64>),
}

/// The corrections, indexed by `lead − 1` and then by part.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Means(Vec<Vec<Correction>>);

/// Whether the part's valid column values form a convex set, so that their arithmetic mean is again a valid point.
pub(crate) fn has_mean(part: &Part) -> bool {
    matches!(part.kind, Some(Kind::Euclidean(_) | Kind::Spd(_) | Kind::LogSpd(_) | Kind::Simplex(_)))
}

/// A part's column values in one row of `points`; `None` if the part is missing there.
fn values(part: &Part, points: &Panel, row: usize) -> Option<Vec<f64>> {
    let point: Vec<f64> = part.point.clone().map(|k| points.column(k)[row]).collect();
    // A part is missing as a whole, so its first number decides.
    if !point[0].is_finite() {
        return None;
    }
    let mut values = vec![0.0; part.manifold.columns()];
    // `write` converts a point to its column values, and `read` converts them back.
    part.manifold.write(&point, &mut values);
    Some(values)
}

/// `F^power M F^power`, where `F` is `forecast` and `M` is `middle`. All matrices are given as upper triangles.
fn congruence(size: usize, forecast: &[f64], power: f64, middle: &[f64]) -> Vec<f64> {
    let outer = linalg::spectral(&spd::from_triangle(size, forecast.iter().copied()), |value| value.powf(power));
    let product: Matrix = &outer * spd::from_triangle(size, middle.iter().copied()) * &outer;
    spd::triangle(size).map(|cell| product[cell]).collect()
}

/// One training forecast and its truth, as column values.
struct Case {
    forecast: Vec<f64>,
    truth: Vec<f64>,
    /// The size of error that was expected of the forecast.
    scale: f64,
}

impl Correction {
    fn learn(part: &Part, forecasts: &Panel, scales: &[f64], truths: &Panel) -> Self {
        if !has_mean(part) {
            return Self::None;
        }
        let case = |row: usize| {
            Some(Case {
                forecast: values(part, forecasts, row)?,
                truth: values(part, truths, row)?,
                scale: scales[row],
            })
        };
        let cases: Vec<Case> = (0..truths.rows()).into_par_iter().filter_map(case).collect();
        if cases.is_empty() {
            return Self::None;
        }

        let width = part.manifold.columns();
        let forecast_sum = |k: usize| cases.iter().map(|case| case.forecast[k]).sum::<f64>();
        let truth_sum = |k: usize| cases.iter().map(|case| case.truth[k]).sum::<f64>();
        match part.kind {
            Some(Kind::Euclidean(_)) => {
                let scale_sum: f64 = cases.iter().map(|case| case.scale).sum();
                // With this shift, the corrections `scale · shift` sum to the total of `truth − forecast`.
                Self::Shift((0..width).map(|k| (truth_sum(k) - forecast_sum(k)) / scale_sum).collect())
            }
            Some(Kind::Spd(size) | Kind::LogSpd(size)) => {
                let whitened: Vec<Vec<f64>> =
                    cases.par_iter().map(|case| congruence(size, &case.forecast, -0.5, &case.truth)).collect();
                let mean_entry = |k: usize| statistics::mean(whitened.iter().map(|truth| truth[k])).unwrap_or(0.0);
                Self::Congruence((0..width).map(mean_entry).collect())
            }
            Some(Kind::Simplex(_)) => {
                let ratio = |k: usize| (truth_sum(k) + PSEUDOCOUNT) / (forecast_sum(k) + PSEUDOCOUNT);
                Self::Ratios((0..width).map(ratio).collect())
            }
            _ => Self::None,
        }
    }

    /// The part's corrected forecast in one row, in the internal representation. It is `None` if the forecast is
    /// missing or the part has no correction, and NaN if the corrected values are not a valid point.
    fn point(&self, part: &Part, forecasts: &Panel, row: usize, scale: f64) -> Option<Vec<f64>> {
        let mut values = values(part, forecasts, row)?;
        match (self, part.kind) {
            (Self::Shift(shift), _) => linalg::add_scaled(&mut values, scale, shift),
            (Self::Congruence(middle), Some(Kind::Spd(size) | Kind::LogSpd(size))) => {
                values = congruence(size, &values, 0.5, middle)
            }
            (Self::Ratios(ratios), _) => {
                let sum = linalg::dot(&values, ratios);
                for (share, ratio) in values.iter_mut().zip(ratios) {
                    *share *= ratio / sum;
                }
            }
            _ => return None,
        }
        let mut point = vec![0.0; part.point.len()];
        // `MAGNITUDE` is the largest absolute value that data may have, so that sums of squares cannot overflow.
        let is_bounded = linalg::are_within(&values, crate::util::limits::MAGNITUDE);
        if !is_bounded || part.manifold.read(&values, &mut point).is_err() {
            point.fill(f64::NAN);
        }
        Some(point)
    }
}

impl Means {
    /// Fits and appends the corrections of one lead, so it must be called for leads 1, 2, … in turn. `scales` are the
    /// sizes of error expected of the forecasts, with a column per part.
    pub fn learn_lead(&mut self, space: &Space, forecasts: &Panel, scales: &Panel, truths: &Panel) {
        let correction = |(index, part)| Correction::learn(part, forecasts, scales.column(index), truths);
        self.0.push(space.parts.iter().enumerate().map(correction).collect());
    }

    /// Corrects the forecasts of one lead in place.
    pub fn apply(&self, space: &Space, lead: usize, forecasts: &mut Panel, scales: &Panel) {
        for (index, (part, correction)) in space.parts.iter().zip(&self.0[lead - 1]).enumerate() {
            if !has_mean(part) {
                continue;
            }
            let point = |row: usize| correction.point(part, forecasts, row, scales.column(index)[row]);
            let points: Vec<Option<Vec<f64>>> = (0..forecasts.rows()).into_par_iter().map(point).collect();
            for (row, point) in points.into_iter().enumerate() {
                let Some(point) = point else { continue };
                for (k, entry) in part.point.clone().zip(point) {
                    forecasts.column_mut(k)[row] = entry;
                }
            }
        }
    }

    /// Validates corrections that were read from a model file. `leads` is the longest lead.
    pub fn check(&self, space: &Space, leads: usize) -> Result<()> {
        require(self.0.len() == leads && self.0.iter().all(|parts| parts.len() == space.parts.len()), "mean")?;
        for (part, correction) in self.0.iter().flat_map(|corrections| space.parts.iter().zip(corrections)) {
            if let Correction::Shift(numbers) | Correction::Congruence(numbers) | Correction::Ratios(numbers) =
                correction
            {
                require_numbers(numbers, part.manifold.columns(), "mean")?;
            }
        }
        Ok(())
    }
}
