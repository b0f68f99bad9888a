//! Vectorised `exp`, `ln`, `sin`, `cos`, `atan2` and `sinh(x) / x`, accurate to a few units in the last place.
//!
//! Each reduces its argument to a short interval and sums a Taylor series there. The reductions by ln 2 and π follow
//! Cody and Waite (1980): the constant is split so that multiples of its leading parts are exact.
//!
//! A `Lanes` holds one f64 per SIMD lane. `x.constant(c)` is c in every lane, `x.above(c)` is the mask of x > c, and
//! `mask.select(a, b)` is a where the mask holds and b elsewhere. `x.polynomial_value(terms)` is `Σ terms[k] xᵏ`.

use crate::lanes::Lanes;
use pulp::Simd;
use std::f64::consts::{FRAC_1_PI, FRAC_PI_2, FRAC_PI_4, LOG2_E, PI, SQRT_2};

/// An f64 this large has no fractional bits. So adding it rounds a number to the nearest integer, and leaves that
/// integer in the lowest bits of the sum.
const SHIFT: f64 = 1.5 * (1u64 << 52) as f64;
/// ln 2, split into a leading part with trailing zero bits and a remainder.
const LN_2: [f64; 2] = [0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10];
/// π, split into three parts in the same way.
const PI_PIECES: [f64; 3] =
    [f64::from_bits(PI.to_bits() >> 22 << 22), 1.215_420_101_260_793_2e-10, 4.044_532_497_591_901e-21];
/// The largest angle that is reduced accurately with `PI_PIECES`.
const LARGEST_ANGLE: f64 = 1e5;
/// The mask of the 52 fraction bits of an f64.
const MANTISSA_BITS: u64 = (1 << 52) - 1;

/// The numbers `1 / (first + step × k)!` for `k` in `0..N`. Requires `first < step`.
///
/// The arguments `(0, 1)` give the Taylor coefficients of `eˣ`. The arguments `(1, 2)` give those of `sinh(x) / x` in
/// powers of `x²`, which are also those of `sin(x) / x` in powers of `−x²`.
const fn reciprocal_factorials<const N: usize>(first: usize, step: usize) -> [f64; N] {
    let mut terms = [0.0; N];
    let mut factorial = 1.0;
    let mut k = 0;
    while k < step * N {
        if k % step == first {
            terms[k / step] = 1.0 / factorial;
        }
        k += 1;
        factorial *= k as f64;
    }
    terms
}

/// The numbers `1 / (2k + 1)` for `k` in `0..N`. They are the Taylor coefficients of `atanh(x) / x` in powers of `x²`,
/// and of `atan(x) / x` in powers of `−x²`.
const fn odd_reciprocals<const N: usize>() -> [f64; N] {
    let mut terms = [0.0; N];
    let mut k = 0;
    while k < N {
        terms[k] = 1.0 / (2 * k + 1) as f64;
        k += 1;
    }
    terms
}

impl<S: Simd> Lanes<S> {
    /// `eˣ = 2ⁿ exp(x − n ln 2)`, where n is the integer nearest to `x / ln 2`. The result is infinite above 709 and 0
    /// below −708, which keeps `2ⁿ` within the range of normal numbers wherever it is used.
    #[inline(always)]
    pub fn exp(self) -> Self {
        let shifted = self.mul_add(self.constant(LOG2_E), self.constant(SHIFT));
        let exponent = shifted - SHIFT;
        let reduced = self - exponent * LN_2[0] - exponent * LN_2[1];

        // Write n, plus the bias 1023, into the exponent field of an f64.
        let power_of_two = shifted.map_bits(
            #[inline(always)]
            |bits| bits.wrapping_add(1023) << 52,
        );
        let value = reduced.polynomial_value(&const { reciprocal_factorials::<14>(0, 1) }) * power_of_two;
        let value = (-self).above(708.0).select(self.constant(0.0), value);
        self.above(709.0).select(self.constant(f64::INFINITY), value)
    }

    /// `sinh(x) / x`
    #[inline(always)]
    pub fn sinh_ratio(self) -> Self {
        // Near 0 the difference of exponentials would cancel, so the series is used for |x| ≤ 1.
        let near = (self * self).polynomial_value(&const { reciprocal_factorials::<10>(1, 2) });
        let is_far = self.abs().above(1.0);
        if is_far.any() { is_far.select((self.exp() - (-self).exp()) / (self + self), near) } else { near }
    }

    #[inline(always)]
    pub fn sin(self) -> Self {
        self.shifted_sine(0.0, f64::sin)
    }

    #[inline(always)]
    pub fn cos(self) -> Self {
        // cos x = sin(x + π/2).
        self.shifted_sine(0.5, f64::cos)
    }

    /// `sin(x + phase × π)`. Lanes beyond `LARGEST_ANGLE` fall back on `scalar`, the same function of one f64.
    #[inline(always)]
    fn shifted_sine(self, phase: f64, scalar: fn(f64) -> f64) -> Self {
        // Let n be the integer nearest to x / π + phase. Then `half_turns` is n − phase, and the result is (−1)ⁿ
        // sin(reduced), with |reduced| ≤ π/2.
        let shifted = self.mul_add(self.constant(FRAC_1_PI), self.constant(phase)) + SHIFT;
        let half_turns = shifted - SHIFT - phase;
        let reduced = self - half_turns * PI_PIECES[0] - half_turns * PI_PIECES[1] - half_turns * PI_PIECES[2];

        // The lowest bit of `shifted` is the parity of n, so moving it into the sign bit of 1.0 gives (−1)ⁿ.
        let sign = shifted.map_bits(
            #[inline(always)]
            |bits| bits << 63 | 1f64.to_bits(),
        );
        let value =
            sign * reduced * (-reduced * reduced).polynomial_value(&const { reciprocal_factorials::<12>(1, 2) });
        let is_far = self.abs().above(LARGEST_ANGLE);
        if is_far.any() { is_far.select(self.by_lane(&|_, angle| scalar(angle)), value) } else { value }
    }

    /// The angle of the point `(x, self)`.
    #[inline(always)]
    pub fn atan2(self, x: Self) -> Self {
        let zero = self.constant(0.0);
        // Reflect the point into the first octant, where it is (long, short) and its angle is at most π/4.
        let is_steep = (self.abs() - x.abs()).above(0.0);
        let short = is_steep.select(x.abs(), self.abs());
        let long = is_steep.select(self.abs(), x.abs());

        // Beyond an angle of π/8, rotating the point back by π/4 brings the tangent's magnitude under √2 − 1.
        let is_rotated = (short - long * (SQRT_2 - 1.0)).above(0.0);
        let rise = is_rotated.select(short - long, short);
        let run = is_rotated.select(short + long, long);
        // At the origin the divisor is replaced by 1, which gives the angle 0.
        let tangent = rise / run.at_most(zero).select(zero + 1.0, run);
        let series = (-tangent * tangent).polynomial_value(&const { odd_reciprocals::<20>() });
        let angle = tangent.mul_add(series, is_rotated.select(zero + FRAC_PI_4, zero));

        // Undo the reflections into the first octant.
        let angle = is_steep.select(-angle + FRAC_PI_2, angle);
        let angle = (-x).above(0.0).select(-angle + PI, angle);
        (-self).above(0.0).select(-angle, angle)
    }

    /// The natural logarithm, which is NaN below 0. A subnormal argument is treated as about the smallest normal
    /// number.
    #[inline(always)]
    pub fn ln(self) -> Self {
        // Split x = mantissa × 2^exponent, with the mantissa between 1/√2 and √2.
        let biased = self.map_bits(
            #[inline(always)]
            |bits| bits >> 52 | SHIFT.to_bits(),
        );
        let mantissa = self.map_bits(
            #[inline(always)]
            |bits| bits & MANTISSA_BITS | 1f64.to_bits(),
        );
        // So far the mantissa is between 1 and 2. It is halved where it exceeds √2.
        let is_high = mantissa.above(SQRT_2);
        // `biased` is SHIFT plus the exponent field, whose bias is 1023. Halving the mantissa adds 1 to the exponent.
        let exponent = biased - is_high.select(self.constant(SHIFT + 1022.0), self.constant(SHIFT + 1023.0));
        let mantissa = is_high.select(mantissa * 0.5, mantissa);

        // ln m = 2 atanh((m − 1) / (m + 1)).
        let ratio = (mantissa - 1.0) / (mantissa + 1.0);
        let series = (ratio + ratio) * (ratio * ratio).polynomial_value(&const { odd_reciprocals::<10>() });
        let value = exponent * LN_2[0] + (exponent * LN_2[1] + series);

        // The special cases are ln 0 = −∞, ln ∞ = ∞, and NaN for a negative or NaN argument. The square root gives the
        // same results for all of them except 0.
        let is_nonzero = self.abs().above(0.0).or(self.is_finite().not());
        let special_value = is_nonzero.select(self.sqrt(), self.constant(f64::NEG_INFINITY));
        self.above(0.0).and(self.is_finite()).select(value, special_value)
    }
}
