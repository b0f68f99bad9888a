//! The scalar functions of spherical and hyperbolic geometry, with their derivatives: the weights of spherical linear
//! interpolation (slerp), the squared distance, and the coefficients of the exponential map.
//!
//! Two points at distance `θ` are described by `u = 1 − cos θ`, or by `u = 1 − cosh θ ≤ 0` in hyperbolic space. Each
//! function is a Taylor series for nearby points and a closed form otherwise. Every SIMD lane chooses by its own
//! argument, so its result never depends on the other lanes. The series in `u` are used for `|u| ≤ NEAR`, which is up
//! to about θ = 0.28.
//!
//! Here a *slope* is the derivative of a function of one variable. The methods `series` and `polynomial` return a
//! polynomial's value and its slope. `x.constant(c)` is c in every lane, and `mask.select(a, b)` is a where the mask
//! holds and b elsewhere.

use crate::lanes::Lanes;
use crate::series::{ANGLE_SQUARED, ARCTANGENT, COSINE, NEAR, SINC, TERMS};
use pulp::Simd;

/// The Taylor coefficients of the slerp weight `sin(tθ) / sin θ` in powers of `u`.
#[inline(always)]
pub(super) fn weight_terms<S: Simd>(t: Lanes<S>) -> [Lanes<S>; TERMS] {
    let mut terms = [t; TERMS];
    let square = t * t;
    for index in 1..TERMS {
        let k = index as f64;
        terms[index] = terms[index - 1] * ((t.constant(k * k) - square) * (1.0 / (k * (2.0 * k + 1.0))));
    }
    terms
}

/// A time `t` on the curve, with the Taylor coefficients of the slerp weights of a geodesic's start and end.
#[derive(Clone, Copy)]
pub(super) struct CurveTime<S: Simd> {
    pub time: Lanes<S>,
    /// `weight_terms(1 − t)`
    pub start: [Lanes<S>; TERMS],
    /// `weight_terms(t)`
    pub end: [Lanes<S>; TERMS],
}

/// The point at time `t` on the geodesic from `a` to `b` is `start × a + end × b`. The slopes are the weights'
/// derivatives with respect to `u`.
#[derive(Clone, Copy)]
pub(super) struct SlerpWeights<S: Simd> {
    pub start: Lanes<S>,
    pub end: Lanes<S>,
    pub start_slope: Lanes<S>,
    pub end_slope: Lanes<S>,
}

/// θ and sin θ (or sinh θ) from `u`, for `|u| > NEAR`.
#[inline(always)]
fn far_angle<S: Simd>(u: Lanes<S>, hyperbolic: bool) -> (Lanes<S>, Lanes<S>) {
    let one = u.constant(1.0);
    // These are the sine and cosine of θ/2 (or its sinh and cosh), by the half-angle formulas.
    let half_sine = (u.abs() * 0.5).sqrt();
    // The lower bound 1e-32 keeps the results finite at antipodal points.
    let half_cosine = (one - u * 0.5).max(u.constant(1e-32)).sqrt();
    let sine = half_sine * half_cosine * 2.0;
    if hyperbolic {
        let mut angle = half_sine;
        for lane in 0..Lanes::<S>::COUNT {
            angle.set(lane, 2.0 * half_sine.get(lane).asinh());
        }
        return (angle, sine);
    }

    // Further halvings give cos(θ/4), cos(θ/8) and then tan(θ/16). Since θ ≤ π, that tangent is below 0.2, where the
    // series `ARCTANGENT` of atan(x) / x in powers of x² is accurate.
    let quarter_cosine = ((one + half_cosine) * 0.5).sqrt();
    let eighth_cosine = ((one + quarter_cosine) * 0.5).sqrt();
    let tangent = half_sine / (quarter_cosine * eighth_cosine * (one + eighth_cosine) * 4.0);
    (tangent * (tangent * tangent).series(&ARCTANGENT).0 * 16.0, sine)
}

/// The sine and cosine of an angle of at most 4 rad. With `hyperbolic`, the sinh and cosh of an angle of any size.
#[inline(always)]
fn sine_and_cosine<S: Simd>(angle: Lanes<S>, hyperbolic: bool) -> (Lanes<S>, Lanes<S>) {
    let mut sine = angle;
    let mut cosine = angle;
    if hyperbolic {
        for lane in 0..Lanes::<S>::COUNT {
            sine.set(lane, angle.get(lane).sinh());
            cosine.set(lane, angle.get(lane).cosh());
        }
        return (sine, cosine);
    }

    // The series of sin(x) / x and cos x in powers of x² are accurate for |x| ≤ 1. So sum them at a quarter of the
    // angle, and then apply the double-angle formulas twice.
    let quarter = angle * 0.25;
    sine = quarter * (quarter * quarter).series(&SINC).0;
    cosine = (quarter * quarter).series(&COSINE).0;
    for _ in 0..2 {
        (sine, cosine) = (sine * cosine * 2.0, (cosine - sine) * (cosine + sine));
    }
    (sine, cosine)
}

/// The slerp weights `sin((1 − t)θ) / sin θ` and `sin(tθ) / sin θ`, with their derivatives.
#[inline(always)]
pub(super) fn geodesic_weights<S: Simd>(u: Lanes<S>, curve_time: &CurveTime<S>, hyperbolic: bool) -> SlerpWeights<S> {
    let (start, start_slope) = u.polynomial(&curve_time.start);
    let (end, end_slope) = u.polynomial(&curve_time.end);
    let far = u.abs().above(NEAR);
    if !far.any() {
        return SlerpWeights { start, end, start_slope, end_slope };
    }
    std::hint::cold_path();
    // dθ/du is 1 / sin θ on a sphere, and −1 / sinh θ in hyperbolic space.
    let sign = if hyperbolic { -1.0 } else { 1.0 };
    let t = curve_time.time;
    let (angle, sine) = far_angle(u, hyperbolic);
    let cosine = u.constant(1.0) - u;
    let cosecant = u.constant(1.0) / sine;
    let (sin_t_angle, cos_t_angle) = sine_and_cosine(t * angle, hyperbolic);

    // The start's weight follows from the end's: sin((1 − t)θ) / sin θ = cos tθ − cos θ × sin tθ / sin θ.
    let far_end = sin_t_angle * cosecant;
    let far_end_slope = (t * cos_t_angle - far_end * cosine) * cosecant * cosecant * sign;
    // Differentiating that identity, with cos θ = 1 − u and d(cos tθ)/du = −t × far_end, gives the slope of the start.
    let far_start_slope = far_end - t * far_end - cosine * far_end_slope;
    SlerpWeights {
        start: far.select(cos_t_angle - cosine * far_end, start),
        end: far.select(far_end, end),
        start_slope: far.select(far_start_slope, start_slope),
        end_slope: far.select(far_end_slope, end_slope),
    }
}

/// The squared distance θ² and its derivative with respect to `u`.
#[inline(always)]
pub(super) fn angle_squared<S: Simd>(u: Lanes<S>, hyperbolic: bool) -> (Lanes<S>, Lanes<S>) {
    let sign = if hyperbolic { -1.0 } else { 1.0 };
    // The series gives the ratio θ² / |u|, and |u| is `u × sign`.
    let (ratio, ratio_slope) = u.series(&ANGLE_SQUARED);
    let value = u * ratio * sign;
    let slope = u.mul_add(ratio_slope, ratio) * sign;
    let far = u.abs().above(NEAR);
    if !far.any() {
        return (value, slope);
    }
    std::hint::cold_path();
    let (angle, sine) = far_angle(u, hyperbolic);
    (far.select(angle * angle, value), far.select(angle / sine * (2.0 * sign), slope))
}

/// `[cos θ, sinc θ, d sinc θ / ds]` for `s = θ²`, where `sinc θ = sin θ / θ`. For `s = −θ²` they are the hyperbolic
/// functions.
#[inline(always)]
pub(crate) fn exponential_terms<S: Simd>(s: Lanes<S>) -> [Lanes<S>; 3] {
    let (sinc, slope) = s.series(&SINC);

    // cos θ = sinc θ + 2s × d sinc θ / ds.
    let cosine = (s + s).mul_add(slope, sinc);
    let far = s.abs().above(1.0);
    if !far.any() {
        return [cosine, sinc, slope];
    }
    let exact = far_exponential_terms(s);
    [far.select(exact[0], cosine), far.select(exact[1], sinc), far.select(exact[2], slope)]
}

/// [`exponential_terms`] in closed form, for the lanes with `|s| > 1`.
#[cold]
#[inline(never)]
fn far_exponential_terms<S: Simd>(s: Lanes<S>) -> [Lanes<S>; 3] {
    let [mut cosine, mut sinc, mut slope] = [s; 3];
    for lane in 0..Lanes::<S>::COUNT {
        let square = s.get(lane);
        if square.abs() > 1.0 {
            let angle = square.abs().sqrt();
            let (sin, cos) = if square > 0.0 { angle.sin_cos() } else { (angle.sinh(), angle.cosh()) };
            cosine.set(lane, cos);
            sinc.set(lane, sin / angle);
            slope.set(lane, (cos - sin / angle) / (2.0 * square));
        }
    }
    [cosine, sinc, slope]
}
