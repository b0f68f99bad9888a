//! Scores a model on every cutoff of some series, beside the baselines.

pub(crate) mod baselines;
pub(crate) mod bootstrap;
pub(crate) mod ewma;
pub(crate) mod matrix_losses;
pub(crate) mod medians;
pub(crate) mod protocol;
pub(crate) mod review;
pub(crate) mod score_table;
pub(crate) mod scores;
pub(crate) mod scoring;

use baselines::Baselines;
use bootstrap::{FEWEST_DRAWS, TimeBlocks};
use ewma::WeightedMeans;

use super::run::query::{Query, note_origin, query_setters};
use super::run::{Run, Wanted};
use super::{Horizons, Model};
use crate::Runtime;
use crate::data::{Cutoff, Dataset, Series, Table, Value};
use crate::solve::Status;
use crate::util::names::optional_setters;
use crate::util::random::fingerprint;
use crate::{Error, Result};
use protocol::{CaseFinder, Protocol, Truths, protocol_setters};
use rayon::prelude::*;
use scores::{Extreme, Labels, Scores};
use scoring::Cases;
use std::sync::atomic::{AtomicU64, Ordering};

/// The most blocks of time that one of few series is cut into for the bootstrap.
const BLOCKS: usize = 20;

/// Forecasts from every cutoff and compares with the truth, beside persistence and drift.
///
/// ```
/// use georidge::{Backtest, Runtime, Trainer, storms};
///
/// let runtime = Runtime::new();
/// let model = Trainer::new().horizon("24h".parse()?).train(&storms::atlantic(2020..=2020)?, &runtime)?;
/// let scores = Backtest::new(["24h"])?.run(&model, &storms::atlantic(2021..=2021)?, &runtime)?.table();
/// assert_eq!(scores.text(0, "method"), Some("ridge"));
/// assert!(scores.number(0, "skill") > Some(0.1));
/// # Ok::<(), georidge::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Backtest {
    pub(crate) query: Query,
    pub(crate) protocol: Protocol,
    ewma: Option<f64>,
}

/// One run's fixed parts.
struct Job<'a> {
    backtest: &'a Backtest,
    model: &'a Model,
    data: &'a Dataset,
    finder: &'a CaseFinder<'a>,
    horizons: Horizons,
    units: Vec<(String, f64)>,
    run: Run<'a>,
    ewma: Option<WeightedMeans<'a>>,
    with_cases: bool,
    /// Whether so few series have cases that the bootstrap draws blocks of each.
    in_blocks: bool,
    /// The grid for series that share a clock.
    time_blocks: Option<TimeBlocks>,
}

/// Neighbouring cutoffs whose cases are summed together.
#[derive(Clone, Copy, PartialEq)]
struct Group {
    /// The fingerprint of their series, and their block within it.
    unit: (u64, u32),
    time_block: i128,
}

impl Backtest {
    /// A backtest at these leads, such as `12h` or a bare number in the time column's unit.
    pub fn new(horizons: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        Ok(Self { query: Query::new(horizons)?, protocol: Protocol::default(), ewma: None })
    }

    query_setters!();
    protocol_setters!();

    optional_setters! {
        /// Adds the method `ewma`: an exponentially weighted mean, in which an observation keeps this
        /// share of its weight per step. RiskMetrics has 0.94 for daily covariances.
        ewma: f64,
    }

    /// The scores over all series. Having no case to score is a warning, and not an error.
    pub fn run(&self, model: &Model, data: &Dataset, runtime: &Runtime) -> Result<Scores> {
        let scores = self.execute(model, data, runtime, false)?.0;
        scores.warn(runtime);
        Ok(scores)
    }

    /// The scores, and one row per cutoff and horizon: `id`, `cutoff`, `horizon`, `time`, the
    /// forecast values, `status`, the truth as `<column>_truth`, and per factor `<factor>_error`,
    /// `<factor>_persistence_error`, `<factor>_drift_error` and `<factor>_radius`; then `note`.
    pub fn run_with_cases(&self, model: &Model, data: &Dataset, runtime: &Runtime) -> Result<(Scores, Table)> {
        self.execute(model, data, runtime, true).inspect(|(scores, _)| scores.warn(runtime))
    }

    /// The horizon at which the best and worst cases are picked.
    pub(crate) fn middle_horizon(&self) -> usize {
        self.query.horizons.len() / 2
    }

    /// Leaves the warnings to the caller, who may have more batches.
    pub(crate) fn execute(
        &self,
        model: &Model,
        data: &Dataset,
        runtime: &Runtime,
        with_cases: bool,
    ) -> Result<(Scores, Table)> {
        data.schema.require_unrevised("a backtest")?;
        let (clock, data) = (data.schema.clock, &*model.accept(data, runtime)?);
        let finder = &self.protocol.finder(model, data, clock)?;
        let (horizons, step) = (self.query.resolve(model, clock)?, model.setting.step);
        let cutoffs: Vec<Cutoff> = data.series.iter().flat_map(|series| finder.cutoffs(series)).collect();
        let has_cases = |series: &&Series| {
            let has_case = |cutoff: Cutoff| horizons.at(&cutoff).iter().any(|at| finder.has_case(&cutoff, at.ticks));
            finder.cutoffs(series).any(has_case)
        };
        if self.ewma.is_some_and(|decay| !(decay > 0.0 && decay <= 1.0)) {
            return Err(Error::usage("the decay of --ewma must be above 0 and at most 1"));
        }
        let job = Job {
            ewma: runtime.install(|| {
                Ok(self.ewma.map(|decay| WeightedMeans::new(model.setting.space(), &data.series, decay, step)))
            })?,
            in_blocks: data.series.iter().filter(has_cases).nth(FEWEST_DRAWS - 1).is_none(),
            time_blocks: model.setting.by_date.then(|| TimeBlocks::for_cutoffs(&cutoffs, shortest_block(&horizons))),
            finder,
            backtest: self,
            model,
            data,
            horizons,
            units: self.query.units(model),
            run: runtime.install(|| Ok(Run::new(model, &data.series, &self.query, runtime)))?,
            with_cases,
        };
        let done = AtomicU64::new(0);
        let work = |chunk: &&[Cutoff]| {
            let piece = job.chunk(chunk)?;
            runtime
                .progress(
                    "backtest",
                    done.fetch_add(chunk.len() as u64, Ordering::Relaxed) + chunk.len() as u64,
                    cutoffs.len() as u64,
                )
                .map(|()| piece)
        };
        let chunks = job.horizons.runs(&cutoffs, model.chunk_rows(self.query.horizons.len(), runtime));
        let pieces: Vec<(Scores, Table)> = runtime.install(|| chunks.par_iter().map(work).collect())?;
        let (mut scores, mut cases) = (job.empty_scores(), job.empty_cases());
        scores.tally = job.run.tally();
        scores.tally.has_training_data = model.was_trained_on(&data.series, finder);
        scores.tally.remark.clone_from(&job.horizons.remark);
        for piece in pieces {
            scores.merge(piece.0)?;
            cases.append(piece.1);
        }
        Ok((scores, cases))
    }
}

/// A block spans at least two horizons, so that most of its cases' overlap is within it.
fn shortest_block(horizons: &Horizons) -> i128 {
    2 * horizons.longest.iter().map(|horizon| horizon.ticks).max().unwrap_or(1)
}

impl Job<'_> {
    fn empty_scores(&self) -> Scores {
        let parts = || self.model.setting.space().quantities().map(|quantity| quantity.first);
        let labels = Labels {
            horizons: self.backtest.query.horizons.iter().map(ToString::to_string).collect(),
            quantities: parts().zip(&self.units).map(|(part, (unit, _))| (part.name.clone(), unit.clone())).collect(),
            suffixes: self.backtest.query.suffixes(),
            has_ewma: self.ewma.is_some(),
            matrices: (0..)
                .zip(parts())
                .filter(|(_, part)| matrix_losses::apply_to(part))
                .map(|(index, _)| index)
                .collect(),
        };
        Scores::new(labels, self.backtest.query.levels.clone(), self.time_blocks.clone())
    }

    fn empty_cases(&self) -> Table {
        self.backtest.query.empty_table(self.model, self.data.schema.clock, true)
    }

    /// The groups among these cutoffs, and each cutoff's position in that list.
    fn groups(&self, cutoffs: &[Cutoff]) -> (Vec<Group>, Vec<usize>) {
        let mut groups: Vec<Group> = Vec::new();
        let mut positions = Vec::with_capacity(cutoffs.len());
        for run in cutoffs.chunk_by(|a, b| std::ptr::eq(a.series, b.series)) {
            let series = run[0].series;
            let id = fingerprint(&series.id, 0);
            let mut blocks = 1;
            if self.in_blocks {
                let duration = series.times[series.len() - 1] - series.times[0];
                blocks = (duration / shortest_block(&self.horizons)).clamp(1, BLOCKS as i128) as usize;
            }
            for cutoff in run {
                let group = Group {
                    unit: (id, if blocks == 1 { 0 } else { (cutoff.index * blocks / series.len()) as u32 }),
                    time_block: self.time_blocks.as_ref().map_or(0, |blocks| blocks.block_of(cutoff.time())),
                };
                if groups.last() != Some(&group) {
                    groups.push(group);
                }
                positions.push(groups.len() - 1);
            }
        }
        (groups, positions)
    }

    fn chunk(&self, cutoffs: &[Cutoff]) -> Result<(Scores, Table)> {
        let (setting, space) = (&self.model.setting, self.model.setting.space());
        let (timeline, horizons) = (setting.timeline(cutoffs), self.horizons.at(&cutoffs[0]));
        let mut scores = self.empty_scores();
        let (mut wanted, mut truths) = (Vec::new(), Vec::new());
        scores.skipped.clear();
        for horizon in &horizons {
            let Truths { rows, points, skipped, unknown_statuses } = self.finder.truths(&timeline, horizon.ticks);
            wanted.push(Wanted::at(horizon.lead, rows));
            truths.push(points);
            scores.skipped.extend(space.quantities().map(|quantity| skipped[quantity.first.factor]));
            scores.tally.unknown_statuses += unknown_statuses;
        }
        let forecasts = self.run.forecasts(&timeline, &wanted)?;
        let baselines = Baselines::new(setting, &timeline);

        let (groups, positions) = self.groups(cutoffs);
        let mut sums = vec![0.0; groups.len() * scores.unit_size()];
        let lengths: Vec<f64> = self.units.iter().map(|(_, length)| *length).collect();
        let mut listed: Vec<(usize, Vec<Value>)> = Vec::new();
        for (horizon, ((wanted, truths), forecasts)) in wanted.iter().zip(&truths).zip(&forecasts).enumerate() {
            let ticks = horizons[horizon].ticks;
            let (points, errors) = baselines.score(&wanted.rows, ticks, truths);
            let ewma = self.ewma.as_ref().map(|means| means.at(cutoffs, &wanted.rows));
            let of_ewma = ewma.as_ref().map(|points| space.errors(points, truths));
            let errors = [space.errors(&forecasts.points, truths)].into_iter().chain(errors).chain(of_ewma).collect();
            let baselines = points.into_iter().chain(ewma).collect();
            let cases =
                Cases { horizon, ticks, rows: &wanted.rows, truths, forecasts, baselines, errors, lengths: &lengths };
            self.score(&cases, cutoffs, (&groups, &positions), &mut sums, &mut scores);
            if self.with_cases {
                listed
                    .extend((0..cases.rows.len()).map(|case| (cases.rows[case], self.case_row(&cases, case, cutoffs))));
            }
        }
        for (group, cells) in groups.iter().zip(sums.chunks_exact(scores.unit_size())) {
            if cells.iter().any(|&sum| sum > 0.0) {
                scores.add(group.unit, cells);
            }
            if let Some(blocks) = &mut scores.time_blocks {
                blocks.add(group.time_block, cells);
            }
        }
        listed.sort_by_key(|(row, _)| *row);
        let mut table = self.empty_cases();
        for (row, values) in listed {
            table.push(values);
            note_origin(&mut table, space, &cutoffs[row]);
        }
        Ok((scores, table))
    }

    fn score(
        &self,
        cases: &Cases,
        cutoffs: &[Cutoff],
        (groups, positions): (&[Group], &[usize]),
        sums: &mut [f64],
        scores: &mut Scores,
    ) {
        let (horizon_size, unit_size) = (self.units.len() * scores.cell_size(), scores.unit_size());
        let unconverged = cases.forecasts.outcomes.iter().filter(|outcome| outcome.status == Status::IterationLimit);
        scores.unconverged += unconverged.count() as u64;
        scores.tally.count(&cases.forecasts.notes);
        cases.add_to_medians(scores);
        for run in cases.runs(|row| positions[row]) {
            let cells = &mut sums[positions[cases.rows[run.start]] * unit_size + cases.horizon * horizon_size..];
            cases.add_to_cells(self.model.setting.space(), run, scores, cells);
        }
        if cases.horizon != self.backtest.middle_horizon() {
            return;
        }
        let unit = |row: usize| groups[positions[row]].unit;
        let extremes: Vec<[usize; 2]> =
            cases.runs(unit).into_iter().filter_map(|run| cases.best_and_worst(run)).collect();
        let error = |method: usize, case: usize| cases.errors[method].column(0)[case] * self.units[0].1;
        let describe = |case: usize| {
            let (row, cutoff) = (cases.rows[case], &cutoffs[cases.rows[case]]);
            let errors = [0, 1, 2].map(|method| error(method, case));
            Extreme { id: cutoff.series.id.to_string(), cutoff: cutoff.time(), errors, unit: unit(row) }
        };
        scores.consider(extremes.iter().map(|pair| pair.map(|case| (error(0, case), case))).collect(), describe);
    }

    fn case_row(&self, cases: &Cases, case: usize, cutoffs: &[Cutoff]) -> Vec<Value> {
        let (space, cutoff, levels) =
            (&self.data.schema.space, &cutoffs[cases.rows[case]], self.backtest.query.levels.len());
        let time = |offset: i128| Value::Time(cutoff.series.shown(self.data.schema.clock, cutoff.time() + offset));
        let values = |point: &[f64]| space.shown(point).into_iter().map(Value::from);
        let label = self.backtest.query.horizons[cases.horizon].to_string();
        let mut row = vec![Value::Text(cutoff.series.id.clone()), time(0), label.as_str().into(), time(cases.ticks)];
        row.extend(
            values(&cases.forecasts.points.row(case).collect::<Vec<_>>())
                .chain([cases.forecasts.outcomes[case].status.name().into()])
                .chain(values(&cases.truths.row(case).collect::<Vec<_>>())),
        );
        for (quantity, length) in cases.lengths.iter().enumerate() {
            let k = case * self.units.len() + quantity;
            let errors = [0, 1, 2].map(|method| cases.errors[method].column(quantity)[case]);
            let known = if errors[0].is_nan() { f64::NAN } else { 1.0 };
            let radii = cases.forecasts.radii[k * levels..][..levels].iter().map(|radius| radius * known);
            row.extend(errors.into_iter().chain(radii).map(|distance| Value::from(distance * length)));
        }
        row.push(cases.forecasts.notes[case].value());
        row
    }
}
