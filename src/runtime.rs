//! The runtime: the engine, device and threads that do the work, and the observer of its progress and warnings.

use crate::message::{Caller, Message};
use crate::util::macros::{named_enum, setters};
use crate::{Error, ErrorKind, Result};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

named_enum! {
    /// The implementation that computes the gradients of curve fits and solves them.
    #[derive(Default)]
    Engine, "engine" {
        /// `fused` where it covers the problem, and `autodiff` elsewhere.
        #[default]
        Auto = "auto",
        /// burn's automatic differentiation, for every manifold.
        Autodiff = "autodiff",
        /// The whole solve in one kernel, written for the space or recorded from its tensor expressions.
        Fused = "fused",
        /// The analytic adjoint-Jacobi gradient, for symmetric spaces.
        Reference = "reference",
    }
}

named_enum! {
    /// The processor that solves.
    #[derive(Default)]
    Device, "device" {
        /// All cores, in f64.
        #[default]
        Cpu = "cpu",
        /// wgpu's default adapter, in f32. Needs the `gpu` feature.
        Gpu = "gpu",
    }
}

/// Receives progress and warnings, and can stop the work. Any thread may call it.
pub trait Observer: Send + Sync {
    /// Something deserves attention, though the work goes on.
    fn warning(&self, _message: &str) {}

    /// Something is worth knowing and needs no action, such as how the input was read.
    fn notice(&self, _message: &str) {}

    /// `done` of `total` units of a task are finished.
    fn progress(&self, _task: &str, _done: u64, _total: u64) {}

    /// Polled during the work. Returning `true` ends the work with [`ErrorKind::Cancelled`].
    fn cancelled(&self) -> bool {
        false
    }
}

/// The default observer, which prints warnings on standard error.
struct StandardError;

impl Observer for StandardError {
    fn warning(&self, message: &str) {
        // Unlike `eprintln!`, this does not panic if standard error is closed.
        let _ = std::io::Write::write_all(&mut std::io::stderr(), format!("warning: {message}\n").as_bytes());
    }
}

/// The engine, device and threads to use. Work that the chosen engine or device cannot do is an error.
///
/// ```
/// use georidge::{Engine, Runtime};
///
/// let runtime = Runtime::new().engine(Engine::Autodiff).threads(1);
/// ```
#[derive(Clone)]
pub struct Runtime {
    pub(crate) engine: Engine,
    pub(crate) device: Device,
    /// Who calls the library. It decides whether a message names an option as a command-line flag or as a Python
    /// keyword. Rust callers get the flags.
    pub(crate) caller: Caller,
    /// The number of threads, or 0 for all cores.
    threads: usize,
    /// The thread pool, which is built on first use and shared by clones.
    pool: Arc<OnceLock<Result<rayon::ThreadPool>>>,
    observer: Arc<dyn Observer>,
    /// The running total behind [`Self::solver_time`].
    pub(crate) solver_nanoseconds: Arc<AtomicU64>,
}

impl Default for Runtime {
    fn default() -> Self {
        Self::new()
    }
}

impl Runtime {
    /// The `auto` engine on all cores, with warnings on standard error.
    pub fn new() -> Self {
        Self {
            engine: Engine::Auto,
            device: Device::Cpu,
            caller: Caller::Command,
            threads: 0,
            pool: Arc::default(),
            observer: Arc::new(StandardError),
            solver_nanoseconds: Arc::default(),
        }
    }

    setters! {
        /// Chooses the engine.
        engine: Engine,
        /// Chooses the device.
        device: Device,
        /// Sends progress and warnings here.
        observer: Arc<dyn Observer>,
    }

    /// Uses `threads` threads, or all cores if it is 0. Results do not depend on the number of threads.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        // Start with an empty cell, because a pool that was already built has the old number of threads.
        Self { threads, pool: Arc::default(), ..self }
    }

    /// The time spent solving curve fits so far. Solves that run in parallel each count in full, so this can exceed the
    /// elapsed time.
    pub fn solver_time(&self) -> Duration {
        Duration::from_nanos(self.solver_nanoseconds.load(Ordering::Relaxed))
    }

    /// Runs `work` in this runtime's thread pool, or in rayon's current pool if no thread count was chosen.
    pub(crate) fn install<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        if self.threads == 0 {
            return work();
        }
        crate::util::limits::at_most("the number of threads", self.threads, 4096)?;
        let build = || rayon::ThreadPoolBuilder::new().num_threads(self.threads).build().map_err(Error::engine);
        let pool = self.pool.get_or_init(build).as_ref().map_err(Error::clone)?;
        pool.install(work)
    }

    /// Sends a warning to the observer. `spelt_for` writes each option in it as a flag or as a Python keyword.
    pub(crate) fn warn(&self, message: impl AsRef<str>) {
        self.observer.warning(&Message::new(message.as_ref()).spelt_for(self.caller));
    }

    /// Like `warn`, for a notice.
    pub(crate) fn notify(&self, message: &str) {
        self.observer.notice(&Message::new(message).spelt_for(self.caller));
    }

    /// Reports progress, and fails if the observer has cancelled the work.
    pub(crate) fn progress(&self, task: &str, done: u64, total: u64) -> Result<()> {
        self.observer.progress(task, done, total);
        self.proceed()
    }

    /// Fails if the observer has cancelled the work.
    pub(crate) fn proceed(&self) -> Result<()> {
        if self.observer.cancelled() { Err(Error::new(ErrorKind::Cancelled, "interrupted")) } else { Ok(()) }
    }
}
