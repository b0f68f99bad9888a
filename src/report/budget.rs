//! Keeps a report's page small: a sample of the series, a limit on bytes, rounded numbers and shortened text.
//!
//! A *view* is the JSON for a stretch of one series, which the page draws.

use crate::Result;
use crate::data::Dataset;
use crate::util::random::fingerprint;
use serde_json::Value;

/// The number of series that are sampled, besides those that must be shown.
const SAMPLED_SERIES: usize = 30;
/// All views together take at most this many bytes. With the coastlines for maps and the tables of scores, the page
/// then stays under 5 MB.
const VIEW_BYTES: usize = 3_000_000;
/// A name or other text from the user is cut to this many characters.
const TEXT_LENGTH: usize = 80;

/// How many items of one kind, such as observations, a view shows.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    /// The number of items if each point has few coordinates.
    pub usual: usize,
    /// Points with many coordinates reduce the number of items, but never below this.
    pub fewest: usize,
}

/// Keeps the series that are required, and a sample of those with the smallest hashes of their ids (bottom-k sampling).
/// So the sample does not depend on how the data were divided into batches.
pub(super) fn sampled(mut data: Dataset, is_required: impl Fn(&str) -> bool) -> Dataset {
    let mut hashes: Vec<u64> = data.ids().map(|id| fingerprint(id, 0)).collect();
    hashes.sort_unstable();
    let largest_kept = hashes.get(SAMPLED_SERIES - 1).copied().unwrap_or(u64::MAX);
    data.series.retain(|series| fingerprint(&series.id, 0) <= largest_kept || is_required(&series.id));
    data
}

/// The first views, as many as the page has room for.
pub(super) fn within_budget(views: impl Iterator<Item = Result<Value>>) -> Result<Vec<Value>> {
    let mut kept = Vec::new();
    let mut bytes = 0;
    for view in views {
        let view = view?;
        bytes += view.to_string().len();
        if bytes > VIEW_BYTES {
            break;
        }
        kept.push(view);
    }
    Ok(kept)
}

/// Rounds to nine significant digits, which is more than a picture shows.
pub(super) fn rounded(number: f64) -> f64 {
    format!("{number:.8e}").parse().unwrap_or(f64::NAN)
}

/// Shortens long text, and marks the cut with an ellipsis.
pub(super) fn clipped(text: &str) -> String {
    match text.char_indices().nth(TEXT_LENGTH) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
