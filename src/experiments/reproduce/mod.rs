//! The paper's five experiments, each figure beside the published one.

mod synthetic;

use super::storms;
use crate::data::{Column, Table, Value};
use crate::manifold::{RADIUS_KM, Space, builtin};
use crate::util::linalg::mean;
use crate::{Backtest, Dataset, Factor, Prior, Result, Runtime, Trainer, Unit};
use std::sync::Arc;
use synthetic::Template;

/// The published errors: without and with regularisation, in radians.
const SYNTHETIC: [(&str, Template, f64, f64); 3] = [
    ("geo", Template::Geodesic, 0.035, 0.028),
    ("cubic", Template::Cubic, 0.043, 0.034),
    ("sin", Template::Sinusoid, 0.048, 0.037),
];
/// The published errors at 12 h, in miles and knots.
const STORMS: [(&str, [f64; 2]); 2] = [("exp1", [90.7, 6.9]), ("exp2", [97.2, 6.5])];
/// The last five storms of 2021 by their official numbers. The 17th began in the same hour as
/// the 16th, and comes before it in the archive.
const LAST_OF_2021: [usize; 5] = [15, 17, 18, 19, 20];

/// Unregularised extrapolation is wild by nature, and warnings about that are noise.
struct Quiet(Runtime);

impl crate::Observer for Quiet {
    fn cancelled(&self) -> bool {
        self.0.proceed().is_err()
    }
}

struct Experiment<'a> {
    name: &'a str,
    training: Dataset,
    test: Dataset,
    trainer: Trainer,
    backtest: Backtest,
    /// Per factor, the paper's figure without and with regularisation.
    published: Vec<(f64, f64)>,
}

/// Runs the paper's experiments on built-in and generated data.
///
/// One row per figure: `experiment`, `method`, `factor`, `mean_error`, `unit`, `cases`, `paper`.
pub fn reproduce(runtime: &Runtime) -> Result<Table> {
    let quiet = runtime.clone().observer(Arc::new(Quiet(runtime.clone())));
    let mut columns: Vec<Column> = ["experiment", "method", "factor"].map(Column::text).into();
    columns.extend([
        Column::number("mean_error"),
        Column::text("unit"),
        Column::count("cases"),
        Column::number("paper"),
    ]);
    let mut table = Table::new(columns);
    for (done, (name, template, plain, ridge)) in (0..).zip(SYNTHETIC) {
        runtime.progress("reproduce", done, 5)?;
        let all = template.generate()?;
        let (training, test) = (all.filter(|position, _| position < 25), all.filter(|position, _| position >= 25));
        let (trainer, backtest) =
            (Trainer::new().horizon("1".parse()?).validation_share(0.2), Backtest::new(["1"])?.min_history(6));
        Experiment { name, training, test, trainer, backtest, published: vec![(plain, ridge)] }
            .run(&mut table, &quiet)?;
    }
    for (done, (name, figures)) in (3..).zip(STORMS) {
        runtime.progress("reproduce", done, 5)?;
        let experiment = |kind: &str| -> Result<Experiment> {
            let season = |year: i32| storms::read(Factor::builtin(kind, ["lat", "lon"])?, year..=year);
            let part =
                |tested: bool| Ok(season(2021)?.filter(|position, _| LAST_OF_2021.contains(&position) == tested));
            let (training, test) =
                if name == "exp1" { (season(2020), season(2021)) } else { (part(false), part(true)) };
            let (trainer, backtest) =
                (Trainer::new().horizon("12h".parse()?), Backtest::new(["12h"])?.unit(Unit::Miles));
            Ok(Experiment {
                name,
                training: training?,
                test: test?,
                trainer,
                backtest,
                published: figures.map(|figure| (f64::NAN, figure)).into(),
            })
        };
        experiment("earth")?.run(&mut table, &quiet)?;
        experiment("euclidean")?.run_in_the_plane(&mut table, &quiet)?;
    }
    Ok(table)
}

impl Experiment<'_> {
    fn run(&self, table: &mut Table, runtime: &Runtime) -> Result<()> {
        let paper = self.trainer.clone().prior(Prior::Trajectory);
        let methods = [
            ("ols", paper.clone().lag(5).lambda(0.0).alpha(1.0)),
            ("trajectory", paper),
            ("window", self.trainer.clone()),
        ];
        for (method, trainer) in methods {
            let scores = self.backtest.run(&trainer.train(&self.training, runtime)?, &self.test, runtime)?.table();
            for (scored, label) in
                [("ridge", method), ("drift", "drift")].into_iter().take(if method == "window" { 2 } else { 1 })
            {
                for (row, published) in
                    (0..scores.len()).filter(|&row| scores.text(row, "method") == Some(scored)).zip(&self.published)
                {
                    let cells = ["factor", "mean_error", "unit", "cases"]
                        .map(|column| scores.get(row, column).cloned().unwrap_or(Value::Missing));
                    table.push(
                        [self.name.into(), label.into()].into_iter().chain(cells).chain([if label == "ols" {
                            published.0
                        } else {
                            published.1
                        }
                        .into()]),
                    );
                }
            }
        }
        Ok(())
    }

    /// The window prior on latitude and longitude as plain numbers, scored on the globe.
    fn run_in_the_plane(&self, table: &mut Table, runtime: &Runtime) -> Result<()> {
        let (scores, cases) =
            self.backtest.run_with_cases(&self.trainer.train(&self.training, runtime)?, &self.test, runtime)?;
        let earth = Space::of(&[builtin("earth")?])?;
        let miles = |row: usize| -> Result<f64> {
            let point =
                |columns: [&str; 2]| earth.read(&columns.map(|column| cases.number(row, column).unwrap_or(f64::NAN)));
            Ok(earth.distances(&[(&point(["lat", "lon"])?, &point(["lat_truth", "lon_truth"])?)])[0] * RADIUS_KM
                / Unit::Miles.kilometres())
        };
        let error = mean((0..cases.len()).map(miles).collect::<Result<Vec<_>>>()?).unwrap_or(f64::NAN);
        let (scores, wind) = (scores.table(), 3);
        let of_wind = |column: &str| scores.get(wind, column).cloned().unwrap_or(Value::Missing);
        table.push([
            self.name.into(),
            "latlon".into(),
            "earth".into(),
            error.into(),
            "mi".into(),
            Value::Count(cases.len() as u64),
            self.published[0].1.into(),
        ]);
        table.push([
            self.name.into(),
            "latlon".into(),
            "wind".into(),
            of_wind("mean_error"),
            of_wind("unit"),
            of_wind("cases"),
            self.published[1].1.into(),
        ]);
        Ok(())
    }
}
