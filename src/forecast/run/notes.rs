//! What the user should know of some forecasts: a note on each row, and a count for the warnings.

use crate::Runtime;
use crate::data::Value;
use crate::screen::{Screened, StrayTally};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Note {
    /// The case is far from the training data.
    pub unfamiliar: bool,
    /// The last observation is wildly improbable.
    pub stray_last_fix: bool,
    /// The series is noisier than the training data, and the forecast starts from a fitted curve.
    pub noisy: bool,
}

impl Note {
    /// For a forecast that rests on both.
    pub fn or(self, other: Self) -> Self {
        Self {
            unfamiliar: self.unfamiliar || other.unfamiliar,
            stray_last_fix: self.stray_last_fix || other.stray_last_fix,
            noisy: self.noisy || other.noisy,
        }
    }

    /// Its words, with spaces between them.
    pub fn text(self) -> Option<String> {
        let words = [(self.unfamiliar, "unfamiliar"), (self.stray_last_fix, "stray-last-fix"), (self.noisy, "noisy")];
        let words: Vec<&str> = words.into_iter().filter(|(applies, _)| *applies).map(|(_, word)| word).collect();
        (!words.is_empty()).then(|| words.join(" "))
    }

    pub fn value(self) -> Value {
        self.text().map_or(Value::Missing, |text| text.as_str().into())
    }
}

/// Counts that add up over batches and machines, so that each kind of trouble gets one warning.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Tally {
    forecasts: u64,
    unfamiliar: u64,
    stray_last_fixes: u64,
    #[serde(default)]
    noisy: u64,
    #[serde(flatten)]
    strays: StrayTally,
    /// Whether the model only points trouble out, as one of format version 1 does.
    is_passive: bool,
    /// Cases that are not scored as tropical because a status is missing.
    pub unknown_statuses: u64,
    /// Whether some of the cases were among the training data.
    pub has_training_data: bool,
    /// How the horizons were understood, if that was a guess.
    pub remark: Option<String>,
}

impl Tally {
    pub fn of_strays(screened: &Screened, is_passive: bool) -> Self {
        Self { strays: screened.tally(), is_passive, ..Self::default() }
    }

    pub fn count(&mut self, notes: &[Note]) {
        self.forecasts += notes.len() as u64;
        self.unfamiliar += notes.iter().filter(|note| note.unfamiliar).count() as u64;
        self.stray_last_fixes += notes.iter().filter(|note| note.stray_last_fix).count() as u64;
        self.noisy += notes.iter().filter(|note| note.noisy).count() as u64;
    }

    pub fn merge(&mut self, other: Self) {
        self.forecasts += other.forecasts;
        self.unfamiliar += other.unfamiliar;
        self.stray_last_fixes += other.stray_last_fixes;
        self.noisy += other.noisy;
        self.strays.merge(other.strays);
        self.is_passive |= other.is_passive;
        self.has_training_data |= other.has_training_data;
        self.unknown_statuses += other.unknown_statuses;
        self.remark = self.remark.take().or(other.remark);
    }

    pub fn warn(&self, runtime: &Runtime) {
        let Self { forecasts, unfamiliar, stray_last_fixes, noisy, .. } = *self;
        let response = |active: &'static str| {
            if self.is_passive { "this older model takes no care of that, so train it again" } else { active }
        };
        self.remark.iter().for_each(|remark| runtime.warn(remark));
        if self.has_training_data {
            runtime.warn("the model was trained on some of these data, which flatters its scores; --score-from, --from or --years can leave them out");
        }
        if self.unknown_statuses > 0 {
            let count = self.unknown_statuses;
            runtime
                .warn(format!("{count} cases are left out because the storm's status is unknown at one of their ends"));
        }
        if let count @ 1.. = self.strays.rows {
            let noun = if count == 1 { "observation" } else { "observations" };
            runtime.warn(format!(
                "found {count} stray {noun}, ruled out by the motion before and after ({}); {}",
                self.strays.places(),
                response("strays are left out, unless --keep-strays is given")
            ));
        }
        if stray_last_fixes > 0 {
            runtime.warn(format!(
                "{stray_last_fixes} of {forecasts} forecasts start from a wildly improbable observation, and have the note stray-last-fix; {}",
                response("their regions are widened by that jump")
            ));
        }
        if noisy > 0 {
            runtime.warn(format!(
                "{noisy} of {forecasts} forecasts are of series noisier than the training data, and have the note noisy; \
                 they start from a fitted curve, with wider regions"
            ));
        }
        if unfamiliar > 0 {
            runtime.warn(format!(
                "{unfamiliar} of {forecasts} forecasts are far from the training data, and have the note unfamiliar; {}",
                response("they rest on simpler predictors, with wider regions")
            ));
        }
    }
}
