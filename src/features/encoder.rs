//! Turns histories into features, with what training learnt of their usual values.

use super::context::write_context;
use super::present::Present;
use super::{Distribution, Features, History, Layout, MAX_LAG, MAX_MEMORY, Recipe};
use crate::data::Timeline;
use crate::linalg::Panel;
use crate::setting::Setting;
use crate::stored::{require, require_points, require_spreads};
use crate::{Result, Runtime, limits};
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
        Ok(Self {
            recipe: recipe.clone(),
            spreads: spreads.to_vec(),
            centre: history.centre.to_vec(),
            oldest,
            distribution: Distribution::fit(&raw, &layout.units(history.setting.space())),
        })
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
        let layout = checked_layout(&self.recipe, setting)?;
        require_spreads(setting.space(), &self.spreads)?;
        require_points(setting.space(), &self.centre, 1, "centre")?;
        require(self.oldest >= 0.0, "age")?;
        self.distribution.check(layout.size)
    }
}

fn checked_layout(recipe: &Recipe, setting: &Setting) -> Result<Layout> {
    require(recipe.lag <= MAX_LAG && recipe.memory <= MAX_MEMORY, "window")?;
    require(recipe.longest_gap.is_none_or(|gap| gap >= 0.0) && recipe.fitted_span != Some(0), "window")?;
    let layout = Layout::new(recipe, &setting.schema);
    limits::at_most("the size of a window with its context", layout.size, limits::FEATURES).map(|()| layout)
}
