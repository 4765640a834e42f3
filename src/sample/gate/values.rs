//! Checks on a single message: flags, NaN and physical bounds.

use std::collections::HashSet;
use std::sync::Arc;

use nalgebra::{Quaternion, UnitQuaternion, Vector3};

use super::faults::{Fault, Faults};
use super::units::WITHOUT_GRAVITY;
use super::{Config, MAX_TAGS};
use crate::sample::axes::Axes;
use crate::sample::message::{Body, Message, Sensor, plain_frame};
use crate::sample::{
    Difference, Fix, Height, Imu, Link, MagneticField, Odometry, Pose, Range, STANDARD_GRAVITY, Sample, Stamp,
    Velocity, atmosphere,
};

/// The longest name of a beacon or a tag, in bytes.
pub(super) const MAX_NAME_BYTES: usize = 256;
/// Above the raw counts of a 24-bit converter, so that a wrong unit still reaches the unit check.
const MAX_READING: f64 = 1e8;
/// Orbital speed in m/s.
const MAX_SPEED: f64 = 8e3;
/// From the deepest mine to the edge of space, in metres.
const ALTITUDES: std::ops::Range<f64> = -1e4..1e5;
/// From 12 km up to 1.5 km below the sea's level, in pascal.
const AIR_PRESSURES: std::ops::Range<f64> = 2e4..1.21e5;
/// Coordinates in 1e-7 degrees, as u-blox and MAVLink give them: beyond the degrees and minutes of NMEA.
const INTEGER_COORDINATES: std::ops::Range<f64> = 1e5..3.6e9;
/// `NavSatStatus.STATUS_NO_FIX`. Jazzy's default, -2, only says that the driver left it unset.
const NO_FIX: i8 = -1;
/// After this many samples in a row with no finite rate, the IMU is taken to have no gyro.
const RATES_MISSED: u32 = 10;

#[derive(Clone, Debug, Default)]
pub(super) struct Values {
    rates_missed: u32,
    /// Whether the field has ever had a z. `None` before the first reading with an x and a y.
    has_field_z: Option<bool>,
    tags: HashSet<Arc<str>>,
}

impl Values {
    /// The sample that a message holds, in SI units, or nothing if it is unusable.
    pub fn check(&mut self, message: &Message, config: &Config, faults: &mut Faults) -> Option<Sample> {
        let stamp = message.stamp;
        let checked = match &message.body {
            Body::Imu { .. } => return self.check_imu(message, config, faults).map(Sample::Imu),
            Body::Mag { field } => nonzero(self.completed(*field, faults) * config.field_scale)
                .map(|field| Sample::MagneticField(MagneticField::new(stamp, field))),
            Body::Fix { status: NO_FIX, .. } => Err(Fault::NoFix),
            Body::Fix { latitude, longitude, altitude, variance, utc, .. } => {
                let sigma = variance.x.max(variance.y).sqrt();
                if sigma > config.max_fix_sigma {
                    faults.measure(Sensor::Fix, Fault::PoorFix, sigma);
                    return None;
                }
                let [latitude, longitude] = [latitude, longitude].map(|angle| angle * config.coordinate_scale);
                if INTEGER_COORDINATES.contains(&latitude.abs().max(longitude.abs())) && latitude.abs() <= 9e8 {
                    faults.measure(Sensor::Fix, Fault::CoordinateUnit, latitude);
                    return None;
                }
                fix(stamp, latitude, longitude, *altitude, sigma).map(|fix| Sample::Fix(Fix { utc: *utc, ..fix }))
            }
            Body::Velocity { enu } => {
                let up = if enu.z.is_nan() { 0.0 } else { enu.z };
                bounded(Vector3::new(enu.x, enu.y, up), MAX_SPEED)
                    .map(|enu| Sample::Velocity(Velocity::new(stamp, enu)))
            }
            Body::Odometry { position, orientation, variance, .. } => pose(position, orientation).map(|rotation| {
                Sample::Odometry(Odometry { sigma: sigma_of(*variance), ..Odometry::new(stamp, *position, rotation) })
            }),
            Body::Pose { .. } if message.frame.ends_with("odom") => Err(Fault::DriftingFrame),
            Body::Pose { position, orientation, variances, .. } => pose(position, orientation).map(|rotation| {
                let [position_sigma, yaw_sigma] = variances.map(sigma_of);
                Sample::Pose(Pose { position_sigma, yaw_sigma, ..Pose::new(stamp, *position, rotation) })
            }),
            Body::Difference { beacon, reference, tag, difference } => {
                pair([beacon, reference], *difference).map(|[beacon, reference]| {
                    let tag = tag.as_ref().and_then(|tag| self.tag(Sensor::Tdoa, tag, faults));
                    Sample::Difference(Difference {
                        stamp,
                        beacon,
                        reference,
                        difference: difference * config.range_unit,
                        tag,
                    })
                })
            }
            Body::Link { range, .. } if *range <= 0.0 => Err(Fault::ImpossibleRange),
            Body::Link { beacon, other, range } => pair([beacon, other], *range)
                .map(|[beacon, other]| Sample::Link(Link::new(stamp, beacon, other, range * config.range_unit))),
            Body::Height { metres } => height(stamp, *metres),
            Body::Pressure { pascal } => match config.water_density {
                _ if !pascal.is_finite() => Err(Fault::NotFinite),
                Some(density) if *pascal >= AIR_PRESSURES.start => {
                    height(stamp, (atmosphere::SEA_LEVEL - pascal) / (density * STANDARD_GRAVITY))
                }
                None if AIR_PRESSURES.contains(pascal) => height(stamp, atmosphere::height(*pascal)),
                _ => {
                    faults.measure(Sensor::Height, Fault::PressureUnit, *pascal);
                    return None;
                }
            },
            Body::Range { beacon, tag, range, min_range, max_range, rating } => {
                if !range.is_finite() {
                    Err(Fault::NotFinite)
                } else if *range <= 0.0 || (max_range > min_range && !(*min_range..=*max_range).contains(range)) {
                    Err(Fault::ImpossibleRange)
                } else if !is_name(beacon) {
                    Err(Fault::BeaconName)
                } else {
                    let tag = tag.as_ref().and_then(|tag| self.tag(Sensor::Range, tag, faults));
                    let (sigma, line_of_sight) = (sigma_of(rating.variance), rating.line_of_sight);
                    Ok(Sample::Range(Range {
                        stamp,
                        beacon: plain(beacon),
                        range: range * config.range_unit,
                        tag,
                        sigma,
                        line_of_sight,
                    }))
                }
            }
        };
        checked.map_err(|fault| faults.count(message.sensor(), fault)).ok()
    }

    /// The same for a message of the IMU.
    #[inline(always)]
    pub fn check_imu(&mut self, message: &Message, config: &Config, faults: &mut Faults) -> Option<Imu> {
        let Body::Imu { acceleration, angular_velocity, acceleration_variance, angular_velocity_variance } =
            &message.body
        else {
            return None;
        };
        let present = |variance: f64| config.ignore_absent_flags || variance.is_nan() || variance >= 0.0;
        let missed = angular_velocity.iter().all(|rate| rate.is_nan());
        self.rates_missed = if missed { self.rates_missed.saturating_add(1) } else { 0 };
        let has_gyro = present(*angular_velocity_variance) && self.rates_missed <= RATES_MISSED;
        let (mut turned, mut rate) = (*acceleration, *angular_velocity);
        if config.imu_axes != Axes::IDENTITY {
            (turned, rate) = (config.imu_axes.apply(&turned), config.imu_axes.apply(&rate));
        }
        let rate = has_gyro.then_some(rate * config.angular_velocity_scale);
        let checked = if present(*acceleration_variance) {
            let sample = imu(message.stamp, turned * config.acceleration_scale, rate);
            sample.inspect(|_| {
                if !has_gyro {
                    faults.count(Sensor::Imu, Fault::AngularVelocityAbsent)
                }
            })
        } else if (f64::MIN_POSITIVE..WITHOUT_GRAVITY).contains(&acceleration.norm()) {
            // Overruling the flag would not help, so the deeper fault is the one to name.
            faults.measure(Sensor::Imu, Fault::GravityRemoved, acceleration.norm());
            return None;
        } else {
            Err(Fault::AccelerationAbsent)
        };
        checked.map_err(|fault| faults.count(Sensor::Imu, fault)).ok()
    }

    /// A range is worth more than the name of its tag, so a name that cannot be kept is all that is lost.
    fn tag(&mut self, sensor: Sensor, stated: &Arc<str>, faults: &mut Faults) -> Option<Arc<str>> {
        let name = Some(plain_frame(stated)).filter(|name| !name.is_empty())?;
        if let Some(known) = self.tags.get(name) {
            return Some(known.clone());
        }
        if self.tags.len() == MAX_TAGS || name.len() > MAX_NAME_BYTES {
            faults.count(sensor, Fault::TagName);
            return None;
        }
        self.tags.insert(plain(stated));
        self.tags.get(name).cloned()
    }

    /// `MagneticField` asks for NaN on an axis that the sensor lacks.
    fn completed(&mut self, field: Vector3<f64>, faults: &mut Faults) -> Vector3<f64> {
        if field.xy().norm().is_finite() {
            if self.has_field_z.is_none() && field.z.is_nan() {
                faults.count(Sensor::Mag, Fault::TwoAxisField);
            }
            *self.has_field_z.get_or_insert(false) |= !field.z.is_nan();
        }
        if self.has_field_z == Some(false) { field.xy().push(0.0) } else { field }
    }
}

/// `None` for a variance that is unknown.
fn sigma_of(variance: f64) -> Option<f64> {
    (variance > 0.0).then(|| variance.sqrt())
}

fn is_name(name: &str) -> bool {
    (1..=MAX_NAME_BYTES).contains(&plain_frame(name).len())
}

/// The two beacons of a sound difference or link.
fn pair(names: [&Arc<str>; 2], metres: f64) -> Result<[Arc<str>; 2], Fault> {
    bounded(Vector3::x() * metres, MAX_READING)?;
    match names.map(plain) {
        _ if !names.iter().all(|name| is_name(name)) => Err(Fault::BeaconName),
        [one, other] if one == other => Err(Fault::SameBeacon),
        names => Ok(names),
    }
}

fn height(stamp: Stamp, metres: f64) -> Result<Sample, Fault> {
    bounded(Vector3::z() * metres, ALTITUDES.end).map(|_| Sample::Height(Height::new(stamp, metres)))
}

fn plain(name: &Arc<str>) -> Arc<str> {
    if name.starts_with('/') { plain_frame(name).into() } else { name.clone() }
}

#[inline(always)]
fn imu(stamp: Stamp, acceleration: Vector3<f64>, rate: Option<Vector3<f64>>) -> Result<Imu, Fault> {
    if let Some(rate) = rate {
        bounded(rate, MAX_READING)?;
    }
    nonzero(acceleration)?;
    Ok(Imu::new(stamp, acceleration, rate))
}

/// The rotation of a sound pose.
fn pose(position: &Vector3<f64>, orientation: &Quaternion<f64>) -> Result<UnitQuaternion<f64>, Fault> {
    bounded(*position, MAX_READING)?;
    if !orientation.norm().is_finite() {
        return Err(Fault::NotFinite);
    }
    UnitQuaternion::try_new(*orientation, 1e-6).ok_or(Fault::AllZero)
}

fn fix(stamp: Stamp, latitude: f64, longitude: f64, altitude: f64, sigma: f64) -> Result<Fix, Fault> {
    if !(latitude.is_finite() && longitude.is_finite()) {
        return Err(Fault::NotFinite);
    }
    // Receivers without a fix often report exactly 0° N 0° E under a good status.
    let null_island = latitude == 0.0 && longitude == 0.0;
    let altitude = Some(altitude).filter(|altitude| !altitude.is_nan());
    if null_island
        || latitude.abs() > 90.0
        || !(-180.0..=360.0).contains(&longitude)
        || altitude.is_some_and(|altitude| !ALTITUDES.contains(&altitude))
    {
        return Err(Fault::Impossible);
    }
    let horizontal_sigma = Some(sigma).filter(|sigma| *sigma > 0.0);
    Ok(Fix { horizontal_sigma, ..Fix::new(stamp, latitude, longitude, altitude) })
}

#[inline(always)]
fn bounded(vector: Vector3<f64>, limit: f64) -> Result<Vector3<f64>, Fault> {
    if vector.x.abs() <= limit && vector.y.abs() <= limit && vector.z.abs() <= limit {
        Ok(vector)
    } else if vector.iter().all(|value| value.is_finite()) {
        Err(Fault::Impossible)
    } else {
        Err(Fault::NotFinite)
    }
}

/// Noise keeps a working sensor off exact zero; drivers send it before their first reading.
#[inline(always)]
fn nonzero(vector: Vector3<f64>) -> Result<Vector3<f64>, Fault> {
    if vector == Vector3::zeros() { Err(Fault::AllZero) } else { bounded(vector, MAX_READING) }
}
