//! Counts outliers ("strays") for a warning, and remembers where the first few are. Counts of different batches merge.

use crate::data::Series;
use serde::{Deserialize, Serialize};

/// A warning gives the place in the input for at most this many runs of consecutive strays.
const NAMED_RUNS: usize = 8;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct StrayTally {
    /// The number of rows that have a stray.
    #[serde(rename = "strays")]
    pub rows: u64,
    /// Where each of the first runs is in the input, such as a file and a line. One more than `NAMED_RUNS` is kept, so
    /// that the warning can show that its list is incomplete.
    places: Vec<String>,
}

impl StrayTally {
    /// Counts the given rows of a series as strays. They must be in rising order.
    pub fn add(&mut self, series: &Series, rows: &[usize]) {
        self.rows += rows.len() as u64;
        let room = (NAMED_RUNS + 1).saturating_sub(self.places.len());
        for run in rows.chunk_by(|a, b| a + 1 == *b).take(room) {
            let mut place = series.place(run[0]);
            if run.len() > 1 {
                place += &format!(" and {} more", run.len() - 1);
            }
            self.places.push(place);
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.rows += other.rows;
        self.places.extend(other.places);
        self.places.truncate(NAMED_RUNS + 1);
    }

    /// The places as text, such as `ships.csv: line 7, ships.csv: line 40 and 2 more`
    pub fn places(&self) -> String {
        if self.places.len() > NAMED_RUNS {
            return self.places[..NAMED_RUNS].join(", ") + ", …";
        }
        self.places.join(", ")
    }
}
