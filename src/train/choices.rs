//! What the search decides about a design, in the order in which it does.

use super::design::{Design, lags};
use super::examples::Job;
use crate::features::MAX_MEMORY;
use crate::{Anchoring, Covariance};

/// The spans, in steps, over which the present motion may be fitted.
const FITTED_SPANS: [usize; 2] = [1, 3];
/// Each row of such a fit has matrices of its own, which grow with the square of a part's dimension.
const LARGEST_FITTED_PART: usize = 12;

pub(super) struct Choice {
    pub name: &'static str,
    /// Whether it changes a forecast that has λ = 0, and so no prior.
    pub matters_without_prior: bool,
    /// The rivals of the best design so far.
    pub rivals: fn(&Design, Job) -> Vec<Design>,
}

const fn of_prior(name: &'static str, rivals: fn(&Design, Job) -> Vec<Design>) -> Choice {
    Choice { name, matters_without_prior: false, rivals }
}

/// History comes first, since context is only worth what history cannot tell.
pub(super) const CHOICES: &[Choice] = &[
    of_prior("fine motion", fine_motion),
    of_prior("memory", memories),
    of_prior("fitted motion", fitted_motions),
    Choice { name: "lag", matters_without_prior: true, rivals: other_lags },
    of_prior("place", |best, _| vec![best.changed(|design| design.recipe.place = false)]),
    of_prior("age", |best, _| vec![best.changed(|design| design.recipe.age = false)]),
    of_prior("season", |best, _| vec![best.changed(|design| design.recipe.season = false)]),
    of_prior("time of day", time_of_day),
    of_prior("anchoring", absolute_anchoring),
    of_prior("covariance", other_estimators),
];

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
