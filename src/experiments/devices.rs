//! The `devices` command: measures the throughput of this machine's CPU and GPUs, so that a user can see whether a GPU
//! is worth using.
//!
//! The timings use hurricane tracks, and synthetic problems of the same size. They cover both solver engines: `fused`,
//! which has specialised kernels, and `autodiff`, which uses a tensor library.

use super::quiet::silenced;
use super::storms;
use super::workload::{Workload, with_windows};
use crate::data::{Column, Dataset, Table, Value};
use crate::{Backtest, Device, Engine, Fit, Model, Prior, Result, Runtime, Trainer};
use std::time::Instant;

/// The manifolds of a storm's position and of its wind speed. Each comes with the typical change of a coordinate
/// between two observations, in radians and in knots.
const STORM_FACTORS: [(&str, f64); 2] = [("sphere:2", 0.02), ("euclidean:1", 6.0)];
/// The columns for the rates of complete jobs. The "rows" in their names are observations.
const JOB_COLUMNS: [&str; 3] = ["backtest_rows_per_second", "paper_backtest_rows_per_second", "fit_rows_per_second"];
/// A job's data are doubled until the job takes this long. That is enough to saturate a fast device, and does not keep
/// a slow one busy for long.
const MIN_SECONDS: f64 = 0.25;
/// The doubling also stops at this many copies of the data.
const MAX_COPIES: usize = 512;

/// Backtests and fits of Atlantic storms that are already in memory.
struct EndToEndJobs {
    storms: Dataset,
    default_model: Model,
    /// A model with the prior on whole trajectories, the method of Nava-Yazdani (arXiv:2411.18339).
    paper_model: Model,
}

impl EndToEndJobs {
    fn new(runtime: &Runtime) -> Result<Self> {
        let past = storms::atlantic(2011..=2020)?;
        let trainer = Trainer::new().horizon("24h".parse()?);
        Ok(Self {
            storms: storms::atlantic(2021..=2024)?,
            default_model: trainer.train(&past, runtime)?,
            // λ and the lag, the number of steps that a fit looks back, are given so that training need not search for
            // them.
            paper_model: trainer.prior(Prior::Trajectory).lambda(0.01).lag(2).train(&past, runtime)?,
        })
    }

    /// The observations per second of each job, in the order of [`JOB_COLUMNS`].
    fn rates(&self, runtime: &Runtime) -> Result<[Value; 3]> {
        let backtest = Backtest::new(["12h", "24h"])?;
        Ok([
            self.rate(|data| backtest.run(&self.default_model, data, runtime).map(drop))?,
            self.rate(|data| backtest.run(&self.paper_model, data, runtime).map(drop))?,
            self.rate(|data| Fit::new().run(data, runtime).map(drop))?,
        ])
    }

    /// The observations that `job` processes per second.
    fn rate(&self, job: impl Fn(&Dataset) -> Result<()>) -> Result<Value> {
        // The first run pays for compiling kernels.
        job(&self.storms)?;
        let mut data = self.storms.clone();
        loop {
            let start = Instant::now();
            job(&data)?;
            let seconds = start.elapsed().as_secs_f64();
            if seconds >= MIN_SECONDS || data.len() >= MAX_COPIES * self.storms.len() {
                return Ok((data.observations() as f64 / seconds).round().into());
            }
            // Double the data.
            data.series.extend_from_within(..);
        }
    }
}

/// The number of synthetic regression problems, each like one storm forecast, that are solved per second. `solve` must
/// return the seconds that it took.
fn solves_per_second(engine: Engine, solve: impl Fn(&Workload) -> Result<f64>) -> Result<Value> {
    // The fused engine is faster, so it gets a larger batch.
    let problem_count = if engine == Engine::Fused { 200_000 } else { 20_000 };
    let seconds = with_windows(&STORM_FACTORS, problem_count, |workload| {
        // The first run pays for compiling kernels.
        solve(workload)?;
        solve(workload)
    })?;
    Ok((problem_count as f64 / seconds).round().into())
}

/// Times each device: `device`, `name`, `engine`, and `solves_per_second` for storm-like forecasts.
///
/// The rows of the `fused` engine also time complete jobs on storms that are already in memory:
/// `backtest_rows_per_second` for the default model, `paper_backtest_rows_per_second` for the trajectory prior, and
/// `fit_rows_per_second`.
///
/// The graphics adapter that [`Device::Gpu`] uses is listed as `gpu`. Any other adapter is listed as `other gpu`, and
/// only its `solves_per_second` is measured.
pub fn devices(runtime: &Runtime) -> Result<Table> {
    let mut columns = Vec::from(["device", "name", "engine"].map(Column::text));
    columns.push(Column::number("solves_per_second"));
    columns.extend(JOB_COLUMNS.map(Column::number));
    let mut table = Table::new(columns);

    // The jobs' warnings and progress are not shown. The models are trained once, on the CPU, for all devices.
    let quiet = silenced(runtime);
    let jobs = EndToEndJobs::new(&quiet.clone().device(Device::Cpu).engine(Engine::Auto))?;
    let mut add_rows = |device: Device, name: &str| -> Result<()> {
        for engine in [Engine::Fused, Engine::Autodiff] {
            let runtime = quiet.clone().device(device).engine(engine);
            let solves = solves_per_second(engine, |workload| Ok(workload.solve(&runtime)?.seconds))?;
            let rates = if engine == Engine::Fused { jobs.rates(&runtime)? } else { no_rates() };
            table.push([device.name().into(), name.into(), engine.name().into(), solves].into_iter().chain(rates));
        }
        Ok(())
    };
    // The number of values that one SIMD instruction of this CPU handles in the kernels.
    let lanes = georidge_kernels::cpu::Instructions::Detected.lanes();
    let threads = runtime.install(|| Ok(rayon::current_num_threads()))?;
    add_rows(Device::Cpu, &format!("{threads} threads, {lanes} SIMD lanes"))?;

    // `backend` fails if no GPU can be used. The CPU's rows are then the whole result.
    if let Err(no_gpu) = runtime.clone().device(Device::Gpu).backend() {
        runtime.warn(no_gpu.to_string());
        return Ok(table);
    }
    #[cfg(feature = "gpu")]
    {
        let name = crate::solve::engines::gpu::adapter()?.name();
        add_rows(Device::Gpu, name)?;
        for other in georidge_kernels::gpu::Gpu::all() {
            match other {
                // This is the adapter that was timed above.
                Ok(other) if other.name() == name => {}
                Ok(other) => {
                    let solves = solves_per_second(Engine::Fused, |workload| workload.time_on(&other))?;
                    let labels = ["other gpu", other.name(), Engine::Fused.name()].map(Value::from);
                    table.push(labels.into_iter().chain([solves]).chain(no_rates()));
                }
                Err(cause) => runtime.warn(format!("an adapter could not be opened: {cause}")),
            }
        }
    }
    Ok(table)
}

fn no_rates() -> [Value; 3] {
    JOB_COLUMNS.map(|_| Value::Missing)
}
