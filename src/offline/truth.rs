//! Writes a simulated scene with its ground truth, in the files that `eval` reads.

use std::fs;
use std::path::{Path, PathBuf};

use nalgebra::{UnitQuaternion, Vector3};
use serde_json::{Value, json};

use super::Error;
use super::staging::Staging;
use super::table::Table;
use crate::recording;
use crate::sim::{ORIGIN, START, Scene};

/// The rate of the truth tables, in hertz.
const RATE: f64 = 25.0;
/// All that a simulation may have left in its folder.
const FILES: [&str; 15] = [
    "imu.csv",
    "mag.csv",
    "gnss.csv",
    "odom.csv",
    "ranges.csv",
    "tdoa.csv",
    "links.csv",
    "pressure.csv",
    "anchors.csv",
    "truth_tag_paths.csv",
    "truth.json",
    "truth_attitude.csv",
    "truth_trajectory.csv",
    "truth_beacons.csv",
    "truth_tags.csv",
];

/// The folder with the truth of a recording: itself, or `NAME.truth` beside `NAME.mcap`.
pub(crate) fn folder(recording: &Path) -> PathBuf {
    let is_bag = recording.extension().is_some_and(|extension| extension == "mcap");
    if is_bag { recording.with_extension("truth") } else { recording.into() }
}

/// Writes the recording to `out` and the truth to its [`folder`]. Returns the number of messages, and a sentence on each
/// earlier file that was kept.
pub(crate) fn simulate(name: &str, scene: &Scene, out: &Path) -> Result<(usize, Vec<String>), Error> {
    let (staging, recording) = stage(out)?;
    let folder = folder(&recording);
    fs::create_dir_all(&folder).map_err(Error::at(&folder))?;
    let vector = |vector: Vector3<f64>| json!(vector.as_slice());
    let mut facts = json!({"scene": name, "seed": scene.seed});
    let stamps = || (0..=(scene.motion.duration * RATE) as usize).map(|tick| START.plus_seconds(tick as f64 / RATE));
    if let Some(imu) = &scene.rig.imu {
        let sensor_from_body = scene.rig.body_from_sensor.inverse();
        for (key, axis) in [("forward", Vector3::x()), ("left", Vector3::y()), ("up", Vector3::z())] {
            facts[key] = vector(sensor_from_body * axis);
        }
        facts["gyro_bias"] = vector(imu.gyro_bias);
        // Without a fix nothing can know the declination, so the truth is then tied to the field.
        let compass = scene.rig.magnetometer.as_ref().filter(|_| scene.rig.gnss.is_none());
        let declination = compass.map_or(0.0, |compass| compass.earth_field.x.atan2(compass.earth_field.y));
        facts["north"] = json!(if compass.is_some() { "magnetic" } else { "true" });
        let mut table = Table::create(&folder.join("truth_attitude.csv"), "t,qw,qx,qy,qz")?;
        for stamp in stamps() {
            let turn = UnitQuaternion::from_euler_angles(0.0, 0.0, declination) * scene.world_from_sensor(stamp);
            table.row(stamp, &[turn.w, turn.i, turn.j, turn.k])?;
        }
        table.finish()?;
    }
    if let Some(magnetometer) = &scene.rig.magnetometer {
        facts["offset_tesla"] = vector(magnetometer.offset);
    }
    if let Some(ranging) = &scene.rig.ranging {
        let mut path = Table::create(&folder.join("truth_trajectory.csv"), "t,x,y,z")?;
        stamps().try_for_each(|stamp| path.row(stamp, scene.tag_position(stamp).as_slice()))?;
        path.finish()?;
        for file in ["truth_beacons.csv"].into_iter().chain(ranging.is_surveyed.then_some("anchors.csv")) {
            let mut map = Table::create(&folder.join(file), "beacon,x,y,z")?;
            ranging.beacons.iter().try_for_each(|beacon| map.named_row(&beacon.beacon, beacon.position.as_slice()))?;
            map.finish()?;
        }
        if ranging.visitors > 0 {
            let mut paths = Table::create(&folder.join("truth_tag_paths.csv"), "tag,t,x,y,z")?;
            for (name, path) in ranging.visitor_paths(scene.seed) {
                stamps().try_for_each(|stamp| {
                    paths.named_row(&name, &[&[stamp.seconds()], path(stamp.seconds_since(START)).as_slice()].concat())
                })?;
            }
            paths.finish()?;
        }
        if scene.tags().iter().any(|tag| tag.lever_arm != Vector3::zeros()) {
            let mut arms = Table::create(&folder.join("truth_tags.csv"), "tag,x,y,z")?;
            for tag in scene.tags() {
                arms.named_row(if tag.name.is_empty() { "tag" } else { &tag.name }, tag.lever_arm.as_slice())?;
            }
            arms.finish()?;
            facts["range_delay"] = json!(ranging.delay);
            scene.rig.imu.iter().for_each(|imu| facts["accelerometer_bias"] = vector(imu.acceleration_bias));
        }
        if scene.rig.gnss.as_ref().is_some_and(|gnss| gnss.lost_at.is_some()) {
            facts["origin"] = json!({"latitude": ORIGIN.0, "longitude": ORIGIN.1, "altitude": ORIGIN.2});
        }
    }
    let messages = scene.messages();
    recording::write(&recording, &messages)?;
    Ok((messages.len(), staging.commit(&mut facts)?))
}

/// Where the simulation is made, and the recording's path there. Another recording's sensors must not be mixed in,
/// so each of [`FILES`] is refused unless an earlier simulation wrote it.
fn stage(out: &Path) -> Result<(Staging, PathBuf), Error> {
    let name = |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let (home, bag, prefix) = match out.parent().filter(|_| folder(out) != out) {
        Some(parent) => (Path::new(".").join(parent), Some(name(out)), name(&folder(out)) + "/"),
        None => (out.into(), None, String::new()),
    };
    let files = Vec::from_iter(FILES.iter().map(|file| format!("{prefix}{file}")).chain(bag.clone()));
    let implied = |facts: &Value| (facts["scene"].is_string() && facts["seed"].is_u64()).then(|| files.clone());
    let staging = Staging::within(&home, &format!("{prefix}truth.json"), implied, || Ok(()))?;
    staging.check(&Vec::from_iter(files.iter().map(String::as_str)))?;
    let recording = staging.path().join(bag.unwrap_or_default());
    Ok((staging, recording))
}
