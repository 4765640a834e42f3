//! The up axis: mean acceleration, less the vehicle's own and less the road's slope.
//!
//! The mean is over distance, not time. Then a wait on a hill counts for nothing, and the slopes add
//! up to the height gained, which is small on a round trip and which altitudes measure.

use nalgebra::Vector3;

use super::window::Window;
use crate::sample::STANDARD_GRAVITY;
use crate::vehicle_frame::track::{Planar, length};

/// The slope of ordinary ground, and of the steepest roads.
const SLOPE: (f64, f64) = (0.03, 0.2);
/// Over about so many metres a road keeps its grade, and its cross-slope.
const SLOPE_LENGTH: (f64, f64) = (1000.0, 100.0);
/// The error in the difference of two altitudes from an ordinary receiver, in metres.
const ALTITUDE_NOISE: f64 = 10.0;
/// Altitudes are used if they cover this share of the distance.
const ALTITUDE_COVER: f64 = 0.8;
/// The sideways acceleration that is felt, over the vehicle's own: more as it leans out on its springs,
/// less on banked curves, none on two wheels. It is fitted, and this is its likely distance from 1.
const LEAN: f64 = 0.1;
/// The fitted lean and the likely one count equally when sideways acceleration varies by this, in m/s².
const LEAN_EXCITATION: f64 = 0.2;

/// Sums weighted by distance.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct TiltSums {
    pub distance: f64,
    /// Of the direction in which the vehicle faces. On a tilted plane, slopes add up in proportion to it.
    heading: Planar,
    measured: Vector3<f64>,
    own: Planar,
    sideways_squared: f64,
    sideways_measured: Vector3<f64>,
    /// The height gained facing forward, and the distance over which that is known.
    rise: f64,
    rise_distance: f64,
}

impl TiltSums {
    /// `seconds` is the time that the window stands for, and `climb` is in m/s.
    pub fn add_window(&mut self, window: &Window, climb: Option<f64>, seconds: f64) {
        let (own, measured, speed) = (window.own_acceleration, window.acceleration, length(window.pace.velocity));
        let per_metre = Self {
            distance: 1.0,
            heading: window.pace.heading,
            measured,
            own,
            sideways_squared: own.im * own.im,
            sideways_measured: own.im * measured,
            rise: climb.map_or(0.0, |climb| climb / speed),
            rise_distance: climb.map_or(0.0, |_| 1.0),
        };
        self.add_scaled(&per_metre, speed * seconds);
    }

    pub fn add_scaled(&mut self, other: &Self, factor: f64) {
        self.distance += factor * other.distance;
        self.heading += other.heading * factor;
        self.measured += factor * other.measured;
        self.own += other.own * factor;
        self.sideways_squared += factor * other.sideways_squared;
        self.sideways_measured += factor * other.sideways_measured;
        self.rise += factor * other.rise;
        self.rise_distance += factor * other.rise_distance;
    }

    /// The same had the vehicle been taken to face the other way.
    pub fn turn_round(&mut self) {
        (self.heading, self.own) = (-self.heading, -self.own);
        (self.sideways_measured, self.rise) = (-self.sideways_measured, -self.rise);
    }

    /// The direction of mean acceleration.
    pub fn rough_up(&self) -> Option<Vector3<f64>> {
        (self.measured / self.distance).try_normalize(1e-9).filter(|_| self.distance > 1e-6)
    }

    /// The up axis, given nearly right axes.
    pub fn up(&self, forward: &Vector3<f64>, up: &Vector3<f64>) -> Option<Vector3<f64>> {
        let left = up.cross(forward);
        let (measured, own) = (self.measured / self.distance, self.own / self.distance);
        let covariance = left.dot(&(self.sideways_measured / self.distance - own.im * measured));
        let prior = LEAN_EXCITATION * LEAN_EXCITATION;
        let felt = (covariance + prior) / (self.sideways_variance() + prior);
        (measured - forward * (own.re + STANDARD_GRAVITY * self.grade().0) - left * felt * own.im).try_normalize(1e-9)
    }

    /// The standard deviations of roll and pitch, in radians, from what the whole drive has in common.
    pub fn lasting_sigma(&self) -> (f64, f64) {
        let prior = LEAN_EXCITATION * LEAN_EXCITATION;
        let lean = LEAN * (prior / (prior + self.sideways_variance())).sqrt();
        let roll = self.likely_slope(SLOPE_LENGTH.1).hypot(lean * self.own.im / self.distance / STANDARD_GRAVITY);
        (roll, self.grade().1)
    }

    fn sideways_variance(&self) -> f64 {
        (self.sideways_squared / self.distance - (self.own.im / self.distance).powi(2)).max(0.0)
    }

    /// The standard deviation of the mean slope, where slopes last for `slope_length` metres.
    fn likely_slope(&self, slope_length: f64) -> f64 {
        let crow_flies = length(self.heading);
        SLOPE.0 * crow_flies.min((crow_flies * slope_length).sqrt()) / self.distance
    }

    /// The mean grade and its standard deviation: the altitudes, weighed against what terrain is likely.
    fn grade(&self) -> (f64, f64) {
        let likely = self.likely_slope(SLOPE_LENGTH.0);
        if self.rise_distance < ALTITUDE_COVER * self.distance {
            return (0.0, likely);
        }
        let (measured, noise) = (self.rise / self.rise_distance, (ALTITUDE_NOISE / self.distance).powi(2));
        // A climb that noise cannot explain shows steeper terrain, as far as a road can be steep.
        let steepest = SLOPE.1 * length(self.heading) / self.distance;
        let terrain = (measured * measured - noise).min(steepest * steepest).max(likely * likely);
        let trust = terrain / (terrain + noise);
        (trust * measured, (trust * noise).sqrt())
    }
}
