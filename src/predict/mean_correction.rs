//! Moves forecasts from the median of the truth to the expected value of its columns.

use crate::Result;
use crate::data::stored::{require, require_numbers};
use crate::manifold::kinds::spd;
use crate::manifold::{Kind, Part, Space};
use crate::util::linalg;
use crate::util::linalg::{Matrix, Panel};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// A share that is hardly ever forecast keeps its forecast: the sums start from so much of one case.
const SHARE_DAMPING: f64 = 0.1;

/// What one part's forecasts at one lead are changed by, so that the truths of training average to them.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Correction {
    None,
    /// Added to each coordinate, in units of the case's scale.
    Shift(Vec<f64>),
    /// `F^½ C F^½`, with `C` the average of `F^-½ Y F^-½`; its upper triangle.
    Congruence(Vec<f64>),
    /// A factor for each share.
    Ratios(Vec<f64>),
}

/// By lead from 1, then by part.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Means(Vec<Vec<Correction>>);

/// Whether the mean of a part's columns is one of its points.
pub(crate) fn has_mean(part: &Part) -> bool {
    matches!(part.kind, Some(Kind::Euclidean(_) | Kind::Spd(_) | Kind::LogSpd(_) | Kind::Simplex(_)))
}

/// A part's column values in one row, if it has them.
fn values(part: &Part, points: &Panel, row: usize) -> Option<Vec<f64>> {
    let point: Vec<f64> = part.point.clone().map(|k| points.column(k)[row]).collect();
    let mut values = vec![0.0; part.manifold.columns()];
    point[0].is_finite().then(|| part.manifold.write(&point, &mut values)).map(|()| values)
}

/// `F^power M F^power`, for upper triangles.
fn congruence(size: usize, forecast: &[f64], power: f64, middle: &[f64]) -> Vec<f64> {
    let outer = linalg::spectral(&spd::from_triangle(size, forecast.iter().copied()), |value| value.powf(power));
    let product: Matrix = &outer * spd::from_triangle(size, middle.iter().copied()) * &outer;
    spd::triangle(size).map(|cell| product[cell]).collect()
}

impl Correction {
    fn learn(part: &Part, forecasts: &Panel, scales: &[f64], truths: &Panel) -> Self {
        let case = |row: usize| Some((values(part, forecasts, row)?, values(part, truths, row)?, scales[row]));
        let cases: Vec<_> = (0..truths.rows()).into_par_iter().filter(|_| has_mean(part)).filter_map(case).collect();
        let width = part.manifold.columns();
        let forecast_sum = |k: usize| cases.iter().map(|case| case.0[k]).sum::<f64>();
        let truth_sum = |k: usize| cases.iter().map(|case| case.1[k]).sum::<f64>();
        match part.kind.filter(|_| !cases.is_empty()) {
            Some(Kind::Euclidean(_)) => {
                let scale_sum: f64 = cases.iter().map(|case| case.2).sum();
                Self::Shift((0..width).map(|k| (truth_sum(k) - forecast_sum(k)) / scale_sum).collect())
            }
            Some(Kind::Spd(size) | Kind::LogSpd(size)) => {
                let whitened: Vec<Vec<f64>> =
                    cases.par_iter().map(|case| congruence(size, &case.0, -0.5, &case.1)).collect();
                Self::Congruence(
                    (0..width).map(|k| linalg::mean(whitened.iter().map(|own| own[k])).unwrap_or(0.0)).collect(),
                )
            }
            Some(Kind::Simplex(_)) => Self::Ratios(
                (0..width).map(|k| (truth_sum(k) + SHARE_DAMPING) / (forecast_sum(k) + SHARE_DAMPING)).collect(),
            ),
            _ => Self::None,
        }
    }

    /// The part's corrected point in one row; NaN if that is no point.
    fn point(&self, part: &Part, forecasts: &Panel, row: usize, scale: f64) -> Option<Vec<f64>> {
        let mut values = values(part, forecasts, row)?;
        match (self, part.kind) {
            (Self::Shift(shift), _) => linalg::add_scaled(&mut values, scale, shift),
            (Self::Congruence(middle), Some(Kind::Spd(size) | Kind::LogSpd(size))) => {
                values = congruence(size, &values, 0.5, middle)
            }
            (Self::Ratios(ratios), _) => {
                let sum = linalg::dot(&values, ratios);
                values.iter_mut().zip(ratios).for_each(|(share, ratio)| *share *= ratio / sum);
            }
            _ => return None,
        }
        let mut point = vec![0.0; part.point.len()];
        if !linalg::are_within(&values, crate::util::limits::MAGNITUDE)
            || part.manifold.read(&values, &mut point).is_err()
        {
            point.fill(f64::NAN);
        }
        Some(point)
    }
}

impl Means {
    /// Adds the next lead, from forecasts with their scales by part, and their truths.
    pub fn learn_lead(&mut self, space: &Space, forecasts: &Panel, scales: &Panel, truths: &Panel) {
        let correction = |(index, part)| Correction::learn(part, forecasts, scales.column(index), truths);
        self.0.push(space.parts.iter().enumerate().map(correction).collect());
    }

    pub fn apply(&self, space: &Space, lead: usize, forecasts: &mut Panel, scales: &Panel) {
        for (index, (part, correction)) in
            space.parts.iter().zip(&self.0[lead - 1]).enumerate().filter(|(_, (part, _))| has_mean(part))
        {
            let point = |row: usize| correction.point(part, forecasts, row, scales.column(index)[row]);
            let points: Vec<Option<Vec<f64>>> = (0..forecasts.rows()).into_par_iter().map(point).collect();
            for (row, point) in points.into_iter().enumerate() {
                part.point
                    .clone()
                    .zip(point.into_iter().flatten())
                    .for_each(|(k, entry)| forecasts.column_mut(k)[row] = entry);
            }
        }
    }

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
