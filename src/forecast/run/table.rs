//! The columns of a table of forecasts, and the [`Geography`] that is needed to write the table as a map.
//!
//! A *quantity* is something that is forecast with an error and a radius of its own, such as a position.

use super::query::Query;
use crate::data::{Clock, Column, ColumnKind, Cutoff, Geography, Table};
use crate::forecast::Model;
use crate::manifold::{AngleUnit, Kind, Space};

impl Query {
    /// An empty table for forecasts. A `scored` table, as from a backtest, also has the true values and the errors.
    pub fn empty_table(&self, model: &Model, clock: Clock, scored: bool) -> Table {
        let space = model.setting.space();
        let time = ColumnKind::Time(clock);
        let mut columns =
            vec![Column::text("id"), Column::new("cutoff", time), Column::text("horizon"), Column::new("time", time)];

        let first_value = columns.len();
        columns.extend(model.setting.schema.result_columns());
        if scored {
            for name in space.columns() {
                columns.push(Column::number(format!("{name}_truth")));
            }
        }

        let mut geography = None;
        for (quantity, (_, unit_length)) in space.quantities().zip(self.units(model)) {
            // A quantity is named after the first of its manifolds.
            let part = quantity.first;
            if scored {
                for name in ["error", "persistence_error", "drift_error"] {
                    columns.push(Column::number(format!("{}_{name}", part.name)));
                }
            }

            let first_radius = columns.len();
            for suffix in self.level_suffixes() {
                columns.push(Column::number(format!("{}_radius{suffix}", part.name)));
            }

            // A map shows the first position on Earth.
            if part.kind == Some(Kind::Earth) && geography.is_none() {
                let factor = &space.factors[part.factor];
                geography = Some(Geography {
                    // `latitude` is the index of a column, and `radii` pairs each coverage level with the index of its
                    // column. `radian` is the length of one radian on Earth, in the unit of the radii.
                    latitude: first_value + factor.values.start,
                    unit: factor.definition.angle_unit().unwrap_or(AngleUnit::Degrees),
                    radii: self.levels.iter().copied().zip(first_radius..).collect(),
                    radian: unit_length,
                    origins: Vec::new(),
                });
            }
        }
        columns.push(Column::text("note"));

        let mut table = Table::new(columns);
        table.geography = geography;
        table
    }
}

/// Records the latitude and longitude from which the table's newest forecast starts, if the space has a position on
/// Earth.
pub(crate) fn push_origin(table: &mut Table, space: &Space, cutoff: &Cutoff) {
    if let Some(geography) = &mut table.geography
        && let Some(earth) = space.parts.iter().find(|part| part.kind == Some(Kind::Earth))
    {
        let mut origin = [0.0; 2];
        earth.manifold.write(&cutoff.point(space)[earth.point.clone()], &mut origin);
        geography.origins.push(origin);
    }
}
