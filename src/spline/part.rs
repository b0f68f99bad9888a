//! Fits the spline of one part: its penalty, Huber's weights, and then its knots.

use super::flat::Track;
use super::piece::Piece;
use super::{Options, outliers, penalty};
use crate::manifold::Space;
use crate::manifold::Unrolled;
use crate::solve::fits::Samples;
use crate::{Result, Runtime, Status};
use std::ops::Range;

const REWEIGHTINGS: usize = 3;
const MOST_ROUNDS: usize = 100;
/// An observation with less than this share of its weight is counted as an outlier.
const OUTLIER_SHARE: f64 = 0.2;

#[derive(Clone, Debug)]
pub(super) struct PartSpline {
    /// The part alone.
    pub space: Space,
    /// In order of time, with a long gap between each two. None after a failure.
    pub pieces: Vec<Piece>,
    pub penalty: f64,
    pub outliers: usize,
    pub status: Status,
}

/// A piece of two observations or more, while it is fitted.
struct Draft<'a> {
    piece: &'a mut Piece,
    observations: Vec<f64>,
    given_weights: Vec<f64>,
    weights: Vec<f64>,
    print: Unrolled,
}

impl Draft<'_> {
    fn track(&self) -> Track<'_> {
        Track { times: &self.piece.times, weights: &self.weights, positions: &self.print.observations }
    }

    /// Each times the root of its given weight, which makes them comparable.
    fn residuals(&self, penalty: f64) -> Vec<f64> {
        let (track, roots) = (self.track(), self.given_weights.iter().map(|weight| weight.sqrt()));
        track.residuals(&track.smooth(penalty)).zip(roots).map(|(residual, root)| residual * root).collect()
    }

    fn outliers(&self) -> usize {
        self.weights
            .iter()
            .zip(&self.given_weights)
            .filter(|(weight, given)| **weight < OUTLIER_SHARE * **given)
            .count()
    }
}

/// The runs of `times` without a gap longer than `longest_gap`.
fn runs(times: &[f64], longest_gap: f64) -> Vec<Range<usize>> {
    let mut end = 0;
    let range = |run: &[f64]| {
        end += run.len();
        end - run.len()..end
    };
    times.chunk_by(|a, b| b - a <= longest_gap).map(range).collect()
}

/// Chooses the penalty unless it is given. If the fit is robust, outliers lose weight and it is chosen again.
fn weigh(drafts: &mut [Draft], options: Options) -> f64 {
    let choose = |drafts: &[Draft]| {
        options.penalty.unwrap_or_else(|| penalty::choose(&drafts.iter().map(Draft::track).collect::<Vec<_>>()))
    };
    let mut penalty = choose(drafts);
    for _ in 0..REWEIGHTINGS {
        if penalty == 0.0 || !options.is_robust {
            break;
        }
        let shares = outliers::shares(&drafts.iter().map(|draft| draft.residuals(penalty)).collect::<Vec<_>>());
        if shares.iter().flatten().all(|&share| share == 1.0) {
            break;
        }
        for (draft, shares) in drafts.iter_mut().zip(shares) {
            draft.weights = shares.iter().zip(&draft.given_weights).map(|(share, weight)| share * weight).collect();
        }
        penalty = choose(drafts);
    }
    penalty
}

impl PartSpline {
    pub fn fit(space: Space, samples: &Samples, options: Options, runtime: &Runtime) -> Result<Self> {
        let runs = runs(&samples.times, options.longest_gap);
        let piece = |run: &Range<usize>| {
            Piece::new(&space, samples.times[run.clone()].to_vec(), samples.points[run.clone()].concat())
        };
        let mut pieces: Vec<Piece> = runs.iter().map(piece).collect();
        let mut drafts = Vec::new();
        for (piece, run) in pieces.iter_mut().zip(runs).filter(|(_, run)| run.len() > 1) {
            let weights = samples.weights.get(run.clone()).map_or_else(|| vec![1.0; run.len()], <[f64]>::to_vec);
            let (observations, print) = (piece.knots.clone(), Unrolled::new(&space, &piece.knots, &piece.knots));
            drafts.push(Draft { piece, observations, given_weights: weights.clone(), weights, print });
        }

        let (penalty, mut status) = (weigh(&mut drafts, options), Status::Converged);
        let outliers = drafts.iter().map(Draft::outliers).sum();
        for Draft { piece, observations, weights, mut print, .. } in drafts {
            let mut rounds = 1;
            while !piece.improve(&space, &print, &weights, penalty) && piece.is_finite() {
                runtime.proceed()?;
                if rounds == MOST_ROUNDS {
                    status = Status::IterationLimit;
                    break;
                }
                (print, rounds) = (Unrolled::new(&space, &piece.knots, &observations), rounds + 1);
            }
        }
        if !pieces.iter().all(Piece::is_finite) {
            (pieces, status) = (Vec::new(), Status::Failed);
        }
        Ok(Self { space, pieces, penalty, outliers, status })
    }

    /// The points at some times; NaN outside its pieces.
    pub fn at(&self, times: &[f64]) -> Vec<f64> {
        let piece_of = |time: f64| {
            let piece = self.pieces.partition_point(|piece| piece.times[0] <= time).checked_sub(1)?;
            self.pieces[piece].times.last().is_some_and(|&last| time <= last).then_some(piece)
        };
        let mut points = Vec::with_capacity(times.len() * self.space.size);
        for run in times.chunk_by(|&a, &b| piece_of(a) == piece_of(b)) {
            match piece_of(run[0]) {
                Some(piece) => points.extend(self.pieces[piece].at(&self.space, run)),
                None => points.resize(points.len() + run.len() * self.space.size, f64::NAN),
            }
        }
        points
    }
}
