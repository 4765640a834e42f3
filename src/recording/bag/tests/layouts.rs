//! Sensors over several topics, within vendors' messages, and in PX4's logs.

use std::fs;
use std::path::Path;

use nalgebra::Vector3;

use crate::recording::bag::fixtures::{self, Stored};
use crate::recording::ros_types::{Encoder, RANGES, schema};
use crate::recording::tests::{Rolling, links_of, mutated, ranges_of, read_all, read_under};
use crate::recording::{Options, Recording};
use crate::sample::Stamp;
use crate::sample::message::{ABSENT, Body, Message};
use crate::sim::Noise;

const IMU: &str = "sensor_msgs/msg/Imu";
const VECTOR: &str = "geometry_msgs/msg/Vector3Stamped";

/// A topic at 50 Hz, whose type is `name` or `name: definition`.
pub(super) fn topic(name: &str, kind: &'static str, fill: impl Fn(&mut Encoder, Stamp, Rolling)) -> Vec<Stored> {
    let message = |row: i64| {
        let (stamp, mut encoder) = (Stamp::from_nanos(1_000_000_000 + row * 20_000_000), Encoder::default());
        fill(encoder.begin(), stamp, Rolling(row as f64 / 50.0));
        Stored {
            topic: name.into(),
            type_name: kind,
            logged: stamp.nanos() + row % 3 * 1_000_000,
            bytes: encoder.bytes().into(),
        }
    };
    (0..300).map(message).collect()
}

fn imu(encoder: &mut Encoder, stamp: Stamp, acceleration: Vector3<f64>, rate: Vector3<f64>) {
    encoder
        .header(stamp, "imu")
        .measured(&[0.0; 4], ABSENT)
        .measured(rate.as_slice(), 0.0)
        .measured(acceleration.as_slice(), 0.0);
}

pub(super) fn read(topics: &[Vec<Stored>], flags: &[&str], fields: &str) -> Result<(Vec<Message>, String), String> {
    let (file, mut all) = (tempfile::NamedTempFile::new().unwrap(), topics.concat());
    all.sort_by_key(|message| message.logged);
    fixtures::mcap(file.path(), &all, None);
    let options = Options::from_strings(&flags.iter().map(ToString::to_string).collect::<Vec<_>>(), "", "")?
        .with_fields(fields)?;
    read_under(file.path(), &options).map(|(messages, notes)| (messages, notes.join("\n"))).map_err(|error| error.cause)
}

#[track_caller]
fn assert_rolls(topics: &[Vec<Stored>], flags: &[&str], fields: &str, has_mag: bool) {
    let (messages, notes) = read(topics, flags, fields).unwrap();
    assert_eq!(Rolling::check(&messages), Ok(has_mag), "{notes}");
}

#[test]
fn an_accelerometer_and_a_gyro_on_two_topics() {
    let accelerometer = |name| topic(name, IMU, |out, stamp, at| imu(out, stamp, at.acceleration(), Vector3::zeros()));
    let gyro = |name| topic(name, IMU, |out, stamp, at| imu(out, stamp, Vector3::zeros(), at.rate()));
    assert_rolls(&[accelerometer("/camera/accel/sample"), gyro("/camera/gyro/sample")], &[], "", false);
    let mut topics = vec![gyro("/a"), accelerometer("/b")];
    assert_rolls(&topics, &[], "", false);
    topics.push(accelerometer("/c"));
    assert!(read(&topics, &[], "").unwrap_err().contains("could each be the imu"));
    assert_rolls(&topics, &["imu=/a", "imu=/c"], "", false);
    assert!(read(&topics, &["imu=/b", "imu=/c"], "").unwrap_err().contains("do not make one IMU"));

    let vector = |name, value: fn(Rolling) -> Vector3<f64>| {
        topic(name, VECTOR, move |out, stamp, at| _ = out.header(stamp, "imu").floats(value(at).as_slice()))
    };
    let free = vector("/filter/free_acceleration", |at| at.acceleration() - at.gravity());
    assert_rolls(
        &[
            free.clone(),
            vector("/imu/acceleration", Rolling::acceleration),
            vector("/imu/angular_velocity", Rolling::rate),
        ],
        &[],
        "",
        false,
    );
    assert_eq!(read(&[free], &[], "").unwrap().0, []);
}

#[test]
fn an_imu_within_a_vendors_message() {
    let kind = format!(
        "board/msg/Reading: std_msgs/Header header\nsensor_msgs/Imu imu\nstring raw\n===\nMSG: sensor_msgs/Imu\n{}",
        schema(IMU)
    )
    .leak();
    let nested = topic("/board", kind, |out, stamp, at| {
        imu(out.header(stamp, "board"), Stamp::default(), at.acceleration(), at.rate());
        out.string("ok");
    });
    assert_rolls(&[nested], &[], "", false);

    let kind = "px4_msgs/msg/SensorCombined: uint64 timestamp\nfloat32[3] gyro_rad\nfloat32[3] accelerometer_m_s2\nfloat32[3] mag # in uT";
    let flat = topic("/fmu/out/sensor_combined", kind, |out, stamp, at| {
        out.put((stamp.nanos() / 1000).to_le_bytes()).singles(at.rate().as_slice());
        out.singles(at.acceleration().as_slice()).singles((at.field() * 1e6).as_slice());
    });
    assert_rolls(&[flat], &[], "", true);

    let array = [topic("/serial", "std_msgs/msg/Float64MultiArray", |out, stamp, at| {
        out.count(0)
            .count(0)
            .count(7)
            .floats(&[stamp.nanos() as f64 / 1e6])
            .floats(at.rate().as_slice())
            .floats((at.acceleration() / 2.0).as_slice());
    })];
    assert_rolls(&array, &[], "t=data[0]*0.001,gyro=data[1],accel=/serial:data[4]*2", false);
    assert!(read(&array, &[], "accel=values").unwrap_err().contains("no topic has the field `values`"));
}

#[test]
fn a_topic_for_each_beacon() {
    let range = |name, frame: &'static str, reach, range| {
        topic(name, "sensor_msgs/msg/Range", move |out, stamp, _| {
            _ = out.header(stamp, frame).put([0]).singles(&[1.0, 0.0, reach, range])
        })
    };
    let first_two =
        |topics: &[Vec<Stored>], flags| read(topics, flags, "").map(|(messages, _)| ranges_of(&messages[..2]));
    assert_eq!(
        first_two(&[range("/uwb/a_1", "uwb", 5.0, 2.5), range("/uwb/a_2", "uwb", 5.0, 4.0)], &[]).unwrap(),
        "1 2.5, 2 4"
    );
    assert_eq!(
        first_two(&[range("/r1", "door", 99.0, 2.5), range("/r2", "hall", 99.0, 4.0)], &[]).unwrap(),
        "door 2.5, hall 4"
    );
    let short = [range("/r/front", "", 5.0, 2.5), range("/r/back", "", 5.0, 4.0)];
    assert!(first_two(&short, &[]).unwrap_err().contains("could each be the range"));
    assert_eq!(first_two(&short, &["range=/r/*"]).unwrap(), "front 2.5, back 4");
    let bare = |name, range| topic(name, "std_msgs/msg/Float64", move |out, _, _| _ = out.floats(&[range]));
    let topics =
        [bare("/dwm1001/to/AN0/distance", 2.5), bare("/dwm1001/to/AN1/distance", 4.0), bare("/dwm1001/battery", 3.0)];
    assert_eq!(first_two(&topics, &[]).unwrap(), "0 2.5, 1 4");
}

#[test]
fn parts_that_are_numbered_in_front_are_joined() {
    let (folder, all) = (
        tempfile::tempdir().unwrap(),
        topic("/imu", IMU, |out, stamp, at| imu(out, stamp, at.acceleration(), at.rate())),
    );
    for (part, name) in
        all.chunks(100).zip(["9_run_2026_06_01-12_00_50", "10_run_2026_06_01-12_01_15", "11_run_2026_06_01-12_01_40"])
    {
        fixtures::mcap(&folder.path().join(format!("{name}.mcap")), part, None);
    }
    let (messages, notes) = read_all(folder.path()).unwrap();
    assert!(
        messages.len() == 300 && messages.is_sorted_by_key(|message| message.stamp) && notes.len() == 1,
        "{notes:?}"
    );
}

/// A flight with an IMU that is logged twice, a magnetometer, a receiver, and an estimate of each.
fn flight(path: &Path) -> Vec<u8> {
    let mut file = b"ULog\x01\x12\x35\x01\0\0\0\0\0\0\0\0".to_vec();
    let mut add = |kind: u8, parts: &[&[u8]]| {
        file.extend([&(parts.concat().len() as u16).to_le_bytes()[..], &[kind], &parts.concat()].concat())
    };
    add(b'B', &[&[0; 40]]);
    let formats = [
        "sensor_accel:uint64_t timestamp;float x;float y;float z;",
        "sensor_combined:uint64_t timestamp;flags[2] flags;float[3] gyro_rad;float[3] accelerometer_m_s2;uint8_t[4] _padding0;",
        "vehicle_magnetometer:uint64_t timestamp;float[3] magnetometer_ga;",
        "estimator_sensor_bias:uint64_t timestamp;float[3] mag;",
        "vehicle_global_position:uint64_t timestamp;int32_t lat;int32_t lon;",
        "vehicle_gps_position:uint64_t timestamp;int32_t lat;int32_t lon;int32_t alt;float vel_n_m_s;float vel_e_m_s;float vel_d_m_s;uint8_t fix_type;",
    ];
    formats
        .iter()
        .chain(&["flags:char[2] name;uint8_t[1] _padding0;"])
        .for_each(|format| add(b'F', &[format.as_bytes()]));
    (0..).zip(formats).for_each(|(id, format)| add(b'A', &[&[0, id, 0], format.split(':').next().unwrap().as_bytes()]));
    let floats =
        |vector: Vector3<f64>| vector.iter().flat_map(|value| (*value as f32).to_le_bytes()).collect::<Vec<_>>();
    let place = [475_000_000_i32, 85_000_000, 400_000].map(i32::to_le_bytes).concat();
    for row in 0..300_u64 {
        let (at, time) = (Rolling(row as f64 / 50.0), (90_000_000 + row * 20_000).to_le_bytes());
        add(b'D', &[&[0, 0], &time, &floats(-at.acceleration())]);
        add(b'D', &[&[1, 0], &time, &[7; 6], &floats(at.rate()), &floats(at.acceleration())]);
        add(b'D', &[&[2, 0], &time, &floats(at.field() * 1e4)]);
        add(b'D', &[&[3, 0], &time, &floats(at.rate())]);
        add(b'D', &[&[4, 0], &time, &[1; 8]]);
        add(b'D', &[&[5, 0], &time, &place, &floats(Vector3::new(1.0, 2.0, 3.0)), &[if row == 0 { 0 } else { 3 }]]);
        add(b'S', &[&[0x2f, 0x73, 0x13, 0x20, 0x25, 0x0c, 0xbb, 0x12]]);
    }
    fs::write(path, &file).unwrap();
    file
}

#[test]
fn a_ulog_gives_its_sensors_and_not_its_estimates() {
    let folder = tempfile::tempdir().unwrap();
    flight(&folder.path().join("log_7.ulg"));
    let (messages, notes) = read_all(folder.path()).unwrap();
    assert_eq!(Rolling::check(&messages), Ok(true), "{notes:?}");
    assert!(matches!(messages[2].body, Body::Fix { status: -1, .. }) && messages[0].stamp == Stamp::from_seconds(90.0));
    let fix =
        Body::Fix { status: 0, latitude: 47.5, longitude: 8.5, altitude: 400.0, variance: Vector3::zeros(), utc: None };
    assert_eq!([&messages[5].body, &messages[6].body], [&fix, &Body::Velocity { enu: Vector3::new(2.0, 1.0, -3.0) }]);
    flight(&folder.path().join("log_8.ulg"));
    assert!(read_all(folder.path()).unwrap_err().cause.contains("several recordings"));
}

#[test]
fn a_damaged_ulog_gives_what_is_left() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let (bytes, whole) = (flight(file.path()), read_all(file.path()).unwrap().0);
    let read = |bytes: &[u8]| fs::write(file.path(), bytes).map(|()| read_all(file.path())).unwrap();
    let (start, notes) = read(&bytes[..bytes.len() / 2]).unwrap();
    assert!(start.len() > 500 && whole.starts_with(&start) && notes.concat().contains("cut short"));
    let (most, notes) = read(&[&bytes[..20_000], &[0; 500], &bytes[20_500..]].concat()).unwrap();
    assert!(most.len() + 20 > whole.len() && most.last() == whole.last() && notes.concat().contains("damaged"));

    // After a crash, data is appended to a message that was cut short.
    let mut appended = [&bytes[..bytes.len() - 4], &bytes[bytes.len() - 11..]].concat();
    appended[27] = 1;
    appended[35..43].copy_from_slice(&(bytes.len() as u64 - 4).to_le_bytes());
    assert!(!read(&appended).unwrap().1.concat().contains("short"));
    appended[27] = 2;
    assert!(read(&appended).unwrap_err().cause.contains("newer"));

    let mut noise = Noise::new(4, 0);
    let counts = (0..60).filter_map(|_| Some(read(&mutated(&bytes[..5000], &mut noise)).ok()?.0.len()));
    assert!(counts.filter(|count| (1..200).contains(count)).count() > 30);
}

#[test]
fn a_vendors_field_or_the_frame_of_our_ranges_names_the_tag() {
    let first = |topic: Vec<Stored>, fields| links_of(&read(&[topic], &[], fields).unwrap().0[..1]);
    let radio = |kind| {
        topic("/uwb", kind, |out, _, _| {
            out.put([9]).put([2]).floats(&[1.5]);
        })
    };
    let hedge = "acme/msg/Distance: uint8 address_hedge\nuint8 address_beacon\nfloat64 distance";
    assert_eq!(first(radio(hedge), ""), "9 to 2 1.5");
    assert_eq!(first(radio(hedge), "tag=none"), "2 1.5");
    let unsure = "acme/msg/Distance: uint8 mac\nuint8 mac_dest\nfloat64 distance";
    assert_eq!(first(radio(unsure), ""), "2 1.5");
    assert_eq!(first(radio(unsure), "tag=mac"), "9 to 2 1.5");
    for (frame, expected) in [("nose", "nose to b 1.5"), ("", "b 1.5"), ("b", "b 1.5"), ("robot1/b", "b 1.5")] {
        let ours = topic("/ranges", RANGES, |out, stamp, _| {
            out.header(stamp, frame).count(1).string("b").floats(&[1.5]);
        });
        assert_eq!(first(ours, ""), expected);
    }
}

#[test]
fn static_transforms_are_read_for_the_tags() {
    let ranges = topic("/ranges", RANGES, |out, stamp, _| {
        out.range_of_tag(stamp, "nose", "b", 1.5);
    });
    let joints = topic("/tf_static", "tf2_msgs/msg/TFMessage", |out, stamp, _| {
        out.count(1).header(stamp, "/base_link").string("nose").floats(&[0.5, 0.0, 0.25, 0.0, 0.0, 0.0, 1.0]);
    });
    let file = tempfile::NamedTempFile::new().unwrap();
    fixtures::mcap(file.path(), &[&joints[..1], &ranges].concat(), None);
    let joints = Recording::open(file.path(), &Options::default()).unwrap().joints();
    assert_eq!(joints.between("base_link", "nose").unwrap().translation.vector, Vector3::new(0.5, 0.0, 0.25));
}
