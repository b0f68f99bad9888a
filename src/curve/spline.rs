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
/// It balances `Σ w dist²(y, p(t))` against `smoothing × ∫ |acceleration|² dt`, for observations `y` with weights `w`.
/// The unit of time in this formula is the median spacing between observations. Isolated outliers are downweighted with
/// Huber's weights. The curve is C¹, except at the ends of a gap in the data. There its velocity is damped, so that it
/// makes no excursion across the gap. If the smoothing is given rather than chosen, nothing is damped.
/// [`Smooth`](crate::Smooth) fits whole datasets. Unlike this type, it also removes observations that are incompatible
/// with the motion around them, and leaves long gaps empty.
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
    /// One spline for each part of the space. A part is a factor, or the translation or the rotation of a pose.
    splines: Splines,
    /// The first observation's time, which is time 0 for `splines`.
    start: f64,
}

impl Spline {
    /// Fits a spline on the product of the manifolds `factors`. A `smoothing` of 0 interpolates, and `None` chooses it
    /// from the data.
    pub fn fit(
        factors: &[Arc<dyn Manifold>],
        samples: &Samples,
        smoothing: Option<f64>,
        runtime: &Runtime,
    ) -> Result<Self> {
        check_options(smoothing, runtime)?;
        let space = Space::of(factors)?;
        // `points` validates the samples and converts their column values. `borrowed` then drops the observations of
        // weight 0.
        let points = samples.points(&space)?;
        let start = samples.times[0];
        let mut kept = samples.borrowed(&space, &points, &samples.weights);
        kept.times = kept.times.iter().map(|time| time - start).collect();
        // Every gap is bridged, and the posterior covariances are kept because `radius` needs them.
        let options =
            SplineOptions { penalty: smoothing, longest_gap: f64::INFINITY, is_robust: true, keeps_posterior: true };
        let splines = runtime.install(|| Splines::fit(&space, &kept, options, runtime))?;
        Ok(Self { space: Arc::new(space), splines, start })
    }

    /// The point at each time as its column values, such as a latitude and a longitude; NaN outside the samples' span,
    /// and after a failed fit.
    pub fn at(&self, times: &[f64]) -> Vec<Vec<f64>> {
        let points = self.splines.at(&self.elapsed(times));
        points.chunks_exact(self.space.size).map(|point| self.space.write(point)).collect()
    }

    /// The velocity at each time, as components in the manifold's tangent frame at the point that [`at`](Self::at)
    /// returns. On Earth they are the eastward and northward components.
    pub fn velocity(&self, times: &[f64]) -> Vec<Vec<f64>> {
        let times = self.elapsed(times);
        // The splines use a separate frame for each part of the space. Convert to the frames of the points as `at`
        // writes them.
        let velocities =
            self.space.as_written(&self.space.by_parts(), &self.splines.at(&times), &self.splines.velocities(&times));
        velocities.chunks_exact(self.space.dimension).map(<[f64]>::to_vec).collect()
    }

    /// The radius of the pointwise `level` percent credible band at each time. Each time has one radius for each entry
    /// of [`smoothing`](Self::smoothing). Angles are in radians.
    pub fn radius(&self, times: &[f64], level: f64) -> Result<Vec<Vec<f64>>> {
        limits::level(level)?; // Refuses a percentage that is out of range.
        let variances = self.splines.variances(&self.elapsed(times));
        // `band` holds, for each part, the multiplier that turns a posterior variance into a squared radius.
        let band = self.splines.band(level);
        let radii =
            |row: usize| variances.iter().zip(&band).map(|(variance, scale)| (variance[row] * scale).sqrt()).collect();
        Ok((0..times.len()).map(radii).collect())
    }

    fn elapsed(&self, times: &[f64]) -> Vec<f64> {
        times.iter().map(|time| time - self.start).collect()
    }

    /// The Bézier curve between each two consecutive observations of positive weight. Each is parametrised from 0 to 1.
    pub fn segments(&self) -> Vec<Curve> {
        // A segment has the spline's status. `EXACT` sets its count of iterations and its gradient norm to 0.
        let outcome = Outcome { status: self.status(), ..Outcome::EXACT };
        let controls = self.splines.control_points();
        controls
            .chunks_exact(4 * self.space.size)
            .map(|points| Curve::solved(&self.space, points.to_vec(), outcome))
            .collect()
    }

    /// The smoothing of each factor. A pose has two entries: one for its translation and one for its rotation.
    pub fn smoothing(&self) -> Vec<f64> {
        self.splines.penalties()
    }

    /// Why the fit stopped.
    pub fn status(&self) -> Status {
        self.splines.status()
    }
}
