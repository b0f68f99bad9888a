//! The product of manifolds, with the sum of their metrics.
//!
//! A point is the factors' points stacked in order, and every operation works factor by factor. Consecutive copies
//! of one manifold form a *power*. Its copies are moved into the batch axis, so that one call serves them all.

use super::ops::constant;
use super::{Batch, InvalidPoint, Manifold, Tensor};
use crate::util::limits;
use crate::{Error, Result};
use std::sync::Arc;

/// A manifold, and its number of consecutive copies.
pub type Power = (Arc<dyn Manifold>, usize);

/// The product of `factors` as one manifold, whose coordinates are theirs in order.
///
/// To forecast quantities with different units, give each as its own
/// [`Factor`](super::Factor) instead: those are scaled and scored separately.
pub fn product(factors: Vec<Arc<dyn Manifold>>) -> Result<Arc<dyn Manifold>> {
    if factors.is_empty() {
        return Err(Error::usage("a product needs at least one factor"));
    }
    Ok(Arc::new(Product::new(factors)))
}

/// The product of `count` copies of a manifold. Each operation works on all of them at once.
pub fn power(manifold: Arc<dyn Manifold>, count: usize) -> Result<Arc<dyn Manifold>> {
    // Refuse a count of 0, or a point with too many coordinates.
    limits::power(manifold.coordinates(), count)?;
    Ok(Arc::new(Product(vec![(manifold, count)])))
}

/// Whether two manifolds are the same object, or built-in manifolds of the same kind and size.
pub(super) fn are_same(a: &Arc<dyn Manifold>, b: &Arc<dyn Manifold>) -> bool {
    Arc::ptr_eq(a, b) || (a.kind().is_some() && a.kind() == b.kind())
}

pub(super) struct Product(pub Vec<Power>);

/// Reshapes `[count × size, batch]` to `[size, count × batch]`, so that each of the `count` copies becomes a column of
/// its own.
fn side_by_side(stacked: Batch, count: usize) -> Batch {
    if count == 1 {
        return stacked;
    }
    let [rows, batch] = stacked.dims();
    stacked.reshape([count, rows / count, batch]).swap_dims(0, 1).flatten(1, 2)
}

/// The inverse of [`side_by_side`].
fn stacked(side_by_side: Batch, count: usize) -> Batch {
    if count == 1 {
        return side_by_side;
    }
    let [size, columns] = side_by_side.dims();
    side_by_side.reshape([size, count, columns / count]).swap_dims(0, 1).flatten(0, 1)
}

impl Product {
    /// Merges each run of equal factors into a power.
    pub fn new(factors: Vec<Arc<dyn Manifold>>) -> Self {
        Self(factors.chunk_by(are_same).map(|run| (run[0].clone(), run.len())).collect())
    }

    /// Every copy of every factor, in order.
    fn factors(&self) -> impl Iterator<Item = &dyn Manifold> {
        self.0.iter().flat_map(|(factor, count)| std::iter::repeat_n(factor.as_ref(), *count))
    }

    /// The sum of `size` over every copy of every factor.
    fn total(&self, size: impl Fn(&dyn Manifold) -> usize) -> usize {
        self.0.iter().map(|(factor, count)| count * size(factor.as_ref())).sum()
    }

    /// Splits a batch into each power's rows, with its copies side by side. `size` gives the rows of one copy.
    fn split(&self, batch: Batch, size: impl Fn(&dyn Manifold) -> usize) -> Vec<Batch> {
        let mut by_power = Vec::new();
        let mut first_row = 0;
        for (factor, count) in &self.0 {
            let rows = count * size(factor.as_ref());
            by_power.push(side_by_side(batch.clone().narrow(0, first_row, rows), *count));
            first_row += rows;
        }
        by_power
    }

    /// Cuts each of the `batches` into the rows that belong to each power, applies `operation` to each power, and
    /// stacks the results. `operation` receives the index of the power, its manifold, and its rows of each batch.
    fn map_powers<const N: usize>(
        &self,
        batches: [Batch; N],
        operation: impl Fn(usize, &dyn Manifold, [Batch; N]) -> Batch,
    ) -> Batch {
        let by_power = batches.map(|batch| self.split(batch, |factor| factor.coordinates()));
        let mut results = Vec::new();
        for (index, (factor, count)) in self.0.iter().enumerate() {
            let arguments = by_power.each_ref().map(|pieces| pieces[index].clone());
            results.push(stacked(operation(index, factor.as_ref(), arguments), *count));
        }
        Tensor::cat(results, 0)
    }

    /// Builds a point of the product, as a file would hold it. `example` gives a point for each power, from its index
    /// and its manifold, and that point is repeated for all copies in the power. It is `None` if any example is
    /// missing.
    fn example_point(&self, example: impl Fn(usize, &dyn Manifold) -> Option<Vec<f64>>) -> Option<Vec<f64>> {
        let mut values = Vec::new();
        for (index, (factor, count)) in self.0.iter().enumerate() {
            values.extend(example(index, factor.as_ref())?.repeat(*count));
        }
        Some(values)
    }
}

impl Manifold for Product {
    fn name(&self) -> String {
        /// More copies than this are written as a power.
        const MAX_LISTED_COPIES: usize = 4;
        let name = |(factor, count): &Power| {
            if *count <= MAX_LISTED_COPIES {
                vec![factor.name(); *count].join("+")
            } else {
                format!("{}^{count}", factor.name())
            }
        };
        self.0.iter().map(name).collect::<Vec<_>>().join("+")
    }

    fn dimension(&self) -> usize {
        self.total(|factor| factor.dimension())
    }

    fn coordinates(&self) -> usize {
        self.total(|factor| factor.coordinates())
    }

    fn columns(&self) -> usize {
        self.total(|factor| factor.columns())
    }

    fn read(&self, values: &[f64], point: &mut [f64]) -> Result<(), InvalidPoint> {
        let mut first_column = 0;
        let mut first_coordinate = 0;
        for factor in self.factors() {
            let factor_values = &values[first_column..][..factor.columns()];
            let factor_point = &mut point[first_coordinate..][..factor.coordinates()];
            // `shifted` renumbers the file column that an error blames, from the factor's columns to the product's.
            factor.read(factor_values, factor_point).map_err(|refusal| refusal.shifted(first_column))?;
            first_column += factor_values.len();
            first_coordinate += factor_point.len();
        }
        Ok(())
    }

    fn write(&self, point: &[f64], values: &mut [f64]) {
        let mut first_column = 0;
        let mut first_coordinate = 0;
        for factor in self.factors() {
            let factor_point = &point[first_coordinate..][..factor.coordinates()];
            let factor_values = &mut values[first_column..][..factor.columns()];
            factor.write(factor_point, factor_values);
            first_column += factor_values.len();
            first_coordinate += factor_point.len();
        }
    }

    fn exp(&self, point: Batch, tangent: Batch) -> Batch {
        self.map_powers([point, tangent], |_, factor, [point, tangent]| factor.exp(point, tangent))
    }

    fn log(&self, point: Batch, other: Batch) -> Batch {
        self.map_powers([point, other], |_, factor, [point, other]| factor.log(point, other))
    }

    fn inner(&self, point: Batch, u: Batch, v: Batch) -> Batch {
        self.map_powers([point, u, v], |_, factor, [point, u, v]| factor.inner(point, u, v)).sum_dim(0)
    }

    fn squared_distance(&self, point: Batch, other: Batch) -> Batch {
        self.map_powers([point, other], |_, factor, [point, other]| factor.squared_distance(point, other)).sum_dim(0)
    }

    fn geodesic(&self, point: Batch, other: Batch, time: Batch) -> Batch {
        self.map_powers([point, other], |index, factor, [point, other]| {
            let (_, copies) = self.0[index];
            // The copies lie side by side in the batch, so each needs the times again.
            factor.geodesic(point, other, time.clone().repeat_dim(1, copies))
        })
    }

    fn transport(&self, point: Batch, other: Batch, tangent: Batch) -> Batch {
        self.map_powers([point, other, tangent], |_, factor, [point, other, tangent]| {
            factor.transport(point, other, tangent)
        })
    }

    /// Block diagonal: each factor's axes, with zeros in the coordinates of the other factors.
    fn frame(&self, point: Batch) -> Tensor<3> {
        let [size, batch] = point.dims();
        let mut axes = Vec::new();
        let mut first_row = 0;
        for factor in self.factors() {
            let rows = first_row..first_row + factor.coordinates();
            first_row = rows.end;
            let frame = factor.frame(point.clone().narrow(0, rows.start, rows.len()));
            let count = factor.dimension();
            let zeros = constant(vec![0.0; count * size * batch], [count, size, batch], &frame);
            axes.push(zeros.slice_assign([0..count, rows, 0..batch], frame));
        }
        Tensor::cat(axes, 0)
    }

    fn tangent(&self, point: Batch, components: Batch) -> Batch {
        let components = self.split(components, |factor| factor.dimension());
        self.map_powers([point], |index, factor, [point]| factor.tangent(point, components[index].clone()))
    }

    fn components(&self, point: Batch, tangent: Batch) -> Batch {
        self.map_powers([point, tangent], |_, factor, [point, tangent]| factor.components(point, tangent))
    }

    /// A forecast may depend on where a series is only if every factor allows that.
    fn place_matters(&self) -> bool {
        self.0.iter().all(|(factor, _)| factor.place_matters())
    }

    fn has_continuous_frame(&self) -> bool {
        self.0.iter().all(|(factor, _)| factor.has_continuous_frame())
    }

    /// Valid edge cases, such as poles, on which the manifold's laws are tested. Case `k` of the product combines case
    /// `k` of every factor. A factor with fewer cases cycles through them.
    fn awkward_points(&self) -> Vec<Vec<f64>> {
        let longest = self.0.iter().map(|(factor, _)| factor.awkward_points().len()).max().unwrap_or(0);
        let point = |k: usize| self.example_point(|_, factor| factor.awkward_points().into_iter().cycle().nth(k));
        (0..longest).filter_map(point).collect()
    }

    /// For each power, a point that is invalid in that power alone. The other powers take one of their awkward points,
    /// which are valid.
    fn invalid_points(&self) -> Vec<Vec<f64>> {
        let invalid_in = |invalid_index: usize| {
            self.example_point(|index, factor| {
                let mut examples =
                    if index == invalid_index { factor.invalid_points() } else { factor.awkward_points() };
                examples.pop()
            })
        };
        (0..self.0.len()).filter_map(invalid_in).collect()
    }

    fn powers(&self) -> Vec<Power> {
        self.0.clone()
    }
}

/// Flattens nested products into a list of factors, each with its number of consecutive copies. No factor in the list
/// is a product itself. For example, `(S² × R)²` gives S², R, S², R with one copy each, and `(S²)³` gives S² with three
/// copies.
pub(crate) fn flattened_factors(manifold: &Arc<dyn Manifold>) -> Vec<Power> {
    let powers = manifold.powers();
    if powers.is_empty() {
        return vec![(manifold.clone(), 1)];
    }
    let mut flattened = Vec::new();
    for (factor, count) in powers {
        match flattened_factors(&factor).as_slice() {
            [(only, copies)] => flattened.push((only.clone(), copies * count)),
            several => {
                for _ in 0..count {
                    flattened.extend_from_slice(several);
                }
            }
        }
    }
    flattened
}
