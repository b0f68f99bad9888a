//! The data term `Σ w dist²(y, p(t))` of a Bézier curve `p` on a sphere, a hyperboloid or SO(3), and its gradient.
//!
//! The curve is evaluated by de Casteljau's algorithm with spherical linear interpolation (slerp). The gradient comes
//! from reverse-mode differentiation, written out: an *adjoint* is the derivative of the data term with respect to an
//! intermediate point. Each SIMD lane holds a different curve, and a *slot* is the place of one observation `y` in each
//! curve. The observation has the time `t` and the weight `w`.
//!
//! Points are vectors in the ambient space, with origin `(1, 0, …)`, and rotations are unit quaternions. The functions
//! are compiled for each `KIND` of space and for a few ambient sizes `A`.
//!
//! Each control point is the exponential of an unknown tangent vector at a fixed *base point*. It is computed at the
//! origin, and then moved by an isometry that takes the origin to the base point.

use super::angles::{CurveTime, SlerpWeights, angle_squared, exponential_terms, geodesic_weights};
use super::part_view::PartView;
use crate::lanes::{Lanes, dot};
use crate::{Geometry, PackedPart};
use pulp::Simd;

// The values of `KIND`. A const generic cannot be an enum.
const SPHERE: u8 = 0;
const HYPERBOLIC: u8 = 1;
const ROTATION: u8 = 2;

/// Calls a method with `KIND` and `A` set for this geometry. `out_of_line` compiles each case as a separate function,
/// and its receiver `points[0]` only supplies the SIMD instruction set.
macro_rules! specialised {
    ($this:ident . $method:ident $arguments:tt) => {
        match ($this.geometry, $this.ambient) {
            (Geometry::Rotation, _) => specialised!($this, $method, ROTATION, 4, $arguments),
            (Geometry::Hyperbolic(_), 3) => specialised!($this, $method, HYPERBOLIC, 3, $arguments),
            (Geometry::Hyperbolic(_), 8) => specialised!($this, $method, HYPERBOLIC, 8, $arguments),
            (Geometry::Hyperbolic(_), _) => specialised!($this, $method, HYPERBOLIC, 32, $arguments),
            (_, 3) => specialised!($this, $method, SPHERE, 3, $arguments),
            (_, 8) => specialised!($this, $method, SPHERE, 8, $arguments),
            _ => specialised!($this, $method, SPHERE, 32, $arguments),
        }
    };
    ($this:ident, $method:ident, $kind:ident, $ambient:literal, $arguments:tt) => {
        $this.points[0].out_of_line(#[inline(always)] || $this.$method::<$kind, $ambient> $arguments)
    };
}

/// What the reverse sweep needs of one geodesic in de Casteljau's triangle.
#[derive(Clone, Copy)]
struct Segment<S: Simd> {
    /// The slerp weights: the point at time `t` between `a` and `b` is `weights.start × a + weights.end × b`.
    weights: SlerpWeights<S>,
    /// The sign by which the end quaternion was multiplied to bring it nearest to the start. Only SO(3) uses it.
    sign: Lanes<S>,
}

/// The working storage for one factor of constant curvature. Vectors are padded with zeros to length `ambient`.
pub(super) struct Curved<'a, S: Simd> {
    geometry: Geometry,
    /// For each control point, the isometry that takes the origin to its base point, as a matrix stored by columns.
    /// Empty if every base point is the origin.
    isometries: &'a [f64],
    /// The padded length `A` of a vector: the smallest compiled size that holds `dimension + 1` numbers.
    ambient: usize,
    control_points: usize,
    /// Each slot's observation, as a point in the ambient space.
    observations: Vec<Lanes<S>>,
    /// The de Casteljau triangle, level after level.
    points: Vec<Lanes<S>>,
    /// The adjoints of the control points, summed over the observations.
    adjoints: Vec<Lanes<S>>,
    /// The adjoints of one level of the triangle, for the current observation.
    level_adjoints: Vec<Lanes<S>>,
    /// The geodesic from each point of the triangle to the next.
    geodesics: Vec<Segment<S>>,
    /// For each control point at distance θ from its base point: `sin θ / θ`, and its derivative with respect to `θ²`.
    /// On a hyperboloid they are `sinh θ / θ` and its derivative with respect to `−θ²`.
    exponentials: Vec<[Lanes<S>; 2]>,
}

/// Tangent coordinates as an ambient vector at the origin. They are halved for SO(3), because a rotation by an angle
/// moves its quaternion by half that angle.
#[inline(always)]
fn tangent_at_origin<S: Simd, const KIND: u8, const A: usize>(coordinates: &[Lanes<S>]) -> [Lanes<S>; A] {
    // Entry 0 stays 0, because a tangent vector is orthogonal to the origin (1, 0, …).
    let mut vector = [coordinates[0].constant(0.0); A];
    for k in 1..A {
        if k <= coordinates.len() {
            vector[k] = if KIND == ROTATION { coordinates[k - 1] * 0.5 } else { coordinates[k - 1] };
        }
    }
    vector
}

/// The exponential map at the origin. Also returns `sin θ / θ` and its derivative, which the reverse sweep needs.
#[inline(always)]
fn exp_at_origin<S: Simd, const KIND: u8, const A: usize>(coordinates: &[Lanes<S>]) -> ([Lanes<S>; A], [Lanes<S>; 2]) {
    let mut point = tangent_at_origin::<S, KIND, A>(coordinates);
    let square = dot(&point[1..], &point[1..]);
    // `exponential_terms` takes θ². Given −θ², it returns the hyperbolic functions instead.
    let [cosine, sinc, sinc_derivative] = exponential_terms(if KIND == HYPERBOLIC { -square } else { square });
    for entry in &mut point[1..] {
        *entry = *entry * sinc;
    }
    point[0] = cosine;
    (point, [sinc, sinc_derivative])
}

/// The sign that makes the dot product of the quaternions `a` and `b` nonnegative. Both signs of `b` are the same
/// rotation, and this one gives the shorter geodesic. The result is 1 in the other geometries.
#[inline(always)]
fn alignment<S: Simd, const KIND: u8>(a: &[Lanes<S>], b: &[Lanes<S>]) -> Lanes<S> {
    let one = a[0].constant(1.0);
    if KIND == ROTATION { (-dot(a, b)).above(0.0).select(-one, one) } else { one }
}

/// Multiplies a quaternion by `sign`, and leaves other points as they are.
#[inline(always)]
fn aligned<S: Simd, const KIND: u8, const A: usize>(mut vector: [Lanes<S>; A], sign: Lanes<S>) -> [Lanes<S>; A] {
    if KIND == ROTATION {
        for entry in &mut vector {
            *entry = *entry * sign;
        }
    }
    vector
}

/// `u = 1 − cos θ` for two points at distance θ, and its gradient with respect to `a`. It is computed as half the
/// squared chord, which avoids cancellation for close points. On a hyperboloid, `u = 1 − cosh θ`, and the chord is
/// measured in the Minkowski metric.
#[inline(always)]
fn separation<S: Simd, const KIND: u8, const A: usize>(
    a: &[Lanes<S>; A],
    b: &[Lanes<S>; A],
) -> (Lanes<S>, [Lanes<S>; A]) {
    let mut chord = *a;
    let mut gradient = *a;
    for k in 0..A {
        chord[k] = a[k] - b[k];
        gradient[k] = if KIND == HYPERBOLIC && k > 0 { -chord[k] } else { chord[k] };
    }
    (dot(&chord, &gradient) * 0.5, gradient)
}

/// Multiplies `vector` by the `size × size` matrix at the start of `isometry`, or with `transpose` by its transpose.
#[inline(always)]
fn move_frame<S: Simd, const KIND: u8, const A: usize>(
    isometry: &[f64],
    size: usize,
    vector: &[Lanes<S>; A],
    transpose: bool,
) -> [Lanes<S>; A] {
    let mut result = [vector[0].constant(0.0); A];
    for axis in 0..size {
        // As quaternions, the axes of a frame of SO(3) have length ½. Doubling them makes the matrix orthogonal.
        let rescaling = if KIND == ROTATION && axis > 0 { 2.0 } else { 1.0 };
        for k in 0..size {
            let (to, from) = if transpose { (axis, k) } else { (k, axis) };
            result[to] += vector[from] * (rescaling * isometry[axis * size + k]);
        }
    }
    result
}

impl<'a, S: Simd> Curved<'a, S> {
    #[inline(always)]
    pub fn new(zero: Lanes<S>, part: &PackedPart<'a>, control_points: usize, slots: usize) -> Self {
        let ambient = match (part.geometry, part.geometry.dimension()) {
            (Geometry::Rotation, _) => 4,
            (_, ..=2) => 3,
            (_, ..=7) => 8,
            _ => 32,
        };
        let triangle = control_points * (control_points + 1) / 2;
        let weights = SlerpWeights { start: zero, end: zero, start_slope: zero, end_slope: zero };
        Self {
            geometry: part.geometry,
            isometries: part.bases,
            ambient,
            control_points,
            observations: vec![zero; slots * ambient],
            points: vec![zero; triangle * ambient],
            adjoints: vec![zero; control_points * ambient],
            level_adjoints: vec![zero; control_points * ambient],
            geodesics: vec![Segment { weights, sign: zero }; triangle],
            exponentials: vec![[zero; 2]; control_points],
        }
    }

    /// Maps the observations from normal coordinates at the origin to points on the manifold.
    ///
    /// `view` has each slot's time and weight. `view.position(i)` is the index at which this factor's coordinates
    /// begin, for observation `i` in `coordinates` and likewise for control point `i` in the unknowns `v`.
    #[inline(always)]
    pub fn embed(&mut self, view: &PartView<S>, coordinates: &[Lanes<S>]) {
        specialised!(self.embed_as(view, coordinates));
    }

    /// Returns the data term at `v` and adds its gradient to `gradient`.
    #[inline(always)]
    pub fn evaluate(&mut self, view: &PartView<S>, v: &[Lanes<S>], gradient: &mut [Lanes<S>]) -> Lanes<S> {
        specialised!(self.evaluate_as(view, v, gradient))
    }

    #[inline(always)]
    fn embed_as<const KIND: u8, const A: usize>(&mut self, view: &PartView<S>, coordinates: &[Lanes<S>]) {
        let dimension = self.geometry.dimension();
        let observations = self.observations.as_chunks_mut::<A>().0;
        for (slot, observation) in observations[..view.times.len()].iter_mut().enumerate() {
            let first = view.position(slot);
            *observation = exp_at_origin::<S, KIND, A>(&coordinates[first..first + dimension]).0;
        }
    }

    #[inline(always)]
    fn evaluate_as<const KIND: u8, const A: usize>(
        &mut self,
        view: &PartView<S>,
        v: &[Lanes<S>],
        gradient: &mut [Lanes<S>],
    ) -> Lanes<S> {
        let zero = v[0].constant(0.0);
        let dimension = self.geometry.dimension();
        let matrix_size = (dimension + 1) * (dimension + 1);

        // Place the control points.
        for i in 0..self.control_points {
            let (mut point, terms) = exp_at_origin::<S, KIND, A>(&v[view.position(i)..][..dimension]);
            if !self.isometries.is_empty() {
                let transpose = false;
                point = move_frame::<S, KIND, A>(&self.isometries[i * matrix_size..], dimension + 1, &point, transpose);
            }
            self.points.as_chunks_mut::<A>().0[i] = point;
            self.adjoints.as_chunks_mut::<A>().0[i] = [zero; A];
            self.exponentials[i] = terms;
        }

        let mut value = zero;
        for (slot, (curve_time, &weight)) in view.times.iter().zip(view.weights).enumerate() {
            // An empty slot has weight 0, and is skipped if it is empty in every lane.
            if weight.above(0.0).any() {
                value += self.add_observation::<KIND, A>(slot, curve_time, weight);
            }
        }

        for i in 0..self.control_points {
            // Pull the adjoint back through the isometry and the exponential map.
            let mut adjoint = self.adjoints.as_chunks::<A>().0[i];
            if !self.isometries.is_empty() {
                let transpose = true;
                adjoint =
                    move_frame::<S, KIND, A>(&self.isometries[i * matrix_size..], dimension + 1, &adjoint, transpose);
            }
            let first = view.position(i);
            let tangent = tangent_at_origin::<S, KIND, A>(&v[first..][..dimension]);
            let [sinc, sinc_derivative] = self.exponentials[i];
            // On a sphere, exp(x) = (cos θ, x sinc θ) with θ = |x|. By the chain rule, the gradient with respect to x
            // is `sinc × adjoint[1..] + radial × x`.
            let radial = sinc_derivative * dot(&adjoint[1..], &tangent[1..]) * 2.0 - sinc * adjoint[0];
            // On a hyperboloid, both derivatives in `radial` are with respect to −θ², which reverses the sign.
            let radial = if KIND == HYPERBOLIC { -radial } else { radial };
            for k in 1..A {
                if k <= dimension {
                    let entry = sinc.mul_add(adjoint[k], radial * tangent[k]);
                    gradient[first + k - 1] += if KIND == ROTATION { entry * 0.5 } else { entry };
                }
            }
        }
        value
    }

    /// Returns one observation's weighted squared distance, and adds to the adjoints of the control points.
    #[inline(always)]
    fn add_observation<const KIND: u8, const A: usize>(
        &mut self,
        slot: usize,
        curve_time: &CurveTime<S>,
        weight: Lanes<S>,
    ) -> Lanes<S> {
        // At t = 0 the curve is exactly its first control point. If all lanes are at t = 0, no other control point is
        // needed.
        let width = if curve_time.time.abs().above(0.0).any() { self.control_points } else { 1 };
        let apex = self.de_casteljau::<KIND, A>(curve_time, width);

        let fitted = self.points.as_chunks::<A>().0[apex];
        let observation = self.observations.as_chunks::<A>().0[slot];
        let observation = aligned::<S, KIND, A>(observation, alignment::<S, KIND>(&fitted, &observation));
        let (u, u_gradient) = separation::<S, KIND, A>(&fitted, &observation);
        // `angle_squared` gives θ² and its derivative with respect to u.
        let (square, derivative_in_u) = angle_squared(u, KIND == HYPERBOLIC);

        // A rotation's angle is twice the angle between the quaternions, so its square is 4 θ².
        let weight = if KIND == ROTATION { weight * 4.0 } else { weight };
        for (adjoint, &entry) in self.level_adjoints[..A].iter_mut().zip(&u_gradient) {
            *adjoint = weight * derivative_in_u * entry;
        }

        self.de_casteljau_adjoint::<KIND, A>(apex, width);
        for (total, &adjoint) in self.adjoints.iter_mut().zip(&self.level_adjoints[..width * A]) {
            *total += adjoint;
        }
        weight * square
    }

    /// Builds de Casteljau's triangle on the first `width` control points. Returns the position of its apex, which is
    /// the point on the curve.
    #[inline(always)]
    fn de_casteljau<const KIND: u8, const A: usize>(&mut self, curve_time: &CurveTime<S>, width: usize) -> usize {
        // `level` is the position in `points` at which the current level begins, and `count` is its number of points.
        let mut level = 0;
        for count in (2..width + 1).rev() {
            let (parents, children) = self.points.as_chunks_mut::<A>().0[level..].split_at_mut(count);
            for ((pair, child), geodesic) in parents.windows(2).zip(children).zip(&mut self.geodesics[level..]) {
                let a = pair[0];
                let sign = alignment::<S, KIND>(&pair[0], &pair[1]);
                let b = aligned::<S, KIND, A>(pair[1], sign);
                let (u, _) = separation::<S, KIND, A>(&a, &b);
                let weights = geodesic_weights(u, curve_time, KIND == HYPERBOLIC);
                for k in 0..A {
                    child[k] = weights.start.mul_add(a[k], weights.end * b[k]);
                }
                geodesic.weights = weights;
                if KIND == ROTATION {
                    geodesic.sign = sign;
                }
            }
            level += count;
        }
        level
    }

    /// The reverse sweep of the triangle whose apex is at position `level`. It turns the apex's adjoint in
    /// `level_adjoints` into the adjoints of the control points.
    #[inline(always)]
    fn de_casteljau_adjoint<const KIND: u8, const A: usize>(&mut self, mut level: usize, width: usize) {
        let points = self.points.as_chunks::<A>().0;
        let level_adjoints = self.level_adjoints.as_chunks_mut::<A>().0;
        for count in 2..width + 1 {
            level -= count;

            // An inner point ends the geodesic on its left and starts the one on its right. `from_left` holds what the
            // left geodesic contributes to that point's adjoint.
            let mut from_left = [points[0][0].constant(0.0); A];
            let geodesics = points[level..][..count].windows(2).zip(&self.geodesics[level..]);
            for ((pair, &Segment { weights, sign }), entry) in geodesics.zip(&mut *level_adjoints) {
                let a = pair[0];
                let b = aligned::<S, KIND, A>(pair[1], sign);
                let adjoint = *entry;
                // The slerp weights depend on `a` and `b` through u = 1 − cos θ. Their slopes are their derivatives
                // with respect to u.
                let minus_u_adjoint =
                    -weights.start_slope.mul_add(dot(&adjoint, &a), weights.end_slope * dot(&adjoint, &b));

                // These are −∂u/∂a and −∂u/∂b. On a sphere, u = 1 − a · b. Far out on a hyperboloid that form loses too
                // many digits, so the chord is differentiated instead.
                let (minus_du_da, minus_du_db) = match KIND {
                    HYPERBOLIC => (separation::<S, KIND, A>(&b, &a).1, separation::<S, KIND, A>(&a, &b).1),
                    _ => (b, a),
                };
                for k in 0..A {
                    entry[k] = minus_u_adjoint.mul_add(minus_du_da[k], weights.start.mul_add(adjoint[k], from_left[k]));
                    from_left[k] = minus_u_adjoint.mul_add(minus_du_db[k], weights.end * adjoint[k]);
                }
                from_left = aligned::<S, KIND, A>(from_left, sign);
            }
            level_adjoints[count - 1] = from_left;
        }
    }
}
