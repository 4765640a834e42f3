//! How to read a recording.

use clap::ValueEnum;

use super::ros_types::Mapping;
use super::time::TimeUnit;
use crate::sample::message::Sensor;

/// How to read a recording, as flags.
#[derive(Clone, Debug, Default, clap::Args)]
pub struct Options {
    /// Take ROLE (imu, mag, fix, vel, odom, range) from this topic or CSV file; ROLE=none leaves it out
    #[arg(long = "topic", value_name = "ROLE=/NAME", value_parser = role_and_topic)]
    topics: Vec<(Sensor, String)>,
    /// Where a vendor's message keeps its ranges, as in array=ranges,id=id,range=dist,scale=0.001,valid=ok
    #[arg(long, value_name = "KEY=FIELD,...")]
    pub(super) range_fields: Option<Mapping>,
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
    /// From the values of `--topic`, `--range-fields` and `--time-unit`. An empty string is unset.
    ///
    /// # Errors
    /// With the value that is wrong, and what it should be.
    pub fn from_strings(topics: &[String], range_fields: &str, time_unit: &str) -> Result<Self, String> {
        fn parse<T>(text: &str, parser: impl Fn(&str) -> Result<T, String>) -> Option<Result<T, String>> {
            (!text.is_empty()).then(|| parser(text).map_err(|cause| format!("`{text}`: {cause}")))
        }
        let unit = |text: &str| TimeUnit::from_str(text, true).map_err(|_| "the units are s, ms, us and ns".into());
        Ok(Self {
            topics: topics.iter().filter_map(|topic| parse(topic, role_and_topic)).collect::<Result<_, _>>()?,
            range_fields: parse(range_fields, str::parse).transpose()?,
            time_unit: parse(time_unit, unit).transpose()?,
            ..Self::default()
        })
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

fn role_and_topic(text: &str) -> Result<(Sensor, String), String> {
    let roles = Sensor::ALL.map(Sensor::role).join(", ");
    let parts = text.split_once('=').map(|(role, name)| (role.trim(), name.trim()));
    let Some((role, name)) = parts.filter(|(_, name)| !name.is_empty()) else {
        return Err(format!("write ROLE=/NAME, with one of the roles {roles}"));
    };
    let sensor = Sensor::ALL.into_iter().find(|sensor| sensor.role().eq_ignore_ascii_case(role));
    Ok((sensor.ok_or_else(|| format!("there is no role `{role}`; the roles are {roles}"))?, name.into()))
}
