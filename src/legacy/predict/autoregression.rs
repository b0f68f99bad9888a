//! A weighted sum of a part's own past velocities, with one slope per block for all its coordinates.
//!
//! It has no intercept and no context, so it is the same in every place, direction and unit.

use super::by_lead::ByLead;
use super::predictor::{Predictor, Reliance, Shape};
use super::shared_slopes::{Belief, Component, least_distance};
use super::{Lesson, Prediction, Request, Targets};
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

/// A handful of slopes needs no more numbers than this.
const MOST_NUMBERS: usize = 12_000;
/// How far a slope is believed to be from 0 before any case is seen.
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
    /// The same for the level of a covariance matrix; otherwise empty.
    level_slopes: Vec<f64>,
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

/// The direction in which a covariance matrix grows as a whole, as a weight on each coordinate of its
/// diagonal. That level has a longer memory than the matrix's shape, and gets slopes of its own.
fn level(part: &Part) -> Option<(Vec<usize>, f64)> {
    let Some(Kind::Spd(size @ 2..) | Kind::LogSpd(size @ 2..)) = part.kind else { return None };
    let diagonal = spd::triangle(size).enumerate().filter(|(_, (i, j))| i == j).map(|(k, _)| k);
    Some((diagonal.collect(), (size as f64).sqrt().recip()))
}

/// Each row's component along the level, in the columns from `first` on.
fn level_of(panel: &Panel, first: usize, (diagonal, weight): &(Vec<usize>, f64)) -> Panel {
    let mut levels = Panel::zeros(1, panel.rows());
    diagonal.iter().for_each(|k| add_scaled(levels.column_mut(0), *weight, panel.column(first + k)));
    levels
}

/// The cases of some like parts together, in spreads.
fn components(features: &Features, targets: &Targets, cases: &[(usize, usize)], like: &Part) -> Vec<Component> {
    let gather = |panel: &Panel, row_of: &dyn Fn(usize) -> usize| {
        let sources: Vec<(usize, usize, f64)> = (cases.iter())
            .map(|&(part, case)| {
                (features.space.parts[part].tangent.start, row_of(case), features.encoder.spreads[part].recip())
            })
            .collect();
        Panel::from_fn(like.tangent.len(), cases.len(), |case, k| {
            panel.column(sources[case].0 + k)[sources[case].1] * sources[case].2
        })
    };
    let inputs =
        features.velocities().of_blocks.iter().map(|block| gather(block, &|case| targets.rows[case])).collect();
    let mut whole = Component { inputs, wanted: gather(&targets.motions, &|case| case) };
    let Some(level) = level(like) else { return vec![whole] };
    let take_level = |panel: &mut Panel| {
        let levels = level_of(panel, 0, &level);
        level.0.iter().for_each(|&k| add_scaled(panel.column_mut(k), -level.1, levels.column(0)));
        levels
    };
    let levels =
        Component { inputs: whole.inputs.iter_mut().map(take_level).collect(), wanted: take_level(&mut whole.wanted) };
    vec![whole, levels]
}

/// At most `most` of the cases in which a part is known and has a history, each with the part.
fn cases_with_history(features: &Features, targets: &Targets, index: usize, most: usize) -> Vec<(usize, usize)> {
    let mut cases = targets.cases_of(&features.space.parts[index]);
    cases.retain(|&case| !features.velocities().is_blind(targets.rows[case], index));
    scattered(cases, most).into_iter().map(|case| (index, case)).collect()
}

impl PartFit {
    fn new(lesson: &Lesson, targets: &Targets, index: usize) -> Self {
        let (features, part) = (lesson.features, &lesson.features.space.parts[index]);
        let spread = features.encoder.spreads[index];
        let blind_error = Targets::mean_of_lengths(targets.lengths(part), spread);
        let most = MOST_NUMBERS.div_ceil(part.tangent.len()).max(MOST_NUMBERS / 12);
        let cases = cases_with_history(features, targets, index, most);
        let rows: Vec<usize> = cases.iter().map(|&(_, case)| targets.rows[case]).collect();

        let belief = Belief { deviation: SLOPE_DEVIATION, overlap: targets.lead as f64 };
        let (mut slopes, misses) = least_distance(&components(features, targets, &cases, part), belief);
        let errors = linalg::scaled(&misses, spread);
        let (error, error_slopes) = log_error_fit(&signs_of_error(features, index, &rows), &errors, spread);
        Self { level_slopes: slopes.split_off(1).concat(), slopes: slopes.concat(), error, error_slopes, blind_error }
    }

    fn add_motion(&self, part: &Part, velocities: &[Panel], motion: &mut Panel) {
        for (velocity, &slope) in velocities.iter().zip(&self.slopes) {
            part.tangent.clone().for_each(|k| add_scaled(motion.column_mut(k), slope, velocity.column(k)));
        }
        let Some(level) = level(part) else { return };
        for (velocity, (own, shared)) in velocities.iter().zip(self.level_slopes.iter().zip(&self.slopes)) {
            let levels = level_of(velocity, part.tangent.start, &level);
            for k in &level.0 {
                add_scaled(motion.column_mut(part.tangent.start + k), (own - shared) * level.1, levels.column(0));
            }
        }
    }
}

impl Autoregression {
    pub fn learn(lesson: &Lesson) -> Result<Self> {
        let parts = lesson.features.space.parts.len();
        let fit_lead = |targets: &Targets| (0..parts).map(|part| PartFit::new(lesson, targets, part)).collect();
        Ok(Self { fits: ByLead::learn(lesson, fit_lead)? })
    }
}

impl Predictor for Autoregression {
    fn name(&self) -> String {
        "autoregression".into()
    }

    fn reliance(&self) -> Reliance {
        Reliance::Motion
    }

    fn predict(&self, features: &Features, requests: &[Request], with_scales: bool) -> Vec<Prediction> {
        let (space, velocities) = (features.space, features.velocities());
        let predict = |request: &Request| {
            let (fits, mut motion) = (self.fits.at(request.lead), Panel::zeros(space.dimension, features.rows()));
            space
                .parts
                .iter()
                .zip(fits)
                .for_each(|(part, fit)| fit.add_motion(part, &velocities.of_blocks, &mut motion));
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
            for (fit, part) in fits.iter().zip(&shape.space.parts) {
                require_numbers(&fit.level_slopes, level(part).map_or(0, |_| fit.slopes.len()), "autoregression")?;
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
    use crate::legacy::features::Recipe;
    use crate::testing::{Fixture, assert_close};

    #[test]
    fn the_slope_is_found_in_spite_of_wrong_fixes() {
        let mut fixture = Fixture::driven(10_000, 1.0, |step| 0.8 * step);
        fixture.data.series[0].points.iter_mut().step_by(500).for_each(|value| *value += 1000.0);
        fixture.with_lesson(&Recipe::window(2), 1, |lesson| {
            assert_close(&Autoregression::learn(lesson).unwrap().fits.at(1)[0].slopes, &[0.0, 0.8], 0.05);
        });
    }
}
