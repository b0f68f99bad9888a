//! Lagged and future values for many cutoffs at once. A cutoff is an observation that a forecast starts from.
//!
//! The cutoffs' points are the rows of a panel, which is a matrix stored by columns. Where a series is regularly
//! sampled, the point one step before a cutoff is in the row above, so a lag is just a shift of the rows. The other
//! rows fall back on binary search and geodesic interpolation.

use super::{Cutoff, usual_gap};
use crate::manifold::{Pair, Space};
use crate::util::linalg::{Panel, Selection};
use std::ops::Range;
use std::sync::Arc;

/// Shifts are clamped to this many rows so that they fit an `isize`. No run of rows is that long.
const MAX_SHIFT: i128 = 1 << 30;

/// A list of cutoffs with their points, one row for each. Cloning is cheap, since the data are shared.
#[derive(Clone)]
pub(crate) struct Timeline<'a> {
    pub cutoffs: Arc<[Cutoff<'a>]>,
    /// The cutoffs' own points.
    pub points: Arc<Panel>,
    /// The regular time between observations. All times and offsets are in ticks, the integer unit of the data's clock.
    step: i128,
    runs: Arc<[RegularRun]>,
}

/// Rows that are consecutive observations of one series, a step apart.
struct RegularRun {
    rows: Range<usize>,
    /// Whether the run's first row is the first observation of its series.
    starts_series: bool,
    /// Whether the run's last row is the last observation of its series.
    ends_series: bool,
}

/// The point at a fixed time offset from each cutoff, for those cutoffs where shifting the rows finds it.
pub(crate) struct Shifted {
    /// A row for each cutoff. Only the rows in the `found` ranges of `stretches` are valid.
    pub points: Panel,
    /// One entry, called a stretch, for each run of regularly sampled rows.
    pub stretches: Vec<ShiftedRun>,
}

/// The outcome of a shift for one run of regularly sampled rows.
pub(crate) struct ShiftedRun {
    /// The rows for which the shift found a point, because the shifted row lies in the same run.
    pub found: Range<usize>,
    /// The run's other rows, for which the shift found nothing.
    pub beyond: Range<usize>,
    /// Whether a search of the series might still find points for the rows in `beyond`. It cannot if the shift has
    /// moved them past an end of the series.
    pub searchable: bool,
}

impl<'a> Timeline<'a> {
    pub fn new(cutoffs: &[Cutoff<'a>], space: &Space, step: i128) -> Self {
        let follows = |a: &Cutoff, b: &Cutoff| {
            std::ptr::eq(a.series, b.series) && a.index + 1 == b.index && a.time() + step == b.time()
        };
        let mut runs: Vec<RegularRun> = Vec::new();
        let mut numbers = Vec::with_capacity(cutoffs.len() * space.size);
        for run in cutoffs.chunk_by(follows) {
            let series = run[0].series;
            let indices = run[0].index..run[0].index + run.len();
            let first = runs.last().map_or(0, |previous| previous.rows.end);
            runs.push(RegularRun {
                rows: first..first + run.len(),
                starts_series: indices.start == 0,
                ends_series: indices.end == series.len(),
            });
            numbers.extend_from_slice(&series.points[indices.start * space.size..indices.end * space.size]);
        }
        Self {
            // `numbers` holds one point after another, and each point becomes a row of `space.size` columns.
            points: Panel::of_numbers(space.size, &numbers).into(),
            cutoffs: cutoffs.into(),
            step,
            runs: runs.into(),
        }
    }

    pub fn len(&self) -> usize {
        self.cutoffs.len()
    }

    /// Shifts the rows by the time `offset`, which is negative for a lag. If `offset` is not a whole number of steps,
    /// no point is found.
    pub fn shifted(&self, offset: i128) -> Shifted {
        let is_whole_steps = offset % self.step == 0;
        let steps = (offset / self.step).clamp(-MAX_SHIFT, MAX_SHIFT) as isize;
        let shift_run = |run: &RegularRun| {
            let Range { start, end } = run.rows;
            let unmatched_rows = if is_whole_steps { steps.unsigned_abs().min(run.rows.len()) } else { run.rows.len() };
            if offset < 0 {
                ShiftedRun {
                    found: start + unmatched_rows..end,
                    beyond: start..start + unmatched_rows,
                    searchable: !(is_whole_steps && run.starts_series),
                }
            } else {
                ShiftedRun {
                    found: start..end - unmatched_rows,
                    beyond: end - unmatched_rows..end,
                    searchable: !(is_whole_steps && run.ends_series),
                }
            }
        };
        // Row `r` of the shifted panel is row `r + steps` of the original.
        Shifted { points: self.points.shifted(steps), stretches: self.runs.iter().map(shift_run).collect() }
    }

    /// The rows whose series has a value at the time `offset` from their cutoff, and those values. A time between two
    /// observations that are at most a step apart gets a value by geodesic interpolation.
    pub fn points_at(&self, space: &Space, offset: i128) -> (Vec<usize>, Panel) {
        // `usual_gap` is one step, plus 1% for jitter of the clock.
        self.points_within(space, offset, usual_gap(self.step))
    }

    /// Like [`points_at`](Self::points_at), but interpolates across gaps up to `longest_gap` instead of one step.
    pub fn points_within(&self, space: &Space, offset: i128, longest_gap: i128) -> (Vec<usize>, Panel) {
        let Shifted { mut points, stretches } = self.shifted(offset);
        let mut rows = Vec::with_capacity(self.len());
        let mut interpolated_rows = Vec::new();
        let mut pairs: Vec<Pair> = Vec::new();
        let mut fractions = Vec::new();
        for ShiftedRun { found, beyond, searchable } in stretches {
            let first = rows.len();
            rows.extend(found);
            if !searchable {
                continue;
            }
            for row in beyond {
                let cutoff = &self.cutoffs[row];
                let series = cutoff.series;
                // The observations on each side of the wanted time, unless they are too far apart. They are the same
                // observation if it falls exactly on that time.
                let Some((earlier, later)) = cutoff.bracket_within(offset, longest_gap) else { continue };
                rows.push(row);
                if earlier == later {
                    points.set_row(row, series.point(space, earlier));
                    continue;
                }
                let (start, end) = (series.times[earlier], series.times[later]);
                pairs.push((series.point(space, earlier), series.point(space, later)));
                fractions.push((cutoff.time() + offset - start) as f64 / (end - start) as f64);
                interpolated_rows.push(row);
            }
            // For a lag, the rows in `beyond` come before those in `found`, so the order must be restored.
            rows[first..].sort_unstable();
        }
        if !interpolated_rows.is_empty() {
            let interpolated = space.geodesics(&pairs, &fractions);
            for (&row, point) in interpolated_rows.iter().zip(interpolated.chunks_exact(space.size)) {
                points.set_row(row, point);
            }
        }
        let points = points.select(&Selection::new(&rows));
        (rows, points)
    }
}
