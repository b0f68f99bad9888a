//! Keeping some of many items, in their order.

use super::random::Random;

/// At most `limit` items: one at random from each of as many equal runs.
///
/// A fixed stride could fall in step with the data, and pick the first row of every series.
pub(crate) fn scattered<T: Clone>(items: Vec<T>, limit: usize) -> Vec<T> {
    if items.len() <= limit {
        return items;
    }
    let (mut random, start) = (Random::new(0), |run: usize| run * items.len() / limit);
    (0..limit).map(|run| items[start(run) + random.below(start(run + 1) - start(run))].clone()).collect()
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
                assert!((count - expected).abs() < 4.0 * expected.sqrt(), "phase {phase} of {period}: {count}");
            }
        }
    }
}
