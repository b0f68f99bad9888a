//! The losses by which forecasts of covariance matrices are usually judged.

use crate::manifold::kinds::spd;
use crate::manifold::{Kind, Part, Space};
use crate::util::limits::MAGNITUDE;
use crate::util::linalg::{Matrix, Panel};

pub(crate) const NAMES: [&str; 2] = ["stein_loss", "frobenius_error"];

pub(crate) fn apply_to(part: &Part) -> bool {
    matches!(part.kind, Some(Kind::Spd(_) | Kind::LogSpd(_)))
}

/// The matrix of a part in one row; `None` for any other kind of part.
pub(crate) fn matrix(space: &Space, part: &Part, points: &Panel, row: usize) -> Option<Matrix> {
    let Some(Kind::Spd(size) | Kind::LogSpd(size)) = part.kind else { return None };
    let mut values = vec![0.0; part.manifold.columns()];
    part.manifold.write(&part.point.clone().map(|k| points.column(k)[row]).collect::<Vec<_>>(), &mut values);
    space.factors[part.factor].definition.notation.to_file(&mut values);
    Some(spd::from_triangle(size, values))
}

/// Stein's loss `tr(F⁻¹Y) − log det(F⁻¹Y) − n`, which is QLIKE less a constant, and `|F − Y|`.
/// A forecast that has left the range of f64 loses the most that can still be summed.
pub(crate) fn losses(forecast: Matrix, truth: &Matrix) -> [f64; 2] {
    let frobenius = (&forecast - truth).norm();
    let stein = || {
        let ratio = forecast.cholesky()?.l().solve_lower_triangular(&truth.clone().cholesky()?.l())?;
        Some(ratio.norm_squared() - ratio.diagonal().iter().map(|entry| 2.0 * entry.ln() + 1.0).sum::<f64>())
    };
    [stein().unwrap_or(MAGNITUDE), frobenius].map(|loss| if loss < MAGNITUDE { loss.max(0.0) } else { MAGNITUDE })
}
