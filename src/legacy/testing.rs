//! Small inputs for the unit tests of the window forecaster.

use super::features::{Encoder, Features, History, Recipe};
use super::predict::{Chain, Lesson};
use crate::testing::Fixture;
use crate::{Covariance, Runtime};

impl Fixture {
    pub fn with_history<T>(&self, recipe: &Recipe, work: impl FnOnce(&History) -> T) -> T {
        work(&History::new(&self.setting, self.timeline(), &[0.0], recipe, recipe.ages()))
    }

    pub fn with_features<T>(&self, recipe: &Recipe, work: impl FnOnce(&Features) -> T) -> T {
        self.with_lesson(recipe, 1, |lesson| work(lesson.features))
    }

    /// A lesson for the first predictor of a chain.
    pub fn with_lesson<T>(&self, recipe: &Recipe, leads: usize, work: impl FnOnce(&Lesson) -> T) -> T {
        self.with_history(recipe, |history| {
            let encoder =
                Encoder::learn(recipe, history, &self.setting.spreads(&history.timeline), &Runtime::new()).unwrap();
            work(&Lesson {
                features: &encoder.features(history, &Runtime::new()).unwrap(),
                targets: &|lead| self.targets(lead),
                leads,
                earlier: &Chain::default(),
                covariance: Covariance::Loading,
                seed: 0,
                runtime: &Runtime::new(),
            })
        })
    }
}
