//! Blends a sequence of predictors, from the simplest to the most flexible, into one prediction.
//!
//! Each predictor is a *link* of the chain, and has a weight `w = strength · trust` in each row. The *strength* is a
//! constant stored in the model. The *trust* falls from 1 to 0 as the row leaves the range of the training data. The
//! link updates the motion (displacement per step) in one of two ways:
//!
//! ```text
//! total ← (1 − w) · total + w · motion    if it predicts the whole motion
//! total ← total + w · motion              if it predicts the residuals
//! ```
//!
//! The *scales*, the sizes of error to expect for each component (*part*) of the manifold, are blended geometrically,
//! by the trust alone. A *row* of the features stands for one forecast, and a request asks for some rows at one *lead*,
//! a number of steps ahead.

use super::autoregression::Autoregression;
use super::baseline::Baseline;
use super::gaussian::Gaussian;
use super::network::Networks;
use super::predictor::{ModelShape, Reliance};
use super::{AnyPredictor, ChainTrainingSet, Linearisation, Prediction, Request};
use crate::Result;
use crate::data::stored::require;
use crate::legacy::features::{Encoder, Features};
use crate::setting::Setting;
use crate::util::linalg::{Matrix, Panel};
use serde::{Deserialize, Serialize};
use std::borrow::Cow;

/// Scales are learnt within the range of the training data, so a scale that is used outside it is widened by this
/// factor.
const UNFAMILIAR_WIDENING: f64 = 1.1;
/// For a series with no known past velocity, a link's scale is at least this share of the scale from the simplest
/// link that gives one. Such training cases are few, and a flexible predictor overfits them.
const LEAST_SHARE_WITHOUT_HISTORY: f64 = 0.8;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Link {
    pub predictor: AnyPredictor,
    /// A factor from 0 to 1 on the link's weight. Training sets it to 1, but a stored model may hold less.
    pub strength: f64,
}

impl Link {
    fn blend_motion(&self, total: &mut Panel, motion: &Panel, trusts: &[f64]) {
        // This selects between the two updates in the module's description. A predictor "stands alone" if it predicts
        // the whole motion.
        let replaced = if self.predictor.stands_alone() { 1.0 } else { 0.0 };
        for k in 0..total.width() {
            for ((total, motion), trust) in total.column_mut(k).iter_mut().zip(motion.column(k)).zip(trusts) {
                let weight = self.strength * trust;
                *total = (1.0 - replaced * weight) * *total + weight * motion;
            }
        }
    }
}

/// Replaces a link's `scales` by their geometric mean with the widened `earlier` scales, weighted by trust.
fn blend_scales(scales: &mut Panel, earlier: &Panel, trusts: &[f64]) {
    for part in 0..scales.width() {
        for (case, scale) in scales.column_mut(part).iter_mut().enumerate() {
            let earlier = earlier.column(part)[case];
            let trust = trusts[case];
            if trust < 1.0 {
                *scale = scale.powf(trust) * (UNFAMILIAR_WIDENING * earlier).powf(1.0 - trust);
            }
        }
    }
}

/// Applies [`LEAST_SHARE_WITHOUT_HISTORY`] to the `rows` that lack a history.
fn floor_without_history(scales: &mut Panel, simplest: &Panel, features: &Features, rows: &[usize]) {
    for part in 0..scales.width() {
        for case in (0..rows.len()).filter(|&case| features.velocities().lacks_history(rows[case], part)) {
            let scale = &mut scales.column_mut(part)[case];
            *scale = scale.max(LEAST_SHARE_WITHOUT_HISTORY * simplest.column(part)[case]);
        }
    }
}

/// The predictors, in the order of fitting. An empty chain predicts no motion.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Chain(Vec<Link>);

impl Chain {
    pub fn links(&self) -> &[Link] {
        &self.0
    }

    /// Fits a naive baseline, an autoregression, a Gaussian regression on all features (unless the parts are modelled
    /// separately), and an ensemble of `networks` networks. Only the networks learn the residuals of the earlier links.
    pub fn learn(set: &ChainTrainingSet, networks: usize) -> Result<Self> {
        let link = |predictor: AnyPredictor| Link { predictor, strength: 1.0 };
        let mut chain = Self(vec![
            link(AnyPredictor::Baseline(Baseline::learn(set)?.into())),
            link(AnyPredictor::Autoregression(Autoregression::learn(set)?.into())),
        ]);
        if !set.features.layout.is_by_part {
            chain.0.push(link(AnyPredictor::Gaussian(Gaussian::learn(set)?.into())));
        }
        if networks > 0 {
            let networks = Networks::learn(&ChainTrainingSet { earlier: &chain, ..*set }, networks)?;
            chain.0.push(link(AnyPredictor::Networks(networks.into())));
        }
        Ok(chain)
    }

    /// The blend of the links' motions and, if they are wanted, of their scales.
    pub fn predict(&self, features: &Features, requests: &[Request], with_scales: bool) -> Vec<Prediction> {
        let at_rest = |request: &Request| Prediction {
            motion: Panel::zeros(features.space.dimension, request.rows.len()),
            scales: None,
        };
        let mut totals: Vec<Prediction> = requests.iter().map(at_rest).collect();
        // For each request, the scales of the first link that gives any without relying on all features. They set the
        // floor for rows with no known past velocity.
        let mut simplest_scales: Vec<Option<Panel>> = vec![None; requests.len()];
        for link in &self.0 {
            let predictor = link.predictor.get();
            let row_trusts = self.trust(features, predictor.reliance());
            for (number, prediction) in predictor.predict(features, requests, with_scales).into_iter().enumerate() {
                let rows = &requests[number].rows;
                let total = &mut totals[number];
                let trusts: Vec<f64> = rows.iter().map(|&row| row_trusts[row]).collect();
                link.blend_motion(&mut total.motion, &prediction.motion, &trusts);

                if with_scales && let Some(mut scales) = prediction.scales {
                    if let Some(earlier) = &total.scales {
                        blend_scales(&mut scales, earlier, &trusts);
                    }
                    if let Some(simplest) = &simplest_scales[number] {
                        floor_without_history(&mut scales, simplest, features, rows);
                    } else if predictor.reliance() != Reliance::Everything {
                        simplest_scales[number] = Some(scales.clone());
                    }
                    total.scales = Some(scales);
                }
            }
        }

        // If no link gave scales, each part's typical step (its spread) serves.
        let spreads = &features.encoder.spreads;
        for total in &mut totals {
            if with_scales && total.scales.is_none() {
                total.scales = Some(Panel::from_fn(spreads.len(), total.motion.rows(), |_, part| spreads[part]));
            }
        }
        totals
    }

    /// For each row, the trust in a predictor that depends on the features named by `reliance`. In model files of
    /// format version 1 the chain does not begin with a naive baseline. There is then nothing to fall back on, and
    /// the trust is 1 in every row.
    pub fn trust<'a>(&self, features: &'a Features, reliance: Reliance) -> Cow<'a, [f64]> {
        let can_fall_back = self.0.first().is_some_and(|link| link.predictor.get().reliance() == Reliance::Nothing);
        // `Nothing` is the reliance of the baseline. The familiarity `motion` tests only the speed and its change, and
        // `context` also tests the location, the season and the covariates.
        match reliance {
            Reliance::Motion if can_fall_back => Cow::from(&features.familiarity().motion),
            Reliance::Everything if can_fall_back => Cow::from(&features.familiarity().context),
            _ => Cow::from(vec![1.0; features.rows()]),
        }
    }

    /// For each row, from 1 down to 0, how well the training data cover the features that the links depend on.
    pub fn familiarity<'a>(&self, features: &'a Features) -> &'a [f64] {
        let relies_on_all = self.0.iter().any(|link| link.predictor.get().reliance() == Reliance::Everything);
        if relies_on_all { &features.familiarity().context } else { &features.familiarity().motion }
    }

    /// The linear-Gaussian form of the motion at a lead: `slopes · features` plus noise. The slopes of the links that
    /// have such a form are summed, weighted by strength, and the last of them gives the noise covariance. If no link
    /// has one, the motion is independent noise of the size of a typical step.
    pub fn linearisation(&self, setting: &Setting, encoder: &Encoder, lead: usize) -> Linearisation {
        let variances: Vec<f64> =
            setting.space().per_coordinate(&encoder.spreads).iter().map(|spread| spread * spread).collect();
        let mut linearisation = Linearisation {
            slopes: Matrix::zeros(variances.len(), encoder.layout(setting).size),
            noise: Matrix::from_diagonal(&variances.into()),
        };
        for link in &self.0 {
            if let Some(Linearisation { slopes, noise }) = link.predictor.get().linearisation(lead) {
                linearisation.slopes += slopes * link.strength;
                linearisation.noise = noise;
            }
        }
        linearisation
    }

    /// A list of the links, for display to the user.
    pub fn describe(&self) -> String {
        let describe = |link: &Link| {
            let name = link.predictor.get().name();
            if link.strength < 1.0 { format!("{name} at {:.0}% strength", 100.0 * link.strength) } else { name }
        };
        self.0.iter().map(describe).collect::<Vec<_>>().join(", ")
    }

    pub fn check(&self, setting: &Setting, encoder: &Encoder, leads: usize) -> Result<()> {
        let shape = ModelShape { space: setting.space(), layout: &encoder.layout(setting), leads };
        for link in &self.0 {
            require((0.0..=1.0).contains(&link.strength), "strength")?;
            link.predictor.get().check(&shape)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::legacy::features::Recipe;
    use crate::legacy::predict::{Chain, Request};
    use crate::testing::{Fixture, assert_close};

    #[test]
    fn a_case_that_leaves_the_training_data_moves_to_the_simpler_links() {
        let recipe = Recipe { place: true, ..Recipe::window(1) };
        let sine_wave = |centre: f64, size: f64| {
            Fixture::flat(vec![(0..300).map(|k| centre + size * (0.2 * f64::from(k)).sin()).collect()])
        };
        sine_wave(0.0, 1.0).with_chain_training_set(&recipe, 1, |set| {
            let chain = Chain::learn(set, 0).unwrap();
            // The predicted motion from row 3, divided by the step from row 2 to row 3.
            let ratio = |fixture: Fixture| {
                fixture.with_history(&recipe, |history| {
                    let features = set.features.encoder.features(history, set.runtime).unwrap();
                    let with_scales = false;
                    let prediction =
                        chain.predict(&features, &[Request { lead: 1, rows: vec![3] }], with_scales).remove(0);
                    prediction.motion.column(0)[0] / features.velocities().latest.column(0)[3]
                })
            };
            // Within the training range the forecast is exact; rows 2, 3 and 4 have the phases 0.4, 0.6 and 0.8. At
            // 100 times the speed it falls back on drift, whose ratio is 1. At a distant location it falls back on
            // the autoregression, whose slope is about the autocorrelation of the steps, cos 0.2 ≈ 0.98.
            let truth = (0.8f64.sin() - 0.6f64.sin()) / (0.6f64.sin() - 0.4f64.sin());
            assert_close(&[ratio(sine_wave(0.0, 1.0)), ratio(sine_wave(0.0, 100.0))], &[truth, 1.0], 1e-3);
            assert_close(&[ratio(sine_wave(1000.0, 1.0))], &[0.98], 0.015);
        });
    }
}
