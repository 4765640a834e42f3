//! ArduPilot's logs, of old and of current firmware.

use std::fs;
use std::path::Path;

use approx::assert_abs_diff_eq;
use nalgebra::Vector3;

use crate::recording::Error;
use crate::recording::tests::{Rolling, mutated, ranges_of, read_all};
use crate::sample::Stamp;
use crate::sample::message::{Body, Message, Sensor};
use crate::sim::Noise;

/// Week 2300 of GPS began at this Unix time, leap seconds aside.
const WEEK_2300: f64 = 1_707_004_800.0;

/// Six seconds with two IMUs, a magnetometer, a filter's estimate of its offset, a receiver and beacons.
fn flight(is_old: bool) -> Vec<u8> {
    let (time, code) = if is_old { ("TimeMS", "I") } else { ("TimeUS,I", "QB") };
    let imu = (format!("{code}fffffff"), format!("{time},GyrX,GyrY,GyrZ,AccX,AccY,AccZ,T"));
    let gps = if is_old {
        ("BIHLLeEefI".into(), "Status,TimeMS,Week,Lat,Lng,Alt,Spd,GCrs,VZ,T".into())
    } else {
        ("QBBIHLLefff".into(), "TimeUS,I,Status,GMS,GWk,Lat,Lng,Alt,Spd,GCrs,VZ".into())
    };
    let formats: [(&str, (String, String)); 6] = [
        ("IMU2", imu.clone()),
        ("IMU", imu),
        ("XKF2", (format!("{code}hhh"), format!("{time},MX,MY,MZ"))),
        ("MAG", (format!("{code}fff"), format!("{time},MagX,MagY,MagZ"))),
        ("GPS", gps),
        ("BCN", (format!("{code}nffff"), format!("{time},Name,D0,D1,D2,D3"))),
    ];
    let pack = |codes: &str, values: &[f64]| {
        let field = |(code, value): (char, &f64)| match code {
            'B' => vec![*value as u8],
            'h' | 'H' => (*value as i16).to_le_bytes().into(),
            'I' | 'n' => (*value as u32).to_le_bytes().into(),
            'e' | 'E' => ((value * 100.0) as i32).to_le_bytes().into(),
            'L' => ((value * 1e7) as i32).to_le_bytes().into(),
            'Q' => (*value as u64).to_le_bytes().into(),
            _ => (*value as f32).to_le_bytes().into(),
        };
        Vec::from_iter(codes.chars().zip(values).flat_map(field))
    };
    let mut log = Vec::new();
    for (kind, (name, (codes, columns))) in (0..).zip(&formats) {
        log.extend([0xa3, 0x95, 128, kind, 3 + pack(codes, &[0.0; 16]).len() as u8]);
        log.extend(format!("{name:\0<4}{codes:\0<16}{columns:\0<64}").bytes());
    }
    for row in 0..300 {
        let (at, millis) = (Rolling(f64::from(row) / 50.0), f64::from(90_000 + 20 * row));
        let stamp = |instance| if is_old { vec![millis] } else { vec![millis * 1e3, instance] };
        let mut add = |kind: u8, parts: &[&[f64]]| {
            log.extend([0xa3, 0x95, kind].into_iter().chain(pack(&formats[usize::from(kind)].1.0, &parts.concat())));
        };
        // By chance, the temperature equals the seconds since boot at which the log begins.
        add(u8::from(!is_old), &[&stamp(1.0), &[1.0; 3], at.gravity().as_slice(), &[90.0]]);
        add(1, &[&stamp(0.0), at.rate().as_slice(), at.acceleration().as_slice(), &[90.0]]);
        add(2, &[&stamp(0.0), &[7.0; 3]]);
        add(3, &[&stamp(0.0), (at.field() * 1e7).as_slice()]);
        let fix = [if row == 0 { 1.0 } else { 3.0 }, 5000.0, 2300.0, 47.5, -8.5, 400.0, 2.0, 90.0, 3.0];
        if is_old {
            add(4, &[&fix, &stamp(0.0)])
        } else {
            add(4, &[&stamp(0.0), &fix])
        }
        add(5, &[&stamp(0.0), &[0.0, 1.0, 2.0, 3.0, 4.0]]);
    }
    log
}

fn read(bytes: &[u8]) -> Result<(Vec<Message>, Vec<String>), Error> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("00000007.BIN"), bytes).unwrap();
    fs::write(folder.path().join("eeprom.bin"), [1; 64]).unwrap();
    read_all(folder.path())
}

#[test]
fn old_and_current_logs_give_their_first_sensors() {
    for is_old in [true, false] {
        let (messages, notes) = read(&flight(is_old)).unwrap();
        assert_eq!(Rolling::check(&messages), Ok(true), "{notes:?}");
        let of = |sensor| Vec::from_iter(messages.iter().filter(|message| message.sensor() == sensor).cloned());
        let (fixes, utc) = (of(Sensor::Fix), Some(Stamp::from_seconds(WEEK_2300 + 5.0)));
        let fix =
            Body::Fix { status: 0, latitude: 47.5, longitude: -8.5, altitude: 400.0, variance: Vector3::zeros(), utc };
        assert!(matches!(fixes[0].body, Body::Fix { status: -1, .. }));
        assert_eq!((fixes[1].stamp.nanos(), &fixes[1].body), (90_020_000_000, &fix));
        let Body::Velocity { enu } = of(Sensor::Velocity)[0].body else { panic!("no velocity") };
        assert_abs_diff_eq!(enu, Vector3::new(2.0, 0.0, -3.0), epsilon = 1e-9);
        assert_eq!(ranges_of(&of(Sensor::Range)[..4]), "0 1, 1 2, 2 3, 3 4");
    }
}

#[test]
fn a_damaged_log_gives_what_is_left() {
    let (bytes, whole) = (flight(false), read(&flight(false)).unwrap().0);
    let (start, notes) = read(&bytes[..bytes.len() / 2]).unwrap();
    assert!(start.len() > 1000 && whole.starts_with(&start) && notes.concat().contains("cut short"));
    let (most, notes) = read(&[&bytes[..20_000], &bytes[20_507..]].concat()).unwrap();
    assert!(most.len() + 40 > whole.len() && notes.concat().contains("damaged"));
    assert!(most.iter().all(|message| whole.contains(message)));
    let (padded, notes) = read(&[&bytes[..], &[0xff; 500]].concat()).unwrap();
    assert!(padded == whole && !notes.concat().contains("short"), "{notes:?}");

    let mut noise = Noise::new(4, 0);
    let counts = (0..60).filter_map(|_| Some(read(&mutated(&bytes[..5000], &mut noise)).ok()?.0.len()));
    assert!(counts.filter(|count| (1..200).contains(count)).count() > 30);
}

#[test]
fn a_copters_log_of_2014_is_read() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data/logs/ardupilot_copter/30.BIN");
    if !path.exists() {
        return eprintln!("skipped, since {} is absent", path.display());
    }
    let (messages, _) = read_all(&path).unwrap();
    let count = |sensor| messages.iter().filter(|message| message.sensor() == sensor).count();
    assert_eq!([Sensor::Imu, Sensor::Mag, Sensor::Fix, Sensor::Height].map(count), [6479, 1296, 328, 1296]);
}
