//! What `smooth` gives beside positions: velocities, weights, bands, gaps and listed times.

use crate::support::*;
use georidge::curve::{Samples, Spline};
use georidge::manifold::builtin;
use georidge::{Dataset, DatasetBuilder, Factor, Fit, Reader, Runtime, Smooth, Table, Time};
use nalgebra::{Matrix2, UnitQuaternion, Vector3};
use std::f64::consts::TAU;

fn smoothed(smooth: Smooth, data: &Dataset) -> Table {
    with_warnings(|runtime| smooth.run(data, runtime).unwrap()).0
}

/// One series, "a". The values after the factor's are those of the covariates.
fn series(factor: Factor, covariates: &[&str], rows: impl IntoIterator<Item = (f64, Vec<f64>)>) -> Dataset {
    let mut builder = DatasetBuilder::new(&[factor], covariates).unwrap();
    for (time, values) in rows {
        builder.push("a", Time::from_number(time).unwrap(), &values).unwrap();
    }
    builder.build().unwrap()
}

/// The velocity columns of a curve that is sampled every tenth, away from its ends and also between its samples.
fn velocities_of(factor: Factor, curve: impl Fn(f64) -> Vec<f64>) -> (Vec<f64>, Table) {
    let data = series(factor, &[], (0..=100).map(|k| f64::from(k) / 10.0).map(|time| (time, curve(time))));
    let times: Vec<f64> = (80..=320).map(|k| f64::from(k) / 40.0).collect();
    let wanted = times.iter().map(|&time| ("a", Time::from_number(time).unwrap()));
    let table = smoothed(Smooth::new().smoothing(0.0).velocity(true).at(wanted), &data);
    (times, table)
}

#[test]
fn speed_and_course_are_those_of_a_rhumb_line_and_of_a_meridian_over_the_pole() {
    let (times, table) = velocities_of(factor("earth", 2), |time| vec![10.0 + 3.0 * time, 170.0 - 4.0 * time]);
    let west = |time: &f64| 4.0 * (10.0 + 3.0 * time).to_radians().cos();
    let speeds: Vec<f64> = times.iter().map(|time| west(time).hypot(3.0).to_radians() * 6371.0088).collect();
    let courses: Vec<f64> = times.iter().map(|time| 360.0 - west(time).atan2(3.0).to_degrees()).collect();
    assert_close(&column(&table, "earth_speed"), &speeds, 0.01);
    assert_close(&column(&table, "course"), &courses, 1e-3);

    let latitude = |time: f64| 80.01 + time + 0.2 * time * time;
    let over_the_pole = |time: f64| match latitude(time) {
        ..=90.0 => vec![latitude(time), 30.0],
        beyond => vec![180.0 - beyond, -150.0],
    };
    let (times, table) = velocities_of(factor("earth", 2), over_the_pole);
    let speeds: Vec<f64> = times.iter().map(|time| (1.0 + 0.4 * time).to_radians() * 6371.0088).collect();
    let northwards: Vec<f64> = times.iter().map(|&time| (90.0 - latitude(time)).signum()).collect();
    assert_close(&column(&table, "earth_speed"), &speeds, 0.01);
    assert_close(&column(&table, "course").iter().map(|c| c.to_radians().cos()).collect::<Vec<_>>(), &northwards, 1e-6);
}

#[test]
fn rotations_covariances_and_poses_have_the_speeds_of_their_derivatives() {
    // Turning about z at 0.7 while turning about the body's x at 0.2 t.
    let attitude = |time: f64| {
        let turn = UnitQuaternion::from_scaled_axis(Vector3::z() * 0.7 * time)
            * UnitQuaternion::from_scaled_axis(Vector3::x() * 0.1 * time * time);
        vec![turn.w, turn.i, turn.j, turn.k]
    };
    let (times, table) = velocities_of(factor("so3", 4), attitude);
    let degrees: Vec<f64> = times.iter().map(|time| (0.2 * time).hypot(0.7).to_degrees()).collect();
    assert_close(&column(&table, "so3_speed"), &degrees, 0.05);

    let (_, table) =
        velocities_of(factor("se3", 7), |time| [vec![time.sin(), 2.0 * time, 0.0], attitude(time)].concat());
    assert_close(&column(&table, "c0_rate"), &times.iter().map(|time| time.cos()).collect::<Vec<_>>(), 1e-4);
    assert_close(&column(&table, "c1_rate"), &vec![2.0; times.len()], 1e-6);
    assert_close(&column(&table, "rotation_speed"), &degrees, 0.05);

    // The affine-invariant speed is the root of tr((C⁻¹ C')²).
    let matrix = |time: f64| Matrix2::new(2.0 + time, time.sin(), time.sin(), (0.2 * time).exp());
    let (_, table) = velocities_of(factor("spd", 3), |time| [0, 1, 3].map(|k| matrix(time)[k]).to_vec());
    let speed = |&time: &f64| {
        let slope = Matrix2::new(1.0, time.cos(), time.cos(), 0.2 * (0.2 * time).exp());
        (matrix(time).try_inverse().unwrap() * slope).pow(2).trace().sqrt()
    };
    assert_close(&column(&table, "spd_speed"), &times.iter().map(speed).collect::<Vec<_>>(), 1e-3);
}

#[test]
fn rates_count_per_second_on_any_clock_with_a_unit() {
    let rate = |text: &str, smooth: Smooth| {
        column(&smoothed(smooth.velocity(true), &try_read(&reader_of("euclidean=x"), text).0.unwrap()), "x_rate")[1]
    };
    let days = "time,x\n2021-01-01,0\n2021-02-01,31\n2021-03-01,59\n2021-04-01,90\n";
    assert_close(&[86_400.0 * rate(days, Smooth::new())], &[1.0], 1e-9);
    // On a clock of equal months the series is no straight line.
    assert_close(&[86_400.0 * rate(days, Smooth::new().step("1mo".parse().unwrap()))], &[1.0], 0.06);
    assert_close(&[rate("time (ms),x\n0,0\n10,1\n20,2\n", Smooth::new())], &[100.0], 1e-9);
    assert_close(&[rate("time,x\n0,0\n10,1\n20,2\n", Smooth::new())], &[0.1], 1e-9);
}

#[test]
fn only_ratios_of_weights_matter_and_a_weight_of_zero_leaves_a_row_out() {
    let mut random = Random::new(0);
    let rows: Vec<(f64, f64, f64)> = (0..60)
        .map(|k| (f64::from(k), [1.0, 0.01, 0.0][k as usize % 3]))
        .map(|(time, weight)| (time, (time / 9.0).sin() + 0.02 * random.normal() / f64::sqrt(weight + 1e-6), weight))
        .collect();
    let data = |scale: f64, keeps_zeros: bool| {
        let kept = rows.iter().filter(|row| keeps_zeros || row.2 > 0.0);
        series(factor("euclidean", 1), &["w"], kept.map(|&(time, x, weight)| (time, vec![x, scale * weight])))
    };
    let every_step = || Smooth::new().weights("w").step("1".parse().unwrap());
    let expected = column(&smoothed(every_step(), &data(1.0, false)), "c0");
    assert_close(&column(&smoothed(every_step(), &data(1e-9, true)), "c0")[..59], &expected, 1e-9);
    assert_close(&expected, &(0..59).map(|k| (f64::from(k) / 9.0).sin()).collect::<Vec<_>>(), 0.08);

    // The weighted straight line, and its R², by the textbook's sums.
    let sum =
        |term: &dyn Fn(f64, f64) -> f64| rows.iter().map(|&(time, x, weight)| weight * term(time, x)).sum::<f64>();
    let (mean_time, mean_x) = (sum(&|time, _| time) / sum(&|_, _| 1.0), sum(&|_, x| x) / sum(&|_, _| 1.0));
    let r_squared = sum(&|time, x| (time - mean_time) * (x - mean_x)).powi(2)
        / (sum(&|time, _| (time - mean_time).powi(2)) * sum(&|_, x| (x - mean_x).powi(2)));
    let line = Fit::new().control_points(2).weights("w").run(&data(7.0, true), &Runtime::new()).unwrap();
    assert_close(&[column(&line, "r2")[0], column(&line, "observations")[0]], &[r_squared, 40.0], 1e-9);
}

#[test]
fn a_bad_weight_is_named_with_its_line_and_a_series_without_any_is_empty() {
    let read = |last: &str| {
        let text = format!("id,time,x,w\nb,0,5,0\nb,1,6,0\na,0,1,1\na,1,2,{last}\n");
        try_read(&reader_of("euclidean=x").covariates(["w"]), text).0.unwrap()
    };
    for (weight, cause) in [("-1", "is -1"), ("", "is missing")] {
        let smoothing = Smooth::new().weights("w").run(&read(weight), &Runtime::new()).unwrap_err();
        let fitting = Fit::new().weights("w").run(&read(weight), &Runtime::new()).unwrap_err();
        [smoothing, fitting].iter().for_each(|error| assert_mentions(&error.to_string(), &["line 5", "\"w\"", cause]));
    }
    let table = smoothed(Smooth::new().weights("w").velocity(true).level(80.0), &read("2"));
    assert_eq!(texts(&table, "status"), ["gap", "gap", "converged", "converged"]);
}

/// A sum of waves with periods from 40 to 160.
fn smooth_curve(random: &mut Random) -> impl Fn(f64) -> f64 + use<> {
    let waves: Vec<[f64; 3]> =
        (0..4).map(|_| [random.normal(), 40.0 + random.below(120) as f64, 3.0 * random.normal()]).collect();
    move |time| waves.iter().map(|[height, period, phase]| height * (TAU * time / period + phase).sin()).sum()
}

#[test]
fn bands_of_eighty_percent_hold_the_true_curve_also_in_gaps_where_they_are_wider() {
    let is_in_gap = |time: usize| [60..66, 130..140, 210..225].iter().any(|gap| gap.contains(&time));
    for (kind, noise) in [("euclidean", 0.05), ("euclidean", 0.3), ("earth", 0.1)] {
        // Outside gaps and inside: the rows, those that are held, and the sum of their radii.
        let mut sums = [[0.0; 3]; 2];
        for seed in 0..60 {
            let mut random = Random::new(seed);
            let size = if kind == "earth" { 2 } else { 1 };
            let curves: Vec<_> = (0..size).map(|_| smooth_curve(&mut random)).collect();
            let truth = |time: usize| curves.iter().map(|curve| curve(time as f64)).collect::<Vec<f64>>();
            let observed = (0..300).filter(|&time| !is_in_gap(time));
            let noisy = |time| (time as f64, truth(time).iter().map(|x| x + noise * random.normal()).collect());
            let data = series(factor(kind, size), &[], observed.map(noisy));
            let table = smoothed(Smooth::new().step("1".parse().unwrap()).level(80.0), &data);
            for (time, radius) in
                column(&table, if size == 2 { "earth_radius" } else { "c0_radius" }).into_iter().enumerate()
            {
                let error = match (&values(&table, time, size)[..], &truth(time)[..]) {
                    (&[lat, lon], &[true_lat, true_lon]) => kilometres([lat, lon], [true_lat, true_lon]),
                    (found, expected) => (found[0] - expected[0]).abs(),
                };
                let sum = &mut sums[usize::from(is_in_gap(time))];
                *sum = [sum[0] + 1.0, sum[1] + f64::from(error <= radius), sum[2] + radius];
            }
        }
        let held = sums.map(|[rows, held, _]| held / rows);
        assert!(held.iter().all(|share| (0.72..=0.90).contains(share)), "{kind}, noise {noise}: {held:?}");
        assert!(sums[1][2] / sums[1][0] > 1.3 * sums[0][2] / sums[0][0], "{sums:?}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn a_pause_is_bridged_without_running_past_it_unless_the_smoothing_is_given() {
    let data = Reader::new().read([shared("../faults/screen/auto-pause.csv")], &Runtime::new()).unwrap();
    let overshoot_in_metres = |smooth: Smooth| {
        let latitudes = column(&smoothed(smooth.step("1s".parse().unwrap()), &data), "lat");
        let mut furthest = f64::MIN;
        let behind = |&latitude: &f64| {
            furthest = furthest.max(latitude);
            (furthest - latitude) * 111_195.0
        };
        latitudes.iter().map(behind).fold(0.0, f64::max)
    };
    assert!(overshoot_in_metres(Smooth::new()) < 0.1);
    assert!(overshoot_in_metres(Smooth::new().smoothing(0.0)) > 25.0);
}

#[test]
fn a_wandering_track_stays_near_its_chord_in_a_gap_and_its_segments_agree() {
    let (mut damped, mut undamped, mut straight) = (0.0, 0.0, 0.0);
    for seed in 0..100 {
        // The velocity keeps 60% of itself each step.
        let mut random = Random::new(seed);
        let (mut place, mut velocity) = (Vector3::zeros(), Vector3::zeros());
        let mut step = |time: i32| {
            velocity = velocity * 0.6 + Vector3::from_vec(random.normals(3, 0.01));
            place += velocity;
            (f64::from(time), vec![place.x, place.y])
        };
        let path: Vec<(f64, Vec<f64>)> = (0..225).map(&mut step).collect();
        let samples = Samples::new([&path[..100], &path[125..]].concat());
        let fit = |smoothing| Spline::fit(&[builtin("earth").unwrap()], &samples, smoothing, &Runtime::new()).unwrap();
        let error = |spline: &Spline| {
            let off = |(time, truth): &(f64, Vec<f64>)| {
                let found = &spline.at(&[*time])[0];
                kilometres([found[0], found[1]], [truth[0], truth[1]])
            };
            path[100..125].iter().map(off).sum::<f64>()
        };
        let spline = fit(None);
        damped += error(&spline);
        undamped += error(&fit(Some(spline.smoothing()[0])));
        let ends = Samples::new([path[99].clone(), path[125].clone()]);
        straight += error(&Spline::fit(&[builtin("earth").unwrap()], &ends, Some(0.0), &Runtime::new()).unwrap());
        assert_close(&spline.segments()[99].at(0.25), &spline.at(&[105.5])[0], 1e-12);
    }
    // So little of the velocity lasts that the best bridge is nearly straight.
    assert!(damped < undamped && damped < 1.02 * straight, "{damped} against {undamped} and {straight}");
}

#[test]
#[ignore = "needs ../shared"]
fn hidden_fixes_of_a_seal_are_filled_in_as_well_as_by_straight_lines() {
    let mut text = String::new();
    let file = std::fs::File::open(shared("animals/seals-test.csv.gz")).unwrap();
    std::io::Read::read_to_string(&mut flate2::read::GzDecoder::new(file), &mut text).unwrap();
    let (mut ours, mut straight, mut count) = (0.0, 0.0, 0);
    for turn in 0..4 {
        let (mut kept, mut hidden, mut good) = (String::new(), String::from("id,time,lat,lon,lc\n"), 0);
        for line in text.lines() {
            let is_good = [",1", ",2", ",3"].iter().any(|class| line.ends_with(class));
            good += usize::from(is_good);
            *(if is_good && good % 4 == turn { &mut hidden } else { &mut kept }) += &format!("{line}\n");
        }
        let data = try_read(&Reader::new(), kept).0.unwrap();
        let fixes = |table: &Table| -> Vec<(Time, [f64; 2])> {
            let places = column(table, "lat").into_iter().zip(column(table, "lon"));
            texts(table, "time").iter().map(|time| time.parse().unwrap()).zip(places.map(<[f64; 2]>::from)).collect()
        };
        let (known, truths) = (fixes(&data.table()), fixes(&read(hidden)));
        let found = fixes(&smoothed(Smooth::new().at(truths.iter().map(|&(time, _)| ("EB2011_3002", time))), &data));

        for ((time, truth), (_, found)) in truths.iter().zip(found).filter(|(_, (_, found))| !found[0].is_nan()) {
            let next = known.partition_point(|(earlier, _)| earlier.as_number() <= time.as_number());
            let [(start, from), (end, to)] = [known[next - 1], known[next]];
            let share = (time.as_number() - start.as_number()) / (end.as_number() - start.as_number());
            straight += kilometres([0, 1].map(|k| from[k] + share * (to[k] - from[k])), *truth);
            ours += kilometres(found, *truth);
            count += 1;
        }
    }
    assert!(count > 1400 && ours <= straight, "{ours} km against {straight} km, at {count} fixes");
}

#[test]
fn fixes_of_unknown_mixed_quality_are_smoothed_better_than_with_equal_weights() {
    let (mut robust, mut plain) = (0.0, 0.0);
    for seed in 0..5 {
        let mut random = Random::new(seed);
        let truth = smooth_curve(&mut random);
        let noisy = |k: i32| vec![truth(k.into()) + [0.02, 0.1, 0.4][random.below(3)] * random.normal()];
        let data = dataset(&[factor("euclidean", 1)], &[], &[(0..2000).map(noisy).collect()]);
        let error = |smooth: Smooth| {
            (0..).zip(column(&smoothed(smooth, &data), "c0")).map(|(k, x)| (x - truth(k.into())).abs()).sum::<f64>()
        };
        robust += error(Smooth::new());
        plain += error(Smooth::new().keep_strays(true));
    }
    assert!(robust < 0.9 * plain, "{robust} against {plain}");
}

#[test]
fn rows_come_at_listed_times_and_unknown_ids_and_unsmoothed_series_are_counted() {
    let folder = tempfile::tempdir().unwrap();
    let run = |at: &str| {
        std::fs::write(folder.path().join("in.csv"), "ship,when,x\na,0,0\na,2,4\na,4,8\nb,0,1\nb,4,1\nc,0,3\n")
            .unwrap();
        std::fs::write(folder.path().join("at.csv"), at).unwrap();
        let words =
            ["smooth", "in.csv", "--manifold", "euclidean=x", "--id", "ship", "--time", "when", "--at", "at.csv"];
        let output = crate::command::georidge(&words).current_dir(folder.path()).output().unwrap();
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap())
    };
    let [rows, said] = run("ship,when\nb,1\na,3\nz,1\na,0.5\na,9\n");
    assert_eq!(rows, "id,time,x,status\na,0.5,1.0,converged\na,3,6.0,converged\na,9,,gap\nb,1,1.0,converged\n");
    assert_mentions(&said, &["lack get no rows: 1", "\"z\"", "2 of 2 series", "only interpolated", "--smoothing"]);
    assert_eq!(run("time\n2\n")[0], "id,time,x,status\na,2,4.0,converged\nb,2,1.0,converged\nc,2,,gap\n");
    assert_mentions(&run("id,time\na,1\na,soon\n")[1], &["error: at.csv", "line 3", "soon"]);
    assert_mentions(&run("id,time\na,2021-01-01\n")[1], &["error", "plain numbers", "--at"]);
}

#[test]
#[ignore = "needs ../shared"]
fn the_shape_of_a_mouse_with_lost_landmarks_converges() {
    let mut text = String::new();
    let file = std::fs::File::open(shared("formats/deeplabcut.csv.gz")).unwrap();
    std::io::Read::read_to_string(&mut flate2::read::GzDecoder::new(file), &mut text).unwrap();
    let landmarks = |line: &str| {
        let cells = line.split(',').enumerate().filter(|(k, _)| k % 3 > 0);
        cells.map(|(_, cell)| cell.parse().unwrap()).collect()
    };
    let data = dataset(&[factor("kendall2", 12)], &[], &[text.lines().skip(3).map(landmarks).collect()]);
    assert!(texts(&smoothed(Smooth::new(), &data), "status").iter().all(|status| status == "converged"));
}
