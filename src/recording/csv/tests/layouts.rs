//! Made-up files in the layouts of other tools give the motion that was put into them.

use std::fs;

use approx::assert_abs_diff_eq;
use nalgebra::Vector3;

use crate::recording::Options;
use crate::recording::tests::{Rolling, ranges_of, read_under};
use crate::sample::STANDARD_GRAVITY as G;
use crate::sample::gate;
use crate::sample::message::{Body, Message, Sensor};

pub(super) type Files<'a> = &'a [(&'a str, String)];

/// Six seconds at 50 Hz. Within `row`, `{a}` is
/// all three axes of the acceleration, `{A}` the same in g, `{l}` without gravity and `{v}` gravity
/// alone, with a minus negated; `{w}`, `{W}` and `{mW}` the rate in rad/s, deg/s and mdeg/s; `{m}` the field in µT. Times are `{t}`, `{ms}`,
/// `{ns}`, `{s}` with `{milli}`, `{fine}` at 10 kHz, and `{us}` and the counter `{n}`, which overflow.
pub(super) fn table(header: &str, row: &str) -> String {
    let line = |n: i64| {
        let at = Rolling(n as f64 / 50.0);
        let (a, v) = (at.acceleration(), at.gravity());
        let vectors = [
            ("a", a),
            ("A", a / G),
            ("-A", -a / G),
            ("-l", v - a),
            ("-v", -v),
            ("mW", at.rate().map(f64::to_degrees) * 1e3),
            ("l", a - v),
            ("v", v),
            ("w", at.rate()),
            ("W", at.rate().map(f64::to_degrees)),
            ("m", at.field() * 1e6),
        ];
        let row = vectors.iter().fold(row.to_owned(), |row, (name, v)| {
            row.replace(&format!("{{{name}}}"), &format!("{},{},{}", v.x, v.y, v.z))
        });
        let times = [
            ("t", format!("{:.2}", at.0)),
            ("s", format!("{:02}", n / 50)),
            ("milli", format!("{:03}", n % 50 * 20)),
            ("ms", (n * 20).to_string()),
            ("us", ((4_294_000_000 + n * 20_000) % (1 << 32)).to_string()),
            ("fine", (n * 200).to_string()),
            ("ns", (1_700_000_000_000_000_000 + n * 20_000_000).to_string()),
            ("n", ((65_500 + n) % 65_536).to_string()),
            ("slow", (n / 25).to_string()),
        ];
        times.iter().fold(row, |row, (name, time)| row.replace(&format!("{{{name}}}"), time)) + "\n"
    };
    format!("{header}\n{}", (0..300).map(line).collect::<String>())
}

fn xyz(patterns: &str) -> String {
    let axes = |pattern: &str| match pattern {
        _ if pattern.contains("{}") => ["x", "y", "z"].map(|axis| pattern.replace("{}", axis)).join(","),
        _ if pattern.contains("{X}") => ["X", "Y", "Z"].map(|axis| pattern.replace("{X}", axis)).join(","),
        _ if pattern.contains("{0}") => ["0", "1", "2"].map(|axis| pattern.replace("{0}", axis)).join(","),
        _ => pattern.into(),
    };
    patterns.split(',').map(axes).collect::<Vec<_>>().join(",")
}

pub(super) fn file(header: &str, row: &str) -> String {
    table(&xyz(header), row)
}

pub(super) fn read_under_options(files: Files<'_>, options: &Options) -> Result<(Vec<Message>, String), String> {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        fs::create_dir_all(folder.path().join(name).parent().unwrap()).unwrap();
        fs::write(folder.path().join(name), text).unwrap();
    }
    let path = if let [(name, _)] = files { folder.path().join(name) } else { folder.path().into() };
    read_under(&path, options).map(|(messages, notes)| (messages, notes.join("\n"))).map_err(|error| error.to_string())
}

pub(super) fn read(files: Files<'_>, fields: &str) -> Result<(Vec<Message>, String), String> {
    read_under_options(files, &Options::default().with_fields(fields)?)
}

/// Gives the notes.
#[track_caller]
pub(super) fn assert_rolls(files: Files<'_>, fields: &str, has_mag: bool) -> String {
    let (messages, notes) = read(files, fields).unwrap_or_else(|refusal| panic!("{refusal}"));
    assert_eq!(Rolling::check(&messages), Ok(has_mag), "{notes}");
    notes
}

#[test]
fn an_imu_in_one_file() {
    for (header, row, has_mag) in [
        ("#timestamp [ns],w_RS_S_{} [rad s^-1],a_RS_S_{} [m s^-2]", "{ns},{w},{a}", false),
        (
            "timestamp,gyro_rad[{0}],gyro_integral_dt,accelerometer_timestamp_relative,accelerometer_m_s2[{0}]",
            "{us},{w},4,0,{a}",
            false,
        ),
        (
            "// Update Rate: 50.0Hz\nPacketCounter,SampleTimeFine,Acc_{X},FreeAcc_{X},Gyr_{X},Roll",
            "{n},NaN,{a},{l},{w},3",
            false,
        ),
        (
            "// Firmware: 4.4.0\nPacketCounter,SampleTimeFine,Euler_{X},Acc_{X},Gyr_{X}",
            "{n},{fine},1,2,3,{a},{w}",
            false,
        ),
        ("sep=,\nPacketCounter,SampleTimeFine,Acc_{X},Gyr_{X}", "{n},{us},{a},{W}", false),
        ("Time (s),Gyroscope {X} (deg/s),Accelerometer {X} (g),Magnetometer {X} (uT)", "{t},{W},{A},{m}", true),
        (
            "time,DeviceName,ChipTime(),Acc{X}(g),As{X}(°/s),Angle{X}(°),H{X}(uT)",
            "2026-10-02T07:48:{s}.{milli},WT,null,{A},{W},1,2,3,{m}",
            true,
        ),
        (
            "Time,Chip Time(),Acceleration {X}(g),Angular velocity {X}(°/s)",
            "10:00:{s}.000, 2024-3-9 6:4:{s}:{milli},{A},{W}",
            false,
        ),
        ("time,gF{},a{},w{},B{} (µT),Azimuth", "11:42:{s}:{milli},{A},{l},{w},{m},4", true),
        (
            "loggingTime(txt),accelerometerAcceleration{X}(G),motionUserAcceleration{X}(G),gyroRotation{X}(rad/s)",
            "{t},{-A},0,0,0.1,{w}",
            false,
        ),
        (
            "%time,field.header.stamp,field.orientation.{},field.angular_velocity.{},field.angular_velocity_covariance{0},field.linear_acceleration.{}",
            "{ns},0,1,2,3,{w},1,2,3,{a}",
            false,
        ),
        ("Zeit (s),Beschleunigung {} (m/s^2),Drehrate {} (rad/s)", "{t},{a},{w}", false),
        ("时间,加速度{X}(g),角速度{X}(°/s),角度{X}(°)", "2026-10-02 07:48:{s}.{milli},{A},{W},1,2,3", false),
        ("Timestamp,mpu_a{},mpu_g{}", "{us},{a},{w}", false),
        ("time,imu_a{}_g,imu_g{},imu_m{}_uT", "{t},{A},{w},{m}", true),
        ("t,a{},chip_g_{}[mDeg]", "{t},{a},{mW}", false),
        ("millis,a{X},g{X}", "{ms},{A},{W}", false),
        ("t,acc_bias_{},linear_acc_{},gravity_{},omega_{},mag_{}_uT", "{t},9,9,9,{l},{v},{w},{m}", true),
        ("Sampling frequency,50,Hz\nxaccel,yaccel,zaccel,{}gyro", "{a},{w}", false),
    ] {
        let notes = assert_rolls(&[("walk 3.txt", file(header, row))], "", has_mag);
        assert!(notes.contains("walk 3.txt: read for the imu as --fields '"), "{notes}");
    }
}

#[test]
fn a_unit_in_another_code_page_is_refused_and_not_passed_over() {
    let (text, path) = (file("time,Acc{X}(g),As{X}(°/s)", "{t},{A},{W}"), tempfile::NamedTempFile::new().unwrap());
    for page in [encoding_rs::GBK, encoding_rs::SHIFT_JIS, encoding_rs::EUC_KR] {
        fs::write(&path, page.encode(&text).0).unwrap();
        assert!(read_under(path.path(), &Options::default()).unwrap_err().cause.contains("not UTF-8"));
    }
}

#[test]
fn a_bare_vector_is_an_accelerometer_if_it_reads_gravity() {
    assert_eq!(read(&[("walk.csv", file("time,{}", "{t},{a}"))], "").unwrap().0[0].sensor(), Sensor::Imu);
    assert!(read(&[("walk.csv", file("time,{}", "{t},{w}"))], "").unwrap_err().contains("no columns look like"));
    assert!(read(&[("walk.csv", file("time,acc_x,acc_y", "{t},1,2"))], "").unwrap_err().contains("no column `az`"));
}

#[test]
fn sensors_that_take_turns_in_one_file() {
    let plotted = "__time,/imu/angular_velocity/{},/imu/header/stamp,/imu/linear_acceleration/{},/mag/header/stamp,/mag/magnetic_field/{} [uT]";
    assert_rolls(&[("export.csv", file(plotted, "9{t},{w},{t},{a},,,,\n8{t},,,,,,,,{t},{m}"))], "", true);
    assert_rolls(&[("log.csv", file("t,acc_{},gyr_{}", "{t},{a},,,\n{t},,,,{w}"))], "", false);
    assert_rolls(
        &[("log.csv", file("epoch_ms,sensor,{}", "{ms},accel_g,{A}\n{ms},gyro_dps,{W}\n{ms},mag_uT,{m}"))],
        "",
        true,
    );
    let devices = [("log.csv", file("t,Device name,a{},g{}", "{t},left,{a},{w}\n{t},right,0,9.8,0,1,1,1"))];
    assert!(assert_rolls(&devices, "", false).contains("not taken for the imu: `ax` of log.csv right"));
    let (messages, _) = read(&devices, "valid=Device name==right").unwrap();
    assert!(matches!(messages[0].body, Body::Imu { acceleration, .. } if acceleration == Vector3::new(0.0, 9.8, 0.0)));
}

#[test]
fn an_imu_over_several_files() {
    let slow = |text: String| {
        text.lines().enumerate().filter(|(line, _)| line % 3 != 2).map(|(_, line)| format!("{line}\n")).collect()
    };
    let phone = [
        ("Accelerometer.csv", slow(file("Time (s),{X} (m/s^2)", "{t},{a}"))),
        ("Gyroscope.csv", file("Time (s),{X} (rad/s)", "{t},{w}")),
        ("Linear Acceleration.csv", file("Time (s),{X} (m/s^2)", "{t},{l}")),
        ("Magnetometer.csv", file("Time (s),Magnetic field {} (µT)", "{t},{m}")),
        ("meta/device.csv", "property,value\nversion,1\n".into()),
    ];
    assert!(assert_rolls(&phone, "", true).contains("not taken for the imu: `X (m/s^2)` of Linear Acceleration.csv"));

    let logged = |name, row: &str| (name, file("time,seconds_elapsed,{}", &format!("{{ns}},{{t}},{row}")));
    let mut files =
        vec![logged("Accelerometer.csv", "{l}"), logged("Gravity.csv", "{v}"), logged("Gyroscope.csv", "{w}")];
    files.extend([
        logged("GyroscopeUncalibrated.csv", "1,2,3"),
        logged("WatchGyroscope.csv", "1,2,3"),
        logged("Orientation.csv", "1,2,3"),
    ]);
    assert!(assert_rolls(&files, "", false).contains("gravity is added"));
    files.push(logged("TotalAcceleration.csv", "{a}"));
    assert!(!assert_rolls(&files, "", false).contains("gravity is added"));

    let data_set = [
        ("mav0/cam0/data.csv", file("#timestamp [ns],filename", "{ns},a.png")),
        ("mav0/imu0/data.csv", file("#timestamp [ns],w_RS_S_{} [rad s^-1],a_RS_S_{} [m s^-2]", "{ns},{w},{a}")),
        (
            "mav0/state_groundtruth_estimate0/data.csv",
            file("#timestamp,b_w_RS_S_{} [rad s^-1],b_a_RS_S_{} [m s^-2]", "{ns},{w},{a}"),
        ),
    ];
    assert_rolls(&data_set, "", false);
}

#[test]
fn two_imus_are_put_to_the_user() {
    let imu = || file("t,a{},g{},m{} (uT)", "{t},{a},{w},{m}");
    let files = [("left.csv", file("t,a{},g{},m{}", "{t},0,0,9.8,1,1,1,1,2,3")), ("right.csv", imu())];
    assert!(
        read(&files, "")
            .unwrap_err()
            .contains("left.csv, right.csv could each be the imu; choose as in --topic imu=left.csv")
    );
    let options = Options::from_strings(&["imu=right.csv".into()], "", "").unwrap();
    assert_eq!(Rolling::check(&read_under_options(&files, &options).unwrap().0), Ok(true));
    assert_rolls(&[files[0].clone(), ("imu.csv", imu())], "", true);
}

#[test]
fn any_column_can_be_mapped() {
    let odd = [("log.dat", file("clock,p{},q{},c1,c2,c3", "{fine},{A},{W},{m}"))];
    assert_rolls(
        &odd,
        "t=clock*1e-4,accel=p*9.80665,gx=qx*0.017453292519943,gy=qy*0.017453292519943,gz=#7*0.017453292519943,mag=c1*1e-6",
        true,
    );
    assert!(
        read(&odd, "t=clock,accel=r")
            .unwrap_err()
            .contains("no column is called `r`, as --fields says; log.dat has `clock,px")
    );
    let bare = [("log.csv", table("", "{t},{w},{a}"))];
    assert!(read(&bare, "").unwrap_err().contains("log.csv has no header; name them as in --fields"));
    assert_rolls(&bare, "t=#1,gyro=#2,accel=#5", false);
    let untimed = [("log.csv", file("Packet number,Gyroscope {X} (deg/s),Accelerometer {X} (g)", "{ms},{W},{A}"))];
    assert!(read(&untimed, "").unwrap_err().contains("--fields rate=100"));
    assert_rolls(&untimed, "rate=50", false);
    assert_rolls(
        &[("a.csv", file("t,{}", "{t},{a}")), ("b.csv", file("t,{}", "{t},{w}"))],
        "accel=a.csv,gyro=b.csv:x",
        false,
    );
    assert!(Options::default().with_fields("acc=a").unwrap_err().contains("no key `acc`"));
}

#[test]
fn a_note_can_be_given_back_as_the_flag() {
    let files = [("log.csv", file("// Rate: 50 Hz\nCounter,gF{},w{}", "{n},{A},{w}"))];
    let notes = assert_rolls(&files, "", false);
    assert_rolls(&files, notes.split('\'').nth(1).unwrap(), false);
}

#[test]
fn no_unit_is_guessed_that_the_user_has_set() {
    let mut options = Options::default();
    options.heed(&gate::Config { acceleration_scale: G, ..gate::Config::default() });
    let (messages, _) = read_under_options(&[("log.csv", file("t,a{}", "{t},0,0,1"))], &options).unwrap();
    assert!(matches!(messages[0].body, Body::Imu { acceleration, .. } if acceleration.z == 1.0));
}

#[test]
fn fixes_with_their_velocity() {
    for (header, row) in [
        (
            "Time (s),Latitude (°),Longitude (°),Height (m),Velocity (m/s),Direction (°),Distance (km),Horizontal Accuracy (m)",
            "{t},47.5,8.5,400,2,90,{t},3",
        ),
        (
            "time,bearingAccuracy,speedAccuracy,horizontalAccuracy,speed,bearing,altitude,longitude,latitude",
            "{ns},9,9,3,2,90,400,8.5,47.5",
        ),
        (
            "timestamp,lat,lon,alt,eph,vel_m_s,vel_n_m_s,vel_e_m_s,vel_d_m_s,fix_type",
            "{ns},475000000,85000000,400000,3,2,0,2,0,3",
        ),
    ] {
        let (messages, notes) = read(&[("Location.csv", table(header, row))], "").unwrap();
        let (Body::Fix { status: 0, latitude, longitude, altitude, variance, .. }, Body::Velocity { enu }) =
            (&messages[0].body, &messages[1].body)
        else {
            panic!("{notes}")
        };
        assert_abs_diff_eq!(
            Vector3::new(*latitude, *longitude, *altitude),
            Vector3::new(47.5, 8.5, 400.0),
            epsilon = 1e-9
        );
        assert_abs_diff_eq!(*enu, Vector3::new(2.0, 0.0, 0.0), epsilon = 1e-9);
        assert_eq!((variance.x, messages.len()), (9.0, 600));
    }
    let (held, _) = read(&[("log.csv", file("t,a{},Latitude,Longitude", "{t},{a},47.{slow}1,8"))], "").unwrap();
    assert_eq!(held.iter().filter(|message| message.sensor() == Sensor::Fix).count(), 12);

    let whole = [("gnss.csv", table("t,latitude,longitude", "{t},475000000,85000000"))];
    assert!(matches!(read(&whole, "").unwrap().0[0].body, Body::Fix { latitude: 475e6, .. }));
    let (messages, _) = read(&whole, "latitude=*1e-7,longitude=*1e-7").unwrap();
    assert!(matches!(messages[0].body, Body::Fix { latitude: 47.5, longitude: 8.5, .. }));
}

#[test]
fn a_pose_is_odometry_only_if_it_is_called_so() {
    let pose = || {
        file(
            "%time,field.pose.pose.position.{},field.pose.pose.orientation.{},field.pose.pose.orientation.w",
            "{ns},1,2,3,0,0,0,1",
        )
    };
    let count = |name| {
        let (messages, _) = read(&[("imu.csv", file("t,a{}", "{ns},{a}")), (name, pose())], "").unwrap();
        messages.iter().filter(|message| message.sensor() == Sensor::Odometry).count()
    };
    assert_eq!(["wheel_odom.csv", "path.csv", "truth_odom.csv"].map(count), [300, 0, 0]);
}

#[test]
fn ranges_by_row_by_column_and_by_file() {
    let first_two = |files: Files<'_>| {
        let (messages, notes) = read(files, "").unwrap_or_else(|refusal| panic!("{refusal}"));
        assert_eq!(messages.len(), 600, "{notes}");
        ranges_of(&messages[..2])
    };
    for (header, row) in [
        ("time_s,from_id,to_id,range", "{t},7,1,2.5\n{t},7,2,4"),
        ("time_s,from_id,to_id,range", "{t},1,7,2.5\n{t},2,7,4"),
        ("t,tag,anchor,gt_range,range,range_std", "{t},a,1,9,2.5,9\n{t},b,2,9,4,9"),
        ("t,id,Address,Distance", "{t},{n},1,2500\n{t},{n}0,2,4000"),
        ("Local Time,Distance 1 (cm),Distance 2 (cm),Distance 3 (cm)", "{t},250,400,0"),
        ("%time,field.id,field.dis_arr0,field.dis_arr1,field.dis_arr2", "{ns},9,0,2.5,4"),
        ("%time,field.id,field.nodes0.id,field.nodes0.dis,field.nodes1.id,field.nodes1.dis", "{ns},9,1,2.5,2,4"),
        ("__time,/uwb/1/range,/uwb/1/max_range,/uwb/2/range", "{t},2.5,99,\n{t},,,4"),
        ("t,d1,d2", "{t},2.5,4"),
        ("t,anchor_1,anchor_2", "{t},2.5,4"),
    ] {
        assert_eq!(first_two(&[("log.csv", table(header, row))]), "1 2.5, 2 4", "{header}");
    }
    let mut files = vec![
        ("anchor_A.csv", table("time,frame_id,range", "{t},uwb,2.5")),
        ("anchor_B.csv", table("time,frame_id,range", "{t},uwb,4")),
    ];
    assert_eq!(first_two(&files), "A 2.5, B 4");
    files.push(("anchors.csv", "beacon,x,y,z\nanchor_A,0,0,0\nB,1,1,1\n".into()));
    assert_eq!(first_two(&files), "anchor_A 2.5, B 4");
    let sonars = [("sonar_1.csv", table("t,range", "{t},2")), ("sonar_2.csv", table("t,range", "{t},2"))];
    assert!(read(&sonars, "").unwrap_err().contains("no columns look like a sensor's"));
}
