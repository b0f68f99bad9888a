//! Summary statistics that allow for NaN, and robust weights for regression.

/// The mean of the values that are not NaN, if there are any.
pub(crate) fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut sum = 0.0;
    let mut count = 0usize;
    for value in values.into_iter().filter(|x| !x.is_nan()) {
        sum += value;
        count += 1;
    }
    if count == 0 { None } else { Some(sum / count as f64) }
}

/// The empirical quantile of the values that are not NaN, if there are any. It does not interpolate.
pub(crate) fn quantile(values: impl IntoIterator<Item = f64>, probability: f64) -> Option<f64> {
    let mut known: Vec<f64> = values.into_iter().filter(|x| !x.is_nan()).collect();
    let last = known.len().checked_sub(1)?;
    let rank = ((probability * known.len() as f64) as usize).min(last);
    let (_, value, _) = known.select_nth_unstable_by(rank, f64::total_cmp);
    Some(*value)
}

/// The larger of two errors, where NaN counts as infinite.
pub(crate) fn worse(a: f64, b: f64) -> f64 {
    if a.is_nan() || b.is_nan() { f64::INFINITY } else { a.max(b) }
}

/// Mallows-type weights `min(1, (threshold / length)²)` for the rows of a regression. `lengths` holds the norm of each
/// row's vector of regressors, and the threshold is twice the 97% quantile of these norms. The weights bound the
/// leverage of any row, so that one outlier cannot determine the coefficients.
pub(crate) fn leverage_weights(lengths: &[f64]) -> Vec<f64> {
    const MULTIPLE: f64 = 2.0;
    const QUANTILE: f64 = 0.97;
    let threshold = MULTIPLE * quantile(lengths.iter().copied(), QUANTILE).unwrap_or(0.0);
    let weight = |length: f64| if length > threshold && threshold > 0.0 { (threshold / length).powi(2) } else { 1.0 };
    lengths.iter().copied().map(weight).collect()
}
