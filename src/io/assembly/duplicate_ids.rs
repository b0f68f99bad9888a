//! Tells apart different series that their files give the same id.
//!
//! Two GPX files may each have a track called "ride", and storm archives in the ATCF format give an old storm's number
//! to a new storm. The first series with an id keeps it, and each later one gets a suffix.

use crate::error::quoted;
use crate::io::formats::rows::IdScope;
use std::collections::HashMap;
use std::ops::RangeInclusive;

/// One of the series that share an id.
struct KnownSeries {
    /// The id with its suffix.
    distinct_id: String,
    /// The name of the study or the input within which the id is unique. It is empty for a storm, since storms are told
    /// apart by their times.
    scope_name: String,
    /// The times of a storm's first and last position reports so far. It is `0..=0` for any other series.
    times: RangeInclusive<i128>,
}

/// The series seen so far, by the id that their files give them.
#[derive(Default)]
pub(crate) struct DuplicateIds(HashMap<String, Vec<KnownSeries>>);

impl DuplicateIds {
    /// Gives `id` the suffix of the series that a row belongs to. Returns a warning when a new suffix is made.
    pub fn distinguish(&mut self, id: &mut String, scope: IdScope, input_name: &str) -> Option<String> {
        // `longest_silence` is the longest time for which one storm may go unreported. The other scopes set all times
        // to 0, so that the test of time below always passes, and the name alone decides.
        let (scope_name, time, longest_silence) = match scope {
            IdScope::Input => (input_name.to_owned(), 0, 0),
            IdScope::Study(study) => (study, 0, 0),
            IdScope::Fix { time, longest_silence } => (String::new(), time, longest_silence),
        };
        let known = self.0.entry(id.clone()).or_default();
        for series in known.iter_mut() {
            let (first, last) = (*series.times.start(), *series.times.end());
            let is_near_in_time = first - longest_silence <= time && time <= last + longest_silence;
            if series.scope_name == scope_name && is_near_in_time {
                series.times = first.min(time)..=last.max(time);
                id.clone_from(&series.distinct_id);
                return None;
            }
        }

        let mut warning = None;
        if !known.is_empty() {
            let distinct_id = if scope_name.is_empty() {
                format!("{id}-{}", known.len() + 1)
            } else {
                format!("{id} ({scope_name})")
            };
            warning =
                Some(format!("another series has the id {}, so this one is {}", quoted(id), quoted(&distinct_id)));
            *id = distinct_id;
        }
        known.push(KnownSeries { distinct_id: id.clone(), scope_name, times: time..=time });
        warning
    }
}
