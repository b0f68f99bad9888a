//! Smoothing splines on any manifold, in time and memory linear in a series' length.
//!
//! Each round unrolls the present curve onto a plane, smooths there, and lifts the result back.

mod acceleration;
mod band;
mod flat;
mod gaps;
mod outliers;
mod part;
mod penalty;
mod piece;

use crate::curve_fitting::interleaved;
use crate::manifold::{Part, Space};
use crate::solve::Samples;
use crate::util::linalg::{mean, quantile, scaled};
use crate::{Device, Engine, Error, Result, Runtime, Status};
use part::PartSpline;

const LARGEST_PENALTY: f64 = 1e15;

#[derive(Clone, Copy)]
pub(crate) struct Options {
    /// `None` chooses it from the data.
    pub penalty: Option<f64>,
    /// A longer one is left empty.
    pub longest_gap: f64,
    /// Whether lone outliers lose weight.
    pub is_robust: bool,
    /// Whether a band will be asked for.
    pub keeps_posterior: bool,
}

/// Fails if splines cannot be fitted so.
pub(crate) fn check_options(penalty: Option<f64>, runtime: &Runtime) -> Result<()> {
    if penalty.is_some_and(|penalty| !(0.0..=LARGEST_PENALTY).contains(&penalty)) {
        return Err(Error::usage(format!("the smoothing must be from 0 to {LARGEST_PENALTY:e}")));
    }
    if runtime.device != Device::Cpu || runtime.engine != Engine::Auto {
        return Err(Error::engine("splines are fitted on the CPU, and need no engine"));
    }
    Ok(())
}

/// The time between observations that this share of them stay below; 1 for a single observation.
pub(crate) fn spacing_at(times: &[f64], share: f64) -> f64 {
    quantile(times.windows(2).map(|pair| pair[1] - pair[0]), share).unwrap_or(1.0)
}

/// A spline for each part of one series, each with its own penalty.
#[derive(Clone, Debug)]
pub(crate) struct Splines {
    parts: Vec<PartSpline>,
    /// The parts count time in this unit, so that a penalty does not depend on the clock's.
    spacing: f64,
}

impl Splines {
    /// Points may lack some parts.
    pub fn fit(space: &Space, samples: &Samples, options: Options, runtime: &Runtime) -> Result<Self> {
        let spacing = spacing_at(&samples.times, 0.5);
        let fit = |part: &Part| {
            let mut own = samples.of_part(part);
            own.times.iter_mut().for_each(|time| *time /= spacing);
            // Division rounds, and a gap of just the longest length is still bridged.
            let options = Options { longest_gap: options.longest_gap / spacing * (1.0 + 1e-9), ..options };
            // The penalties that are tried suit weights near 1.
            let unit = if options.penalty.is_none() { mean(own.weights.iter().copied()).unwrap_or(1.0) } else { 1.0 };
            own.weights.iter_mut().for_each(|weight| *weight /= unit);
            let mut spline = PartSpline::fit(Space::of(std::slice::from_ref(&part.manifold))?, &own, options, runtime)?;
            spline.penalty *= unit;
            Ok(spline)
        };
        Ok(Self { parts: space.parts.iter().map(fit).collect::<Result<_>>()?, spacing })
    }

    /// The worst of the parts'.
    pub fn status(&self) -> Status {
        self.parts.iter().map(|part| part.status).max().unwrap_or(Status::Converged)
    }

    pub fn penalties(&self) -> Vec<f64> {
        self.parts.iter().map(|part| part.penalty).collect()
    }

    pub fn outliers(&self) -> usize {
        self.parts.iter().map(|part| part.outliers).sum()
    }

    /// The most gaps that any part leaves empty.
    pub fn empty_gaps(&self) -> usize {
        self.parts.iter().map(|part| part.pieces.len().saturating_sub(1)).max().unwrap_or(0)
    }

    /// The most gaps that any part bridges nearly straight.
    pub fn damped_gaps(&self) -> usize {
        self.parts.iter().map(PartSpline::damped_gaps).max().unwrap_or(0)
    }

    fn in_spacings(&self, times: &[f64]) -> Vec<f64> {
        times.iter().map(|time| time / self.spacing).collect()
    }

    /// The points at some times, with NaN for a part that has none there.
    pub fn at(&self, times: &[f64]) -> Vec<f64> {
        let times = self.in_spacings(times);
        interleaved(
            self.parts.iter().map(|part| part.space.size),
            self.parts.iter().map(|part| part.at(&times)).collect(),
        )
    }

    /// The velocities there, as components in the frames at those points.
    pub fn velocities(&self, times: &[f64]) -> Vec<f64> {
        let times = self.in_spacings(times);
        let by_part = self.parts.iter().map(|part| part.velocities(&times)).collect();
        scaled(&interleaved(self.parts.iter().map(|part| part.space.dimension), by_part), self.spacing.recip())
    }

    /// By part, the posterior's variance at each time, in the unit of [`band`](Self::band).
    pub fn variances(&self, times: &[f64]) -> Vec<Vec<f64>> {
        let times = self.in_spacings(times);
        self.parts.iter().map(|part| part.variances(&times)).collect()
    }

    /// Per part, the squared radius that holds the truth `level` percent of the time, where the variance is 1.
    pub fn band(&self, level: f64) -> Vec<f64> {
        self.parts.iter().map(|part| part.scale.squared_radius(part.space.dimension, level / 100.0)).collect()
    }

    /// The four control points of each interval, if all parts have one piece with the same knots.
    pub fn control_points(&self) -> Vec<f64> {
        let of_part = |part: &PartSpline| match part.pieces.as_slice() {
            [piece] => piece.control_points(&part.space, &(0..piece.times.len() - 1).collect::<Vec<_>>()),
            _ => Vec::new(),
        };
        interleaved(self.parts.iter().map(|part| part.space.size), self.parts.iter().map(of_part).collect())
    }
}
