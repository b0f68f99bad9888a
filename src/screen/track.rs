//! A track: one factor (group of columns) of one series, without the rows where that factor is missing.

use crate::data::Series;
use crate::manifold::Space;
use crate::util::linalg::Panel;
use std::ops::Range;

/// A *position* is an index among the track's observations, and a *row* is an index in the whole series.
#[derive(Clone)]
pub(super) struct Track<'a> {
    series: &'a Series,
    /// The number of coordinates in a point of the series.
    point_size: usize,
    /// The factor's range among those coordinates.
    coordinates: Range<usize>,
    /// For each position, its row of the series.
    pub rows: Vec<usize>,
}

impl<'a> Track<'a> {
    pub fn new(space: &Space, factor: usize, series: &'a Series) -> Self {
        let mut rows = Vec::with_capacity(series.len());
        rows.extend((0..series.len()).filter(|&row| series.has_factor(space, row, factor)));
        Self { series, point_size: space.size, coordinates: space.factors[factor].point.clone(), rows }
    }

    /// The factor's track in each series.
    pub fn of_each(space: &Space, factor: usize, series: &'a [Series]) -> Vec<Self> {
        series.iter().map(|series| Self::new(space, factor, series)).collect()
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn point(&self, position: usize) -> &'a [f64] {
        &self.series.points[self.rows[position] * self.point_size..][self.coordinates.clone()]
    }

    pub fn ticks_between(&self, earlier: usize, later: usize) -> i128 {
        self.series.times[self.rows[later]] - self.series.times[self.rows[earlier]]
    }

    /// Splits the positions into runs of equal values.
    pub fn runs(&self) -> Vec<Range<usize>> {
        let mut runs: Vec<Range<usize>> = Vec::new();
        for position in 0..self.len() {
            match runs.last_mut() {
                Some(run) if self.point(run.start) == self.point(position) => run.end += 1,
                _ => runs.push(position..position + 1),
            }
        }
        runs
    }

    /// The points of some tracks as one matrix, with a row per observation and `size` columns.
    pub fn points(tracks: &[Self], size: usize) -> Panel {
        let mut points = Panel::zeros(size, tracks.iter().map(Self::len).sum());
        for k in 0..size {
            let mut entries = points.column_mut(k).iter_mut();
            for track in tracks {
                for (row, entry) in track.rows.iter().zip(&mut entries) {
                    *entry = track.series.points[row * track.point_size + track.coordinates.start + k];
                }
            }
        }
        points
    }
}
