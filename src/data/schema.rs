//! The metadata that all series of a dataset share: their space, their kind of time, and the names of their columns.

use super::months::MONTH;
use super::{Clock, Column, ColumnKind, Conventions};
use crate::manifold::Space;
use crate::message::UNTIL;

#[derive(Clone, Debug)]
pub(crate) struct Schema {
    /// The product manifold that the points lie in.
    pub space: Space,
    /// Whether the times are dates, counts of a known unit, or plain numbers.
    pub clock: Clock,
    /// Whether the times were warped so that all calendar months are equally long, as is done for monthly steps.
    pub in_months: bool,
    pub covariates: Vec<String>,
    /// The name of the column that identifies the series, if the user gave it. A trained model remembers it.
    pub id_column: Option<String>,
    /// The name of the time column, if the user gave it. A trained model remembers it.
    pub time_column: Option<String>,
    pub conventions: Conventions,
    /// The name of an input whose earlier observations were revised with hindsight. An example is a hurricane forecast
    /// deck, a file in which each forecast cycle may correct the position reports ("fixes") before it. Only the last
    /// observation of such an input can start a forecast without look-ahead bias.
    pub revised_input: Option<String>,
}

impl Schema {
    pub fn new(space: Space, covariates: Vec<String>) -> Self {
        Self {
            space,
            clock: Clock::Numbers,
            in_months: false,
            covariates,
            id_column: None,
            time_column: None,
            conventions: Conventions::default(),
            revised_input: None,
        }
    }

    /// Prints a duration for machine-readable output, in months or years if the times follow the calendar.
    pub fn span_text(&self, ticks: i128) -> String {
        match ticks / MONTH {
            months if self.in_months && months % 12 == 0 => format!("{}y", months / 12),
            months if self.in_months => format!("{months}mo"),
            _ => self.clock.span_text(ticks),
        }
    }

    /// Fails if an input was revised with hindsight. `work` names the task that this would bias, for the message.
    pub fn require_unrevised(&self, work: &str) -> crate::Result<()> {
        let Some(input) = &self.revised_input else { return Ok(()) };
        Err(crate::Error::data(format!(
            "{input}: this is a forecast deck, in which later cycles revise earlier fixes, so {work} would see \
             what was not yet known; use best tracks, or forecast from one cycle with {UNTIL}"
        )))
    }

    /// The columns `id` and `time` of a table with a row per observation. Seconds since the start of a recording get
    /// the kind `Elapsed`, so that output formats can keep their nanoseconds.
    pub fn key_columns(&self) -> Vec<Column> {
        let time = if self.clock == Clock::Seconds { ColumnKind::Elapsed } else { ColumnKind::Time(self.clock) };
        vec![Column::text("id"), Column::new("time", time)]
    }

    /// The columns for a point's values, and then the column `status`, which says how the fit ended. Programs that read
    /// the output rely on that name, so a value column of the user's that is called `status` becomes `status_2`.
    pub fn result_columns(&self) -> impl Iterator<Item = Column> {
        let value = |name: &str| Column::number(if name == "status" { "status_2" } else { name });
        self.space.columns().into_iter().map(value).chain([Column::text("status")])
    }
}
