//! Chooses a spline's penalty from its data.
//!
//! The likelihood says whether there is noise at all, and roughly how much. Generalised
//! cross-validation then settles it, since that aims at the error but alone is erratic on short series.

use super::flat::Track;
use crate::util::linalg::{difference, dot, norm, scaled};

/// The penalties that are tried, as powers of ten. Time counts in typical spacings.
const DECADES: std::ops::RangeInclusive<i32> = -3..=12;
/// Cross-validation looks a decade to either side, in so many steps each.
const FINE_STEPS: i32 = 6;
/// Noise must lower the deviance by this much, or a real turn in a short series would pass for it.
const EVIDENCE: f64 = 10.0;
/// Noise shows all along a series. Without that sign the evidence is from a few observations, and must be overwhelming.
const LOCAL_EVIDENCE: f64 = 50.0;
/// A long series is judged on so many stretches of this length.
const STRETCHES: usize = 16;
const STRETCH: usize = 4096;

/// 0 if the tracks show no noise.
pub(super) fn choose(tracks: &[Track]) -> f64 {
    let tracks = sample(tracks);
    let (likeliest, least) = lowest(DECADES.map(|decade| 10f64.powi(decade)), |penalty| deviance(&tracks, penalty));
    let needed = if zigzag(&tracks) { EVIDENCE } else { LOCAL_EVIDENCE };
    if deviance(&tracks, 0.0) - least > needed {
        let nearby =
            (-FINE_STEPS..=FINE_STEPS).map(|step| likeliest * 10f64.powf(f64::from(step) / f64::from(FINE_STEPS)));
        lowest(nearby, |penalty| cross_validation(&tracks, penalty)).0
    } else {
        0.0
    }
}

/// Stretches that stand for the tracks.
pub(super) fn sample<'a>(tracks: &[Track<'a>]) -> Vec<Track<'a>> {
    let stretches = |track: &Track<'a>| {
        let chunks = track.times.chunks(STRETCH).zip(track.weights.chunks(STRETCH));
        chunks.zip(track.positions.chunks(STRETCH * track.dimension())).map(|((times, weights), positions)| Track {
            times,
            weights,
            positions,
        })
    };
    let all: Vec<Track> = tracks.iter().flat_map(stretches).filter(|track| track.times.len() > 2).collect();
    let rows: usize = all.iter().map(|track| track.times.len()).sum();
    all.into_iter().step_by(rows.div_ceil(STRETCHES * STRETCH).max(1)).collect()
}

/// Whether a change of velocity tends to be undone by the next, as noise makes it. Each counts alike, whatever its size.
fn zigzag(tracks: &[Track]) -> bool {
    let mut cosines = 0.0;
    for track in tracks {
        let positions: Vec<&[f64]> = track.positions.chunks_exact(track.dimension()).collect();
        let velocity =
            |(pair, times): (&[&[f64]], &[f64])| scaled(&difference(pair[1], pair[0]), (times[1] - times[0]).recip());
        let velocities: Vec<Vec<f64>> = positions.windows(2).zip(track.times.windows(2)).map(velocity).collect();
        let changes: Vec<Vec<f64>> = velocities.windows(2).map(|pair| difference(&pair[1], &pair[0])).collect();
        let cosine = |pair: &[Vec<f64>]| dot(&pair[0], &pair[1]) / (norm(&pair[0]) * norm(&pair[1]));
        cosines += changes.windows(2).map(cosine).filter(|cosine| cosine.is_finite()).sum::<f64>();
    }
    cosines < 0.0
}

/// The penalty with the lowest score, and that score.
fn lowest(penalties: impl Iterator<Item = f64>, score: impl Fn(f64) -> f64) -> (f64, f64) {
    let scored = penalties.map(|penalty| (penalty, score(penalty)));
    scored.fold((0.0, f64::INFINITY), |best, rival| if rival.1 < best.1 { rival } else { best })
}

/// −2 log likelihood up to a constant, at the likeliest size of the accelerations.
fn deviance(tracks: &[Track], penalty: f64) -> f64 {
    let (mut numbers, mut squares, mut log_variances) = (0.0, 0.0, 0.0);
    for track in tracks {
        let (smoothed, dimension) = (track.smooth(penalty), track.dimension() as f64);
        numbers += (track.times.len() - 2) as f64 * dimension;
        squares += smoothed.innovation_squares;
        log_variances += smoothed.log_variances * dimension;
    }
    numbers * f64::ln(squares) + log_variances
}

fn cross_validation(tracks: &[Track], penalty: f64) -> f64 {
    let (mut squares, mut freedom) = (0.0, 0.0);
    for track in tracks {
        let smoothed = track.smooth(penalty);
        squares += track.weighted_squares(&smoothed);
        freedom += track.times.len() as f64 - smoothed.leverage;
    }
    squares / (freedom * freedom)
}
