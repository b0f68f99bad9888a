//! A short text summary of a model: what it forecasts, which method was chosen, and its validation errors.

use crate::data::{Column, Table, Value, short};
use crate::forecast::{Forecaster, HeldOut, Model};

/// The most forecast quantities (such as a position or a wind speed) that the summary lists.
const MOST_QUANTITIES: usize = 4;

impl Model {
    pub(crate) fn overview(&self) -> String {
        // A quantity consists of one or more manifolds, and is named after the `first` of them.
        let names: Vec<&str> = self.setting.space().quantities().map(|quantity| quantity.first.name.as_str()).collect();
        let more = if names.len() > MOST_QUANTITIES {
            format!(" and {} more", names.len() - MOST_QUANTITIES)
        } else {
            String::new()
        };
        let [step, horizon] = self.friendly_spans();
        let opening = format!(
            "Forecasts {}{more} up to {horizon} ahead, in steps of {step}. Trained on {} series with {} observations.",
            names[..names.len().min(MOST_QUANTITIES)].join(", "),
            self.provenance.series,
            self.provenance.observations
        );
        // Column names come from the user's files, and their control characters must not reach a terminal.
        let [opening, method] = [opening, self.describe_method()].map(|line| line.replace(char::is_control, " "));
        format!("{opening}\n{method}\n\n{}\n", self.describe_validation().trim_end())
    }

    fn describe_method(&self) -> String {
        // `means` is the optional correction that turns forecasts of the median into forecasts of the mean.
        let target = if self.forecaster.means().is_some() { "mean" } else { "median" };
        // `memory` is how many steps back the forecaster looks, and `context` names its other inputs, such as the
        // season.
        let sentence = |predictors: &[&str], memory: f64, context: &[&str]| {
            let context: String = context.iter().map(|name| format!(", {name}")).collect();
            format!(
                "Chosen: {}, from the last {memory} steps{context}. It aims at the {target}.",
                predictors.join(" with ")
            )
        };
        // The first two kinds of forecaster fit a curve, and `lambda` is the ridge penalty that pulls it to a prior.
        match &self.forecaster {
            Forecaster::Trajectory(prior) => {
                format!("Chosen: a prior on whole trajectories, with λ = {}.", short(prior.design.lambda))
            }
            Forecaster::Window(stages) if stages.prior.lambda == 0.0 => {
                "Chosen: a curve through the last observations, without a prior.".into()
            }
            Forecaster::Window(stages) => {
                sentence(&stages.main_predictors(), stages.oldest_age(), &stages.used_context())
            }
            Forecaster::Direct(direct) => {
                let predictors = direct.describe_predictors();
                let predictors: Vec<&str> = predictors.iter().map(String::as_str).collect();
                sentence(&predictors, direct.oldest_age(), &direct.describe_context())
            }
        }
    }

    /// A table of the mean validation errors of the model and of the two baselines, persistence and drift.
    fn describe_validation(&self) -> String {
        let mut shown: Vec<&HeldOut> =
            self.provenance.held_out.iter().filter(|errors| errors.quantity < MOST_QUANTITIES).collect();
        if shown.is_empty() {
            return "It has no record of its errors; georidge backtest scores it on new data.".into();
        }
        shown.sort_by_key(|errors| errors.quantity);

        let mut table = Table::new(vec![
            Column::text("factor"),
            Column::text("horizon"),
            Column::count("cases"),
            Column::number("this model"),
            Column::number("persistence"),
            Column::number("drift"),
            Column::text("unit"),
        ]);
        let quantities: Vec<_> = self.setting.space().quantities().collect();
        for &HeldOut { lead, quantity, cases, errors } in shown {
            let part = quantities[quantity].first;
            // `lead` is a number of steps ahead.
            let horizon = self.setting.friendly_span(lead);
            let mut row = vec![part.name.as_str().into(), horizon.as_str().into(), Value::Count(cases as u64)];
            // `unit_length` converts a geodesic distance to the unit that is shown, such as km.
            row.extend(errors.map(|error| Value::from(error * part.unit_length)));
            row.push(part.unit.as_str().into());
            table.push(row);
        }
        format!("Mean errors on training data that were held out in turn:\n{table}")
    }
}
