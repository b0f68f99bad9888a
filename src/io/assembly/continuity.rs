//! Warns of wrong clocks and ids, which show as jumps in a series' path.
//!
//! There are three checks. A clock that rolled over gives a path that is smooth in the order of the rows, and broken
//! once they are sorted by time. A mistyped time lies far from all others. Ids that start again in each file give
//! series that jump where the file changes. No check changes any row. In prose, "clock" means the device that recorded
//! the times. The type `Clock` is the kind of the times, such as dates or plain numbers, and serves here only to print
//! them.

use crate::data::{Clock, Observations, Origin, Series, Time};
use crate::error::quoted;
use crate::io::Input;
use crate::io::keys::{JUMP_RATIO, distance, long_step};
use crate::io::warning_log::WarningLog;
use crate::message::{FROM, ID, TIME, UNTIL};
use std::ops::Range;

/// A series with fewer rows than this is too short to show what a normal step is, so its times are not checked.
const FEWEST_ROWS: usize = 6;
/// If time runs backwards more often than once in this many rows, the rows are simply shuffled.
const ROWS_PER_REVERSAL: usize = 5;
/// The first or last time of a series is "lone" if the gap to its neighbour is more than this multiple of the span of
/// the interior times, which are all but the first and the last.
const LONE_RATIO: i128 = 10;
/// Where a series continues in another file, its normal speed is taken from about this many steps on either side.
const STEPS_AROUND: usize = 10;

/// A time at an end of its series, far from the others.
struct LoneTime {
    time: i128,
    /// The file and line of its row, for a message.
    place: String,
}

/// Collects evidence of mistyped times and of reused ids, over one pass through the inputs.
#[derive(Default)]
pub(crate) struct Continuity {
    /// The earliest and the latest time over all series, leaving out lone times.
    usual_span: Option<(i128, i128)>,
    earliest_lone: Option<LoneTime>,
    latest_lone: Option<LoneTime>,
    /// The number of steps at which a series continues in another file.
    changes_of_file: usize,
    /// The number of those steps that are jumps.
    jumps_between_files: usize,
    /// The place and the id of the first such jump, as the start of a warning.
    first_jump_between_files: Option<String>,
}

fn place(inputs: &[Input], origin: Origin) -> String {
    let unit = if origin.is_line { "line" } else { "row" };
    format!("{}: {unit} {}", inputs[origin.input as usize].name, origin.number)
}

/// The two consecutive rows between which the clock jumps, if it does. Two conditions must hold. The time runs against
/// the file's usual direction between these rows, though the step in space is of normal length. And sorting the rows by
/// time makes the whole path much longer.
///
/// Distances are Euclidean, in the range `coordinates` of each point.
fn clock_jump(rows: &Observations, coordinates: &Range<usize>) -> Option<(usize, usize)> {
    // `numbers` gives the row's point and its covariates.
    let point = |row: usize| &rows.numbers(row).0[coordinates.clone()];
    let steps_along =
        |order: &[usize]| Vec::from_iter(order.windows(2).map(|pair| distance(point(pair[0]), point(pair[1]))));
    // Rows whose point is missing (NaN) are left out.
    let mut order: Vec<usize> = (0..rows.len()).filter(|&row| !point(row)[0].is_nan()).collect();

    // A file may list its latest row first.
    let falls = order.windows(2).filter(|pair| rows.times[pair[0]] > rows.times[pair[1]]).count();
    let is_descending = 2 * falls > order.len();
    let key = |row: usize| if is_descending { -rows.times[row] } else { rows.times[row] };
    // A reversal is a step that runs against the file's usual direction of time.
    let reversals: Vec<usize> = (1..order.len()).filter(|&k| key(order[k]) < key(order[k - 1])).collect();
    if order.len() < FEWEST_ROWS || reversals.is_empty() || reversals.len() * ROWS_PER_REVERSAL > order.len() {
        return None;
    }

    let steps = steps_along(&order);
    // `long_step` is the 95th percentile of the step lengths. A step several times as long is a jump.
    let jump_length = JUMP_RATIO * long_step(&steps);
    let is_in_one_input = |k: usize| rows.origins[order[k]].input == rows.origins[order[k - 1]].input;
    let smooth_reversal = reversals.iter().copied().find(|&k| steps[k - 1] <= jump_length && is_in_one_input(k))?;
    let found = (order[smooth_reversal - 1], order[smooth_reversal]);

    // If the points are pure noise, each reversal changes the path's length by a random amount. So the threshold grows
    // as the square root of the number of reversals.
    order.sort_by_key(|&row| key(row));
    let lengthening = steps_along(&order).iter().sum::<f64>() - steps.iter().sum::<f64>();
    (lengthening > jump_length * (reversals.len() as f64).sqrt()).then_some(found)
}

/// A warning for a series whose clock jumps against the order of its rows.
pub(crate) fn clock_warning(
    id: &str,
    rows: &Observations,
    coordinates: &Range<usize>,
    clock: Clock,
    inputs: &[Input],
) -> Option<String> {
    if rows.times.is_sorted() {
        return None;
    }
    let (before, after) = clock_jump(rows, coordinates)?;
    Some(format!(
        "{}: the time of {} jumps from {} to {}, though its path goes on smoothly, so sorting by time breaks the path; \
         if the clock rolled over or was reset, correct the times, or name others with {TIME}",
        place(inputs, rows.origins[after]),
        quoted(id),
        Time::on(clock, rows.times[before]),
        Time::on(clock, rows.times[after])
    ))
}

impl Continuity {
    pub fn observe(&mut self, series: &Series, coordinates: &Range<usize>) {
        self.observe_ends(series);
        // `inputs` holds the names of all input files.
        if series.inputs.len() > 1 {
            self.observe_changes_of_file(series, coordinates);
        }
    }

    fn observe_ends(&mut self, series: &Series) {
        let times = &series.times;
        let (mut first, mut last) = (0, times.len() - 1);
        if times.len() >= FEWEST_ROWS {
            let far = LONE_RATIO * (times[last - 1] - times[1]);
            let lone = |index: usize| Some(LoneTime { time: times[index], place: series.place(index) });
            if times[1] - times[0] > far {
                if self.earliest_lone.as_ref().is_none_or(|earliest| times[0] < earliest.time) {
                    self.earliest_lone = lone(0);
                }
                first += 1;
            }
            if times[last] - times[last - 1] > far {
                if self.latest_lone.as_ref().is_none_or(|latest| times[last] > latest.time) {
                    self.latest_lone = lone(last);
                }
                last -= 1;
            }
        }
        let (start, end) = self.usual_span.unwrap_or((times[first], times[last]));
        self.usual_span = Some((start.min(times[first]), end.max(times[last])));
    }

    fn observe_changes_of_file(&mut self, series: &Series, coordinates: &Range<usize>) {
        let size = series.points.len() / series.len();
        let point = |index: usize| &series.points[index * size..][coordinates.clone()];
        // Each of these describes the step from `index - 1` to `index`.
        let changes_file = |index: usize| series.origins[index].input != series.origins[index - 1].input;
        let length = |index: usize| distance(point(index - 1), point(index));
        let speed = |index: usize| length(index) / (series.times[index] - series.times[index - 1]) as f64;

        for index in (1..series.len()).filter(|&index| changes_file(index)) {
            let around = index.saturating_sub(STEPS_AROUND).max(1)..(index + STEPS_AROUND).min(series.len());
            let within_files = || around.clone().filter(|&near| !changes_file(near));
            let longest = within_files().map(length).fold(0.0, f64::max);
            let fastest = within_files().map(speed).fold(0.0, f64::max);
            // If the series does not move nearby, there is no normal step to compare with.
            if fastest == 0.0 {
                continue;
            }
            self.changes_of_file += 1;
            if length(index) > JUMP_RATIO * longest && speed(index) > JUMP_RATIO * fastest {
                self.jumps_between_files += 1;
                self.first_jump_between_files
                    .get_or_insert_with(|| format!("{}: {} jumps", series.place(index), quoted(&series.id)));
            }
        }
    }

    /// Adds the warnings that can be decided only once all series have been seen. `id_list` holds the names of the id's
    /// columns, joined by commas.
    pub fn finish(self, clock: Clock, id_list: &str, log: &mut WarningLog) {
        if let Some((start, end)) = self.usual_span {
            // One series may well be observed once more after a long pause. So a lone time is reported only if it lies
            // outside the span of all series by more than the length of that span.
            let is_far = |lone: &LoneTime| lone.time < start - (end - start) || lone.time > end + (end - start);
            for lone in [self.earliest_lone, self.latest_lone].into_iter().flatten().filter(is_far) {
                let [time, start, end] = [lone.time, start, end].map(|ticks| Time::on(clock, ticks));
                log.add(|| {
                    format!(
                        "{}: the time {time} is far from the others, which run from {start} to {end}; \
                         if it is wrong, correct it, or leave it out with {FROM} or {UNTIL}",
                        lone.place
                    )
                });
            }
        }
        // A few jumps may be real, so the warning needs one at more than half of the changes of file.
        if let Some(first) = self.first_jump_between_files
            && 2 * self.jumps_between_files > self.changes_of_file
        {
            log.add(|| {
                format!(
                    "{first} as it goes on from another file, as series do at {} of {} such changes; \
                     if ids start again in each file, {} keeps them apart",
                    self.jumps_between_files,
                    self.changes_of_file,
                    ID.with(format!("file,{id_list}"))
                )
            });
        }
    }
}
