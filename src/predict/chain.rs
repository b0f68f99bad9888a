//! A model's predictors together.

use super::predictor::Shape;
use super::{AnyPredictor, Linearisation, Prediction, Request};
use crate::Result;
use crate::features::{Encoder, Features};
use crate::linalg::{Matrix, Panel, add_scaled};
use crate::setting::Setting;
use crate::stored::require;
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Link {
    pub predictor: AnyPredictor,
    /// The share of its motion that is applied.
    pub strength: f64,
}

/// Predictors in the order in which they learnt. Without any, nothing moves.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Chain(Vec<Link>);

impl Chain {
    pub fn links(&self) -> &[Link] {
        &self.0
    }

    #[must_use]
    pub fn followed_by(mut self, predictor: AnyPredictor, strength: f64) -> Self {
        self.0.push(Link { predictor, strength });
        self
    }

    /// The sum of the motions and, if they are wanted, the scales of the last link that has any.
    pub fn predict(&self, features: &Features, requests: &[Request], with_scales: bool) -> Vec<Prediction> {
        let at_rest = |request: &Request| Prediction {
            motion: Panel::zeros(features.space.dimension, request.rows.len()),
            scales: None,
        };
        let mut totals: Vec<Prediction> = requests.iter().map(at_rest).collect();
        for link in self.0.iter().rev() {
            let needs_scales = with_scales && totals.iter().any(|total| total.scales.is_none());
            for (total, own) in totals.iter_mut().zip(link.predictor.get().predict(features, requests, needs_scales)) {
                for k in 0..features.space.dimension {
                    add_scaled(total.motion.column_mut(k), link.strength, own.motion.column(k));
                }
                total.scales = total.scales.take().or(own.scales.filter(|_| with_scales));
            }
        }
        let spreads = &features.encoder.spreads;
        for total in totals.iter_mut().filter(|total| with_scales && total.scales.is_none()) {
            total.scales = Some(Panel::from_fn(spreads.len(), total.motion.rows(), |_, part| spreads[part]));
        }
        totals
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
            let name = link.predictor.get().summary().unwrap_or_else(|| link.predictor.learner().name().into());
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
    use crate::features::Recipe;
    use crate::predict::{Chain, Learner, Lesson, Request};
    use crate::testing::{Fixture, assert_close};

    #[test]
    fn a_later_link_makes_up_for_what_an_earlier_one_leaves() {
        Fixture::driven(300, 1.0, |step| 0.7 * step).with_lesson(&Recipe::window(1), &[1], |lesson| {
            let motion = |chain: &Chain| {
                let request = Request { lead: 1, rows: (1..20).collect() };
                chain.predict(lesson.features, &[request], false)[0].motion.by_rows()
            };
            let first = Learner::Gaussian.learn(lesson).unwrap();
            let whole = Chain::default().followed_by(first.clone(), 1.0);
            let half = Chain::default().followed_by(first, 0.5);
            let second = Learner::Gaussian.learn(&Lesson { earlier: &half, ..*lesson }).unwrap();
            assert_close(&motion(&half), &crate::linalg::scaled(&motion(&whole), 0.5), 1e-12);
            assert_close(&motion(&half.followed_by(second, 1.0)), &motion(&whole), 0.02);
        });
    }
}
