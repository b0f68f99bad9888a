//! Reads a model of format version 1 as one configuration of today's stages.
//!
//! Only the window prior has changed its form. Its numbers are moved, not recomputed, and are
//! checked afterwards like those of any model.

use crate::Result;
use crate::data::stored::require;
use crate::forecast::{Bounds, Forecaster, Safeguards};
use crate::manifold::{Kind, Space};
use crate::screen::Screen;
use crate::setting::Setting;
use serde::Deserialize;
use serde_json::{Value, json};

#[derive(Deserialize)]
struct Window {
    design: serde_json::Map<String, Value>,
    spreads: Value,
    centre: Value,
    oldest: Value,
    situation: Situation,
    leads: Vec<Lead>,
    correction: Option<Correction>,
}

#[derive(Deserialize)]
struct Situation {
    mean: Vec<f64>,
    scale: Value,
    covariance: Vec<f64>,
}

#[derive(Deserialize)]
struct Lead {
    intercept: Value,
    slopes: Vec<f64>,
    noise: Vec<f64>,
    errors: Value,
    error_slopes: Vec<f64>,
}

#[derive(Deserialize)]
struct Correction {
    knots: Vec<usize>,
    whitening: Vec<f64>,
    networks: Vec<Vec<Layer>>,
    trust: f64,
}

/// `(inputs + 1) × outputs` weights by rows; the last row is the bias.
#[derive(Deserialize)]
struct Layer {
    outputs: usize,
    weights: Vec<f32>,
}

/// The forecaster of a version 1 `prior`.
pub(crate) fn migrate(prior: Value, setting: &Setting) -> Result<Forecaster> {
    let mut forecaster = serde_json::from_value(rearranged(prior, setting.space())?).map_err(crate::Error::data)?;
    if let Forecaster::Window(stages) = &mut forecaster {
        stages.encoder.assume_familiar(setting)?;
    }
    Ok(forecaster)
}

/// A version 1 model keeps its numbers: strays are only pointed out. The wind of a storm is a
/// speed, though, and a negative one was wrong.
pub(crate) fn safeguards(setting: &Setting, forecaster: &Forecaster) -> Safeguards {
    let space = setting.space();
    let is_storm = space.factors.iter().any(|factor| factor.kind == Some(Kind::Earth));
    Safeguards {
        screen: Some(Screen::assumed(space, forecaster.spreads(), setting.step)),
        bounds: if is_storm { Bounds::new(space, &[], &[]).expect("no bound is given") } else { Bounds::default() },
        adaptation: None,
    }
}

fn rearranged(mut prior: Value, space: &Space) -> Result<Value> {
    let Some(window) = prior.get_mut("window") else { return Ok(prior) };
    let old: Window = serde_json::from_value(window.take()).map_err(crate::Error::data)?;
    let (size, dimension, parts) = (old.situation.mean.len(), space.dimension, space.parts.len());

    let fit = |lead: &Lead| {
        json!({
            "intercept": lead.intercept,
            "slopes": matrix(dimension, size, &lead.slopes),
            "noise": matrix(dimension, dimension, &lead.noise),
            "errors": lead.errors,
            "error_slopes": matrix(lead.error_slopes.len() / parts, parts, &lead.error_slopes),
        })
    };
    let gaussian = json!({"leads": old.leads.iter().map(fit).collect::<Vec<_>>()});
    let mut predictors = vec![json!({"predictor": {"gaussian": gaussian}, "strength": 1.0})];
    if let Some(correction) = &old.correction {
        let perceptron = |layers: &Vec<Layer>| perceptron(layers, correction.knots.len(), space);
        let networks = json!({
            "inputs": {"whitened": matrix(size, size, &correction.whitening)},
            "knots": correction.knots,
            "errors": old.leads.iter().map(|lead| &lead.errors).collect::<Vec<_>>(),
            "perceptrons": correction.networks.iter().map(perceptron).collect::<Result<Vec<_>>>()?,
        });
        predictors.push(json!({"predictor": {"networks": networks}, "strength": correction.trust}));
    }
    let distribution = json!({
        "mean": old.situation.mean,
        "scale": old.situation.scale,
        "covariance": matrix(size, size, &old.situation.covariance),
    });
    // The design held the fields of both the recipe and the prior; each reads its own.
    Ok(json!({"window": {
        "encoder": {
            "recipe": old.design,
            "spreads": old.spreads,
            "centre": old.centre,
            "oldest": old.oldest,
            "distribution": distribution,
        },
        "predictors": predictors,
        "covariance": old.design.get("covariance"),
        "prior": old.design,
    }}))
}

fn matrix(rows: usize, columns: usize, entries: &[f64]) -> Value {
    json!({"rows": rows, "columns": columns, "entries": entries})
}

/// The old last layer held, knot after knot, the shifts and then the log scales.
fn perceptron(layers: &[Layer], knots: usize, space: &Space) -> Result<Value> {
    let per_knot = space.dimension + space.parts.len();
    let is_whole = |layer: &Layer| {
        layer.outputs > 0 && layer.weights.len() > layer.outputs && layer.weights.len().is_multiple_of(layer.outputs)
    };
    require(
        layers.iter().all(is_whole) && layers.last().is_some_and(|last| last.outputs == knots * per_knot),
        "network",
    )?;
    let (hidden, last) = (&layers[..layers.len() - 1], &layers[layers.len() - 1]);
    let head = |quantities: std::ops::Range<usize>| {
        last.select(quantities.flat_map(|quantity| (0..knots).map(move |knot| knot * per_knot + quantity)))
    };
    Ok(json!({
        "hidden": hidden.iter().map(|layer| layer.select(0..layer.outputs)).collect::<Vec<_>>(),
        "shifts": head(0..space.dimension),
        "log_scales": head(space.dimension..per_knot),
    }))
}

impl Layer {
    /// Today's layer that has these outputs.
    fn select(&self, outputs: impl Iterator<Item = usize>) -> Value {
        let (slopes, intercepts) = self.weights.split_at(self.weights.len() - self.outputs);
        let (mut weights, mut biases) = (Vec::<f32>::new(), Vec::new());
        for output in outputs {
            weights.extend(slopes.iter().skip(output).step_by(self.outputs));
            biases.push(intercepts[output]);
        }
        json!({"weights": weights, "biases": biases})
    }
}
