//! Sets a design's λ and α, and makes sure that curvature does not spoil it.
//!
//! Candidates were compared by their flat solutions. Here some cases are solved on the manifold,
//! and the design retreats to gentler problems for as long as those come out worse.

use super::Trainer;
use super::design::Design;
use super::loss::EVIDENCE;
use super::search::Search;
use super::validation::{Measure, Validation, validation_cases};
use crate::Result;
use crate::features::MAX_MEMORY;
use crate::forecast::{Stages, Trial};
use crate::linalg::mean;
use crate::prior::Effort;
use crate::prior::window::WindowPrior;
use crate::solve::Status;

/// Designs are compared at this λ, where the prior does not blur the history.
pub(super) const WEAKEST_LAMBDA: f64 = LAMBDAS[0];
const LAMBDAS: [f64; 7] = [1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0];
/// A larger λ solves faster, so it wins if its loss is within this of the lowest.
const TIE: Margin = Margin { share: 5e-4, amount: 1e-9 };
/// Within this of its flat solution's loss, a design is as good as it promised.
const AS_PROMISED: Margin = Margin { share: 5e-3, amount: 1e-6 };
/// Beyond this the user is warned.
const SPOILT: Margin = Margin { share: 0.1, amount: 1e-3 };
/// Where some rows do not converge, λ is raised by these factors in turn.
const STIFFENINGS: [f64; 5] = [10.0, 100.0, 1e3, 1e4, 1e6];
/// One validation case in so many is solved on the manifold, which costs far more.
const CASES_PER_SOLVE: usize = 12;

struct Margin {
    share: f64,
    /// For losses near 0, of which a share is only rounding.
    amount: f64,
}

impl Margin {
    fn admits(&self, loss: f64, reference: f64) -> bool {
        loss <= reference * (1.0 + self.share) + self.amount
    }
}

/// A design as it does on the manifold.
struct Solved {
    design: Design,
    /// The loss of the flat solutions, and of the true ones with a penalty for not converging.
    promised: f64,
    loss: f64,
    all_converged: bool,
    /// The trials that set its λ and α.
    grid: Vec<Trial>,
}

pub(super) fn tune(search: &mut Search, design: Design) -> Result<Design> {
    let (setting, held_out) = (search.job.setting, &search.fold.held_out);
    let sample = Validation::new(
        setting,
        held_out,
        validation_cases(setting) / CASES_PER_SOLVE,
        &search.probes,
        Measure::Distance,
    );
    let (mut attempts, mut next) = (Vec::new(), Some(design));
    while let Some(design) = next {
        attempts.extend(solve_until_converged(search, &design, &sample)?);
        let is_sound = |solved: &Solved| solved.all_converged && AS_PROMISED.admits(solved.loss, solved.promised);
        next = if attempts.last().is_some_and(is_sound) { None } else { gentler(search.job.options, &design) };
    }
    let best =
        attempts.into_iter().min_by(|a, b| a.loss.total_cmp(&b.loss)).expect("every design is solved at least once");
    if !SPOILT.admits(best.loss, best.promised) {
        search.job.runtime.warn(
            "curvature spoils these curves, so forecasts will be poor and regions too small; \
             try fewer control points or a larger lambda",
        );
    }
    search.trials.extend(best.grid);
    Ok(best.design)
}

/// A curve of lower degree, if the options leave one open. Memory takes over the node that goes.
fn gentler(options: &Trainer, design: &Design) -> Option<Design> {
    match (options.lag, options.control_points) {
        (None, None) if design.recipe.lag > 0 => {
            let shorter = design.with_lag(options, design.recipe.lag - 1);
            Some(shorter.changed(|design| design.recipe.memory = (design.recipe.memory + 1).min(MAX_MEMORY)))
        }
        (Some(_), None) if design.prior.control_points > 2 => {
            Some(design.changed(|design| design.prior.control_points -= 1))
        }
        _ => None,
    }
}

/// Solves the sample at the best λ, and at ever larger ones while some rows do not converge.
fn solve_until_converged(search: &mut Search, design: &Design, sample: &Validation) -> Result<Vec<Solved>> {
    let mut stages = search.learn(design)?;
    let grid = choose_lambda_and_alphas(search, &mut stages)?;
    let promised = sample.loss(&sample.answers(&stages.clone().into(), search.flat())?, 1.0).total();
    let tuned = stages.prior.lambda;
    let stiffer = STIFFENINGS.iter().map(|factor| tuned * factor);
    let stiffer = stiffer.filter(|&lambda| search.job.options.lambda.is_none() && lambda <= LAMBDAS[LAMBDAS.len() - 1]);

    let mut attempts = Vec::new();
    for lambda in [tuned].into_iter().chain(stiffer) {
        stages.prior.lambda = lambda;
        let answers = sample.answers(&stages.clone().into(), Effort { flat: false, ..search.flat() })?;
        let loss = sample.loss(&answers, 1.0);
        search.trials.push(loss.trial(&format!("{}, solved on the manifold", design.describe()), lambda));
        let outcomes = answers.iter().flat_map(|answer| &answer.outcomes);
        let unconverged = mean(outcomes.map(|outcome| f64::from(outcome.status != Status::Converged))).unwrap_or(0.0);
        attempts.push(Solved {
            design: Design { prior: stages.prior.clone(), ..design.clone() },
            promised,
            loss: loss.total() * (1.0 + unconverged),
            all_converged: unconverged == 0.0,
            grid: grid.clone(),
        });
        if unconverged == 0.0 {
            break;
        }
    }
    Ok(attempts)
}

/// Gives `stages` the best prior of the grid, and returns the grid's trials.
fn choose_lambda_and_alphas(search: &Search, stages: &mut Stages) -> Result<Vec<Trial>> {
    let (options, control_points, parts) = (search.job.options, stages.prior.control_points, stages.prior.alphas.len());
    let (mut lowest, mut grid) = (f64::INFINITY, Vec::new());
    for &lambda in options.lambda.as_ref().map_or(&LAMBDAS[..], std::slice::from_ref) {
        let candidate = Stages { prior: WindowPrior::new(control_points, lambda, vec![1.0; parts]), ..stages.clone() };
        let answers = search.validation.answers(&candidate.into(), search.flat())?;
        let (alphas, loss) = search.validation.choose_alphas(&answers, options.alpha, EVIDENCE, lambda, &mut grid);
        if TIE.admits(loss.total(), lowest) {
            stages.prior = WindowPrior::new(control_points, lambda, alphas);
            lowest = lowest.min(loss.total());
        }
    }
    Ok(grid)
}
