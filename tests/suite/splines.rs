//! Splines, and the rows of `smooth`.

use crate::support::*;
use georidge::curve::{Samples, Spline};
use georidge::manifold::builtin;
use georidge::{Dataset, DatasetBuilder, Reader, Runtime, Smooth, Status, Table, Time, storms};
use nalgebra::{Quaternion, UnitQuaternion, Vector3};

fn smoothed(smooth: Smooth, data: &Dataset) -> (Table, String) {
    with_warnings(|runtime| smooth.run(data, runtime).unwrap())
}

fn rotation(values: &[f64]) -> UnitQuaternion<f64> {
    UnitQuaternion::from_quaternion(Quaternion::new(values[0], values[1], values[2], values[3]))
}

fn entries(rotation: UnitQuaternion<f64>) -> Vec<f64> {
    vec![rotation.w, rotation.i, rotation.j, rotation.k]
}

fn shaken(truth: UnitQuaternion<f64>, random: &mut Random) -> UnitQuaternion<f64> {
    truth * UnitQuaternion::from_scaled_axis(Vector3::from_vec(random.normals(3, 1f64.to_radians())))
}

fn rotations_of(table: &Table) -> Vec<UnitQuaternion<f64>> {
    (0..table.len()).map(|row| rotation(&values(table, row, 4))).collect()
}

fn mean_degrees(found: &[UnitQuaternion<f64>], expected: &[UnitQuaternion<f64>]) -> f64 {
    found.iter().zip(expected).map(|(a, b)| (a.inverse() * b).imag().norm().asin().to_degrees() * 2.0).sum::<f64>()
        / found.len() as f64
}

#[test]
fn on_a_line_it_is_the_natural_cubic_spline() {
    // Through (0, 0), (1, 1) and (2, 0), the first half is 1.5 t − 0.5 t³.
    let samples = Samples::new([(0.0, vec![0.0]), (1.0, vec![1.0]), (2.0, vec![0.0])]);
    let spline = Spline::fit(&[builtin("euclidean:1").unwrap()], &samples, Some(0.0), &Runtime::new()).unwrap();
    assert_close(&spline.at(&[0.5, 1.0, 1.5, 2.0, 2.1]).concat(), &[0.6875, 1.0, 0.6875, 0.0, f64::NAN], 1e-12);
}

#[test]
fn segments_join_with_one_velocity_on_every_kind() {
    for kind in KINDS {
        let (factor, series) = wandering(kind, 1, 8, 1);
        let (table, _) =
            smoothed(Smooth::new().smoothing(0.5).step("0.001".parse().unwrap()), &dataset(&[factor], &[], &series));
        let at = |row: usize| values(&table, row, series[0][0].len());
        assert!(texts(&table, "status").iter().all(|status| status == "converged"), "{kind}");
        // Shapes and subspaces may change their representative at a knot, so their columns can jump.
        for knot in (1..7).filter(|_| !kind.starts_with("kendall") && kind != "grassmann").map(|knot| 1000 * knot) {
            let bends: Vec<f64> =
                (0..at(0).len()).map(|k| at(knot - 1)[k] - 2.0 * at(knot)[k] + at(knot + 1)[k]).collect();
            assert_close(&bends, &vec![0.0; bends.len()], 2e-6);
        }
    }
}

#[test]
fn a_great_circle_over_the_pole_is_kept_at_any_smoothing() {
    let at = |time: f64| if time <= 4.5 { vec![72.0 + 4.0 * time, 10.0] } else { vec![108.0 - 4.0 * time, -170.0] };
    let samples = Samples::new((0..10).map(f64::from).map(|time| (time, at(time))));
    for smoothing in [None, Some(0.0), Some(1e6)] {
        let spline = Spline::fit(&[builtin("earth").unwrap()], &samples, smoothing, &Runtime::new()).unwrap();
        assert_close(&spline.at(&[0.3, 4.4, 4.6]).concat(), &[at(0.3), at(4.4), at(4.6)].concat(), 1e-6);
        assert_close(&spline.segments()[2].at(0.5), &at(2.5), 1e-6);
    }
}

#[test]
fn a_noisy_track_is_smoothed_alike_at_the_pole_and_at_the_equator() {
    let mut random = Random::new(2);
    let mut noisy = |k: i32| {
        Vector3::new(1.0, 0.01 * f64::from(k), 1e-4 * f64::from(k * k)) + Vector3::from_vec(random.normals(3, 0.004))
    };
    let track: Vec<Vector3<f64>> = (-30..30).map(|k| noisy(k).normalize()).collect();
    let smooth_in = |world: UnitQuaternion<f64>| {
        let degrees = |p: Vector3<f64>| vec![p.z.asin().to_degrees(), p.y.atan2(p.x).to_degrees()];
        let samples = Samples::new((0..).map(f64::from).zip(track.iter().map(|point| degrees(world * point))));
        let spline = Spline::fit(&[builtin("earth").unwrap()], &samples, None, &Runtime::new()).unwrap();
        assert!(spline.status() == Status::Converged && spline.smoothing()[0] > 10.0);
        let back = |values: &Vec<f64>| {
            let (lat, lon) = (values[0].to_radians(), values[1].to_radians());
            (world.inverse() * Vector3::new(lat.cos() * lon.cos(), lat.cos() * lon.sin(), lat.sin())).data.0[0]
        };
        spline.at(&(0..=236).map(|k| f64::from(k) / 4.0).collect::<Vec<_>>()).iter().flat_map(back).collect::<Vec<_>>()
    };
    let to_the_pole = UnitQuaternion::rotation_between(&Vector3::x(), &Vector3::z()).unwrap();
    assert_close(&smooth_in(to_the_pole), &smooth_in(UnitQuaternion::identity()), 1e-8);
}

#[test]
fn noise_goes_and_neither_signs_nor_the_world_frame_matter() {
    let mut random = Random::new(0);
    let spin =
        |time: f64| UnitQuaternion::from_euler_angles((0.03 * time).sin(), 0.5 * (0.02 * time).cos(), 0.05 * time);
    let truths: Vec<_> = (0..400).map(|k| spin(f64::from(k))).collect();
    let observed: Vec<_> = truths.iter().map(|&truth| shaken(truth, &mut random)).collect();
    let smooth =
        |rows: Vec<Vec<f64>>| rotations_of(&smoothed(Smooth::new(), &dataset(&[factor("so3", 4)], &[], &[rows])).0);
    let found = smooth(observed.iter().copied().map(entries).collect());
    assert!(mean_degrees(&found, &truths) < 0.35 * mean_degrees(&observed, &truths));

    let world = UnitQuaternion::from_euler_angles(2.0, -1.0, 0.5);
    let flipped = |observed: &UnitQuaternion<f64>| {
        let sign = [1.0, -1.0][random.below(2)];
        entries(world * observed).iter().map(|x| sign * x).collect()
    };
    let turned: Vec<_> =
        smooth(observed.iter().map(flipped).collect()).iter().map(|found| world.inverse() * found).collect();
    assert!(mean_degrees(&turned, &found) < 1e-6);
}

#[test]
fn a_stray_is_named_and_a_lesser_outlier_pulls_little() {
    let mut random = Random::new(1);
    let mut rows: Vec<Vec<f64>> = (0..80).map(|k| vec![f64::from(k) + 0.05 * random.normal()]).collect();
    (rows[20][0], rows[50][0]) = (500.0, 53.0);
    let data = dataset(&[factor("euclidean", 1)], &[], &[rows]);
    let (table, warnings) = smoothed(Smooth::new(), &data);
    assert_close(&[values(&table, 20, 1)[0], values(&table, 50, 1)[0]], &[20.0, 50.0], 0.05);
    assert_mentions(&warnings, &["strays left out: 1", "row 21", "little weight: 1"]);
    assert_close(&values(&smoothed(Smooth::new().smoothing(0.0), &data).0, 20, 1), &[500.0], 1e-9);
}

#[test]
fn real_motion_after_a_long_rest_is_kept() {
    // A smooth curve rounds off a jump of 10, but by less than half.
    let motions: [(&dyn Fn(f64) -> f64, f64); 5] = [
        (&|time| if time < 300.0 { 0.0 } else { (time / 10.0).sin() }, 0.5),
        (&|time| if (50.0..57.0).contains(&time) { 10.0 } else { 0.0 }, 4.0),
        (&|time| if time > 497.0 { 10.0 } else { 0.0 }, 4.0),
        (&|time| (-(time - 50.0).powi(2) / 8.0).exp(), 0.05),
        (&|time| (-time).exp(), 0.05),
    ];
    for (case, (motion, tolerance)) in motions.into_iter().enumerate() {
        let (truths, mut random): (Vec<f64>, _) = ((0..500).map(f64::from).map(motion).collect(), Random::new(0));
        // The first rest is exact, as that of a sensor that repeats its value.
        let noise = |truth: f64| if case == 0 { 0.1 * f64::from(truth != 0.0) } else { 0.001 };
        let rows = truths.iter().map(|&truth| vec![truth + noise(truth) * random.normal()]).collect();
        let table = smoothed(Smooth::new(), &dataset(&[factor("euclidean", 1)], &[], &[rows])).0;
        assert_close(&(0..500).map(|row| values(&table, row, 1)[0]).collect::<Vec<_>>(), &truths, tolerance);
    }
}

#[test]
fn a_long_gap_and_a_missing_factor_are_left_empty() {
    let text =
        "id,time,lat,lon,wind\na,0,0,0,\na,1,0,1,10\na,2,0,2,20\na,4,0,4,40\na,5,0,5,50\na,90,0,90,50\nb,3,1,1,5\n";
    let (data, hourly) = (try_read(&Reader::new(), text).0.unwrap(), Smooth::new().step("1".parse().unwrap()));
    let (table, warnings) = smoothed(hourly.clone(), &data);
    let status = texts(&table, "status");
    assert_eq!(
        [0, 3, 6, 89, 90, 91].map(|row| status[row].as_str()),
        ["gap", "converged", "gap", "gap", "converged", "converged"]
    );
    assert_close(&[0, 3, 6, 90].map(|row| column(&table, "lon")[row]), &[0.0, 3.0, f64::NAN, 90.0], 1e-9);
    assert_close(&[0, 3, 91].map(|row| column(&table, "wind")[row]), &[f64::NAN, 30.0, 5.0], 1e-9);
    assert_mentions(&warnings, &["long gaps left empty: 1"]);
    assert_close(&[column(&smoothed(hourly.longest_gap("85".parse().unwrap()), &data).0, "lon")[50]], &[50.0], 1e-6);
    assert_mentions(
        &Smooth::new().smoothing(-1.0).run(&data, &Runtime::new()).unwrap_err().to_string(),
        &["smoothing"],
    );
}

/// SciPy's natural cubic spline on unit vectors has 21.43 km.
#[test]
fn hidden_storm_fixes_are_filled_in_as_well_as_by_scipy() {
    let all = storms::atlantic(2021..=2024).unwrap();
    let mut errors = Vec::new();
    for storm in
        (0..all.len()).map(|k| all.filter(|position, _| position == k).table()).filter(|storm| storm.len() >= 10)
    {
        let position = |table: &Table, row: usize| ["lat", "lon"].map(|name| table.number(row, name).unwrap());
        let mut builder = DatasetBuilder::new(&["earth=lat,lon".parse().unwrap()], &[]).unwrap();
        (0..storm.len()).step_by(3).for_each(|row| {
            builder.push("storm", text_at(&storm, row, "time").parse().unwrap(), &position(&storm, row)).unwrap()
        });
        let filled = smoothed(Smooth::new().step("5min".parse().unwrap()), &builder.build().unwrap()).0;
        let times = texts(&filled, "time");
        for row in (0..storm.len()).filter(|row| row % 3 > 0) {
            let found = times.binary_search(&text_at(&storm, row, "time")).ok();
            errors.extend(found.map(|found| kilometres(position(&filled, found), position(&storm, row))));
        }
    }
    let mean = errors.iter().sum::<f64>() / errors.len() as f64;
    assert!(errors.len() == 1392 && mean <= 1.03 * 21.43, "{mean} km at {} fixes", errors.len());
}

/// SciPy's smoothing spline on the quaternions' components has 0.424°.
#[test]
#[ignore = "needs ../shared"]
fn a_shaken_camera_is_steadied_as_well_as_by_scipy() {
    let room = Reader::new().read([shared("poses/tum-vi-room4.txt")], &Runtime::new()).unwrap().table();
    let truths: Vec<_> = (2000..5000)
        .map(|row| rotation(&["qw", "qx", "qy", "qz"].map(|name| room.number(row, name).unwrap())))
        .collect();
    let error = |seed: u64| {
        let (mut builder, mut random) = (DatasetBuilder::new(&[factor("so3", 4)], &[]).unwrap(), Random::new(seed));
        for (row, &truth) in (2000..).zip(&truths) {
            let time: Time = text_at(&room, row, "time").parse().unwrap();
            builder.push("camera", time, &entries(shaken(truth, &mut random))).unwrap();
        }
        mean_degrees(&rotations_of(&smoothed(Smooth::new(), &builder.build().unwrap()).0), &truths)
    };
    let mean = (0..5).map(error).sum::<f64>() / 5.0;
    assert!(mean <= 1.03 * 0.424, "{mean}°");
}
