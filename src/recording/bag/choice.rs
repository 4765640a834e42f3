//! Which topics of a bag serve as which sensor.

use super::catalog::Topic;
use crate::recording::error::excerpt;
use crate::recording::options::{Options, Wish};
use crate::recording::ros_types::{Layout, Mapping, RANGES, Vendor, Wire, schema, standard_type};
use crate::sample::message::Sensor;

const VECTOR: &str = "geometry_msgs/msg/Vector3Stamped";

/// What the nodes publish in the types of their inputs. `imu/data` is not among them, since many
/// drivers use that name too.
const OUTPUTS: [&str; 6] = [
    "gravity",
    "imu/linear_acceleration",
    "imu/data_vehicle",
    "imu/data_body",
    "imu/mag_calibrated",
    "range_slam/odometry",
];

/// Words in a topic's name that tell what its type leaves open.
const MAGNETIC: &str = "mag magn magnetic magnetometer compass";
const SATELLITE: &str = "gps gnss fix navsat ublox rtk";
const NOT_ENU: &str = "cmd command setpoint ecef ned body";
const NO_BEACON: &str = "sonar sonars ultrasonic ultrasound ir infrared cliff bumper proximity lidar laser altimeter \
                         altitude height rangefinder";
/// Parts of a topic's or type's name that set beacons apart from radar targets, which also have an id and a range.
const RADIO: [&str; 9] = ["uwb", "rtls", "anchor", "beacon", "ranging", "linktrack", "dwm", "decawave", "pozyx"];

#[derive(Clone, Default)]
pub(super) struct Choice {
    /// Places in the catalog. Only ranges may have several.
    pub topics: Vec<usize>,
    pub note: Option<String>,
}

/// The topics that the options name for a sensor, if they name any.
pub(super) fn named(topics: &[Topic], sensor: Sensor, options: &Options) -> Result<Option<Choice>, String> {
    let role = sensor.role();
    let names = match options.wish(sensor) {
        Wish::Any if sensor == Sensor::Range && options.range_fields.is_some() => {
            return mapped(topics, options).map(Some);
        }
        Wish::Any => return Ok(None),
        Wish::Nothing => return Ok(Some(Choice::default())),
        Wish::Named(names) if names.len() > 1 && sensor != Sensor::Range => {
            return Err(format!("--topic {role} is given more than once; only ranges may come from several topics"));
        }
        Wish::Named(names) => names,
    };
    let mut choice = Choice::default();
    for name in names {
        let called = |place: &usize| plain(&topics[*place].name) == plain(name);
        let Some(place) = (0..topics.len()).filter(called).max_by_key(|place| topics[*place].count) else {
            let fitting: Vec<_> = (0..topics.len()).filter(|place| is_typed_as(&topics[*place], sensor)).collect();
            let others = if fitting.is_empty() {
                "see `plumbline info`".into()
            } else {
                format!("it has {}", list(topics, &fitting))
            };
            return Err(format!("it has no topic {name} for --topic {role}; {others}"));
        };
        if topics[place].count == 0 {
            return Err(format!("{name}, given as --topic {role}, has no messages"));
        }
        if let Layout::Vendor(vendor) = layout(&topics[place], sensor, options)? {
            choice.note = guess_note(&topics[place], &vendor, options);
        }
        if !choice.topics.contains(&place) {
            choice.topics.push(place);
        }
    }
    Ok(Some(choice))
}

/// The topics for a sensor by their types and names, or the question to put to the user.
pub(super) fn likely(topics: &[Topic], sensor: Sensor, options: &Options) -> Result<Choice, String> {
    let usable =
        |place: &usize| topics[*place].count > 0 && !OUTPUTS.iter().any(|own| ends_in(&topics[*place].name, own));
    let all = || (0..topics.len()).filter(usable);
    let mut candidates: Vec<_> = all().filter(|place| could_be(&topics[*place], sensor)).collect();
    if candidates.is_empty() && sensor == Sensor::Range {
        candidates = all().filter(|place| is_radio(&topics[*place])).collect();
    }
    let (usual, also_usual): (&[&str], &[&str]) = match sensor {
        Sensor::Imu => (&[sensor.topic()], &["imu/data"]),
        Sensor::Fix => (&[sensor.topic()], &["fix", "gnss/fix"]),
        Sensor::Range => (&[sensor.topic(), "ranges"], &[]),
        _ => (&[sensor.topic()], &[]),
    };
    let rank = |place: &usize| match &*topics[*place].name {
        name if usual.contains(&plain(name)) => 0,
        name if also_usual.contains(&plain(name)) => 1,
        name if usual.iter().any(|usual| ends_in(name, usual)) => 2,
        _ if topics[*place].type_name == VECTOR => 4,
        _ => 3,
    };
    let best = candidates.iter().map(rank).min();
    let (chosen, others): (Vec<usize>, Vec<usize>) = candidates.iter().partition(|place| Some(rank(place)) == best);
    let role = sensor.role();
    if chosen.len() > 1 && !(sensor == Sensor::Range && best == Some(0)) {
        let (all, first) = (list(topics, &candidates), excerpt(&topics[chosen[0]].name));
        let several = if sensor == Sensor::Range { " (once for each that is wanted)" } else { "" };
        return Err(format!(
            "{all} could each be the {role}; choose as in --topic {role}={first}{several}, or {role}=none"
        ));
    }
    let mut note = (!others.is_empty()).then(|| {
        format!("{role} is taken from {}, not {}; --topic changes that", list(topics, &chosen), list(topics, &others))
    });
    if let [place] = chosen[..]
        && let Layout::Vendor(vendor) = layout(&topics[place], sensor, options)?
    {
        note = guess_note(&topics[place], &vendor, options).or(note);
    }
    Ok(Choice { topics: chosen, note })
}

/// How to decode a topic as a sensor.
pub(super) fn layout(topic: &Topic, sensor: Sensor, options: &Options) -> Result<Layout, String> {
    let (name, type_name) = (excerpt(&topic.name), excerpt(&topic.type_name));
    if topic.wire == Wire::Other {
        return Err(format!("{name} is not serialised as ROS 1 or ROS 2 messages are"));
    }
    if is_typed_as(topic, sensor) && topic.type_name != RANGES {
        return Ok(Layout::Standard(sensor));
    }
    if sensor != Sensor::Range {
        return Err(format!("{name} is of type {type_name}, but {} takes {}", sensor.role(), standard_type(sensor)));
    }
    let vendor = match &topic.definition {
        _ if topic.type_name == RANGES => Vendor::new(RANGES, &schema(RANGES), &Mapping::default()),
        Some(text) => Vendor::new(&topic.type_name, text, &options.range_fields.clone().unwrap_or_default()),
        None => Err("the bag stores no definition of it; convert it to MCAP with `ros2 bag convert` where the type is installed".into()),
    };
    vendor.map(|vendor| Layout::Vendor(vendor.into())).map_err(|cause| format!("{name} ({type_name}): {cause}"))
}

/// The one topic that `--range-fields` fits.
fn mapped(topics: &[Topic], options: &Options) -> Result<Choice, String> {
    let fits = |place: &usize| {
        let topic = &topics[*place];
        topic.count > 0 && is_vendors(topic) && layout(topic, Sensor::Range, options).is_ok()
    };
    let fitting: Vec<_> = (0..topics.len()).filter(fits).collect();
    match fitting[..] {
        [_] => Ok(Choice { topics: fitting, note: None }),
        [] => {
            let radio = topics.iter().find(|topic| is_radio(topic));
            let cause = radio.and_then(|radio| layout(radio, Sensor::Range, options).err());
            Err(cause.unwrap_or("--range-fields fits no topic; name one with --topic range=/NAME to learn why".into()))
        }
        _ => Err(format!("--range-fields fits {}; choose with --topic range=/NAME", list(topics, &fitting))),
    }
}

fn guess_note(topic: &Topic, vendor: &Vendor, options: &Options) -> Option<String> {
    (options.range_fields.is_none() && topic.type_name != RANGES).then(|| {
        let name = excerpt(&topic.name);
        format!("{name} is read as --range-fields {vendor}, a guess from its definition; state the scale and any validity flag there")
    })
}

fn is_typed_as(topic: &Topic, sensor: Sensor) -> bool {
    let others: &[&str] = match sensor {
        Sensor::Mag => &[VECTOR],
        Sensor::Velocity => &["geometry_msgs/msg/TwistWithCovarianceStamped", VECTOR],
        Sensor::Range => &[RANGES],
        _ => &[],
    };
    topic.wire != Wire::Other && (topic.type_name == standard_type(sensor) || others.contains(&&*topic.type_name))
}

fn could_be(topic: &Topic, sensor: Sensor) -> bool {
    let name = topic.name.to_lowercase();
    let says = |words: &str| {
        name.split(|c: char| !c.is_alphabetic()).any(|word| words.split_whitespace().any(|known| known == word))
    };
    is_typed_as(topic, sensor)
        && match sensor {
            Sensor::Mag => topic.type_name != VECTOR || says(MAGNETIC),
            // The NMEA driver publishes a plain `vel`.
            Sensor::Velocity if topic.type_name != VECTOR && plain(&name) == "vel" => true,
            Sensor::Velocity => {
                says(SATELLITE) && !says(NOT_ENU) && (topic.type_name != VECTOR || says("vel velocity"))
            }
            Sensor::Range => !says(NO_BEACON),
            _ => true,
        }
}

fn is_vendors(topic: &Topic) -> bool {
    !["sensor_msgs/", "plumbline/"].iter().any(|package| topic.type_name.starts_with(package))
}

/// Whether a topic of a vendor's type is named after radio beacons and has a field for ranges.
fn is_radio(topic: &Topic) -> bool {
    let names = format!("{} {}", topic.name, topic.type_name).to_lowercase();
    is_vendors(topic)
        && RADIO.iter().any(|word| names.contains(word))
        && layout(topic, Sensor::Range, &Options::default()).is_ok()
}

fn plain(name: &str) -> &str {
    name.trim_start_matches('/')
}

/// Whether `name` is `tail` in some namespace.
fn ends_in(name: &str, tail: &str) -> bool {
    name.strip_suffix(tail).is_some_and(|namespace| namespace.is_empty() || namespace.ends_with('/'))
}

pub(super) fn list(topics: &[Topic], places: &[usize]) -> String {
    const MOST: usize = 16;
    let names: Vec<_> = places.iter().take(MOST).map(|place| excerpt(&topics[*place].name)).collect();
    names.join(", ") + if places.len() > MOST { ", …" } else { "" }
}
