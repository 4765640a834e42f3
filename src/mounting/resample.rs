//! Turns IMU samples at any rate into means over cells of equal length.

use nalgebra::Vector3;

use crate::sample::{Imu, Stamp};

/// Nothing is interpolated across a longer silence, or a larger step back, in seconds.
const LONGEST_GAP: f64 = 0.5;
/// Beyond the range of any IMU that is fit for this, in m/s² and rad/s.
const LARGEST_READING: (f64, f64) = (2000.0, 100.0);

/// The mean reading over one cell.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cell {
    pub acceleration: Vector3<f64>,
    /// Zero without a gyro.
    pub angular_velocity: Vector3<f64>,
}

impl Cell {
    fn plus(self, other: &Self, factor: f64) -> Self {
        Self {
            acceleration: self.acceleration + factor * other.acceleration,
            angular_velocity: self.angular_velocity + factor * other.angular_velocity,
        }
    }
}

/// What a sample brings.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Step {
    /// A new unbroken stretch of cells begins at this moment.
    Begin(Stamp),
    /// The next cell of the stretch.
    Cell(Cell),
}

#[derive(Clone, Debug)]
pub(crate) struct Resampler {
    period: f64,
    last: Option<(Stamp, Cell)>,
    /// Seconds of the open cell that have passed.
    filled: f64,
    sum: Cell,
}

impl Resampler {
    pub fn new(period: f64) -> Self {
        Self { period, last: None, filled: 0.0, sum: Cell::default() }
    }

    /// Makes the next sample begin a new stretch.
    pub fn restart(&mut self) {
        *self = Self::new(self.period);
    }

    /// Integrates the straight line from the last sample to this one, and appends what that completes.
    pub fn push(&mut self, imu: &Imu, steps: &mut Vec<Step>) {
        let reading =
            Cell { acceleration: imu.acceleration, angular_velocity: imu.angular_velocity.unwrap_or_default() };
        let sound = |vector: &Vector3<f64>, limit: f64| vector.norm_squared() <= limit * limit;
        if !(sound(&reading.acceleration, LARGEST_READING.0) && sound(&reading.angular_velocity, LARGEST_READING.1)) {
            return;
        }
        let before = self.last.map(|(stamp, cell)| (imu.stamp.seconds_since(stamp), cell));
        match before.filter(|(interval, _)| interval.abs() <= LONGEST_GAP) {
            Some((interval, _)) if interval <= 0.0 => return,
            Some((interval, previous)) => self.integrate(&previous, &reading, interval, steps),
            None => {
                self.restart();
                steps.push(Step::Begin(imu.stamp));
            }
        }
        self.last = Some((imu.stamp, reading));
    }

    fn integrate(&mut self, from: &Cell, to: &Cell, interval: f64, steps: &mut Vec<Step>) {
        let mut done = 0.0;
        loop {
            let room = self.period - self.filled;
            let piece = room.min(interval - done);
            let (middle, weight) = ((done + piece / 2.0) / interval, piece / self.period);
            self.sum = self.sum.plus(from, weight * (1.0 - middle)).plus(to, weight * middle);
            if piece < room {
                self.filled += piece;
                return;
            }
            steps.push(Step::Cell(std::mem::take(&mut self.sum)));
            (self.filled, done) = (0.0, done + piece);
        }
    }
}
