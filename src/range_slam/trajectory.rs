//! The path as a curve that can be evaluated and differentiated at any time.

use nalgebra::{Matrix3, Vector3};

use super::estimate::Orientation;
use super::model::{acceleration_weights, blend, nearly, segment, velocity_weights, weights};
use crate::sample::Stamp;

/// How many orientations are kept for each knot. They follow quicker motion than the position does.
pub(super) const ORIENTATIONS_PER_KNOT: usize = 4;

/// The path of the tag in the map frame: a cubic B-spline on evenly spaced knots, whatever the kernel.
///
/// To evaluate it at time `t`, let `s = (t − start) / spacing`, `j = min(floor(s), points − 4)`,
/// `u = s − j`, and `a, b, c, d` be the points `j` to `j + 3`. Then
///
/// ```text
/// position     = ((1−u)³ a + (3u³−6u²+4) b + (−3u³+3u²+3u+1) c + u³ d) / 6
/// velocity     = (−(1−u)² a + (3u²−4u) b + (−3u²+2u+1) c + u² d) / (2 spacing)
/// acceleration = ((1−u) a + (3u−2) b + (1−3u) c + u d) / spacing²
/// covariance   = (1−u) covariances[j] + u covariances[j+1]
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Trajectory {
    pub(super) start: Stamp,
    pub(super) end: Stamp,
    pub(super) spacing: f64,
    pub(super) points: Vec<Vector3<f64>>,
    pub(super) covariances: Vec<Matrix3<f64>>,
    /// Evenly spaced from the first knot to the last, or none at all.
    pub(super) orientations: Vec<Option<Orientation>>,
}

/// The tag's motion at one moment, in the map frame.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct State {
    /// In metres.
    pub position: Vector3<f64>,
    /// In m/s.
    pub velocity: Vector3<f64>,
    /// In m/s².
    pub acceleration: Vector3<f64>,
    /// Of the position, in m².
    pub covariance: Matrix3<f64>,
    /// Wherever an IMU, several tags or odometry show it. A curve that was rebuilt from its parts has none.
    pub orientation: Option<Orientation>,
}

impl Trajectory {
    /// Rebuilds a curve from its parts, as a subscriber does.
    ///
    /// `None` unless there are at least four points and two fewer covariances, the spacing is
    /// positive, and the knots reach from `start` to `end`.
    pub fn from_parts(
        start: Stamp,
        end: Stamp,
        spacing: f64,
        points: Vec<Vector3<f64>>,
        covariances: Vec<Matrix3<f64>>,
    ) -> Option<Self> {
        let covered = (points.len() as f64 - 3.0) * spacing;
        let sound = points.len() >= 4
            && covariances.len() + 2 == points.len()
            && spacing > 0.0
            && spacing.is_finite()
            && (0.0..=covered + 1e-6).contains(&end.seconds_since(start));
        sound.then_some(Self { start, end, spacing, points, covariances, orientations: Vec::new() })
    }

    /// The time of the first knot.
    pub fn start(&self) -> Stamp {
        self.start
    }

    /// The time of the last range, beyond which the curve says nothing.
    pub fn end(&self) -> Stamp {
        self.end
    }

    /// Seconds between knots.
    pub fn spacing(&self) -> f64 {
        self.spacing
    }

    /// The control points, in metres. They lie near the path, not on it.
    pub fn points(&self) -> &[Vector3<f64>] {
        &self.points
    }

    /// The covariance of the position at each knot, in m².
    pub fn covariances(&self) -> &[Matrix3<f64>] {
        &self.covariances
    }

    /// At so many `knots` from the start.
    fn orientation(&self, knots: f64) -> Option<Orientation> {
        let ticks = knots * ORIENTATIONS_PER_KNOT as f64;
        let tick = (ticks as usize).min(self.orientations.len().checked_sub(2)?);
        match (self.orientations[tick], self.orientations[tick + 1]) {
            (Some(before), Some(after)) => {
                let map_from_body = nearly(&before.map_from_body, &after.map_from_body, ticks - tick as f64);
                Some(Orientation { map_from_body, ..before })
            }
            (before, after) => before.or(after),
        }
    }

    /// The motion at `stamp`; `None` before the start and after the end.
    pub fn at(&self, stamp: Stamp) -> Option<State> {
        (self.start..=self.end).contains(&stamp).then(|| {
            let (first, share) = segment(stamp.seconds_since(self.start) / self.spacing, self.points.len());
            let at = |weights| blend(&self.points[first..], weights);
            State {
                position: at(weights(share)),
                velocity: at(velocity_weights(share)) / self.spacing,
                acceleration: at(acceleration_weights(share)) / self.spacing.powi(2),
                covariance: self.covariances[first].scale(1.0 - share) + self.covariances[first + 1].scale(share),
                orientation: self.orientation(first as f64 + share),
            }
        })
    }
}
