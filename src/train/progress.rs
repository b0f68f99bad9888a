//! How far a whole training has come, from which its time left is estimated.

use crate::{Result, Runtime};
use std::sync::atomic::{AtomicU64, Ordering};

const WHOLE: u64 = 1000;
/// The usual shares of the time, in thousandths: the choice among candidates, and all the folds together. The refit takes the rest.
pub(crate) const SELECTION: u64 = 200;
pub(crate) const CALIBRATION: u64 = 350;
pub(crate) const REFIT: u64 = WHOLE - SELECTION - CALIBRATION;

#[derive(Default)]
pub(crate) struct Progress(AtomicU64);

impl Progress {
    pub fn announce(&self, task: &str, runtime: &Runtime) -> Result<()> {
        runtime.progress(task, self.0.load(Ordering::Relaxed).min(WHOLE), WHOLE)
    }

    pub fn add(&self, thousandths: u64) {
        self.0.fetch_add(thousandths, Ordering::Relaxed);
    }

    pub fn reach(&self, thousandths: u64) {
        self.0.fetch_max(thousandths, Ordering::Relaxed);
    }
}
