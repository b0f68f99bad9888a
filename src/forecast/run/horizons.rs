//! Puts data and horizons on a model's clock.

use crate::data::{Clock, Cutoff, Dataset, MAX_TICKS, Schema, Span, UNIT, months_later, rescaled};
use crate::forecast::Model;
use crate::{Error, Result};
use std::borrow::Cow;
use std::sync::Arc;

/// A horizon this close to a whole number of steps is that number, since clocks jitter.
const STEP_SLACK: f64 = 0.01;

/// A horizon on a model's clock.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Horizon {
    pub ticks: i128,
    pub lead: f64,
}

impl Horizon {
    pub fn new(ticks: i128, step: i128) -> Self {
        let lead = ticks as f64 / step as f64;
        Self { ticks, lead: if (lead - lead.round()).abs() <= STEP_SLACK && lead > 0.5 { lead.round() } else { lead } }
    }
}

#[derive(Clone, Copy)]
enum Length {
    Constant(i128),
    /// Calendar months, for a model with a fixed step.
    Months(i128),
    /// A fixed duration, for a model with a calendar step.
    Unstretched(i128),
}

/// The horizons of a query. In ticks they differ between cutoffs if only one of them and the step follows the calendar.
pub(crate) struct Horizons {
    lengths: Vec<Length>,
    /// Each at its longest.
    pub longest: Vec<Horizon>,
    step: i128,
    /// What the user should know of how they were understood.
    pub remark: Option<String>,
}

impl Horizons {
    /// `clock` is that of the data as they were read.
    pub(crate) fn new(spans: &[Span], model: &Model, clock: Clock) -> Result<Self> {
        let (schema, step) = (&model.setting.schema, model.setting.step);
        let is_as_written = model.takes_as_written(clock);
        let (mut lengths, mut longest) = (Vec::new(), Vec::new());
        for span in spans {
            let (ticks, most) = match is_as_written && !span.is_bare() && span.months().is_none() {
                true => {
                    span.ticks_on(clock).map(|ticks| rescaled(ticks, UNIT, clock.unit())).map(|ticks| (ticks, ticks))?
                }
                false => (span.ticks_on(schema.clock)?, span.most_ticks(schema)?),
            };
            lengths.push(match (span.months(), schema.in_months) {
                (Some(months), false) => Length::Months(months),
                (None, true) => Length::Unstretched(ticks),
                _ => Length::Constant(ticks),
            });
            longest.push(Horizon::new(most, step));
        }
        let has_other_unit = !is_as_written && clock != Clock::Numbers && clock.unit() != schema.clock.unit();
        let remark = match spans.iter().find(|span| span.is_bare() && has_other_unit) {
            Some(span) => Some(format!(
                "the horizon {span} is taken in the model's {}, though these times are {}; give it a unit",
                schema.clock.describe(),
                clock.describe()
            )),
            None => Span::doubt(spans, clock).filter(|_| schema.clock == Clock::Numbers),
        };
        Ok(Self { lengths, longest, step, remark })
    }

    pub fn at(&self, cutoff: &Cutoff) -> Vec<Horizon> {
        let time = cutoff.time();
        let ticks = |length: &Length| match (*length, cutoff.series.day_of_month) {
            (Length::Months(months), _) => months_later(time, months) - time,
            (Length::Unstretched(ticks), Some(day)) => day.stretch(day.unstretch(time) + ticks) - time,
            (Length::Constant(ticks) | Length::Unstretched(ticks), _) => ticks,
        };
        self.lengths.iter().map(|length| Horizon::new(ticks(length), self.step)).collect()
    }

    /// Splits cutoffs into runs of at most `size` that share their horizons.
    pub fn runs<'a, 'b>(&self, cutoffs: &'a [Cutoff<'b>], size: usize) -> Vec<&'a [Cutoff<'b>]> {
        if self.lengths.iter().all(|length| matches!(length, Length::Constant(_))) {
            return cutoffs.chunks(size).collect();
        }
        cutoffs.chunk_by(|a, b| self.at(a) == self.at(b)).flat_map(|run| run.chunks(size)).collect()
    }
}

impl Model {
    /// Whether the model's step counts such times' own numbers, since training knew no unit for them.
    fn takes_as_written(&self, clock: Clock) -> bool {
        let schema = &self.setting.schema;
        matches!(clock, Clock::Counts { .. }) && (schema.clock == Clock::Numbers || schema.conventions.doubts_seconds)
    }

    /// The data with their times in the model's ticks.
    pub(crate) fn on_own_clock<'a>(&self, data: &'a Dataset) -> Result<Cow<'a, Dataset>> {
        let (ours, theirs) = (self.setting.schema.clock, data.schema.clock);
        let data = match (ours, theirs) {
            _ if self.takes_as_written(theirs) => recounted(data, UNIT, theirs.unit(), Clock::Numbers),
            (Clock::Counts { .. }, Clock::Numbers) => recounted(data, ours.unit(), UNIT, ours),
            _ if ours.matches(theirs) => Cow::Borrowed(data),
            _ => {
                let (ours, theirs) = (ours.describe(), theirs.describe());
                return Err(Error::data(format!("the model's times are {ours}, but the data's are {theirs}")));
            }
        };
        Ok(if self.setting.schema.in_months { Cow::Owned(data.in_months()) } else { data })
    }
}

fn recounted(data: &Dataset, numerator: i128, denominator: i128, clock: Clock) -> Cow<'_, Dataset> {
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
