//! The error type of the whole crate, and helpers for the text of its messages.

use crate::message::{Caller, Message};
use std::fmt::Display;
use std::io;
use std::path::Path;

/// The result of anything in georidge that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The category of an error, for programs to match on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An option is malformed or contradicts another.
    Usage,
    /// The data or the model cannot be used.
    Data,
    /// A file could not be read or written.
    Io(io::ErrorKind),
    /// The chosen computing engine or device, such as a GPU, is unavailable or cannot do the work.
    Engine,
    /// The [`Observer`](crate::Observer) asked to stop.
    Cancelled,
}

/// A failure, with a message that names its place and cause.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: Message,
}

impl Error {
    /// The kind of failure.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: Message::new(&message.to_string()) }
    }

    /// The message, with each option in it written as the `caller` would type it: as a command-line flag or as a Python
    /// keyword.
    pub(crate) fn spelt_for(&self, caller: Caller) -> String {
        self.message.spelt_for(caller)
    }

    pub(crate) fn usage(message: impl Display) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub(crate) fn data(message: impl Display) -> Self {
        Self::new(ErrorKind::Data, message)
    }

    pub(crate) fn engine(message: impl Display) -> Self {
        Self::new(ErrorKind::Engine, message)
    }

    pub(crate) fn file(path: &Path, error: io::Error) -> Self {
        Self::from(error).at(path.display())
    }

    /// Prefixes the message with where the error happened, such as a file or a row.
    pub(crate) fn at(self, place: impl Display) -> Self {
        Self { message: self.message.prefixed(&format!("{place}: ")), ..self }
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::new(ErrorKind::Io(error.kind()), error)
    }
}

/// The end of an error message about an unknown `word`. If one of the candidates is similar to the word, this is
/// `; did you mean "x"?`. Otherwise it lists the candidates.
pub(crate) fn suggestion<S: AsRef<str>>(word: &str, candidates: &[S]) -> String {
    /// A candidate is suggested if its Jaro-Winkler similarity is above this.
    const MIN_SIMILARITY: f64 = 0.75;
    const MAX_LISTED: usize = 20;

    let word = word.to_lowercase();
    let similarity = |name: &str| strsim::jaro_winkler(&word, &name.to_lowercase());
    let names: Vec<&str> = candidates.iter().map(AsRef::as_ref).filter(|name| !name.is_empty()).collect();
    let Some(best) = names.iter().max_by(|a, b| similarity(a).total_cmp(&similarity(b))) else {
        return String::new();
    };
    if similarity(best) > MIN_SIMILARITY {
        return format!("; did you mean {}?", quoted(best));
    }

    let mut listed: Vec<String> = names.iter().copied().take(MAX_LISTED).map(quoted).collect();
    if names.len() > MAX_LISTED {
        listed.push("…".into());
    }
    format!("; there are {}", listed.join(", "))
}

/// A user's text for a message: quoted, escaped, and cut short if it is long.
pub(crate) fn quoted(text: &str) -> String {
    const MAX_CHARACTERS: usize = 60;
    match text.char_indices().nth(MAX_CHARACTERS) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
