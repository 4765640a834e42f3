//! Whole, split and damaged bags, and the choice of topics.

mod dataflash;
mod layouts;
mod makers;

use std::fs;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use ::mcap::Compression;

use super::fixtures::{self, Stored, stored};
use super::merge::Merge;
use crate::recording::ros_types::{Encoder, RANGES};
use crate::recording::tests::{mutated, read_all, read_with, scene};
use crate::recording::{Options, Recording};
use crate::sample::Stamp;
use crate::sample::message::{Body, Message, Sensor};
use crate::sim::Noise;

const VECTOR: &str = "geometry_msgs/msg/Vector3Stamped";
const TWIST: &str = "geometry_msgs/msg/TwistStamped";
const IMU: &str = "sensor_msgs/msg/Imu";
const RANGE: &str = "sensor_msgs/msg/Range";

/// A scene without its ranges, which a bag rounds to single precision.
fn messages() -> Vec<Message> {
    scene(400).into_iter().filter(|message| message.sensor() != Sensor::Range).collect()
}

/// A file in every container and compression, each with the messages that it holds.
fn every_kind(folder: &Path) -> Vec<(PathBuf, Vec<Message>)> {
    let (all, mut files) = (messages(), Vec::new());
    for (name, compression) in
        [("plain.mcap", None), ("zstd.mcap", Some(Compression::Zstd)), ("lz4.mcap", Some(Compression::Lz4))]
    {
        fixtures::mcap(&folder.join(name), &stored(&all), compression);
        files.push((folder.join(name), all.clone()));
    }
    fixtures::sqlite(&folder.join("plain.db3"), &stored(&all), "MEMORY");
    let pack = |message: Stored| Stored { bytes: zstd::encode_all(&*message.bytes, 1).unwrap(), ..message };
    fixtures::sqlite(&folder.join("each.db3"), &stored(&all).into_iter().map(pack).collect::<Vec<_>>(), "MEMORY");
    for name in ["plain.mcap", "plain.db3"] {
        let packed = zstd::encode_all(fs::File::open(folder.join(name)).unwrap(), 1).unwrap();
        fs::write(folder.join(format!("{name}.zstd")), packed).unwrap();
    }
    files.extend(
        ["plain.db3", "each.db3", "plain.mcap.zstd", "plain.db3.zstd"].map(|name| (folder.join(name), all.clone())),
    );
    let mag: Vec<_> = all.into_iter().filter(|message| message.sensor() == Sensor::Mag).collect();
    for compression in ["none", "bz2", "lz4"] {
        let path = folder.join(format!("{compression}.bag"));
        fixtures::ros1(&path, &mag, compression);
        files.push((path, mag.clone()));
    }
    files
}

#[test]
fn every_container_gives_what_was_written() {
    let folder = tempfile::tempdir().unwrap();
    for (path, written) in every_kind(folder.path()) {
        assert_eq!(read_all(&path).unwrap(), (written, vec![]), "{path:?}");
    }
}

#[test]
fn a_file_cut_anywhere_gives_its_start_and_says_so() {
    let folder = tempfile::tempdir().unwrap();
    for (path, written) in every_kind(folder.path()) {
        let (bytes, mut noise, mut most) = (fs::read(&path).unwrap(), Noise::new(1, 0), 0);
        for _ in 0..40 {
            let share = noise.uniform(0.0, 0.9);
            fs::write(&path, &bytes[..(share * bytes.len() as f64) as usize]).unwrap();
            let Ok((read, notes)) = read_all(&path) else {
                assert!(share < 0.3 || path.extension().unwrap() == "zstd", "{path:?} at {share}");
                continue;
            };
            if path.to_string_lossy().contains(".db3") {
                // SQLite fills a page from its end, and takes what is missing of the last one for zeros.
                assert!(read.iter().filter(|message| !written.contains(message)).count() <= 1, "{path:?} at {share}");
            } else {
                assert!(written.starts_with(&read), "{path:?} at {share}");
            }
            assert!(notes.iter().any(|note| note.contains("cut short")), "{path:?} at {share}: {notes:?}");
            most = most.max(read.len());
        }
        assert!(most * 2 > written.len() || path.extension().unwrap() == "zstd", "{path:?}");
    }
}

#[test]
fn mutated_files_end_in_messages_or_a_refusal() {
    let folder = tempfile::tempdir().unwrap();
    for (seed, (path, written)) in (0..).zip(every_kind(folder.path())) {
        let (bytes, mut noise, mut opened) = (fs::read(&path).unwrap(), Noise::new(seed, 1), 0);
        for _ in 0..150 {
            fs::write(&path, mutated(&bytes, &mut noise)).unwrap();
            let survey = Recording::open(&path, &Options::default())
                .and_then(|recording| recording.survey(&Sensor::ALL, &mut |_, _| ControlFlow::Continue(())));
            match survey {
                Ok(survey) => {
                    assert!(
                        survey.topics.iter().map(|(.., tally)| tally.count).sum::<u64>() < 2 * written.len() as u64
                    );
                    opened += 1;
                }
                Err(refusal) => assert_eq!(refusal.path, path),
            }
        }
        assert!(opened > 0, "{path:?}");
    }
}

#[test]
fn reading_goes_on_after_a_damaged_stretch() {
    let folder = tempfile::tempdir().unwrap();
    for (path, written) in every_kind(folder.path()) {
        let mut bytes = fs::read(&path).unwrap();
        let middle = bytes.len() * 2 / 5;
        match path.file_name().unwrap().to_str().unwrap() {
            "plain.db3" => bytes[middle / 4096 * 4096..][..4096].fill(0),
            "plain.mcap" | "zstd.mcap" | "lz4.mcap" | "none.bag" | "bz2.bag" | "lz4.bag" => {
                bytes[middle..][..400].fill(0)
            }
            _ => continue,
        }
        fs::write(&path, bytes).unwrap();
        let (read, notes) = read_all(&path).unwrap();
        assert!(read.len() < written.len() && read.len() * 2 > written.len(), "{path:?}");
        assert_eq!(read.last(), written.last(), "{path:?}");
        assert!(notes[0].contains("damaged"), "{notes:?}");
    }
}

#[test]
fn a_flipped_bit_fails_its_chunk() {
    let (folder, written) = (tempfile::tempdir().unwrap(), messages());
    let path = folder.path().join("bag.mcap");
    fixtures::mcap(&path, &stored(&written), None);
    let mut bytes = fs::read(&path).unwrap();
    let victim = &stored(&written)[100].bytes;
    let place = memchr::memmem::find(&bytes, victim).unwrap();
    bytes[place + victim.len() - 1] ^= 1;
    fs::write(&path, bytes).unwrap();
    let (read, notes) = read_all(&path).unwrap();
    assert!(read.iter().all(|message| written.contains(message)) && notes[0].contains("checksum"), "{notes:?}");
}

#[test]
fn a_leftover_log_is_read_and_nothing_is_written() {
    let (folder, written) = (tempfile::tempdir().unwrap(), messages());
    let path = folder.path().join("a bag?#%.db3");
    let recorder = fixtures::sqlite(&path, &stored(&written), "WAL");
    let contents = || {
        super::entries(folder.path())
            .unwrap()
            .into_iter()
            .map(|file| (fs::read(&file).unwrap(), file))
            .collect::<Vec<_>>()
    };
    let check = |files: usize| {
        let before = contents();
        assert_eq!(read_all(&path).unwrap().0, written);
        assert!(before.len() == files && before == contents());
    };
    check(3);
    drop(recorder);
    check(1);
}

#[test]
fn parts_are_joined_whatever_the_metadata_says() {
    let (folder, written) = (tempfile::tempdir().unwrap(), messages());
    for (number, part) in stored(&written).chunks(written.len().div_ceil(12)).enumerate() {
        fixtures::mcap(&folder.path().join(format!("walk_{number}.mcap")), part, None);
    }
    let notes_under = |metadata: Option<String>| {
        metadata.iter().for_each(|text| fs::write(folder.path().join("metadata.yaml"), text).unwrap());
        let (read, notes) = read_all(folder.path()).unwrap();
        assert_eq!(read, written);
        notes.join("\n")
    };
    let listing = |prefix: &str| {
        let paths: Vec<_> = (0..12).map(|number| format!("{prefix}_{number}.mcap")).collect();
        Some(format!("rosbag2_bagfile_information:\n  version: 3\n  relative_file_paths: [{}]", paths.join(", ")))
    };
    assert!(notes_under(None).contains("no metadata.yaml"));
    assert!(notes_under(Some("{ not yaml".into())).contains("cannot be read"));
    assert!(notes_under(listing("old_name")).contains("names old_name_0.mcap"));
    assert_eq!(notes_under(listing("/home/robot/walk/walk")), "");

    fs::remove_file(folder.path().join("walk_4.mcap")).unwrap();
    fs::write(folder.path().join("walk_11.mcap"), "").unwrap();
    let notes = read_all(folder.path()).unwrap().1.join("\n");
    assert!(
        notes.contains("walk_4.mcap, which is not there") && notes.contains("walk_11.mcap: it is empty"),
        "{notes}"
    );
}

#[test]
fn unrelated_bags_in_one_folder_are_not_joined() {
    let folder = tempfile::tempdir().unwrap();
    ["day1.mcap", "day2.mcap"].iter().for_each(|name| fixtures::mcap(&folder.path().join(name), &[], None));
    assert!(read_all(folder.path()).unwrap_err().cause.contains("several recordings (day1.mcap, day2.mcap)"));
}

#[test]
fn topics_written_one_after_the_other_come_in_log_order() {
    let (folder, written) = (tempfile::tempdir().unwrap(), messages());
    let (path, mut grouped) = (folder.path().join("bag.mcap"), stored(&written));
    grouped.sort_by(|one, other| one.topic.cmp(&other.topic));
    fixtures::mcap(&path, &grouped, None);
    assert_eq!(read_all(&path).unwrap().0, written);

    // A log whose clock loops is no such case.
    let long: Vec<_> = scene(1000).into_iter().filter(|message| message.sensor() <= Sensor::Mag).collect();
    let twice = [long.clone(), long].concat();
    fixtures::mcap(&path, &stored(&twice), None);
    assert_eq!(read_all(&path).unwrap().0, twice);
}

#[test]
fn a_queue_that_outgrows_memory_comes_back_whole() {
    let mut merge = Merge::new([300, 1].into_iter());
    for number in 0..300 {
        merge.push(0, Stamp::from_nanos(number), &vec![number as u8; 100_000]).unwrap();
        assert!(merge.pop().unwrap().is_none());
    }
    merge.push(1, Stamp::from_nanos(-1), b"first").unwrap();
    assert_eq!(merge.pop().unwrap(), Some((1, Stamp::from_nanos(-1), &b"first"[..])));
    for number in 0..300 {
        assert!(merge.pop().unwrap() == Some((0, Stamp::from_nanos(number), &vec![number as u8; 100_000][..])));
    }
    assert!(merge.pop().unwrap().is_none());
}

/// The source of `sensor` in a bag of these topics, or the refusal.
fn chosen(topics: &[(&str, &'static str)], sensor: Sensor, flags: &[&str]) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    let message = |(topic, type_name): &(&str, &'static str)| Stored {
        topic: (*topic).into(),
        type_name,
        logged: 1,
        bytes: vec![],
    };
    fixtures::mcap(file.path(), &topics.iter().map(message).collect::<Vec<_>>(), None);
    let options = Options::from_strings(&flags.iter().map(ToString::to_string).collect::<Vec<_>>(), "", "").unwrap();
    let source = Recording::open(file.path(), &options).and_then(|recording| recording.source(sensor));
    source.map_or_else(|refusal| refusal.cause, Option::unwrap_or_default)
}

#[test]
fn of_two_imus_the_conventional_one_is_taken_or_the_user_is_asked() {
    let imu =
        |names: &[&str], flags| chosen(&names.iter().map(|name| (*name, IMU)).collect::<Vec<_>>(), Sensor::Imu, flags);
    assert_eq!(imu(&["/imu/data", "/imu/data_raw", "/camera/imu"], &[]), "/imu/data_raw");
    assert_eq!(imu(&["/camera/imu", "/robot/imu/data_raw"], &[]), "/robot/imu/data_raw");
    assert_eq!(imu(&["/xsens", "/imu/linear_acceleration", "/imu/data_vehicle"], &[]), "/xsens");
    assert!(
        imu(&["/left", "/right"], &[]).contains("/left, /right could each be the imu; choose as in --topic imu=/left")
    );
    assert_eq!(imu(&["/left", "/right"], &["imu=right"]), "/right");
    assert_eq!(imu(&["/left", "/right"], &["imu=none"]), "");
    assert!(imu(&["/left"], &["imu=/lift"]).contains("no topic /lift for --topic imu; it has /left"));
    assert!(imu(&["/left"], &["mag=/left"]).contains("takes sensor_msgs/msg/MagneticField"));
}

#[test]
fn a_type_alone_makes_no_velocity_magnetometer_or_beacon() {
    assert_eq!(chosen(&[("/cmd_vel", TWIST), ("/wheel/twist", TWIST)], Sensor::Velocity, &[]), "");
    assert_eq!(chosen(&[("/cmd_vel", TWIST), ("/vel", TWIST)], Sensor::Velocity, &[]), "/vel");
    assert_eq!(chosen(&[("/gravity", VECTOR), ("/imu/rpy", VECTOR), ("/image_shift", VECTOR)], Sensor::Mag, &[]), "");
    assert_eq!(chosen(&[("/imu/rpy", VECTOR), ("/raw_mag", VECTOR)], Sensor::Mag, &[]), "/raw_mag");
    assert_eq!(chosen(&[("/b", VECTOR)], Sensor::Mag, &["mag=/b"]), "/b");
    assert_eq!(chosen(&[("/sonar_1", RANGE), ("/sonar_2", RANGE)], Sensor::Range, &[]), "");
    assert_eq!(chosen(&[("/range", RANGE), ("/ranges", RANGES)], Sensor::Range, &[]), "/range, /ranges");
    assert_eq!(chosen(&[("/a", RANGE), ("/b", RANGE)], Sensor::Range, &["range=/a", "range=/b"]), "/a, /b");
    assert!(chosen(&[("/uwb", "acme/msg/Frame")], Sensor::Range, &["range=/uwb"]).contains("no definition"));
}

#[test]
fn our_own_ranges_need_no_stored_definition() {
    let (folder, mut message) = (tempfile::tempdir().unwrap(), Encoder::default());
    message
        .begin()
        .header(Stamp::from_nanos(5), "tag")
        .count(2)
        .string("door")
        .floats(&[1.5])
        .string("b")
        .floats(&[0.1]);
    let good = Stored { topic: "/uwb".into(), type_name: RANGES, logged: 9, bytes: message.bytes().into() };
    let short = Stored { bytes: message.bytes()[..30].into(), ..good.clone() };
    fixtures::sqlite(&folder.path().join("bag.db3"), &[good, short], "MEMORY");
    let (read, notes) = read_with(&folder.path().join("bag.db3"), &[]).unwrap();
    let range = |beacon: &str, range| Body::range(beacon, Some("tag".into()), range);
    assert_eq!(read.into_iter().map(|message| message.body).collect::<Vec<_>>(), [range("door", 1.5), range("b", 0.1)]);
    assert_eq!(notes, ["/uwb: 1 messages do not fit their type; skipped"]);
}
