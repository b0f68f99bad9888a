//! Tells apart different series that their files give one id.

use crate::error::quoted;
use crate::io::formats::rows::Mark;
use std::collections::HashMap;
use std::ops::RangeInclusive;

/// One of the series with an id.
struct Bearer {
    id: String,
    /// Its study or input.
    scope: String,
    times: RangeInclusive<i128>,
}

/// The first series with an id keeps it, and later ones get a suffix.
#[derive(Default)]
pub(crate) struct DuplicateIds(HashMap<String, Vec<Bearer>>);

impl DuplicateIds {
    /// Changes `id` if the row is of another series than the first with it. Returns a warning for each new namesake.
    pub fn distinguish(&mut self, id: &mut String, mark: Mark, input: &str) -> Option<String> {
        let (scope, time, silence) = match mark {
            Mark::Input => (input.to_owned(), 0, 0),
            Mark::Study(study) => (study, 0, 0),
            Mark::Fix { time, longest_silence } => (String::new(), time, longest_silence),
        };
        let bearers = self.0.entry(id.clone()).or_default();
        let is_near = |times: &RangeInclusive<i128>| (times.start() - silence..=times.end() + silence).contains(&time);
        if let Some(bearer) = bearers.iter_mut().find(|bearer| bearer.scope == scope && is_near(&bearer.times)) {
            bearer.times = time.min(*bearer.times.start())..=time.max(*bearer.times.end());
            id.clone_from(&bearer.id);
            return None;
        }
        let own = match bearers.len() {
            0 => id.clone(),
            count if scope.is_empty() => format!("{id}-{}", count + 1),
            _ => format!("{id} ({scope})"),
        };
        let warning =
            (own != *id).then(|| format!("another series has the id {}, so this one is {}", quoted(id), quoted(&own)));
        id.clone_from(&own);
        bearers.push(Bearer { id: own, scope, times: time..=time });
        warning
    }
}
