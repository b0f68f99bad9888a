//! A trained [`Model`]: a point forecaster, the conformal quantiles that size its prediction regions, and its
//! safeguards.
//!
//! A *lead* is a number of steps ahead, and a *quantity* is something with one error and one radius, such as a
//! position. A *level* is the nominal coverage of a prediction region, in percent.

pub(crate) mod bounds;
pub(crate) mod direct;
pub(crate) mod file;
pub(crate) mod fingerprints;
pub(crate) mod forecaster;
pub(crate) mod inspect;
pub(crate) mod overview;
pub(crate) mod provenance;
pub(crate) mod version1;

use super::{Adaptation, Bounds, CaseFinder, Forecaster, Provenance, Quantiles};
use crate::data::{Dataset, Series, Span};
use crate::error::quoted;
use crate::manifold::{Factor, Space};
use crate::screen::Screen;
use crate::setting::Setting;
use crate::{Device, Error, Result, Runtime};
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use std::fmt;

/// A trained forecaster: what training learnt, with the space and step that it belongs to.
///
/// Make one with a [`Trainer`](crate::Trainer), and use it with [`Forecast`](super::Forecast)
/// or [`Backtest`](super::Backtest).
#[derive(Clone)]
pub struct Model {
    /// The space, the time step and the solver's options.
    pub(crate) setting: Setting,
    /// The longest lead.
    pub(crate) leads: usize,
    pub(crate) forecaster: Forecaster,
    /// The distribution of the validation errors, from which the conformal quantiles are read. It is indexed by
    /// `lead - 1` and then by quantity. Long leads for which validation had no forecast are absent.
    pub(super) calibration: Vec<Vec<Quantiles>>,
    pub(super) safeguards: Safeguards,
    pub(super) provenance: Provenance,
}

/// The protections against bad or unusual data.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Safeguards {
    /// The outlier detector; `None` if outliers are kept.
    pub screen: Option<Screen>,
    /// Limits on the forecast values.
    pub bounds: Bounds,
    /// How prediction regions follow a series' recent errors.
    pub adaptation: Option<Adaptation>,
}

impl Safeguards {
    pub(super) fn check(&self, space: &Space) -> Result<()> {
        if let Some(screen) = &self.screen {
            screen.check(space)?;
        }
        if let Some(adaptation) = &self.adaptation {
            adaptation.check(space.quantity_count())?;
        }
        self.bounds.check(space)
    }
}

impl Model {
    /// Applies the same checks as loading does, so that every model can be saved and loaded again.
    pub(crate) fn new(
        setting: Setting,
        leads: usize,
        forecaster: Forecaster,
        calibration: Vec<Vec<Quantiles>>,
        safeguards: Safeguards,
        provenance: Provenance,
    ) -> Result<Self> {
        let model = Self { setting, leads, forecaster, calibration, safeguards, provenance };
        model.check()?;
        Ok(model)
    }

    /// The factors of the model's space: the groups of columns, each with the manifold that it lies on.
    pub fn factors(&self) -> Vec<Factor> {
        self.setting.space().definitions()
    }

    /// The names of the covariates that the model uses.
    pub fn covariates(&self) -> impl Iterator<Item = &str> {
        self.setting.schema.covariates.iter().map(String::as_str)
    }

    /// The forecast step, in the notation of the options, such as `6h`.
    pub fn step(&self) -> String {
        self.setting.schema.span_text(self.setting.step)
    }

    /// The longest horizon, in the notation of the options, such as `24h`.
    pub fn horizon(&self) -> String {
        self.setting.schema.span_text(self.setting.step * self.leads as i128)
    }

    /// The forecast [`step`](Self::step) as a [`Span`]. It fails only for a step that a `Span` cannot hold, such as
    /// one of over 10,000 calendar years.
    ///
    /// ```
    /// use georidge::{Runtime, Span, Trainer, storms};
    ///
    /// let model = Trainer::new().horizon("24h".parse()?).train(&storms::atlantic(2020..=2020)?, &Runtime::new())?;
    /// assert_eq!(model.step_span()?, "6h".parse::<Span>()?);
    /// assert_eq!(model.horizon_span()?, "24h".parse::<Span>()?);
    /// # Ok::<(), georidge::Error>(())
    /// ```
    pub fn step_span(&self) -> Result<Span> {
        self.step().parse()
    }

    /// The longest [`horizon`](Self::horizon) as a [`Span`]. It can fail as [`step_span`](Self::step_span) does.
    pub fn horizon_span(&self) -> Result<Span> {
        self.horizon().parse()
    }

    /// The step and the horizon, for a message.
    pub(crate) fn friendly_spans(&self) -> [String; 2] {
        [1, self.leads].map(|steps| self.setting.friendly_span(steps))
    }

    /// For each part (one manifold of the product space), the root mean square of a tangent coordinate of the one-step
    /// displacements in the training data.
    pub(crate) fn spreads(&self) -> &[f64] {
        self.forecaster.spreads()
    }

    /// The number of forecasts to start in one chunk of work: few enough for a CPU's cache, or enough to fill a GPU.
    pub(crate) fn chunk_rows(&self, horizons: usize, runtime: &Runtime) -> usize {
        const FEWEST_ROWS: usize = 64;
        // A row is one forecast. It needs a tangent vector for each control point of its curve, and even with few
        // control points it needs several vectors for velocities.
        const FEWEST_VECTORS_PER_ROW: usize = 4;

        let numbers_per_chunk = match (runtime.device, &self.forecaster) {
            (Device::Cpu, _) => 24 * 1024,
            // The direct forecaster does most of its work on the host.
            (Device::Gpu, Forecaster::Direct(_)) => 64 * 1024,
            (Device::Gpu, _) => 256 * 1024,
        };
        let vectors_per_row = self.forecaster.control_points().max(FEWEST_VECTORS_PER_ROW);
        let rows = numbers_per_chunk / (vectors_per_row * self.setting.space().dimension);
        // The results take memory too, so every 32 horizons count as much as the row itself.
        (rows / (1 + horizons / 32)).max(FEWEST_ROWS)
    }

    /// Converts the data's times to the model's. Fails unless the data fit the model and the runtime can run it.
    pub(crate) fn accept<'a>(&self, data: &'a Dataset, runtime: &Runtime) -> Result<Cow<'a, Dataset>> {
        let ours = &self.setting.schema;
        let theirs = &data.schema;
        // Covariance matrices can be divided by scales when they are read. `matches` compares the spaces without those
        // scales, and `has_scales_of` compares the scales.
        if ours.space.matches(&theirs.space) && !ours.space.has_scales_of(&theirs.space) {
            return Err(Error::data(
                "the covariances are standardised otherwise than in training; read them with Reader::for_model",
            ));
        }
        if !ours.space.matches(&theirs.space) {
            return Err(Error::data(format!("the model is for {:?}, but the data are {:?}", ours.space, theirs.space)));
        }
        if ours.covariates != theirs.covariates {
            let listed = |names: &[String]| quoted(&names.join(","));
            return Err(Error::data(format!(
                "the model has the covariates {}, but the data have {}",
                listed(&ours.covariates),
                listed(&theirs.covariates)
            )));
        }
        // `choose` picks the engine that fits curves in `working`, the isometric copy of the space that the solver
        // uses. Only the error matters here: it fails if the runtime cannot run such a model.
        runtime.choose(&self.setting.working, self.forecaster.control_points(), &self.setting.solver)?;
        self.on_model_clock(data)
    }

    /// Whether a backtest on these series would score an observation that the model recognises from training.
    pub(crate) fn was_trained_on(&self, series: &[Series], finder: &CaseFinder) -> bool {
        series.iter().any(|series| {
            // The cutoff is the observation that a forecast starts from, so only later observations are scored.
            let first_scored = finder.first_cutoff(series) + 1;
            // `witnesses` holds fingerprints of a sample of the training observations.
            self.provenance.witnesses.match_any(self.setting.space(), series, first_scored)
        })
    }

    /// A copy whose 50% prediction regions have the uncalibrated error scales as their radii. Its calibration consists
    /// of a single score of 1, so its conformal quantile at that level is 1. One score is too few for any level above
    /// 50%.
    pub(crate) fn with_scales_as_radii(&self) -> Self {
        let independent_cases = 1;
        let one = Quantiles::new(vec![1.0], independent_cases);
        Self { calibration: vec![vec![one; self.setting.space().quantity_count()]; self.leads], ..self.clone() }
    }

    /// A copy with new `quantiles`, by lead and quantity. An entry of `None` keeps the old quantiles. `source`
    /// describes the data that the new ones come from.
    pub(crate) fn recalibrated(&self, quantiles: Vec<Vec<Option<Quantiles>>>, source: String) -> Result<Self> {
        let mut model = self.clone();
        // Leads that had no calibration get empty quantiles, so that the old and new entries line up.
        model.calibration.resize(self.leads, vec![Quantiles::default(); self.setting.space().quantity_count()]);
        for (old, new) in model.calibration.iter_mut().flatten().zip(quantiles.into_iter().flatten()) {
            if let Some(new) = new {
                *old = new;
            }
        }
        model.provenance.recalibration = Some(source);
        model.check()?;
        Ok(model)
    }

    /// A description of the data on which the prediction regions were calibrated.
    pub(crate) fn calibrated_on(&self) -> &str {
        self.provenance.recalibration.as_deref().unwrap_or("the training data")
    }

    /// The conformal quantiles at one lead, by quantity and then by level; NaN where validation had too few cases.
    pub(super) fn conformal_quantiles(&self, lead: usize, levels: &[f64]) -> Vec<f64> {
        match self.calibration.get(lead - 1) {
            Some(by_quantity) => {
                by_quantity.iter().flat_map(|quantiles| levels.iter().map(|&level| quantiles.at(level))).collect()
            }
            None => vec![f64::NAN; self.setting.space().quantity_count() * levels.len()],
        }
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let [step, horizon] = self.friendly_spans();
        write!(out, "Model({:?}, step {step}, horizon {horizon})", self.setting.space())
    }
}
