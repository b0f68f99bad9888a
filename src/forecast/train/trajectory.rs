//! Tunes the paper's prior by its grid search: squared one-step errors over (λ, α).

use super::split::{Split, training_cutoffs};
use super::validation::{Loss, Validation, calibration, trial};
use super::{Trained, Trainer};
use crate::Result;
use crate::data::Series;
use crate::prior::covariance::Covariance;
use crate::prior::curves::CurveGaussian;
use crate::prior::trajectory::{Design, TrajectoryPrior, training_curves};
use crate::prior::{Effort, Learnt, Setting};
use crate::solve::Runtime;

const CONTROL_POINTS: usize = 6;
const LAMBDAS: [f64; 9] = [1e-2, 0.0, 1e-4, 1e-3, 3e-2, 0.1, 1.0, 10.0, 100.0];
const LAGS: [Option<usize>; 4] = [None, Some(5), Some(2), Some(1)];
/// Quantiles of the training series' lengths that are tried as the clock's.
const DURATIONS: [f64; 3] = [0.5, 0.2, 0.8];

struct Training<'a> {
    setting: &'a Setting,
    curves: Vec<Vec<f64>>,
    spreads: Vec<f64>,
}

impl<'a> Training<'a> {
    fn new(setting: &'a Setting, series: &[Series], control_points: usize, runtime: &Runtime) -> Result<Self> {
        let curves = training_curves(setting, series, control_points, runtime)?;
        Ok(Self { setting, curves, spreads: setting.spreads(&setting.timeline(&training_cutoffs(setting, series))) })
    }

    fn prior(&self, design: &Design) -> Learnt {
        let curves = CurveGaussian::estimate(&self.setting.working, &self.curves, &self.spreads, design.covariance);
        Learnt::Trajectory(Box::new(TrajectoryPrior { design: design.clone(), spreads: self.spreads.clone(), curves }))
    }
}

pub(super) fn train(
    options: &Trainer,
    setting: &Setting,
    split: &Split,
    leads: usize,
    runtime: &Runtime,
) -> Result<Trained> {
    let mut lengths: Vec<f64> = split
        .all
        .iter()
        .map(|series| (series.times[series.len() - 1] - series.times[0]) as f64 / setting.step as f64)
        .collect();
    lengths.sort_by(f64::total_cmp);
    let duration = |share: f64| lengths[(share * lengths.len() as f64) as usize].max(1.0);
    let parts = setting.space().parts.len();
    let mut best = Design {
        control_points: options.control_points.unwrap_or(CONTROL_POINTS),
        lag: options.lag,
        duration: duration(DURATIONS[0]),
        covariance: options.covariance.unwrap_or(Covariance::Loading),
        lambda: options.lambda.unwrap_or(LAMBDAS[0]),
        alphas: vec![options.alpha.unwrap_or(1.0); parts],
    };
    crate::limits::curve(best.control_points, setting.space().dimension)?;
    let everything = Training::new(setting, split.all, best.control_points, runtime)?;

    // Every case is a full solve, and matrix manifolds cost a hundred times what spheres do.
    let cases = if setting.working.parts.iter().all(|part| part.kind.is_some_and(|kind| kind.geometry().is_some())) {
        400
    } else {
        60
    };
    let validation = Validation::new(setting, &split.validation, cases, &[1], 2);
    let training = match Training::new(setting, &split.training, best.control_points, runtime) {
        Ok(training) if !validation.is_empty() => training,
        Err(error) if error.kind() != crate::ErrorKind::Data => return Err(error),
        _ => return Ok(Trained { prior: everything.prior(&best), calibration: Vec::new(), trials: Vec::new() }),
    };

    let effort = Effort { runtime, flat: false, scales: false };
    let mut trials = Vec::new();
    let mut lowest: Option<Loss> = None;
    // λ is searched before and after the rest, since the best of each depends on the other.
    const STAGES: [&str; 5] = ["lambda", "lag", "clock", "covariance", "grid"];
    for (done, stage) in STAGES.into_iter().enumerate() {
        runtime.progress("validate", done as u64, STAGES.len() as u64)?;
        let base = Design { alphas: vec![1.0; parts], ..best.clone() };
        let with_lambdas = |lambdas: &[f64]| {
            options
                .lambda
                .as_ref()
                .map_or(lambdas, std::slice::from_ref)
                .iter()
                .map(|&lambda| Design { lambda, ..base.clone() })
                .collect()
        };
        let candidates: Vec<Design> = match stage {
            "lambda" => with_lambdas(&[1e-2, 1e-1, 1.0]),
            "lag" if options.lag.is_none() => LAGS.map(|lag| Design { lag, ..base.clone() }).into(),
            "clock" => DURATIONS.map(|share| Design { duration: duration(share), ..base.clone() }).into(),
            "covariance" if options.covariance.is_none() => {
                [Covariance::Pca, Covariance::LedoitWolf].map(|covariance| Design { covariance, ..base.clone() }).into()
            }
            "grid" => with_lambdas(&LAMBDAS),
            _ => Vec::new(),
        };
        for design in candidates.into_iter().filter(|design| {
            matches!(stage, "lambda" | "grid")
                || (design.lag, design.duration, design.covariance) != (base.lag, base.duration, base.covariance)
        }) {
            let predictions = validation.predict(&training.prior(&design), effort)?;
            let mut grid = Vec::new();
            let (alphas, loss) = validation.choose_alphas(&predictions, options.alpha, 0.0, design.lambda, &mut grid);
            let lag = design.lag.map_or("all".into(), |lag| lag.to_string());
            let name = format!("lag {lag}, clock {:.0} steps, {}", design.duration, design.covariance);
            trials.extend(if stage == "grid" { grid } else { vec![trial(&name, design.lambda, &loss)] });
            if lowest.as_ref().is_none_or(|lowest| loss.beats(lowest, 0.0)) {
                (best, lowest) = (Design { alphas, ..design }, Some(loss));
            }
        }
    }
    let all_leads: Vec<usize> = (1..=leads).collect();
    let calibration = calibration(&[
        Validation::new(setting, &split.validation, cases, &all_leads, 1).ratios(&training.prior(&best), effort)?
    ]);
    Ok(Trained { prior: everything.prior(&best), calibration, trials })
}
