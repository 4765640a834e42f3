//! What `run` says of gravity when a sensor is at fault for part of a recording.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

fn plumbline(folder: &Path, line: &str) -> String {
    let output = Command::new(env!("CARGO_BIN_EXE_plumbline")).args(line.split(' ')).current_dir(folder).output();
    String::from_utf8(output.unwrap().stdout).unwrap()
}

/// Runs a scene in one of whose tables `change` has had each row, with its seconds from the first.
/// Gives the summary, the printed text and whether a calibration was stored.
fn run(scene: &str, table: &str, change: impl Fn(f64, &mut [f64])) -> (Value, String, bool) {
    let desk = tempfile::tempdir().unwrap();
    let folder = desk.path();
    plumbline(folder, &format!("simulate {scene} --out in"));
    let path = folder.join("in").join(table);
    let text = fs::read_to_string(&path).unwrap();
    let (header, rows) = text.split_once('\n').unwrap();
    let (mut changed, mut first) = (format!("{header}\n"), None);
    for row in rows.lines() {
        let mut cells = Vec::from_iter(row.split(',').map(|cell| cell.parse::<f64>().unwrap()));
        change(cells[0] - *first.get_or_insert(cells[0]), &mut cells);
        changed += &(Vec::from_iter(cells.iter().map(f64::to_string)).join(",") + "\n");
    }
    fs::write(path, changed).unwrap();
    let printed = plumbline(folder, "run in --out out --only gravity --no-report");
    let summary: Value = serde_json::from_str(&fs::read_to_string(folder.join("out/summary.json")).unwrap()).unwrap();
    (summary["gravity"].clone(), printed, folder.join("out/calibration/gravity.yaml").exists())
}

#[test]
fn a_wrong_gyro_is_not_made_good_by_rest_at_the_end() {
    let (summary, _, stored) = run("tumble", "imu.csv", |time, cells| match time {
        ..25.0 => cells[4..7].iter_mut().for_each(|rate| *rate = -*rate),
        // With a trace of noise, since a sensor that repeats one value counts as frozen.
        _ => cells[1..7]
            .copy_from_slice(&[0.0, 0.0, 9.81, 1e-3, 0.0, 0.0].map(|value| value + 1e-4 * (200.0 * time).sin())),
    });
    assert!(summary["tilt_sigma_deg"].as_f64().unwrap() < 5.0, "{summary}");
    assert!(summary["converged"] == false && !stored, "{summary}");
    assert!(summary["reason"].as_str().unwrap().contains("input.angular_velocity_scale"));
}

#[test]
fn an_aid_that_was_set_aside_is_reported() {
    let (summary, printed, stored) = run("car", "gnss.csv", |_, cells| cells[4] *= 3.6);
    assert!(summary["converged"] == true && stored, "{summary}");
    assert!(summary["aid"] == "fix" && summary["aids_set_aside"] == serde_json::json!(["vel"]), "{summary}");
    assert!(printed.contains("set aside satellite velocity"), "{printed}");
}
