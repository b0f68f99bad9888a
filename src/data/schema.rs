//! What all series of a dataset share.

use super::Conventions;
use super::months::MONTH;
use super::{Clock, Column, ColumnKind};
use crate::manifold::Space;

#[derive(Clone, Debug)]
pub(crate) struct Schema {
    pub space: Space,
    pub clock: Clock,
    /// Whether times are stretched so that all months are equally long.
    pub in_months: bool,
    pub covariates: Vec<String>,
    /// The id and time columns, if the user named them; a model remembers that.
    pub id_column: Option<String>,
    pub time_column: Option<String>,
    pub conventions: Conventions,
    /// An input whose earlier fixes were revised later, so that only its last can start a fair forecast.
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

    /// A duration as programs get it.
    pub fn span_text(&self, ticks: i128) -> String {
        match ticks / MONTH {
            months if self.in_months && months % 12 == 0 => format!("{}y", months / 12),
            months if self.in_months => format!("{months}mo"),
            _ => self.clock.span_text(ticks),
        }
    }

    /// Fails unless every cutoff saw only what was known then. `work` is what needs that.
    pub fn require_unrevised(&self, work: &str) -> crate::Result<()> {
        let Some(input) = &self.revised_input else { return Ok(()) };
        Err(crate::Error::data(format!(
            "{input}: this is a forecast deck, in which later cycles revise earlier fixes, so {work} would see \
             what was not yet known; use best tracks, or forecast from one cycle with --until"
        )))
    }

    /// The columns `id` and `time` of a table with a row per observation.
    pub fn key_columns(&self) -> Vec<Column> {
        let time = if self.clock == Clock::Seconds { ColumnKind::Elapsed } else { ColumnKind::Time(self.clock) };
        vec![Column::text("id"), Column::new("time", time)]
    }

    /// The values' columns, then `status`. A value is renamed rather than that fixed column, which programs rely on.
    pub fn result_columns(&self) -> impl Iterator<Item = Column> {
        let value = |name: &str| Column::number(if name == "status" { "status_2" } else { name });
        self.space.columns().into_iter().map(value).chain([Column::text("status")])
    }
}
