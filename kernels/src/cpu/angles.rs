//! The scalar functions of spherical and hyperbolic geometry, with their derivatives.
//!
//! Each is a series for nearby points and a closed form otherwise. A lane picks by its own
//! argument, so its result never depends on its neighbours.

use crate::lanes::Lanes;
use crate::series::{ANGLE_SQUARED, ARCTANGENT, COSINE, NEAR, SINC, TERMS};
use pulp::Simd;

/// `sin(tθ) / sin θ` in powers of `u`.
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

/// A time on the curve, with the series of both geodesic weights.
#[derive(Clone, Copy)]
pub(super) struct Moment<S: Simd> {
    pub time: Lanes<S>,
    pub start: [Lanes<S>; TERMS],
    pub end: [Lanes<S>; TERMS],
}

/// A geodesic point is `start × a + end × b`; the slopes are derivatives by `u`.
#[derive(Clone, Copy)]
pub(super) struct Weights<S: Simd> {
    pub start: Lanes<S>,
    pub end: Lanes<S>,
    pub start_slope: Lanes<S>,
    pub end_slope: Lanes<S>,
}

/// θ and sin θ (or sinh θ) from `u`, for `|u| > NEAR`.
#[inline(always)]
fn far_angle<S: Simd>(u: Lanes<S>, hyperbolic: bool) -> (Lanes<S>, Lanes<S>) {
    let one = u.constant(1.0);
    let half_sine = (u.abs() * 0.5).sqrt();
    // The floor keeps antipodes finite.
    let half_cosine = (one - u * 0.5).max(u.constant(1e-32)).sqrt();
    let sine = half_sine * half_cosine * 2.0;
    if hyperbolic {
        let mut angle = half_sine;
        for lane in 0..Lanes::<S>::COUNT {
            angle.set(lane, 2.0 * half_sine.get(lane).asinh());
        }
        return (angle, sine);
    }
    // Halving to θ/16 brings the tangent under 0.2, where its series is short.
    let quarter_cosine = ((one + half_cosine) * 0.5).sqrt();
    let eighth_cosine = ((one + quarter_cosine) * 0.5).sqrt();
    let tangent = half_sine / (quarter_cosine * eighth_cosine * (one + eighth_cosine) * 4.0);
    (tangent * (tangent * tangent).series(&ARCTANGENT).0 * 16.0, sine)
}

/// The sine and cosine of an angle up to 4 rad, or the hyperbolic pair of any.
#[inline(always)]
fn sine_and_cosine<S: Simd>(angle: Lanes<S>, hyperbolic: bool) -> (Lanes<S>, Lanes<S>) {
    let (mut sine, mut cosine) = (angle, angle);
    if hyperbolic {
        for lane in 0..Lanes::<S>::COUNT {
            sine.set(lane, angle.get(lane).sinh());
            cosine.set(lane, angle.get(lane).cosh());
        }
        return (sine, cosine);
    }
    let quarter = angle * 0.25;
    sine = quarter * (quarter * quarter).series(&SINC).0;
    cosine = (quarter * quarter).series(&COSINE).0;
    for _ in 0..2 {
        (sine, cosine) = (sine * cosine * 2.0, (cosine - sine) * (cosine + sine));
    }
    (sine, cosine)
}

#[inline(always)]
pub(super) fn geodesic_weights<S: Simd>(u: Lanes<S>, moment: &Moment<S>, hyperbolic: bool) -> Weights<S> {
    let (start, start_slope) = u.polynomial(&moment.start);
    let (end, end_slope) = u.polynomial(&moment.end);
    let far = u.abs().above(NEAR);
    if !far.any() {
        return Weights { start, end, start_slope, end_slope };
    }
    std::hint::cold_path();
    let sign = if hyperbolic { -1.0 } else { 1.0 };
    let t = moment.time;
    let (angle, sine) = far_angle(u, hyperbolic);
    let (cosine, cosecant) = (u.constant(1.0) - u, u.constant(1.0) / sine);
    let (part_sine, part_cosine) = sine_and_cosine(t * angle, hyperbolic);
    let far_end = part_sine * cosecant;
    let far_end_slope = (t * part_cosine - far_end * cosine) * cosecant * cosecant * sign;
    let far_start_slope = far_end - t * far_end - cosine * far_end_slope;
    Weights {
        start: far.select(part_cosine - cosine * far_end, start),
        end: far.select(far_end, end),
        start_slope: far.select(far_start_slope, start_slope),
        end_slope: far.select(far_end_slope, end_slope),
    }
}

/// θ² and its derivative by `u`.
#[inline(always)]
pub(super) fn angle_squared<S: Simd>(u: Lanes<S>, hyperbolic: bool) -> (Lanes<S>, Lanes<S>) {
    let sign = if hyperbolic { -1.0 } else { 1.0 };
    let (ratio, ratio_slope) = u.series(&ANGLE_SQUARED);
    let (value, slope) = (u * ratio * sign, u.mul_add(ratio_slope, ratio) * sign);
    let far = u.abs().above(NEAR);
    if !far.any() {
        return (value, slope);
    }
    std::hint::cold_path();
    let (angle, sine) = far_angle(u, hyperbolic);
    (far.select(angle * angle, value), far.select(angle / sine * (2.0 * sign), slope))
}

/// `cos θ`, `sin θ / θ` and the latter's derivative by `s = ±θ²`.
#[inline(always)]
pub(crate) fn exponential_terms<S: Simd>(s: Lanes<S>) -> [Lanes<S>; 3] {
    let (sinc, slope) = s.series(&SINC);
    let (cosine, far) = ((s + s).mul_add(slope, sinc), s.abs().above(1.0));
    if !far.any() {
        return [cosine, sinc, slope];
    }
    let exact = far_exponential_terms(s);
    [far.select(exact[0], cosine), far.select(exact[1], sinc), far.select(exact[2], slope)]
}

#[cold]
#[inline(never)]
fn far_exponential_terms<S: Simd>(s: Lanes<S>) -> [Lanes<S>; 3] {
    let [mut cosine, mut sinc, mut slope] = [s; 3];
    for (lane, square) in (0..Lanes::<S>::COUNT).map(|lane| (lane, s.get(lane))) {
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
