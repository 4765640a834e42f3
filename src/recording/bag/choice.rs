//! Which topics of a bag serve as which sensor.

use super::catalog::{Topic, list};
use super::feeds::{Choice, Feeds};
use crate::recording::error::excerpt;
use crate::recording::fields::beacons::{is_radio, is_range_finder};
use crate::recording::fields::offer::{Part, keys_of};
use crate::recording::fields::source::{SATELLITE, is_no_sensor};
use crate::recording::options::{Options, Wish, matches};
use crate::recording::ros_types::{Layout, VECTOR};
use crate::sample::message::Sensor;

/// What the nodes publish in the types of their inputs. `imu/data` is not among them, since many
/// drivers use that name too.
const OUTPUTS: [&str; 10] = [
    "gravity",
    "imu/linear_acceleration",
    "imu/data_levelled",
    "heading/fix",
    "imu/data_vehicle",
    "imu/data_body",
    "imu/mag_calibrated",
    "range_slam/odometry",
    "range_slam/fix",
    "range_slam/fix_smoothed",
];

/// Words in a topic's name that tell what its type leaves open.
const MAGNETIC: &str = "mag magn magnetic magnetometer compass";
const NOT_ENU: &str = "cmd command setpoint ecef ned body";

/// Refuses a name in `--fields` that no topic has.
pub(super) fn check_fields(topics: &[Topic], options: &Options) -> Result<(), String> {
    let (entries, mut unknown): (_, Vec<_>) =
        (options.mapping().entries, (0..options.mapping().entries.len()).collect());
    for topic in topics.iter().filter_map(Topic::described) {
        if !unknown.is_empty()
            && let Ok(numbers) = topic.numbers(options)
        {
            unknown.retain(|at| !numbers.knows(*at));
        }
    }
    let refusal = |at: &usize| {
        format!(
            "no topic has the field `{}` of --fields; name one with --topic to have its fields listed",
            entries[*at].name
        )
    };
    unknown.first().map_or(Ok(()), |at| Err(refusal(at)))
}

/// The topics that the options name for a sensor, if they name any.
pub(super) fn named(feeds: &mut Feeds<'_>, sensor: Sensor) -> Result<Option<Choice>, String> {
    let (topics, options, role) = (feeds.topics, feeds.options, sensor.role());
    let names = match options.wish(sensor) {
        Wish::Any if sensor == Sensor::Range && is_mapped(sensor, options) => return mapped(feeds).map(Some),
        Wish::Any => return Ok(None),
        Wish::Nothing => return Ok(Some(Choice::default())),
        Wish::Named(names) => names,
    };
    let mut places = Vec::new();
    for name in names {
        let called: Vec<_> = (0..topics.len()).filter(|place| matches(name, &topics[*place].name)).collect();
        let Some(fullest) = called.iter().copied().max_by_key(|place| topics[*place].count) else {
            let fitting: Vec<_> = (0..topics.len()).filter(|place| topics[*place].is_typed_as(sensor)).collect();
            let others = if fitting.is_empty() {
                "see `plumbline info`".into()
            } else {
                format!("it has {}", list(topics, &fitting))
            };
            return Err(format!("it has no topic {name} for --topic {role}; {others}"));
        };
        if topics[fullest].count == 0 {
            return Err(format!("{name}, given as --topic {role}, has no messages"));
        }
        let fits = |place: &usize| {
            name.contains('*') && topics[*place].count > 0 && topics[*place].layout(sensor, options).is_ok()
        };
        let fitting: Vec<_> = called.into_iter().filter(fits).collect();
        let new: Vec<_> = if fitting.is_empty() { vec![fullest] } else { fitting }
            .into_iter()
            .filter(|place| !places.contains(place))
            .collect();
        places.extend(new);
    }
    let whole = feeds.whole(&places, sensor);
    match (sensor, &places[..]) {
        (Sensor::Range, _) => feeds.ranges(&places).map(|(choice, _)| choice),
        (Sensor::Imu, [one]) if topics[*one].is_typed_as(sensor) && !is_mapped(sensor, options) => whole,
        (Sensor::Imu, _) => match feeds.by_fields(&places, Part::Imu, true, None).0 {
            choice if choice.topics().len() == places.len() => Ok(choice),
            _ => Err(whole.err().unwrap_or(format!(
                "{} do not make one IMU: an accelerometer, and a gyro or gravity",
                list(topics, &places)
            ))),
        },
        (_, [_]) => whole,
        _ => Err(format!(
            "--topic {role} names several topics; only ranges and the parts of an IMU may come from several"
        )),
    }
    .map(Some)
}

/// The topics for a sensor by their types, names and fields, or the question to put to the user.
/// `chosen` has the choices for the sensors before it.
pub(super) fn likely(feeds: &mut Feeds<'_>, sensor: Sensor, chosen: &[Option<&Choice>]) -> Result<Choice, String> {
    let (topics, options) = (feeds.topics, feeds.options);
    let usable = |place: &usize| {
        let topic = &topics[*place];
        let is_passed_over = topic.is_no_sensor && !is_mapped(sensor, options);
        topic.count > 0 && !is_passed_over && !OUTPUTS.iter().any(|own| ends_in(&topic.name, own))
    };
    let all = || (0..topics.len()).filter(usable);
    let typed: Vec<_> = all().filter(|place| could_be(&topics[*place], sensor)).collect();
    let is_mapped = is_mapped(sensor, options);
    if !typed.is_empty() && !is_mapped {
        return by_name(feeds, sensor, &typed);
    }
    let first = |sensor: Sensor| chosen.get(sensor as usize).copied().flatten()?.feeds.first();
    let others: Vec<_> = all()
        .filter(|place| is_mapped || (is_vendors(&topics[*place]) && !is_no_sensor(&topics[*place].name)))
        .collect();
    let part = match sensor {
        Sensor::Imu => Part::Imu,
        Sensor::Mag => Part::Mag,
        Sensor::Fix => Part::Fix,
        Sensor::Odometry if is_mapped => Part::Odometry,
        Sensor::Height => Part::Height,
        Sensor::Odometry | Sensor::Pose => return Ok(Choice::default()),
        Sensor::Link | Sensor::Tdoa => {
            // Links look like the ranges of several tags, so a vendor's are only taken when the user names their fields.
            let is_asked =
                |place: &usize| (is_mapped || sensor == Sensor::Tdoa) && topics[*place].layout(sensor, options).is_ok();
            return by_name(feeds, sensor, &Vec::from_iter(others.into_iter().filter(is_asked)));
        }
        Sensor::Velocity => {
            let moving = first(Sensor::Fix)
                .filter(|fix| matches!(&fix.layout, Layout::Record(record) if record.offer.has_velocity()));
            let choice = feeds.whole(&Vec::from_iter(moving.map(|fix| fix.topic)), sensor)?;
            return Ok(Choice { notes: Vec::new(), ..choice });
        }
        Sensor::Range => {
            let is_free = |place: &usize| {
                [Sensor::Link, Sensor::Tdoa]
                    .into_iter()
                    .all(|other| first(other).is_none_or(|feed| feed.topic != *place))
            };
            let radios: Vec<_> =
                all().filter(is_free).filter_map(|place| Some((plainness(&topics[place])?, place))).collect();
            let plainest: Vec<_> = radios
                .iter()
                .filter(|(own, _)| radios.iter().all(|(other, _)| own >= other))
                .map(|(_, place)| *place)
                .collect();
            return by_name(feeds, sensor, &plainest);
        }
    };
    Ok(feeds.by_fields(&others, part, false, first(Sensor::Imu).map(|imu| imu.topic)).0)
}

/// Among topics that all fit, the one with the usual name.
fn by_name(feeds: &mut Feeds<'_>, sensor: Sensor, candidates: &[usize]) -> Result<Choice, String> {
    let (topics, role) = (feeds.topics, sensor.role());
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
    let choice = match sensor {
        _ if chosen.len() < 2 || (sensor == Sensor::Range && best == Some(0)) => Some(feeds.whole(&chosen, sensor)?),
        Sensor::Range => Some(feeds.ranges(&chosen)?).filter(|(_, is_family)| *is_family).map(|(choice, _)| choice),
        Sensor::Imu => Some(feeds.by_fields(&chosen, Part::Imu, false, None))
            .filter(|(choice, rivals)| !choice.feeds.is_empty() && rivals.is_empty())
            .map(|(choice, _)| choice),
        _ => None,
    };
    let Some(mut choice) = choice else {
        let (all, first) = (list(topics, candidates), excerpt(&topics[chosen[0]].name));
        let several = if sensor == Sensor::Range { " (once for each that is wanted, or with a *)" } else { "" };
        return Err(format!(
            "{all} could each be the {role}; choose as in --topic {role}={first}{several}, or {role}=none"
        ));
    };
    choice.notes.extend((!others.is_empty()).then(|| {
        format!("{role} is taken from {}, not {}; --topic changes that", list(topics, &chosen), list(topics, &others))
    }));
    Ok(choice)
}

/// Whether `--fields` names a field of this sensor.
fn is_mapped(sensor: Sensor, options: &Options) -> bool {
    let mapping = options.mapping();
    // Differences and links share some keys with ranges.
    let is_of_pairs = sensor == Sensor::Range
        && (mapping.touches("other") || (mapping.touches("reference difference") && !mapping.touches("range")));
    ![Sensor::Velocity, Sensor::Pose].contains(&sensor)
        && !is_of_pairs
        && keys_of(sensor).split(' ').any(|key| mapping.named(key).next().is_some())
}

/// The topic, or the topics of one beacon each, that the fields stated for ranges fit.
fn mapped(feeds: &mut Feeds<'_>) -> Result<Choice, String> {
    let (topics, options) = (feeds.topics, feeds.options);
    let fits = |place: &usize| {
        let topic = &topics[*place];
        topic.count > 0 && is_vendors(topic) && topic.layout(Sensor::Range, options).is_ok()
    };
    let mut fitting: Vec<_> = (0..topics.len()).filter(fits).collect();
    if fitting.iter().any(|place| plainness(&topics[*place]) == Some(true)) {
        fitting.retain(|place| plainness(&topics[*place]) == Some(true));
    }
    if fitting.is_empty() {
        let radio = topics.iter().find(|topic| plainness(topic).is_some());
        let cause = radio.and_then(|radio| radio.layout(Sensor::Range, options).err());
        return Err(cause
            .unwrap_or("the fields for ranges fit no topic; name one with --topic range=/NAME to learn why".into()));
    }
    match feeds.ranges(&fitting)? {
        (choice, true) => Ok(choice),
        _ => Err(format!("the fields for ranges fit {}; choose with --topic range=/NAME", list(topics, &fitting))),
    }
}

fn could_be(topic: &Topic, sensor: Sensor) -> bool {
    let name = topic.name.to_lowercase();
    let says = |words: &str| {
        name.split(|c: char| !c.is_alphabetic()).any(|word| words.split_whitespace().any(|known| known == word))
    };
    topic.is_typed_as(sensor)
        && match sensor {
            Sensor::Mag => topic.type_name != VECTOR || says(MAGNETIC),
            // The NMEA driver publishes a plain `vel`.
            Sensor::Velocity if topic.type_name != VECTOR && plain(&name) == "vel" => true,
            Sensor::Velocity => {
                says(SATELLITE) && !says(NOT_ENU) && (topic.type_name != VECTOR || says("vel velocity"))
            }
            // Other poses may be a truth, or a radio vendor's own answer. Some wheel drivers call their odometry `pose`.
            Sensor::Pose => {
                ["pose", "amcl_pose"].contains(&plain(&name)) && topic.type_name.starts_with("geometry_msgs/")
            }
            Sensor::Height => !says("diff differential"),
            Sensor::Range => !is_range_finder(&name),
            _ => true,
        }
}

fn is_vendors(topic: &Topic) -> bool {
    !["sensor_msgs/", "plumbline/"].iter().any(|package| topic.type_name.starts_with(package))
}

/// If a topic of a vendor's type is named after radio beacons and has a field for ranges: whether that is plainly called so.
fn plainness(topic: &Topic) -> Option<bool> {
    // A bare number has only its topic to say what it is.
    let is_told = !topic.type_name.starts_with("std_msgs/")
        || ["rang", "dist"].iter().any(|part| topic.name.to_lowercase().contains(part));
    let is_named = is_vendors(topic) && is_told && (is_radio(&topic.name) || is_radio(&topic.type_name));
    match is_named.then(|| topic.layout(Sensor::Range, &Options::default()))? {
        Ok((Layout::Vendor(vendor), _)) => Some(vendor.is_plain()),
        _ => None,
    }
}

fn plain(name: &str) -> &str {
    name.trim_start_matches('/')
}

/// Whether `name` is `tail` in some namespace.
fn ends_in(name: &str, tail: &str) -> bool {
    name.strip_suffix(tail).is_some_and(|namespace| namespace.is_empty() || namespace.ends_with('/'))
}
