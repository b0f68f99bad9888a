//! Symmetric spaces by their textbook formulas: Euclidean space, the sphere, hyperbolic space, SPD matrices, planar
//! shapes and the Grassmannian.
//!
//! Each gives `exp`, `log`, the metric, parallel transport and the curvature operator `R(w, u) u`. `x` and `y` are
//! points and `u`, `v` and `w` are tangent vectors, all in ambient coordinates, with matrices stored by columns.
//! A capital letter is the matrix of the same name, and `spectral(A, f)` is the matrix function `f(A)` of a symmetric
//! `A`. The formulas are written for clarity and not for speed, because they verify the crate's faster ones.

use super::{Symmetric, Vector};
use crate::util::linalg::{Matrix, spectral, symmetrised};

/// `f(x) / x` for `x ≥ 0`, with its limit 1 at 0. Every `f` used here has `f(0) = 0` and slope 1 there.
fn over_argument(function: fn(f64) -> f64, x: f64) -> f64 {
    if x < 1e-9 { 1.0 } else { function(x) / x }
}

fn flattened(matrix: Matrix) -> Vector {
    Vector::from_column_slice(matrix.as_slice())
}

/// Euclidean space.
pub(crate) struct Flat;

impl Symmetric for Flat {
    fn exp(&self, x: &Vector, v: &Vector) -> Vector {
        x + v
    }

    fn log(&self, x: &Vector, y: &Vector) -> Vector {
        y - x
    }

    fn inner(&self, _: &Vector, u: &Vector, v: &Vector) -> f64 {
        u.dot(v)
    }

    fn project(&self, _: &Vector, v: &Vector) -> Vector {
        v.clone()
    }

    fn transport(&self, _: &Vector, _: &Vector, v: &Vector) -> Vector {
        v.clone()
    }

    fn curvature(&self, _: &Vector, _: &Vector, w: &Vector) -> Vector {
        w * 0.0
    }
}

/// A sphere, held as unit vectors. The radius scales only the metric, because a constant multiple of a metric has the
/// same geodesics, transport and curvature operator.
pub(crate) struct Sphere {
    pub radius: f64,
}

const UNIT_SPHERE: Sphere = Sphere { radius: 1.0 };

impl Symmetric for Sphere {
    fn exp(&self, x: &Vector, v: &Vector) -> Vector {
        x * v.norm().cos() + v * over_argument(f64::sin, v.norm())
    }

    fn log(&self, x: &Vector, y: &Vector) -> Vector {
        let towards_y = self.project(x, &(y - x));
        let angle = towards_y.norm().atan2(x.dot(y));
        // For an exact antipode `towards_y` is zero, and normalising it gives NaN. That is intended, since the
        // logarithm has no direction there.
        if angle < 1e-9 { towards_y } else { towards_y.normalize() * angle }
    }

    fn inner(&self, _: &Vector, u: &Vector, v: &Vector) -> f64 {
        self.radius.powi(2) * u.dot(v)
    }

    fn project(&self, x: &Vector, v: &Vector) -> Vector {
        v - x * x.dot(v)
    }

    fn transport(&self, x: &Vector, y: &Vector, v: &Vector) -> Vector {
        v - (x + y) * (y.dot(v) / (1.0 + x.dot(y)))
    }

    fn curvature(&self, _: &Vector, u: &Vector, w: &Vector) -> Vector {
        w * u.dot(u) - u * w.dot(u)
    }
}

/// Hyperbolic space as the upper sheet of `⟨x, x⟩ = −1` in Minkowski space.
pub(crate) struct Hyperboloid;

/// `−u₀v₀ + u₁v₁ + … + uₙvₙ`
fn minkowski(u: &Vector, v: &Vector) -> f64 {
    // The dot product counts `u₀v₀` with a plus sign, so it is subtracted twice.
    u.dot(v) - 2.0 * u[0] * v[0]
}

impl Symmetric for Hyperboloid {
    fn exp(&self, x: &Vector, v: &Vector) -> Vector {
        // Rounding can leave the square of a short vector just below 0.
        let length = minkowski(v, v).max(0.0).sqrt();
        x * length.cosh() + v * over_argument(f64::sinh, length)
    }

    fn log(&self, x: &Vector, y: &Vector) -> Vector {
        let towards_y = self.project(x, &(y - x));
        // `towards_y` has the length `sinh θ` for the distance `θ`, and is rescaled to the length `θ`.
        &towards_y * over_argument(f64::asinh, minkowski(&towards_y, &towards_y).max(0.0).sqrt())
    }

    fn inner(&self, _: &Vector, u: &Vector, v: &Vector) -> f64 {
        minkowski(u, v)
    }

    fn project(&self, x: &Vector, v: &Vector) -> Vector {
        v + x * minkowski(x, v)
    }

    fn transport(&self, x: &Vector, y: &Vector, v: &Vector) -> Vector {
        v + (x + y) * (minkowski(y, v) / (1.0 - minkowski(x, y)))
    }

    fn curvature(&self, _: &Vector, u: &Vector, w: &Vector) -> Vector {
        u * minkowski(w, u) - w * minkowski(u, u)
    }

    /// The metric is not a multiple of the ambient dot product.
    fn is_embedded(&self) -> bool {
        false
    }
}

/// Symmetric positive definite matrices with the affine-invariant metric `tr(X⁻¹ U X⁻¹ V)`.
pub(crate) struct PositiveDefinite {
    pub size: usize,
}

impl PositiveDefinite {
    fn matrix(&self, x: &Vector) -> Matrix {
        Matrix::from_column_slice(self.size, self.size, x.as_slice())
    }

    /// `X⁻¹ V`
    fn left_divide(&self, x: &Vector, v: &Vector) -> Matrix {
        self.matrix(x).lu().solve(&self.matrix(v)).unwrap_or_else(|| self.matrix(v) * f64::NAN)
    }

    /// Returns the pair `(L f(L⁻¹ Y L⁻ᵀ), L)`, where `X = L Lᵀ` is the Cholesky factorisation and `f` is `function`. If
    /// the factorisation fails, the first matrix of the pair is NaN.
    fn whitened_function(&self, x: &Vector, y: &Vector, function: fn(f64) -> f64) -> (Matrix, Matrix) {
        if let Some(cholesky) = self.matrix(x).cholesky()
            && let Some(l_inverse) = cholesky.l().try_inverse()
        {
            let l = cholesky.l();
            let whitened = symmetrised(&l_inverse * self.matrix(y) * l_inverse.transpose());
            return (&l * spectral(&whitened, function), l);
        }
        (self.matrix(x) * f64::NAN, self.matrix(x))
    }
}

impl Symmetric for PositiveDefinite {
    /// `L exp(L⁻¹ V L⁻ᵀ) Lᵀ`
    fn exp(&self, x: &Vector, v: &Vector) -> Vector {
        let (left, l) = self.whitened_function(x, v, f64::exp);
        flattened(left * l.transpose())
    }

    /// `L log(L⁻¹ Y L⁻ᵀ) Lᵀ`
    fn log(&self, x: &Vector, y: &Vector) -> Vector {
        let (left, l) = self.whitened_function(x, y, f64::ln);
        flattened(left * l.transpose())
    }

    fn inner(&self, x: &Vector, u: &Vector, v: &Vector) -> f64 {
        self.left_divide(x, u).dot(&self.left_divide(x, v).transpose())
    }

    fn project(&self, _: &Vector, v: &Vector) -> Vector {
        flattened(symmetrised(self.matrix(v)))
    }

    /// `E V Eᵀ` with `E = (Y X⁻¹)^½`.
    fn transport(&self, x: &Vector, y: &Vector, v: &Vector) -> Vector {
        let (left, l) = self.whitened_function(x, y, f64::sqrt);
        let e = left * l.clone().try_inverse().unwrap_or(l * f64::NAN);
        flattened(&e * self.matrix(v) * e.transpose())
    }

    /// `−¼ X [[X⁻¹W, X⁻¹U], X⁻¹U]`, with the commutator `[A, B] = A B − B A`.
    fn curvature(&self, x: &Vector, u: &Vector, w: &Vector) -> Vector {
        let u = self.left_divide(x, u);
        let bracket = |a: Matrix| &a * &u - &u * &a;
        flattened(self.matrix(x) * bracket(bracket(self.left_divide(x, w))) * -0.25)
    }

    fn is_embedded(&self) -> bool {
        false
    }
}

/// Kendall's shapes in the plane, which form complex projective space. A point is a centred unit vector of
/// landmarks, each stored as the real and the imaginary part of a complex number.
pub(crate) struct PlanarShapes;

/// Multiplication by i: a quarter turn of every landmark.
fn times_i(v: &Vector) -> Vector {
    Vector::from_fn(v.len(), |k, _| if k % 2 == 0 { -v[k + 1] } else { v[k - 1] })
}

fn rotated(v: &Vector, angle: f64) -> Vector {
    v * angle.cos() + times_i(v) * angle.sin()
}

/// The angle of the rotation that brings `y` nearest to `x`.
fn procrustes_angle(x: &Vector, y: &Vector) -> f64 {
    x.dot(&times_i(y)).atan2(x.dot(y))
}

impl Symmetric for PlanarShapes {
    fn exp(&self, x: &Vector, v: &Vector) -> Vector {
        UNIT_SPHERE.exp(x, v)
    }

    fn log(&self, x: &Vector, y: &Vector) -> Vector {
        UNIT_SPHERE.log(x, &rotated(y, procrustes_angle(x, y)))
    }

    fn inner(&self, _: &Vector, u: &Vector, v: &Vector) -> f64 {
        u.dot(v)
    }

    /// Removes translation, scaling (along `x`) and rotation (along `i x`).
    fn project(&self, x: &Vector, v: &Vector) -> Vector {
        // The mean of the real parts (axis 0) or of the imaginary parts (axis 1) of the `v.len() / 2` landmarks.
        let centre = |axis: usize| v.iter().skip(axis).step_by(2).sum::<f64>() * 2.0 / v.len() as f64;
        let centred = Vector::from_fn(v.len(), |k, _| v[k] - centre(k % 2));
        UNIT_SPHERE.project(&times_i(x), &UNIT_SPHERE.project(x, &centred))
    }

    /// The sphere's formula with the complex inner product, towards the aligned `y`, and then rotated back.
    fn transport(&self, x: &Vector, y: &Vector, v: &Vector) -> Vector {
        let angle = procrustes_angle(x, y);
        let y = rotated(y, angle);
        let middle = (x + &y) / (1.0 + x.dot(&y));
        rotated(&(v - &middle * y.dot(v) - times_i(&middle) * times_i(&y).dot(v)), -angle)
    }

    /// The sphere's curvature plus `3 ⟨w, i u⟩ i u`, by O'Neill's formula.
    fn curvature(&self, x: &Vector, u: &Vector, w: &Vector) -> Vector {
        let i_u = times_i(u);
        UNIT_SPHERE.curvature(x, u, w) + &i_u * (3.0 * w.dot(&i_u))
    }
}

/// The Grassmannian, with a subspace held as `rank` orthonormal columns. `radius` scales the metric.
///
/// It also serves for SO(3), with `rank` 1 and `radius` 2. A unit quaternion up to sign is a line in R⁴, and the angle
/// of a rotation is twice the angle between the lines.
pub(crate) struct Subspaces {
    pub rank: usize,
    pub radius: f64,
}

impl Subspaces {
    fn matrix(&self, x: &Vector) -> Matrix {
        Matrix::from_column_slice(x.len() / self.rank, self.rank, x.as_slice())
    }

    /// The orthogonal `Q` that brings `Y Q` nearest to `X`. It is the polar factor `M (Mᵀ M)^-½` of `M = Yᵀ X`.
    fn procrustes_rotation(x: &Matrix, y: &Matrix) -> Matrix {
        let overlap = y.tr_mul(x);
        &overlap * spectral(&overlap.tr_mul(&overlap), |square| square.sqrt().recip())
    }
}

impl Symmetric for Subspaces {
    /// `X cos Θ + V sinc Θ`, where `Θ² = Vᵀ V`.
    fn exp(&self, x: &Vector, v: &Vector) -> Vector {
        let v = self.matrix(v);
        let of_angles = |function: fn(f64) -> f64| spectral(&v.tr_mul(&v), |square| function(square.max(0.0).sqrt()));
        flattened(self.matrix(x) * of_angles(f64::cos) + &v * of_angles(|angle| over_argument(f64::sin, angle)))
    }

    /// `Y` is first aligned with `X` by the Procrustes rotation. Its part orthogonal to `X` then has the singular
    /// values `sin θ`, for the principal angles `θ`. The logarithm is that part with each `sin θ` replaced by `θ`.
    fn log(&self, x: &Vector, y: &Vector) -> Vector {
        let aligned = self.matrix(y) * Self::procrustes_rotation(&self.matrix(x), &self.matrix(y));
        let orthogonal_part = self.matrix(&self.project(x, &flattened(aligned)));
        flattened(
            &orthogonal_part
                * spectral(&orthogonal_part.tr_mul(&orthogonal_part), |square| {
                    over_argument(f64::asin, square.clamp(0.0, 1.0).sqrt())
                }),
        )
    }

    fn inner(&self, _: &Vector, u: &Vector, v: &Vector) -> f64 {
        self.radius.powi(2) * u.dot(v)
    }

    fn project(&self, x: &Vector, v: &Vector) -> Vector {
        let (x, v) = (self.matrix(x), self.matrix(v));
        flattened(&v - &x * x.tr_mul(&v))
    }

    /// `V − (X + Y) (I + Xᵀ Y)⁻¹ Yᵀ V` for the aligned `Y`, and then rotated back to the basis given.
    fn transport(&self, x: &Vector, y: &Vector, v: &Vector) -> Vector {
        let (x, v) = (self.matrix(x), self.matrix(v));
        let rotation = Self::procrustes_rotation(&x, &self.matrix(y));
        let y = self.matrix(y) * &rotation;
        // After the alignment, `Xᵀ Y` is symmetric, and its eigenvalues are the cosines of the principal angles.
        let inverse = spectral(&symmetrised(x.tr_mul(&y)), |cosine| (1.0 + cosine).recip());
        flattened((&v - (x + &y) * inverse * y.tr_mul(&v)) * rotation.transpose())
    }

    fn curvature(&self, _: &Vector, u: &Vector, w: &Vector) -> Vector {
        let (u, w) = (self.matrix(u), self.matrix(w));
        flattened(&w * u.tr_mul(&u) + &u * u.tr_mul(&w) - &u * w.tr_mul(&u) * 2.0)
    }
}
