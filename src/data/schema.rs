//! The metadata that all series of a dataset share: their space, their kind of time, and the names of their columns.

use super::months::MONTH;
use super::{Clock, Column, ColumnKind, Conventions};
use crate::manifold::Space;
use crate::message::UNTIL;

#[derive(Clone, Debug)]
pub(crate) struct Schema {
    pub space: Space,
    pub clock: Clock,
    /// Whether times are stretched so that all months are equally long.
    pub in_months: bool,
    pub covariates: Vec<String>,
    /// The id column, if the user named it. A model remembers it, and likewise the time column.
    pub id_column: Option<String>,
    pub time_column: Option<String>,
    pub conventions: Conventions,
    /// The name of an input whose earlier observations were revised with hindsight, as in a hurricane forecast deck.
    /// Only its last observation can start a forecast without look-ahead bias.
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

    /// The columns `id` and `time` of a table with a row per observation.
    pub fn key_columns(&self) -> Vec<Column> {
        let time = if self.clock == Clock::Seconds { ColumnKind::Elapsed } else { ColumnKind::Time(self.clock) };
        vec![Column::text("id"), Column::new("time", time)]
    }

    /// The value columns, then `status`. Programs rely on that name, so a value column called `status` becomes
    /// `status_2`.
    pub fn result_columns(&self) -> impl Iterator<Item = Column> {
        let value = |name: &str| Column::number(if name == "status" { "status_2" } else { name });
        self.space.columns().into_iter().map(value).chain([Column::text("status")])
    }
}
