//! The result files of heading, from the program itself.

use std::fs;
use std::path::Path;
use std::process::Command;

fn plumbline(folder: &Path, arguments: &str) -> String {
    let mut command = Command::new(env!("CARGO_BIN_EXE_plumbline"));
    let output = command.args(arguments.split(' ')).current_dir(folder).output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{text}");
    text
}

#[test]
fn swapped_axes_are_named_and_stored_and_the_smoothed_file_covers_the_start() {
    let folder = tempfile::tempdir().unwrap();
    let (folder, read) = (folder.path(), |file: &str| fs::read_to_string(folder.path().join(file)));
    plumbline(folder, "simulate tumble --out tumble");
    let swapped = |row: &str| {
        let cells = Vec::from_iter(row.split(','));
        format!("{},{},{},{}\n", cells[0], cells[2], cells[1], -cells[3].parse::<f64>().unwrap())
    };
    let rows = String::from_iter(read("tumble/mag.csv").unwrap().lines().skip(1).map(swapped));
    fs::write(folder.join("tumble/mag.csv"), format!("t,mx,my,mz\n{rows}")).unwrap();

    assert!(plumbline(folder, "run tumble --only heading --out both").contains("input.mag_axes=y,x,-z"));
    assert!(read("both/calibration/heading.yaml").unwrap().contains("axes: y,x,-z"));
    assert!(read("both/report.html").unwrap().contains("Uncertainty of heading"));
    let [imu, live, smoothed] =
        ["tumble/imu.csv", "both/attitude.csv", "both/attitude_smoothed.csv"].map(|file| read(file).unwrap());
    assert_eq!(smoothed.lines().next(), live.lines().next());
    assert!(smoothed.lines().count() == imu.lines().count() && live.lines().count() < imu.lines().count());
    let last = |table: &str| table.lines().last().unwrap().split(',').map(|cell| cell.parse().unwrap()).collect();
    let (live_end, smoothed_end): (Vec<f64>, Vec<f64>) = (last(&live), last(&smoothed));
    assert_eq!(live_end[0], smoothed_end[0]);
    assert!((1..5).map(|part| live_end[part] * smoothed_end[part]).sum::<f64>().abs() > 0.9999);

    plumbline(folder, "run tumble --only heading --out live --pass live --no-report");
    assert!(read("live/attitude.csv").unwrap() == live && read("live/attitude_smoothed.csv").is_err());
}
