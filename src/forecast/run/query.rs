//! The options that forecasts and backtests share: the horizons, the levels of the prediction regions, and the unit.
//!
//! A *level* is the nominal coverage of a prediction region. A *lead* is a horizon in units of the model's step, and a
//! *quantity* is something that is forecast with an error of its own, such as a position.

use crate::data::{Clock, Span, short};
use crate::forecast::{Horizon, Horizons, Model};
use crate::manifold::Kind;
use crate::message::HORIZON;
use crate::util::limits;
use crate::util::macros::named_enum;
use crate::{Error, Result};

const MOST_LEVELS: usize = 100;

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
    /// The length of this unit in kilometres.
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
    /// The coverage of each prediction region, in percent.
    pub levels: Vec<f64>,
    pub unit: Unit,
    /// Whether outliers stay in the data.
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

    /// Converts the horizons to the model's steps, and checks that the model can answer the query.
    /// `clock` describes the times of the data as they were read.
    pub fn resolve(&self, model: &Model, clock: Clock) -> Result<Horizons> {
        limits::at_most("the number of levels", self.levels.len(), MOST_LEVELS)?;
        for &level in &self.levels {
            limits::level(level)?;
        }
        let horizons = Horizons::new(&self.horizons, model, clock)?;
        // A horizon such as one month varies in duration. `longest` lists every horizon at its greatest duration.
        for (span, horizon) in self.horizons.iter().zip(&horizons.longest) {
            self.check_horizon(model, span, horizon)?;
        }
        Ok(horizons)
    }

    /// Fails unless the model reaches this horizon, and is calibrated there at every level.
    fn check_horizon(&self, model: &Model, span: &Span, horizon: &Horizon) -> Result<()> {
        // `model.leads` is the longest lead that the model was trained for.
        if horizon.lead > model.leads as f64 {
            return Err(Error::data(format!(
                "the horizon {span} is beyond the model's longest, {}; train with {}",
                model.setting.friendly_span(model.leads),
                HORIZON.with(span)
            )));
        }

        // The quantiles are ordered by quantity and then by level. They are NaN where calibration had too few cases.
        let quantiles = model.conformal_quantiles(horizon.lead.ceil() as usize, &self.levels);
        if let Some(missing) = quantiles.iter().position(|quantile| quantile.is_nan()) {
            let quantity = model.setting.space().quantities().nth(missing / self.levels.len());
            let name = quantity.map_or("", |quantity| &quantity.first.name);
            let level = self.levels[missing % self.levels.len()];
            return Err(Error::data(format!(
                "validation had too few cases of {name} at {span} to calibrate a {level}% region; \
                 ask for a lower level, or train or calibrate on more data"
            )));
        }
        Ok(())
    }

    /// For each forecast quantity, the name of its unit and the multiplier that converts a geodesic distance to that
    /// unit.
    pub fn units(&self, model: &Model) -> Vec<(String, f64)> {
        let mut units = Vec::new();
        for quantity in model.setting.space().quantities() {
            // A quantity consists of one or more manifolds, and has the unit of the `first`. `unit_length` converts a
            // geodesic distance to that unit, which on Earth is the kilometre.
            let part = quantity.first;
            units.push(match part.kind {
                Some(Kind::Earth) => (self.unit.to_string(), part.unit_length / self.unit.kilometres()),
                _ => (part.unit.clone(), part.unit_length),
            });
        }
        units
    }

    /// The suffix of each level's columns, such as `_80`. A single level has an empty suffix.
    pub fn level_suffixes(&self) -> Vec<String> {
        if self.levels.len() == 1 {
            return vec![String::new()];
        }
        self.levels.iter().map(|&level| format!("_{}", short(level))).collect()
    }
}

/// Declares the builder methods of a type that has a `query`.
macro_rules! query_setters {
    () => {
        /// Asks for a prediction region at each of these coverage levels, in percent.
        #[must_use]
        pub fn levels(mut self, levels: impl IntoIterator<Item = f64>) -> Self {
            self.query.levels = levels.into_iter().collect();
            self
        }

        /// Uses every observation, including outliers ("strays"): observations that the series jumps to implausibly
        /// fast and then jumps back from.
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
