//! What can be wrong with input, how it is counted, and what the user is told.

use std::collections::BTreeMap;
use std::fmt;

use super::clock::MAX_RATE;
use super::scales::Scales;
use super::values::MAX_NAME_BYTES;
use super::{MAX_BEACONS, MAX_TAGS};
use crate::sample::message::Sensor;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fault {
    NotFinite,
    Impossible,
    AllZero,
    AccelerationAbsent,
    AngularVelocityAbsent,
    NoFix,
    PoorFix,
    ImpossibleRange,
    BeaconName,
    SameBeacon,
    TagName,
    TooManyBeacons,
    TooFast,
    GravityRemoved,
    AccelerationUnit,
    AngularVelocityUnit,
    FieldUnit,
    RangeUnit,
    PressureUnit,
    CoordinateUnit,
    TwoAxisField,
    Frozen,
    AngularVelocityFrozen,
    AccelerationClipped,
    AngularVelocityClipped,
    FieldClipped,
    AccelerationSpike,
    AngularVelocitySpike,
    FieldSpike,
    PoseJump,
    DriftingFrame,
    CoarseStamp,
    ZeroStamp,
    SharedStamp,
    Late,
    StrayStamp,
    JumpedBack,
    Gap,
    Stopped,
    ClockOffset,
    Shifted,
    Unpaired,
}

impl Fault {
    /// Its key in `summary.json` and in diagnostics.
    pub fn key(self) -> &'static str {
        match self {
            Self::NotFinite => "not_finite",
            Self::Impossible => "impossible",
            Self::AllZero => "all_zero",
            Self::AccelerationAbsent => "acceleration_absent",
            Self::AngularVelocityAbsent => "angular_velocity_absent",
            Self::NoFix => "no_fix",
            Self::PoorFix => "poor_fix",
            Self::ImpossibleRange => "impossible_range",
            Self::BeaconName => "beacon_name",
            Self::SameBeacon => "same_beacon",
            Self::TagName => "tag_name",
            Self::TooManyBeacons => "too_many_beacons",
            Self::TooFast => "too_fast",
            Self::GravityRemoved => "gravity_removed",
            Self::AccelerationUnit => "acceleration_unit",
            Self::AngularVelocityUnit => "angular_velocity_unit",
            Self::FieldUnit => "field_unit",
            Self::RangeUnit => "range_unit",
            Self::PressureUnit => "pressure_unit",
            Self::CoordinateUnit => "coordinate_unit",
            Self::TwoAxisField => "two_axis_field",
            Self::Frozen => "frozen",
            Self::AngularVelocityFrozen => "angular_velocity_frozen",
            Self::AccelerationClipped => "acceleration_clipped",
            Self::AngularVelocityClipped => "angular_velocity_clipped",
            Self::FieldClipped => "field_clipped",
            Self::AccelerationSpike => "acceleration_spike",
            Self::AngularVelocitySpike => "angular_velocity_spike",
            Self::FieldSpike => "field_spike",
            Self::PoseJump => "pose_jump",
            Self::DriftingFrame => "drifting_frame",
            Self::CoarseStamp => "coarse_stamp",
            Self::ZeroStamp => "zero_stamp",
            Self::SharedStamp => "shared_stamp",
            Self::Late => "late",
            Self::StrayStamp => "stray_stamp",
            Self::JumpedBack => "jumped_back",
            Self::Gap => "gap",
            Self::Stopped => "stopped",
            Self::ClockOffset => "clock_offset",
            Self::Shifted => "shifted",
            Self::Unpaired => "unpaired",
        }
    }

    /// Whether a message with this fault is left out.
    pub fn drops(self) -> bool {
        !matches!(
            self,
            Self::AngularVelocityAbsent
                | Self::TagName
                | Self::FieldUnit
                | Self::TwoAxisField
                | Self::AngularVelocityFrozen
                | Self::AccelerationClipped
                | Self::AngularVelocityClipped
                | Self::AccelerationSpike
                | Self::AngularVelocitySpike
                | Self::PoseJump
                | Self::CoarseStamp
                | Self::ZeroStamp
                | Self::SharedStamp
                | Self::JumpedBack
                | Self::Gap
                | Self::Stopped
                | Self::ClockOffset
                | Self::Shifted
        )
    }

    /// Whether it passes a stated limit, for which the command line refuses a recording.
    pub fn is_past_limit(self) -> bool {
        matches!(self, Self::TooManyBeacons | Self::TooFast)
    }
}

/// One kind of fault on one sensor.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Notice {
    pub sensor: Sensor,
    pub fault: Fault,
    pub count: u64,
    /// The latest figure that goes with it: a typical magnitude, or seconds.
    pub figure: f64,
    scales: Scales,
}

/// The cause and its remedy, without the sensor's name or the count.
impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        self.describe(&mut text)?;
        f.write_str(&self.scales.amend(text))
    }
}

impl Notice {
    fn describe(&self, f: &mut impl fmt::Write) -> fmt::Result {
        let figure = self.figure;
        match self.fault {
            Fault::NotFinite => write!(f, "NaN or infinite values; skipped"),
            Fault::Impossible => write!(f, "values that no such sensor can measure; skipped"),
            Fault::AllZero => write!(f, "all-zero vectors or quaternions; skipped"),
            Fault::AccelerationAbsent => write!(
                f,
                "a covariance of -1 marks the acceleration absent; skipped. If it is real, set input.ignore_absent_flags=true"
            ),
            Fault::AngularVelocityAbsent => write!(
                f,
                "no angular rate; going on without a gyro. Where a driver marks real rates absent by a covariance of -1, set input.ignore_absent_flags=true"
            ),
            Fault::DriftingFrame => write!(f, "poses in an odometry's frame, which drifts; skipped. Give them as odom"),
            Fault::NoFix => write!(f, "the receiver reports no fix; skipped"),
            Fault::PoorFix => write!(f, "fixes uncertain by {figure:.0} m, more than input.max_fix_sigma; skipped"),
            Fault::ImpossibleRange => {
                write!(f, "ranges that are not positive, or outside the sensor's limits or input.max_range; skipped")
            }
            Fault::BeaconName => write!(
                f,
                "ranges whose beacon name (the frame id) is empty or longer than {MAX_NAME_BYTES} bytes; skipped"
            ),
            Fault::SameBeacon => {
                let (what, end) =
                    if self.sensor == Sensor::Tdoa { ("differences", "reference") } else { ("links", "other") };
                write!(
                    f,
                    "{what} whose `{end}` equals their `beacon`; skipped. Check which columns or fields name the two"
                )
            }
            Fault::PressureUnit => {
                let remedy = match figure {
                    20.0..200.0 => "it looks like kPa: give pascal, or say so with --fields 'pressure=*1000'",
                    200.0..2000.0 => "it looks like hPa: give pascal, or say so with --fields 'pressure=*100'",
                    1e5.. => "if the sensor is under water, set input.water_density",
                    _ => "give the absolute pressure in pascal",
                };
                write!(f, "a pressure of {figure:.0} Pa is not that of the air; skipped; {remedy}")
            }
            Fault::TagName => write!(
                f,
                "more than {MAX_TAGS} tags, or a tag's name of more than {MAX_NAME_BYTES} bytes; such ranges count as naming no tag. Check that the name is the tag's and not a counter"
            ),
            Fault::TooManyBeacons => write!(
                f,
                "more than the limit of {MAX_BEACONS} beacons; check that the name is the beacon's and not a counter"
            ),
            Fault::TooFast => {
                write!(f, "more than the limit of {MAX_RATE} messages a second; check the stamps and their unit")
            }
            Fault::GravityRemoved => write!(
                f,
                "acceleration is about {figure:.3} m/s², so gravity has already been removed and no attitude can be found; use the driver's raw topic (or, if it is raw, check input.acceleration_scale)"
            ),
            Fault::AccelerationUnit => {
                let remedy = match figure {
                    0.7..1.5 => "it looks like g: set input.acceleration_scale=9.80665",
                    29.0..35.0 => "it looks like ft/s²: set input.acceleration_scale=0.3048",
                    700.0..1500.0 => "it looks like mg: set input.acceleration_scale=0.00980665",
                    _ => "set input.acceleration_scale to the m/s² of one count",
                };
                write!(f, "acceleration is about {figure:.2}, not 9.81 m/s²; {remedy}")
            }
            Fault::AngularVelocityUnit => write!(
                f,
                "angular rates are far larger than the accelerometer bears out; they look like deg/s: set input.angular_velocity_scale=0.0174533 (or input.check_units=false if they are right)"
            ),
            Fault::FieldUnit => {
                let remedy = match figure {
                    0.05..5.0 => "it looks like gauss: set input.field_scale=1e-4",
                    5.0..200.0 => "it looks like µT: set input.field_scale=1e-6",
                    2e4..1e5 => "it looks like nT: set input.field_scale=1e-9",
                    _ => "it looks like counts: set input.field_scale to the tesla of one count",
                };
                write!(
                    f,
                    "the field is about {figure:.2e}, not the Earth's 5e-5 T; {remedy}. Heading is unaffected, but offsets are in that unit"
                )
            }
            Fault::RangeUnit => write!(
                f,
                "ranges are about {figure:.0}; set input.range_unit=0.001 if that is {:.1} m in mm, input.range_unit=0.01 if it is {:.0} m in cm, or input.check_units=false if they are metres",
                figure / 1000.0,
                figure / 100.0
            ),
            Fault::CoordinateUnit => write!(
                f,
                "a latitude of {figure:.0} looks like whole numbers of 1e-7 degrees: set input.coordinate_scale=1e-7"
            ),
            Fault::TwoAxisField => write!(
                f,
                "z is NaN, as from a two-axis sensor; taken as zero. Such a sensor needs heading.two_axis=true, and must stay level"
            ),
            Fault::Frozen => {
                let part = if self.sensor == Sensor::Imu { "accelerometer" } else { "magnetometer" };
                write!(
                    f,
                    "the {part}, or an axis of it, is frozen or saturated: it repeats one value; skipped until it moves. Check its driver and wiring"
                )
            }
            Fault::AngularVelocityFrozen => write!(
                f,
                "the gyro, or an axis of it, is frozen or saturated: it repeats one value; going on without a gyro until it moves. Check its driver and wiring"
            ),
            Fault::AccelerationClipped => write!(f, "the accelerometer clips; set it to a wider range"),
            Fault::AngularVelocityClipped => write!(f, "the gyro clips; set it to a wider range"),
            Fault::FieldClipped => {
                write!(f, "the magnetometer clips; skipped. Set it to a wider range, or move it away from magnets")
            }
            Fault::AccelerationSpike => {
                write!(f, "lone spikes in the accelerometer; replaced by the mean of their neighbours")
            }
            Fault::AngularVelocitySpike => {
                write!(f, "lone spikes in the gyro; replaced by the mean of their neighbours")
            }
            Fault::FieldSpike => write!(f, "lone spikes in the magnetometer; skipped"),
            Fault::PoseJump => write!(
                f,
                "the odometry restarts or jumps, last by {figure:.1} m; the jump is taken out, and the motion after it is used"
            ),
            Fault::CoarseStamp => write!(
                f,
                "stamps are whole seconds; the samples of each are spread over it, which blurs quick motion. Record finer stamps"
            ),
            Fault::ZeroStamp => write!(f, "header stamps are zero; using the time of receipt"),
            Fault::SharedStamp if self.sensor == Sensor::Imu => {
                write!(f, "samples share a stamp; set input.imu_period to space them evenly")
            }
            Fault::SharedStamp => write!(f, "samples share a stamp"),
            Fault::Late => write!(f, "samples came after newer ones; skipped"),
            Fault::StrayStamp => write!(f, "lone stamps far from their neighbours'; skipped"),
            Fault::JumpedBack => {
                write!(f, "time jumped back by {figure:.1} s; motion starts afresh and calibrations are kept")
            }
            Fault::Gap if self.sensor.is_radio() => write!(f, "outages, the latest of {figure:.2} s"),
            Fault::Gap => write!(f, "gaps, the latest of {figure:.2} s; nothing is integrated across them"),
            Fault::Stopped => write!(f, "fell silent while other sensors went on"),
            Fault::ClockOffset | Fault::Shifted => {
                let role = if self.sensor == Sensor::Velocity { Sensor::Fix } else { self.sensor }.role();
                let (size, side) = (figure.abs(), if figure > 0.0 { "ahead of" } else { "behind" });
                if self.fault == Fault::ClockOffset {
                    write!(f, "its clock is {size:.1} s {side} the main sensor's; synchronise them, or ")?;
                } else {
                    write!(
                        f,
                        "its stamps are {size:.1} s {side} the main sensor's from start to end; if its clock is off, "
                    )?;
                }
                write!(f, "add {:.1} to input.{role}_time_offset", -figure)
            }
            Fault::Unpaired => write!(f, "stamps too far ahead of the main sensor's to wait for; skipped"),
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Faults {
    /// The count and the latest figure of each.
    met: BTreeMap<(Sensor, Fault), (u64, f64)>,
    scales: Scales,
}

impl Faults {
    pub fn new(scales: Scales) -> Self {
        Self { met: BTreeMap::new(), scales }
    }

    pub fn count(&mut self, sensor: Sensor, fault: Fault) {
        self.measure(sensor, fault, 0.0);
    }

    #[cold]
    pub fn measure(&mut self, sensor: Sensor, fault: Fault, figure: f64) {
        let entry = self.met.entry((sensor, fault)).or_default();
        *entry = (entry.0 + 1, figure);
    }

    /// What was counted as one fault has turned out to be another.
    pub fn rename(&mut self, sensor: Sensor, from: Fault, to: Fault) {
        if let Some((count, _)) = self.met.remove(&(sensor, from)) {
            self.met.entry((sensor, to)).or_default().0 += count;
        }
    }

    pub fn notices(&self) -> Vec<Notice> {
        self.iter().collect()
    }

    pub fn past_limit(&self) -> impl Iterator<Item = Notice> {
        self.iter().filter(|notice| notice.fault.is_past_limit())
    }

    fn iter(&self) -> impl Iterator<Item = Notice> {
        self.met.iter().map(|(&(sensor, fault), &(count, figure))| Notice {
            sensor,
            fault,
            count,
            figure,
            scales: self.scales,
        })
    }
}
