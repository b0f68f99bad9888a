//! Finds strays: observations that the motion before and after them rules out.
//!
//! Each factor is judged on its own. A series is read in order of time, so every verdict says when
//! it was reached, and a forecast uses only those reached by its cutoff.

mod known;
mod limits;
mod scan;
mod tally;
mod track;

pub(crate) use known::Screened;
pub(crate) use tally::StrayTally;

use crate::Result;
use crate::data::Series;
use crate::data::stored::require;
use crate::manifold::{Kind, Part, Space};
use crate::util::linalg::quantile;
use rayon::prelude::*;
use scan::{Judge, Verdicts};
use serde::{Deserialize, Serialize};
use track::Track;

/// For a model that kept no limits: the longest plausible step, in typical steps.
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
    /// Whether it recognises a new motion, and a run of repeated values. It does from format version 3 on.
    #[serde(default)]
    judges_runs: bool,
}

fn is_covariance(part: &Part) -> bool {
    matches!(part.kind, Some(Kind::Spd(_) | Kind::LogSpd(_)))
}

fn median_spacing(series: &[Series]) -> f64 {
    let pairs = series.iter().flat_map(|series| series.times.windows(2));
    quantile(pairs.map(|pair| (pair[1] - pair[0]) as f64), 0.5).unwrap_or(1.0)
}

impl Screen {
    /// Covariances have real one-day spikes, so they are screened only `with_covariances`.
    pub fn learn(space: &Space, series: &[Series], with_covariances: bool) -> Self {
        let spacing = median_spacing(series);
        let mut limits = Vec::new();
        for factor in 0..space.factors.len() {
            let mut judge = Judge::without_limits(space, factor, spacing);
            if with_covariances || !judge.space.parts.iter().any(is_covariance) {
                judge.learn_limits(&Track::of_each(space, factor, series));
            }
            limits.extend(judge.limits);
        }
        let mut screen = Self { limits, spacing, response: Response::DropDoubtful, judges_runs: true };

        let verdicts = screen.verdicts(space, series);
        let real_jumps: usize = verdicts.iter().map(|verdicts| verdicts.real_jumps).sum();
        let strays: usize = verdicts.iter().map(|verdicts| verdicts.strays.len()).sum();
        if real_jumps > strays {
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
            judges_runs: false,
        }
    }

    /// One series without its strays, by limits from itself and with all of it in view. Also the rows that had one.
    pub fn clean_in_hindsight(space: &Space, series: &Series) -> (Series, Vec<usize>) {
        let spacing = median_spacing(std::slice::from_ref(series));
        let mut strays = Vec::new();
        for factor in 0..space.factors.len() {
            let judge = Judge::without_limits(space, factor, spacing);
            if !judge.space.parts.iter().any(is_covariance) {
                let rows = judge.strays_in_hindsight(Track::new(space, factor, series));
                strays.extend(rows.into_iter().map(|row| (row, factor)));
            }
        }
        strays.sort_unstable();
        let is_stray = |row, factor| strays.binary_search(&(row, factor)).is_ok();
        let cleaned = known::without(space, series, 0..series.len(), is_stray);
        let mut rows: Vec<usize> = strays.iter().map(|&(row, _)| row).collect();
        rows.dedup();
        (cleaned, rows)
    }

    /// Whether it leaves strays out, rather than only pointing them out.
    pub fn acts(&self) -> bool {
        self.response != Response::Report
    }

    /// One for each factor that has a limit.
    fn judges(&self, space: &Space) -> Vec<Judge> {
        let mut judges = Vec::new();
        for factor in 0..space.factors.len() {
            let of_factor = space.parts.iter().zip(&self.limits).filter(|(part, _)| part.factor == factor);
            let limits: Vec<Option<f64>> = of_factor.map(|(_, &limit)| limit).collect();
            if limits.iter().any(Option::is_some) {
                let judges_runs = self.judges_runs;
                judges.push(Judge { limits, judges_runs, ..Judge::without_limits(space, factor, self.spacing) });
            }
        }
        judges
    }

    /// For each series, those on all its factors.
    fn verdicts(&self, space: &Space, series: &[Series]) -> Vec<Verdicts> {
        let judges = self.judges(space);
        let of_batch = |batch: &[Series]| {
            let mut all = vec![Verdicts::default(); batch.len()];
            for judge in &judges {
                let found = judge.verdicts(&Track::of_each(space, judge.factor, batch));
                for (verdicts, of_factor) in all.iter_mut().zip(found) {
                    verdicts.merge(of_factor);
                }
            }
            all
        };
        let rows: usize = series.iter().map(Series::len).sum();
        let batch_size = (ROWS_AT_ONCE * series.len() / rows.max(1)).max(1);
        series.par_chunks(batch_size).flat_map_iter(of_batch).collect()
    }

    pub fn screened<'a>(&self, space: &'a Space, series: &'a [Series]) -> Screened<'a> {
        Screened::new(space, series, self.verdicts(space, series), self.response)
    }

    pub fn check(&self, space: &Space) -> Result<()> {
        let are_positive = self.limits.iter().flatten().all(|&limit| limit > 0.0);
        require(self.limits.len() == space.parts.len() && are_positive && self.spacing > 0.0, "screen")
    }
}
