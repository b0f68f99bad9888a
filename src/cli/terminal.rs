//! Progress and messages on standard error.

use crate::Observer;
use indicatif::{HumanDuration, ProgressBar, ProgressState, ProgressStyle};
use std::io::Write;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// The progress bar that is shown, if any. indicatif draws nothing unless standard error is a terminal.
static BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);

fn bar() -> MutexGuard<'static, Option<ProgressBar>> {
    BAR.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes the progress bar, so that output starts on a clean line.
pub(super) fn clear() {
    let mut shown = bar();
    if let Some(bar) = shown.take() {
        bar.finish_and_clear();
    }
}

/// Prints a line on standard error. Unlike `eprintln!`, this does not panic on a closed pipe.
pub(super) fn say(message: &str) {
    clear();
    let _ = writeln!(std::io::stderr(), "{message}");
}

/// Estimates the time left from the mean rate so far. indicatif's estimate follows the latest updates, which are too
/// few and uneven here.
fn write_time_left(state: &ProgressState, out: &mut dyn std::fmt::Write) {
    if state.fraction() >= 0.01 && state.elapsed() >= Duration::from_secs(1) {
        let time_left = state.elapsed().mul_f32(state.fraction().recip() - 1.0);
        let _ = write!(out, ", about {:#} left", HumanDuration(time_left));
    }
}

pub(super) struct Terminal;

impl Observer for Terminal {
    fn warning(&self, message: &str) {
        say(&format!("warning: {message}"));
    }

    fn notice(&self, message: &str) {
        say(message);
    }

    fn progress(&self, task: &str, done: u64, total: u64) {
        let mut shown = bar();
        // While an input streams, the share that has been read is the overall progress, so other tasks are not shown.
        let is_reading = |bar: &ProgressBar| bar.message() == "read" && Some(bar.position()) < bar.length();
        if task != "read" && shown.as_ref().is_some_and(is_reading) {
            return;
        }
        // A different total means a different piece of work, which gets a new bar and timer.
        if let Some(old_bar) = shown.take_if(|bar| bar.length() != Some(total)) {
            old_bar.finish_and_clear();
        }
        let bar = shown.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("{spinner} {msg:24} {wide_bar} {percent:>3}% {elapsed}{left}");
            let style = style.unwrap_or_else(|_| ProgressStyle::default_bar()).with_key("left", write_time_left);
            let bar = ProgressBar::new(total).with_style(style);
            if !bar.is_hidden() {
                bar.enable_steady_tick(Duration::from_millis(150));
            }
            bar
        });
        bar.set_position(done);
        bar.set_message(task.to_owned());
    }
}
