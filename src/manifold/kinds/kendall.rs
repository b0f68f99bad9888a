//! Kendall's shape space: landmarks in 2 or 3 dimensions, modulo translation, scale and rotation (Kendall 1984).
//!
//! A point is a *pre-shape*: a centred configuration of unit norm. Once the other point is rotated to fit it
//! (Procrustes alignment, without reflection), the formulas are those of the [`sphere`]. A configuration whose
//! landmarks all coincide has no shape, and in 3 dimensions the space is singular where they all lie on a line. Both
//! are refused.

use super::rotation::quadratic_form;
use super::sphere;
use crate::manifold::ops::{by_precision, complement, constant, dot, identity, irregular, norm, where_below};
use crate::manifold::tensors::matrix::{Matrices, times, times_transposed, transposed_times};
use crate::manifold::tensors::spectrum::{ScalarFunction, Spectrum};
use crate::manifold::{Batch, InvalidPoint, Kind, Manifold, Tensor, ladder, padded};
use crate::util::linalg::{Matrix, eigen};

pub(crate) struct Kendall {
    /// The dimension of the space that the landmarks lie in: 2 or 3.
    pub axes: usize,
    pub landmarks: usize,
}

impl Kendall {
    /// Reshapes each point into a matrix with a row per landmark.
    fn configuration(&self, point: Batch) -> Matrices {
        let count = point.dims()[1];
        point.reshape([self.landmarks, self.axes, count])
    }

    /// The Procrustes rotation `R`, which brings `moving R` nearest to `target`.
    fn rotation(&self, moving: &Matrices, target: &Matrices) -> Matrices {
        let count = moving.dims()[2];
        // The *correlation* is the cross-product matrix `movingᵀ target`, flattened by rows.
        let correlation: Batch = transposed_times(moving, target).flatten(0, 1);
        let entries = if self.axes == 2 { planar_rotation(correlation) } else { spatial_rotation(correlation) };
        entries.reshape([self.axes, self.axes, count])
    }

    /// `other`, rotated to fit `point`.
    fn aligned(&self, point: &Batch, other: Batch) -> Batch {
        let other = self.configuration(other);
        times(&other, &self.rotation(&other, &self.configuration(point.clone()))).flatten(0, 1)
    }

    /// The directions in which landmarks move without a change of shape: translations, scaling and rotations.
    fn shape_preserving_directions(&self, point: &Batch) -> Vec<Batch> {
        let [size, count] = point.dims();
        let shift =
            |axis: usize| constant((0..size).map(|k| f64::from(k % self.axes == axis)).collect(), [size, 1], point);
        let mut directions: Vec<Batch> = (0..self.axes).map(|axis| shift(axis).expand([size, count])).collect();
        directions.push(point.clone());
        for j in 0..self.axes {
            for i in 0..j {
                directions.push(self.turning(point, (i, j)));
            }
        }
        directions
    }

    /// The landmarks' velocity under a rotation at unit speed in the plane of the axes `i` and `j`. For planar
    /// landmarks, read as complex numbers, this is multiplication by the imaginary unit.
    fn turning(&self, point: &Batch, (i, j): (usize, usize)) -> Batch {
        let mut generator = vec![0.0; self.axes * self.axes];
        (generator[i * self.axes + j], generator[j * self.axes + i]) = (1.0, -1.0);
        let generator = constant(generator, [self.axes, self.axes, 1], point);
        times(&self.configuration(point.clone()), &generator.expand([self.axes, self.axes, point.dims()[1]]))
            .flatten(0, 1)
    }
}

/// In the plane, the best angle is the phase of the complex correlation of the landmarks. Where that correlation
/// is zero, every rotation fits equally well, and the identity is taken.
fn planar_rotation(correlation: Batch) -> Batch {
    let [xx, xy, yx, yy] = [0, 1, 2, 3].map(|k| correlation.clone().narrow(0, k, 1));
    let mut real = xx + yy;
    let imaginary = xy - yx;
    let modulus = |real: &Batch| norm(Tensor::cat(vec![real.clone(), imaginary.clone()], 0));
    // `is_uncorrelated` is 1 where the modulus is below 1e-14 in f64, or 1e-7 in f32. Adding it gives such a
    // correlation the phase 0.
    if let Some(is_uncorrelated) = where_below(&modulus(&real), by_precision(&real, 1e-14, 1e-7)) {
        real = real + is_uncorrelated;
    }
    Tensor::cat(vec![real.clone(), imaginary.clone(), -imaginary.clone(), real.clone()], 0) / modulus(&real)
}

/// Horn's method (1987): the best quaternion `q` is the top eigenvector of a 4 × 4 matrix that is linear in the
/// correlation. The rotation is linear in the projector `q qᵀ`, which is differentiable as a function of that matrix.
fn spatial_rotation(correlation: Batch) -> Batch {
    let count = correlation.dims()[1];
    // `form` maps the 16 entries of `q qᵀ` to the 9 entries of the rotation. Its transpose maps the correlation to the
    // 4 × 4 matrix.
    let form = constant(quadratic_form(), [9, 16], &correlation);
    let spectrum = Spectrum::of(form.clone().transpose().matmul(correlation).reshape([4, 4, count]));
    let values = spectrum.values.clone();

    // Mark the largest eigenvalue with 1. If several are equal, only the last of them is marked.
    let positions = constant(vec![1.0, 2.0, 3.0, 4.0], [4, 1], &values).expand([4, count]);
    let top_positions = positions.mask_fill(values.clone().lower(values.clone().max_dim(0)), 0.0);
    let is_top = values.ones_like().mask_fill(top_positions.clone().lower(top_positions.max_dim(0)), 0.0);

    // The matrix function that is 1 at the largest eigenvalue and 0 at the others is the projector `q qᵀ`. That
    // function is constant near each eigenvalue, so its derivatives are 0.
    let projector = spectrum.apply(ScalarFunction { values: is_top, derivatives: values.zeros_like(), scale: 0.0 });
    form.matmul(projector.reshape([16, count]))
}

impl Manifold for Kendall {
    fn name(&self) -> String {
        format!("kendall{}", self.axes)
    }

    fn dimension(&self) -> usize {
        // Translations and rotations remove `axes (axes + 1) / 2` dimensions, and scaling removes one more.
        self.coordinates() - self.axes * (self.axes + 1) / 2 - 1
    }

    fn coordinates(&self) -> usize {
        self.axes * self.landmarks
    }

    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        let mut landmarks = Matrix::from_column_slice(self.axes, self.landmarks, values);
        let magnitude = landmarks.norm();
        let centre = landmarks.column_mean();
        for mut landmark in landmarks.column_iter_mut() {
            landmark -= &centre;
        }
        let size = landmarks.norm();
        // A spread this far below the size of the coordinates is only the rounding error of centring.
        if size <= 1e-12 * magnitude {
            return Err(InvalidPoint::new(format!(
                "the landmarks coincide (their spread is {size:.1e}), so they have no shape"
            )));
        }
        landmarks /= size;
        if self.axes == 3 {
            // The width of the configuration is its second singular value, which is 0 for collinear landmarks.
            let (squares, _) = eigen(&(&landmarks * landmarks.transpose()));
            let width = squares[1].max(0.0).sqrt();
            if width < 1e-6 {
                let reason = format!(
                    "the landmarks lie on a line (their width is {width:.1e} of their size), where shape space is singular"
                );
                return Err(InvalidPoint::new(reason));
            }
        }
        point.copy_from_slice(landmarks.as_slice());
        Ok(())
    }

    fn exp(&self, point: Batch, tangent: Batch) -> Batch {
        sphere::exp(point, tangent)
    }

    fn log(&self, point: Batch, other: Batch) -> Batch {
        sphere::log(point.clone(), self.aligned(&point, other))
    }

    fn squared_distance(&self, point: Batch, other: Batch) -> Batch {
        sphere::squared_distance(point.clone(), self.aligned(&point, other))
    }

    fn geodesic(&self, point: Batch, other: Batch, time: Batch) -> Batch {
        sphere::geodesic(point.clone(), self.aligned(&point, other), time)
    }

    /// In the plane, this is the sphere's formula with a complex inner product. In 3 dimensions there is no closed
    /// form, so the pole ladder approximates the transport numerically.
    fn transport(&self, point: Batch, other: Batch, tangent: Batch) -> Batch {
        if self.axes == 3 {
            return ladder::transport(self, point, other, tangent);
        }
        let other = self.configuration(other);
        let rotation = self.rotation(&other, &self.configuration(point.clone()));
        let end: Batch = times(&other, &rotation).flatten(0, 1);
        // With `x` the point and `y` the aligned end, the result is `v − ⟨y, v⟩ (x + y) / (1 + ⟨x, y⟩)`, rotated back.
        // `real` and `imaginary` are the terms from the two parts of the complex `⟨y, v⟩`.
        let sum = (point.clone() + end.clone()) / (dot(point, end.clone()) + 1.0);
        let real = sum.clone() * dot(end.clone(), tangent.clone());
        let imaginary = self.turning(&sum, (0, 1)) * dot(self.turning(&end, (0, 1)), tangent.clone());
        times_transposed(&self.configuration(tangent - real - imaginary), &rotation).flatten(0, 1)
    }

    /// A basis of the directions that change the shape. It is built after aligning the point with a fixed reference,
    /// and then rotated back, so that it rotates with the landmarks.
    fn frame(&self, point: Batch) -> Tensor<3> {
        let [size, count] = point.dims();
        // `irregular` gives fixed pseudo-random numbers.
        let reference = self.configuration(constant(irregular(size), [size, 1], &point).expand([size, count]));
        let rotation = self.rotation(&self.configuration(point.clone()), &reference);
        let aligned = times(&self.configuration(point.clone()), &rotation).flatten(0, 1);
        // The axes of the frame are an orthonormal basis of all that is orthogonal to the shape-preserving directions.
        let axes =
            complement(identity(size, &point).expand([size, size, count]), self.shape_preserving_directions(&aligned));
        // The landmarks of all these basis vectors are stacked as rows, so that one product rotates them all back.
        let landmarks = axes.reshape([self.dimension() * self.landmarks, self.axes, count]);
        times_transposed(&landmarks, &rotation).reshape([self.dimension(), size, count])
    }

    fn unit(&self) -> String {
        "rad".into()
    }

    /// A generic shape, a right triangle with all further landmarks at its corner, and the mirror image of that
    /// triangle.
    fn awkward_points(&self) -> Vec<Vec<f64>> {
        let generic = (0..self.coordinates()).map(|k| (2.3 * (k * k) as f64).cos()).collect();
        let corner = |sign: f64| {
            padded(&[padded(&[1.0], self.axes), padded(&[0.0, sign], self.axes)].concat(), self.coordinates())
        };
        vec![generic, corner(1.0), corner(-1.0)]
    }

    /// Landmarks that all coincide, and in 3 dimensions also landmarks on a line.
    fn invalid_points(&self) -> Vec<Vec<f64>> {
        let mut points = vec![vec![2.0; self.coordinates()]];
        if self.axes == 3 {
            points.push(padded(&[1.0], self.coordinates()));
        }
        points
    }

    fn kind(&self) -> Option<Kind> {
        Some(Kind::Kendall { axes: self.axes, landmarks: self.landmarks })
    }
}
