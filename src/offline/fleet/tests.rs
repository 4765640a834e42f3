//! Histories of made-up readings. `tests/command_line.rs` has those of simulated robots.

use nalgebra::{UnitQuaternion, Vector3};
use serde_json::{Value, json};

use super::quantity::Quantity;
use super::record::{Record, Row};
use super::*;
use crate::sim::Noise;

const DAY: i64 = 86_400_000_000_000;
const TODAY: i64 = 20_000 * DAY;

fn mounting(turn_deg: Vector3<f64>, sigma_deg: f64) -> Value {
    let sensor_from_body = UnitQuaternion::from_scaled_axis(turn_deg.map(f64::to_radians)).inverse();
    let [forward, left, up] = [0, 1, 2].map(|axis| <[f64; 3]>::from(sensor_from_body * Vector3::ith(axis, 1.0)));
    json!({"forward": forward, "left": left, "up": up, "sigma_deg": vec![sigma_deg; 3], "quality": 1.0})
}

/// A recording of a robot whose IMU has this yaw.
fn drive(yaw_deg: f64, sigma_deg: f64) -> Record {
    let gyro = json!({"gyro_bias_rad_per_s": [0.01, 0, 0], "gyro_bias_sigma_rad_per_s": [1e-3, 1e-3, 1e-3]});
    let calibrations =
        [("vehicle_frame".into(), mounting(Vector3::z() * yaw_deg, sigma_deg)), ("gravity".into(), gyro)];
    Record {
        sensors: vec!["imu".into(), "mag".into()],
        calibrations: Map::from_iter(calibrations),
        ..Record::default()
    }
}

fn faulty(record: Record) -> Record {
    Record { failures: vec![("mag".into(), "frozen".into())], ..record }
}

fn parked(mut record: Record) -> Record {
    record.calibrations.remove("vehicle_frame");
    record
}

fn knocked(record: Record) -> Record {
    Record { moved: vec!["vehicle_frame".into()], ..record }
}

fn rows(records: impl IntoIterator<Item = Record>) -> Vec<Row> {
    let row = |(day, record): (usize, _)| Row {
        input: format!("/r/{day}").into(),
        folder: day.to_string(),
        record: Ok(record),
    };
    records.into_iter().enumerate().map(row).collect()
}

/// The flags, and the recordings that mounting and gyro bias are taken from.
fn answer(records: impl IntoIterator<Item = Record>) -> (String, String) {
    let rows = rows(records);
    let [robot] = &robots(&rows)[..] else { panic!("one robot") };
    let flags: Vec<_> = robot.flags.iter().map(|flag| format!("{} {}", flag.kind.key(), flag.folder)).collect();
    let source = |wanted| robot.sources.iter().find(|(quantity, _)| *quantity == wanted);
    let sources = [Quantity::VehicleMounting, Quantity::GyroBias]
        .map(|quantity| source(quantity).map_or("-", |(_, at)| robot.visits[*at].folder));
    (flags.join(", "), sources.join(" "))
}

#[track_caller]
fn assert_answer<const N: usize>(records: [Record; N], flags: &str, sources: &str) {
    assert_eq!(answer(records), (flags.into(), sources.into()));
}

#[test]
fn a_step_is_a_move_only_beyond_the_stated_uncertainty() {
    assert_answer([drive(0.0, 0.2), drive(4.0, 0.2)], "moved 1", "1 1");
    assert_answer([drive(0.0, 0.2), drive(4.0, 1.5)], "", "0 1");
    assert_answer([drive(0.0, 0.01), drive(1.0, 0.01)], "", "1 1");
    assert_answer([drive(179.5, 0.2), drive(-179.5, 0.2)], "", "1 1");
}

#[test]
fn honest_readings_raise_no_flag() {
    let mut noise = Noise::new(1, 0);
    let mut reading = |_| {
        let (sigma, mut record) = (noise.uniform(0.2, 2.0), drive(0.0, 1.0));
        record.calibrations["vehicle_frame"] = mounting(noise.vector(sigma), sigma);
        record
    };
    assert_eq!(answer((0..500).map(&mut reading)).0, "");
}

#[test]
fn a_slow_creep_is_found() {
    let (flags, _) = answer((0..8).map(|day| drive(0.5 * f64::from(day), 0.2)));
    assert_eq!(flags, "moved 6");
}

#[test]
fn the_calibration_comes_from_after_the_move_however_sure_the_earlier_ones_were() {
    assert_answer([drive(0.0, 0.1), drive(20.0, 1.0), drive(20.0, 2.0)], "moved 1", "1 2");
}

#[test]
fn a_faulty_recording_shows_a_move_but_gives_no_calibration() {
    assert_answer([drive(0.0, 0.5), faulty(drive(0.0, 0.1))], "failed 1", "0 0");
    assert_answer([drive(0.0, 0.5), faulty(drive(20.0, 0.5))], "failed 1, moved 1", "- -");
    assert_answer([faulty(drive(0.0, 0.1)), drive(0.0, 2.0)], "recovered 0", "1 1");
}

#[test]
fn one_recording_that_stands_alone_is_no_move_and_is_not_used() {
    assert_answer([drive(0.0, 1.0), drive(20.0, 0.1), drive(0.0, 1.0)], "outlier 1", "2 2");
}

#[test]
fn a_move_within_a_recording_stands_until_the_sensor_is_seen_in_its_place() {
    assert_answer([drive(0.0, 0.5), knocked(parked(drive(0.0, 0.5)))], "moved 1", "- -");
    assert_answer([drive(0.0, 0.5), knocked(drive(20.0, 0.5))], "moved 1", "1 -");
    assert_answer([drive(0.0, 0.5), knocked(parked(drive(0.0, 0.5))), drive(20.0, 0.5)], "moved 1", "2 2");
    assert_answer([drive(0.0, 0.5), knocked(parked(drive(0.0, 0.5))), drive(0.0, 0.5)], "", "2 2");
}

#[test]
fn another_gyro_outdates_the_mounting() {
    let mut exchanged = parked(drive(0.0, 0.5));
    exchanged.calibrations["gravity"]["gyro_bias_rad_per_s"] = json!([-0.03, 0, 0]);
    assert_answer([drive(0.0, 0.5), exchanged], "moved 1", "- 1");
}

#[test]
fn a_sensor_that_is_gone_is_flagged() {
    let without = || Record { sensors: vec!["imu".into()], ..drive(0.0, 0.5) };
    assert_answer([without(), drive(0.0, 0.5), without(), without()], "missing 2", "3 3");
}

#[test]
fn dates_decide_the_order_only_if_all_recordings_have_one() {
    let on = |start: i64, yaw: f64| Record { start: Some(start), ..drive(yaw, 0.5) };
    assert_answer([on(TODAY + DAY, 20.0), on(TODAY, 0.0)], "moved 0", "0 0");
    assert_answer([on(TODAY, 20.0), on(DAY, 0.0)], "moved 1", "1 1");
}

#[test]
fn a_walkers_guessed_sign_is_no_move() {
    let walk = |yaw: f64, guess: bool| {
        let mut stored = mounting(Vector3::z() * yaw, 1.0);
        stored["sign_is_guess"] = guess.into();
        Record { calibrations: Map::from_iter([("gait_frame".into(), stored)]), ..Record::default() }
    };
    assert_eq!(answer([walk(0.0, false), walk(180.0, true)]).0, "");
    assert_eq!(answer([walk(0.0, false), walk(180.0, false)]).0, "moved 1");
}

#[test]
fn a_file_from_before_a_move_leaves_the_folder() {
    let out = tempfile::tempdir().unwrap();
    let file = out.path().join("fleet.calibration/r/vehicle_frame.yaml");
    let write = |rows: &[Row], with_page| {
        let staging = crate::offline::batch::stage(out.path(), with_page).unwrap();
        crate::offline::batch::conclude(&staging, rows, with_page).unwrap();
    };
    write(&rows([drive(0.0, 0.5)]), true);
    assert!(file.exists() && out.path().join(PAGE).exists());
    write(&rows([drive(0.0, 0.5), knocked(parked(drive(0.0, 0.5)))]), false);
    assert!(!file.exists() && !out.path().join(PAGE).exists());
}

#[test]
fn folders_of_one_name_are_different_robots() {
    let mut rows = rows([drive(0.0, 0.5), drive(90.0, 0.5), drive(0.0, 0.5)]);
    rows[1].input = "/elsewhere/R/1".into();
    let found: Vec<_> =
        robots(&rows).iter().map(|robot| (robot.name.clone(), robot.visits.len(), robot.verdict())).collect();
    assert_eq!(found, [("r".into(), 2, String::new()), ("R-2".into(), 1, String::new())]);
}
