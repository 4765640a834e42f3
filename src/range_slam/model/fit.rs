//! The values of all unknowns, as they are while being solved for.

use nalgebra::{Rotation3, UnitQuaternion, Vector3};

use super::geometry::{Shape, Similarity};
use super::kernel::Hyperparameters;
use super::map::MapState;
use super::spline::Path;
use super::unknowns::{Curve, Key};
use crate::range_slam::measurements::Reading;

#[derive(Clone, Debug)]
pub(crate) struct Fit {
    pub path: Path,
    pub map: MapState,
    pub hyper: Hyperparameters,
}

impl Fit {
    /// Unknowns per control point: its axes, the other curves, and its turn.
    pub fn channels(&self) -> usize {
        self.map.axes() + self.path.curves.len() + 3 * usize::from(self.is_inertial())
    }

    /// Whether an IMU has joined.
    pub fn is_inertial(&self) -> bool {
        !self.path.turns.is_empty()
    }

    /// Whether the path spreads over so many range errors that it shows something of the motion and the map.
    pub fn has_moved(&self) -> bool {
        const RANGE_ERRORS: f64 = 3.0;
        Shape::of(self.path.points.iter().copied(), self.map.spatial).length() > RANGE_ERRORS * self.hyper.noise
    }

    /// Where the tag was at up to `most` of the readings, evenly spread among them.
    pub fn visited(&self, readings: &[Reading], most: usize) -> Vec<Vector3<f64>> {
        let some = readings.iter().step_by(readings.len().div_ceil(most).max(1));
        some.map(|reading| self.path.at(reading.time)).collect()
    }

    /// Adds `path` to the unknowns of the last control points, and `border` to the `keys` of the map.
    pub fn advance(&mut self, path: &[f64], keys: &[Key], border: &[f64]) {
        let (axes, channels) = (self.map.axes(), self.channels());
        let first = self.path.points.len() - path.len() / channels;
        for (point, change) in (first..).zip(path.chunks_exact(channels)) {
            self.path.points[point].iter_mut().zip(&change[..axes]).for_each(|(value, change)| *value += change);
            self.path.curves.values_mut().zip(&change[axes..]).for_each(|(curve, change)| curve[point] += change);
            if let Some(turn) = self.path.turns.get_mut(point) {
                *turn = UnitQuaternion::from_scaled_axis(Vector3::from_column_slice(&change[channels - 3..])) * *turn;
                turn.renormalize_fast();
            }
        }
        keys.iter().zip(border).for_each(|(key, change)| self.map[*key] += change);
    }

    /// Moves it into another frame. Where the vertical is observable, that must be a turn about it.
    pub fn transform(&mut self, change: &Similarity) {
        self.path.points.iter_mut().for_each(|point| *point = change.apply(point));
        for (curve, values) in &mut self.path.curves {
            match curve {
                Curve::OdometryYaw | Curve::BodyYaw => values.iter_mut().for_each(|yaw| *yaw += change.yaw()),
                Curve::FixEast | Curve::FixNorth | Curve::FixUp => {}
            }
        }
        let rotation = UnitQuaternion::from(Rotation3::from_matrix_unchecked(change.turn));
        self.path.turns.iter_mut().for_each(|turn| *turn = rotation * *turn);
        self.map.transform(change);
    }
}
