//! Builds the output table of `smooth`: each spline's values, velocities and credible radii at the requested times.
//!
//! The space is a product of manifolds, its factors. A factor has one part or several (a pose has a translation and a
//! rotation), and each part has its own spline. A quantity is one part, or several rotations that are reported
//! together. Times are measured in ticks, the integer unit in which a dataset stores them; a second has `UNIT` ticks.

use super::{Smooth, SmoothedSeries, elapsed};
use crate::Status;
use crate::data::{Column, Schema, Series, Table, UNIT, Value};
use crate::manifold::{Kind, Space};
use crate::util::linalg::norm;
use crate::util::statistics::mean;
use std::ops::Range;

/// A column that describes the velocity.
enum VelocityColumn {
    /// The rate of change of a Euclidean value. It holds the index of that component in the velocity.
    Rate(usize),
    /// The mean speed of the parts with these indices, in the unit of their distances.
    Speed(Range<usize>),
    /// The direction of motion on Earth, in degrees clockwise from north. It holds the index of the velocity's eastward
    /// component. The northward component is the next one.
    Course(usize),
}

pub(super) struct RowBuilder<'a> {
    schema: &'a Schema,
    columns: Vec<Column>,
    velocity_columns: Vec<VelocityColumn>,
}

fn named_velocity_columns(space: &Space) -> Vec<(String, VelocityColumn)> {
    let mut columns = Vec::new();
    for quantity in space.quantities() {
        // A quantity takes its name from its first part.
        let part = quantity.first;
        if matches!(part.kind, Some(Kind::Euclidean(_))) {
            // The columns of a Euclidean part come first in its factor. So for a pose, `zip` stops after the
            // translation, and leaves out the columns of the rotation.
            for (name, component) in space.factors[part.factor].definition.columns.iter().zip(part.tangent.clone()) {
                columns.push((format!("{name}_rate"), VelocityColumn::Rate(component)));
            }
            continue;
        }
        columns.push((format!("{}_speed", part.name), VelocityColumn::Speed(quantity.parts)));
        if part.kind == Some(Kind::Earth) {
            // The course is named like its part, with "course" in place of "earth".
            columns.push((part.name.replacen("earth", "course", 1), VelocityColumn::Course(part.tangent.start)));
        }
    }
    columns
}

impl VelocityColumn {
    fn value(&self, space: &Space, velocity: &[f64]) -> f64 {
        match self {
            Self::Rate(component) => velocity[*component],
            Self::Speed(parts) => {
                // `tangent` is a part's range in the velocity, and `unit_length` converts a geodesic distance to the
                // part's unit, such as radians to kilometres.
                let parts = space.parts[parts.clone()].iter();
                mean(parts.map(|part| norm(&velocity[part.tangent.clone()]) * part.unit_length)).unwrap_or(f64::NAN)
            }
            Self::Course(east_index) => match (velocity[*east_index], velocity[east_index + 1]) {
                // A point at rest has no course.
                (0.0, 0.0) => f64::NAN,
                // Adding 360° before the remainder maps a tiny negative angle to 0 rather than to 360.
                (east, north) => (east.atan2(north).to_degrees() + 360.0) % 360.0,
            },
        }
    }
}

/// The ticks in one real second at `time`. For monthly steps, time is stretched to make all months equally long, and
/// `day_of_month` is then set. The rate varies from month to month, and is measured by undoing the stretch over one
/// hour.
fn ticks_per_second(series: &Series, time: i128) -> f64 {
    const HOUR: i128 = 3600 * UNIT;
    match series.day_of_month {
        Some(day) => UNIT as f64 * HOUR as f64 / (day.unstretch(time + HOUR) - day.unstretch(time)) as f64,
        None => UNIT as f64,
    }
}

impl<'a> RowBuilder<'a> {
    pub fn new(smooth: &Smooth, schema: &'a Schema) -> Self {
        // The key columns are `id` and `time`. The result columns are the point's values and `status`.
        let mut columns = schema.key_columns();
        columns.extend(schema.result_columns());
        let mut velocity_columns = Vec::new();
        if smooth.velocity {
            for (name, column) in named_velocity_columns(&schema.space) {
                columns.push(Column::number(name));
                velocity_columns.push(column);
            }
        }
        if smooth.level.is_some() {
            let quantities = schema.space.quantities();
            columns.extend(quantities.map(|quantity| Column::number(format!("{}_radius", quantity.first.name))));
        }
        Self { schema, columns, velocity_columns }
    }

    pub fn empty_table(&self) -> Table {
        Table::new(self.columns.clone())
    }

    pub fn rows(&self, smoothed: &SmoothedSeries, times: &[i128]) -> Table {
        let space = &self.schema.space;
        let SmoothedSeries { series, splines, .. } = smoothed;
        // The splines count time in ticks from the series' first observation, so their velocities are per tick.
        let elapsed = elapsed(series, times);
        let points = splines.at(&elapsed);
        let radii = smoothed.radii_at_elapsed(space, &elapsed);
        let mut velocities = if self.velocity_columns.is_empty() { Vec::new() } else { splines.velocities(&elapsed) };
        for (velocity, &time) in velocities.chunks_exact_mut(space.dimension).zip(times) {
            let ticks_per_second = ticks_per_second(series, time);
            for component in velocity {
                *component *= ticks_per_second;
            }
        }

        let has_failed = splines.status() == Status::Failed;
        let fit_status = Value::from(splines.status().name());
        let gap_status = Value::from("gap");
        let mut table = self.empty_table();
        for (row, (&time, point)) in times.iter().zip(points.chunks_exact(space.size)).enumerate() {
            // `shown` converts a time or a point to the units and notation of the input.
            let keys = [Value::Text(series.id.clone()), Value::Time(series.shown(self.schema.clock, time))];
            let values = space.shown(point).into_iter().map(Value::from);
            // A spline is NaN where it has no observations to bridge, but also everywhere after a failed fit.
            let is_gap = !has_failed && point.iter().any(|x| x.is_nan());
            let status = if is_gap { gap_status.clone() } else { fit_status.clone() };

            // `velocities` is empty if no velocity column is wanted.
            let velocity = velocities.chunks_exact(space.dimension).nth(row).unwrap_or_default();
            let numbers =
                self.velocity_columns.iter().map(|column| column.value(space, velocity)).chain(radii.row(row));
            table.push(keys.into_iter().chain(values).chain([status]).chain(numbers.map(Value::from)));
        }
        table
    }
}
