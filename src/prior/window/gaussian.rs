//! The Gaussian of situations, which marginalises whatever is missing from one.

use crate::Result;
use crate::linalg::{self, Matrix, Panel, Selection, block, mean};
use crate::prior::{require, require_numbers};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::ops::Range;

/// Rounds of expectation-maximisation when situations have gaps.
const ROUNDS: usize = 12;

/// Which numbers of a situation are known.
pub(super) type Pattern = Vec<bool>;

/// Standardised situations have mean 0 and this covariance.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Gaussian {
    mean: Vec<f64>,
    scale: Vec<f64>,
    covariance: Vec<f64>,
}

/// The distribution of the unknown numbers, given the known ones.
pub(super) struct Conditional {
    known: Vec<usize>,
    pub unknown: Vec<usize>,
    gain: Matrix,
    pub covariance: Matrix,
}

impl Conditional {
    fn new(covariance: &Matrix, pattern: &[bool]) -> Self {
        let (known, unknown): (Vec<usize>, Vec<usize>) = (0..pattern.len()).partition(|&k| pattern[k]);
        let across = block(covariance, &unknown, &known);
        let gain = if across.is_empty() {
            across.clone()
        } else {
            &across * linalg::inverse(&block(covariance, &known, &known))
        };
        let covariance = linalg::symmetrised(block(covariance, &unknown, &unknown) - &gain * across.transpose());
        Self { known, unknown, gain, covariance }
    }

    /// Replaces the unknown numbers of some standardised situations by their expectation.
    pub fn complete(&self, situations: &mut Panel, rows: &[usize]) {
        if self.unknown.is_empty() {
            return;
        }
        let known = situations.select_from(self.known.iter().copied(), &Selection::new(rows));
        let expected = known.times(self.gain.as_slice(), self.unknown.len());
        for (position, &k) in self.unknown.iter().enumerate() {
            let column = situations.column_mut(k);
            rows.iter().zip(expected.column(position)).for_each(|(&row, &value)| column[row] = value);
        }
    }
}

pub(super) fn pattern(situations: &Panel, row: usize) -> Pattern {
    situations.row(row).map(|x| !x.is_nan()).collect()
}

/// The rows that have each pattern.
pub(super) fn by_pattern(situations: &Panel) -> BTreeMap<Pattern, Vec<usize>> {
    let mut groups: BTreeMap<Pattern, Vec<usize>> = BTreeMap::new();
    for row in 0..situations.rows() {
        groups.entry(pattern(situations, row)).or_default().push(row);
    }
    groups
}

impl Gaussian {
    /// The maximum-likelihood Gaussian of some situations. Each group shares one scale.
    pub fn fit(raw: &Panel, groups: &[Range<usize>]) -> Self {
        let (size, rows) = (raw.width(), raw.rows());
        let column = |k: usize| raw.column(k).iter().copied();
        let centre: Vec<f64> = (0..size).map(|k| mean(column(k)).unwrap_or(0.0)).collect();
        let mut scale = vec![1.0; size];
        for group in groups {
            let centre = &centre;
            let variance =
                mean(group.clone().flat_map(|k| column(k).map(move |x| (x - centre[k]).powi(2)))).unwrap_or(0.0);
            let level = linalg::norm(&centre[group.clone()]);
            // What varies only by rounding must not be blown up to look like a signal.
            scale[group.clone()].fill(if variance.sqrt() > 1e-9 * level {
                variance.sqrt()
            } else if level > 0.0 {
                level
            } else {
                1.0
            });
        }
        let mut gaussian = Self { mean: centre, scale, covariance: Vec::new() };
        let mut standard = raw.clone();
        gaussian.standardise(&mut standard);

        // Each pattern's sums of [1, x] [1, x]ᵀ are all that the rounds need.
        let moments = |(pattern, members): (Pattern, Vec<usize>)| {
            let entry = |k: usize, member: usize| {
                if k == size {
                    1.0
                } else if pattern[k] {
                    standard.column(k)[members[member]]
                } else {
                    0.0
                }
            };
            let samples = Matrix::from_fn(size + 1, members.len(), entry);
            (&samples * samples.transpose(), pattern)
        };
        let mut patterns: Vec<(Pattern, Vec<usize>)> = by_pattern(raw).into_iter().collect();
        // With gaps at random nearly every row has its own pattern; the commonest bound the cost.
        patterns.sort_by_key(|(_, members)| std::cmp::Reverse(members.len()));
        patterns.truncate((30_000_000 / (size + 1).pow(3)).clamp(8, 2000));
        let patterns: Vec<(Matrix, Pattern)> = patterns.into_iter().map(moments).collect();
        let loading = 1e-9 + 0.05 * (size as f64 / rows as f64).powi(2).min(1.0);
        let (mut shift, mut covariance) = (Matrix::zeros(size, 1), Matrix::identity(size, size));
        for _ in 0..if patterns.iter().all(|(_, pattern)| !pattern.contains(&false)) { 1 } else { ROUNDS } {
            let total = patterns.iter().fold(Matrix::zeros(size + 1, size + 1), |total, (sums, pattern)| {
                total + expected_sums(sums, &Conditional::new(&covariance, pattern), &shift)
            });
            let total = &total / total[(size, size)];
            shift = total.view((0, size), (size, 1)).into_owned();
            covariance = linalg::symmetrised(total.view((0, 0), (size, size)) - &shift * shift.transpose())
                + Matrix::identity(size, size) * loading;
        }
        (0..size).for_each(|k| gaussian.mean[k] += gaussian.scale[k] * shift[k]);
        gaussian.covariance = covariance.data.into();
        gaussian
    }

    pub fn standardise(&self, situations: &mut Panel) {
        for (k, (mean, scale)) in self.mean.iter().zip(&self.scale).enumerate() {
            let reciprocal = scale.recip();
            situations.column_mut(k).iter_mut().for_each(|x| *x = (*x - mean) * reciprocal);
        }
    }

    /// A situation's number `k` in the data's unit, from its standardised value.
    #[inline]
    pub fn raw(&self, k: usize, standardised: f64) -> f64 {
        self.mean[k] + self.scale[k] * standardised
    }

    pub fn scale(&self, k: usize) -> f64 {
        self.scale[k]
    }

    pub fn covariance(&self) -> Matrix {
        Matrix::from_column_slice(self.mean.len(), self.mean.len(), &self.covariance)
    }

    pub fn given(&self, pattern: &[bool]) -> Conditional {
        Conditional::new(&self.covariance(), pattern)
    }

    pub fn check(&self, size: usize) -> Result<()> {
        require_numbers(&self.mean, size, "mean")?;
        require_numbers(&self.covariance, size * size, "covariance")?;
        require(self.scale.len() == size && self.scale.iter().all(|&scale| scale > 0.0), "scale")?;
        require(self.covariance().diagonal().iter().all(|&variance| variance > 0.0), "covariance")
    }
}

/// The sums of one pattern with its unknown numbers at their expectation, and their spread added.
fn expected_sums(sums: &Matrix, conditional: &Conditional, mean: &Matrix) -> Matrix {
    let size = mean.nrows();
    let mut completion = Matrix::identity(size + 1, size + 1);
    for (i, &unknown) in conditional.unknown.iter().enumerate() {
        completion[(unknown, size)] = mean[unknown];
        for (j, &known) in conditional.known.iter().enumerate() {
            completion[(unknown, known)] = conditional.gain[(i, j)];
            completion[(unknown, size)] -= conditional.gain[(i, j)] * mean[known];
        }
    }
    let mut expected = &completion * sums * completion.transpose();
    for (i, &a) in conditional.unknown.iter().enumerate() {
        for (j, &b) in conditional.unknown.iter().enumerate() {
            expected[(a, b)] += sums[(size, size)] * conditional.covariance[(i, j)];
        }
    }
    expected
}
