//! Sets up and solves one ridge regression on the manifold for each forecast:
//!
//! ```text
//! minimise  Σ_j dist²(y_j, p(t_j; v)) + λ (v − m)ᵀ S (v − m)
//! ```
//!
//! The Bézier curve `p` (the *window*) covers the last few observations `y_j`, up to the *cutoff* (the last of them),
//! and ends one step later. Its control points `v` have a Gaussian prior with the mean `m` and the precision `S`.
//! Each component of the manifold measures distance in units of its typical step (its *spread*).
//!
//! The mean `m` is built in two steps. The *expected history* is the conditional mean of the window's past positions
//! given the *context*: location, season, covariates and older motion. The curve's end is then placed by the motion
//! (displacement per step) that would be predicted for that history. A *lead* is a number of steps ahead.

use super::WindowPrior;
use super::curve::WindowCurve;
use super::systems::{RowGroup, known_context, precision};
use crate::Result;
use crate::legacy::features::{Features, History};
use crate::legacy::predict::{Linearisation, Prediction, Request};
use crate::prior::{LeadForecasts, weights};
use crate::setting::ForecastOptions;
use crate::solve::{Outcome, Problem, Solution, System};
use crate::util::linalg::{Panel, Selection, add_scaled, select_rows};
use std::sync::Arc;

/// The data that the regressions of all leads share. Each row belongs to one cutoff.
pub(crate) struct WindowProblems<'a> {
    prior: &'a WindowPrior,
    history: &'a History<'a>,
    features: &'a Features<'a>,
    curve: WindowCurve,
    /// The curve parameters `t_j`, one row after another.
    times: Vec<f64>,
    /// The tangent coordinates of the `y_j`, one row after another.
    observations: Vec<f64>,
    /// The groups of rows that can share the solver's matrices.
    groups: Vec<RowGroup>,
    /// Each row's index into `groups`.
    group_of_row: Vec<usize>,
    /// The features expected from the context alone, minus the actual features, times the row's trust.
    expected_minus_actual: Panel,
    /// The prior means `m` if the predicted motion were 0.
    resting_means: Vec<f64>,
}

impl<'a> WindowProblems<'a> {
    /// `trusts` has a weight per row, which falls from 1 to 0 as its context leaves the range of the training data.
    pub fn new(prior: &'a WindowPrior, history: &'a History<'a>, features: &'a Features<'a>, trusts: &[f64]) -> Self {
        let curve = WindowCurve::new(features.encoder.recipe.lag, prior.control_points);
        // A row has a slot for each of the `lag` past steps and one for the cutoff. An age counts steps before the
        // cutoff, and `curve.time` converts it to the curve's parameter.
        let window = history.window(curve.lag);
        let times =
            Panel::from_fn(curve.lag + 1, features.rows(), |row, slot| curve.time(window.ages.column(slot)[row]));
        let (groups, group_of_row) = RowGroup::groups(features, &times);

        // Replace the window's past positions, and any missing context, by their mean given the known context. Each
        // entry of `features.gaps` is a group of rows that lack the same features.
        let mut expected = features.values.clone();
        for gaps in &features.gaps {
            let context = known_context(&gaps.known, &features.layout);
            features.encoder.distribution.given(&context).complete(&mut expected, &gaps.rows);
        }
        let mut expected_minus_actual = expected.clone();
        expected_minus_actual.add(-1.0, &features.values);

        // Far from the training data the expectation is unreliable, so it is shrunk towards what was observed.
        for gaps in &features.gaps {
            for &row in gaps.rows.iter().filter(|&&row| trusts[row] < 1.0) {
                for k in 0..expected.width() {
                    // The features are standardised, so a missing one is shrunk towards its training mean, 0.
                    let observed = if gaps.known[k] { features.values.column(k)[row] } else { 0.0 };
                    let value = &mut expected.column_mut(k)[row];
                    *value = observed + trusts[row] * (*value - observed);
                    expected_minus_actual.column_mut(k)[row] *= trusts[row];
                }
            }
        }
        let resting_means = resting_means(&curve, features, &expected).by_rows();
        Self {
            prior,
            history,
            features,
            curve,
            times: times.by_rows(),
            observations: window.coordinates.by_rows(),
            groups,
            group_of_row,
            expected_minus_actual,
            resting_means,
        }
    }

    /// Solves the problems of one lead, and returns their forecasts.
    pub fn answer(
        &self,
        request: &Request,
        prediction: Prediction,
        linearisation: &Linearisation,
        options: ForecastOptions,
    ) -> Result<LeadForecasts> {
        let setting = self.history.setting;
        let space = self.features.space;
        let slots = self.curve.lag + 1;
        let count = request.rows.len();
        let rows = &Selection::new(&request.rows);
        // The weights on the squared distances are `1 / spread²`. A row's anchor is the point in whose tangent space
        // its coordinates are taken.
        let weights = weights(&self.features.encoder.spreads);
        let anchors = self.history.anchors.select(rows);

        // `working` is an isometric copy of the manifold with one factor per component. The problem holds only the
        // requested rows, and `case` is a position among them.
        let mut problem = Problem::new(&setting.working, &weights, self.prior.control_points, slots);
        problem.anchor_at((0..count).map(|case| anchors.row(case).collect::<Vec<_>>()));
        problem.times = select_rows(&self.times, slots, rows);
        problem.observations = select_rows(&self.observations, slots * space.dimension, rows);
        problem.means = self.means(rows, &prediction.motion, linearisation);
        self.assign_systems(&mut problem, request, linearisation);

        // With `flat`, the curvature is ignored and the problem is solved in the tangent space, in closed form.
        let solution = if options.flat {
            Solution { unknowns: problem.flat_solutions(0..count), outcomes: vec![Outcome::EXACT; count] }
        } else {
            options.runtime.solve(&problem, &setting.solver)?
        };

        // The last control point is one step ahead. Its displacement from the cutoff is multiplied by α × lead.
        let unknowns = problem.unknowns();
        // `last` holds the cutoff's coordinates, and `panel_points` below is the exponential map at the anchors.
        let mut ends = self.features.last.select(rows);
        for (k, alpha) in space.per_coordinate(&self.prior.alphas).into_iter().enumerate() {
            let stretch = alpha * request.lead as f64;
            let entry = unknowns - space.dimension + k;
            for (end, v) in ends.column_mut(k).iter_mut().zip(solution.unknowns.chunks_exact(unknowns)) {
                *end += stretch * (v[entry] - *end);
            }
        }
        Ok(LeadForecasts {
            points: space.panel_points(&anchors, &ends),
            scales: prediction.scales,
            outcomes: solution.outcomes,
            // The caller fills in the familiarity, which says how well the training data cover each forecast. This
            // forecaster never judges observations to be `noisy`.
            familiarity: vec![1.0; count],
            noisy: vec![false; count],
        })
    }

    /// The prior mean `m` for each of the rows. The `motion` was predicted from the actual history, but `m` needs the
    /// motion for the expected history. So `slopes · (expected − actual features)` is added to it.
    fn means(&self, rows: &Selection, motion: &Panel, linearisation: &Linearisation) -> Vec<f64> {
        let dimension = self.features.space.dimension;
        // `curve.fit` maps the window's positions (nodes) to its control points. Its last column says how far each
        // control point moves with the curve's end.
        let end_column = self.curve.fit.column(self.curve.lag + 1);
        let shares = end_column.as_slice();

        let mut ends = self.expected_minus_actual.times(linearisation.slopes.as_slice(), dimension).select(rows);
        let mut means = select_rows(&self.resting_means, shares.len() * dimension, rows);
        for k in 0..dimension {
            add_scaled(ends.column_mut(k), 1.0, motion.column(k));
            for (mean, end) in means.chunks_exact_mut(shares.len() * dimension).zip(ends.column(k)) {
                for (i, share) in shares.iter().enumerate() {
                    mean[i * dimension + k] += share * end;
                }
            }
        }
        means
    }

    /// Gives each row of the problem its group's system: the penalty `λS` and the solver's preconditioner.
    fn assign_systems(&self, problem: &mut Problem, request: &Request, linearisation: &Linearisation) {
        let mut system_of_group = vec![None; self.groups.len()];
        for (case, &row) in request.rows.iter().enumerate() {
            let group = self.group_of_row[row];
            let system = *system_of_group[group].get_or_insert_with(|| {
                problem.systems.push(self.system(problem, case, &self.groups[group], request.lead, linearisation));
                problem.systems.len() as u32 - 1
            });
            problem.system_of_row.push(system);
        }
    }

    /// The system of a group, to which the problem's row `case` belongs.
    fn system(
        &self,
        problem: &Problem,
        case: usize,
        group: &RowGroup,
        lead: usize,
        linearisation: &Linearisation,
    ) -> Arc<System> {
        let known = &self.features.gaps[group.gaps].known;
        let observations = problem.observations(case);
        // The system depends on the lead, on which features and observations are known, and on the times. Those make up
        // the key under which the prior caches it.
        let pattern = known.iter().copied().chain(observations.iter().map(|x| !x.is_nan())).collect();
        let compute = || {
            let penalty = precision(self.features, &self.curve, known, linearisation) * self.prior.lambda;
            problem.new_system(&group.times(&self.curve), observations, Some(&penalty))
        };
        let key = (lead, pattern, group.rounded_times.clone());
        // The size of the cache entry: two square matrices, the penalty and the preconditioner.
        let cached_numbers = 2 * problem.unknowns().pow(2);
        Arc::clone(&self.prior.systems.get(key, cached_numbers, compute))
    }
}

/// The control points of the curve that follows the `expected` history and ends back at the cutoff.
fn resting_means(curve: &WindowCurve, features: &Features, expected: &Panel) -> Panel {
    let dimension = features.space.dimension;
    let control_points = curve.fit.nrows();
    let mut means = Panel::zeros(control_points * dimension, features.rows());
    for k in 0..dimension {
        // Every control point starts at the cutoff, or at the anchor (0) where the cutoff's coordinate is missing. Each
        // past node then adds its expected displacement, which `raw` converts back to the data's unit.
        let cutoffs: Vec<f64> = features.last.column(k).iter().map(|&x| if x.is_nan() { 0.0 } else { x }).collect();
        for i in 0..control_points {
            means.column_mut(i * dimension + k).copy_from_slice(&cutoffs);
        }
        for node in 0..curve.lag {
            let feature = features.layout.first_node + node * dimension + k;
            let displacements: Vec<f64> =
                expected.column(feature).iter().map(|&x| features.encoder.distribution.raw(feature, x)).collect();
            for i in 0..control_points {
                add_scaled(means.column_mut(i * dimension + k), curve.fit[(i, node)], &displacements);
            }
        }
    }
    means
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Runtime;
    use crate::legacy::features::{Encoder, Recipe};
    use crate::testing::{Fixture, assert_close};
    use crate::util::linalg::Matrix;

    /// Forecasts from row 50, with a predicted motion of 2 per step. Returns the forecast's displacement, and the
    /// row's only feature: the standardised displacement to the previous observation.
    fn forecast(fixture: &Fixture, prior: &WindowPrior, slope: f64, lead: usize) -> (f64, f64) {
        let recipe = Recipe::window(1);
        fixture.with_history(&recipe, |history| {
            let encoder = Encoder::learn(&recipe, history, &[1.0], &Runtime::new()).unwrap();
            let features = encoder.features(history, &Runtime::new()).unwrap();
            let prediction = Prediction { motion: Panel::of_numbers(1, &[2.0]), scales: None };
            let linearisation = Linearisation { slopes: Matrix::repeat(1, 1, slope), noise: Matrix::identity(1, 1) };
            let options = ForecastOptions { runtime: &Runtime::new(), flat: false, scales: false };
            let request = Request { lead, rows: vec![50] };
            let answer = WindowProblems::new(prior, history, &features, &vec![1.0; features.rows()]).answer(
                &request,
                prediction,
                &linearisation,
                options,
            );
            (answer.unwrap().points.column(0)[0] - history.anchors.column(0)[50], features.values.column(0)[50])
        })
    }

    #[test]
    fn a_weak_prior_follows_the_prediction_and_a_strong_one_the_expected_history() {
        let fixture = Fixture::driven(200, 1.0, |step| 0.5 * step);
        // With λ near 0, the displacement is α × lead × motion, where α = 0.5 and the lead is 4.
        let (weak, _) = forecast(&fixture, &WindowPrior::new(3, 1e-9, vec![0.5]), -0.7, 4);
        assert_close(&[weak], &[0.5 * 4.0 * 2.0], 1e-6);
        // With a huge λ, the previous observation is replaced by its expectation, whose standardised value is 0. The
        // motion of 2 changes by the slope −0.7 times `0 − node`.
        let (strong, node) = forecast(&fixture, &WindowPrior::new(3, 1e9, vec![1.0]), -0.7, 1);
        assert_close(&[strong], &[2.0 + 0.7 * node], 1e-6);
    }
}
