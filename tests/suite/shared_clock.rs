//! The skill's interval, on series that move together.

use crate::support::*;
use georidge::{Backtest, Dataset, Model, Richness, Runtime, Scores};

/// Twenty series that return to 0. This share of each shock's variance is common to all.
fn market(seed: u64, days: usize, common_share: f64) -> Dataset {
    let mut random = Random::new(seed);
    let mut series = vec![vec![vec![0.0]]; 20];
    for day in 1..days {
        let common = common_share.sqrt() * random.normal();
        for rows in &mut series {
            rows.push(vec![0.5 * rows[day - 1][0] + common + (1.0 - common_share).sqrt() * random.normal()]);
        }
    }
    dataset(&[factor("euclidean", 1)], &[], &series)
}

fn model(shared_clock: bool, common_share: f64) -> Model {
    train(up_to("1").richness(Richness::Gaussian).shared_clock(shared_clock), &market(0, 400, common_share))
}

fn run(model: &Model, data: &Dataset) -> Scores {
    with_warnings(|runtime| Backtest::new(["1"]).unwrap().run(model, data, runtime).unwrap()).0
}

/// The skill and its interval, in each trial.
fn trials(model: &Model, count: u64, common_share: f64) -> Vec<[f64; 3]> {
    let trial = |seed: u64| {
        let table = run(model, &market(seed, 250, common_share)).table();
        ["skill", "skill_low", "skill_high"].map(|name| table.number(0, name).unwrap())
    };
    (1..=count).map(trial).collect()
}

#[test]
fn the_interval_holds_the_mean_skill_of_a_market() {
    let held = |shared_clock: bool| {
        let trials = trials(&model(shared_clock, 0.8), 100, 0.8);
        let mean = trials.iter().map(|[skill, ..]| skill).sum::<f64>() / 100.0;
        trials.iter().filter(|[_, low, high]| (*low..*high).contains(&mean)).count()
    };
    let (by_date, by_series) = (held(true), held(false));
    println!("held in {by_date} and {by_series}");
    assert!(by_date >= 88 && by_series < 70);
}

#[test]
fn on_independent_series_it_is_hardly_wider_than_by_series_alone() {
    let width = |shared_clock: bool| {
        trials(&model(shared_clock, 0.0), 30, 0.0).iter().map(|[_, low, high]| high - low).sum::<f64>()
    };
    let ratio = width(true) / width(false);
    println!("{ratio} times as wide");
    assert!(ratio <= 1.3);
}

#[test]
fn partitions_that_cover_other_times_merge_into_the_interval_of_the_whole() {
    let model = Model::from_bytes(&model(true, 0.8).to_bytes().unwrap(), &[]).unwrap();
    let mut data = market(1, 30, 0.8).filter(|position, _| position < 8);
    data.append(market(1, 700, 0.8).filter(|position, _| position >= 8)).unwrap();
    let saved = |keep: fn(usize) -> bool| {
        let text = serde_json::to_string(&run(&model, &data.filter(|position, _| keep(position)))).unwrap();
        serde_json::from_str::<Scores>(&text).unwrap()
    };
    let mut merged = saved(|position| position < 8);
    merged.merge(saved(|_| false)).unwrap();
    merged.merge(saved(|position| position >= 8)).unwrap();
    for name in ["cases", "skill_low", "skill_high", "skipped"] {
        assert_close(&column(&merged.table(), name), &column(&run(&model, &data).table(), name), 1e-9);
    }
}

#[test]
fn scores_saved_by_an_earlier_release_still_merge() {
    let (model, data) = (model(true, 0.8), market(1, 100, 0.8));
    let mut saved = serde_json::to_value(run(&model, &data.filter(|position, _| position < 8))).unwrap();
    for key in ["levels", "time_blocks", "skipped"] {
        saved.as_object_mut().unwrap().remove(key).unwrap();
    }
    let mut merged = run(&model, &data.filter(|position, _| position >= 8));
    merged.merge(serde_json::from_value(saved).unwrap()).unwrap();
    let table = merged.table();
    assert_eq!((table.number(0, "cases"), table.number(0, "skipped")), (Some(20.0 * 99.0), None));
    assert!(table.number(0, "skill_low") < table.number(0, "skill_high"));
}

#[test]
fn too_short_a_time_to_draw_from_gets_a_warning() {
    let model = model(true, 0.8);
    let warnings = |days: usize| {
        let run = |runtime: &Runtime| Backtest::new(["1"]).unwrap().run(&model, &market(1, days, 0.8), runtime);
        with_warnings(run).1
    };
    assert!(warnings(6).contains("may be too narrow") && !warnings(60).contains("may be too narrow"));
}
