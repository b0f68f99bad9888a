//! Trains the trajectory prior of Nava-Yazdani (arXiv:2411.18339): a Gaussian over the control points of Bézier curves
//! that are fitted to whole series.
//!
//! Its hyperparameters, together called a *design*, are tuned by coordinate search on held-out squared one-step errors.
//! They are the ridge parameter λ, the share α of the predicted move that is applied, the lag (steps of history), the
//! `duration` (the steps that the curve's unit interval covers) and the covariance estimator. The duration is also
//! called the *clock*. Cross-validation then calibrates the prediction regions.

use super::calibration::Calibration;
use super::loss::Loss;
use super::split::{Fold, Split};
use super::validation::{Measure, Validation};
use super::{Trained, Trainer, TrainingJob};
use crate::data::{Cutoff, Series};
use crate::forecast::{Forecaster, Trial};
use crate::manifold::{Kind, Part};
use crate::prior::curves::CurveGaussian;
use crate::prior::trajectory::{TrajectoryDesign, TrajectoryPrior, training_curves};
use crate::setting::{ForecastOptions, Setting};
use crate::util::limits;
use crate::{Covariance, ErrorKind, Result};

/// The default number of control points, as in the paper.
const CONTROL_POINTS: usize = 6;
/// The values that are searched. The first of each list is the default. `ROUGH_LAMBDAS` is the coarse grid of the first
/// stage, and a lag of `None` uses the whole history.
const LAMBDAS: [f64; 9] = [1e-2, 0.0, 1e-4, 1e-3, 3e-2, 0.1, 1.0, 10.0, 100.0];
const ROUGH_LAMBDAS: [f64; 3] = [1e-2, 1e-1, 1.0];
const LAGS: [Option<usize>; 4] = [None, Some(5), Some(2), Some(1)];
/// The clocks that are tried are the quantiles of the training series' durations at these levels.
const DURATION_LEVELS: [f64; 3] = [0.5, 0.2, 0.8];
/// The largest number of held-out forecasts that are scored, in a space of constant curvature.
const CHEAP_CASES: usize = 400;
/// The same limit in any other space, where fitting a curve costs far more.
const OTHER_CASES: usize = 60;

/// The hyperparameter that one stage of the search varies.
#[derive(Clone, Copy, PartialEq)]
enum SearchStage {
    RoughLambda,
    Lag,
    Clock,
    Covariance,
    /// The full grid of λ and α.
    Grid,
}

/// λ is searched both first and last, since its best value and those of the other hyperparameters depend on each other.
const STAGES: [SearchStage; 5] =
    [SearchStage::RoughLambda, SearchStage::Lag, SearchStage::Clock, SearchStage::Covariance, SearchStage::Grid];

impl SearchStage {
    /// The variations of `base` that this stage scores. A value that the user gave is never varied.
    fn candidates(self, base: &TrajectoryDesign, options: &Trainer, durations: [f64; 3]) -> Vec<TrajectoryDesign> {
        let with_lambdas = |grid: &[f64]| {
            let lambdas = options.lambda.as_ref().map_or(grid, std::slice::from_ref);
            lambdas.iter().map(|&lambda| TrajectoryDesign { lambda, ..base.clone() }).collect()
        };
        // The stages for λ return at once, and so keep `base` if its λ is in their grid. The other stages drop `base`,
        // since an earlier stage has scored it.
        let rivals: Vec<TrajectoryDesign> = match self {
            Self::RoughLambda => return with_lambdas(&ROUGH_LAMBDAS),
            Self::Grid => return with_lambdas(&LAMBDAS),
            Self::Lag if options.lag.is_none() => LAGS.map(|lag| TrajectoryDesign { lag, ..base.clone() }).into(),
            Self::Clock => durations.map(|duration| TrajectoryDesign { duration, ..base.clone() }).into(),
            Self::Covariance if options.covariance.is_none() => [Covariance::Pca, Covariance::LedoitWolf]
                .map(|covariance| TrajectoryDesign { covariance, ..base.clone() })
                .into(),
            Self::Lag | Self::Covariance => Vec::new(),
        };
        rivals.into_iter().filter(|rival| rival != base).collect()
    }
}

/// The curves of a fold's training series.
struct TrainingCurves<'a> {
    setting: &'a Setting,
    /// The control points of each curve.
    curves: Vec<Vec<f64>>,
    /// The typical step of each component of the space.
    spreads: Vec<f64>,
}

impl<'a> TrainingCurves<'a> {
    fn new(TrainingJob { setting, runtime, .. }: TrainingJob<'a>, fold: &Fold, control_points: usize) -> Result<Self> {
        let curves = training_curves(setting, &fold.training_series(), control_points, runtime)?;
        let cutoffs: Vec<Cutoff> = fold.training.iter().map(|window| window.cutoff).collect();
        Ok(Self { setting, curves, spreads: setting.spreads(&setting.timeline(&cutoffs)) })
    }

    /// `None` if the fold leaves too few curves.
    fn if_enough(job: TrainingJob<'a>, fold: &Fold, control_points: usize) -> Result<Option<Self>> {
        match Self::new(job, fold, control_points) {
            Err(error) if error.kind() == ErrorKind::Data => Ok(None),
            other => other.map(Some),
        }
    }

    fn forecaster(&self, design: &TrajectoryDesign) -> Forecaster {
        // `setting.working` is the isometric copy of the data's manifold in which curves are fitted.
        let curves = CurveGaussian::estimate(&self.setting.working, &self.curves, &self.spreads, design.covariance);
        Forecaster::Trajectory(Box::new(TrajectoryPrior {
            design: design.clone(),
            spreads: self.spreads.clone(),
            curves,
        }))
    }
}

/// Tunes, calibrates and fits the prior, for up to `leads` steps ahead. Without a `split`, it is only fitted.
pub(super) fn train(job: TrainingJob, series: &[Series], split: Option<&Split>, leads: usize) -> Result<Trained> {
    let TrainingJob { options, setting, runtime, .. } = job;
    let durations = durations(setting, series);
    let mut design = TrajectoryDesign {
        control_points: options.control_points.unwrap_or(CONTROL_POINTS),
        lag: options.lag,
        duration: durations[0],
        covariance: options.covariance.unwrap_or(Covariance::Loading),
        lambda: options.lambda.unwrap_or(LAMBDAS[0]),
        // There is one α for each part, a component of the product manifold.
        alphas: vec![options.alpha.unwrap_or(1.0); setting.space().parts.len()],
    };
    // Refuse a curve with too many unknowns.
    limits::curve(design.control_points, setting.space().dimension)?;
    let all_curves = TrainingCurves::new(job, &Fold::whole(setting, series), design.control_points)?;
    let is_cheap =
        |part: &Part| part.kind.and_then(Kind::geometry).is_some_and(|geometry| geometry.has_constant_curvature());
    let cases = if setting.working.parts.iter().all(is_cheap) { CHEAP_CASES } else { OTHER_CASES };

    let mut calibration = Calibration::default();
    let mut trials = Vec::new();
    if let Some(split) = split
        && let Some(training) = TrainingCurves::if_enough(job, &split.last, design.control_points)?
    {
        // The search is scored one step ahead, on the fold that holds out the end of the data.
        let search_leads = [1];
        let validation = Validation::new(setting, &split.last.held_out, cases, &search_leads, Measure::SquaredDistance);
        design = search(job, design, durations, &training, &validation, &mut trials)?;

        let folds = split.folds(setting);
        let all_leads: Vec<usize> = (1..=leads).collect();
        let cases_per_fold = cases / folds.len();
        for fold in folds {
            if let Some(training) = TrainingCurves::if_enough(job, &fold, design.control_points)? {
                let validation =
                    Validation::new(setting, &fold.held_out, cases_per_fold, &all_leads, Measure::Distance);
                // Curves are solved on the manifold and not in flat space, and each forecast gets an error scale.
                let forecast_options = ForecastOptions { runtime, flat: false, scales: true };
                calibration.add(&validation, &training.forecaster(&design), setting, forecast_options)?;
            }
        }
    }
    Ok(Trained { forecaster: all_curves.forecaster(&design), calibration, trials })
}

/// The clocks to try, in steps.
fn durations(setting: &Setting, series: &[Series]) -> [f64; 3] {
    let length = |series: &Series| (series.times[series.len() - 1] - series.times[0]) as f64 / setting.step as f64;
    let mut lengths: Vec<f64> = series.iter().map(length).collect();
    lengths.sort_by(f64::total_cmp);
    DURATION_LEVELS.map(|share| lengths[(share * lengths.len() as f64) as usize].max(1.0))
}

/// Runs the stages in turn, each from the best design so far, and logs every loss in `trials`.
fn search(
    TrainingJob { options, runtime, .. }: TrainingJob,
    mut best: TrajectoryDesign,
    durations: [f64; 3],
    training: &TrainingCurves,
    validation: &Validation,
    trials: &mut Vec<Trial>,
) -> Result<TrajectoryDesign> {
    // The lower loss wins, without any test of significance.
    let standard_errors = 0.0;
    let mut lowest: Option<Loss> = None;
    for (done, stage) in (0..).zip(STAGES) {
        runtime.progress("validate", done, STAGES.len() as u64)?;
        // Forecasts are made once with α = 1, and `choose_alphas` then tries each α on them.
        let base = TrajectoryDesign { alphas: vec![1.0; best.alphas.len()], ..best.clone() };
        for design in stage.candidates(&base, options, durations) {
            let forecast_options = ForecastOptions { runtime, flat: false, scales: false };
            let forecasts = validation.answers(&training.forecaster(&design), forecast_options)?;
            let mut alpha_trials = Vec::new();
            let (alphas, loss) =
                validation.choose_alphas(&forecasts, options.alpha, standard_errors, design.lambda, &mut alpha_trials);

            // The last stage logs a loss for every α, and the earlier stages only that of the best α.
            if stage == SearchStage::Grid {
                trials.extend(alpha_trials);
            } else {
                let lag = design.lag.map_or("all".into(), |lag| lag.to_string());
                let name = format!("lag {lag}, clock {:.0} steps, {}", design.duration, design.covariance);
                trials.push(loss.trial(&name, Some(design.lambda)));
            }
            if lowest.as_ref().is_none_or(|lowest| loss.beats(lowest, standard_errors)) {
                best = TrajectoryDesign { alphas, ..design };
                lowest = Some(loss);
            }
        }
    }
    Ok(best)
}
