//! Converts the user's horizons and the data's times to the time axis of a model.
//!
//! Times are integers, counted in *ticks*. `UNIT` ticks make a second, or 1 for times that are plain numbers. A
//! [`Clock`] says what kind of times a data set has, and a [`Span`] is a duration as the user wrote it. A span is
//! *bare* if it has no unit. A *lead* is a horizon in units of the model's step.
//!
//! A model whose step is in calendar months works in *stretched* time, in which all months are equally long.

use crate::data::{Clock, Cutoff, Dataset, MAX_TICKS, Schema, Span, UNIT, months_later, rescaled};
use crate::forecast::Model;
use crate::{Error, Result};
use std::borrow::Cow;
use std::sync::Arc;

/// A lead within this distance of a positive integer is rounded to that integer, since recorded times jitter.
const STEP_SLACK: f64 = 0.01;

/// One horizon, in ticks and in steps.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Horizon {
    pub ticks: i128,
    pub lead: f64,
}

impl Horizon {
    pub fn new(ticks: i128, step: i128) -> Self {
        let lead = ticks as f64 / step as f64;
        // The second test keeps a tiny horizon from being rounded to a lead of 0.
        let is_nearly_whole = (lead - lead.round()).abs() <= STEP_SLACK && lead > 0.5;
        Self { ticks, lead: if is_nearly_whole { lead.round() } else { lead } }
    }
}

#[derive(Clone, Copy)]
enum Length {
    /// The same number of ticks from every starting time.
    Constant(i128),
    /// A number of calendar months, for a model whose step is a fixed duration.
    Months(i128),
    /// A fixed duration in ticks of real time, for a model that works in stretched time.
    Unstretched(i128),
}

/// The horizons of a query. If either the horizon or the model's step is in calendar months and the other is not, the
/// horizon's number of ticks depends on the time that the forecast starts from.
pub(crate) struct Horizons {
    lengths: Vec<Length>,
    /// For each horizon, its greatest length over all starting times.
    pub longest: Vec<Horizon>,
    step: i128,
    /// A warning, if the unit of a horizon had to be guessed.
    pub warning: Option<String>,
}

impl Horizons {
    /// `clock` describes the times of the data as they were read.
    pub(crate) fn new(spans: &[Span], model: &Model, clock: Clock) -> Result<Self> {
        let schema = &model.setting.schema;
        let step = model.setting.step;
        // This is set if the model takes the data's times as plain numbers, although their unit is known.
        let uses_raw_times = model.uses_raw_times(clock);

        let mut lengths = Vec::new();
        let mut longest = Vec::new();
        for span in spans {
            let has_fixed_unit = !span.is_bare() && span.months().is_none();
            let (ticks, most_ticks) = if uses_raw_times && has_fixed_unit {
                // The model counts time in the data's own unit without knowing what that is. So the span is divided by
                // the unit that the data declare.
                // `rescaled(x, a, b)` is `x × a / b`, and `clock.unit()` is the data's unit in ticks.
                let ticks = rescaled(span.ticks_on(clock)?, UNIT, clock.unit());
                (ticks, ticks)
            } else {
                (span.ticks_on(schema.clock)?, span.most_ticks(schema)?)
            };
            // `in_months` says whether the model's step is in calendar months.
            lengths.push(match (span.months(), schema.in_months) {
                (Some(months), false) => Length::Months(months),
                (None, true) => Length::Unstretched(ticks),
                _ => Length::Constant(ticks),
            });
            longest.push(Horizon::new(most_ticks, step));
        }

        let has_other_unit = !uses_raw_times && clock != Clock::Numbers && clock.unit() != schema.clock.unit();
        let warning = match spans.iter().find(|span| span.is_bare() && has_other_unit) {
            Some(span) => Some(format!(
                "the horizon {span} is taken in the model's {}, though these times are {}; give it a unit",
                schema.clock.describe(),
                clock.describe()
            )),
            None if schema.clock == Clock::Numbers => Span::unit_warning(spans, clock),
            None => None,
        };
        Ok(Self { lengths, longest, step, warning })
    }

    /// The horizons of a forecast that starts from the observation `cutoff`.
    pub fn at(&self, cutoff: &Cutoff) -> Vec<Horizon> {
        let time = cutoff.time();
        // A series in stretched time has a `day_of_month`, which converts between real and stretched time.
        let ticks = |length: &Length| match (*length, cutoff.series.day_of_month) {
            (Length::Months(months), _) => months_later(time, months) - time,
            (Length::Unstretched(ticks), Some(day)) => day.stretch(day.unstretch(time) + ticks) - time,
            (Length::Constant(ticks) | Length::Unstretched(ticks), _) => ticks,
        };
        self.lengths.iter().map(|length| Horizon::new(ticks(length), self.step)).collect()
    }

    /// Splits cutoffs into chunks of at most `size`, within which each horizon has the same ticks.
    pub fn chunks<'a, 'b>(&self, cutoffs: &'a [Cutoff<'b>], size: usize) -> Vec<&'a [Cutoff<'b>]> {
        if self.lengths.iter().all(|length| matches!(length, Length::Constant(_))) {
            return cutoffs.chunks(size).collect();
        }
        cutoffs.chunk_by(|a, b| self.at(a) == self.at(b)).flat_map(|run| run.chunks(size)).collect()
    }
}

impl Model {
    /// Whether the data's times must be taken as plain numbers, although they are counts of a known unit. That is so if
    /// the unit of the training data's times was unknown, or was recorded as seconds but is in doubt.
    fn uses_raw_times(&self, clock: Clock) -> bool {
        let schema = &self.setting.schema;
        matches!(clock, Clock::Counts { .. }) && (schema.clock == Clock::Numbers || schema.conventions.doubts_seconds)
    }

    /// The data with their times in the model's ticks.
    pub(crate) fn on_model_clock<'a>(&self, data: &'a Dataset) -> Result<Cow<'a, Dataset>> {
        let model_clock = self.setting.schema.clock;
        let data_clock = data.schema.clock;
        // `Clock::Numbers` means plain numbers of unknown unit, and `Clock::Counts` means numbers in a known unit, such
        // as milliseconds. If only one side knows its unit, both sides are assumed to have the same.
        let data = if self.uses_raw_times(data_clock) {
            with_rescaled_times(data, UNIT, data_clock.unit(), Clock::Numbers)
        } else if matches!(model_clock, Clock::Counts { .. }) && data_clock == Clock::Numbers {
            with_rescaled_times(data, model_clock.unit(), UNIT, model_clock)
        } else if model_clock.matches(data_clock) {
            Cow::Borrowed(data)
        } else {
            return Err(Error::data(format!(
                "the model's times are {}, but the data's are {}",
                model_clock.describe(),
                data_clock.describe()
            )));
        };
        Ok(if self.setting.schema.in_months { Cow::Owned(data.in_months()) } else { data })
    }
}

/// Multiplies all times by `numerator / denominator` and puts them on `clock`. If that ratio is 1, nothing changes.
fn with_rescaled_times(data: &Dataset, numerator: i128, denominator: i128, clock: Clock) -> Cow<'_, Dataset> {
    let mut data = Cow::Borrowed(data);
    if numerator != denominator {
        let Dataset { schema, series } = data.to_mut();
        *schema = Arc::new(Schema { clock, ..Schema::clone(schema) });
        for time in series.iter_mut().flat_map(|series| &mut series.times) {
            *time = rescaled(*time, numerator, denominator).clamp(-MAX_TICKS, MAX_TICKS);
        }
    }
    data
}
