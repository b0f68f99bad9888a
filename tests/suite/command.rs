//! The command, as a script sees it.

use crate::support::*;
use std::fs;
use std::io::{Read, Write};
use std::path::Path;
use std::process::{Command, Output, Stdio};
use tempfile::TempDir;

pub fn georidge(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_georidge"));
    command.args(arguments);
    command
}

/// A folder with `storms.csv` and `model` in it.
fn workplace() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::copy(ATLANTIC, folder.path().join("storms.csv")).unwrap();
    SMALL_MODEL.save(folder.path().join("model")).unwrap();
    folder
}

fn command(folder: &Path, line: &str) -> Command {
    let mut command = georidge(&line.split(' ').collect::<Vec<_>>());
    command.current_dir(folder);
    command
}

fn succeeds(folder: &Path, line: &str) -> String {
    let Output { status, stdout, stderr } = command(folder, line).output().unwrap();
    assert!(status.success(), "{line}: {}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

fn names(folder: &Path) -> Vec<String> {
    let mut names: Vec<String> =
        fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

/// The lines of standard error that are not warnings.
fn errors_in(message: &str) -> usize {
    message.lines().filter(|line| !line.starts_with("warning: ")).count()
}

#[test]
fn the_columns_are_those_that_scripts_rely_on() {
    let folder = workplace();
    let headers = [
        ("forecast model storms.csv --horizon 12h", "id,cutoff,horizon,time,lat,lon,wind,status,note"),
        (
            "forecast model storms.csv --horizon 12h --level 80",
            "id,cutoff,horizon,time,lat,lon,wind,status,earth_radius,wind_radius,note",
        ),
        (
            "forecast model storms.csv --horizon 12h --level 80,95",
            "id,cutoff,horizon,time,lat,lon,wind,status,earth_radius_80,earth_radius_95,wind_radius_80,wind_radius_95,note",
        ),
        (
            "backtest model storms.csv --horizon 12h",
            "method,factor,horizon,cases,mean_error,unit,skill,skill_low,skill_high,failed,median_error,skipped",
        ),
        (
            "backtest model storms.csv --horizon 12h --level 80",
            "method,factor,horizon,cases,mean_error,unit,skill,coverage,mean_radius,skill_low,skill_high,failed,median_error,skipped",
        ),
        ("fit storms.csv --years 2021", "id,factor,observations,r2,status,control_points,iterations,gradient_norm"),
        ("inspect model", "section,item,value,lambda,alpha,error"),
        ("gradcheck --manifold sphere:3", "manifold,check,error,tolerance,passed,where"),
        (
            "devices",
            "device,name,engine,solves_per_second,backtest_rows_per_second,paper_backtest_rows_per_second,fit_rows_per_second",
        ),
    ];
    for (line, header) in headers {
        let output = succeeds(folder.path(), line);
        assert!(output.lines().count() > 1 && output.lines().next() == Some(header), "{line}: {output}");
    }
    assert_mentions(&succeeds(folder.path(), "gradcheck --manifold sphere:3"), &["\nsphere:3,"]);
    assert_mentions(&succeeds(folder.path(), "inspect model"), &["chosen,lag,none,", "chosen,alpha of earth,none,"]);
    succeeds(folder.path(), "train storms.csv --years 2020 --horizon 12h --prior trajectory -o paper");
    assert_mentions(&succeeds(folder.path(), "inspect paper"), &["mode,", "% of variance", "grid,earth,"]);
}

#[test]
fn the_commands_give_the_librarys_results() {
    let folder = workplace();
    succeeds(folder.path(), "train storms.csv --years 2020 -o trained");
    let rows: serde_json::Value = serde_json::from_str(&succeeds(
        folder.path(),
        "forecast trained storms.csv --years 2021 --horizon 1d --format json",
    ))
    .unwrap();
    let expected =
        georidge::Forecast::new(["24h"]).unwrap().run(&SMALL_MODEL, &season(2021), &Default::default()).unwrap();
    assert_eq!((rows[20]["horizon"].as_str(), rows[20]["lon"].as_f64()), (Some("1d"), expected.number(20, "lon")));
    succeeds(
        folder.path(),
        "backtest trained storms.csv --years 2021 --horizon 12h --cases cases.csv --engine reference -o scores.parquet",
    );
    assert_eq!(fs::read_to_string(folder.path().join("cases.csv")).unwrap().lines().count(), 1 + 541);
}

#[test]
fn the_demo_needs_no_input_and_says_where_its_report_is() {
    let folder = tempfile::tempdir().unwrap();
    let output = command(folder.path(), "demo --out here").output().unwrap();
    assert_mentions(
        &String::from_utf8_lossy(&output.stdout),
        &["ridge,earth,120h,948,", "drift,earth,12h,2114,95.", "persistence,wind,"],
    );
    assert_mentions(&String::from_utf8_lossy(&output.stderr), &["report.html"]);
    assert_eq!(names(&folder.path().join("here")), ["atlantic.model", "report.html"]);
}

#[test]
fn a_fault_is_one_message_and_a_status_and_changes_no_file() {
    let folder = workplace();
    let model = fs::read(folder.path().join("model")).unwrap();
    fs::write(folder.path().join("bad.csv"), "id,time,lat,lon,wind\na,2021-01-01,95,0,30\n").unwrap();
    fs::write(folder.path().join("damaged"), &model[..model.len() - 500]).unwrap();
    let faults = [
        ("train absent.csv -o model", 1, &["absent.csv", "No such file"][..]),
        (
            "train storms.csv --manifold earth=lat,lonn -o model",
            1,
            &["storms.csv", "\"lonn\"", "did you mean \"lon\"?"],
        ),
        ("train bad.csv -o model", 1, &["bad.csv: line 2, column \"lat\"", "95"]),
        ("train storms.csv --years 1700 -o model", 1, &["no series", "1700"]),
        ("train storms.csv -o storms.csv", 2, &["already an input"]),
        ("train storms.csv -o nowhere/model", 1, &["nowhere/model"]),
        ("train storms.csv --alpha 2 -o model", 2, &["alpha"]),
        ("forecast model storms.csv --horizon 126h -o model.csv", 1, &["126h", "120h"]),
        ("forecast model storms.csv --horizon 12", 2, &["needs a unit"]),
        ("forecast model storms.csv --horizon 12h --level 0.8", 2, &["percentage"]),
        ("forecast damaged storms.csv --horizon 12h", 1, &["damaged: the model is damaged"]),
        ("backtest model storms.csv --horizon 12h -o scores.geojson", 2, &["GeoJSON"]),
        ("gradcheck --manifold sphear", 2, &["did you mean \"sphere\"?"]),
        ("gradcheck --manifold grassmann --engine fused", 1, &["fused", "grassmann"]),
        ("gradcheck --manifold kendall3 --engine reference", 1, &["reference", "kendall3"]),
        ("fit storms.csv --engine reference --device gpu", 1, &["only on the CPU"]),
    ];
    for (line, code, parts) in faults {
        let Output { status, stdout, stderr } = command(folder.path(), line).output().unwrap();
        let message = String::from_utf8(stderr).unwrap();
        assert_eq!((status.code(), stdout.len(), errors_in(&message)), (Some(code), 0, 1), "{line}: {message}");
        assert_mentions(&message, parts);
    }
    assert_eq!(names(folder.path()), ["bad.csv", "damaged", "model", "storms.csv"]);
    assert_eq!(fs::read(folder.path().join("model")).unwrap(), model);
}

#[test]
#[cfg(not(feature = "gpu"))]
fn a_build_without_the_gpu_says_so() {
    let output = georidge(&["gradcheck", "--device", "gpu"]).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert_mentions(&String::from_utf8_lossy(&output.stderr), &["--features gpu"]);
}

#[test]
fn standard_input_is_read_and_a_closed_pipe_ends_quietly() {
    let folder = workplace();
    let mut child = command(folder.path(), "forecast model - --horizon 6h,12h,18h,24h")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(&fs::read(ATLANTIC).unwrap()).unwrap();
    let mut start = [0; 9];
    child.stdout.take().unwrap().read_exact(&mut start).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(
        (&start, output.status.code(), errors_in(&String::from_utf8_lossy(&output.stderr))),
        (b"id,cutoff", Some(0), 0)
    );
}

#[test]
#[cfg(unix)]
fn an_interrupt_or_a_full_disk_leaves_the_old_file_and_nothing_else() {
    let folder = workplace();
    fs::write(folder.path().join("out.csv"), "old").unwrap();
    let mut child =
        command(folder.path(), "fit storms.csv --solver descent --learning-rate 1e-9 --iterations 1000000 -o out.csv")
            .spawn()
            .unwrap();
    while names(folder.path()).len() < 4 {
        assert!(child.try_wait().unwrap().is_none());
    }
    assert!(Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success());
    assert_eq!(child.wait().unwrap().code(), Some(130));

    // A limit on file size makes writes fail as a full disk does.
    let script = "trap '' XFSZ; ulimit -f 8; exec \"$0\" forecast model storms.csv --horizon 6h -o out.csv";
    let output =
        Command::new("sh").args(["-c", script, env!("CARGO_BIN_EXE_georidge")]).current_dir(&folder).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert_mentions(&String::from_utf8_lossy(&output.stderr), &["out.csv"]);
    assert_eq!(names(folder.path()), ["model", "out.csv", "storms.csv"]);
    assert_eq!(fs::read_to_string(folder.path().join("out.csv")).unwrap(), "old");
}

#[test]
fn every_command_has_an_example_and_completions() {
    let script = succeeds(Path::new("."), "completions bash");
    for name in [
        "demo",
        "train",
        "forecast",
        "backtest",
        "fit",
        "smooth",
        "inspect",
        "gradcheck",
        "reproduce",
        "devices",
        "completions",
    ] {
        assert_mentions(
            &succeeds(Path::new("."), &format!("{name} --help")),
            &["Example", &format!("\n  georidge {name}")],
        );
        assert_mentions(&script, &[name]);
    }
    assert_mentions(&script, &["ledoit-wolf"]);
}
