//! Migrates a model file of format version 1, by rearranging its JSON into the current schema.
//!
//! Version 1 stores its forecaster under the name `prior`. Only one kind of forecaster is laid out differently: the
//! *window prior*, which predicts from features of a window of recent observations. It has a linear regression for each
//! *lead* (number of steps ahead), and may have neural networks that correct those regressions. Its numbers are moved,
//! not recomputed, and are validated afterwards like those of any model.
//!
//! The structs here mirror version 1, and their field names are its keys. Fields of type [`Value`] are copied without
//! being interpreted. A *part* is one manifold of the product space.

use crate::Result;
use crate::data::stored::require;
use crate::forecast::{Bounds, Forecaster, Safeguards};
use crate::manifold::{Kind, Space};
use crate::screen::Screen;
use crate::setting::Setting;
use serde::Deserialize;
use serde_json::{Value, json};

#[derive(Deserialize)]
struct StoredWindowPrior {
    /// The hyperparameters.
    design: serde_json::Map<String, Value>,
    /// The size of a typical step, for each part.
    spreads: Value,
    /// A point in the middle of the training data.
    centre: Value,
    /// The longest time since the start of a series that training saw, in steps.
    oldest: Value,
    situation: StoredDistribution,
    leads: Vec<StoredRegression>,
    correction: Option<StoredNetworks>,
}

/// The joint Gaussian of the features.
#[derive(Deserialize)]
struct StoredDistribution {
    mean: Vec<f64>,
    scale: Value,
    covariance: Vec<f64>,
}

/// The linear regression at one lead (number of steps ahead).
#[derive(Deserialize)]
struct StoredRegression {
    intercept: Value,
    slopes: Vec<f64>,
    /// The covariance of the residuals.
    noise: Vec<f64>,
    /// For each part, the baseline scale of the error.
    errors: Value,
    /// The slopes of the regression of the log error scale, with a column per part.
    error_slopes: Vec<f64>,
}

/// The networks that correct the regression.
#[derive(Deserialize)]
struct StoredNetworks {
    /// The leads at which the networks have outputs.
    knots: Vec<usize>,
    /// The matrix that whitens the features before they enter the networks.
    whitening: Vec<f64>,
    networks: Vec<Vec<StoredLayer>>,
    /// The multiplier of the networks' output.
    trust: f64,
}

/// A dense layer. `weights` is an `(inputs + 1) × outputs` matrix in row-major order, whose last row holds the biases.
#[derive(Deserialize)]
struct StoredLayer {
    outputs: usize,
    weights: Vec<f32>,
}

/// The forecaster of a version 1 `prior`.
pub(crate) fn migrate(prior: Value, setting: &Setting) -> Result<Forecaster> {
    let mut forecaster = serde_json::from_value(rearranged(prior, setting.space())?).map_err(crate::Error::data)?;
    if let Forecaster::Window(stages) = &mut forecaster {
        // Version 1 does not store the range of the training data, so it is estimated from the features' Gaussian.
        stages.encoder.assume_familiar(setting)?;
    }
    Ok(forecaster)
}

/// The outlier screen and the bounds on forecast values, which version 1 does not store.
///
/// The forecasts of such a model must not change, so outliers are reported but kept, and there are no bounds. The one
/// exception is a model with a position on Earth. It is taken to be a model of storms, and its wind speed is kept from
/// going negative.
pub(crate) fn safeguards(setting: &Setting, forecaster: &Forecaster) -> Safeguards {
    let space = setting.space();
    let is_storm = space.factors.iter().any(|factor| factor.kind == Some(Kind::Earth));
    Safeguards {
        screen: Some(Screen::assumed(space, forecaster.spreads(), setting.step)),
        // With no given bounds and no data, `Bounds::new` returns only its default: 0 as the lower bound of wind.
        bounds: if is_storm { Bounds::new(space, &[], &[]).expect("no bound is given") } else { Bounds::default() },
        adaptation: None,
    }
}

/// The JSON of a version 1 `prior` in the current schema.
fn rearranged(mut prior: Value, space: &Space) -> Result<Value> {
    // The other kinds of forecaster are already in the current schema.
    let Some(window) = prior.get_mut("window") else { return Ok(prior) };
    let old: StoredWindowPrior = serde_json::from_value(window.take()).map_err(crate::Error::data)?;
    let feature_count = old.situation.mean.len();
    let dimension = space.dimension;
    let parts = space.parts.len();

    let fit = |lead: &StoredRegression| {
        json!({
            "intercept": lead.intercept,
            "slopes": matrix(dimension, feature_count, &lead.slopes),
            "noise": matrix(dimension, dimension, &lead.noise),
            "errors": lead.errors,
            "error_slopes": matrix(lead.error_slopes.len() / parts, parts, &lead.error_slopes),
        })
    };
    let gaussian = json!({"leads": old.leads.iter().map(fit).collect::<Vec<_>>()});
    // The current schema has a list of predictors, each with a multiplier that it calls `strength`.
    let mut predictors = vec![json!({"predictor": {"gaussian": gaussian}, "strength": 1.0})];
    if let Some(correction) = &old.correction {
        let perceptron = |layers: &Vec<StoredLayer>| perceptron(layers, correction.knots.len(), space);
        let networks = json!({
            "inputs": {"whitened": matrix(feature_count, feature_count, &correction.whitening)},
            "knots": correction.knots,
            "errors": old.leads.iter().map(|lead| &lead.errors).collect::<Vec<_>>(),
            "perceptrons": correction.networks.iter().map(perceptron).collect::<Result<Vec<_>>>()?,
        });
        predictors.push(json!({"predictor": {"networks": networks}, "strength": correction.trust}));
    }
    let distribution = json!({
        "mean": old.situation.mean,
        "scale": old.situation.scale,
        "covariance": matrix(feature_count, feature_count, &old.situation.covariance),
    });
    // The current schema splits the hyperparameters into `recipe`, for the features, and `prior`, for the curve. Both
    // get the whole of `design`, since each ignores the other's keys when it is read.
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

/// Converts one network, which has outputs at `knots` different leads.
///
/// In version 1, the last layer holds for each of those leads a shift for each tangent coordinate, and then a log error
/// scale for each part. The current schema has one output layer for the shifts and one for the log scales. In both, the
/// outputs are ordered by coordinate or part first, and then by lead.
fn perceptron(layers: &[StoredLayer], knots: usize, space: &Space) -> Result<Value> {
    let per_knot = space.dimension + space.parts.len();
    let is_well_formed = |layer: &StoredLayer| {
        layer.outputs > 0 && layer.weights.len() > layer.outputs && layer.weights.len().is_multiple_of(layer.outputs)
    };
    require(
        layers.iter().all(is_well_formed) && layers.last().is_some_and(|last| last.outputs == knots * per_knot),
        "network",
    )?;
    let (last, hidden) = layers.split_last().expect("the last layer was checked");
    let head = |variables: std::ops::Range<usize>| {
        last.select(variables.flat_map(|variable| (0..knots).map(move |knot| knot * per_knot + variable)))
    };
    Ok(json!({
        "hidden": hidden.iter().map(|layer| layer.select(0..layer.outputs)).collect::<Vec<_>>(),
        "shifts": head(0..space.dimension),
        "log_scales": head(space.dimension..per_knot),
    }))
}

impl StoredLayer {
    /// A layer in the current schema that has only these outputs, in this order.
    fn select(&self, outputs: impl Iterator<Item = usize>) -> Value {
        let (all_weights, all_biases) = self.weights.split_at(self.weights.len() - self.outputs);
        let mut weights: Vec<f32> = Vec::new();
        let mut biases = Vec::new();
        for output in outputs {
            weights.extend(all_weights.iter().skip(output).step_by(self.outputs));
            biases.push(all_biases[output]);
        }
        json!({"weights": weights, "biases": biases})
    }
}
