//! Drift or persistence, whichever did better in training, for each lead and part.

use super::by_lead::ByLead;
use super::predictor::{Predictor, Reliance, Shape};
use super::{Lesson, Prediction, Request, Targets};
use crate::Result;
use crate::data::stored::require;
use crate::legacy::features::Features;
use crate::manifold::Part;
use crate::util::linalg::Selection;
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Baseline {
    /// Per part.
    drifts: ByLead<Vec<bool>>,
}

fn prefers_drift(features: &Features, targets: &Targets, part: &Part) -> bool {
    let latest = &features.velocities().latest;
    let lengths = targets.lengths(part);
    let gain = |case: usize| {
        let miss = |k: usize| targets.motions.column(k)[case] - latest.column(k)[targets.rows[case]];
        lengths[case] - part.tangent.clone().map(|k| miss(k).powi(2)).sum::<f64>().sqrt()
    };
    targets.cases_of(part).into_iter().map(gain).sum::<f64>() > 0.0
}

impl Baseline {
    pub fn learn(lesson: &Lesson) -> Result<Self> {
        let (features, parts) = (lesson.features, &lesson.features.space.parts);
        Ok(Self {
            drifts: ByLead::learn(lesson, |targets| {
                parts.iter().map(|part| prefers_drift(features, targets, part)).collect()
            })?,
        })
    }
}

impl Predictor for Baseline {
    fn name(&self) -> String {
        "baseline".into()
    }

    fn reliance(&self) -> Reliance {
        Reliance::Nothing
    }

    fn predict(&self, features: &Features, requests: &[Request], _: bool) -> Vec<Prediction> {
        let predict = |request: &Request| {
            let mut motion = features.velocities().latest.select(&Selection::new(&request.rows));
            for (part, _) in
                features.space.parts.iter().zip(self.drifts.at(request.lead)).filter(|(_, drifts)| !**drifts)
            {
                part.tangent.clone().for_each(|k| motion.column_mut(k).fill(0.0));
            }
            Prediction { motion, scales: None }
        };
        requests.iter().map(predict).collect()
    }

    fn check(&self, shape: &Shape) -> Result<()> {
        self.drifts.check(shape.leads, |drifts| require(drifts.len() == shape.space.parts.len(), "baseline"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::legacy::features::Recipe;
    use crate::testing::Fixture;

    #[test]
    fn drift_serves_while_the_velocity_lasts() {
        Fixture::driven(3000, 1.0, |step| 0.8 * step).with_lesson(&Recipe::window(1), 20, |lesson| {
            let baseline = Baseline::learn(lesson).unwrap();
            assert_eq!([baseline.drifts.at(1)[0], baseline.drifts.at(20)[0]], [true, false]);
        });
    }
}
