//! Small networks that predict what the linear predictors leave, and the scale of the error, for all leads at once.

mod inputs;
mod loss;
pub(crate) mod perceptron;
pub(crate) mod training;

use super::{Knots, Prediction, Targets, TrainingSet, scale_from_log};
use crate::data::stored::{require, require_positive};
use crate::features::{Encoder, Features};
use crate::setting::Setting;
use crate::util::linalg::{Panel, Selection};
use crate::util::random::Random;
use crate::{Device, Result};
use perceptron::{Needed, Outputs, Perceptron};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use training::{Examples, Hyperparameters};

/// Narrow enough that running them is about a quarter of a backtest.
const HYPERPARAMETERS: Hyperparameters = Hyperparameters {
    width: 48,
    depth: 3,
    epochs: 30,
    learning_rate: 6e-3,
    weight_decay: 0.03,
    input_noise: 0.1,
    softening: 0.02,
    lead_power: 0.5,
};

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Networks {
    /// By knot, then by part: the mean error before the networks, which is the unit of the outputs.
    errors: Vec<Vec<f64>>,
    perceptrons: Vec<Perceptron>,
}

/// The networks' mean outputs for every row of some features.
pub(super) struct NetworkOutputs<'a> {
    networks: &'a Networks,
    features: &'a Features<'a>,
    knots: &'a Knots,
    /// Those knots that have outputs.
    computed: Knots,
    outputs: Panel,
}

impl Networks {
    /// `residuals` are given per knot.
    pub fn learn(set: &TrainingSet, knots: &Knots, residuals: &[Targets]) -> Result<Self> {
        let features = set.features;
        let space = features.setting.space();
        let mut turned = residuals.to_vec();
        for targets in &mut turned {
            features.headings.select(&Selection::new(&targets.rows)).turn(&mut targets.motions);
        }
        let errors: Vec<Vec<f64>> =
            residuals.iter().map(|targets| targets.mean_lengths(space, &features.encoder.spreads)).collect();
        let hyperparameters = Hyperparameters { epochs: set.budget.epochs, ..HYPERPARAMETERS };
        let examples = Examples::new(space, &inputs::of(features), knots, &turned, &errors, hyperparameters)
            .with_optional(inputs::optional(features.setting, features.encoder));
        let train = |number: usize| examples.train(Random::stream(set.seed, number as u64 + 1), set.runtime);
        let perceptrons = (0..set.budget.networks).into_par_iter().map(train).collect::<Result<_>>()?;
        Ok(Self { errors, perceptrons })
    }

    pub fn count(&self) -> usize {
        self.perceptrons.len()
    }

    /// Computes the outputs that these leads need.
    pub fn run<'a>(
        &'a self,
        features: &'a Features,
        knots: &'a Knots,
        leads: impl Iterator<Item = usize>,
        with_scales: bool,
        device: Device,
    ) -> NetworkOutputs<'a> {
        let (computed, are_needed) = knots.needed_for(leads);
        let needed = Needed { knots: are_needed, with_scales };
        let outputs = perceptron::mean_outputs(&self.perceptrons, &needed, &inputs::of(features), device);
        NetworkOutputs { networks: self, features, knots, computed, outputs }
    }

    pub fn check(&self, setting: &Setting, encoder: &Encoder, knots: &Knots) -> Result<()> {
        let space = setting.space();
        let count = knots.leads().len();
        require(self.errors.len() == count && !self.perceptrons.is_empty(), "network")?;
        self.errors.iter().try_for_each(|errors| require_positive(errors, space.parts.len(), "mean error"))?;
        let outputs = Outputs { shifts: count * space.dimension, log_scales: count * space.parts.len() };
        self.perceptrons.iter().try_for_each(|perceptron| perceptron.check(inputs::width(setting, encoder), &outputs))
    }
}

impl NetworkOutputs<'_> {
    /// For every row, in the origin's frame and the data's unit.
    pub fn at(&self, lead: usize) -> Prediction {
        let space = self.features.setting.space();
        let errors = self.knots.interpolate(lead, &self.networks.errors);
        let outputs = self.computed.read(lead, &self.outputs);
        let mut motion = outputs.columns(0..space.dimension);
        for (k, error) in space.per_coordinate(&errors).into_iter().enumerate() {
            motion.column_mut(k).iter_mut().for_each(|shift| *shift *= error);
        }
        self.features.headings.turn_back(&mut motion);
        let scale = |row: usize, part: usize| scale_from_log(errors[part], outputs.column(space.dimension + part)[row]);
        let scales = (outputs.width() > space.dimension).then(|| Panel::from_fn(errors.len(), outputs.rows(), scale));
        Prediction { motion, scales }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Fixture;
    use crate::util::linalg::mean;

    #[test]
    fn a_rule_that_no_line_fits_is_learnt() {
        let rule = |step: f64| 1.0 - step.abs();
        Fixture::driven(6000, 0.5, rule).with_training_set(&[1.0], 1, |set| {
            let knots = Knots::up_to(1);
            let networks = Networks::learn(set, &knots, &[Targets::clone(&(set.targets)(1))]).unwrap();
            let motion = networks.run(set.features, &knots, [1].into_iter(), false, Device::Cpu).at(1).motion;
            let steps = set.features.motion.latest().column(0);
            assert!(mean((1..500).map(|row| (motion.column(0)[row] - rule(steps[row])).abs())).unwrap() < 0.07);
        });
    }
}
