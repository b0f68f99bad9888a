//! The symmetric spaces, each by its textbook formulas.

use super::{Symmetric, Vector};
use crate::util::linalg::{Matrix, spectral, symmetrised};

/// `f(x) / x`, which is 1 at 0 for every `f` used here.
fn over(function: fn(f64) -> f64, x: f64) -> f64 {
    if x < 1e-9 { 1.0 } else { function(x) / x }
}

fn flattened(matrix: Matrix) -> Vector {
    Vector::from_column_slice(matrix.as_slice())
}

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

/// Unit vectors, with lengths scaled by the radius.
pub(crate) struct Sphere {
    pub radius: f64,
}

const UNIT_SPHERE: Sphere = Sphere { radius: 1.0 };

impl Symmetric for Sphere {
    fn exp(&self, x: &Vector, v: &Vector) -> Vector {
        x * v.norm().cos() + v * over(f64::sin, v.norm())
    }

    fn log(&self, x: &Vector, y: &Vector) -> Vector {
        let normal = self.project(x, &(y - x));
        let angle = normal.norm().atan2(x.dot(y));
        // An exact antipode has no direction, and gives NaN rather than 0.
        if angle < 1e-9 { normal } else { normal.normalize() * angle }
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

pub(crate) struct Hyperboloid;

fn minkowski(u: &Vector, v: &Vector) -> f64 {
    u.dot(v) - 2.0 * u[0] * v[0]
}

impl Symmetric for Hyperboloid {
    fn exp(&self, x: &Vector, v: &Vector) -> Vector {
        let length = minkowski(v, v).max(0.0).sqrt();
        x * length.cosh() + v * over(f64::sinh, length)
    }

    fn log(&self, x: &Vector, y: &Vector) -> Vector {
        let normal = self.project(x, &(y - x));
        &normal * over(f64::asinh, minkowski(&normal, &normal).max(0.0).sqrt())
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

    fn is_embedded(&self) -> bool {
        false
    }
}

/// The affine-invariant metric.
pub(crate) struct PositiveDefinite {
    pub size: usize,
}

impl PositiveDefinite {
    fn matrix(&self, x: &Vector) -> Matrix {
        Matrix::from_column_slice(self.size, self.size, x.as_slice())
    }

    /// `X⁻¹ V`
    fn divided(&self, x: &Vector, v: &Vector) -> Matrix {
        self.matrix(x).lu().solve(&self.matrix(v)).unwrap_or_else(|| self.matrix(v) * f64::NAN)
    }

    /// `L f(L⁻¹ Y L⁻ᵀ)` and `L`, for the Cholesky factor `L` of `X`.
    fn relative(&self, x: &Vector, y: &Vector, function: fn(f64) -> f64) -> (Matrix, Matrix) {
        let factors = self.matrix(x).cholesky().and_then(|found| Some((found.l(), found.l().try_inverse()?)));
        let Some((l, inverse)) = factors else { return (self.matrix(x) * f64::NAN, self.matrix(x)) };
        (&l * spectral(&symmetrised(&inverse * self.matrix(y) * inverse.transpose()), function), l)
    }
}

impl Symmetric for PositiveDefinite {
    fn exp(&self, x: &Vector, v: &Vector) -> Vector {
        let (left, l) = self.relative(x, v, f64::exp);
        flattened(left * l.transpose())
    }

    fn log(&self, x: &Vector, y: &Vector) -> Vector {
        let (left, l) = self.relative(x, y, f64::ln);
        flattened(left * l.transpose())
    }

    fn inner(&self, x: &Vector, u: &Vector, v: &Vector) -> f64 {
        self.divided(x, u).dot(&self.divided(x, v).transpose())
    }

    fn project(&self, _: &Vector, v: &Vector) -> Vector {
        flattened(symmetrised(self.matrix(v)))
    }

    /// `E V Eᵀ` with `E = (Y X⁻¹)^½`.
    fn transport(&self, x: &Vector, y: &Vector, v: &Vector) -> Vector {
        let (left, l) = self.relative(x, y, f64::sqrt);
        let e = left * l.clone().try_inverse().unwrap_or(l * f64::NAN);
        flattened(&e * self.matrix(v) * e.transpose())
    }

    /// `−¼ X [[X⁻¹W, X⁻¹U], X⁻¹U]`
    fn curvature(&self, x: &Vector, u: &Vector, w: &Vector) -> Vector {
        let u = self.divided(x, u);
        let bracket = |a: Matrix| &a * &u - &u * &a;
        flattened(self.matrix(x) * bracket(bracket(self.divided(x, w))) * -0.25)
    }

    fn is_embedded(&self) -> bool {
        false
    }
}

/// Kendall's shapes in the plane: complex projective space.
pub(crate) struct PlanarShapes;

/// Multiplication by i: a quarter turn of every landmark.
fn quarter_turn(v: &Vector) -> Vector {
    Vector::from_fn(v.len(), |k, _| if k % 2 == 0 { -v[k + 1] } else { v[k - 1] })
}

fn turned(v: &Vector, angle: f64) -> Vector {
    v * angle.cos() + quarter_turn(v) * angle.sin()
}

/// The turn that brings `y` nearest to `x`.
fn best_turn(x: &Vector, y: &Vector) -> f64 {
    x.dot(&quarter_turn(y)).atan2(x.dot(y))
}

impl Symmetric for PlanarShapes {
    fn exp(&self, x: &Vector, v: &Vector) -> Vector {
        UNIT_SPHERE.exp(x, v)
    }

    fn log(&self, x: &Vector, y: &Vector) -> Vector {
        UNIT_SPHERE.log(x, &turned(y, best_turn(x, y)))
    }

    fn inner(&self, _: &Vector, u: &Vector, v: &Vector) -> f64 {
        u.dot(v)
    }

    fn project(&self, x: &Vector, v: &Vector) -> Vector {
        let centre = |axis: usize| v.iter().skip(axis).step_by(2).sum::<f64>() * 2.0 / v.len() as f64;
        let centred = Vector::from_fn(v.len(), |k, _| v[k] - centre(k % 2));
        UNIT_SPHERE.project(&quarter_turn(x), &UNIT_SPHERE.project(x, &centred))
    }

    fn transport(&self, x: &Vector, y: &Vector, v: &Vector) -> Vector {
        let angle = best_turn(x, y);
        let y = turned(y, angle);
        let middle = (x + &y) / (1.0 + x.dot(&y));
        turned(&(v - &middle * y.dot(v) - quarter_turn(&middle) * quarter_turn(&y).dot(v)), -angle)
    }

    fn curvature(&self, x: &Vector, u: &Vector, w: &Vector) -> Vector {
        let across = quarter_turn(u);
        UNIT_SPHERE.curvature(x, u, w) + &across * (3.0 * w.dot(&across))
    }
}

/// The Grassmannian, as orthonormal bases. Lines in R⁴ at radius 2 are SO(3).
pub(crate) struct Subspaces {
    pub rank: usize,
    pub radius: f64,
}

impl Subspaces {
    fn matrix(&self, x: &Vector) -> Matrix {
        Matrix::from_column_slice(x.len() / self.rank, self.rank, x.as_slice())
    }

    /// The orthogonal `Q` that brings `Y Q` nearest to `X`.
    fn best_mixture(x: &Matrix, y: &Matrix) -> Matrix {
        let overlap = y.tr_mul(x);
        &overlap * spectral(&overlap.tr_mul(&overlap), |square| square.sqrt().recip())
    }
}

impl Symmetric for Subspaces {
    fn exp(&self, x: &Vector, v: &Vector) -> Vector {
        let v = self.matrix(v);
        let of_angles = |function: fn(f64) -> f64| spectral(&v.tr_mul(&v), |square| function(square.max(0.0).sqrt()));
        flattened(self.matrix(x) * of_angles(f64::cos) + &v * of_angles(|angle| over(f64::sin, angle)))
    }

    fn log(&self, x: &Vector, y: &Vector) -> Vector {
        let aligned = self.matrix(y) * Self::best_mixture(&self.matrix(x), &self.matrix(y));
        let sines = self.matrix(&self.project(x, &flattened(aligned)));
        flattened(&sines * spectral(&sines.tr_mul(&sines), |square| over(f64::asin, square.clamp(0.0, 1.0).sqrt())))
    }

    fn inner(&self, _: &Vector, u: &Vector, v: &Vector) -> f64 {
        self.radius.powi(2) * u.dot(v)
    }

    fn project(&self, x: &Vector, v: &Vector) -> Vector {
        let (x, v) = (self.matrix(x), self.matrix(v));
        flattened(&v - &x * x.tr_mul(&v))
    }

    fn transport(&self, x: &Vector, y: &Vector, v: &Vector) -> Vector {
        let (x, v) = (self.matrix(x), self.matrix(v));
        let mixture = Self::best_mixture(&x, &self.matrix(y));
        let y = self.matrix(y) * &mixture;
        let damping = spectral(&symmetrised(x.tr_mul(&y)), |cosine| (1.0 + cosine).recip());
        flattened((&v - (x + &y) * damping * y.tr_mul(&v)) * mixture.transpose())
    }

    fn curvature(&self, _: &Vector, u: &Vector, w: &Vector) -> Vector {
        let (u, w) = (self.matrix(u), self.matrix(w));
        flattened(&w * u.tr_mul(&u) + &u * u.tr_mul(&w) - &u * w.tr_mul(&u) * 2.0)
    }
}
