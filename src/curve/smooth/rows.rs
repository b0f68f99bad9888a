//! The columns and rows of `smooth`.

use super::{Smooth, Smoothed};
use crate::Status;
use crate::data::{Column, Schema, Series, Table, UNIT, Value};
use crate::manifold::{Kind, Space};
use crate::util::linalg::{Panel, mean, norm};
use std::ops::Range;

/// A column that describes the velocity.
enum Motion {
    /// One component of a Euclidean part.
    Rate(usize),
    /// The mean speed of some parts, in their unit.
    Speed(Range<usize>),
    /// Degrees clockwise from north, from the component that points east and the next, which points north.
    Course(usize),
}

pub(super) struct Layout<'a> {
    schema: &'a Schema,
    columns: Vec<Column>,
    motions: Vec<Motion>,
}

fn motion_columns(space: &Space) -> Vec<(String, Motion)> {
    let mut columns = Vec::new();
    for quantity in space.quantities() {
        let part = quantity.first;
        if matches!(part.kind, Some(Kind::Euclidean(_))) {
            // The position of a pose is in its factor's first columns too.
            for (name, component) in space.factors[part.factor].definition.columns.iter().zip(part.tangent.clone()) {
                columns.push((format!("{name}_rate"), Motion::Rate(component)));
            }
            continue;
        }
        columns.push((format!("{}_speed", part.name), Motion::Speed(quantity.parts)));
        if part.kind == Some(Kind::Earth) {
            columns.push((part.name.replacen("earth", "course", 1), Motion::Course(part.tangent.start)));
        }
    }
    columns
}

impl Motion {
    fn of(&self, space: &Space, velocity: &[f64]) -> f64 {
        match self {
            Self::Rate(component) => velocity[*component],
            Self::Speed(parts) => {
                let parts = space.parts[parts.clone()].iter();
                mean(parts.map(|part| norm(&velocity[part.tangent.clone()]) * part.unit_length)).unwrap_or(f64::NAN)
            }
            Self::Course(first) => match (velocity[*first], velocity[first + 1]) {
                (0.0, 0.0) => f64::NAN,
                // Adding a turn first also takes a tiny negative angle to 0, not to 360.
                (east, north) => (east.atan2(north).to_degrees() + 360.0) % 360.0,
            },
        }
    }
}

/// The ticks of a series' clock in a second, at one of its times. Months of equal length have their own.
fn ticks_per_second(series: &Series, time: i128) -> f64 {
    const HOUR: i128 = 3600 * UNIT;
    match series.day_of_month {
        Some(day) => UNIT as f64 * HOUR as f64 / (day.unstretch(time + HOUR) - day.unstretch(time)) as f64,
        None => UNIT as f64,
    }
}

impl<'a> Layout<'a> {
    pub fn new(smooth: &Smooth, schema: &'a Schema) -> Self {
        let mut columns = schema.key_columns();
        columns.extend(schema.result_columns());
        let mut motions = Vec::new();
        if smooth.velocity {
            for (name, motion) in motion_columns(&schema.space) {
                columns.push(Column::number(name));
                motions.push(motion);
            }
        }
        if smooth.level.is_some() {
            let quantities = schema.space.quantities();
            columns.extend(quantities.map(|quantity| Column::number(format!("{}_radius", quantity.first.name))));
        }
        Self { schema, columns, motions }
    }

    pub fn empty_table(&self) -> Table {
        Table::new(self.columns.clone())
    }

    pub fn rows(&self, smoothed: &Smoothed, times: &[i128]) -> Table {
        let (space, series) = (&self.schema.space, smoothed.series);
        let points = smoothed.at(times);
        let mut velocities = Vec::new();
        if !self.motions.is_empty() {
            velocities = smoothed.splines.velocities(&smoothed.elapsed(times));
        }
        let radii = smoothed.radii(space, times);

        let status = smoothed.splines.status();
        let (whole, gap) = (Value::from(status.name()), Value::from("gap"));
        let mut table = self.empty_table();
        for (row, (&time, point)) in times.iter().zip(points.chunks_exact(space.size)).enumerate() {
            let is_gap = status != Status::Failed && point.iter().any(|x| x.is_nan());
            let keys = [Value::Text(series.id.clone()), Value::Time(series.shown(self.schema.clock, time))];
            let values = space.shown(point).into_iter().map(Value::from);
            let status = if is_gap { &gap } else { &whole }.clone();

            let velocity = velocities.chunks_exact_mut(space.dimension).nth(row).unwrap_or_default();
            velocity.iter_mut().for_each(|component| *component *= ticks_per_second(series, time));
            let numbers = self.motions.iter().map(|motion| motion.of(space, velocity)).chain(radii.row(row));
            table.push(keys.into_iter().chain(values).chain([status]).chain(numbers.map(Value::from)));
        }
        table
    }
}

impl Smoothed<'_> {
    /// A column for each quantity, in its unit; none without a level.
    pub fn radii(&self, space: &Space, times: &[i128]) -> Panel {
        if self.band.is_empty() {
            return Panel::zeros(0, times.len());
        }
        let variances = self.splines.variances(&self.elapsed(times));
        let radius =
            |row: usize, part: usize| (variances[part][row] * self.band[part]).sqrt() * space.parts[part].unit_length;
        space.pooled(Panel::from_fn(space.parts.len(), times.len(), radius))
    }
}
