//! The fitted feature transformer: it turns the history before each forecast into standardised features, and
//! imputes the missing ones.
//!
//! Training fits the features' Gaussian distribution, and records their range so that extrapolation can be
//! detected.

use super::context::write_context;
use super::current_state::CurrentState;
use super::training_range::TrainingRange;
use super::{Distribution, FeatureLayout, Features, History, MAX_LAG, MAX_MEMORY, Recipe};
use crate::data::Timeline;
use crate::data::stored::{require, require_points, require_spreads};
use crate::setting::Setting;
use crate::util::linalg::Panel;
use crate::util::random::Random;
use crate::util::{limits, linalg};
use crate::{Result, Runtime};
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Encoder {
    /// Which features are computed.
    pub recipe: Recipe,
    /// The size of a typical step, for each component (part) of the manifold.
    pub spreads: Vec<f64>,
    /// A point on the manifold, in the middle of the training data.
    centre: Vec<f64>,
    /// The longest time since the start of a series, in steps, that training saw. Where that time is a feature, it is
    /// capped at this value.
    oldest: f64,
    pub distribution: Distribution,
    /// The range of the features in training. Model files of format version 1 lack it, and
    /// [`Encoder::assume_familiar`] estimates it for them.
    #[serde(default, rename = "familiar")]
    pub(super) training_range: TrainingRange,
}

/// The features in the data's own units, with a row per forecast; NaN where they are not known. The columns hold the
/// locations (places), the calendar and covariates (context), and the past displacements. `state` is the smoothed
/// current position and velocity, if the recipe uses them.
fn raw_features(history: &History, layout: &FeatureLayout, state: Option<&CurrentState>, oldest: f64) -> Panel {
    let mut features = Panel::zeros(layout.size, history.timeline.len());
    history.write_places(layout, &mut features);
    write_context(history, layout, oldest, &mut features);
    history.write_displacements(layout, state, &mut features);
    features
}

impl Encoder {
    /// Fits the encoder to the training `history`. It must hold the observations at every lag that the recipe uses,
    /// which `recipe.ages()` lists.
    pub fn learn(recipe: &Recipe, history: &History, spreads: &[f64], runtime: &Runtime) -> Result<Self> {
        let layout = checked_layout(recipe, history.setting)?;
        let oldest = (0..history.timeline.len()).map(|row| history.series_age(row)).fold(0.0, f64::max);
        // `fitted_span` is the number of past steps that are smoothed, if any are.
        let state = recipe.fitted_span.map(|span| history.current_state(span, spreads, runtime)).transpose()?;
        let raw = raw_features(history, &layout, state.as_deref(), oldest);
        let mut encoder = Self {
            recipe: recipe.clone(),
            spreads: spreads.to_vec(),
            centre: history.centre.to_vec(),
            oldest,
            // With `by_part`, each part has its own covariance. Otherwise there is one joint Gaussian, and `units`
            // lists the groups of columns that share a scale.
            distribution: if recipe.by_part {
                Distribution::fit_by_part(raw, &layout, history.setting.space())
            } else {
                Distribution::fit(&raw, &layout.units(history.setting.space()))
            },
            training_range: TrainingRange::default(),
        };
        // The range is that of the standardised and imputed features, so it needs the rest of the encoder.
        encoder.training_range = TrainingRange::learn(&encoder.features(history, runtime)?);
        Ok(encoder)
    }

    /// Estimates the range of the training data for a model that did not store it. It draws a sample from the
    /// features' fitted Gaussian, and takes the range of that sample.
    pub fn assume_familiar(&mut self, setting: &Setting) -> Result<()> {
        const SAMPLE_SIZE: usize = 2000;
        /// The margin that is added at both ends of the range of log speeds, since real speeds have heavier tails
        /// than a Gaussian.
        const LOG_MARGIN: f64 = 1.5;
        let space = setting.space();
        let layout = self.checked_layout(setting)?;
        // The sample is drawn from the joint covariance, which a model with a covariance per part lacks.
        require(!self.recipe.by_part, "window")?;
        let root = linalg::spectral(&self.distribution.covariance, |variance| variance.max(0.0).sqrt());
        let normals = Random::new(0).normals(SAMPLE_SIZE * layout.size, 1.0);
        let values = Panel::from_fn(layout.size, SAMPLE_SIZE, |row, k| normals[row * layout.size + k])
            .times(root.as_slice(), layout.size);
        // The last argument holds the last observations' coordinates. Zeros mark all of them as present.
        let sample = Features::new(space, self, layout, values, Panel::zeros(space.dimension, SAMPLE_SIZE));
        let mut training_range = TrainingRange::learn(&sample);
        training_range.widen_speeds(LOG_MARGIN);
        self.training_range = training_range;
        Ok(())
    }

    pub fn layout(&self, setting: &Setting) -> FeatureLayout {
        FeatureLayout::new(&self.recipe, &setting.schema)
    }

    /// The lagged observations that the recipe needs.
    pub fn history<'a>(&'a self, setting: &'a Setting, timeline: &Timeline<'a>) -> History<'a> {
        History::new(setting, timeline.clone(), &self.centre, &self.recipe, self.recipe.ages())
    }

    pub fn features<'a>(&'a self, history: &History<'a>, runtime: &Runtime) -> Result<Features<'a>> {
        let layout = self.layout(history.setting);
        let state =
            self.recipe.fitted_span.map(|span| history.current_state(span, &self.spreads, runtime)).transpose()?;
        let mut values = raw_features(history, &layout, state.as_deref(), self.oldest);
        self.distribution.standardise(&mut values);
        Ok(Features::new(history.setting.space(), self, layout, values, history.last.clone()))
    }

    pub fn check(&self, setting: &Setting) -> Result<()> {
        self.training_range.check(setting.space(), &self.checked_layout(setting)?)
    }

    /// Validates every field but the training range, and returns the layout.
    fn checked_layout(&self, setting: &Setting) -> Result<FeatureLayout> {
        let layout = checked_layout(&self.recipe, setting)?;
        require_spreads(setting.space(), &self.spreads)?;
        require_points(setting.space(), &self.centre, 1, "centre")?;
        require(self.oldest >= 0.0, "age")?;
        self.distribution.check(&layout, setting.space())?;
        Ok(layout)
    }
}

/// Validates the recipe, and returns the column layout of its features. The error message calls any fault of the recipe
/// "window".
fn checked_layout(recipe: &Recipe, setting: &Setting) -> Result<FeatureLayout> {
    require(recipe.lag <= MAX_LAG && recipe.memory <= MAX_MEMORY, "window")?;
    require(recipe.longest_gap.is_none_or(|gap| gap >= 0.0) && recipe.fitted_span != Some(0), "window")?;
    let layout = FeatureLayout::new(recipe, &setting.schema);
    if recipe.by_part {
        // A model that treats each part separately supports none of the options that are tested here.
        let is_plain =
            recipe.lag == 0 && recipe.fitted_span.is_none() && recipe.anchoring == super::Anchoring::Anchored;
        require(is_plain && !recipe.heading, "window")?;
    } else {
        limits::at_most("the size of a window with its context", layout.size, limits::FEATURES)?;
    }
    Ok(layout)
}
