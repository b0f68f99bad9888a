//! Small inputs for the unit tests of the stages.

use crate::data::{Cutoff, Dataset, DatasetBuilder, Time, UNIT};
use crate::features::{Encoder, Features, History, Recipe};
use crate::linalg::Panel;
use crate::predict::{Care, Chain, Lesson, Targets};
use crate::random::Random;
use crate::setting::Setting;
use crate::{Covariance, Runtime};
use std::sync::Arc;

/// Series of one number, with a step of 1.
pub(crate) struct Fixture {
    pub data: Dataset,
    pub setting: Setting,
}

impl Fixture {
    /// Series of `(time, value)`.
    pub fn new(series: impl IntoIterator<Item = Vec<(f64, f64)>>) -> Self {
        let mut builder = DatasetBuilder::new(&["euclidean=x".parse().unwrap()], &[]).unwrap();
        for (id, rows) in series.into_iter().enumerate() {
            for (time, value) in rows {
                builder.push(&id.to_string(), Time::from_number(time).unwrap(), &[value]).unwrap();
            }
        }
        let data = builder.build().unwrap();
        Self { setting: Setting::new(data.schema.clone(), UNIT, Default::default()), data }
    }

    /// One series of `(time, value)`.
    pub fn timed(rows: &[(f64, f64)]) -> Self {
        Self::new([rows.to_vec()])
    }

    /// Series with values at times 0, 1, 2, …
    pub fn flat(series: Vec<Vec<f64>>) -> Self {
        Self::new(series.into_iter().map(|values| (0..).map(f64::from).zip(values).collect()))
    }

    /// One series in which each step is `next(last step)` plus normal noise.
    pub fn driven(rows: usize, noise: f64, next: impl Fn(f64) -> f64) -> Self {
        let (mut random, mut position, mut step) = (Random::new(0), 0.0, 0.0);
        let advance = |_| {
            step = next(step) + noise * random.normal();
            position += step;
            position
        };
        Self::flat(vec![(0..rows).map(advance).collect()])
    }

    /// Every observation is a row, one series after another.
    pub fn with_history<T>(&self, recipe: &Recipe, work: impl FnOnce(&History) -> T) -> T {
        let rows =
            self.data.series.iter().flat_map(|series| (0..series.len()).map(move |index| Cutoff { series, index }));
        let timeline = self.setting.timeline(&rows.collect::<Vec<_>>());
        work(&History::new(&self.setting, timeline, &[0.0], recipe, recipe.ages()))
    }

    pub fn with_features<T>(&self, recipe: &Recipe, work: impl FnOnce(&Features) -> T) -> T {
        self.with_lesson(recipe, &[1], |lesson| work(lesson.features))
    }

    /// A lesson for the first predictor of a chain.
    pub fn with_lesson<T>(&self, recipe: &Recipe, leads: &[usize], work: impl FnOnce(&Lesson) -> T) -> T {
        self.with_history(recipe, |history| {
            let encoder =
                Encoder::learn(recipe, history, &self.setting.spreads(&history.timeline), &Runtime::new()).unwrap();
            let targets = |lead: usize| {
                let (rows, truths) = self.setting.truths(&history.timeline, lead);
                let pace =
                    |case: usize, _| (truths.column(0)[case] - history.anchors.column(0)[rows[case]]) / lead as f64;
                Arc::new(Targets { lead, motions: Panel::from_fn(1, rows.len(), pace), rows })
            };
            work(&Lesson {
                features: &encoder.features(history, &Runtime::new()).unwrap(),
                targets: &targets,
                leads,
                earlier: &Chain::default(),
                covariance: Covariance::Loading,
                care: Care::Trial,
                seed: 0,
                runtime: &Runtime::new(),
            })
        })
    }
}

/// NaN equals only NaN.
#[track_caller]
pub(crate) fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let is_close = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance || (a.is_nan() && b.is_nan());
    assert!(found.len() == expected.len() && found.iter().zip(expected).all(is_close), "{found:?} is not {expected:?}");
}
