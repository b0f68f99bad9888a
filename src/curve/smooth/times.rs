//! The times at which `smooth` evaluates a series' spline: the observed times, a regular grid, or a list from the user.

use super::Smooth;
use crate::data::{Schema, Series, Time};
use crate::error::quoted;
use crate::message::AT;
use crate::{Error, Result};
use indexmap::IndexMap;
use std::ops::Range;

/// A step that gives one series more output rows than this is refused as a mistake.
const MAX_ROWS: i128 = 1_000_000_000;

/// The ids and times that the user has listed.
#[derive(Debug, Default)]
pub(super) struct RequestedTimes {
    pub by_id: IndexMap<String, Vec<Time>>,
    /// The times that were listed without an id, which apply to every series.
    for_all: Vec<Time>,
}

impl RequestedTimes {
    pub fn new(rows: impl IntoIterator<Item = (Option<String>, Time)>) -> Self {
        let mut wanted = Self::default();
        for (id, time) in rows {
            match id {
                Some(id) => wanted.by_id.entry(id).or_default().push(time),
                None => wanted.for_all.push(time),
            }
        }
        wanted
    }
}

/// The times of one series' output rows, in ticks, the integer unit of the data's clock.
pub(super) enum OutputTimes<'a> {
    Observed(&'a [i128]),
    Regular { first: i128, step: i128, count: usize },
    Listed(Vec<i128>),
}

impl<'a> OutputTimes<'a> {
    pub fn new(smooth: &Smooth, schema: &Schema, series: &'a Series) -> Result<Self> {
        // `wanted` holds the times that the user listed, if any.
        if let Some(wanted) = &smooth.wanted {
            let mut ticks = Vec::new();
            let for_this_id = wanted.by_id.get(&*series.id).map(Vec::as_slice).unwrap_or_default();
            for time in for_this_id.iter().chain(&wanted.for_all) {
                // Refuse a date if the data's times have no calendar, and a number if they are written as dates.
                if !time.suits(schema.clock) {
                    // `kind` is a phrase such as "dates" or "plain numbers". `AT` is the name of the option that lists
                    // times.
                    let kind = schema.clock.describe();
                    return Err(Error::data(format!(
                        "the times of the data are {kind}, and {time} of {AT} is not one"
                    )));
                }
                ticks.push(time.ticks_on(schema.clock));
            }
            ticks.sort_unstable();
            return Ok(Self::Listed(ticks));
        }
        let Some(step) = &smooth.step else { return Ok(Self::Observed(&series.times)) };
        // The step in ticks is at least 1. The conversion fails if the step's unit does not suit the data's times.
        let step = step.ticks_on(schema.clock)?;
        let first = series.times[0];
        let count = (series.times[series.len() - 1] - first) / step + 1;
        if count > MAX_ROWS {
            let id = quoted(&series.id);
            return Err(Error::usage(format!("the step would give {id} {count} rows; choose a longer one")));
        }
        Ok(Self::Regular { first, step, count: count as usize })
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Observed(times) => times.len(),
            Self::Regular { count, .. } => *count,
            Self::Listed(times) => times.len(),
        }
    }

    /// The times of a range of rows.
    pub fn select(&self, rows: Range<usize>) -> Vec<i128> {
        match self {
            Self::Observed(times) => times[rows].to_vec(),
            Self::Regular { first, step, .. } => rows.map(|row| first + row as i128 * step).collect(),
            Self::Listed(times) => times[rows].to_vec(),
        }
    }
}
