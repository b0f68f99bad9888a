//! Runs a library call on a worker thread without Python's global interpreter lock, so that Ctrl-C can cancel it.
//!
//! The call's errors become Python exceptions, its warnings Python warnings, and its notices log records.

use crate::GeoridgeError;
use georidge::cli::embedding::Call;
use georidge::cli::keywords::python_message;
use georidge::{Error, ErrorKind, Observer};
use pyo3::prelude::*;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

/// The time between checks for Ctrl-C.
const SIGNAL_POLL: Duration = Duration::from_millis(50);
/// The most warnings that one call passes on.
const MOST_WARNINGS: usize = 100;

/// Collects a call's messages until it ends, and tells the call when it has been cancelled.
#[derive(Default)]
struct Listener {
    warnings: Mutex<Vec<String>>,
    notices: Mutex<Vec<String>>,
    cancelled: AtomicBool,
}

impl Observer for Listener {
    fn warning(&self, message: &str) {
        let mut warnings = self.warnings.lock().unwrap_or_else(PoisonError::into_inner);
        match warnings.len() {
            ..MOST_WARNINGS => warnings.push(message.into()),
            MOST_WARNINGS => warnings.push("more warnings are not shown".into()),
            _ => {}
        }
    }

    fn notice(&self, message: &str) {
        self.notices.lock().unwrap_or_else(PoisonError::into_inner).push(message.into());
    }

    fn cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }
}

/// Converts an I/O error to an `OSError`, and any other error to a `GeoridgeError`.
pub fn exception(error: Error) -> PyErr {
    let message = python_message(&error);
    match error.kind() {
        ErrorKind::Io(kind) => std::io::Error::new(kind, message).into(),
        _ => GeoridgeError::new_err(message),
    }
}

/// Runs `work` until it ends or a signal handler raises an exception, and then passes on its messages.
/// `flags` are command-line options, and `partition` says whether the data are one partition of a Dask frame.
pub fn run<T: Send>(
    py: Python,
    flags: Vec<String>,
    partition: bool,
    work: impl FnOnce(&Call) -> georidge::Result<T> + Send,
) -> PyResult<T> {
    let listener = Arc::new(Listener::default());
    let call = Call { flags, observer: listener.clone(), partition };
    // Python handles signals only on its main thread, so the calling thread polls for them while a worker runs.
    let result = py.detach(|| {
        std::thread::scope(|scope| {
            let (sender, receiver) = mpsc::channel();
            scope.spawn(move || sender.send(work(&call)).is_ok());
            loop {
                match receiver.recv_timeout(SIGNAL_POLL) {
                    Ok(result) => return result.map_err(exception),
                    Err(RecvTimeoutError::Disconnected) => {
                        return Err(GeoridgeError::new_err("the call ended without a result"));
                    }
                    // If a signal handler raises an exception, tell the worker to stop, and return that exception. The
                    // scope then waits for the worker.
                    Err(RecvTimeoutError::Timeout) => Python::attach(|py| py.check_signals())
                        .inspect_err(|_| listener.cancelled.store(true, Ordering::Relaxed))?,
                }
            }
        })
    });
    // Takes the collected messages out of one of the listener's lists.
    let heard =
        |messages: &Mutex<Vec<String>>| std::mem::take(&mut *messages.lock().unwrap_or_else(PoisonError::into_inner));
    for message in heard(&listener.notices) {
        py.import("logging")?.call_method1("getLogger", ("georidge",))?.call_method1("info", (message,))?;
    }
    for message in heard(&listener.warnings) {
        py.import("georidge._warning")?.call_method1("warn", (message,))?;
    }
    result
}
