//! Turns a panic into a value, where it is the only way that a library has of refusing.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    static IS_CAUGHT: Cell<bool> = const { Cell::new(false) };
}

/// The result of `work`, or the message of its panic, which is not printed.
pub(crate) fn caught<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    static QUIETENED: Once = Once::new();
    QUIETENED.call_once(|| {
        let earlier = panic::take_hook();
        panic::set_hook(Box::new(move |information| {
            if !IS_CAUGHT.get() {
                earlier(information);
            }
        }));
    });
    let was_caught = IS_CAUGHT.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    IS_CAUGHT.set(was_caught);
    result.map_err(|payload| match payload.downcast::<String>() {
        Ok(message) => *message,
        Err(other) => other.downcast_ref::<&str>().map_or("no reason is given", |message| message).into(),
    })
}

/// Ends the work of [`caught`], if this thread is doing any.
pub(crate) fn abandon(reason: String) {
    if IS_CAUGHT.get() && cfg!(panic = "unwind") {
        panic::resume_unwind(Box::new(reason));
    }
}
