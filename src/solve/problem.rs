//! The one problem that every fit and forecast is a row of:
//!
//! ```text
//! F(v) = Σ_j w dist²(y_j, p(t_j; b)) + (v − m)ᵀ λS (v − m),    b_i = exp(base_i, frame v_i)
//! ```
//!
//! Observations are given as coordinates around the row's anchor. Where the space allows, the
//! anchor is then moved to the origin, so that f32 spends its digits on the motion.

use super::bezier::{bernstein, write_bernstein};
use crate::manifold::Space;
use crate::util::linalg;
use crate::util::linalg::{Matrix, add_product, difference};
use std::collections::HashMap;
use std::sync::Arc;

/// A series on the curve's clock.
#[derive(Clone, Default)]
pub(crate) struct Samples<'a> {
    pub times: Vec<f64>,
    pub points: Vec<&'a [f64]>,
    /// Positive, or empty if all are 1.
    pub weights: Vec<f64>,
}

/// The matrices shared by rows with the same times and prior.
pub(crate) struct System {
    /// λS, or empty for λ = 0.
    pub penalty: Vec<f64>,
    /// `(XᵀWX + λS)⁻¹`, the preconditioner.
    pub inverse: Vec<f64>,
}

/// Bases that differ from the anchor: the paper's μ.
pub(crate) struct Bases {
    pub points: Vec<f64>,
    /// Their coordinates around the anchor, and the derivative of those by `v_i`.
    offsets: Vec<f64>,
    jacobian: Matrix,
    /// The Jacobian's entries that are not 0, with their rows and columns. It is block diagonal.
    entries: Vec<(usize, usize, f64)>,
}

impl Bases {
    pub fn new(space: &Space, anchor: &[f64], points: Vec<f64>) -> Self {
        const STEP: f64 = 1e-5;
        let dimension = space.dimension;
        let offsets = space.coordinates_around(anchor, &points);
        let mut jacobian = Matrix::identity(offsets.len(), offsets.len());
        let steps = Matrix::identity(dimension, dimension) * STEP;
        for (i, point) in points.chunks_exact(space.size).enumerate() {
            let moved =
                |sign: f64| space.coordinates_around(anchor, &space.points_around(point, (&steps * sign).as_slice()));
            let slopes = Matrix::from_vec(dimension, dimension, difference(&moved(1.0), &moved(-1.0))) / (2.0 * STEP);
            // Flat parts keep the exact identity; their values may be too large for this step.
            for part in space.parts.iter().filter(|part| !part.is_flat()) {
                let (first, size) = (part.tangent.start, part.tangent.len());
                let corner = i * dimension + first;
                jacobian.view_mut((corner, corner), (size, size)).copy_from(&slopes.view((first, first), (size, size)));
            }
        }
        Self::with_jacobian(points, offsets, jacobian)
    }

    fn with_jacobian(points: Vec<f64>, offsets: Vec<f64>, jacobian: Matrix) -> Self {
        let size = offsets.len();
        let all = jacobian.iter().enumerate().map(|(k, &entry)| (k % size, k / size, entry));
        let entries = all.filter(|&(_, _, entry)| entry != 0.0).collect();
        Self { points, offsets, jacobian, entries }
    }

    /// The coordinates of the control points around the anchor, to first order in `v`.
    fn place(&self, v: &[f64], coordinates: &mut [f64]) {
        coordinates.copy_from_slice(&self.offsets);
        for &(row, column, entry) in &self.entries {
            coordinates[row] += entry * v[column];
        }
    }

    /// Turns a gradient by those coordinates into one by `v`.
    fn pull_back(&self, gradient: &[f64], by_v: &mut [f64]) {
        by_v.fill(0.0);
        for &(row, column, entry) in &self.entries {
            by_v[column] += entry * gradient[row];
        }
    }

    /// For a problem that starts at its bases, and so needs no flat solution.
    pub fn for_starting(space: &Space, points: Vec<f64>) -> Self {
        let unknowns = points.len() / space.size * space.dimension;
        Self::with_jacobian(points, vec![0.0; unknowns], Matrix::identity(unknowns, unknowns))
    }
}

/// Arrays are row-major, and `v` runs over one control point after another.
pub(crate) struct Problem<'a> {
    /// A working space, whose factors are its parts.
    pub space: &'a Space,
    /// `w` per part.
    pub weights: &'a [f64],
    pub control_points: usize,
    pub slots: usize,
    /// One for all rows, or one each.
    pub anchors: Vec<f64>,
    /// Without these, every base is the anchor.
    pub bases: Option<&'a Bases>,
    pub times: Vec<f64>,
    /// `rows × slots × dimension`; NaN where a part is not observed.
    pub observations: Vec<f64>,
    /// `rows × slots` further weights of the observations, or empty if all are 1.
    pub slot_weights: Vec<f64>,
    pub means: Vec<f64>,
    pub systems: Vec<Arc<System>>,
    pub system_of_row: Vec<u32>,
    /// Whether the solver starts there, and not at the flat solution.
    pub starts_at_bases: bool,
}

impl<'a> Problem<'a> {
    pub fn new(space: &'a Space, weights: &'a [f64], control_points: usize, slots: usize) -> Self {
        let (anchors, times, observations, means, systems, system_of_row) = Default::default();
        Self {
            space,
            weights,
            control_points,
            slots,
            anchors,
            bases: None,
            times,
            observations,
            slot_weights: Vec::new(),
            means,
            systems,
            system_of_row,
            starts_at_bases: false,
        }
    }

    /// The problem of some of the rows.
    pub fn select(&self, rows: &[usize]) -> Self {
        let gather =
            |of_row: fn(&Self, usize) -> &[f64]| rows.iter().flat_map(|&row| of_row(self, row)).copied().collect();
        Self {
            anchors: if self.anchors.len() == self.space.size { self.anchors.clone() } else { gather(Self::anchor) },
            times: gather(Self::times),
            observations: gather(Self::observations),
            slot_weights: gather(Self::slot_weights),
            means: gather(Self::mean),
            systems: self.systems.clone(),
            system_of_row: rows.iter().map(|&row| self.system_of_row[row]).collect(),
            ..*self
        }
    }

    /// Sets the rows' anchors, moving each part that has an origin there.
    pub fn anchor_at(&mut self, anchors: impl Iterator<Item = impl AsRef<[f64]>>) {
        let shared = self.space.parts.iter().all(|part| part.origin.is_some());
        self.anchors = anchors
            .take(if shared { 1 } else { usize::MAX })
            .flat_map(|anchor| self.space.moved(anchor.as_ref()))
            .collect();
    }

    /// Appends a row's times and observations, padded to the slots.
    pub fn observe(&mut self, times: &[f64], observations: &[f64]) {
        self.times.extend_from_slice(times);
        self.times.resize(self.times.len() + self.slots - times.len(), 0.0);
        self.observations.extend_from_slice(observations);
        self.observations.resize(self.times.len() * self.space.dimension, f64::NAN);
    }

    /// Appends a row for each series, whose observations follow each other in `coordinates`. Rows with the same times,
    /// weights and gaps share a system.
    pub fn add_rows<'s>(
        &mut self,
        series: impl Iterator<Item = &'s Samples<'s>>,
        mut coordinates: &[f64],
        penalty: Option<&Matrix>,
    ) {
        let mut known_systems: HashMap<Vec<u64>, u32, foldhash::fast::FixedState> = HashMap::default();
        let mut key = Vec::new();
        for samples in series {
            let observations;
            (observations, coordinates) = coordinates.split_at(samples.times.len() * self.space.dimension);
            self.observe(&samples.times, observations);
            self.weigh(&samples.weights);

            key.clear();
            key.extend([samples.times.len() as u64, samples.weights.len() as u64]);
            key.extend(samples.times.iter().chain(&samples.weights).map(|number| number.to_bits()));
            key.extend((0..).zip(observations).filter(|(_, number)| number.is_nan()).map(|(gap, _)| gap));
            let system = known_systems.get(&key).copied().unwrap_or(self.systems.len() as u32);
            if system as usize == self.systems.len() {
                known_systems.insert(key.clone(), system);
                self.systems.push(self.weighted_system(&samples.times, observations, &samples.weights, penalty));
            }
            self.system_of_row.push(system);
        }
    }

    /// Gives the row that was observed last its weights; none stands for all 1.
    pub fn weigh(&mut self, weights: &[f64]) {
        if !(weights.is_empty() && self.slot_weights.is_empty()) {
            self.slot_weights.resize(self.times.len(), 1.0);
            self.slot_weights[self.times.len() - self.slots..][..weights.len()].copy_from_slice(weights);
        }
    }

    pub fn rows(&self) -> usize {
        self.system_of_row.len()
    }

    pub fn unknowns(&self) -> usize {
        self.control_points * self.space.dimension
    }

    pub fn anchor(&self, row: usize) -> &[f64] {
        &self.anchors[row * self.space.size % self.anchors.len()..][..self.space.size]
    }

    pub fn mean(&self, row: usize) -> &[f64] {
        &self.means[row * self.unknowns()..][..self.unknowns()]
    }

    pub fn system(&self, row: usize) -> &System {
        &self.systems[self.system_of_row[row] as usize]
    }

    pub fn times(&self, row: usize) -> &[f64] {
        &self.times[row * self.slots..][..self.slots]
    }

    /// Empty if all are 1.
    pub fn slot_weights(&self, row: usize) -> &[f64] {
        self.slot_weights.get(row * self.slots..(row + 1) * self.slots).unwrap_or_default()
    }

    pub fn slot_weight(&self, row: usize, slot: usize) -> f64 {
        self.slot_weights.get(row * self.slots + slot).copied().unwrap_or(1.0)
    }

    pub fn observations(&self, row: usize) -> &[f64] {
        let width = self.slots * self.space.dimension;
        &self.observations[row * width..][..width]
    }

    /// `√w` for each entry of `v`.
    pub fn scales(&self) -> Vec<f64> {
        self.space
            .per_coordinate(self.weights)
            .iter()
            .map(|weight| weight.sqrt())
            .collect::<Vec<_>>()
            .repeat(self.control_points)
    }

    /// `XᵀWX` for observations at these times.
    fn data_hessian(&self, times: &[f64], observations: &[f64], slot_weights: &[f64]) -> Matrix {
        let (dimension, weights) = (self.space.dimension, self.space.per_coordinate(self.weights));
        let mut hessian = Matrix::zeros(self.unknowns(), self.unknowns());
        for (slot, (&time, observation)) in times.iter().zip(observations.chunks_exact(dimension)).enumerate() {
            let (basis, own) = (bernstein(self.control_points, time), slot_weights.get(slot).unwrap_or(&1.0));
            for k in (0..dimension).filter(|&k| !observation[k].is_nan()) {
                for (i, a) in basis.iter().enumerate() {
                    for (j, b) in basis.iter().enumerate() {
                        hessian[(i * dimension + k, j * dimension + k)] += own * weights[k] * a * b;
                    }
                }
            }
        }
        match self.bases {
            Some(bases) => bases.jacobian.tr_mul(&hessian) * &bases.jacobian,
            None => hessian,
        }
    }

    /// The system for rows observed like this, under the prior λS if there is one.
    pub fn new_system(&self, times: &[f64], observations: &[f64], penalty: Option<&Matrix>) -> Arc<System> {
        self.weighted_system(times, observations, &[], penalty)
    }

    pub fn weighted_system(
        &self,
        times: &[f64],
        observations: &[f64],
        slot_weights: &[f64],
        penalty: Option<&Matrix>,
    ) -> Arc<System> {
        let hessian = self.data_hessian(times, observations, slot_weights);
        Arc::new(System {
            inverse: linalg::inverse(&penalty.map_or_else(|| hessian.clone(), |penalty| &hessian + penalty))
                .data
                .into(),
            penalty: penalty.map(|penalty| penalty.as_slice().to_vec()).unwrap_or_default(),
        })
    }

    /// Returns the prior's term at `v` and adds its gradient to `gradient`.
    pub fn prior_term(&self, row: usize, v: &[f64], gradient: &mut [f64]) -> f64 {
        let (mean, mut value) = (self.mean(row), 0.0);
        for (k, entries) in self.system(row).penalty.chunks_exact(v.len()).enumerate() {
            let pull: f64 = entries.iter().zip(v.iter().zip(mean)).map(|(entry, (v, mean))| entry * (v - mean)).sum();
            gradient[k] += 2.0 * pull;
            value += pull * (v[k] - mean[k]);
        }
        value
    }

    /// Where the solver begins.
    pub fn starts(&self, rows: std::ops::Range<usize>) -> Vec<f64> {
        if self.starts_at_bases { vec![0.0; rows.len() * self.unknowns()] } else { self.flat_solutions(rows) }
    }

    /// The minimisers if the space were flat: one Newton step from the prior's mean.
    pub fn flat_solutions(&self, rows: std::ops::Range<usize>) -> Vec<f64> {
        let (dimension, weights) = (self.space.dimension, self.space.per_coordinate(self.weights));
        let mut solutions = self.means[rows.start * self.unknowns()..rows.end * self.unknowns()].to_vec();
        let mut basis = vec![0.0; self.control_points];
        let mut controls = vec![0.0; self.unknowns()];
        let mut pull = vec![0.0; self.unknowns()];
        for (row, solution) in rows.zip(solutions.chunks_exact_mut(self.unknowns())) {
            match self.bases {
                Some(bases) => bases.place(solution, &mut controls),
                None => controls.copy_from_slice(solution),
            }
            pull.fill(0.0);
            let observed = self.times(row).iter().zip(self.observations(row).chunks_exact(dimension));
            for (slot, (&time, observation)) in observed.enumerate() {
                if observation.iter().all(|number| number.is_nan()) {
                    continue;
                }
                write_bernstein(time, &mut basis);
                for k in (0..dimension).filter(|&k| !observation[k].is_nan()) {
                    let fitted: f64 =
                        basis.iter().enumerate().map(|(i, share)| share * controls[i * dimension + k]).sum();
                    let residual = self.slot_weight(row, slot) * weights[k] * (observation[k] - fitted);
                    for (i, share) in basis.iter().enumerate() {
                        pull[i * dimension + k] += share * residual;
                    }
                }
            }
            if let Some(bases) = self.bases {
                bases.pull_back(&pull, &mut controls);
                std::mem::swap(&mut pull, &mut controls);
            }
            add_product(solution, 1.0, &self.system(row).inverse, &pull);
        }
        solutions
    }
}
