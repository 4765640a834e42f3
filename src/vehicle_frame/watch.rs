//! Watches gravity for a sensor that has been tipped over. It needs no aid, so it works while parked.

use nalgebra::Vector3;

use super::history::CELL;
use crate::sample::STANDARD_GRAVITY;

/// Acceleration is judged in means over one second.
const CELLS_PER_MEAN: usize = (1.0 / CELL) as usize;
/// For so many seconds gravity must stay away from the up axis.
const PATIENCE: usize = 3;
/// Braking or cornering that tilts acceleration by 20° also makes it longer than this, in m/s².
const GRAVITY_ALONE: f64 = 1.06 * STANDARD_GRAVITY;
/// More than road tyres can give for a whole second, in m/s².
const IMPLAUSIBLE: f64 = 1.5 * STANDARD_GRAVITY;

#[derive(Clone, Debug, Default)]
pub(super) struct Watch {
    sum: Vector3<f64>,
    cells: usize,
    second: Vector3<f64>,
    seconds_away: usize,
}

impl Watch {
    /// The direction of the mean of all acceleration.
    pub fn up(&self) -> Option<Vector3<f64>> {
        self.sum.try_normalize(1e-9)
    }

    /// Takes a cell's acceleration, and says whether the sensor has left `known_up` by `moved_angle` radians.
    pub fn has_moved(&mut self, acceleration: &Vector3<f64>, known_up: Option<Vector3<f64>>, moved_angle: f64) -> bool {
        self.sum += acceleration;
        self.second += acceleration;
        self.cells += 1;
        if !self.cells.is_multiple_of(CELLS_PER_MEAN) {
            return false;
        }
        let mean = std::mem::take(&mut self.second) / CELLS_PER_MEAN as f64;
        let Some(up) = known_up.or(self.up()) else { return false };
        let away = mean.angle(&up) > moved_angle && mean.norm() < GRAVITY_ALONE;
        self.seconds_away = if away { self.seconds_away + 1 } else { 0 };
        self.seconds_away >= PATIENCE || (mean - STANDARD_GRAVITY * up).norm() > IMPLAUSIBLE
    }
}
