//! Saved models keep opening, and damaged ones never do.

use crate::support::*;
use georidge::{Forecast, Model, Reader, Runtime};
use std::fs;

pub const FIXTURES: [&str; 13] = [
    "v1-situational",
    "v1-trajectory",
    "v1-product",
    "v2-situational",
    "v2-trajectory",
    "v2-product",
    "v2-skeleton",
    "v2-irregular",
    "v3-situational",
    "v3-product",
    "v3-trajectory",
    "v3-solved",
    "v3-conventions",
];

#[test]
fn a_saved_model_forecasts_exactly_as_before() {
    let forecast = |model: &Model| {
        Forecast::new(["12h", "120h"]).unwrap().levels([80.0]).run(model, &season(2021), &Runtime::new()).unwrap()
    };
    assert_eq!(forecast(&Model::from_bytes(&FULL_MODEL.to_bytes().unwrap(), &[]).unwrap()), forecast(&FULL_MODEL));
}

/// Each model in `tests/models` lies beside an input, and the forecasts that it gave when saved.
#[test]
fn models_of_every_format_version_open_whole() {
    for name in FIXTURES {
        let path = |extension: &str| format!("tests/models/{name}.{extension}");
        let model = Model::load(path("model")).unwrap();
        let data = Reader::for_model(&model).read([path("input.csv")], &Runtime::new()).unwrap();
        let found =
            Forecast::new([model.horizon()]).unwrap().levels([50.0]).run(&model, &data, &Runtime::new()).unwrap();
        let saved: Vec<serde_json::Map<String, serde_json::Value>> =
            serde_json::from_slice(&fs::read(path("forecast.json")).unwrap()).unwrap();
        assert_eq!(found.len(), saved.len());
        for (row, saved) in saved.iter().enumerate() {
            for (column, number) in saved.iter().filter_map(|(column, value)| Some((column, value.as_f64()?))) {
                assert_close(
                    &[found.get(row, column).unwrap().to_string().parse().unwrap()],
                    &[number],
                    1e-5 * (1.0 + number.abs()),
                );
            }
        }
    }
}

#[test]
fn damage_and_newer_versions_are_named() {
    let text = String::from_utf8(SMALL_MODEL.to_bytes().unwrap()).unwrap();
    let cases = [
        (text[..text.len() / 2].to_owned(), "damaged"),
        (text.replacen("\"leads\":20", "\"leads\":19", 1), "checksum"),
        (text.replacen("\"version\":3", "\"version\":99", 1), "version 99"),
        ("id,time\n".to_owned(), "not a georidge model"),
        (String::new(), "not a georidge model"),
    ];
    cases.iter().for_each(|(text, cause)| {
        assert_mentions(&Model::from_bytes(text.as_bytes(), &[]).unwrap_err().to_string(), &[cause])
    });
    assert!(Model::from_bytes(text.replace('\n', "\r\n").as_bytes(), &[]).is_ok());

    let huge = tempfile::NamedTempFile::new().unwrap();
    huge.as_file().set_len(1 << 30).unwrap();
    assert_mentions(&Model::load(huge.path()).unwrap_err().to_string(), &["limit"]);
}
