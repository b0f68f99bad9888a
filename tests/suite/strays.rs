//! Wrong fixes, late fixes, new places and bounds.

use crate::support::*;
use georidge::{Backtest, Dataset, Forecast, Model, Reader, Runtime, Table, Trainer};

/// Degrees of latitude in a kilometre.
const DEGREES_PER_KM: f64 = 1.0 / 111.195;

/// An hour of six ships at about 20 km/h, with a metre of noise. `change` may alter or drop each
/// fix, given the ship and the minute.
fn ships(seed: u64, mut change: impl FnMut(usize, usize, [f64; 2]) -> Option<[f64; 2]>) -> String {
    let (mut random, mut text) = (Random::new(seed), String::from("mmsi,timestamp,lat,lon\n"));
    for ship in 0..6 {
        let heading = 3.0 * random.normal();
        for minute in 0..60 {
            let [north, east] =
                [heading.cos(), heading.sin()].map(|share| share * minute as f64 / 3.0 + 1e-3 * random.normal());
            let position = [50.0 + 0.1 * ship as f64 + north * DEGREES_PER_KM, -1.0 + east * DEGREES_PER_KM / 0.64];
            if let Some([lat, lon]) = change(ship, minute, position) {
                text += &format!("{ship},2024-03-{:02}T00:{minute:02}:00,{lat:.6},{lon:.6}\n", ship + 1);
            }
        }
    }
    text
}

fn data(text: &str) -> Dataset {
    try_read(&Reader::new(), text).0.unwrap()
}

fn clean(seed: u64) -> Dataset {
    data(&ships(seed, |_, _, position| Some(position)))
}

fn with_stray(seed: u64, at: usize, stray: impl Fn([f64; 2]) -> [f64; 2]) -> Dataset {
    data(&ships(seed, |ship, minute, position| {
        Some(if (ship, minute) == (0, at) { stray(position) } else { position })
    }))
}

fn jumped([lat, lon]: [f64; 2]) -> [f64; 2] {
    [lat + 22.0 * DEGREES_PER_KM, lon]
}

fn trained(trainer: Trainer, data: &Dataset) -> (Model, String) {
    with_warnings(|runtime| trainer.horizon("10min".parse().unwrap()).train(data, runtime).unwrap())
}

fn scored(model: &Model, data: &Dataset, horizon: &str) -> Table {
    with_warnings(|runtime| Backtest::new([horizon]).unwrap().levels([80.0]).run(model, data, runtime).unwrap())
        .0
        .table()
}

fn forecast(model: &Model, data: &Dataset) -> (Table, String) {
    with_warnings(|runtime| Forecast::new(["10min"]).unwrap().levels([80.0]).run(model, data, runtime).unwrap())
}

fn position(table: &Table) -> [f64; 2] {
    ["lat", "lon"].map(|name| table.number(0, name).unwrap())
}

#[test]
fn a_wrong_training_fix_is_named_and_does_no_harm() {
    let error = |model: &Model| scored(model, &clean(1), "10min").number(0, "mean_error").unwrap();
    let (model, warnings) = trained(Trainer::new(), &clean(0));
    assert_eq!(warnings, "");
    for data in
        [with_stray(0, 20, |_| [0.0, 0.0]), with_stray(0, 20, jumped), with_stray(0, 20, |[lat, lon]| [lon, lat])]
    {
        let (other, warnings) = trained(Trainer::new(), &data);
        assert_mentions(&warnings, &["1 stray observation", "input.txt: line 22"]);
        assert!(error(&other) < 1.1 * error(&model));
        assert!(!trained(Trainer::new().keep_strays(true), &data).1.contains("stray"));
    }
}

#[test]
fn a_stray_in_the_history_is_left_out_and_a_doubtful_last_fix_is_admitted() {
    let model = trained(Trainer::new(), &clean(0)).0;
    let expected = position(&forecast(&model, &clean(1)).0);
    let (before_last, warnings) = forecast(&model, &with_stray(1, 58, jumped));
    assert!(kilometres(position(&before_last), expected) < 0.1 && before_last.text(0, "note").is_none());
    assert_mentions(&warnings, &["1 stray observation", "line 60"]);

    let (last, warnings) = forecast(&model, &with_stray(1, 59, jumped));
    assert!(kilometres(position(&last), expected) < 0.1 && last.number(0, "earth_radius").unwrap() > 21.9);
    assert_mentions(&format!("{} {warnings}", last.text(0, "note").unwrap()), &["stray-last-fix", "1 of 6 forecasts"]);

    let kept = Forecast::new(["10min"]).unwrap().keep_strays(true);
    assert!(
        kilometres(
            position(&with_warnings(|runtime| kept.run(&model, &with_stray(1, 59, jumped), runtime).unwrap()).0),
            expected
        ) > 20.0
    );
}

#[test]
fn a_jump_that_later_fixes_confirm_is_real() {
    let model = trained(Trainer::new(), &clean(0)).0;
    let moved = data(&ships(1, |_, minute, position| Some(if minute >= 20 { jumped(position) } else { position })));
    let (table, warnings) = forecast(&model, &moved);
    assert!(
        kilometres(position(&table), jumped(position(&forecast(&model, &clean(1)).0))) < 0.3
            && !warnings.contains("stray")
    );
}

#[test]
fn truths_are_never_screened_and_the_median_shows_the_typical_case() {
    let model = trained(Trainer::new(), &clean(0)).0;
    let (good, bad) = (scored(&model, &clean(1), "10min"), scored(&model, &with_stray(1, 30, |_| [0.0, 0.0]), "10min"));
    assert!(good.number(0, "cases") == bad.number(0, "cases") && bad.number(0, "mean_error").unwrap() > 5000.0 / 300.0);
    let cases =
        with_warnings(|runtime| Backtest::new(["10min"]).unwrap().run_with_cases(&model, &clean(1), runtime).unwrap())
            .0
            .1;
    for (row, name) in ["earth_error", "earth_persistence_error", "earth_drift_error"].into_iter().enumerate() {
        let mut errors = column(&cases, name);
        errors.sort_by(f64::total_cmp);
        assert_close(&[good.number(row, "median_error").unwrap() / errors[errors.len() / 2]], &[1.0], 0.02);
        assert!(bad.number(row, "median_error").unwrap() < 1.1 * errors[errors.len() / 2]);
    }
}

#[test]
fn one_fix_after_a_long_gap_gets_the_radius_of_ten_minutes_travel() {
    let text = ships(1, |ship, _, position| (ship == 0).then_some(position)) + "0,2024-05-01T00:00:00,50.2,-1.0\n";
    let radius = forecast(&trained(Trainer::new(), &clean(0)).0, &data(&text)).0.number(0, "earth_radius").unwrap();
    assert!((3.33 / 2.0..3.33 * 2.0).contains(&radius), "{radius}");
}

#[test]
fn sparse_fixes_still_give_drift_and_the_model_their_motion() {
    let sparse = data(&ships(1, |_, minute, position| (minute % 3 == 0).then_some(position)));
    let table = scored(&trained(Trainer::new(), &clean(0)).0, &sparse, "9min");
    // One case in 17 is a first fix, from which nothing can foresee the 3 km to come.
    assert_close(&column(&table, "mean_error"), &[3.0 / 17.0, 3.0, 3.0 / 17.0], 0.05);
}

/// The Atlantic storms of 2021, mirrored into the southern Indian Ocean.
fn southern_storms() -> Dataset {
    crate::forecasts::altered(&season(2021), |_, _, values| {
        (values[0], values[1]) = (-values[0], values[1] + 140.0);
        true
    })
}

#[test]
fn far_from_its_training_data_a_model_says_so_and_keeps_up_with_the_baselines() {
    let backtest = Backtest::new(["24h", "72h"]).unwrap().levels([80.0]);
    let ((found, cases), warnings) =
        with_warnings(|runtime| backtest.run_with_cases(&FULL_MODEL, &southern_storms(), runtime).unwrap());
    assert_eq!(warnings.matches("far from the training data").count(), 1);
    assert!(
        texts(&cases, "note").iter().all(|note| note.contains("unfamiliar"))
            && column(&cases, "wind").iter().all(|&wind| wind >= 0.0)
    );
    for factor in ["earth", "wind"] {
        assert!(scores(&found.table(), "ridge", factor, "skill").iter().all(|&skill| skill > -0.02));
    }
    let at_home = with_warnings(|runtime| backtest.run(&FULL_MODEL, &season(2021), runtime).unwrap()).0.table();
    assert!(
        scores(&found.table(), "ridge", "earth", "mean_radius")[0]
            > scores(&at_home, "ridge", "earth", "mean_radius")[0]
    );
}

/// Boats that swing about a mooring, so that their place foretells their motion.
fn moored(seed: u64, [lat, lon]: [f64; 2]) -> Dataset {
    let (mut random, mut text) = (Random::new(seed), String::from("id,time,lat,lon\n"));
    for boat in 0..12 {
        let mut offset = [0.0; 2];
        for step in 0..60 {
            offset = offset.map(|own| 0.7 * own + 0.002 * random.normal());
            text += &format!("{boat},{step},{},{}\n", lat + offset[0], lon + offset[1]);
        }
    }
    data(&text)
}

#[test]
fn a_distant_place_does_not_act_through_the_solve_either() {
    let trainer = up_to("2").lag(3).lambda(0.01).anchoring(georidge::Anchoring::Anchored);
    let model = train(trainer, &moored(0, [30.0, 32.0]));
    assert_mentions(&chosen(&model, "context"), &["place"]);
    let table = scored(&model, &moored(1, [41.0, -74.0]), "2");
    assert!(scores(&table, "ridge", "earth", "skill")[0] > -0.02);
}

#[test]
fn a_version_1_model_gains_notes_and_a_wind_that_is_never_negative() {
    let model = Model::load("tests/models/v1-situational.model").unwrap();
    let (table, warnings) = with_warnings(|runtime| {
        Forecast::new([model.horizon()]).unwrap().run(&model, &southern_storms(), runtime).unwrap()
    });
    assert!(
        texts(&table, "note").iter().all(|note| note == "unfamiliar")
            && column(&table, "wind").iter().all(|&wind| wind >= 0.0)
    );
    assert_mentions(&warnings, &["far from the training data", "train it again"]);
}

#[test]
fn forecasts_keep_within_bounds_and_a_wind_speed_above_zero() {
    let falling = |name: &str| {
        let series: Vec<Vec<Vec<f64>>> =
            (0..6).map(|k| (0..12).map(|time| vec![f64::from(60 + k - 5 * time)]).collect()).collect();
        dataset(&[format!("euclidean={name}").parse().unwrap()], &[], &series)
    };
    let last = |trainer: Trainer, name: &str| {
        let model = trainer.train(&falling(name), &Runtime::new())?;
        Ok::<_, georidge::Error>(
            with_warnings(|runtime| Forecast::new(["3"])?.run(&model, &falling(name), runtime))
                .0?
                .number(0, name)
                .unwrap(),
        )
    };
    let found = [
        last(up_to("3"), "level"),
        last(up_to("3"), "wind"),
        last(up_to("3").bounds("level", Some(-2.0), None), "level"),
    ];
    assert_close(&found.map(Result::unwrap), &[-10.0, 0.0, -2.0], 0.01);
    assert_mentions(
        &last(up_to("3").bounds("levl", None, None), "level").unwrap_err().to_string(),
        &["did you mean \"level\""],
    );
    assert_mentions(
        &last(up_to("3").bounds("level", Some(2.0), Some(1.0)), "level").unwrap_err().to_string(),
        &["the lower first"],
    );
}

#[test]
fn a_spike_in_a_covariance_is_screened_only_when_asked() {
    let (factor, mut series) = wandering("spd-log", 6, 40, 0);
    series[0][20].iter_mut().for_each(|entry| *entry *= 50.0);
    let data = dataset(&[factor], &[], &series);
    let warnings = |trainer: Trainer| with_warnings(|runtime| trainer.train(&data, runtime).unwrap()).1;
    assert!(
        !warnings(up_to("1")).contains("stray") && warnings(up_to("1").screen_covariances(true)).contains("row 21")
    );
}

#[test]
fn glitches_in_training_poses_do_no_harm() {
    let (factor, series) = wandering("se3", 50, 50, 0);
    let (mut glitched, mut random) = (series[..40].to_vec(), Random::new(1));
    for (k, pose) in glitched.iter_mut().flatten().skip(17).step_by(201).enumerate() {
        if k % 2 == 0 { pose[0] += 5.0 } else { pose[3..].copy_from_slice(&quaternion(&random.normals(3, 1.5))) }
    }
    let errors = |training: &[Vec<Vec<f64>>]| {
        let data = |series| dataset(std::slice::from_ref(&factor), &[], series);
        let model = with_warnings(|runtime| up_to("3").train(&data(training), runtime).unwrap()).0;
        ["translation", "rotation"]
            .map(|part| scores(&scored(&model, &data(&series[40..]), "3"), "ridge", part, "mean_error")[0])
    };
    let (clean, found) = (errors(&series[..40]), errors(&glitched));
    assert_close(&[found[0] / clean[0], found[1] / clean[1]], &[1.0, 1.0], 0.05);
}

#[test]
fn regions_follow_how_wrong_the_model_has_lately_been() {
    // Random walks whose noise differs by series. A window of one step cannot tell it.
    let walks = |seed: u64, noise: &dyn Fn(usize) -> f64| {
        let mut random = Random::new(seed);
        let mut walk = |k: usize| {
            (0..120)
                .scan(0.0, |x, _| {
                    *x += noise(k) * random.normal();
                    Some(vec![*x])
                })
                .collect()
        };
        dataset(&[factor("euclidean", 1)], &[], &(0..30).map(&mut walk).collect::<Vec<_>>())
    };
    let model = train(up_to("2").richness(georidge::Richness::Gaussian), &walks(0, &|k| 1.0 + (k % 4) as f64));
    for noise in [1.0, 4.0] {
        // One radius for all would cover 100% of the first and 58% of the second.
        let backtest = Backtest::new(["2"]).unwrap().levels([80.0]).min_history(20);
        let table = with_warnings(|runtime| backtest.run(&model, &walks(1, &|_| noise), runtime).unwrap()).0.table();
        assert_close(&[table.number(0, "coverage").unwrap()], &[0.8], 0.12);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_made_up_faults_have_their_right_answers() {
    let file =
        |name: &str| Reader::new().read([format!("../shared/faults/stray/{name}.csv")], &Runtime::new()).unwrap();
    for name in ["clean", "zero-fix", "jump"] {
        let (model, warnings) = trained(Trainer::new(), &file(name));
        assert_close(&[scored(&model, &file("test"), "10min").number(0, "mean_error").unwrap()], &[0.080], 0.008);
        assert_eq!(warnings.contains(".csv: line 22"), name != "clean");
    }
    let model = trained(Trainer::new(), &file("clean")).0;
    assert!(kilometres(position(&forecast(&model, &file("jump-before-last")).0), [49.7986, -0.9250]) < 0.3);
    assert!((1.65..6.6).contains(&forecast(&model, &file("one-fix-after-gap")).0.number(0, "earth_radius").unwrap()));
    let errors = column(&scored(&model, &file("every-third-minute"), "9min"), "mean_error");
    assert!(errors[2] < 0.1 * errors[1]);
}
