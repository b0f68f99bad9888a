//! Subspaces, each held as an orthonormal basis: the rows of a `rank × size` matrix.
//!
//! Distance is the norm of the principal angles θ.

use crate::manifold::ops::{
    atan2, by_precision, complement, constant, cos, dot, fixed, identity, irregular, norm, root, sin, where_below,
};
use crate::manifold::tensors::matrix::{Matrices, times, times_transposed, transposed_times};
use crate::manifold::tensors::spectrum::{Function, Spectrum};
use crate::manifold::{Batch, InvalidPoint, Kind, Manifold, Tensor};
use crate::util::linalg::{Matrix, eigen, spectral};

pub(crate) struct Grassmann {
    pub rank: usize,
    pub size: usize,
}

/// θ, sin θ and cos θ from their squares, which rounding may have left below 0.
fn angles(sine_squared: Batch, cosine_squared: Batch) -> (Batch, Batch, Batch) {
    let (sine, cosine) = (root(sine_squared.clamp_min(0.0)), root(cosine_squared.clamp_min(0.0)));
    (atan2(sine.clone(), cosine.clone()), sine, cosine)
}

/// `closed`, except at small `x`, where it cancels and `Σ terms[k] xᵏ` is used.
fn with_series(closed: Batch, x: Batch, terms: [f64; 3]) -> Batch {
    let small = x.clone().lower_elem(by_precision(&x, 1e-4, 2e-2));
    closed.mask_where(small, (x.clone() * terms[2] + terms[1]) * x + terms[0])
}

impl Grassmann {
    fn basis(&self, point: Batch) -> Matrices {
        let count = point.dims()[1];
        point.reshape([self.rank, self.size, count])
    }

    /// `M = X Yᵀ`, and the part of `Y` outside the subspace `X`.
    fn overlap_and_rest(&self, point: Batch, other: Batch) -> (Matrices, Matrices) {
        let (x, y) = (self.basis(point), self.basis(other));
        let overlap = times_transposed(&x, &y);
        let rest = y - transposed_times(&overlap, &x);
        (overlap, rest)
    }

    /// Where a principal angle is 90°, several geodesics are shortest; this picks one.
    fn untied(&self, overlap: Matrices) -> Matrices {
        let (nudge, plain) = (by_precision(&overlap, 1e-5, 3e-3), fixed(&overlap));
        let null_space = |gram: Matrices| {
            let spectrum = Spectrum::of(gram);
            where_below(&spectrum.values, 1e-2 * nudge * nudge).map(|null| spectrum.compose(null))
        };
        let Some(left) = null_space(times_transposed(&plain, &plain)) else { return overlap };
        let Some(right) = null_space(transposed_times(&plain, &plain)) else { return overlap };
        let link = constant(irregular(self.rank * self.rank), [self.rank, self.rank, 1], &plain).expand(plain.dims());
        overlap + times(&times(&left, &link), &right) * nudge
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
        vectors.column_iter_mut().for_each(|mut vector| vector /= vector.norm().max(f64::MIN_POSITIVE));
        let smallest = eigen(&vectors.tr_mul(&vectors)).0[self.rank - 1].max(0.0).sqrt();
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
        let sinc_slope = with_series(
            (cosine.clone() - sinc.clone()) / (angle.square() * 2.0),
            square,
            [-1.0 / 6.0, 1.0 / 60.0, -1.0 / 1680.0],
        );
        let stay = spectrum.apply(Function { values: cosine, slopes: sinc.clone() * -0.5, scale: 2.0 });
        let advance = spectrum.apply(Function { values: sinc, slopes: sinc_slope, scale: 2.0 });
        (times(&stay, &self.basis(point)) + times(&advance, &velocity)).flatten(0, 1)
    }

    /// `Θ / (sin Θ cos Θ) M (Y − MᵀX)` with `cos²Θ = M Mᵀ`.
    fn log(&self, point: Batch, other: Batch) -> Batch {
        let (overlap, rest) = self.overlap_and_rest(point, other);
        let overlap = self.untied(overlap);
        let spectrum = Spectrum::of(times_transposed(&overlap, &overlap));
        let sine_squared = -spectrum.values.clone() + 1.0;
        let (angle, sine, cosine) = angles(sine_squared.clone(), spectrum.values.clone());
        let both = sine * cosine;
        let values = angle / both.clone();
        let slopes = (values.clone() * (spectrum.values.clone() * 2.0 - 1.0) - 1.0) / (both.square() * 2.0);
        let slopes = with_series(slopes, sine_squared, [-2.0 / 3.0, -16.0 / 15.0, -48.0 / 35.0]);
        times(&spectrum.apply(Function { values, slopes, scale: 0.0 }), &times(&overlap, &rest)).flatten(0, 1)
    }

    fn squared_distance(&self, point: Batch, other: Batch) -> Batch {
        let rest = self.overlap_and_rest(point, other).1;
        let spectrum = Spectrum::of(times_transposed(&rest, &rest));
        let (angle, sine, cosine) = angles(spectrum.values.clone(), -spectrum.values.clone() + 1.0);
        let stretch = angle / sine;
        spectrum.trace(spectrum.values.clone().clamp_min(0.0) * stretch.clone().square(), stretch / cosine)
    }

    /// `U − U Zᵀ (I + X Zᵀ)⁻¹ (X + Z)` at the basis `Z` in which the geodesic ends, then in the basis given.
    fn transport(&self, point: Batch, other: Batch, tangent: Batch) -> Batch {
        let end = self.basis(self.exp(point.clone(), self.log(point.clone(), other.clone())));
        let (start, tangent) = (self.basis(point), self.basis(tangent));
        let spectrum = Spectrum::of(times_transposed(&start, &end));
        let values = (spectrum.values.clone() + 1.0).recip();
        let inverse = spectrum.apply(Function { slopes: -values.clone().square(), values, scale: 1.0 });
        let turn = times(&times(&times_transposed(&tangent, &end), &inverse), &(start + end.clone()));
        times(&times_transposed(&self.basis(other), &end), &(tangent - turn)).flatten(0, 1)
    }

    /// Tilts each vector of a canonical basis towards each normal, so that it does not
    /// depend on the basis given.
    fn frame(&self, point: Batch) -> Tensor<3> {
        let [length, count] = point.dims();
        let reference = self.basis(constant(irregular(length), [length, 1], &point).expand([length, count]));
        let basis = self.basis(point);
        let mut mixtures: Vec<Batch> = Vec::new();
        for row in times_transposed(&reference, &basis).iter_dim(0) {
            let reject = |row: Batch, earlier: &Batch| row.clone() - earlier.clone() * dot(row, earlier.clone());
            let rest = mixtures.iter().fold(row.squeeze_dim(0), reject);
            mixtures.push(rest.clone() / norm(rest));
        }
        let mixtures: Matrices = Tensor::stack(mixtures, 0);
        let canonical = times(&mixtures, &basis).iter_dim(0).map(|row| row.squeeze_dim(0)).collect();
        let normals = complement(identity(self.size, &basis).expand([self.size, self.size, count]), canonical);
        let tilts = mixtures.reshape([self.rank, 1, self.rank, 1, count])
            * normals.reshape([1, self.size - self.rank, 1, self.size, count]);
        tilts.reshape([self.dimension(), length, count])
    }

    fn unit(&self) -> String {
        "rad".into()
    }

    /// The first axes and the last ones, which are at right angles.
    fn awkward_points(&self) -> Vec<Vec<f64>> {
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
