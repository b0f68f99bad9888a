//! What a model keeps where a case is unlike its training data, and what it says when it knows nothing.

use crate::support::*;
use georidge::{Backtest, Dataset, Model, Richness, Table, Trainer};

fn backtest(model: &Model, data: &Dataset) -> (Table, Table) {
    let backtest = Backtest::new(["4"]).unwrap().min_history(4);
    let (scores, cases) = with_warnings(|runtime| backtest.run_with_cases(model, data, runtime).unwrap()).0;
    (scores.table(), cases)
}

fn unfamiliar_share(cases: &Table) -> f64 {
    texts(cases, "note").iter().filter(|note| note.contains("unfamiliar")).count() as f64 / cases.len() as f64
}

/// People who walk east along a corridor with a bend at x = 20, or the same paths backwards.
fn corridor(count: usize, is_backwards: bool, seed: u64) -> Dataset {
    let mut random = Random::new(seed);
    let mut walks = Vec::new();
    for _ in 0..count {
        let mut position = vec![3.0 * random.normal(), random.normal()];
        let speed = 1.0 + 0.1 * random.normal();
        let mut walk = Vec::new();
        for _ in 0..40 {
            let heading: f64 = if position[0] < 20.0 { 0.0 } else { 0.8 };
            position[0] += speed * heading.cos() + 0.02 * random.normal();
            position[1] += speed * heading.sin() + 0.02 * random.normal();
            walk.push(position.clone());
        }
        if is_backwards {
            walk.reverse();
        }
        walks.push(walk);
    }
    dataset(&[factor("euclidean", 2)], &[], &walks)
}

#[test]
fn a_new_direction_in_a_familiar_place_is_unfamiliar() {
    let model = train(up_to("4"), &corridor(150, false, 0));
    assert_mentions(&chosen(&model, "context"), &["place"]);

    let (table, cases) = backtest(&model, &corridor(20, false, 1));
    assert!(table.number(0, "skill").unwrap() > 0.3 && unfamiliar_share(&cases) < 0.05, "{table}");
    let (table, cases) = backtest(&model, &corridor(20, true, 1));
    assert!(table.number(0, "skill").unwrap() > -0.1 && unfamiliar_share(&cases) > 0.95, "{table}");
}

/// A smooth swaying: each step is 0.9 times the last, plus noise of this size.
fn swaying(size: f64, seed: u64) -> Dataset {
    let mut random = Random::new(seed);
    let mut position = 0.0;
    let mut step = 0.0;
    let mut rows = Vec::new();
    for _ in 0..6000 {
        step = 0.9 * step + size * random.normal();
        position += step;
        rows.push(vec![position]);
    }
    dataset(&[factor("euclidean", 1)], &[], &[rows])
}

#[test]
fn motion_far_faster_than_in_training_is_unfamiliar() {
    let model = train(up_to("4").keep_strays(true).richness(Richness::Situational), &swaying(0.02, 0));
    assert!(unfamiliar_share(&backtest(&model, &swaying(0.02, 1)).1) < 0.05);
    let (table, cases) = backtest(&model, &swaying(0.6, 1));
    assert!(table.number(0, "skill").unwrap() > -0.02 && unfamiliar_share(&cases) > 0.9, "{table}");
}

/// A level that returns to `centre`, with another model's forecast of it four steps ahead, which errs by 0.3.
fn with_guidance(count: usize, centre: f64, seed: u64) -> Dataset {
    let mut random = Random::new(seed);
    let mut series = Vec::new();
    for _ in 0..count {
        let mut levels = vec![random.normal()];
        for step in 0..44 {
            levels.push(0.8 * levels[step] + random.normal());
        }
        series.push(
            (0..40)
                .map(|step| vec![centre + levels[step], centre + levels[step + 4] + 0.3 * random.normal()])
                .collect(),
        );
    }
    dataset(&[factor("euclidean", 1)], &["guidance"], &series)
}

#[test]
fn another_models_forecast_keeps_its_worth_in_an_unfamiliar_place() {
    for richness in [Richness::Gaussian, Richness::Situational] {
        let model = train(up_to("4").richness(richness), &with_guidance(100, 0.0, 0));
        // The mean absolute value of a normal is 0.798 of its deviation. Persistence errs by 1.4.
        for centre in [0.0, 500.0] {
            let table = backtest(&model, &with_guidance(30, centre, 1)).0;
            assert!(table.number(0, "mean_error").unwrap() < 1.35 * 0.798 * 0.3, "{richness} at {centre}:\n{table}");
        }
    }
}

#[test]
fn training_says_which_factor_has_no_skill_and_scores_at_most_eight_candidates() {
    let mut random = Random::new(0);
    let mut series = Vec::new();
    for _ in 0..60 {
        let mut walk = 0.0;
        let mut rows = Vec::new();
        for step in 0..80 {
            walk += random.normal();
            rows.push(vec![walk, (0.7 * f64::from(step)).sin() + 0.1 * random.normal()]);
        }
        series.push(rows);
    }
    let data = dataset(&["euclidean=walk".parse().unwrap(), "euclidean=wave".parse().unwrap()], &[], &series);
    let (model, warnings) = with_warnings(|runtime| Trainer::new().train(&data, runtime).unwrap());
    assert_eq!(warnings, "on held-out data the model is no better than persistence for walk");
    for model in [&model, &*FULL_MODEL] {
        let candidates = texts(&model.inspect(), "section").iter().filter(|section| *section == "candidate").count();
        assert!((2..=8).contains(&candidates), "{candidates}");
    }
}
