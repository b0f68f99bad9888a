//! Helpers, and plain formulas that expected values come from.

use georidge::{Dataset, DatasetBuilder, Factor, Model, Observer, Reader, Runtime, Table, Time, Trainer, storms};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use std::path::PathBuf;
use std::sync::{Arc, LazyLock, Mutex};

pub const ATLANTIC: &str = "data/atlantic-1980-2024.csv";
pub const KINDS: [&str; 15] = [
    "earth",
    "euclidean",
    "sphere",
    "angle",
    "so3",
    "euler",
    "rotvec",
    "se3",
    "spd",
    "spd-log",
    "hyperbolic",
    "kendall2",
    "kendall3",
    "grassmann",
    "simplex",
];

/// Linear predictors, from the 31 storms of 2020.
pub static SMALL_MODEL: LazyLock<Model> = LazyLock::new(|| train(Trainer::new(), &season(2020)));
/// The same storms, with a solve for every forecast.
pub static SOLVED_MODEL: LazyLock<Model> = LazyLock::new(|| train(Trainer::new().lag(2), &season(2020)));
/// The default model of 1980-2020.
pub static FULL_MODEL: LazyLock<Model> =
    LazyLock::new(|| train(Trainer::new(), &storms::atlantic(1980..=2020).unwrap()));

pub fn season(year: i32) -> Dataset {
    storms::atlantic(year..=year).unwrap()
}

pub fn train(trainer: Trainer, data: &Dataset) -> Model {
    trainer.train(data, &Runtime::new()).unwrap()
}

pub fn up_to(horizon: &str) -> Trainer {
    Trainer::new().horizon(horizon.parse().unwrap())
}

pub fn shared(path: &str) -> PathBuf {
    PathBuf::from("../shared/data").join(path)
}

pub struct Random(ChaCha8Rng);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn normal(&mut self) -> f64 {
        self.0.sample(rand_distr::StandardNormal)
    }

    pub fn normals(&mut self, count: usize, spread: f64) -> Vec<f64> {
        (0..count).map(|_| spread * self.normal()).collect()
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.0.random_range(0..bound)
    }

    /// A smooth random path: each coordinate's velocity decays and is kicked.
    pub fn path(&mut self, size: usize, steps: usize, speed: f64) -> Vec<Vec<f64>> {
        let (mut position, mut velocity) = (self.normals(size, speed), self.normals(size, speed));
        let step = |_| {
            for k in 0..size {
                velocity[k] = 0.9 * velocity[k] + 0.4 * speed * self.normal();
                position[k] += velocity[k];
            }
            position.clone()
        };
        (0..steps).map(step).collect()
    }
}

#[derive(Default)]
struct Listener(Mutex<Vec<String>>);

impl Observer for Listener {
    fn warning(&self, message: &str) {
        self.0.lock().unwrap().push(message.into());
    }
}

/// The result of `work`, and its warnings one per line.
pub fn with_warnings<T>(work: impl FnOnce(&Runtime) -> T) -> (T, String) {
    let listener = Arc::new(Listener::default());
    let result = work(&Runtime::new().observer(listener.clone()));
    (result, listener.0.lock().unwrap().join("\n"))
}

/// Reads `contents` from a file called `input.txt`.
pub fn try_read(reader: &Reader, contents: impl AsRef<[u8]>) -> (georidge::Result<Dataset>, String) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("input.txt");
    std::fs::write(&path, contents).unwrap();
    with_warnings(|runtime| reader.read([&path], runtime))
}

/// Reads a folder of these files.
pub fn try_read_folder(reader: &Reader, files: &[(&str, &[u8])]) -> (georidge::Result<Dataset>, String) {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, contents)| std::fs::write(folder.path().join(name), contents).unwrap());
    with_warnings(|runtime| reader.read([folder.path()], runtime))
}

pub fn forecast(model: &Model, data: &Dataset, horizons: &[&str]) -> Table {
    with_warnings(|runtime| georidge::Forecast::new(horizons).unwrap().run(model, data, runtime)).0.unwrap()
}

pub fn read(contents: impl AsRef<[u8]>) -> Table {
    try_read(&Reader::new(), contents).0.unwrap().table()
}

pub fn refusal(reader: &Reader, contents: impl AsRef<[u8]>) -> String {
    try_read(reader, contents).0.unwrap_err().to_string()
}

pub fn reader_of(factor: &str) -> Reader {
    Reader::new().factor(factor.parse().unwrap())
}

/// Series numbered from 0, each with its rows of values at times 0, 1, 2, …
pub fn dataset(factors: &[Factor], covariates: &[&str], series: &[Vec<Vec<f64>>]) -> Dataset {
    let mut builder = DatasetBuilder::new(factors, covariates).unwrap();
    for (id, rows) in series.iter().enumerate() {
        for (time, values) in (0..).zip(rows) {
            builder.push(&id.to_string(), Time::from(time), values).unwrap();
        }
    }
    builder.build().unwrap()
}

/// A factor whose columns are `c0`, `c1`, …
pub fn factor(kind: &str, columns: usize) -> Factor {
    Factor::builtin(kind, (0..columns).map(|k| format!("c{k}"))).unwrap()
}

pub fn values(table: &Table, row: usize, columns: usize) -> Vec<f64> {
    (0..columns).map(|k| table.number(row, &format!("c{k}")).unwrap()).collect()
}

/// NaN where a cell is missing.
pub fn column(table: &Table, name: &str) -> Vec<f64> {
    assert!(table.columns().any(|own| own == name), "no column {name}");
    (0..table.len()).map(|row| table.number(row, name).unwrap_or(f64::NAN)).collect()
}

pub fn texts(table: &Table, name: &str) -> Vec<String> {
    (0..table.len()).map(|row| text_at(table, row, name)).collect()
}

pub fn text_at(table: &Table, row: usize, name: &str) -> String {
    table.get(row, name).unwrap().to_string()
}

/// One column of a backtest's rows for a method and factor, by horizon.
pub fn scores(table: &Table, method: &str, factor: &str, name: &str) -> Vec<f64> {
    let is_wanted =
        |&row: &usize| table.text(row, "method") == Some(method) && table.text(row, "factor") == Some(factor);
    let found: Vec<f64> = (0..table.len()).filter(is_wanted).map(|row| table.number(row, name).unwrap()).collect();
    assert!(!found.is_empty(), "no rows of {method} and {factor}");
    found
}

pub fn chosen(model: &Model, item: &str) -> String {
    let table = model.inspect();
    let row = (0..table.len()).find(|&row| table.text(row, "item") == Some(item)).unwrap();
    table.text(row, "value").unwrap().into()
}

/// By the haversine formula.
pub fn kilometres(a: [f64; 2], b: [f64; 2]) -> f64 {
    let half = |k: usize| ((a[k] - b[k]).to_radians() / 2.0).sin().powi(2);
    2.0 * 6371.0088 * (half(0) + a[0].to_radians().cos() * b[0].to_radians().cos() * half(1)).sqrt().asin()
}

/// The greatest distance between the positions in two tables, in metres.
pub fn metres_apart(a: &Table, b: &Table) -> f64 {
    assert!(a.len() == b.len() && !a.is_empty());
    let position = |table: &Table, row: usize| ["lat", "lon"].map(|name| table.number(row, name).unwrap());
    (0..a.len()).map(|row| 1000.0 * kilometres(position(a, row), position(b, row))).fold(0.0, f64::max)
}

/// The unit quaternion, scalar first, of a rotation vector.
pub fn quaternion(turn: &[f64]) -> Vec<f64> {
    let q = nalgebra::UnitQuaternion::from_scaled_axis(nalgebra::Vector3::from_column_slice(turn));
    vec![q.w, q.i, q.j, q.k]
}

/// Random series on a kind of manifold, with its factor.
pub fn wandering(kind: &str, count: usize, steps: usize, seed: u64) -> (Factor, Vec<Vec<Vec<f64>>>) {
    let unit = |v: Vec<f64>| v.iter().map(|x| x / v.iter().map(|x| x * x).sum::<f64>().sqrt()).collect::<Vec<_>>();
    let around = |centre: &[f64], x: &[f64]| centre.iter().zip(x).map(|(c, x)| c + 0.3 * x).collect::<Vec<_>>();
    let point = |x: Vec<f64>| match kind {
        "earth" => vec![20.0 + 20.0 * x[0], 20.0 * x[1]],
        "euclidean" => x[..2].to_vec(),
        "sphere" => unit(vec![1.0, x[0], x[1], x[2]]),
        "so3" => quaternion(&[2.5 + x[0], x[1], x[2]]),
        "angle" => vec![170.0 + 60.0 * x[0]],
        "euler" => vec![170.0 + 40.0 * x[0], 20.0 * x[1], 40.0 * x[2]],
        "rotvec" => vec![2.0 + x[0], x[1], x[2]],
        "se3" => [x[3..6].to_vec(), quaternion(&x[..3])].concat(),
        "spd" | "spd-log" => vec![x[0].exp(), x[1].tanh() * ((x[0] + x[2]) / 2.0).exp(), x[2].exp()],
        "hyperbolic" => vec![(1.0 + x[0] * x[0] + x[1] * x[1]).sqrt(), x[0], x[1]],
        "kendall2" => around(&[0.0, 0.0, 2.0, 0.0, 2.0, 1.0, 0.0, 1.5], &x),
        "kendall3" => around(&[0.0, 0.0, 0.0, 2.0, 0.0, 0.0, 0.0, 1.5, 0.0, 0.0, 0.0, 1.0], &x),
        "grassmann" => around(&[1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0], &x),
        _ => unit(x[..3].iter().map(|x| x.exp()).collect()).iter().map(|x| x * x).collect(),
    };
    let mut random = Random::new(seed);
    let series: Vec<Vec<Vec<f64>>> =
        (0..count).map(|_| random.path(12, steps, 0.04).into_iter().map(point).collect()).collect();
    let label = match kind {
        "grassmann" => "grassmann:2",
        "euler" => "euler:ZYX",
        _ => kind,
    };
    (factor(label, series[0][0].len()), series)
}

/// NaN equals only NaN.
#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    for (k, (a, b)) in found.iter().zip(expected).enumerate() {
        assert!((a - b).abs() <= tolerance || (a.is_nan() && b.is_nan()), "entry {k} is {a}, not {b} ± {tolerance}");
    }
}

#[track_caller]
pub fn assert_mentions(message: &str, parts: &[&str]) {
    for part in parts {
        assert!(message.contains(part), "{message:?} does not mention {part:?}");
    }
}
