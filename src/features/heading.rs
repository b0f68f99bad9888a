//! Rotates tangent vectors into along-track and cross-track coordinates, in which a left turn looks the same whatever
//! the *heading*, the direction of the latest velocity.
//!
//! The rotation is a Householder reflection that takes the heading to `−e₁`, followed by a sign flip of the first axis,
//! so the heading ends at `e₁`. Each *part*, a component of the product manifold, is rotated separately.

use crate::manifold::Part;
use crate::util::linalg::{Panel, Selection, add_scaled};
use std::f64::consts::SQRT_2;
use std::ops::Range;

/// A heading is the direction of `latest + STEADYING × Σ recent velocities`. The small second term keeps it defined
/// when a series halts.
const STEADYING: f64 = 0.01;
/// A speed below this many typical steps is rounding error, and gives no heading.
const STANDSTILL: f64 = 1e-6;

/// The headings of some forecasts. Panels have a row per forecast and a column per tangent coordinate.
pub(crate) struct Headings {
    /// The coordinates of each part that is rotated.
    turned: Vec<Range<usize>>,
    /// The heading of each rotated part: a unit vector, or 0 at a standstill.
    pub directions: Panel,
    /// The Householder vector `u`, scaled to length √2 so that the reflection is `v − (u·v) u`.
    normals: Panel,
}

impl Headings {
    /// `parts` are the parts to rotate, each with the length of its typical step. `latest` is the latest velocity, and
    /// `others` are the recent velocities.
    ///
    /// One-dimensional parts are skipped. Aligning such a part with its heading would make a fall look like a rise, and
    /// the two need not behave alike.
    pub fn new<'a>(parts: impl Iterator<Item = (&'a Part, f64)>, latest: &Panel, others: &[Panel]) -> Self {
        let mut directions = Panel::zeros(latest.width(), latest.rows());
        let mut normals = directions.clone();
        let mut turned = Vec::new();
        for (part, typical_step) in parts.filter(|(part, _)| part.tangent.len() > 1) {
            // `part.tangent` is the range of columns that hold this part's coordinates.
            for k in part.tangent.clone() {
                directions.column_mut(k).copy_from_slice(latest.column(k));
                for other in others {
                    add_scaled(directions.column_mut(k), STEADYING, other.column(k));
                }
            }
            let unit_length = 1.0;
            rescale(&mut directions, part.tangent.clone(), unit_length, STANDSTILL * typical_step);

            // The Householder vector is parallel to heading + e₁. At a standstill it is e₁, so the reflection and the
            // sign flip cancel, and vectors stay as they are.
            for k in part.tangent.clone() {
                normals.column_mut(k).copy_from_slice(directions.column(k));
            }
            for entry in normals.column_mut(part.tangent.start) {
                *entry += 1.0;
            }
            let lengths = rescale(&mut normals, part.tangent.clone(), SQRT_2, f64::EPSILON.sqrt());
            for (entry, length) in normals.column_mut(part.tangent.start + 1).iter_mut().zip(lengths) {
                // A heading of −e₁ makes that sum vanish. Any vector orthogonal to e₁ then serves, so take e₂.
                if length <= f64::EPSILON.sqrt() {
                    *entry = SQRT_2;
                }
            }
            turned.push(part.tangent.clone());
        }
        Self { turned, directions, normals }
    }

    /// The headings of some rows.
    pub fn select(&self, rows: &Selection) -> Self {
        Self {
            turned: self.turned.clone(),
            directions: self.directions.select(rows),
            normals: self.normals.select(rows),
        }
    }

    /// Expresses each row's vector along and across its heading.
    pub fn turn(&self, vectors: &mut Panel) {
        self.reflect(vectors);
        self.flip_first_axes(vectors);
    }

    /// The inverse of [`turn`](Self::turn).
    pub fn turn_back(&self, vectors: &mut Panel) {
        self.flip_first_axes(vectors);
        self.reflect(vectors);
    }

    fn reflect(&self, vectors: &mut Panel) {
        for columns in &self.turned {
            let products = vectors.row_products(&self.normals, columns.clone());
            for k in columns.clone() {
                let normals = self.normals.column(k);
                for ((entry, normal), product) in vectors.column_mut(k).iter_mut().zip(normals).zip(&products) {
                    *entry -= product * normal;
                }
            }
        }
    }

    /// A second reflection makes the whole a rotation, so that left stays left.
    fn flip_first_axes(&self, vectors: &mut Panel) {
        for columns in &self.turned {
            for entry in vectors.column_mut(columns.start) {
                *entry = -*entry;
            }
        }
    }
}

/// Gives each row's vector in `columns` a new length, or makes it 0 if it is no longer than `shortest`.
/// Returns the old lengths.
fn rescale(vectors: &mut Panel, columns: Range<usize>, new_length: f64, shortest: f64) -> Vec<f64> {
    let lengths = vectors.row_lengths(columns.clone());
    for k in columns {
        for (entry, &length) in vectors.column_mut(k).iter_mut().zip(&lengths) {
            *entry = if length > shortest { *entry * new_length / length } else { 0.0 };
        }
    }
    lengths
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::manifold::{Space, builtin};
    use crate::testing::assert_close;

    #[test]
    fn ahead_and_to_the_left_are_the_same_on_every_heading() {
        let space = Space::of(&[builtin("euclidean:2").unwrap()]).unwrap();
        for (sine, cosine) in [0.0, 1.0, -2.5, std::f64::consts::PI].map(f64::sin_cos) {
            let velocity = Panel::of_numbers(2, &[5.0 * cosine, 5.0 * sine]);
            let headings = Headings::new(space.parts.iter().zip([1.0]), &velocity, &[]);
            // The vector that points 3 ahead and 1 to the left.
            let original = [3.0 * cosine - sine, 3.0 * sine + cosine];
            let mut vector = Panel::of_numbers(2, &original);
            headings.turn(&mut vector);
            assert_close(&vector.by_rows(), &[3.0, 1.0], 1e-12);
            headings.turn_back(&mut vector);
            assert_close(&vector.by_rows(), &original, 1e-12);
        }
    }
}
