//! Ridge regression of Bézier curves on a manifold, as a batch of independent problems called rows:
//!
//! ```text
//! F(v) = Σ_j w u_j dist²(y_j, p(t_j; b)) + (v − m)ᵀ λS (v − m),    b_i = exp(base_i, frame v_i)
//! ```
//!
//! `p` is the curve with control points `b_i`, `frame` is an orthonormal basis of the tangent space at `base_i`, and
//! `y_j` is the observation at time `t_j`. The unknowns `v_i` are the normal coordinates of the control points around
//! fixed base points. The prior has the mean `m` and the precision `S`, and λ is its strength. `u_j` is the weight of
//! observation `j`. The manifold is a product, whose factors are called parts. Each part has its own weight `w`, and
//! the squared distances are summed over the parts.
//!
//! Observations are given in normal coordinates around a reference point, the row's anchor. In a part that has a
//! standard origin, an isometry then moves the anchor to that origin, so that a GPU's single precision is spent on the
//! displacements from the anchor, and not on its position.
//!
//! In flat space this is linear ridge regression with the Bernstein design matrix `X` and the diagonal matrix `W` of
//! the weights `w u_j`. That "flat" problem gives the solvers their start and their preconditioner. If the base points
//! differ from the anchor, `X` also includes the linearised change from coordinates around them to coordinates around
//! the anchor.

use super::BasePoints;
use super::bezier::{bernstein, write_bernstein};
use crate::manifold::Space;
use crate::util::linalg;
use crate::util::linalg::{Matrix, add_product};
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

/// The observations of one series. The times are values of the curve's parameter `t`, and the points are in ambient
/// coordinates.
#[derive(Clone, Default)]
pub(crate) struct Samples<'a> {
    pub times: Vec<f64>,
    pub points: Vec<&'a [f64]>,
    /// The positive weight `u_j` of each observation. The vector is empty if all weights are 1.
    pub weights: Vec<f64>,
}

/// The matrices of the flat problem's normal equations. Rows with the same times, weights, missing entries and prior
/// can share them.
pub(crate) struct System {
    /// λS, or empty for λ = 0.
    pub penalty: Vec<f64>,
    /// `(XᵀWX + λS)⁻¹`, the preconditioner.
    pub inverse: Vec<f64>,
}

/// A batch of rows. Arrays are row-major, and `v` holds one control point after another.
pub(crate) struct Problem<'a> {
    /// The product manifold, with one factor for each part.
    pub space: &'a Space,
    /// The weight `w` of each part. The weights of the observations are in `slot_weights`.
    pub weights: &'a [f64],
    /// The number of control points of each curve.
    pub control_points: usize,
    /// The number of slots in each row. A slot holds one observation, and a row with fewer observations is padded.
    pub slots: usize,
    /// One anchor for all rows, or one for each. An anchor has `space.size` ambient coordinates.
    pub anchors: Vec<f64>,
    /// The base points of the control points, which all rows share. If this is `None`, every base point is the row's
    /// anchor.
    pub bases: Option<&'a BasePoints>,
    /// The times `t_j`, `rows × slots`.
    pub times: Vec<f64>,
    /// The normal coordinates of the observations around their row's anchor, `rows × slots × dimension`. They are NaN
    /// where a part is not observed.
    pub observations: Vec<f64>,
    /// The weight `u_j` of each observation, `rows × slots`. The vector is empty if all weights are 1.
    pub slot_weights: Vec<f64>,
    /// The prior mean `m` of each row.
    pub means: Vec<f64>,
    /// The distinct systems that the rows use.
    pub systems: Vec<Arc<System>>,
    /// For each row, the index of its system in `systems`.
    pub system_of_row: Vec<u32>,
    /// Whether the solver starts at `v = 0` instead of at the flat solution.
    pub starts_at_bases: bool,
}

impl<'a> Problem<'a> {
    pub fn new(space: &'a Space, weights: &'a [f64], control_points: usize, slots: usize) -> Self {
        Self {
            space,
            weights,
            control_points,
            slots,
            anchors: Vec::new(),
            bases: None,
            times: Vec::new(),
            observations: Vec::new(),
            slot_weights: Vec::new(),
            means: Vec::new(),
            systems: Vec::new(),
            system_of_row: Vec::new(),
            starts_at_bases: false,
        }
    }

    /// A copy of the problem that has only the given rows.
    pub fn select(&self, rows: &[usize]) -> Self {
        let gather =
            |of_row: fn(&Self, usize) -> &[f64]| rows.iter().flat_map(|&row| of_row(self, row)).copied().collect();
        Self {
            anchors: if self.shares_anchor() { self.anchors.clone() } else { gather(Self::anchor) },
            times: gather(Self::times),
            observations: gather(Self::observations),
            slot_weights: gather(Self::slot_weights),
            means: gather(Self::mean),
            systems: self.systems.clone(),
            system_of_row: rows.iter().map(|&row| self.system_of_row[row]).collect(),
            ..*self
        }
    }

    /// Sets the rows' anchors. Some parts have an origin, to which an isometry can carry any point. In such a part the
    /// origin replaces the anchor. If all parts have an origin, all rows get the same anchor, which is stored once.
    pub fn anchor_at(&mut self, anchors: impl Iterator<Item = impl AsRef<[f64]>>) {
        let is_shared = self.space.parts.iter().all(|part| part.origin.is_some());
        let anchors_to_store = if is_shared { 1 } else { usize::MAX };
        // `moved` puts each part's origin in place of the anchor, and leaves a part without an origin as it is.
        self.anchors = anchors.take(anchors_to_store).flat_map(|anchor| self.space.moved(anchor.as_ref())).collect();
    }

    /// Appends a row's times and observations, and pads them to fill all its slots.
    pub fn observe(&mut self, times: &[f64], observations: &[f64]) {
        self.times.extend_from_slice(times);
        self.times.resize(self.times.len() + self.slots - times.len(), 0.0);
        self.observations.extend_from_slice(observations);
        self.observations.resize(self.times.len() * self.space.dimension, f64::NAN);
    }

    /// Appends a row for each series. `coordinates` holds the normal coordinates of the observations, series after
    /// series, and `penalty` is λS. Rows with the same times, weights and missing entries share a system.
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

            // The key holds all that a system depends on: the times, the weights, and which entries are missing. The
            // two lengths come first, so that these three lists cannot be confused with each other.
            key.clear();
            key.extend([samples.times.len() as u64, samples.weights.len() as u64]);
            key.extend(samples.times.iter().chain(&samples.weights).map(|number| number.to_bits()));
            for (position, number) in observations.iter().enumerate() {
                if number.is_nan() {
                    key.push(position as u64);
                }
            }
            let system = match known_systems.get(&key) {
                Some(&known) => known,
                None => {
                    let new = self.systems.len() as u32;
                    known_systems.insert(key.clone(), new);
                    self.systems.push(self.weighted_system(&samples.times, observations, &samples.weights, penalty));
                    new
                }
            };
            self.system_of_row.push(system);
        }
    }

    /// Sets the observation weights of the row that was appended last. An empty slice means that all are 1.
    pub fn weigh(&mut self, weights: &[f64]) {
        // Nothing is stored until some row has weights. The earlier rows and the padding then get the weight 1.
        if !(weights.is_empty() && self.slot_weights.is_empty()) {
            self.slot_weights.resize(self.times.len(), 1.0);
            self.slot_weights[self.times.len() - self.slots..][..weights.len()].copy_from_slice(weights);
        }
    }

    pub fn rows(&self) -> usize {
        self.system_of_row.len()
    }

    /// Whether a single anchor is stored for all rows.
    pub fn shares_anchor(&self) -> bool {
        self.anchors.len() == self.space.size
    }

    /// The number of unknowns in each row.
    pub fn unknowns(&self) -> usize {
        self.control_points * self.space.dimension
    }

    pub fn anchor(&self, row: usize) -> &[f64] {
        // The remainder makes a single anchor serve every row.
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

    /// The weights of a row's observations. The slice is empty if all weights are 1.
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

    /// `√w` for each entry of `v`. Multiplying the unknowns by these factors makes them dimensionless.
    pub fn scales(&self) -> Vec<f64> {
        // `per_coordinate` repeats each part's weight for every normal coordinate of that part.
        let of_one_point: Vec<f64> =
            self.space.per_coordinate(self.weights).iter().map(|weight| weight.sqrt()).collect();
        of_one_point.repeat(self.control_points)
    }

    /// `XᵀWX` for observations at these times.
    fn data_hessian(&self, times: &[f64], observations: &[f64], slot_weights: &[f64]) -> Matrix {
        let dimension = self.space.dimension;
        let weights = self.space.per_coordinate(self.weights);
        let mut hessian = Matrix::zeros(self.unknowns(), self.unknowns());
        for (slot, (&time, observation)) in times.iter().zip(observations.chunks_exact(dimension)).enumerate() {
            let basis = bernstein(self.control_points, time);
            let slot_weight = slot_weights.get(slot).unwrap_or(&1.0);
            for k in (0..dimension).filter(|&k| !observation[k].is_nan()) {
                for (i, a) in basis.iter().enumerate() {
                    for (j, b) in basis.iter().enumerate() {
                        hessian[(i * dimension + k, j * dimension + k)] += slot_weight * weights[k] * a * b;
                    }
                }
            }
        }
        match self.bases {
            // `hessian` is in coordinates around the anchor. Convert it to the coordinates `v` around the base points.
            Some(bases) => bases.pull_back_hessian(&hessian),
            None => hessian,
        }
    }

    /// The system for rows with these times and the same missing entries as `observations`. `penalty` is λS.
    pub fn new_system(&self, times: &[f64], observations: &[f64], penalty: Option<&Matrix>) -> Arc<System> {
        self.weighted_system(times, observations, &[], penalty)
    }

    /// Like [`Self::new_system`], with a weight for each observation.
    pub fn weighted_system(
        &self,
        times: &[f64],
        observations: &[f64],
        slot_weights: &[f64],
        penalty: Option<&Matrix>,
    ) -> Arc<System> {
        let mut hessian = self.data_hessian(times, observations, slot_weights);
        if let Some(penalty) = penalty {
            hessian += penalty;
        }
        Arc::new(System {
            // `inverse` raises tiny eigenvalues to a floor, so a singular Hessian is allowed.
            inverse: linalg::inverse(&hessian).data.into(),
            penalty: penalty.map(|penalty| penalty.as_slice().to_vec()).unwrap_or_default(),
        })
    }

    /// Returns the prior's term at `v` and adds its gradient to `gradient`.
    pub fn prior_term(&self, row: usize, v: &[f64], gradient: &mut [f64]) -> f64 {
        let mean = self.mean(row);
        let mut value = 0.0;
        // For λ = 0 the penalty is empty, so this loop does nothing.
        for (k, entries) in self.system(row).penalty.chunks_exact(v.len()).enumerate() {
            let half_derivative: f64 =
                entries.iter().zip(v.iter().zip(mean)).map(|(entry, (v, mean))| entry * (v - mean)).sum();
            gradient[k] += 2.0 * half_derivative;
            value += half_derivative * (v[k] - mean[k]);
        }
        value
    }

    /// The unknowns at which the solver begins.
    pub fn starts(&self, rows: Range<usize>) -> Vec<f64> {
        if self.starts_at_bases { vec![0.0; rows.len() * self.unknowns()] } else { self.flat_solutions(rows) }
    }

    /// The minimisers if the space were flat: `m + (XᵀWX + λS)⁻¹ XᵀW (y − X m)`.
    pub fn flat_solutions(&self, rows: Range<usize>) -> Vec<f64> {
        let dimension = self.space.dimension;
        let weights = self.space.per_coordinate(self.weights);
        let mut solutions = self.means[rows.start * self.unknowns()..rows.end * self.unknowns()].to_vec();
        let mut basis = vec![0.0; self.control_points];
        let mut controls = vec![0.0; self.unknowns()];
        let mut right_side = vec![0.0; self.unknowns()];
        for (row, solution) in rows.zip(solutions.chunks_exact_mut(self.unknowns())) {
            // `solution` still holds the prior mean `m`. `controls` becomes that mean in coordinates around the anchor.
            match self.bases {
                Some(bases) => bases.to_anchor_coordinates(solution, &mut controls),
                None => controls.copy_from_slice(solution),
            }
            right_side.fill(0.0);
            let observed = self.times(row).iter().zip(self.observations(row).chunks_exact(dimension));
            for (slot, (&time, observation)) in observed.enumerate() {
                if observation.iter().all(|number| number.is_nan()) {
                    continue;
                }
                write_bernstein(time, &mut basis);
                for k in (0..dimension).filter(|&k| !observation[k].is_nan()) {
                    let fitted: f64 = basis
                        .iter()
                        .enumerate()
                        .map(|(i, basis_value)| basis_value * controls[i * dimension + k])
                        .sum();
                    let weighted_residual = self.slot_weight(row, slot) * weights[k] * (observation[k] - fitted);
                    for (i, basis_value) in basis.iter().enumerate() {
                        right_side[i * dimension + k] += basis_value * weighted_residual;
                    }
                }
            }
            if let Some(bases) = self.bases {
                // `controls` is no longer needed for this row, and serves as scratch space.
                bases.pull_back_gradient(&right_side, &mut controls);
                std::mem::swap(&mut right_side, &mut controls);
            }
            add_product(solution, 1.0, &self.system(row).inverse, &right_side);
        }
        solutions
    }
}
