//! Typed forecasts and scores: against values known from mathematics, and against the tables.

use crate::support::{SMALL_MODEL, SOLVED_MODEL, assert_close, dataset, factor, season, train, up_to};
use georidge::{Backtest, Dataset, Forecast, Method, Model, Note, Runtime, ScoreRow, Span, Status, Time, Value};

const LAST_TIME: i32 = 39;

/// Series in the plane that leave the origin at constant velocities, observed at the times 0 to `LAST_TIME`.
fn lines(velocities: &[[f64; 2]]) -> Dataset {
    let line = |[x, y]: [f64; 2]| (0..=LAST_TIME).map(f64::from).map(|time| vec![x * time, y * time]).collect();
    let series: Vec<Vec<Vec<f64>>> = velocities.iter().copied().map(line).collect();
    dataset(&[factor("euclidean", 2)], &[], &series)
}

fn model_of_lines() -> Model {
    let velocity = |k: i32| [f64::from(k).cos(), f64::from(k).sin()].map(|entry| entry * f64::from(3 + k % 5));
    train(up_to("4"), &lines(&(0..30).map(velocity).collect::<Vec<_>>()))
}

fn span(text: &str) -> Span {
    text.parse().unwrap()
}

#[test]
fn a_model_gives_its_step_and_horizon_as_spans() {
    let model = model_of_lines();
    assert_eq!(model.step_span().unwrap(), span("1"));
    assert_eq!(model.horizon_span().unwrap(), span("4"));

    assert_eq!(SMALL_MODEL.step_span().unwrap(), span("6h"));
    assert_eq!(SMALL_MODEL.horizon_span().unwrap().to_string(), SMALL_MODEL.horizon());
}

#[test]
fn a_series_at_constant_velocity_is_continued() {
    let forecast = Forecast::new(["1", "4"]).unwrap();
    let rows = forecast.rows(&model_of_lines(), &lines(&[[3.0, 4.0], [-4.0, 3.0]]), &Runtime::new()).unwrap();

    let expected = [
        ("0", "1", 40, [120.0, 160.0]),
        ("0", "4", 43, [129.0, 172.0]),
        ("1", "1", 40, [-160.0, 120.0]),
        ("1", "4", 43, [-172.0, 129.0]),
    ];
    assert_eq!(rows.len(), expected.len());
    for (row, (id, horizon, time, values)) in rows.iter().zip(expected) {
        assert_eq!(row.id(), id);
        assert_eq!(row.horizon(), &span(horizon));
        assert_eq!(row.cutoff(), Time::from(i64::from(LAST_TIME)));
        assert_eq!(row.time(), Time::from(time));
        assert_eq!(row.status(), Status::Converged);
        assert_close(row.values(), &values, 1e-6);
    }
}

#[test]
fn persistence_misses_a_line_by_its_speed_times_the_horizon_and_drift_hits_it() {
    // With two observations of history, drift always knows the velocity.
    let backtest = Backtest::new(["1", "4"]).unwrap().min_history(2);
    let rows = backtest.run(&model_of_lines(), &lines(&[[3.0, 4.0]]), &Runtime::new()).unwrap().rows();

    for steps in [1, 4] {
        let horizon = span(&steps.to_string());
        let of = |method: Method| -> &ScoreRow {
            rows.iter().find(|row| row.method() == method && row.horizon() == &horizon).unwrap()
        };
        let persistence = of(Method::Persistence);
        let distance = 5.0 * f64::from(steps);
        assert_eq!(persistence.cases(), (LAST_TIME - steps) as u64);
        assert_close(&[persistence.mean_error().unwrap()], &[distance], 1e-9);
        assert_close(&[persistence.median_error().unwrap()], &[distance], 0.01 * distance);
        assert_close(&[of(Method::Drift).mean_error().unwrap()], &[0.0], 1e-9);
        assert_eq!(of(Method::Ridge).failed(), 0);
    }
}

#[test]
fn forecast_rows_agree_with_the_table() {
    let runtime = Runtime::new();
    let data = season(2021);
    let forecast = Forecast::new(["9h", "24h"]).unwrap().levels([50.0, 80.0]);
    for model in [&*SMALL_MODEL, &*SOLVED_MODEL] {
        let table = forecast.run(model, &data, &runtime).unwrap();
        let rows = forecast.rows(model, &data, &runtime).unwrap();
        assert_eq!(rows.len(), table.len());

        let value_columns: Vec<&str> = table.columns().skip(4).take_while(|&name| name != "status").collect();
        for (k, row) in rows.iter().enumerate() {
            assert_eq!(table.text(k, "id"), Some(row.id()));
            assert_eq!(table.get(k, "cutoff"), Some(&Value::Time(row.cutoff())));
            assert_eq!(table.get(k, "time"), Some(&Value::Time(row.time())));
            assert_eq!(table.text(k, "horizon"), Some(row.horizon().to_string().as_str()));
            assert_eq!(table.text(k, "status"), Some(row.status().name()));

            let values: Vec<f64> = value_columns.iter().map(|name| table.number(k, name).unwrap_or(f64::NAN)).collect();
            assert_close(row.values(), &values, 0.0);

            assert!(row.radius("earth", 50.0).is_some());
            for level in [50.0, 80.0] {
                assert_eq!(row.radius("earth", level), table.number(k, &format!("earth_radius_{level}")));
                assert_eq!(row.radius("wind", level), table.number(k, &format!("wind_radius_{level}")));
            }
            assert_eq!(row.radius("earth", 95.0), None);
            assert_eq!(row.radius("mars", 80.0), None);

            let notes: Vec<&str> = row.notes().map(Note::name).collect();
            assert_eq!(table.text(k, "note").unwrap_or(""), notes.join(" "));
        }
    }
}

#[test]
fn a_jump_in_the_last_observation_is_noted() {
    let mut points: Vec<Vec<f64>> = (0..20).map(f64::from).map(|time| vec![3.0 * time, 4.0 * time]).collect();
    points.push(vec![5000.0, -5000.0]);
    let data = dataset(&[factor("euclidean", 2)], &[], &[points]);

    let rows = Forecast::new(["1"]).unwrap().rows(&model_of_lines(), &data, &Runtime::new()).unwrap();
    assert!(rows[0].notes().any(|note| note == Note::StrayLastFix));
}

#[test]
fn score_rows_agree_with_the_table() {
    let backtest = Backtest::new(["12h", "24h"]).unwrap().levels([50.0, 80.0]).ewma(0.5);
    let scores = backtest.run(&SMALL_MODEL, &season(2021), &Runtime::new()).unwrap();
    let table = scores.table();
    let rows = scores.rows();
    assert_eq!(rows.len(), table.len());

    for (k, row) in rows.iter().enumerate() {
        assert_eq!(table.text(k, "method"), Some(row.method().name()));
        assert_eq!(table.text(k, "factor"), Some(row.factor()));
        assert_eq!(table.text(k, "horizon"), Some(row.horizon().to_string().as_str()));
        assert_eq!(table.text(k, "unit"), Some(row.unit()));
        let (skill_low, skill_high) = row.skill_interval().unzip();
        for (column, number) in [
            ("cases", Some(row.cases() as f64)),
            ("failed", Some(row.failed() as f64)),
            ("skipped", row.skipped().map(|count| count as f64)),
            ("mean_error", row.mean_error()),
            ("median_error", row.median_error()),
            ("skill", row.skill()),
            ("skill_low", skill_low),
            ("skill_high", skill_high),
            ("coverage_50", row.coverage(50.0)),
            ("coverage_80", row.coverage(80.0)),
            ("mean_radius_50", row.mean_radius(50.0)),
            ("mean_radius_80", row.mean_radius(80.0)),
            ("stein_loss", row.stein_loss()),
            ("frobenius_error", row.frobenius_error()),
        ] {
            assert_eq!(table.number(k, column), number, "{column} in row {k}");
        }
        assert_eq!(row.coverage(80.0).is_some(), row.method() == Method::Ridge);
        assert_eq!(row.coverage(95.0), None);
    }

    // The methods of one factor and horizon are adjacent.
    for of_cell in rows.chunks(4) {
        let methods: Vec<Method> = of_cell.iter().map(ScoreRow::method).collect();
        assert_eq!(methods, [Method::Ridge, Method::Persistence, Method::Drift, Method::Ewma]);
        let errors: Vec<f64> = of_cell.iter().map(|row| row.mean_error().unwrap()).collect();
        assert_close(&[of_cell[0].skill().unwrap()], &[1.0 - errors[0] / errors[1].min(errors[2])], 1e-12);
    }
}
