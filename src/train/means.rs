//! Learns the move from a forecaster's medians to the mean, on its own training windows.

use super::Job;
use super::split::Fold;
use crate::Result;
use crate::data::Timeline;
use crate::predict::Means;
use crate::predict::Request;
use crate::prior::Answer;
use crate::setting::Effort;
use crate::util::linalg::Selection;
use crate::util::thinning::scattered;

/// A mean owes much to rare cases, so it needs many.
const WINDOWS: usize = 20_000;

/// A forecaster's answers before any move to the mean.
type Medians<'a> = dyn Fn(&Timeline, &[Request], Effort) -> Result<Vec<Answer>> + 'a;

pub(crate) fn learn(job: Job, fold: &Fold, leads: usize, medians: &Medians) -> Result<Means> {
    let Job { setting, runtime, .. } = job;
    let windows = scattered(fold.training.clone(), WINDOWS);
    let timeline = setting.timeline(&windows.iter().map(|window| window.cutoff).collect::<Vec<_>>());
    let mut requests = Vec::new();
    let mut truths = Vec::new();
    for lead in 1..=leads {
        let (rows, points) = setting.truths(&timeline, lead);
        let has_room = |&case: &usize| windows[rows[case]].room >= setting.step * lead as i128;
        let cases: Vec<usize> = (0..rows.len()).filter(has_room).collect();
        requests.push(Request { lead, rows: cases.iter().map(|&case| rows[case]).collect() });
        truths.push(points.select(&Selection::new(&cases)));
    }
    let mut means = Means::default();
    for (answer, truths) in
        medians(&timeline, &requests, Effort { runtime, flat: true, scales: true })?.iter().zip(truths)
    {
        runtime.proceed()?;
        let scales = answer.scales.as_ref().expect("scales were asked for");
        means.learn_lead(setting.space(), &answer.points, scales, &truths);
    }
    Ok(means)
}
