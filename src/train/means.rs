//! Estimates the bias correction that turns a forecaster's medians into means.
//!
//! The forecaster is run on its own training data. For each *lead* (number of steps ahead), [`Means`] then fits the
//! correction that makes the forecasts average to the truths.

use super::TrainingJob;
use super::split::Fold;
use crate::Result;
use crate::data::Timeline;
use crate::predict::{Means, Request};
use crate::prior::LeadForecasts;
use crate::setting::ForecastOptions;
use crate::util::linalg::Selection;
use crate::util::thinning::scattered;

/// The most forecasts per lead. The sample is large because a mean is sensitive to rare, extreme values.
const MOST_FORECASTS: usize = 20_000;

/// Runs the forecaster without the correction.
type Medians<'a> = dyn Fn(&Timeline, &[Request], ForecastOptions) -> Result<Vec<LeadForecasts>> + 'a;

pub(crate) fn learn(job: TrainingJob, fold: &Fold, leads: usize, medians: &Medians) -> Result<Means> {
    let TrainingJob { setting, runtime, .. } = job;
    let windows = scattered(fold.training.clone(), MOST_FORECASTS);
    let timeline = setting.timeline(&windows.iter().map(|window| window.cutoff).collect::<Vec<_>>());

    let mut requests = Vec::new();
    let mut truths = Vec::new();
    for lead in 1..=leads {
        let (rows, points) = setting.truths(&timeline, lead);
        // A truth that lies in the fold's held-out data must not be used.
        // `room` is how far a training example may look ahead, and case `i` starts at the row `rows[i]`.
        let has_room = |&case: &usize| windows[rows[case]].room >= setting.step * lead as i128;
        let cases: Vec<usize> = (0..rows.len()).filter(has_room).collect();
        requests.push(Request { lead, rows: cases.iter().map(|&case| rows[case]).collect() });
        truths.push(points.select(&Selection::new(&cases)));
    }

    let forecasts_by_lead = medians(&timeline, &requests, ForecastOptions { runtime, flat: true, scales: true })?;
    let mut means = Means::default();
    for (forecasts, truths) in forecasts_by_lead.iter().zip(truths) {
        runtime.proceed()?;
        let scales = forecasts.scales.as_ref().expect("scales were asked for");
        means.learn_lead(setting.space(), &forecasts.points, scales, &truths);
    }
    Ok(means)
}
