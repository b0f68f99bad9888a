//! A product of manifolds, with the operations of Riemannian optimisation: gradient, tangent projection and retraction.
//! The minimisers search it, and the module `check` tests its laws and a function's gradient on it numerically.
//!
//! Each factor is a [`Piece`], which implements those operations. A *row* is the list of numbers of one point or one
//! vector, factor after factor. This file lays out the rows, and calls each factor on its own entries of many rows at
//! once.
//!
//! A point has two representations. Its *values* are what the user writes, one per column of a file, such as latitude
//! and longitude. Its *coordinates* are what the geometry computes with, such as a unit vector.
//!
//! A *step* is a tangent vector, written so that the Riemannian metric is the plain dot product. A step may have more
//! entries than the manifold has dimensions: on S² it has three, and is orthogonal to the point. The steps at a point
//! then form only a subspace of the rows of that length.

pub(crate) mod column_slopes;
pub(crate) mod embedded;
pub(crate) mod piece;

use super::kinds::names::split_power;
use super::kinds::stiefel::Stiefel;
use super::product::flattened_factors;
use super::{Embedded, Manifold, builtin};
use crate::error::quoted;
use crate::util::limits;
use crate::{Error, Result};
use RowKind::{Columns, Coordinates, Step};
use column_slopes::gradient_in_coordinates;
use piece::Piece;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

/// A product of [`Manifold`]s and [`Embedded`] manifolds, on which a function can be minimised or have its gradient
/// checked numerically.
///
/// Many manifolds are handled without a basis of the tangent space: Euclidean space, spheres, angles, rotations, poses,
/// the simplex, Stiefel and Grassmann manifolds, and powers of these. For them the cost of an operation is linear in
/// the size of a point, which may be a million numbers.
///
/// ```
/// use georidge::manifold::Domain;
///
/// assert_eq!(Domain::builtin("stiefel:4:30+sphere:2^2000")?.coordinates(), 120 + 6000);
/// # Ok::<(), georidge::Error>(())
/// ```
#[derive(Clone)]
pub struct Domain {
    name: String,
    blocks: Vec<Block>,
    /// The length of a whole row of each kind.
    total: Sizes,
}

/// The three kinds of row that a domain works with.
#[derive(Clone, Copy)]
enum RowKind {
    /// The coordinates of a point, or a vector in the ambient space of those coordinates.
    Coordinates,
    /// The values of a point, one for each column of the user's file.
    Columns,
    /// A tangent vector, as a step.
    Step,
}

/// A length or an offset for each [`RowKind`].
#[derive(Clone, Copy, Default)]
struct Sizes {
    coordinates: usize,
    columns: usize,
    step: usize,
}

impl Sizes {
    fn of(self, kind: RowKind) -> usize {
        match kind {
            Coordinates => self.coordinates,
            Columns => self.columns,
            Step => self.step,
        }
    }
}

/// Consecutive copies of one factor.
#[derive(Clone)]
struct Block {
    piece: Piece,
    count: usize,
    /// The number of entries that one copy takes in a row of each kind.
    per_copy: Sizes,
    /// Where the first copy starts in a row.
    start: Sizes,
}

impl Block {
    /// Where all the copies are in a row.
    fn range(&self, kind: RowKind) -> Range<usize> {
        let first = self.start.of(kind);
        first..first + self.count * self.per_copy.of(kind)
    }

    /// Where one copy is in a row.
    fn range_of_copy(&self, kind: RowKind, copy: usize) -> Range<usize> {
        let first = self.start.of(kind) + copy * self.per_copy.of(kind);
        first..first + self.per_copy.of(kind)
    }
}

impl fmt::Debug for Domain {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "Domain({})", self.name)
    }
}

impl Domain {
    /// The domain of a single manifold, which may itself be a product.
    pub fn new(manifold: Arc<dyn Manifold>) -> Result<Self> {
        // `flattened_factors` flattens nested products into their factors, each with its number of copies.
        let pieces = flattened_factors(&manifold).into_iter().map(|(factor, count)| (Piece::new(factor), count));
        Self::of_pieces(manifold.name(), pieces)
    }

    /// A manifold that has only a projection and a retraction.
    pub fn embedded(manifold: Arc<dyn Embedded>) -> Result<Self> {
        // The trait `Embedded` does not tell the dimension of a manifold.
        Self::of_pieces(manifold.name(), [(Piece::Projected { manifold, dimension: None }, 1)])
    }

    /// A domain by name: any name that [`builtin`] takes, or `stiefel:K:N` for K orthonormal vectors in Rᴺ, one after
    /// another. `KIND^N` is a power, and `+` joins factors.
    pub fn builtin(name: &str) -> Result<Self> {
        let mut factors = Vec::new();
        for factor in name.split('+') {
            let (kind, count) = split_power(factor)?;
            let single = match parse_stiefel(kind)? {
                Some(piece) => Self::of_pieces("stiefel".into(), [(piece, 1)])?,
                None => Self::new(builtin(kind)?)?,
            };
            factors.push(if count == 1 { single } else { single.power(count)? });
        }
        Self::product(&factors)
    }

    /// The product of `factors`, whose coordinates are concatenated in order.
    pub fn product(factors: &[Self]) -> Result<Self> {
        let name = factors.iter().map(|factor| factor.name.as_str()).collect::<Vec<_>>().join("+");
        Self::of_pieces(name, factors.iter().flat_map(Self::pieces))
    }

    /// The product of `count` copies, which are all worked on at once.
    pub fn power(&self, count: usize) -> Result<Self> {
        // Refuse a count of 0, or a point with too many coordinates, before the copies are listed.
        limits::power(self.coordinates(), count)?;
        Self::of_pieces(format!("{}^{count}", self.name), (0..count).flat_map(|_| self.pieces()))
    }

    /// Lays out factors, each with its number of copies. Equal neighbours merge into one block.
    fn of_pieces(name: String, pieces: impl IntoIterator<Item = (Piece, usize)>) -> Result<Self> {
        let mut blocks: Vec<Block> = Vec::new();
        let mut total = Sizes::default();
        for (piece, count) in pieces {
            // A factor that needs a basis of its tangent space has a limit on its dimension.
            piece.check_size()?;
            let per_copy =
                Sizes { coordinates: piece.coordinates(), columns: piece.columns(), step: piece.step_size() };
            if per_copy.coordinates.min(per_copy.columns).min(per_copy.step) == 0 {
                return Err(Error::usage(format!("{name} needs factors of dimension 1 or more")));
            }
            match blocks.last_mut() {
                Some(last) if last.piece.is_same(&piece) => last.count += count,
                _ => blocks.push(Block { piece, count, per_copy, start: total }),
            }
            total.coordinates += count * per_copy.coordinates;
            total.columns += count * per_copy.columns;
            total.step += count * per_copy.step;
            limits::point_size(total.coordinates)?;
        }
        if blocks.is_empty() {
            return Err(Error::usage("a product needs at least one factor"));
        }
        Ok(Self { name, blocks, total })
    }

    /// The number of coordinates of a point. A [`Batch`](super::Batch) of points has the shape `[coordinates, points]`.
    pub fn coordinates(&self) -> usize {
        self.total.coordinates
    }

    /// The number of values in a point as the user writes it, such as the starting point or the result of a minimiser.
    pub fn columns(&self) -> usize {
        self.total.columns
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// The number of entries in a step.
    pub(crate) fn step_size(&self) -> usize {
        self.total.step
    }

    /// The factors, each with its number of copies.
    pub(crate) fn pieces(&self) -> impl Iterator<Item = (Piece, usize)> {
        self.blocks.iter().map(|block| (block.piece.clone(), block.count))
    }

    /// Every copy of every factor, with the range of its coordinates and the range of its columns.
    fn copies(&self) -> impl Iterator<Item = (&Piece, Range<usize>, Range<usize>)> {
        self.blocks.iter().flat_map(|block| {
            (0..block.count).map(move |copy| {
                (&block.piece, block.range_of_copy(Coordinates, copy), block.range_of_copy(Columns, copy))
            })
        })
    }

    /// Reads several rows of values, and returns their points one after another. An error names the row by `what` and
    /// its index, as in "start 0".
    pub(crate) fn read(&self, rows: impl IntoIterator<Item = impl AsRef<[f64]>>, what: &str) -> Result<Vec<f64>> {
        let mut points = Vec::new();
        for (row, values) in rows.into_iter().enumerate() {
            let refusal = |cause: String| Error::data(cause).at(format!("{what} {row}"));
            let values = values.as_ref();
            let finite = values.iter().filter(|value| value.is_finite()).count();
            if values.len() != self.columns() || finite < values.len() {
                let (needed, given) = (self.columns(), values.len());
                return Err(refusal(format!(
                    "a point needs {needed} finite values, not {given} of which {finite} are finite"
                )));
            }
            points.resize((row + 1) * self.coordinates(), 0.0);
            let point = &mut points[row * self.coordinates()..];
            for (piece, coordinates, columns) in self.copies() {
                piece.read(&values[columns], &mut point[coordinates]).map_err(|cause| refusal(cause.to_string()))?;
            }
        }
        Ok(points)
    }

    /// One point's values, or `None` if any number is NaN or too large.
    pub(crate) fn write(&self, point: &[f64]) -> Option<Vec<f64>> {
        let mut values = vec![0.0; self.columns()];
        for (piece, coordinates, columns) in self.copies() {
            if !piece.write_valid(&point[coordinates], &mut values[columns]) {
                return None;
            }
        }
        Some(values)
    }

    /// Converts the partial derivatives (*slopes*) of a function at one point. `column_gradient` holds those with
    /// respect to the point's values, and `partials` receives those with respect to its coordinates. This is the chain
    /// rule through [`write`](Self::write), for built-in manifolds. The result is not yet the Riemannian gradient,
    /// which `gradients` computes from it.
    pub(crate) fn slopes_by_coordinates(&self, point: &[f64], column_gradient: &[f64], partials: &mut [f64]) {
        for (piece, coordinates, columns) in self.copies() {
            let (column_gradient, partials) = (&column_gradient[columns], &mut partials[coordinates.clone()]);
            match piece.manifold() {
                Some(manifold) => {
                    gradient_in_coordinates(manifold.as_ref(), &point[coordinates], column_gradient, partials)
                }
                // The values of an embedded manifold are its coordinates.
                None => partials.copy_from_slice(column_gradient),
            }
        }
    }

    /// For each entry of a step, whether its factor has Euclidean coordinates, to which the step is simply added.
    pub(crate) fn flat_entries(&self) -> Vec<bool> {
        let of_block = |block: &Block| vec![matches!(block.piece, Piece::Flat(_)); block.range(Step).len()];
        self.blocks.iter().flat_map(of_block).collect()
    }

    /// For each entry of a step at `point`, the scale of the coordinate that it changes. The rounding error of the step
    /// is proportional to this scale. It is `|x|` for a coordinate `x` of flat space, `max(|x|, 1)` on an embedded
    /// manifold, and 1 on the others.
    pub(crate) fn magnitudes(&self, point: &[f64]) -> Vec<f64> {
        let mut magnitudes = Vec::with_capacity(self.step_size());
        for block in &self.blocks {
            let sizes = point[block.range(Coordinates)].iter().map(|entry| entry.abs());
            match block.piece {
                Piece::Flat(_) => magnitudes.extend(sizes),
                Piece::Projected { .. } => magnitudes.extend(sizes.map(|size| size.max(1.0))),
                _ => magnitudes.extend(block.range(Step).map(|_| 1.0)),
            }
        }
        magnitudes
    }

    /// Calls `operation` once per block, on all its copies in all rows, and reassembles the rows.
    /// The rows of `vectors` are of the kind `input`, and the rows of the result are of the kind `output`.
    fn by_blocks(
        &self,
        points: &[f64],
        vectors: &[f64],
        input: RowKind,
        output: RowKind,
        operation: impl Fn(&Piece, &[f64], &[f64]) -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        if points.is_empty() {
            return Ok(Vec::new());
        }
        if let [block] = self.blocks.as_slice() {
            return operation(&block.piece, points, vectors);
        }

        let row_count = points.len() / self.coordinates();
        let output_width = self.total.of(output);
        let mut results = vec![0.0; row_count * output_width];
        for block in &self.blocks {
            let gather = |rows: &[f64], kind: RowKind| -> Vec<f64> {
                rows.chunks_exact(self.total.of(kind)).flat_map(|row| &row[block.range(kind)]).copied().collect()
            };
            let block_results = operation(&block.piece, &gather(points, Coordinates), &gather(vectors, input))?;
            let range = block.range(output);
            for (row, entries) in results.chunks_exact_mut(output_width).zip(block_results.chunks_exact(range.len())) {
                row[range.clone()].copy_from_slice(entries);
            }
        }
        Ok(results)
    }

    /// The Riemannian gradients as steps, from a function's partial derivatives with respect to the coordinates.
    pub(crate) fn gradients(&self, points: &[f64], partials: &[f64]) -> Result<Vec<f64>> {
        self.by_blocks(points, partials, Coordinates, Step, Piece::gradients)
    }

    /// The projection of each ambient vector on the tangent space, as a step.
    pub(crate) fn steps(&self, points: &[f64], vectors: &[f64]) -> Result<Vec<f64>> {
        self.by_blocks(points, vectors, Coordinates, Step, Piece::steps)
    }

    /// Converts steps to tangent vectors in ambient coordinates.
    pub(crate) fn tangents(&self, points: &[f64], steps: &[f64]) -> Result<Vec<f64>> {
        self.by_blocks(points, steps, Step, Coordinates, |piece, points, steps| Ok(piece.tangents(points, steps)))
    }

    /// The projection of each ambient vector on the tangent space, in ambient coordinates.
    pub(crate) fn project(&self, points: &[f64], vectors: &[f64]) -> Result<Vec<f64>> {
        self.tangents(points, &self.steps(points, vectors)?)
    }

    /// Projects each row of `numbers` on the subspace of steps at its point. The rows have the length of a step,
    /// whereas those that `steps` takes have the length of the coordinates.
    pub(crate) fn nearest_steps(&self, points: &[f64], numbers: &[f64]) -> Result<Vec<f64>> {
        self.by_blocks(points, numbers, Step, Step, Piece::nearest_steps)
    }

    /// The retraction: moves each point by its step.
    pub(crate) fn moved(&self, points: &[f64], steps: &[f64]) -> Result<Vec<f64>> {
        self.by_blocks(points, steps, Step, Coordinates, Piece::moved)
    }
}

/// Parses `stiefel:K:N`, or returns `None` if the name is that of another manifold.
fn parse_stiefel(name: &str) -> Result<Option<Piece>> {
    let mut words = name.trim().split(':');
    if !words.next().is_some_and(|kind| kind.eq_ignore_ascii_case("stiefel")) {
        return Ok(None);
    }
    match words.map(str::parse).collect::<Result<Vec<usize>, _>>().as_deref() {
        Ok(&[rank, size]) if (1..=size).contains(&rank) => {
            limits::point_size(size.saturating_mul(rank))?;
            Ok(Some(Piece::Projected {
                manifold: Arc::new(Stiefel { rank, size }),
                // The symmetric equation `X Xᵀ = I` puts `K (K + 1) / 2` constraints on the `K N` entries.
                dimension: Some(rank * size - rank * (rank + 1) / 2),
            }))
        }
        _ => Err(Error::usage(format!(
            "{} must be stiefel:K:N, for K vectors in N dimensions, with K from 1 to N",
            quoted(name)
        ))),
    }
}
