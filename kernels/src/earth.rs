//! Normal coordinates on the globe, or on any other S², for panels of points.
//!
//! Building a problem and scoring its forecasts takes several of these per solve, so they
//! must cost much less than the solve itself.

use crate::Panel;
use crate::cpu::exponential_terms;
use crate::lanes::{Lanes, dot};
use crate::series::{COSINE, SINC, TERMS, angle_over_sine, angle_squared};
use pulp::{Arch, Simd, WithSimd};

type Vector<S> = [Lanes<S>; 3];

/// Closer to the axis than this, a point takes the frame of longitude 0.
pub const POLE: f64 = 1e-12;

/// Up to this `1 − cos θ`, about 5,300 km, the two series are exact to f64.
const NEAR: f64 = 0.33;
const ANGLE_SQUARED: [f64; 20] = angle_squared();
const ANGLE_OVER_SINE: [f64; 20] = angle_over_sine();

/// The sine and cosine of an angle below 10¹⁵ degrees, exact at right angles.
#[inline]
pub fn sin_cos_degrees(degrees: f64) -> (f64, f64) {
    // Adding this leaves the nearest whole number in the lowest bits.
    const SHIFT: f64 = 1.5 * (1u64 << 52) as f64;
    let shifted = degrees * (1.0 / 90.0) + SHIFT;
    let angle = (degrees - 90.0 * (shifted - SHIFT)).to_radians();
    let square = angle * angle;
    let fourth = square * square;
    let sum = |terms: &[f64; TERMS]| {
        let pair = |k: usize| terms[k] + terms[k + 1] * square;
        terms[0] + square * (pair(1) + pair(3) * fourth + (pair(5) + pair(7) * fourth) * (fourth * fourth))
    };
    let (sine, cosine) = (angle * sum(&SINC), sum(&COSINE));
    let (quarters, quadrant) = ([sine, cosine, 0.0 - sine, -cosine], shifted.to_bits() as usize);
    (quarters[quadrant % 4], quarters[(quadrant + 1) % 4])
}

/// A function of a point and a second argument.
#[derive(Clone, Copy)]
pub enum Formula {
    /// The distance to another point.
    Distance,
    /// The logarithm of another point, as components.
    Coordinates,
    /// The point that some components lead to.
    Point,
}

/// The axes in which components are given at each point.
#[derive(Clone, Copy)]
pub enum Frame {
    /// Those of the globe.
    EastAndNorth,
    /// Those at (1, 0, 0), carried along the geodesic to the point.
    Carried,
}

/// Applies a formula to every row, on the globe. Each panel comes with the column where its numbers begin.
pub fn apply(formula: Formula, first: (&Panel, usize), second: (&Panel, usize), result: (&mut Panel, usize)) {
    apply_in(formula, Frame::EastAndNorth, first, second, result);
}

/// The same in any frame.
pub fn apply_in(
    formula: Formula,
    frame: Frame,
    first: (&Panel, usize),
    second: (&Panel, usize),
    result: (&mut Panel, usize),
) {
    Arch::new().dispatch(Apply { formula, frame, first, second, result });
}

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
        let Self { formula, frame, first, second: (second, column), result: (result, target) } = self;
        for row in (0..result.rows()).step_by(Lanes::<S>::COUNT) {
            let anchor = first.0.load(simd, first.1, row);
            match formula {
                Formula::Distance => result.store(target, row, &[distance(&anchor, &second.load(simd, column, row))]),
                Formula::Coordinates => {
                    result.store(target, row, &coordinates(frame, &anchor, &second.load(simd, column, row)))
                }
                Formula::Point => result.store(target, row, &point(frame, &anchor, second.load(simd, column, row))),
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
    let (zero, one) = (x.constant(0.0), x.constant(1.0));
    let radius = x.mul_add(x, y * y).sqrt();
    let (is_pole, reciprocal) = (radius.at_most(zero + POLE), one / radius);
    let (cos, sin) = (is_pole.select(one, x * reciprocal), is_pole.select(zero, y * reciprocal));
    ([-sin, cos, zero], [-z * cos, -z * sin, radius])
}

#[inline(always)]
fn carried_axes<S: Simd>(&[x, y, z]: &Vector<S>) -> (Vector<S>, Vector<S>) {
    let square = y.mul_add(y, z * z);
    // At the opposite pole the heading is rounding noise.
    let bend = square.at_most(x.constant(1e-20)).select(x.constant(0.0), (x - 1.0) / square);
    ([-y, bend * y * y + 1.0, bend * y * z], [-z, bend * y * z, bend * z * z + 1.0])
}

#[inline(always)]
fn axes<S: Simd>(frame: Frame, point: &Vector<S>) -> (Vector<S>, Vector<S>) {
    match frame {
        Frame::EastAndNorth => east_and_north(point),
        Frame::Carried => carried_axes(point),
    }
}

#[inline(always)]
fn distance<S: Simd>(a: &Vector<S>, b: &Vector<S>) -> Lanes<S> {
    let chord = difference(b, a);
    let u = dot(&chord, &chord) * 0.5;
    let mut angle = (u * u.sum(&ANGLE_SQUARED)).sqrt();
    if u.above(NEAR).any() {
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
fn coordinates<S: Simd>(frame: Frame, anchor: &Vector<S>, point: &Vector<S>) -> [Lanes<S>; 2] {
    let (first, second) = axes(frame, anchor);
    let chord = difference(point, anchor);
    let (x, y) = (dot(&first, &chord), dot(&second, &chord));
    let u = dot(&chord, &chord) * 0.5;
    let stretch = u.sum(&ANGLE_OVER_SINE);
    let mut log = [x * stretch, y * stretch];
    if u.above(NEAR).any() {
        let (sines, cosines) = (x.mul_add(x, y * y).sqrt(), dot(anchor, point));
        for lane in 0..Lanes::<S>::COUNT {
            if u.get(lane) > NEAR {
                let sine = sines.get(lane);
                let angle = sine.atan2(cosines.get(lane));
                let heading = if sine < POLE { [1.0, 0.0] } else { [x.get(lane) / sine, y.get(lane) / sine] };
                log[0].set(lane, angle * heading[0]);
                log[1].set(lane, angle * heading[1]);
            }
        }
    }
    log
}

#[inline(always)]
fn point<S: Simd>(frame: Frame, anchor: &Vector<S>, [x, y]: [Lanes<S>; 2]) -> Vector<S> {
    let (first, second) = axes(frame, anchor);
    let [cosine, sinc, _] = exponential_terms(x.mul_add(x, y * y));
    let mut point = *anchor;
    for k in 0..3 {
        point[k] = cosine.mul_add(anchor[k], sinc * x.mul_add(first[k], y * second[k]));
    }
    point
}
