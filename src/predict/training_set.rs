//! The training set of the predictors: features, targets, and a budget for the work.
//!
//! The target at a *lead* (a number of steps ahead) is the *motion*: the displacement to the truth, divided by the
//! lead. A *part* is a component of the manifold that is predicted on its own, and its *spread* is the size of its
//! typical step.
//!
//! Each row of the features is a *training window*: one observation, with its past, from which a forecast is made.

use super::Additions;
use crate::Runtime;
use crate::features::Features;
use crate::manifold::{Part, Space};
use crate::setting::Setting;
use crate::util::linalg::{Panel, Selection};
use crate::util::statistics::mean;
use std::sync::Arc;

/// The floor on a mean error, as a share of the spread. It makes the mean error safe to divide by.
const LEAST_ERROR: f64 = 1e-6;

/// How much work goes into the predictors.
#[derive(Clone, Copy)]
pub(crate) struct Budget {
    /// The most rows that a linear fit looks at.
    pub linear_rows: usize,
    /// How many networks are averaged.
    pub networks: usize,
    /// How many passes over the training set each network makes.
    pub epochs: usize,
}

impl Budget {
    /// The most rows that a part's autoregression is fitted to. All coordinates share the same slopes, so a row gives
    /// one equation per coordinate, and a part of high dimension needs fewer rows.
    pub(super) fn autoregression_rows(&self, part: &Part) -> usize {
        // This gives `2 · linear_rows` equations. A part of more than 16 dimensions keeps `linear_rows / 8` rows.
        (2 * self.linear_rows / part.tangent.len()).max(self.linear_rows / 8)
    }

    /// The most training windows that any of the predictors would look at. `additions` says whether the model has the
    /// optional predictors: the regression on all inputs, and the networks.
    pub fn windows(&self, setting: &Setting, additions: Additions) -> usize {
        // The networks learn from every window.
        if additions.has_networks {
            return usize::MAX;
        }
        // The regressions on the covariates and on all inputs have separate slopes for each coordinate, so they need
        // all `linear_rows` in any dimension.
        let has_regression = additions.has_regression || !setting.schema.covariates.is_empty();
        let regression_rows = if has_regression { self.linear_rows } else { 0 };
        setting.space().parts.iter().map(|part| self.autoregression_rows(part)).fold(regression_rows, usize::max)
    }
}

pub(crate) struct TrainingSet<'a> {
    /// A row per training window.
    pub features: &'a Features<'a>,
    /// A function that returns the true motions at a given lead.
    pub targets: &'a (dyn Fn(usize) -> Arc<Targets> + Sync),
    /// The longest lead.
    pub leads: usize,
    pub budget: Budget,
    pub seed: u64,
    /// Lets long work check for an interruption.
    pub runtime: &'a Runtime,
}

/// The true motions at one lead, for the rows of the features that have a truth.
#[derive(Clone)]
pub(crate) struct Targets {
    pub lead: usize,
    /// The indices of the rows that have a truth, in increasing order. A *case* is an index into this list.
    pub rows: Vec<usize>,
    /// A row per case and a column per tangent coordinate. A part is NaN where it is not known.
    pub motions: Panel,
}

impl Targets {
    /// The cases in which a part is known.
    pub fn cases_of(&self, part: &Part) -> Vec<usize> {
        // A part is unknown as a whole, so its first coordinate decides.
        let column = self.motions.column(part.tangent.start);
        (0..self.rows.len()).filter(|&case| !column[case].is_nan()).collect()
    }

    /// The length of a part's motion in each case.
    pub fn lengths(&self, part: &Part) -> Vec<f64> {
        self.motions.row_lengths(part.tangent.clone())
    }

    /// The mean of the `lengths` (of motions or of errors) that are not NaN, but at least `LEAST_ERROR · spread`. If
    /// there are no such lengths, it returns `spread`.
    pub fn mean_of_lengths(lengths: impl IntoIterator<Item = f64>, spread: f64) -> f64 {
        mean(lengths).map_or(spread, |mean| mean.max(LEAST_ERROR * spread))
    }

    /// The mean length of each part's motion.
    pub fn mean_lengths(&self, space: &Space, spreads: &[f64]) -> Vec<f64> {
        space
            .parts
            .iter()
            .zip(spreads)
            .map(|(part, &spread)| Self::mean_of_lengths(self.lengths(part), spread))
            .collect()
    }

    /// These motions minus the `predicted` ones. `predicted` covers all rows of the features, even those without a
    /// truth.
    pub(super) fn minus(&self, predicted: &Panel) -> Self {
        let mut residuals = self.clone();
        residuals.motions.add(-1.0, &predicted.select(&Selection::new(&self.rows)));
        residuals
    }

    /// The case of each of the `rows`, or `None` where a row has no truth. The `rows` must be in increasing order.
    pub fn cases_at(&self, rows: &[usize]) -> Vec<Option<usize>> {
        let mut case = 0;
        let mut cases = Vec::with_capacity(rows.len());
        for &row in rows {
            while case < self.rows.len() && self.rows[case] < row {
                case += 1;
            }
            let has_truth = self.rows.get(case) == Some(&row);
            cases.push(if has_truth { Some(case) } else { None });
        }
        cases
    }
}
