use approx::assert_abs_diff_eq;
use nalgebra::UnitQuaternion;
use serde_json::json;

use super::*;
use crate::offline::table::Table;

/// One folder that serves as both results and truth.
struct Folder(tempfile::TempDir);

impl Folder {
    fn new(summary: Value) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        fs::write(folder.0.path().join("summary.json"), summary.to_string()).unwrap();
        folder
    }

    /// A row every tenth of a second for 40 s, where `row` gives one.
    fn series(&self, name: &str, header: &str, row: impl Fn(f64) -> Vec<f64>) {
        let mut table = Table::create(&self.0.path().join(name), header).unwrap();
        for time in (0..400).map(|tick| f64::from(tick) / 10.0).filter(|time| !row(*time).is_empty()) {
            table.row(Stamp::from_seconds(time), &row(time)).unwrap();
        }
        table.finish().unwrap();
    }

    fn map(&self, name: &str, place: impl Fn(Vector3<f64>) -> Vector3<f64>) {
        let mut table = Table::create(&self.0.path().join(name), "beacon,x,y,z").unwrap();
        table.named_row("=a", place(Vector3::new(4.0, 0.0, 2.0)).as_slice()).unwrap();
        table.named_row("b", place(Vector3::new(0.0, 4.0, 2.0)).as_slice()).unwrap();
        table.finish().unwrap();
    }

    fn score(&self, key: &str) -> Score {
        evaluate(self.0.path(), self.0.path(), 0.0).unwrap().into_iter().find(|score| score.key == key).unwrap()
    }
}

fn circle(time: f64) -> Vector3<f64> {
    let (sin, cos) = (time * std::f64::consts::TAU / 20.0).sin_cos();
    Vector3::new(4.0 * cos, 4.0 * sin, 0.0)
}

fn cells(vector: Vector3<f64>) -> Vec<f64> {
    vector.as_slice().to_vec()
}

#[test]
fn known_tilt_and_heading_errors_are_found_apart() {
    let folder = Folder::new(json!({}));
    let truth = |time: f64| UnitQuaternion::from_euler_angles(time.sin(), 0.3, time);
    let error = UnitQuaternion::from_euler_angles(2f64.to_radians(), 0.0, 5f64.to_radians());
    let quaternion = |turn: UnitQuaternion<f64>| vec![turn.w, turn.i, turn.j, turn.k];
    folder.series("truth_attitude.csv", "t,qw,qx,qy,qz", |time| quaternion(truth(time)));
    folder.series(
        "attitude.csv",
        "t,qw,qx,qy,qz",
        |time| if time < 30.0 { vec![] } else { quaternion(error * truth(time)) },
    );
    folder.series("gravity.csv", "t,x,y,z", |time| {
        cells(if time <= 10.0 { Vector3::x() } else { (error * truth(time)).inverse() * -Vector3::z() })
    });
    assert_abs_diff_eq!(folder.score("tilt_deg").value, 2.0, epsilon = 1e-9);
    assert_abs_diff_eq!(folder.score("heading_deg").value, 5.0, epsilon = 1e-9);
    assert_eq!(folder.score("heading_deg").coverage, Some(0.5));
}

#[test]
fn alignment_forgives_a_turn_a_shift_and_a_mirror_but_not_a_scale() {
    for planar in [true, false] {
        let folder = Folder::new(json!({"range_slam": {"planar": planar}}));
        let moved = |place: Vector3<f64>| {
            UnitQuaternion::from_euler_angles(0.0, 0.0, 1.0) * (1.1 * place.yxz()) + Vector3::new(7.0, -3.0, 0.0)
        };
        folder.series("truth_trajectory.csv", "t,x,y,z", |time| cells(circle(time)));
        folder.series("trajectory_smoothed.csv", "t,x,y,z", |time| cells(moved(circle(time))));
        folder.map("truth_beacons.csv", |place| place);
        folder.map("beacons.csv", moved);
        assert_abs_diff_eq!(folder.score("path_smoothed_m").value, 0.4, epsilon = 1e-9);
        assert_abs_diff_eq!(folder.score("map_m").value, 0.1 * 20f64.sqrt(), epsilon = 1e-9);
        assert_abs_diff_eq!(folder.score("map_m").horizontal.unwrap(), 0.4, epsilon = 1e-9);
    }
}

#[test]
fn an_anchored_path_is_not_aligned_and_silences_are_left_out() {
    let folder = Folder::new(json!({"range_slam": {"planar": true, "anchored": true}}));
    let silent = |time: f64| (10.0..20.0).contains(&time);
    folder.series("ranges.csv", "t,range", |time| if silent(time) { vec![] } else { vec![1.0] });
    folder.series("truth_trajectory.csv", "t,x,y,z", |time| cells(circle(time)));
    folder.series("trajectory.csv", "t,x,y,z", |time| {
        cells(circle(time) + Vector3::x() * if silent(time) { 9.0 } else { 0.3 })
    });
    assert_abs_diff_eq!(folder.score("path_m").value, 0.3, epsilon = 1e-9);
}

#[test]
fn a_path_that_starts_late_is_not_scored_before_its_start() {
    let folder = Folder::new(json!({"range_slam": {"anchored": true}}));
    folder.series("ranges.csv", "t,range", |_| vec![1.0]);
    folder.series("truth_trajectory.csv", "t,x,y,z", |time| cells(circle(time)));
    folder.series("trajectory.csv", "t,x,y,z", |time| if time < 10.0 { vec![] } else { cells(circle(time)) });
    assert_eq!((folder.score("path_m").value, folder.score("path_m").coverage), (0.0, Some(0.75)));
}

#[test]
fn constants_are_held_against_what_the_truth_knows() {
    let summary = json!({
        "heading": {"offset_tesla": [3e-6, 4e-6, 90e-6]},
        "vehicle_frame": {"converged": true, "forward": [1.0, 1.0, 0.0], "up": [0.0, 0.0, 1.0]},
        "gait_frame": {"converged": false, "left": [0.0, 1.0, 0.0], "step_hz": 2.1},
    });
    let facts =
        json!({"offset_tesla": [0, 0, null], "forward": [1, 0, 0], "left": [0, 1, 0], "up": [0, 0, 1], "step_hz": 2});
    let scores: Vec<_> =
        constants::scores(&summary, &facts).iter().map(|score| format!("{} {:.3}", score.key, score.value)).collect();
    assert_eq!(scores, ["offset_microtesla 5.000", "vehicle_axes_deg 45.000", "step_frequency_percent 5.000"]);
}

#[test]
fn nothing_to_compare_is_an_error() {
    let folder = Folder::new(json!({}));
    let error = evaluate(folder.0.path(), folder.0.path(), 0.0).unwrap_err();
    assert!(error.to_string().contains("truth_attitude.csv"));
}

#[test]
fn a_climb_counts_against_a_path_that_was_taken_for_planar() {
    let folder = Folder::new(json!({"range_slam": {"planar": true}}));
    let climb = |time: f64| Vector3::z() * if time % 10.0 < 5.0 { 0.7 } else { -0.7 };
    folder.series("truth_trajectory.csv", "t,x,y,z", |time| cells(circle(time) + climb(time)));
    folder.series("trajectory.csv", "t,x,y,z,sigma", |time| [cells(circle(time)), vec![0.1]].concat());
    let Score { value, over_sigma, horizontal, .. } = folder.score("path_m");
    assert_abs_diff_eq!(
        Vector3::new(value, over_sigma.unwrap(), horizontal.unwrap()),
        Vector3::new(0.7, 7.0, 0.0),
        epsilon = 1e-6
    );
}

#[test]
fn attitude_is_held_against_its_stated_sigma_in_both_passes() {
    let folder = Folder::new(json!({}));
    folder.series("truth_attitude.csv", "t,qw,qx,qy,qz", |_| vec![1.0, 0.0, 0.0, 0.0]);
    folder.series("attitude_smoothed.csv", "t,qw,qx,qy,qz,yaw_sigma", |_| {
        vec![0.03f64.cos(), 0.0, 0.0, 0.03f64.sin(), 0.02]
    });
    folder.series("gravity.csv", "t,x,y,z,sigma", |_| vec![0.02f64.sin(), 0.0, -(0.02f64.cos()), 0.01]);
    assert_abs_diff_eq!(folder.score("heading_smoothed_deg").over_sigma.unwrap(), 3.0, epsilon = 1e-9);
    assert_abs_diff_eq!(folder.score("tilt_deg").over_sigma.unwrap(), 2f64.sqrt(), epsilon = 1e-9);
}

#[test]
fn rows_may_be_seconds_apart() {
    let folder = Folder::new(json!({"range_slam": {"anchored": true}}));
    let line = |time: f64| vec![time, 0.0, 0.0];
    folder.series("truth_trajectory.csv", "t,x,y,z", line);
    folder.series("trajectory.csv", "t,x,y,z", |time| if time % 2.0 == 0.0 { line(time + 0.25) } else { vec![] });
    assert_abs_diff_eq!(folder.score("path_m").value, 0.25, epsilon = 1e-9);
}

#[test]
fn a_map_that_knows_up_is_forgiven_only_a_yaw_and_a_shift() {
    let folder = Folder::new(json!({"range_slam": {"imu": {}}}));
    let (yaw, truth) = (UnitQuaternion::from_euler_angles(0.0, 0.0, 1.0), |time: f64| {
        UnitQuaternion::from_euler_angles(3.0, 0.0, time)
    });
    let error = UnitQuaternion::from_euler_angles(2f64.to_radians(), 0.0, 5f64.to_radians());
    let quaternion = |turn: UnitQuaternion<f64>| vec![turn.w, turn.i, turn.j, turn.k];
    let climb = |time: f64| Vector3::z() * if time % 10.0 < 5.0 { 0.7 } else { -0.7 };
    folder.series("truth_attitude.csv", "t,qw,qx,qy,qz", |time| quaternion(truth(time)));
    folder.series("truth_trajectory.csv", "t,x,y,z", |time| cells(circle(time) + climb(time)));
    folder.series("trajectory.csv", "t,x,y,z,qw,qx,qy,qz,tilt_sigma,yaw_sigma", |time| {
        let mirrored = yaw * (circle(time) - climb(time)) + Vector3::x();
        let turn = if time < 10.0 { vec![f64::NAN; 4] } else { quaternion(yaw * error * truth(time)) };
        [cells(mirrored), turn, vec![1f64.to_radians(); 2]].concat()
    });
    let [path, tilt, yaw] = ["path_m", "pose_tilt_deg", "pose_yaw_deg"].map(|key| folder.score(key));
    assert_abs_diff_eq!(Vector3::new(path.value, tilt.value, yaw.value), Vector3::new(1.4, 2.0, 5.0), epsilon = 1e-6);
    assert_abs_diff_eq!(yaw.over_sigma.unwrap(), 5.0, epsilon = 1e-6);
    assert_eq!(yaw.coverage, Some(0.75));
}

#[test]
fn places_on_the_earth_are_not_aligned() {
    let folder = Folder::new(json!({"range_slam": {"earth": {}}}));
    fs::write(folder.0.path().join("truth.json"), r#"{"origin": {"latitude": 45, "longitude": 7}}"#).unwrap();
    folder.series("truth_trajectory.csv", "t,x,y,z", |time| cells(circle(time)));
    folder.series("trajectory.csv", "t,x,y,z,latitude,longitude,horizontal_sigma", |time| {
        let place = circle(time);
        [cells(place), vec![45.0 + (place.y + 3.0) / 111_132.0, 7.0 + (place.x - 4.0) / 78_847.0, 1.0]].concat()
    });
    assert_abs_diff_eq!(folder.score("earth_path_m").value, 5.0, epsilon = 1e-3);
}
