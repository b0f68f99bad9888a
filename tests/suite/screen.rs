//! What the screen makes of several factors, of missing values, of a new motion and of repeated values.

use crate::support::*;
use georidge::{Backtest, Dataset, Factor, Model, Reader, Runtime, Smooth, Table, Trainer, storms};

fn fault(name: &str, reader: Reader) -> Dataset {
    reader.read([format!("../shared/faults/screen/{name}.csv")], &Runtime::new()).unwrap()
}

fn smoothed(data: &Dataset) -> (Table, String) {
    with_warnings(|runtime| Smooth::new().run(data, runtime).unwrap())
}

/// Nine fixes of hurricane Ida, with these last three winds.
fn ida(id: &str, last_winds: [&str; 3]) -> String {
    let places = [
        "16.5,-78.9",
        "17.4,-79.5",
        "18.3,-80.2",
        "19.4,-80.9",
        "20.4,-81.7",
        "21.5,-82.6",
        "22.6,-83.5",
        "23.5,-84.7",
        "24.4,-85.7",
    ];
    let winds = ["30", "35", "40", "45", "55", "70"].into_iter().chain(last_winds);
    let mut text = String::new();
    for (fix, (place, wind)) in places.iter().zip(winds).enumerate() {
        let hours = 12 + 6 * fix;
        text += &format!("{id},2021-08-{}T{:02}:00Z,{place},{wind}\n", 26 + hours / 24, hours % 24);
    }
    text
}

#[test]
fn a_wild_wind_leaves_the_track_alone_and_is_not_believed_after_a_missing_one() {
    let text = [
        "id,time,lat,lon,wind\n".into(),
        ida("clean", ["70", "70", "70"]),
        ida("wild-last", ["70", "70", "200"]),
        ida("gap-then-wild", ["70", "", "999"]),
        ida("gap-wild-good", ["", "999", "70"]),
    ];
    let data = try_read(&Reader::new(), text.concat()).0.unwrap();
    let of_version_2 = Model::load("tests/models/v2-situational.model").unwrap();
    for model in [train(Trainer::new(), &storms::atlantic(2018..=2020).unwrap()), of_version_2] {
        let horizon = if model.horizon() == "120h" { "24h".into() } else { model.horizon() };
        let table = forecast(&model, &data, &[&horizon]);
        let position = |row: usize| ["lat", "lon"].map(|name| table.number(row, name).unwrap());
        let winds = column(&table, "wind");
        for row in 1..4 {
            assert!(kilometres(position(row), position(0)) < 60.0, "{table}");
            assert!((winds[row] - winds[0]).abs() < 15.0, "{table}");
        }
        let is_doubtful: Vec<bool> = texts(&table, "note").iter().map(|note| note.contains("stray-last-fix")).collect();
        assert_eq!(is_doubtful, [false, true, true, false]);
    }
}

/// A line in the first column and a wave in the second, as two factors.
fn line_and_wave(rows: usize) -> ([Factor; 2], Vec<Vec<f64>>) {
    let rows = (0..rows).map(|time| vec![time as f64, (0.1 * time as f64).sin()]).collect();
    (["euclidean=line".parse().unwrap(), "euclidean=wave".parse().unwrap()], rows)
}

#[test]
fn smoothing_keeps_the_other_factors_of_a_stray() {
    let (factors, clean) = line_and_wave(200);
    let mut rows = clean.clone();
    // A first row has no neighbours to be filled in from, so its line must have been kept.
    rows[0][1] = 40.0;
    rows[99][1] = f64::NAN;
    rows[100][1] = 40.0;
    let (table, warnings) = smoothed(&dataset(&factors, &[], &[rows]));
    assert_close(&column(&table, "line"), &clean.iter().map(|row| row[0]).collect::<Vec<_>>(), 1e-6);
    assert_close(&column(&table, "wave")[1..], &clean[1..].iter().map(|row| row[1]).collect::<Vec<_>>(), 0.01);
    assert_mentions(&warnings, &["strays left out: 2 (row 1, row 101)"]);
}

#[test]
fn training_finds_a_stray_after_a_missing_value() {
    let (factors, mut rows) = line_and_wave(400);
    rows[99][1] = f64::NAN;
    rows[100][1] = 40.0;
    let (model, warnings) = with_warnings(|runtime| up_to("1").train(&dataset(&factors, &[], &[rows]), runtime));
    assert_mentions(&warnings, &["1 stray observation", "row 101"]);
    let table = model.unwrap().inspect();
    let row = texts(&table, "item").iter().position(|item| item == "observations").unwrap();
    assert_eq!(table.text(row, "value"), Some("400"));
}

#[test]
#[ignore = "needs ../shared"]
fn fixes_that_agree_with_each_other_are_a_new_motion() {
    let model = train(Trainer::new(), &fault("steady", reader_of("euclidean=x")));
    for (name, limit) in [("speeds-up", 0.6), ("fast-from-start", 1.2)] {
        let data = fault(name, Reader::for_model(&model));
        let scores = with_warnings(|runtime| Backtest::new(["1"]).unwrap().run(&model, &data, runtime).unwrap()).0;
        let error = scores.table().number(0, "mean_error").unwrap();
        assert!(error <= limit, "{name}: {error}");
    }
}

#[test]
fn a_change_of_speed_on_the_globe_is_believed_at_its_second_fix() {
    let voyage = |speeds: &dyn Fn(usize) -> f64, rows: usize| {
        let mut latitude = 0.0;
        let mut fix = |row: usize| {
            latitude += speeds(row);
            vec![latitude, 10.0]
        };
        (0..rows).map(&mut fix).collect::<Vec<_>>()
    };
    let earth = [factor("earth", 2)];
    let slow: Vec<_> = (0..8).map(|ship| voyage(&|_| 0.01 + 0.001 * f64::from(ship), 40)).collect();
    let model = train(up_to("1"), &dataset(&earth, &[], &slow));
    let fast = [21, 22].map(|rows| voyage(&|row| if row < 20 { 0.01 } else { 0.2 }, rows));
    let table = forecast(&model, &dataset(&earth, &[], &fast), &["1"]);
    assert!(text_at(&table, 0, "note").contains("stray") && !text_at(&table, 1, "note").contains("stray"));
    assert_close(&[table.number(1, "c0").unwrap()], &[0.8], 0.01);
}

fn assert_on_circle(table: &Table, [x, y]: [&str; 2]) {
    for (row, (x, y)) in column(table, x).into_iter().zip(column(table, y)).enumerate() {
        assert!(x.is_nan() || ((x - 300.0).hypot(y - 200.0) - 50.0).abs() < 5.0, "row {row} is at {x}, {y}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn runs_of_lost_keypoints_are_left_out_and_named() {
    let (table, warnings) = smoothed(&fault("lost-keypoints", reader_of("euclidean=x,y")));
    assert_on_circle(&table, ["x", "y"]);
    assert!(column(&table, "x").iter().all(|x| x.is_finite()));
    assert_mentions(&warnings, &["strays left out: 46", "line 52,", "and 1 more", "and 24 more"]);
}

/// A noisy circle, which is lost at `sentinel` in a run of 1 to 20 rows after every 1 to `longest_seen` rows.
fn lost_circle(seed: u64, longest_seen: usize, sentinel: [f64; 2]) -> Vec<Vec<f64>> {
    let mut random = Random::new(seed);
    let mut rows = Vec::new();
    while rows.len() < 600 {
        for _ in 0..=random.below(longest_seen) {
            let (sine, cosine) = (0.02 * rows.len() as f64).sin_cos();
            rows.push(vec![300.0 + 50.0 * cosine + 0.3 * random.normal(), 200.0 + 50.0 * sine + 0.3 * random.normal()]);
        }
        let length = if random.below(2) == 0 { 1 } else { 1 + random.below(20) };
        rows.extend(vec![sentinel.to_vec(); length]);
    }
    rows
}

#[test]
fn lost_keypoints_are_strays_however_many_runs_there_are() {
    for (seed, longest_seen, sentinel) in [(0, 100, [0.0, 0.0]), (1, 20, [-1.0, -1.0]), (2, 12, [640.0, 480.0])] {
        let mut rows = lost_circle(seed, longest_seen, sentinel);
        rows[..3].fill(sentinel.to_vec());
        let lost = rows.iter().filter(|row| **row == sentinel).count();
        let (table, warnings) = smoothed(&dataset(&[factor("euclidean", 2)], &[], &[rows]));
        assert_on_circle(&table, ["c0", "c1"]);
        assert_mentions(&warnings, &[&format!("strays left out: {lost} ")]);
    }
}

#[test]
fn a_model_learns_and_forecasts_past_lost_keypoints() {
    let data = |series: &[Vec<Vec<f64>>]| dataset(&[factor("euclidean", 2)], &[], series);
    let training: Vec<_> = (0..6).map(|seed| lost_circle(seed, 60, [0.0, 0.0])).collect();
    let model = with_warnings(|runtime| up_to("2").train(&data(&training), runtime).unwrap()).0;

    // It ends two rows after a long run of zeros.
    let mut rows = lost_circle(9, 1_000_000, [0.0, 0.0]);
    rows.truncate(62);
    rows[45..60].fill(vec![0.0, 0.0]);
    assert_on_circle(&forecast(&model, &data(&[rows]), &["2"]), ["c0", "c1"]);
}

#[test]
fn an_on_off_series_keeps_its_zeros() {
    let mut random = Random::new(0);
    let power = |time: usize| vec![if time % 300 < 280 { 100.0 + random.normal() } else { 0.0 }];
    let rows: Vec<Vec<f64>> = (0..2000).map(power).collect();
    let data = dataset(&[factor("euclidean", 1)], &[], &[rows]);
    let (table, warnings) = smoothed(&data);
    assert!(!warnings.contains("strays left out"), "{warnings}");
    assert_close(&[table.number(290, "c0").unwrap()], &[0.0], 2.0);
    assert!(!with_warnings(|runtime| up_to("1").train(&data, runtime).unwrap()).1.contains("stray"));
}

#[test]
fn a_position_that_is_held_between_updates_is_no_stray() {
    let path = Random::new(0).path(2, 100, 1.0);
    let rows: Vec<Vec<f64>> = (0..1000).map(|time| path[time / 10].clone()).collect();
    assert!(!smoothed(&dataset(&[factor("euclidean", 2)], &[], &[rows])).1.contains("strays left out"));
}

#[test]
fn a_factor_that_the_last_row_lacks_brings_its_note_and_its_status() {
    let read = |text: String| try_read(&Reader::new(), format!("id,time,lat,lon,wind\n{text}")).0.unwrap();
    let table = forecast(&SMALL_MODEL, &read(ida("wild-then-gap", ["70", "999", ""])), &["12h"]);
    assert_mentions(&text_at(&table, 0, "note"), &["stray-last-fix"]);

    // The wind alone is flat and needs no step. The track, from the row before, needs many.
    let trainer = up_to("12h").prior(georidge::Prior::Trajectory).lambda(0.01).iterations(1);
    let hasty = with_warnings(|runtime| trainer.train(&season(2020), runtime).unwrap()).0;
    let table = forecast(&hasty, &read(ida("lost", ["70"; 3]).replace("24.4,-85.7", ",")), &["6h"]);
    assert!(table.number(0, "lat").is_some() && table.text(0, "status") != Some("converged"), "{table}");
}
