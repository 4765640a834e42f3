//! How to read a recording.

use clap::ValueEnum;

use super::fields::mapping::Mapping;
use super::time::TimeUnit;
use crate::sample::gate;
use crate::sample::message::Sensor;

/// How to read a recording, as flags.
#[derive(Clone, Debug, Default, clap::Args)]
pub struct Options {
    /// Take ROLE (imu, mag, fix, vel, odom, pose, range, tdoa, links, height) from this topic or CSV file; * stands for any text, ROLE=none leaves it out
    #[arg(long = "topic", value_name = "ROLE=/NAME", value_parser = role_and_topic)]
    topics: Vec<(Sensor, String)>,
    /// Which column or field holds what, as in 't=clock*0.001,accel=Acc,gyro=Gyr*0.01745' [default: told from names, units and values]
    #[arg(long, value_name = "KEY=NAME[*SCALE],...")]
    fields: Vec<Mapping>,
    /// The unit of CSV times whose heading states none [default: told from their size and steps]
    #[arg(long, value_name = "UNIT")]
    pub(super) time_unit: Option<TimeUnit>,
    /// The seconds that the gate will add to each sensor's stamps. CSV files are merged by the sum.
    #[arg(skip)]
    pub(crate) time_offsets: [f64; Sensor::ALL.len()],
}

/// What the user asked for one sensor.
#[derive(Debug, PartialEq)]
pub(super) enum Wish<'a> {
    Any,
    Nothing,
    Named(Vec<&'a str>),
}

impl Options {
    /// From the values of `--topic`, `--fields` and `--time-unit`. An empty string is unset.
    ///
    /// # Errors
    /// With the value that is wrong, and what it should be.
    pub fn from_strings(topics: &[String], fields: &str, time_unit: &str) -> Result<Self, String> {
        fn parse<T>(text: &str, parser: impl Fn(&str) -> Result<T, String>) -> Option<Result<T, String>> {
            (!text.is_empty()).then(|| parser(text).map_err(|cause| format!("`{text}`: {cause}")))
        }
        let unit = |text: &str| TimeUnit::from_str(text, true).map_err(|_| "the units are s, ms, us and ns".into());
        Self {
            topics: topics.iter().filter_map(|topic| parse(topic, role_and_topic)).collect::<Result<_, _>>()?,
            time_unit: parse(time_unit, unit).transpose()?,
            ..Self::default()
        }
        .with_fields(fields)
    }

    /// With the value of `--fields` too. An empty string is unset.
    ///
    /// # Errors
    /// With what is wrong in it.
    pub fn with_fields(mut self, fields: &str) -> Result<Self, String> {
        if !fields.is_empty() {
            self.fields.push(fields.parse().map_err(|cause| format!("`{fields}`: {cause}"))?);
        }
        Ok(self)
    }

    /// The values of `--topic`.
    #[cfg_attr(not(feature = "ros"), allow(dead_code))]
    pub(crate) fn topics(&self) -> &[(Sensor, String)] {
        &self.topics
    }

    /// Guesses no unit for which the gate has been given a scale, and no sign that it has been told to turn.
    pub(crate) fn heed(&mut self, input: &gate::Config) {
        let scales = [
            ("ax", input.acceleration_scale),
            ("gravity", input.acceleration_scale),
            ("gx", input.angular_velocity_scale),
            ("latitude", input.coordinate_scale),
            ("range", input.range_unit),
        ];
        let scaled = scales.into_iter().filter(|(_, scale)| scale.abs() != 1.0).map(|(key, _)| key).collect();
        self.fields.push(Mapping { scaled, is_negated: input.acceleration_scale < 0.0, ..Mapping::default() });
    }

    pub(super) fn mapping(&self) -> Mapping {
        self.fields.iter().fold(Mapping::default(), Mapping::and)
    }

    pub(super) fn wish(&self, sensor: Sensor) -> Wish<'_> {
        let names: Vec<_> = self.topics.iter().filter(|(role, _)| *role == sensor).map(|(_, name)| &**name).collect();
        match names[..] {
            [] => Wish::Any,
            ["none"] => Wish::Nothing,
            _ => Wish::Named(names),
        }
    }
}

/// Whether `name` is what `pattern` says, in which `*` stands for any text. A leading slash does not count.
pub(crate) fn matches(pattern: &str, name: &str) -> bool {
    let mut pieces = pattern.trim_start_matches('/').split('*');
    let Some(rest) = pieces.next().and_then(|first| name.trim_start_matches('/').strip_prefix(first)) else {
        return false;
    };
    let Some(last) = pieces.next_back() else { return rest.is_empty() };
    pieces.try_fold(rest, |rest, piece| Some(rest.split_once(piece)?.1)).is_some_and(|rest| rest.ends_with(last))
}

fn role_and_topic(text: &str) -> Result<(Sensor, String), String> {
    let roles = Sensor::ALL.map(Sensor::role).join(", ");
    let parts = text.split_once('=').map(|(role, name)| (role.trim(), name.trim()));
    let Some((role, name)) = parts.filter(|(_, name)| !name.is_empty()) else {
        return Err(format!("write ROLE=/NAME, with one of the roles {roles}"));
    };
    let sensor = Sensor::ALL.into_iter().find(|sensor| sensor.role().eq_ignore_ascii_case(role));
    Ok((sensor.ok_or_else(|| format!("there is no role `{role}`; the roles are {roles}"))?, name.into()))
}
