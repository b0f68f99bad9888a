//! Matrix-vector products with the ridge penalty `P` and the preconditioner `(XᵀWX + P)⁻¹`, for a block of independent
//! ridge regressions, one per SIMD lane. `X` is a regression's design matrix, and `W` holds its weights. Each
//! regression is called a *row* of the batch, which has nothing to do with a *matrix row*.
//!
//! A *system* is such a pair of matrices. If all rows of the block have the same system, its entries are broadcast to
//! the lanes. Otherwise each lane gets a copy of its row's matrices.

use crate::lanes::Lanes;
use crate::{PackedProblem, System};
use pulp::Simd;

/// The matrices of the current block.
pub(super) struct Matrices<'a, S: Simd> {
    problem: &'a PackedProblem<'a>,
    /// The system that all rows of the block share, or `None` if their systems differ.
    shared: Option<System<'a>>,
    /// Whether any row of the whole batch has a ridge penalty. A system without one has an empty `penalty`.
    pub has_penalty: bool,
    /// The entries of each lane's `P`. Used only when no system is shared.
    penalties: Vec<Lanes<S>>,
    /// The entries of each lane's `(XᵀWX + P)⁻¹`. Used only when no system is shared.
    inverses: Vec<Lanes<S>>,
    /// The index of the system that was last copied into each lane, to avoid copying it again.
    system_in_lane: Vec<Option<u32>>,
}

impl<'a, S: Simd> Matrices<'a, S> {
    pub fn new(problem: &'a PackedProblem<'a>) -> Self {
        Self {
            problem,
            shared: None,
            has_penalty: problem.systems.iter().any(|system| !system.penalty.is_empty()),
            penalties: Vec::new(),
            inverses: Vec::new(),
            system_in_lane: vec![None; Lanes::<S>::COUNT],
        }
    }

    /// Selects the matrices of `rows`, one per lane. `zero` is 0 in every lane, and fills newly allocated entries.
    #[inline(never)]
    pub fn load(&mut self, zero: Lanes<S>, rows: &[usize]) {
        let PackedProblem { systems, system_of_row, .. } = self.problem;
        let first = system_of_row[rows[0]];
        if rows.iter().all(|&row| system_of_row[row] == first) {
            self.shared = Some(systems[first as usize]);
            return;
        }

        self.shared = None;
        // Both matrices are square, with one matrix row for each unknown of a regression.
        let size = self.problem.unknowns().pow(2);
        self.inverses.resize(size, zero);
        self.penalties.resize(if self.has_penalty { size } else { 0 }, zero);
        for (lane, &row) in rows[..Lanes::<S>::COUNT].iter().enumerate() {
            let index = system_of_row[row];
            if self.system_in_lane[lane] != Some(index) {
                self.system_in_lane[lane] = Some(index);
                let System { penalty, inverse } = systems[index as usize];
                for (entry, &value) in self.penalties.iter_mut().zip(penalty) {
                    entry.set(lane, value);
                }
                for (entry, &value) in self.inverses.iter_mut().zip(inverse) {
                    entry.set(lane, value);
                }
            }
        }
    }

    /// `product = P × vector`
    #[inline(always)]
    pub fn penalise(&self, product: &mut [Lanes<S>], vector: &[Lanes<S>]) {
        match &self.shared {
            Some(system) => multiply(product, system.penalty, vector),
            None => multiply(product, &self.penalties, vector),
        }
    }

    /// `product = (XᵀWX + P)⁻¹ × vector`
    #[inline(always)]
    pub fn precondition(&self, product: &mut [Lanes<S>], vector: &[Lanes<S>]) {
        match &self.shared {
            Some(system) => multiply(product, system.inverse, vector),
            None => multiply(product, &self.inverses, vector),
        }
    }
}

/// A matrix entry: either one number that all lanes share, or a separate number in each lane.
trait MatrixEntry<S: Simd>: Copy {
    /// The entry in every lane. `like` only supplies the instruction set.
    fn lanes(self, like: Lanes<S>) -> Lanes<S>;
}

impl<S: Simd> MatrixEntry<S> for f64 {
    #[inline(always)]
    fn lanes(self, like: Lanes<S>) -> Lanes<S> {
        like.constant(self)
    }
}

impl<S: Simd> MatrixEntry<S> for Lanes<S> {
    #[inline(always)]
    fn lanes(self, _: Self) -> Self {
        self
    }
}

/// `product = matrix × vector`, for a symmetric matrix.
#[inline(always)]
fn multiply<S: Simd>(product: &mut [Lanes<S>], matrix: &[impl MatrixEntry<S>], vector: &[Lanes<S>]) {
    // Four matrix rows at a time give four independent sums, which hides the latency of a multiply-add.
    let (fours, rest) = product.as_chunks_mut::<4>();
    let done = 4 * fours.len();
    for (index, sums) in fours.iter_mut().enumerate() {
        *sums = rows_times(matrix, 4 * index, vector);
    }
    for (index, sum) in rest.iter_mut().enumerate() {
        [*sum] = rows_times(matrix, done + index, vector);
    }
}

/// The products of `vector` with `N` consecutive matrix rows, of which the first has the index `first`.
#[inline(always)]
fn rows_times<S: Simd, const N: usize>(
    matrix: &[impl MatrixEntry<S>],
    first: usize,
    vector: &[Lanes<S>],
) -> [Lanes<S>; N] {
    let mut sums = [vector[0].constant(0.0); N];
    // The matrix is symmetric, so it can be read by columns. The `N` entries that multiply one `x` are then adjacent.
    let mut rest = matrix;
    for &x in vector {
        let column;
        (column, rest) = rest.split_at(vector.len());
        for (sum, entry) in sums.iter_mut().zip(&column[first..first + N]) {
            *sum = entry.lanes(x).mul_add(x, *sum);
        }
    }
    sums
}
