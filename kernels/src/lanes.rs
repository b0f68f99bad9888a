//! A portable SIMD vector of f64 with arithmetic operators, on top of the SIMD library `pulp`. There, a value of a type
//! `S: Simd` is a *token* that proves that the processor has an instruction set, and its methods are the instructions.
//!
//! The kernels put one independent problem (a *row*) in each lane, so their code reads like scalar code, with masks in
//! place of branches.
//!
//! Functions and closures that use [`Lanes`] must be `inline(always)`. The instruction set is enabled only inside
//! pulp's dispatcher and [`Lanes::out_of_line`], and code that is not inlined there is compiled without it.

use pulp::{Simd, bytemuck};
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};

/// The number of SIMD registers in one [`Lanes`]. With two, the processor can work on one while it waits for the
/// other's result.
const REGISTERS: usize = 2;
/// The lane count with AVX-512, whose registers hold 8 f64. It is a multiple of the lane count with any other
/// instruction set.
pub(crate) const MOST_LANES: usize = REGISTERS * 8;

/// One f64 per lane, with pulp's token for the instruction set.
// pulp aligns its vectors like a single f64, so without this attribute they would straddle cache lines.
#[repr(align(64))]
#[derive(Clone, Copy)]
pub(crate) struct Lanes<S: Simd> {
    simd: S,
    registers: [S::f64s; REGISTERS],
}

/// One boolean per lane.
#[derive(Clone, Copy)]
pub(crate) struct Mask<S: Simd> {
    simd: S,
    registers: [S::m64s; REGISTERS],
}

/// Applies one of pulp's instructions to the operands' first registers, and then to their second registers.
macro_rules! each {
    ($instruction:ident, $first:expr $(, $other:expr)*) => {
        [
            $first.simd.$instruction($first.registers[0] $(, $other.registers[0])*),
            $first.simd.$instruction($first.registers[1] $(, $other.registers[1])*),
        ]
    };
}

/// Implements an operator between two vectors, and between a vector and a number.
macro_rules! operator {
    ($name:ident, $method:ident, $instruction:ident) => {
        impl<S: Simd> $name for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self { simd: self.simd, registers: each!($instruction, self, other) }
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
        Self { simd: self.simd, registers: each!(neg_f64s, self) }
    }
}

impl<S: Simd> Lanes<S> {
    /// The number of lanes.
    pub const COUNT: usize = REGISTERS * S::F64_LANES;

    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self { simd, registers: [simd.splat_f64s(0.0); REGISTERS] }
    }

    /// Loads the first `COUNT` of the `numbers`.
    #[inline(always)]
    pub fn load(simd: S, numbers: &[f64]) -> Self {
        Self { simd, registers: bytemuck::pod_read_unaligned(bytemuck::cast_slice(&numbers[..Self::COUNT])) }
    }

    /// As [`load`](Self::load), in place, for callers that have no token at hand.
    #[inline(always)]
    pub fn reload(&mut self, numbers: &[f64]) {
        *self = Self::load(self.simd, numbers);
    }

    #[inline(always)]
    pub fn store(&self, numbers: &mut [f64]) {
        numbers[..Self::COUNT].copy_from_slice(bytemuck::cast_slice(&self.registers));
    }

    /// `value` in every lane. `self` only supplies the instruction set.
    #[inline(always)]
    pub fn constant(self, value: f64) -> Self {
        Self { simd: self.simd, registers: [self.simd.splat_f64s(value); REGISTERS] }
    }

    /// Runs `work` in a separate function with this instruction set, so that it does not compete for the caller's
    /// registers. `self` only supplies the instruction set.
    #[inline(always)]
    pub fn out_of_line<T>(self, work: impl FnOnce() -> T) -> T {
        #[inline(never)]
        fn call<S: Simd, T>(simd: S, work: impl FnOnce() -> T) -> T {
            simd.vectorize(work)
        }
        call(self.simd, work)
    }

    /// `self × factor + term`. It is a fused multiply-add if the instruction set has one.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        Self { simd: self.simd, registers: each!(mul_add_e_f64s, self, factor, term) }
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        Self { simd: self.simd, registers: each!(sqrt_f64s, self) }
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        Self { simd: self.simd, registers: each!(abs_f64s, self) }
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        Self { simd: self.simd, registers: each!(max_f64s, self, other) }
    }

    /// `self ≤ other`, which is false where either side is NaN.
    #[inline(always)]
    pub fn at_most(self, other: Self) -> Mask<S> {
        Mask { simd: self.simd, registers: each!(less_than_or_equal_f64s, self, other) }
    }

    /// `self > bound`, which is false where `self` is NaN.
    #[inline(always)]
    pub fn above(self, bound: f64) -> Mask<S> {
        Mask { simd: self.simd, registers: each!(greater_than_f64s, self, self.constant(bound)) }
    }

    #[inline(always)]
    pub fn is_finite(self) -> Mask<S> {
        // Both NaN and the infinities fail this comparison.
        self.abs().at_most(self.constant(f64::MAX))
    }

    /// `self == other`, which is false where either side is NaN.
    #[inline(always)]
    pub fn equals(self, other: Self) -> Mask<S> {
        self.at_most(other).and(other.at_most(self))
    }

    /// True except where `self` is NaN, which is the only value that fails `x ≤ x`.
    #[inline(always)]
    pub fn is_number(self) -> Mask<S> {
        self.at_most(self)
    }

    #[inline(always)]
    pub fn get(&self, lane: usize) -> f64 {
        bytemuck::cast_slice(&self.registers)[lane]
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, value: f64) {
        bytemuck::cast_slice_mut(&mut self.registers)[lane] = value;
    }

    /// Applies a scalar `function(lane, value)` to each lane, for cases that are too rare to vectorise.
    #[cold]
    #[inline(never)]
    pub fn by_lane(mut self, function: &dyn Fn(usize, f64) -> f64) -> Self {
        for lane in 0..Self::COUNT {
            self.set(lane, function(lane, self.get(lane)));
        }
        self
    }

    /// Changes each number's bits, in a loop that the compiler vectorises.
    #[inline(always)]
    pub fn map_bits(mut self, change: impl Fn(u64) -> u64) -> Self {
        for bits in bytemuck::cast_slice_mut::<_, u64>(&mut self.registers) {
            *bits = change(*bits);
        }
        self
    }

    /// The value and derivative of a polynomial at `self`, by Horner's rule. `terms[k]` is the coefficient of `xᵏ`.
    #[inline(always)]
    pub fn polynomial<const N: usize>(self, terms: &[Self; N]) -> (Self, Self) {
        // Start with the linear polynomial of the two highest coefficients, whose derivative is the highest one.
        let mut derivative = terms[N - 1];
        let mut value = derivative.mul_add(self, terms[N - 2]);
        for &term in terms[..N - 2].iter().rev() {
            derivative = derivative.mul_add(self, value);
            value = value.mul_add(self, term);
        }
        (value, derivative)
    }

    /// The value at `self` of a polynomial with an even number of coefficients. The even and odd powers are summed in
    /// two independent Horner chains.
    #[inline(always)]
    pub fn polynomial_value<const N: usize>(self, terms: &[f64; N]) -> Self {
        let square = self * self;
        let mut even = self.constant(terms[N - 2]);
        let mut odd = self.constant(terms[N - 1]);
        for pair in terms[..N - 2].as_chunks::<2>().0.iter().rev() {
            even = even.mul_add(square, self.constant(pair[0]));
            odd = odd.mul_add(square, self.constant(pair[1]));
        }
        odd.mul_add(self, even)
    }

    /// As [`polynomial`](Self::polynomial), with the same coefficients in all lanes.
    #[inline(always)]
    pub fn series<const N: usize>(self, terms: &[f64; N]) -> (Self, Self) {
        // `self` only fills the array until the loop overwrites it.
        let mut coefficients = [self; N];
        for k in 0..N {
            coefficients[k] = self.constant(terms[k]);
        }
        self.polynomial(&coefficients)
    }
}

impl<S: Simd> Mask<S> {
    #[inline(always)]
    pub fn select(self, if_true: Lanes<S>, if_false: Lanes<S>) -> Lanes<S> {
        Lanes { simd: self.simd, registers: each!(select_f64s, self, if_true, if_false) }
    }

    #[inline(always)]
    pub fn and(self, other: Self) -> Self {
        Self { simd: self.simd, registers: each!(and_m64s, self, other) }
    }

    #[inline(always)]
    pub fn or(self, other: Self) -> Self {
        Self { simd: self.simd, registers: each!(or_m64s, self, other) }
    }

    #[inline(always)]
    pub fn not(self) -> Self {
        Self { simd: self.simd, registers: each!(not_m64s, self) }
    }

    /// Whether the mask is true in at least one lane.
    #[inline(always)]
    pub fn any(self) -> bool {
        // `first_true_m64s` returns the register's lane count if no lane is true.
        self.simd.first_true_m64s(self.simd.or_m64s(self.registers[0], self.registers[1])) < S::F64_LANES
    }
}

/// `Σ_k a[k] × b[k]`, separately in each lane. The slices must not be empty.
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

/// Transposes rows of a row-major matrix into lanes: `target[k]` gets entry `k` of row `rows[lane]` in each lane.
#[inline(always)]
pub(crate) fn gather<S: Simd>(target: &mut [Lanes<S>], matrix: &[f64], rows: &[usize]) {
    gather_columns(target, matrix, target.len(), rows);
}

/// As [`gather`], for the first `target.len()` columns of a matrix with `width` columns.
// If inlined, these loops compile to scatter instructions, which are slower.
#[inline(never)]
pub(crate) fn gather_columns<S: Simd>(target: &mut [Lanes<S>], matrix: &[f64], width: usize, rows: &[usize]) {
    // Two lanes are filled at a time, with one store for both. `COUNT` is even, so no lane is left over.
    for (pair, rows) in rows[..Lanes::<S>::COUNT].as_chunks::<2>().0.iter().enumerate() {
        let [even, odd] = rows.map(|row| &matrix[row * width..][..target.len()]);
        for (entry, (&even, &odd)) in target.iter_mut().zip(even.iter().zip(odd)) {
            bytemuck::cast_slice_mut(&mut entry.registers)[2 * pair..][..2].copy_from_slice(&[even, odd]);
        }
    }
}

/// The inverse of [`gather`].
#[inline(never)]
pub(crate) fn scatter<S: Simd>(values: &[Lanes<S>], matrix: &mut [f64], rows: &[usize]) {
    let width = values.len();
    for (lane, &row) in rows[..Lanes::<S>::COUNT].iter().enumerate() {
        let row = &mut matrix[row * width..][..width];
        for (entry, value) in row.iter_mut().zip(values) {
            *entry = value.get(lane);
        }
    }
}
