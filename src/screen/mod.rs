//! Finds strays: observations that the motion before and after them rules out.
//!
//! A series is read in order of time, so every verdict says when it was reached, and a forecast
//! uses only those reached by its cutoff.

mod known;
mod scan;

pub(crate) use known::Screened;

use crate::Result;
use crate::data::Series;
use crate::linalg::{Panel, quantile};
use crate::manifold::{Kind, Part, Space};
use crate::stored::require;
use rayon::prelude::*;
use scan::Verdicts;
use serde::{Deserialize, Serialize};

/// A first limit is so many times the pace of this share of all steps, which strays do not reach.
const BULK: (f64, f64) = (3.0, 0.98);
/// It is raised to so many times the pace of this share of the steps that are left, for data
/// whose real tails are long.
const TAIL: (f64, f64) = (1.5, 0.999);
/// In a short series, the bulk leaves out the steps to and from two strays, though at most a quarter of all.
const STRAY_STEPS: f64 = 4.5;
const LEAST_BULK: f64 = 0.75;
/// Only one side speaks against a first or last observation, so its step must be so many times the one beside it.
const END_LEAP: f64 = 10.0;
/// For a model that kept no limits: so many typical steps.
const ASSUMED_SPREADS: f64 = 12.0;
/// Rows whose steps are measured together.
const ROWS_AT_ONCE: usize = 4096;

/// What is done about strays.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Response {
    /// They are only pointed out, as for a model of format version 1.
    Report,
    /// They are left out. A doubtful last observation is believed, since most such jumps were real in training.
    DropStrays,
    /// A doubtful last observation is replaced too, by where the series was heading.
    DropDoubtful,
}

/// The limits of a plausible step.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Screen {
    /// Per part, the longest plausible step in `spacing` or less. Longer times allow more in
    /// proportion. A part without one is not screened.
    limits: Vec<Option<f64>>,
    /// The median time between observations, in ticks.
    spacing: f64,
    response: Response,
}

fn is_covariance(part: &Part) -> bool {
    matches!(part.kind, Some(Kind::Spd(_) | Kind::LogSpd(_)))
}

impl Screen {
    fn without_limits(space: &Space, series: &[Series], with_covariances: bool) -> Self {
        let spacings = series.iter().flat_map(|series| series.times.windows(2)).map(|pair| (pair[1] - pair[0]) as f64);
        let is_screened = |part: &Part| (with_covariances || !is_covariance(part)).then_some(0.0);
        Self {
            limits: space.parts.iter().map(is_screened).collect(),
            spacing: quantile(spacings, 0.5).unwrap_or(1.0),
            response: Response::DropDoubtful,
        }
    }

    /// The strays of one series by its own limits, in order.
    pub fn strays_in_hindsight(space: &Space, series: &Series) -> Vec<usize> {
        let alone = std::slice::from_ref(series);
        let mut screen = Self::without_limits(space, alone, false);
        let bulk = (1.0 - STRAY_STEPS / series.len() as f64).clamp(LEAST_BULK, BULK.1);
        screen.learn_limits(space, alone, bulk);
        let verdicts = screen.verdicts(space, alone).swap_remove(0);
        let last = verdicts.aways.last().filter(|away| away.is_doubtful && away.first + 1 == series.len());
        let paces = screen.paces(space, alone);
        let leaps = |step: usize, beside: usize| {
            (0..paces.width()).any(|part| paces.column(part)[step] > END_LEAP * paces.column(part)[beside])
        };
        let is_ruled_out = |&index: &usize| match index {
            0 => leaps(1, 2),
            _ if index + 1 == series.len() => leaps(index, index - 1),
            _ => true,
        };
        verdicts
            .strays
            .iter()
            .map(|stray| stray.index)
            .chain(last.map(|away| away.index))
            .filter(is_ruled_out)
            .collect()
    }

    /// From the pace of this share of all steps, and then from the tail of what that leaves.
    fn learn_limits(&mut self, space: &Space, series: &[Series], bulk: f64) {
        self.raise_limits(space, series, (BULK.0, bulk));
        self.raise_limits(space, &self.screened(space, series).cleaned(), TAIL);
        self.limits.iter_mut().for_each(|limit| *limit = limit.filter(|&limit| limit > 0.0));
    }

    /// Covariances have real one-day spikes, so they are screened only `with_covariances`.
    pub fn learn(space: &Space, series: &[Series], with_covariances: bool) -> Self {
        let mut screen = Self::without_limits(space, series, with_covariances);
        screen.learn_limits(space, series, BULK.1);
        let verdicts = screen.verdicts(space, series);
        let count = |of: fn(&Verdicts) -> usize| verdicts.iter().map(of).sum::<usize>();
        if count(|verdicts| verdicts.real_jumps) > count(|verdicts| verdicts.strays.len()) {
            screen.response = Response::DropStrays;
        }
        screen
    }

    /// A screen that only reports, from each part's typical step per coordinate.
    pub fn assumed(space: &Space, spreads: &[f64], step: i128) -> Self {
        let limit = |(part, spread): (&Part, &f64)| {
            (!is_covariance(part)).then(|| ASSUMED_SPREADS * spread * (part.tangent.len() as f64).sqrt())
        };
        Self {
            limits: space.parts.iter().zip(spreads).map(limit).collect(),
            spacing: step as f64,
            response: Response::Report,
        }
    }

    /// Whether it leaves strays out, rather than only pointing them out.
    pub fn acts(&self) -> bool {
        self.response != Response::Report
    }

    fn raise_limits(&mut self, space: &Space, series: &[Series], (factor, share): (f64, f64)) {
        let paces = self.paces(space, series);
        for (part, limit) in self.limits.iter_mut().enumerate() {
            // Rest says nothing of how far a series goes when it moves.
            let usual = quantile(paces.column(part).iter().copied().filter(|&pace| pace > 0.0), share).unwrap_or(0.0);
            *limit = limit.map(|limit| limit.max(factor * usual));
        }
    }

    /// A distance covered in so many ticks, as it compares with a limit.
    fn pace(&self, distance: f64, ticks: i128) -> f64 {
        distance / (ticks as f64 / self.spacing).max(1.0)
    }

    /// The pace of the step to each observation, with a column per part; NaN at a series' first.
    fn paces(&self, space: &Space, series: &[Series]) -> Panel {
        let points = Panel::of_numbers(
            space.size,
            &series.iter().map(|series| series.points.as_slice()).collect::<Vec<_>>().concat(),
        );
        if self.limits.iter().all(Option::is_none) {
            return Panel::zeros(space.parts.len(), points.rows());
        }
        let mut earlier = points.shifted(-1);
        let mut first = 0;
        for series in series {
            earlier.set_row(first, &vec![f64::NAN; space.size]);
            first += series.len();
        }
        let mut paces = space.panel_distances(&earlier, &points);
        for part in 0..space.parts.len() {
            let spacings = series
                .iter()
                .flat_map(|series| [0].into_iter().chain(series.times.windows(2).map(|pair| pair[1] - pair[0])));
            let is_usual = |ticks: i128| ticks <= self.spacing as i64 as i128;
            for (pace, ticks) in paces.column_mut(part).iter_mut().zip(spacings).filter(|(_, ticks)| !is_usual(*ticks))
            {
                *pace = self.pace(*pace, ticks);
            }
        }
        paces
    }

    fn verdicts(&self, space: &Space, series: &[Series]) -> Vec<Verdicts> {
        let rows: usize = series.iter().map(Series::len).sum();
        let of_run = |run: &[Series]| {
            let (paces, mut first) = (self.paces(space, run), 0);
            let scan = |series: &Series| {
                first += series.len();
                scan::scan(self, space, series, &paces, first - series.len())
            };
            run.iter().map(scan).collect::<Vec<_>>()
        };
        series.par_chunks((ROWS_AT_ONCE * series.len() / rows.max(1)).max(1)).flat_map_iter(of_run).collect()
    }

    pub fn screened<'a>(&self, space: &'a Space, series: &'a [Series]) -> Screened<'a> {
        Screened::new(space, series, self.verdicts(space, series), self.response)
    }

    pub fn check(&self, space: &Space) -> Result<()> {
        let are_positive = self.limits.iter().flatten().all(|&limit| limit > 0.0);
        require(self.limits.len() == space.parts.len() && are_positive && self.spacing > 0.0, "screen")
    }
}
