//! Scores a model on every cutoff of some series, beside the baselines.

use super::baselines::Baselines;
use super::ewma::WeightedMeans;
use super::matrix_losses;
use super::query::{Query, note_origin, query_setters};
use super::run::{Run, Wanted};
use super::scores::{Extreme, FEW_SERIES, Labels, Scores};
use super::scoring::Cases;
use super::{Horizon, Horizons, Model, Tally};
use crate::data::{Clock, Cutoff, Dataset, Series, Table, Time, Timeline, Value};
use crate::error::quoted;
use crate::linalg::{Panel, Selection};
use crate::names::{optional_setters, setters};
use crate::random::fingerprint;
use crate::solve::{Runtime, Status};
use crate::{Error, Result};
use rayon::prelude::*;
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
    tropical_only: bool,
    min_history: usize,
    score_from: Option<Time>,
    ewma: Option<f64>,
}

/// One run's fixed parts.
struct Job<'a> {
    backtest: &'a Backtest,
    model: &'a Model,
    data: &'a Dataset,
    horizons: Horizons,
    units: Vec<(String, f64)>,
    run: Run<'a>,
    ewma: Option<WeightedMeans<'a>>,
    with_cases: bool,
    /// Whether so few series have cases that the bootstrap draws blocks of time.
    in_blocks: bool,
}

/// Whether a storm is tropical at a cutoff and at the observations around its truth; `None` if that is not known.
fn is_tropical(cutoff: &Cutoff, (earlier, later): (usize, usize)) -> Option<bool> {
    let statuses = [cutoff.index, earlier, later].map(|index| cutoff.series.tropical[index]);
    if statuses.contains(&Some(false)) { Some(false) } else { (!statuses.contains(&None)).then_some(true) }
}

impl Backtest {
    /// A backtest at these leads, such as `12h` or a bare number in the time column's unit.
    pub fn new(horizons: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        Ok(Self { query: Query::new(horizons)?, tropical_only: false, min_history: 1, score_from: None, ewma: None })
    }

    query_setters!();

    setters! {
        /// Scores a case only if the storm is tropical or subtropical at both its ends, as the
        /// National Hurricane Center does.
        tropical_only: bool,
        /// Skips cutoffs with fewer observations than this, counting their own.
        min_history: usize,
    }

    optional_setters! {
        /// Adds the method `ewma`: an exponentially weighted mean, in which an observation keeps this
        /// share of its weight per step. RiskMetrics has 0.94 for daily covariances.
        ewma: f64,
        /// Scores only the cutoffs from this time on. Earlier observations are their history.
        score_from: Time,
    }

    /// The scores over all series.
    pub fn run(&self, model: &Model, data: &Dataset, runtime: &Runtime) -> Result<Scores> {
        let scores = self.execute(model, data, runtime, false)?.0;
        scores.tally.warn(runtime);
        Ok(scores)
    }

    /// The scores, and one row per cutoff and horizon: `id`, `cutoff`, `horizon`, `time`, the
    /// forecast values, `status`, the truth as `<column>_truth`, and per factor `<factor>_error`,
    /// `<factor>_persistence_error`, `<factor>_drift_error` and `<factor>_radius`; then `note`.
    pub fn run_with_cases(&self, model: &Model, data: &Dataset, runtime: &Runtime) -> Result<(Scores, Table)> {
        self.execute(model, data, runtime, true).inspect(|(scores, _)| scores.tally.warn(runtime))
    }

    /// The horizon at which the best and worst cases are picked.
    pub(crate) fn middle_horizon(&self) -> usize {
        self.query.horizons.len() / 2
    }

    fn is_case(&self, cutoff: &Cutoff, ticks: i128, step: i128) -> bool {
        let is_kept = |ends| !self.tropical_only || is_tropical(cutoff, ends) == Some(true);
        cutoff.bracket(ticks, step).is_some_and(is_kept)
    }

    /// The first of a series' observations that may be a cutoff.
    fn first_cutoff(&self, series: &Series, clock: Clock) -> usize {
        let with_history = self.min_history.saturating_sub(1);
        let Some(from) = self.score_from else { return with_history };
        let is_earlier = |&ticks: &i128| series.shown(clock, ticks).ticks_on(clock) < from.ticks_on(clock);
        series.times.partition_point(is_earlier).max(with_history)
    }

    fn cutoffs<'a>(&self, series: &'a Series, clock: Clock, step: i128) -> impl Iterator<Item = Cutoff<'a>> + use<'a> {
        let first = self.first_cutoff(series, clock);
        series.cutoffs(step).filter(move |cutoff| cutoff.index >= first)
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
        if let Some(series) = data.series.iter().find(|series| self.tropical_only && series.tropical.is_empty()) {
            return Err(Error::data(format!(
                "scoring only tropical cases needs a storm status column, and {} has none",
                quoted(&series.id)
            )));
        }
        let (horizons, step) = (self.query.resolve(model, clock)?, model.setting.step);
        if let Some(from) = self.score_from.filter(|from| !from.suits(data.schema.clock)) {
            let times = data.schema.clock.describe();
            return Err(Error::usage(format!("the times are {times}, so --score-from {from} cannot select from them")));
        }
        let has_cases = |series: &&Series| {
            self.cutoffs(series, data.schema.clock, step)
                .any(|cutoff| horizons.at(&cutoff).iter().any(|horizon| self.is_case(&cutoff, horizon.ticks, step)))
        };
        if self.ewma.is_some_and(|decay| !(decay > 0.0 && decay <= 1.0)) {
            return Err(Error::usage("the decay of --ewma must be above 0 and at most 1"));
        }
        let job = Job {
            ewma: runtime.install(|| {
                Ok(self.ewma.map(|decay| WeightedMeans::new(model.setting.space(), &data.series, decay, step)))
            })?,
            in_blocks: data.series.iter().filter(has_cases).nth(FEW_SERIES - 1).is_none(),
            backtest: self,
            model,
            data,
            horizons,
            units: self.query.units(model),
            run: runtime.install(|| Ok(Run::new(model, &data.series, &self.query, runtime)))?,
            with_cases,
        };
        let cutoffs: Vec<Cutoff> =
            data.series.iter().flat_map(|series| self.cutoffs(series, data.schema.clock, step)).collect();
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
        let was_trained_on = |series| {
            let first_truth = self.first_cutoff(series, data.schema.clock) + 1;
            model.provenance.witnesses.are_in(model.setting.space(), series, first_truth)
        };
        scores.tally.has_training_data = data.series.iter().any(was_trained_on);
        scores.tally.remark.clone_from(&job.horizons.remark);
        for piece in pieces {
            scores.merge(piece.0)?;
            cases.append(piece.1);
        }
        Ok((scores, cases))
    }
}

impl Job<'_> {
    fn empty_scores(&self) -> Scores {
        let parts = || self.model.setting.space().quantities().map(|quantity| quantity.first);
        Scores::new(Labels {
            horizons: self.backtest.query.horizons.iter().map(ToString::to_string).collect(),
            quantities: parts().zip(&self.units).map(|(part, (unit, _))| (part.name.clone(), unit.clone())).collect(),
            suffixes: self.backtest.query.suffixes(),
            has_ewma: self.ewma.is_some(),
            matrices: (0..)
                .zip(parts())
                .filter(|(_, part)| matrix_losses::apply_to(part))
                .map(|(index, _)| index)
                .collect(),
        })
    }

    fn empty_cases(&self) -> Table {
        self.backtest.query.empty_table(self.model, self.data.schema.clock, true)
    }

    /// The cutoffs that have a truth at a horizon, and the truths.
    fn truths(&self, timeline: &Timeline, horizon: Horizon, tally: &mut Tally) -> (Vec<usize>, Panel) {
        let (space, step) = (self.model.setting.space(), self.model.setting.step);
        let (rows, truths) = timeline.points_at(space, horizon.ticks);
        if !self.backtest.tropical_only {
            return (rows, truths);
        }
        let status = |cutoff: &Cutoff| is_tropical(cutoff, cutoff.bracket(horizon.ticks, step)?);
        let statuses: Vec<Option<bool>> = rows.iter().map(|&row| status(&timeline.cutoffs[row])).collect();
        tally.unknown_statuses += statuses.iter().filter(|status| status.is_none()).count() as u64;
        let kept: Vec<usize> = (0..rows.len()).filter(|&case| statuses[case] == Some(true)).collect();
        (kept.iter().map(|&case| rows[case]).collect(), truths.select(&Selection::new(&kept)))
    }

    /// The bootstrap's units among these cutoffs, and each cutoff's position in that list.
    fn bootstrap_units(&self, cutoffs: &[Cutoff]) -> (Vec<(u64, u32)>, Vec<usize>) {
        let longest = self.horizons.longest.iter().map(|horizon| horizon.ticks).max().unwrap_or(1);
        let mut units: Vec<(u64, u32)> = Vec::new();
        let mut positions = Vec::with_capacity(cutoffs.len());
        for run in cutoffs.chunk_by(|a, b| std::ptr::eq(a.series, b.series)) {
            let (series, id) = (run[0].series, fingerprint(&run[0].series.id, 0));
            // A block spans at least two horizons, so that most of its cases' overlap is within it.
            let blocks = match self.in_blocks {
                true => ((series.times[series.len() - 1] - series.times[0]) / (2 * longest)).clamp(1, BLOCKS as i128)
                    as usize,
                false => 1,
            };
            for cutoff in run {
                let unit = (id, if blocks == 1 { 0 } else { (cutoff.index * blocks / series.len()) as u32 });
                if units.last() != Some(&unit) {
                    units.push(unit);
                }
                positions.push(units.len() - 1);
            }
        }
        (units, positions)
    }

    fn chunk(&self, cutoffs: &[Cutoff]) -> Result<(Scores, Table)> {
        let (setting, space) = (&self.model.setting, self.model.setting.space());
        let (timeline, horizons) = (setting.timeline(cutoffs), self.horizons.at(&cutoffs[0]));
        let mut scores = self.empty_scores();
        let with_truths = |&horizon: &Horizon| {
            let (rows, truths) = self.truths(&timeline, horizon, &mut scores.tally);
            (Wanted::at(horizon.lead, rows), truths)
        };
        let (wanted, truths): (Vec<Wanted>, Vec<Panel>) = horizons.iter().map(with_truths).unzip();
        let forecasts = self.run.forecasts(&timeline, &wanted)?;
        let baselines = Baselines::new(setting, &timeline);

        let (units, positions) = self.bootstrap_units(cutoffs);
        let mut sums = vec![0.0; units.len() * scores.unit_size()];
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
            self.score(&cases, cutoffs, (&units, &positions), &mut sums, &mut scores);
            listed.extend(
                (0..cases.rows.len())
                    .filter(|_| self.with_cases)
                    .map(|case| (cases.rows[case], self.case_row(&cases, case, cutoffs))),
            );
        }
        for (&unit, cells) in units
            .iter()
            .zip(sums.chunks_exact(scores.unit_size()))
            .filter(|(_, cells)| cells.iter().any(|&sum| sum > 0.0))
        {
            scores.add(unit, cells);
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
        (units, positions): (&[(u64, u32)], &[usize]),
        sums: &mut [f64],
        scores: &mut Scores,
    ) {
        let (horizon_size, unit_size) = (self.units.len() * scores.cell_size(), scores.unit_size());
        let unconverged = cases.forecasts.outcomes.iter().filter(|outcome| outcome.status == Status::IterationLimit);
        scores.unconverged += unconverged.count() as u64;
        scores.tally.count(&cases.forecasts.notes);
        cases.add_to_medians(scores);
        let (mut first, mut extremes) = (0, Vec::new());
        for rows in cases.rows.chunk_by(|&a, &b| positions[a] == positions[b]) {
            let (run, position) = (first..first + rows.len(), positions[rows[0]]);
            first = run.end;
            let cells = &mut sums[position * unit_size + cases.horizon * horizon_size..];
            cases.add_to_cells(self.model.setting.space(), run.clone(), scores, cells);
            if cases.horizon == self.backtest.middle_horizon() {
                extremes.extend(cases.best_and_worst(run));
            }
        }
        let error = |method: usize, case: usize| cases.errors[method].column(0)[case] * self.units[0].1;
        let describe = |case: usize| {
            let (row, cutoff) = (cases.rows[case], &cutoffs[cases.rows[case]]);
            let errors = [0, 1, 2].map(|method| error(method, case));
            Extreme { id: cutoff.series.id.to_string(), cutoff: cutoff.time(), errors, unit: units[positions[row]] }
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
