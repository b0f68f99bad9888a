//! The naive forecast: drift (repeat the last step) or persistence (stay put).
//!
//! For each lead (number of steps ahead) and each component (*part*) of the manifold, it uses whichever had the
//! smaller total error in training.

use super::by_lead::ByLead;
use super::predictor::{ModelShape, Predictor, Reliance};
use super::{ChainTrainingSet, Prediction, Request, Targets};
use crate::Result;
use crate::data::stored::require;
use crate::legacy::features::Features;
use crate::manifold::Part;
use crate::util::linalg::Selection;
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Baseline {
    /// For each lead and part, `true` for drift and `false` for persistence.
    drifts: ByLead<Vec<bool>>,
}

/// Whether drift has a smaller total error than persistence. A target is the true displacement per step. Drift
/// predicts it by the latest velocity, and persistence by 0, so the error of persistence is the target's length.
fn prefers_drift(features: &Features, targets: &Targets, part: &Part) -> bool {
    let latest = &features.velocities().latest;
    let lengths = targets.lengths(part);
    // A case is an index into the targets, and `targets.rows` gives its row of the features.
    let error_saved = |case: usize| {
        let residual = |k: usize| targets.motions.column(k)[case] - latest.column(k)[targets.rows[case]];
        lengths[case] - part.tangent.clone().map(|k| residual(k).powi(2)).sum::<f64>().sqrt()
    };
    targets.cases_of(part).into_iter().map(error_saved).sum::<f64>() > 0.0
}

impl Baseline {
    pub fn learn(set: &ChainTrainingSet) -> Result<Self> {
        let features = set.features;
        let choose = |targets: &Targets| {
            features.space.parts.iter().map(|part| prefers_drift(features, targets, part)).collect()
        };
        Ok(Self { drifts: ByLead::learn(set, choose)? })
    }
}

impl Predictor for Baseline {
    fn name(&self) -> String {
        "baseline".into()
    }

    /// The baseline is used in every case, even far from the training data.
    fn reliance(&self) -> Reliance {
        Reliance::Nothing
    }

    /// Predicts the displacement per step, but no scales (sizes of error to expect).
    fn predict(&self, features: &Features, requests: &[Request], _with_scales: bool) -> Vec<Prediction> {
        let predict = |request: &Request| {
            let mut motion = features.velocities().latest.select(&Selection::new(&request.rows));
            for (part, &drifts) in features.space.parts.iter().zip(self.drifts.at(request.lead)) {
                if !drifts {
                    for k in part.tangent.clone() {
                        motion.column_mut(k).fill(0.0);
                    }
                }
            }
            Prediction { motion, scales: None }
        };
        requests.iter().map(predict).collect()
    }

    fn check(&self, shape: &ModelShape) -> Result<()> {
        self.drifts.check(shape.leads, |drifts| require(drifts.len() == shape.space.parts.len(), "baseline"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::legacy::features::Recipe;
    use crate::testing::Fixture;

    #[test]
    fn drift_is_chosen_at_a_short_lead_and_persistence_at_a_long_one() {
        // Each step is 0.8 times the step before, plus noise, so the velocity is forgotten long before lead 20.
        Fixture::driven(3000, 1.0, |step| 0.8 * step).with_chain_training_set(&Recipe::window(1), 20, |set| {
            let baseline = Baseline::learn(set).unwrap();
            assert_eq!([baseline.drifts.at(1)[0], baseline.drifts.at(20)[0]], [true, false]);
        });
    }
}
