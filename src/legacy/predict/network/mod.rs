//! Small networks that shift the motion and scale its errors, for all leads at once.

mod inputs;
mod shared;
mod summary;
mod turned;

pub(super) use shared::SharedNetworks;

use super::predictor::{Predictor, Shape};
use super::{Lesson, Prediction, Request, Targets};
use crate::Result;
use crate::data::stored::{require, require_positive};
use crate::legacy::features::{Features, Omission};
use crate::predict::Knots;
use crate::predict::network::perceptron::{self, Needed, Outputs, Perceptron};
use crate::predict::network::training::{Examples, Hyperparameters};
use crate::predict::scale_from_log;
use crate::util::linalg::{Panel, Selection};
use crate::util::random::Random;
use inputs::{Inputs, Seen};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

const HYPERPARAMETERS: Hyperparameters = Hyperparameters {
    width: 48,
    depth: 2,
    epochs: 20,
    learning_rate: 6e-3,
    weight_decay: 0.2,
    input_noise: 0.1,
    softening: 0.1,
    lead_power: 1.0,
};
/// One training window in so many gets a copy with something omitted, which teaches the
/// marginal forecast for such gaps.
const WINDOWS_PER_OMISSION: usize = 8;
/// Covariates tend to be missing together, so each of the others goes too with this chance.
const FURTHER_OMISSION: f64 = 0.3;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Networks {
    inputs: Inputs,
    knots: Knots,
    /// By lead, then by part: the mean error before the networks, which is the unit of their outputs.
    errors: Vec<Vec<f64>>,
    perceptrons: Vec<Perceptron>,
}

impl Networks {
    /// `count` networks on whitened inputs.
    pub fn learn(lesson: &Lesson, count: usize) -> Result<Self> {
        let knots = Knots::up_to(lesson.leads);
        let inputs = Inputs::new(lesson.features);
        let (examples, knot_errors) =
            lesson.with_omissions(&omissions(lesson.features, &mut Random::new(lesson.seed)), |lesson| {
                let Features { space, encoder, .. } = lesson.features;
                let residuals: Vec<Targets> = knots.leads().iter().map(|&lead| lesson.residuals(lead)).collect();
                let errors: Vec<Vec<f64>> =
                    residuals.iter().map(|targets| targets.mean_lengths(space, &encoder.spreads)).collect();
                let inputs = inputs.of(lesson.features).inputs;
                (Examples::new(space, &inputs, &knots, &residuals, &errors, HYPERPARAMETERS), errors)
            });
        let train = |number: usize| examples.train(Random::stream(lesson.seed, number as u64 + 1), lesson.runtime);
        let perceptrons = (0..count).into_par_iter().map(train).collect::<Result<_>>()?;
        let errors = (1..=lesson.leads).map(|lead| knots.interpolate(lead, &knot_errors)).collect();
        Ok(Self { inputs, knots, errors, perceptrons })
    }
}

impl Predictor for Networks {
    fn name(&self) -> String {
        format!("{} networks", self.perceptrons.len())
    }

    fn predict(&self, features: &Features, requests: &[Request], with_scales: bool) -> Vec<Prediction> {
        let Seen { inputs, headings } = self.inputs.of(features);
        let (knots, are_needed) = self.knots.needed_for(requests.iter().map(|request| request.lead));
        let needed = Needed { knots: are_needed, with_scales };
        let outputs = perceptron::mean_outputs(&self.perceptrons, &needed, &inputs, features.device);
        let predict = |request: &Request| {
            let (errors, rows) = (&self.errors[request.lead - 1], Selection::new(&request.rows));
            let (outputs, dimension) = (knots.read(request.lead, &outputs), features.space.dimension);
            let mut motion = outputs.select_from(0..dimension, &rows);
            for (k, error) in features.space.per_coordinate(errors).into_iter().enumerate() {
                motion.column_mut(k).iter_mut().for_each(|shift| *shift *= error);
            }
            if let Some(headings) = &headings {
                headings.select(&rows).turn_back(&mut motion);
            }
            let scales = with_scales.then(|| {
                let logs = outputs.select_from(dimension..outputs.width(), &rows);
                Panel::from_fn(errors.len(), logs.rows(), |case, part| {
                    scale_from_log(errors[part], logs.column(part)[case])
                })
            });
            Prediction { motion, scales }
        };
        requests.iter().map(predict).collect()
    }

    fn check(&self, shape: &Shape) -> Result<()> {
        let (space, knots) = (shape.space, self.knots.leads().len());
        require(!shape.layout.is_by_part, "network")?;
        self.knots.check(shape.leads)?;
        self.inputs.check(shape)?;
        require(self.errors.len() == shape.leads && !self.perceptrons.is_empty(), "network")?;
        self.errors.iter().try_for_each(|errors| require_positive(errors, space.parts.len(), "mean error"))?;
        let outputs = Outputs { shifts: knots * space.dimension, log_scales: knots * space.parts.len() };
        self.perceptrons.iter().try_for_each(|perceptron| perceptron.check(self.inputs.size(shape), &outputs))
    }
}

/// Each leaves out one of several factors, or some covariates.
fn omissions(features: &Features, random: &mut Random) -> Vec<Omission> {
    let factors = if features.space.factors.len() > 1 { features.space.factors.len() } else { 0 };
    let covariates = features.layout.covariates.len();
    if factors + covariates == 0 {
        return Vec::new();
    }
    let omission = |_| {
        let (row, choice) = (random.below(features.rows()), random.below(factors + covariates));
        match choice.checked_sub(factors) {
            None => Omission { row, factor: Some(choice), covariates: Vec::new() },
            Some(chosen) => {
                let covariates = (0..covariates).filter(|&k| k == chosen || random.uniform() < FURTHER_OMISSION);
                Omission { row, factor: None, covariates: covariates.collect() }
            }
        }
    };
    (0..features.rows() / WINDOWS_PER_OMISSION).map(omission).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::legacy::features::Recipe;
    use crate::testing::Fixture;
    use crate::util::linalg::mean;

    #[test]
    fn a_rule_that_no_line_fits_is_learnt() {
        let rule = |step: f64| 1.0 - step.abs();
        Fixture::driven(6000, 0.5, rule).with_lesson(&Recipe::window(1), 1, |lesson| {
            let (features, request) = (lesson.features, Request { lead: 1, rows: (1..500).collect() });
            let motion = Networks::learn(lesson, 2).unwrap().predict(features, &[request], false).remove(0).motion;
            let steps = features.velocity(&features.layout.blocks[0]);
            let misses =
                motion.column(0).iter().zip(&steps.column(0)[1..]).map(|(found, &step)| (found - rule(step)).abs());
            assert!(mean(misses).unwrap() < 0.07);
        });
    }
}
