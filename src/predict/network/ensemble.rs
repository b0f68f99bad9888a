//! An ensemble of multilayer perceptrons, which differ in their random seed and whose outputs are averaged.
//!
//! A network is fitted at a few leads (numbers of steps ahead), the *knots*, and other leads are interpolated. At
//! each knot it outputs a shift of the forecast for each tangent coordinate, and the log of the size of error to
//! expect (the *scale*) for each component (*part*) of the manifold.

use super::perceptron::{self, Needed, Outputs, Perceptron};
use super::training::Examples;
use crate::manifold::Space;
use crate::predict::{Knots, Prediction, scale_from_log};
use crate::util::linalg::Panel;
use crate::util::random::Random;
use crate::{Device, Result, Runtime};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Ensemble(Vec<Perceptron>);

/// An ensemble's mean outputs for every row of its inputs.
pub(crate) struct EnsembleOutputs {
    /// The knots whose outputs were computed.
    knots: Knots,
    outputs: Panel,
}

impl Ensemble {
    /// Trains `count` networks in parallel. Each has its own random stream, so the result does not depend on
    /// the number of threads.
    pub fn train(examples: &Examples, count: usize, seed: u64, runtime: &Runtime) -> Result<Self> {
        let train = |number: usize| examples.train(Random::stream(seed, number as u64 + 1), runtime);
        let perceptrons = (0..count).into_par_iter().map(train).collect::<Result<_>>()?;
        Ok(Self(perceptrons))
    }

    /// The number of networks.
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// The forward pass, with a row of `inputs` per forecast. It computes only the outputs that are needed to
    /// interpolate the `leads`, and the log scales only if `with_scales` is set.
    pub fn run(
        &self,
        inputs: &Panel,
        knots: &Knots,
        leads: impl Iterator<Item = usize>,
        with_scales: bool,
        device: Device,
    ) -> EnsembleOutputs {
        let (needed_knots, are_needed) = knots.needed_for(leads);
        let needed = Needed { knots: are_needed, with_scales };
        let outputs = perceptron::mean_outputs(&self.0, &needed, inputs, device);
        EnsembleOutputs { knots: needed_knots, outputs }
    }

    /// Fails unless each network has these numbers of inputs and outputs.
    pub fn check(&self, inputs: usize, outputs: &Outputs<usize>) -> Result<()> {
        self.0.iter().try_for_each(|perceptron| perceptron.check(inputs, outputs))
    }
}

impl EnsembleOutputs {
    /// The outputs at a lead: the shifts, then the log scales if they were asked for.
    pub fn at(&self, lead: usize) -> Panel {
        self.knots.read(lead, &self.outputs)
    }
}

/// Converts the `outputs` at one lead to the data's units. The networks work in units of `mean_errors`, which holds
/// each part's mean error before the shift. The shifts become the prediction's `motion`, a displacement per step.
pub(crate) fn in_data_units(outputs: &Panel, space: &Space, mean_errors: &[f64]) -> Prediction {
    let mut motion = outputs.columns(0..space.dimension);
    for (k, mean_error) in space.per_coordinate(mean_errors).into_iter().enumerate() {
        for shift in motion.column_mut(k) {
            *shift *= mean_error;
        }
    }

    let has_scales = outputs.width() > space.dimension;
    if !has_scales {
        return Prediction { motion, scales: None };
    }
    // `scale_from_log(base, log)` is `base · exp(log)`, with the exponent bounded.
    let scale =
        |row: usize, part: usize| scale_from_log(mean_errors[part], outputs.column(space.dimension + part)[row]);
    Prediction { motion, scales: Some(Panel::from_fn(mean_errors.len(), outputs.rows(), scale)) }
}
