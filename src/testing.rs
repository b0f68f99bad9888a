//! Fixtures for unit tests: small synthetic series of one real number, and an assertion of approximate equality.

use crate::Runtime;
use crate::data::{Cutoff, Dataset, DatasetBuilder, Time, Timeline, UNIT};
use crate::features::{Encoder, Lookback, Memory};
use crate::predict::{Budget, Targets, TrainingSet};
use crate::setting::Setting;
use crate::util::linalg::Panel;
use crate::util::random::Random;
use std::sync::Arc;

/// Real-valued series, with a forecast step of 1.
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

    /// One series whose increments follow `step = next(previous step) + noise × N(0, 1)`.
    pub fn driven(rows: usize, noise: f64, next: impl Fn(f64) -> f64) -> Self {
        let mut random = Random::new(0);
        let mut position = 0.0;
        let mut step = 0.0;
        let mut values = Vec::with_capacity(rows);
        for _ in 0..rows {
            step = next(step) + noise * random.normal();
            position += step;
            values.push(position);
        }
        Self::flat(vec![values])
    }

    /// A table of forecast starts (cutoffs) with a row for every observation, one series after another.
    pub fn timeline(&self) -> Timeline<'_> {
        let rows =
            self.data.series.iter().flat_map(|series| (0..series.len()).map(move |index| Cutoff { series, index }));
        self.setting.timeline(&rows.collect::<Vec<_>>())
    }

    /// The regression targets: each row's mean velocity over the next `lead` steps, where the series lasts that long.
    pub fn targets(&self, lead: usize) -> Arc<Targets> {
        let timeline = self.timeline();
        let (rows, truths) = self.setting.truths(&timeline, lead);
        let starts = timeline.points.column(0);
        // Case `i` starts at the row `rows[i]`, and ends at the value in row `i` of `truths`.
        let velocity = |case: usize, _| (truths.column(0)[case] - starts[rows[case]]) / lead as f64;
        Arc::new(Targets { lead, motions: Panel::from_fn(1, rows.len(), velocity), rows })
    }

    /// Calls `work` with a training set whose only features are the mean velocities over these `ages` (lags in steps).
    /// It has targets from 1 to `leads` steps ahead.
    pub fn with_training_set<T>(&self, ages: &[f64], leads: usize, work: impl FnOnce(&TrainingSet) -> T) -> T {
        let timeline = self.timeline();
        let memory = Memory { ages: ages.to_vec(), lookback: Lookback::Long, longest_gap: 8.0 };
        let (encoder, motion) = Encoder::learn(&self.setting, &timeline, memory, Vec::new());
        work(&TrainingSet {
            features: &encoder.with_motion(&self.setting, &timeline, motion),
            targets: &|lead| self.targets(lead),
            leads,
            budget: Budget { linear_rows: timeline.len(), networks: 2, epochs: 20 },
            seed: 0,
            runtime: &Runtime::new(),
        })
    }
}

/// Asserts that two slices agree within an absolute tolerance. A NaN agrees only with a NaN.
#[track_caller]
pub(crate) fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let is_close = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance || (a.is_nan() && b.is_nan());
    assert!(found.len() == expected.len() && found.iter().zip(expected).all(is_close), "{found:?} is not {expected:?}");
}
