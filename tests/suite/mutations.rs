//! Seeded damage to every parser's input: an error or finite results, and never a panic.

use crate::model_files::FIXTURES;
use crate::support::*;
use crate::{formats, pose_files, storm_files, tables};
use georidge::{Forecast, Model, Reader, Span, Table, Time};
use serde_json::{Value, json};

const SNIPPETS: [&str; 22] = [
    ",",
    ";",
    "\"",
    "\n",
    "\r",
    " ",
    "\t",
    "-",
    ".",
    "e999",
    "NaN",
    "inf",
    "\0",
    "é",
    "−",
    "#",
    ":",
    "/",
    "99999999999999999999999999999999999999999",
    "N",
    "T",
    "+",
];

fn mutated(original: &[u8], random: &mut Random) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for _ in 0..=random.below(4) {
        let start = random.below(bytes.len() + 1);
        let end = bytes.len().min(start + random.below(12));
        match random.below(5) {
            0 => bytes.truncate(start),
            1 => drop(bytes.drain(start..end)),
            2 => drop(bytes.splice(start..end.min(start + 1), [random.below(256) as u8])),
            3 => drop(bytes.splice(start..start, bytes[start..end].to_vec())),
            _ => drop(bytes.splice(start..start, SNIPPETS[random.below(SNIPPETS.len())].bytes())),
        }
    }
    bytes
}

/// A converged forecast has all of the first factor's values.
fn assert_no_silent_gap(forecasts: &Table) {
    let first_value = forecasts.columns().nth(4).unwrap();
    assert!(
        (0..forecasts.len()).all(
            |row| forecasts.number(row, first_value).is_some() != (forecasts.text(row, "status") == Some("failed"))
        ),
        "{forecasts}"
    );
}

#[test]
fn damaged_text_is_refused_or_gives_finite_points() {
    let european =
        "Title\nid;date;time;lat;lon;wind\na;13/08/2021;6:00 PM;25,1N;80,3W;1.045,5\na;14 Aug 2021;06:00;26;-81;\n";
    let zoned = "id time lat lon\na \"13.08.2021 06:00 UTC+2\" 1 2\na \"2021-08-13T09:00+01:00[Europe/London]\" 1 2\n";
    let originals = [
        &storm_files::hurdat2("\n"),
        storm_files::ATCF,
        pose_files::TUM,
        pose_files::EUROC,
        pose_files::KITTI,
        tables::CLEAN,
        european,
        zoned,
        storm_files::JMA,
        storm_files::FORECAST_DECK,
        formats::GPX,
        "t,where\n1,POINT (2 3)\n2,SRID=4326;POINT Z (2 4 9)\n",
        "ship,seen,Position\na,Sun Aug 29 06:00:00 2021,\"1.5,2.5\"\na,8/29/2021 7 AM,\"1.6,2.6\"\n",
        "year,month,day,hour,lat,lon\n2020,8,1,0,1,2\n2020,8,1,6,1,3\n",
    ];
    let (mut random, mut accepted) = (Random::new(0), 0);
    for round in 0..7000 {
        let contents = mutated(originals[round % originals.len()].as_bytes(), &mut random);
        match try_read(&Reader::new().skip_bad_rows(round % 3 == 0), &contents).0 {
            Err(error) => assert_mentions(&error.to_string(), &["input.txt"]),
            Ok(data) => {
                accepted += 1;
                let table = data.table();
                let present = |row: usize| table.columns().skip(2).any(|name| table.number(row, name).is_some());
                assert!((0..table.len()).all(present), "{}", String::from_utf8_lossy(&contents));
                if let Ok(forecasts) =
                    with_warnings(|runtime| Forecast::new(["12h"]).unwrap().run(&SMALL_MODEL, &data, runtime)).0
                    && column(&table, "lat").iter().all(|latitude| latitude.is_finite())
                {
                    assert_no_silent_gap(&forecasts);
                }
            }
        }
    }
    assert!((900..6100).contains(&accepted), "{accepted}");
}

#[test]
fn damaged_archives_workbooks_and_geometries_are_refused_or_read() {
    let (mut random, mut accepted) = (Random::new(3), 0);
    for round in 0..1500 {
        let contents = match round % 5 {
            0 => mutated(&formats::zipped(&[("a.csv", tables::CLEAN.as_bytes())]), &mut random),
            1 => mutated(&formats::workbook(formats::SHEET.as_bytes()), &mut random),
            2 | 3 => formats::workbook(&mutated(formats::SHEET.as_bytes(), &mut random)),
            _ => formats::geoparquet(&mutated(&formats::wkb_point(2.5, 48.5), &mut random), "null"),
        };
        match try_read(&Reader::new(), contents).0 {
            Err(error) => assert_mentions(&error.to_string(), &["input.txt"]),
            Ok(data) => {
                accepted += usize::from(column(&data.table(), "lat").iter().any(|latitude| latitude.is_finite()))
            }
        }
    }
    assert!((50..1200).contains(&accepted), "{accepted}");
}

#[test]
fn damaged_options_parse_or_are_refused() {
    let (mut random, mut accepted) = (Random::new(1), 0);
    for round in 0..6000 {
        let text = String::from_utf8_lossy(&mutated(
            ["1.5e1h", "2021-08-13T06:00Z", "grassmann:2=a..f", "spd:3"][round % 4].as_bytes(),
            &mut random,
        ))
        .into_owned();
        let parsed = [
            text.parse::<Span>().is_ok(),
            text.parse::<Time>().is_ok(),
            text.parse::<georidge::Factor>().is_ok(),
            georidge::manifold::builtin(&text).is_ok(),
        ];
        accepted += usize::from(parsed.contains(&true));
    }
    assert!((500..5500).contains(&accepted), "{accepted}");
}

/// Replaces one node of the model, chosen by a random walk from the root.
fn tamper(node: &mut Value, random: &mut Random) {
    let replacements = [
        json!(0),
        json!(-1),
        json!(1),
        json!(3),
        json!(1e300),
        json!(-1e200),
        json!(1e-300),
        json!(u64::MAX),
        json!([]),
        json!(null),
        json!(true),
        json!("se3"),
    ];
    match node {
        Value::Object(fields) => {
            // Most of a model is its forecaster, which older formats call the prior.
            let position = fields
                .keys()
                .position(|key| key == "prior" || key == "forecaster")
                .filter(|_| random.below(4) > 0)
                .unwrap_or(random.below(fields.len()));
            tamper(fields.values_mut().nth(position).unwrap(), random);
        }
        Value::Array(items) if !items.is_empty() && random.below(6) > 0 => {
            let position = random.below(items.len());
            tamper(&mut items[position], random);
        }
        Value::Array(items) if random.below(2) > 0 => items.truncate(items.len() / 2),
        Value::Bool(flag) => *flag = !*flag,
        _ => *node = replacements[random.below(replacements.len())].clone(),
    }
}

#[test]
fn a_tampered_model_with_a_valid_checksum_is_refused_or_harmless() {
    let (mut random, mut tried, mut opened) = (Random::new(2), 0, 0);
    let migrated = FIXTURES.into_iter().filter(|name| name.starts_with("v1")).map(|name| (name, true));
    for (name, is_resaved) in FIXTURES.into_iter().map(|name| (name, false)).chain(migrated) {
        let saved = std::fs::read(format!("tests/models/{name}.model")).unwrap();
        let bytes = if is_resaved { Model::from_bytes(&saved, &[]).unwrap().to_bytes().unwrap() } else { saved };
        let data = with_warnings(|runtime| {
            Reader::for_model(&Model::from_bytes(&bytes, &[])?)
                .read([format!("tests/models/{name}.input.csv")], runtime)
        })
        .0
        .unwrap();
        let file = serde_json::from_slice::<Value>(&bytes).unwrap();
        let (version, original) = (&file["version"], &file["model"]);
        for _ in 0..400 {
            let damaged = mutated(&bytes, &mut random);
            assert!(
                Model::from_bytes(&damaged, &[]).is_err() || damaged.trim_ascii().ends_with(bytes[100..].trim_ascii())
            );

            let mut body = original.clone();
            tamper(&mut body, &mut random);
            let (body, checksum) = (body.to_string(), crc32fast::hash(body.to_string().as_bytes()));
            let text = format!(
                "{{\"format\":\"georidge-model\",\"version\":{version},\"crc32\":{checksum},\"model\":\n{body}\n}}\n"
            );
            tried += 1;
            let Ok(model) = Model::from_bytes(text.as_bytes(), &[]) else { continue };
            opened += 1;
            assert!(!model.inspect().is_empty());
            let forecast = Forecast::new([model.step()]).map(|forecast| forecast.levels([50.0]));
            with_warnings(|runtime| forecast?.run(&model, &data, runtime)).0.iter().for_each(assert_no_silent_gap);
        }
    }
    assert!((tried / 12..tried * 11 / 12).contains(&opened), "{opened} of {tried}");
}
