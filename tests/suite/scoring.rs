//! What a backtest counts, on series small enough to score by hand.

use crate::support::*;
use georidge::{Backtest, Model, Reader, Runtime, Table, Unit};

/// Forecasts no motion, on a step of 6.
fn still_model() -> Model {
    train(
        up_to("12").step("6".parse().unwrap()).alpha(0.0),
        &dataset(
            &[factor("euclidean", 1)],
            &[],
            &wandering("euclidean", 6, 60, 0)
                .1
                .iter()
                .map(|rows| rows.iter().map(|row| row[..1].to_vec()).collect())
                .collect::<Vec<_>>(),
        ),
    )
}

fn cases(rows: &[(f64, f64)], horizon: &str) -> Table {
    let (model, text) =
        (still_model(), rows.iter().map(|(time, value)| format!("{time},{value}\n")).collect::<String>());
    let data = try_read(&Reader::for_model(&model), format!("time,c0\n{text}")).0.unwrap();
    Backtest::new([horizon]).unwrap().run_with_cases(&model, &data, &Runtime::new()).unwrap().1
}

#[test]
fn a_row_off_the_grid_is_history_and_no_cutoff() {
    let table = cases(&[(0.0, 0.0), (6.0, 6.0), (9.5, 100.0), (12.0, 18.0), (18.0, 20.0)], "6");
    assert_eq!(texts(&table, "cutoff"), ["0", "6", "12"]);
    assert_close(&column(&table, "c0_persistence_error"), &[6.0, 12.0, 2.0], 1e-12);
    // The first cutoff has no past, so its drift is persistence.
    assert_close(&column(&table, "c0_drift_error"), &[6.0, 6.0, 10.0], 1e-12);
}

#[test]
fn a_truth_is_interpolated_within_a_step_and_never_across_a_gap() {
    let table = cases(&[(0.0, 0.0), (4.0, 8.0), (8.0, 4.0), (20.0, 0.0), (26.0, 5.0)], "6");
    assert_eq!(texts(&table, "cutoff"), ["0", "20"]);
    assert_close(&column(&table, "c0_truth"), &[6.0, 5.0], 1e-12);
    // From 20, drift continues the fall of 4 in 12 since the observation before.
    assert_close(&column(&table, "c0_drift_error"), &[6.0, 7.0], 1e-12);
}

#[test]
fn scores_are_the_means_of_the_cases_in_any_unit() {
    let backtest = Backtest::new(["24h"]).unwrap().levels([80.0]);
    let (found, cases) = backtest.run_with_cases(&SMALL_MODEL, &season(2021), &Runtime::new()).unwrap();
    let position = |row: usize, names: [&str; 2]| names.map(|name| cases.number(row, name).unwrap());
    let errors: Vec<f64> = (0..cases.len())
        .map(|row| kilometres(position(row, ["lat", "lon"]), position(row, ["lat_truth", "lon_truth"])))
        .collect();
    let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
    let (radii, drift) = (column(&cases, "earth_radius"), mean(&column(&cases, "earth_drift_error")));
    let covered: Vec<f64> = errors.iter().zip(&radii).map(|(error, radius)| f64::from(error <= radius)).collect();
    let table = found.table();
    let expected = [errors.len() as f64, mean(&errors), 1.0 - mean(&errors) / drift, mean(&covered), mean(&radii)];
    assert_close(
        &["cases", "mean_error", "skill", "coverage", "mean_radius"].map(|name| table.number(0, name).unwrap()),
        &expected,
        1e-6,
    );

    let nautical =
        backtest.unit(Unit::NauticalMiles).run(&SMALL_MODEL, &season(2021), &Runtime::new()).unwrap().table();
    assert_close(&[nautical.number(0, "mean_error").unwrap() * 1.852], &[mean(&errors)], 1e-6);
    assert_eq!([nautical.text(0, "unit"), nautical.text(3, "unit")], [Some("nmi"), Some("kt")]);
}

#[test]
fn merged_scores_are_those_of_the_whole() {
    let (backtest, data) = (Backtest::new(["12h", "48h"]).unwrap(), season(2021));
    let run = |keep: fn(usize) -> bool| {
        backtest.run(&SMALL_MODEL, &data.filter(|position, _| keep(position)), &Runtime::new()).unwrap()
    };
    let mut merged = run(|position| position >= 2);
    merged.merge(run(|position| position < 2)).unwrap();
    for name in ["cases", "mean_error", "skill_low", "skill_high"] {
        assert_close(&column(&merged.table(), name), &column(&run(|_| true).table(), name), 1e-9);
    }
}

#[test]
fn the_skill_interval_holds_the_true_skill_about_as_often_as_it_should() {
    // Persistence's error on white noise is √2 times that of the mean, so the skill is 1 − 1/√2.
    let noise = |seed: u64, count: usize, steps: usize| {
        let mut random = Random::new(seed);
        dataset(
            &[factor("euclidean", 1)],
            &[],
            &(0..count).map(|_| (0..steps).map(|_| vec![random.normal()]).collect()).collect::<Vec<_>>(),
        )
    };
    let model = train(up_to("1").richness(georidge::Richness::Gaussian), &noise(0, 1, 20_000));
    for (count, steps) in [(40, 20), (1, 800)] {
        let holds = |&seed: &u64| {
            let table =
                Backtest::new(["1"]).unwrap().run(&model, &noise(seed, count, steps), &Runtime::new()).unwrap().table();
            let (low, high) = (table.number(0, "skill_low").unwrap(), table.number(0, "skill_high").unwrap());
            assert!(high - low < 0.15);
            (low..high).contains(&(1.0 - 0.5f64.sqrt()))
        };
        assert!((1..=40).filter(holds).count() >= 33);
    }
}

#[test]
fn the_hurricane_centres_rule_needs_both_ends_tropical() {
    let rows = ["LO", "TS", "HU", "EX", "SS", "TD"]
        .iter()
        .zip(0..)
        .map(|(status, k)| format!("a,2021-09-0{}T00:00Z,{},-50,40,{status}\n", k + 1, 20 + k));
    let data =
        try_read(&Reader::new(), format!("id,time,lat,lon,wind,status\n{}", rows.collect::<String>())).0.unwrap();
    let backtest = Backtest::new(["24h"]).unwrap().tropical_only(true);
    let cases = backtest.run_with_cases(&SMALL_MODEL, &data, &Runtime::new()).unwrap().1;
    assert_eq!(texts(&cases, "cutoff"), ["2021-09-02T00:00:00Z", "2021-09-05T00:00:00Z"]);
    let without = try_read(&Reader::new(), "id,time,lat,lon,wind\na,2021-09-01,20,-50,40\n").0.unwrap();
    assert_mentions(&backtest.run(&SMALL_MODEL, &without, &Runtime::new()).unwrap_err().to_string(), &["status"]);
}

#[test]
fn the_best_and_worst_cases_are_those_of_five_different_series() {
    let data = georidge::storms::atlantic(2015..=2021).unwrap();
    let (scores, cases) = Backtest::new(["24h"]).unwrap().run_with_cases(&SMALL_MODEL, &data, &Runtime::new()).unwrap();
    let scores = serde_json::to_value(&scores).unwrap();
    for (side, sign) in [("best", 1.0), ("worst", -1.0)] {
        let mut ranked: Vec<_> = column(&cases, "earth_error").into_iter().zip(texts(&cases, "id")).collect();
        ranked.sort_by(|a, b| (sign * a.0).total_cmp(&(sign * b.0)));
        let mut seen = std::collections::HashSet::new();
        ranked.retain(|(_, id)| seen.insert(id.clone()));
        let entry =
            |case: &serde_json::Value| (case["errors"][0].as_f64().unwrap(), case["id"].as_str().unwrap().into());
        assert_eq!(scores[side].as_array().unwrap().iter().map(entry).collect::<Vec<_>>(), ranked[..5]);
    }
}

#[test]
fn series_without_cases_do_not_change_the_skill_interval() {
    let mut series = vec![Random::new(3).path(1, 300, 1.0)];
    let model = train(up_to("1"), &dataset(&[factor("euclidean", 1)], &[], &series));
    let interval = |series: &[Vec<Vec<f64>>]| {
        let data = dataset(&[factor("euclidean", 1)], &[], series);
        let table = Backtest::new(["1"]).unwrap().run(&model, &data, &Runtime::new()).unwrap().table();
        ["skill_low", "skill_high"].map(|name| table.number(0, name).unwrap())
    };
    let alone = interval(&series);
    series.resize(7, vec![vec![0.0]]);
    assert_eq!(interval(&series), alone);
}

#[test]
fn scoring_the_training_data_gets_a_warning() {
    let warns = |backtest: Backtest, year: i32| {
        let (scores, warnings) = with_warnings(|runtime| backtest.run(&SMALL_MODEL, &season(year), runtime));
        scores.map(|_| warnings.contains("trained on some of these data")).unwrap()
    };
    let backtest = || Backtest::new(["12h"]).unwrap();
    assert!(warns(backtest(), 2020) && !warns(backtest(), 2021));

    let series = |steps: usize| {
        let rows = (0..steps).map(|step| vec![(0.3 * step as f64).sin()]).collect();
        dataset(&[factor("euclidean", 1)], &[], &[rows])
    };
    let (model, later) = (train(up_to("1"), &series(100)), Backtest::new(["1"]).unwrap().min_history(100));
    assert_eq!(with_warnings(|runtime| later.run(&model, &series(150), runtime).unwrap()).1, "");
}

#[test]
fn scoring_from_a_time_keeps_the_earlier_rows_as_history() {
    let squares = |steps: i32| {
        let rows = (0..steps).map(|step| vec![f64::from(step * step)]).collect();
        dataset(&[factor("euclidean", 1)], &[], &[rows])
    };
    let model = train(up_to("1"), &squares(30));
    let backtest = Backtest::new(["1"]).unwrap();
    let (scores_from_30, warnings) =
        with_warnings(|runtime| backtest.clone().score_from(30.into()).run(&model, &squares(35), runtime).unwrap());
    // Drift misses a square by 2 only if it knows the step before the cutoff.
    assert_eq!(scores(&scores_from_30.table(), "drift", "c0", "cases"), [4.0]);
    assert_close(&scores(&scores_from_30.table(), "drift", "c0", "mean_error"), &[2.0], 1e-9);
    assert!(!warnings.contains("trained on some of these data"));

    let on_a_date = backtest.score_from("2020-01-01".parse().unwrap()).run(&model, &squares(35), &Runtime::new());
    assert_mentions(&on_a_date.unwrap_err().to_string(), &["plain numbers", "--score-from 2020-01-01"]);
}

#[test]
fn cutoffs_whose_truth_lies_in_a_gap_are_counted_and_can_be_scored() {
    // From 6, 24 and 32 the truth lies in a gap of 18, 8 and 8. From 40 it lies beyond the end.
    let model = still_model();
    let data = try_read(&Reader::for_model(&model), "time,c0\n0,0\n6,6\n24,24\n32,32\n40,40\n").0.unwrap();
    let run = |backtest: Backtest| with_warnings(|runtime| backtest.run(&model, &data, runtime).unwrap().table());
    let counts = |table: &Table| ["cases", "skipped"].map(|name| table.number(0, name).unwrap());
    let backtest = || Backtest::new(["6"]).unwrap();

    let (table, warnings) = run(backtest());
    assert_eq!(counts(&table), [1.0, 3.0]);
    assert_mentions(&warnings, &["3 cutoffs (75%)", "c0 at 6", "--longest-gap", "--step"]);
    assert_eq!(counts(&run(backtest().longest_gap("8".parse().unwrap())).0), [3.0, 1.0]);
    let (table, warnings) = run(backtest().longest_gap("18".parse().unwrap()));
    assert!(counts(&table) == [4.0, 0.0] && !warnings.contains("skipped"));
    assert_close(&scores(&table, "persistence", "c0", "mean_error"), &[6.0], 1e-9);
}

#[test]
fn the_library_warns_of_unconverged_forecasts_and_of_having_no_case() {
    let trainer = up_to("6h").prior(georidge::Prior::Trajectory).lambda(0.01).iterations(1);
    let hasty = with_warnings(|runtime| trainer.train(&season(2020), runtime).unwrap()).0;
    let backtest = Backtest::new(["6h"]).unwrap();
    let ((found, cases), warnings) =
        with_warnings(|runtime| backtest.run_with_cases(&hasty, &season(2021), runtime).unwrap());
    let stalled = texts(&cases, "status").iter().filter(|status| *status != "converged").count() as u64;
    assert!(stalled > 0 && found.unconverged() == stalled);
    assert_mentions(&warnings, &[&format!("{stalled} forecasts stopped at the iteration limit")]);

    let (found, warnings) =
        with_warnings(|runtime| backtest.min_history(1000).run(&SMALL_MODEL, &season(2021), runtime));
    assert_eq!(found.unwrap().cases(), 0);
    assert_mentions(&warnings, &["no case to score"]);
}
