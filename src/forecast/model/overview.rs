//! A model in a few lines, for a person.

use crate::data::{Column, Table, Value, short};
use crate::forecast::{Forecaster, HeldOut, Model};

const MOST_QUANTITIES: usize = 4;

impl Model {
    /// What it forecasts, what was chosen, and its errors in validation beside the baselines'.
    pub(crate) fn overview(&self) -> String {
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
        let lines = [opening, self.method()].map(|line| line.replace(char::is_control, " "));
        format!("{}\n{}\n\n{}\n", lines[0], lines[1], self.held_out().trim_end())
    }

    fn method(&self) -> String {
        let target = if self.forecaster.means().is_some() { "mean" } else { "median" };
        let sentence = |predictors: &[&str], memory: f64, context: &[&str]| {
            let context: String = context.iter().map(|name| format!(", {name}")).collect();
            format!(
                "Chosen: {}, from the last {memory} steps{context}. It aims at the {target}.",
                predictors.join(" with ")
            )
        };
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

    fn held_out(&self) -> String {
        let mut shown: Vec<&HeldOut> =
            self.provenance.held_out.iter().filter(|own| own.quantity < MOST_QUANTITIES).collect();
        if shown.is_empty() {
            return "It has no record of its errors; georidge backtest scores it on new data.".into();
        }
        shown.sort_by_key(|own| own.quantity);
        let mut columns = vec![Column::text("factor"), Column::text("horizon"), Column::count("cases")];
        columns.extend(
            ["this model", "persistence", "drift"].map(Column::number).into_iter().chain([Column::text("unit")]),
        );
        let (mut table, quantities) = (Table::new(columns), Vec::from_iter(self.setting.space().quantities()));
        for &HeldOut { lead, quantity, cases, errors } in shown {
            let part = quantities[quantity].first;
            let horizon = self.setting.friendly_span(lead);
            let keys = [part.name.as_str().into(), horizon.as_str().into(), Value::Count(cases as u64)];
            let errors = errors.map(|error| Value::from(error * part.unit_length));
            table.push(keys.into_iter().chain(errors).chain([part.unit.as_str().into()]));
        }
        format!("Mean errors on training data that were held out in turn:\n{table}")
    }
}
