//! Carries out a backtest (a rolling-origin evaluation), one chunk of cutoffs at a time.
//!
//! A *cutoff* is an observation that a forecast starts from, and a *case* is a cutoff and a horizon whose true value is
//! known. A *quantity* is something that is forecast with an error of its own, such as a position. A *cell* holds the
//! summed errors and the counts of one quantity at one horizon.
//!
//! The bootstrap resamples in two ways, so the cells are kept for two kinds of block. A *series block* is one series,
//! or a stretch of it. A *time block* is an interval of time that runs across all series.
//!
//! Times are integers, counted in *ticks*. The variables `row` and `rows` hold indices into a chunk's cutoffs.

use super::baselines::Baselines;
use super::bootstrap::{FEWEST_BLOCKS, SeriesBlock, TimeBlocks};
use super::cells::Method;
use super::ewma::WeightedMeans;
use super::extremes::{Extreme, Ranking};
use super::protocol::CaseFinder;
use super::scores::{ScoreLabels, Scores};
use super::scoring::HorizonCases;
use super::{Backtest, matrix_losses};
use crate::data::{Cutoff, Dataset, Series, Table, Value};
use crate::forecast::run::table::push_origin;
use crate::forecast::{CutoffsAtLead, Horizons, Model, ModelRun};
use crate::solve::Status;
use crate::util::linalg::Panel;
use crate::util::random::fingerprint;
use crate::{Result, Runtime};
use rayon::prelude::*;
use std::sync::atomic::{AtomicU64, Ordering};

/// The most series blocks that one series is cut into.
const MOST_BLOCKS_PER_SERIES: i128 = 20;

/// What all chunks of one backtest share.
pub(super) struct Evaluation<'a> {
    backtest: &'a Backtest,
    model: &'a Model,
    data: &'a Dataset,
    finder: &'a CaseFinder<'a>,
    cutoffs: Vec<Cutoff<'a>>,
    horizons: Horizons,
    /// For each forecast quantity, the name of its unit and the multiplier that converts a geodesic distance to it.
    units: Vec<(String, f64)>,
    /// The model together with the series, which have been screened for outliers.
    run: ModelRun<'a>,
    ewma: Option<WeightedMeans<'a>>,
    /// Whether a series may be cut into several series blocks. That is done if too few series have cases for whole
    /// series to be resampled.
    splits_series: bool,
    /// The time blocks; `None` unless the series share one time axis.
    time_blocks: Option<TimeBlocks>,
}

/// The two bootstrap blocks to which a cutoff's errors are added. Consecutive cutoffs that have the same series block
/// and the same time block form a group, whose errors are summed first.
#[derive(Clone, Copy, PartialEq)]
struct Group {
    series_block: SeriesBlock,
    time_block: i128,
}

/// The groups of a chunk.
struct Grouping {
    groups: Vec<Group>,
    /// For each cutoff, the index of its group.
    group_of: Vec<usize>,
}

/// The least duration of a time block, and of the stretches that a series is cut into, in ticks. It is twice the
/// longest horizon, so that cases that overlap in time mostly fall into the same block.
fn shortest_block(horizons: &Horizons) -> i128 {
    // A horizon such as one month varies in duration. `longest` lists every horizon at its greatest duration.
    2 * horizons.longest.iter().map(|horizon| horizon.ticks).max().unwrap_or(1)
}

impl<'a> Evaluation<'a> {
    pub fn new(
        backtest: &'a Backtest,
        model: &'a Model,
        data: &'a Dataset,
        finder: &'a CaseFinder<'a>,
        horizons: Horizons,
        runtime: &'a Runtime,
    ) -> Result<Self> {
        let setting = &model.setting;
        let cutoffs: Vec<Cutoff> = data.series.iter().flat_map(|series| finder.cutoffs(series)).collect();

        let moving_averages = |decay| WeightedMeans::new(setting.space(), &data.series, decay, setting.step);
        let ewma = runtime.install(|| Ok(backtest.ewma.map(moving_averages)))?;

        // `horizons.at` gives the duration of each horizon when it starts from this cutoff.
        let has_case = |cutoff: Cutoff| horizons.at(&cutoff).iter().any(|at| finder.has_case(&cutoff, at.ticks));
        let series_with_cases = data.series.iter().filter(|series| finder.cutoffs(series).any(has_case));
        let splits_series = series_with_cases.take(FEWEST_BLOCKS).count() < FEWEST_BLOCKS;
        // `by_date` is set if the series share one time axis, so that their errors at one time may be correlated.
        let time_blocks = setting.by_date.then(|| TimeBlocks::for_cutoffs(&cutoffs, shortest_block(&horizons)));

        let units = backtest.query.units(model);
        let run = runtime.install(|| Ok(ModelRun::new(model, &data.series, &backtest.query, runtime)))?;
        Ok(Self { backtest, model, data, finder, cutoffs, horizons, units, run, ewma, splits_series, time_blocks })
    }

    /// Scores all chunks in parallel. The table lists every case if `lists_cases` is set, and is empty otherwise.
    pub fn score_all(&self, lists_cases: bool) -> Result<(Scores, Table)> {
        let runtime = self.run.runtime;
        let cutoffs_done = AtomicU64::new(0);
        let score_and_report = |chunk: &&[Cutoff]| {
            let result = self.score_chunk(chunk, lists_cases)?;
            let size = chunk.len() as u64;
            let done = cutoffs_done.fetch_add(size, Ordering::Relaxed) + size;
            runtime.progress("backtest", done, self.cutoffs.len() as u64)?;
            Ok(result)
        };
        let chunk_size = self.model.chunk_rows(self.backtest.query.horizons.len(), runtime);
        let chunks = self.horizons.chunks(&self.cutoffs, chunk_size);
        let results: Vec<(Scores, Table)> = runtime.install(|| chunks.par_iter().map(score_and_report).collect())?;

        let mut scores = self.empty_scores();
        scores.tally = self.run.tally();
        scores.tally.has_training_data = self.model.was_trained_on(&self.data.series, self.finder);
        scores.tally.horizon_warning.clone_from(&self.horizons.warning);
        let mut table = self.empty_table();
        for (chunk_scores, chunk_table) in results {
            scores.merge(chunk_scores)?;
            table.append(chunk_table);
        }
        Ok((scores, table))
    }

    fn empty_scores(&self) -> Scores {
        let query = &self.backtest.query;
        let mut labels = ScoreLabels {
            horizons: query.horizons.clone(),
            quantities: Vec::new(),
            suffixes: query.level_suffixes(),
            has_ewma: self.ewma.is_some(),
            matrices: Vec::new(),
        };
        for (index, (quantity, (unit, _))) in self.model.setting.space().quantities().zip(&self.units).enumerate() {
            // A quantity consists of one or more manifolds, and is named after the `first` of them.
            labels.quantities.push((quantity.first.name.clone(), unit.clone()));
            // Covariance matrices are also scored by Stein's loss and the Frobenius error.
            if matrix_losses::apply_to(quantity.first) {
                labels.matrices.push(index);
            }
        }
        Scores::new(labels, query.levels.clone(), self.time_blocks.clone())
    }

    fn empty_table(&self) -> Table {
        let with_truths_and_errors = true;
        self.backtest.query.empty_table(self.model, self.data.schema.clock, with_truths_and_errors)
    }

    /// The number of series blocks that a series is cut into.
    fn block_count(&self, series: &Series) -> usize {
        if !self.splits_series {
            return 1;
        }
        let duration = series.times[series.len() - 1] - series.times[0];
        (duration / shortest_block(&self.horizons)).clamp(1, MOST_BLOCKS_PER_SERIES) as usize
    }

    fn grouping(&self, cutoffs: &[Cutoff]) -> Grouping {
        let mut groups: Vec<Group> = Vec::new();
        let mut group_of = Vec::with_capacity(cutoffs.len());
        for of_one_series in cutoffs.chunk_by(|a, b| std::ptr::eq(a.series, b.series)) {
            let series = of_one_series[0].series;
            let id_hash = fingerprint(&series.id, 0);
            let blocks = self.block_count(series);
            for cutoff in of_one_series {
                let block = if blocks == 1 { 0 } else { (cutoff.index * blocks / series.len()) as u32 };
                let time_block = self.time_blocks.as_ref().map_or(0, |blocks| blocks.block_of(cutoff.time()));
                let group = Group { series_block: (id_hash, block), time_block };
                if groups.last() != Some(&group) {
                    groups.push(group);
                }
                group_of.push(groups.len() - 1);
            }
        }
        Grouping { groups, group_of }
    }

    fn score_chunk(&self, cutoffs: &[Cutoff], lists_cases: bool) -> Result<(Scores, Table)> {
        let setting = &self.model.setting;
        let space = setting.space();
        let timeline = setting.timeline(cutoffs);
        // The chunks were cut so that each horizon has the same duration at all cutoffs of a chunk.
        let horizons = self.horizons.at(&cutoffs[0]);
        let mut scores = self.empty_scores();

        // Find the cases of each horizon, and forecast them. For each cell, `scores.skipped` counts the cutoffs whose
        // true value falls into a long gap between observations. Its initial zeros are removed, so that the counts can
        // be appended in the order of the cells.
        let mut wanted = Vec::new();
        let mut truths = Vec::new();
        scores.skipped.clear();
        for horizon in &horizons {
            let found = self.finder.truths(&timeline, horizon.ticks);
            // `found.skipped` has a count for each factor (a group of columns that is missing or observed as a whole).
            // `quantity.first.factor` is the index of the factor that the quantity belongs to.
            scores.skipped.extend(space.quantities().map(|quantity| found.skipped[quantity.first.factor]));
            scores.tally.unknown_statuses += found.unknown_statuses;
            // `lead` is the horizon in units of the model's step.
            wanted.push(CutoffsAtLead::at(horizon.lead, found.rows));
            truths.push(found.points);
        }
        let forecasts = self.run.forecasts(&timeline, &wanted)?;
        let baselines = Baselines::new(setting, &timeline);

        // Measure the errors of all methods, and sum them by group.
        let grouping = self.grouping(cutoffs);
        let mut group_sums = vec![0.0; grouping.groups.len() * scores.sums_per_block()];
        let unit_lengths: Vec<f64> = self.units.iter().map(|(_, length)| *length).collect();
        let mut table_rows: Vec<(usize, Vec<Value>)> = Vec::new();
        for (index, horizon) in horizons.iter().enumerate() {
            let rows = &wanted[index].rows;
            let truths = &truths[index];
            let forecasts = &forecasts[index];
            let (baseline_points, [persistence_errors, drift_errors]) = baselines.score(rows, horizon.ticks, truths);
            let mut cases = HorizonCases {
                horizon: index,
                ticks: horizon.ticks,
                rows,
                truths,
                forecasts,
                baselines: baseline_points.into(),
                errors: vec![space.errors(&forecasts.points, truths), persistence_errors, drift_errors],
                unit_lengths: &unit_lengths,
            };
            if let Some(ewma) = &self.ewma {
                let points = ewma.at(cutoffs, rows);
                cases.errors.push(space.errors(&points, truths));
                cases.baselines.push(points);
            }

            self.accumulate(&cases, &grouping, &mut group_sums, &mut scores);
            if index == self.backtest.middle_horizon() {
                keep_extremes(&cases, cutoffs, &grouping, &mut scores);
            }
            if lists_cases {
                for (case, &row) in rows.iter().enumerate() {
                    table_rows.push((row, self.table_row(&cases, case, &cutoffs[row])));
                }
            }
        }

        // Add each group's sums to its blocks.
        for (group, sums) in grouping.groups.iter().zip(group_sums.chunks_exact(scores.sums_per_block())) {
            // No sum is negative, so all are 0 only if the group has no case. Such a group must not create an empty
            // series block for the bootstrap to draw. Empty time blocks are filtered out when they are resampled.
            if sums.iter().any(|&sum| sum > 0.0) {
                scores.add(group.series_block, sums);
            }
            if let Some(blocks) = &mut scores.time_blocks {
                blocks.add(group.time_block, sums);
            }
        }

        table_rows.sort_by_key(|(row, _)| *row);
        let mut table = self.empty_table();
        for (row, values) in table_rows {
            table.push(values);
            // A map of the table needs the position that each forecast starts from.
            push_origin(&mut table, space, &cutoffs[row]);
        }
        Ok((scores, table))
    }

    /// Adds one horizon's cases to the sums of their groups, and to the counts and histograms in `scores`.
    fn accumulate(&self, cases: &HorizonCases, grouping: &Grouping, group_sums: &mut [f64], scores: &mut Scores) {
        let unconverged = cases.forecasts.outcomes.iter().filter(|outcome| outcome.status == Status::IterationLimit);
        scores.unconverged += unconverged.count() as u64;
        scores.tally.count(&cases.forecasts.notes);
        cases.add_to_histograms(scores);

        let layout = scores.layout();
        let sums_per_group = scores.sums_per_block();
        // A group's cells are ordered by horizon and then by quantity, so this horizon's begin at its quantity 0.
        let horizon_offset = scores.cell_index(cases.horizon, 0) * layout.size();
        for range in cases.ranges_by(|row| grouping.group_of[row]) {
            let group = grouping.group_of[cases.rows[range.start]];
            let cells = &mut group_sums[group * sums_per_group + horizon_offset..];
            cases.add_to_cells(self.model.setting.space(), range, layout, cells);
        }
    }

    /// One row of the table of cases.
    fn table_row(&self, cases: &HorizonCases, case: usize, cutoff: &Cutoff) -> Vec<Value> {
        let schema = &self.data.schema;
        let query = &self.backtest.query;
        // Both `shown` methods convert from the internal form to the notation of the user's input.
        let time_after = |ticks: i128| Value::Time(cutoff.series.shown(schema.clock, cutoff.time() + ticks));
        let values_in = |points: &Panel| {
            let point: Vec<f64> = points.row(case).collect();
            schema.space.shown(&point).into_iter().map(Value::from)
        };

        let horizon = Value::from(query.horizons[cases.horizon].to_string().as_str());
        let mut row = vec![Value::Text(cutoff.series.id.clone()), time_after(0), horizon, time_after(cases.ticks)];
        row.extend(values_in(&cases.forecasts.points));
        row.push(cases.forecasts.outcomes[case].status.name().into());
        row.extend(values_in(cases.truths));
        for (quantity, length) in cases.unit_lengths.iter().enumerate() {
            row.extend(Method::STANDARD.map(|method| Value::from(cases.error(method, quantity, case))));
            let has_error = !cases.error(Method::Ridge, quantity, case).is_nan();
            for radius in cases.radii(quantity, case, query.levels.len()) {
                row.push(if has_error { Value::from(radius * length) } else { Value::Missing });
            }
        }
        row.push(cases.forecasts.notes[case].value());
        row
    }
}

/// Updates the lists of best and worst forecasts in `scores`. The candidates are the best and the worst case of each
/// series block, judged by the model's error in the first quantity.
fn keep_extremes(cases: &HorizonCases, cutoffs: &[Cutoff], grouping: &Grouping, scores: &mut Scores) {
    let block_of = |row: usize| grouping.groups[grouping.group_of[row]].series_block;
    let mut best_of_blocks = Vec::new();
    let mut worst_of_blocks = Vec::new();
    for range in cases.ranges_by(block_of) {
        if let Some([best, worst]) = cases.best_and_worst(range) {
            best_of_blocks.push(best);
            worst_of_blocks.push(worst);
        }
    }

    let first_quantity = 0;
    let describe = |case: usize| {
        let row = cases.rows[case];
        Extreme {
            id: cutoffs[row].series.id.to_string(),
            cutoff: cutoffs[row].time(),
            errors: Method::STANDARD.map(|method| cases.error(method, first_quantity, case)),
            block: block_of(row),
        }
    };
    Ranking::BestFirst.consider(&mut scores.best, best_of_blocks, describe);
    Ranking::WorstFirst.consider(&mut scores.worst, worst_of_blocks, describe);
}
