//! Estimates a series' current position and velocity by robust local quadratic regression on the manifold.
//!
//! For each *cutoff* (the last observation before a forecast), a quadratic Bézier curve is fitted to the recent
//! observations at their true times. Older observations weigh less, and outliers get Huber weights. The estimates
//! are the curve's value and derivative at its end. Each component (*part*) of the manifold is fitted separately.
//!
//! The *span* is the number of past steps that the curve covers. It is the span that the caller asks for, extended if
//! earlier observations have to be added. The curve's parameter runs from 0 at the start of the span to 1 at the
//! cutoff.

use super::History;
use super::robust::pose_robustly;
use crate::data::Cutoff;
use crate::manifold::Pair;
use crate::solve::{Problem, SolverOptions, Status};
use crate::util::linalg::{Matrix, Panel};
use crate::{Result, Runtime};
use rayon::prelude::*;

/// A parabola: position, velocity and acceleration.
const CONTROL_POINTS: usize = 3;
/// The most observations in one fit. If the span holds more, every n-th is taken, counting back from the latest.
const MOST_OBSERVATIONS: usize = 24;
/// An observation at the curve parameter `t` has the weight `OLDEST_WEIGHT^(1 − t)`: this value at the start of the
/// span, and 1 at the cutoff.
const OLDEST_WEIGHT: f64 = 0.3;
/// The ridge penalty on the second difference of the control points, so that one observation cannot bend the curve.
const BEND_PENALTY: f64 = 0.02;
/// The ridge penalty on the distance between the curve's ends, which keeps a fit to one observation solvable.
const SPEED_PENALTY: f64 = 1e-6;
/// How many cutoffs are solved in one batch.
const ROWS_PER_PROBLEM: usize = 1024;

/// The estimates, with a row per cutoff and a column per tangent coordinate. They are NaN where a part has fewer than
/// two observations or its fit failed.
pub(super) struct CurrentState {
    /// The displacement from the last observation to the curve's end, which is the smoothed position.
    pub offsets: Panel,
    /// The velocity at the curve's end, per step.
    pub velocities: Panel,
}

/// The observations that one cutoff's curve is fitted to.
struct Recent {
    /// Their positions in the series, latest first.
    indices: Vec<usize>,
    /// The steps from the curve's start to the cutoff.
    span: f64,
}

impl Recent {
    /// Takes the observations of the last `span` steps. If they are too few for a parabola, earlier ones are added,
    /// but not across a gap longer than `longest_gap` steps.
    fn new(cutoff: &Cutoff, step: i128, span: f64, longest_gap: f64) -> Self {
        let times = &cutoff.series.times;
        let last = cutoff.index;
        let age = |index: usize| (cutoff.time() - times[index]) as f64 / step as f64;
        let is_wanted = |index: usize| {
            let later_observations = last - index;
            let is_too_few = later_observations < CONTROL_POINTS;
            age(index) <= span || (is_too_few && age(index) - age(index + 1) <= longest_gap)
        };
        let count = (0..=last).rev().take_while(|&index| is_wanted(index)).count();
        let stride = count.div_ceil(MOST_OBSERVATIONS);
        let indices: Vec<usize> = (last + 1 - count..=last).rev().step_by(stride).collect();
        Self { span: span.max(age(indices[indices.len() - 1])), indices }
    }
}

/// The penalty matrix on the three control points.
fn ridge() -> Matrix {
    let bend = Matrix::from_row_slice(1, 3, &[1.0, -2.0, 1.0]);
    let speed = Matrix::from_row_slice(1, 3, &[-1.0, 0.0, 1.0]);
    bend.tr_mul(&bend) * BEND_PENALTY + speed.tr_mul(&speed) * SPEED_PENALTY
}

impl CurrentState {
    /// Fits about the last `span` steps. `spreads`, the typical step of each part, set the solver's tolerance.
    pub fn new(history: &History, span: f64, spreads: &[f64], runtime: &Runtime) -> Result<Self> {
        let rows: Vec<usize> = (0..history.timeline.len()).collect();
        let fit = |rows: &[usize]| Self::of_rows(history, rows, span, spreads, runtime);
        let batches: Vec<Self> = rows.par_chunks(ROWS_PER_PROBLEM).map(fit).collect::<Result<_>>()?;
        // `history.last` holds the tangent coordinates of each cutoff, so its width is the manifold's dimension.
        let joined = |pick: fn(&Self) -> &Panel| {
            let entry = |row: usize, k: usize| pick(&batches[row / ROWS_PER_PROBLEM]).column(k)[row % ROWS_PER_PROBLEM];
            Panel::from_fn(history.last.width(), rows.len(), entry)
        };
        Ok(Self { offsets: joined(|batch| &batch.offsets), velocities: joined(|batch| &batch.velocities) })
    }

    fn of_rows(history: &History, rows: &[usize], span: f64, spreads: &[f64], runtime: &Runtime) -> Result<Self> {
        let setting = history.setting;
        let space = setting.space();
        let cutoffs = &history.timeline.cutoffs;
        // `longest_gap` is the longest gap that the model interpolates. If the model sets none, the span serves.
        let longest_gap = history.longest_gap.unwrap_or(span);
        let recents: Vec<Recent> =
            rows.iter().map(|&row| Recent::new(&cutoffs[row], setting.step, span, longest_gap)).collect();

        // Take every observation's coordinates in the tangent space at its row's anchor, a point that the history has
        // chosen (usually the last observation).
        let anchors: Vec<Vec<f64>> = rows.iter().map(|&row| history.anchors.row(row).collect()).collect();
        let mut pairs: Vec<Pair> = Vec::new();
        for ((&row, recent), anchor) in rows.iter().zip(&recents).zip(&anchors) {
            pairs.extend(
                recent.indices.iter().map(|&index| (anchor.as_slice(), cutoffs[row].series.point(space, index))),
            );
        }
        let coordinates = space.coordinates(&pairs);
        // The solver gives every row the same number of places (slots) for observations.
        let slots = recents.iter().map(|recent| recent.indices.len()).max().unwrap_or(1);

        let unknown = Panel::from_fn(space.dimension, rows.len(), |_, _| f64::NAN);
        let mut state = Self { offsets: unknown.clone(), velocities: unknown };
        for (index, part) in space.parts.iter().enumerate() {
            // `working` is an isometric copy of the manifold with one factor per part, so this is the part alone.
            let part_space = setting.working.only(index);
            // The weight on the squared distances makes the objective independent of the data's unit.
            let weight = [spreads[index].powi(-2)];
            let size = part.tangent.len();
            let mut problem = Problem::new(&part_space, &weight, CONTROL_POINTS, slots);
            problem.anchor_at(anchors.iter().map(|anchor| &anchor[part.point.clone()]));
            let mut observations = coordinates.chunks_exact(space.dimension).map(|all| &all[part.tangent.clone()]);
            for (&row, recent) in rows.iter().zip(&recents) {
                let elapsed = |&index: &usize| {
                    (cutoffs[row].time() - cutoffs[row].series.times[index]) as f64 / setting.step as f64
                };
                let times: Vec<f64> = recent.indices.iter().map(|index| 1.0 - elapsed(index) / recent.span).collect();
                let observed: Vec<f64> = observations.by_ref().take(times.len()).flatten().copied().collect();
                problem.observe(&times, &observed);
            }
            problem.slot_weights = problem.times.iter().map(|time| OLDEST_WEIGHT.powf(1.0 - time)).collect();
            // This multiplies the weights by Huber weights, and attaches the penalty to the problem.
            pose_robustly(&mut problem, &ridge());
            let solution = runtime.solve(&problem, &SolverOptions::default())?;

            for (case, control_points) in solution.unknowns.chunks_exact(problem.unknowns()).enumerate() {
                // `case` counts the cutoffs of this batch. Each slot holds `size` coordinates, which are NaN if it is
                // empty, and a velocity needs two observations.
                let seen = problem.observations(case).iter().step_by(size).filter(|x| !x.is_nan()).count();
                if seen < 2 || solution.outcomes[case].status == Status::Failed {
                    continue;
                }

                // A quadratic Bézier curve ends at its last control point, with the derivative 2 (end − middle).
                // Dividing that by the span gives a velocity per step.
                let middles = &control_points[size..];
                let ends = &control_points[2 * size..];
                for (k, (middle, end)) in part.tangent.clone().zip(middles.iter().zip(ends)) {
                    state.offsets.column_mut(k)[case] = end - history.last.column(k)[rows[case]];
                    state.velocities.column_mut(k)[case] = 2.0 * (end - middle) / recents[case].span;
                }
            }
        }
        Ok(state)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::legacy::features::Recipe;
    use crate::testing::{Fixture, assert_close};

    #[test]
    fn a_steady_motion_is_found_through_uneven_times_and_an_outlier() {
        let times = [0.0, 0.1, 0.35, 0.4, 0.8, 0.95, 1.1, 1.15, 1.5, 1.6, 1.9, 2.0];
        // The series moves at the velocity 3, and the observation at time 1.6 is off by 2.
        let rows = times.map(|time| (time, 3.0 * time + if time == 1.6 { 2.0 } else { 0.0 }));
        Fixture::timed(&rows).with_history(&Recipe::window(0), |history| {
            let state = CurrentState::new(history, 2.0, &[1.0], &Runtime::new()).unwrap();
            assert_close(&[state.velocities.column(0)[11], state.offsets.column(0)[11]], &[3.0, 0.0], 0.06);
            // The first row has only one observation, and the second has two.
            assert_close(&state.velocities.column(0)[..2], &[f64::NAN, 3.0], 0.01);
        });
    }
}
