//! Iteratively reweighted least squares (IRLS), the loop behind every robust regression of the predictors.
//!
//! To minimise `Σ ρ(rᵢ)` over the residuals `rᵢ`, it repeats a least-squares fit with the weights `ρ′(rᵢ) / rᵢ` of
//! the previous fit. The number of rounds is fixed, so no tolerance can make a result depend on the data's unit.

/// Improves the fit `start` by `rounds` rounds. In each, `reweight` derives weights from the residuals of the
/// current fit, and `solve` returns the weighted least-squares fit.
pub(crate) fn irls<Fit, Weights>(
    start: Fit,
    rounds: usize,
    reweight: impl Fn(&Fit) -> Weights,
    solve: impl Fn(Weights) -> Fit,
) -> Fit {
    let mut fit = start;
    for _ in 0..rounds {
        fit = solve(reweight(&fit));
    }
    fit
}
