//! Tests an implementation of [`Manifold`] against the identities of Riemannian geometry.
//!
//! The laws relate exp, log, distance, geodesics, parallel transport and the frame (an orthonormal basis of each
//! tangent space). They are tested at random points, and at "awkward" points: the edge cases that the manifold lists
//! for itself. The test points are called probes, and a place is the name of one in the report. A step is a tangent
//! vector, given by its components in the frame. A point has `space.size` coordinates, and a step has
//! `space.dimension`.

use super::Gradcheck;
use super::continuity::largest_jump;
use super::probes::{Precision, Probes, tangency, tangents};
use crate::data::findings::{Findings, Recorder};
use crate::manifold::tensors::backend::{Backend, download, download_columns, gradients, variable};
use crate::manifold::{Batch, Manifold, Space, Tensor, ladder};
use crate::util::linalg::{difference, norm, scaled};
use crate::util::macros::setters;
use crate::util::random::Random;
use crate::{Result, Runtime};
use std::sync::Arc;

/// The typical distance, in each direction, over which the frame is searched for a jump. It covers most of a circle.
const WALK_LENGTH: f64 = 2.0;
/// The largest relative change of the frame that is not a jump. Over the search's last interval, a
/// smooth frame changes far less.
const JUMP_TOLERANCE: f64 = 1e-4;

/// The tolerance between the manifold's parallel transport and the pole ladder, which approximates transport by
/// geodesics. It is well above the ladder's own error on manifolds of varying curvature.
const LADDER_TOLERANCE: f64 = 2e-2;

/// Tests a [`Manifold`] against its laws, at random points and at its awkward and invalid ones.
///
/// ```
/// use georidge::check::Laws;
///
/// let findings = Laws::new().check(georidge::manifold::builtin("so3")?, &Default::default())?;
/// assert!(findings.passed(), "{findings}");
/// # Ok::<(), georidge::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Laws {
    pub(super) points: usize,
    pub(super) seed: u64,
}

impl Default for Laws {
    fn default() -> Self {
        Self::new()
    }
}

struct LawChecker<'a> {
    manifold: &'a dyn Manifold,
    space: &'a Space,
    backend: Backend,
    tolerance: f64,
    recorder: Recorder,
}

/// The Euclidean norm of each column.
fn lengths(vectors: Batch) -> Vec<f64> {
    download(vectors.square().sum_dim(0)).into_iter().map(f64::sqrt).collect()
}

/// Shortens the steps so that they end well before the cut locus, where log no longer inverts exp.
/// A step is halved, at most 8 times, as long as the geodesic along 1.5 times the step is not the shortest way to its
/// end.
fn before_the_cut_locus(space: &Space, points: &[f64], mut steps: Vec<f64>) -> Vec<f64> {
    for (point, step) in points.chunks_exact(space.size).zip(steps.chunks_exact_mut(space.dimension)) {
        for _ in 0..8 {
            // The factor 1.5 keeps the step clear of the cut locus, where rounding is magnified.
            // `points_around` is Exp at `point`, and `coordinates_around` is Log there.
            let end = space.points_around(point, &scaled(step, 1.5));
            let back = space.coordinates_around(point, &end);
            // The geodesic is not the shortest if `back` reaches the same end and is shorter, beyond rounding.
            let arrives = norm(&space.distances(&[(&space.points_around(point, &back), &end)])) < 1e-9;
            let is_shorter = norm(&back) < 1.5 * norm(step) - 1e-9;
            if !(arrives && is_shorter) {
                break;
            }
            for entry in step.iter_mut() {
                *entry *= 0.5;
            }
        }
    }
    steps
}

impl Laws {
    /// A checker with 8 random points.
    pub fn new() -> Self {
        Self { points: 8, seed: 0 }
    }

    setters! {
        /// The number of random points, besides the awkward ones.
        points: usize,
        /// The seed of the points and tangents.
        seed: u64,
    }

    /// Checks every law on the runtime's device.
    pub fn check(&self, manifold: Arc<dyn Manifold>, runtime: &Runtime) -> Result<Findings> {
        let space = Space::of(std::slice::from_ref(&manifold))?;
        let backend = runtime.backend()?;
        let mut random = Random::new(self.seed);
        let probes = Probes::new(&space, self.points, &mut random)?;
        // The tolerance for results that differ only by rounding: in f32 on a GPU, and else in f64.
        let tolerance = Precision::of(backend.is_gpu()).agreement;
        let mut checker = LawChecker {
            manifold: manifold.as_ref(),
            space: &space,
            backend,
            tolerance,
            recorder: Recorder::new(manifold.name()),
        };

        let typical_step_length = 0.4;
        let random_steps = tangents(&space, probes.places.len(), typical_step_length, &mut random);
        let full_steps = before_the_cut_locus(&space, &probes.points, random_steps);

        // Each point is also tested with a tiny step and with none, where formulas tend to divide 0 by 0.
        let mut points = Vec::new();
        let mut steps = Vec::new();
        let mut places = Vec::new();
        for (scale, note) in [(1.0, ""), (1e-5, ", with a tiny step"), (0.0, ", with no step")] {
            points.extend_from_slice(&probes.points);
            steps.extend(scaled(&full_steps, scale));
            places.extend(probes.places.iter().map(|place| format!("{place}{note}")));
        }
        // The vectors to transport, with lengths near 1.
        let vectors = tangents(&space, places.len(), 1.0, &mut Random::new(self.seed));

        checker.check_exp_and_log(&points, &steps, &places);
        checker.check_transport(&points, &steps, &vectors, &places);
        checker.check_frames(&probes);
        if manifold.has_continuous_frame() {
            let walks = tangents(&space, probes.places.len(), WALK_LENGTH, &mut random);
            checker.check_frame_continuity(&probes, &walks);
        }
        checker.check_awkward_pairs(&probes);
        checker.check_read_and_write(&probes);

        // Finally, check the gradient of a small curve fit on this manifold.
        let mut findings = checker.recorder.findings;
        let gradcheck = Gradcheck::new().control_points([3]).points(2).seed(self.seed);
        findings.append(gradcheck.check(std::slice::from_ref(&manifold), runtime)?);
        Ok(findings)
    }
}

impl LawChecker<'_> {
    fn upload(&self, numbers: &[f64], width: usize) -> Batch {
        self.backend.upload(width, numbers)
    }

    fn distances(&self, a: &Batch, b: &Batch) -> Vec<f64> {
        // Rounding can make a tiny squared distance negative, hence the absolute value.
        download(self.manifold.squared_distance(a.clone(), b.clone()))
            .into_iter()
            .map(|square| square.abs().sqrt())
            .collect()
    }

    fn record_equality(&mut self, law: &str, a: &[f64], b: &[f64], places: &[String]) {
        self.recorder.record(law, self.tolerance, difference(a, b), places);
    }

    /// The laws that relate exp, log, distance and geodesics, between each point `x` and `y = Exp_x(step)`.
    fn check_exp_and_log(&mut self, points: &[f64], steps: &[f64], places: &[String]) {
        let manifold = self.manifold;
        let x = self.upload(points, self.space.size);
        let step = self.upload(steps, self.space.dimension);
        // `tangent` turns components in the frame into an ambient vector, and `components` does the reverse.
        let y = manifold.exp(x.clone(), manifold.tangent(x.clone(), step.clone()));
        let log = manifold.log(x.clone(), y.clone());
        let components = manifold.components(x.clone(), log.clone());
        self.recorder.record("log inverts exp", self.tolerance, lengths(components.clone() - step.clone()), places);
        self.recorder.record(
            "exp inverts log",
            self.tolerance,
            self.distances(&manifold.exp(x.clone(), log.clone()), &y),
            places,
        );

        let distance = self.distances(&x, &y);
        let norms: Vec<f64> = download(manifold.inner(x.clone(), log.clone(), log.clone()))
            .into_iter()
            .map(|square| square.abs().sqrt())
            .collect();
        self.record_equality("distance is the norm of log", &distance, &norms, places);
        self.record_equality("distance is symmetric", &distance, &self.distances(&y, &x), places);

        let at = |time: f64| {
            manifold.geodesic(x.clone(), y.clone(), self.backend.tensor(vec![time; places.len()], [1, places.len()]))
        };
        let (early, late) = (at(0.2), at(0.7));
        // The times 0.2 and 0.7 cut the geodesic into three pieces, with these fractions of its length.
        for (a, b, fraction) in [(&x, &early, 0.2), (&early, &late, 0.5), (&late, &y, 0.3)] {
            self.record_equality(
                "geodesics have constant speed",
                &self.distances(a, b),
                &scaled(&distance, fraction),
                places,
            );
        }

        // Differentiate dist²(Exp_x(offset), y) at offset = 0, which gives the Riemannian gradient at x.
        let offset = variable(step.zeros_like());
        let moved = manifold.exp(x.clone(), manifold.tangent(x.clone(), offset.clone()));
        let gradient = gradients(manifold.squared_distance(moved, y.clone()), &[offset]).swap_remove(0);
        self.recorder.record(
            "the gradient of squared distance is -2 log",
            self.tolerance,
            lengths(gradient + components * 2.0),
            places,
        );

        // Up to four columns (points) are computed again alone, to see that columns do not affect each other.
        for column in (0..places.len()).step_by(places.len().div_ceil(4)) {
            let only_column = |batch: &Batch| batch.clone().narrow(1, column, 1);
            let alone = manifold.exp(only_column(&x), manifold.tangent(only_column(&x), only_column(&step)));
            let errors = [
                lengths(alone - only_column(&y)),
                lengths(manifold.log(only_column(&x), only_column(&y)) - only_column(&log)),
            ]
            .concat();
            // The law's name calls a point a row, as in a data file. In a tensor it is a column.
            self.recorder.record("a batch equals its rows", self.tolerance, errors, &places[column..=column]);
        }

        // A point is valid if it can be written as the user's values and read back. A refusal counts as an error of 1.
        let refused = |point: &[f64]| f64::from(self.space.read(&self.space.write(point)).is_err());
        let refusals: Vec<f64> = download_columns(y).chunks_exact(self.space.size).map(refused).collect();
        self.recorder.record("exp gives valid points", 0.0, refusals, places);
    }

    /// Transports `vectors` along `steps`. The tolerance is the square root of the usual one, because the default
    /// implementation of transport divides a short logarithm by its length.
    fn check_transport(&mut self, points: &[f64], steps: &[f64], vectors: &[f64], places: &[String]) {
        let manifold = self.manifold;
        let space = self.space;
        let tolerance = self.tolerance.sqrt();
        let ends = space.points(&space.zipped(points, steps));
        // One batch transports the vectors in its first half, and the steps themselves in its second half.
        let carried = |backend: &Backend, transport: &dyn Fn(Batch, Batch, Batch) -> Batch| {
            let [x, y] = [points, &ends].map(|all| backend.batch(space.size, all.repeat(2).chunks_exact(space.size)));
            let components = backend.batch(space.dimension, [vectors, steps].concat().chunks_exact(space.dimension));
            download_columns(transport(x.clone(), y, manifold.tangent(x, components)))
        };
        let found = carried(&self.backend, &|x, y, u| manifold.transport(x, y, u));
        let by_ladder = carried(&Backend::cpu(), &|x, y, u| ladder::transport(manifold, x, y, u));
        // `tangency` gives each vector's relative distance from the tangent space, and its components in the frame.
        let (normal_remainders, found) = tangency(manifold, &ends.repeat(2), &found);
        let (_, by_ladder) = tangency(manifold, &ends.repeat(2), &by_ladder);
        self.recorder.record("transport gives tangents", tolerance, normal_remainders[..places.len()].to_vec(), places);

        let norms = |all: &[f64]| all.chunks_exact(space.dimension).map(norm).collect::<Vec<_>>();
        let (of_vectors, of_steps) = found.split_at(vectors.len());
        self.recorder.record(
            "transport keeps lengths",
            tolerance,
            difference(&norms(of_vectors), &norms(vectors)),
            places,
        );
        // A geodesic from x arrives at y with the velocity −Log_y x.
        let arriving = scaled(&space.coordinates(&space.zipped(&ends, points)), -1.0);
        self.recorder.record(
            "transport carries a geodesic's velocity",
            tolerance,
            norms(&difference(of_steps, &arriving)),
            places,
        );
        self.recorder.record("transport is parallel", LADDER_TOLERANCE, norms(&difference(&found, &by_ladder)), places);
    }

    fn check_frames(&mut self, probes: &Probes) {
        let manifold = self.manifold;
        let x = self.upload(&probes.points, self.space.size);
        let dimension = self.space.dimension;
        let count = probes.places.len();

        // Column `k` of `axes` is axis `k / count` of the frame at point `k % count`.
        let frame = manifold.frame(x.clone());
        let axes: Batch = frame.clone().swap_dims(0, 1).flatten(1, 2);
        let repeated_x = x.repeat_dim(1, dimension);
        // The inner product that each column should have with this axis.
        let kronecker_delta = |axis: usize| (0..dimension * count).map(move |k| f64::from(k / count == axis));
        for (axis, vector) in frame.iter_dim(0).enumerate() {
            let vector: Tensor<2> = vector.squeeze_dim::<2>(0).repeat_dim(1, dimension);
            // There are more products than places. The recorder cycles through the places, which matches `k % count`.
            let products = download(manifold.inner(repeated_x.clone(), axes.clone(), vector));
            self.record_equality(
                "frames are orthonormal",
                &products,
                &kronecker_delta(axis).collect::<Vec<_>>(),
                &probes.places,
            );
        }
        // These components select one axis in each column, so `tangent` must reproduce `axes`.
        let units =
            self.backend.tensor((0..dimension).flat_map(kronecker_delta).collect(), [dimension, dimension * count]);
        self.recorder.record(
            "tangent agrees with frame",
            self.tolerance,
            lengths(manifold.tangent(repeated_x, units) - axes),
            &probes.places,
        );
    }

    fn check_frame_continuity(&mut self, probes: &Probes, walks: &[f64]) {
        let starts = probes.points.chunks_exact(self.space.size);
        for ((start, walk), place) in starts.zip(walks.chunks_exact(self.space.dimension)).zip(&probes.places) {
            let jump = largest_jump(self.space, start, walk);
            let place = format!("a distance of {:.3} from {place}", jump.distance);
            self.recorder.record("the frame is continuous", JUMP_TOLERANCE, [jump.size], &[place]);
        }
    }

    /// Checks `Exp_x(Log_x y) = y` for all pairs of awkward points. Such a pair may be on each other's cut locus,
    /// where half the digits are lost.
    fn check_awkward_pairs(&mut self, probes: &Probes) {
        let pairs: Vec<(usize, usize)> =
            (0..probes.awkward).flat_map(|a| (0..probes.awkward).map(move |b| (a, b))).collect();
        let side = |pick: fn(&(usize, usize)) -> usize| {
            self.backend.batch(self.space.size, pairs.iter().map(|pair| &probes.points[pick(pair) * self.space.size..]))
        };
        let (x, y) = (side(|pair| pair.0), side(|pair| pair.1));
        let places: Vec<String> =
            pairs.iter().map(|(a, b)| format!("awkward points {} and {}", a + 1, b + 1)).collect();
        let errors = self.distances(&self.manifold.exp(x.clone(), self.manifold.log(x, y.clone())), &y);
        self.recorder.record("exp inverts log between awkward points", self.tolerance.sqrt() * 2.0, errors, &places);
    }

    /// Checks the conversion between the user's values and coordinates, and that invalid values are refused.
    fn check_read_and_write(&mut self, probes: &Probes) {
        let space = self.space;
        let originals = &probes.points[..probes.awkward * space.size];
        let round_trip = |point: &[f64]| space.read(&space.write(point)).unwrap_or_else(|_| vec![f64::NAN; space.size]);
        let again: Vec<f64> = originals.chunks_exact(space.size).flat_map(round_trip).collect();
        let moved = space.distances(&space.zipped(originals, &again));
        self.recorder.record(
            "read inverts write",
            Precision::DOUBLE.agreement,
            // `distances` gives one distance for each part (component manifold), and the norm combines them.
            moved.chunks_exact(space.parts.len()).map(norm),
            &probes.places,
        );
        for (k, values) in self.manifold.invalid_points().iter().enumerate() {
            self.recorder.record(
                "invalid points are refused",
                0.0,
                [f64::from(space.read(values).is_ok())],
                &[format!("invalid point {}", k + 1)],
            );
        }
    }
}
