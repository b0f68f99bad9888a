//! Counts the problems that forecasting meets, so that each kind gets one warning and not one per forecast.
//!
//! Forecasts, backtests, training and recalibration all use this tally. Tallies of different batches or machines merge.
//!
//! A *stray* is an outlier among the observations, and a *fix* is an observation. A [`Note`] marks one forecast as less
//! trustworthy than usual.

use super::run::notes::{Note, Notes};
use crate::Runtime;
use crate::message::{FROM, KEEP_STRAYS, SCORE_FROM, YEARS};
use crate::screen::{Screened, StrayTally};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Tally {
    /// The number of forecasts in all.
    forecasts: u64,
    /// The number of forecasts from a situation that is far from the training data.
    unfamiliar: u64,
    /// The number of forecasts whose last observation may be an outlier.
    stray_last_fixes: u64,
    /// The number of forecasts of series that are noisier than the training data.
    #[serde(default)]
    noisy: u64,
    /// The outliers that were found in the observations.
    #[serde(flatten)]
    strays: StrayTally,
    /// Whether the model only reports problems and does not correct for them. That is so for a model that was loaded
    /// from a file of format version 1.
    #[serde(rename = "is_passive")]
    only_reports: bool,
    /// A backtest of storm tracks can be limited to the times when a storm is classed as tropical. This is the number
    /// of forecasts that it left out because that class is unknown.
    pub unknown_statuses: u64,
    /// Whether a backtest scored some of the model's training data.
    pub has_training_data: bool,
    /// A warning, if the unit of a horizon had to be guessed.
    #[serde(rename = "remark")]
    pub horizon_warning: Option<String>,
}

impl Tally {
    /// A tally of the outliers in some series, with no forecast counted yet. `screened` holds those series with the
    /// findings of the outlier detector.
    pub fn of_strays(screened: &Screened, only_reports: bool) -> Self {
        Self { strays: screened.tally(), only_reports, ..Self::default() }
    }

    /// Counts one forecast for each entry of `notes`.
    pub fn count(&mut self, notes: &[Notes]) {
        let with_note = |note: Note| notes.iter().filter(|notes| notes.contains(note)).count() as u64;
        self.forecasts += notes.len() as u64;
        self.unfamiliar += with_note(Note::Unfamiliar);
        self.stray_last_fixes += with_note(Note::StrayLastFix);
        self.noisy += with_note(Note::Noisy);
    }

    pub fn merge(&mut self, other: Self) {
        self.forecasts += other.forecasts;
        self.unfamiliar += other.unfamiliar;
        self.stray_last_fixes += other.stray_last_fixes;
        self.noisy += other.noisy;
        self.strays.merge(other.strays);
        self.only_reports |= other.only_reports;
        self.has_training_data |= other.has_training_data;
        self.unknown_statuses += other.unknown_statuses;
        if self.horizon_warning.is_none() {
            self.horizon_warning = other.horizon_warning;
        }
    }

    /// Gives one warning for each kind of problem that occurred.
    pub fn warn(&self, runtime: &Runtime) {
        if let Some(warning) = &self.horizon_warning {
            runtime.warn(warning);
        }
        if self.has_training_data {
            runtime.warn(format!(
                "the model was trained on some of these data, which flatters its scores; \
                 {SCORE_FROM}, {FROM} or {YEARS} can leave them out"
            ));
        }
        if self.unknown_statuses > 0 {
            runtime.warn(format!(
                "{} cases are left out because the storm's status is unknown at one of their ends",
                self.unknown_statuses
            ));
        }
        self.warn_of_strays(runtime);
        for note in [Note::StrayLastFix, Note::Noisy, Note::Unfamiliar] {
            self.warn_of_note(note, runtime);
        }
    }

    fn warn_of_strays(&self, runtime: &Runtime) {
        // `rows` is the number of observations that have a stray, and `places` says where in the input the first are.
        let count = self.strays.rows;
        if count == 0 {
            return;
        }
        let noun = if count == 1 { "observation" } else { "observations" };
        runtime.warn(format!(
            "found {count} stray {noun}, ruled out by the motion before and after ({}); {}",
            self.strays.places(),
            self.remedy_or_advice(&format!("strays are left out, unless {KEEP_STRAYS} is given"))
        ));
    }

    fn warn_of_note(&self, note: Note, runtime: &Runtime) {
        let (count, problem, remedy) = match note {
            Note::StrayLastFix => (
                self.stray_last_fixes,
                "start from a wildly improbable observation",
                self.remedy_or_advice("their regions are widened by that jump"),
            ),
            Note::Noisy => (
                self.noisy,
                "are of series noisier than the training data",
                "they start from a fitted curve, with wider regions",
            ),
            Note::Unfamiliar => (
                self.unfamiliar,
                "are far from the training data",
                self.remedy_or_advice("they rest on simpler predictors, with wider regions"),
            ),
        };
        if count > 0 {
            let total = self.forecasts;
            runtime.warn(format!("{count} of {total} forecasts {problem}, and have the note {note}; {remedy}"));
        }
    }

    /// The end of a warning: the `remedy` that the model applied, or advice if the model applies none.
    fn remedy_or_advice<'a>(&self, remedy: &'a str) -> &'a str {
        if self.only_reports { "this older model takes no care of that, so train it again" } else { remedy }
    }
}
