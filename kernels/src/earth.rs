//! Distance, logarithm and exponential on the unit sphere S², vectorised over the rows of a [`Panel`] (a matrix stored
//! by columns, here with one point per row).
//!
//! Tangent vectors are given by their two components in an orthonormal [`Frame`]. Every curve fit needs several of
//! these maps, so they use Taylor series in `u = 1 − cos θ` for points at a small angle θ, and trigonometric functions
//! only for distant points.

use crate::Panel;
use crate::cpu::exponential_terms;
use crate::lanes::{Lanes, dot};
use crate::series::{COSINE, SINC, TERMS, angle_over_sine, angle_squared};
use pulp::{Arch, Simd, WithSimd};

type Vector<S> = [Lanes<S>; 3];

/// East and north are undefined at the poles. A point within this distance of the polar axis takes the east and north
/// of longitude 0.
pub const POLE: f64 = 1e-12;

/// The two series below reach f64 precision for `u` up to this bound. On the Earth that is a distance of about 5,300
/// km.
const NEAR: f64 = 0.33;
/// The Taylor coefficients of `θ² / u` in powers of `u`.
const ANGLE_SQUARED: [f64; 20] = angle_squared();
/// The Taylor coefficients of `θ / sin θ` in powers of `u`.
const ANGLE_OVER_SINE: [f64; 20] = angle_over_sine();

/// The sine and cosine of an angle below 10¹⁵ degrees, exact at right angles.
#[inline]
pub fn sin_cos_degrees(degrees: f64) -> (f64, f64) {
    // Reduce the angle to ±45°. An f64 as large as SHIFT has no fractional bits. So adding SHIFT rounds the number of
    // right angles to an integer, and leaves that integer in the lowest bits of the sum.
    const SHIFT: f64 = 1.5 * (1u64 << 52) as f64;
    let shifted = degrees * (1.0 / 90.0) + SHIFT;
    let angle = (degrees - 90.0 * (shifted - SHIFT)).to_radians();

    // `SINC` and `COSINE` are the Taylor coefficients of sin θ / θ and cos θ in powers of θ². Estrin's scheme sums them
    // in pairs that do not wait for each other.
    let square = angle * angle;
    let fourth = square * square;
    let sum = |terms: &[f64; TERMS]| {
        let pair = |k: usize| terms[k] + terms[k + 1] * square;
        terms[0] + square * (pair(1) + pair(3) * fourth + (pair(5) + pair(7) * fourth) * (fourth * fourth))
    };
    let sine = angle * sum(&SINC);
    let cosine = sum(&COSINE);

    // The sines of `angle + k × 90°`, for k = 0 to 3. The cosine is the next entry. Writing `0.0 - sine` avoids a
    // negative zero.
    let sines = [sine, cosine, 0.0 - sine, -cosine];
    let quadrant = shifted.to_bits() as usize;
    (sines[quadrant % 4], sines[(quadrant + 1) % 4])
}

/// A map that takes a base point and a second argument.
#[derive(Clone, Copy)]
pub enum Formula {
    /// The distance to another point.
    Distance,
    /// The Riemannian logarithm of another point, as components in the base point's frame.
    Coordinates,
    /// The exponential of the tangent vector with the given components.
    Point,
}

/// The axes in which components are given at each point.
#[derive(Clone, Copy)]
pub enum Frame {
    /// The local east and north.
    EastAndNorth,
    /// The y and z axes at (1, 0, 0), parallel transported along the geodesic to the point.
    Carried,
}

/// Applies a formula to every row, in the frame of east and north.
///
/// `first` holds the base points, and `second` the other points or the tangent components. Each of `first`, `second`
/// and `result` is a panel with the index of the first column to use.
pub fn apply(formula: Formula, first: (&Panel, usize), second: (&Panel, usize), result: (&mut Panel, usize)) {
    apply_in(formula, Frame::EastAndNorth, first, second, result);
}

/// As [`apply`], in the given frame.
pub fn apply_in(
    formula: Formula,
    frame: Frame,
    first: (&Panel, usize),
    second: (&Panel, usize),
    result: (&mut Panel, usize),
) {
    Arch::new().dispatch(Apply { formula, frame, first, second, result });
}

/// The work of `apply_in`, in the form that the SIMD library pulp dispatches to an instruction set.
struct Apply<'a> {
    formula: Formula,
    frame: Frame,
    first: (&'a Panel, usize),
    second: (&'a Panel, usize),
    result: (&'a mut Panel, usize),
}

impl WithSimd for Apply<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { formula, frame, .. } = self;
        let (base_points, base_column) = self.first;
        let (arguments, argument_column) = self.second;
        let (result, result_column) = self.result;
        // A `Lanes` holds one number from each of `COUNT` consecutive rows. A panel's columns are padded, so the last
        // load and store may run past the last row.
        for row in (0..result.rows()).step_by(Lanes::<S>::COUNT) {
            let base = base_points.load(simd, base_column, row);
            match formula {
                Formula::Distance => {
                    let point = arguments.load(simd, argument_column, row);
                    result.store(result_column, row, &[distance(&base, &point)]);
                }
                Formula::Coordinates => {
                    let point = arguments.load(simd, argument_column, row);
                    result.store(result_column, row, &logarithm(frame, &base, &point));
                }
                Formula::Point => {
                    let components = arguments.load(simd, argument_column, row);
                    result.store(result_column, row, &exponential(frame, &base, components));
                }
            }
        }
    }
}

#[inline(always)]
fn difference<S: Simd>(a: &Vector<S>, b: &Vector<S>) -> Vector<S> {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

#[inline(always)]
fn east_and_north<S: Simd>(&[x, y, z]: &Vector<S>) -> (Vector<S>, Vector<S>) {
    // `x.constant(c)` is c in every lane, and `mask.select(a, b)` is a where the mask holds and b elsewhere.
    let (zero, one) = (x.constant(0.0), x.constant(1.0));
    let radius = x.mul_add(x, y * y).sqrt();
    let is_pole = radius.at_most(zero + POLE);
    let reciprocal = one / radius;
    let cos = is_pole.select(one, x * reciprocal);
    let sin = is_pole.select(zero, y * reciprocal);
    ([-sin, cos, zero], [-z * cos, -z * sin, radius])
}

#[inline(always)]
fn transported_axes<S: Simd>(&[x, y, z]: &Vector<S>) -> (Vector<S>, Vector<S>) {
    let square = y.mul_add(y, z * z);
    // On the unit sphere, `bend = (x − 1) / (y² + z²) = −1 / (1 + x)`. It is set to 0 on the x axis: at (1, 0, 0) it
    // has no effect, and at the antipode the geodesic's direction is only rounding noise.
    let bend = square.at_most(x.constant(1e-20)).select(x.constant(0.0), (x - 1.0) / square);
    ([-y, bend * y * y + 1.0, bend * y * z], [-z, bend * y * z, bend * z * z + 1.0])
}

#[inline(always)]
fn axes<S: Simd>(frame: Frame, point: &Vector<S>) -> (Vector<S>, Vector<S>) {
    match frame {
        Frame::EastAndNorth => east_and_north(point),
        Frame::Carried => transported_axes(point),
    }
}

#[inline(always)]
fn distance<S: Simd>(a: &Vector<S>, b: &Vector<S>) -> Lanes<S> {
    let chord = difference(b, a);
    let u = dot(&chord, &chord) * 0.5;
    // The chord has length 2 sin(θ/2), so half its square is u = 1 − cos θ.
    let mut angle = (u * u.polynomial_value(&ANGLE_SQUARED)).sqrt();
    if u.above(NEAR).any() {
        // tan(θ/2) = |a − b| / |a + b| is accurate at every angle.
        let sum = [a[0] + b[0], a[1] + b[1], a[2] + b[2]];
        let half_tangent = (u * 2.0 / dot(&sum, &sum)).sqrt();
        for lane in 0..Lanes::<S>::COUNT {
            if u.get(lane) > NEAR {
                angle.set(lane, 2.0 * half_tangent.get(lane).atan());
            }
        }
    }
    angle
}

#[inline(always)]
fn logarithm<S: Simd>(frame: Frame, base: &Vector<S>, point: &Vector<S>) -> [Lanes<S>; 2] {
    let (first, second) = axes(frame, base);
    let chord = difference(point, base);
    let x = dot(&first, &chord);
    let y = dot(&second, &chord);
    let u = dot(&chord, &chord) * 0.5;
    // The chord's tangent components (x, y) have length sin θ, and the logarithm must have length θ.
    let angle_per_sine = u.polynomial_value(&ANGLE_OVER_SINE);
    let mut log = [x * angle_per_sine, y * angle_per_sine];
    if u.above(NEAR).any() {
        let sines = x.mul_add(x, y * y).sqrt();
        let cosines = dot(base, point);
        for lane in 0..Lanes::<S>::COUNT {
            if u.get(lane) > NEAR {
                let sine = sines.get(lane);
                let angle = sine.atan2(cosines.get(lane));

                // The points are far apart, so a tiny sine means that they are antipodal. Every direction leads to the
                // antipode, so the first axis is chosen. `POLE` serves here only as a tolerance.
                let direction = if sine < POLE { [1.0, 0.0] } else { [x.get(lane) / sine, y.get(lane) / sine] };
                log[0].set(lane, angle * direction[0]);
                log[1].set(lane, angle * direction[1]);
            }
        }
    }
    log
}

#[inline(always)]
fn exponential<S: Simd>(frame: Frame, base: &Vector<S>, [x, y]: [Lanes<S>; 2]) -> Vector<S> {
    let (first, second) = axes(frame, base);
    // `exponential_terms(θ²)` begins with cos θ and sin θ / θ.
    let [cosine, sinc, _] = exponential_terms(x.mul_add(x, y * y));
    let mut point = *base;
    for k in 0..3 {
        point[k] = cosine.mul_add(base[k], sinc * x.mul_add(first[k], y * second[k]));
    }
    point
}
