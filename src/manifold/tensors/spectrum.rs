//! Functions of symmetric matrices, `f(A) = V f(Λ) Vᵀ`, with a derivative that is finite at repeated eigenvalues.
//!
//! The eigendecomposition is never differentiated. Instead `f(A)` is written as `f(A₀) + Df(A₀)[A − A₀]`, where `A₀`
//! is `A` detached from the autodiff graph, which is what `fixed` returns. The second term is zero but has the right
//! gradient, and it is left out if `A` is not *tracked* by autodiff. By the Daleckii-Krein formula,
//! `Df(A₀)[H] = V (Δ ∘ Vᵀ H V) Vᵀ`, where `∘` multiplies entry by entry and `Δ` holds the divided differences
//! `Δᵢⱼ = (f(λᵢ) − f(λⱼ)) / (λᵢ − λⱼ)`.

use super::eigen::eigendecomposition;
use super::matrix::{Matrices, times, times_transposed, transposed_times};
use crate::manifold::Batch;
use crate::manifold::ops::{by_precision, fixed};

/// A batch of symmetric matrices with their eigendecompositions.
pub(crate) struct Spectrum {
    matrices: Matrices,
    /// The eigenvalues, `[size, batch]`, detached and in no particular order.
    pub values: Batch,
    vectors: Matrices,
}

/// The values and the derivatives of a scalar function at the eigenvalues.
pub(crate) struct ScalarFunction {
    pub values: Batch,
    pub derivatives: Batch,
    /// Two eigenvalues count as equal if their gap is small relative to `|λᵢ| + |λⱼ| + scale`. A positive `scale` thus
    /// adds an absolute tolerance, which `exp` needs for eigenvalues near 0. It is 0 for functions like `log`, for
    /// which only the ratios of eigenvalues matter.
    pub scale: f64,
}

impl Spectrum {
    pub fn of(matrices: Matrices) -> Self {
        let (values, vectors) = eigendecomposition(fixed(&matrices));
        Self { matrices, values, vectors }
    }

    /// `V diag(values) Vᵀ`, with the eigenvectors detached.
    pub fn compose(&self, values: Batch) -> Matrices {
        times_transposed(&(self.vectors.clone() * values.unsqueeze_dim(0)), &self.vectors)
    }

    /// `A − A₀`: zero, but with the gradient of `A`.
    fn change(&self) -> Matrices {
        self.matrices.clone() - fixed(&self.matrices)
    }

    /// `f(A)`, differentiable with respect to `A`.
    pub fn apply(&self, function: ScalarFunction) -> Matrices {
        let result = self.compose(function.values.clone());
        if !self.matrices.is_tracked() {
            return result;
        }

        // For eigenvalues that are nearly equal, the divided difference loses its digits to cancellation, so it is
        // replaced by the mean of the two derivatives.
        let by_row_and_column = |x: &Batch| (x.clone().unsqueeze_dim::<3>(1), x.clone().unsqueeze_dim::<3>(0));
        let (lambda_i, lambda_j) = by_row_and_column(&self.values);
        let (f_i, f_j) = by_row_and_column(&function.values);
        let (derivative_i, derivative_j) = by_row_and_column(&function.derivatives);
        let gap = lambda_i.clone() - lambda_j.clone();
        // The tolerance is 5e-6 in f64 and 4e-3 in f32.
        let tolerance = by_precision(&gap, 5e-6, 4e-3);
        let is_close = gap.clone().abs().lower_equal((lambda_i.abs() + lambda_j.abs() + function.scale) * tolerance);
        // Small gaps are replaced by 1 only to avoid dividing by 0. The next line discards those quotients.
        let quotients = (f_i - f_j) / gap.mask_fill(is_close.clone(), 1.0);
        let divided_differences = quotients.mask_where(is_close, (derivative_i + derivative_j) * 0.5);

        let rotated = transposed_times(&self.vectors, &times(&self.change(), &self.vectors));
        result + times_transposed(&times(&self.vectors, &(rotated * divided_differences)), &self.vectors)
    }

    /// `tr f(A)`, `[1, batch]`, from the values and the derivatives of `f` at the eigenvalues.
    pub fn trace(&self, values: Batch, derivatives: Batch) -> Batch {
        if !self.matrices.is_tracked() {
            return values.sum_dim(0);
        }
        // The added term is `tr(f′(A₀) (A − A₀))`, which is zero but has the gradient `f′(A₀)`.
        values.sum_dim(0) + (self.compose(derivatives) * self.change()).flatten::<2>(0, 1).sum_dim(0)
    }

    /// `Aᵗ`, differentiable with respect to both `A` and the exponent `t`.
    pub fn power(&self, exponent: Batch) -> Matrices {
        let logs = self.values.clone().log();
        let fixed_exponent = fixed(&exponent);
        let values = (logs.clone() * fixed_exponent.clone()).exp();
        let derivatives = values.clone() * fixed_exponent.clone() / self.values.clone();
        let power = self.apply(ScalarFunction { derivatives, values: values.clone(), scale: 0.0 });
        if !exponent.is_tracked() {
            return power;
        }
        // The added term is zero, but has the derivative `Aᵗ log A` with respect to `t`.
        power + self.compose(values * logs) * (exponent - fixed_exponent).unsqueeze_dim(0)
    }

    /// The matrix square root `A^½`.
    pub fn root(&self) -> Matrices {
        let values = self.values.clone().sqrt();
        self.apply(ScalarFunction { derivatives: values.clone().recip() * 0.5, values, scale: 0.0 })
    }

    pub fn inverse_root(&self) -> Matrices {
        let values = self.values.clone().sqrt().recip();
        self.apply(ScalarFunction { derivatives: values.clone() / self.values.clone() * -0.5, values, scale: 0.0 })
    }

    pub fn exp(&self) -> Matrices {
        let values = self.values.clone().exp();
        // `exp` varies over lengths of about 1 everywhere, so the scale counts 1 for each of the two eigenvalues.
        self.apply(ScalarFunction { derivatives: values.clone(), values, scale: 2.0 })
    }

    pub fn log(&self) -> Matrices {
        self.apply(ScalarFunction {
            values: self.values.clone().log(),
            derivatives: self.values.clone().recip(),
            scale: 0.0,
        })
    }
}
