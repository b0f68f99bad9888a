//! The two buffers that a chunk of ridge problems uploads.
//!
//! `tasks` has a record per thread, which `shaders/data_term.wgsl` declares. `numbers` has each part's `√w`, the
//! charts that all rows share, and then whatever the tasks point to: systems, charts of single rows, and slots.

use super::source::{Anchor, Method, Shape};
use crate::{PackedProblem, Stopping, System};
use nalgebra::DMatrix;
use std::ops::Range;
use std::sync::OnceLock;

/// The words of a task before its vectors.
const HEADER_WORDS: usize = 4;
/// The words that a solver's task has beside its two vectors.
const SOLVER_WORDS: usize = 3;

/// The coordinates `z` in which a system's flat Hessian is the identity: `v = start + L z`.
///
/// In `v` its condition number can pass 10⁸, so f32 could neither solve with it nor evaluate the prior.
struct Whitening {
    /// The lower triangles of `L` and, under a prior, of `LᵀPL`, by rows.
    triangles: Vec<f32>,
    /// `LᵀP`, by columns; empty without a prior.
    pull: Vec<f64>,
}

/// The Cholesky factor. A matrix that rounding has left without one gets a ridge, since any `L` gives the same minimum.
fn lower_root(matrix: DMatrix<f64>) -> DMatrix<f64> {
    for ridge in [0.0, 1e-12, 1e-8, 1e-4] {
        let mut raised = matrix.clone();
        raised.set_diagonal(&(matrix.diagonal() * (1.0 + ridge)));
        if let Some(factor) = raised.cholesky() {
            return factor.unpack();
        }
    }
    DMatrix::from_diagonal(&matrix.diagonal().map(f64::sqrt))
}

fn lower_triangle(matrix: &DMatrix<f64>) -> impl Iterator<Item = f32> {
    (0..matrix.nrows()).flat_map(move |row| (0..=row).map(move |column| matrix[(row, column)] as f32))
}

impl Whitening {
    fn new(system: &System, size: usize, has_prior: bool) -> Self {
        let root = lower_root(DMatrix::from_column_slice(size, size, system.inverse));
        let mut triangles: Vec<f32> = lower_triangle(&root).collect();
        let mut pull = Vec::new();
        if !system.penalty.is_empty() {
            let product = root.tr_mul(&DMatrix::from_column_slice(size, size, system.penalty));
            triangles.extend(lower_triangle(&(&product * &root)));
            pull = product.data.into();
        } else if has_prior {
            triangles.resize(2 * triangles.len(), 0.0);
        }
        Self { triangles, pull }
    }

    /// Half the prior's gradient by `z`, at `start`.
    fn write_pull(&self, start: &[f64], mean: &[f64], pull: &mut [f64]) {
        pull.fill(0.0);
        for (column, (v, m)) in self.pull.chunks_exact(pull.len()).zip(start.iter().zip(mean)) {
            for (sum, entry) in pull.iter_mut().zip(column) {
                *sum += entry * (v - m);
            }
        }
    }
}

/// A thread's work: some slots of a row.
#[derive(Clone)]
pub(super) struct Task {
    pub row: usize,
    pub slots: Range<usize>,
    /// Where an earlier dispatch of the Gauss-Newton kernel left its damping; 0 at first.
    pub damping: f32,
}

pub(super) struct Packer<'a> {
    problem: &'a PackedProblem<'a>,
    pub shape: Shape,
    /// By system. Each is made when a solver first needs it.
    whitenings: Vec<OnceLock<Whitening>>,
}

fn index(position: usize) -> f32 {
    f32::from_bits(position as u32)
}

impl<'a> Packer<'a> {
    pub fn new(problem: &'a PackedProblem<'a>) -> Self {
        let whitenings = problem.systems.iter().map(|_| OnceLock::new()).collect();
        Self { problem, shape: Shape::of(problem), whitenings }
    }

    /// A row's slots, without the padding at its end.
    pub fn used_slots(&self, row: usize) -> usize {
        let dimension = self.shape.dimension();
        let width = self.problem.slots * dimension;
        let observations = &self.problem.observations[row * width..][..width];
        observations.iter().rposition(|number| !number.is_nan()).map_or(0, |last| last / dimension + 1)
    }

    /// The bytes that a row of `slots` uploads on average.
    pub fn bytes_per_row(&self, slots: usize) -> usize {
        let (problem, size) = (self.problem, self.shape.unknowns());
        let slot_words = 1 + problem.dimension() + problem.parts.len();
        let shares: usize = problem.parts.iter().map(|part| part.anchors.len()).sum::<usize>()
            + problem.systems.len() * size * (size + 1);
        size_of::<f32>()
            * (HEADER_WORDS + SOLVER_WORDS + 2 * size + slots * slot_words + shares / problem.rows().max(1))
    }

    /// The buffers `tasks` and `numbers`. `points` has a `v` for every row of the problem.
    pub fn pack(&self, tasks: &[Task], points: &[f64], method: Method, stopping: Stopping) -> [Vec<f32>; 2] {
        let (problem, size) = (self.problem, self.shape.unknowns());
        let mut records = Vec::with_capacity(tasks.len() * (HEADER_WORDS + SOLVER_WORDS + 2 * size));
        let mut numbers = self.shared_numbers();
        let mut packed_systems = vec![None; problem.systems.len()];
        let mut pull = vec![0.0; size];
        for task in tasks {
            let charts = numbers.len();
            self.append_charts(task.row, &mut numbers);
            let first_slot = numbers.len();
            self.append_slots(task, &mut numbers);
            let point = &points[task.row * size..][..size];
            records.extend([charts, first_slot, task.slots.len(), stopping.iterations].map(index));
            records.extend(point.iter().map(|&number| number as f32));
            if method == Method::Gradient {
                continue;
            }

            let system = problem.system_of_row[task.row] as usize;
            let whitening = self.whitenings[system]
                .get_or_init(|| Whitening::new(&problem.systems[system], size, self.shape.has_prior));
            let position = *packed_systems[system].get_or_insert_with(|| {
                numbers.extend_from_slice(&whitening.triangles);
                numbers.len() - whitening.triangles.len()
            });
            records.extend([index(position), stopping.tolerance as f32, task.damping]);
            if self.shape.has_prior {
                whitening.write_pull(point, &problem.means[task.row * size..][..size], &mut pull);
                records.extend(pull.iter().map(|&number| number as f32));
            }
        }
        [records, numbers]
    }

    fn shared_numbers(&self) -> Vec<f32> {
        let mut numbers: Vec<f64> = self.problem.parts.iter().map(|part| part.weight.sqrt()).collect();
        for (part, shape) in self.problem.parts.iter().zip(&self.shape.parts) {
            if shape.anchor == Anchor::Shared {
                numbers.extend_from_slice(part.anchors);
            }
            numbers.extend_from_slice(part.bases);
        }
        numbers.into_iter().map(|number| number as f32).collect()
    }

    fn append_charts(&self, row: usize, numbers: &mut Vec<f32>) {
        for (part, shape) in self.problem.parts.iter().zip(&self.shape.parts) {
            if shape.anchor == Anchor::PerRow {
                let size = shape.tape.chart_size;
                numbers.extend(part.anchors[row * size..][..size].iter().map(|&number| number as f32));
            }
        }
    }

    /// A slot is its time, and then each part's weight and coordinates. An absent part has weight 0.
    fn append_slots(&self, task: &Task, numbers: &mut Vec<f32>) {
        let (problem, dimension) = (self.problem, self.shape.dimension());
        for slot in task.slots.clone().map(|slot| task.row * problem.slots + slot) {
            let slot_weight = problem.slot_weights.get(slot).unwrap_or(&1.0);
            let mut rest = &problem.observations[slot * dimension..][..dimension];
            numbers.push(problem.times[slot] as f32);
            for part in problem.parts {
                let coordinates;
                (coordinates, rest) = rest.split_at(part.geometry.dimension());
                numbers.push(if coordinates[0].is_nan() { 0.0 } else { (slot_weight * part.weight) as f32 });
                numbers.extend(coordinates.iter().map(|&number| number as f32));
            }
        }
    }
}
