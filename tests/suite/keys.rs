//! Ids and times that are found by their content.

use crate::support::*;
use georidge::{DateOrder, DecimalMark, Model, Reader, Table, TimeUnit, Trainer};

const START: i64 = 1_709_251_200;

struct Fix {
    ship: usize,
    /// Since 1970.
    seconds: i64,
    position: [f64; 2],
    /// In whole units of about 10 m a minute.
    speed: i64,
}

/// Ships that sail side by side, or one after another.
fn fleet(ships: usize, fixes: usize, side_by_side: bool, random: &mut Random) -> Vec<Fix> {
    let mut all = Vec::new();
    for ship in 0..ships {
        let first = START + if side_by_side { random.below(3) * 20 } else { ship * (fixes + 5) * 60 } as i64;
        for (step, offset) in (0..).zip(random.path(2, fixes, 0.002)) {
            let position = [50.0 + 0.4 * ship as f64 + offset[0], -1.0 + offset[1]].map(|x| (x * 1e6).round() / 1e6);
            all.push(Fix { ship, seconds: first + 60 * step, position, speed: 0 });
        }
    }
    all
}

/// Keeps each ship where it starts for a part of its fixes, with or without noise, and gives every fix its speed.
fn park(fixes: &mut [Fix], random: &mut Random) {
    let noise = [0.0, 1e-5][random.below(2)];
    for track in fixes.chunk_by_mut(|a, b| a.ship == b.ship) {
        let parked = [0, track.len() / 2, 3 * track.len() / 4][random.below(3)];
        let berth = track[parked].position;
        for fix in &mut track[..parked] {
            fix.position = berth.map(|degrees| ((degrees + noise * random.normal()) * 1e6).round() / 1e6);
        }
        for k in parked + 1..track.len() {
            track[k].speed = (100.0 * kilometres(track[k - 1].position, track[k].position)).round() as i64;
        }
    }
}

fn date(seconds: i64) -> String {
    jiff::Timestamp::from_second(seconds).unwrap().to_string()
}

type Spelling = Box<dyn Fn(usize, &Fix) -> String>;

fn csv(fixes: &[Fix], columns: &[(&str, Spelling)]) -> String {
    let line = |cells: Vec<String>| cells.join(",") + "\n";
    let row = |(row, fix)| line(columns.iter().map(|(_, spell)| spell(row, fix)).collect());
    line(columns.iter().map(|(name, _)| name.to_string()).collect())
        + &fixes.iter().enumerate().map(row).collect::<String>()
}

fn columns<'a>(id: &'a str, time: &'a str, per_second: Option<i64>) -> Vec<(&'a str, Spelling)> {
    vec![
        (id, Box::new(|_, fix| format!("{}", 244_000_001 + fix.ship))),
        (time, Box::new(move |_, fix| per_second.map_or(date(fix.seconds), |count| (fix.seconds * count).to_string()))),
        ("lat", Box::new(|_, fix| fix.position[0].to_string())),
        ("lon", Box::new(|_, fix| fix.position[1].to_string())),
    ]
}

fn padding(choice: usize) -> (&'static str, Spelling) {
    match choice {
        0 => ("id", Box::new(|row, _| row.to_string())),
        1 => ("source", Box::new(|_, _| "terrestrial".into())),
        2 => ("class", Box::new(|_, fix| ["A", "B"][fix.ship % 2].into())),
        3 => ("speed", Box::new(|row, _| format!("{}.5", row * 7 % 13))),
        4 => ("satellites", Box::new(|row, _| (row * 5 % 7).to_string())),
        5 => ("built", Box::new(|_, fix| format!("{}-05-01", 1990 + fix.ship))),
        6 => ("exported", Box::new(|_, _| "2024-06-01 10:00:00".into())),
        7 => ("remark", Box::new(|row, _| if row % 9 == 0 { "checked" } else { "" }.into())),
        8 => ("received", Box::new(|row, fix| date(fix.seconds + 2 + row as i64 % 5))),
        9 => ("leg", Box::new(|_, fix| ((fix.seconds - START) / 900).to_string())),
        10 => ("sog", Box::new(|_, fix| fix.speed.to_string())),
        11 => ("c11", Box::new(|_, fix| fix.speed.to_string())),
        12 => ("quality", Box::new(|row, _| ["3", "A", "3", "B", "2"][row * row % 5].into())),
        13 => ("c13", Box::new(|_, fix| if fix.speed == 0 { "moored" } else { "under way" }.into())),
        14 => ("c14", Box::new(|_, fix| ((fix.seconds - START) / 60 % 16).to_string())),
        15 => ("c15", Box::new(|_, fix| ((fix.position[0] - 50.0) * 300.0).round().to_string())),
        16 => ("c16", Box::new(|row, _| (1000 + row).to_string())),
        _ => ("length", Box::new(|_, fix| (80 + 7 * fix.ship).to_string())),
    }
}

/// Each row's id, seconds since 1970 and position, in order.
fn observations(table: &Table, per_second: Option<i64>) -> Vec<String> {
    let seconds = |row: usize| {
        let time: georidge::Time = text_at(table, row, "time").parse().unwrap();
        (time.as_number() / per_second.unwrap_or(1) as f64).round()
    };
    let describe = |row: usize| {
        let position = ["lat", "lon"].map(|name| table.number(row, name).unwrap());
        format!("{} {} {position:.9?}", text_at(table, row, "id"), seconds(row))
    };
    let mut rows: Vec<String> = (0..table.len()).map(describe).collect();
    rows.sort();
    rows
}

#[test]
fn a_renamed_reordered_and_padded_fleet_is_read_right_or_refused_with_the_option() {
    let (mut random, mut refused) = (Random::new(0), 0);
    let mut misread = Vec::new();
    for _ in 0..400 {
        let ships = 1 + random.below(7);
        let mut fixes = fleet(ships, 20 + random.below(30), random.below(3) > 0, &mut random);
        park(&mut fixes, &mut random);
        let clean = try_read(&Reader::new(), csv(&fixes, &columns("id", "time", None))).0.unwrap();
        if random.below(2) == 0 {
            fixes.sort_by_key(|fix| fix.seconds);
        }
        let id = ["vessel_id", "MMSI", "Schiff", "unit", "shipName", "c7"][random.below(6)];
        let time = ["timestamp", "time_utc", "Zeit", "observedAt", "c3"][random.below(5)];
        let per_second = [None, None, Some(1), Some(1000), Some(1_000_000), Some(1_000_000_000)][random.below(6)];
        let mut all = columns(id, time, per_second);
        all.extend((0..18).filter(|_| random.below(4) == 0).map(padding));
        (1..all.len()).for_each(|k| all.swap(k, random.below(k + 1)));

        let text = csv(&fixes, &all);
        let header = text.lines().next().unwrap();
        match try_read(&Reader::new(), &text).0 {
            Ok(data) => {
                // A column that never changes is no id unless its name says so, and a lone series is named by its file.
                let named = |rows: Vec<String>| -> Vec<String> {
                    rows.iter()
                        .map(|row| if ships == 1 { row.replace("input", "244000001") } else { row.clone() })
                        .collect()
                };
                if named(observations(&data.table(), per_second)) != observations(&clean.table(), None) {
                    misread.push(format!("{ships} ships read as {data:?}: {}", header.replace(',', " ")));
                    continue;
                }
                let [ours, theirs] = [&data, &clean].map(|data| forecast(&SHIPS, data, &["300s"]));
                assert_eq!(named(observations(&ours, per_second)), observations(&theirs, None), "{header}");
            }
            Err(error) => {
                assert!(
                    ["--id", "--time"].iter().any(|option| error.to_string().contains(option)),
                    "{header}: {error}"
                );
                refused += 1;
            }
        }
    }
    assert!(misread.is_empty(), "{}", misread.join("\n"));
    assert!((10..133).contains(&refused), "{refused}");
}

static SHIPS: std::sync::LazyLock<Model> = std::sync::LazyLock::new(|| {
    let text = csv(&fleet(8, 40, true, &mut Random::new(1)), &columns("id", "time", None));
    train(up_to("5min"), &try_read(&Reader::new(), text).0.unwrap())
});

#[test]
fn an_id_is_found_beyond_the_first_rows() {
    for (ships, fixes, in_order_of_time) in [(2, 120_000, false), (2500, 4, true)] {
        let mut all = fleet(ships, fixes, true, &mut Random::new(2));
        all.iter_mut()
            .for_each(|fix| fix.position = [fix.position[0] % 80.0, fix.position[1] + (fix.ship / 200) as f64]);
        if in_order_of_time {
            all.sort_by_key(|fix| fix.seconds);
        }
        assert_eq!(try_read(&Reader::new(), csv(&all, &columns("unit", "time", Some(1)))).0.unwrap().len(), ships);
    }
}

#[test]
fn what_only_divides_one_track_is_no_id_but_is_mentioned() {
    let mut all = columns("serial", "time", None);
    all.push(padding(9));
    let (data, warnings) = try_read(&Reader::new(), csv(&fleet(1, 90, true, &mut Random::new(3)), &all));
    assert_eq!(data.unwrap().ids().collect::<Vec<_>>(), ["input"]);
    assert_mentions(&warnings, &["one series", "\"leg\"", "--id"]);
}

#[test]
fn two_plausible_columns_are_an_error_and_two_that_agree_are_not() {
    let fixes = fleet(3, 30, true, &mut Random::new(4));
    let with = |name: &'static str, spell: Spelling| {
        let all: Vec<_> = columns("vessel", "observed", None).into_iter().chain([(name, spell)]).collect();
        try_read(&Reader::new(), csv(&fixes, &all)).0.map(|data| data.table()).map_err(|error| error.to_string())
    };
    let voyage = with("voyage", Box::new(|row, fix| format!("v{}{}", fix.ship, row % 30 / 15)));
    assert_mentions(&voyage.unwrap_err(), &["\"vessel\"", "\"voyage\"", "--id"]);
    let due = with("due", Box::new(|_, fix| date(fix.seconds + 3600)));
    assert_mentions(&due.unwrap_err(), &["\"observed\"", "\"due\"", "--time"]);

    let clean = read(csv(&fixes, &columns("id", "time", None)));
    assert_eq!(with("flag", Box::new(|_, fix| ["NL", "DE", "FR"][fix.ship].into())).unwrap(), clean);
    assert_eq!(with("epoch", Box::new(|_, fix| fix.seconds.to_string())).unwrap(), clean);
    assert_eq!(with("local", Box::new(|_, fix| date(fix.seconds + 3600))).unwrap(), clean);
    assert_eq!(with("day", Box::new(|_, fix| date(fix.seconds)[..10].into())).unwrap(), clean);
}

#[test]
fn a_time_in_several_columns_is_joined() {
    let tables = [
        ("Day,Clock", ["2021-08-29,18:30:05", "2021-08-30,00:00"]),
        ("datum,time", ["29.08.2021,18:30:05", "30.08.2021,00:00:00"]),
        ("YY,MM,DD,hh,mm,ss", ["2021,08,29,18,30,05", "2021,08,30,0,0,0"]),
        ("year,month,day,time", ["2021,Aug,29,183005", "2021,Aug,30,000000"]),
        ("hour,doy,year,minute,second", ["18,241,2021,30,5", "0,242,2021,0,0"]),
    ];
    for (header, [first, second]) in tables {
        let table = read(format!("{header},lat,lon\n{first},1,2\n{second},1,3\n"));
        assert_eq!(texts(&table, "time"), ["2021-08-29T18:30:05Z", "2021-08-30T00:00:00Z"], "{header}");
    }
    let named = try_read(&Reader::new().time("a,b,c"), "a,b,c,lat,lon\n2021,2,3,1,2\n2021,2,30,1,2\n").0;
    assert_mentions(&named.unwrap_err().to_string(), &["line 3", "2021-2-30"]);
}

#[test]
fn numbering_rows_beside_a_possible_time_is_never_silent() {
    for (name, first, second) in [("exported", "2021-08-29", "2021-08-29"), ("age_weeks", "1", "3")] {
        let (data, warnings) = try_read(&Reader::new(), format!("{name},lat,lon\n{first},1,2\n{second},1,3\n"));
        assert_eq!(texts(&data.unwrap().table(), "time"), ["0", "1"]);
        assert_mentions(&warnings, &["numbered", name, "--time"]);
    }
}

#[test]
fn a_model_remembers_how_to_read_files_that_need_it() {
    let reader = reader_of("euclidean=v").date_order(DateOrder::DayFirst).decimal(DecimalMark::Comma).missing(["lost"]);
    let row = |k: usize| format!("{}\t{:02}/03/2021\t{},5\n", ["a", "b"][k % 2], 1 + k / 2, k % 2 * 1000 + k);
    let data = try_read(&reader, format!("boat\tseen\tv\n{}", (0..40).map(row).collect::<String>())).0.unwrap();
    let saved = with_warnings(|runtime| up_to("1d").train(&data, runtime).unwrap()).0.to_bytes().unwrap();
    let reader = Reader::for_model(&Model::from_bytes(&saved, &[]).unwrap());
    let first_row = |text: &str| {
        try_read(&reader, text)
            .0
            .unwrap()
            .table()
            .rows()
            .next()
            .unwrap()
            .iter()
            .map(ToString::to_string)
            .collect::<Vec<_>>()
    };
    assert_eq!(
        first_row("boat\tseen\tv\nc\t01/04/2021\tlost\nc\t02/04/2021\t1,250\n"),
        ["c", "2021-04-02T00:00:00Z", "1.25"]
    );
    assert_eq!(first_row("boat\tseen\tv\nc\t04/13/2021\t1,250.5\n"), ["c", "2021-04-13T00:00:00Z", "1250.5"]);

    let counts = (0..20).map(|k| format!("{},{k}\n", 44_000 + k)).collect::<String>();
    let data =
        try_read(&reader_of("euclidean=v").time_unit(TimeUnit::Spreadsheet), format!("t,v\n{counts}")).0.unwrap();
    let reader = Reader::for_model(&with_warnings(|runtime| up_to("1d").train(&data, runtime).unwrap()).0);
    for time in ["44421.25", "1628834400000", "2021-08-13 06:00"] {
        assert_eq!(
            texts(&try_read(&reader, format!("t,v\n{time},1\n")).0.unwrap().table(), "time"),
            ["2021-08-13T06:00:00Z"]
        );
    }
}

#[test]
fn a_model_warns_when_it_must_take_another_column_for_a_key() {
    let fixes = fleet(4, 40, true, &mut Random::new(0));
    let read = |reader: &Reader, id: &str, time: &str| try_read(reader, csv(&fixes, &columns(id, time, None)));
    let model = train(Trainer::new(), &read(&Reader::new(), "vessel", "seen").0.unwrap());
    assert_eq!(read(&Reader::for_model(&model), "vessel", "seen").1, "");
    assert_mentions(&read(&Reader::for_model(&model), "vessel", "eta").1, &["time is taken from \"eta\"", "--time"]);
    assert_mentions(&read(&Reader::for_model(&model), "hull", "seen").1, &["id is taken from \"hull\"", "--id"]);
}
