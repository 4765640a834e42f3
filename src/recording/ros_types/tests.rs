//! Messages of known and unknown types, from their bytes.

use super::vendor::Vendor;
use super::*;
use crate::recording::fields::mapping::Mapping;
use crate::recording::{Options, tests::ranges_of};
use crate::sample::message::{Body, Sensor};

const RULE: &str = "================================================================================";
const LOGGED: Stamp = Stamp::from_nanos(77);

fn vendor(definition: &str, mapping: &str) -> Result<Vendor, String> {
    let mapping = if mapping.is_empty() { Mapping::default() } else { mapping.parse()? };
    Vendor::new("acme/msg/Frame", &definition.replace("---", RULE), &mapping)
}

/// The stamp, beacon and range of each message; `None` if the bytes do not fit.
fn ranges(layout: Layout, wire: Wire, bytes: &[u8]) -> Option<Vec<(i64, String, f64)>> {
    let mut messages = Vec::new();
    Decoder::new(layout, wire, "/uwb").decode(bytes, LOGGED, &mut messages)?;
    let range = |message: &crate::sample::message::Message| match &message.body {
        Body::Range { beacon, range, .. } => (message.stamp.nanos(), beacon.to_string(), *range),
        other => panic!("{other:?} is no range"),
    };
    Some(messages.iter().map(range).collect())
}

fn mapped(definition: &str, mapping: &str, encoder: &Encoder) -> Option<Vec<(i64, String, f64)>> {
    ranges(Layout::Vendor(vendor(definition, mapping).unwrap().into()), Wire::Cdr, encoder.bytes())
}

#[test]
fn an_array_of_structs_with_scale_and_validity() {
    let definition = "uint8 OK=3 # a constant\nstd_msgs/Header header\nstring<=8 note \"a=b\"\nItem[<=4] items\n\
                      ---\nMSG: acme/Item\nuint8 state\nPeer peer\nfloat64[2] spare\nint32 d\n---\nMSG: acme/Peer\nuint16 address";
    let mut message = Encoder::default();
    message.begin().header(Stamp::from_nanos(5), "tag").string("hi").count(3);
    for (state, address, millimetres) in [(3, 10_u16, 1500), (0, 11, 9), (3, 12, 250)] {
        message.put([state]).put(address.to_le_bytes()).floats(&[0.0; 2]).count(millimetres);
    }
    let expected = vec![(5, "10".into(), 1.5), (5, "12".into(), 0.25)];
    for mapping in [
        "array=items,beacon=peer.address,range=d*0.001,valid=state==3",
        "beacon=items.peer.address,range=items[].d*1e-3,valid=items.state",
    ] {
        assert_eq!(mapped(definition, mapping, &message).as_ref(), Some(&expected));
    }
    for end in 0..message.bytes().len() {
        let layout = Layout::Vendor(vendor(definition, "range=d").unwrap().into());
        assert_eq!(ranges(layout, Wire::Cdr, &message.bytes()[..end]), None);
    }
}

#[test]
fn parallel_arrays_bare_arrays_and_single_ranges() {
    let mut message = Encoder::default();
    message.begin().count(2).string("a").string("b").count(2).singles(&[1.0, 2.0]);
    let expected = |names: [&str; 2]| Some(vec![(77, names[0].into(), 1.0), (77, names[1].into(), 2.0)]);
    assert_eq!(mapped("string[] ids\nfloat32[] distances", "", &message), expected(["a", "b"]));
    message.begin().put([9]).singles(&[1.0, 2.0]);
    assert_eq!(mapped("uint8 id\nfloat32[2] dis_arr", "", &message), expected(["0", "1"]));
    message.begin().put([9]).count(150);
    assert_eq!(mapped("uint8 id\nuint32 range_cm", "", &message), Some(vec![(77, "9".into(), 1.5)]));
    message.begin().count(1).string("a").count(3).singles(&[1.0; 3]);
    assert_eq!(mapped("string[] ids\nfloat32[] distances", "", &message).map(|ranges| ranges.len()), Some(3));
}

#[test]
fn a_wrong_mapping_lists_the_fields() {
    let refusal =
        |mapping| vendor("Item[] items\nstring label\n---\nMSG: acme/Item\nint32 far", mapping).err().unwrap();
    assert!(refusal("array=items,range=near").contains("no field `near`. `items[]` has far"));
    assert!(refusal("").contains("The message has items[] (far), label"));
    assert!(refusal("range=label").contains("not a number"));
}

#[test]
fn definitions_that_never_end_are_refused() {
    assert!(vendor("Frame inner\nfloat32 range", "").err().unwrap().contains("limit of 32"));
    assert!(vendor("Missing inner\nfloat32 range", "").err().unwrap().contains("acme/Missing"));
    // Each type holds the next twice, and the last takes no bytes: 2³⁰ steps for a message of four bytes.
    let doubling: String = (0..30).map(|n| format!("---\nMSG: acme/T{n}\nT{0} a\nT{0} b\n", n + 1)).collect();
    let vendor = vendor(&format!("T0 tree\nfloat32 range\n{doubling}---\nMSG: acme/T30\n"), "").unwrap();
    assert_eq!(ranges(Layout::Vendor(vendor.into()), Wire::Ros1, &[0; 4]), None);
}

#[test]
fn a_range_reads_with_or_without_variance_in_either_byte_order() {
    let mut humble = vec![0, 0, 0, 0];
    [2, 3, 2].iter().for_each(|word: &u32| humble.extend(word.to_be_bytes()));
    humble.extend(b"a\0\x01\0");
    [0.1, 0.0, 9.0, 2.5].iter().for_each(|value: &f32| humble.extend(value.to_be_bytes()));
    let mut jazzy = Encoder::default();
    jazzy.begin().header(Stamp::from_nanos(2_000_000_003), "a").put([1]).singles(&[0.1, 0.0, 9.0, 2.5, 0.01]);
    for bytes in [&humble, jazzy.bytes()] {
        assert_eq!(
            ranges(Layout::Standard(Sensor::Range), Wire::Cdr, bytes),
            Some(vec![(2_000_000_003, "a".into(), 2.5)])
        );
    }
}

#[test]
fn headers_are_known_from_the_definition_or_the_standard_type() {
    assert_eq!(has_header("a/msg/B", Some("# c\nint8 K=1\nHeader header")), Some(true));
    assert_eq!(
        has_header("a/msg/B", Some("IDL: a/msg/B\nmodule a { struct B {\n std_msgs::msg::Header header;")),
        Some(true)
    );
    assert_eq!(has_header("sensor_msgs/msg/Image", None), Some(true));
    assert_eq!(has_header("geometry_msgs/msg/Twist", None), Some(false));
    assert_eq!(has_header("a/msg/B", None), None);
}

#[test]
fn the_usual_radios_need_no_mapping() {
    let heard = |definition: &str, fill: fn(&mut Encoder) -> &mut Encoder| {
        let (mut decoder, _) = Decoder::for_topic(
            Sensor::Range,
            "/uwb",
            "acme/msg/Frame",
            &definition.replace("; ", "\n"),
            &Options::default(),
        )
        .unwrap();
        let mut messages = Vec::new();
        decoder.decode(fill(Encoder::default().begin()).bytes(), LOGGED, &mut messages).unwrap();
        ranges_of(&messages)
    };
    let nooploop = "uint8 id; float32[3] pos_3d; Node[] nodes; ===; MSG: acme/Node; uint8 role; uint8 id; float32 dis; float32 rx_rssi";
    assert_eq!(
        heard(nooploop, |out| out.put([9]).singles(&[0.0; 3]).count(1).put([1]).put([3]).singles(&[2.5, -80.0])),
        "3 2.5"
    );
    assert_eq!(
        heard("string id; float64 x; float64 distanceFromTag", |out| out.string("3").floats(&[1.0, 2.5])),
        "3 2.5"
    );
    assert_eq!(
        heard("uint32 timestamp; uint32 distance; string device", |out| out.count(7).count(2500).string("3")),
        "3 2.5"
    );
    assert_eq!(
        heard("uint8 address_hedge; uint8 address_beacon; float64 distance_m", |out| out
            .put([9])
            .put([3])
            .floats(&[2.5])),
        "3 2.5"
    );
    assert_eq!(
        heard("float32[] ranges; bool[] valid", |out| out.count(2).singles(&[9.0, 2.5]).count(2).put([0]).put([1])),
        "1 2.5"
    );
    assert_eq!(
        heard("uint32 sessionid; uint32 mac; uint32 mac_dest; float32 distance", |out| out
            .count(1)
            .count(9)
            .count(3)
            .singles(&[2.5])),
        "3 2.5"
    );
    assert_eq!(heard("uint32[1] anchor_distance # distance in cm to each", |out| out.count(250)), "0 2.5");
    assert_eq!(
        heard("Header header; uint32 tag_id; float32 range", |out| out.header(LOGGED, "door").count(9).singles(&[2.5])),
        "door 2.5"
    );
    fn range(out: &mut Encoder) -> &mut Encoder {
        out.header(LOGGED, "door").put([0]).singles(&[0.0, 0.1, 99.0, 2.5, 0.0])
    }
    assert_eq!(
        heard("Header header; sensor_msgs/Range[] ranges", |out| range(out.header(LOGGED, "tag").count(1))),
        "door 2.5"
    );
    assert_eq!(
        heard("Item[] ranges; ===; MSG: acme/Item; uint32 id; sensor_msgs/Range range", |out| range(
            out.count(1).count(3)
        )),
        "3 2.5"
    );
}
