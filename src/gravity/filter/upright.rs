//! Gives a start on the move its first tilt and gyro bias, from a body that stays upright.
//!
//! A vehicle may not rest for minutes, and its acceleration hides a wrong tilt for long. But roads
//! tilt it little, so it turns about the vertical, and its mean rate about horizontal axes is nearly
//! all bias. A sensor that does turn over is told by its accelerometer, which then follows the gyro.

use nalgebra::Vector3;

use super::state::{GYRO_BIAS, Motion, States, TILT};
use super::strapdown::Block;

/// Seconds from the start in which this applies: once there is some scatter to judge by, and until
/// acceleration has told the filter more.
const SPAN: (f64, f64) = (1.0, 30.0);
/// The random walk of a road's grade and camber, in rad/√s.
const ROAD_WALK: f64 = 0.015;
/// How far the axis of a vehicle's turn is from the vertical, in radians.
const AXIS_SIGMA: f64 = 0.07;
/// The share of the variance of the horizontal rate that counts as noise.
const NOISE_SHARE: f64 = 0.5;
/// A body does not stay upright if its acceleration has less than this share of its scatter once the
/// gyro's turn is undone.
const MIN_SCATTER_SHARE: f64 = 0.6;

/// The scatter of a vector about its mean.
#[derive(Clone, Debug, Default)]
struct Scatter {
    count: f64,
    mean: Vector3<f64>,
    squares: f64,
}

impl Scatter {
    fn add(&mut self, value: &Vector3<f64>) {
        self.count += 1.0;
        let offset = value - self.mean;
        self.mean += offset / self.count;
        self.squares += offset.dot(&(value - self.mean));
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Upright {
    /// The change of acceleration that the gyro's readings would have made, were they all true.
    turned: Vector3<f64>,
    /// Of acceleration as it was read, and with that change undone.
    read: Scatter,
    unturned: Scatter,
    /// Of the rate about horizontal axes.
    sway: Scatter,
}

impl Upright {
    /// Takes a block that is not rest, `age` seconds from the start, into the states.
    pub fn update(&mut self, states: &mut States, block: &Block, motion: &Motion, age: f64) {
        if age > SPAN.1 {
            return;
        }
        let (acceleration, rate) = (block.acceleration.mean, block.rate.mean);
        let turned = acceleration.cross(&rate) * block.seconds;
        self.read.add(&acceleration);
        self.unturned.add(&(acceleration - self.turned - turned / 2.0));
        self.turned += turned;
        let up = motion.axes.row(2).transpose();
        self.sway.add(&(rate - up * rate.dot(&up)));
        let sway = self.sway.squares / self.sway.count;
        let turns_over = self.unturned.squares <= MIN_SCATTER_SHARE * self.read.squares;
        if self.read.count * block.seconds < SPAN.0 || turns_over {
            return;
        }

        let yaw_rate = motion.rate.z;
        let density = ROAD_WALK.powi(2) + (AXIS_SIGMA * yaw_rate).powi(2) + NOISE_SHARE * sway;
        // The true rate in the level frame, R (ω − b) + θ × ω, has no horizontal part.
        for (row, lean) in motion.axes.row_iter().zip([(TILT + 1, -yaw_rate), (TILT, yaw_rate)]) {
            let terms = [(GYRO_BIAS, row[0]), (GYRO_BIAS + 1, row[1]), (GYRO_BIAS + 2, row[2]), lean];
            states.update_linear(&terms, row.tr_dot(&rate), density / block.seconds);
        }
    }
}
