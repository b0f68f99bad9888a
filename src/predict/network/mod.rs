//! An ensemble of small neural networks that predicts the residuals of the linear predictors, and the scale of the
//! remaining error.
//!
//! The networks have outputs at a few leads (numbers of steps ahead), the *knots*, and other leads are interpolated.
//! The velocities that they read and the residuals that they predict are expressed relative to the *heading*, the
//! direction of the latest velocity. So a left turn looks the same in every direction of travel. A residual is an error
//! in the *motion*, the displacement per step, and a *scale* is the size of error to expect.

mod adam;
pub(crate) mod ensemble;
mod inputs;
mod loss;
pub(crate) mod perceptron;
pub(crate) mod training;

use super::{Knots, Prediction, Targets, TrainingSet};
use crate::data::stored::{require, require_positive};
use crate::features::{Encoder, Features};
use crate::setting::Setting;
use crate::util::linalg::Selection;
use crate::{Device, Result};
use ensemble::{Ensemble, EnsembleOutputs, in_data_units};
use perceptron::Outputs;
use serde::{Deserialize, Serialize};
use training::{Examples, Hyperparameters};

/// The width is kept small for speed: running the networks takes about a quarter of the time of a backtest.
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
    /// The mean length of the linear predictors' residuals, indexed by knot and then by component (part) of the
    /// manifold. The networks' outputs are in units of these lengths.
    errors: Vec<Vec<f64>>,
    #[serde(rename = "perceptrons")]
    ensemble: Ensemble,
}

/// The outputs for every row of `features`, averaged over the networks.
pub(super) struct NetworkOutputs<'a> {
    networks: &'a Networks,
    features: &'a Features<'a>,
    knots: &'a Knots,
    outputs: EnsembleOutputs,
}

impl Networks {
    /// Trains the networks on the `residuals`, which are given per knot.
    pub fn learn(set: &TrainingSet, knots: &Knots, residuals: &[Targets]) -> Result<Self> {
        let features = set.features;
        let space = features.setting.space();
        let mut rotated = residuals.to_vec();
        for targets in &mut rotated {
            // Only the forecasts in `targets.rows` have a residual. `turn` rotates each to its own heading.
            features.headings.select(&Selection::new(&targets.rows)).turn(&mut targets.motions);
        }
        // The spreads, the typical step of each part, set a floor that makes these means safe to divide by.
        let errors: Vec<Vec<f64>> =
            residuals.iter().map(|targets| targets.mean_lengths(space, &features.encoder.spreads)).collect();
        let hyperparameters = Hyperparameters { epochs: set.budget.epochs, ..HYPERPARAMETERS };
        // The optional inputs are the location, the season and the covariates, which training hides at random.
        let examples = Examples::new(space, &inputs::of(features), knots, &rotated, &errors, hyperparameters)
            .with_optional(inputs::optional(features.setting, features.encoder));
        let ensemble = Ensemble::train(&examples, set.budget.networks, set.seed, set.runtime)?;
        Ok(Self { errors, ensemble })
    }

    pub fn count(&self) -> usize {
        self.ensemble.count()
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
        let outputs = self.ensemble.run(&inputs::of(features), knots, leads, with_scales, device);
        NetworkOutputs { networks: self, features, knots, outputs }
    }

    pub fn check(&self, setting: &Setting, encoder: &Encoder, knots: &Knots) -> Result<()> {
        let space = setting.space();
        let count = knots.leads().len();
        require(self.errors.len() == count && self.count() > 0, "network")?;
        self.errors.iter().try_for_each(|errors| require_positive(errors, space.parts.len(), "mean error"))?;
        let outputs = Outputs { shifts: count * space.dimension, log_scales: count * space.parts.len() };
        self.ensemble.check(inputs::width(setting, encoder), &outputs)
    }
}

impl NetworkOutputs<'_> {
    /// The prediction for every row, rotated back to the original tangent frame and converted to the data's units.
    pub fn at(&self, lead: usize) -> Prediction {
        let mean_errors = self.knots.interpolate(lead, &self.networks.errors);
        let mut prediction = in_data_units(&self.outputs.at(lead), self.features.setting.space(), &mean_errors);
        self.features.headings.turn_back(&mut prediction.motion);
        prediction
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Fixture;
    use crate::util::statistics::mean;

    #[test]
    fn a_nonlinear_rule_for_the_next_step_is_learnt() {
        let rule = |step: f64| 1.0 - step.abs();
        // In this series, each step is `rule` of the step before, plus noise.
        Fixture::driven(6000, 0.5, rule).with_training_set(&[1.0], 1, |set| {
            let knots = Knots::up_to(1);
            let networks = Networks::learn(set, &knots, &[Targets::clone(&(set.targets)(1))]).unwrap();
            let with_scales = false;
            let motion = networks.run(set.features, &knots, [1].into_iter(), with_scales, Device::Cpu).at(1).motion;
            let steps = set.features.motion.latest().column(0);
            assert!(mean((1..500).map(|row| (motion.column(0)[row] - rule(steps[row])).abs())).unwrap() < 0.07);
        });
    }
}
