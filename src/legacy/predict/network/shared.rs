//! Networks that serve all like parts, such as a skeleton's joints, with one set of weights.
//!
//! Each sees one part at a time: its own motion and place, a code that tells which it is, and a summary
//! of all the parts, in which a gait shows. So the cost is linear in the number of parts.

use super::summary::Summary;
use crate::Result;
use crate::data::stored::{require, require_positive};
use crate::legacy::features::Features;
use crate::legacy::predict::predictor::{Predictor, Shape};
use crate::legacy::predict::{Prediction, Request};
use crate::manifold::{Kind, Part, Space};
use crate::predict::Knots;
use crate::predict::network::perceptron::{self, Needed, Outputs, Perceptron};
use crate::util::linalg::{Panel, Selection};
use serde::{Deserialize, Serialize};

/// The numbers in a part's code. Random ones tell any number of parts apart.
const CODE: usize = 16;
const BOUND: f64 = 5.0;
/// Differences between neighbouring velocities are smaller than those, and are raised by this.
const CHANGE_GAIN: f64 = 2.0;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SharedNetworks {
    summary: Summary,
    /// One after another.
    codes: Vec<f64>,
    knots: Knots,
    /// By lead, then by like part: the mean error before the networks, which is the unit of their outputs.
    errors: Vec<Vec<f64>>,
    perceptrons: Vec<Perceptron>,
}

/// What the networks see of one part, before the summary and the context.
fn own_inputs(features: &Features, index: usize, code: &[f64]) -> Panel {
    let (part, spread) = (&features.space.parts[index], features.encoder.spreads[index]);
    let (velocities, place, size) =
        (&features.velocities().of_blocks, &features.layout.places[index], part.tangent.len());
    let motion = Panel::from_fn(velocities.len() * size, features.rows(), |row, column| {
        let velocity = |block: usize| velocities[block].column(part.tangent.start + column % size)[row] / spread;
        let seen = match column / size {
            0 => velocity(0),
            block => CHANGE_GAIN * (velocity(block) - velocity(block - 1)),
        };
        f64::from((seen as f32).asinh())
    });
    let place = Panel::from_fn(place.len(), features.rows(), |row, k| features.values.column(place.start + k)[row]);
    let missing = Panel::from_fn(1, features.rows(), |row, _| features.velocities().missing.column(index)[row]);
    Panel::joined(&[&motion, &place, &missing, &Panel::from_fn(CODE, features.rows(), |_, k| code[k])])
}

impl SharedNetworks {
    fn common_inputs(&self, features: &Features) -> Panel {
        let context = features.layout.age.start..features.layout.covariates.end;
        let context =
            Panel::from_fn(context.len(), features.rows(), |row, k| features.values.column(context.start + k)[row]);
        Panel::joined(&[&self.summary.of(features), &context])
    }

    /// `number` counts among the like parts, and `index` among all.
    fn inputs(&self, features: &Features, common: &Panel, (number, index): (usize, usize)) -> Panel {
        let mut inputs = Panel::joined(&[&own_inputs(features, index, &self.codes[number * CODE..]), common]);
        (0..inputs.width()).for_each(|k| inputs.column_mut(k).iter_mut().for_each(|x| *x = x.clamp(-BOUND, BOUND)));
        inputs
    }
}

impl Predictor for SharedNetworks {
    fn name(&self) -> String {
        format!("{} shared networks", self.perceptrons.len())
    }

    /// The scales are left to the earlier predictors, which have them for every part.
    fn predict(&self, features: &Features, requests: &[Request], _: bool) -> Vec<Prediction> {
        let (space, common) = (features.space, self.common_inputs(features));
        let mut motions: Vec<Panel> =
            requests.iter().map(|request| Panel::zeros(space.dimension, request.rows.len())).collect();
        let (knots, are_needed) = self.knots.needed_for(requests.iter().map(|request| request.lead));
        let needed = Needed { knots: are_needed, with_scales: false };
        for (number, index) in like_parts(space).into_iter().enumerate() {
            let inputs = self.inputs(features, &common, (number, index));
            let shifts = perceptron::mean_outputs(&self.perceptrons, &needed, &inputs, features.device);
            for (Request { lead, rows }, motion) in requests.iter().zip(&mut motions) {
                let (own, error) =
                    (knots.read(*lead, &shifts).select(&Selection::new(rows)), self.errors[lead - 1][number]);
                for (k, column) in space.parts[index].tangent.clone().enumerate() {
                    crate::util::linalg::add_scaled(motion.column_mut(column), error, own.column(k));
                }
            }
        }
        motions.into_iter().map(|motion| Prediction { motion, scales: None }).collect()
    }

    fn check(&self, shape @ &Shape { space, layout, leads }: &Shape) -> Result<()> {
        let (like, knots) = (like_parts(space), self.knots.leads().len());
        self.knots.check(leads)?;
        self.summary.check(shape)?;
        crate::data::stored::require_numbers(&self.codes, like.len() * CODE, "network")?;
        let has_like_places = like.iter().all(|&index| layout.places[index].len() == layout.places[like[0]].len());
        require(self.errors.len() == leads && !self.perceptrons.is_empty() && has_like_places, "network")?;
        self.errors.iter().try_for_each(|errors| require_positive(errors, like.len(), "mean error"))?;
        let Part { tangent, .. } = &space.parts[like[0]];
        let own = layout.blocks.len() * tangent.len() + layout.places[like[0]].len() + 1 + CODE;
        let inputs = own + self.summary.size() + layout.covariates.end - layout.age.start;
        let outputs = Outputs { shifts: knots * tangent.len(), log_scales: knots };
        self.perceptrons.iter().try_for_each(|perceptron| perceptron.check(inputs, &outputs))
    }
}

/// The most parts of one kind and size, such as a skeleton's joints.
fn like_parts(space: &Space) -> Vec<usize> {
    let kind = |part: &Part| {
        (
            part.kind.map(Kind::plain).ok_or_else(|| part.manifold.name()),
            part.point.len(),
            part.manifold.place_matters(),
        )
    };
    let kinds: Vec<_> = space.parts.iter().map(kind).collect();
    let like = |own: usize| (0..kinds.len()).filter(|&other| kinds[other] == kinds[own]).collect::<Vec<_>>();
    (0..kinds.len()).rev().map(like).max_by_key(Vec::len).unwrap_or_default()
}
