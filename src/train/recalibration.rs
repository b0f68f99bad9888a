//! Split conformal recalibration: renews a trained model's prediction regions from new data.
//!
//! A *case* is a forecast from some observation (its *cutoff*) whose truth is known. Its score is the *ratio* of its
//! error to the predicted error scale. The quantiles of those ratios replace the model's, for each *lead* (steps
//! ahead) and *quantity* (a component with its own region).

use super::calibration::Ratios;
use super::{Trainer, validation_cases};
use crate::data::{Cutoff, Dataset, Series};
use crate::forecast::{
    CaseFinder, CutoffsAtLead, Forecaster, Model, ModelRun, Protocol, Quantiles, Tally, protocol_setters,
};
use crate::message::{FROM, SCORE_FROM, YEARS};
use crate::util::random::fingerprint;
use crate::util::thinning::scattered;
use crate::{Error, Result, Runtime};
use rayon::prelude::*;

/// The fewest cases that renew a region. With 50 independent cases, the coverage of an 80% region has a standard error
/// of 6 percentage points.
const FEWEST_CASES: usize = 50;
/// Recalibration uses at most as many cutoffs as the cross-validation in training: this many folds, each with
/// `validation_cases` cutoffs.
const TRAINING_FOLDS: usize = 5;
/// The limit on cutoffs for a model with the trajectory prior, which fits a long curve for each cutoff and lead.
const MOST_TRAJECTORY_CUTOFFS: usize = 1000;
const SAMPLE_SEED: u64 = 0;

/// Calibrates a model's regions on data that it was not trained on, and leaves its forecasts alone.
///
/// Each lead's radii become the split conformal quantiles of the model's errors on these data. A
/// lead with too few cases keeps its radii, with a warning. It is an error if every quantity has too few cases at the
/// first lead.
///
/// ```
/// use georidge::{Backtest, Calibrate, Runtime, Trainer, storms};
///
/// let runtime = Runtime::new();
/// let model = Trainer::new().horizon("24h".parse()?).train(&storms::atlantic(2020..=2020)?, &runtime)?;
/// let renewed = Calibrate::new().run(&model, &storms::atlantic(2021..=2022)?, &runtime)?;
/// let scores = Backtest::new(["24h"])?.levels([80.0]).run(&renewed, &storms::atlantic(2023..=2024)?, &runtime)?;
/// assert!((0.7..0.9).contains(&scores.table().number(0, "coverage").unwrap()));
/// # Ok::<(), georidge::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Calibrate {
    pub(crate) protocol: Protocol,
}

impl Calibrate {
    /// A calibration on the cases that a [`Backtest`](crate::Backtest) would score.
    pub fn new() -> Self {
        Self::default()
    }

    protocol_setters!();

    /// Keeps of `data` only the series that the calibration will use, so that an archive can be read in bounded memory.
    pub(crate) fn sample(data: Dataset) -> Dataset {
        data.sample(Trainer::SAMPLE, SAMPLE_SEED)
    }

    /// The pseudo-random key by which [`sample`](Self::sample) orders a series.
    pub(crate) fn lot(series: &Series) -> u64 {
        fingerprint(&series.id, SAMPLE_SEED)
    }

    /// The same forecaster with new regions.
    pub fn run(&self, model: &Model, data: &Dataset, runtime: &Runtime) -> Result<Model> {
        // Data that were revised with hindsight would bias the errors, and are refused.
        data.schema.require_unrevised("a calibration")?;
        let mut sample = Self::sample(data.clone());
        // Sorting makes the result independent of the order of the input.
        sample.series.sort_by(|a, b| a.id.cmp(&b.id));
        // `accept` checks that the data fit the model, and converts their times to the model's. The finder lists the
        // cases that the user's options (the protocol) allow.
        let accepted = model.accept(&sample, runtime)?;
        let finder = self.protocol.finder(model, &accepted, data.schema.clock)?;
        if model.was_trained_on(&accepted.series, &finder) {
            runtime.warn(format!(
                "the model was trained on some of these data, which makes its regions too narrow; \
                 {SCORE_FROM}, {FROM} or {YEARS} can leave them out"
            ));
        }
        let ratios = runtime.install(|| ratios(model, &accepted, &finder, runtime))?;

        let setting = &model.setting;
        // Indexed by lead from 1, and then by quantity. `None` keeps the model's old quantiles.
        let mut quantiles: Vec<Vec<Option<Quantiles>>> = Vec::new();
        for of_lead in &ratios {
            let renewed = |ratios: &Ratios| (ratios.len() >= FEWEST_CASES).then(|| ratios.quantiles(setting));
            quantiles.push(of_lead.iter().map(renewed).collect());
        }

        let has_too_few_at_first_lead = quantiles[0].iter().all(Option::is_none);
        for (index, quantity) in setting.space().quantities().enumerate() {
            let Some(position) = quantiles.iter().position(|of_lead| of_lead[index].is_none()) else { continue };
            // A quantity is named after `quantity.first`, the first of the manifold's components that it covers.
            let shortage = format!(
                "these data have {} cases of {} at {}, and a calibration needs {FEWEST_CASES}",
                ratios[position][index].len(),
                quantity.first.name,
                setting.friendly_span(position + 1)
            );
            if has_too_few_at_first_lead {
                return Err(Error::data(shortage));
            }
            runtime.warn(format!("{shortage}; where they are too few, the regions stay as they were"));
        }
        let cases = ratios[0].iter().map(Ratios::len).max().unwrap_or(0);
        model.recalibrated(quantiles, format!("{cases} recent cases"))
    }
}

/// Each error divided by its predicted scale, indexed by lead and then by quantity.
fn ratios(model: &Model, data: &Dataset, finder: &CaseFinder, runtime: &Runtime) -> Result<Vec<Vec<Ratios>>> {
    let setting = &model.setting;
    let space = setting.space();
    let mut most_cutoffs = TRAINING_FOLDS * validation_cases(setting);
    if matches!(model.forecaster, Forecaster::Trajectory(_)) {
        most_cutoffs = most_cutoffs.min(MOST_TRAJECTORY_CUTOFFS);
    }
    // Each lead as a duration.
    let spans: Vec<i128> = (1..=model.leads).map(|lead| setting.step * lead as i128).collect();
    let mut cutoffs: Vec<Cutoff> = data.series.iter().flat_map(|series| finder.cutoffs(series)).collect();
    cutoffs.retain(|cutoff| spans.iter().any(|&span| finder.has_case(cutoff, span)));
    let cutoffs = scattered(cutoffs, most_cutoffs);

    // A run returns radii but not error scales. So it uses a copy of the model whose 50% regions have the scales as
    // their radii.
    let unscaled = model.with_scales_as_radii();
    let run = ModelRun::with_levels(&unscaled, &data.series, &[50.0], runtime);
    let score_chunk = |chunk: &&[Cutoff]| -> Result<_> {
        let timeline = setting.timeline(chunk);
        let truths: Vec<_> = spans.iter().map(|&span| finder.truths(&timeline, span)).collect();
        let wanted: Vec<CutoffsAtLead> =
            (1..).zip(&truths).map(|(lead, truths)| CutoffsAtLead::at(f64::from(lead), truths.rows.clone())).collect();
        // The tally counts doubtful forecasts, such as those far from the training data, for the final warnings.
        let mut tally = Tally::default();
        let mut by_lead = Vec::new();
        for ((truths, forecasts), &span) in truths.iter().zip(run.forecasts(&timeline, &wanted)?).zip(&spans) {
            tally.count(&forecasts.notes);
            let errors = space.errors(&forecasts.points, &truths.points);
            let mut by_quantity = Vec::new();
            for quantity in 0..errors.width() {
                let cutoffs = truths.rows.iter().map(|&row| &chunk[row]);
                // `radii` is row-major, with a row per case and a column per quantity.
                let scales = forecasts.radii.iter().skip(quantity).step_by(errors.width());
                let ratios = errors.column(quantity).iter().zip(scales).map(|(error, scale)| error / scale);
                by_quantity.push(Ratios::new(cutoffs.zip(ratios), span));
            }
            by_lead.push(by_quantity);
        }
        runtime.proceed()?;
        Ok((by_lead, tally))
    };
    let chunks: Vec<&[Cutoff]> = cutoffs.chunks(model.chunk_rows(spans.len(), runtime)).collect();

    let mut all = vec![vec![Ratios::default(); space.quantity_count()]; spans.len()];
    let mut tally = run.tally();
    for (by_lead, counts) in chunks.par_iter().map(score_chunk).collect::<Result<Vec<_>>>()? {
        for (ratios, more) in all.iter_mut().flatten().zip(by_lead.into_iter().flatten()) {
            ratios.merge(more);
        }
        tally.merge(counts);
    }
    tally.warn(runtime);
    Ok(all)
}
