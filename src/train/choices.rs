//! What the search decides about a design, in the order in which it does.

use super::Trainer;
use super::design::{Design, lags};
use crate::features::MAX_MEMORY;
use crate::{Anchoring, Covariance};

/// What a choice may know, beside the best design so far.
pub(super) struct Circumstances<'a> {
    pub options: &'a Trainer,
    /// Whether most windows have observations within their last step.
    pub is_dense: bool,
    /// Whether every factor's place may matter.
    pub has_places: bool,
}

pub(super) struct Choice {
    pub name: &'static str,
    /// Whether it changes a forecast that has λ = 0, and so no prior.
    pub matters_without_prior: bool,
    /// The rivals of the best design so far.
    pub rivals: fn(&Design, &Circumstances) -> Vec<Design>,
}

const fn of_prior(name: &'static str, rivals: fn(&Design, &Circumstances) -> Vec<Design>) -> Choice {
    Choice { name, matters_without_prior: false, rivals }
}

/// History comes first, since context is only worth what history cannot tell.
pub(super) const CHOICES: [Choice; 8] = [
    of_prior("fine motion", fine_motion),
    of_prior("memory", memories),
    Choice { name: "lag", matters_without_prior: true, rivals: other_lags },
    of_prior("place", |best, _| vec![best.changed(|design| design.recipe.place = false)]),
    of_prior("age", |best, _| vec![best.changed(|design| design.recipe.age = false)]),
    of_prior("season", |best, _| vec![best.changed(|design| design.recipe.season = false)]),
    of_prior("anchoring", absolute_anchoring),
    of_prior("covariance", other_estimators),
];

fn fine_motion(best: &Design, circumstances: &Circumstances) -> Vec<Design> {
    circumstances.is_dense.then(|| best.changed(|design| design.recipe.fine = true)).into_iter().collect()
}

fn memories(best: &Design, _: &Circumstances) -> Vec<Design> {
    (1..=MAX_MEMORY).map(|memory| best.changed(|design| design.recipe.memory = memory)).collect()
}

fn other_lags(best: &Design, circumstances: &Circumstances) -> Vec<Design> {
    lags(circumstances.options).into_iter().map(|lag| best.with_lag(circumstances.options, lag)).collect()
}

fn absolute_anchoring(best: &Design, circumstances: &Circumstances) -> Vec<Design> {
    let is_open = circumstances.options.anchoring.is_none() && circumstances.has_places;
    is_open.then(|| best.changed(|design| design.recipe.anchoring = Anchoring::Absolute)).into_iter().collect()
}

fn other_estimators(best: &Design, circumstances: &Circumstances) -> Vec<Design> {
    let open =
        [Covariance::LedoitWolf, Covariance::Pca].into_iter().filter(|_| circumstances.options.covariance.is_none());
    open.map(|covariance| best.changed(|design| design.covariance = covariance)).collect()
}
