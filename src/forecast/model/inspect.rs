//! Explains a model: what it is, what validation chose, and how its prior varies.

use crate::data::{Column, Table, Value, short};
use crate::features::CONTROL_POINTS;
use crate::forecast::{Forecaster, Model};
use crate::manifold::{Kind, Part};
use crate::util::linalg::{Matrix, eigen};

const MODES: usize = 5;

fn axis_name(part: &Part, axis: usize) -> String {
    match part.kind {
        Some(Kind::Earth) => format!("{} {}", part.name, ["east", "north"][axis]),
        _ if part.tangent.len() == 1 => part.name.clone(),
        _ => format!("{} axis {}", part.name, axis + 1),
    }
}

impl Model {
    /// Rows of `section`, `item`, `value`, `lambda`, `alpha` and `error`.
    ///
    /// The sections are `model`, `chosen` (by validation or by the user), `mode` (the prior's
    /// main modes of variation), `candidate` and `grid` (what validation scored, with errors
    /// relative to the better baseline).
    pub fn inspect(&self) -> Table {
        let mut table = Table::new(
            ["section", "item", "value"]
                .map(Column::text)
                .into_iter()
                .chain(["lambda", "alpha", "error"].map(Column::number))
                .collect(),
        );
        for (section, facts) in [("model", self.facts()), ("chosen", self.choices()), ("mode", self.modes())] {
            for (item, value) in facts {
                table.push([
                    section.into(),
                    item.as_str().into(),
                    value.as_str().into(),
                    Value::Missing,
                    Value::Missing,
                    Value::Missing,
                ]);
            }
        }
        for trial in &self.provenance.trials {
            let section = if trial.alpha.is_some() { "grid" } else { "candidate" };
            let numbers =
                [trial.lambda, trial.alpha, trial.error].map(|number| number.map_or(Value::Missing, Value::from));
            table.push([section.into(), trial.candidate.as_str().into(), Value::Missing].into_iter().chain(numbers));
        }
        table
    }

    fn facts(&self) -> Vec<(String, String)> {
        let (schema, provenance) = (&self.setting.schema, &self.provenance);
        let bounds: Vec<String> = self.safeguards.bounds.0.iter().map(ToString::to_string).collect();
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
            (
                "strays",
                self.safeguards
                    .screen
                    .as_ref()
                    .map_or("kept", |screen| if screen.acts() { "screened" } else { "reported" })
                    .into(),
            ),
            ("bounds", if bounds.is_empty() { "none".into() } else { bounds.join(" ") }),
            ("calibrated on", self.calibrated_on().into()),
        ];
        facts.map(|(item, value)| (item.into(), value)).into()
    }

    fn choices(&self) -> Vec<(String, String)> {
        let none = || "none".to_owned();
        let listed = |names: Vec<&str>| if names.is_empty() { none() } else { names.join(", ") };
        let richness = |networks: Option<String>| {
            networks.map_or("gaussian".into(), |networks| format!("situational ({networks})"))
        };
        let target = if self.forecaster.means().is_some() { "mean" } else { "median" };
        let (choices, alphas) = match &self.forecaster {
            Forecaster::Direct(direct) => {
                let networks = Some(direct.predictors.network_count()).filter(|&count| count > 0);
                let has_fit = direct.encoder.has_ridge_fit();
                let choices = vec![
                    ("prior", "window".into()),
                    ("richness", richness(networks.map(|count| format!("{count} networks")))),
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
            let alpha = alphas.map_or_else(none, |alphas| short(alphas[quantity.parts.start]));
            items.push((format!("alpha of {}", quantity.first.name), alpha));
        }
        items
    }

    /// Principal components of the control points, with each part in units of its spread.
    fn modes(&self) -> Vec<(String, String)> {
        let (space, count) = (self.setting.space(), self.forecaster.control_points());
        let Some(covariance) = self.forecaster.control_covariance(&self.setting) else { return Vec::new() };
        let spreads = self.forecaster.spreads();
        let units = space.per_coordinate(spreads).repeat(count);
        let (variances, modes) = eigen(&covariance.map_with_location(|i, k, entry| entry / (units[i] * units[k])));
        let total: f64 = variances.iter().sum();
        let describe = |(rank, variance): (usize, &f64)| {
            let mode = Matrix::from_column_slice(space.dimension, count, modes.column(rank).into_owned().as_slice());
            let axes = space.parts.iter().flat_map(|part| part.tangent.clone().map(move |k| (part, k)));
            let (part, k) = axes.max_by(|a, b| mode.row(a.1).norm().total_cmp(&mode.row(b.1).norm()))?;
            let scale = variance.sqrt() * units[k] * part.unit_length * mode[(k, count - 1)].signum();
            let shifts: Vec<String> = mode
                .row(k)
                .iter()
                .map(|entry| short(format!("{:.1e}", entry * scale).parse().unwrap_or(0.0)))
                .collect();
            let value = format!(
                "{:.0}% {}: control points move {} {}",
                100.0 * mode.row(k).norm_squared(),
                axis_name(part, k - part.tangent.start),
                shifts.join(" "),
                part.unit
            );
            Some((format!("{:.1}% of variance", 100.0 * variance / total), value))
        };
        variances
            .iter()
            .enumerate()
            .take(MODES)
            .filter(|(_, variance)| **variance > 1e-4 * total)
            .filter_map(describe)
            .collect()
    }
}
