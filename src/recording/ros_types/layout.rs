//! How the messages of one topic are read as one sensor, in a bag or live.

use super::poses::Poses;
use super::record::{Numbers, Record};
use super::schemas::{RANGES, schema};
use super::vendor::Vendor;
use crate::recording::error::excerpt;
use crate::recording::fields::choice::choose;
use crate::recording::fields::mapping::Mapping;
use crate::recording::fields::offer::{Offer, Part, keys_of};
use crate::recording::options::Options;
use crate::sample::message::Sensor;

pub(in crate::recording) const VECTOR: &str = "geometry_msgs/msg/Vector3Stamped";

#[derive(Clone)]
pub(in crate::recording) enum Layout {
    /// That of the sensor's standard type, or of one that begins alike.
    Standard(Sensor),
    Poses(Poses),
    Vendor(Box<Vendor>),
    Record(Box<Record>),
}

/// A topic, as a bag or a running system describes it.
#[derive(Clone, Copy)]
pub(in crate::recording) struct Described<'a> {
    pub name: &'a str,
    pub type_name: &'a str,
    pub definition: Option<&'a str>,
}

impl Described<'_> {
    /// Whether its type is one that the sensor usually comes in.
    pub fn is_typed_as(&self, sensor: Sensor) -> bool {
        let others: &[&str] = match sensor {
            Sensor::Mag => &[VECTOR],
            Sensor::Velocity => &["geometry_msgs/msg/TwistWithCovarianceStamped", VECTOR],
            Sensor::Range => &[RANGES],
            Sensor::Pose => return Poses::of_type(self.type_name).is_some(),
            _ => &[],
        };
        self.type_name == sensor.type_name() || others.contains(&self.type_name)
    }

    /// Its layout, and what was taken for what where the type does not say.
    pub fn layout(&self, sensor: Sensor, options: &Options) -> Result<(Layout, Option<String>), String> {
        if self.type_name == RANGES && sensor == Sensor::Range {
            let mapping: Mapping = "tag=header".parse()?;
            return Ok((Layout::Vendor(Vendor::new(RANGES, &schema(RANGES), &mapping)?.into()), None));
        }
        if let Some(part) = [Part::Link, Part::Tdoa].into_iter().find(|part| part.sensor() == sensor) {
            return self.pairs(part, options).map_err(|cause| self.blame(&cause));
        }
        if let Some(poses) = Poses::of_type(self.type_name).filter(|_| sensor == Sensor::Pose) {
            return Ok((Layout::Poses(poses), None));
        }
        let is_mapped = sensor != Sensor::Velocity && options.mapping().touches(&keys_of(sensor));
        if self.is_typed_as(sensor) && !is_mapped {
            return Ok((Layout::Standard(sensor), None));
        }
        let layout = if sensor == Sensor::Range { self.ranges(options) } else { self.record(sensor, options) };
        layout.map_err(|cause| self.blame(&cause))
    }

    fn blame(&self, cause: &str) -> String {
        format!("{} ({}): {cause}", excerpt(self.name), excerpt(self.type_name))
    }

    fn pairs(&self, part: Part, options: &Options) -> Result<(Layout, Option<String>), String> {
        let is_ours = self.is_typed_as(part.sensor());
        let (text, mapping) = if is_ours {
            (schema(self.type_name), "tag=header".parse()?)
        } else {
            (self.text()?, options.mapping().within(self.name))
        };
        let vendor = Vendor::of_pairs(part, self.type_name, &text, &mapping)?;
        let note = format!("{}: read for the {} as --fields '{vendor}'", excerpt(self.name), part.sensor().role());
        Ok((Layout::Vendor(vendor.into()), (!is_ours).then_some(note)))
    }

    pub fn numbers(&self, options: &Options) -> Result<Numbers, String> {
        Numbers::new(self.name, self.type_name, &self.text()?, &options.mapping())
    }

    /// The layout of an offer among its `numbers`.
    pub fn offered(&self, numbers: &Numbers, offer: &Offer, sensor: Sensor) -> (Layout, Option<String>) {
        let (name, role, fields) = (excerpt(self.name), offer.part.sensor().role(), offer.spelled(&numbers.labels));
        (
            Layout::Record(numbers.record(offer, sensor).into()),
            Some(format!("{name}: read for the {role} as --fields '{fields}'")),
        )
    }

    fn text(&self) -> Result<String, String> {
        let known = || Some(schema(self.type_name)).filter(|text| !text.is_empty());
        self.definition.map(String::from).or_else(known).ok_or_else(|| {
            "the bag stores no definition of it; convert it to MCAP with `ros2 bag convert` where the type is installed".into()
        })
    }

    fn ranges(&self, options: &Options) -> Result<(Layout, Option<String>), String> {
        let vendor = Vendor::new(self.type_name, &self.text()?, &options.mapping().within(self.name))?;
        let name = excerpt(self.name);
        let note =
            format!("{name}: read for the range as --fields '{vendor}'; state another scale or a validity flag there");
        Ok((Layout::Vendor(vendor.into()), Some(note)))
    }

    fn record(&self, sensor: Sensor, options: &Options) -> Result<(Layout, Option<String>), String> {
        let numbers = self.numbers(options)?;
        let candidates = numbers.candidates(0, Some(sensor));
        let parts: &[Part] = match sensor {
            Sensor::Imu => &[Part::Imu, Part::Gyro],
            Sensor::Mag => &[Part::Mag],
            Sensor::Fix | Sensor::Velocity => &[Part::Fix],
            Sensor::Pose => &[Part::Pose],
            Sensor::Height => &[Part::Height],
            Sensor::Odometry => &[Part::Odometry],
            Sensor::Link | Sensor::Tdoa | Sensor::Range => &[],
        };
        let chosen =
            parts.iter().map(|part| choose(&candidates, *part, |_| true).parts).find(|parts| !parts.is_empty());
        let Some(chosen) = chosen.filter(|parts| sensor != Sensor::Velocity || parts[0].offer.has_velocity()) else {
            let (role, usual) = (sensor.role(), sensor.type_name());
            return Err(format!("{role} takes {usual}, or fields that --fields names. {}", numbers.listing()));
        };
        let mut offer = chosen[0].offer.clone();
        chosen[1..].iter().for_each(|other| offer.absorb(&other.offer));
        Ok(self.offered(&numbers, &offer, sensor))
    }
}
