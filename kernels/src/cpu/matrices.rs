//! The penalty and the preconditioner of a block's rows.

use crate::lanes::Lanes;
use crate::{PackedProblem, System};
use pulp::Simd;

/// Rows with one system multiply by its numbers directly. Others get a copy of theirs per lane.
pub(super) struct Matrices<'a, S: Simd> {
    problem: &'a PackedProblem<'a>,
    shared: Option<System<'a>>,
    pub penalised: bool,
    penalties: Vec<Lanes<S>>,
    inverses: Vec<Lanes<S>>,
    copied: Vec<Option<u32>>,
}

impl<'a, S: Simd> Matrices<'a, S> {
    pub fn new(problem: &'a PackedProblem<'a>) -> Self {
        Self {
            problem,
            shared: None,
            penalised: problem.systems.iter().any(|system| !system.penalty.is_empty()),
            penalties: Vec::new(),
            inverses: Vec::new(),
            copied: vec![None; Lanes::<S>::COUNT],
        }
    }

    #[inline(never)]
    pub fn load(&mut self, zero: Lanes<S>, rows: &[usize]) {
        let PackedProblem { systems, system_of_row, .. } = self.problem;
        let first = system_of_row[rows[0]];
        self.shared = rows.iter().all(|&row| system_of_row[row] == first).then(|| systems[first as usize]);
        if self.shared.is_some() {
            return;
        }
        let size = self.problem.unknowns().pow(2);
        self.inverses.resize(size, zero);
        self.penalties.resize(if self.penalised { size } else { 0 }, zero);
        for (lane, index) in rows[..Lanes::<S>::COUNT].iter().map(|&row| system_of_row[row]).enumerate() {
            if self.copied[lane].replace(index) != Some(index) {
                let System { penalty, inverse } = systems[index as usize];
                self.penalties.iter_mut().zip(penalty).for_each(|(entry, &value)| entry.set(lane, value));
                self.inverses.iter_mut().zip(inverse).for_each(|(entry, &value)| entry.set(lane, value));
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

/// A matrix entry: one number for all lanes, or one each.
trait Entry<S: Simd>: Copy {
    fn lanes(self, like: Lanes<S>) -> Lanes<S>;
}

impl<S: Simd> Entry<S> for f64 {
    #[inline(always)]
    fn lanes(self, like: Lanes<S>) -> Lanes<S> {
        like.constant(self)
    }
}

impl<S: Simd> Entry<S> for Lanes<S> {
    #[inline(always)]
    fn lanes(self, _: Self) -> Self {
        self
    }
}

#[inline(always)]
fn multiply<S: Simd>(product: &mut [Lanes<S>], matrix: &[impl Entry<S>], vector: &[Lanes<S>]) {
    // Four rows at a time keep four sums in flight.
    let (fours, rest) = product.as_chunks_mut::<4>();
    let done = 4 * fours.len();
    for (index, sums) in fours.iter_mut().enumerate() {
        *sums = rows_times(matrix, 4 * index, vector);
    }
    for (index, sum) in rest.iter_mut().enumerate() {
        [*sum] = rows_times(matrix, done + index, vector);
    }
}

/// `N` rows of a symmetric matrix, from `first` on, times a vector.
#[inline(always)]
fn rows_times<S: Simd, const N: usize>(matrix: &[impl Entry<S>], first: usize, vector: &[Lanes<S>]) -> [Lanes<S>; N] {
    let mut sums = [vector[0].constant(0.0); N];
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
