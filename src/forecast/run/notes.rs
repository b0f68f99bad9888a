//! The notes that mark a forecast as less trustworthy than usual.

use crate::data::Value;
use crate::util::macros::named_enum;

named_enum! {
    /// A reason to trust a forecast less than usual.
    Note, "note" {
        /// The inputs of the forecast are far from those in the training data.
        Unfamiliar = "unfamiliar",
        /// The last observation (in navigation, a "fix") follows an implausible jump, and may be an outlier ("stray").
        StrayLastFix = "stray-last-fix",
        /// The series is noisier than the training data, so the forecast starts from a fitted curve.
        Noisy = "noisy",
    }
}

/// The set of notes that apply to one forecast, with a flag for each [`Note`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Notes {
    pub unfamiliar: bool,
    pub stray_last_fix: bool,
    pub noisy: bool,
}

impl Notes {
    pub fn union(self, other: Self) -> Self {
        Self {
            unfamiliar: self.unfamiliar || other.unfamiliar,
            stray_last_fix: self.stray_last_fix || other.stray_last_fix,
            noisy: self.noisy || other.noisy,
        }
    }

    pub fn contains(self, note: Note) -> bool {
        match note {
            Note::Unfamiliar => self.unfamiliar,
            Note::StrayLastFix => self.stray_last_fix,
            Note::Noisy => self.noisy,
        }
    }

    pub fn iter(self) -> impl Iterator<Item = Note> {
        [Note::Unfamiliar, Note::StrayLastFix, Note::Noisy].into_iter().filter(move |&note| self.contains(note))
    }

    /// The names of the notes, separated by spaces; `None` if the set is empty.
    pub fn text(self) -> Option<String> {
        let names: Vec<&str> = self.iter().map(|note| note.name()).collect();
        if names.is_empty() { None } else { Some(names.join(" ")) }
    }

    /// The entry in a table's `note` column.
    pub fn value(self) -> Value {
        self.text().map_or(Value::Missing, |text| text.as_str().into())
    }
}
