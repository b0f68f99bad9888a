//! Turns histories into features, with what training learnt of their usual values.

use super::context::write_context;
use super::familiar::Familiar;
use super::present::Present;
use super::{Distribution, Features, History, Layout, MAX_LAG, MAX_MEMORY, Recipe};
use crate::data::Timeline;
use crate::data::stored::{require, require_points, require_spreads};
use crate::setting::Setting;
use crate::util::limits;
use crate::util::linalg;
use crate::util::linalg::Panel;
use crate::util::random::Random;
use crate::{Result, Runtime};
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Encoder {
    pub recipe: Recipe,
    /// Per part, its typical step.
    pub spreads: Vec<f64>,
    /// The middle of the training data.
    centre: Vec<f64>,
    /// The greatest age of a series in training, in steps.
    oldest: f64,
    pub distribution: Distribution,
    /// Format version 1 lacks it; see [`Encoder::assume_familiar`].
    #[serde(default)]
    pub(super) familiar: Familiar,
}

/// Every row's features in the data's own units, NaN where they are not known.
fn raw_features(history: &History, layout: &Layout, present: Option<&Present>, oldest: f64) -> Panel {
    let mut features = Panel::zeros(layout.size, history.timeline.len());
    history.write_places(layout, &mut features);
    write_context(history, layout, oldest, &mut features);
    history.write_displacements(layout, present, &mut features);
    features
}

impl Encoder {
    /// The history must hold every age of the recipe.
    pub fn learn(recipe: &Recipe, history: &History, spreads: &[f64], runtime: &Runtime) -> Result<Self> {
        let layout = checked_layout(recipe, history.setting)?;
        let oldest = (0..history.timeline.len()).map(|row| history.series_age(row)).fold(0.0, f64::max);
        let present = recipe.fitted_span.map(|span| history.present(span, spreads, runtime)).transpose()?;
        let raw = raw_features(history, &layout, present.as_deref(), oldest);
        let mut encoder = Self {
            recipe: recipe.clone(),
            spreads: spreads.to_vec(),
            centre: history.centre.to_vec(),
            oldest,
            distribution: match recipe.by_part {
                true => Distribution::fit_by_part(raw, &layout, history.setting.space()),
                false => Distribution::fit(&raw, &layout.units(history.setting.space())),
            },
            familiar: Familiar::default(),
        };
        encoder.familiar = Familiar::learn(&encoder.features(history, runtime)?);
        Ok(encoder)
    }

    /// For a model that did not record the extent of its training data: a sample of its
    /// distribution stands in for them.
    pub fn assume_familiar(&mut self, setting: &Setting) -> Result<()> {
        const ROWS: usize = 2000;
        /// Real speeds have longer tails than a Gaussian's.
        const LOG_ROOM: f64 = 1.5;
        let (space, layout) = (setting.space(), self.checked_layout(setting)?);
        require(!self.recipe.by_part, "window")?;
        let root = linalg::spectral(&self.distribution.covariance, |variance| variance.max(0.0).sqrt());
        let normals = Random::new(0).normals(ROWS * layout.size, 1.0);
        let values = Panel::from_fn(layout.size, ROWS, |row, k| normals[row * layout.size + k])
            .times(root.as_slice(), layout.size);
        let mut familiar =
            Familiar::learn(&Features::new(space, self, layout, values, Panel::zeros(space.dimension, ROWS)));
        familiar.widen_paces(LOG_ROOM);
        self.familiar = familiar;
        Ok(())
    }

    pub fn layout(&self, setting: &Setting) -> Layout {
        Layout::new(&self.recipe, &setting.schema)
    }

    /// As much of the cutoffs' past as the recipe needs.
    pub fn history<'a>(&'a self, setting: &'a Setting, timeline: &Timeline<'a>) -> History<'a> {
        History::new(setting, timeline.clone(), &self.centre, &self.recipe, self.recipe.ages())
    }

    pub fn features<'a>(&'a self, history: &History<'a>, runtime: &Runtime) -> Result<Features<'a>> {
        let layout = self.layout(history.setting);
        let present = self.recipe.fitted_span.map(|span| history.present(span, &self.spreads, runtime)).transpose()?;
        let mut values = raw_features(history, &layout, present.as_deref(), self.oldest);
        self.distribution.standardise(&mut values);
        Ok(Features::new(history.setting.space(), self, layout, values, history.last.clone()))
    }

    pub fn check(&self, setting: &Setting) -> Result<()> {
        self.familiar.check(setting.space(), &self.checked_layout(setting)?)
    }

    /// Checks all but the familiar range.
    fn checked_layout(&self, setting: &Setting) -> Result<Layout> {
        let layout = checked_layout(&self.recipe, setting)?;
        require_spreads(setting.space(), &self.spreads)?;
        require_points(setting.space(), &self.centre, 1, "centre")?;
        require(self.oldest >= 0.0, "age")?;
        self.distribution.check(&layout, setting.space()).map(|()| layout)
    }
}

fn checked_layout(recipe: &Recipe, setting: &Setting) -> Result<Layout> {
    require(recipe.lag <= MAX_LAG && recipe.memory <= MAX_MEMORY, "window")?;
    require(recipe.longest_gap.is_none_or(|gap| gap >= 0.0) && recipe.fitted_span != Some(0), "window")?;
    let layout = Layout::new(recipe, &setting.schema);
    if recipe.by_part {
        let is_plain =
            recipe.lag == 0 && recipe.fitted_span.is_none() && recipe.anchoring == super::Anchoring::Anchored;
        return require(is_plain && !recipe.heading, "window").map(|()| layout);
    }
    limits::at_most("the size of a window with its context", layout.size, limits::FEATURES).map(|()| layout)
}
