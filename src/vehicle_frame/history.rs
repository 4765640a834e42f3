//! The last seconds of the IMU, in cells of equal length, with the turns that the gyro saw.

use std::collections::VecDeque;

use nalgebra::{UnitQuaternion, Vector3};

use crate::mounting::resample::Cell;
use crate::sample::Stamp;

/// The length of a cell in seconds. Driving has little above 1 Hz, and a lag is interpolated between cells.
pub(super) const CELL: f64 = 0.1;
/// The longest window, and the longest wait for an aid to cover it, fit in so many cells.
const MOST_CELLS: usize = 256;

#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub reading: Cell,
    /// From the sensor, at the middle of the cell, to a frame that the gyro holds still.
    pub still_from_sensor: UnitQuaternion<f64>,
}

/// An unbroken stretch of cells, numbered from its beginning.
#[derive(Clone, Debug, Default)]
pub(super) struct History {
    begin: Stamp,
    end: usize,
    entries: VecDeque<Entry>,
    still_from_sensor: UnitQuaternion<f64>,
}

impl History {
    pub fn beginning_at(begin: Stamp) -> Self {
        Self { begin, ..Self::default() }
    }

    pub fn push(&mut self, reading: Cell) {
        let half_turn = UnitQuaternion::from_scaled_axis(reading.angular_velocity * CELL / 2.0);
        let still_from_sensor = self.still_from_sensor * half_turn;
        self.still_from_sensor = still_from_sensor * half_turn;
        self.still_from_sensor.renormalize_fast();
        if self.entries.len() == MOST_CELLS {
            self.entries.pop_front();
        }
        self.entries.push_back(Entry { reading, still_from_sensor });
        self.end += 1;
    }

    /// The number of the next cell to come.
    pub fn end(&self) -> usize {
        self.end
    }

    /// The middle of a cell.
    pub fn stamp(&self, cell: usize) -> Stamp {
        self.begin.plus_seconds((cell as f64 + 0.5) * CELL)
    }

    /// `count` cells from `first` on, if they are still kept.
    pub fn span(&self, first: usize, count: usize) -> Option<Vec<Entry>> {
        let start = first.checked_sub(self.end - self.entries.len())?;
        (first + count <= self.end).then(|| self.entries.range(start..start + count).copied().collect())
    }
}

pub(super) fn mean_acceleration(entries: &[Entry]) -> Vector3<f64> {
    entries.iter().map(|entry| entry.reading.acceleration).sum::<Vector3<f64>>() / entries.len() as f64
}
