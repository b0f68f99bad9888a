//! What forecasts and backtests both ask of a model: horizons, levels and a unit.

use crate::data::{Clock, Column, ColumnKind, Cutoff, Geography, Span, Table, short};
use crate::forecast::{Horizon, Horizons, Model};
use crate::manifold::{AngleUnit, Kind, Space};
use crate::util::limits;
use crate::util::names::named_enum;
use crate::{Error, Result};

named_enum! {
    /// The unit of distances on Earth.
    #[derive(Default)]
    Unit, "unit" {
        /// Kilometres.
        #[default]
        Kilometres = "km",
        /// Statute miles.
        Miles = "mi",
        /// Nautical miles.
        NauticalMiles = "nmi",
    }
}

impl Unit {
    pub(crate) fn kilometres(self) -> f64 {
        match self {
            Self::Kilometres => 1.0,
            Self::Miles => 1.609_344,
            Self::NauticalMiles => 1.852,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Query {
    pub horizons: Vec<Span>,
    pub levels: Vec<f64>,
    pub unit: Unit,
    pub keep_strays: bool,
}

impl Query {
    pub fn new(horizons: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        let horizons = horizons.into_iter().map(|text| text.as_ref().parse()).collect::<Result<Vec<Span>>>()?;
        if horizons.is_empty() {
            return Err(Error::usage("at least one horizon is needed"));
        }
        limits::at_most("the number of horizons", horizons.len(), limits::LEADS)?;
        Ok(Self { horizons, levels: Vec::new(), unit: Unit::default(), keep_strays: false })
    }

    /// `clock` is that of the data as they were read.
    pub fn resolve(&self, model: &Model, clock: Clock) -> Result<Horizons> {
        limits::at_most("the number of levels", self.levels.len(), 100)?;
        self.levels.iter().copied().try_for_each(limits::level)?;
        let check = |(span, horizon): (&Span, &Horizon)| {
            if horizon.lead > model.leads as f64 {
                return Err(Error::data(format!(
                    "the horizon {span} is beyond the model's longest, {}; train with --horizon {span}",
                    model.setting.friendly_span(model.leads)
                )));
            }
            let ratios = model.ratios(horizon.lead.ceil() as usize, &self.levels);
            match ratios.iter().position(|ratio| ratio.is_nan()) {
                Some(k) => Err(Error::data(format!(
                    "validation had too few cases of {} at {span} to calibrate a {}% region; ask for a lower level, or train or calibrate on more data",
                    model
                        .setting
                        .space()
                        .quantities()
                        .nth(k / self.levels.len())
                        .map_or("", |quantity| &quantity.first.name),
                    self.levels[k % self.levels.len()]
                ))),
                None => Ok(()),
            }
        };
        let horizons = Horizons::new(&self.horizons, model, clock)?;
        self.horizons.iter().zip(&horizons.longest).try_for_each(check).map(|()| horizons)
    }

    /// Per quantity, the unit of results and the length in it of a geodesic of length 1.
    pub fn units(&self, model: &Model) -> Vec<(String, f64)> {
        let unit = |part: &crate::manifold::Part| match part.kind {
            Some(Kind::Earth) => (self.unit.to_string(), part.unit_length / self.unit.kilometres()),
            _ => (part.unit.clone(), part.unit_length),
        };
        model.setting.space().quantities().map(|quantity| unit(quantity.first)).collect()
    }

    /// What follows a column's name for each level: nothing if there is only one.
    pub fn suffixes(&self) -> Vec<String> {
        self.levels
            .iter()
            .map(|&level| if self.levels.len() == 1 { String::new() } else { format!("_{}", short(level)) })
            .collect()
    }

    /// A table for forecasts, with columns for the truth and the errors if they are `scored`.
    pub fn empty_table(&self, model: &Model, clock: Clock, scored: bool) -> Table {
        let (space, time) = (model.setting.space(), ColumnKind::Time(clock));
        let mut columns =
            vec![Column::text("id"), Column::new("cutoff", time), Column::text("horizon"), Column::new("time", time)];
        let first_value = columns.len();
        columns.extend(model.setting.schema.result_columns());
        columns
            .extend(space.columns().into_iter().filter(|_| scored).map(|name| Column::number(format!("{name}_truth"))));
        let mut geography = None;
        for (part, (_, radian)) in space.quantities().map(|quantity| quantity.first).zip(self.units(model)) {
            let errors = ["error", "persistence_error", "drift_error"].into_iter().filter(|_| scored);
            columns.extend(errors.map(|name| Column::number(format!("{}_{name}", part.name))));
            if part.kind == Some(Kind::Earth) {
                let (latitude, radii) = (
                    first_value + space.factors[part.factor].values.start,
                    self.levels.iter().copied().zip(columns.len()..).collect(),
                );
                let unit = space.factors[part.factor].definition.angle_unit().unwrap_or(AngleUnit::Degrees);
                geography.get_or_insert(Geography { latitude, unit, radii, radian, origins: Vec::new() });
            }
            columns
                .extend(self.suffixes().iter().map(|suffix| Column::number(format!("{}_radius{suffix}", part.name))));
        }
        columns.push(Column::text("note"));
        let mut table = Table::new(columns);
        table.geography = geography;
        table
    }
}

/// Tells a table of forecasts on Earth where its newest row starts from.
pub(crate) fn note_origin(table: &mut Table, space: &Space, cutoff: &Cutoff) {
    if let (Some(geography), Some(earth)) =
        (&mut table.geography, space.parts.iter().find(|part| part.kind == Some(Kind::Earth)))
    {
        let mut origin = [0.0; 2];
        earth.manifold.write(&cutoff.point(space)[earth.point.clone()], &mut origin);
        geography.origins.push(origin);
    }
}

/// Declares the builder methods of a type that has a `query`.
macro_rules! query_setters {
    () => {
        /// Asks for regions that hold the truth this often, in percent.
        #[must_use]
        pub fn levels(mut self, levels: impl IntoIterator<Item = f64>) -> Self {
            self.query.levels = levels.into_iter().collect();
            self
        }

        /// Uses every observation, even one that the motion before and after it rules out.
        #[must_use]
        pub fn keep_strays(mut self, keep_strays: bool) -> Self {
            self.query.keep_strays = keep_strays;
            self
        }

        /// Reports distances on Earth in this unit.
        #[must_use]
        pub fn unit(mut self, unit: $crate::Unit) -> Self {
            self.query.unit = unit;
            self
        }
    };
}
pub(crate) use query_setters;
