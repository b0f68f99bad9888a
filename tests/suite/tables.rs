//! Tables as people and spreadsheets save them.

use crate::support::*;
use georidge::{DateOrder, DecimalMark, Reader, TimeUnit};
use std::io::Write;

pub const CLEAN: &str = "id,time,lat,lon,wind\nRené,2021-08-13T06:00Z,25.1,-80.3,45\nRené,2021-08-13T18:00Z,-5.5,170.25,\nNA,2021-09-02T00:00Z,10,-20,30.5\n";

#[track_caller]
fn assert_like_clean(reader: &Reader, contents: impl AsRef<[u8]>) {
    let text = String::from_utf8_lossy(contents.as_ref()).into_owned();
    let (found, clean) =
        (try_read(reader, contents).0.unwrap_or_else(|error| panic!("{error}\n{text}")).table(), read(CLEAN));
    assert!(
        found.columns().eq(clean.columns())
            && texts(&found, "id") == texts(&clean, "id")
            && texts(&found, "time") == texts(&clean, "time"),
        "{text}\n{found}"
    );
    ["lat", "lon", "wind"].iter().for_each(|name| assert_close(&column(&found, name), &column(&clean, name), 1e-12));
}

fn with_times(times: [&str; 3]) -> String {
    ["2021-08-13T06:00Z", "2021-08-13T18:00Z", "2021-09-02T00:00Z"]
        .iter()
        .zip(times)
        .fold(CLEAN.to_owned(), |text, (old, new)| text.replace(old, &format!("\"{new}\"")))
}

#[test]
fn the_clean_table_reads_as_written() {
    let table = read(CLEAN);
    assert_eq!(texts(&table, "id"), ["René", "René", "NA"]);
    assert_eq!(texts(&table, "time"), ["2021-08-13T06:00:00Z", "2021-08-13T18:00:00Z", "2021-09-02T00:00:00Z"]);
    assert_close(
        &["lat", "lon", "wind"].map(|name| column(&table, name)).concat(),
        &[25.1, -5.5, 10.0, -80.3, 170.25, -20.0, 45.0, f64::NAN, 30.5],
        1e-12,
    );
}

#[test]
fn encodings_line_ends_and_gzip() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let gzipped = |bytes: &[u8]| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    };
    let marked = format!("\u{FEFF}{CLEAN}");
    let texts = [marked.clone(), CLEAN.replace('\n', "\r\n"), CLEAN.replace('\n', "\r"), CLEAN.trim_end().to_owned()];
    let encoded = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        gzipped(CLEAN.as_bytes()),
        gzipped(&utf16(&marked, u16::to_le_bytes)),
    ];
    texts
        .map(String::into_bytes)
        .into_iter()
        .chain(encoded)
        .for_each(|contents| assert_like_clean(&Reader::new(), contents));
    assert_eq!(read(gzipped(crate::storm_files::ATCF.as_bytes())), read(crate::storm_files::ATCF));
}

#[test]
fn a_code_page_is_read_with_a_warning_or_as_named() {
    let western = encoding_rs::WINDOWS_1252.encode(CLEAN).0;
    assert_like_clean(&Reader::new(), &western);
    assert_mentions(&try_read(&Reader::new(), &western).1, &["Windows-1252", "--encoding"]);
    let cyrillic = encoding_rs::WINDOWS_1251.encode(&CLEAN.replace("René", "Вера")).0.into_owned();
    assert_eq!(
        try_read(&Reader::new().encoding("windows-1251").unwrap(), cyrillic).0.unwrap().ids().next(),
        Some("Вера")
    );
}

#[test]
fn delimiters_and_decimal_commas() {
    let spaced = CLEAN.replace(",\n", ",NA\n").replace(',', "   ");
    let quoted: String = CLEAN.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\",\""))).collect();
    let mut texts =
        vec![CLEAN.replace(',', ", "), format!("sep=;\n{}", CLEAN.replace(',', ";")), spaced.replace('T', " ")];
    for text in [CLEAN.replace(',', ";"), CLEAN.replace(',', "\t"), CLEAN.replace(',', "|"), spaced, quoted] {
        texts.extend([text.replace('.', ","), text]);
    }
    texts.iter().for_each(|text| assert_like_clean(&Reader::new(), text));
}

#[test]
fn titles_comments_and_empty_rows_and_columns() {
    let padded: String = CLEAN.lines().map(|line| format!(",{},,\n", line.replacen(',', ",,", 1))).collect();
    let texts = [
        format!("Storms of 2021\n\n{CLEAN}"),
        format!("Storms of 2021,,,,\nExported:,2021-12-01,,,\n,,,,\n{CLEAN},,,,\n\n"),
        format!("# from the archive, version 4\n{}", CLEAN.replace("\nNA", "\n\n# the second storm\nNA")),
        CLEAN.replace("\nNA", "\nid,time,lat,lon,wind\nNA"),
        CLEAN.replace("wind\n", "wind\n,UTC,deg,deg,kt\n"),
        padded,
    ];
    texts.iter().for_each(|text| assert_like_clean(&Reader::new(), text));
}

#[test]
fn headers_in_any_case_order_and_usual_name() {
    let reversed: String =
        CLEAN.lines().map(|line| line.split(',').rev().collect::<Vec<_>>().join(",") + "\n").collect();
    assert_like_clean(&Reader::new(), reversed);
    for header in [
        "ID,TIME,LAT,LON,WIND",
        "Track ID,Timestamp,Latitude (°),Longitude [deg],Wind (kt)",
        "unique_id,ds,lat,lng,vmax",
    ] {
        assert_like_clean(&Reader::new(), CLEAN.replace("id,time,lat,lon,wind", header));
    }
    assert_mentions(&refusal(&Reader::new(), CLEAN.replace("wind", "lat")), &["columns 3 and 5", "\"lat\""]);
    assert_mentions(&refusal(&reader_of("euclidean=wnd"), CLEAN), &["\"wnd\"", "did you mean \"wind\"?"]);
}

#[test]
fn spellings_of_dates_and_zones() {
    let spellings = [
        ["2021-08-13 06:00:00", "2021-08-13 18:00:00.000", "2021-09-02"],
        ["2021-08-13T08:00+02:00", "2021-08-13 13:00 -0500", "2021-09-02 00:00 UTC"],
        ["2021-08-13 02:00 EDT", "2021-08-13 23:30 UTC+5:30", "2021-09-02 02:00 Europe/Paris"],
        ["2021/08/13 6:00", "2021/8/13 18:00", "2021/9/2"],
        ["13/08/2021 06:00", "13/08/2021 18:00", "02/09/2021 00:00"],
        ["8/13/2021 6:00 AM", "8/13/21 6:00:00 PM", "9/2/2021 12:00 AM"],
        ["13.08.2021 06:00", "13.8.2021 18:00", "02.09.2021"],
        ["13 Aug 2021 06:00", "August 13, 2021 6:00 pm", "Thu, 02-Sep-2021 00:00:00 GMT"],
        ["Fri Aug 13 06:00:00 2021", "Fri Aug 13 14:00:00 EDT 2021", "Thu Sep  2 00:00:00 +0000 2021"],
        ["8/13/2021 6 AM", "Aug 13, 2021 6PM", "9/2/2021 12 a.m. UTC"],
        ["2021-225 06:00", "2021-W32-5T18:00Z", "2021-09-02 02:00:00 +0200 CEST"],
        ["2021081306", "202108131800", "20210902"],
    ];
    spellings.into_iter().for_each(|times| assert_like_clean(&Reader::new(), with_times(times)));
    assert_like_clean(
        &Reader::new().time_unit(TimeUnit::Seconds),
        with_times(["1628834400", "1628877600", "1630540800"]),
    );
    assert_like_clean(&Reader::new().time_unit(TimeUnit::Spreadsheet), with_times(["44421.25", "44421.75", "44441"]));
    assert_like_clean(&Reader::new(), CLEAN.replace("time", "date,time").replace('T', ",").replace('Z', ""));
    assert_mentions(&refusal(&Reader::new(), CLEAN.replace("T18:00Z", " 18:00 IST")), &["line 3", "\"time\"", "IST"]);
    assert_eq!(texts(&read("time,lat,lon\n1403715524907143169,1,2\n"), "time"), ["1403715524907143169"]);
}

#[test]
fn what_is_ambiguous_names_the_option_that_settles_it() {
    let dates = with_times(["03/04/2021", "04/04/2021", "05/04/2021"]);
    assert_mentions(&refusal(&Reader::new(), &dates), &["line 2", "03/04/2021", "--date-order"]);
    for (order, first) in
        [(DateOrder::DayFirst, "2021-04-03T00:00:00Z"), (DateOrder::MonthFirst, "2021-03-04T00:00:00Z")]
    {
        assert_eq!(texts(&try_read(&Reader::new().date_order(order), &dates).0.unwrap().table(), "time")[0], first);
    }
    let settled_late = format!(
        "time,lat,lon\n{}04/13/2021,1,2\n",
        (0..900).map(|k| format!("03/04/2021 {}:{:02},1,2\n", k / 60, k % 60)).collect::<String>()
    );
    assert_eq!(texts(&read(settled_late), "time")[0], "2021-03-04T00:00:00Z");
    assert_mentions(
        &refusal(&Reader::new(), with_times(["13/04/2021", "04/14/2021", "05/04/2021"])),
        &["line 3", "--date-order"],
    );

    let (numbers, reader) = ("id\ty\na\t1,234\na\t2,500\n", reader_of("euclidean=y"));
    assert_mentions(&refusal(&reader, numbers), &["line 2", "1,234", "--decimal"]);
    for (mark, first) in [(DecimalMark::Comma, 1.234), (DecimalMark::Point, 1234.0)] {
        assert_eq!(try_read(&reader.clone().decimal(mark), numbers).0.unwrap().table().number(0, "y"), Some(first));
    }
    assert_mentions(&refusal(&reader, "id;y\na;1,5\na;2.5\n"), &["line 3", "--decimal"]);
}

#[test]
fn spellings_of_missing_values_and_of_angles() {
    for missing in ["NA", "n/a", "#N/A", "NaN", "null", "None", "-", "?", " ", "-999"] {
        assert_like_clean(&Reader::new(), CLEAN.replace(",\n", &format!(",{missing}\n")));
    }
    assert_like_clean(&Reader::new().missing(["-1", "unknown"]), CLEAN.replace(",\n", ",-1.0\n"));
    assert_like_clean(&Reader::new(), CLEAN.replace("-80.3", "279.7").replace("-20", "340"));
    assert_like_clean(
        &Reader::new(),
        CLEAN.replace("25.1,-80.3", "25.1N,80.3W").replace("-5.5,170.25", "5.5° S,E170.25").replace("-20", "−20"),
    );
    assert_mentions(
        &refusal(&Reader::new(), CLEAN.replace("25.1,-80.3", "80.3W,25.1N")),
        &["line 2", "\"lat\"", "N or S"],
    );
    assert_mentions(&refusal(&Reader::new(), CLEAN.replace("170.25", "")), &["line 3", "\"lon\"", "missing"]);
}

#[test]
fn rows_are_sorted_and_grouped_and_repeats_are_handled() {
    let lines: Vec<&str> = CLEAN.lines().collect();
    let shuffled = [0, 2, 3, 1, 2].map(|k| format!("{}\n", lines[k])).concat();
    assert_like_clean(&Reader::new(), &shuffled);
    assert_eq!(try_read(&Reader::new(), &shuffled).1, "");
    let conflicting = format!("{CLEAN}{}\n", lines[1].replace("25.1", "26"));
    assert_like_clean(&Reader::new(), &conflicting);
    assert_mentions(&try_read(&Reader::new(), conflicting).1, &["line 2 and line 5", "René"]);
}

#[test]
fn a_bad_row_is_an_error_with_its_place_or_is_skipped_and_counted() {
    let text = CLEAN.replace("\nNA", "\n\nRené,2021-08-14,1,2,calm\nRené,2021-08-15,1\nNA");
    assert_mentions(
        &refusal(&Reader::new(), &text),
        &["input.txt: line 5, column \"wind\"", "\"calm\"", "--skip-bad-rows"],
    );
    assert_like_clean(&Reader::new().skip_bad_rows(true), &text);
    assert_mentions(&try_read(&Reader::new().skip_bad_rows(true), &text).1, &["line 6", "3 fields", "2 bad rows"]);
}

#[test]
fn limits_are_refused_by_name() {
    let long_line = format!("{CLEAN}{}{}", "a,2021-01-01,1,2,3\n".repeat(20_000), "x".repeat(3 << 20));
    assert_mentions(&refusal(&Reader::new(), long_line), &["line 20005", "limit"]);
    assert_mentions(&refusal(&Reader::new(), "x".repeat(3 << 20)), &["line 1", "limit"]);
    assert_mentions(&refusal(&Reader::new(), "a,".repeat(15_000)), &["columns", "limit"]);
    let wide =
        format!("{}\n{}\n", (0..2100).map(|k| format!("c{k}")).collect::<Vec<_>>().join(","), ["1"; 2100].join(","));
    assert_mentions(&refusal(&reader_of("euclidean=c0..c2099"), wide), &["dimension", "limit"]);
    for trainer in [up_to("99999d"), up_to("6h").control_points(33), up_to("6h").lag(usize::MAX)] {
        assert_mentions(&trainer.train(&season(2020), &Default::default()).unwrap_err().to_string(), &["limit"]);
    }
}

#[test]
fn a_date_and_a_time_of_day_in_two_columns_are_joined() {
    let times = |header: &str, clocks: [&str; 2]| {
        texts(
            &read(format!("date,{header},lat,lon\n2021-01-01,{},1,2\n2021-01-02,{},1,2\n", clocks[0], clocks[1])),
            "time",
        )
    };
    for clocks in [["18:30", "0:00"], ["1830", "0"], ["183000", "000000"], ["18.5", "0"], ["6:30 PM", "01:00+01:00"]] {
        assert_eq!(times("time", clocks), ["2021-01-01T18:30:00Z", "2021-01-02T00:00:00Z"]);
    }
    assert_eq!(times("time", ["6", "24"]), ["2021-01-01T06:00:00Z", "2021-01-03T00:00:00Z"]);
    assert_eq!(times("Time (EST)", ["0010", "0020"]), ["2021-01-01T05:10:00Z", "2021-01-02T05:20:00Z"]);
    assert_eq!(texts(&read("date,time,lat,lon\n2021-01-01 06:00,06:00,1,2\n"), "time"), ["2021-01-01T06:00:00Z"]);
    assert_mentions(&refusal(&Reader::new(), "time,lat,lon\n23:00,1,2\n00:00,1,2\n"), &["line 3", "midnight"]);
}

#[test]
fn what_a_header_says_in_brackets_is_applied() {
    let table = read("Time (EDT),Latitude (°S),Longitude [deg W]\n2021-01-01 06:00,11,21\n2021-01-02 06:00Z,11N,21W\n");
    assert_eq!(texts(&table, "time"), ["2021-01-01T10:00:00Z", "2021-01-02T06:00:00Z"]);
    assert_close(&[column(&table, "lat"), column(&table, "lon")].concat(), &[-11.0, 11.0, -21.0, -21.0], 1e-12);
}

#[test]
fn tables_from_pandas_and_bare_ones() {
    assert_eq!(texts(&read(",lat,lon\n2021-01-01,1,2\n2021-01-05,1,2\n"), "time")[1], "2021-01-05T00:00:00Z");
    let bare = "1 2 3 4 5 6 7 8\n";
    for (factor, text, name, expected) in [
        ("euclidean=v", ",v\n0,1.5\n", "v", 1.5),
        ("euclidean=0..2", "0,1,2\n4,5,6\n", "2", 6.0),
        ("euclidean=1..8", bare, "8", 8.0),
    ] {
        assert_eq!(column(&try_read(&reader_of(factor), text).0.unwrap().table(), name), [expected]);
    }
    assert_eq!(read("id,time,lat,lon,tags\na,1,10,20,gps;3\na,2,11,21,gps;4\n").len(), 2);
    assert_like_clean(
        &Reader::new(),
        CLEAN.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\", \""))).collect::<String>(),
    );
}

#[test]
fn what_could_lose_or_shift_rows_is_never_silent() {
    let refusals = [
        ("id,time,v,note\na,1,10,\"big\na,2,11,ok\nb,1,12,ok\n", "line 2: a quote is not closed"),
        ("id,time,v,note\n#1,1,1,\n#1,2,2\n#1,3,4,\n", "line 3"),
        ("id;time;v\na;1;1.200\na;2;950\n", "--decimal"),
    ];
    refusals.iter().for_each(|(text, cause)| assert_mentions(&refusal(&reader_of("euclidean=v"), text), &[cause]));
    let warnings = [
        ("v,w\n1,0\n,\n4,0\n", "line 3: an empty row"),
        ("time,v\n21/08/29,1\n", "is read as 2029-08-21"),
        ("name,year,v\nIda,2021,1\n", "--id and --time"),
        ("ID,track_id,v\n1,a,1\n", "--id chooses"),
    ];
    warnings.iter().for_each(|(text, cause)| assert_mentions(&try_read(&reader_of("euclidean=v"), text).1, &[cause]));
    let year_first =
        try_read(&reader_of("euclidean=v").date_order(DateOrder::YearFirst), "time,v\n21/08/29,1\n").0.unwrap();
    assert_eq!(texts(&year_first.table(), "time"), ["2021-08-29T00:00:00Z"]);
    assert_eq!(texts(&read("T,lat,lon\n15.2,1,2\n14.1,1,2\n"), "time"), ["0", "1"]);
}
