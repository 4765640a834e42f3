//! The files that `plumbline run` writes for `range_slam`.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

fn plumbline(folder: &Path, arguments: &str) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_plumbline"));
    let output = command.current_dir(folder).args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

fn summary(out: &Path) -> Value {
    serde_json::from_str::<Value>(&fs::read_to_string(out.join("summary.json")).unwrap()).unwrap()["range_slam"].take()
}

/// One column of numbers.
fn column(file: &Path, index: usize) -> Vec<f64> {
    let text = fs::read_to_string(file).unwrap();
    text.lines().skip(1).map(|line| line.split(',').nth(index).unwrap().parse().unwrap()).collect()
}

#[test]
fn the_smoothed_path_has_every_range_and_ten_rows_a_second() {
    let folder = tempfile::tempdir().unwrap();
    plumbline(folder.path(), "simulate cat --out in");
    plumbline(folder.path(), "run in --out out --pass smoothed --no-report");
    let out = folder.path().join("out");
    let times = column(&out.join("trajectory_smoothed.csv"), 0);
    assert!(times.windows(2).all(|pair| pair[0] < pair[1] && pair[1] - pair[0] < 0.1001));
    assert!(column(&folder.path().join("in/ranges.csv"), 0).iter().all(|time| times.contains(time)));
    assert!(column(&out.join("beacons.csv"), 4).iter().all(|sigma| (0.05..1.0).contains(sigma)));
    assert!(!out.join("trajectory.csv").exists());
    let summary = summary(&out);
    assert_eq!([&summary["converged"], &summary["ambiguous"], &summary["planar"]], [true, false, true]);
    let beacons = summary["beacons"].as_object().unwrap().values();
    assert_eq!(
        beacons.map(|beacon| beacon["used"].as_u64().unwrap() + beacon["rejected"].as_u64().unwrap()).sum::<u64>(),
        51
    );
}

#[test]
fn an_anchors_file_puts_the_live_path_in_its_frame() {
    let folder = tempfile::tempdir().unwrap();
    plumbline(folder.path(), "simulate cat --out in");
    plumbline(
        folder.path(),
        "run in --out out --pass live --no-report --set range_slam.anchors_file=in/truth_beacons.csv",
    );
    let out = folder.path().join("out");
    assert_eq!(column(&out.join("beacons.csv"), 1), column(&folder.path().join("in/truth_beacons.csv"), 1));
    let last = |file: &Path| *column(file, 1).last().unwrap();
    assert!((last(&out.join("trajectory.csv")) - last(&folder.path().join("in/truth_trajectory.csv"))).abs() < 1.5);
    assert_eq!(summary(&out)["anchored"], true);
}

#[test]
fn without_an_answer_the_files_are_empty_and_the_summary_says_why() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("in")).unwrap();
    fs::write(folder.path().join("in/ranges.csv"), "t,beacon,range\n1,a,5\n2,a,6\n3,b,4\n").unwrap();
    plumbline(folder.path(), "run in --out out");
    let out = folder.path().join("out");
    for file in ["trajectory.csv", "trajectory_smoothed.csv", "beacons.csv"] {
        assert_eq!(fs::read_to_string(out.join(file)).unwrap().lines().count(), 1, "{file}");
    }
    let summary = summary(&out);
    assert_eq!([&summary["converged"], &summary["ambiguous"]], [false, true]);
    assert!(summary["reason"].as_str().unwrap().contains("too few beacons"));
    assert!(!out.join("calibration/range_slam.yaml").exists());
}

#[test]
fn an_imu_or_a_receiver_that_is_of_no_use_is_named_and_changes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    plumbline(folder.path(), "simulate cat --out in");
    plumbline(folder.path(), "run in --out alone --no-report");
    let in_g: String =
        (0..2000).map(|row| format!("{}.{:02},0,0,1.00{}\n", 1_767_225_600 + row / 100, row % 100, row % 7)).collect();
    for (file, text, named) in [
        ("imu.csv", format!("t,ax,ay,az\n{in_g}"), "input.acceleration_scale"),
        ("imu.csv", format!("t,ax,ay,az\n{in_g}1767225620,1,2,oops\n"), "going on without the imu: imu.csv: line 2002"),
        ("gnss.csv", "t,latitude\n1767225600,48\n".into(), "going on without the fix"),
    ] {
        fs::write(folder.path().join("in").join(file), text).unwrap();
        plumbline(folder.path(), "run in --out out --only range_slam --no-report");
        let read = |file: &str| fs::read_to_string(folder.path().join(file)).unwrap();
        assert!(read("out/summary.json").contains(named), "{}", read("out/summary.json"));
        assert_eq!(summary(&folder.path().join("out"))["converged"], true);
        assert_eq!(read("out/trajectory_smoothed.csv"), read("alone/trajectory_smoothed.csv"));
        assert!(folder.path().join("out/calibration/range_slam.yaml").exists());
        fs::remove_dir_all(folder.path().join("out")).unwrap();
    }
}

#[test]
fn a_drone_gets_its_orientation_its_given_lever_arm_and_rows_through_an_outage() {
    let folder = tempfile::tempdir().unwrap();
    plumbline(folder.path(), "simulate drone --out in");
    let ranges = fs::read_to_string(folder.path().join("in/ranges.csv")).unwrap();
    fs::write(folder.path().join("in/ranges.csv"), ranges.replace('\n', ",tag\n")).unwrap();
    fs::copy(folder.path().join("in/truth_tags.csv"), folder.path().join("in/tags.csv")).unwrap();
    plumbline(folder.path(), "run in --out out --only range_slam --pass live --no-report");
    let (out, summary) = (folder.path().join("out"), summary(&folder.path().join("out")));
    assert!(fs::read_to_string(out.join("trajectory.csv")).unwrap().starts_with("t,x,y,z,sigma,qw,qx,qy,qz,"));
    let times = column(&out.join("trajectory.csv"), 0);
    assert!(times[0] < 1_767_225_640.0 && times.windows(2).all(|pair| (0.0..0.12).contains(&(pair[1] - pair[0]))));
    assert_eq!(summary["tags"][0]["lever_arm_m"][0], column(&folder.path().join("in/tags.csv"), 1)[0]);
    assert!((summary["imu"]["range_delay_s"].as_f64().unwrap() - 0.03).abs() < 0.02);
}
