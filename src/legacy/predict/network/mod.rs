//! An ensemble of small neural networks that predicts the residuals of the earlier predictors, and the scale of the
//! remaining error.
//!
//! The networks have outputs at a few leads (numbers of steps ahead), the *knots*, and other leads are
//! interpolated. The training set is augmented with copies of rows that lack some inputs, so that the networks can
//! forecast without them. A *row* of the features stands for one forecast, and a *scale* is the size of error to
//! expect.

mod heading_inputs;
mod inputs;
mod shared;
mod summary;

pub(super) use shared::SharedNetworks;

use super::predictor::{ModelShape, Predictor};
use super::{ChainTrainingSet, Prediction, Request, Targets};
use crate::Result;
use crate::data::stored::{require, require_positive};
use crate::legacy::features::{Features, Omission};
use crate::predict::Knots;
use crate::predict::network::ensemble::{Ensemble, in_data_units};
use crate::predict::network::perceptron::Outputs;
use crate::predict::network::training::{Examples, Hyperparameters};
use crate::util::linalg::Selection;
use crate::util::random::Random;
use inputs::{InputTransform, NetworkInputs};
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
/// One augmented copy is made for every this many training rows.
const ROWS_PER_COPY: usize = 8;
/// Covariates tend to be missing together, so when one is omitted, each other is omitted with this probability.
const FURTHER_OMISSION: f64 = 0.3;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Networks {
    /// How the features are turned into the networks' inputs.
    inputs: InputTransform,
    knots: Knots,
    /// The mean length of the earlier predictors' residuals, indexed by `lead − 1` and then by component (part) of
    /// the manifold. The networks' outputs are in units of these lengths.
    errors: Vec<Vec<f64>>,
    #[serde(rename = "perceptrons")]
    ensemble: Ensemble,
}

impl Networks {
    /// Trains `count` networks on whitened inputs.
    pub fn learn(set: &ChainTrainingSet, count: usize) -> Result<Self> {
        let knots = Knots::up_to(set.leads);
        let inputs = InputTransform::new(set.features);
        let omissions = omissions(set.features, &mut Random::new(set.seed));
        // Inside the closure, `set` is the augmented training set.
        let (examples, knot_errors) = set.with_omissions(&omissions, |set| {
            let Features { space, encoder, .. } = set.features;
            let residuals: Vec<Targets> = knots.leads().iter().map(|&lead| set.residuals(lead)).collect();
            // The spreads, the typical step of each part, set a floor that makes these means safe to divide by.
            let errors: Vec<Vec<f64>> =
                residuals.iter().map(|targets| targets.mean_lengths(space, &encoder.spreads)).collect();
            let inputs = inputs.of(set.features).inputs;
            (Examples::new(space, &inputs, &knots, &residuals, &errors, HYPERPARAMETERS), errors)
        });
        let ensemble = Ensemble::train(&examples, count, set.seed, set.runtime)?;
        let errors = (1..=set.leads).map(|lead| knots.interpolate(lead, &knot_errors)).collect();
        Ok(Self { inputs, knots, errors, ensemble })
    }
}

impl Predictor for Networks {
    fn name(&self) -> String {
        format!("{} networks", self.ensemble.count())
    }

    fn predict(&self, features: &Features, requests: &[Request], with_scales: bool) -> Vec<Prediction> {
        let NetworkInputs { inputs, headings } = self.inputs.of(features);
        let leads = requests.iter().map(|request| request.lead);
        let outputs = self.ensemble.run(&inputs, &self.knots, leads, with_scales, features.device);
        let predict = |request: &Request| {
            let rows = Selection::new(&request.rows);
            let at_lead = outputs.at(request.lead).select(&rows);
            let mut prediction = in_data_units(&at_lead, features.space, &self.errors[request.lead - 1]);
            // Some stored models work in a frame that is rotated to the direction of travel (the heading). Their
            // predicted displacement per step (`motion`) is rotated back.
            if let Some(headings) = &headings {
                headings.select(&rows).turn_back(&mut prediction.motion);
            }
            prediction
        };
        requests.iter().map(predict).collect()
    }

    fn check(&self, shape: &ModelShape) -> Result<()> {
        let space = shape.space;
        let knots = self.knots.leads().len();
        // A model that treats each part separately uses `SharedNetworks` instead.
        require(!shape.layout.is_by_part, "network")?;
        self.knots.check(shape.leads)?;
        self.inputs.check(shape)?;
        require(self.errors.len() == shape.leads && self.ensemble.count() > 0, "network")?;
        self.errors.iter().try_for_each(|errors| require_positive(errors, space.parts.len(), "mean error"))?;
        // At each knot, a network outputs a shift of the forecast per coordinate and a log scale per part.
        let outputs = Outputs { shifts: knots * space.dimension, log_scales: knots * space.parts.len() };
        self.ensemble.check(self.inputs.size(shape), &outputs)
    }
}

/// Draws at random which rows to copy, and what each copy omits: either some covariates, or one factor of a product
/// manifold.
fn omissions(features: &Features, random: &mut Random) -> Vec<Omission> {
    // The number of factors that can be omitted. The only factor of a manifold cannot be.
    let factors = if features.space.factors.len() > 1 { features.space.factors.len() } else { 0 };
    let covariates = features.layout.covariates.len();
    if factors + covariates == 0 {
        return Vec::new();
    }
    let omission = |_| {
        let row = random.below(features.rows());
        let choice = random.below(factors + covariates);
        if choice < factors {
            return Omission { row, factor: Some(choice), covariates: Vec::new() };
        }
        let chosen = choice - factors;
        let omitted = (0..covariates).filter(|&k| k == chosen || random.uniform() < FURTHER_OMISSION).collect();
        Omission { row, factor: None, covariates: omitted }
    };
    (0..features.rows() / ROWS_PER_COPY).map(omission).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::legacy::features::Recipe;
    use crate::testing::Fixture;
    use crate::util::statistics::mean;

    #[test]
    fn a_nonlinear_rule_for_the_next_step_is_learnt() {
        let rule = |step: f64| 1.0 - step.abs();
        Fixture::driven(6000, 0.5, rule).with_chain_training_set(&Recipe::window(1), 1, |set| {
            let features = set.features;
            let request = Request { lead: 1, rows: (1..500).collect() };
            let motion = Networks::learn(set, 2).unwrap().predict(features, &[request], false).remove(0).motion;
            let steps = features.velocity(&features.layout.blocks[0]);
            let errors =
                motion.column(0).iter().zip(&steps.column(0)[1..]).map(|(found, &step)| (found - rule(step)).abs());
            assert!(mean(errors).unwrap() < 0.07);
        });
    }
}
