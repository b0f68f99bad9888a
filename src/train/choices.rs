//! What the search decides about a design, in the order in which it does.

use super::design::{Design, lags};
use super::examples::Job;
use crate::features::{MAX_MEMORY, Recipe};
use crate::predict::Learner;
use crate::{Anchoring, Covariance};

/// The spans, in steps, over which the present motion may be fitted.
const FITTED_SPANS: [usize; 2] = [1, 3];
/// Each row of such a fit has matrices of its own, which grow with the square of a part's dimension.
const LARGEST_FITTED_PART: usize = 12;

/// With fewer than this, validation rests on a series or two, which cannot overrule a whole predictor.
const OBSERVATIONS_TO_DROP_GAUSSIAN: usize = 1000;

pub(super) struct Choice {
    pub name: &'static str,
    /// The rivals of the best design so far.
    pub rivals: fn(&Design, Job) -> Vec<Design>,
    /// Whether a rival also wins by doing no harm. Context that is not needed only makes cases unfamiliar.
    pub simplifies: bool,
}

const fn change(name: &'static str, rivals: fn(&Design, Job) -> Vec<Design>) -> Choice {
    Choice { name, rivals, simplifies: false }
}

const fn simplification(name: &'static str, rivals: fn(&Design, Job) -> Vec<Design>) -> Choice {
    Choice { name, rivals, simplifies: true }
}

/// The only choice that changes a forecast with λ = 0, which has no prior.
pub(super) const LAG: Choice = change("lag", other_lags);

/// These are made with the basic predictors. History comes first, since context is only worth
/// what history cannot tell.
pub(super) const FEATURE_CHOICES: &[Choice] = &[
    change("fine motion", fine_motion),
    change("memory", memories),
    change("fitted motion", fitted_motions),
    LAG,
    simplification("place", without_place),
    change("age", |best, _| vec![best.changed(|design| design.recipe.age = false)]),
    simplification("season", |best, _| vec![best.changed(|design| design.recipe.season = false)]),
    change("time of day", time_of_day),
    change("anchoring", absolute_anchoring),
    change("covariance", other_estimators),
    change("regression", without_gaussian),
];

/// These are made once the further predictors have been tried. Networks with a heading use
/// context in other ways than a regression does, so it is chosen again for them.
pub(super) const HEADING_CHOICES: &[Choice] = &[
    change("heading", with_heading),
    simplification("place", |best, job| if best.recipe.heading { without_place(best, job) } else { Vec::new() }),
    change("time of day", |best, job| if best.recipe.heading { time_of_day(best, job) } else { Vec::new() }),
];

fn without_place(best: &Design, _: Job) -> Vec<Design> {
    vec![best.changed(|design| design.recipe.place = false)]
}

fn without_gaussian(best: &Design, job: Job) -> Vec<Design> {
    let rival = best.changed(|design| design.predictors.retain(|(learner, _)| *learner != Learner::Gaussian));
    (job.options.richness.is_none() && job.observations >= OBSERVATIONS_TO_DROP_GAUSSIAN)
        .then_some(rival)
        .into_iter()
        .collect()
}

/// Networks that see all history turned to the heading, and correct the autoregression.
fn with_heading(best: &Design, job: Job) -> Vec<Design> {
    let space = job.setting.space();
    let rival = best.changed(|design| {
        design.recipe = Recipe {
            heading: true,
            // With its age, a network can tell one long series from another, and learns it by heart.
            age: false,
            anchoring: Anchoring::Anchored,
            memory: MAX_MEMORY,
            fine: job.rhythm.is_dense,
            place: space.factors.iter().any(|factor| factor.manifold.place_matters()),
            ..design.recipe.clone()
        };
        design.predictors =
            [Learner::Baseline, Learner::Autoregression, Learner::Networks].map(|learner| (learner, 1.0)).into();
    });
    let can_turn =
        space.parts.iter().any(|part| part.tangent.len() > 1) && job.options.anchoring != Some(Anchoring::Absolute);
    can_turn.then_some(rival).into_iter().collect()
}

fn fine_motion(best: &Design, job: Job) -> Vec<Design> {
    job.rhythm.is_dense.then(|| best.changed(|design| design.recipe.fine = true)).into_iter().collect()
}

fn memories(best: &Design, _: Job) -> Vec<Design> {
    (1..=MAX_MEMORY).map(|memory| best.changed(|design| design.recipe.memory = memory)).collect()
}

fn fitted_motions(best: &Design, job: Job) -> Vec<Design> {
    let is_small = job.setting.space().parts.iter().all(|part| part.tangent.len() <= LARGEST_FITTED_PART);
    let spans = FITTED_SPANS.into_iter().filter(|_| is_small && (job.rhythm.is_dense || job.rhythm.is_irregular));
    spans.map(|span| best.changed(|design| design.recipe.fitted_span = Some(span))).collect()
}

fn time_of_day(best: &Design, job: Job) -> Vec<Design> {
    job.rhythm.has_hours.then(|| best.changed(|design| design.recipe.time_of_day = true)).into_iter().collect()
}

fn other_lags(best: &Design, job: Job) -> Vec<Design> {
    lags(job.options).into_iter().map(|lag| best.with_lag(job.options, lag)).collect()
}

fn absolute_anchoring(best: &Design, job: Job) -> Vec<Design> {
    let is_open = job.options.anchoring.is_none()
        && job.setting.space().factors.iter().all(|factor| factor.manifold.place_matters());
    is_open.then(|| best.changed(|design| design.recipe.anchoring = Anchoring::Absolute)).into_iter().collect()
}

fn other_estimators(best: &Design, job: Job) -> Vec<Design> {
    let open = [Covariance::LedoitWolf, Covariance::Pca].into_iter().filter(|_| job.options.covariance.is_none());
    open.map(|covariance| best.changed(|design| design.covariance = covariance)).collect()
}
