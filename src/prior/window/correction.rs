//! Makes the prior depend on the situation: small networks move its mean and scale its errors.
//!
//! They learn what the Gaussian leaves unexplained, for all leads at once, with distance as
//! the loss. Copies of training windows with a covariate or a factor hidden teach them the
//! marginal forecast for such gaps.

use super::WindowPrior;
use super::design::Layout;
use super::learn::Windows;
use super::network::{Network, Optimiser};
use crate::Result;
use crate::linalg::{self, Panel, add_product};
use crate::manifold::Space;
use crate::prior::{Setting, require, require_numbers};
use crate::random::Random;
use crate::solve::Runtime;
use ndarray::{Array2, ArrayView2, Axis, s};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

// These settings were chosen on Atlantic storms up to 2020; errors change little around them.
const WIDTH: usize = 48;
const EPOCHS: usize = 20;
const LEARNING_RATE: f32 = 4e-3;
const WEIGHT_DECAY: f32 = 0.2;
const INPUT_NOISE: f64 = 0.1;
/// Keeps whitening from blowing up directions that hardly vary.
const WHITENING_FLOOR: f64 = 0.02;
/// Errors below this share of the mean error count as squared.
const SOFTENING: f32 = 0.1;
const BATCH: usize = 128;
/// One training window in so many gets a copy with something hidden.
const HIDDEN_COPY: usize = 8;
/// Whitened inputs are held within this, so that the networks never extrapolate far.
const INPUT_BOUND: f32 = 5.0;
/// The weight of learning the error's size, beside making it small.
const SCALE_WEIGHT: f32 = 0.2;

/// How much work goes into a correction.
#[derive(Clone, Copy)]
pub(crate) struct Budget {
    pub networks: usize,
    pub seed: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Correction {
    /// The leads that have outputs; others are interpolated. Each has a shift per coordinate
    /// and a log scale per part, in units of the lead's mean error.
    knots: Vec<usize>,
    /// The matrix that decorrelates the situation, by rows.
    whitening: Vec<f64>,
    networks: Vec<Network>,
    /// The share of the shift that is applied.
    pub trust: f64,
}

/// Leads from 1 to `last`, further apart as they grow.
fn knots(last: usize) -> Vec<usize> {
    let mut knots: Vec<usize> =
        std::iter::successors(Some(1), |lead| Some(lead + (lead / 3).max(1))).take_while(|&lead| lead < last).collect();
    knots.push(last);
    knots
}

fn input_size(space: &Space, layout: &Layout) -> usize {
    layout.size + layout.agitation_size(space) + space.factors.len() + layout.covariates.len() + layout.motions.len()
}

/// Appends one row of inputs: the completed situation, its agitation, and flags for its gaps.
pub(super) fn push_inputs(
    space: &Space,
    layout: &Layout,
    (given, last): (&[f64], &[f64]),
    completed: &[f64],
    agitation: &[f64],
    inputs: &mut Vec<f32>,
) {
    inputs.extend(completed.iter().map(|&x| x as f32).chain(agitation.iter().map(|&x| x as f32 + 1.0)));
    let factors = space.factors.iter().map(|factor| last[factor.tangent.start].is_nan());
    let covariates = given[layout.covariates.clone()].iter().map(|x| x.is_nan());
    let motions = layout.motions.iter().map(|(first, _)| {
        given[*first..][..space.dimension].iter().zip(last).any(|(x, last)| x.is_nan() && !last.is_nan())
    });
    inputs.extend(factors.chain(covariates).chain(motions).map(f32::from));
}

/// Reads one lead from the networks' outputs.
pub(super) struct Reader<'a> {
    width: usize,
    /// The two neighbouring knots: where their outputs begin, and their weights.
    ends: [(usize, f64); 2],
    errors: &'a [f64],
    shift_units: Vec<f64>,
}

impl Reader<'_> {
    fn output(&self, outputs: &[f32], row: usize, k: usize) -> f64 {
        self.ends.iter().map(|(first, share)| share * f64::from(outputs[row * self.width + first + k])).sum()
    }

    pub fn shift(&self, outputs: &[f32], row: usize, coordinate: usize) -> f64 {
        self.shift_units[coordinate] * self.output(outputs, row, coordinate)
    }

    pub fn scale(&self, outputs: &[f32], row: usize, part: usize) -> f64 {
        self.errors[part] * self.output(outputs, row, self.shift_units.len() + part).clamp(-5.0, 5.0).exp()
    }
}

impl Correction {
    pub fn networks(&self) -> usize {
        self.networks.len()
    }

    fn whitened(&self, mut inputs: Array2<f32>) -> Array2<f32> {
        let size = self.whitening.len().isqrt();
        let whitening = Array2::from_shape_fn((size, size), |(i, k)| self.whitening[i * size + k] as f32);
        let decorrelated = inputs.slice(s![.., ..size]).dot(&whitening);
        inputs.slice_mut(s![.., ..size]).assign(&decorrelated);
        inputs.mapv_into(|x| x.clamp(-INPUT_BOUND, INPUT_BOUND))
    }

    /// The networks' mean outputs for `rows` rows of inputs.
    pub(super) fn outputs(&self, inputs: Vec<f32>, rows: usize) -> Vec<f32> {
        let inputs =
            self.whitened(Array2::from_shape_vec((rows, inputs.len() / rows.max(1)), inputs).unwrap_or_default());
        let mut outputs = Vec::new();
        for inputs in inputs.axis_chunks_iter(Axis(0), 256) {
            let total = self
                .networks
                .iter()
                .map(|network| network.outputs(inputs))
                .reduce(|sum, next| sum + next)
                .unwrap_or_default();
            outputs.extend(total.iter().map(|sum| sum / self.networks.len() as f32));
        }
        outputs
    }

    pub(super) fn reader<'a>(&self, space: &Space, lead: usize, errors: &'a [f64]) -> Reader<'a> {
        let per_knot = space.dimension + space.parts.len();
        let later = self.knots.partition_point(|&knot| knot < lead).min(self.knots.len() - 1);
        let earlier = later.saturating_sub(1);
        let share = if later == earlier {
            1.0
        } else {
            (lead - self.knots[earlier]) as f64 / (self.knots[later] - self.knots[earlier]) as f64
        };
        Reader {
            width: self.knots.len() * per_knot,
            ends: [(earlier * per_knot, 1.0 - share), (later * per_knot, share)],
            errors,
            shift_units: linalg::scaled(&space.per_coordinate(errors), self.trust),
        }
    }

    pub(super) fn check(&self, setting: &Setting, layout: &Layout, leads: usize) -> Result<()> {
        let space = setting.space();
        let spans = self.knots.first() == Some(&1)
            && self.knots.last() == Some(&leads)
            && self.knots.is_sorted_by(|a, b| a < b);
        require(
            spans && (0.0..=1.0).contains(&self.trust) && layout.size > 0 && !self.networks.is_empty(),
            "correction",
        )?;
        require_numbers(&self.whitening, layout.size.pow(2), "whitening")?;
        let outputs = self.knots.len() * (space.dimension + space.parts.len());
        self.networks.iter().try_for_each(|network| network.check(input_size(space, layout), outputs))
    }
}

/// Inputs and, per knot, the Gaussian's residuals in units of its mean error (NaN if unknown).
fn examples(
    windows: &Windows,
    prior: &WindowPrior,
    knots: &[usize],
    random: &mut Random,
) -> (Array2<f32>, Array2<f32>) {
    let (history, setting) = (&windows.history, windows.history.setting);
    let (space, layout, originals) = (setting.space(), prior.design.layout(setting), history.timeline.len());
    let (size, dimension) = (layout.size, space.dimension);
    let mut given = history.situations(&layout, prior.oldest).by_rows();
    let mut lasts: Vec<Vec<f64>> = (0..originals).map(|row| history.last.row(row).collect()).collect();
    let mut sources: Vec<usize> = (0..originals).collect();

    let factors = if space.factors.len() > 1 { space.factors.len() } else { 0 };
    let choices = factors + layout.covariates.len();
    for row in (0..originals).step_by(HIDDEN_COPY).filter(|_| choices > 0) {
        let (mut situation, mut last, choice) =
            (given[row * size..][..size].to_vec(), lasts[row].clone(), random.below(choices));
        for (part, place) in
            space.parts.iter().zip(&layout.places).filter(|(part, _)| choice < factors && part.factor == choice)
        {
            last[part.tangent.clone()].fill(f64::NAN);
            situation[place.clone()].fill(f64::NAN);
            layout.motions.iter().for_each(|(first, _)| situation[*first..][part.tangent.clone()].fill(f64::NAN));
        }
        for k in (0..layout.covariates.len())
            .filter(|k| choice >= factors && (choice == factors + k || random.uniform() < 0.3))
        {
            situation[layout.covariates.start + k] = f64::NAN;
        }
        given.extend(situation);
        lasts.push(last);
        sources.push(row);
    }

    let completed = prior.completed(space, &layout, Panel::of_numbers(size, &given));
    let mut inputs = Vec::new();
    for (row, last) in lasts.iter().enumerate() {
        push_inputs(
            space,
            &layout,
            (&given[row * size..][..size], last),
            completed.situation(row),
            completed.agitation(row),
            &mut inputs,
        );
    }
    let mut residuals = Array2::from_elem((sources.len(), knots.len() * dimension), f32::NAN);
    for (knot, &lead) in knots.iter().enumerate() {
        let ((rows, targets), learnt) = (windows.targets(lead), &prior.leads[lead - 1]);
        let units = space.per_coordinate(&learnt.errors);
        for (row, source) in sources.iter().enumerate() {
            let Ok(case) = rows.binary_search(source) else { continue };
            let mut residual = linalg::difference(&targets[case * dimension..][..dimension], &learnt.intercept);
            add_product(&mut residual, -1.0, &learnt.slopes, completed.situation(row));
            for k in (0..dimension).filter(|&k| !lasts[row][k].is_nan()) {
                residuals[(row, knot * dimension + k)] = (residual[k] / units[k]) as f32;
            }
        }
    }
    (Array2::from_shape_vec((sources.len(), input_size(space, &layout)), inputs).unwrap_or_default(), residuals)
}

/// Turns one row of outputs into the gradient of its loss: the distance to each residual, and
/// a Laplace likelihood for that distance's size.
fn to_gradient(space: &Space, weights: &[f32], outputs: &mut [f32], residuals: &[f32]) {
    let dimension = space.dimension;
    for ((outputs, residual), weight) in
        outputs.chunks_exact_mut(dimension + space.parts.len()).zip(residuals.chunks_exact(dimension)).zip(weights)
    {
        let (shifts, log_scales) = outputs.split_at_mut(dimension);
        for (part, log_scale) in space.parts.iter().zip(log_scales) {
            let (shift, residual) = (&mut shifts[part.tangent.clone()], &residual[part.tangent.clone()]);
            if residual[0].is_nan() {
                shift.fill(0.0);
                *log_scale = 0.0;
                continue;
            }
            shift.iter_mut().zip(residual).for_each(|(entry, target)| *entry -= target);
            let distance = (shift.iter().map(|miss| miss * miss).sum::<f32>() + SOFTENING * SOFTENING).sqrt();
            shift.iter_mut().for_each(|entry| *entry *= weight / distance);
            *log_scale = SCALE_WEIGHT * weight * (1.0 - (distance * (-*log_scale).exp()).min(10.0));
        }
    }
}

fn train(
    space: &Space,
    knots: &[usize],
    inputs: ArrayView2<f32>,
    residuals: ArrayView2<f32>,
    seed: u64,
    runtime: &Runtime,
) -> Result<Network> {
    let mut random = Random::new(seed);
    // Cases at a long lead overlap, and so hold that much less information.
    let weights: Vec<f32> = knots.iter().map(|&lead| (lead as f32).recip()).collect();
    let outputs = residuals.ncols() / space.dimension * (space.dimension + space.parts.len());
    let mut optimiser = Optimiser::new(Network::new(&[inputs.ncols(), WIDTH, WIDTH, outputs], &mut random));
    let jitter: Vec<f32> =
        random.normals(BATCH * inputs.ncols() + 4096, INPUT_NOISE).into_iter().map(|x| x as f32).collect();
    let mut order: Vec<usize> = (0..inputs.nrows()).collect();
    let steps = EPOCHS * order.len().div_ceil(BATCH);
    let mut taken = 0;
    for _ in 0..EPOCHS {
        runtime.proceed()?;
        random.shuffle(&mut order);
        for rows in order.chunks(BATCH) {
            let (mut batch, targets) = (inputs.select(Axis(0), rows), residuals.select(Axis(0), rows));
            batch.iter_mut().zip(&jitter[random.below(4096)..]).for_each(|(input, jitter)| *input += jitter);
            taken += 1;
            let progress = taken as f32 / steps as f32;
            optimiser.step(
                batch.view(),
                LEARNING_RATE * (10.0 * progress).min(1.0 - progress),
                WEIGHT_DECAY,
                |outputs| {
                    for (mut outputs, targets) in outputs.rows_mut().into_iter().zip(targets.rows()) {
                        to_gradient(
                            space,
                            &weights,
                            outputs.as_slice_mut().unwrap_or_default(),
                            targets.as_slice().unwrap_or_default(),
                        );
                    }
                },
            );
        }
    }
    Ok(optimiser.network)
}

impl Windows<'_> {
    /// A correction to `prior`, which was learnt from these windows.
    pub fn learn_correction(&self, prior: &WindowPrior, budget: Budget, runtime: &Runtime) -> Result<Correction> {
        let space = self.history.setting.space();
        let whitening = linalg::spectral(&prior.situation.covariance(), |variance| {
            (variance.max(0.0) + WHITENING_FLOOR).sqrt().recip()
        });
        let mut correction = Correction {
            knots: knots(prior.leads()),
            whitening: whitening.data.into(),
            networks: Vec::new(),
            trust: 1.0,
        };
        let (inputs, residuals) = examples(self, prior, &correction.knots, &mut Random::new(budget.seed));
        let inputs = correction.whitened(inputs);
        let network = |factor: u64| {
            train(
                space,
                &correction.knots,
                inputs.view(),
                residuals.view(),
                budget.seed.wrapping_mul(1009).wrapping_add(factor + 1),
                runtime,
            )
        };
        correction.networks = (0..budget.networks as u64).into_par_iter().map(network).collect::<Result<_>>()?;
        Ok(correction)
    }
}
