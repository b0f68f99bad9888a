//! Catches panics and returns them as errors, for dependencies that report failure only by panicking.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    /// Whether this thread is inside [`caught`].
    static IS_CATCHING: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work` and returns its result. If `work` panics, the panic message is returned as the error instead of being
/// printed.
pub(crate) fn caught<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    // The panic hook is global, so it is replaced once, by a hook that is silent only inside this function.
    static INSTALL_HOOK: Once = Once::new();
    INSTALL_HOOK.call_once(|| {
        let previous_hook = panic::take_hook();
        panic::set_hook(Box::new(move |information| {
            if !IS_CATCHING.get() {
                previous_hook(information);
            }
        }));
    });

    let was_catching = IS_CATCHING.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    IS_CATCHING.set(was_catching);
    // The payload of a panic is a `String` if its message was formatted, and a `&str` if it was a literal.
    result.map_err(|payload| match payload.downcast::<String>() {
        Ok(message) => *message,
        Err(other) => other.downcast_ref::<&str>().map_or("no reason is given", |message| message).into(),
    })
}

/// Unwinds to the enclosing [`caught`], which returns `reason` as its error. Outside of `caught` it does nothing.
pub(crate) fn abandon(reason: String) {
    if IS_CATCHING.get() && cfg!(panic = "unwind") {
        panic::resume_unwind(Box::new(reason));
    }
}
