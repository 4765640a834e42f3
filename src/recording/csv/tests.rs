//! CSV in the forms that people have it gives the clean file's messages, or a clear refusal.

mod layouts;
mod meaning;
mod tags;

use std::fs;

use approx::assert_abs_diff_eq;
use nalgebra::Vector3;

use super::*;
use crate::recording::tests::{mutated, read_under, read_with};
use crate::recording::{Options, read_anchors};
use crate::sample::message::{Body, Message};
use crate::sim::Noise;

const HEADER: &str = "t,ax,ay,az,gx,gy,gz";
const START: i64 = 1_700_000_000;

type Read = Result<(Vec<Message>, Vec<String>), String>;

fn read_files(files: &[(&str, &[u8])], options: &Options) -> Read {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
    read_under(folder.path(), options).map_err(|error| error.to_string())
}

fn read(name: &str, bytes: impl AsRef<[u8]>) -> Read {
    read_files(&[(name, bytes.as_ref())], &Options::default())
}

/// Fifty rows at 100 Hz, whose times `time` spells from the milliseconds since the first.
fn rows(time: impl Fn(i64) -> String) -> Vec<String> {
    (0..50).map(|row| format!("{},-0.{row:02},1234.5,9.81,0.001,-2e-3,{row}", time(10 * row))).collect()
}

fn seconds(millis: i64) -> String {
    format!("{START}.{millis:03}")
}

fn file(header: &str, rows: &[String]) -> String {
    format!("{header}\n{}\n", rows.join("\n"))
}

fn clean() -> String {
    file(HEADER, &rows(seconds))
}

#[track_caller]
fn assert_clean(bytes: impl AsRef<[u8]>) {
    assert_eq!(read("imu.csv", bytes).unwrap().0, read("imu.csv", clean()).unwrap().0);
}

#[track_caller]
fn assert_refused(name: &str, text: impl AsRef<[u8]>, words: &[&str]) {
    let refusal = read(name, text).unwrap_err();
    assert!(refusal.contains(name) && words.iter().all(|word| refusal.contains(word)), "{refusal}");
}

#[test]
fn the_clean_file_gives_its_values() {
    let (messages, notes) = read("imu.csv", clean()).unwrap();
    assert_eq!((messages.len(), notes.len()), (50, 0));
    assert_eq!(messages[7].stamp, Stamp::from_nanos(1_700_000_000_070_000_000));
    let Body::Imu { acceleration, angular_velocity, .. } = messages[7].body else { panic!("not an IMU") };
    assert_eq!((acceleration, angular_velocity), (Vector3::new(-0.07, 1234.5, 9.81), Vector3::new(0.001, -0.002, 7.0)));
}

#[test]
fn encodings_and_line_ends() {
    for text in [clean(), format!("\u{feff}{}", clean())] {
        assert_clean(&text);
        assert_clean(text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
        assert_clean(text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>());
    }
    assert_clean(clean().replace('\n', "\r\n"));
    assert_clean(clean().replace('\n', "\r"));
    assert_clean(clean().trim_end());
    assert_clean(clean() + "\0\0\0\0");
    assert_clean([b"Me\xdfreihe\n", clean().as_bytes()].concat());
}

#[test]
fn another_code_page_is_refused_only_where_a_unit_or_a_name_is_in_it() {
    let western = |text: &str| encoding_rs::WINDOWS_1252.encode(text).0.into_owned();
    assert_clean(western(&clean().replace('\n', ",20\n").replacen("20", "Temperature (°C)", 1)));
    for (from, to) in [("ax", "ax [m/s²]"), ("t", "t (µs)"), ("gz\n", "gz\ns,g,g,g,°/s,°/s,°/s\n")] {
        assert_refused("imu.csv", western(&clean().replacen(from, to, 1)), &["line 1", "not UTF-8"]);
    }
    assert_refused("mag.csv", western("t,mx (µT),my (µT),mz (µT)\n1,2,3,4\n"), &["not UTF-8"]);
    assert_refused("ranges.csv", western("t,beacon,range\n1,tür,2\n2,tör,3\n"), &["line 2", "not UTF-8"]);
}

#[test]
fn rows_that_a_serial_line_has_spoilt_are_skipped() {
    let whole = read("imu.csv", clean()).unwrap().0;
    let mut spoilt = rows(seconds);
    spoilt[0] = "81,0.001,-2e-3,0".into();
    spoilt[25].truncate(21);
    // This one is cut within its last acceleration, and the next has lost the end of the line before it.
    spoilt[30].truncate(31);
    let next = spoilt.remove(41);
    spoilt[40] += &next;
    let (messages, notes) = read("imu.csv", file(HEADER, &spoilt)).unwrap();
    let kept = (1..50).filter(|row| ![25, 30, 40, 41].contains(row)).map(|row| whole[row].clone());
    assert_eq!(messages, Vec::from_iter(kept));
    assert!(notes.concat().contains("rows that are cut short"), "{notes:?}");
    spoilt.iter_mut().step_by(3).for_each(|row| row.truncate(16));
    assert_refused("imu.csv", file(HEADER, &spoilt), &["cells stand under a header of 7"]);
}

#[test]
fn two_header_rows() {
    for header in [
        "Time,Accelerometer,,,Gyroscope,,\n,x,y,z,x,y,z",
        ",acc,acc,acc,gyr,gyr,gyr\n,x,y,z,x,y,z\nt,,,,,,",
        "Run 7\n,Accel (m/s^2),,,Gyro (rad/s)\nt,X,Y,Z,X,Y,Z",
        "board,board,board,board,board,board,board\nt,ax,ay,az,gx,gy,gz\nCAL,CAL,CAL,CAL,CAL,CAL,CAL\ns,m/s^2,m/s^2,m/s^2,rad/s,rad/s,rad/s",
        "t,ax,ay,az,gx,gy,gz\nZeit,vor,links,oben,rollen,nicken,gieren",
    ] {
        assert_eq!(
            read("walk.csv", file(header, &rows(seconds))).unwrap().0,
            read("imu.csv", clean()).unwrap().0,
            "{header}"
        );
    }
}

#[test]
fn delimiters_and_decimal_marks() {
    for delimiter in [";", "\t", "|", " , ", "   "] {
        assert_clean(clean().replace(',', delimiter));
    }
    let german = clean().replace(',', ";").replace('.', ",");
    assert_clean(format!("sep=;\n{german}"));
    assert_clean(german.replace("1234,5", "1.234,5"));
    assert_clean(german.replace(';', "\t").replace("1234,5", "1\u{a0}234,5").replace('-', "−"));
    assert_clean(clean().replace("1234.5", "\"1,234.5\""));
    assert_refused("imu.csv", clean().replacen("1234.5", "\"1,234\"", 1), &["line 2", "`1,234`", "decimal mark"]);
    assert_refused("imu.csv", clean().replace('.', ","), &["line 2", "cells"]);
}

#[test]
fn spellings_of_columns() {
    for header in [
        "T,AX,AY,AZ,GX,GY,GZ",
        "\"Time (s)\",Accel X (m/s^2),Accel Y (m/s^2),Accel Z (m/s^2),Gyro X (rad/s),Gyro Y (rad/s),Gyro Z (rad/s)",
        "# timestamp,acc_x,acc_y,acc_z,wx,wy,wz",
        "ts,xacc,yacc,zacc,xgyro,ygyro,zgyro",
        "%time,field.linear_acceleration.x,field.linear_acceleration.y,field.linear_acceleration.z,\
         field.angular_velocity.x,field.angular_velocity.y,field.angular_velocity.z",
    ] {
        assert_clean(file(header, &rows(seconds)));
    }
    let reversed = |line: &str| format!("note,{},\n", line.split(',').rev().collect::<Vec<_>>().join(","));
    assert_clean(clean().lines().map(reversed).collect::<String>());
    assert_refused("imu.csv", clean().replace("ay", "why"), &["line 1", "no column `ay`"]);
    assert_refused("imu.csv", clean().replace("gz", "ax"), &["line 1", "columns 2 (`ax`) and 7"]);
    assert_refused("imu.csv", clean().replace("gz", "other"), &["line 1", "gz"]);
    assert_refused("imu.csv", rows(seconds).join("\n"), &["no header"]);
    assert_refused("imu.csv", "", &["empty"]);
}

#[test]
fn stated_units_are_converted() {
    let (messages, notes) = read("ranges.csv", "t,beacon,range_mm\n1,a,1500\n").unwrap();
    assert!(matches!(messages[0].body, Body::Range { range: 1.5, .. }) && notes[0].contains("range_mm"));
    let (messages, _) = read("imu.csv", "t,ax,ay,az,gx,gy,gz\nms,g,g,g,°/s,°/s,°/s\n5,0,0,1,180,0,0\n").unwrap();
    let Body::Imu { acceleration, angular_velocity, .. } = messages[0].body else { panic!("not an IMU") };
    assert_eq!(
        (messages[0].stamp.nanos(), acceleration.z, angular_velocity.x),
        (5_000_000, 9.80665, std::f64::consts::PI)
    );
}

#[test]
fn rows_that_are_no_data() {
    assert_clean(format!("Run 7, second try\n\n,,,\n{}", clean().replace('\n', "\n\n,,,,,,\n# a remark\n")));
    let rows = rows(seconds);
    assert_clean(file(HEADER, &rows[..20]) + &file(HEADER, &rows[20..]) + "End of log\n");
    let (messages, notes) = read("imu.csv", clean() + "1700000001,0.5,0.").unwrap();
    assert!(messages.len() == 50 && notes[0].contains("line 52"), "{notes:?}");
}

#[test]
fn bad_cells_are_named_with_their_line() {
    let spaced = |from: &str, to: &str| clean().replace(from, to).replace('\n', "\r\n\r\n");
    assert_refused("imu.csv", spaced("-0.03", "oops"), &["line 9", "`oops`", "`ax`"]);
    assert_refused("imu.csv", spaced("1700000000.030", "01/02/2024 10:00"), &["line 9", "ISO 8601"]);
    assert_refused("imu.csv", clean().replace("-0.03", "\"-0.03"), &["line 5", "quote"]);
    assert_refused("imu.csv", file(HEADER, &rows(|_| "1.7E+09".into())), &["spreadsheet"]);
    let (messages, _) = read("imu.csv", clean().replace("-0.03", "#N/A")).unwrap();
    assert!(matches!(messages[3].body, Body::Imu { acceleration, .. } if acceleration.x.is_nan()));
}

#[test]
fn times_in_every_unit() {
    for zeros in ["", "000", "000000"] {
        assert_clean(file(HEADER, &rows(|millis| format!("{START}{millis:03}{zeros}"))));
    }
    assert_clean(file(HEADER, &rows(|millis| format!("1.700000000{millis:03}e+09"))));
    assert_clean(file(HEADER, &rows(|millis| format!("2023-11-14T22:13:20.{millis:03}Z"))));
    assert_clean(file(HEADER, &rows(|millis| format!("2023-11-14 23:13:20.{millis:03}+01:00"))));
    assert_clean(file(HEADER, &rows(|millis| format!("2023/11/14 22:13:20.{millis:03}"))));
    assert_clean(file(&HEADER.replacen('t', "sec,nanosec", 1), &rows(|millis| format!("{START},{millis}000000"))));
    let halves = "/imu/header/stamp/nanosec,/imu/header/stamp/sec";
    assert_clean(file(&HEADER.replacen('t', halves, 1), &rows(|millis| format!("{millis}000000,{START}"))));
    let (messages, _) = read("mag.csv", "time,x,y,z\n23:59:59.5,1,2,3\n00:00:00.25,1,2,3\n").unwrap();
    assert_eq!(messages[1].stamp.seconds_since(messages[0].stamp), 0.75);
    // A clock that starts at boot shows its unit only by its steps.
    for scale in [1, 1000, 1_000_000] {
        let (messages, notes) = read("imu.csv", file(HEADER, &rows(|millis| (millis * scale).to_string()))).unwrap();
        assert!(messages[1].stamp.nanos() == 10_000_000 && notes[0].contains("--time-unit"));
    }
}

#[test]
fn a_unit_in_doubt_is_asked_for() {
    let slow = file(HEADER, &rows(|millis| (20 * millis).to_string()));
    assert_refused("imu.csv", &slow, &["ms or us", "--time-unit"]);
    let second = |read: Read| read.unwrap().0[1].stamp.nanos();
    assert_eq!(second(read("imu.csv", slow.replacen('t', "t_us", 1))), 200_000);
    assert_eq!(
        second(read_files(&[("imu.csv", slow.as_bytes())], &Options::from_strings(&[], "", "ms").unwrap())),
        200_000_000
    );
    let mag = file("t,mx,my,mz", &(0..20).map(|row| format!("{},1,2,3", 20 + 20 * row)).collect::<Vec<_>>());
    let both = [("imu.csv", slow.as_bytes()), ("mag.csv", mag.as_bytes())];
    assert_eq!(read_files(&both, &Options::default()).unwrap().0.last().unwrap().stamp.nanos(), 9_800_000_000);
}

#[test]
fn whole_seconds_stay_seconds() {
    for (name, header, rest) in [
        ("ranges.csv", "t,beacon,range", "a,5"),
        ("gnss.csv", "t,lat,lon", "1,2"),
        ("imu.csv", "t,ax,ay,az", "0,0,9.8"),
    ] {
        let text = file(header, &(0..30).map(|row| format!("{row},{rest}")).collect::<Vec<_>>());
        match read(name, text) {
            Ok((messages, _)) => assert_eq!(messages[1].stamp.nanos(), 1_000_000_000),
            // One sample a second, or a thousand.
            Err(refusal) => assert!(name == "imu.csv" && refusal.contains("s or ms")),
        }
    }
}

#[test]
fn unsorted_rows_are_sorted_but_runs_are_kept_apart() {
    let mut shuffled = rows(seconds);
    shuffled.reverse();
    assert_clean(file(HEADER, &shuffled));
    let mut noise = Noise::new(3, 0);
    (0..50).for_each(|row| shuffled.swap(row, noise.uniform(0.0, 50.0) as usize));
    assert_clean(file(HEADER, &shuffled));

    let run = |beacon: &'static str| (0..40).map(move |row| format!("{row}.5,{beacon},1"));
    let stamps = |rows: Vec<String>| {
        let (messages, _) = read("ranges.csv", file("t,beacon,range", &rows)).unwrap();
        messages.iter().map(|message| message.stamp).collect::<Vec<_>>()
    };
    assert!(stamps(run("a").chain(run("b")).collect()).is_sorted());
    let twice = stamps(run("a").chain(run("a")).collect());
    assert_eq!(twice[..40], twice[40..]);
}

#[test]
fn gnss_and_odometry_in_their_short_forms() {
    let (messages, _) = read("GPS.CSV", "time,lat,lon,speed (km/h),course\n1,48,11,36,90\n2,48,11,,\n").unwrap();
    let [Body::Fix { altitude, .. }, Body::Velocity { enu }, Body::Fix { .. }] =
        messages.into_iter().map(|m| m.body).collect::<Vec<_>>()[..]
    else {
        panic!("not two fixes and a velocity")
    };
    assert!(altitude.is_nan());
    assert_abs_diff_eq!(enu, Vector3::new(10.0, 0.0, 0.0), epsilon = 1e-12);
    let (messages, _) = read("odom.csv", "t,x,y,yaw_deg\n1,2,3,180\n").unwrap();
    assert!(
        matches!(messages[0].body, Body::Odometry { position, orientation, .. } if position.z == 0.0 && orientation.k == 1.0)
    );
}

#[test]
fn a_file_can_be_named_or_left_out() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("left.csv"), clean()).unwrap();
    fs::write(folder.path().join("mag.csv"), "nonsense").unwrap();
    assert_eq!(read_with(folder.path(), &["imu=left.csv", "mag=none"]).unwrap().0.len(), 50);
    assert_eq!(read_with(&folder.path().join("left.csv"), &["imu=left.csv"]).unwrap().0.len(), 50);
    assert!(read_with(folder.path(), &["imu=right.csv"]).unwrap_err().to_string().contains("right.csv"));
}

#[test]
fn anchors_keep_their_names_and_must_be_sound() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let anchors = |bytes: &[u8]| fs::write(file.path(), bytes).map(|()| read_anchors(file.path())).unwrap();
    let names = ["=1+1", "@a,\"b\"", "007", "-3", "#4", "'tis", "tür", "a;b"];
    let rows = names.map(|name| format!("{},1,2,3,0.1\n", text_cell(name)));
    let read = anchors(format!("beacon,x,y,z,sigma\n{}", rows.concat()).as_bytes()).unwrap();
    assert_eq!(read.iter().map(|anchor| &*anchor.beacon).collect::<Vec<_>>(), names);
    assert_eq!(
        anchors("ID;X;Y;Z\r\ntür;1,5;2;3\r\n".as_bytes()).unwrap(),
        [Anchor::new("tür", Vector3::new(1.5, 2.0, 3.0))]
    );
    assert!(anchors(b"beacon,x,y,z\n\xcc\xe0\xff\xea,1,2,3\n").unwrap_err().to_string().contains("not UTF-8"));
    assert_eq!(anchors(b"beacon,x,y,z\na,1,2,3\nb,4,5,6\nTotal,5,7,9\n").unwrap().len(), 2);
    let refusal = |text: &str| anchors(text.as_bytes()).unwrap_err().to_string();
    assert!(refusal("beacon,x,y,z\na,1,2,3\na,1,2,4\n").contains("line 3"));
    assert!(refusal("beacon,x,y,z\na,1,,3\n").contains("column `y`"));
    assert!(refusal("beacon,x,y,z\na,1,2,3\nb,4,5\n").contains("line 3"));
    assert!(refusal("beacon,x,y,z\n,1,2,3\n").contains("no name"));
}

#[test]
fn any_table_is_read_by_its_names() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(file.path(), "# timestamp tx ty tz qx qy qz qw\n2.5 1 2 3 0 0 0 1\n1.5 4 5 6 0 0 1 0\n").unwrap();
    let expected = [(Stamp::from_seconds(1.5), [0.0, 4.0]), (Stamp::from_seconds(2.5), [1.0, 1.0])];
    assert_eq!(read_timed(file.path(), ["qw", "x"]).unwrap(), expected);
}

#[test]
fn truncated_and_mutated_files_end_in_rows_or_a_refusal() {
    let (text, whole) = (clean(), read("imu.csv", clean()).unwrap().0);
    for end in (HEADER.len()..text.len()).step_by(7) {
        let (messages, _) = read("imu.csv", &text[..end]).unwrap();
        let complete = text[..end].matches('\n').count().saturating_sub(1);
        assert_eq!(messages[..complete], whole[..complete]);
    }
    let mut noise = Noise::new(6, 0);
    for _ in 0..500 {
        match read("imu.csv", mutated(text.as_bytes(), &mut noise)) {
            Ok((messages, _)) => assert!((40..=50).contains(&messages.len())),
            Err(refusal) => assert!(refusal.contains("imu.csv"), "{refusal}"),
        }
    }
}

#[test]
fn a_short_number_is_read_as_the_full_parser_reads_it() {
    let (mut marks, mut noise) = (number::Marks::default(), Noise::new(2, 0));
    marks.plain("0.5", 1);
    for places in (0..10).cycle().take(5000) {
        let cell = format!("{:.places$}", noise.uniform(-9999.0, 9999.0));
        assert_eq!(marks.short(cell.as_bytes()), cell.parse().ok(), "{cell}");
    }
    assert!(
        ["", "-", ".", "1.2.3", "1e3", "0.1234567890123456"].iter().all(|cell| marks.short(cell.as_bytes()).is_none())
    );
}
