//! The feature pipeline: fitted once on the training data, and then applied to any cutoffs (the observations that
//! forecasts start from).
//!
//! The features are past velocities, their direction, and exogenous *contexts* such as place and season. Each row also
//! gets a *familiarity*: a weight that falls from 1 to 0 as its features leave the range of the training data.
//! Speeds are measured per *part* (a component of the product manifold) in *spreads* (that part's typical step).

use super::context::{Context, ContextValues};
use super::motion::{age_slopes, mean_velocities};
use super::ridge_fit::RidgeFit;
use super::{ContextSource, FittedCurves, Headings, Memory, Motion, fade};
use crate::Result;
use crate::data::Timeline;
use crate::data::stored::{require, require_numbers, require_spreads};
use crate::setting::{ForecastOptions, Setting};
use crate::util::linalg::Panel;
use crate::util::statistics::quantile;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// The *usual range* of a speed, or of a change of velocity, runs from its `TAIL` quantile in the training data to its
/// `1 − TAIL` quantile.
const TAIL: f64 = 0.001;
/// Familiarity falls from 1 to 0 as `ln(value / top of the usual range)` crosses this interval, that is, from about 1.5
/// to 3 times the top.
const ABOVE_RANGE: Range<f64> = 0.4..1.1;
/// The same for `ln(bottom of the usual range / speed)`: from about a third to a seventh of the bottom.
const BELOW_RANGE: Range<f64> = 1.0..2.0;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Encoder {
    /// The lags at which past velocities are taken.
    pub memory: Memory,
    /// Per part, its typical step.
    pub spreads: Vec<f64>,
    /// Per part, the regression slopes that impute a missing velocity from the next more recent velocity.
    age_slopes: Vec<Vec<f64>>,
    /// Denoises a series that is noisier than the training data, by fitting a smooth curve to its recent past.
    ridge_fit: RidgeFit,
    /// Per part, the usual range of its speeds and of its changes of velocity.
    pub paces: Vec<SpeedRange>,
    pub contexts: Vec<Context>,
}

/// Quantiles of a part's log speed and log change of velocity in training. The *change of velocity* is the root mean
/// square distance between the latest velocity and the recent ones.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SpeedRange {
    slowest: f64,
    fastest: f64,
    pub median_change: f64,
    largest_change: f64,
}

/// The features of some cutoffs, with a row per cutoff.
pub(crate) struct Features<'a> {
    pub setting: &'a Setting,
    pub encoder: &'a Encoder,
    /// The past velocities, and the point that each forecast starts from (its *origin*).
    pub motion: Motion,
    /// The directions of travel.
    pub headings: Headings,
    /// One for each of the encoder's contexts.
    pub contexts: Vec<ContextValues>,
    /// The product of the familiarities of all contexts and speeds.
    pub familiarity: Vec<f64>,
    /// The denoising curves of those parts that are noisy in some row.
    pub fits: Vec<FittedCurves>,
}

/// The directions of travel. Parts whose position is no regressor (rotations and poses) are left out, since their
/// velocities are in the body's frame already.
fn headings(setting: &Setting, spreads: &[f64], motion: &Motion) -> Headings {
    let space = setting.space();
    let parts = space.parts.iter().zip(spreads.iter().copied()).filter(|(part, _)| space.place_matters(part));
    Headings::new(parts, motion.latest(), &motion.velocities[..motion.recent])
}

impl Encoder {
    /// Fits the encoder to the training cutoffs, and returns their velocities too. Training data are not denoised,
    /// since they define the noise level that counts as clean.
    pub fn learn(
        setting: &Setting,
        timeline: &Timeline,
        memory: Memory,
        sources: Vec<ContextSource>,
    ) -> (Self, Motion) {
        let spreads = setting.spreads(timeline);
        let no_denoising = &[];
        let (velocities, ridge_fit) = rayon::join(
            || mean_velocities(setting, timeline, &memory, &timeline.points, no_denoising),
            || RidgeFit::learn(setting, &timeline.cutoffs, &memory, &spreads),
        );
        let age_slopes: Vec<Vec<f64>> =
            setting.space().parts.iter().map(|part| age_slopes(part, &velocities)).collect();
        let origins = Panel::clone(&timeline.points);
        let motion = Motion::new(setting.space(), &memory, &spreads, &age_slopes, origins, velocities);
        let headings = headings(setting, &spreads, &motion);
        let learn = |source: ContextSource| Context::learn(source, setting, timeline, &motion, &headings);
        let contexts = sources.into_iter().map(learn).collect();
        let paces = (0..spreads.len()).map(|part| SpeedRange::learn(&motion, part)).collect();
        (Self { memory, spreads, age_slopes, ridge_fit, paces, contexts }, motion)
    }

    /// Whether any part would be denoised if it turned out noisy.
    pub fn has_ridge_fit(&self) -> bool {
        self.ridge_fit.is_active()
    }

    /// The features of any cutoffs, with noisy series denoised first.
    pub fn features<'a>(
        &'a self,
        setting: &'a Setting,
        timeline: &Timeline,
        options: ForecastOptions,
    ) -> Result<Features<'a>> {
        let fits = self.ridge_fit.fit(setting, timeline, &self.spreads, options)?;
        let mut origins = Panel::clone(&timeline.points);
        for fit in &fits {
            // A noisy row's forecast starts from the end of its curve, instead of from its last observation.
            fit.move_origins(setting.space(), &mut origins);
        }
        let velocities = mean_velocities(setting, timeline, &self.memory, &origins, &fits);
        let motion = Motion::new(setting.space(), &self.memory, &self.spreads, &self.age_slopes, origins, velocities);
        Ok(Features { fits, ..self.with_motion(setting, timeline, motion) })
    }

    /// The features of cutoffs whose motion is known already.
    pub fn with_motion<'a>(&'a self, setting: &'a Setting, timeline: &Timeline, motion: Motion) -> Features<'a> {
        let headings = headings(setting, &self.spreads, &motion);
        let contexts: Vec<ContextValues> =
            self.contexts.iter().map(|context| context.values(setting, timeline, &motion, &headings)).collect();
        let mut familiarity = vec![1.0; motion.rows()];
        for context in &contexts {
            for (total, of_context) in familiarity.iter_mut().zip(&context.familiarity) {
                *total *= of_context;
            }
        }
        for (part, speed_range) in self.paces.iter().enumerate() {
            let log_speeds = motion.log_speeds.column(part);
            let log_changes = motion.log_changes.column(part);
            for (row, total) in familiarity.iter_mut().enumerate() {
                // A part without a history has no measured speed, so its speed cannot be unfamiliar.
                if motion.has_history(row, part) {
                    *total *= speed_range.familiarity(log_speeds[row], log_changes[row]);
                }
            }
        }
        Features { setting, encoder: self, motion, headings, contexts, familiarity, fits: Vec::new() }
    }

    /// Fails if an encoder that was read from a model file is inconsistent.
    pub fn check(&self, setting: &Setting) -> Result<()> {
        self.memory.check()?;
        require_spreads(setting.space(), &self.spreads)?;
        let are_slopes = |slopes: &Vec<f64>| {
            slopes.len() + 1 == self.memory.ages.len() && slopes.iter().all(|slope| (0.0..=1.0).contains(slope))
        };
        require(self.age_slopes.len() == self.spreads.len() && self.age_slopes.iter().all(are_slopes), "memory")?;
        self.ridge_fit.check(setting.space())?;
        require(self.paces.len() == self.spreads.len(), "familiar range")?;
        for range in &self.paces {
            let limits = [range.slowest, range.fastest, range.largest_change];
            require_numbers(&limits, limits.len(), "familiar range")?;
            // This is a logarithm, so the bound keeps its exponential far from overflow and underflow.
            require(range.median_change.abs() < 100.0, "familiar range")?;
        }
        self.contexts.iter().try_for_each(|context| context.check(setting))
    }
}

impl SpeedRange {
    fn learn(motion: &Motion, part: usize) -> Self {
        let quantile_of = |logs: &Panel, level: f64| {
            let rows = (0..motion.rows()).filter(|&row| motion.has_history(row, part));
            quantile(rows.map(|row| logs.column(part)[row]), level).unwrap_or(0.0)
        };
        Self {
            slowest: quantile_of(&motion.log_speeds, TAIL),
            fastest: quantile_of(&motion.log_speeds, 1.0 - TAIL),
            median_change: quantile_of(&motion.log_changes, 0.5),
            largest_change: quantile_of(&motion.log_changes, 1.0 - TAIL),
        }
    }

    fn familiarity(&self, log_speed: f64, log_change: f64) -> f64 {
        let excess = (log_speed - self.fastest).max(log_change - self.largest_change);
        // `fade` falls smoothly from 1 to 0 as its first argument crosses the interval. A small change of velocity is
        // never unfamiliar, so only the speed has a lower limit.
        fade(excess, ABOVE_RANGE) * fade(self.slowest - log_speed, BELOW_RANGE)
    }
}

impl Features<'_> {
    pub fn rows(&self) -> usize {
        self.motion.rows()
    }

    pub fn covariates(&self) -> impl Iterator<Item = &ContextValues> {
        let contexts = self.encoder.contexts.iter().zip(&self.contexts);
        contexts.filter(|(context, _)| context.source.is_covariate()).map(|(_, values)| values)
    }

    /// The contexts that are not covariates: the places and the season.
    pub fn surroundings(&self) -> impl Iterator<Item = &ContextValues> {
        let contexts = self.encoder.contexts.iter().zip(&self.contexts);
        contexts.filter(|(context, _)| !context.source.is_covariate()).map(|(_, values)| values)
    }
}
