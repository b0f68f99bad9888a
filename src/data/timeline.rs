//! Cutoffs side by side. On a regular clock, looking up all their neighbours is a shift of columns.

use super::{Cutoff, usual_gap};
use crate::manifold::{Pair, Space};
use crate::util::linalg::{Panel, Selection};
use std::ops::Range;
use std::sync::Arc;

/// Its clones share their numbers.
#[derive(Clone)]
pub(crate) struct Timeline<'a> {
    pub cutoffs: Arc<[Cutoff<'a>]>,
    /// The cutoffs' own points.
    pub points: Arc<Panel>,
    step: i128,
    runs: Arc<[Run]>,
}

/// Rows that are consecutive observations of one series, a step apart.
struct Run {
    rows: Range<usize>,
    opens_series: bool,
    closes_series: bool,
}

/// What a shift of the rows finds at some offset from each cutoff.
pub(crate) struct Shifted {
    /// Meaningless outside `found`.
    pub points: Panel,
    pub stretches: Vec<Stretch>,
}

/// Rows for which a shift found the point, and the others of their run.
pub(crate) struct Stretch {
    pub found: Range<usize>,
    pub beyond: Range<usize>,
    /// Whether the series goes on there, so that a search may find what the shift did not.
    pub searchable: bool,
}

impl<'a> Timeline<'a> {
    pub fn new(cutoffs: &[Cutoff<'a>], space: &Space, step: i128) -> Self {
        let follows = |a: &Cutoff, b: &Cutoff| {
            std::ptr::eq(a.series, b.series) && a.index + 1 == b.index && a.time() + step == b.time()
        };
        let (mut runs, mut numbers) = (Vec::new(), Vec::with_capacity(cutoffs.len() * space.size));
        for run in cutoffs.chunk_by(follows) {
            let (series, indices) = (run[0].series, run[0].index..run[0].index + run.len());
            let first = runs.last().map_or(0, |run: &Run| run.rows.end);
            runs.push(Run {
                rows: first..first + run.len(),
                opens_series: indices.start == 0,
                closes_series: indices.end == series.len(),
            });
            numbers.extend_from_slice(&series.points[indices.start * space.size..indices.end * space.size]);
        }
        Self {
            points: Panel::of_numbers(space.size, &numbers).into(),
            cutoffs: cutoffs.into(),
            step,
            runs: runs.into(),
        }
    }

    pub fn len(&self) -> usize {
        self.cutoffs.len()
    }

    pub fn shifted(&self, offset: i128) -> Shifted {
        let (is_whole, steps) = (offset % self.step == 0, (offset / self.step).clamp(-(1 << 30), 1 << 30) as isize);
        let stretch = |Run { rows, opens_series, closes_series }: &Run| {
            let lost = if is_whole { steps.unsigned_abs().min(rows.len()) } else { rows.len() };
            let (found, beyond, ends) = match offset < 0 {
                true => (rows.start + lost..rows.end, rows.start..rows.start + lost, opens_series),
                false => (rows.start..rows.end - lost, rows.end - lost..rows.end, closes_series),
            };
            Stretch { found, beyond, searchable: !(is_whole && *ends) }
        };
        Shifted { points: self.points.shifted(steps), stretches: self.runs.iter().map(stretch).collect() }
    }

    /// Those rows whose series is known at `offset` from them, and its points there.
    pub fn points_at(&self, space: &Space, offset: i128) -> (Vec<usize>, Panel) {
        self.points_within(space, offset, usual_gap(self.step))
    }

    /// The same, with points interpolated across gaps up to `longest_gap`.
    pub fn points_within(&self, space: &Space, offset: i128, longest_gap: i128) -> (Vec<usize>, Panel) {
        let Shifted { mut points, stretches } = self.shifted(offset);
        let mut rows = Vec::with_capacity(self.len());
        let (mut pairs, mut shares, mut between): (Vec<Pair>, Vec<f64>, Vec<usize>) = Default::default();
        for Stretch { found, beyond, searchable } in stretches {
            let first = rows.len();
            rows.extend(found);
            if !searchable {
                continue;
            }
            for row in beyond {
                let (cutoff, series) = (&self.cutoffs[row], self.cutoffs[row].series);
                let Some((earlier, later)) = cutoff.bracket_within(offset, longest_gap) else { continue };
                rows.push(row);
                if earlier == later {
                    points.set_row(row, series.point(space, earlier));
                    continue;
                }
                let (start, end) = (series.times[earlier], series.times[later]);
                pairs.push((series.point(space, earlier), series.point(space, later)));
                shares.push((cutoff.time() + offset - start) as f64 / (end - start) as f64);
                between.push(row);
            }
            rows[first..].sort_unstable();
        }
        if !between.is_empty() {
            let interpolated = space.geodesics(&pairs, &shares);
            between.iter().zip(interpolated.chunks_exact(space.size)).for_each(|(&row, at)| points.set_row(row, at));
        }
        let points = points.select(&Selection::new(&rows));
        (rows, points)
    }
}
