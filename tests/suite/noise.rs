//! Models of clean series, on noisy ones.

use crate::accuracy::load;
use crate::engines::cases;
use crate::support::*;
use georidge::{Backtest, Dataset, DatasetBuilder, Engine, Factor, Model, Runtime, Table, Time};
use std::sync::Arc;

const LEAD: &str = "5";

/// Paths in three coordinates whose velocity turns smoothly, at about one unit a step.
/// With `is_irregular`, the observations are from 0.3 to 1 step apart.
fn smooth_paths(count: usize, is_irregular: bool, seed: u64) -> Vec<Vec<(f64, [f64; 3])>> {
    const TICKS_PER_STEP: usize = 10;
    let mut random = Random::new(seed);
    let mut paths = Vec::new();
    for _ in 0..count {
        let mut position = [0.0; 3];
        let mut velocity = random.normals(3, 0.6);
        let mut acceleration = random.normals(3, 0.05);
        let mut path = Vec::new();
        let mut next = 0;
        for tick in 0..60 * TICKS_PER_STEP {
            if tick == next {
                path.push((tick as f64 / TICKS_PER_STEP as f64, position));
                next += if is_irregular { 3 + random.below(8) } else { TICKS_PER_STEP };
            }
            for k in 0..3 {
                acceleration[k] = 0.98 * acceleration[k] + 0.01 * random.normal();
                velocity[k] = 0.998 * velocity[k] + acceleration[k] / TICKS_PER_STEP as f64;
                position[k] += velocity[k] / TICKS_PER_STEP as f64;
            }
        }
        paths.push(path);
    }
    paths
}

/// A manifold, and how a path is laid on it.
pub struct Scene {
    factor: Factor,
    point: fn([f64; 3]) -> Vec<f64>,
    is_irregular: bool,
}

impl Scene {
    pub fn rotations() -> Self {
        Self { factor: factor("so3", 4), point: |x| quaternion(&x.map(|x| 0.02 * x)), is_irregular: false }
    }

    pub fn irregular_earth() -> Self {
        Self {
            factor: factor("earth", 2),
            point: |x| vec![55.0 + 0.1 * x[0], 179.0 + 0.174 * x[1]],
            is_irregular: true,
        }
    }

    fn custom_torus() -> Self {
        let factor = Factor::custom(Arc::new(crate::torus::Torus(2)), ["c0", "c1"]);
        Self {
            factor,
            point: |x| vec![(5.0 * x[0]).rem_euclid(360.0), (5.0 * x[1]).rem_euclid(360.0)],
            is_irregular: false,
        }
    }

    /// `noise` gives the deviation of each coordinate at a time.
    fn observed(&self, count: usize, seed: u64, noise: impl Fn(f64) -> f64) -> Dataset {
        let mut random = Random::new(seed + 1000);
        let mut builder = DatasetBuilder::new(std::slice::from_ref(&self.factor), &[]).unwrap();
        for (id, path) in smooth_paths(count, self.is_irregular, seed).into_iter().enumerate() {
            for (time, position) in path {
                let point = (self.point)(position.map(|x| x + noise(time) * random.normal()));
                builder.push(&id.to_string(), Time::from_number(time).unwrap(), &point).unwrap();
            }
        }
        builder.build().unwrap()
    }

    pub fn model(&self) -> Model {
        train(up_to(LEAD).step("1".parse().unwrap()), &self.observed(30, 0, |_| 0.0))
    }

    pub fn test_data(&self, count: usize, noise: f64) -> Dataset {
        self.observed(count, 1, |_| noise)
    }
}

fn backtest(model: &Model, data: &Dataset) -> (Table, Table, String) {
    let backtest = Backtest::new([LEAD]).unwrap().levels([80.0]).min_history(13);
    let ((scores, cases), warnings) = with_warnings(|runtime| backtest.run_with_cases(model, data, runtime).unwrap());
    assert!(texts(&cases, "status").iter().all(|status| status == "converged"));
    (scores.table(), cases, warnings)
}

fn noisy_share(cases: &Table) -> f64 {
    texts(cases, "note").iter().filter(|note| note.contains("noisy")).count() as f64 / cases.len() as f64
}

#[test]
fn a_model_of_clean_series_beats_the_baselines_on_noisy_ones_and_says_why() {
    for scene in [Scene::rotations(), Scene::irregular_earth(), Scene::custom_torus()] {
        let model = scene.model();
        for noise in [0.0, 0.05, 0.2, 1.0] {
            let (table, cases, warnings) = backtest(&model, &scene.test_data(30, noise));
            assert!(table.number(0, "skill").unwrap() > 0.05, "noise of {noise}:\n{table}");
            assert!((0.7..0.9).contains(&table.number(0, "coverage").unwrap()), "noise of {noise}:\n{table}");
            if noise == 0.0 {
                assert!(noisy_share(&cases) < 0.01);
            } else {
                assert!(noisy_share(&cases) > 0.95);
                assert_eq!(warnings.matches("noisier than the training data").count(), 1);
            }
        }
    }
}

/// The forecasts from noisy rotations and positions agree with the default runtime's, in the columns' units.
pub fn assert_fits_agree(runtime: &Runtime, tolerance: f64) {
    for (scene, columns) in [(Scene::rotations(), 4), (Scene::irregular_earth(), 2)] {
        let model = scene.model();
        let data = scene.test_data(1, 0.5);
        let expected = cases(&model, &data, &[LEAD], &Runtime::new());
        let found = cases(&model, &data, &[LEAD], runtime);
        assert!(noisy_share(&found) > 0.8);
        for row in 0..expected.len() {
            assert_close(&values(&found, row, columns), &values(&expected, row, columns), tolerance);
        }
    }
}

#[test]
fn the_fit_is_the_same_on_every_engine() {
    for engine in [Engine::Autodiff, Engine::Reference] {
        assert_fits_agree(&Runtime::new().engine(engine), 1e-6);
    }
}

#[test]
fn later_noise_changes_no_fit_and_no_region() {
    const CUTOFF: f64 = 30.0;
    for scene in [Scene::rotations(), Scene::irregular_earth()] {
        let model = scene.model();
        let up_to_cutoff = |later_noise: f64| {
            let data = scene.observed(4, 1, |time| if time <= CUTOFF { 0.2 } else { later_noise });
            let cases = backtest(&model, &data).1;
            let radius = cases.columns().find(|name| name.ends_with("_radius")).unwrap().to_owned();
            let is_past = |&row: &usize| text_at(&cases, row, "cutoff").parse::<f64>().unwrap() <= CUTOFF;
            let forecast =
                |row: usize| (values(&cases, row, 2), cases.number(row, &radius), text_at(&cases, row, "note"));
            (0..cases.len()).filter(is_past).map(forecast).collect::<Vec<_>>()
        };
        let honest = up_to_cutoff(0.2);
        assert!(honest.len() > 50 && honest.iter().all(|(_, _, note)| note.contains("noisy")));
        assert_eq!(honest, up_to_cutoff(0.0));
        assert_eq!(honest, up_to_cutoff(3.0));
    }
}

#[test]
#[ignore = "needs ../shared"]
fn a_model_of_clean_drives_copes_with_noisy_ones() {
    let drives = |name: &str| load(reader_of("euclidean=x,y"), &format!("tracks/cars-{name}.csv"));
    let model = train(up_to(LEAD), &drives("train"));
    for (name, metres) in [("test", 9.8), ("test-noise-0.3", 14.5), ("test-noise-1", 18.0), ("test-noise-10", 40.0)] {
        let table = backtest(&model, &drives(name)).0;
        assert!(table.number(0, "mean_error").unwrap() <= metres, "{name}:\n{table}");
        assert!((0.7..=0.9).contains(&table.number(0, "coverage").unwrap()), "{name}:\n{table}");
    }
}
