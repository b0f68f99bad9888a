//! Collects what `smooth` chose and left out over all batches of series, and reports it once as notices and warnings.
//!
//! A stray is an observation that was removed because the motion before and after it rules it out.

use super::{Smooth, SmoothedSeries};
use crate::data::Series;
use crate::error::quoted;
use crate::manifold::Space;
use crate::message::{AT, KEEP_STRAYS, LONGEST_GAP, SMOOTHING};
use crate::screen::StrayTally;
use crate::{Runtime, Status};
use std::collections::HashSet;

/// The notice names the smoothing of at most this many factors.
const MAX_NAMED_FACTORS: usize = 4;

#[derive(Default)]
pub(crate) struct SmoothingSummary {
    series: usize,
    /// The number of series in which no factor showed noise.
    interpolated: usize,
    /// One for each reported quantity, such as a position or a wind speed.
    penalty_ranges: Vec<PenaltyRange>,
    damped_gaps: usize,
    empty_gaps: usize,
    strays: StrayTally,
    outliers: usize,
    /// The indices of the requested ids that have appeared in the data.
    found_ids: HashSet<usize>,
    /// Whether this run sees only a partition of the data, so that a missing id deserves no warning.
    pub is_partial: bool,
    /// Set if a duration was given with a unit although the times have none.
    pub(super) unit_warning: Option<String>,
}

/// The smallest and largest penalty that was chosen for one quantity, over all series.
struct PenaltyRange {
    name: String,
    least: f64,
    most: f64,
}

fn two_significant_digits(number: f64) -> String {
    let rounded: f64 = format!("{number:.1e}").parse().unwrap_or(number);
    if rounded < 1e5 { rounded.to_string() } else { format!("{rounded:e}") }
}

impl PenaltyRange {
    fn describe(&self) -> String {
        let (least, most) = (two_significant_digits(self.least), two_significant_digits(self.most));
        if least == most {
            format!("{least} for {}", self.name)
        } else {
            format!("{least} to {most} for {}", self.name)
        }
    }
}

impl SmoothingSummary {
    pub(super) fn count_request(&mut self, smooth: &Smooth, series: &Series) {
        if let Some(wanted) = &smooth.wanted
            && let Some(index) = wanted.by_id.get_index_of(&*series.id)
        {
            self.found_ids.insert(index);
        }
    }

    pub(super) fn count(&mut self, space: &Space, smoothed: &SmoothedSeries, runtime: &Runtime) {
        let SmoothedSeries { series, splines, strays, .. } = smoothed;
        self.strays.add(series, strays);
        self.outliers += splines.outliers();
        self.empty_gaps += splines.empty_gaps();
        self.damped_gaps += splines.damped_gaps();

        let penalties = splines.penalties();
        self.series += 1;
        self.interpolated += usize::from(penalties.iter().all(|&penalty| penalty == 0.0));
        for (index, quantity) in space.quantities().enumerate() {
            if index == self.penalty_ranges.len() {
                self.penalty_ranges.push(PenaltyRange {
                    name: quantity.first.name.clone(),
                    least: f64::INFINITY,
                    most: 0.0,
                });
            }
            let range = &mut self.penalty_ranges[index];
            for &penalty in &penalties[quantity.parts] {
                range.least = range.least.min(penalty);
                range.most = range.most.max(penalty);
            }
        }

        let complaint = match splines.status() {
            Status::Converged => return,
            Status::IterationLimit => format!("has not converged; less {SMOOTHING} may help"),
            Status::Failed => "failed: it left the range of valid, finite points".to_owned(),
        };
        runtime.warn(format!("the spline of {} {complaint}", quoted(&series.id)));
    }

    pub fn report(&self, smooth: &Smooth, runtime: &Runtime) {
        if let Some(warning) = &self.unit_warning {
            runtime.warn(warning);
        }
        if smooth.smoothing.is_none() {
            self.report_tuning(smooth, runtime);
        }
        if self.strays.rows > 0 {
            runtime.warn(format!(
                "strays left out: {} ({}); {KEEP_STRAYS} uses them",
                self.strays.rows,
                self.strays.places()
            ));
        }
        if self.outliers > 0 {
            runtime.warn(format!("lone outliers given little weight: {}; {KEEP_STRAYS} gives them all", self.outliers));
        }
        if self.empty_gaps > 0 {
            let count = self.empty_gaps;
            runtime.warn(format!("long gaps left empty: {count}; {LONGEST_GAP} says how long a gap is bridged"));
        }
        if self.is_partial {
            return;
        }
        if let Some(wanted) = &smooth.wanted {
            let absent = wanted.by_id.keys().enumerate().find(|(position, _)| !self.found_ids.contains(position));
            if let Some((_, id)) = absent {
                let count = wanted.by_id.len() - self.found_ids.len();
                runtime.warn(format!("ids of {AT} that the data lack get no rows: {count}, such as {}", quoted(id)));
            }
        }
    }

    fn report_tuning(&self, smooth: &Smooth, runtime: &Runtime) {
        if self.interpolated < self.series {
            let named: Vec<String> =
                self.penalty_ranges.iter().take(MAX_NAMED_FACTORS).map(PenaltyRange::describe).collect();
            let more = if self.penalty_ranges.len() > MAX_NAMED_FACTORS { ", …" } else { "" };
            runtime.notify(&format!("chose a smoothing of {}{more}", named.join(", ")));
        }
        if self.damped_gaps > 0 {
            runtime.notify(&format!("gaps bridged with damped velocities: {}", self.damped_gaps));
        }
        if self.interpolated > 0 {
            let message = format!(
                "{} of {} series showed no clear noise, as short ones seldom do, and are only interpolated; {SMOOTHING} \
                 sets a penalty",
                self.interpolated, self.series
            );
            // A user who resamples may want only interpolation, so a notice is enough.
            let is_resampled = smooth.step.is_some() || smooth.wanted.is_some();
            if is_resampled && smooth.level.is_none() { runtime.notify(&message) } else { runtime.warn(message) }
        }
    }
}
