//! What a pass over the inputs has to say. It waits for the end, since a pass may be abandoned.

use crate::Runtime;

const WARNINGS_SHOWN: usize = 20;

#[derive(Default)]
pub(crate) struct Notes {
    shown: Vec<String>,
    hidden: usize,
    /// Each kind of trouble that is only counted.
    counts: Vec<(&'static str, usize)>,
}

impl Notes {
    pub fn add(&mut self, note: impl FnOnce() -> String) {
        if self.shown.len() < WARNINGS_SHOWN { self.shown.push(note()) } else { self.hidden += 1 }
    }

    /// `what` follows the count in the warning.
    pub fn count(&mut self, what: &'static str) {
        self.count_many(what, 1);
    }

    fn count_many(&mut self, what: &'static str, more: usize) {
        match self.counts.iter_mut().find(|(known, _)| *known == what) {
            Some((_, count)) => *count += more,
            None => self.counts.push((what, more)),
        }
    }

    pub fn merge(&mut self, later: Self) {
        later.shown.into_iter().for_each(|note| self.add(|| note));
        later.counts.into_iter().for_each(|(what, count)| self.count_many(what, count));
        self.hidden += later.hidden;
    }

    pub fn warn(self, runtime: &Runtime) {
        self.shown.iter().for_each(|note| runtime.warn(note));
        let hidden = (self.hidden > 0).then_some(("more warnings are not shown", self.hidden));
        hidden.into_iter().chain(self.counts).for_each(|(what, count)| runtime.warn(format!("{count} {what}")));
    }
}
