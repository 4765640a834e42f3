//! The smoothed pass: every sample's orientation from the whole recording.
//!
//! Tilt is the gravity smoother's. For the yaw, the live filter runs on from its final state, with the final
//! calibration and axes: backward over all blocks, then forward again. Each block takes both results, weighted by
//! their variances. So a disturbance is bridged from both sides, the start is covered, and an offset that stepped is
//! found again on the way.

mod replay;
#[cfg(test)]
mod tests;
mod track;

use std::collections::VecDeque;

use nalgebra::{UnitQuaternion, Vector3};

use super::estimator::HeadingEstimator;
use super::iron::Iron;
use super::magnetometer::Step;
use crate::sample::Sample;
use crate::{Estimator, gravity};
use replay::Replay;
use track::{Knot, Track};
pub(crate) use track::{Levelled, Smoothed};

/// Feeds an estimator, and keeps its blocks: about 10 MB an hour.
#[derive(Debug, Default)]
pub(crate) struct Smoother {
    gravity: gravity::Smoother,
    tilts: Vec<gravity::Smoothed>,
    /// The samples that the gravity smoother still holds, with their live tilt.
    waiting: VecDeque<Levelled>,
    steps: Vec<Step>,
    /// How many of them have their smoothed tilt.
    levelled: usize,
    /// The declination and its standard deviation, and the step from which each holds.
    declinations: Vec<(usize, (f64, f64))>,
    /// The last calibration before each change of the offset, how many changes preceded it, and its last step.
    irons: Vec<(Iron, u32, usize)>,
}

impl Smoother {
    /// Gives `sample` to `estimator`, and appends to `out` the IMU samples whose tilt is now final.
    pub fn update(&mut self, estimator: &mut HeadingEstimator, sample: &Sample, out: &mut Vec<Levelled>) {
        estimator.magnetometer.trace.get_or_insert_default();
        if let Sample::Imu(imu) = sample {
            self.gravity.update_imu(&mut estimator.gravity, imu, &mut self.tilts);
            estimator.follow_gravity();
            let (attitude, frame) = (estimator.gravity.attitude(), estimator.magnetometer.frame);
            if let Some(gravity::Attitude { stamp, level_from_sensor, tilt_sigma, .. }) = attitude
                && stamp == imu.stamp
            {
                self.waiting.push_back(Levelled { stamp, frame, level_from_sensor, tilt_sigma });
            }
        } else {
            estimator.update(sample);
        }
        let known = self.steps.len();
        self.steps.extend(estimator.magnetometer.trace.iter_mut().flat_map(|trace| trace.drain(..)));
        if self.steps.len() > known {
            let changed = |new: &(f64, f64)| self.declinations.last().is_none_or(|(_, old)| old != new);
            self.declinations.extend(estimator.declination().filter(changed).map(|new| (known, new)));
            if estimator.iron().converged {
                self.irons.pop_if(|(_, changes, _)| *changes == estimator.offset_steps());
                self.irons.push((*estimator.iron(), estimator.offset_steps(), known));
            }
        }
        self.level(out);
    }

    /// Appends to `out` every sample that is still held: before a restart, and at the end.
    pub fn flush(&mut self, estimator: &HeadingEstimator, out: &mut Vec<Levelled>) {
        self.gravity.flush(&estimator.gravity, &mut self.tilts);
        self.level(out);
        self.waiting.clear();
    }

    /// Turns samples and blocks from their live tilt to the smoothed one.
    fn level(&mut self, out: &mut Vec<Levelled>) {
        for tilt in self.tilts.drain(..) {
            let Some(live) = std::iter::from_fn(|| self.waiting.pop_front()).find(|live| live.stamp == tilt.stamp)
            else {
                continue;
            };
            let turn = UnitQuaternion::rotation_between(&(live.level_from_sensor * tilt.gravity), &-Vector3::z())
                .unwrap_or_else(|| UnitQuaternion::from_euler_angles(std::f64::consts::PI, 0.0, 0.0));
            out.push(Levelled {
                level_from_sensor: turn * live.level_from_sensor,
                tilt_sigma: tilt.tilt_sigma,
                ..live
            });
            let due = |step: &&mut Step| (step.frame, step.block.stamp) <= (live.frame, live.stamp);
            for Step { block, conditions, .. } in self.steps[self.levelled..].iter_mut().take_while(due) {
                if !conditions.two_axis {
                    let back = turn.inverse().to_rotation_matrix();
                    (block.sensor_from_level, block.turning) = (block.sensor_from_level * back, block.turning * back);
                }
                conditions.attitude.tilt_sigma = tilt.tilt_sigma;
                self.levelled += 1;
            }
        }
    }

    /// Finds the yaw of the whole recording.
    pub fn finish(self, estimator: &HeadingEstimator) -> Track {
        let live = &estimator.magnetometer;
        let steps = if live.axes.is_refuted() { &[] } else { &self.steps[..] };
        let mut replay = Replay::after(live);
        let mut take = |index: usize, backward: bool| {
            let era = self.irons.get(self.irons.partition_point(|(_, _, last)| *last < index));
            let iron = era.map_or(live.iron, |(iron, ..)| iron.with_axes(live.axes.in_use));
            replay.take(&steps[index], &iron, backward)
        };
        let backward = Vec::from_iter((0..steps.len()).rev().map(|index| take(index, true)));
        let knots = backward.into_iter().rev().enumerate().filter_map(|(index, backward)| {
            let mut knot = backward.into_iter().chain(take(index, false)).reduce(Knot::blend)?;
            // The first fix speaks for the time before it too.
            let latest = self.declinations.partition_point(|(first, _)| *first <= index).saturating_sub(1);
            if let Some((_, (declination, sigma))) = self.declinations.get(latest) {
                knot.correction.angle -= declination;
                knot.correction.variance += sigma * sigma;
            }
            Some(knot)
        });
        Track::new(knots.collect(), &estimator.config)
    }
}
