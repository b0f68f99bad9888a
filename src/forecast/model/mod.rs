//! A trained model.

pub(crate) mod bounds;
pub(crate) mod direct;
pub(crate) mod file;
pub(crate) mod fingerprints;
pub(crate) mod forecaster;
pub(crate) mod inspect;
pub(crate) mod overview;
pub(crate) mod version1;

use super::{Adaptation, Bounds, CaseFinder, Forecaster, Quantiles, Witnesses};
use crate::Runtime;
use crate::data::{Dataset, Series};
use crate::error::quoted;
use crate::manifold::{Factor, Space};
use crate::screen::Screen;
use crate::setting::Setting;
use crate::{Error, Result};
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use std::fmt;

/// A candidate that validation scored.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Trial {
    pub candidate: String,
    pub lambda: Option<f64>,
    pub alpha: Option<f64>,
    /// Relative to the better baseline.
    pub error: Option<f64>,
}

/// What a model was trained on.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Provenance {
    pub series: usize,
    pub observations: usize,
    pub validation: String,
    pub seed: u64,
    pub trials: Vec<Trial>,
    /// Format version 1 has neither of these.
    #[serde(default)]
    pub held_out: Vec<HeldOut>,
    #[serde(default)]
    pub witnesses: Witnesses,
    /// What the regions were last renewed from.
    #[serde(default)]
    pub recalibration: Option<String>,
}

/// The mean errors of one quantity at one lead, on cases that the forecaster had not learnt from.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct HeldOut {
    pub lead: usize,
    pub quantity: usize,
    pub cases: usize,
    /// Of the forecaster, persistence and drift, as lengths of geodesics.
    pub errors: [f64; 3],
}

/// A trained forecaster: what training learnt, with the space and step that it belongs to.
///
/// Make one with a [`Trainer`](crate::Trainer), and use it with [`Forecast`](super::Forecast)
/// or [`Backtest`](super::Backtest).
#[derive(Clone)]
pub struct Model {
    pub(crate) setting: Setting,
    pub(crate) leads: usize,
    pub(crate) forecaster: Forecaster,
    /// By lead, then by quantity. Leads that validation did not reach are absent.
    pub(super) calibration: Vec<Vec<Quantiles>>,
    pub(super) safeguards: Safeguards,
    pub(super) provenance: Provenance,
}

/// What stands between a forecaster and bad data.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Safeguards {
    /// `None` if strays are kept.
    pub screen: Option<Screen>,
    pub bounds: Bounds,
    pub adaptation: Option<Adaptation>,
}

impl Safeguards {
    pub(super) fn check(&self, space: &Space) -> Result<()> {
        self.screen.iter().try_for_each(|screen| screen.check(space))?;
        self.adaptation.iter().try_for_each(|adaptation| adaptation.check(space.quantity_count()))?;
        self.bounds.check(space)
    }
}

impl Model {
    /// Fails unless its numbers would pass on loading.
    pub(crate) fn new(
        setting: Setting,
        leads: usize,
        forecaster: Forecaster,
        calibration: Vec<Vec<Quantiles>>,
        safeguards: Safeguards,
        provenance: Provenance,
    ) -> Result<Self> {
        let model = Self { setting, leads, forecaster, calibration, safeguards, provenance };
        model.check().map(|()| model)
    }

    /// The factors of the model's space.
    pub fn factors(&self) -> Vec<Factor> {
        self.setting.space().definitions()
    }

    /// The names of the covariates that the model uses.
    pub fn covariates(&self) -> impl Iterator<Item = &str> {
        self.setting.schema.covariates.iter().map(String::as_str)
    }

    /// The forecast step, as it would be typed.
    pub fn step(&self) -> String {
        self.setting.schema.span_text(self.setting.step)
    }

    /// The longest lead, as it would be typed.
    pub fn horizon(&self) -> String {
        self.setting.schema.span_text(self.setting.step * self.leads as i128)
    }

    /// The step and the horizon, for a message.
    pub(crate) fn friendly_spans(&self) -> [String; 2] {
        [1, self.leads].map(|steps| self.setting.friendly_span(steps))
    }

    /// Per part, its typical step.
    pub(crate) fn spreads(&self) -> &[f64] {
        self.forecaster.spreads()
    }

    /// The data on the model's clock. Fails unless they fit the model and the runtime can solve its problems.
    pub(crate) fn accept<'a>(&self, data: &'a Dataset, runtime: &Runtime) -> Result<Cow<'a, Dataset>> {
        let (ours, theirs) = (&self.setting.schema, &data.schema);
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
        runtime.choose(&self.setting.working, self.forecaster.control_points(), &self.setting.solver)?;
        self.on_own_clock(data)
    }

    /// Whether it recognises one of the truths of these series from its training.
    pub(crate) fn was_trained_on(&self, series: &[Series], finder: &CaseFinder) -> bool {
        let witnesses = &self.provenance.witnesses;
        series.iter().any(|series| witnesses.are_in(self.setting.space(), series, finder.first_cutoff(series) + 1))
    }

    /// A copy whose radius at a level of 50% is the scale that the calibrated ratios multiply.
    pub(crate) fn with_scales_as_radii(&self) -> Self {
        let one = Quantiles::new(vec![1.0], 1);
        Self { calibration: vec![vec![one; self.setting.space().quantity_count()]; self.leads], ..self.clone() }
    }

    /// A copy with new quantiles by lead and quantity, where there are any.
    pub(crate) fn recalibrated(&self, quantiles: Vec<Vec<Option<Quantiles>>>, source: String) -> Result<Self> {
        let mut model = self.clone();
        model.calibration.resize(self.leads, vec![Quantiles::default(); self.setting.space().quantity_count()]);
        for (old, new) in model.calibration.iter_mut().flatten().zip(quantiles.into_iter().flatten()) {
            if let Some(new) = new {
                *old = new;
            }
        }
        model.provenance.recalibration = Some(source);
        model.check().map(|()| model)
    }

    /// What its regions were calibrated on.
    pub(crate) fn calibrated_on(&self) -> &str {
        self.provenance.recalibration.as_deref().unwrap_or("the training data")
    }

    /// The calibrated ratio at each level for each quantity; NaN where there is none.
    pub(super) fn ratios(&self, lead: usize, levels: &[f64]) -> Vec<f64> {
        let at = |quantity: usize, level: f64| {
            self.calibration.get(lead - 1).map_or(f64::NAN, |quantities| quantities[quantity].at(level))
        };
        (0..self.setting.space().quantity_count())
            .flat_map(|quantity| levels.iter().map(move |&level| at(quantity, level)))
            .collect()
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let [step, horizon] = self.friendly_spans();
        write!(out, "Model({:?}, step {step}, horizon {horizon})", self.setting.space())
    }
}
