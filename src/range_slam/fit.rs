//! A path and a site, as they are while being solved for.

use nalgebra::Vector3;

use super::Residuals;
use super::frame::{Shape, Similarity};
use super::kernel::Model;
use super::log::Reading;
use super::measurement::REJECTED;
use super::site::{Site, slot};
use super::trajectory::{bends, blend, segment, weights};

/// The control points of the curve, on the log's time axis.
#[derive(Clone, Debug)]
pub(super) struct Path {
    /// The time of the first knot.
    pub origin: f64,
    pub spacing: f64,
    pub points: Vec<Vector3<f64>>,
    /// With odometry, the yaw of its frame in the map, during the segment that each point is the last of.
    pub turns: Vec<f64>,
}

impl Path {
    /// A path from `origin` to `end` whose control points are a function of the time at which each weighs most.
    pub fn over((origin, end): (f64, f64), spacing: f64, point: impl FnMut(f64) -> Vector3<f64>) -> Self {
        let count = ((end - origin) / spacing) as usize + 4;
        let points = (0..count).map(|index| origin + (index as f64 - 1.0) * spacing).map(point).collect();
        Self { origin, spacing, points, turns: Vec::new() }
    }

    /// The same curve on other knots, without the odometry's yaw.
    pub fn respaced(&self, span: (f64, f64), spacing: f64) -> Self {
        let sharpening = (spacing / self.spacing).powi(2).min(1.0) / 6.0;
        Self::over(span, spacing, |time| {
            let (first, share) = self.segment(time);
            blend(&self.points[first..], weights(share)) - blend(&self.points[first..], bends(share)) * sharpening
        })
    }

    #[inline]
    pub fn segment(&self, time: f64) -> (usize, f64) {
        segment((time - self.origin) / self.spacing, self.points.len())
    }

    pub fn segments(&self) -> usize {
        self.points.len() - 3
    }

    /// The time at which a segment begins.
    pub fn knot(&self, segment: usize) -> f64 {
        self.origin + segment as f64 * self.spacing
    }

    #[inline]
    pub fn at(&self, time: f64) -> Vector3<f64> {
        let (first, share) = self.segment(time);
        blend(&self.points[first..], weights(share))
    }

    pub fn centre(&self) -> Vector3<f64> {
        self.points.iter().sum::<Vector3<f64>>() / self.points.len() as f64
    }
}

#[derive(Clone, Debug)]
pub(super) struct Fit {
    pub path: Path,
    pub site: Site,
    pub model: Model,
}

impl Fit {
    /// Unknowns per control point: its axes, then the odometry's yaw.
    pub fn channels(&self) -> usize {
        self.site.axes() + usize::from(!self.path.turns.is_empty())
    }

    /// Measured minus predicted, in metres; `None` for a beacon without a place.
    #[inline]
    pub fn residual(&self, reading: &Reading) -> Option<f64> {
        let beacon = reading.beacon;
        self.site.has(beacon).then(|| reading.range - self.site.range(beacon, &self.path.at(reading.time)))
    }

    /// Whether the path spreads over so many range errors that it shows something of the motion and the map.
    pub fn has_moved(&self) -> bool {
        const RANGE_ERRORS: f64 = 3.0;
        Shape::of(self.path.points.iter().copied(), self.site.spatial).length() > RANGE_ERRORS * self.model.noise
    }

    pub fn rejects(&self, reading: &Reading, residual: f64) -> bool {
        residual.abs() * reading.count.sqrt() > REJECTED * self.model.noise
    }

    /// How `readings` fit, for each beacon.
    pub fn tally(&self, readings: &[Reading]) -> Vec<Residuals> {
        let mut tallies = vec![Residuals::default(); self.site.placed.len()];
        for (reading, residual) in readings.iter().filter_map(|reading| Some((reading, self.residual(reading)?))) {
            tallies[reading.beacon].add(residual, reading.count, self.rejects(reading, residual));
        }
        tallies
    }

    /// Where the tag was at up to `most` of the readings, evenly spread among them.
    pub fn visited(&self, readings: &[Reading], most: usize) -> Vec<Vector3<f64>> {
        readings
            .iter()
            .step_by(readings.len().div_ceil(most).max(1))
            .map(|reading| self.path.at(reading.time))
            .collect()
    }

    /// Adds `path` to the unknowns of the last control points, and `border` to the `slots` of the site.
    pub fn advance(&mut self, path: &[f64], slots: &[usize], border: &[f64]) {
        let (axes, channels) = (self.site.axes(), self.channels());
        let first = self.path.points.len() - path.len() / channels;
        for (point, change) in (first..).zip(path.chunks_exact(channels)) {
            self.path.points[point].iter_mut().zip(&change[..axes]).for_each(|(value, change)| *value += change);
            change[axes..].iter().for_each(|change| self.path.turns[point] += change);
        }
        slots.iter().zip(border).for_each(|(slot, change)| self.site.values[*slot] += change);
    }

    /// Moves it into another frame. With odometry, that must be a turn about the vertical.
    pub fn transform(&mut self, change: &Similarity) {
        self.path.points.iter_mut().for_each(|point| *point = change.apply(point));
        self.path.turns.iter_mut().for_each(|turn| *turn += change.yaw());
        self.site.transform(change);
    }
}

impl Site {
    /// Moves the beacons into another frame, in which the ranges fit as before.
    pub fn transform(&mut self, change: &Similarity) {
        for beacon in self.beacons().collect::<Vec<_>>() {
            let mut moved = change.apply(&self.place(beacon));
            if !self.spatial {
                moved.z = self.get(beacon).z * change.scale.powi(2);
            }
            self.set(beacon, &moved);
        }
        self.values[slot::GAIN] /= change.scale;
    }
}
