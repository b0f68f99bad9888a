//! Stein's loss and the Frobenius error, by which forecasts of covariance matrices are usually judged.

use crate::manifold::kinds::spd;
use crate::manifold::{Kind, Part, Space};
use crate::util::limits::MAGNITUDE;
use crate::util::linalg::{Matrix, Panel};

pub(crate) const NAMES: [&str; 2] = ["stein_loss", "frobenius_error"];

/// Whether these losses apply to a part (one manifold of the product space), that is, whether it is a covariance
/// matrix.
pub(crate) fn apply_to(part: &Part) -> bool {
    matches!(part.kind, Some(Kind::Spd(_) | Kind::LogSpd(_)))
}

/// The covariance matrix in one row of `points`, in the input's units; `None` if `part` is not a covariance matrix.
pub(crate) fn matrix(space: &Space, part: &Part, points: &Panel, row: usize) -> Option<Matrix> {
    let Some(Kind::Spd(size) | Kind::LogSpd(size)) = part.kind else { return None };
    let point: Vec<f64> = part.point.clone().map(|k| points.column(k)[row]).collect();
    let mut values = vec![0.0; part.manifold.columns()];
    // Convert the point to the entries of one triangle of the matrix, and then to the units of the input file.
    part.manifold.write(&point, &mut values);
    space.factors[part.factor].definition.notation.to_file(&mut values);
    Some(spd::from_triangle(size, values))
}

/// Stein's loss and the Frobenius error. Both are capped at the huge constant `MAGNITUDE`, so that their sums stay
/// finite. A loss that is undefined counts as `MAGNITUDE` too.
pub(crate) fn losses(forecast: Matrix, truth: &Matrix) -> [f64; 2] {
    let frobenius = (&forecast - truth).norm();
    let stein = stein_loss(forecast, truth).unwrap_or(MAGNITUDE);
    [stein, frobenius].map(|loss| if loss < MAGNITUDE { loss.max(0.0) } else { MAGNITUDE })
}

/// `tr(F⁻¹Y) − log det(F⁻¹Y) − n` for the `n × n` forecast `F` and the truth `Y`.
/// This differs from the quasi-likelihood loss (QLIKE) only by terms that do not depend on `F`.
/// It is `None` unless both matrices are positive definite.
fn stein_loss(forecast: Matrix, truth: &Matrix) -> Option<f64> {
    // With the Cholesky factors, R = L_F⁻¹ L_Y has tr(F⁻¹Y) = |R|² and log det(F⁻¹Y) = 2 Σ log R_ii.
    let forecast_factor = forecast.cholesky()?.l();
    let truth_factor = truth.clone().cholesky()?.l();
    let ratio = forecast_factor.solve_lower_triangular(&truth_factor)?;
    let log_det_plus_n: f64 = ratio.diagonal().iter().map(|entry| 2.0 * entry.ln() + 1.0).sum();
    Some(ratio.norm_squared() - log_det_plus_n)
}
