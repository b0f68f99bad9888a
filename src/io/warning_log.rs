//! Collects the warnings of one pass over the inputs.
//!
//! They are given only at the end, since a pass starts again if the rows turn out not to be grouped by series.

use crate::Runtime;

/// Warnings beyond this many are only counted.
const WARNINGS_SHOWN: usize = 20;

#[derive(Default)]
pub(crate) struct WarningLog {
    shown: Vec<String>,
    hidden_count: usize,
    /// Problems that may affect many rows, and get one warning each. An entry holds the text, such as "bad rows
    /// skipped", and the number of cases.
    counts: Vec<(String, usize)>,
}

impl WarningLog {
    /// Adds a warning. Its text is made only if it will be shown.
    pub fn add(&mut self, text: impl FnOnce() -> String) {
        if self.shown.len() < WARNINGS_SHOWN {
            self.shown.push(text());
        } else {
            self.hidden_count += 1;
        }
    }

    /// Counts one more case of a trouble. The warning is the count followed by `words`, as in "3 bad rows skipped".
    pub fn count(&mut self, words: &str) {
        self.count_many(words, 1);
    }

    fn count_many(&mut self, words: &str, cases: usize) {
        match self.counts.iter_mut().find(|(known, _)| known == words) {
            Some((_, count)) => *count += cases,
            None => self.counts.push((words.into(), cases)),
        }
    }

    /// Adds the warnings of later rows.
    pub fn merge(&mut self, later: Self) {
        for text in later.shown {
            self.add(|| text);
        }
        for (words, count) in later.counts {
            self.count_many(&words, count);
        }
        self.hidden_count += later.hidden_count;
    }

    pub fn warn(self, runtime: &Runtime) {
        for text in &self.shown {
            runtime.warn(text);
        }
        if self.hidden_count > 0 {
            runtime.warn(format!("{} more warnings are not shown", self.hidden_count));
        }
        for (words, count) in self.counts {
            runtime.warn(format!("{count} {words}"));
        }
    }
}
