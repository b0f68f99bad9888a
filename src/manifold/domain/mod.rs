//! What the minimisers and the checks move on.

pub(crate) mod column_slopes;
pub(crate) mod embedded;
pub(crate) mod piece;

use super::kinds::catalogue::split_power;
use super::kinds::stiefel::Stiefel;
use super::product::prime_powers;
use super::{Embedded, Manifold, builtin};
use crate::error::quoted;
use crate::util::limits;
use crate::{Error, Result};
use column_slopes::slopes_by_coordinates;
use piece::Piece;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

/// A product of [`Manifold`]s and [`Embedded`] manifolds, for the minimisers and the checks.
///
/// Euclidean space, spheres, angles, rotations, poses, shares, Stiefel and Grassmann manifolds and their powers need no
/// frame here. Their cost is linear in the size of a point, which may be a million numbers.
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
    total: Sizes,
}

/// The numbers in a point, in its column values and in a step.
#[derive(Clone, Copy, Default)]
struct Sizes {
    coordinates: usize,
    columns: usize,
    step: usize,
}

/// Which of the [`Sizes`] some numbers have.
type Layout = fn(Sizes) -> usize;
const COORDINATES: Layout = |sizes| sizes.coordinates;
const COLUMNS: Layout = |sizes| sizes.columns;
const STEP: Layout = |sizes| sizes.step;

/// Copies of one piece that follow each other.
#[derive(Clone)]
struct Block {
    piece: Piece,
    count: usize,
    each: Sizes,
    start: Sizes,
}

impl Block {
    fn range(&self, layout: Layout) -> Range<usize> {
        layout(self.start)..layout(self.start) + self.count * layout(self.each)
    }
}

impl fmt::Debug for Domain {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "Domain({})", self.name)
    }
}

impl Domain {
    /// Any manifold.
    pub fn new(manifold: Arc<dyn Manifold>) -> Result<Self> {
        let pieces = prime_powers(&manifold).into_iter().map(|(factor, count)| (Piece::new(factor), count));
        Self::of_pieces(manifold.name(), pieces)
    }

    /// A manifold that has only a projection and a retraction.
    pub fn embedded(manifold: Arc<dyn Embedded>) -> Result<Self> {
        Self::of_pieces(manifold.name(), [(Piece::Projected { manifold, dimension: None }, 1)])
    }

    /// By name: any of [`builtin`]'s, or `stiefel:K:N` for K orthonormal vectors in Rᴺ, one after another.
    /// `KIND^N` is a power, and `+` joins factors.
    pub fn builtin(name: &str) -> Result<Self> {
        let mut factors = Vec::new();
        for factor in name.split('+') {
            let (kind, count) = split_power(factor)?;
            let single = match stiefel(kind)? {
                Some(piece) => Self::of_pieces("stiefel".into(), [(piece, 1)])?,
                None => Self::new(builtin(kind)?)?,
            };
            factors.push(if count == 1 { single } else { single.power(count)? });
        }
        Self::product(&factors)
    }

    /// Its coordinates are those of the factors in order.
    pub fn product(factors: &[Self]) -> Result<Self> {
        let name = factors.iter().map(|factor| factor.name.as_str()).collect::<Vec<_>>().join("+");
        Self::of_pieces(name, factors.iter().flat_map(Self::pieces))
    }

    /// The product of `count` copies, which are all worked on at once.
    pub fn power(&self, count: usize) -> Result<Self> {
        limits::power(self.coordinates(), count)?;
        Self::of_pieces(format!("{}^{count}", self.name), (0..count).flat_map(|_| self.pieces()))
    }

    fn of_pieces(name: String, pieces: impl IntoIterator<Item = (Piece, usize)>) -> Result<Self> {
        let mut blocks: Vec<Block> = Vec::new();
        let mut total = Sizes::default();
        for (piece, count) in pieces {
            piece.check_size()?;
            let each = Sizes { coordinates: piece.coordinates(), columns: piece.columns(), step: piece.step_size() };
            if each.coordinates.min(each.columns).min(each.step) == 0 {
                return Err(Error::usage(format!("{name} needs factors of dimension 1 or more")));
            }
            match blocks.last_mut() {
                Some(last) if last.piece.is_same(&piece) => last.count += count,
                _ => blocks.push(Block { piece, count, each, start: total }),
            }
            total.coordinates += count * each.coordinates;
            total.columns += count * each.columns;
            total.step += count * each.step;
            limits::power(total.coordinates, 1)?;
        }
        if blocks.is_empty() {
            return Err(Error::usage("a product needs at least one factor"));
        }
        Ok(Self { name, blocks, total })
    }

    /// The rows of a point in a [`Batch`](super::Batch).
    pub fn coordinates(&self) -> usize {
        self.total.coordinates
    }

    /// The values of a start or a result.
    pub fn columns(&self) -> usize {
        self.total.columns
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// The numbers in a step, as [`Piece`] defines it.
    pub(crate) fn step_size(&self) -> usize {
        self.total.step
    }

    /// Each with its number of copies.
    pub(crate) fn pieces(&self) -> impl Iterator<Item = (Piece, usize)> {
        self.blocks.iter().map(|block| (block.piece.clone(), block.count))
    }

    /// Every copy of every piece, with where its coordinates and its columns are.
    fn copies(&self) -> impl Iterator<Item = (&Piece, Range<usize>, Range<usize>)> {
        self.blocks.iter().flat_map(|block| {
            let of_copy = move |layout: Layout, copy: usize| {
                let first = layout(block.start) + copy * layout(block.each);
                first..first + layout(block.each)
            };
            (0..block.count).map(move |copy| (&block.piece, of_copy(COORDINATES, copy), of_copy(COLUMNS, copy)))
        })
    }

    /// The points of some rows of values, one after another. A refusal names its row, as `what` and a number from 0.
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

    /// One point's values; `None` if it is beyond the range of numbers.
    pub(crate) fn write(&self, point: &[f64]) -> Option<Vec<f64>> {
        let mut values = vec![0.0; self.columns()];
        for (piece, coordinates, columns) in self.copies() {
            if !piece.write_valid(&point[coordinates], &mut values[columns]) {
                return None;
            }
        }
        Some(values)
    }

    /// The chain rule through [`write`](Self::write) at one point, for built-in kinds.
    pub(crate) fn slopes_by_coordinates(&self, point: &[f64], by_columns: &[f64], slopes: &mut [f64]) {
        for (piece, coordinates, columns) in self.copies() {
            let (by_columns, slopes) = (&by_columns[columns], &mut slopes[coordinates.clone()]);
            match piece.manifold() {
                Some(manifold) => slopes_by_coordinates(manifold.as_ref(), &point[coordinates], by_columns, slopes),
                None => slopes.copy_from_slice(by_columns),
            }
        }
    }

    /// For each entry of a step, whether it lies in flat space.
    pub(crate) fn flat_entries(&self) -> Vec<bool> {
        let of_block = |block: &Block| vec![matches!(block.piece, Piece::Flat(_)); block.range(STEP).len()];
        self.blocks.iter().flat_map(of_block).collect()
    }

    /// For each entry of a step at one point, the size of the numbers that it changes. Rounding is relative to that.
    pub(crate) fn magnitudes(&self, point: &[f64]) -> Vec<f64> {
        let mut magnitudes = Vec::with_capacity(self.step_size());
        for block in &self.blocks {
            let sizes = point[block.range(COORDINATES)].iter().map(|entry| entry.abs());
            match block.piece {
                Piece::Flat(_) => magnitudes.extend(sizes),
                Piece::Projected { .. } => magnitudes.extend(sizes.map(|size| size.max(1.0))),
                _ => magnitudes.extend(block.range(STEP).map(|_| 1.0)),
            }
        }
        magnitudes
    }

    /// Calls `operation` once per block, on all its copies in all rows.
    fn by_blocks(
        &self,
        points: &[f64],
        (vectors, input): (&[f64], Layout),
        output: Layout,
        operation: impl Fn(&Piece, &[f64], &[f64]) -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        if points.is_empty() {
            return Ok(Vec::new());
        }
        if let [block] = self.blocks.as_slice() {
            return operation(&block.piece, points, vectors);
        }
        let mut results = vec![0.0; points.len() / self.coordinates() * output(self.total)];
        for block in &self.blocks {
            let gather = |numbers: &[f64], layout: Layout| -> Vec<f64> {
                numbers.chunks_exact(layout(self.total)).flat_map(|row| &row[block.range(layout)]).copied().collect()
            };
            let found = operation(&block.piece, &gather(points, COORDINATES), &gather(vectors, input))?;
            let range = block.range(output);
            for (row, found) in results.chunks_exact_mut(output(self.total)).zip(found.chunks_exact(range.len())) {
                row[range.clone()].copy_from_slice(found);
            }
        }
        Ok(results)
    }

    /// See [`Piece::gradients`].
    pub(crate) fn gradients(&self, points: &[f64], slopes: &[f64]) -> Result<Vec<f64>> {
        self.by_blocks(points, (slopes, COORDINATES), STEP, Piece::gradients)
    }

    /// See [`Piece::steps`].
    pub(crate) fn steps(&self, points: &[f64], vectors: &[f64]) -> Result<Vec<f64>> {
        self.by_blocks(points, (vectors, COORDINATES), STEP, Piece::steps)
    }

    /// See [`Piece::tangents`].
    pub(crate) fn tangents(&self, points: &[f64], steps: &[f64]) -> Result<Vec<f64>> {
        self.by_blocks(points, (steps, STEP), COORDINATES, |piece, points, steps| Ok(piece.tangents(points, steps)))
    }

    /// The tangent part of each vector.
    pub(crate) fn project(&self, points: &[f64], vectors: &[f64]) -> Result<Vec<f64>> {
        self.tangents(points, &self.steps(points, vectors)?)
    }

    /// See [`Piece::nearest_steps`].
    pub(crate) fn nearest_steps(&self, points: &[f64], numbers: &[f64]) -> Result<Vec<f64>> {
        self.by_blocks(points, (numbers, STEP), STEP, Piece::nearest_steps)
    }

    /// See [`Piece::moved`].
    pub(crate) fn moved(&self, points: &[f64], steps: &[f64]) -> Result<Vec<f64>> {
        self.by_blocks(points, (steps, STEP), COORDINATES, Piece::moved)
    }
}

/// `None` for a name of another kind.
fn stiefel(name: &str) -> Result<Option<Piece>> {
    let mut words = name.trim().split(':');
    if !words.next().is_some_and(|kind| kind.eq_ignore_ascii_case("stiefel")) {
        return Ok(None);
    }
    match words.map(str::parse).collect::<Result<Vec<usize>, _>>().as_deref() {
        Ok(&[rank, size]) if (1..=size).contains(&rank) => {
            limits::power(size, rank)?;
            Ok(Some(Piece::Projected {
                manifold: Arc::new(Stiefel { rank, size }),
                dimension: Some(rank * size - rank * (rank + 1) / 2),
            }))
        }
        _ => Err(Error::usage(format!(
            "{} must be stiefel:K:N, for K vectors in N dimensions, with K from 1 to N",
            quoted(name)
        ))),
    }
}
