//! Files whose ids, clocks, meaning or layout are easy to misread, each with its right answer.

use crate::formats::{GPX, SHEET, wkb_point, workbook};
use crate::support::*;
use crate::tables::CLEAN;
use georidge::{Dataset, Format, Model, Reader, Runtime, Table, TimeUnit, Trainer, Writer};
use parquet::basic::{LogicalType, Repetition, Type as Physical};
use parquet::column::writer::ColumnWriter;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::{PrimitiveTypeBuilder, Type};
use std::f64::consts::PI;

fn try_open(reader: &Reader, name: &str) -> (georidge::Result<Dataset>, String) {
    with_warnings(|runtime| reader.read([format!("tests/faults/{name}")], runtime))
}

fn open(reader: &Reader, name: &str) -> (Dataset, String) {
    let (data, warnings) = try_open(reader, name);
    (data.unwrap_or_else(|error| panic!("{error}")), warnings)
}

/// The data of a file that needs no warning.
#[track_caller]
fn open_silently(reader: &Reader, name: &str) -> Dataset {
    let (data, warnings) = open(reader, name);
    assert_eq!(warnings, "", "{name}");
    data
}

fn refused(reader: &Reader, name: &str) -> String {
    try_open(reader, name).0.unwrap_err().to_string()
}

fn ids(data: &Dataset) -> Vec<&str> {
    data.ids().collect()
}

fn first_values<const N: usize>(table: &Table, names: [&str; N]) -> [f64; N] {
    names.map(|name| column(table, name)[0])
}

fn quietly(trainer: Trainer, data: &Dataset) -> Model {
    let model = with_warnings(|runtime| trainer.train(data, runtime).unwrap()).0;
    Model::from_bytes(&model.to_bytes().unwrap(), &[]).unwrap()
}

fn written(table: &Table, format: Format) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut writer = Writer::create(file.path(), Some(format)).unwrap();
    writer.write(table).and_then(|()| writer.finish()).unwrap();
    std::fs::read_to_string(file.path()).unwrap()
}

/// A path that goes steadily north from 10 N, 20 E, with a row for each time.
fn northwards(header: &str, times: impl IntoIterator<Item = impl std::fmt::Display>) -> String {
    let row = |(step, time)| format!("{time},{},20\n", 10.0 + 0.01 * step as f64);
    format!("{header},lat,lon\n{}", times.into_iter().enumerate().map(row).collect::<String>())
}

#[test]
fn a_measurement_is_no_id_and_a_formats_own_ids_stand() {
    assert_eq!(ids(&open_silently(&Reader::new(), "ids/parks-then-drives.csv.gz")), ["parks-then-drives"]);
    let (ride, warnings) = open(&Reader::new(), "ids/two-hertz.gpx.gz");
    assert_eq!(ids(&ride), ["ride"]);
    assert_mentions(&warnings, &["--id", "--time"]);

    // The names give nothing away here.
    let parks = (0..400)
        .map(|k: i32| format!("{k},{},20,{}\n", 10.0 + 1e-5 * f64::from((k - 300).max(0).pow(2)), (k - 300).max(0)));
    let two_hertz = (0..400).map(|k| format!("{},{},20,{}\n", k / 2, 10.0 + 1e-4 * f64::from(k), k % 2));
    let slow_receiver = (0..400).map(|k| format!("{k},{},20,{}\n", 10.0 + 1e-4 * f64::from(k / 5), k / 5));
    for rows in [parks.collect::<String>(), two_hertz.collect(), slow_receiver.collect()] {
        let (data, warnings) = try_read(&Reader::new(), format!("time,lat,lon,c4\n{rows}"));
        assert_eq!(ids(&data.unwrap()), ["input"]);
        assert!(!warnings.contains("c4"), "{warnings}");
    }
}

#[test]
fn a_key_may_have_several_columns_or_the_file_or_none() {
    let plane = reader_of("euclidean=x,y");
    assert_mentions(&open(&plane, "ids/game-and-player.csv.gz").1, &["--id game,id"]);
    let games = open_silently(&plane.clone().id("game,id"), "ids/game-and-player.csv.gz");
    assert_eq!((games.len(), games.observations(), ids(&games)[3]), (6, 600, "game2/1"));
    let model = quietly(Trainer::new(), &games);
    assert_eq!(ids(&open_silently(&Reader::for_model(&model), "ids/game-and-player.csv.gz")), ids(&games));

    assert_mentions(&open(&plane, "ids/two-videos").1, &["video2.csv: line 2", "--id file,track_id"]);
    let videos = open_silently(&plane.clone().id("file,track_id"), "ids/two-videos");
    assert_eq!((videos.len(), ids(&videos)[3]), (6, "video2/1"));

    let ids_by = |list: &str, text: &str| ids(&try_read(&Reader::new().id(list), text).0.unwrap()).join(" ");
    assert_eq!(ids_by("none", CLEAN), "input");
    assert_eq!(ids_by("none", &CLEAN.replace("id,", "none,")), "René NA");
    assert_eq!(ids_by("file,b", "file,b,t,lat,lon\nx/y,z,0,1,2\nx,y/z,0,1,2\n"), "x\\/y/z x/y\\/z");
}

#[test]
fn a_series_that_goes_on_in_the_next_file_is_not_suspected() {
    let whole = northwards("id,time", (0..60).map(|k| format!("a,{k}")));
    let lines: Vec<&str> = whole.lines().collect();
    let [early, late] = [&lines[1..20], &lines[45..]].map(|rows| format!("{}\n{}\n", lines[0], rows.join("\n")));
    assert_eq!(try_read_folder(&Reader::new(), &[("a.csv", late.as_bytes()), ("b.csv", early.as_bytes())]).1, "");
}

#[test]
fn ids_survive_workbooks_archives_and_hash_signs() {
    let merged = open(&Reader::new(), "ids/merged-cells.xlsx").0;
    assert_eq!(texts(&merged.table(), "id"), [["Aurora"; 12], ["Borealis"; 12]].concat());
    assert_eq!(open(&Reader::new(), "ids/old-names.zip").0.len(), 2);
    assert_eq!(ids(&open(&Reader::new(), "ids/decimal-ids.xlsx").0)[0], "1.1");

    let hashed = open_silently(&Reader::new(), "ids/hash-sign.csv");
    assert_eq!(ids(&hashed), ["Aurora", "# 8"]);
    assert_eq!(texts(&read(written(&hashed.table(), Format::Csv)), "id"), texts(&hashed.table(), "id"));
    let (data, warnings) = try_read(&Reader::new(), CLEAN.replace("\nNA", "\n# NA"));
    assert_eq!(ids(&data.unwrap()), ["René"]);
    assert_mentions(&warnings, &["line 4", "comment"]);
}

#[test]
fn a_clock_that_jumps_on_a_smooth_path_is_named_with_its_line() {
    for (name, line) in [("week-rollover", "line 402"), ("past-midnight", "line 302")] {
        assert_mentions(&open(&Reader::new(), &format!("clocks/{name}.csv.gz")).1, &[line, "jumps", "--time"]);
    }
    let warnings = |times: Vec<i64>| try_read(&Reader::new(), northwards("time", times)).1;
    assert_mentions(&warnings((0..30).chain(20..50).collect()), &["line 32", "from 29 to 20"]);
    assert_mentions(&warnings((0..30).rev().chain((50..80).rev()).collect()), &["line 32", "from 0 to 79"]);
    assert_mentions(&warnings([0].into_iter().chain(5000..5030).collect()), &["line 2", "far from the others"]);
    assert_mentions(&warnings((0..30).chain([90_000]).collect()), &["line 32", "far from the others"]);
}

#[test]
fn rows_that_are_merely_out_of_order_are_sorted_in_silence() {
    let mut random = Random::new(0);
    for case in 0..200 {
        let count = 6 + random.below(300);
        let is_noise = case % 2 == 0;
        let values = if is_noise { random.normals(count, 1.0) } else { random.path(1, count, 1.0).concat() };
        let mut rows: Vec<String> =
            values.iter().enumerate().map(|(time, value)| format!("{time},{value}\n")).collect();
        match random.below(4) {
            0 => rows.reverse(),
            1 => rows.rotate_left(random.below(count)),
            2 => (0..3).for_each(|_| rows.swap(random.below(count), random.below(count))),
            _ => (1..count).for_each(|k| rows.swap(k, random.below(k + 1))),
        }
        assert_eq!(try_read(&reader_of("euclidean=v"), format!("time,v\n{}", rows.concat())).1, "", "case {case}");
    }
}

#[test]
fn the_digits_of_a_clock_are_suspected_and_read_on_request() {
    assert_mentions(&open(&Reader::new(), "clocks/hhmmss.csv.gz").1, &["--time-unit hhmmss"]);
    let data = open_silently(&Reader::new().time_unit(TimeUnit::HoursMinutesSeconds), "clocks/hhmmss.csv.gz");
    assert_eq!(texts(&data.table(), "time")[59..61], ["36059", "36060"]);
    assert_eq!(texts(&read(northwards("time (hhmm)", [959, 1000])), "time"), ["35940", "36000"]);
    assert_mentions(&refusal(&Reader::new(), northwards("time (hhmm)", [2400, 2401])), &["line 3", "2401"]);
}

#[test]
fn a_time_of_day_may_be_a_fraction_a_duration_or_before_its_date() {
    for name in ["clocks/day-fraction.xlsx", "clocks/duration.parquet"] {
        assert_eq!(text_at(&open(&Reader::new(), name).0.table(), 0, "time"), "2021-08-01T11:33:00Z");
    }
    let hours = read(northwards("date,time", ["2021-08-01,0.5", "2021-08-01,1.5"]));
    assert_eq!(text_at(&hours, 0, "time"), "2021-08-01T00:30:00Z");
    for time in ["02:57:36 12-Sep-2015", "\"2:57:36 AM, Sep 12, 2015\"", "04:57:36 CEST 2015-09-12"] {
        assert_eq!(texts(&read(northwards("time", [time])), "time"), ["2015-09-12T02:57:36Z"]);
    }
    let spaced = read("id time lat lon\n7 02:57:36 12-Sep-2015 1 2\n7 02:57:37 12-Sep-2015 1 2\n");
    assert_eq!([text_at(&spaced, 0, "id"), text_at(&spaced, 0, "time")], ["7", "2015-09-12T02:57:36Z"]);
}

#[test]
fn the_thirtieth_of_each_month_stays_the_thirtieth() {
    let reader = reader_of("euclidean=y");
    let model = quietly(up_to("3mo").step("1mo".parse().unwrap()), &open(&reader, "clocks/thirtieth.csv.gz").0);
    let rows = forecast(&model, &open(&reader, "clocks/thirtieth.csv.gz").0, &["1mo", "3mo"]);
    assert_eq!(text_at(&rows, 0, "cutoff"), "2023-01-30T00:00:00Z");
    assert_eq!(texts(&rows, "time")[..2], ["2023-02-28T00:00:00Z", "2023-04-30T00:00:00Z"]);
}

#[test]
fn zones_units_and_periods_of_times_count_in_every_format() {
    let first_time = |data: &Dataset| text_at(&data.table(), 0, "time");
    assert_mentions(&open(&Reader::new(), "clocks/cst.csv").1, &["CST", "several meanings", "--time-zone"]);
    let chicago = open_silently(&Reader::new().time_zone("-06:00"), "clocks/cst.csv");
    assert_eq!(first_time(&chicago), "2021-08-29T06:00:00Z");
    let model = quietly(Trainer::new(), &chicago);
    assert_eq!(first_time(&open_silently(&Reader::for_model(&model), "clocks/cst.csv")), "2021-08-29T06:00:00Z");
    assert_mentions(&refused(&Reader::new().time_zone("CST"), "clocks/cst.csv"), &["CST", "several"]);
    assert_eq!(first_time(&open_silently(&Reader::new(), "clocks/est.parquet")), "2021-08-29T05:00:00Z");
    assert_eq!(first_time(&open_silently(&Reader::new(), "clocks/periods.parquet")), "2020-01-01T00:00:00Z");
    assert_eq!(texts(&read("time,lat,lon\nEST,deg,deg\n2021082906,1,2\n"), "time"), ["2021-08-29T11:00:00Z"]);

    let data = try_read(&Reader::new(), northwards("time(millisecond)", (0..50).map(|k| 200 * k))).0.unwrap();
    assert_eq!(texts(&forecast(&quietly(up_to("1s"), &data), &data, &["1s"]), "time"), ["10800"]);
}

#[test]
fn positions_in_other_units_are_read_and_come_back_in_them() {
    let in_radians = open_silently(&Reader::new(), "meaning/radians.csv.gz");
    assert_close(&first_values(&in_radians.table(), ["lat", "lon"]), &[10.0, 20.0], 1e-9);
    let model = quietly(up_to("10s"), &in_radians);
    // The path goes north by 0.0001° a second, and has 600 rows.
    let rows = forecast(&model, &in_radians, &["10s"]);
    assert_close(&first_values(&rows, ["lat", "lon"]), &[10.0609f64.to_radians(), PI / 9.0], 1e-7);
    let features: serde_json::Value = serde_json::from_str(&written(&rows, Format::GeoJson)).unwrap();
    assert_close(&[features["features"][1]["geometry"]["coordinates"][1].as_f64().unwrap()], &[10.0609], 1e-5);
    let in_degrees = try_read(&Reader::for_model(&model), "time,lat (deg),lon (deg)\n2024-03-01,10,20\n").0.unwrap();
    assert_close(&first_values(&in_degrees.table(), ["lat", "lon"]), &[10.0, 20.0], 1e-9);

    assert_mentions(&refused(&Reader::new(), "meaning/semicircles.csv.gz"), &["line 2", "earth:semicircles"]);
    let garmin = open_silently(&reader_of("earth:semicircles"), "meaning/semicircles.csv.gz");
    assert_close(&first_values(&garmin.table(), ["lat", "lon"]), &[10.0, 20.0], 1e-6);
    assert_close(
        &first_values(&read("t,latitudeE7,longitudeE7\n0,100000000,200000000\n"), ["lat", "lon"]),
        &[10.0, 20.0],
        1e-9,
    );
    assert_close(&first_values(&read("t,lat,lon\ns,rad,rad\n0,0,1\n"), ["lon"]), &[180.0 / PI], 1e-9);
    assert_mentions(&refusal(&Reader::new(), "t,lat (gon),lon (gon)\n0,1,2\n"), &["gon", "convert"]);
}

#[test]
fn the_users_unit_outranks_the_headers_and_a_model_remembers_that() {
    let (data, warnings) = open(&reader_of("earth:deg=lat,lon"), "meaning/radians.csv.gz");
    assert_mentions(&warnings, &["\"lat (rad)\"", "read in deg"]);
    let again = open(&Reader::for_model(&quietly(Trainer::new(), &data)), "meaning/radians.csv.gz").0;
    assert_close(&first_values(&again.table(), ["lat"]), &[10f64.to_radians()], 1e-9);
}

#[test]
fn a_model_that_learnt_radians_as_degrees_goes_on_so_and_warns() {
    let model = Model::load("tests/models/v2-radians.model").unwrap();
    let (data, warnings) = open(&Reader::for_model(&model), "meaning/radians.csv.gz");
    assert_close(&first_values(&data.table(), ["lat", "lon"]), &[PI / 18.0, PI / 9.0], 1e-9);
    assert_mentions(&warnings, &["\"lat (rad)\"", "train it again"]);
    let (data, warnings) = open(&Reader::for_model(&model), "meaning/hemispheres.csv.gz");
    assert_close(&first_values(&data.table(), ["lat"]), &[33.4], 1e-9);
    assert_mentions(&warnings, &["\"N/S\"", "train it again"]);
}

#[test]
fn angles_in_radians_turn_as_radians_do() {
    // The yaw grows by 0.05 rad a row, for 600 rows.
    let expected = (0.05 * 609.0 + PI).rem_euclid(2.0 * PI) - PI;
    for factor in ["angle=yaw", "euler:ZYX=yaw,pitch,roll"] {
        let data = open_silently(&reader_of(factor), "meaning/yaw-radians.csv.gz");
        assert_close(&column(&forecast(&quietly(up_to("1s"), &data), &data, &["1s"]), "yaw"), &[expected], 1e-3);
    }
    // 400° about z is 40° about it.
    let turn = try_read(&reader_of("rotvec:deg=a,b,c"), "a,b,c\n0,0,400\n").0.unwrap();
    assert_close(&column(&turn.table(), "c"), &[40.0], 1e-9);
}

#[test]
fn names_that_contradict_the_order_get_the_right_spelling() {
    assert_mentions(&open(&reader_of("earth=lon,lat"), "meaning/lon-first.csv.gz").1, &["--manifold earth=lat,lon"]);
    assert_mentions(&open(&reader_of("so3=qx..qw"), "meaning/scalar-last.csv.gz").1, &["--manifold so3=qw,qx,qy,qz"]);
    let reversed = open(&reader_of("euler:ZYX=roll,pitch,yaw"), "meaning/yaw-radians.csv.gz").1;
    assert_mentions(&reversed, &["--manifold euler:ZYX:rad=yaw,pitch,roll"]);
    let poses = open_silently(&Reader::new(), "meaning/scalar-first.txt");
    assert_close(&first_values(&poses.table(), ["qw"]), &[0.9988], 1e-4);
}

#[test]
fn hemispheres_in_their_own_columns_give_the_signs() {
    let table = open_silently(&Reader::new(), "meaning/hemispheres.csv.gz").table();
    assert_close(&first_values(&table, ["lat", "lon"]), &[-33.4, -70.6], 1e-9);
    let table = open_silently(&reader_of("earth=GPSLatitude,GPSLongitude"), "meaning/exif.csv.gz").table();
    assert_close(&first_values(&table, ["GPSLatitude", "GPSLongitude"]), &[-33.4, -70.6], 1e-9);
    assert_mentions(&refusal(&Reader::new(), "lat,ns,lon,ew\n1,S,2,W\n1,,2,W\n"), &["line 3", "N or S"]);
    assert_mentions(&refusal(&Reader::new(), "lat,N/S,lon,E/W\n1,S,2,\n"), &["line 2", "E or W"]);
}

#[test]
fn a_code_for_a_missing_angle_is_counted_unless_the_series_passes_through_it() {
    let (data, warnings) = open(&reader_of("angle=wind_dir"), "meaning/wind-999.csv.gz");
    assert_eq!(data.observations(), 1500 - 126);
    assert_mentions(&warnings, &["126 angles are missing", "999"]);

    let climbs = (0..200).map(|k| format!("climbs,{k},{}\n", 9 * k));
    let swings = (0..200).map(|k| format!("swings,{k},{}\n", [350, 999, 355, -9999][k % 4]));
    let (data, warnings) =
        try_read(&reader_of("angle=a"), format!("id,t,a\n{}", climbs.chain(swings).collect::<String>()));
    assert_eq!(data.unwrap().observations(), 300);
    assert_mentions(&warnings, &["100 angles are missing"]);
}

#[test]
fn a_reference_system_is_read_only_if_it_is_degrees_from_greenwich() {
    assert_mentions(&refused(&Reader::new(), "meaning/grads.parquet"), &["Greenwich", "EPSG:4326"]);
    assert_mentions(&refused(&Reader::new(), "meaning/mercator.parquet"), &["3857", "4326"]);
    for name in ["layout/merged-header.xlsx", "layout/postgis.csv", "layout/nad83.parquet"] {
        let data = open_silently(&Reader::new(), name);
        assert_eq!(data.len(), 2);
        assert_close(&first_values(&data.table(), ["lat", "lon"]), &[54.0, 10.0], 1e-9);
    }
}

/// A Parquet file of one row, whose columns `write` fills in turn.
fn parquet_of(fields: Vec<PrimitiveTypeBuilder>, write: impl Fn(&mut ColumnWriter)) -> Vec<u8> {
    let fields = fields.into_iter().map(|field| field.with_repetition(Repetition::REQUIRED).build().unwrap().into());
    let schema = Type::group_type_builder("table").with_fields(fields.collect()).build().unwrap();
    let mut file = SerializedFileWriter::new(Vec::new(), schema.into(), Default::default()).unwrap();
    let mut group = file.next_row_group().unwrap();
    while let Some(mut writer) = group.next_column().unwrap() {
        write(writer.untyped());
        writer.close().unwrap();
    }
    group.close().unwrap();
    file.into_inner().unwrap()
}

#[test]
fn parquets_own_geometry_type_has_a_reference_system_too() {
    let file = |system: &str| {
        let geometry = LogicalType::geometry(Some(system.into()));
        let field = Type::primitive_type_builder("at", Physical::BYTE_ARRAY).with_logical_type(Some(geometry));
        parquet_of(vec![field], |writer| {
            if let ColumnWriter::ByteArrayColumnWriter(points) = writer {
                points.write_batch(&[wkb_point(10.0, 54.0).into()], None, None).unwrap();
            }
        })
    };
    assert_close(&first_values(&read(file("srid:4326")), ["lat", "lon"]), &[54.0, 10.0], 1e-9);
    assert_mentions(&refusal(&Reader::new(), file("srid:3857")), &["EPSG:4326"]);
}

#[test]
fn covariances_are_read_by_their_names() {
    let lower = open_silently(&reader_of("spd=c11..c33"), "meaning/lower-triangle.csv.gz").table();
    let full = open_silently(&reader_of("spd=c11..c33"), "meaning/full-matrix.csv.gz").table();
    let expected = [4.0, 0.3, 0.2, 1.0, 0.9, 3.0];
    assert_close(&first_values(&lower, ["c11", "c21", "c31", "c22", "c32", "c33"]), &expected, 1e-12);
    assert_close(&first_values(&full, ["c11", "c12", "c13", "c22", "c23", "c33"]), &expected, 1e-12);
    let asymmetric = try_read(&reader_of("spd=c11..c22"), "c11,c12,c21,c22\n2,1,1,2\n2,1,0,2\n").1;
    assert_mentions(&asymmetric, &["1 matrices are not symmetric"]);
}

#[test]
fn covariances_in_mixed_units_are_judged_and_shrunk_as_correlations() {
    let (names, first) = (
        ["c11", "c12", "c33"],
        [3.507_030_945_029_124_6e-26, 1.221_466_727_805_515_6e-25, 1.458_381_491_642_901_4e-10],
    );
    let ratios = |table: &Table| {
        Vec::from_iter(first_values(table, names).iter().zip(first).map(|(found, given)| found / given))
    };
    let (data, warnings) = open(&reader_of("spd=c11..c33"), "meaning/mixed-units.csv.gz");
    assert_mentions(&warnings, &["variances", "divided"]);
    assert_close(&ratios(&data.table()), &[1.0; 3], 1e-12);
    let shrunk = open(&reader_of("spd=c11..c33").shrinkage(0.01), "meaning/mixed-units.csv.gz").0;
    assert_close(&ratios(&shrunk.table()), &[1.0, 0.99, 1.0], 0.03);

    let model = quietly(Trainer::new(), &data);
    let rows = forecast(&model, &open(&Reader::for_model(&model), "meaning/mixed-units.csv.gz").0, &["1d"]);
    assert_close(
        &[(column(&rows, "c11")[0] / first[0]).log10(), (column(&rows, "c33")[0] / first[2]).log10()],
        &[0.0; 2],
        1.0,
    );
}

#[test]
fn workbooks_and_gpx_files_show_what_their_programs_show() {
    let queried = open(&Reader::new(), "layout/power-query.xlsx").0;
    assert_eq!((queried.len(), queried.observations()), (2, 24));
    assert_close(&first_values(&open(&Reader::new(), "layout/hidden-first.xlsx").0.table(), ["lat"]), &[54.0], 1e-9);
    assert_close(
        &first_values(&open(&Reader::new().sheet("old"), "layout/hidden-first.xlsx").0.table(), ["lat"]),
        &[24.0],
        1e-9,
    );
    assert_mentions(
        &refused(&Reader::new(), "layout/uncached-formula.xlsx"),
        &["line 2", "formula with no value", "save"],
    );
    let foreign = open_silently(&Reader::new().covariates(["ele"]), "layout/foreign-time.gpx").table();
    assert_eq!(column(&foreign, "ele"), [10.0, 10.5, 11.0]);
    // A title that is merged across the table is still a title.
    let titled = SHEET.replace("</sheetData>", r#"</sheetData><mergeCells><mergeCell ref="A1:D2"/></mergeCells>"#);
    assert_eq!(read(workbook(titled.as_bytes())).len(), 2);
}

#[test]
fn a_header_of_several_rows_is_joined_or_stands_by_its_first() {
    let rows = "0,1,2,3,4\n1,5,6,7,8\n";
    let last_column = |reader: Reader, header: &str| {
        let data = try_read(&reader, format!("{header}{rows}")).0.unwrap_or_else(|error| panic!("{header}: {error}"));
        column(&data.table(), data.table().columns().last().unwrap())
    };
    let headers = [
        ("scorer,net,net,net,net\npart,nose,nose,tail,tail\ncoords,x,y,x,y\n", "tail_y"),
        (",nose,,tail,\nframe,x,y,x,y\n,px,px,px,px\n", "tail_y"),
        ("FRAME,A_X,A_Y,B_X,B_Y\nFrame,X,Y,X2,Y2\nFrame,X,Y,X2,Y2\n,(um),(um),(um),(um)\n", "B_Y"),
        ("#n,a,b,c,d\n#s,m,m,m/s,degC\n", "d"),
    ];
    for (header, name) in headers {
        assert_eq!(last_column(reader_of(&format!("euclidean={name}")), header), [4.0, 8.0], "{header}");
    }
    // Numbers in a header are not plain.
    let numbered = "n,player,player,player,player\nn,1,1,2,2\nn,x,y,x,y\n";
    assert_eq!(last_column(reader_of("euclidean=2_y").header_rows(3), numbered), [4.0, 8.0]);

    let text = format!("t,v\nheight,10\n{}", (0..30).map(|k| format!("{k},{k}\n")).collect::<String>());
    let model = quietly(Trainer::new(), &try_read(&reader_of("euclidean=v").header_rows(2), &text).0.unwrap());
    assert_eq!(try_read(&Reader::for_model(&model), &text).0.unwrap().observations(), 30);
    let (plain, warnings) = try_read(&Reader::for_model(&model), text.replace("height,10\n", ""));
    assert_eq!(plain.unwrap().observations(), 30);
    assert_mentions(&warnings, &["line 2", "--header-rows"]);
}

#[test]
#[ignore = "needs ../shared"]
fn real_files_with_several_header_rows_train_under_their_own_names() {
    let landmarks =
        ["Snout", "Front Paw R", "Front Paw L", "Butt/Proximal Tail"].map(|name| format!("{name}_x,{name}_y"));
    let files = [
        ("deeplabcut.csv.gz", reader_of(&format!("kendall2={}", landmarks.join(","))), 1, 1500),
        ("ndbc-buoy.txt", reader_of("euclidean=PRES").factor("angle=WDIR".parse().unwrap()).missing(["MM"]), 1, 1000),
        ("trackmate.csv.gz", reader_of("euclidean=POSITION_X,POSITION_Y"), 7, 1000),
    ];
    for (name, reader, series, rows) in files {
        let data = with_warnings(|runtime| reader.read([shared(&format!("formats/{name}"))], runtime)).0.unwrap();
        assert_eq!((data.len(), data.observations()), (series, rows), "{name}");
        let model = quietly(Trainer::new(), &data);
        assert_eq!(texts(&forecast(&model, &data, &[&model.step()]), "status"), vec!["converged"; series]);
    }
}

#[test]
fn concatenated_files_and_quoted_notes_keep_their_rows() {
    let (first, second) = CLEAN.split_at(CLEAN.find("NA,").unwrap());
    for header in ["id,time,lat,lon,wind\n", "\"id\",\"time\",\"lat\",\"lon\",\"wind\"\n", ""] {
        let joined = read(format!("\u{FEFF}{first}\u{FEFF}{header}{second}"));
        assert_eq!(texts(&joined, "id"), ["René", "René", "NA"]);
    }
    let (data, warnings) =
        try_read(&reader_of("euclidean=v"), "id,time,v,note\na,1,10,\"was:\na,1,9,old\"\na,2,11,ok\n");
    assert_eq!(column(&data.unwrap().table(), "v"), [10.0, 11.0]);
    assert_mentions(&warnings, &["line 2", "read as text"]);
}

#[test]
fn an_int96_time_keeps_its_century() {
    let time_of = |julian_day: u32| {
        let fields = [("time", Physical::INT96), ("v", Physical::DOUBLE)];
        let file = parquet_of(fields.map(|(name, kind)| Type::primitive_type_builder(name, kind)).into(), |writer| {
            match writer {
                ColumnWriter::Int96ColumnWriter(times) => {
                    times.write_batch(&[vec![7, 0, julian_day].into()], None, None)
                }
                ColumnWriter::DoubleColumnWriter(values) => values.write_batch(&[1.0], None, None),
                _ => unreachable!(),
            }
            .unwrap();
        });
        text_at(&try_read(&reader_of("euclidean=v"), file).0.unwrap().table(), 0, "time")
    };
    // 1 January 2000 is Julian day 2,451,545, and 400 years have 146,097 days.
    assert_eq!(time_of(2_451_545), "2000-01-01T00:00:00.000000007Z");
    assert_eq!(time_of(2_451_545 - 146_097), "1600-01-01T00:00:00Z");
}

#[test]
fn formats_that_look_like_others_are_named_as_not_read() {
    let nmea = "$GPRMC,100000,A,5400.000,N,01000.000,E,1.0,90.0,010324,,*1B\n".repeat(3);
    assert_mentions(&refusal(&Reader::new(), nmea), &["NMEA", "does not read"]);
    let cma = "66666 0000    1 0001 1501 0 6 Nameless 20160101\n2015011300 1  87 1429 1006      13\n";
    assert_mentions(&refusal(&Reader::new(), cma), &["CMA", "does not read"]);
    let delta = try_read_folder(&Reader::new(), &[("_delta_log", b""), ("part-0.csv", CLEAN.as_bytes())]).0;
    assert_mentions(&delta.unwrap_err().to_string(), &["Delta Lake", "does not read"]);
}

#[test]
fn a_gpx_file_past_the_limit_is_refused_before_it_is_parsed() {
    let file = tempfile::NamedTempFile::new().unwrap();
    // Parsing would stop at the stray end tag.
    std::fs::write(file.path(), GPX.replace("<wpt", "</a><wpt")).unwrap();
    file.as_file().set_len(513 << 20).unwrap();
    assert_mentions(
        &Reader::new().read([file.path()], &Runtime::new()).unwrap_err().to_string(),
        &["limit of 512 MiB"],
    );
}

#[test]
fn a_missing_temporary_folder_is_not_blamed_on_the_input() {
    let mut command = crate::command::georidge(&["read", "-"]);
    let output =
        command.env("TMPDIR", "no-such-folder").stdin(std::fs::File::open(ATLANTIC).unwrap()).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert_mentions(&String::from_utf8_lossy(&output.stderr), &["no-such-folder", "TMPDIR"]);
}

#[test]
fn a_value_called_feature_does_not_repeat_that_key_in_geojson() {
    let reader = reader_of("earth=lat,lon").factor("euclidean=feature".parse().unwrap());
    let data = try_read(&reader, northwards("time,feature", (0..30).map(|k| format!("{k},5")))).0.unwrap();
    let text = written(&forecast(&quietly(Trainer::new(), &data), &data, &["1"]), Format::GeoJson);
    let properties = &serde_json::from_str::<serde_json::Value>(&text).unwrap()["features"][1]["properties"];
    assert_eq!((properties["feature"].as_str(), properties["feature_2"].as_f64()), (Some("forecast"), Some(5.0)));
}
