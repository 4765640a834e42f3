//! The command line as a user meets it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

/// A scratch folder in which commands run.
struct Desk(tempfile::TempDir);

impl Desk {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn with(scene: &str) -> Self {
        let desk = Self::new();
        desk.ok(&format!("simulate {scene} --out {scene}"));
        desk
    }

    fn call(&self, line: &str, status: i32) -> (String, String) {
        let mut command = Command::new(env!("CARGO_BIN_EXE_plumbline"));
        let output = command.args(line.split(' ')).current_dir(self.0.path()).output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(output.status.code(), Some(status), "{line}\n{out}{err}");
        (out, err)
    }

    fn ok(&self, line: &str) -> String {
        self.call(line, 0).0
    }

    #[track_caller]
    fn refuses(&self, line: &str, words: &[&str]) {
        let message = self.call(line, 2).1;
        assert!(words.iter().all(|word| message.contains(word)), "{line}: {message}");
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), text).unwrap();
    }

    fn summary(&self, folder: &str) -> Value {
        serde_json::from_str(&self.read(&format!("{folder}/summary.json"))).unwrap()
    }

    /// Rewrites every row of a table but its header.
    fn edit(&self, name: &str, change: impl Fn(&mut Vec<String>)) {
        let text = self.read(name);
        let (header, rows) = text.split_once('\n').unwrap();
        let rows = rows.lines().map(|row| {
            let mut cells: Vec<_> = row.split(',').map(String::from).collect();
            change(&mut cells);
            cells.join(",") + "\n"
        });
        self.write(name, format!("{header}\n{}", rows.collect::<String>()));
    }

    /// Runs a scene, and holds each error against its bound.
    #[track_caller]
    fn holds(&self, scene: &str, converged: &[&str], bounds: &[(&str, f64)]) {
        self.ok(&format!("run {scene} --out out --no-report"));
        let summary = self.summary("out");
        for (name, result) in
            summary.as_object().unwrap().iter().filter(|(name, _)| !["input", "output"].contains(&name.as_str()))
        {
            assert_eq!(result["converged"], converged.contains(&name.as_str()), "{name}: {result}");
            assert_eq!(result["reason"].is_string(), result["converged"] == false, "{name}");
        }
        let errors: Value = serde_json::from_str(&self.ok(&format!("eval out --truth {scene} --json"))).unwrap();
        for (key, bound) in bounds {
            assert!(errors[key]["error"].as_f64().is_some_and(|error| error < *bound), "{key}: {errors}");
        }
    }
}

fn listing(folder: &Path) -> Vec<String> {
    let mut names: Vec<_> =
        fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn the_car_gives_gravity_and_its_mounting() {
    let bounds = [("tilt_deg", 1.0), ("tilt_smoothed_deg", 1.0), ("vehicle_axes_deg", 1.5)];
    Desk::with("car").holds("car", &["gravity", "vehicle_frame"], &bounds);
}

#[test]
fn the_walker_gives_its_frame() {
    let bounds = [("tilt_deg", 1.0), ("gait_left_deg", 3.0), ("heading_deg", 4.0)];
    Desk::with("walker").holds("walker", &["gravity", "heading", "gait_frame"], &bounds);
}

#[test]
fn the_tumble_calibrates_the_magnetometer() {
    let bounds = [("tilt_deg", 1.0), ("heading_deg", 2.0), ("offset_microtesla", 1.0)];
    Desk::with("tumble").holds("tumble", &["gravity", "heading"], &bounds);
}

#[test]
fn the_robot_gives_all_but_a_gait() {
    let bounds = [
        ("tilt_deg", 1.0),
        ("heading_deg", 3.0),
        ("vehicle_axes_deg", 2.0),
        ("path_m", 0.15),
        ("path_smoothed_m", 0.08),
        ("map_m", 0.1),
    ];
    Desk::with("robot").holds("robot", &["gravity", "heading", "vehicle_frame", "range_slam"], &bounds);
}

#[test]
fn a_bag_and_a_folder_give_the_same_results() {
    let desk = Desk::with("tumble");
    desk.ok("simulate tumble --out tumble.mcap");
    desk.ok("run tumble --out a");
    desk.ok("run tumble.mcap --out b");
    for file in ["gravity.csv", "gravity_smoothed.csv", "attitude.csv", "calibration/heading.yaml"] {
        assert!(desk.read(&format!("a/{file}")) == desk.read(&format!("b/{file}")), "{file}");
    }
    assert_eq!(desk.ok("eval a --truth tumble"), desk.ok("eval b --truth tumble.mcap"));
}

#[test]
fn flags_choose_the_files_and_a_run_replaces_only_those_of_the_last() {
    let desk = Desk::with("tumble");
    desk.ok("run tumble --out live --only gravity --pass live --no-report");
    assert_eq!(listing(&desk.path("live")), ["calibration", "gravity.csv", "summary.json"]);
    assert_eq!(desk.read("live/gravity.csv").lines().count(), desk.read("tumble/imu.csv").lines().count());
    desk.write("live/beacons.csv", "the user's own");
    desk.ok("run tumble --out live --only gravity --pass smoothed");
    let expected =
        ["beacons.csv", "calibration", "gravity_smoothed.csv", "report.html", "results.mcap", "summary.json"];
    assert_eq!(listing(&desk.path("live")), expected);
}

#[test]
fn the_live_pass_is_causal() {
    let desk = Desk::with("robot");
    for file in ["imu.csv", "mag.csv", "gnss.csv", "odom.csv", "ranges.csv"] {
        let text = desk.read(&format!("robot/{file}"));
        let (header, rows) = text.split_once('\n').unwrap();
        let early: Vec<_> = rows.lines().filter(|row| *row < "1767225680").collect();
        desk.write(&format!("early/{file}"), format!("{header}\n{}\n", early.join("\n")));
    }
    desk.ok("run robot early --out out --pass live --no-report");
    for file in ["gravity.csv", "attitude.csv", "trajectory.csv"] {
        let (whole, early) = (desk.read(&format!("out/robot/{file}")), desk.read(&format!("out/early/{file}")));
        assert!(early.lines().count() > 100 && early.len() < whole.len() && whole.starts_with(&early), "{file}");
    }
}

#[test]
fn bad_input_and_bad_usage_name_the_cause() {
    let desk = Desk::with("cat");
    desk.write("broken/imu.csv", "t,ax,ay,az\n0.00,0,0,9.8\n0.01,0,zero,9.8\n0.02,0,0,9.8\n");
    desk.write("notes.mcap", "not a bag at all");
    desk.refuses("run absent.mcap --out out", &["absent.mcap", "No such file"]);
    desk.refuses("info absent", &["absent", "No such file"]);
    desk.refuses("run notes.mcap --out out", &["notes.mcap"]);
    desk.refuses("run broken --out out", &["imu.csv", "line 3", "zero"]);
    desk.refuses("run cat --out out --only gravity", &["gravity needs imu"]);
    desk.refuses("run cat --out out --only slam_range", &["slam_range", "nearest"]);
    desk.refuses("run cat --out cat", &["recording itself"]);
    desk.refuses("run cat --out out --calibration nowhere", &["nowhere", "No such file"]);
    desk.refuses("run cat --out out --calibration cat", &["none of range_slam.yaml"]);
    desk.refuses("run cat --out out --set range_slam.kernal=gaussian", &["`kernal`", "`kernel`"]);
    desk.refuses("run cat --out out --set range_slam.motion=flat", &["flat", "`planar`"]);
    desk.refuses("run cat --out out --set input.aid_delay=7", &["input.aid_delay", "from 0 to 0.5"]);
    desk.refuses("run cat --out out --set gravty.method=keypoints", &["`gravity`"]);
    desk.refuses("run cat --out out --set method", &["NAME.KEY=VALUE"]);
    desk.refuses("eval cat --truth cat", &["summary.json"]);
    desk.refuses("simulate car --out broken", &["imu.csv", "would be lost"]);
    assert_eq!(fs::read_dir(desk.path("out")).map_or(0, Iterator::count), 0);
}

#[test]
fn a_parameter_file_is_read_as_ros_reads_it() {
    let desk = Desk::with("tumble");
    let gravity = |flags: &str| {
        desk.ok(&format!("run tumble --out out --only gravity --pass live --no-report{flags}"));
        desk.read("out/gravity.csv")
    };
    let (filtered, keypoints) = (gravity(""), gravity(" --set gravity.method=keypoints"));
    assert!(filtered != keypoints);
    let file = "\
robot:\r\n  gravity:\r\n    ros__parameters: {method: keypoints, use_sim_time: true, reliable: true}\r
ekf_filter_node:\r\n  ros__parameters: {frequency: 30.0}  # 30 × a second\r
/**:\r\n  ros__parameters:\r\n    input:\r\n      acceleration_scale: 1\r\n";
    let utf16: Vec<u8> = format!("\u{feff}{file}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin1: Vec<u8> = file.chars().map(|character| character as u8).collect();
    for bytes in [file.into(), format!("\u{feff}{file}").into_bytes(), utf16, latin1] {
        desk.write("params.yaml", bytes);
        assert!(gravity(" --params params.yaml") == keypoints);
    }
    assert!(gravity(" --params params.yaml --set gravity.method=filtered") == filtered);
    desk.write("shared.yaml", "/**:\n  ros__parameters: {robot_description: x, looping: true, input.field_scael: 1}\n");
    let printed = desk.ok("run tumble --out out --only gravity --no-report --params shared.yaml");
    assert!(printed.contains("`robot_description` is left to other nodes") && !printed.contains("looping"));
    assert!(printed.contains("did you mean `input.field_scale`?"));
    desk.write("empty.yaml", "# nothing is set\n");
    assert!(gravity(" --params empty.yaml") == filtered);
    desk.write(
        "loud.yaml",
        "gravity:\n  ros__parameters: {method: KEYPOINTS}\nrange_slam:\n  ros__parameters: {motion: PLANAR}\n",
    );
    assert!(gravity(" --params loud.yaml") == keypoints);
    desk.write("western.yaml", b"gravity:\n  ros__parameters: {calibration_dir: t\xfcr}\n");
    desk.refuses("run tumble --out out --params western.yaml", &["line 2", "not UTF-8"]);
    for (text, words) in [
        ("gravity:\n  ros__parameters:\n    metod: keypoints\n", "`method`"),
        ("gravity:\n  ros__parameters:\n    input.aid_delay: 0,2\n", "0,2"),
        ("gravity:\n  ros_parameters:\n    method: keypoints\n", "two underscores"),
        ("gravty:\n  ros__parameters:\n    method: keypoints\n", "`gravity`"),
        ("other:\n  ros__parameters:\n    method: keypoints\n", "no `ros__parameters`"),
        ("gravity:\n  ros__parameters:\n    method: [\n", "line"),
        (&"[".repeat(100_000), "params.yaml"),
    ] {
        desk.write("params.yaml", text);
        desk.refuses("run tumble --out out --params params.yaml", &["params.yaml", words]);
    }
}

#[test]
fn a_wrong_unit_is_the_reason_and_its_remedy_works() {
    let desk = Desk::with("tumble");
    desk.edit("tumble/imu.csv", |cells| {
        cells[1..4].iter_mut().for_each(|cell| *cell = (cell.parse::<f64>().unwrap() / 9.80665).to_string());
    });
    let remedy = "input.acceleration_scale=9.80665";
    assert!(desk.ok("run tumble --out out --no-report").contains(remedy));
    let summary = desk.summary("out");
    assert!(summary["gravity"]["reason"].as_str().unwrap().contains(remedy));
    assert_eq!(summary["input"]["imu"]["faults"]["acceleration_unit"]["count"], 4000);
    assert_eq!(summary["input"]["imu"]["dropped"], 4000);
    assert_eq!(desk.read("out/attitude.csv").lines().count(), 1);
    desk.ok(&format!("run tumble --out out --no-report --set {remedy}"));
    assert_eq!(desk.summary("out")["gravity"]["converged"], true);
}

#[test]
fn a_stretch_of_spoilt_rates_does_not_condemn_the_rest() {
    let desk = Desk::with("tumble");
    desk.edit("tumble/imu.csv", |cells| {
        if ("1767225610".."1767225616").contains(&&*cells[0]) {
            cells[4..].iter_mut().for_each(|cell| *cell = (cell.parse::<f64>().unwrap() + 30.0).to_string());
        }
    });
    desk.ok("run tumble --out out --only gravity --no-report");
    let imu = &desk.summary("out")["input"]["imu"];
    assert!((100..1200).contains(&imu["faults"]["angular_velocity_unit"]["count"].as_u64().unwrap()), "{imu}");
}

#[test]
fn advice_never_repeats_a_scale_that_is_set() {
    let desk = Desk::with("tumble");
    desk.edit("tumble/imu.csv", |cells| {
        cells[4..].iter_mut().for_each(|cell| *cell = (cell.parse::<f64>().unwrap() * 3283.0).to_string());
    });
    let printed = desk.ok("run tumble --out out --no-report --set input.angular_velocity_scale=0.0174533");
    assert!(
        printed.contains("input.angular_velocity_scale to another value") && !printed.contains("0.0174"),
        "{printed}"
    );
}

#[test]
fn a_field_that_shows_a_negated_accelerometer_withdraws_every_answer() {
    let desk = Desk::with("tumble");
    desk.write("tumble/gnss.csv", "t,latitude,longitude\n1767225600.5,48,11\n");
    desk.edit("tumble/imu.csv", |cells| {
        cells[1..4].iter_mut().for_each(|cell| *cell = (-cell.parse::<f64>().unwrap()).to_string());
    });
    let remedy = "input.acceleration_scale=-1";
    desk.ok("run tumble --out out --no-report");
    desk.ok(&format!("run tumble --out mended --no-report --set {remedy}"));
    for name in ["gravity", "heading"] {
        assert!(desk.summary("out")[name]["reason"].as_str().unwrap().contains(remedy), "{name}");
        assert_eq!(desk.summary("mended")[name]["converged"], true);
    }
}

#[test]
fn no_file_of_the_users_is_replaced() {
    let desk = Desk::with("tumble");
    let (one, many) = ("run tumble --only gravity --out", "run tumble tumble --only gravity --out");
    for (number, (command, name)) in [
        (one, "summary.json"),
        (one, "report.html"),
        (one, "gravity_smoothed.csv"),
        (many, "summary.csv"),
        (many, "fleet.json"),
        (many, "fleet.calibration/tumble/gravity.yaml"),
        ("simulate cat --out", "truth.json"),
        ("simulate cat --out", "mag.csv"),
    ]
    .into_iter()
    .enumerate()
    {
        // A robot is called after the folder of its recordings.
        let file =
            format!("out{number}/{}", name.replace("tumble", &desk.0.path().file_name().unwrap().to_string_lossy()));
        desk.write(&file, "{\"mine\": true}");
        desk.refuses(&format!("{command} out{number}"), &[&file, "would be lost"]);
        assert_eq!(desk.read(&file), "{\"mine\": true}");
    }

    desk.ok("simulate tumble --out bag/results.mcap");
    desk.ok("simulate tumble --out bag/results.mcap --seed 2");
    let before = fs::read(desk.path("bag/results.mcap")).unwrap();
    desk.refuses("run bag/results.mcap --out bag", &["recording itself"]);
    assert!(fs::read(desk.path("bag/results.mcap")).unwrap() == before);

    desk.ok(&format!("{one} out"));
    desk.write("out/gravity.csv", "edited");
    assert!(desk.ok(&format!("{one} out")).contains("kept as out/gravity.csv.1"));
    assert_eq!(desk.read("out/gravity.csv.1"), "edited");
}

#[test]
fn a_better_calibration_is_kept_beside_a_poorer_one() {
    let desk = Desk::with("tumble");
    desk.ok("run tumble --out out --only heading --no-report");
    let better = desk.read("out/calibration/heading.yaml");
    desk.ok("run tumble --out out --only heading --no-report");
    assert_eq!(listing(&desk.path("out/calibration")), ["heading.yaml"]);
    let text = desk.read("tumble/mag.csv");
    desk.write("tumble/mag.csv", String::from_iter(text.split_inclusive('\n').take(text.lines().count() / 3)));
    assert!(desk.ok("run tumble --out out --only heading --no-report").contains("knows the hard iron better"));
    assert_eq!(desk.read("out/calibration/heading.1.yaml"), better);
}

#[cfg(unix)]
#[test]
fn a_signal_ends_a_run_and_leaves_no_hidden_folder() {
    use std::os::unix::process::ExitStatusExt;

    // The run waits in its midst, at a pipe in place of the anchors.
    let desk = Desk::with("cat");
    assert!(Command::new("mkfifo").arg(desk.path("pipe")).status().unwrap().success());
    let mut command = Command::new(env!("CARGO_BIN_EXE_plumbline"));
    command.args("run cat --out out --set range_slam.anchors_file=pipe".split(' ')).current_dir(desk.0.path());
    let mut run = command.stdout(Stdio::null()).spawn().unwrap();
    let _pipe = fs::File::create(desk.path("pipe")).unwrap();
    assert!(listing(&desk.path("out"))[0].starts_with(".running-"));
    assert!(Command::new("sh").arg("-c").arg(format!("kill -TERM {}", run.id())).status().unwrap().success());
    assert_eq!(run.wait().unwrap().signal(), Some(15));
    assert_eq!(listing(&desk.path("out")), [""; 0]);
}

#[test]
fn a_frozen_imu_withdraws_every_answer_and_stores_nothing() {
    let desk = Desk::with("robot");
    let run = |out: &str| desk.ok(&format!("run robot --out {out} --only gravity,heading,vehicle_frame --no-report"));
    run("sound");
    let text = desk.read("robot/imu.csv");
    let held: Vec<_> = text.lines().nth(10_000).unwrap().split(',').map(String::from).collect();
    desk.edit("robot/imu.csv", |cells| {
        if cells[0].parse::<f64>().unwrap() > held[0].parse().unwrap() {
            cells[1..].clone_from_slice(&held[1..]);
        }
    });
    run("frozen");
    for name in ["gravity", "heading", "vehicle_frame"] {
        assert!(desk.summary("frozen")[name]["reason"].as_str().unwrap().contains("frozen"), "{name}");
        let stored = ["sound", "frozen"].map(|out| desk.path(&format!("{out}/calibration/{name}.yaml")).exists());
        assert_eq!(stored, [true, false], "{name}");
    }
}

#[test]
fn a_file_on_another_clock_is_named_and_its_remedy_works() {
    let desk = Desk::with("car");
    desk.ok("run car --out clean --only vehicle_frame --no-report");
    desk.edit("car/gnss.csv", |cells| {
        let (seconds, fraction) = cells[0].split_once('.').unwrap_or((&cells[0], "0"));
        cells[0] = format!("{}.{fraction}", seconds.parse::<i64>().unwrap() + 18);
    });
    assert!(desk.ok("info car").contains("add -18.0 to input.fix_time_offset"));
    desk.ok("run car --out out --only vehicle_frame --no-report --set input.fix_time_offset=-18");
    assert_eq!(desk.summary("out"), desk.summary("clean"));
}

#[test]
fn a_refused_run_leaves_earlier_results_whole() {
    let desk = Desk::with("cat");
    desk.ok("run cat --out out");
    let before = (listing(&desk.path("out")), desk.read("out/trajectory.csv"));
    let rows: String = (0..4200).map(|index| format!("{index}.5,tag{index},4.0\n")).collect();
    desk.write("crowd/ranges.csv", format!("t,beacon,range\n{rows}"));
    desk.refuses("run crowd --out out", &["crowd", "limit of 4096 beacons"]);
    assert_eq!((listing(&desk.path("out")), desk.read("out/trajectory.csv")), before);
}

#[test]
fn one_bad_recording_does_not_stop_the_rest() {
    let desk = Desk::with("tumble");
    desk.ok("simulate tumble --seed 2 --out second/tumble");
    desk.refuses("run tumble absent second/tumble --out out --only gravity", &["1 of 3", "absent"]);
    let expected = ["fleet.calibration", "fleet.html", "fleet.json", "summary.csv", "tumble", "tumble-2"];
    assert_eq!(listing(&desk.path("out")), expected);
    let table = desk.read("out/summary.csv");
    let rows: Vec<_> = table.lines().collect();
    assert!(rows[0].starts_with("recording,folder,error,gravity_converged,gravity_detail,"));
    assert!(rows[1].starts_with("tumble,tumble,,true,") && rows[3].starts_with("second/tumble,tumble-2,,true,"));
    assert!(rows[2].starts_with("absent,absent,") && rows[2].contains("No such file"));
}

#[test]
fn a_fleets_answer_flags_what_moved_or_failed_and_gives_what_holds_today() {
    let desk = Desk::new();
    // The seed decides the mounting of a robot, and only the noise and the motion of a tumble.
    let scenes = [
        ("moved/a", "robot --seed 1"),
        ("moved/b", "robot --seed 2"),
        ("steady/c", "tumble --seed 1"),
        ("steady/d", "tumble --seed 2"),
        ("magnet/e", "tumble --seed 1"),
        ("magnet/f", "tumble --seed 2"),
        ("dead/g", "tumble --seed 1"),
        ("dead/h", "tumble --seed 2"),
        ("padded/i", "tumble --seed 1"),
        ("degrees/j", "tumble --seed 1"),
    ];
    scenes.iter().for_each(|(name, scene)| drop(desk.ok(&format!("simulate {scene} --out {name}"))));
    let change = |cell: &mut String, by: &dyn Fn(f64) -> f64| *cell = by(cell.parse().unwrap()).to_string();
    desk.edit("magnet/f/mag.csv", |cells| change(&mut cells[1], &|field| field + 6e-6));
    desk.edit("dead/h/mag.csv", |cells| {
        if *cells[0] > *"1767225635" {
            cells[1..].fill("0".into());
        }
    });
    desk.edit("padded/i/mag.csv", |cells| {
        if (cells[0].parse::<f64>().unwrap() * 50.0).round() % 2.0 == 0.0 {
            cells[1..].fill("NaN".into());
        }
    });
    desk.edit("degrees/j/imu.csv", |cells| cells[4..].iter_mut().for_each(|cell| change(cell, &f64::to_degrees)));
    let inputs = scenes.map(|(name, _)| name).join(" ");
    let printed = desk.ok(&format!("run {inputs} --out out --pass live --no-report --topic range=none"));
    assert!(printed.contains("Robot moved is flagged: moved") && !printed.contains("Robot steady"), "{printed}");

    let answer = |out: &str| serde_json::from_str::<Value>(&desk.read(&format!("{out}/fleet.json"))).unwrap();
    for (name, flags, source) in [
        ("moved", "moved vehicle_frame b", Some("b")),
        ("steady", "", Some("d")),
        ("magnet", "moved heading f", Some("f")),
        ("dead", "failed mag h", Some("g")),
        ("padded", "", Some("i")),
        ("degrees", "failed imu j", None),
    ] {
        let robot = &answer("out")["robots"][name];
        let words = |flag: &Value| ["kind", "subject", "recording"].map(|key| flag[key].as_str().unwrap()).join(" ");
        assert_eq!(Vec::from_iter(robot["flags"].as_array().unwrap().iter().map(words)).join(", "), flags, "{robot}");
        assert_eq!(robot["calibration"].is_string(), source.is_some(), "{robot}");
        for file in source.iter().flat_map(|source| listing(&desk.path(&format!("out/{source}/calibration")))) {
            let own = desk.read(&format!("out/{}/calibration/{file}", source.unwrap()));
            assert_eq!(desk.read(&format!("out/fleet.calibration/{name}/{file}")), own, "{name}: {file}");
        }
    }

    // A mounting that was only loaded is nothing that these recordings show.
    for name in ["parked/k", "parked/l"] {
        for (file, rows) in [("imu.csv", 200), ("odom.csv", 40)] {
            let text = desk.read(&format!("moved/a/{file}"));
            desk.write(&format!("{name}/{file}"), String::from_iter(text.split_inclusive('\n').take(rows)));
        }
    }
    desk.ok("run parked/k parked/l --out loaded --only vehicle_frame --no-report --calibration out/a/calibration");
    assert_eq!(desk.summary("loaded/k")["vehicle_frame"]["converged"], true);
    assert_eq!(answer("loaded")["robots"]["parked"]["calibration"], Value::Null);
}

#[test]
fn a_stored_calibration_gives_heading_from_the_start_and_a_damaged_one_is_kept() {
    let desk = Desk::with("tumble");
    desk.ok("run tumble --out first --only heading --no-report");
    desk.ok("run tumble --out second --only heading --no-report --calibration first/calibration");
    let rows = |folder: &str| desk.read(&format!("{folder}/attitude.csv")).lines().count();
    assert!(rows("first") < 3700 && rows("second") > 3850, "{} {}", rows("first"), rows("second"));

    let file = "first/calibration/heading.yaml";
    desk.write(file, "kind: heading\nversion: 1\n");
    desk.refuses("run tumble --out second --calibration first/calibration", &[file, "damaged"]);
    desk.refuses("run tumble --out first", &[file, "damaged"]);
    assert_eq!(desk.read(file), "kind: heading\nversion: 1\n");
}

#[test]
fn the_mounting_is_printed_ready_to_paste() {
    let printed = Desk::with("car").ok("run car --out out --only vehicle_frame --no-report");
    assert!(printed.contains("<joint") && printed.contains("static_transform_publisher"), "{printed}");
}

#[test]
fn beacon_names_stay_text_everywhere() {
    let desk = Desk::with("robot");
    desk.edit("robot/ranges.csv", |cells| cells[1] = format!("=<script>{}: #x", cells[1]));
    desk.ok("run robot --out out --only range_slam");
    assert!(desk.read("out/beacons.csv").contains("\n'=<script>b1: #x,"));
    let report = desk.read("out/report.html");
    assert!(report.contains("b1: #x") && !report.contains("<script"));
    let map: plumbline::range_slam::Calibration =
        plumbline::calibration::load(&desk.path("out/calibration")).unwrap().unwrap();
    assert!(format!("{map:?}").contains("\"=<script>b1: #x\""));
}
