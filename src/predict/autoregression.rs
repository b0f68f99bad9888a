//! A weighted sum of a part's own past velocities, with one slope per block for all its coordinates.
//!
//! It has no intercept and no context, so it is the same in every place, direction and unit.

use super::by_lead::ByLead;
use super::error_model::{log_error_fit, scale_from_log};
use super::predictor::{Predictor, Reliance, Shape};
use super::regression::leverage_trusts;
use super::{Lesson, Prediction, Request, Targets};
use crate::Result;
use crate::features::Features;
use crate::linalg::{self, Matrix, Panel, Selection, add_scaled};
use crate::stored::{require, require_numbers, require_positive};
use crate::thinning::scattered;
use nalgebra::DVector;
use serde::{Deserialize, Serialize};

/// A handful of slopes needs no more numbers than this.
const MOST_NUMBERS: usize = 12_000;
/// Rounds of weighting by inverse distance, which aims the fit at the least mean distance.
const REWEIGHTINGS: usize = 6;
/// Errors below this share of the mean error count as squared.
const SOFTENING: f64 = 0.05;
/// How far from 0 a slope is believed to be, before any case is seen.
const SLOPE_DEVIATION: f64 = 0.5;
/// Speed, change and the share that is missing.
const SIGNS_OF_ERROR: usize = 3;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Autoregression {
    /// Per part.
    fits: ByLead<Vec<PartFit>>,
}

#[derive(Clone, Serialize, Deserialize)]
struct PartFit {
    /// One per block.
    slopes: Vec<f64>,
    /// The error where all signs are 0, and the slopes of its logarithm on them.
    error: f64,
    error_slopes: Vec<f64>,
    /// The mean motion, which is the error without any history.
    blind_error: f64,
}

/// What tells how large a part's error will be, for some rows.
fn signs_of_error(features: &Features, part: usize, rows: &[usize]) -> Panel {
    let (velocities, rows) = (features.velocities(), Selection::new(rows));
    let signs = [&velocities.log_speeds, &velocities.log_changes, &velocities.missing];
    Panel::joined(&signs.map(|sign| sign.select_from(part..part + 1, &rows)).each_ref())
}

impl PartFit {
    fn new(features: &Features, targets: &Targets, index: usize) -> Self {
        let (part, velocities, spread) =
            (&features.space.parts[index], features.velocities(), features.encoder.spreads[index]);
        let (mut cases, size) = (targets.cases_of(part), part.tangent.len());
        let blind_error = Targets::mean_of_lengths(cases.iter().map(|&case| targets.length(part, case)), spread);
        cases.retain(|&case| !velocities.is_blind(targets.rows[case], index));
        let cases = scattered(cases, MOST_NUMBERS.div_ceil(size).max(MOST_NUMBERS / 12));
        let rows: Vec<usize> = cases.iter().map(|&case| targets.rows[case]).collect();

        // Each case has a row for every coordinate, in spreads.
        let at =
            |panel: &Panel, row: usize, entry: usize| panel.column(part.tangent.start + entry % size)[row] / spread;
        let inputs = Matrix::from_fn(cases.len() * size, velocities.of_blocks.len(), |entry, block| {
            at(&velocities.of_blocks[block], rows[entry / size], entry)
        });
        let wanted = DVector::from_fn(cases.len() * size, |entry, _| at(&targets.motions, cases[entry / size], entry));
        let (slopes, misses) = least_distance(&inputs, &wanted, size, targets.lead as f64);
        let errors = linalg::scaled(&misses, spread);
        let (error, error_slopes) = log_error_fit(&signs_of_error(features, index, &rows), &errors, spread);
        Self { slopes, error, error_slopes, blind_error }
    }
}

/// The slopes with the least sum of distances over cases of `size` rows each, and those distances.
/// So many cases `overlap` that they count as one against the prior on the slopes.
fn least_distance(inputs: &Matrix, wanted: &DVector<f64>, size: usize, overlap: f64) -> (Vec<f64>, Vec<f64>) {
    let lengths = |numbers: &[f64]| numbers.chunks_exact(size).map(linalg::norm).collect::<Vec<f64>>();
    let trusts = leverage_trusts(&lengths(inputs.map(|x| x * x).column_sum().map(f64::sqrt).as_slice()));

    let (mut slopes, mut misses) = (DVector::zeros(inputs.ncols()), lengths(wanted.as_slice()));
    let (mut weights, mut typical) = (trusts.clone(), Targets::mean_of_lengths(misses.iter().copied(), 1.0));
    for _ in (0..=REWEIGHTINGS).filter(|_| !inputs.is_empty()) {
        let mut weighted = inputs.clone();
        for mut column in weighted.column_iter_mut() {
            for (entries, weight) in column.as_mut_slice().chunks_exact_mut(size).zip(&weights) {
                entries.iter_mut().for_each(|entry| *entry *= weight);
            }
        }
        let mut normal = weighted.tr_mul(inputs);
        (0..normal.nrows()).for_each(|k| normal[(k, k)] += overlap * (typical / SLOPE_DEVIATION).powi(2) / size as f64);
        slopes = linalg::inverse(&normal) * weighted.tr_mul(wanted);
        misses = lengths((inputs * &slopes - wanted).as_slice());
        typical = Targets::mean_of_lengths(misses.iter().copied(), 1.0);
        weights = misses.iter().zip(&trusts).map(|(miss, trust)| trust / (miss / typical).hypot(SOFTENING)).collect();
    }
    (slopes.data.into(), misses)
}

impl Predictor for Autoregression {
    fn name() -> &'static str {
        "autoregression"
    }

    fn is_basic() -> bool {
        true
    }

    fn stands_alone() -> bool {
        true
    }

    fn reliance(&self) -> Reliance {
        Reliance::Motion
    }

    fn learn(lesson: &Lesson) -> Result<Self> {
        let (features, parts) = (lesson.features, lesson.features.space.parts.len());
        Ok(Self {
            fits: ByLead::learn(lesson, |targets| {
                (0..parts).map(|part| PartFit::new(features, targets, part)).collect()
            })?,
        })
    }

    fn predict(&self, features: &Features, requests: &[Request], with_scales: bool) -> Vec<Prediction> {
        let (space, velocities) = (features.space, features.velocities());
        let predict = |request: &Request| {
            let (fits, mut motion) = (self.fits.at(request.lead), Panel::zeros(space.dimension, features.rows()));
            for (part, fit) in space.parts.iter().zip(fits) {
                for (velocity, &slope) in velocities.of_blocks.iter().zip(&fit.slopes) {
                    part.tangent.clone().for_each(|k| add_scaled(motion.column_mut(k), slope, velocity.column(k)));
                }
            }
            let scales = with_scales.then(|| {
                let mut scales = Panel::zeros(fits.len(), request.rows.len());
                for (part, fit) in fits.iter().enumerate() {
                    let logs = signs_of_error(features, part, &request.rows).times(&fit.error_slopes, 1);
                    for ((scale, &log), &row) in
                        scales.column_mut(part).iter_mut().zip(logs.column(0)).zip(&request.rows)
                    {
                        *scale = if velocities.is_blind(row, part) {
                            fit.blind_error
                        } else {
                            scale_from_log(fit.error, log)
                        };
                    }
                }
                scales
            });
            Prediction { motion: motion.select(&Selection::new(&request.rows)), scales }
        };
        requests.iter().map(predict).collect()
    }

    fn check(&self, shape: &Shape) -> Result<()> {
        self.fits.check(shape.leads, |fits| {
            require(fits.len() == shape.space.parts.len(), "autoregression")?;
            for fit in fits {
                require_numbers(&fit.slopes, shape.layout.blocks.len(), "autoregression")?;
                require_numbers(&fit.error_slopes, SIGNS_OF_ERROR, "error model")?;
                require_positive(&[fit.error, fit.blind_error], 2, "mean error")?;
            }
            Ok(())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::features::Recipe;
    use crate::testing::{Fixture, assert_close};

    #[test]
    fn the_slope_is_found_in_spite_of_wrong_fixes() {
        let mut fixture = Fixture::driven(10_000, 1.0, |step| 0.8 * step);
        fixture.data.series[0].points.iter_mut().step_by(500).for_each(|value| *value += 1000.0);
        fixture.with_lesson(&Recipe::window(2), &[1], |lesson| {
            assert_close(&Autoregression::learn(lesson).unwrap().fits.at(1)[0].slopes, &[0.0, 0.8], 0.05);
        });
    }
}
