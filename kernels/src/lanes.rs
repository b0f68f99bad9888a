//! One number per row of a block, with arithmetic operators.
//!
//! Everything in this module's callers is `inline(always)`, closures too: code that is not
//! inlined into a dispatcher, or into [`Lanes::apart`], loses its instruction set.

use pulp::{Simd, bytemuck};
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};

/// Two registers per number keep a second chain of dependent operations in flight.
const REGISTERS: usize = 2;
/// The lanes of AVX-512, which those of every other instruction set divide.
pub(crate) const MOST_LANES: usize = REGISTERS * 8;

// pulp's vectors are aligned like one number, and would straddle cache lines.
#[repr(align(64))]
#[derive(Clone, Copy)]
pub(crate) struct Lanes<S: Simd>(S, [S::f64s; REGISTERS]);

#[derive(Clone, Copy)]
pub(crate) struct Mask<S: Simd>(S, [S::m64s; REGISTERS]);

/// One instruction on each register of the operands.
macro_rules! each {
    ($instruction:ident, $first:expr $(, $other:expr)*) => {
        [$first.0.$instruction($first.1[0] $(, $other.1[0])*), $first.0.$instruction($first.1[1] $(, $other.1[1])*)]
    };
}

macro_rules! operator {
    ($name:ident, $method:ident, $instruction:ident) => {
        impl<S: Simd> $name for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0, each!($instruction, self, other))
            }
        }

        impl<S: Simd> $name<f64> for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(self.constant(other))
            }
        }
    };
}

operator!(Add, add, add_f64s);
operator!(Sub, sub, sub_f64s);
operator!(Mul, mul, mul_f64s);
operator!(Div, div, div_f64s);

impl<S: Simd> AddAssign for Lanes<S> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl<S: Simd> Neg for Lanes<S> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self(self.0, each!(neg_f64s, self))
    }
}

impl<S: Simd> Lanes<S> {
    pub const COUNT: usize = REGISTERS * S::F64_LANES;

    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self(simd, [simd.splat_f64s(0.0); REGISTERS])
    }

    /// The first `COUNT` of the numbers.
    #[inline(always)]
    pub fn load(simd: S, numbers: &[f64]) -> Self {
        Self(simd, bytemuck::pod_read_unaligned(bytemuck::cast_slice(&numbers[..Self::COUNT])))
    }

    #[inline(always)]
    pub fn reload(&mut self, numbers: &[f64]) {
        *self = Self::load(self.0, numbers);
    }

    #[inline(always)]
    pub fn store(&self, numbers: &mut [f64]) {
        numbers[..Self::COUNT].copy_from_slice(bytemuck::cast_slice(&self.1));
    }

    #[inline(always)]
    pub fn constant(self, value: f64) -> Self {
        Self(self.0, [self.0.splat_f64s(value); REGISTERS])
    }

    /// Runs `work` as a function of its own, so that it does not compete for the caller's registers.
    #[inline(always)]
    pub fn apart<T>(self, work: impl FnOnce() -> T) -> T {
        #[inline(never)]
        fn call<S: Simd, T>(simd: S, work: impl FnOnce() -> T) -> T {
            simd.vectorize(work)
        }
        call(self.0, work)
    }

    /// `self × factor + term`
    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        Self(self.0, each!(mul_add_e_f64s, self, factor, term))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        Self(self.0, each!(sqrt_f64s, self))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        Self(self.0, each!(abs_f64s, self))
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        Self(self.0, each!(max_f64s, self, other))
    }

    /// False where either side is NaN.
    #[inline(always)]
    pub fn at_most(self, other: Self) -> Mask<S> {
        Mask(self.0, each!(less_than_or_equal_f64s, self, other))
    }

    /// False where `self` is NaN.
    #[inline(always)]
    pub fn above(self, bound: f64) -> Mask<S> {
        Mask(self.0, each!(greater_than_f64s, self, self.constant(bound)))
    }

    #[inline(always)]
    pub fn is_finite(self) -> Mask<S> {
        self.abs().at_most(self.constant(f64::MAX))
    }

    #[inline(always)]
    pub fn get(&self, lane: usize) -> f64 {
        bytemuck::cast_slice(&self.1)[lane]
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, value: f64) {
        bytemuck::cast_slice_mut(&mut self.1)[lane] = value;
    }

    /// A function of each lane's position and number, for the cases that are too rare to vectorise.
    #[cold]
    #[inline(never)]
    pub fn by_lane(mut self, function: &dyn Fn(usize, f64) -> f64) -> Self {
        (0..Self::COUNT).for_each(|lane| self.set(lane, function(lane, self.get(lane))));
        self
    }

    /// Changes each number's bits, in a loop that the compiler vectorises.
    #[inline(always)]
    pub fn map_bits(mut self, change: impl Fn(u64) -> u64) -> Self {
        for bits in bytemuck::cast_slice_mut::<_, u64>(&mut self.1) {
            *bits = change(*bits);
        }
        self
    }

    /// A polynomial in `self` and its derivative, by Horner's rule.
    #[inline(always)]
    pub fn polynomial<const N: usize>(self, terms: &[Self; N]) -> (Self, Self) {
        let mut slope = terms[N - 1];
        let mut value = slope.mul_add(self, terms[N - 2]);
        for &term in terms[..N - 2].iter().rev() {
            slope = slope.mul_add(self, value);
            value = value.mul_add(self, term);
        }
        (value, slope)
    }

    /// A polynomial with an even number of terms, as two chains that run side by side.
    #[inline(always)]
    pub fn sum<const N: usize>(self, terms: &[f64; N]) -> Self {
        let (square, mut even, mut odd) = (self * self, self.constant(terms[N - 2]), self.constant(terms[N - 1]));
        for pair in terms[..N - 2].as_chunks::<2>().0.iter().rev() {
            even = even.mul_add(square, self.constant(pair[0]));
            odd = odd.mul_add(square, self.constant(pair[1]));
        }
        odd.mul_add(self, even)
    }

    #[inline(always)]
    pub fn series<const N: usize>(self, terms: &[f64; N]) -> (Self, Self) {
        let mut spread = [self; N];
        for k in 0..N {
            spread[k] = self.constant(terms[k]);
        }
        self.polynomial(&spread)
    }
}

impl<S: Simd> Mask<S> {
    #[inline(always)]
    pub fn select(self, if_true: Lanes<S>, if_false: Lanes<S>) -> Lanes<S> {
        Lanes(self.0, each!(select_f64s, self, if_true, if_false))
    }

    #[inline(always)]
    pub fn and(self, other: Self) -> Self {
        Self(self.0, each!(and_m64s, self, other))
    }

    #[inline(always)]
    pub fn or(self, other: Self) -> Self {
        Self(self.0, each!(or_m64s, self, other))
    }

    #[inline(always)]
    pub fn not(self) -> Self {
        Self(self.0, each!(not_m64s, self))
    }

    #[inline(always)]
    pub fn any(self) -> bool {
        self.0.first_true_m64s(self.0.or_m64s(self.1[0], self.1[1])) < S::F64_LANES
    }
}

/// The dot product of two vectors of lanes, which are not empty.
#[inline(always)]
pub(crate) fn dot<S: Simd>(a: &[Lanes<S>], b: &[Lanes<S>]) -> Lanes<S> {
    let mut sum = a[0] * b[0];
    for (&x, &y) in a[1..].iter().zip(&b[1..]) {
        sum = x.mul_add(y, sum);
    }
    sum
}

/// `target += scale × vector`
#[inline(always)]
pub(crate) fn add_scaled<S: Simd>(target: &mut [Lanes<S>], scale: Lanes<S>, vector: &[Lanes<S>]) {
    for (entry, &x) in target.iter_mut().zip(vector) {
        *entry = scale.mul_add(x, *entry);
    }
}

/// Writes row `rows[lane]` of a row-major matrix into each lane.
#[inline(always)]
pub(crate) fn gather<S: Simd>(target: &mut [Lanes<S>], matrix: &[f64], rows: &[usize]) {
    gather_starts(target, matrix, target.len(), rows);
}

/// The same for the first columns of a matrix of this `width`.
// Inlined, these loops become scatter instructions, which are slower.
#[inline(never)]
pub(crate) fn gather_starts<S: Simd>(target: &mut [Lanes<S>], matrix: &[f64], width: usize, rows: &[usize]) {
    for (pair, rows) in rows[..Lanes::<S>::COUNT].as_chunks::<2>().0.iter().enumerate() {
        let [even, odd] = rows.map(|row| &matrix[row * width..][..target.len()]);
        for (entry, (&even, &odd)) in target.iter_mut().zip(even.iter().zip(odd)) {
            bytemuck::cast_slice_mut(&mut entry.1)[2 * pair..][..2].copy_from_slice(&[even, odd]);
        }
    }
}

/// The inverse of [`gather`].
#[inline(never)]
pub(crate) fn scatter<S: Simd>(values: &[Lanes<S>], matrix: &mut [f64], rows: &[usize]) {
    let width = values.len();
    for (lane, &row) in rows[..Lanes::<S>::COUNT].iter().enumerate() {
        let row = &mut matrix[row * width..][..width];
        row.iter_mut().zip(values).for_each(|(entry, value)| *entry = value.get(lane));
    }
}
