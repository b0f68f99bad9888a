//! Fits the smoothing spline of one part of a product manifold, such as a position or a rotation.
//!
//! The series is split at long gaps into runs of observations, and each run gets a chain of Bézier curves. Each run is
//! unrolled, which means developed into flat space along its current curve. The roughness penalty and the robust
//! weights are chosen there, jointly for all runs. Each run is then smoothed and unrolled in turn until its knots, the
//! curve's points at the observed times, reach a fixed point (Jupp and Kent 1987).

use super::acceleration::Anderson;
use super::band::ProcessVariance;
use super::chain::Chain;
use super::flat::{FlatSeries, FlatSpline};
use super::outliers::{WeightFunction, has_heavy_tails};
use super::{SplineOptions, gaps, penalty};
use crate::manifold::{Space, Unrolled};
use crate::solve::Samples;
use crate::{Result, Runtime, Status};
use std::ops::Range;

/// The most times that a run is smoothed and unrolled.
const MAX_ITERATIONS: usize = 100;
/// An observation is counted as an outlier if robust fitting leaves it less than this share of its given weight.
const OUTLIER_SHARE: f64 = 0.2;

/// The fitted spline of one part.
#[derive(Clone, Debug)]
pub(super) struct PartSpline {
    /// The space that consists of this part alone.
    pub space: Space,
    /// One chain of Bézier curves for each run of observations, in order of time. Empty after a failed fit.
    pub chains: Vec<Chain>,
    /// The roughness penalty λ.
    pub penalty: f64,
    /// The rate at which the velocity decays across a gap that is short enough to be bridged.
    decay_rate: f64,
    /// The estimated variance of the white noise that models the acceleration. It sets the width of a credible band.
    pub process_variance: ProcessVariance,
    /// The number of observations that were downweighted as outliers.
    pub outliers: usize,
    pub status: Status,
}

/// The working state for fitting one chain, which has at least two observations.
struct ChainFit<'a> {
    chain: &'a mut Chain,
    /// The observed points on the manifold, one after another.
    observations: Vec<f64>,
    weights: Vec<f64>,
    /// The knots and the observations in flat space.
    unrolled: Unrolled,
}

impl ChainFit<'_> {
    fn series(&self) -> FlatSeries<'_> {
        FlatSeries { times: &self.chain.times, weights: &self.weights, positions: &self.unrolled.observations }
    }

    /// Smooths and unrolls in turn. Returns the last flat spline, and whether the knots converged.
    fn converge(&mut self, space: &Space, penalty: f64, runtime: &Runtime) -> Result<(FlatSpline, bool)> {
        // Anderson acceleration speeds up the fixed-point iteration, using its earlier steps.
        let mut anderson = Anderson::default();
        let mut iterations = 0;
        loop {
            runtime.proceed()?; // Fails if the user has cancelled.
            let spline = self.series().smooth(penalty);
            // `improve` moves the chain's knots on the manifold towards the flat spline.
            let has_converged = self.chain.improve(space, &self.unrolled, &spline, &mut anderson);
            iterations += 1;
            if has_converged || iterations == MAX_ITERATIONS || !self.chain.is_finite() {
                return Ok((spline, has_converged));
            }
            self.unrolled = Unrolled::new(space, &self.chain.knots, &self.observations);
        }
    }
}

/// The runs of `times` without a gap longer than `longest_gap`.
fn split_at_gaps(times: &[f64], longest_gap: f64) -> Vec<Range<usize>> {
    let mut runs = Vec::new();
    let mut start = 0;
    for run in times.chunk_by(|a, b| b - a <= longest_gap) {
        runs.push(start..start + run.len());
        start += run.len();
    }
    runs
}

/// Returns the penalty, which is chosen unless it is given, and the weights of each series.
///
/// In a robust fit, the penalty is chosen again after each round of Huber weights.
fn choose_penalty_and_weights(all_series: &[FlatSeries], options: SplineOptions) -> (f64, Vec<Vec<f64>>) {
    let choose_penalty = |weights: &[Vec<f64>]| {
        let weighted = all_series.iter().zip(weights).map(|(series, weights)| FlatSeries { weights, ..*series });
        options.penalty.unwrap_or_else(|| penalty::choose(&weighted.collect::<Vec<_>>()))
    };
    let given_weights: Vec<Vec<f64>> = all_series.iter().map(|series| series.weights.to_vec()).collect();
    let first_penalty = choose_penalty(&given_weights);
    if !options.is_robust {
        return (first_penalty, given_weights);
    }

    let (penalty, mut weights) = WeightFunction::Huber.reweight(all_series, first_penalty, |weights| {
        let has_outliers = weights != given_weights;
        if has_outliers { Some(choose_penalty(weights)) } else { None }
    });
    // `subsample` bounds the cost on long series. Student-t weights replace Huber's if they do better in
    // cross-validation. They favour the observations that the curve is already near. They would bias the choice of the
    // penalty, so it is not chosen again.
    if options.penalty.is_none() && penalty > 0.0 && has_heavy_tails(&penalty::subsample(all_series), penalty) {
        weights = WeightFunction::Student.weights(all_series, penalty);
    }
    (penalty, weights)
}

impl PartSpline {
    pub fn fit(space: Space, samples: &Samples, options: SplineOptions, runtime: &Runtime) -> Result<Self> {
        let runs = split_at_gaps(&samples.times, options.longest_gap);
        let new_chain = |run: &Range<usize>| {
            Chain::new(&space, samples.times[run.clone()].to_vec(), samples.points[run.clone()].concat())
        };
        let mut chains: Vec<Chain> = runs.iter().map(new_chain).collect();
        let mut fits = Vec::new();
        // A run of one observation needs no fit, because its chain is only that point.
        for (chain, run) in chains.iter_mut().zip(runs).filter(|(_, run)| run.len() > 1) {
            // Unweighted samples have an empty list of weights.
            let weights = samples.weights.get(run.clone()).map_or_else(|| vec![1.0; run.len()], <[f64]>::to_vec);
            // A new chain starts with its knots at the observations.
            let observations = chain.knots.clone();
            let unrolled = Unrolled::new(&space, &chain.knots, &observations);
            fits.push(ChainFit { chain, observations, weights, unrolled });
        }

        let (penalty, weights) =
            choose_penalty_and_weights(&fits.iter().map(ChainFit::series).collect::<Vec<_>>(), options);
        let mut outliers = 0;
        for (fit, weights) in fits.iter_mut().zip(weights) {
            for (&weight, &given) in weights.iter().zip(&fit.weights) {
                if weight < OUTLIER_SHARE * given {
                    outliers += 1;
                }
            }
            fit.weights = weights;
        }

        // Damping pulls the curve across a gap towards the chord, the geodesic between the gap's ends. A user who gives
        // the penalty gets the plain smoothing spline, without damping.
        let damps_gaps = options.penalty.is_none();
        let mut decay_rate = 0.0;
        if damps_gaps {
            let all_series: Vec<FlatSeries> = fits.iter().map(ChainFit::series).collect();
            decay_rate = gaps::choose_rate(&penalty::subsample(&all_series), penalty);
        }

        let mut status = Status::Converged;
        let mut process_variance = ProcessVariance::default();
        for mut fit in fits {
            let (spline, has_converged) = fit.converge(&space, penalty, runtime)?;
            if !has_converged {
                status = Status::IterationLimit;
            }
            // The estimate pools the residuals of all runs.
            process_variance.add(&fit.series(), &spline, penalty);
            if damps_gaps {
                fit.chain.damping_factors = gaps::damping_factors(&fit.series(), &spline, decay_rate);
            }
            if options.keeps_posterior {
                // The posterior covariances at the knots are needed only for a credible band.
                fit.chain.posteriors = fit.series().posteriors(penalty);
            }
        }
        if !chains.iter().all(Chain::is_finite) {
            chains.clear();
            status = Status::Failed;
        }
        Ok(Self { space, chains, penalty, decay_rate, process_variance, outliers, status })
    }

    /// Evaluates the spline at `times`, by calling `read` on each chain with the times that it covers. `read` gives
    /// `width` numbers for each time. A time outside all chains gets `width` NaNs.
    fn evaluate(&self, times: &[f64], width: usize, read: impl Fn(&Chain, &[f64]) -> Vec<f64>) -> Vec<f64> {
        let chain_at = |time: f64| {
            let index = self.chains.partition_point(|chain| chain.times[0] <= time).checked_sub(1)?;
            let end = *self.chains[index].times.last()?;
            if time <= end { Some(index) } else { None }
        };
        let mut numbers = Vec::with_capacity(times.len() * width);
        // Here a `run` is a group of consecutive requested times that lie in one chain, or in none.
        for run in times.chunk_by(|&a, &b| chain_at(a) == chain_at(b)) {
            match chain_at(run[0]) {
                Some(index) => numbers.extend(read(&self.chains[index], run)),
                None => numbers.resize(numbers.len() + run.len() * width, f64::NAN),
            }
        }
        numbers
    }

    pub fn at(&self, times: &[f64]) -> Vec<f64> {
        self.evaluate(times, self.space.size, |chain, times| chain.at(&self.space, times))
    }

    pub fn velocities(&self, times: &[f64]) -> Vec<f64> {
        self.evaluate(times, self.space.dimension, |chain, times| chain.velocities(&self.space, times))
    }

    /// The posterior variance of each coordinate at `times`, in units of the process variance.
    pub fn variances(&self, times: &[f64]) -> Vec<f64> {
        self.evaluate(times, 1, |chain, times| {
            times.iter().map(|&time| chain.variance(time, self.decay_rate)).collect()
        })
    }

    /// The number of intervals whose deviation from the chord is damped by more than half.
    pub fn damped_gaps(&self) -> usize {
        self.chains.iter().flat_map(|chain| &chain.damping_factors).filter(|&&factor| factor < 0.5).count()
    }
}
