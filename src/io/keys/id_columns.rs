//! Which columns could be ids at all, by their names and the type of their values. They are judged from the preview,
//! which is the table's first rows. `filled` gives the cells of a column there that are not missing.

use super::KeyFinder;
use super::time::is_part_of_time;
use crate::io::binding::columns;
use crate::io::binding::columns::{normalised, words};
use crate::io::binding::time_columns::TimeSource;
use crate::io::formats::rows::Cell;

/// A column cannot be the id if more than this fraction of its cells is empty.
const MOST_MISSING: f64 = 0.1;

/// A column whose name has one of these words sounds like an id, even if the name also has a word for a measurement.
/// MMSI and IMO numbers identify ships, and ICAO addresses identify aircraft.
const ID_WORDS: &str = "id identifier uuid name mmsi imo callsign icao";
/// Things that are tracked. An id column is often named after one.
const SUBJECT_WORDS: &str = "track trip voyage flight vessel ship vehicle animal";
/// Words in the names of measurements, and of categories such as a signal's quality or a device's state.
const MEASUREMENT_WORDS: &str = "\
    speed velocity sog cog course heading bearing direction yaw pitch roll \
    ele elevation alt altitude height depth distance odometer length width draught draft area size weight \
    temp temperature pressure humidity wind battery voltage current power rpm cadence intensity signal rssi snr \
    accuracy error hdop vdop pdop dop sats satellites nsat numsv likelihood confidence \
    quality class lc fix valid visible visibility mode state status";

fn has_word(name: &str, list: &str) -> bool {
    words(name).iter().any(|word| list.split(' ').any(|listed| listed == word))
}

impl KeyFinder<'_> {
    pub(super) fn sounds_like_id(&self, column: usize) -> bool {
        let name = self.name(column);
        has_word(name, ID_WORDS) || has_word(name, SUBJECT_WORDS) || self.has_usual_id_name(column)
    }

    /// Whether the whole name is a usual one for an id, such as `track_id`, ignoring case and punctuation.
    pub(super) fn has_usual_id_name(&self, column: usize) -> bool {
        columns::ID.contains(&normalised(self.name(column)).as_str())
    }

    /// Whether any of the column's first 20 filled cells is not a number.
    pub(super) fn holds_words(&self, column: usize) -> bool {
        self.preview.filled(column).take(20).any(|cell| cell.number().is_none())
    }

    /// Whether the column is named like a measurement or a category, or holds numbers that the header gives a unit.
    fn is_measurement(&self, column: usize) -> bool {
        let name = self.name(column);
        let has_unit = !self.header().annotation(column).is_empty() && !self.holds_words(column);
        let is_status = columns::STATUS.contains(&normalised(name).as_str());
        !has_word(name, ID_WORDS) && (has_word(name, MEASUREMENT_WORDS) || has_unit || is_status)
    }

    /// Whether the column is filled in nearly every row, and holds only labels: words, whole numbers or binary data.
    fn holds_labels(&self, column: usize) -> bool {
        let is_label = |cell: Cell| match cell {
            Cell::Text(_) | Cell::Number(_) => cell.number().is_none_or(|number| number.fract() == 0.0),
            Cell::Integer(_) | Cell::Bytes(_) => true,
            _ => false,
        };
        self.preview.filled(column).all(is_label)
            && self.preview.filled(column).count() as f64 >= (1.0 - MOST_MISSING) * self.preview.len() as f64
    }

    /// Whether the column could be the id. Measurements, categories, positions and times cannot.
    pub(super) fn may_be_id(&self, column: usize, time: Option<&TimeSource>) -> bool {
        // A column is free if it holds no coordinate of a point and no covariate. `position` is a column whose cells
        // each hold both a latitude and a longitude.
        let is_in_use = !self.is_free(column)
            || time.is_some_and(|time| time.columns().any(|used| used == column))
            || Some(column) == self.header().position;
        // A part of a time is a column with a name such as `year` or `hour`.
        if is_in_use || is_part_of_time(self.name(column)) || self.is_measurement(column) {
            return false;
        }
        self.holds_labels(column)
            && (self.sounds_like_id(column) || !(self.holds_dates(column) || self.holds_clock_times(column)))
    }

    /// Whether each value is 1 more than the one before.
    pub(super) fn counts_rows(&self, column: usize) -> bool {
        let numbers: Option<Vec<f64>> = self.preview.filled(column).map(Cell::number).collect();
        numbers.is_some_and(|numbers| numbers.windows(2).all(|pair| pair[1] == pair[0] + 1.0))
    }

    /// A key that ranks columns which split the rows into the same series; the greatest makes the best id. In order, it
    /// prefers the word "id" in the name, a name that sounds like an id, few rows without a value (`unlabelled_rows`),
    /// and a long first value.
    pub(super) fn merit_as_id(&self, column: usize, unlabelled_rows: usize) -> impl Ord {
        let says_id = has_word(self.name(column), "id");
        let length = self.preview.filled(column).next().map_or(0, |cell| cell.text().len());
        (says_id, self.sounds_like_id(column), std::cmp::Reverse(unlabelled_rows), length)
    }
}
