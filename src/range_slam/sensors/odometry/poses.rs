//! The poses of the odometry, and what lies between them.

use nalgebra::{Isometry3, UnitQuaternion, Vector3};

use crate::range_slam::measurements::{DISTANCES, Stated};
use crate::range_slam::model::{Attitude, FRESH, nearly};
use crate::sample::Odometry;

/// The least time between kept poses, in seconds: finer than any knots.
const POSE_SECONDS: f64 = 0.03;
/// The most seconds for which the motion is carried on beyond the newest pose.
pub(super) const TRAILING: f64 = 0.4;
/// Odometry that stands may still count this many metres or radians.
pub(super) const JITTER: f64 = 0.01;
/// A change of fewer metres or radians than this is rounding.
pub(super) const ROUNDING: f64 = 1e-5;

/// The typical errors of a kind of odometry.
#[derive(Clone, Copy)]
pub(super) struct Grade {
    /// Per root of a metre: metres ahead, metres across, and radians.
    pub noises: [f64; 3],
    /// The standard deviation of its scale.
    pub scale: f64,
    /// Those of the yaw that it gains in a second, in a metre, and in a radian turned.
    pub drifts: [f64; 3],
}

/// Wheels on ordinary ground. Wear and load change their radius, and their track width is never quite as stated.
const WHEELS: Grade = Grade { noises: [0.03, 0.02, 0.01], scale: 0.016, drifts: [0.002, 0.006, 0.04] };
/// A camera, a lidar or a DVL, which measure against the surroundings.
const SIGHT: Grade = Grade { noises: [0.006, 0.006, 0.001], scale: 0.005, drifts: [3e-5, 2e-4, 2e-3] };
/// Odometry is not from wheels once the vehicle has moved along its own vertical for this share of the way, and this
/// many metres more.
const OFF_THE_FLOOR: f64 = 0.1;

#[derive(Clone, Copy, Debug)]
pub(super) struct Pose {
    pub time: f64,
    pub position: Vector3<f64>,
    pub rotation: UnitQuaternion<f64>,
    /// The standard deviation that it states, over the usual one.
    pub doubt: f32,
}

/// The way from one pose to a later one.
pub(super) struct Increment {
    pub from: Pose,
    pub to: Pose,
}

impl Increment {
    /// In the odometry's frame.
    pub fn shift(&self) -> Vector3<f64> {
        self.to.position - self.from.position
    }

    /// In the odometry's frame, as a rotation vector.
    pub fn turn(&self) -> Vector3<f64> {
        (self.to.rotation * self.from.rotation.inverse()).scaled_axis()
    }

    pub fn halfway(&self) -> UnitQuaternion<f64> {
        nearly(&self.from.rotation, &self.to.rotation, 0.5)
    }

    /// A camera that has lost its way repeats its pose, and says that it is unsure.
    pub fn is_lost(&self) -> bool {
        self.to.doubt > 10.0
    }

    pub fn is_still(&self) -> bool {
        self.shift().norm() < ROUNDING && self.turn().norm() < ROUNDING
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Poses {
    pub all: Vec<Pose>,
    /// From the driver's frame into that of the poses. They differ once the gate has taken out a jump.
    pub joint: Isometry3<f64>,
    /// Whether height, roll or pitch have ever changed. Wheels leave them as they are, and so do not measure them.
    pub is_spatial: bool,
    /// The metres along the vehicle's vertical, less those that wheels could explain. Infinite once they cannot.
    lift: f64,
    /// The usual seconds between poses.
    period: f64,
    stated: Stated,
}

impl Poses {
    /// Returns whether the pose is sound and in order.
    pub fn push(&mut self, time: f64, odometry: &Odometry) -> bool {
        let pose = Pose {
            time,
            position: odometry.position,
            rotation: odometry.odom_from_vehicle,
            doubt: self.stated.doubt(odometry.sigma),
        };
        let sound = pose.position.iter().chain(&pose.rotation.coords).all(|value| value.abs() < DISTANCES.end);
        let last = self.all.last().copied();
        if !sound || last.is_some_and(|last| time < last.time) {
            return false;
        }
        self.joint = odometry.joint;
        if let Some(change) = last.map(|from| Increment { from, to: pose }) {
            self.is_spatial |= change.shift().z.abs().max(change.turn().xy().norm()) > ROUNDING;
        }
        if let Some(step) = last
            .map(|from| Increment { from, to: pose })
            .filter(|_| last.is_some_and(|last| time >= last.time + POSE_SECONDS))
        {
            let way = step.halfway().inverse() * step.shift();
            self.lift = (self.lift + way.z.abs() - OFF_THE_FLOOR * way.norm()).max(0.0);
            self.lift = if self.lift > OFF_THE_FLOOR { f64::INFINITY } else { self.lift };
            let seconds = time - step.from.time;
            self.period += (seconds.min(2.0 * self.longest_gap()) - self.period) * 0.2;
        }
        self.all.extend(last.is_none_or(|last| time >= last.time + POSE_SECONDS).then_some(pose));
        true
    }

    pub fn lifts_off(&self) -> bool {
        self.lift > 2.0 * JITTER
    }

    pub fn flies(&self) -> bool {
        self.lift.is_infinite()
    }

    pub fn grade(&self) -> Grade {
        if self.flies() { SIGHT } else { WHEELS }
    }

    /// The most seconds between two poses that are joined.
    pub fn longest_gap(&self) -> f64 {
        FRESH.max(3.0 * self.period)
    }

    pub fn since(&self, time: f64) -> &[Pose] {
        &self.all[self.all.partition_point(|pose| pose.time < time)..]
    }

    /// The two poses around a time, or else the nearest two, with the time's share of the way between them.
    fn around(&self, time: f64) -> Option<(Increment, f64)> {
        let next = (self.all.len() - self.since(time).len()).max(1).min(self.all.len().checked_sub(1)?);
        let (from, to) = (self.all[next.saturating_sub(1)], self.all[next]);
        Some((Increment { from, to }, if next == 0 { 0.0 } else { (time - from.time) / (to.time - from.time) }))
    }

    /// The pose at a time, or else the first or the last.
    pub fn nearest(&self, time: f64) -> Option<Pose> {
        self.around(time).map(|(step, share)| interpolated(&step, share.clamp(0.0, 1.0)))
    }

    /// The pose at a time that the poses cover without a gap.
    pub fn at(&self, time: f64) -> Option<Pose> {
        let (step, share) = self.around(time)?;
        let seconds = step.to.time - step.from.time;
        ((-1e-9..=1.0).contains(&share) && seconds > 0.0 && seconds <= self.longest_gap())
            .then(|| interpolated(&step, share))
    }

    pub fn between(&self, start: f64, seconds: f64) -> Option<Increment> {
        Some(Increment { from: self.at(start)?, to: self.at(start + seconds)? })
    }

    /// The pose at a time with its velocity and angular rate, which are in the odometry's frame. The odometry trails the
    /// ranges by a moment, for which it is taken to go on as it did.
    pub fn moving(&self, time: f64) -> Option<(Pose, Vector3<f64>, Vector3<f64>)> {
        let (step, share) = self.around(time)?;
        let [velocity, rate] =
            [step.shift(), step.turn()].map(|change| change / (step.to.time - step.from.time).max(POSE_SECONDS));
        let (pose, beyond) = (interpolated(&step, share.clamp(0.0, 1.0)), (time - step.to.time).clamp(0.0, TRAILING));
        let rotation = UnitQuaternion::from_scaled_axis(rate * beyond) * pose.rotation;
        Some((
            Pose { time: pose.time + beyond, position: pose.position + velocity * beyond, rotation, ..pose },
            velocity,
            rate,
        ))
    }

    pub fn attitude(&self, time: f64) -> Attitude {
        let attitude = |(Pose { rotation, .. }, _, rate)| Attitude { rotation, rate: rotation.inverse() * rate };
        self.moving(time).map(attitude).unwrap_or_default()
    }
}

fn interpolated(Increment { from, to }: &Increment, share: f64) -> Pose {
    Pose {
        time: from.time + share * (to.time - from.time),
        position: from.position.lerp(&to.position, share),
        rotation: nearly(&from.rotation, &to.rotation, share),
        doubt: from.doubt.max(to.doubt),
    }
}
