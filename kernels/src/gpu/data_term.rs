//! One part's data term and gradient, for one thread's row.
//!
//! Only the loop over observations remains at run time. With the others unrolled, every
//! local array has constant indices and can live in registers.

use super::angles::{angle_squared, exponential_terms, geodesic_weight};
use super::layout::Placement;
use cubecl::prelude::*;

/// A thread's view of the input: field `k` of its row is at `first + k × rows`.
#[derive(CubeType, Clone, Copy)]
pub(super) struct Row {
    pub first: usize,
    pub rows: usize,
    pub slots: usize,
}

impl Placement {
    /// Flat spaces get a leading zero, so that all spaces share their indexing.
    fn ambient(self) -> usize {
        self.dimension + 1
    }

    /// The ambient length of a unit tangent.
    fn unit(self) -> f32 {
        if self.rotation { 0.5 } else { 1.0 }
    }

    /// The sign of coordinate `k` in the inner product.
    fn signature(self, k: usize) -> f32 {
        if self.hyperbolic && k > 0 { -1.0 } else { 1.0 }
    }

    fn geodesics(self) -> usize {
        self.control_points * (self.control_points - 1) / 2
    }

    /// Where a geodesic starts in the de Casteljau triangle, and where its result goes.
    fn parent_and_child(self, mut geodesic: usize) -> (usize, usize) {
        let (mut level, mut count) = (0, self.control_points);
        while geodesic >= count - 1 {
            geodesic -= count - 1;
            level += count;
            count -= 1;
        }
        (level + geodesic, level + geodesic + count)
    }

    fn base_entry(self, point: usize, axis: usize, k: usize) -> usize {
        self.first_base + (point * self.ambient() + axis) * self.ambient() + k
    }
}

/// Turns the tangent in `points[first + 1..]` into its point. Returns `sinc` and its slope.
#[cube]
fn exp_at_origin(points: &mut Array<f32>, #[comptime] first: usize, #[comptime] at: Placement) -> (f32, f32) {
    let mut square = 0.0f32;
    if comptime![!at.flat] {
        #[unroll]
        for k in 1..comptime![at.ambient()] {
            square += points[first + k] * points[first + k];
        }
    }
    let (cosine, sinc, slope) = exponential_terms(square * comptime![at.signature(1)]);
    points[first] = cosine;
    #[unroll]
    for k in 1..comptime![at.ambient()] {
        points[first + k] *= sinc;
    }
    (sinc, slope)
}

/// `u = 1 − cos θ` between two points, and the sign that aligns the second with the first.
#[cube]
fn separation(
    points: &mut Array<f32>,
    #[comptime] a: usize,
    #[comptime] b: usize,
    #[comptime] at: Placement,
) -> (f32, f32) {
    let mut sign = 1.0f32;
    if comptime![at.rotation] {
        let mut dot = 0.0f32;
        #[unroll]
        for k in 0..4usize {
            dot += points[a + k] * points[b + k];
        }
        if dot < 0.0 {
            sign = -1.0f32;
        }
    }
    let mut square = 0.0f32;
    #[unroll]
    for k in 0..comptime![at.ambient()] {
        let chord = points[a + k] - sign * points[b + k];
        square += chord * chord * comptime![at.signature(k)];
    }
    (square * 0.5, sign)
}

/// Carries a control point from the origin to its base, or with `back`, applies the transpose.
#[cube]
fn carry(
    input: &[f32],
    vectors: &mut Array<f32>,
    #[comptime] point: usize,
    #[comptime] back: bool,
    #[comptime] at: Placement,
) {
    let size = comptime![at.ambient()];
    let first = comptime![point * size];
    if comptime![at.based && at.flat && !back] {
        #[unroll]
        for k in 1..size {
            vectors[first + k] += input[comptime![at.first_base + point * at.dimension + k - 1]];
        }
    }
    if comptime![at.based && !at.flat] {
        let mut copy = Array::<f32>::new(size);
        #[unroll]
        for k in 0..size {
            copy[k] = vectors[first + k];
            vectors[first + k] = 0.0;
        }
        #[unroll]
        for axis in 0..size {
            #[unroll]
            for k in 0..size {
                let entry = input[comptime![at.base_entry(point, axis, k)]]
                    * comptime![if axis > 0 { 1.0 / at.unit() } else { 1.0f32 }];
                vectors[comptime![first + if back { axis } else { k }]] +=
                    entry * copy[comptime![if back { k } else { axis }]];
            }
        }
    }
}

/// One observation's weighted squared distance; adds to the control points' adjoints.
/// The observation follows the triangle in `points`.
#[cube]
fn observe(points: &mut Array<f32>, adjoints: &mut Array<f32>, t: f32, weight: f32, #[comptime] at: Placement) -> f32 {
    let size = comptime![at.ambient()];
    let geodesics = comptime![at.geodesics()];
    let mut tape = Array::<f32>::new(comptime![5 * geodesics + 1]);
    #[unroll]
    for geodesic in 0..geodesics {
        let a = comptime![at.parent_and_child(geodesic).0 * size];
        let child = comptime![at.parent_and_child(geodesic).1 * size];
        let (chord, sign) = separation(points, a, comptime![a + size], at);
        let u = chord * comptime![if at.flat { 0.0f32 } else { 1.0f32 }];
        let (start, start_slope) = geodesic_weight(u, 1.0 - t, comptime![at.hyperbolic]);
        let (end, end_slope) = geodesic_weight(u, t, comptime![at.hyperbolic]);
        #[unroll]
        for k in 0..size {
            points[child + k] = start * points[a + k] + end * sign * points[a + size + k];
            adjoints[child + k] = 0.0;
        }
        tape[5 * geodesic] = start;
        tape[5 * geodesic + 1] = end * sign;
        tape[5 * geodesic + 2] = start_slope;
        tape[5 * geodesic + 3] = end_slope * sign;
        tape[5 * geodesic + 4] = sign;
    }

    let top = comptime![(at.control_points + geodesics - 1) * size];
    let (u, sign) = separation(points, top, comptime![top + size], at);
    let (square, slope) = angle_squared(u, comptime![at.hyperbolic]);
    let scaled_weight = weight / comptime![at.unit() * at.unit()];
    let by_separation = if comptime![at.flat] { 2.0 * scaled_weight } else { slope * scaled_weight };
    #[unroll]
    for k in 0..size {
        adjoints[top + k] +=
            by_separation * (points[top + k] - sign * points[top + size + k]) * comptime![at.signature(k)];
    }

    #[unroll]
    for from_top in 0..geodesics {
        let geodesic = comptime![geodesics - 1 - from_top];
        let a = comptime![at.parent_and_child(geodesic).0 * size];
        let child = comptime![at.parent_and_child(geodesic).1 * size];
        let end_sign = tape[5 * geodesic + 4];
        let mut by_u = 0.0f32;
        if comptime![!at.flat] {
            #[unroll]
            for k in 0..size {
                by_u += adjoints[child + k]
                    * (tape[5 * geodesic + 2] * points[a + k] + tape[5 * geodesic + 3] * points[a + size + k]);
            }
        }
        #[unroll]
        for k in 0..size {
            let bend = by_u * (points[a + k] - end_sign * points[a + size + k]) * comptime![at.signature(k)];
            let adjoint = adjoints[child + k];
            adjoints[a + k] += tape[5 * geodesic] * adjoint + bend;
            adjoints[a + size + k] += tape[5 * geodesic + 1] * adjoint - end_sign * bend;
        }
    }
    if comptime![at.flat] { 2.0 * u * scaled_weight } else { square * scaled_weight }
}

/// Returns the part's data term at `v` and adds its gradient to `gradient`.
#[cube]
pub(super) fn data_term(
    input: &[f32],
    row: &Row,
    v: &Array<f32>,
    gradient: &mut Array<f32>,
    #[comptime] at: Placement,
) -> f32 {
    let size = comptime![at.ambient()];
    let count = comptime![at.control_points];
    let unit = comptime![at.unit()];
    let observation = comptime![(count + at.geodesics()) * size];
    let mut points = Array::<f32>::new(comptime![observation + size]);
    let mut adjoints = Array::<f32>::new(observation);
    let mut exponentials = Array::<f32>::new(comptime![2 * count]);
    #[unroll]
    for i in 0..count {
        adjoints[i * size] = 0.0;
        #[unroll]
        for k in 1..size {
            points[i * size + k] = v[comptime![i * at.stride + at.offset + k - 1]] * unit;
            adjoints[i * size + k] = 0.0;
        }
        let (sinc, slope) = exp_at_origin(&mut points, comptime![i * size], at);
        exponentials[2 * i] = sinc;
        exponentials[2 * i + 1] = slope;
        carry(input, &mut points, comptime![i], false, at);
    }

    let mut value = 0.0f32;
    for slot in 0..row.slots {
        let first = row.first + (slot * comptime![at.slot_fields] + comptime![at.first_slot]) * row.rows;
        let weight = input[first + row.rows * comptime![1 + at.stride + at.index]];
        if weight > 0.0 {
            #[unroll]
            for k in 1..size {
                points[observation + k] = input[first + row.rows * comptime![at.offset + k]] * unit;
            }
            let (_sinc, _slope) = exp_at_origin(&mut points, observation, at);
            value += observe(&mut points, &mut adjoints, input[first], weight, at);
        }
    }

    #[unroll]
    for i in 0..count {
        carry(input, &mut adjoints, comptime![i], true, at);
        let first = comptime![i * at.stride + at.offset];
        let mut radial = 0.0f32;
        if comptime![!at.flat] {
            #[unroll]
            for k in 1..size {
                radial += adjoints[i * size + k] * v[first + k - 1] * unit;
            }
            radial = (2.0 * exponentials[2 * i + 1] * radial - exponentials[2 * i] * adjoints[i * size])
                * comptime![at.signature(1)];
        }
        #[unroll]
        for k in 1..size {
            gradient[first + k - 1] +=
                (exponentials[2 * i] * adjoints[i * size + k] + radial * v[first + k - 1] * unit) * unit;
        }
    }
    value
}
