//! What is written reads back, and what the tests of the readers share.

use std::ops::ControlFlow;

use approx::assert_abs_diff_eq;
use nalgebra::Vector3;

use super::*;
use crate::sample::STANDARD_GRAVITY;
use crate::sample::message::Body;
use crate::sim::{Noise, Preset};

/// The first messages of a scene that has every sensor.
pub(super) fn scene(count: usize) -> Vec<Message> {
    let mut scene = Preset::Robot.scene(1);
    scene.motion.duration = count as f64 / 100.0;
    let mut messages = scene.messages();
    let as_pose = |message: &Message| {
        let Body::Odometry { position, orientation, .. } = message.body else { return None };
        let body = Body::Pose { position, orientation, variances: [0.0; 2], correction: None };
        Some(Message { frame: "map".into(), body, ..*message })
    };
    messages.extend(messages.iter().filter_map(as_pose).collect::<Vec<_>>());
    messages.sort_by_key(|message| (message.stamp, message.sensor()));
    messages.truncate(count);
    messages
}

/// Every message and every note, under these values of `--topic`.
pub(super) fn read_with(path: &Path, topics: &[&str]) -> Result<(Vec<Message>, Vec<String>), Error> {
    let topics: Vec<_> = topics.iter().map(ToString::to_string).collect();
    read_under(path, &Options::from_strings(&topics, "", "").unwrap())
}

pub(super) fn read_under(path: &Path, options: &Options) -> Result<(Vec<Message>, Vec<String>), Error> {
    let mut messages = Vec::new();
    let notes = Recording::open(path, options)?.read(&Sensor::ALL, &mut |message, share| {
        assert!((0.0..=1.0).contains(&share));
        messages.push(message.clone());
        ControlFlow::Continue(())
    })?;
    Ok((messages, notes))
}

pub(super) fn read_all(path: &Path) -> Result<(Vec<Message>, Vec<String>), Error> {
    read_with(path, &[])
}

/// A sensor that rolls to and fro and is shaken along its x axis, this many seconds after its start.
#[derive(Clone, Copy)]
pub(super) struct Rolling(pub f64);

impl Rolling {
    pub fn gravity(self) -> Vector3<f64> {
        Vector3::new(0.0, self.0.sin().sin(), self.0.sin().cos()) * STANDARD_GRAVITY
    }

    pub fn acceleration(self) -> Vector3<f64> {
        self.gravity() + Vector3::x() * (2.0 * self.0).sin()
    }

    pub fn rate(self) -> Vector3<f64> {
        Vector3::new(self.0.cos(), 0.001, -0.002)
    }

    pub fn field(self) -> Vector3<f64> {
        Vector3::x() * 2e-5 - self.gravity() * 4e-6
    }

    /// Whether six seconds of this motion come with a magnetometer, or the first message that is wrong.
    pub fn check(messages: &[Message]) -> Result<bool, String> {
        let is_right = |message: &&Message| {
            let at = Self(message.stamp.seconds_since(messages[0].stamp));
            match message.body {
                Body::Imu { acceleration, angular_velocity, .. } => {
                    (acceleration - at.acceleration()).norm() < 0.01 && (angular_velocity - at.rate()).norm() < 1e-3
                }
                Body::Mag { field } => (field - at.field()).norm() < 1e-9,
                _ => true,
            }
        };
        let count = |sensor| messages.iter().filter(|message| message.sensor() == sensor).count();
        match messages.iter().find(|message| !is_right(message)) {
            Some(wrong) => Err(format!("{wrong:?}")),
            None if !(295..=300).contains(&count(Sensor::Imu)) => Err(format!("{} IMU messages", count(Sensor::Imu))),
            None => Ok(count(Sensor::Mag) >= 295),
        }
    }
}

/// Each beacon with its range.
pub(super) fn ranges_of(messages: &[Message]) -> String {
    let text = |message: &Message| match &message.body {
        Body::Range { beacon, range, .. } => format!("{beacon} {}", *range as f32),
        other => format!("{other:?}"),
    };
    messages.iter().map(text).collect::<Vec<_>>().join(", ")
}

/// The same, each after its tag if it has one.
pub(super) fn links_of(messages: &[Message]) -> String {
    let text = |message: &Message| match (&message.body, ranges_of(std::slice::from_ref(message))) {
        (Body::Range { tag: Some(tag), .. }, range) => format!("{tag} to {range}"),
        (_, range) => range,
    };
    messages.iter().map(text).collect::<Vec<_>>().join(", ")
}

/// A copy with a few bytes changed, a run overwritten, or a run cut out.
pub(super) fn mutated(bytes: &[u8], noise: &mut Noise) -> Vec<u8> {
    let mut below = |limit: usize| noise.uniform(0.0, limit as f64) as usize;
    let mut bytes = bytes.to_vec();
    for _ in 0..=below(3) {
        // Headers and indexes are at the ends, and deserve more than their share.
        let near = below(bytes.len().min(2000));
        let start = [near, bytes.len() - 1 - near, below(bytes.len())][below(3)];
        let run = start..bytes.len().min(start + 1 + below(8));
        match below(5) {
            0 => bytes[run].fill(0),
            1 => bytes[run].fill(0xff),
            2 => drop(bytes.drain(run)),
            _ => bytes[start] = below(256) as u8,
        }
    }
    bytes
}

#[test]
fn a_scene_reads_back_from_csv_and_mcap() {
    let first = |preset: Preset| Vec::from_iter(preset.scene(1).messages().into_iter().take(1000));
    let scenes = [scene(1000), first(Preset::Tdoa), first(Preset::Links)];
    assert!(Sensor::ALL.iter().all(|sensor| scenes.iter().flatten().any(|message| message.sensor() == *sensor)));
    for (written, name) in scenes.iter().flat_map(|scene| ["csv", "scene.mcap"].map(|name| (scene, name))) {
        let folder = tempfile::tempdir().unwrap();
        write(&folder.path().join(name), written).unwrap();
        let (read, notes) = read_all(&folder.path().join(name)).unwrap();
        assert_eq!((read.len(), notes), (written.len(), vec![]));
        for (read, written) in read.iter().zip(written) {
            assert_eq!((read.stamp, read.received), (written.stamp, written.received));
            match (&read.body, &written.body) {
                (Body::Velocity { enu }, Body::Velocity { enu: true_enu }) => {
                    assert_abs_diff_eq!(enu, true_enu, epsilon = 1e-14)
                }
                (Body::Range { beacon, range, .. }, Body::Range { beacon: name, range: true_range, .. }) => {
                    assert_eq!((beacon, *range as f32), (name, *true_range as f32));
                }
                (read, written) => assert_eq!(read, written),
            }
        }
    }
}

#[test]
fn a_sensor_of_another_recording_is_not_mixed_in() {
    let (folder, mut messages) = (tempfile::tempdir().unwrap(), scene(100));
    write(folder.path(), &messages).unwrap();
    messages.retain(|message| message.sensor() != Sensor::Mag);
    assert!(write(folder.path(), &messages).unwrap_err().to_string().contains("mag.csv"));
}

#[test]
fn a_receiver_can_stop_the_reading() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["csv", "scene.mcap"] {
        write(&folder.path().join(name), &scene(100)).unwrap();
        let mut sensors = Vec::new();
        let recording = Recording::open(&folder.path().join(name), &Options::default()).unwrap();
        let mut take = |message: &Message, _| {
            sensors.push(message.sensor());
            if sensors.len() == 3 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        recording.read(&[Sensor::Mag], &mut take).unwrap();
        assert_eq!(sensors, [Sensor::Mag; 3]);
    }
}

#[test]
fn a_recording_can_move_to_another_thread() {
    let folder = tempfile::tempdir().unwrap();
    write(folder.path(), &scene(10)).unwrap();
    let recording = Recording::open(folder.path(), &Options::default()).unwrap();
    let source = std::thread::spawn(move || recording.source(Sensor::Imu)).join().unwrap();
    assert_eq!(source.unwrap().as_deref(), Some("imu.csv"));
}

#[test]
fn bad_options_are_refused_by_name() {
    let refusal = |topic: &str, fields, unit| Options::from_strings(&[topic.into()], fields, unit).unwrap_err();
    assert!(refusal("gyro=/a", "", "").contains("no role `gyro`"));
    assert!(refusal("imu", "", "").contains("ROLE=/NAME"));
    assert!(refusal("", "distance=d", "").contains("no key `distance`"));
    assert!(refusal("", "range=*0", "").contains("no scale"));
    assert!(refusal("", "", "min").contains("s, ms, us and ns"));
}

#[test]
fn tags_are_written_and_read_back_even_where_beacons_have_the_same_names() {
    let range = |(tick, (tag, beacon)): (i64, (&str, &str))| {
        let stamp = crate::sim::START.plus_seconds(0.1 * tick as f64);
        Message { stamp, received: stamp, frame: "".into(), body: Body::range(beacon, Some(tag.into()), 2.5) }
    };
    let written: Vec<_> = (0..).zip([("0", "0"), ("1", "0"), ("robot/1", "1"), ("=a,b", "1")]).map(range).collect();
    let folder = tempfile::tempdir().unwrap();
    for name in ["csv", "bag.mcap"] {
        write(&folder.path().join(name), &written).unwrap();
        let read = links_of(&read_all(&folder.path().join(name)).unwrap().0);
        assert_eq!(read.replace("/0", "0").replace("/robot", "robot"), links_of(&written), "{name}");
    }
}
