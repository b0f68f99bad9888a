//! Taylor coefficients that replace trigonometric functions of the angle θ between nearby points on a sphere.
//!
//! Most series are in `u = 1 − cos θ` or `s = θ²`. A negative argument gives the hyperbolic counterpart, and no series
//! is singular at θ = 0.

/// The number of terms with which a series in `u` reaches f64 precision for `|u| ≤ NEAR`.
pub(crate) const TERMS: usize = 9;

/// The largest `|u|` for which the series in `u` are used. It corresponds to about 0.28 rad.
pub(crate) const NEAR: f64 = 0.04;

/// `θ² / u` in powers of `u`.
pub(crate) const ANGLE_SQUARED: [f64; TERMS] = angle_squared();

/// The first `N` coefficients of `θ² / u` in powers of `u`.
pub(crate) const fn angle_squared<const N: usize>() -> [f64; N] {
    let mut terms = [2.0; N];
    let mut index = 1;
    while index < N {
        let k = index as f64;
        terms[index] = terms[index - 1] * k * k / ((k + 1.0) * (2.0 * k + 1.0));
        index += 1;
    }
    terms
}

/// The first `N` coefficients of `θ / sin θ` in powers of `u`. That function is `½ d(θ²)/du`.
pub(crate) const fn angle_over_sine<const N: usize>() -> [f64; N] {
    let mut terms = angle_squared();
    let mut index = 0;
    while index < N {
        terms[index] *= (index + 1) as f64 / 2.0;
        index += 1;
    }
    terms
}

/// `cos θ` in powers of `s`, accurate to f64 precision for `|s| ≤ 1`.
pub(crate) const COSINE: [f64; TERMS] = alternating_factorials(0.0);

/// `sin θ / θ` in powers of `s`, accurate to f64 precision for `|s| ≤ 1`.
pub(crate) const SINC: [f64; TERMS] = alternating_factorials(1.0);

/// `atan x / x` in powers of `x²`, accurate to f64 precision for `|x| ≤ 0.2`.
pub(crate) const ARCTANGENT: [f64; 11] = {
    let mut terms = [1.0; 11];
    let mut k = 1;
    while k < 11 {
        terms[k] = if k % 2 == 0 { 1.0 } else { -1.0 } / (2 * k + 1) as f64;
        k += 1;
    }
    terms
};

/// The numbers `(−1)ᵏ / (2k + shift)!` for `k` in `0..TERMS`. `shift` must be 0 or 1.
const fn alternating_factorials(shift: f64) -> [f64; TERMS] {
    let mut terms = [1.0; TERMS];
    let mut index = 1;
    while index < TERMS {
        let degree = 2.0 * index as f64 + shift;
        terms[index] = -terms[index - 1] / (degree * (degree - 1.0));
        index += 1;
    }
    terms
}
