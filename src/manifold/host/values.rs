//! Converts between a file's values and points of a space, and keeps computed points on the manifold.
//!
//! *Values* are the numbers in a file's columns, such as latitude and longitude. A *point* is what the geometry
//! computes with, such as a unit vector. The space is a product of manifolds, its *factors*, and a factor that is
//! missing from a point is NaN.

use crate::manifold::kinds::spd_log;
use crate::manifold::{Kind, PlacedFactor, Space};
use crate::util::limits;
use crate::util::linalg::{Panel, are_within};
use crate::{Error, Result};

/// Whether no number is NaN or so large that its square could overflow.
fn are_usable(numbers: &[f64]) -> bool {
    are_within(numbers, limits::MAGNITUDE)
}

impl PlacedFactor {
    /// Whether a computed point of this kind can be used as it is, without being projected back onto the manifold.
    /// These kinds consist of unconstrained numbers and unit vectors. `Several` is a product of angles or rotations.
    fn stays_valid(&self) -> bool {
        matches!(
            self.kind,
            Some(
                Kind::Earth
                    | Kind::Euclidean(_)
                    | Kind::Sphere(_)
                    | Kind::Rotation(_)
                    | Kind::Pose
                    | Kind::Angle { .. }
                    | Kind::Several { .. }
            )
        )
    }

    /// Projects a computed point back onto the manifold. Returns true if the point is valid or wholly missing (NaN),
    /// and false if it would be refused as input.
    fn settle(&self, point: &mut [f64]) -> bool {
        if point.iter().all(|x| x.is_nan()) {
            return true;
        }
        if !are_usable(point) {
            return false;
        }
        // A log-Euclidean matrix is stored as its logarithm, which is unconstrained. It needs no projection either, if
        // `is_moderate` finds its eigenvalues far from overflow and from singularity.
        if self.stays_valid() || matches!(self.kind, Some(Kind::LogSpd(size)) if spd_log::is_moderate(size, point)) {
            return true;
        }
        // Write the point as values and read it back. Reading refuses invalid values, and projects the others onto the
        // manifold.
        let mut values = vec![0.0; self.values.len()];
        self.manifold.write(point, &mut values);
        are_usable(&values) && self.manifold.read(&values, point).is_ok()
    }
}

impl Space {
    /// The point of a row of values.
    pub fn read(&self, values: &[f64]) -> Result<Vec<f64>> {
        if values.len() != self.width() || !values.iter().all(|value| value.is_finite()) {
            return Err(Error::data(format!("a point needs {} finite values, not {values:?}", self.width())));
        }
        let mut point = vec![0.0; self.size];
        // `factor.values` is the factor's range in a row of values, and `factor.point` is its range in a point.
        for factor in &self.factors {
            factor
                .manifold
                .read(&values[factor.values.clone()], &mut point[factor.point.clone()])
                .map_err(Error::data)?;
        }
        Ok(point)
    }

    /// Reads several rows, and returns their points one after another. An error names the row by `what` and its index:
    /// with `what = "start"`, the first row is "start 0".
    pub fn read_all(&self, rows: impl IntoIterator<Item = impl AsRef<[f64]>>, what: &str) -> Result<Vec<f64>> {
        let mut points = Vec::new();
        for (row, values) in rows.into_iter().enumerate() {
            points.extend(self.read(values.as_ref()).map_err(|error| error.at(format!("{what} {row}")))?);
        }
        Ok(points)
    }

    /// A point's values, NaN for a missing factor.
    pub fn write(&self, point: &[f64]) -> Vec<f64> {
        let mut values = vec![f64::NAN; self.width()];
        for factor in self.factors.iter().filter(|factor| !point[factor.point.start].is_nan()) {
            factor.manifold.write(&point[factor.point.clone()], &mut values[factor.values.clone()]);
        }
        values
    }

    /// A point's values for results. `write` gives them in the manifold's own units, and this converts them to the
    /// *notation* of the input file, such as radians or percentages.
    pub fn shown(&self, point: &[f64]) -> Vec<f64> {
        let mut values = self.write(point);
        for factor in &self.factors {
            factor.definition.notation.to_file(&mut values[factor.values.clone()]);
        }
        values
    }

    /// As [`shown`](Self::shown), but with latitude and longitude always in degrees.
    pub fn shown_with_degrees(&self, point: &[f64]) -> Vec<f64> {
        let mut values = self.write(point);
        for factor in self.factors.iter().filter(|factor| factor.kind != Some(Kind::Earth)) {
            factor.definition.notation.to_file(&mut values[factor.values.clone()]);
        }
        values
    }

    /// Projects computed points back onto the manifold. A point that would be refused as input becomes NaN.
    pub fn settle_all(&self, points: &mut [f64]) {
        for point in points.chunks_exact_mut(self.size) {
            let is_valid = self.factors.iter().all(|factor| factor.settle(&mut point[factor.point.clone()]));
            if !is_valid {
                point.fill(f64::NAN);
            }
        }
    }

    /// Does the same as [`settle_all`](Self::settle_all), for a table that has a row per point and is stored by
    /// columns.
    pub fn settle_panel(&self, points: &mut Panel) {
        let needs_no_projection = self.factors.iter().all(PlacedFactor::stays_valid);
        if needs_no_projection && (0..self.size).all(|k| are_usable(points.column(k))) {
            return;
        }
        let mut numbers = points.by_rows();
        self.settle_all(&mut numbers);
        *points = Panel::of_numbers(self.size, &numbers);
    }
}
