//! Packs a chunk of Bézier ridge problems into the two f32 buffers that the GPU kernels read.
//!
//! - `tasks` has one record per thread, as `shaders/data_term.wgsl` declares it.
//! - `numbers` has each part's `√w`, the charts that all rows share, and then the data that the tasks point to:
//!   the factored systems, the charts of single rows, and slots.
//!
//! A *row* is one curve to fit, and a *slot* is one of its observations. A *part* is a factor of the product manifold,
//! with weight `w`. A *chart* is a point with a tangent frame. A *task* is the work of one thread. A *system* is a
//! penalty matrix with its *preconditioner* (the inverse of half the objective's Hessian in a flat space), which
//! several rows may share. A row's unknowns `v` are the coordinates of its control points, and a *word* is 32 bits of a
//! buffer.

use super::source::{AnchorSource, Method, RidgeShape};
use crate::{PackedProblem, Stopping, System};
use nalgebra::DMatrix;
use std::ops::Range;
use std::sync::OnceLock;

/// The number of words that precede the starting point in a task's record. They are the position in `numbers` of the
/// row's charts, the position of the first slot, the number of slots, and the limit on steps.
const HEADER_WORDS: usize = 4;
/// The number of further scalar words in the record if the kernel is a solver. They are the position in `numbers` of
/// the system's `Whitening::triangles`, the tolerance and the damping.
const SOLVER_WORDS: usize = 3;

/// The change of variables `v = start + L z`, with `L Lᵀ = (XᵀWX + P)⁻¹`. Here `XᵀWX + P` is half the objective's
/// Hessian in a flat space, for the design matrix `X`, the weights `W` and the ridge penalty `P`.
///
/// With respect to `z`, half that Hessian is the identity. With respect to `v`, its condition number can pass 10⁸, so
/// f32 could neither solve a linear system with it nor evaluate the penalty.
struct Whitening {
    /// The lower triangle of `L`, by rows. If the problem has a prior, the lower triangle of `LᵀPL` follows.
    triangles: Vec<f32>,
    /// `LᵀP`, by columns; empty without a prior.
    whitened_penalty: Vec<f64>,
}

/// The lower Cholesky factor. If rounding has made the matrix indefinite, its diagonal is inflated. That is harmless,
/// since any invertible `L` gives the same minimum.
fn cholesky_factor(matrix: DMatrix<f64>) -> DMatrix<f64> {
    for jitter in [0.0, 1e-12, 1e-8, 1e-4] {
        let mut inflated = matrix.clone();
        inflated.set_diagonal(&(matrix.diagonal() * (1.0 + jitter)));
        if let Some(factor) = inflated.cholesky() {
            return factor.unpack();
        }
    }
    // As a last resort, use the factor of the diagonal alone.
    DMatrix::from_diagonal(&matrix.diagonal().map(f64::sqrt))
}

fn lower_triangle(matrix: &DMatrix<f64>) -> impl Iterator<Item = f32> {
    (0..matrix.nrows()).flat_map(move |row| (0..=row).map(move |column| matrix[(row, column)] as f32))
}

impl Whitening {
    fn new(system: &System, size: usize, has_prior: bool) -> Self {
        // `system.inverse` is (XᵀWX + P)⁻¹, so `root` is L.
        let root = cholesky_factor(DMatrix::from_column_slice(size, size, system.inverse));
        let mut triangles: Vec<f32> = lower_triangle(&root).collect();
        let mut whitened_penalty = Vec::new();
        if !system.penalty.is_empty() {
            let product = root.tr_mul(&DMatrix::from_column_slice(size, size, system.penalty));
            triangles.extend(lower_triangle(&(&product * &root)));
            whitened_penalty = product.data.into();
        } else if has_prior {
            // Other systems have a penalty, so the kernel reads one for this system too. It is 0.
            triangles.resize(2 * triangles.len(), 0.0);
        }
        Self { triangles, whitened_penalty }
    }

    /// Writes half the penalty's gradient with respect to `z` at `start`, which is `LᵀP (start − mean)`.
    fn write_prior_gradient(&self, start: &[f64], mean: &[f64], prior_gradient: &mut [f64]) {
        prior_gradient.fill(0.0);
        for (column, (v, m)) in self.whitened_penalty.chunks_exact(prior_gradient.len()).zip(start.iter().zip(mean)) {
            for (sum, entry) in prior_gradient.iter_mut().zip(column) {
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
    /// The Levenberg-Marquardt damping at the end of the previous dispatch, or 0 if there was none.
    pub damping: f32,
}

/// Builds the buffers for any chunk of one problem's rows.
pub(super) struct Packer<'a> {
    problem: &'a PackedProblem<'a>,
    /// The structure of the problem without its data, for which the kernels are generated.
    pub shape: RidgeShape,
    /// One for each of the problem's systems, computed when a solver first needs it.
    whitenings: Vec<OnceLock<Whitening>>,
}

/// Stores an integer's bits in an f32, which the shader reads as a `u32`.
fn as_word(position: usize) -> f32 {
    f32::from_bits(position as u32)
}

impl<'a> Packer<'a> {
    pub fn new(problem: &'a PackedProblem<'a>) -> Self {
        let whitenings = problem.systems.iter().map(|_| OnceLock::new()).collect();
        Self { problem, shape: RidgeShape::of(problem), whitenings }
    }

    /// The number of slots in a row, without the NaN padding at its end.
    pub fn used_slots(&self, row: usize) -> usize {
        let dimension = self.shape.dimension();
        let width = self.problem.slots * dimension;
        let observations = &self.problem.observations[row * width..][..width];
        observations.iter().rposition(|number| !number.is_nan()).map_or(0, |last| last / dimension + 1)
    }

    /// The average number of bytes that are uploaded for a row with `slots` observations.
    pub fn bytes_per_row(&self, slots: usize) -> usize {
        let problem = self.problem;
        let size = self.shape.unknowns();
        // A slot has its time, its coordinates, and a weight for each part.
        let slot_words = 1 + problem.dimension() + problem.parts.len();
        // A task has two vectors: its starting point and the penalty's gradient there.
        let task_words = HEADER_WORDS + SOLVER_WORDS + 2 * size;
        // A part's `anchors` are the charts in which its observations are given: one for all rows, or one per row.
        let anchor_words: usize = problem.parts.iter().map(|part| part.anchors.len()).sum();
        // A system has two triangles of `size (size + 1) / 2` words each.
        let system_words = problem.systems.len() * size * (size + 1);
        let amortised_words = (anchor_words + system_words) / problem.rows().max(1);
        size_of::<f32>() * (task_words + slots * slot_words + amortised_words)
    }

    /// The buffers `tasks` and `numbers`. `points` has the starting unknowns of every row of the problem.
    pub fn pack(&self, tasks: &[Task], points: &[f64], method: Method, stopping: Stopping) -> [Vec<f32>; 2] {
        let problem = self.problem;
        let size = self.shape.unknowns();
        let mut records = Vec::with_capacity(tasks.len() * (HEADER_WORDS + SOLVER_WORDS + 2 * size));
        let mut numbers = self.shared_numbers();
        let mut packed_systems = vec![None; problem.systems.len()];
        let mut prior_gradient = vec![0.0; size];
        for task in tasks {
            let charts = numbers.len();
            self.append_charts(task.row, &mut numbers);
            let first_slot = numbers.len();
            self.append_slots(task, &mut numbers);
            let point = &points[task.row * size..][..size];
            records.extend([charts, first_slot, task.slots.len(), stopping.iterations].map(as_word));
            records.extend(point.iter().map(|&number| number as f32));
            // That kernel only evaluates the data term and its gradient, so it needs none of the solver's words.
            if method == Method::Gradient {
                continue;
            }

            // Each system's matrices are packed once, for the first task that uses them.
            let system = problem.system_of_row[task.row] as usize;
            let whitening = self.whitenings[system]
                .get_or_init(|| Whitening::new(&problem.systems[system], size, self.shape.has_prior));
            let position = *packed_systems[system].get_or_insert_with(|| {
                numbers.extend_from_slice(&whitening.triangles);
                numbers.len() - whitening.triangles.len()
            });
            records.extend([as_word(position), stopping.tolerance as f32, task.damping]);
            if self.shape.has_prior {
                whitening.write_prior_gradient(point, &problem.means[task.row * size..][..size], &mut prior_gradient);
                records.extend(prior_gradient.iter().map(|&number| number as f32));
            }
        }
        [records, numbers]
    }

    /// The start of the buffer `numbers`: each part's `√w`, and then the charts that all rows share. Those are a part's
    /// chart for the observations, if it is shared, and the charts of its control points' base points.
    fn shared_numbers(&self) -> Vec<f32> {
        let mut numbers: Vec<f64> = self.problem.parts.iter().map(|part| part.weight.sqrt()).collect();
        for (part, shape) in self.problem.parts.iter().zip(&self.shape.parts) {
            if shape.anchor == AnchorSource::Shared {
                numbers.extend_from_slice(part.anchors);
            }
            numbers.extend_from_slice(part.bases);
        }
        numbers.into_iter().map(|number| number as f32).collect()
    }

    /// Appends the chart in which this row's observations are given, for each part that has one chart per row.
    fn append_charts(&self, row: usize, numbers: &mut Vec<f32>) {
        for (part, shape) in self.problem.parts.iter().zip(&self.shape.parts) {
            if shape.anchor == AnchorSource::PerRow {
                let size = shape.tape.chart_size;
                numbers.extend(part.anchors[row * size..][..size].iter().map(|&number| number as f32));
            }
        }
    }

    /// A slot is its time, and then each part's weight and coordinates. An absent part has weight 0.
    fn append_slots(&self, task: &Task, numbers: &mut Vec<f32>) {
        let problem = self.problem;
        let dimension = self.shape.dimension();
        for slot in task.slots.clone().map(|slot| task.row * problem.slots + slot) {
            // `slot` now counts over all rows. `slot_weights` is empty if every observation has weight 1.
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
