//! A model's predictors together. Each learns what those before it leave unexplained:
//!
//! ```text
//! motion = autoregression + covariates + familiarity · (regression + networks)
//! ```
//!
//! The first two terms hold in any place, and remain when a case is unfamiliar.

use super::autoregression::Autoregression;
use super::covariates::Covariates;
use super::error_scale::ErrorScale;
use super::network::Networks;
use super::regression::Regression;
use super::{Knots, Prediction, Request, Targets, TrainingSet, linear_inputs};
use crate::Device;
use crate::Result;
use crate::features::{Encoder, Features};
use crate::setting::Setting;
use crate::util::linalg::{Panel, Selection};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// All scales were learnt on familiar cases, so those of a wholly unfamiliar one are widened by this factor.
const UNFAMILIAR_WIDENING: f64 = 1.1;

/// What is added to the autoregression and the covariates.
#[derive(Clone, Copy)]
pub(crate) struct Additions {
    pub has_regression: bool,
    pub has_networks: bool,
}

impl Additions {
    pub const NONE: Self = Self { has_regression: false, has_networks: false };
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Predictors {
    autoregression: Autoregression,
    /// The leads at which all the others are fitted.
    knots: Knots,
    covariates: Option<Covariates>,
    error_scale: ErrorScale,
    regression: Option<Regression>,
    networks: Option<Networks>,
}

impl Predictors {
    pub fn learn(set: &TrainingSet, additions: Additions) -> Result<Self> {
        let features = set.features;
        let autoregression = Autoregression::learn(set)?;
        let knots = Knots::up_to(set.leads);
        let residuals_at = |&lead: &usize| (set.targets)(lead).minus(&autoregression.predict(features, lead));
        let mut residuals: Vec<Targets> = knots.leads().par_iter().map(residuals_at).collect();

        let mut covariates = None;
        let mut innovations = None;
        if features.covariates().next().is_some() {
            let learnt = Covariates::learn(set, &residuals)?;
            let innovations = innovations.insert(learnt.innovations(features));
            for targets in &mut residuals {
                *targets = targets.minus(&learnt.predict(innovations, &knots, targets.lead));
            }
            covariates = Some(learnt);
        }

        let mut regression = None;
        if additions.has_regression {
            let inputs = linear_inputs::situation(features, innovations.as_ref());
            let learnt = Regression::learn(set, &inputs, &residuals)?;
            for targets in &mut residuals {
                *targets = targets.minus(&learnt.predict(&inputs, &knots, targets.lead));
            }
            regression = Some(learnt);
        }
        let error_scale = ErrorScale::learn(set, &residuals);

        let mut networks = None;
        if additions.has_networks {
            networks = Some(Networks::learn(set, &knots, &residuals)?);
        }
        Ok(Self { autoregression, knots, covariates, error_scale, regression, networks })
    }

    /// One prediction per request. The networks run on the `device`.
    pub fn predict(
        &self,
        features: &Features,
        requests: &[Request],
        with_scales: bool,
        device: Device,
    ) -> Vec<Prediction> {
        let innovations = self.covariates.as_ref().map(|covariates| covariates.innovations(features));
        let situation = self.regression.as_ref().map(|_| linear_inputs::situation(features, innovations.as_ref()));
        let leads = requests.iter().map(|request| request.lead);
        let outputs =
            self.networks.as_ref().map(|networks| networks.run(features, &self.knots, leads, with_scales, device));

        let mut predictions = Vec::new();
        for &Request { lead, ref rows } in requests {
            let mut motion = self.autoregression.predict(features, lead);
            if let (Some(covariates), Some(innovations)) = (&self.covariates, &innovations) {
                motion.add(1.0, &covariates.predict(innovations, &self.knots, lead));
            }
            if let (Some(regression), Some(situation)) = (&self.regression, &situation) {
                let shift = regression.predict(situation, &self.knots, lead);
                add_where_familiar(&mut motion, &shift, features);
            }
            let mut network_scales = None;
            if let Some(outputs) = &outputs {
                let prediction = outputs.at(lead);
                add_where_familiar(&mut motion, &prediction.motion, features);
                network_scales = prediction.scales;
            }
            let rows = Selection::new(rows);
            let scales = with_scales.then(|| self.scales(features, lead, network_scales).select(&rows));
            predictions.push(Prediction { motion: motion.select(&rows), scales });
        }
        predictions
    }

    /// The scales of every row: the networks' where it is familiar, and the linear ones elsewhere.
    /// Missing covariates and noise add to their squares.
    fn scales(&self, features: &Features, lead: usize, of_networks: Option<Panel>) -> Panel {
        let mut scales = self.error_scale.predict(features, &self.knots, lead);
        for part in 0..scales.width() {
            for (row, scale) in scales.column_mut(part).iter_mut().enumerate() {
                let if_familiar = match &of_networks {
                    // Few training cases lack a history, and the networks can know those by heart.
                    Some(of_networks) if features.motion.has_history(row, part) => of_networks.column(part)[row],
                    _ => *scale,
                };
                let familiarity = features.familiarity[row];
                *scale = familiarity * if_familiar + (1.0 - familiarity) * UNFAMILIAR_WIDENING * *scale;
            }
        }
        if let Some(covariates) = &self.covariates {
            covariates.widen(features, &self.knots, lead, &mut scales);
        }
        let memory = &features.encoder.memory;
        for fit in &features.fits {
            let squares = fit.squared_errors(&memory.ages, &self.autoregression.gains(memory, lead, fit.part));
            for (&row, square) in fit.rows.iter().zip(squares) {
                let scale = &mut scales.column_mut(fit.part)[row];
                *scale = scale.hypot(square.sqrt() / lead as f64);
            }
        }
        scales
    }

    /// How many networks are averaged.
    pub fn network_count(&self) -> usize {
        self.networks.as_ref().map_or(0, Networks::count)
    }

    pub fn drop_networks(&mut self) {
        self.networks = None;
    }

    pub fn has_regression(&self) -> bool {
        self.regression.is_some()
    }

    pub fn check(&self, setting: &Setting, encoder: &Encoder, leads: usize) -> Result<()> {
        let space = setting.space();
        self.autoregression.check(space, &encoder.memory, leads)?;
        self.knots.check(leads)?;
        self.error_scale.check(&self.knots, space.parts.len())?;
        if let Some(covariates) = &self.covariates {
            covariates.check(setting, encoder, &self.knots)?;
        }
        if let Some(regression) = &self.regression {
            regression.check(&self.knots, space.dimension, linear_inputs::situation_width(setting, encoder))?;
        }
        if let Some(networks) = &self.networks {
            networks.check(setting, encoder, &self.knots)?;
        }
        Ok(())
    }
}

/// Adds `shift` to `motion`, as far as each row is familiar.
fn add_where_familiar(motion: &mut Panel, shift: &Panel, features: &Features) {
    for k in 0..motion.width() {
        let shifts = shift.column(k).iter().zip(&features.familiarity);
        for (total, (shift, familiarity)) in motion.column_mut(k).iter_mut().zip(shifts) {
            *total += familiarity * shift;
        }
    }
}
