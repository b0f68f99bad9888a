//! Makes the line that tells the user how the inputs were read: their format, their columns of ids and times, the
//! kind of their times, and their size.

use crate::data::{Clock, Schema, Series};
use crate::io::binding::Binding;
use crate::io::formats::rows::Header;

/// The line describes at most this many different ways in which inputs were read.
const DESCRIBED: usize = 3;

/// The formats and key columns of the inputs so far.
#[derive(Default)]
pub(crate) struct InputDescriptions {
    descriptions: Vec<String>,
    /// Whether the id or time column of some input was guessed from its cells rather than from its name.
    pub has_guess: bool,
    /// The names of the first input's id columns, joined by commas as in the option `--id`.
    pub id_list: Option<String>,
}

#[derive(Default)]
pub(crate) struct ReadSummary {
    pub series: usize,
    rows: usize,
    /// The number of rows that were left out because their series already has a row at that time.
    pub repeats: usize,
}

impl InputDescriptions {
    pub fn add(&mut self, binding: &Binding, header: &Header) {
        self.id_list.get_or_insert_with(|| binding.keys.id.list(header));
        self.has_guess |= binding.keys.is_id_found || binding.keys.is_time_found;
        if self.descriptions.len() < DESCRIBED && !self.descriptions.contains(&binding.description) {
            self.descriptions.push(binding.description.clone());
        }
    }
}

impl ReadSummary {
    pub fn count(&mut self, series: &Series) {
        self.series += 1;
        self.rows += series.len();
    }

    pub fn line(&self, formats: &InputDescriptions, schema: &Schema, clock: Clock) -> String {
        let repeats = if self.repeats > 0 {
            format!(" (and {} at repeated times, left out)", self.repeats)
        } else {
            String::new()
        };
        let line = format!(
            "read {} ({}), {}: {} series, {} rows{repeats}",
            formats.descriptions.join(" and "),
            clock.describe(),
            schema.space.briefly(),
            self.series,
            self.rows
        );
        line.replace(char::is_control, " ")
    }
}
