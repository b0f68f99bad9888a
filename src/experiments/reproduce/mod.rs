//! Reproduces the five forecasting experiments of Nava-Yazdani (arXiv:2411.18339), and tabulates the mean errors beside
//! the published ones. Three use synthetic curves on the sphere, and two use Atlantic hurricanes.

mod synthetic;

use super::quiet::silenced;
use super::storms;
use crate::data::{Column, Table, Value};
use crate::manifold::{RADIUS_KM, Space, builtin};
use crate::util::statistics::mean;
use crate::{Backtest, Dataset, Factor, Prior, Result, Runtime, Trainer, Unit};
use synthetic::Template;

/// The paper's mean errors for one forecast quantity, by least squares and by ridge regression. NaN stands for a figure
/// that is not compared.
#[derive(Clone, Copy)]
struct Published {
    least_squares: f64,
    ridge: f64,
}

/// The synthetic experiments. Their errors are in radians.
const SYNTHETIC: [(&str, Template, Published); 3] = [
    ("geo", Template::Geodesic, Published { least_squares: 0.035, ridge: 0.028 }),
    ("cubic", Template::Cubic, Published { least_squares: 0.043, ridge: 0.034 }),
    ("sin", Template::Sinusoid, Published { least_squares: 0.048, ridge: 0.037 }),
];
/// The number of synthetic trajectories that are trained on. The rest are the test set.
const SYNTHETIC_TRAINING: usize = 25;
/// The storm experiments, with the published errors of ridge regression at 12 h: of the position in miles, and of the
/// wind in knots.
const STORMS: [(&str, [f64; 2]); 2] = [("exp1", [90.7, 6.9]), ("exp2", [97.2, 6.5])];
/// The last five storms of 2021 by their official numbers, as indices from 0 into that season's storms in the built-in
/// data. The indices skip 16, because the data list the 17th storm (index 15) before the 16th (index 16), which began
/// in the same hour.
const LAST_OF_2021: [usize; 5] = [15, 17, 18, 19, 20];
const EXPERIMENT_COUNT: u64 = (SYNTHETIC.len() + STORMS.len()) as u64;

struct Experiment<'a> {
    name: &'a str,
    training: Dataset,
    test: Dataset,
    trainer: Trainer,
    backtest: Backtest,
    /// The published errors of the position, and for storms also those of the wind speed.
    published: Vec<Published>,
}

/// Runs the paper's experiments on built-in and generated data.
///
/// One row per figure: `experiment`, `method`, `factor`, `mean_error`, `unit`, `cases`, `paper`.
pub fn reproduce(runtime: &Runtime) -> Result<Table> {
    // Unregularised extrapolation is expected to be erratic, so warnings about it would not help.
    let quiet = silenced(runtime);
    let mut table = Table::new(vec![
        Column::text("experiment"),
        Column::text("method"),
        Column::text("factor"),
        Column::number("mean_error"),
        Column::text("unit"),
        Column::count("cases"),
        Column::number("paper"),
    ]);
    for (done, (name, template, published)) in (0..).zip(SYNTHETIC) {
        runtime.progress("reproduce", done, EXPERIMENT_COUNT)?;
        Experiment::synthetic(name, template, published)?.run(&mut table, &quiet)?;
    }
    for (done, (name, errors)) in (SYNTHETIC.len() as u64..).zip(STORMS) {
        runtime.progress("reproduce", done, EXPERIMENT_COUNT)?;
        // Each experiment is run on the sphere, and again with latitude and longitude as plain numbers.
        Experiment::storms(name, "earth", errors)?.run(&mut table, &quiet)?;
        Experiment::storms(name, "euclidean", errors)?.run_in_the_plane(&mut table, &quiet)?;
    }
    Ok(table)
}

impl<'a> Experiment<'a> {
    fn synthetic(name: &'a str, template: Template, published: Published) -> Result<Self> {
        let all = template.generate()?;
        Ok(Self {
            name,
            training: all.filter(|index, _| index < SYNTHETIC_TRAINING),
            test: all.filter(|index, _| index >= SYNTHETIC_TRAINING),
            // The synthetic times are step numbers, so "1" means one step ahead.
            trainer: Trainer::new().horizon("1".parse()?).validation_share(0.2),
            backtest: Backtest::new(["1"])?.min_history(6),
            published: vec![published],
        })
    }

    /// `exp1` trains on 2020 and tests on 2021. `exp2` tests on the last five storms of 2021, and trains on the rest of
    /// that year. The positions are read as points of the named `manifold`.
    fn storms(name: &'a str, manifold: &str, ridge_errors: [f64; 2]) -> Result<Self> {
        // `storms::read` gives each storm's position on that manifold, and its wind speed.
        let season = |year: i32| storms::read(Factor::builtin(manifold, ["lat", "lon"])?, year..=year);
        let (training, test) = if name == "exp1" {
            (season(2020)?, season(2021)?)
        } else {
            let all = season(2021)?;
            let is_tested = |index: usize| LAST_OF_2021.contains(&index);
            (all.filter(|index, _| !is_tested(index)), all.filter(|index, _| is_tested(index)))
        };
        Ok(Self {
            name,
            training,
            test,
            trainer: Trainer::new().horizon("12h".parse()?),
            backtest: Backtest::new(["12h"])?.unit(Unit::Miles),
            published: ridge_errors.map(|ridge| Published { least_squares: f64::NAN, ridge }).into(),
        })
    }

    /// Scores least squares, the paper's prior on whole trajectories, the default prior on recent windows, and the
    /// constant-velocity baseline `drift`.
    fn run(&self, table: &mut Table, runtime: &Runtime) -> Result<()> {
        let paper = self.trainer.clone().prior(Prior::Trajectory);
        let methods = [
            // λ = 0 switches the prior off, and α = 1 takes the curve's prediction as it is. Each fit looks back five
            // steps.
            ("ols", paper.clone().lag(5).lambda(0.0).alpha(1.0)),
            ("trajectory", paper),
            ("window", self.trainer.clone()),
        ];
        for (method, trainer) in methods {
            let model = trainer.train(&self.training, runtime)?;
            let scores = self.backtest.run(&model, &self.test, runtime)?.table();
            // A backtest's scores name the trained model "ridge", whatever its method. They also include the baseline,
            // which does not depend on the model, so it is copied from only one of the three backtests.
            self.copy_scores(table, &scores, "ridge", method);
            if method == "window" {
                self.copy_scores(table, &scores, "drift", "drift");
            }
        }
        Ok(())
    }

    /// Copies the rows of a backtest's `scores` for `scored_method` into `table`, under the method name `label`.
    fn copy_scores(&self, table: &mut Table, scores: &Table, scored_method: &str, label: &str) {
        let rows = (0..scores.len()).filter(|&row| scores.text(row, "method") == Some(scored_method));
        // Each backtest has one horizon, so a method has one row for each factor, in the order of `published`.
        for (row, published) in rows.zip(&self.published) {
            let cell = |column: &str| scores.get(row, column).cloned().unwrap_or(Value::Missing);
            let paper = if label == "ols" { published.least_squares } else { published.ridge };
            table.push([
                self.name.into(),
                label.into(),
                cell("factor"),
                cell("mean_error"),
                cell("unit"),
                cell("cases"),
                paper.into(),
            ]);
        }
    }

    /// Forecasts latitude and longitude as plain numbers with the default prior, and scores them by great-circle
    /// distance.
    fn run_in_the_plane(&self, table: &mut Table, runtime: &Runtime) -> Result<()> {
        /// The index of the row in the backtest's table of scores that holds the model's error for the wind speed.
        /// The position's three rows come first: one for the model, and one for each of two baselines.
        const WIND_ROW: usize = 3;
        let model = self.trainer.train(&self.training, runtime)?;
        // `cases` has a row for each forecast, with the forecast and the true values.
        let (scores, cases) = self.backtest.run_with_cases(&model, &self.test, runtime)?;

        let earth = Space::of(&[builtin("earth")?])?;
        let miles = |row: usize| -> Result<f64> {
            // `read` converts a latitude and a longitude to a point of the sphere.
            let point =
                |columns: [&str; 2]| earth.read(&columns.map(|column| cases.number(row, column).unwrap_or(f64::NAN)));
            let forecast = point(["lat", "lon"])?;
            let truth = point(["lat_truth", "lon_truth"])?;
            let radians = earth.distances(&[(&forecast, &truth)])[0];
            Ok(radians * RADIUS_KM / Unit::Miles.kilometres())
        };
        let error = mean((0..cases.len()).map(miles).collect::<Result<Vec<_>>>()?).unwrap_or(f64::NAN);

        let scores = scores.table();
        let of_wind = |column: &str| scores.get(WIND_ROW, column).cloned().unwrap_or(Value::Missing);
        table.push([
            self.name.into(),
            "latlon".into(),
            "earth".into(),
            error.into(),
            "mi".into(),
            Value::Count(cases.len() as u64),
            self.published[0].ridge.into(),
        ]);
        table.push([
            self.name.into(),
            "latlon".into(),
            "wind".into(),
            of_wind("mean_error"),
            of_wind("unit"),
            of_wind("cases"),
            self.published[1].ridge.into(),
        ]);
        Ok(())
    }
}
