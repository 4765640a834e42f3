//! Runs the filter over recorded blocks, in either direction of time.

use crate::heading::compass::YawCorrection;
use crate::heading::fused::FusedEstimator;
use crate::heading::iron::Iron;
use crate::heading::magnetometer::{Magnetometer, Step};
use crate::sample::Stamp;

use super::track::Knot;

pub(super) struct Replay {
    fused: Option<FusedEstimator>,
    /// The frame and the stamp of the last block that the filter took.
    last: Option<(u32, Stamp)>,
}

impl Replay {
    /// Goes on from the state in which the live pass ended.
    pub fn after(live: &Magnetometer) -> Self {
        Self { fused: live.fused.clone(), last: live.fused.as_ref().map(|fused| (live.frame, fused.stamp())) }
    }

    /// The yaw at `step`, if it is decided. `iron` is the best calibration that the live pass found for it.
    pub fn take(&mut self, step: &Step, iron: &Iron, backward: bool) -> Option<Knot> {
        let (frame, stamp, mut conditions) = (step.frame, step.block.stamp, step.conditions);
        if !conditions.attitude.has_gyro {
            return compass(step, iron);
        }
        let mut block = step.block.in_axes(iron.axes);
        let fused = self.fused.get_or_insert_with(|| FusedEstimator::new(&block, iron));
        // The filter's clock runs on, whichever way the recording is read. Only the gyro's drift has a direction.
        let last = self.last.replace((frame, stamp)).filter(|(last, _)| *last == frame);
        if last.is_none() {
            fused.lose_frame();
        }
        block.stamp = fused.stamp().plus_seconds(last.map_or(0.0, |(_, last)| stamp.seconds_since(last).abs()));
        let sign = if backward { -1.0 } else { 1.0 };
        (block.up, block.yawed) = (block.up * sign, block.yawed * sign);
        conditions.imposed = conditions.imposed.map(|_| iron.offset);
        fused.update(&block, &conditions);

        let decided = if conditions.imposed.is_some() { iron.converged } else { fused.iron().converged };
        let found = fused.correction().filter(|_| decided)?;
        let correction = YawCorrection { stamp, rate: found.rate * sign, ..found };
        Some(Knot { frame, correction, disturbed: fused.disturbed() })
    }
}

/// Without a gyro there is nothing to filter.
fn compass(Step { block, conditions, frame }: &Step, iron: &Iron) -> Option<Knot> {
    let (reading, noise, rotation) = (&block.reading, block.noise_variance, block.sensor_from_level.transpose());
    iron.converged.then(|| Knot {
        frame: *frame,
        correction: YawCorrection::from_reading(
            block.stamp,
            reading,
            noise,
            iron,
            &rotation,
            conditions.attitude.tilt_sigma,
        ),
        disturbed: iron.is_off(reading, noise, conditions.disturbance_threshold),
    })
}
