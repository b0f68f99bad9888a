//! Neural networks with weights shared between many components (*parts*) of one kind, such as a skeleton's joints.
//!
//! A network sees one part at a time: its velocities and location, a fixed random code that identifies it, and a
//! low-dimensional summary of all parts. So the cost is linear in the number of parts. These networks are only read
//! from stored models, and are never trained.
//!
//! The networks *serve* the largest group of parts of one kind, and predict a correction to the motion (displacement
//! per step) of those parts only.

use super::inputs::clip;
use super::summary::Summary;
use crate::Result;
use crate::data::stored::{require, require_numbers, require_positive};
use crate::legacy::features::Features;
use crate::legacy::predict::predictor::{ModelShape, Predictor};
use crate::legacy::predict::{Prediction, Request};
use crate::manifold::{Kind, Part, Space};
use crate::predict::Knots;
use crate::predict::network::ensemble::Ensemble;
use crate::predict::network::perceptron::Outputs;
use crate::util::linalg::{Panel, Selection, add_scaled};
use serde::{Deserialize, Serialize};

/// The length of a part's code.
const CODE_SIZE: usize = 16;
/// Scales up the differences between successive velocities, which are smaller than the velocities.
const CHANGE_GAIN: f64 = 2.0;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SharedNetworks {
    summary: Summary,
    /// The codes of the served parts, concatenated.
    codes: Vec<f64>,
    /// The leads (numbers of steps ahead) at which the networks have outputs.
    knots: Knots,
    /// The mean length of the earlier predictors' residuals, indexed by `lead − 1` and then by served part (see
    /// [`served_parts`]). The networks' outputs are in units of these lengths.
    errors: Vec<Vec<f64>>,
    #[serde(rename = "perceptrons")]
    ensemble: Ensemble,
}

/// The inputs that belong to the part `index`: its velocities, its location, the share of its history that is
/// missing, and its code.
fn part_inputs(features: &Features, index: usize, code: &[f64]) -> Panel {
    let part = &features.space.parts[index];
    let size = part.tangent.len();
    let spread = features.encoder.spreads[index];
    let velocities = &features.velocities().of_blocks;

    // There is a mean velocity for each block (interval of the past), the latest first. The inputs are the latest
    // velocity and then the differences between successive ones. They are divided by `spread`, the size of a typical
    // step, and compressed by asinh.
    let motion = Panel::from_fn(velocities.len() * size, features.rows(), |row, column| {
        let k = part.tangent.start + column % size;
        let velocity = |block: usize| velocities[block].column(k)[row] / spread;
        let value = match column / size {
            0 => velocity(0),
            block => CHANGE_GAIN * (velocity(block) - velocity(block - 1)),
        };
        f64::from((value as f32).asinh())
    });
    // `places` holds the columns of each part's location among the standardised features.
    let place = features.values.columns(features.layout.places[index].clone());
    let missing = features.velocities().missing.columns(index..index + 1);
    Panel::joined(&[&motion, &place, &missing, &Panel::from_fn(CODE_SIZE, features.rows(), |_, k| code[k])])
}

impl SharedNetworks {
    /// The inputs that all parts share: the summary, and the calendar and covariate features.
    fn common_inputs(&self, features: &Features) -> Panel {
        // These columns run from the time since the series began (`age`), through the calendar features, to the last
        // covariate.
        let context = features.values.columns(features.layout.age.start..features.layout.covariates.end);
        Panel::joined(&[&self.summary.of(features), &context])
    }

    /// All inputs for one part. `served_index` is its index among the served parts, and `index` among all parts.
    fn inputs(&self, features: &Features, common: &Panel, served_index: usize, index: usize) -> Panel {
        let mut inputs =
            Panel::joined(&[&part_inputs(features, index, &self.codes[served_index * CODE_SIZE..]), common]);
        // Bound the inputs, so that the networks never extrapolate far.
        clip(&mut inputs);
        inputs
    }
}

impl Predictor for SharedNetworks {
    fn name(&self) -> String {
        format!("{} shared networks", self.ensemble.count())
    }

    /// Predicts no scales (sizes of error to expect). The earlier predictors give those for every part, served or
    /// not.
    fn predict(&self, features: &Features, requests: &[Request], _with_scales: bool) -> Vec<Prediction> {
        let space = features.space;
        let common = self.common_inputs(features);
        let mut motions: Vec<Panel> =
            requests.iter().map(|request| Panel::zeros(space.dimension, request.rows.len())).collect();
        for (served_index, index) in served_parts(space).into_iter().enumerate() {
            let inputs = self.inputs(features, &common, served_index, index);
            let leads = requests.iter().map(|request| request.lead);
            let with_scales = false;
            let outputs = self.ensemble.run(&inputs, &self.knots, leads, with_scales, features.device);
            for (Request { lead, rows }, motion) in requests.iter().zip(&mut motions) {
                // The shifts are the corrections to the motion, in units of the mean error.
                let shifts = outputs.at(*lead).select(&Selection::new(rows));
                let mean_error = self.errors[lead - 1][served_index];
                for (k, column) in space.parts[index].tangent.clone().enumerate() {
                    add_scaled(motion.column_mut(column), mean_error, shifts.column(k));
                }
            }
        }
        motions.into_iter().map(|motion| Prediction { motion, scales: None }).collect()
    }

    fn check(&self, shape: &ModelShape) -> Result<()> {
        let ModelShape { space, layout, leads } = *shape;
        let served = served_parts(space);
        let knots = self.knots.leads().len();
        self.knots.check(leads)?;
        self.summary.check(shape)?;
        require_numbers(&self.codes, served.len() * CODE_SIZE, "network")?;
        // The same networks read every served part, so all those parts need equally many location features.
        let has_equal_places = served.iter().all(|&index| layout.places[index].len() == layout.places[served[0]].len());
        require(self.errors.len() == leads && self.ensemble.count() > 0 && has_equal_places, "network")?;
        self.errors.iter().try_for_each(|errors| require_positive(errors, served.len(), "mean error"))?;
        let Part { tangent, .. } = &space.parts[served[0]];
        // The columns of `part_inputs`: velocities, location, one for the share of missing history, and the code.
        let per_part = layout.blocks.len() * tangent.len() + layout.places[served[0]].len() + 1 + CODE_SIZE;
        let inputs = per_part + self.summary.size() + layout.covariates.end - layout.age.start;
        // The stored networks also have an output for the log scale at each knot, which `predict` does not use.
        let outputs = Outputs { shifts: knots * tangent.len(), log_scales: knots };
        self.ensemble.check(inputs, &outputs)
    }
}

/// The parts that the networks serve: the largest group of one kind and size, or the first such group in a tie.
fn served_parts(space: &Space) -> Vec<usize> {
    // Two parts are alike if they have the same key. A built-in manifold is identified by its `Kind`, and any other by
    // its name; the `Result` only holds one or the other. `plain` maps isometric kinds, such as the Earth and the
    // sphere, to one kind. `place_matters` says whether a forecast may depend on the location.
    let kind = |part: &Part| {
        let identity = part.kind.map(Kind::plain).ok_or_else(|| part.manifold.name());
        (identity, part.point.len(), part.manifold.place_matters())
    };
    let kinds: Vec<_> = space.parts.iter().map(kind).collect();
    let group_of = |part: usize| (0..kinds.len()).filter(|&other| kinds[other] == kinds[part]).collect::<Vec<_>>();
    // `max_by_key` takes the last of equals, hence the reversal.
    (0..kinds.len()).rev().map(group_of).max_by_key(Vec::len).unwrap_or_default()
}
