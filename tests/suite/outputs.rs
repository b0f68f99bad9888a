//! Writers and the report.

use crate::support::*;
use georidge::{Backtest, Dataset, DatasetBuilder, Forecast, Reader, Report, Runtime, Table, Writer};
use serde_json::Value;
use std::fs;

const HOSTILE: [&str; 8] = ["<script>alert(1)</script>", "=1+1", "'=1+1", "-5", "@home", "it's", "a,\"b\"\nc", "#7"];

fn hostile_storms() -> Dataset {
    let mut builder = DatasetBuilder::new(&SMALL_MODEL.factors(), &[]).unwrap();
    for id in HOSTILE {
        for (time, longitude) in
            [("2021-09-01T00:00Z", 177.9), ("2021-09-01T06:00Z", 178.6), ("2021-09-01T12:00Z", 179.3)]
        {
            builder.push(id, time.parse().unwrap(), &[0.1 + 0.2 + 35.0, longitude, 50.0]).unwrap();
        }
    }
    builder.build().unwrap()
}

fn written(name: &str, tables: &[&Table]) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = Writer::create(folder.path().join(name), None).unwrap();
    tables.iter().for_each(|table| writer.write(table).unwrap());
    assert!(!folder.path().join(name).exists());
    writer.finish().unwrap();
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    fs::read(folder.path().join(name)).unwrap()
}

#[test]
fn ids_are_inert_in_a_spreadsheet_and_read_back_as_themselves() {
    let table = hostile_storms().table();
    let csv = written("out.csv", &[&table]);
    assert!(
        csv::Reader::from_reader(csv.as_slice())
            .records()
            .all(|record| !record.unwrap()[0].starts_with(['=', '+', '-', '@']))
    );
    for contents in [csv, written("out.parquet", &[&table])] {
        let again = try_read(&Reader::new(), contents).0.unwrap();
        assert!(again.ids().eq(HOSTILE));
        assert_eq!(texts(&again.table(), "time"), texts(&table, "time"));
        assert_close(&column(&again.table(), "lat"), &column(&table, "lat"), 1e-13);
    }
}

#[test]
fn json_is_an_array_of_rows_with_text_as_it_is_and_full_precision() {
    let table = Forecast::new(["12h"]).unwrap().run(&SMALL_MODEL, &hostile_storms(), &Runtime::new()).unwrap();
    let rows: Vec<Value> = serde_json::from_slice(&written("out.json", &[&table, &table])).unwrap();
    assert!(rows.iter().map(|row| row["id"].as_str().unwrap()).eq(HOSTILE.repeat(2)));
    assert_eq!(
        (&rows[0]["horizon"], &rows[0]["time"], rows[0]["lat"].as_f64()),
        (&"12h".into(), &"2021-09-02T00:00:00Z".into(), table.number(0, "lat"))
    );
}

#[test]
fn geojson_is_cut_at_the_antimeridian() {
    let table = Forecast::new(["6h", "24h"])
        .unwrap()
        .levels([80.0])
        .run(&SMALL_MODEL, &hostile_storms(), &Runtime::new())
        .unwrap();
    let collection: Value = serde_json::from_slice(&written("out.geojson", &[&table])).unwrap();
    let geometry = |kind: &str| {
        &collection["features"]
            .as_array()
            .unwrap()
            .iter()
            .find(|feature| feature["properties"]["feature"] == kind)
            .unwrap()["geometry"]
    };
    let track: Vec<Vec<[f64; 2]>> = serde_json::from_value(geometry("track")["coordinates"].clone()).unwrap();
    let cut = track[0][track[0].len() - 1];
    assert_eq!((cut[0], track[1][0]), (180.0, [-180.0, cut[1]]));
    assert_close(&track[0][0], &[179.3, 35.3], 1e-9);

    let (centre, radius) =
        (["lat", "lon"].map(|name| table.number(0, name).unwrap()), table.number(0, "earth_radius").unwrap());
    let polygons: Vec<[Vec<[f64; 2]>; 1]> = serde_json::from_value(geometry("region")["coordinates"].clone()).unwrap();
    assert_eq!(polygons.len(), 2);
    for [ring] in polygons {
        assert!(ring.first() == ring.last() && ring.windows(2).all(|pair| (pair[0][0] - pair[1][0]).abs() < 10.0));
        ring.iter().for_each(|&[longitude, latitude]| {
            assert_close(&[kilometres([latitude, longitude], centre) / radius], &[1.0], 0.002)
        });
    }
}

#[test]
fn an_unfinished_writer_leaves_the_old_file_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("out.csv");
    fs::write(&path, "old").unwrap();
    Writer::create(&path, None).unwrap().write(&season(2021).table()).unwrap();
    assert_eq!((fs::read_to_string(&path).unwrap().as_str(), fs::read_dir(&folder).unwrap().count()), ("old", 1));
}

#[test]
fn the_report_is_inert_self_contained_and_small() {
    let every_lead = Backtest::new((1..=20).map(|lead| format!("{}h", 6 * lead))).unwrap().levels([50.0, 80.0, 95.0]);
    for (data, backtest) in [
        (hostile_storms(), Backtest::new(["6h"]).unwrap()),
        (georidge::storms::atlantic(1980..=2024).unwrap(), every_lead),
    ] {
        let scores = backtest.run(&SMALL_MODEL, &data, &Runtime::new()).unwrap();
        let html = Report::of_backtest(&SMALL_MODEL, &backtest, &scores)
            .series(data.ids())
            .html(&data, &Runtime::new())
            .unwrap();
        assert!(
            html.len() < 5_000_000
                && !html.contains("<script>alert")
                && !html.contains(" src=")
                && !html.contains("https:")
        );
        assert_eq!(html.matches("</script>").count(), 3);
    }
}
