//! The evaluation protocol: which forecasts are scored in a backtest or a calibration.
//!
//! A *cutoff* is an observation that a forecast starts from. Its *truth* at a horizon is the value observed then, or
//! interpolated between the two observations around that time. A cutoff with a truth is a *case*, unless the user's
//! options exclude it. A *row* is an index into a list of cutoffs.
//!
//! Times are integers, counted in *ticks*, and a [`Clock`] says what kind of times they are, such as dates. Storm
//! tracks can carry a *status* for each observation, which says whether the storm was classed as tropical then.

use crate::data::{Clock, Cutoff, Dataset, Series, Span, Time, Timeline, usual_gap};
use crate::error::quoted;
use crate::forecast::{Horizons, Model};
use crate::message::SCORE_FROM;
use crate::setting::Setting;
use crate::util::linalg::{Panel, Selection};
use crate::{Error, Result};

/// The user's options, which `protocol_setters` below documents.
#[derive(Clone, Debug, Default)]
pub(crate) struct Protocol {
    pub tropical_only: bool,
    pub min_history: usize,
    pub score_from: Option<Time>,
    pub longest_gap: Option<Span>,
}

/// Applies a protocol to data whose times are in a model's ticks.
pub(crate) struct CaseFinder<'a> {
    protocol: &'a Protocol,
    setting: &'a Setting,
    clock: Clock,
    /// The longest gap between two observations across which a truth is interpolated, in ticks.
    longest_gap: i128,
}

/// The cases of some cutoffs at one horizon.
pub(crate) struct Truths {
    /// The indices of the cutoffs that are cases.
    pub rows: Vec<usize>,
    /// The truth for each of `rows`.
    pub points: Panel,
    /// For each factor (a group of columns, such as a position), the number of cutoffs that are not cases only because
    /// the observations around their truth are too far apart to interpolate.
    pub skipped: Vec<u64>,
    /// The number of cutoffs that are not cases because it is unknown whether the storm was tropical.
    pub unknown_statuses: u64,
}

/// Whether a storm is tropical at a cutoff and at the two observations around its truth, whose indices are `earlier`
/// and `later`. The result is `None` if that is not known.
fn is_tropical(cutoff: &Cutoff, (earlier, later): (usize, usize)) -> Option<bool> {
    let statuses = [cutoff.index, earlier, later].map(|index| cutoff.series.tropical[index]);
    if statuses.contains(&Some(false)) {
        Some(false)
    } else if statuses.contains(&None) {
        None
    } else {
        Some(true)
    }
}

impl Protocol {
    /// The longest gap to interpolate across, in the model's ticks. `clock` describes the data's times as they were
    /// read.
    pub fn gap_ticks(&self, model: &Model, clock: Clock) -> Result<i128> {
        Ok(match &self.longest_gap {
            // The span is converted to ticks in the same way as a forecast horizon. A span such as one month varies in
            // duration, and `longest[0]` is the greatest duration of this single span.
            Some(span) => Horizons::new(std::slice::from_ref(span), model, clock)?.longest[0].ticks,
            // This is one step, plus 1% for jitter in the recorded times.
            None => usual_gap(model.setting.step),
        })
    }

    /// Checks that the protocol can be applied to `data`, and returns the finder of its cases. The times of `data` are
    /// already in the model's ticks, and `clock` describes them as they were read.
    pub fn finder<'a>(&'a self, model: &'a Model, data: &Dataset, clock: Clock) -> Result<CaseFinder<'a>> {
        if self.tropical_only
            && let Some(series) = data.series.iter().find(|series| series.tropical.is_empty())
        {
            let id = quoted(&series.id);
            return Err(Error::data(format!(
                "scoring only tropical cases needs a storm status column, and {id} has none"
            )));
        }
        // `suits` is false if `from` cannot be compared with the data's times, as a date cannot with plain numbers.
        if let Some(from) = self.score_from
            && !from.suits(data.schema.clock)
        {
            let times = data.schema.clock.describe();
            let option = SCORE_FROM.with(from);
            return Err(Error::usage(format!("the times are {times}, so {option} cannot select from them")));
        }
        let longest_gap = self.gap_ticks(model, clock)?;
        Ok(CaseFinder { protocol: self, setting: &model.setting, clock: data.schema.clock, longest_gap })
    }
}

impl CaseFinder<'_> {
    /// The index of the first observation of a series that may be a cutoff.
    pub fn first_cutoff(&self, series: &Series) -> usize {
        let first_with_enough_history = self.protocol.min_history.saturating_sub(1);
        let Some(from) = self.protocol.score_from else { return first_with_enough_history };
        // Monthly series are stored on a warped time axis, so `shown` first recovers the time as the user knows it.
        let is_earlier =
            |&ticks: &i128| series.shown(self.clock, ticks).ticks_on(self.clock) < from.ticks_on(self.clock);
        series.times.partition_point(is_earlier).max(first_with_enough_history)
    }

    /// The cutoffs of a series: from `first_cutoff` on, the last observation in each interval of one step.
    pub fn cutoffs<'s>(&self, series: &'s Series) -> impl Iterator<Item = Cutoff<'s>> + use<'s> {
        let first = self.first_cutoff(series);
        series.cutoffs(self.setting.step).filter(move |cutoff| cutoff.index >= first)
    }

    /// Whether the option `tropical_only` allows a case to be scored; `None` if the storm's status is not known.
    /// `around_truth` holds the indices of the observations before and after the truth.
    fn admits(&self, cutoff: &Cutoff, around_truth: (usize, usize)) -> Option<bool> {
        if self.protocol.tropical_only { is_tropical(cutoff, around_truth) } else { Some(true) }
    }

    /// Whether the cutoff has a truth `ticks` later that may be scored.
    pub fn has_case(&self, cutoff: &Cutoff, ticks: i128) -> bool {
        // `bracket_within` gives the two observations around the truth, if they are at most `longest_gap` apart.
        cutoff.bracket_within(ticks, self.longest_gap).is_some_and(|around| self.admits(cutoff, around) == Some(true))
    }

    /// The cases among the timeline's cutoffs, at a horizon of `ticks`.
    pub fn truths(&self, timeline: &Timeline, ticks: i128) -> Truths {
        let (rows, points) = timeline.points_within(self.setting.space(), ticks, self.longest_gap);
        let skipped = self.skipped(timeline, ticks, &rows);
        let mut truths = Truths { rows, points, skipped, unknown_statuses: 0 };
        if !self.protocol.tropical_only {
            return truths;
        }
        let mut kept = Vec::new();
        for (case, &row) in truths.rows.iter().enumerate() {
            let cutoff = &timeline.cutoffs[row];
            match cutoff.around(ticks).and_then(|around| self.admits(cutoff, around)) {
                Some(true) => kept.push(case),
                Some(false) => {}
                None => truths.unknown_statuses += 1,
            }
        }
        truths.rows = kept.iter().map(|&case| truths.rows[case]).collect();
        truths.points = truths.points.select(&Selection::new(&kept));
        truths
    }

    /// Computes [`Truths::skipped`]. `rows_with_truth` is in rising order.
    fn skipped(&self, timeline: &Timeline, ticks: i128, rows_with_truth: &[usize]) -> Vec<u64> {
        let space = self.setting.space();
        let mut skipped = vec![0; space.factors.len()];
        let mut with_truth = rows_with_truth.iter().peekable();
        for (row, cutoff) in timeline.cutoffs.iter().enumerate() {
            let has_truth = with_truth.next_if(|&&next| next == row).is_some();
            if has_truth {
                continue;
            }
            // `around` gives `None` if the series ends before the time of the truth, which is not the fault of a gap.
            let Some((earlier, later)) = cutoff.around(ticks) else { continue };
            if self.admits(cutoff, (earlier, later)) != Some(true) {
                continue;
            }
            for (factor, count) in skipped.iter_mut().enumerate() {
                let is_observed = |&index: &usize| cutoff.series.has_factor(space, index, factor);
                *count += u64::from([cutoff.index, earlier, later].iter().all(is_observed));
            }
        }
        skipped
    }
}

/// Declares the builder methods of a type that has a `protocol`.
macro_rules! protocol_setters {
    () => {
        /// For storm tracks: counts a case only if the storm is tropical or subtropical both at the cutoff and at the
        /// time that is forecast, as the National Hurricane Center does.
        #[must_use]
        pub fn tropical_only(mut self, tropical_only: bool) -> Self {
            self.protocol.tropical_only = tropical_only;
            self
        }

        /// Skips a cutoff unless its series has at least `min_history` observations up to and including the cutoff.
        #[must_use]
        pub fn min_history(mut self, min_history: usize) -> Self {
            self.protocol.min_history = min_history;
            self
        }

        /// Counts only the cutoffs from this time on. Earlier observations are their history.
        #[must_use]
        pub fn score_from(mut self, score_from: $crate::Time) -> Self {
            self.protocol.score_from = Some(score_from);
            self
        }

        /// The widest gap between two observations across which a truth is interpolated. The default is 1.01 steps.
        #[must_use]
        pub fn longest_gap(mut self, longest_gap: $crate::Span) -> Self {
            self.protocol.longest_gap = Some(longest_gap);
            self
        }
    };
}
pub(crate) use protocol_setters;
