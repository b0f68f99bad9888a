//! A progress counter that all threads of one training share, for the progress bar and its estimate of the time left.

use crate::{Result, Runtime};
use std::sync::atomic::{AtomicU64, Ordering};

/// Progress is counted in thousandths.
const WHOLE: u64 = 1000;
/// The usual share of the time that each phase takes, in thousandths: model selection, cross-validation, and the final
/// refit.
pub(crate) const SELECTION: u64 = 200;
pub(crate) const CALIBRATION: u64 = 350;
pub(crate) const REFIT: u64 = WHOLE - SELECTION - CALIBRATION;

#[derive(Default)]
pub(crate) struct Progress(AtomicU64);

impl Progress {
    /// Reports the current task and progress. Fails if the user has cancelled.
    pub fn announce(&self, task: &str, runtime: &Runtime) -> Result<()> {
        runtime.progress(task, self.0.load(Ordering::Relaxed).min(WHOLE), WHOLE)
    }

    pub fn add(&self, thousandths: u64) {
        self.0.fetch_add(thousandths, Ordering::Relaxed);
    }

    /// Advances to `thousandths`, unless progress is past that already.
    pub fn reach(&self, thousandths: u64) {
        self.0.fetch_max(thousandths, Ordering::Relaxed);
    }
}
