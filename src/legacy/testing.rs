//! Small inputs for the unit tests of the window forecaster.

use super::features::{Encoder, Features, History, Recipe};
use super::predict::{Chain, ChainTrainingSet};
use crate::testing::Fixture;
use crate::{Covariance, Runtime};

impl Fixture {
    pub fn with_history<T>(&self, recipe: &Recipe, work: impl FnOnce(&History) -> T) -> T {
        // The fixtures are series on the real line, and `[0.0]` stands for the centre of their data.
        work(&History::new(&self.setting, self.timeline(), &[0.0], recipe, recipe.ages()))
    }

    pub fn with_features<T>(&self, recipe: &Recipe, work: impl FnOnce(&Features) -> T) -> T {
        self.with_chain_training_set(recipe, 1, |set| work(set.features))
    }

    /// Calls `work` with a training set for the first predictor of a chain.
    pub fn with_chain_training_set<T>(
        &self,
        recipe: &Recipe,
        leads: usize,
        work: impl FnOnce(&ChainTrainingSet) -> T,
    ) -> T {
        self.with_history(recipe, |history| {
            let encoder =
                Encoder::learn(recipe, history, &self.setting.spreads(&history.timeline), &Runtime::new()).unwrap();
            work(&ChainTrainingSet {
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
