//! The Stiefel manifold of sets of orthonormal vectors, and the Grassmannian as its quotient, for optimisation.
//!
//! A point `X` is a `rank × size` matrix with `X Xᵀ = I`, and the metric is the Frobenius product. Both manifolds are
//! given here only by a tangent projection and the polar retraction (Absil, Mahony and Sepulchre 2008). For a tangent
//! vector `V`, `(X + V)(X + V)ᵀ = I + V Vᵀ` is invertible, so the retraction has no singular case.

use super::grassmann::Grassmann;
use crate::manifold::tensors::matrix::{Matrices, times, times_transposed};
use crate::manifold::tensors::spectrum::Spectrum;
use crate::manifold::{Batch, Embedded, InvalidPoint, Manifold, ROUNDING};
use crate::util::linalg::Matrix;

/// `rank` orthonormal vectors in R^`size`.
pub(crate) struct Stiefel {
    pub rank: usize,
    pub size: usize,
}

/// Reshapes each column of a batch into a matrix with `rank` rows.
fn as_matrices(batch: Batch, rank: usize) -> Matrices {
    let [coordinates, count] = batch.dims();
    batch.reshape([rank, coordinates / rank, count])
}

/// The polar retraction `(Y Yᵀ)^-½ Y`, with `Y = X + V`.
fn retract(point: Batch, tangent: Batch, rank: usize) -> Batch {
    let mut vectors = as_matrices(point + tangent, rank);
    // The second pass removes what rounding left after a long step.
    for _ in 0..2 {
        vectors = times(&Spectrum::of(times_transposed(&vectors, &vectors)).inverse_root(), &vectors);
    }
    vectors.flatten(0, 1)
}

impl Embedded for Stiefel {
    fn name(&self) -> String {
        "stiefel".into()
    }

    fn coordinates(&self) -> usize {
        self.rank * self.size
    }

    /// `V − sym(V Xᵀ) X` for any matrix `V`, where `sym(A) = (A + Aᵀ) / 2`.
    fn project(&self, point: Batch, vector: Batch) -> Batch {
        let (point, vector) = (as_matrices(point, self.rank), as_matrices(vector, self.rank));
        let overlap = times_transposed(&vector, &point);
        let symmetric = (overlap.clone() + overlap.swap_dims(0, 1)) * 0.5;
        (vector - times(&symmetric, &point)).flatten(0, 1)
    }

    fn retract(&self, point: Batch, tangent: Batch) -> Batch {
        retract(point, tangent, self.rank)
    }

    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        // Here the vectors are the columns, so this matrix is `Xᵀ`.
        let vectors = Matrix::from_column_slice(self.size, self.rank, values);
        let defect = (vectors.tr_mul(&vectors) - Matrix::identity(self.rank, self.rank)).amax();
        // `ROUNDING` is the relative error allowed in the length of a vector. Its square has twice that error.
        if defect > 2.0 * ROUNDING {
            return Err(InvalidPoint::new(format!(
                "the vectors are not orthonormal: their products are {defect:.4} from the identity's"
            )));
        }
        // The Grassmannian's reader replaces the vectors by the nearest orthonormal ones, which removes the rounding.
        Manifold::read(&Grassmann { rank: self.rank, size: self.size }, values, point)
    }

    /// Edge cases for numerical tests. Those of the Grassmannian are sets of coordinate axes, and so are orthonormal.
    fn awkward_points(&self) -> Vec<Vec<f64>> {
        Manifold::awkward_points(&Grassmann { rank: self.rank, size: self.size })
    }
}

/// The Grassmannian by projection and retraction, which need no tangent basis and so suit large sizes.
pub(crate) struct Subspaces(pub Grassmann);

impl Embedded for Subspaces {
    fn name(&self) -> String {
        self.0.name()
    }

    fn coordinates(&self) -> usize {
        self.0.coordinates()
    }

    /// `V − V Xᵀ X`, the horizontal projection: it also removes rotations of the basis within the subspace.
    fn project(&self, point: Batch, vector: Batch) -> Batch {
        let (point, vector) = (as_matrices(point, self.0.rank), as_matrices(vector, self.0.rank));
        (vector.clone() - times(&times_transposed(&vector, &point), &point)).flatten(0, 1)
    }

    fn retract(&self, point: Batch, tangent: Batch) -> Batch {
        retract(point, tangent, self.0.rank)
    }

    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        self.0.read(values, point)
    }

    fn awkward_points(&self) -> Vec<Vec<f64>> {
        self.0.awkward_points()
    }
}
