//! Cubic smoothing splines on any manifold, by unrolling (Jupp and Kent 1987), in time and memory linear in the data.
//!
//! Each iteration unrolls the current curve into flat space, smooths there, and maps the result back to the manifold.
//! The space is a product of manifolds called parts, such as a position, a rotation or a number. Each part gets an
//! independent spline, and this file combines them. A knot is a spline's point at the time of an observation.

mod acceleration;
mod band;
mod chain;
mod flat;
mod gaps;
mod outliers;
mod part;
mod penalty;

use crate::curve_fitting::interleaved;
use crate::manifold::{Part, Space};
use crate::solve::Samples;
use crate::util::linalg::scaled;
use crate::util::statistics::{mean, quantile};
use crate::{Device, Engine, Error, Result, Runtime, Status};
use part::PartSpline;

/// The largest roughness penalty λ that a user may give.
const LARGEST_PENALTY: f64 = 1e15;

/// How the splines of a series are fitted.
#[derive(Clone, Copy)]
pub(crate) struct SplineOptions {
    /// The roughness penalty λ. `None` chooses it from the data.
    pub penalty: Option<f64>,
    /// The spline is undefined inside any gap between observations that is longer than this.
    pub longest_gap: f64,
    /// Whether isolated outliers are downweighted.
    pub is_robust: bool,
    /// Whether to keep the posterior covariances, which a credible band needs.
    pub keeps_posterior: bool,
}

/// Fails if the penalty is out of range, or if the runtime asks for a GPU or for a particular solver engine.
pub(crate) fn check_options(penalty: Option<f64>, runtime: &Runtime) -> Result<()> {
    if penalty.is_some_and(|penalty| !(0.0..=LARGEST_PENALTY).contains(&penalty)) {
        return Err(Error::usage(format!("the smoothing must be from 0 to {LARGEST_PENALTY:e}")));
    }
    if runtime.device != Device::Cpu || runtime.engine != Engine::Auto {
        return Err(Error::engine("splines are fitted on the CPU, and need no engine"));
    }
    Ok(())
}

/// A quantile of the times between consecutive observations; 1 for a single observation.
pub(crate) fn spacing_at(times: &[f64], probability: f64) -> f64 {
    quantile(times.windows(2).map(|pair| pair[1] - pair[0]), probability).unwrap_or(1.0)
}

/// A spline for each part of one series, each with its own penalty.
#[derive(Clone, Debug)]
pub(crate) struct Splines {
    parts: Vec<PartSpline>,
    /// The median time between observations. The parts count time in this unit, so that λ does not depend on the clock.
    spacing: f64,
}

impl Splines {
    /// Fits each part to the samples in which it was observed.
    pub fn fit(space: &Space, samples: &Samples, options: SplineOptions, runtime: &Runtime) -> Result<Self> {
        let spacing = spacing_at(&samples.times, 0.5);
        let fit = |part: &Part| {
            let mut part_samples = samples.of_part(part);
            for time in &mut part_samples.times {
                *time /= spacing;
            }
            // Without the margin of 1e-9, rounding could make a gap of exactly `longest_gap` count as too long.
            let options = SplineOptions { longest_gap: options.longest_gap / spacing * (1.0 + 1e-9), ..options };

            // The search for a penalty assumes that the weights average 1, so they are divided by their mean. The
            // chosen penalty is multiplied by that mean afterwards, which describes the same spline. Unweighted samples
            // have an empty list of weights, which has no mean.
            let weight_unit = match options.penalty {
                None => mean(part_samples.weights.iter().copied()).unwrap_or(1.0),
                Some(_) => 1.0,
            };
            for weight in &mut part_samples.weights {
                *weight /= weight_unit;
            }

            let part_space = Space::of(std::slice::from_ref(&part.manifold))?;
            let mut spline = PartSpline::fit(part_space, &part_samples, options, runtime)?;
            spline.penalty *= weight_unit;
            Ok(spline)
        };
        Ok(Self { parts: space.parts.iter().map(fit).collect::<Result<_>>()?, spacing })
    }

    /// The worst status of any part. Statuses are ordered from best to worst.
    pub fn status(&self) -> Status {
        self.parts.iter().map(|part| part.status).max().unwrap_or(Status::Converged)
    }

    /// The penalty λ of each part.
    pub fn penalties(&self) -> Vec<f64> {
        self.parts.iter().map(|part| part.penalty).collect()
    }

    /// The number of observations that were downweighted as outliers, summed over the parts.
    pub fn outliers(&self) -> usize {
        self.parts.iter().map(|part| part.outliers).sum()
    }

    /// The number of gaps that are too long to bridge, in the part that has the most. A part has one chain of curves
    /// for each run of observations, so such a gap lies between each two chains.
    pub fn empty_gaps(&self) -> usize {
        self.parts.iter().map(|part| part.chains.len().saturating_sub(1)).max().unwrap_or(0)
    }

    /// The number of gaps across which the curve was pulled strongly towards the geodesic, in the part that has the
    /// most.
    pub fn damped_gaps(&self) -> usize {
        self.parts.iter().map(PartSpline::damped_gaps).max().unwrap_or(0)
    }

    /// Converts times to the unit of the parts' splines, the median spacing.
    fn in_spacings(&self, times: &[f64]) -> Vec<f64> {
        times.iter().map(|time| time / self.spacing).collect()
    }

    /// The points at `times`, one after another, with NaN for a part whose spline is undefined at that time.
    pub fn at(&self, times: &[f64]) -> Vec<f64> {
        let times = self.in_spacings(times);
        // `interleaved` joins the parts' coordinates into points of the whole space. A point has `size` numbers.
        interleaved(
            self.parts.iter().map(|part| part.space.size),
            self.parts.iter().map(|part| part.at(&times)).collect(),
        )
    }

    /// The velocities at `times`, as components in the tangent frames at the curve's points.
    pub fn velocities(&self, times: &[f64]) -> Vec<f64> {
        let times = self.in_spacings(times);
        let by_part = self.parts.iter().map(|part| part.velocities(&times)).collect();
        // The parts give velocities per median spacing, so convert them to the caller's unit of time.
        scaled(&interleaved(self.parts.iter().map(|part| part.space.dimension), by_part), self.spacing.recip())
    }

    /// For each part, the posterior variance at each time. Its unit is the process variance, the variance of the white
    /// noise that models the acceleration.
    pub fn variances(&self, times: &[f64]) -> Vec<Vec<f64>> {
        let times = self.in_spacings(times);
        self.parts.iter().map(|part| part.variances(&times)).collect()
    }

    /// For each part, the factor that turns its [`variances`](Self::variances) into the squared radius of the
    /// `level` percent credible band.
    pub fn band(&self, level: f64) -> Vec<f64> {
        self.parts
            .iter()
            .map(|part| part.process_variance.squared_radius(part.space.dimension, level / 100.0))
            .collect()
    }

    /// The four Bézier control points of each interval between knots. All parts must have their knots at the same
    /// times. The result is empty if some part's fit failed, or if it has a gap that is too long to bridge.
    pub fn control_points(&self) -> Vec<f64> {
        let of_part = |part: &PartSpline| match part.chains.as_slice() {
            [chain] => {
                let all_intervals: Vec<usize> = (0..chain.times.len() - 1).collect();
                chain.control_points(&part.space, &all_intervals)
            }
            _ => Vec::new(),
        };
        interleaved(self.parts.iter().map(|part| part.space.size), self.parts.iter().map(of_part).collect())
    }
}
