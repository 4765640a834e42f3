//! The values of all unknowns, as they are while being solved for.

use nalgebra::{Matrix3, Rotation3, UnitQuaternion, Vector3};

use super::aid::Observable;
use super::geometry::{Gauge, Shape, Similarity};
use super::kernel::Hyperparameters;
use super::map::MapState;
use super::shadows::Shadows;
use super::spline::Path;
use super::unknowns::{Key, Slot};
use crate::range_slam::measurements::Reading;

#[derive(Clone, Debug)]
pub(crate) struct Fit {
    pub path: Path,
    pub map: MapState,
    pub hyper: Hyperparameters,
    /// The aids that it uses, in order; the one whose axes the body has; and what they show.
    pub aids: Vec<Slot>,
    pub lead: Option<Slot>,
    pub shows: Observable,
    pub shadows: Shadows,
}

impl Fit {
    /// A fit of the ranges alone.
    pub fn new(path: Path, map: MapState, hyper: Hyperparameters) -> Self {
        Self { path, map, hyper, aids: Vec::new(), lead: None, shows: Observable::default(), shadows: Shadows::None }
    }

    /// Unknowns per control point: its axes, the curves, and its turn.
    pub fn channels(&self) -> usize {
        3 + self.path.curves.len() + 3 * usize::from(self.is_oriented())
    }

    pub fn is_oriented(&self) -> bool {
        !self.path.turns.is_empty()
    }

    /// Seconds by which the ranges are stamped late. The path is on their clock, unless an aid keeps better time.
    pub fn range_delay(&self) -> f64 {
        if self.shows.clock { self.map[Key::RANGE_DELAY] } else { 0.0 }
    }

    /// How it can be turned without changing its cost.
    pub fn gauge(&self) -> Gauge {
        if self.map.upright { Gauge::Yaw } else { Gauge::of_ranges(self.map.spatial) }
    }

    /// Whether the path spreads over three range errors, so that it shows something of the motion and the map.
    pub fn has_moved(&self) -> bool {
        Shape::of(self.path.points.iter().copied(), self.map.spatial).length() > 3.0 * self.hyper.noise
    }

    /// Where the tag was at some hundred of the readings, evenly spread among them.
    pub fn visited(&self, readings: &[Reading]) -> Vec<Vector3<f64>> {
        sample_of(readings).map(|reading| self.path.at(reading.time)).collect()
    }

    /// Adds `path` to the unknowns of the last control points, and `border` to the `keys` of the map.
    pub fn advance(&mut self, path: &[f64], keys: &[Key], border: &[f64]) {
        let channels = self.channels();
        let first = self.path.points.len() - path.len() / channels;
        for (point, change) in (first..).zip(path.chunks_exact(channels)) {
            self.path.points[point] += Vector3::from_column_slice(&change[..3]);
            self.path.curves.values_mut().zip(&change[3..]).for_each(|(curve, change)| curve[point] += change);
            if let Some(turn) = self.path.turns.get_mut(point) {
                *turn = UnitQuaternion::from_scaled_axis(Vector3::from_column_slice(&change[channels - 3..])) * *turn;
                turn.renormalize_fast();
            }
        }
        keys.iter().zip(border).for_each(|(key, change)| self.map[*key] += change);
    }

    /// Moves it into another frame.
    pub fn transform(&mut self, change: &Similarity) {
        self.path.points.iter_mut().for_each(|point| *point = change.apply(point));
        // A body that only its tags show is level, so its mirror image is the same body with the opposite yaw.
        let unmirrored =
            change.turn * Matrix3::from_diagonal(&Vector3::new(1.0, change.turn.determinant().signum(), 1.0));
        let rotation = UnitQuaternion::from(Rotation3::from_matrix_unchecked(unmirrored));
        let image = |turn: &UnitQuaternion<f64>| if change.turn.determinant() < 0.0 { turn.inverse() } else { *turn };
        self.path.turns.iter_mut().for_each(|turn| *turn = rotation * image(turn));
        self.map.transform(change);
    }
}

/// Enough of the readings to judge the shape of a path by, evenly spread among them.
pub(crate) fn sample_of(readings: &[Reading]) -> impl Iterator<Item = &Reading> {
    readings.iter().step_by(readings.len().div_ceil(500).max(1))
}
