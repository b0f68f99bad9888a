//! Fits the spline of one part: its penalty, its weights, and then its knots.

use super::acceleration::Anderson;
use super::band::Scale;
use super::flat::{Smoothed, Track};
use super::outliers::{REWEIGHTINGS, Rule, has_heavy_tails};
use super::piece::Piece;
use super::{Options, gaps, penalty};
use crate::manifold::Space;
use crate::manifold::Unrolled;
use crate::solve::Samples;
use crate::{Result, Runtime, Status};
use std::ops::Range;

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
    /// At which the velocity fades across a gap.
    fading_rate: f64,
    pub scale: Scale,
    pub outliers: usize,
    pub status: Status,
}

/// A piece of two observations or more, while it is fitted.
struct Draft<'a> {
    piece: &'a mut Piece,
    observations: Vec<f64>,
    weights: Vec<f64>,
    print: Unrolled,
}

impl Draft<'_> {
    fn track(&self) -> Track<'_> {
        Track { times: &self.piece.times, weights: &self.weights, positions: &self.print.observations }
    }

    /// Smooths the print and prints the result again, until the knots settle. Returns the last spline, and whether they did.
    fn settle(&mut self, space: &Space, penalty: f64, runtime: &Runtime) -> Result<(Smoothed, bool)> {
        let mut anderson = Anderson::default();
        let mut rounds = 0;
        loop {
            runtime.proceed()?;
            let smoothed = self.track().smooth(penalty);
            let has_settled = self.piece.improve(space, &self.print, &smoothed, &mut anderson);
            rounds += 1;
            if has_settled || rounds == MOST_ROUNDS || !self.piece.is_finite() {
                return Ok((smoothed, has_settled));
            }
            self.print = Unrolled::new(space, &self.piece.knots, &self.observations);
        }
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

/// Returns the penalty, which is chosen unless it is given, and each track's weights.
///
/// In a robust fit, outliers lose weight and the penalty is chosen again.
fn weigh(tracks: &[Track], options: Options) -> (f64, Vec<Vec<f64>>) {
    let choose = |weights: &[Vec<f64>]| {
        let weighted = tracks.iter().zip(weights).map(|(track, weights)| Track { weights, ..*track });
        options.penalty.unwrap_or_else(|| penalty::choose(&weighted.collect::<Vec<_>>()))
    };
    let mut weights: Vec<Vec<f64>> = tracks.iter().map(|track| track.weights.to_vec()).collect();
    let mut penalty = choose(&weights);
    for _ in 0..REWEIGHTINGS {
        if penalty == 0.0 || !options.is_robust {
            return (penalty, weights);
        }
        let next = Rule::Huber.reweighted(tracks, &weights, penalty);
        if next.iter().zip(tracks).all(|(next, track)| next == track.weights) {
            break;
        }
        weights = next;
        penalty = choose(&weights);
    }
    // These weights favour whatever the curve is near, so they cannot choose a penalty.
    if options.penalty.is_none() && penalty > 0.0 && has_heavy_tails(&penalty::sample(tracks), penalty) {
        weights = Rule::Student.weights(tracks, penalty);
    }
    (penalty, weights)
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
            drafts.push(Draft { piece, observations, weights, print });
        }

        let (penalty, weights) = weigh(&drafts.iter().map(Draft::track).collect::<Vec<_>>(), options);
        let mut outliers = 0;
        for (draft, weights) in drafts.iter_mut().zip(weights) {
            let is_outlier = |(weight, given): &(&f64, &f64)| **weight < OUTLIER_SHARE * **given;
            outliers += weights.iter().zip(&draft.weights).filter(is_outlier).count();
            draft.weights = weights;
        }
        let damps_gaps = options.penalty.is_none();
        let mut fading_rate = 0.0;
        if damps_gaps {
            fading_rate =
                gaps::choose_rate(&penalty::sample(&drafts.iter().map(Draft::track).collect::<Vec<_>>()), penalty);
        }

        let mut status = Status::Converged;
        let mut scale = Scale::default();
        for mut draft in drafts {
            let (smoothed, has_settled) = draft.settle(&space, penalty, runtime)?;
            if !has_settled {
                status = Status::IterationLimit;
            }
            scale.add(&draft.track(), &smoothed, penalty);
            if damps_gaps {
                draft.piece.shares = gaps::shares(&draft.track(), &smoothed, fading_rate);
            }
            if options.keeps_posterior {
                draft.piece.posteriors = draft.track().posteriors(penalty);
            }
        }
        if !pieces.iter().all(Piece::is_finite) {
            (pieces, status) = (Vec::new(), Status::Failed);
        }
        Ok(Self { space, pieces, penalty, fading_rate, scale, outliers, status })
    }

    /// What `read` gives for the times within each piece: `width` numbers each, and NaN outside all pieces.
    fn by_pieces(&self, times: &[f64], width: usize, read: impl Fn(&Piece, &[f64]) -> Vec<f64>) -> Vec<f64> {
        let piece_of = |time: f64| {
            let piece = self.pieces.partition_point(|piece| piece.times[0] <= time).checked_sub(1)?;
            self.pieces[piece].times.last().is_some_and(|&last| time <= last).then_some(piece)
        };
        let mut numbers = Vec::with_capacity(times.len() * width);
        for run in times.chunk_by(|&a, &b| piece_of(a) == piece_of(b)) {
            match piece_of(run[0]) {
                Some(piece) => numbers.extend(read(&self.pieces[piece], run)),
                None => numbers.resize(numbers.len() + run.len() * width, f64::NAN),
            }
        }
        numbers
    }

    pub fn at(&self, times: &[f64]) -> Vec<f64> {
        self.by_pieces(times, self.space.size, |piece, times| piece.at(&self.space, times))
    }

    pub fn velocities(&self, times: &[f64]) -> Vec<f64> {
        self.by_pieces(times, self.space.dimension, |piece, times| piece.velocities(&self.space, times))
    }

    pub fn variances(&self, times: &[f64]) -> Vec<f64> {
        self.by_pieces(times, 1, |piece, times| {
            times.iter().map(|&time| piece.variance(time, self.fading_rate)).collect()
        })
    }

    /// The intervals that keep under half of their swing.
    pub fn damped_gaps(&self) -> usize {
        self.pieces.iter().flat_map(|piece| &piece.shares).filter(|&&share| share < 0.5).count()
    }
}
