//! The one error type.

use crate::message::{Caller, Message};
use std::fmt::Display;
use std::io;
use std::path::Path;

/// The result of anything in georidge that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, for programs. The message is for people.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An option is malformed or contradicts another.
    Usage,
    /// The data or the model cannot be used.
    Data,
    /// A file could not be read or written.
    Io(io::ErrorKind),
    /// The engine or device cannot serve.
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

    /// Puts a place in front of the message.
    pub(crate) fn at(self, place: impl Display) -> Self {
        Self { message: self.message.prefixed(&format!("{place}: ")), ..self }
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::new(ErrorKind::Io(error.kind()), error)
    }
}

/// `; did you mean "x"?` if a candidate is close to `word`, or else the candidates.
pub(crate) fn suggestion<S: AsRef<str>>(word: &str, candidates: &[S]) -> String {
    let word = word.to_lowercase();
    let likeness = |name: &str| strsim::jaro_winkler(&word, &name.to_lowercase());
    let names = || candidates.iter().map(AsRef::as_ref).filter(|name| !name.is_empty());
    match names().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(best) if likeness(best) > 0.75 => format!("; did you mean {}?", quoted(best)),
        Some(_) => {
            let shown = names().take(20).map(quoted).chain(names().nth(20).map(|_| "…".into()));
            format!("; there are {}", shown.collect::<Vec<_>>().join(", "))
        }
        None => String::new(),
    }
}

/// A user's text for a message: quoted, escaped and short.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
