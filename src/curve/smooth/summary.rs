//! What `smooth` chose and left out, said once over all batches.

use super::{Smooth, Smoothed};
use crate::data::Series;
use crate::error::quoted;
use crate::manifold::Space;
use crate::screen::StrayTally;
use crate::{Runtime, Status};
use std::collections::HashSet;

/// The factors whose smoothing is named.
const NAMED_FACTORS: usize = 4;

#[derive(Default)]
pub(crate) struct Summary {
    series: usize,
    /// The series in which no factor showed noise.
    interpolated: usize,
    /// By quantity.
    choices: Vec<Choice>,
    damped_gaps: usize,
    empty_gaps: usize,
    strays: StrayTally,
    outliers: usize,
    /// The positions of those ids of `--at` that the data have had.
    found_ids: HashSet<usize>,
    /// Whether other parts of the data may have the other ids.
    pub is_partial: bool,
    pub(super) doubt: Option<String>,
}

/// The range of the smoothing of one quantity, over all series.
struct Choice {
    name: String,
    least: f64,
    most: f64,
}

fn two_digits(number: f64) -> String {
    let rounded: f64 = format!("{number:.1e}").parse().unwrap_or(number);
    if rounded < 1e5 { rounded.to_string() } else { format!("{rounded:e}") }
}

impl Choice {
    fn describe(&self) -> String {
        let (least, most) = (two_digits(self.least), two_digits(self.most));
        if least == most {
            format!("{least} for {}", self.name)
        } else {
            format!("{least} to {most} for {}", self.name)
        }
    }
}

impl Summary {
    pub(super) fn count_request(&mut self, smooth: &Smooth, series: &Series) {
        self.found_ids.extend(smooth.wanted.as_ref().and_then(|wanted| wanted.by_id.get_index_of(&*series.id)));
    }

    pub(super) fn count(&mut self, space: &Space, smoothed: &Smoothed, runtime: &Runtime) {
        let Smoothed { series, splines, strays, .. } = smoothed;
        self.strays.add(series, strays);
        self.outliers += splines.outliers();
        self.empty_gaps += splines.empty_gaps();
        self.damped_gaps += splines.damped_gaps();

        let penalties = splines.penalties();
        self.series += 1;
        self.interpolated += usize::from(penalties.iter().all(|&penalty| penalty == 0.0));
        for (index, quantity) in space.quantities().enumerate() {
            if index == self.choices.len() {
                self.choices.push(Choice { name: quantity.first.name.clone(), least: f64::INFINITY, most: 0.0 });
            }
            let choice = &mut self.choices[index];
            for &penalty in &penalties[quantity.parts] {
                choice.least = choice.least.min(penalty);
                choice.most = choice.most.max(penalty);
            }
        }

        let complaint = match splines.status() {
            Status::Converged => return,
            Status::IterationLimit => "has not converged; less --smoothing may help",
            Status::Failed => "failed: it left the range of valid, finite points",
        };
        runtime.warn(format!("the spline of {} {complaint}", quoted(&series.id)));
    }

    pub fn report(&self, smooth: &Smooth, runtime: &Runtime) {
        self.doubt.iter().for_each(|doubt| runtime.warn(doubt));
        if smooth.smoothing.is_none() {
            self.report_choices(smooth, runtime);
        }
        if let count @ 1.. = self.strays.rows {
            runtime.warn(format!("strays left out: {count} ({}); --keep-strays uses them", self.strays.places()));
        }
        if self.outliers > 0 {
            runtime.warn(format!("lone outliers given little weight: {}; --keep-strays gives them all", self.outliers));
        }
        if let count @ 1.. = self.empty_gaps {
            runtime.warn(format!("long gaps left empty: {count}; --longest-gap says how long a gap is bridged"));
        }
        if self.is_partial {
            return;
        }
        if let Some(wanted) = &smooth.wanted {
            let absent = wanted.by_id.keys().enumerate().find(|(position, _)| !self.found_ids.contains(position));
            if let Some((_, id)) = absent {
                let count = wanted.by_id.len() - self.found_ids.len();
                runtime.warn(format!("ids of --at that the data lack get no rows: {count}, such as {}", quoted(id)));
            }
        }
    }

    fn report_choices(&self, smooth: &Smooth, runtime: &Runtime) {
        if self.interpolated < self.series {
            let named: Vec<String> = self.choices.iter().take(NAMED_FACTORS).map(Choice::describe).collect();
            let more = if self.choices.len() > NAMED_FACTORS { ", …" } else { "" };
            runtime.notify(&format!("chose a smoothing of {}{more}", named.join(", ")));
        }
        if self.damped_gaps > 0 {
            runtime.notify(&format!("gaps bridged with damped velocities: {}", self.damped_gaps));
        }
        if self.interpolated > 0 {
            let message = format!(
                "{} of {} series showed no clear noise, as short ones seldom do, and are only interpolated; --smoothing \
                 sets a penalty",
                self.interpolated, self.series
            );
            // Who asks for other times may want no more than that.
            let is_resampled = smooth.step.is_some() || smooth.wanted.is_some();
            if is_resampled && smooth.level.is_none() { runtime.notify(&message) } else { runtime.warn(message) }
        }
    }
}
