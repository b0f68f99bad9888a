//! Subsampling that keeps the order of the items: stratified random sampling, and systematic sampling.

use super::random::Random;

/// A stratified sample of at most `limit` items: the list is cut into `limit` equal strata, and one item is drawn
/// from each. The seed is fixed.
///
/// The draws are random because a fixed stride could match a period of the data. For example, in a table of time series
/// of equal length, it could pick the first row of every series.
pub(crate) fn scattered<T: Clone>(items: Vec<T>, limit: usize) -> Vec<T> {
    if items.len() <= limit {
        return items;
    }
    let mut random = Random::new(0);
    let mut sample = Vec::with_capacity(limit);
    for stratum in 0..limit {
        let start = stratum * items.len() / limit;
        let end = (stratum + 1) * items.len() / limit;
        sample.push(items[start + random.below(end - start)].clone());
    }
    sample
}

/// At most `limit` items at a fixed stride, for drawings and for quantiles of sorted numbers.
pub(crate) fn evenly_spaced<T: Clone>(items: Vec<T>, limit: usize) -> Vec<T> {
    if items.len() <= limit {
        return items;
    }
    (0..limit).map(|k| items[k * items.len() / limit].clone()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_period_of_the_items_is_favoured() {
        for period in [2, 12, 21] {
            let kept = scattered((0..3000 * period).collect(), 3000);
            assert!(kept.len() == 3000 && kept.is_sorted_by(|a, b| a < b));
            for phase in 0..period {
                let count = kept.iter().filter(|&item| item % period == phase).count() as f64;
                let expected = 3000.0 / period as f64;
                // The variance of the count is at most its expectation, so this allows at least four standard
                // deviations.
                assert!((count - expected).abs() < 4.0 * expected.sqrt(), "phase {phase} of {period}: {count}");
            }
        }
    }
}
