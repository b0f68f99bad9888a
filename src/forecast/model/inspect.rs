//! The table that describes a model: its data, its hyperparameters, and the principal components of its prior.
//!
//! Some forecasters fit a Bézier curve, with a Gaussian prior on its control points. A *mode* is a principal component
//! of that prior. A *part* is one manifold of the product space, and a *quantity* is one or more parts that share a
//! forecast error.

use crate::data::{Column, Table, Value, short};
use crate::features::CONTROL_POINTS;
use crate::forecast::{Forecaster, Model};
use crate::manifold::{Kind, Part, Space};
use crate::util::linalg::{Matrix, eigen};

/// At most this many principal components are listed.
const MOST_MODES: usize = 5;
/// A principal component is listed only if it explains more than this share of the variance.
const LEAST_VARIANCE_SHARE: f64 = 1e-4;

fn axis_name(part: &Part, axis: usize) -> String {
    match part.kind {
        Some(Kind::Earth) => format!("{} {}", part.name, ["east", "north"][axis]),
        _ if part.tangent.len() == 1 => part.name.clone(),
        _ => format!("{} axis {}", part.name, axis + 1),
    }
}

impl Model {
    /// A table with the columns `section`, `item`, `value`, `lambda`, `alpha` and `error`.
    ///
    /// The section `model` describes the data and the settings, and `chosen` lists the hyperparameters that validation
    /// or the user chose. The section `mode` gives the prior's main modes of variation.
    ///
    /// The sections `candidate` and `grid` list the forecasters that validation scored. Only they use the last three
    /// columns: the ridge penalty, the multiplier of the predicted step, and the error relative to the better baseline.
    pub fn inspect(&self) -> Table {
        let mut columns: Vec<Column> = ["section", "item", "value"].map(Column::text).into();
        columns.extend(["lambda", "alpha", "error"].map(Column::number));
        let mut table = Table::new(columns);

        for (section, items) in [("model", self.facts()), ("chosen", self.choices()), ("mode", self.modes())] {
            for (item, value) in items {
                let texts = [section, item.as_str(), value.as_str()].map(Value::from);
                table.push(texts.into_iter().chain([Value::Missing, Value::Missing, Value::Missing]));
            }
        }
        for trial in &self.provenance.trials {
            // A trial has an `alpha` only if it comes from the grid search over the penalty and the multiplier.
            let section = if trial.alpha.is_some() { "grid" } else { "candidate" };
            let texts = [section.into(), trial.candidate.as_str().into(), Value::Missing];
            let numbers =
                [trial.lambda, trial.alpha, trial.error].map(|number| number.map_or(Value::Missing, Value::from));
            table.push(texts.into_iter().chain(numbers));
        }
        table
    }

    /// The items and values of the section `model`.
    fn facts(&self) -> Vec<(String, String)> {
        let schema = &self.setting.schema;
        let provenance = &self.provenance;
        let bounds: Vec<String> = self.safeguards.bounds.0.iter().map(ToString::to_string).collect();
        // "Strays" are outliers.
        let strays = match &self.safeguards.screen {
            None => "kept",
            Some(screen) if screen.removes_strays() => "screened",
            Some(_) => "reported",
        };
        let facts = [
            ("manifold", format!("{:?}", schema.space)),
            ("covariates", if schema.covariates.is_empty() { "none".into() } else { schema.covariates.join(",") }),
            ("times", schema.clock.describe()),
            ("step", self.step()),
            ("horizon", self.horizon()),
            ("series", provenance.series.to_string()),
            ("observations", provenance.observations.to_string()),
            ("validation", provenance.validation.clone()),
            ("solver", self.setting.solver.solver.to_string()),
            ("seed", provenance.seed.to_string()),
            ("strays", strays.into()),
            ("bounds", if bounds.is_empty() { "none".into() } else { bounds.join(" ") }),
            ("calibrated on", self.calibrated_on().into()),
        ];
        facts.map(|(item, value)| (item.into(), value)).into()
    }

    /// The items and values of the section `chosen`: the hyperparameters.
    fn choices(&self) -> Vec<(String, String)> {
        let none = || "none".to_owned();
        let listed = |names: Vec<&str>| if names.is_empty() { none() } else { names.join(", ") };
        // The item `richness` says whether neural networks are used ("situational") or not ("gaussian").
        let richness = |networks: Option<String>| match networks {
            Some(networks) => format!("situational ({networks})"),
            None => "gaussian".to_owned(),
        };
        let target = if self.forecaster.means().is_some() { "mean" } else { "median" };
        // `alphas` holds each part's multiplier of the predicted step. The direct forecaster lists the same items as
        // the window forecaster, with "none" for those that do not apply to it. Both predict from a window of recent
        // observations, so the item `prior` is "window" for both.
        let (choices, alphas) = match &self.forecaster {
            Forecaster::Direct(direct) => {
                let networks = match direct.predictors.network_count() {
                    0 => None,
                    count => Some(format!("{count} networks")),
                };
                // The direct forecaster fits a curve only to denoise a noisy past, and some models never do.
                let has_fit = direct.encoder.has_ridge_fit();
                let choices = vec![
                    ("prior", "window".into()),
                    ("richness", richness(networks)),
                    ("predictors", direct.describe_predictors().join(", ")),
                    ("lag", none()),
                    ("anchoring", none()),
                    ("context", listed(direct.describe_context())),
                    ("memory", format!("{} steps", direct.oldest_age())),
                    ("covariance", none()),
                    ("target", target.into()),
                    ("control points", if has_fit { CONTROL_POINTS.to_string() } else { none() }),
                    ("lambda", none()),
                ];
                (choices, None)
            }
            Forecaster::Window(stages) => {
                // The recipe holds the options of the features. `lag` is the window's length in steps, and `anchoring`
                // says whether positions are absolute or relative to the last observation.
                let recipe = &stages.encoder.recipe;
                let choices = vec![
                    ("prior", "window".into()),
                    ("richness", richness(stages.networks())),
                    ("predictors", stages.predictors.describe()),
                    ("lag", recipe.lag.to_string()),
                    ("anchoring", recipe.anchoring.to_string()),
                    ("context", listed(recipe.context())),
                    ("memory", format!("{} steps", stages.oldest_age())),
                    ("covariance", if recipe.by_part { "by part".into() } else { stages.covariance.to_string() }),
                    ("target", target.into()),
                    ("control points", stages.prior.control_points.to_string()),
                    ("lambda", short(stages.prior.lambda)),
                ];
                (choices, Some(&stages.prior.alphas))
            }
            Forecaster::Trajectory(prior) => {
                let design = &prior.design;
                let choices = vec![
                    ("prior", "trajectory".into()),
                    ("lag", design.lag.map_or("all".into(), |lag| lag.to_string())),
                    // `duration` is the number of steps in which the curve's parameter runs from 0 to 1.
                    ("clock", format!("{} steps", short(design.duration))),
                    ("covariance", design.covariance.to_string()),
                    ("control points", design.control_points.to_string()),
                    ("lambda", short(design.lambda)),
                ];
                (choices, Some(&design.alphas))
            }
        };
        let mut items: Vec<(String, String)> = choices.into_iter().map(|(item, value)| (item.into(), value)).collect();
        for quantity in self.setting.space().quantities() {
            // A quantity is listed with the multiplier and the name of its first part.
            let alpha = alphas.map_or_else(none, |alphas| short(alphas[quantity.parts.start]));
            items.push((format!("alpha of {}", quantity.first.name), alpha));
        }
        items
    }

    /// The items and values of the section `mode`: the principal components of the prior on a curve's control points.
    fn modes(&self) -> Vec<(String, String)> {
        let Some(covariance) = self.forecaster.control_covariance(&self.setting) else { return Vec::new() };
        let space = self.setting.space();
        let control_points = self.forecaster.control_points();

        // Each coordinate is standardised by its typical step, so that different units are comparable.
        // `spreads` holds that typical step for each part.
        let scales = space.per_coordinate(self.forecaster.spreads()).repeat(control_points);
        let standardised = covariance.map_with_location(|i, k, entry| entry / (scales[i] * scales[k]));
        let (variances, eigenvectors) = eigen(&standardised);
        let total: f64 = variances.iter().sum();

        let mut items = Vec::new();
        for (rank, &variance) in variances.iter().enumerate().take(MOST_MODES) {
            let eigenvector = eigenvectors.column(rank).into_owned();
            let mode = Matrix::from_column_slice(space.dimension, control_points, eigenvector.as_slice());
            if variance > LEAST_VARIANCE_SHARE * total
                && let Some(description) = describe_mode(space, &mode, variance, &scales)
            {
                items.push((format!("{:.1}% of variance", 100.0 * variance / total), description));
            }
        }
        items
    }
}

/// Names the coordinate that dominates a principal component, and says how far one standard deviation moves each
/// control point along it. `mode` has a row per coordinate and a column per control point.
fn describe_mode(space: &Space, mode: &Matrix, variance: f64, scales: &[f64]) -> Option<String> {
    let coordinates = space.parts.iter().flat_map(|part| part.tangent.clone().map(move |k| (part, k)));
    let (part, k) = coordinates.max_by(|(_, a), (_, b)| mode.row(*a).norm().total_cmp(&mode.row(*b).norm()))?;
    let loadings = mode.row(k);

    // An eigenvector's sign is arbitrary. It is chosen so that the loading of the last control point is positive.
    let sign = loadings[loadings.len() - 1].signum();
    // `scales[k]` undoes the standardisation, and `unit_length` converts to the unit that is shown, such as km.
    let scale = variance.sqrt() * scales[k] * part.unit_length * sign;
    let to_two_digits = |number: f64| short(format!("{number:.1e}").parse().unwrap_or(0.0));
    let shifts: Vec<String> = loadings.iter().map(|loading| to_two_digits(loading * scale)).collect();
    Some(format!(
        "{:.0}% {}: control points move {} {}",
        // The eigenvector has length 1, so this is the coordinate's share of the component's variance.
        100.0 * loadings.norm_squared(),
        axis_name(part, k - part.tangent.start),
        shifts.join(" "),
        part.unit
    ))
}
