//! Detects outliers ("strays") in time series with a speed filter: an observation is a stray if the series jumps to it
//! implausibly fast and then jumps back. A jump that lasts is a *level shift*.
//!
//! Each *factor* (a group of columns, such as a position) is judged on its own, with a speed limit for each of its
//! *parts* (such as the position and the rotation of a pose). A series is read in order of time and every verdict says
//! when it was reached, so a forecast never uses a verdict from its future.
//!
//! A *row* is the index of an observation in its series, and a *step* is the movement between consecutive observations.
//! Times are integers, counted in *ticks*.

mod factor;
mod limits;
mod scan;
mod screened;
mod tally;
mod track;
mod verdicts;

pub(crate) use screened::Screened;
pub(crate) use tally::StrayTally;

use crate::Result;
use crate::data::Series;
use crate::data::stored::require;
use crate::manifold::{Kind, Part, Space};
use crate::util::statistics::quantile;
use factor::FactorScreen;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use track::Track;
use verdicts::Verdicts;

/// If a model's file stores no speed limit, the limit is this multiple of the root mean square length of a step.
const ASSUMED_LIMIT: f64 = 12.0;
/// The rough number of rows in one parallel task.
const ROWS_AT_ONCE: usize = 4096;

/// What is done about strays. If the last observation of a series follows a jump, it is only a *suspect*, since there
/// is no later observation to show whether the series jumps back.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Response {
    /// Strays are reported but kept. This applies to a model that was loaded from a file of format version 1.
    Report,
    /// Strays are dropped, but a suspect last observation is kept. This is chosen if the training data have more
    /// lasting jumps than strays.
    DropStrays,
    /// Strays are dropped, and a suspect last observation is replaced by an extrapolation of the earlier ones.
    #[serde(rename = "drop_doubtful")]
    DropSuspects,
}

/// The speed limits of all factors, and what to do when they are broken.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Screen {
    /// For each part, the longest plausible step in a time of `spacing` or less. Longer times allow proportionally
    /// longer steps. A part with `None` is not screened.
    limits: Vec<Option<f64>>,
    /// The median time between observations, in ticks.
    spacing: f64,
    response: Response,
    /// Whether the screen recognises two more patterns: an abrupt but lasting change of velocity, and a run of one
    /// repeated value, as from a stuck sensor. It is false in model files before format version 3.
    #[serde(default, rename = "judges_runs")]
    recognises_runs: bool,
}

fn is_covariance(part: &Part) -> bool {
    matches!(part.kind, Some(Kind::Spd(_) | Kind::LogSpd(_)))
}

fn median_spacing(series: &[Series]) -> f64 {
    let pairs = series.iter().flat_map(|series| series.times.windows(2));
    // If no series has two observations, there is no step to judge, and any positive spacing will do.
    quantile(pairs.map(|pair| (pair[1] - pair[0]) as f64), 0.5).unwrap_or(1.0)
}

impl Screen {
    /// Learns the limits from training data. A series of covariance matrices can have genuine spikes that last for one
    /// observation, so such matrices are screened only if `with_covariances` is set.
    pub fn learn(space: &Space, series: &[Series], with_covariances: bool) -> Self {
        let spacing = median_spacing(series);
        let mut limits = Vec::new();
        for factor in 0..space.factors.len() {
            let mut screen = FactorScreen::without_limits(space, factor, spacing);
            if with_covariances || !screen.space.parts.iter().any(is_covariance) {
                // A track holds one factor's observations in one series.
                screen.learn_limits(&Track::of_each(space, factor, series));
            }
            limits.extend(screen.limits);
        }
        let mut screen = Self { limits, spacing, response: Response::DropSuspects, recognises_runs: true };

        let verdicts = screen.verdicts(space, series);
        let level_shifts: usize = verdicts.iter().map(|verdicts| verdicts.level_shifts).sum();
        let strays: usize = verdicts.iter().map(|verdicts| verdicts.strays.len()).sum();
        // If most jumps last, a jump at the end of a series is probably real too, so it should not be replaced.
        if level_shifts > strays {
            screen.response = Response::DropStrays;
        }
        screen
    }

    /// A screen for a model whose file stores none. It only reports strays. For each part, `spreads` holds the root
    /// mean square of one tangent coordinate of a step, so `spread × √dimension` is the root mean square length of a
    /// step.
    pub fn assumed(space: &Space, spreads: &[f64], step: i128) -> Self {
        let mut limits = Vec::new();
        for (part, spread) in space.parts.iter().zip(spreads) {
            let limit = ASSUMED_LIMIT * spread * (part.tangent.len() as f64).sqrt();
            limits.push(if is_covariance(part) { None } else { Some(limit) });
        }
        Self { limits, spacing: step as f64, response: Response::Report, recognises_runs: false }
    }

    /// Cleans a series offline, with limits that are learnt from the series itself.
    /// Returns the cleaned series and the rows that had a stray.
    pub fn clean_in_hindsight(space: &Space, series: &Series) -> (Series, Vec<usize>) {
        let spacing = median_spacing(std::slice::from_ref(series));
        let mut strays = Vec::new();
        for factor in 0..space.factors.len() {
            let screen = FactorScreen::without_limits(space, factor, spacing);
            if !screen.space.parts.iter().any(is_covariance) {
                let rows = screen.strays_in_hindsight(Track::new(space, factor, series));
                strays.extend(rows.into_iter().map(|row| (row, factor)));
            }
        }
        strays.sort_unstable();
        let is_stray = |row, factor| strays.binary_search(&(row, factor)).is_ok();
        // The copy has NaN in place of each stray, and lacks the rows that have nothing else left.
        let cleaned = screened::masked_copy(space, series, 0..series.len(), is_stray);
        let mut rows: Vec<usize> = strays.iter().map(|&(row, _)| row).collect();
        rows.dedup();
        (cleaned, rows)
    }

    /// Whether strays are dropped, and not only reported.
    pub fn removes_strays(&self) -> bool {
        self.response != Response::Report
    }

    /// The screen of each factor that has a limit.
    fn factor_screens(&self, space: &Space) -> Vec<FactorScreen> {
        let mut screens = Vec::new();
        for factor in 0..space.factors.len() {
            let of_factor = space.parts.iter().zip(&self.limits).filter(|(part, _)| part.factor == factor);
            let limits: Vec<Option<f64>> = of_factor.map(|(_, &limit)| limit).collect();
            if limits.iter().any(Option::is_some) {
                let mut screen = FactorScreen::without_limits(space, factor, self.spacing);
                screen.limits = limits;
                screen.recognises_runs = self.recognises_runs;
                screens.push(screen);
            }
        }
        screens
    }

    /// For each series, the verdicts on all its factors.
    fn verdicts(&self, space: &Space, series: &[Series]) -> Vec<Verdicts> {
        let screens = self.factor_screens(space);
        let judge_batch = |batch: &[Series]| {
            let mut all = vec![Verdicts::default(); batch.len()];
            for screen in &screens {
                let found = screen.verdicts(&Track::of_each(space, screen.factor, batch));
                for (verdicts, of_factor) in all.iter_mut().zip(found) {
                    verdicts.merge(of_factor);
                }
            }
            all
        };
        let rows: usize = series.iter().map(Series::len).sum();
        let series_per_batch = (ROWS_AT_ONCE * series.len() / rows.max(1)).max(1);
        series.par_chunks(series_per_batch).flat_map_iter(judge_batch).collect()
    }

    /// Runs the screen over some series.
    pub fn screened<'a>(&self, space: &'a Space, series: &'a [Series]) -> Screened<'a> {
        Screened::new(space, series, self.verdicts(space, series), self.response)
    }

    /// Validates a screen that was read from a file.
    pub fn check(&self, space: &Space) -> Result<()> {
        let are_positive = self.limits.iter().flatten().all(|&limit| limit > 0.0);
        require(self.limits.len() == space.parts.len() && are_positive && self.spacing > 0.0, "screen")
    }
}
