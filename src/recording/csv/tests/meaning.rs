//! Signs, units and flags that a table leaves unstated are read as its maker meant them, or are put to the user.

use approx::assert_abs_diff_eq;
use nalgebra::Vector3;

use super::layouts::{Files, assert_rolls, file, read, read_under_options, table};
use crate::recording::Options;
use crate::recording::tests::{Rolling, links_of, ranges_of};
use crate::sample::gate;
use crate::sample::message::{Body, Message, Sensor};
use crate::sim::Noise;

fn lines(header: &str, count: usize, row: impl FnMut(usize) -> String) -> String {
    format!("{header}\n{}\n", Vec::from_iter((0..count).map(row)).join("\n"))
}

#[track_caller]
fn messages(name: &str, text: String) -> Vec<Message> {
    read(&[(name, text)], "").unwrap_or_else(|refusal| panic!("{refusal}")).0
}

fn place(message: &Message) -> Vector3<f64> {
    let Body::Fix { latitude, longitude, altitude, .. } = message.body else { panic!("{message:?} is no fix") };
    Vector3::new(latitude, longitude, altitude)
}

#[test]
fn an_export_from_ios_is_negated_once() {
    let export = |metadata: &str, tables: Files<'static>| {
        let own = [("Metadata.csv", metadata.to_owned()), ("Gyroscope.csv", file("seconds_elapsed,{}", "{t},{w}"))];
        [&own, tables].concat()
    };
    let logged = |name, row: &str| (name, file("seconds_elapsed,{}", &format!("{{t}},{row}")));
    let raw = |row| &*vec![logged("AccelerometerUncalibrated.csv", row)].leak();
    let ios = "version,device name,platform,standardisation\n3,a phone,ios,false\n";
    assert!(assert_rolls(&export(ios, raw("{-A}")), "", false).contains("from iOS"));
    assert_rolls(&export("version,platform\n2,ios\n", raw("{-A}")), "", false);
    assert_rolls(
        &export(ios, vec![logged("Accelerometer.csv", "{-l}"), logged("Gravity.csv", "{-v}")].leak()),
        "",
        false,
    );
    assert_rolls(&export(&ios.replace("false", "true"), raw("{a}")), "", false);
    assert_rolls(&export(&ios.replace("ios", "android"), raw("{a}")), "", false);

    // A user who turns the sign, by a flag or by a parameter, is not overruled.
    assert_rolls(&export(ios, raw("{-A}")), "accel=*-9.80665", false);
    let mut options = Options::default();
    options.heed(&gate::Config { acceleration_scale: -1.0, ..gate::Config::default() });
    let first = &read_under_options(&export(ios, raw("{-A}")), &options).unwrap().0[0];
    assert!(matches!(first.body, Body::Imu { acceleration, .. } if acceleration.z < -9.8));
}

#[test]
fn sensors_on_different_clocks_take_one_that_they_share() {
    let header = "loggingTime,locationTimestamp,locationLatitude,locationLongitude,accelerometerTimestamp,accelerometer{X},gyro{X}";
    let text = file(header, "2026-10-02 07:48:{s}.{milli},17000000{s}.{milli},47.{slow}1,8,80{s}.{milli},{a},{w}");
    let messages = messages("ride.csv", text);
    assert_eq!(Rolling::check(&messages), Ok(false));
    let fixes = messages.iter().filter(|message| message.sensor() == Sensor::Fix);
    let times = Vec::from_iter(fixes.map(|fix| fix.stamp.seconds_since(messages[0].stamp)));
    assert_eq!(times[..3], [0.0, 0.5, 1.0]);
}

#[test]
fn whole_ranges_are_millimetres_only_where_centimetres_are_unlikely() {
    let first = |header, row| read(&[("uwb.csv", table(header, row))], "").map(|(it, _)| ranges_of(&it[..2]));
    assert_eq!(first("t,d1,d2", "{t},2500,4000").unwrap(), "1 2.5, 2 4");
    assert_eq!(first("t,d1,d2", "{t},250.5,400").unwrap(), "1 250.5, 2 400");
    assert_eq!(first("timestamp,anchor_distance[0],anchor_distance[1]", "{ns},250,400").unwrap(), "0 2.5, 1 4");
    for (row, readings) in
        [("{t},250,400", "4.0 m in cm or 0.40 m in mm"), ("{t},900,900", "9.0 m in cm or 0.90 m in mm")]
    {
        assert!(first("t,d1,d2", row).unwrap_err().contains(readings));
    }
    assert_eq!(
        ranges_of(&read(&[("uwb.csv", table("t,d1,d2", "{t},250,400"))], "range=*0.01").unwrap().0[..1]),
        "1 2.5"
    );
}

#[test]
fn seconds_between_rare_ranges_are_not_taken_for_milliseconds() {
    // Four beacons in turn, so that each is heard every 20 ticks.
    let step = |start: f64, speed: f64| {
        let row = |row: usize| format!("{},b{},{}", start + 5.0 * row as f64, row % 4, 100.5 + speed * row as f64);
        read(&[("ranges.csv", lines("t,beacon,range", 80, row))], "")
            .map(|(it, _)| it[1].stamp.seconds_since(it[0].stamp))
    };
    for (start, speed) in [(1.7e9, 4.0), (0.0, 4.0), (1.7e9 + 0.25, 0.0), (0.25, 0.0)] {
        assert_eq!(step(start, speed), Ok(5.0), "from {start} at {speed}");
    }
    assert_eq!(step(0.0, 0.005), Ok(0.005));
    assert!(step(1.7e9, 0.005).unwrap_err().contains("s or ms"));
}

#[test]
fn a_spoilt_stretch_decides_no_unit() {
    // Forty seconds of rolling, or of turning on level ground, with rates that run away over the last six.
    let unit_of_rates = |rolls: bool, scale: f64, spoilt: f64| {
        let mut noise = Noise::new(1, 0);
        let row = |row: usize| {
            let at = Rolling(row as f64 / 50.0);
            let level = (Vector3::z() * 9.8, Vector3::new(noise.uniform(-0.005, 0.005), 0.0, 0.5));
            let (a, w) = if rolls { (at.acceleration(), at.rate()) } else { level };
            let w = w * scale + Vector3::new(8.0, 1.5, 0.7) * spoilt * (at.0 - 34.0).max(0.0);
            format!("{},{},{},{},{},{},{}", at.0, a.x, a.y, a.z, w.x, w.y, w.z)
        };
        let notes = read(&[("log.csv", lines("t,ax,ay,az,gx,gy,gz", 2000, row))], "").unwrap().1;
        if notes.contains("taken to be in deg/s") { "deg/s" } else { "rad/s" }
    };
    for rolls in [true, false] {
        assert_eq!(unit_of_rates(rolls, 1.0, 1.0), "rad/s");
        assert_eq!([0.0, 1.0].map(|spoilt| unit_of_rates(rolls, 1_f64.to_degrees(), spoilt)), ["deg/s"; 2]);
    }
    for (start, rest) in [(1.0, 9.80665), (9.80665, 1.0)] {
        let row = |row: usize| format!("{},0,0,{}", row as f64 / 100.0, if row < 1200 { start } else { rest });
        let last = messages("log.csv", lines("t,ax,ay,az", 5000, row)).pop().unwrap();
        assert!(matches!(last.body, Body::Imu { acceleration, .. } if acceleration.z == 9.80665));
    }
}

#[test]
fn wifi_round_trips_name_their_access_points() {
    for (header, row) in [
        (
            "Timestamp,Device,AP MAC Address,Status,Distance (mm),Std Dev (mm)",
            "{ns},p,a,0,2500,9\n{ns},p,c,1,77,0\n{ns},p,b,0,4000,9",
        ),
        ("time,ssid,bssid,distanceMm,distanceStdDevMm,rssi", "{ns},net,a,2500,9,-50\n{ns},net,b,4000,9,-60"),
        ("time,Access Point,True Range (m),Est. Range (m)", "{ns},a,9,2.5\n{ns},b,9,4"),
        ("time,bssid,rtt_ps", "{ns},a,16678.20476\n{ns},b,26685.12762"),
        ("time,AP a RTT(mm),AP a RSS(dBm),AP b RTT(mm),AP b RSS(dBm)", "{ns},2500,-50,4000,-60"),
    ] {
        assert_eq!(ranges_of(&messages("log.csv", table(header, row))[..2]), "a 2.5, b 4", "{header}");
    }
}

#[test]
fn an_export_of_several_tags_keeps_tags_and_beacons_apart() {
    let header = "%time,field.id,field.nodes0.id,field.nodes0.dis_arr0,field.nodes0.dis_arr1,field.nodes1.id,field.nodes1.dis_arr0,field.nodes1.dis_arr1";
    let messages = messages("uwb.csv", table(header, "{ns},9,7,1.5,2,8,3,4"));
    assert_eq!(links_of(&messages[..4]), "7 to 0 1.5, 7 to 1 2, 8 to 0 3, 8 to 1 4");
}

#[test]
fn the_distance_to_the_ground_is_no_range() {
    let imu = ("log_sensor_combined_0.csv", file("timestamp,gyro_rad[{0}],accelerometer_m_s2[{0}]", "{us},{w},{a}"));
    let position = ("log_vehicle_local_position_0.csv", table("timestamp,dist_bottom,dist_bottom_valid", "{us},2.5,1"));
    let lidar = ("log_distance_sensor_0.csv", table("timestamp,device_id,current_distance", "{us},7,2.5"));
    let (messages, notes) = read(&[imu, position, lidar], "").unwrap();
    assert!(messages.len() == 300 && messages.iter().all(|message| message.sensor() == Sensor::Imu), "{notes}");
}

#[test]
fn speed_and_turn_rate_are_integrated_to_a_pose() {
    for (name, header, row) in [
        ("odometry.csv", "time,v,w", "{t},2,0.5"),
        ("odom.csv", "t,left_speed,right_speed,speed (km/h),yaw_rate (deg/s)", "{t},1,3,7.2,28.64788976"),
        ("wheels.csv", "t,linear_velocity,angular_velocity", "{t},2,28.64788976"),
        ("log.csv", "t,odom.twist.linear.{},odom.twist.angular.{}", "{t},2,0,0,0,0,0.5"),
    ] {
        let last = messages(name, file(header, row)).pop().unwrap();
        let Body::Odometry { position, orientation, .. } = last.body else { panic!("{header} is no odometry") };
        let yaw = 0.5 * 5.98_f64;
        assert_abs_diff_eq!(position, Vector3::new(yaw.sin(), 1.0 - yaw.cos(), 0.0) * 4.0, epsilon = 1e-4);
        assert_abs_diff_eq!(orientation.k, (yaw / 2.0).sin(), epsilon = 1e-6);
    }
    let pose = messages("odom.csv", table("t,x,y,yaw,v,w", "{t},7,8,0,2,0.5"));
    assert!(matches!(pose[9].body, Body::Odometry { position, .. } if position.x == 7.0));
}

#[test]
fn coordinates_in_degrees_and_minutes() {
    for (header, row) in [
        ("t,latitude,longitude,altitude", "{t},-3352.5,-7045.0,5"),
        ("t,lat,ns,lon,ew,alt,unit", "{t},3352.5000,S,07045.0000,W,5,M"),
        ("t,latitude,longitude,altitude", "{t},3352.5S,07045.0W,5"),
        ("t,latitude,longitude,altitude", "{t},33°52.5'S,W 70 45,5"),
        ("t,latitude,longitude,altitude", "{t},33°52′30″ S,-70°45',5"),
    ] {
        assert_abs_diff_eq!(
            place(&messages("gnss.csv", table(header, row))[0]),
            Vector3::new(-33.875, -70.75, 5.0),
            epsilon = 1e-9
        );
    }
    assert_eq!(place(&messages("gnss.csv", table("t,lat,lon,alt", "{t},3387.5,7075,5"))[0]).x, 3387.5);
}

#[test]
fn the_altitude_above_the_ellipsoid_is_preferred() {
    let header = "Time (s),Latitude (°),Longitude (°),Altitude (m),Altitude WGS84 (m)";
    assert_eq!(place(&messages("Location.csv", table(header, "{t},47,8,400,448"))[0]).z, 448.0);
}

#[test]
fn a_receivers_flags_are_honoured() {
    let sensors = |header, row| {
        let spelt = |message: &Message| match message.body {
            Body::Fix { status: -1, .. } => "none",
            _ => message.sensor().role(),
        };
        Vec::from_iter(messages("gps_log.csv", format!("{header}\n1,47,8,1,2,{row}\n")).iter().map(spelt)).join(" ")
    };
    let (px4, ublox) = ("t,lat,lon,vel_n,vel_e,fix_type,vel_ned_valid", "t,lat,lon,velN,velE,fixType,flags,iTOW");
    assert_eq!(["5,True", "5,False", "3,0"].map(|row| sensors(px4, row)), ["fix vel", "fix", "fix"]);
    assert_eq!(["3,131,9", "3,130,9", "5,1,9"].map(|row| sensors(ublox, row)), ["fix vel", "none", "none"]);
}
