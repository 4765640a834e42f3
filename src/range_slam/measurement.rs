//! What each measurement says about the unknowns, for the batch solve and the live tracker alike.

use nalgebra::Vector3;

use super::fit::Path;
use super::log::Reading;
use super::site::{Sight, Site, slot};
use super::solver::robust;
use super::trajectory::{blend, weights};

/// Standard deviations beyond which a range that is too short, and one that is too long, loses
/// weight. Echoes only ever lengthen a range.
const KNEES: (f64, f64) = (2.5, 2.0);
/// Standard deviations beyond which a range counts as rejected. It has a quarter of its weight left.
pub(super) const REJECTED: f64 = 4.0;

/// One linearised measurement: how its prediction changes with the unknowns.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Row {
    /// The first of the four control points that it sees.
    pub first: usize,
    /// The slope by control point `k` is `weights[k] · direction`.
    pub weights: [f64; 4],
    pub direction: Vector3<f64>,
    /// The slopes by the odometry's yaw at the same four points.
    pub turns: [f64; 4],
    /// Slots of the site, with the slope by each.
    pub terms: [(usize, f64); 6],
    /// Measured minus predicted.
    pub error: f64,
}

impl Row {
    /// `range = gain · |x(t) − beacon| + offsets`
    #[inline(always)]
    pub fn of_range(path: &Path, site: &Site, reading: &Reading) -> Self {
        let (first, share) = path.segment(reading.time);
        let (weights, beacon, gain) = (weights(share), reading.beacon, site.values[slot::GAIN]);
        let sight = Sight::new(&blend(&path.points[first..], weights), &site.get(beacon), site.spatial);
        let (place, by_beacon) = (slot::place(beacon), gain * sight.by_beacon);
        Self {
            first,
            weights,
            direction: gain * sight.by_tag,
            turns: [0.0; 4],
            terms: [
                (slot::GAIN, sight.distance),
                (slot::OFFSET, 1.0),
                (place, by_beacon.x),
                (place + 1, by_beacon.y),
                (place + 2, by_beacon.z),
                (slot::offset(beacon), 1.0),
            ],
            error: reading.range - gain * sight.distance - site.offset(beacon),
        }
    }

    /// The slope by one unknown of one of its four control points, in a path of `axes` axes.
    #[inline(always)]
    pub fn slope(&self, point: usize, channel: usize, axes: usize) -> f64 {
        if channel < axes { self.weights[point] * self.direction[channel] } else { self.turns[point] }
    }
}

/// The cost and the weight of a range that is `u` standard deviations too long.
#[inline]
pub(super) fn range_loss(u: f64) -> (f64, f64) {
    robust(u, if u < 0.0 { KNEES.0 } else { KNEES.1 })
}
