//! Both mounting jobs through the command line.

use std::fs;
use std::path::Path;
use std::process::Command;

use plumbline::nalgebra::Vector3;
use plumbline::sim::Preset;
use serde_json::Value;

fn plumbline(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn simulate(scene: &str, out: &Path) {
    plumbline(Command::new(env!("CARGO_BIN_EXE_plumbline")).args(["simulate", scene, "--seed", "2", "--out"]).arg(out));
}

/// What `run` prints, and its summary.
fn run(input: &Path, out: &Path, flags: &[&str]) -> (String, Value) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_plumbline"));
    let printed = plumbline(command.arg("run").arg(input).arg("--out").arg(out).arg("--no-report").args(flags));
    (printed, serde_json::from_str(&fs::read_to_string(out.join("summary.json")).unwrap()).unwrap())
}

fn vector(value: &Value) -> Vector3<f64> {
    Vector3::from_fn(|axis, _| value[axis].as_f64().unwrap())
}

#[test]
fn each_job_answers_for_its_own_carrier_and_stores_the_answer() {
    for (scene, preset, name, degrees) in
        [("car", Preset::Car, "vehicle_frame", 1.0), ("walker", Preset::Walker, "gait_frame", 3.0)]
    {
        let folder = tempfile::tempdir().unwrap();
        let [input, out, again] = ["input", "out", "again"].map(|name| folder.path().join(name));
        simulate(scene, &input);
        let (printed, summary) = run(&input, &out, &["--only", name]);
        let sensor_from_body = preset.scene(2).rig.body_from_sensor.inverse();
        for (axis, key) in ["forward", "left", "up"].into_iter().enumerate() {
            let truth = sensor_from_body * Vector3::ith(axis, 1.0);
            assert!(vector(&summary[name][key]).angle(&truth).to_degrees() < degrees, "{summary}");
        }
        assert!(summary[name]["converged"] == true && summary[name]["quality"].as_f64().unwrap() > 0.8);
        assert!(printed.contains("<origin xyz=") && printed.contains("static_transform_publisher --x 0"), "{printed}");

        let stored = out.join("calibration");
        let (_, second) = run(&input, &again, &["--only", name, "--calibration", stored.to_str().unwrap()]);
        assert_eq!(second[name]["converged_after_s"], 0.0);
        if name == "gait_frame" {
            assert!((summary[name]["step_hz"].as_f64().unwrap() - 1.8).abs() < 0.01);
        } else {
            let (printed, summary) = run(&input, &again, &["--only", "gait_frame"]);
            assert!(summary["gait_frame"]["converged"] == false && summary["gait_frame"].get("step_hz").is_none());
            assert!(!printed.contains("URDF"));
        }
    }
}
