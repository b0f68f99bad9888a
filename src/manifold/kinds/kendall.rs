//! Kendall's shapes: landmarks without position, size and rotation.
//!
//! A point is a centred configuration of unit size. After the other point is rotated to fit
//! it, the formulas are the sphere's. Alignment never reflects.

use super::rotation::quadratic_form;
use super::sphere;
use crate::manifold::ops::{by_precision, complement, constant, dot, identity, irregular, norm, where_below};
use crate::manifold::tensors::matrix::{Matrices, times, times_transposed, transposed_times};
use crate::manifold::tensors::spectrum::{Function, Spectrum};
use crate::manifold::{Batch, InvalidPoint, Kind, Manifold, Tensor, ladder, padded};
use crate::util::linalg::{Matrix, eigen};

pub(crate) struct Kendall {
    /// 2 in the plane, 3 in space.
    pub axes: usize,
    pub landmarks: usize,
}

impl Kendall {
    fn configuration(&self, point: Batch) -> Matrices {
        let count = point.dims()[1];
        point.reshape([self.landmarks, self.axes, count])
    }

    /// The rotation `R` that brings `moving R` nearest to `target`.
    fn rotation(&self, moving: &Matrices, target: &Matrices) -> Matrices {
        let count = moving.dims()[2];
        let correlation: Batch = transposed_times(moving, target).flatten(0, 1);
        let entries = if self.axes == 2 { planar_rotation(correlation) } else { spatial_rotation(correlation) };
        entries.reshape([self.axes, self.axes, count])
    }

    fn aligned(&self, point: &Batch, other: Batch) -> Batch {
        let other = self.configuration(other);
        times(&other, &self.rotation(&other, &self.configuration(point.clone()))).flatten(0, 1)
    }

    /// The changes that leave the shape as it is: shifts, scaling and turns.
    fn idle_directions(&self, point: &Batch) -> Vec<Batch> {
        let [size, count] = point.dims();
        let shift =
            |axis: usize| constant((0..size).map(|k| f64::from(k % self.axes == axis)).collect(), [size, 1], point);
        let mut directions: Vec<Batch> = (0..self.axes).map(|axis| shift(axis).expand([size, count])).collect();
        directions.push(point.clone());
        let planes = (0..self.axes).flat_map(|j| (0..j).map(move |i| (i, j)));
        directions.extend(planes.map(|plane| self.turning(point, plane)));
        directions
    }

    /// The landmarks' velocity as they turn in the plane of two axes.
    fn turning(&self, point: &Batch, (i, j): (usize, usize)) -> Batch {
        let mut generator = vec![0.0; self.axes * self.axes];
        (generator[i * self.axes + j], generator[j * self.axes + i]) = (1.0, -1.0);
        let generator = constant(generator, [self.axes, self.axes, 1], point);
        times(&self.configuration(point.clone()), &generator.expand([self.axes, self.axes, point.dims()[1]]))
            .flatten(0, 1)
    }
}

/// The phase of the complex correlation. Where that vanishes, every rotation fits equally.
fn planar_rotation(correlation: Batch) -> Batch {
    let [xx, xy, yx, yy] = [0, 1, 2, 3].map(|k| correlation.clone().narrow(0, k, 1));
    let (mut real, imaginary) = (xx + yy, xy - yx);
    let size = |real: &Batch| norm(Tensor::cat(vec![real.clone(), imaginary.clone()], 0));
    if let Some(orthogonal) = where_below(&size(&real), by_precision(&real, 1e-14, 1e-7)) {
        real = real + orthogonal;
    }
    Tensor::cat(vec![real.clone(), imaginary.clone(), -imaginary.clone(), real.clone()], 0) / size(&real)
}

/// Horn's method: the best quaternion is the top eigenvector of a 4 × 4 matrix.
fn spatial_rotation(correlation: Batch) -> Batch {
    let count = correlation.dims()[1];
    let form = constant(quadratic_form(), [9, 16], &correlation);
    let spectrum = Spectrum::of(form.clone().transpose().matmul(correlation).reshape([4, 4, count]));
    let values = spectrum.values.clone();
    let order = constant(vec![1.0, 2.0, 3.0, 4.0], [4, 1], &values).expand([4, count]);
    let rank = order.mask_fill(values.clone().lower(values.clone().max_dim(0)), 0.0);
    let top = values.ones_like().mask_fill(rank.clone().lower(rank.max_dim(0)), 0.0);
    let projector = spectrum.apply(Function { values: top, slopes: values.zeros_like(), scale: 0.0 });
    form.matmul(projector.reshape([16, count]))
}

impl Manifold for Kendall {
    fn name(&self) -> String {
        format!("kendall{}", self.axes)
    }

    fn dimension(&self) -> usize {
        self.coordinates() - self.axes * (self.axes + 1) / 2 - 1
    }

    fn coordinates(&self) -> usize {
        self.axes * self.landmarks
    }

    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        let mut landmarks = Matrix::from_column_slice(self.axes, self.landmarks, values);
        let (magnitude, centre) = (landmarks.norm(), landmarks.column_mean());
        landmarks.column_iter_mut().for_each(|mut landmark| landmark -= &centre);
        let size = landmarks.norm();
        if size <= 1e-12 * magnitude {
            return Err(InvalidPoint::new(format!(
                "the landmarks coincide (their spread is {size:.1e}), so they have no shape"
            )));
        }
        landmarks /= size;
        if self.axes == 3 {
            let width = eigen(&(&landmarks * landmarks.transpose())).0[1].max(0.0).sqrt();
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

    /// In the plane, the sphere's formula with a complex inner product. In space there is no closed form.
    fn transport(&self, point: Batch, other: Batch, tangent: Batch) -> Batch {
        if self.axes == 3 {
            return ladder::transport(self, point, other, tangent);
        }
        let other = self.configuration(other);
        let rotation = self.rotation(&other, &self.configuration(point.clone()));
        let end: Batch = times(&other, &rotation).flatten(0, 1);
        let sum = (point.clone() + end.clone()) / (dot(point, end.clone()) + 1.0);
        let real = sum.clone() * dot(end.clone(), tangent.clone());
        let imaginary = self.turning(&sum, (0, 1)) * dot(self.turning(&end, (0, 1)), tangent.clone());
        times_transposed(&self.configuration(tangent - real - imaginary), &rotation).flatten(0, 1)
    }

    /// Built in the pose that best fits a fixed reference, so it turns with the landmarks.
    fn frame(&self, point: Batch) -> Tensor<3> {
        let [size, count] = point.dims();
        let reference = self.configuration(constant(irregular(size), [size, 1], &point).expand([size, count]));
        let rotation = self.rotation(&self.configuration(point.clone()), &reference);
        let posed = times(&self.configuration(point.clone()), &rotation).flatten(0, 1);
        let axes = complement(identity(size, &point).expand([size, size, count]), self.idle_directions(&posed));
        let landmarks = axes.reshape([self.dimension() * self.landmarks, self.axes, count]);
        times_transposed(&landmarks, &rotation).reshape([self.dimension(), size, count])
    }

    fn unit(&self) -> String {
        "rad".into()
    }

    /// A generic shape, and a flat one with coincident landmarks beside its mirror image.
    fn awkward_points(&self) -> Vec<Vec<f64>> {
        let generic = (0..self.coordinates()).map(|k| (2.3 * (k * k) as f64).cos()).collect();
        let corner = |sign: f64| {
            padded(&[padded(&[1.0], self.axes), padded(&[0.0, sign], self.axes)].concat(), self.coordinates())
        };
        vec![generic, corner(1.0), corner(-1.0)]
    }

    fn invalid_points(&self) -> Vec<Vec<f64>> {
        let mut points = vec![vec![2.0; self.coordinates()]];
        points.extend((self.axes == 3).then(|| padded(&[1.0], self.coordinates())));
        points
    }

    fn kind(&self) -> Option<Kind> {
        Some(Kind::Kendall { axes: self.axes, landmarks: self.landmarks })
    }
}
