//! Frames turned so that each part's first axis points along its motion.

use super::Features;
use crate::linalg::{Panel, dot, norm};
use crate::manifold::Space;

/// The share of each other velocity in a heading, which steadies it when the series halts.
const STEADYING: f64 = 0.01;
/// In spreads. Slower than this, a velocity is rounding and the frame stays as it is.
const STANDSTILL: f64 = 1e-6;

pub(crate) struct Headings<'a> {
    space: &'a Space,
    /// A unit vector per part. One of a single dimension is not turned, since up and down differ.
    pub directions: Panel,
}

impl<'a> Headings<'a> {
    pub fn new(features: &Features<'a>) -> Self {
        let (space, velocities) = (features.space, features.velocities());
        let steadied = |row: usize, k: usize| {
            velocities.latest.column(k)[row]
                + STEADYING * velocities.of_blocks.iter().map(|block| block.column(k)[row]).sum::<f64>()
        };
        let mut directions = Panel::from_fn(space.dimension, features.rows(), steadied);
        let mut direction = Vec::new();
        for (part, spread) in space.parts.iter().zip(&features.encoder.spreads) {
            for row in 0..features.rows() {
                direction.clear();
                direction.extend(part.tangent.clone().map(|k| directions.column(k)[row]));
                let length = norm(&direction);
                for (axis, k) in part.tangent.clone().enumerate() {
                    let is_turned = direction.len() > 1 && length > STANDSTILL * spread;
                    directions.column_mut(k)[row] =
                        if is_turned { direction[axis] / length } else { f64::from(axis == 0) };
                }
            }
        }
        Self { space, directions }
    }

    /// Expresses `vectors` along and across the heading. They belong to these `rows`, or to all.
    pub fn turn(&self, vectors: &mut Panel, rows: Option<&[usize]>) {
        self.each(vectors, rows, |direction, vector| {
            mirror(direction, vector);
            keep_handedness(vector);
        });
    }

    /// The inverse of [`turn`](Self::turn).
    pub fn turn_back(&self, vectors: &mut Panel, rows: Option<&[usize]>) {
        self.each(vectors, rows, |direction, vector| {
            keep_handedness(vector);
            mirror(direction, vector);
        });
    }

    fn each(&self, vectors: &mut Panel, rows: Option<&[usize]>, change: impl Fn(&mut [f64], &mut [f64])) {
        for part in self.space.parts.iter().filter(|part| part.tangent.len() > 1) {
            let (mut direction, mut vector) = (vec![0.0; part.tangent.len()], vec![0.0; part.tangent.len()]);
            for case in 0..vectors.rows() {
                let row = rows.map_or(case, |rows| rows[case]);
                for (axis, k) in part.tangent.clone().enumerate() {
                    (direction[axis], vector[axis]) = (self.directions.column(k)[row], vectors.column(k)[case]);
                }
                change(&mut direction, &mut vector);
                part.tangent.clone().zip(&vector).for_each(|(k, &entry)| vectors.column_mut(k)[case] = entry);
            }
        }
    }
}

/// Reflects `vector` in the plane that takes `direction` to minus the first axis, and uses `direction` up.
fn mirror(direction: &mut [f64], vector: &mut [f64]) {
    direction[0] += 1.0;
    let square = dot(direction, direction);
    if square < f64::EPSILON {
        // Straight backwards, any plane that holds the first axis serves.
        vector[1] = -vector[1];
        return;
    }
    let share = 2.0 * dot(direction, vector) / square;
    vector.iter_mut().zip(direction).for_each(|(entry, normal)| *entry -= share * *normal);
}

/// A second reflection makes the whole a rotation, so that left stays left.
fn keep_handedness(vector: &mut [f64]) {
    vector[0] = -vector[0];
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::manifold::builtin;
    use crate::testing::assert_close;

    #[test]
    fn ahead_and_to_the_left_are_the_same_on_every_heading() {
        let space = Space::of(&[builtin("euclidean:2").unwrap()]).unwrap();
        for (sine, cosine) in [0.0, 1.0, -2.5, std::f64::consts::PI].map(f64::sin_cos) {
            let headings = Headings { space: &space, directions: Panel::of_numbers(2, &[cosine, sine]) };
            let original = [3.0 * cosine - sine, 3.0 * sine + cosine];
            let mut vector = Panel::of_numbers(2, &original);
            headings.turn(&mut vector, None);
            assert_close(&vector.by_rows(), &[3.0, 1.0], 1e-12);
            headings.turn_back(&mut vector, None);
            assert_close(&vector.by_rows(), &original, 1e-12);
        }
    }
}
