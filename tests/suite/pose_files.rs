//! TUM, EuRoC and KITTI.

use crate::support::*;
use georidge::{Backtest, Reader, Runtime, Table};
use nalgebra::{Quaternion, UnitQuaternion, Vector3};

pub const TUM: &str = "# ground truth\n# timestamp tx ty tz qx qy qz qw\n1311868163.8697 1 2 3 0 0 0.3826834 0.9238795\n1311868163.8731 1 2 3 0 0 0 1\n";
pub const EUROC: &str = "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z [], v_RS_R_x [m s^-1]\n\
    1403715524907143169,1,2,3,0.9238795,0,0,0.3826834,9\n1403715524912143104,1,2,3,1,0,0,0,9\n";
pub const KITTI: &str =
    "7.071068e-01 -7.071068e-01 0 1 7.071068e-01 7.071068e-01 0 2 0 0 1 3\n1 0 0 1 0 1 0 2 0 0 1 3\n";

/// The first pose's position, and where its rotation takes the x axis.
fn first_pose(table: &Table) -> Vec<f64> {
    let [x, y, z, w, i, j, k] = ["x", "y", "z", "qw", "qx", "qy", "qz"].map(|name| table.number(0, name).unwrap());
    let turned = UnitQuaternion::from_quaternion(Quaternion::new(w, i, j, k)) * Vector3::x();
    vec![x, y, z, turned.x, turned.y, turned.z]
}

#[test]
fn each_format_has_its_own_order_and_clock() {
    let bare: String = TUM.lines().skip(2).map(|line| format!("{line}\n")).collect();
    let chatty = format!("# these eight words are not the column names\n{bare}");
    for (text, time) in [
        (TUM, "1311868163.8697"),
        (&bare, "1311868163.8697"),
        (&chatty, "1311868163.8697"),
        (EUROC, "1403715524.907143169"),
        (KITTI, "0"),
    ] {
        let table = read(text);
        assert_close(&first_pose(&table), &[1.0, 2.0, 3.0, 0.5f64.sqrt(), 0.5f64.sqrt(), 0.0], 1e-6);
        assert_eq!((table.len(), texts(&table, "time")[0].as_str()), (2, time));
    }
}

#[test]
fn a_bad_rotation_is_refused_with_its_line() {
    assert_mentions(&refusal(&Reader::new(), TUM.replace("0 0 0 1", "0 0 0 0.5")), &["line 4", "norm 0.5"]);
    assert_mentions(&refusal(&Reader::new(), KITTI.replace("1 0 0 1 0 1", "-1 0 0 1 0 1")), &["line 2", "reflection"]);
}

#[test]
fn no_window_or_truth_reaches_across_a_gap() {
    // Ten seconds of steady motion, a gap of twelve, then the same far away.
    let line = |k: i32, jump: f64| {
        format!(
            "{:.4} {} 0 0 0 0 0 1\n",
            f64::from(k) / 30.0 + if k < 300 { 0.0 } else { 12.0 },
            f64::from(k) * 0.01 + if k < 300 { 0.0 } else { jump }
        )
    };
    let poses = |jump: f64| try_read(&Reader::new(), (0..600).map(|k| line(k, jump)).collect::<String>()).0.unwrap();
    let model = train(up_to("0.1s"), &poses(1000.0));
    let cases = Backtest::new(["0.1s"]).unwrap().run_with_cases(&model, &poses(1000.0), &Runtime::new()).unwrap().1;
    assert!(texts(&cases, "time").iter().all(|time| !(9.97..22.0).contains(&time.parse::<f64>().unwrap())));
    assert!(cases.len() > 550 && column(&cases, "translation_error").iter().all(|error| *error < 0.05));
    // Drift has only the far side of the gap to continue from at the first cutoff after it.
    assert_eq!(column(&cases, "translation_drift_error").iter().filter(|error| **error > 0.05).count(), 1);
}

#[test]
#[ignore = "needs ../shared"]
fn the_desk_recording_warns_of_its_repeated_time_and_has_no_case_in_its_gap() {
    let (data, warnings) =
        with_warnings(|runtime| Reader::new().read([shared("poses/tum-fr2-desk.txt")], runtime).unwrap());
    assert_mentions(&warnings, &["tum-fr2-desk.txt", " and line ", "different values"]);
    let seconds =
        |table: &Table, name: &str| texts(table, name).iter().map(|time| time.parse().unwrap()).collect::<Vec<f64>>();
    let times = seconds(&data.table(), "time");
    let gap = times.windows(2).find(|pair| pair[1] - pair[0] > 11.0).unwrap();
    let model = train(up_to("0.1s").step("0.05s".parse().unwrap()), &data);
    let cases = Backtest::new(["0.1s"]).unwrap().run_with_cases(&model, &data, &Runtime::new()).unwrap().1;
    assert!(cases.len() > 1000 && seconds(&cases, "time").iter().all(|time| *time <= gap[0] || *time >= gap[1]));
}

#[test]
fn a_stated_quaternion_order_is_followed_and_a_doubtful_one_refused() {
    let stated = read("# timestamp tx ty tz qw qx qy qz (scalar first)\n0.5 1 2 3 1 0 0 0\n");
    assert_close(&first_pose(&stated), &[1.0, 2.0, 3.0, 1.0, 0.0, 0.0], 1e-12);
    assert_eq!(stated.number(0, "qw"), Some(1.0));
    assert_mentions(&refusal(&Reader::new(), "1403715524907143169,1,2,3,1,0,0,0\n"), &["EuRoC", "header"]);
}
