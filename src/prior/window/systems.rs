//! The matrices of a forecast's problem, computed once for all windows that have the same gaps.

use super::WindowPrior;
use super::design::Layout;
use super::gaussian::{Conditional, Pattern};
use crate::linalg::{self, Matrix};
use crate::prior::Setting;
use crate::solve::{Problem, System};
use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// Times this close, on the curve's clock, share a preconditioner.
const TIME_RESOLUTION: f64 = 1024.0;
const CACHED_NUMBERS: usize = 1 << 22;

/// What follows from the gaps in a situation.
pub(super) struct Gaps {
    pattern: Pattern,
    /// The gaps, given everything else.
    pub given_all: Conditional,
    /// The gaps and the window's nodes, given the context.
    pub given_context: Conditional,
}

/// What follows from the gaps, the window's times and the lead.
pub(super) struct Posed {
    pub system: Arc<System>,
    /// Per part, by what factor the gaps widen the forecast's spread.
    pub widening: Vec<f64>,
}

/// A bounded memo. Its values depend on their keys alone, so it never changes a result.
struct Memo<K, V>(Mutex<HashMap<K, Arc<V>>>);

impl<K: Eq + Hash, V> Memo<K, V> {
    fn get(&self, key: K, numbers_each: usize, compute: impl FnOnce() -> V) -> Arc<V> {
        let entries = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(found) = entries().get(&key) {
            return found.clone();
        }
        let value = Arc::new(compute());
        let mut entries = entries();
        if entries.len() * (numbers_each + 64) > CACHED_NUMBERS {
            entries.clear();
        }
        entries.insert(key, value.clone());
        value
    }
}

impl<K, V> Default for Memo<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

#[derive(Default)]
pub(super) struct Cache {
    fit: OnceLock<Matrix>,
    gaps: Memo<Pattern, Gaps>,
    posed: Memo<(usize, Pattern, Vec<i32>), Posed>,
}

impl Clone for Cache {
    /// A copy of a prior is made to be changed, so it starts afresh.
    fn clone(&self) -> Self {
        Self::default()
    }
}

pub(super) fn rounded_time(time: f64) -> i32 {
    (time * TIME_RESOLUTION + 1024.5) as i32 - 1024
}

impl WindowPrior {
    pub(super) fn fit_matrix(&self) -> &Matrix {
        self.cache.fit.get_or_init(|| self.design.fit_matrix())
    }

    pub(super) fn gaps(&self, layout: &Layout, pattern: Pattern) -> Arc<Gaps> {
        self.cache.gaps.get(pattern.clone(), layout.size.pow(2), || {
            let context: Pattern =
                pattern.iter().enumerate().map(|(k, &known)| known && k < layout.first_node).collect();
            Gaps { given_all: self.situation.given(&pattern), given_context: self.situation.given(&context), pattern }
        })
    }

    fn slopes_on(&self, lead: usize, dimension: usize, inputs: &[usize]) -> Matrix {
        Matrix::from_fn(dimension, inputs.len(), |k, input| self.leads[lead - 1].slopes[inputs[input] * dimension + k])
    }

    /// The covariance of the control points when these numbers of the situation are uncertain.
    fn covariance_given(
        &self,
        setting: &Setting,
        lead: usize,
        uncertain: &Conditional,
        anchor_variance: f64,
    ) -> Matrix {
        let (space, layout) = (setting.space(), self.design.layout(setting));
        let (dimension, nodes) = (space.dimension, layout.size - layout.first_node);
        let mut to_values = Matrix::zeros(nodes + 2 * dimension, uncertain.unknown.len());
        for (column, &k) in uncertain.unknown.iter().enumerate().filter(|&(_, &k)| k >= layout.first_node) {
            to_values[(k - layout.first_node, column)] = self.situation.scale(k);
        }
        to_values.rows_mut(nodes + dimension, dimension).copy_from(&self.slopes_on(
            lead,
            dimension,
            &uncertain.unknown,
        ));
        let mut values = &to_values * &uncertain.covariance * to_values.transpose();
        for (k, spread) in space.per_coordinate(&self.spreads).into_iter().enumerate() {
            values[(nodes + k, nodes + k)] += anchor_variance * spread * spread;
        }
        let mut last = values.view_mut((nodes + dimension, nodes + dimension), (dimension, dimension));
        last += Matrix::from_column_slice(dimension, dimension, &self.leads[lead - 1].noise);
        let fit = self.fit_matrix().kronecker(&Matrix::identity(dimension, dimension));
        linalg::symmetrised(&fit * values * fit.transpose())
    }

    /// The covariance of the control points at a lead of one step, before any context.
    pub fn control_covariance(&self, setting: &Setting) -> Matrix {
        self.covariance_given(setting, 1, &self.situation.given(&vec![false; self.design.layout(setting).size]), 0.0)
    }

    pub(super) fn posed(
        &self,
        setting: &Setting,
        problem: &Problem,
        lead: usize,
        gaps: &Gaps,
        (times, observations): (&[f64], &[f64]),
    ) -> Arc<Posed> {
        let rounded: Vec<i32> = times.iter().map(|&time| rounded_time(time)).collect();
        let pattern = gaps.pattern.iter().copied().chain(observations.iter().map(|x| !x.is_nan())).collect();
        self.cache.posed.get((lead, pattern, rounded.clone()), 2 * problem.unknowns().pow(2), || {
            let (space, design) = (setting.space(), &self.design);
            // The anchor is always observed, so any variance for it gives the same flat solution.
            // One spread keeps S well conditioned.
            let penalty =
                linalg::inverse(&self.covariance_given(setting, lead, &gaps.given_context, 1.0)) * design.lambda;
            let time = |(slot, &rounded): (usize, &i32)| {
                let nominal = design.time((design.lag - slot) as f64);
                if rounded_time(nominal) == rounded { nominal } else { f64::from(rounded) / TIME_RESOLUTION }
            };
            let times: Vec<f64> = rounded.iter().enumerate().map(time).collect();

            let slopes = self.slopes_on(lead, space.dimension, &gaps.given_all.unknown);
            let (extra, noise) =
                (&slopes * &gaps.given_all.covariance * slopes.transpose(), &self.leads[lead - 1].noise);
            let widening = |part: &crate::manifold::Part| {
                let total =
                    |entries: &[f64]| part.tangent.clone().map(|k| entries[k * (space.dimension + 1)]).sum::<f64>();
                (1.0 + total(extra.as_slice()).max(0.0) / total(noise)).sqrt()
            };
            Posed {
                system: problem.new_system(&times, observations, Some(&penalty)),
                widening: space.parts.iter().map(widening).collect(),
            }
        })
    }
}
