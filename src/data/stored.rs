//! Validates the numbers that are read from a model file, and serialises matrices and maps for it.
//!
//! In each check, `what` names the field for the error message.

use crate::manifold::Space;
use crate::util::linalg::Matrix;
use crate::{Error, Result};

/// The largest magnitude that a stored number may have. Training never comes near it, and sums of such numbers stay
/// finite.
const LARGEST: f64 = 1e250;

pub(crate) fn require(holds: bool, what: &str) -> Result<()> {
    // In the message, "its" refers to the model that is being read.
    if holds { Ok(()) } else { Err(Error::data(format!("its {what} is out of range or of the wrong size"))) }
}

pub(crate) fn require_numbers(numbers: &[f64], count: usize, what: &str) -> Result<()> {
    // NaN fails the comparison too.
    require(numbers.len() == count && numbers.iter().all(|x| x.abs() < LARGEST), what)
}

pub(crate) fn require_positive(numbers: &[f64], count: usize, what: &str) -> Result<()> {
    require_numbers(numbers, count, what)?;
    require(numbers.iter().all(|&x| x > 0.0), what)
}

pub(crate) fn require_matrix(matrix: &Matrix, rows: usize, columns: usize, what: &str) -> Result<()> {
    require(matrix.shape() == (rows, columns), what)?;
    require_numbers(matrix.as_slice(), rows * columns, what)
}

/// Checks that there are `count` points, and that each lies on the manifold. A point passes if it can be written as
/// column values and read back.
pub(crate) fn require_points(space: &Space, points: &[f64], count: usize, what: &str) -> Result<()> {
    // A point has `space.size` coordinates. Its column values are what a table holds, such as a latitude and a
    // longitude.
    require_numbers(points, count * space.size, what)?;
    require(points.chunks_exact(space.size).all(|point| space.read(&space.write(point)).is_ok()), what)
}

/// Checks the spreads, one for each part of the product manifold. A spread is the typical distance between consecutive
/// observations. Spreads are squared and inverted, so their limits are tighter than [`LARGEST`].
pub(crate) fn require_spreads(space: &Space, spreads: &[f64]) -> Result<()> {
    let in_range = spreads.iter().all(|spread| (1e-110..1e110).contains(spread));
    require(spreads.len() == space.parts.len() && in_range, "spread")
}

/// For `#[serde(with)]`: a [`Matrix`] as its shape and its entries by columns.
pub(crate) mod matrix {
    use crate::util::linalg::Matrix;
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};
    use std::borrow::Cow;

    #[derive(Serialize, Deserialize)]
    struct Shaped<'a> {
        rows: u32,
        columns: u32,
        entries: Cow<'a, [f64]>,
    }

    pub fn serialize<S: Serializer>(matrix: &Matrix, serializer: S) -> Result<S::Ok, S::Error> {
        let (rows, columns) = (matrix.nrows() as u32, matrix.ncols() as u32);
        Shaped { rows, columns, entries: matrix.as_slice().into() }.serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Matrix, D::Error> {
        let Shaped { rows, columns, entries } = Shaped::deserialize(deserializer)?;
        if u64::from(rows) * u64::from(columns) != entries.len() as u64 {
            return Err(Error::custom(format!("a matrix of {rows} by {columns} has {} entries", entries.len())));
        }
        Ok(Matrix::from_vec(rows as usize, columns as usize, entries.into_owned()))
    }
}

/// For `#[serde(with)]`: a map as a list of pairs, since JSON allows only text as keys.
pub(crate) mod pairs {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};
    use std::collections::BTreeMap;

    pub fn serialize<S: Serializer>(
        map: &BTreeMap<impl Serialize, Vec<f64>>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(map)
    }

    pub fn deserialize<'de, Key, D>(deserializer: D) -> Result<BTreeMap<Key, Vec<f64>>, D::Error>
    where
        Key: Deserialize<'de> + Ord,
        D: Deserializer<'de>,
    {
        Vec::deserialize(deserializer).map(BTreeMap::from_iter)
    }
}
