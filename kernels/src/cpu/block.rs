//! The ridge objective and its gradient for a *block*: a group of independent curve fits (rows), one per SIMD lane.
//!
//! ```text
//! F(v) = Σ_j w_j dist²(y_j, p(t_j; v)) + (v − m)ᵀ P (v − m)
//! ```
//!
//! Here `p` is a Bézier curve on a product manifold, and `v` has the coordinates of its control points. `m` is the
//! prior mean, and `P` is the matrix of the ridge penalty. The sum is the *data term*. Each *part* (factor of the
//! product) has a data term of its own, with its own weights `w_j`, and this file adds them all to the penalty.
//!
//! A *slot* is the place of one observation `y_j` in a row, and may be empty. A `Lanes` holds one number for each row
//! of the block, and `x.constant(c)` is c in every lane, whatever `x` holds.

use super::angles::{CurveTime, weight_terms};
use super::covariances::Covariances;
use super::curved::Curved;
use super::matrices::Matrices;
use super::part_view::PartView;
use super::recorded::Recorded;
use crate::lanes::{Lanes, dot, gather, gather_columns};
use crate::{Geometry, PackedProblem};
use pulp::Simd;

/// The most slots that are held at once, since each takes kilobytes. A longer row is processed in chunks, which are
/// loaded again for every evaluation.
const MAX_CHUNK_SLOTS: usize = 1024;

/// What computes a part's data term.
enum DataTerm<'a, S: Simd> {
    /// A Euclidean space, which [`Block::flat_term`] handles.
    Flat,
    /// A sphere, a hyperbolic space or SO(3).
    Curved(Curved<'a, S>),
    /// Positive definite matrices.
    Covariances(Box<Covariances<'a, S>>),
    /// Any other manifold, whose recorded formulas are interpreted.
    Recorded(Recorded<'a, S>),
}

/// The data of the rows that are being solved, transposed so that each row lies in one lane.
pub(super) struct Block<'a, S: Simd> {
    problem: &'a PackedProblem<'a>,
    /// The dimension of the product manifold.
    dimension: usize,
    /// The index of the row in each lane.
    rows: Vec<usize>,
    /// The number of slots in a chunk.
    chunk_slots: usize,
    /// The number of slots in the current chunk, up to the last one that any lane observes.
    used_slots: usize,
    /// Each slot's time, as it was read from the problem for the current chunk.
    loaded_times: Vec<Lanes<S>>,
    /// Each slot's time t, with the Taylor coefficients of the spherical interpolation weights of a geodesic's start
    /// and end at t. An entry is recomputed only when its time differs from that in `loaded_times`.
    times: Vec<CurveTime<S>>,
    /// For each slot, the Bernstein polynomials at its time.
    bernstein: Vec<Lanes<S>>,
    /// The weight that the caller gave each slot's observation. Unused if the problem has no such weights.
    slot_weights: Vec<Lanes<S>>,
    /// The final weights `w_j`, by part and then by slot. Each is the part's weight times the slot's weight, or 0 where
    /// the part is not observed.
    weights: Vec<Lanes<S>>,
    /// The normal coordinates of each slot's observation.
    observations: Vec<Lanes<S>>,
    /// The prior mean `m`.
    mean: Vec<Lanes<S>>,
    /// Each row's penalty matrix `P` and preconditioner, which is the inverse of half the Hessian in a flat space.
    pub matrices: Matrices<'a, S>,
    /// One data term for each part.
    terms: Vec<DataTerm<'a, S>>,
    scratch: Vec<Lanes<S>>,
}

impl<'a, S: Simd> Block<'a, S> {
    #[inline(always)]
    pub fn new(zero: Lanes<S>, problem: &'a PackedProblem<'a>) -> Self {
        let slots = problem.slots.clamp(1, MAX_CHUNK_SLOTS);
        let unknowns = problem.unknowns();
        let mut terms = Vec::new();
        for part in problem.parts {
            terms.push(match part.geometry {
                Geometry::Flat(_) => DataTerm::Flat,
                Geometry::Covariance(size) => {
                    DataTerm::Covariances(Box::new(Covariances::new(zero, part, size, problem.control_points, slots)))
                }
                Geometry::Recorded(_) => DataTerm::Recorded(Recorded::new(zero, part, slots)),
                _ => DataTerm::Curved(Curved::new(zero, part, problem.control_points, slots)),
            });
        }

        // `weight_terms` gives the Taylor coefficients for `times`. These are only placeholders: a NaN time equals no
        // other time, so the first load replaces them.
        let series = weight_terms(zero);
        Self {
            problem,
            dimension: problem.dimension(),
            rows: Vec::new(),
            chunk_slots: slots,
            used_slots: 0,
            loaded_times: vec![zero; slots],
            times: vec![CurveTime { time: zero + f64::NAN, start: series, end: series }; slots],
            bernstein: vec![zero; slots * problem.control_points],
            slot_weights: vec![zero; slots],
            weights: vec![zero; slots * problem.parts.len()],
            observations: vec![zero; slots * problem.dimension()],
            mean: vec![zero; unknowns],
            matrices: Matrices::new(problem),
            terms,
            scratch: vec![zero; unknowns],
        }
    }

    /// Loads `rows`, one per lane.
    #[inline(always)]
    pub fn load(&mut self, rows: &[usize]) {
        rows.clone_into(&mut self.rows);
        gather(&mut self.mean, self.problem.means, rows);
        let zero = self.mean[0].constant(0.0);
        self.matrices.load(zero, rows);
        for term in &mut self.terms {
            // Only a recorded part needs the point and frame in which each row gives its normal coordinates.
            if let DataTerm::Recorded(recorded) = term {
                recorded.load(rows);
            }
        }
        // Rows that fit in one chunk are loaded once, here. Longer rows are loaded by `switch_to_chunk`.
        if self.problem.slots <= self.chunk_slots {
            self.load_chunk(0);
        }
    }

    /// Loads the chunk that begins at slot `first`, unless whole rows fit in one chunk and are loaded already.
    #[inline(always)]
    fn switch_to_chunk(&mut self, first: usize) {
        if self.problem.slots > self.chunk_slots {
            self.load_chunk(first);
        }
    }

    #[inline(always)]
    fn load_chunk(&mut self, first: usize) {
        // `out_of_line` compiles the closure as a separate function. Its receiver only supplies the instruction set.
        self.mean[0].out_of_line(
            #[inline(always)]
            || self.load_slots(first, self.chunk_slots.min(self.problem.slots - first)),
        );
    }

    /// Loads `count` slots from slot `first` on, and maps their observations to the manifold.
    #[inline(always)]
    fn load_slots(&mut self, first: usize, count: usize) {
        let problem = self.problem;
        let slots = self.chunk_slots;
        let dimension = self.dimension;
        // `gather_columns(target, matrix, width, rows)` copies the first entries of each of the `rows` into its lane.
        // Slicing the matrix first makes those entries begin at slot `first`.
        let observations = &problem.observations[first * dimension..];
        gather_columns(
            &mut self.observations[..count * dimension],
            observations,
            problem.slots * dimension,
            &self.rows,
        );
        gather_columns(&mut self.loaded_times[..count], &problem.times[first..], problem.slots, &self.rows);
        self.mask_absent(count);
        if !problem.slot_weights.is_empty() {
            gather_columns(&mut self.slot_weights[..count], &problem.slot_weights[first..], problem.slots, &self.rows);
            for weights in self.weights.chunks_exact_mut(slots) {
                for (weight, &slot_weight) in weights.iter_mut().zip(&self.slot_weights) {
                    *weight = *weight * slot_weight;
                }
            }
        }
        for slot in 0..self.used_slots {
            let time = self.loaded_times[slot];
            let cached = self.times[slot].time;
            let differs_in_some_lane = time.equals(cached).not().any();
            if differs_in_some_lane {
                self.set_time(slot, time);
            }
        }
        let mut offset = 0;
        for (index, part) in problem.parts.iter().enumerate() {
            // A view tells a part where its coordinates lie among those of the whole product.
            let view = PartView {
                offset,
                stride: dimension,
                times: &self.times[..self.used_slots],
                weights: &self.weights[index * slots..],
            };
            match &mut self.terms[index] {
                DataTerm::Flat => {}
                DataTerm::Curved(term) => term.embed(&view, &self.observations),
                DataTerm::Covariances(term) => term.embed(&view, &self.observations),
                DataTerm::Recorded(term) => term.embed(&view, &self.observations),
            }
            offset += part.geometry.dimension();
        }
    }

    /// Gives absent (NaN) observations the weight 0 and the coordinates 0, and counts the used slots.
    #[inline(always)]
    fn mask_absent(&mut self, count: usize) {
        let zero = self.mean[0].constant(0.0);
        self.used_slots = 0;
        for (slot, mut rest) in self.observations.chunks_exact_mut(self.dimension).take(count).enumerate() {
            for (index, part) in self.problem.parts.iter().enumerate() {
                let coordinates;
                (coordinates, rest) = rest.split_at_mut(part.geometry.dimension());
                // A part is observed wholly or not at all, so its first coordinate decides.
                let present = coordinates[0].is_number();
                for entry in coordinates {
                    *entry = present.select(*entry, zero);
                }
                self.weights[index * self.chunk_slots + slot] = present.select(zero + part.weight, zero);
                if present.any() {
                    self.used_slots = slot + 1;
                }
            }
        }
    }

    /// Caches all that depends on a slot's time alone.
    #[inline(always)]
    fn set_time(&mut self, slot: usize, time: Lanes<S>) {
        let one_minus_time = time.constant(1.0) - time;
        self.times[slot] = CurveTime { time, start: weight_terms(one_minus_time), end: weight_terms(time) };

        // The Bernstein recurrence: B(i, n) = (1 − t) B(i, n − 1) + t B(i − 1, n − 1).
        let basis = &mut self.bernstein[slot * self.problem.control_points..][..self.problem.control_points];
        basis[0] = time.constant(1.0);
        for degree in 1..basis.len() {
            basis[degree] = basis[degree - 1] * time;
            for i in (1..degree).rev() {
                basis[i] = basis[i].mul_add(one_minus_time, basis[i - 1] * time);
            }
            basis[0] = basis[0] * one_minus_time;
        }
    }

    /// Returns a part's data term over the current chunk as if the part were Euclidean, and adds its gradient to
    /// `gradient`. `offset` is the index of the part's first coordinate among those of the product.
    #[inline(always)]
    fn flat_term(&self, part: usize, offset: usize, v: &[Lanes<S>], gradient: &mut [Lanes<S>]) -> Lanes<S> {
        let count = self.problem.control_points;
        let stride = self.dimension;
        // Control point i is `base_points[i] + v[i]`. If no base points are given, they are all 0.
        let base_points = self.problem.parts[part].bases;
        let dimension = self.problem.parts[part].geometry.dimension();
        let mut value = v[0].constant(0.0);
        for slot in 0..self.used_slots {
            let weight = self.weights[part * self.chunk_slots + slot];
            let basis = &self.bernstein[slot * count..][..count];
            for k in offset..offset + dimension {
                let mut residual = -self.observations[slot * stride + k];
                for (i, basis_value) in basis.iter().enumerate() {
                    let base = if base_points.is_empty() { 0.0 } else { base_points[i * dimension + k - offset] };
                    residual = basis_value.mul_add(v[i * stride + k] + base, residual);
                }
                value += weight * residual * residual;
                let derivative = weight * residual * 2.0;
                for (i, basis_value) in basis.iter().enumerate() {
                    gradient[i * stride + k] = basis_value.mul_add(derivative, gradient[i * stride + k]);
                }
            }
        }
        value
    }

    /// Writes the minimiser of the Euclidean approximation into `v`. `gradient` is scratch space.
    ///
    /// That objective is quadratic, so one Newton step from the prior mean solves it: `v = m − ½ (XᵀWX + P)⁻¹ ∇F(m)`,
    /// where `X` is the Bernstein design matrix and `W` holds the weights.
    #[inline(always)]
    pub fn flat_solution(&mut self, v: &mut [Lanes<S>], gradient: &mut [Lanes<S>]) {
        let zero = v[0].constant(0.0);
        gradient.fill(zero);
        for first in (0..self.problem.slots).step_by(self.chunk_slots) {
            self.switch_to_chunk(first);
            let mut offset = 0;
            for (index, part) in self.problem.parts.iter().enumerate() {
                // The penalty's gradient is 0 at the prior mean, so the data terms make up all of ∇F(m).
                self.flat_term(index, offset, &self.mean, gradient);
                offset += part.geometry.dimension();
            }
        }
        // `v = (XᵀWX + P)⁻¹ × gradient`, and then `v = m − v / 2`.
        self.matrices.precondition(v, gradient);
        for (entry, &mean) in v.iter_mut().zip(&self.mean) {
            *entry = entry.mul_add(zero.constant(-0.5), mean);
        }
    }

    /// Returns F at `v` and writes its gradient.
    #[inline(always)]
    pub fn evaluate(&mut self, v: &[Lanes<S>], gradient: &mut [Lanes<S>]) -> Lanes<S> {
        let zero = v[0].constant(0.0);
        let mut value = zero;

        // With d = 2 (v − m), the penalty has the gradient P d and the value dᵀ P d / 4.
        if self.matrices.has_penalty {
            for (doubled_offset, (&x, &mean)) in self.scratch.iter_mut().zip(v.iter().zip(&self.mean)) {
                *doubled_offset = (x - mean) * 2.0;
            }
            // `gradient = P d`
            self.matrices.penalise(gradient, &self.scratch);
            value = dot(gradient, &self.scratch) * 0.25;
        } else {
            gradient.fill(zero);
        }
        for first in (0..self.problem.slots).step_by(self.chunk_slots) {
            self.switch_to_chunk(first);
            let mut offset = 0;
            for (index, part) in self.problem.parts.iter().enumerate() {
                let times = &self.times[..self.used_slots];
                let weights = &self.weights[index * self.chunk_slots..];
                let view = PartView { offset, stride: self.dimension, times, weights };
                value += match &mut self.terms[index] {
                    DataTerm::Flat => self.flat_term(index, offset, v, gradient),
                    DataTerm::Curved(term) => term.evaluate(&view, v, gradient),
                    DataTerm::Covariances(term) => term.evaluate(&view, v, gradient),
                    DataTerm::Recorded(term) => term.evaluate(&view, v, gradient),
                };
                offset += part.geometry.dimension();
            }
        }
        value
    }
}
