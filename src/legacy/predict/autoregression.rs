//! A robust isotropic autoregression of the motion (displacement per step) on past velocities:
//!
//! ```text
//! motion = Σ_b slope_b · v_b,    v_b = the mean velocity over the past interval (block) b
//! ```
//!
//! Each component (*part*) of the manifold has its own slopes for each lead (number of steps ahead), and all its
//! coordinates share them. The exception is a covariance matrix, whose overall level has a second set of slopes. There
//! is no intercept, so the model does not depend on location, direction or unit. The size of error to expect (the
//! *scale*) is log-linear in the *error regressors*: the log speed, the log change of velocity, and the share of the
//! history that is missing.
//!
//! A *row* of the features stands for one forecast, and a *case* is a row whose true motion is known.

use super::by_lead::ByLead;
use super::predictor::{ModelShape, Predictor, Reliance};
use super::shared_slopes::{Component, SharedSlopes, SlopePrior, least_distance};
use super::{ChainTrainingSet, Prediction, Request, Targets};
use crate::Result;
use crate::data::stored::{require, require_numbers, require_positive};
use crate::legacy::features::Features;
use crate::manifold::kinds::spd;
use crate::manifold::{Kind, Part};
use crate::predict::{log_error_fit, scale_from_log};
use crate::util::linalg;
use crate::util::linalg::{Panel, Selection, add_scaled};
use crate::util::thinning::scattered;
use serde::{Deserialize, Serialize};

/// A fit uses a sample of the cases that gives about this many equations. Each case gives one equation per
/// coordinate.
const MOST_EQUATIONS: usize = 12_000;
/// The limit on the sample is never below this many cases, however many coordinates the part has.
const CASES_FOR_LARGE_PARTS: usize = 1000;
/// The prior's standard deviation of a slope, around 0.
const SLOPE_DEVIATION: f64 = 0.5;
/// The number of error regressors.
const ERROR_REGRESSORS: usize = 3;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Autoregression {
    /// For each lead, one fit per part.
    fits: ByLead<Vec<PartFit>>,
}

#[derive(Clone, Serialize, Deserialize)]
struct PartFit {
    /// The slope on each block's velocity.
    slopes: Vec<f64>,
    /// If the part's points are covariance matrices, the slope on the [`Level`] of each block's velocity. For other
    /// parts it is empty.
    level_slopes: Vec<f64>,
    /// The size of error to expect where all error regressors are 0.
    error: f64,
    /// The slopes of the log error on the error regressors.
    error_slopes: Vec<f64>,
    /// The size of error to expect if no past velocity is known. The predicted motion is then 0, so this is the mean
    /// length of the true motion.
    #[serde(rename = "blind_error")]
    error_without_history: f64,
}

/// The regressors of a part's log error, for some rows.
fn error_regressors(features: &Features, part: usize, rows: &[usize]) -> Panel {
    let velocities = features.velocities();
    let rows = Selection::new(rows);
    let regressors = [&velocities.log_speeds, &velocities.log_changes, &velocities.missing];
    Panel::joined(&regressors.map(|panel| panel.select_from(part..part + 1, &rows)).each_ref())
}

/// The unit vector `I / √n` in the tangent space of `n × n` covariance matrices, along which a matrix grows as a
/// whole. This overall level has a longer memory than the matrix's shape, so it gets separate slopes.
struct Level {
    /// The part's coordinates that lie on the diagonal.
    diagonal: Vec<usize>,
    /// `1 / √n`
    weight: f64,
}

impl Level {
    fn of(part: &Part) -> Option<Self> {
        let Some(Kind::Spd(size @ 2..) | Kind::LogSpd(size @ 2..)) = part.kind else { return None };
        let diagonal = spd::triangle(size).enumerate().filter(|(_, (i, j))| i == j).map(|(k, _)| k);
        Some(Self { diagonal: diagonal.collect(), weight: (size as f64).sqrt().recip() })
    }

    /// Each row's coordinate along the level. The part's columns of `vectors` begin at `first`.
    fn project(&self, vectors: &Panel, first: usize) -> Panel {
        let mut levels = Panel::zeros(1, vectors.rows());
        for k in &self.diagonal {
            add_scaled(levels.column_mut(0), self.weight, vectors.column(first + k));
        }
        levels
    }

    /// Removes the level from `vectors`, which hold only the part's columns, and returns it.
    fn split_off(&self, vectors: &mut Panel) -> Panel {
        let levels = self.project(vectors, 0);
        for &k in &self.diagonal {
            add_scaled(vectors.column_mut(k), -self.weight, levels.column(0));
        }
        levels
    }
}

/// The regression data of the part `index`, in units of its typical step. `cases` are indices into the targets, and
/// `rows` are the matching rows of the features. The result has one entry for each group of coordinates that shares
/// its slopes. That is the whole part, except that a covariance matrix is split into its shape and then its level.
fn components(features: &Features, targets: &Targets, index: usize, cases: &[usize], rows: &[usize]) -> Vec<Component> {
    let part = &features.space.parts[index];
    let per_spread = features.encoder.spreads[index].recip();
    let gather = |panel: &Panel, rows: &[usize]| {
        Panel::from_fn(part.tangent.len(), rows.len(), |case, k| {
            panel.column(part.tangent.start + k)[rows[case]] * per_spread
        })
    };
    let inputs = features.velocities().of_blocks.iter().map(|block| gather(block, rows)).collect();
    let mut whole = Component { inputs, targets: gather(&targets.motions, cases) };

    let Some(level) = Level::of(part) else { return vec![whole] };
    let levels = Component {
        inputs: whole.inputs.iter_mut().map(|input| level.split_off(input)).collect(),
        targets: level.split_off(&mut whole.targets),
    };
    vec![whole, levels]
}

impl PartFit {
    fn new(features: &Features, targets: &Targets, index: usize) -> Self {
        let part = &features.space.parts[index];
        let spread = features.encoder.spreads[index];
        let error_without_history = Targets::mean_of_lengths(targets.lengths(part), spread);

        // Fit to the cases with an observed past velocity. `scattered` draws a stratified sample of them.
        let mut cases = targets.cases_of(part);
        cases.retain(|&case| !features.velocities().lacks_history(targets.rows[case], index));
        let cases = scattered(cases, MOST_EQUATIONS.div_ceil(part.tangent.len()).max(CASES_FOR_LARGE_PARTS));
        let rows: Vec<usize> = cases.iter().map(|&case| targets.rows[case]).collect();

        // The targets of `lead` consecutive cases overlap in time, so the prior counts for that many times more.
        let prior = SlopePrior { deviation: SLOPE_DEVIATION, overlap: targets.lead as f64 };
        let SharedSlopes { slopes, distances } =
            least_distance(&components(features, targets, index, &cases, &rows), prior);
        // The first group of coordinates is the whole part or its shape. Only a level makes a second group.
        let level_slopes = slopes.get(1).cloned().unwrap_or_default();

        // The distances are in units of the typical step (`spread`), and the errors are in the data's unit.
        let errors = linalg::scaled(&distances, spread);
        let (error, error_slopes) = log_error_fit(&error_regressors(features, index, &rows), &errors, spread);
        Self { slopes: slopes[0].clone(), level_slopes, error, error_slopes, error_without_history }
    }

    fn add_motion(&self, part: &Part, velocities: &[Panel], motion: &mut Panel) {
        for (velocity, &slope) in velocities.iter().zip(&self.slopes) {
            for k in part.tangent.clone() {
                add_scaled(motion.column_mut(k), slope, velocity.column(k));
            }
        }

        // The loop above also applied the shape's slopes to the level, so only the difference is added.
        let Some(level) = Level::of(part) else { return };
        for (velocity, (level_slope, slope)) in velocities.iter().zip(self.level_slopes.iter().zip(&self.slopes)) {
            let levels = level.project(velocity, part.tangent.start);
            let factor = (level_slope - slope) * level.weight;
            for k in &level.diagonal {
                add_scaled(motion.column_mut(part.tangent.start + k), factor, levels.column(0));
            }
        }
    }
}

/// The error to expect in some rows, with a column per part.
fn scales(fits: &[PartFit], features: &Features, rows: &[usize]) -> Panel {
    let velocities = features.velocities();
    let mut scales = Panel::zeros(fits.len(), rows.len());
    for (part, fit) in fits.iter().enumerate() {
        let logs = error_regressors(features, part, rows).times(&fit.error_slopes, 1);
        for ((scale, &log), &row) in scales.column_mut(part).iter_mut().zip(logs.column(0)).zip(rows) {
            *scale = if velocities.lacks_history(row, part) {
                fit.error_without_history
            } else {
                // This is `fit.error · exp(log)`, with the exponent bounded.
                scale_from_log(fit.error, log)
            };
        }
    }
    scales
}

impl Autoregression {
    pub fn learn(set: &ChainTrainingSet) -> Result<Self> {
        let parts = set.features.space.parts.len();
        let fit_lead = |targets: &Targets| (0..parts).map(|part| PartFit::new(set.features, targets, part)).collect();
        Ok(Self { fits: ByLead::learn(set, fit_lead)? })
    }
}

impl Predictor for Autoregression {
    fn name(&self) -> String {
        "autoregression".into()
    }

    /// The predictor fades out only where the speed, or its change, leaves the range of the training data.
    fn reliance(&self) -> Reliance {
        Reliance::Motion
    }

    fn predict(&self, features: &Features, requests: &[Request], with_scales: bool) -> Vec<Prediction> {
        let predict = |request: &Request| {
            let fits = self.fits.at(request.lead);
            let mut motion = Panel::zeros(features.space.dimension, features.rows());
            for (part, fit) in features.space.parts.iter().zip(fits) {
                fit.add_motion(part, &features.velocities().of_blocks, &mut motion);
            }
            let scales = if with_scales { Some(scales(fits, features, &request.rows)) } else { None };
            Prediction { motion: motion.select(&Selection::new(&request.rows)), scales }
        };
        requests.iter().map(predict).collect()
    }

    fn check(&self, shape: &ModelShape) -> Result<()> {
        self.fits.check(shape.leads, |fits| {
            require(fits.len() == shape.space.parts.len(), "autoregression")?;
            for (fit, part) in fits.iter().zip(&shape.space.parts) {
                let level_slopes = if Level::of(part).is_some() { fit.slopes.len() } else { 0 };
                require_numbers(&fit.level_slopes, level_slopes, "autoregression")?;
                require_numbers(&fit.slopes, shape.layout.blocks.len(), "autoregression")?;
                require_numbers(&fit.error_slopes, ERROR_REGRESSORS, "error model")?;
                require_positive(&[fit.error, fit.error_without_history], 2, "mean error")?;
            }
            Ok(())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::legacy::features::Recipe;
    use crate::testing::{Fixture, assert_close};

    #[test]
    fn the_slope_is_found_in_spite_of_outliers() {
        let mut fixture = Fixture::driven(10_000, 1.0, |step| 0.8 * step);
        for value in fixture.data.series[0].points.iter_mut().step_by(500) {
            *value += 1000.0;
        }
        fixture.with_chain_training_set(&Recipe::window(2), 1, |set| {
            // Each step is 0.8 times the step before, plus noise. The blocks are the last two steps and the last
            // step.
            assert_close(&Autoregression::learn(set).unwrap().fits.at(1)[0].slopes, &[0.0, 0.8], 0.05);
        });
    }
}
