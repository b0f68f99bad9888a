//! A track: one factor (group of columns) of one series, without the rows where that factor is missing.

use crate::data::Series;
use crate::manifold::Space;
use crate::util::linalg::Panel;
use std::ops::Range;

/// An *index* counts only the track's own observations, and a *row* counts all observations of the series.
#[derive(Clone)]
pub(super) struct Track<'a> {
    series: &'a Series,
    /// The number of coordinates in a point of the series.
    point_size: usize,
    /// The factor's range among those coordinates.
    coordinates: Range<usize>,
    /// The row of the series for each of the track's observations.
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

    pub fn point(&self, index: usize) -> &'a [f64] {
        &self.series.points[self.rows[index] * self.point_size..][self.coordinates.clone()]
    }

    /// The time between the observations at two indices, in ticks (the integer unit of time).
    pub fn ticks_between(&self, earlier: usize, later: usize) -> i128 {
        self.series.times[self.rows[later]] - self.series.times[self.rows[earlier]]
    }

    /// Splits the track into runs of equal points, and returns the range of indices of each run.
    pub fn runs(&self) -> Vec<Range<usize>> {
        let mut runs: Vec<Range<usize>> = Vec::new();
        for index in 0..self.len() {
            match runs.last_mut() {
                Some(run) if self.point(run.start) == self.point(index) => run.end += 1,
                _ => runs.push(index..index + 1),
            }
        }
        runs
    }

    /// The points of some tracks as one matrix, with a row per observation and a column for each of the factor's
    /// `size` coordinates.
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
