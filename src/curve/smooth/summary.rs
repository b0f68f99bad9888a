//! Collects what `smooth` chose and left out over all batches of series, and reports it once as notices and warnings.
//!
//! A stray is an observation that was removed because it is incompatible with the motion before and after it. A
//! spline's roughness penalty is called its smoothing in messages and options. The constants from `message` are the
//! names of options, as the user types them.

use super::{Smooth, SmoothedSeries};
use crate::data::Series;
use crate::error::quoted;
use crate::manifold::Space;
use crate::message::{AT, KEEP_STRAYS, LONGEST_GAP, SMOOTHING};
use crate::screen::StrayTally;
use crate::{Runtime, Status};
use std::collections::HashSet;

/// The notice names the penalties of at most this many quantities, such as a position or a wind speed.
const MAX_NAMED_FACTORS: usize = 4;

#[derive(Default)]
pub(crate) struct SmoothingSummary {
    /// The number of series that were smoothed.
    series: usize,
    /// The number of series that showed no noise, so that all their penalties are 0 and the splines interpolate.
    interpolated: usize,
    /// One range for each reported quantity, such as a position or a wind speed.
    penalty_ranges: Vec<PenaltyRange>,
    /// The number of gaps across which the curve was pulled strongly towards the geodesic.
    damped_gaps: usize,
    /// The number of gaps that were too long to bridge.
    empty_gaps: usize,
    /// The number of observations that had a stray, and where the first of them are in the input.
    strays: StrayTally,
    /// The number of observations that were kept, but given little weight.
    outliers: usize,
    /// The user may list ids and times for the output. This holds the index in that list of each id that the data have.
    found_ids: HashSet<usize>,
    /// Whether this run sees only some of the series. A listed id that is missing then deserves no warning.
    pub is_partial: bool,
    /// The warning to give if a duration has a unit, as in `6h`, although the data's times are plain numbers.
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
    /// Notes that this series was found, if the user listed its id.
    pub(super) fn count_request(&mut self, smooth: &Smooth, series: &Series) {
        if let Some(wanted) = &smooth.wanted
            && let Some(index) = wanted.by_id.get_index_of(&*series.id)
        {
            self.found_ids.insert(index);
        }
    }

    /// Adds one smoothed series to the totals, and warns at once if its fit did not converge.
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
            // The first series creates the ranges. A quantity is one part of the product manifold, or several parts
            // that are reported together under the name of the `first`. Each part has its own penalty.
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
        // The penalties were chosen from the data only if the user gave none.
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

    /// Reports the penalties that were chosen from the data, and their consequences.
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
            // A user who resamples may want only interpolation, so a notice is enough. A `level` asks for a credible
            // band, which has no width at the observations of an interpolant, so the warning then stays.
            let is_resampled = smooth.step.is_some() || smooth.wanted.is_some();
            if is_resampled && smooth.level.is_none() { runtime.notify(&message) } else { runtime.warn(message) }
        }
    }
}
