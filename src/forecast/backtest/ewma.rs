//! An exponentially weighted mean of each series' past, as a further baseline.

use crate::data::{Cutoff, Series};
use crate::manifold::{Part, Space};
use crate::predict::mean_correction::has_mean;
use crate::util::linalg::Panel;
use rayon::prelude::*;
use std::collections::HashMap;

/// The mean at every observation of some series.
pub(crate) struct WeightedMeans<'a> {
    space: &'a Space,
    by_id: HashMap<&'a str, Vec<f64>>,
}

/// Writes one part's running mean. That of the columns is taken where it is a point, as in RiskMetrics;
/// elsewhere the mean moves along the geodesic to each new observation.
fn write_part(space: &Space, part: &Part, series: &Series, decay_per_tick: f64, means: &mut [f64]) {
    let alone = Space::alone(part);
    let (mut mean, mut weight, mut time) = (Vec::<f64>::new(), 0.0, 0);
    for (index, target) in means.chunks_exact_mut(space.size).enumerate() {
        let (point, target) = (&series.point(space, index)[part.point.clone()], &mut target[part.point.clone()]);
        if point[0].is_nan() {
            continue;
        }
        weight = if mean.is_empty() {
            1.0
        } else {
            weight * (decay_per_tick * (series.times[index] - time) as f64).exp() + 1.0
        };
        time = series.times[index];
        if has_mean(part) {
            let values = alone.write(point);
            mean.resize(values.len(), 0.0);
            mean.iter_mut().zip(values).for_each(|(mean, value)| *mean += (value - *mean) / weight);
            target.copy_from_slice(&alone.read(&mean).unwrap_or_else(|_| point.to_vec()));
        } else {
            mean = if mean.is_empty() { point.to_vec() } else { alone.geodesics(&[(&mean, point)], &[weight.recip()]) };
            target.copy_from_slice(&mean);
        }
    }
}

impl<'a> WeightedMeans<'a> {
    /// An observation keeps the share `decay` of its weight per `step`.
    pub fn new(space: &'a Space, series: &'a [Series], decay: f64, step: i128) -> Self {
        let means = |series: &'a Series| {
            let mut means = vec![f64::NAN; series.points.len()];
            space.parts.iter().for_each(|part| write_part(space, part, series, decay.ln() / step as f64, &mut means));
            (&*series.id, means)
        };
        Self { space, by_id: series.par_iter().map(means).collect() }
    }

    /// The forecast from each of some cutoffs, which is the same at every lead.
    pub fn at(&self, cutoffs: &[Cutoff], rows: &[usize]) -> Panel {
        let size = self.space.size;
        let mean = |&row: &usize| &self.by_id[&*cutoffs[row].series.id][cutoffs[row].index * size..][..size];
        Panel::of_numbers(size, &rows.iter().map(mean).collect::<Vec<_>>().concat())
    }
}
