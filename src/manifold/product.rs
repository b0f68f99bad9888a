//! The product of manifolds, with the sum of their metrics.

use super::ops::constant;
use super::{Batch, InvalidPoint, Manifold, Tensor};
use crate::util::limits;
use crate::{Error, Result};
use std::sync::Arc;

/// A manifold, and how many copies of it follow each other.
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
    limits::power(manifold.coordinates(), count)?;
    Ok(Arc::new(Product(vec![(manifold, count)])))
}

pub(super) fn are_same(a: &Arc<dyn Manifold>, b: &Arc<dyn Manifold>) -> bool {
    Arc::ptr_eq(a, b) || (a.kind().is_some() && a.kind() == b.kind())
}

pub(super) struct Product(pub Vec<Power>);

/// `[count × size, batch]` as `[size, count × batch]`, so that each copy is a column.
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
    /// Equal factors that follow each other become a power.
    pub fn new(factors: Vec<Arc<dyn Manifold>>) -> Self {
        Self(factors.chunk_by(are_same).map(|run| (run[0].clone(), run.len())).collect())
    }

    fn factors(&self) -> impl Iterator<Item = &dyn Manifold> {
        self.0.iter().flat_map(|(factor, count)| std::iter::repeat_n(factor.as_ref(), *count))
    }

    fn total(&self, size: impl Fn(&dyn Manifold) -> usize) -> usize {
        self.0.iter().map(|(factor, count)| count * size(factor.as_ref())).sum()
    }

    /// Each power's rows of a batch, with its copies side by side. A copy has `size` rows.
    fn split(&self, batch: Batch, size: impl Fn(&dyn Manifold) -> usize) -> Vec<Batch> {
        let mut pieces = Vec::new();
        let mut first = 0;
        for (factor, count) in &self.0 {
            let rows = count * size(factor.as_ref());
            pieces.push(side_by_side(batch.clone().narrow(0, first, rows), *count));
            first += rows;
        }
        pieces
    }

    /// Applies `operation` to each power's rows of some points or tangents, and joins the results.
    /// It gets the power's position too.
    fn each<const N: usize>(
        &self,
        batches: [Batch; N],
        operation: impl Fn(usize, &dyn Manifold, [Batch; N]) -> Batch,
    ) -> Batch {
        let pieces = batches.map(|batch| self.split(batch, |factor| factor.coordinates()));
        let mut results = Vec::new();
        for (position, (factor, count)) in self.0.iter().enumerate() {
            let arguments = pieces.each_ref().map(|pieces| pieces[position].clone());
            results.push(stacked(operation(position, factor.as_ref(), arguments), *count));
        }
        Tensor::cat(results, 0)
    }

    /// One example from each power, for all its copies.
    fn joined(&self, example: impl Fn(usize, &dyn Manifold) -> Option<Vec<f64>>) -> Option<Vec<f64>> {
        let mut values = Vec::new();
        for (position, (factor, count)) in self.0.iter().enumerate() {
            values.extend(example(position, factor.as_ref())?.repeat(*count));
        }
        Some(values)
    }
}

impl Manifold for Product {
    fn name(&self) -> String {
        /// More copies than this are written as a power.
        const LISTED: usize = 4;
        let name = |(factor, count): &Power| match *count {
            ..=LISTED => vec![factor.name(); *count].join("+"),
            _ => format!("{}^{count}", factor.name()),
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
        let (mut column, mut row) = (0, 0);
        for factor in self.factors() {
            let (values, point) = (&values[column..][..factor.columns()], &mut point[row..][..factor.coordinates()]);
            factor.read(values, point).map_err(|refusal| refusal.shifted(column))?;
            (column, row) = (column + values.len(), row + point.len());
        }
        Ok(())
    }

    fn write(&self, point: &[f64], values: &mut [f64]) {
        let (mut column, mut row) = (0, 0);
        for factor in self.factors() {
            factor.write(&point[row..][..factor.coordinates()], &mut values[column..][..factor.columns()]);
            (column, row) = (column + factor.columns(), row + factor.coordinates());
        }
    }

    fn exp(&self, point: Batch, tangent: Batch) -> Batch {
        self.each([point, tangent], |_, factor, [point, tangent]| factor.exp(point, tangent))
    }

    fn log(&self, point: Batch, other: Batch) -> Batch {
        self.each([point, other], |_, factor, [point, other]| factor.log(point, other))
    }

    fn inner(&self, point: Batch, u: Batch, v: Batch) -> Batch {
        self.each([point, u, v], |_, factor, [point, u, v]| factor.inner(point, u, v)).sum_dim(0)
    }

    fn squared_distance(&self, point: Batch, other: Batch) -> Batch {
        self.each([point, other], |_, factor, [point, other]| factor.squared_distance(point, other)).sum_dim(0)
    }

    fn geodesic(&self, point: Batch, other: Batch, time: Batch) -> Batch {
        self.each([point, other], |position, factor, [point, other]| {
            factor.geodesic(point, other, time.clone().repeat_dim(1, self.0[position].1))
        })
    }

    fn transport(&self, point: Batch, other: Batch, tangent: Batch) -> Batch {
        self.each([point, other, tangent], |_, factor, [point, other, tangent]| factor.transport(point, other, tangent))
    }

    fn frame(&self, point: Batch) -> Tensor<3> {
        let [size, batch] = point.dims();
        let mut axes = Vec::new();
        let mut first = 0;
        for factor in self.factors() {
            let rows = first..first + factor.coordinates();
            first = rows.end;
            let frame = factor.frame(point.clone().narrow(0, rows.start, rows.len()));
            let count = factor.dimension();
            let zeros = constant(vec![0.0; count * size * batch], [count, size, batch], &frame);
            axes.push(zeros.slice_assign([0..count, rows, 0..batch], frame));
        }
        Tensor::cat(axes, 0)
    }

    fn tangent(&self, point: Batch, components: Batch) -> Batch {
        let components = self.split(components, |factor| factor.dimension());
        self.each([point], |position, factor, [point]| factor.tangent(point, components[position].clone()))
    }

    fn components(&self, point: Batch, tangent: Batch) -> Batch {
        self.each([point, tangent], |_, factor, [point, tangent]| factor.components(point, tangent))
    }

    fn place_matters(&self) -> bool {
        self.0.iter().all(|(factor, _)| factor.place_matters())
    }

    fn has_continuous_frame(&self) -> bool {
        self.0.iter().all(|(factor, _)| factor.has_continuous_frame())
    }

    fn awkward_points(&self) -> Vec<Vec<f64>> {
        let most = self.0.iter().map(|(factor, _)| factor.awkward_points().len()).max().unwrap_or(0);
        (0..most).filter_map(|k| self.joined(|_, factor| factor.awkward_points().into_iter().cycle().nth(k))).collect()
    }

    fn invalid_points(&self) -> Vec<Vec<f64>> {
        let spoil = |spoilt: usize| {
            self.joined(|k, factor| if k == spoilt { factor.invalid_points() } else { factor.awkward_points() }.pop())
        };
        (0..self.0.len()).filter_map(spoil).collect()
    }

    fn powers(&self) -> Vec<Power> {
        self.0.clone()
    }
}

/// A manifold as a product of powers of manifolds that are no products themselves.
pub(crate) fn prime_powers(manifold: &Arc<dyn Manifold>) -> Vec<Power> {
    let powers = manifold.powers();
    if powers.is_empty() {
        return vec![(manifold.clone(), 1)];
    }
    let mut primes = Vec::new();
    for (factor, count) in powers {
        match prime_powers(&factor).as_slice() {
            [(prime, copies)] => primes.push((prime.clone(), copies * count)),
            several => primes.extend(several.iter().cloned().cycle().take(several.len() * count)),
        }
    }
    primes
}
