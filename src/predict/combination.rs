//! The additive model of the motion (displacement per step), fitted stagewise: each term learns the residuals of
//! the terms before it.
//!
//! ```text
//! motion = autoregression + covariates + familiarity · (regression + networks)
//! ```
//!
//! *Familiarity* falls from 1 to 0 as a case leaves the range of the training data, so the flexible terms never
//! extrapolate. Each prediction comes with a *scale*, the size of error to expect, for each component (*part*) of
//! the manifold.
//!
//! A *row* of the features, or *case*, is the information for one forecast. A *lead* is a number of steps ahead.

use super::autoregression::Autoregression;
use super::covariates::Covariates;
use super::error_scale::ErrorScale;
use super::network::Networks;
use super::regression::Regression;
use super::{Knots, Prediction, Request, Targets, TrainingSet, linear_inputs};
use crate::features::{Encoder, Features};
use crate::setting::Setting;
use crate::util::linalg::{Panel, Selection};
use crate::{Device, Result};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// Scales are learnt on familiar cases, so the scale of a wholly unfamiliar case is widened by this factor.
const UNFAMILIAR_WIDENING: f64 = 1.1;

/// Which optional terms the model has, beside the autoregression and the covariates.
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
    /// The leads (numbers of steps ahead) at which all terms but the autoregression are fitted. Other leads are
    /// interpolated.
    knots: Knots,
    covariates: Option<Covariates>,
    /// A log-linear model of the size of the error that remains after the linear terms.
    error_scale: ErrorScale,
    /// A ridge regression on the past velocities, the location, the season and the covariates together.
    regression: Option<Regression>,
    networks: Option<Networks>,
}

impl Predictors {
    pub fn learn(set: &TrainingSet, additions: Additions) -> Result<Self> {
        let features = set.features;
        let autoregression = Autoregression::learn(set)?;
        let knots = Knots::up_to(set.leads);
        // `residuals` has an entry per knot. It holds the true motions minus all the terms that are fitted so far.
        let residuals_at = |&lead: &usize| (set.targets)(lead).minus(&autoregression.predict(features, lead));
        let mut residuals: Vec<Targets> = knots.leads().par_iter().map(residuals_at).collect();

        // The innovations are the covariates less what the past velocities and the earlier covariates explain.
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
            // The `situation` is the design matrix of past velocities, location, season and innovations.
            let inputs = linear_inputs::situation(features, innovations.as_ref());
            let learnt = Regression::learn(set, &inputs, &residuals)?;
            for targets in &mut residuals {
                *targets = targets.minus(&learnt.predict(&inputs, &knots, targets.lead));
            }
            regression = Some(learnt);
        }
        let error_scale = ErrorScale::learn(set, &residuals);

        // The networks learn the same residuals as `error_scale`, and predict a scale of their own beside the motion.
        let mut networks = None;
        if additions.has_networks {
            networks = Some(Networks::learn(set, &knots, &residuals)?);
        }
        Ok(Self { autoregression, knots, covariates, error_scale, regression, networks })
    }

    /// One prediction per request, which names a lead and some rows. The networks run on the `device`.
    pub fn predict(
        &self,
        features: &Features,
        requests: &[Request],
        with_scales: bool,
        device: Device,
    ) -> Vec<Prediction> {
        let innovations = self.covariates.as_ref().map(|covariates| covariates.innovations(features));
        let mut regressors = None;
        if self.regression.is_some() {
            regressors = Some(linear_inputs::situation(features, innovations.as_ref()));
        }
        let leads = requests.iter().map(|request| request.lead);
        let outputs =
            self.networks.as_ref().map(|networks| networks.run(features, &self.knots, leads, with_scales, device));

        let mut predictions = Vec::new();
        for &Request { lead, ref rows } in requests {
            let mut motion = self.autoregression.predict(features, lead);
            if let (Some(covariates), Some(innovations)) = (&self.covariates, &innovations) {
                motion.add(1.0, &covariates.predict(innovations, &self.knots, lead));
            }
            if let (Some(regression), Some(regressors)) = (&self.regression, &regressors) {
                let shift = regression.predict(regressors, &self.knots, lead);
                add_where_familiar(&mut motion, &shift, features);
            }
            let mut network_scales = None;
            if let Some(outputs) = &outputs {
                let prediction = outputs.at(lead);
                add_where_familiar(&mut motion, &prediction.motion, features);
                network_scales = prediction.scales;
            }
            let rows = Selection::new(rows);
            let scales =
                if with_scales { Some(self.scales(features, lead, network_scales).select(&rows)) } else { None };
            predictions.push(Prediction { motion: motion.select(&rows), scales });
        }
        predictions
    }

    /// The scales of every row. They blend the networks' scales, weighted by the row's familiarity, with the widened
    /// scales of the log-linear `error_scale`. Missing covariates and observation noise then add to the variance.
    fn scales(&self, features: &Features, lead: usize, network_scales: Option<Panel>) -> Panel {
        let mut scales = self.error_scale.predict(features, &self.knots, lead);
        for part in 0..scales.width() {
            for (row, scale) in scales.column_mut(part).iter_mut().enumerate() {
                let if_familiar = match &network_scales {
                    // Few training cases lack past observations, and the networks overfit those. So a row without
                    // past observations keeps the log-linear scale.
                    Some(network_scales) if features.motion.has_history(row, part) => network_scales.column(part)[row],
                    _ => *scale,
                };
                let familiarity = features.familiarity[row];
                *scale = familiarity * if_familiar + (1.0 - familiarity) * UNFAMILIAR_WIDENING * *scale;
            }
        }
        if let Some(covariates) = &self.covariates {
            covariates.widen(features, &self.knots, lead, &mut scales);
        }

        // For noisy series, the features come from a curve that was fitted to smooth the recent observations.
        // `features.fits` holds those curves, with an entry for each part that is noisy in some row. Add the error that
        // the noise causes in the autoregression's forecast. That forecast is linear in the displacements over the last
        // `memory.ages` steps, with the coefficients `gains`. The division by the lead turns a displacement into a
        // motion.
        let memory = &features.encoder.memory;
        for fit in &features.fits {
            let gains = self.autoregression.gains(memory, lead, fit.part);
            let variances = fit.squared_errors(&memory.ages, &gains);
            for (&row, variance) in fit.rows.iter().zip(variances) {
                let scale = &mut scales.column_mut(fit.part)[row];
                *scale = scale.hypot(variance.sqrt() / lead as f64);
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

    /// Validates predictors that were read from a model file. `leads` is the longest lead.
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

/// Adds `shift` to `motion`, weighted by each row's familiarity.
fn add_where_familiar(motion: &mut Panel, shift: &Panel, features: &Features) {
    for k in 0..motion.width() {
        let shifts = shift.column(k).iter().zip(&features.familiarity);
        for (total, (shift, familiarity)) in motion.column_mut(k).iter_mut().zip(shifts) {
            *total += familiarity * shift;
        }
    }
}
