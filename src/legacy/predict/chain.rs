//! A model's predictors together.

use super::autoregression::Autoregression;
use super::baseline::Baseline;
use super::gaussian::Gaussian;
use super::network::Networks;
use super::predictor::{Reliance, Shape};
use super::{AnyPredictor, Lesson, Linearisation, Prediction, Request};
use crate::Result;
use crate::data::stored::require;
use crate::legacy::features::{Encoder, Features};
use crate::setting::Setting;
use crate::util::linalg::{Matrix, Panel};
use serde::{Deserialize, Serialize};
use std::borrow::Cow;

/// A simpler predictor's scales were also learnt on familiar cases, so they are widened by this.
const UNFAMILIAR_WIDENING: f64 = 1.1;
/// Without any history, context may narrow a scale to this share of the simplest predictor's.
/// Few training cases lack a history, and a richer predictor can know those by heart.
const LEAST_BLIND_SHARE: f64 = 0.8;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Link {
    pub predictor: AnyPredictor,
    /// The share of its motion that is applied.
    pub strength: f64,
}

impl Link {
    fn blend_motion(&self, total: &mut Panel, own: &Panel, trusts: &[f64]) {
        let replaced = f64::from(self.predictor.stands_alone());
        for k in 0..total.width() {
            for ((total, own), trust) in total.column_mut(k).iter_mut().zip(own.column(k)).zip(trusts) {
                let share = self.strength * trust;
                *total = (1.0 - replaced * share) * *total + share * own;
            }
        }
    }
}

/// Moves a link's `scales` back to the `earlier` ones, widened, where it is not trusted.
fn blend_scales(scales: &mut Panel, earlier: &Panel, trusts: &[f64]) {
    for part in 0..scales.width() {
        for (case, scale) in scales.column_mut(part).iter_mut().enumerate() {
            let (earlier, trust) = (earlier.column(part)[case], trusts[case]);
            if trust < 1.0 {
                *scale = scale.powf(trust) * (UNFAMILIAR_WIDENING * earlier).powf(1.0 - trust);
            }
        }
    }
}

fn widen_blind(scales: &mut Panel, simplest: &Panel, features: &Features, rows: &[usize]) {
    for part in 0..scales.width() {
        for case in (0..rows.len()).filter(|&case| features.velocities().is_blind(rows[case], part)) {
            let scale = &mut scales.column_mut(part)[case];
            *scale = scale.max(LEAST_BLIND_SHARE * simplest.column(part)[case]);
        }
    }
}

/// Predictors in the order in which they learnt. Without any, nothing moves.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Chain(Vec<Link>);

impl Chain {
    pub fn links(&self) -> &[Link] {
        &self.0
    }

    /// A baseline, an autoregression, a Gaussian unless the features are by part, and the mean of `networks` networks.
    pub fn learn(lesson: &Lesson, networks: usize) -> Result<Self> {
        let link = |predictor: AnyPredictor| Link { predictor, strength: 1.0 };
        let mut chain = Self(vec![
            link(AnyPredictor::Baseline(Baseline::learn(lesson)?.into())),
            link(AnyPredictor::Autoregression(Autoregression::learn(lesson)?.into())),
        ]);
        if !lesson.features.layout.is_by_part {
            chain.0.push(link(AnyPredictor::Gaussian(Gaussian::learn(lesson)?.into())));
        }
        if networks > 0 {
            let networks = Networks::learn(&Lesson { earlier: &chain, ..*lesson }, networks)?;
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
        let mut simplest_scales: Vec<Option<Panel>> = vec![None; requests.len()];
        for link in &self.0 {
            let trusts = self.trust(features, link.predictor.get().reliance());
            let predictions = link.predictor.get().predict(features, requests, with_scales);
            for (((total, own), request), simplest) in
                totals.iter_mut().zip(predictions).zip(requests).zip(&mut simplest_scales)
            {
                let trusts: Vec<f64> = request.rows.iter().map(|&row| trusts[row]).collect();
                link.blend_motion(&mut total.motion, &own.motion, &trusts);
                if let Some(mut scales) = own.scales.filter(|_| with_scales) {
                    total.scales.iter().for_each(|earlier| blend_scales(&mut scales, earlier, &trusts));
                    match simplest {
                        Some(simplest) => widen_blind(&mut scales, simplest, features, &request.rows),
                        None if link.predictor.get().reliance() != Reliance::Everything => {
                            *simplest = Some(scales.clone())
                        }
                        None => {}
                    }
                    total.scales = Some(scales);
                }
            }
        }
        let spreads = &features.encoder.spreads;
        for total in totals.iter_mut().filter(|total| with_scales && total.scales.is_none()) {
            total.scales = Some(Panel::from_fn(spreads.len(), total.motion.rows(), |_, part| spreads[part]));
        }
        totals
    }

    /// By row, how far anything counts that has this reliance. A chain of format version 1 has nothing to fall back on.
    pub fn trust<'a>(&self, features: &'a Features, reliance: Reliance) -> Cow<'a, [f64]> {
        let can_fall_back = self.0.first().is_some_and(|link| link.predictor.get().reliance() == Reliance::Nothing);
        match reliance {
            Reliance::Motion if can_fall_back => Cow::from(&features.familiarity().motion),
            Reliance::Everything if can_fall_back => Cow::from(&features.familiarity().context),
            _ => Cow::from(vec![1.0; features.rows()]),
        }
    }

    /// Per row, how familiar it is in all that any link relies on.
    pub fn familiarity<'a>(&self, features: &'a Features) -> &'a [f64] {
        let relies_on_all = self.0.iter().any(|link| link.predictor.get().reliance() == Reliance::Everything);
        if relies_on_all { &features.familiarity().context } else { &features.familiarity().motion }
    }

    /// Until a link knows better, the motion is noise of one spread that depends on nothing.
    pub fn linearisation(&self, setting: &Setting, encoder: &Encoder, lead: usize) -> Linearisation {
        let variances: Vec<f64> =
            setting.space().per_coordinate(&encoder.spreads).iter().map(|spread| spread * spread).collect();
        let mut linearisation = Linearisation {
            slopes: Matrix::zeros(variances.len(), encoder.layout(setting).size),
            noise: Matrix::from_diagonal(&variances.into()),
        };
        for link in &self.0 {
            if let Some(own) = link.predictor.get().linearisation(lead) {
                linearisation =
                    Linearisation { slopes: linearisation.slopes + own.slopes * link.strength, noise: own.noise };
            }
        }
        linearisation
    }

    /// The links in the user's words.
    pub fn describe(&self) -> String {
        let describe = |link: &Link| {
            let name = link.predictor.get().name();
            if link.strength < 1.0 { format!("{name} at {:.0}% strength", 100.0 * link.strength) } else { name }
        };
        self.0.iter().map(describe).collect::<Vec<_>>().join(", ")
    }

    pub fn check(&self, setting: &Setting, encoder: &Encoder, leads: usize) -> Result<()> {
        let shape = Shape { space: setting.space(), layout: &encoder.layout(setting), leads };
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
        let swing = |centre: f64, size: f64| {
            Fixture::flat(vec![(0..300).map(|k| centre + size * (0.2 * f64::from(k)).sin()).collect()])
        };
        swing(0.0, 1.0).with_lesson(&recipe, 1, |lesson| {
            let chain = Chain::learn(lesson, 0).unwrap();
            // The motion over the last step, from row 2 to row 3.
            let ratio = |fixture: Fixture| {
                fixture.with_history(&recipe, |history| {
                    let features = lesson.features.encoder.features(history, lesson.runtime).unwrap();
                    let prediction = chain.predict(&features, &[Request { lead: 1, rows: vec![3] }], false).remove(0);
                    prediction.motion.column(0)[0] / features.velocities().latest.column(0)[3]
                })
            };
            // The truth at home; far away, a share of the last step; and at a wild speed, drift.
            let truth = (0.8f64.sin() - 0.6f64.sin()) / (0.6f64.sin() - 0.4f64.sin());
            assert_close(&[ratio(swing(0.0, 1.0)), ratio(swing(0.0, 100.0))], &[truth, 1.0], 1e-3);
            assert_close(&[ratio(swing(1000.0, 1.0))], &[0.98], 0.015);
        });
    }
}
