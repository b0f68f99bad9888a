//! Silences the built-in jobs, whose warnings about their own data would only distract the user.

use crate::{Observer, Runtime};
use std::sync::Arc;

/// An observer that drops all messages, and passes on the wrapped runtime's cancellation.
struct Quiet(Runtime);

impl Observer for Quiet {
    fn cancelled(&self) -> bool {
        self.0.proceed().is_err()
    }
}

/// A copy of `runtime` that reports nothing, but can still be cancelled.
pub(super) fn silenced(runtime: &Runtime) -> Runtime {
    runtime.clone().observer(Arc::new(Quiet(runtime.clone())))
}
