//! The public cubic smoothing spline through one series on a manifold. The fitting itself is in `crate::spline`.

use super::{Curve, Samples};
use crate::manifold::{Manifold, Space};
use crate::solve::Outcome;
use crate::spline::{SplineOptions, Splines, check_options};
use crate::util::limits;
use crate::{Result, Runtime, Status};
use std::sync::Arc;

/// A chain of cubic Bézier curves, with a knot at each observation.
///
/// It balances `Σ w dist²(y, p(t))` against `smoothing × ∫ |acceleration|² dt`, where time counts in
/// the samples' median spacing. Lone outliers lose weight by Huber's rule. It is C¹ except at the ends of
/// gaps, where the velocity is damped unless the smoothing is given. [`Smooth`](crate::Smooth) fits whole datasets.
/// It also removes observations that the motion around them rules out, and leaves long gaps empty.
///
/// ```
/// use georidge::curve::{Samples, Spline};
/// use georidge::manifold::builtin;
///
/// let over_the_pole = Samples::new([(0.0, vec![80.0, 0.0]), (1.0, vec![88.0, 0.0]), (2.0, vec![84.0, 180.0])]);
/// let spline = Spline::fit(&[builtin("earth")?], &over_the_pole, None, &Default::default())?;
/// assert!((spline.at(&[1.25])[0][0] - 90.0).abs() < 1e-6);
/// # Ok::<(), georidge::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Spline {
    space: Arc<Space>,
    splines: Splines,
    /// The first observation's time, from which the splines count.
    start: f64,
}

impl Spline {
    /// On the product of `factors`. A `smoothing` of 0 interpolates, and `None` chooses it from the data.
    pub fn fit(
        factors: &[Arc<dyn Manifold>],
        samples: &Samples,
        smoothing: Option<f64>,
        runtime: &Runtime,
    ) -> Result<Self> {
        check_options(smoothing, runtime)?;
        let space = Space::of(factors)?;
        let points = samples.points(&space)?;
        let start = samples.times[0];
        let mut counted = samples.borrowed(&space, &points, &samples.weights);
        counted.times = counted.times.iter().map(|time| time - start).collect();
        let options =
            SplineOptions { penalty: smoothing, longest_gap: f64::INFINITY, is_robust: true, keeps_posterior: true };
        let splines = runtime.install(|| Splines::fit(&space, &counted, options, runtime))?;
        Ok(Self { space: Arc::new(space), splines, start })
    }

    /// The column values at each time; NaN outside the samples' span, and after a failed fit.
    pub fn at(&self, times: &[f64]) -> Vec<Vec<f64>> {
        let points = self.splines.at(&self.elapsed(times));
        points.chunks_exact(self.space.size).map(|point| self.space.write(point)).collect()
    }

    /// The velocity at each time, as components in the manifold's frame at the values of [`at`](Self::at): east and
    /// north on Earth.
    pub fn velocity(&self, times: &[f64]) -> Vec<Vec<f64>> {
        let times = self.elapsed(times);
        let velocities =
            self.space.as_written(&self.space.by_parts(), &self.splines.at(&times), &self.splines.velocities(&times));
        velocities.chunks_exact(self.space.dimension).map(<[f64]>::to_vec).collect()
    }

    /// At each time, the distance within which the true curve lies `level` percent of the time. There is one for each
    /// [`smoothing`](Self::smoothing), and angles are in radians.
    pub fn radius(&self, times: &[f64], level: f64) -> Result<Vec<Vec<f64>>> {
        limits::level(level)?;
        let variances = self.splines.variances(&self.elapsed(times));
        let band = self.splines.band(level);
        let radii =
            |row: usize| variances.iter().zip(&band).map(|(variance, scale)| (variance[row] * scale).sqrt()).collect();
        Ok((0..times.len()).map(radii).collect())
    }

    fn elapsed(&self, times: &[f64]) -> Vec<f64> {
        times.iter().map(|time| time - self.start).collect()
    }

    /// The curve between each two observations of positive weight, on its own clock from 0 to 1.
    pub fn segments(&self) -> Vec<Curve> {
        let outcome = Outcome { status: self.status(), ..Outcome::EXACT };
        let controls = self.splines.control_points();
        controls
            .chunks_exact(4 * self.space.size)
            .map(|points| Curve::solved(&self.space, points.to_vec(), outcome))
            .collect()
    }

    /// The smoothing of each factor; a pose has one for its translation and one for its rotation.
    pub fn smoothing(&self) -> Vec<f64> {
        self.splines.penalties()
    }

    /// Why the fit stopped.
    pub fn status(&self) -> Status {
        self.splines.status()
    }
}
