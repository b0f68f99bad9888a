//! The exponentially weighted moving average (EWMA) of a series on a manifold, as an optional baseline.
//!
//! Each observation `y` moves the mean the fraction `1 / W` of the way to `y`. Here `W` is the sum of the decayed
//! weights of all observations so far, including the weight 1 of `y`. Times are integers, counted in *ticks*.

use crate::data::{Cutoff, Series};
use crate::manifold::{Part, Space};
use crate::predict::mean_correction::has_mean;
use crate::util::linalg::Panel;
use rayon::prelude::*;
use std::collections::HashMap;

/// The moving average at every observation of some series.
pub(crate) struct WeightedMeans<'a> {
    space: &'a Space,
    /// For each series id, the mean at each observation: `space.size` coordinates per mean, one mean after another.
    /// Where a manifold's value is missing from an observation, its mean is NaN too.
    by_id: HashMap<&'a str, Vec<f64>>,
}

/// Writes into `means` the moving average of one part (one manifold of the product space).
///
/// If the arithmetic mean of the part's values is again a valid point, as for covariance matrices, that mean is taken,
/// as in the RiskMetrics estimator. Otherwise the mean moves along the geodesic to each new observation.
fn write_moving_average(space: &Space, part: &Part, series: &Series, log_decay_per_tick: f64, means: &mut [f64]) {
    let part_space = Space::alone(part);
    // This holds column values if the arithmetic mean is taken, and a point of the manifold otherwise.
    let mut mean: Vec<f64> = Vec::new();
    let mut total_weight = 0.0;
    let mut previous_time = 0;
    for (index, output) in means.chunks_exact_mut(space.size).enumerate() {
        let point = &series.point(space, index)[part.point.clone()];
        // A missing value is NaN in all its coordinates.
        if point[0].is_nan() {
            continue;
        }

        let is_first = mean.is_empty();
        let elapsed = (series.times[index] - previous_time) as f64;
        total_weight = if is_first { 1.0 } else { total_weight * (log_decay_per_tick * elapsed).exp() + 1.0 };
        previous_time = series.times[index];

        let output = &mut output[part.point.clone()];
        // `has_mean` says whether the arithmetic mean is valid. `write` converts a point to its column values, such as
        // the entries of a matrix, and `read` converts such values back to a point.
        if has_mean(part) {
            let values = part_space.write(point);
            mean.resize(values.len(), 0.0);
            for (mean, value) in mean.iter_mut().zip(values) {
                *mean += (value - *mean) / total_weight;
            }
            // If rounding has made the mean an invalid point, the observation itself stands in for it.
            output.copy_from_slice(&part_space.read(&mean).unwrap_or_else(|_| point.to_vec()));
        } else {
            mean = if is_first {
                point.to_vec()
            } else {
                part_space.geodesics(&[(&mean, point)], &[total_weight.recip()])
            };
            output.copy_from_slice(&mean);
        }
    }
}

impl<'a> WeightedMeans<'a> {
    /// An observation's weight is multiplied by `decay` each time that a duration of `step` ticks passes.
    pub fn new(space: &'a Space, series: &'a [Series], decay: f64, step: i128) -> Self {
        let log_decay_per_tick = decay.ln() / step as f64;
        let id_and_means = |series: &'a Series| {
            let mut means = vec![f64::NAN; series.points.len()];
            for part in &space.parts {
                write_moving_average(space, part, series, log_decay_per_tick, &mut means);
            }
            (&*series.id, means)
        };
        Self { space, by_id: series.par_iter().map(id_and_means).collect() }
    }

    /// The mean at the observation `cutoffs[row]`, for each of `rows`. It is the forecast at every horizon.
    pub fn at(&self, cutoffs: &[Cutoff], rows: &[usize]) -> Panel {
        let size = self.space.size;
        let mut points = Vec::with_capacity(rows.len() * size);
        for &row in rows {
            let Cutoff { series, index } = cutoffs[row];
            points.extend_from_slice(&self.by_id[&*series.id][index * size..][..size]);
        }
        Panel::of_numbers(size, &points)
    }
}
