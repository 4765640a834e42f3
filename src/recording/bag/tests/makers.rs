//! Vendors' messages are read as their makers define them.

use approx::assert_abs_diff_eq;

use super::layouts::{read, topic};
use crate::recording::ros_types::Encoder;
use crate::recording::tests::links_of;
use crate::sample::Stamp;
use crate::sample::message::{Body, Message};

/// The messages of one topic, whose definition has `; ` between its lines.
fn decoded(name: &str, kind: &str, fields: &str, fill: impl Fn(&mut Encoder)) -> Result<Vec<Message>, String> {
    let topic = topic(name, kind.replace("; ", "\n").leak(), |out, _, _| fill(out));
    read(&[topic], &[], fields).map(|(messages, _)| messages)
}

#[test]
fn a_message_of_several_tags_gives_each_its_own_ranges() {
    let by_index = "nlink/msg/LinktrackAnchorframe0: uint8 id; Tag[] nodes; ===; MSG: nlink/Tag; uint8 role; uint8 id; float32[2] dis_arr";
    let fill = |out: &mut Encoder| {
        _ = out.put([9]).count(2).put([2]).put([7]).singles(&[1.0, 2.0]).put([2]).put([8]).singles(&[3.0, 4.0])
    };
    assert_eq!(
        links_of(&decoded("/frame", by_index, "", fill).unwrap()[..4]),
        "7 to 0 1, 7 to 1 2, 8 to 0 3, 8 to 1 4"
    );
    let unnamed = by_index.replace("role; uint8 id", "role; uint8 spare");
    assert_eq!(links_of(&decoded("/frame", &unnamed, "", fill).unwrap()[1..3]), "0 to 1 2, 1 to 0 3");

    let by_id = "nlink/msg/LinktrackNodeframe4: uint8 id; Tag[] tags; ===; MSG: nlink/Tag; uint8 id; Anchor[] anchors; \
                 ===; MSG: nlink/Anchor; uint8 id; float32 dis";
    let messages = decoded("/frame", by_id, "", |out| {
        out.put([9]).count(3).put([6]).count(0).put([7]).count(1).put([5]).singles(&[1.0]);
        out.put([8]).count(2).put([4]).singles(&[2.0]).put([5]).singles(&[3.0]);
    });
    assert_eq!(links_of(&messages.unwrap()[..3]), "7 to 5 1, 8 to 4 2, 8 to 5 3");
}

#[test]
fn whole_ranges_have_their_makers_unit_or_are_put_to_the_user() {
    let first = |field: &str, count, fields| {
        decoded("/uwb", &format!("acme/msg/Round: uint32[1] {field}"), fields, |out| _ = out.count(count))
            .map(|it| links_of(&it[..1]))
    };
    assert_eq!(first("anchor_distance", 2500, "").unwrap(), "0 25");
    assert_eq!(first("distances # cm", 2500, "").unwrap(), "0 25");
    assert_eq!(first("distances # 0.01 m, to each anchor", 2500, "").unwrap(), "0 25");
    assert_eq!(first("distances", 2500, "").unwrap(), "0 2.5");
    assert!(first("distances", 800, "").unwrap_err().contains("8.0 m in cm or 0.80 m in mm"));
    assert_eq!(first("distances", 800, "range=*0.01").unwrap(), "0 8");
}

#[test]
fn coordinates_in_radians_are_known_by_a_bare_comment_or_by_their_block() {
    for fields in [
        "float64 latitude # rad; float64 longitude  #rad; float64 spare; uint8 count",
        "float64 latitude; float64 longitude; float64 undulation; uint8 nr_sv",
    ] {
        let fill = |out: &mut Encoder| _ = out.floats(&[47_f64.to_radians(), 8_f64.to_radians(), 0.0]).put([9]);
        let first = decoded("/pvtgeodetic", &format!("septentrio_gnss_driver/msg/PVTGeodetic: {fields}"), "", fill)
            .unwrap()
            .remove(0);
        let Body::Fix { latitude, longitude, .. } = first.body else { panic!("{first:?} is no fix") };
        assert_abs_diff_eq!([latitude, longitude][..], [47.0, 8.0][..], epsilon = 1e-9);
    }
}

#[test]
fn u_blox_has_no_fix_without_its_flag_or_with_the_time_alone() {
    let kind = "ublox_msgs/msg/NavPVT: uint32 i_tow; uint8 fix_type; uint8 flags; int32 lon # [deg / 1e-7]; int32 lat";
    let has_fix = |(fix_type, flags)| {
        let fill =
            |out: &mut Encoder| _ = out.count(7).put([fix_type]).put([flags]).count(80_000_000).count(470_000_000);
        matches!(decoded("/ublox/navpvt", kind, "", fill).unwrap()[0].body, Body::Fix { status: 0, latitude: 47.0, .. })
    };
    assert_eq!([(3, 3), (3, 2), (5, 1)].map(has_fix), [true, false, false]);
}

#[test]
fn px4s_full_rate_of_fixes_is_taken_with_its_date_and_its_valid_velocities() {
    let kind = "px4_msgs/msg/SensorGps: uint64 time_utc_usec\nfloat64 latitude_deg\nfloat64 longitude_deg\n\
                float32 vel_n_m_s\nfloat32 vel_e_m_s\nbool vel_ned_valid";
    let receiver = |name, latitude| {
        topic(name, kind, move |out, _, at| {
            out.put(1_700_000_000_000_000_u64.to_le_bytes()).floats(&[latitude, 8.0]).singles(&[1.0, 2.0]);
            out.put([u8::from(at.0 < 1.0)]);
        })
    };
    let (messages, _) =
        read(&[receiver("/sensor_gps", 46.0), receiver("/vehicle_gps_position", 47.0)], &[], "").unwrap();
    assert!(
        matches!(messages[0].body, Body::Fix { latitude: 47.0, utc, .. } if utc == Some(Stamp::from_seconds(1.7e9)))
    );
    assert_eq!(messages.len(), 300 + 50);
}

#[test]
fn a_twist_that_is_named_as_the_odometry_is_integrated() {
    let twist = topic("/wheels", "geometry_msgs/msg/TwistStamped", |out, stamp, _| {
        out.header(stamp, "base_link").floats(&[2.0, 1.0, 0.0, 0.0, 0.0, 0.0]);
    });
    let last = read(&[twist], &["odom=/wheels"], "").unwrap().0.pop().unwrap();
    let Body::Odometry { position, .. } = last.body else { panic!("{last:?} is no odometry") };
    assert_abs_diff_eq!(position.as_slice(), &[11.96, 5.98, 0.0][..], epsilon = 1e-9);
}
