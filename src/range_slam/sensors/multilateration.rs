//! One point from its distances to known points: the tag from beacons, or a beacon from the path.

use nalgebra::{Matrix3, Vector3};

use crate::range_slam::model::{DECISIVE, Shape};
use crate::range_slam::sensors::range::{Distance, HEIGHT, RANGE_LOSS};

/// Points that lie within this many range errors of a line or plane do not tell its sides apart.
/// A fitted path bends to suit whichever side a beacon was put on, so the cost cannot be asked.
pub(crate) const FLAT: f64 = 2.0;
/// Errors that no model covers, such as antenna patterns, can change the χ² by this much for each distance.
const INDISTINCT: f64 = 0.25;

/// Known points with the distance to each. In the plane, z is a squared height, as in a map.
pub(crate) struct Multilateration<'a> {
    pub spheres: &'a [(Vector3<f64>, f64)],
    pub spatial: bool,
    /// Whether the point, in the plane, has a height of its own to find.
    pub raised: bool,
    /// The error of a distance, in metres.
    pub noise: f64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Minimum {
    pub point: Vector3<f64>,
    /// In units of χ².
    pub cost: f64,
}

impl Multilateration<'_> {
    /// The best place, and the best on the other side of the line or plane that the centres lie nearest to.
    /// They are the same where the other side has no minimum.
    pub fn locate(&self) -> [Minimum; 2] {
        let (level, shape) = (|point| self.level(point), self.centres());
        // With centres y about their mean, |x|² − 2 y·x = r² − |y|² is linear in x and |x|².
        let (mut pull, mut square, count) = (Vector3::zeros(), 0.0, self.spheres.len() as f64);
        for (centre, distance) in self.spheres {
            let apart = level(centre) - shape.centre;
            let excess = distance * distance - apart.norm_squared() - (centre - level(centre)).z;
            pull -= apart * excess / (2.0 * count);
            square += excess / count;
        }
        let along =
            |(axis, spread): &(Vector3<f64>, f64)| axis * axis.dot(&pull) / (spread * spread + self.noise * self.noise);
        let linear: Vector3<f64> = shape.axes.iter().map(along).sum();
        // Where the centres are nearly flat, only |x|² tells how far from them the point is.
        let (normal, side) = (shape.normal(), shape.normal().dot(&linear));
        let foot = linear - normal * side;
        let lifted = foot + normal * (square - foot.norm_squared()).max(0.0).sqrt().copysign(side);
        let [linear, lifted] = [linear, lifted].map(|point| shape.centre + point);
        let first = self.refine(if self.equations(&linear).0 < self.equations(&lifted).0 { linear } else { lifted });
        let second = self.refine(shape.mirror().apply(&first.point));
        if second.cost < first.cost { [second, first] } else { [first, second] }
    }

    /// The way from `present` to a place that is more than `apart` metres off and fits about as well, if there is one.
    /// `places` gives those of [`Self::locate`].
    pub fn flip(
        &self,
        present: &Vector3<f64>,
        places: impl FnOnce() -> [Minimum; 2],
        apart: f64,
    ) -> Option<Vector3<f64>> {
        let (present, centres) = (self.level(present), self.centres());
        let way = |place: &Vector3<f64>| Some(self.level(place) - present).filter(|way| way.norm() > apart);
        if centres.thickness() < FLAT * self.noise {
            return way(&centres.mirror().apply(&present));
        }
        let places = places();
        let limit = places[0].cost + DECISIVE + INDISTINCT * self.spheres.len() as f64;
        places.iter().filter(|place| place.cost < limit).find_map(|place| way(&place.point))
    }

    fn level(&self, point: &Vector3<f64>) -> Vector3<f64> {
        if self.spatial { *point } else { point.xy().push(0.0) }
    }

    fn centres(&self) -> Shape {
        Shape::of(self.spheres.iter().map(|(centre, _)| self.level(centre)), self.spatial)
    }

    /// The cost at `point`, with its Gauss-Newton matrix and right-hand side.
    pub fn equations(&self, point: &Vector3<f64>) -> (f64, Matrix3<f64>, Vector3<f64>) {
        let (mut cost, mut matrix, mut pull) = (0.0, Matrix3::zeros(), Vector3::zeros());
        let lift = if self.spatial { Vector3::zeros() } else { Vector3::z() * point.z };
        for (centre, distance) in self.spheres {
            let line = Distance::new(point, &(centre + lift), self.spatial);
            let slope = (line.by_tag + Vector3::z() * if self.raised { line.by_beacon.z } else { 0.0 }) / self.noise;
            let error = (distance - line.length) / self.noise;
            let (loss, weight) = RANGE_LOSS.of(error);
            cost += loss;
            matrix += weight * slope * slope.transpose();
            pull += weight * error * slope;
        }
        if self.raised {
            let weight = (HEIGHT * self.spheres[self.spheres.len() / 2].1.max(self.noise)).powi(-4);
            cost += weight * point.z * point.z;
            matrix.m33 += weight;
            pull.z -= weight * point.z;
        }
        (cost, matrix, pull)
    }

    fn refine(&self, mut point: Vector3<f64>) -> Minimum {
        let (mut cost, mut matrix, mut pull) = self.equations(&point);
        let mut damping = 1e-3;
        for _ in 0..12 {
            let level = damping * (matrix.m11 + matrix.m22) + f64::EPSILON;
            let vertical = if self.raised { damping * matrix.m33 } else { level };
            let damped = matrix + Matrix3::from_diagonal(&Vector3::new(level, level, vertical));
            let Some(step) = damped.try_inverse().map(|inverse| inverse * pull) else { break };
            if step.dot(&pull) < 0.01 + 1e-3 * cost {
                break;
            }
            let mut trial = point + step;
            if self.raised {
                trial.z = trial.z.max(0.0);
            }
            let equations = self.equations(&trial);
            if equations.0 < cost {
                (point, (cost, matrix, pull)) = (trial, equations);
                damping *= 0.3;
            } else {
                damping *= 20.0;
            }
        }
        Minimum { point, cost }
    }
}
