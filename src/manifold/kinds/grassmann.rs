//! The Grassmannian of subspaces, with its canonical metric (Edelman, Arias and Smith 1998).
//!
//! A subspace is held as an orthonormal basis: the rows of a `rank × size` matrix `X`. Distance is the norm of the
//! principal angles `θ`. The formulas are written as functions of symmetric matrices such as `V Vᵀ`, instead of with
//! an SVD, so that their gradients are finite at repeated angles. The singular case is a principal angle of 90°,
//! where several geodesics are shortest.
//!
//! In the formulas, `X` is the base point, `Y` is another point, and `U` and `V` are tangent vectors at `X`. `Θ` is a
//! symmetric matrix whose eigenvalues are the principal angles.
//!
//! A `Spectrum` is an eigendecomposition, and its `apply` evaluates a matrix function from the function's values and
//! derivatives at the eigenvalues. It treats two eigenvalues as equal if their gap is small relative to
//! `|λᵢ| + |λⱼ| + scale`.
//!
//! `root` and `norm` never return exactly 0, so dividing by them is safe.

use crate::manifold::ops::{
    atan2, by_precision, complement, constant, cos, dot, fixed, identity, irregular, norm, root, sin, where_below,
};
use crate::manifold::tensors::matrix::{Matrices, times, times_transposed, transposed_times};
use crate::manifold::tensors::spectrum::{ScalarFunction, Spectrum};
use crate::manifold::{Batch, InvalidPoint, Kind, Manifold, Tensor};
use crate::util::linalg::{Matrix, eigen, spectral};

/// The subspaces of dimension `rank` in a space of dimension `size`.
pub(crate) struct Grassmann {
    pub rank: usize,
    pub size: usize,
}

/// θ, sin θ and cos θ from their squares, which rounding may have left below 0.
fn angles(sine_squared: Batch, cosine_squared: Batch) -> (Batch, Batch, Batch) {
    let (sine, cosine) = (root(sine_squared.clamp_min(0.0)), root(cosine_squared.clamp_min(0.0)));
    (atan2(sine.clone(), cosine.clone()), sine, cosine)
}

/// Returns `closed_form`, except where `x` is small. There the closed form loses its digits to cancellation, so its
/// Taylor series `Σ terms[k] xᵏ` is returned instead.
fn with_series(closed_form: Batch, x: Batch, terms: [f64; 3]) -> Batch {
    // The threshold is 1e-4 in f64 and 2e-2 in f32.
    let small = x.clone().lower_elem(by_precision(&x, 1e-4, 2e-2));
    closed_form.mask_where(small, (x.clone() * terms[2] + terms[1]) * x + terms[0])
}

impl Grassmann {
    /// Reshapes each point, or each tangent vector, into its `rank × size` matrix.
    fn basis(&self, point: Batch) -> Matrices {
        let count = point.dims()[1];
        point.reshape([self.rank, self.size, count])
    }

    /// The *overlap* `M = X Yᵀ`, and the *rest* `Y − MᵀX`, which is the part of `Y` orthogonal to the subspace `X`.
    fn overlap_and_rest(&self, point: Batch, other: Batch) -> (Matrices, Matrices) {
        let (x, y) = (self.basis(point), self.basis(other));
        let overlap = times_transposed(&x, &y);
        let rest = y - transposed_times(&overlap, &x);
        (overlap, rest)
    }

    /// Picks one of the shortest geodesics where there are several.
    ///
    /// That happens at a principal angle of 90°, where the overlap `M` is singular. The result is then
    /// `M + nudge × L G R`. `L` and `R` project on the left and right null spaces of `M`, and `G` is a fixed
    /// pseudo-random matrix.
    fn break_ties(&self, overlap: Matrices) -> Matrices {
        // The nudge is 1e-5 in f64 and 3e-3 in f32.
        let nudge = by_precision(&overlap, 1e-5, 3e-3);
        let detached = fixed(&overlap);
        let null_projector = |gram: Matrices| {
            let spectrum = Spectrum::of(gram);
            // The eigenvalues are squared singular values of `M`, and a singular value below `nudge / 10` counts as 0.
            // `where_below` marks those with 1, and may return `None` if there are none.
            where_below(&spectrum.values, 1e-2 * nudge * nudge).map(|null| spectrum.compose(null))
        };
        let Some(left) = null_projector(times_transposed(&detached, &detached)) else { return overlap };
        let Some(right) = null_projector(transposed_times(&detached, &detached)) else { return overlap };
        let generic =
            constant(irregular(self.rank * self.rank), [self.rank, self.rank, 1], &detached).expand(detached.dims());
        overlap + times(&times(&left, &generic), &right) * nudge
    }
}

impl Manifold for Grassmann {
    fn name(&self) -> String {
        "grassmann".into()
    }

    fn dimension(&self) -> usize {
        self.rank * (self.size - self.rank)
    }

    fn coordinates(&self) -> usize {
        self.rank * self.size
    }

    /// Takes any basis, and keeps the nearest orthonormal one.
    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        let mut vectors = Matrix::from_column_slice(self.size, self.rank, values);
        // The vectors are scaled to unit length, so that the test of independence does not depend on their lengths. A
        // zero vector stays zero, and fails that test.
        for mut vector in vectors.column_iter_mut() {
            vector /= vector.norm().max(f64::MIN_POSITIVE);
        }
        let (squared_singular_values, _) = eigen(&vectors.tr_mul(&vectors));
        let smallest = squared_singular_values[self.rank - 1].max(0.0).sqrt();
        if smallest < 1e-6 {
            return Err(InvalidPoint::new(format!(
                "the vectors are linearly dependent: their smallest singular value is {smallest:.1e}"
            )));
        }
        // The second pass removes what rounding left of a badly conditioned basis.
        for _ in 0..2 {
            vectors = &vectors * spectral(&vectors.tr_mul(&vectors), |value| value.sqrt().recip());
        }
        point.copy_from_slice(vectors.as_slice());
        Ok(())
    }

    /// `cos(Θ) X + sinc(Θ) V` with `Θ² = V Vᵀ`.
    fn exp(&self, point: Batch, tangent: Batch) -> Batch {
        let velocity = self.basis(tangent);
        let spectrum = Spectrum::of(times_transposed(&velocity, &velocity));
        let square = spectrum.values.clone().clamp_min(0.0);
        let angle = root(square.clone());
        let (cosine, sinc) = (cos(angle.clone()), sin(angle.clone()) / angle.clone());
        // The eigenvalues are θ², so the derivatives are taken with respect to θ².
        let sinc_derivative = with_series(
            (cosine.clone() - sinc.clone()) / (angle.square() * 2.0),
            square,
            [-1.0 / 6.0, 1.0 / 60.0, -1.0 / 1680.0],
        );
        let cosine_matrix =
            spectrum.apply(ScalarFunction { values: cosine, derivatives: sinc.clone() * -0.5, scale: 2.0 });
        let sinc_matrix = spectrum.apply(ScalarFunction { values: sinc, derivatives: sinc_derivative, scale: 2.0 });
        (times(&cosine_matrix, &self.basis(point)) + times(&sinc_matrix, &velocity)).flatten(0, 1)
    }

    /// `Θ (sin Θ cos Θ)⁻¹ M (Y − MᵀX)`, with `M = X Yᵀ` and `cos²Θ = M Mᵀ`.
    fn log(&self, point: Batch, other: Batch) -> Batch {
        let (overlap, rest) = self.overlap_and_rest(point, other);
        let overlap = self.break_ties(overlap);
        let spectrum = Spectrum::of(times_transposed(&overlap, &overlap));
        let sine_squared = -spectrum.values.clone() + 1.0;
        let (angle, sine, cosine) = angles(sine_squared.clone(), spectrum.values.clone());
        let sine_cosine = sine * cosine;
        let values = angle / sine_cosine.clone();
        // The eigenvalues are cos²θ, so the derivatives are taken with respect to cos²θ.
        let derivatives = (values.clone() * (spectrum.values.clone() * 2.0 - 1.0) - 1.0) / (sine_cosine.square() * 2.0);
        let derivatives = with_series(derivatives, sine_squared, [-2.0 / 3.0, -16.0 / 15.0, -48.0 / 35.0]);
        times(&spectrum.apply(ScalarFunction { values, derivatives, scale: 0.0 }), &times(&overlap, &rest))
            .flatten(0, 1)
    }

    /// `Σ θ²`. The sines of the angles are the singular values of the part of `Y` outside `X`.
    fn squared_distance(&self, point: Batch, other: Batch) -> Batch {
        let rest = self.overlap_and_rest(point, other).1;
        let spectrum = Spectrum::of(times_transposed(&rest, &rest));
        let (angle, sine, cosine) = angles(spectrum.values.clone(), -spectrum.values.clone() + 1.0);
        let angle_over_sine = angle / sine;
        // The eigenvalues are sin²θ, and `trace` sums a function of them. Its arguments are the function's values, θ²,
        // and its derivatives, dθ² / d(sin²θ) = θ / (sin θ cos θ).
        spectrum
            .trace(spectrum.values.clone().clamp_min(0.0) * angle_over_sine.clone().square(), angle_over_sine / cosine)
    }

    /// `U − U Zᵀ (I + X Zᵀ)⁻¹ (X + Z)`, where `Z = Exp_X(Log_X Y)`. `Z` spans the same subspace as `Y`, but may be
    /// another basis of it, so the result is then rotated from `Z` to `Y`.
    fn transport(&self, point: Batch, other: Batch, tangent: Batch) -> Batch {
        let end = self.basis(self.exp(point.clone(), self.log(point.clone(), other.clone())));
        let (start, tangent) = (self.basis(point), self.basis(tangent));
        // For this basis, `X Zᵀ = cos Θ` is symmetric.
        let spectrum = Spectrum::of(times_transposed(&start, &end));
        let values = (spectrum.values.clone() + 1.0).recip();
        let inverse = spectrum.apply(ScalarFunction { derivatives: -values.clone().square(), values, scale: 1.0 });
        let turn = times(&times(&times_transposed(&tangent, &end), &inverse), &(start + end.clone()));
        times(&times_transposed(&self.basis(other), &end), &(tangent - turn)).flatten(0, 1)
    }

    /// Each axis tilts one vector of a canonical basis towards one normal of the subspace.
    ///
    /// The canonical basis is the projection of fixed reference vectors on the subspace, made orthonormal. So the frame
    /// does not depend on the basis given.
    fn frame(&self, point: Batch) -> Tensor<3> {
        let [length, count] = point.dims();
        let reference = self.basis(constant(irregular(length), [length, 1], &point).expand([length, count]));
        let basis = self.basis(point);

        // Gram-Schmidt on the reference vectors' coefficients in the basis given.
        let mut coefficients: Vec<Batch> = Vec::new();
        for row in times_transposed(&reference, &basis).iter_dim(0) {
            let mut rest: Batch = row.squeeze_dim(0);
            for earlier in &coefficients {
                rest = rest.clone() - earlier.clone() * dot(rest, earlier.clone());
            }
            coefficients.push(rest.clone() / norm(rest));
        }
        let coefficients: Matrices = Tensor::stack(coefficients, 0);

        let canonical = times(&coefficients, &basis).iter_dim(0).map(|row| row.squeeze_dim(0)).collect();
        // `complement` gives an orthonormal basis of the vectors that are orthogonal to the subspace.
        let normals = complement(identity(self.size, &basis).expand([self.size, self.size, count]), canonical);
        // Axis `(i, j)` tilts canonical vector `i` towards normal `j`. As a matrix it is `aᵢ nⱼᵀ`, where `aᵢ` is
        // row `i` of `coefficients` and `nⱼ` is the normal.
        let tilts = coefficients.reshape([self.rank, 1, self.rank, 1, count])
            * normals.reshape([1, self.size - self.rank, 1, self.size, count]);
        tilts.reshape([self.dimension(), length, count])
    }

    fn unit(&self) -> String {
        "rad".into()
    }

    /// The spans of the first coordinate axes and of the last ones, which have a principal angle of 90°.
    fn awkward_points(&self) -> Vec<Vec<f64>> {
        // The basis whose vector `i` is coordinate axis `first + i`. Stored value `k` is entry `k % size` of vector
        // `k / size`.
        let axes =
            |first: usize| (0..self.coordinates()).map(|k| f64::from(k % self.size == first + k / self.size)).collect();
        vec![axes(0), axes(self.size - self.rank)]
    }

    fn invalid_points(&self) -> Vec<Vec<f64>> {
        vec![vec![0.0; self.coordinates()]]
    }

    fn kind(&self) -> Option<Kind> {
        Some(Kind::Grassmann { rank: self.rank, size: self.size })
    }
}
