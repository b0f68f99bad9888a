//! Huber's weights for lone outliers.
//!
//! A burst of real motion after a long rest also has large residuals, but in a run. So each residual
//! is held against its neighbours' as well as against the whole series'.

use crate::linalg::quantile;

/// An observation loses weight beyond so many usual residuals. Normal noise seldom gets there.
const THRESHOLD: f64 = 4.0;
/// To each side.
const NEIGHBOURS: usize = 4;
/// An outlier drags the curve away from the two beside it, so the third largest residual nearby is the usual one.
const DRAGGED: usize = 2;
const LEAST_SHARE: f64 = 1e-4;

/// The share of its weight that each observation of each piece keeps.
pub(super) fn shares(residuals: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let median = quantile(residuals.iter().flatten().copied(), 0.5).unwrap_or(0.0);
    let share = |piece: &[f64], index: usize| {
        if piece[index] <= THRESHOLD * median {
            return 1.0;
        }
        let window = index.saturating_sub(NEIGHBOURS)..piece.len().min(index + NEIGHBOURS + 1);
        let mut nearby: Vec<f64> = window.filter(|&other| other != index).map(|other| piece[other]).collect();
        nearby.sort_by(|a, b| b.total_cmp(a));
        nearby.get(DRAGGED).map_or(1.0, |usual| (THRESHOLD * usual.max(median) / piece[index]).clamp(LEAST_SHARE, 1.0))
    };
    residuals.iter().map(|piece| (0..piece.len()).map(|index| share(piece, index)).collect()).collect()
}
