//! Odometry, as the tag's displacement from knot to knot.
//!
//! The odometry frame is turned against the map by a yaw that drifts, which is one more unknown per knot.

use nalgebra::Vector3;

use super::factor::{Factor, Linearised};
use super::random_walk::RandomWalk;
use crate::range_slam::measurements::{Pose, pose_at};
use crate::range_slam::model::{AidNoise, Curve, Fit, Key, blend, yawed};

/// Errors grow with the distance driven. A second, and a radian turned, count as this many metres.
const METRES_PER: (f64, f64) = (0.02, 0.3);
/// The curve's change over a segment, from the segment's control points.
pub(crate) const ACROSS: [f64; 4] = [-1.0 / 6.0, -0.5, 0.5, 1.0 / 6.0];

/// Along each axis of the vehicle.
const DISPLACEMENT_NOISE: [AidNoise; 3] = [AidNoise::OdometryAhead, AidNoise::OdometryAcross, AidNoise::OdometryAcross];

/// What odometry saw during one segment.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Increment {
    /// In the odometry frame.
    pub shift: Vector3<f64>,
    /// Where the vehicle pointed halfway.
    pub facing: Vector3<f64>,
    /// How far a point one metre ahead of the vehicle moved beyond that.
    swing: Vector3<f64>,
    /// Seconds, metres forward and radians: what the drift grows with.
    causes: [f64; 3],
    /// In metres.
    effort: f64,
    /// The delay for which all this holds, and how `shift` changes with it.
    delay: f64,
    by_delay: Vector3<f64>,
}

impl Increment {
    pub fn during(poses: &[Pose], Fit { path, map, .. }: &Fit, segment: usize) -> Option<Self> {
        let delay = map[Key::ODOMETRY_DELAY];
        let pose = |knots: f64| pose_at(poses, path.knot(segment) + knots * path.spacing + delay);
        let (from, to) = (pose(0.0)?, pose(1.0)?);
        // From the segments on both sides, whose noise is not that of this one.
        let around = pose(-1.0).zip(pose(2.0));
        let by_delay = around.map_or(Vector3::zeros(), |(before, after)| {
            (after.position - to.position - from.position + before.position) / (2.0 * path.spacing)
        });
        let facing = |yaw: f64| Vector3::new(yaw.cos(), yaw.sin(), 0.0);
        let (shift, turn) = (to.position - from.position, to.yaw - from.yaw);
        let halfway = facing(from.yaw + turn / 2.0);
        let effort = shift.norm() + METRES_PER.0 * path.spacing + METRES_PER.1 * turn.abs();
        let causes = [path.spacing, shift.dot(&halfway), turn];
        Some(Self { shift, facing: halfway, swing: facing(to.yaw) - facing(from.yaw), causes, effort, delay, by_delay })
    }
}

/// `0 = x(end) − x(start) − R(yaw) (scale · shift + swing · lever arm)`, along one of the vehicle's axes.
pub(crate) struct Displacement {
    pub increment: Increment,
    pub segment: usize,
    pub axis: usize,
}

impl Factor for Displacement {
    fn linearise(&self, Fit { path, map, hyper }: &Fit) -> Linearised {
        let (Increment { shift, facing, swing, effort, delay, by_delay, .. }, first) = (self.increment, self.segment);
        let shift = shift + by_delay * (map[Key::ODOMETRY_DELAY] - delay);
        let left = |vector: Vector3<f64>| Vector3::z().cross(&vector);
        let own = [facing, left(facing), Vector3::z()][self.axis];
        let by_position = yawed(path.curves[&Curve::OdometryYaw][first + 3]) * own;
        let moved = blend(&path.points[first..], ACROSS);
        let mut row = Linearised { first, weights: ACROSS, by_position, shrinks_with_map: true, ..Default::default() };
        row.residual = -by_position.dot(&moved);
        row.precision = 1.0 / (hyper.aid_noise[DISPLACEMENT_NOISE[self.axis] as usize] * effort.sqrt());
        row.by_curve[Curve::OdometryYaw as usize][3] = left(by_position).dot(&moved);
        let parts = [(Key::ODOMETRY_SCALE, shift), (Key::LEVER_ARM[0], swing), (Key::LEVER_ARM[1], left(swing))];
        for (key, part) in parts {
            row.by_key.push(key, -own.dot(&part));
            row.residual += map[key] * own.dot(&part);
        }
        row.by_key.push(Key::ODOMETRY_DELAY, -map[Key::ODOMETRY_SCALE] * own.dot(&by_delay));
        row
    }

    fn tunes(&self) -> Option<AidNoise> {
        Some(DISPLACEMENT_NOISE[self.axis])
    }
}

/// `0 = yaw − yaw before + drift · causes`, between the middles of a segment and the one before.
pub(crate) struct YawDrift {
    pub increments: [Increment; 2],
    pub segment: usize,
}

impl Factor for YawDrift {
    fn linearise(&self, fit: &Fit) -> Linearised {
        let mean = |of: &dyn Fn(&Increment) -> f64| self.increments.iter().map(of).sum::<f64>() / 2.0;
        let mut row = RandomWalk { curve: Curve::OdometryYaw, point: self.segment + 3 }.linearise(fit);
        row.precision = 1.0 / (fit.hyper.aid_noise[AidNoise::OdometryYaw as usize] * mean(&|of| of.effort).sqrt());
        for (cause, key) in Key::YAW_DRIFT.into_iter().enumerate() {
            let cause = mean(&|of| of.causes[cause]);
            row.by_key.push(key, cause);
            row.residual -= fit.map[key] * cause;
        }
        row
    }

    fn tunes(&self) -> Option<AidNoise> {
        Some(AidNoise::OdometryYaw)
    }
}

#[test]
fn jacobians_match_numerical_ones() {
    let [shift, facing, swing] = [[0.4, 0.2, 0.1], [0.6, 0.8, 0.0], [-0.2, 0.1, 0.0]].map(Vector3::from);
    let increment =
        Increment { shift, facing, swing, causes: [0.5, 0.4, 0.2], effort: 0.5, delay: 0.1, by_delay: swing };
    (0..3).for_each(|axis| super::tests::assert_jacobian(&Displacement { increment, segment: 4, axis }));
    super::tests::assert_jacobian(&YawDrift { increments: [increment; 2], segment: 4 });
}
