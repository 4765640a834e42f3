//! The smoothed yaw as knots, one for each block, and the orientation of the samples between them.

use nalgebra::UnitQuaternion;

use crate::heading::compass::{YawCorrection, about_vertical, wrapped};
use crate::heading::config::Config;
use crate::heading::estimate::{UNKNOWN_YAW_SIGMA, WITHDRAWAL};
use crate::heading::magnetometer::LONGEST_DELAY;
use crate::sample::Stamp;

/// An IMU sample whose tilt is final. The caller keeps these until the yaw is known too.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Levelled {
    pub stamp: Stamp,
    /// Counts the gaps before it, across which the yaw is not carried.
    pub frame: u32,
    pub level_from_sensor: UnitQuaternion<f64>,
    pub tilt_sigma: f64,
}

/// The orientation at one IMU sample, as in [`Estimate`](crate::heading::Estimate).
#[derive(Clone, Copy, Debug)]
pub(crate) struct Smoothed {
    pub world_from_sensor: UnitQuaternion<f64>,
    pub yaw_sigma: f64,
    pub disturbed: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Knot {
    pub frame: u32,
    pub correction: YawCorrection,
    pub disturbed: bool,
}

impl Knot {
    /// Two passes share their data, so they count as a mixture: no surer than the better, and less where they disagree.
    pub fn blend(self, other: Self) -> Self {
        let (a, b) = (self.correction, other.correction);
        let (share, gap) = (a.variance / (a.variance + b.variance), wrapped(b.angle - a.angle));
        let mix = |a: f64, b: f64| a + (b - a) * share;
        let correction = YawCorrection {
            stamp: a.stamp,
            angle: a.angle + gap * share,
            rate: mix(a.rate, b.rate),
            variance: mix(a.variance, b.variance) + share * (1.0 - share) * gap * gap,
            rate_variance: mix(a.rate_variance, b.rate_variance),
        };
        Self { correction, ..if share < 0.5 { self } else { other } }
    }
}

/// The smoothed yaw of a whole recording.
#[derive(Debug)]
pub(crate) struct Track {
    knots: Vec<Knot>,
    max_yaw_sigma: f64,
    /// The limit on the tilt, where that is all that is wanted.
    max_tilt_sigma: Option<f64>,
}

impl Track {
    /// `knots` refer to true north, where the declination is known.
    pub(super) fn new(knots: Vec<Knot>, config: &Config) -> Self {
        let max_tilt_sigma = (!config.use_mag).then_some(config.gravity.max_tilt_sigma.to_radians());
        Self { knots, max_yaw_sigma: WITHDRAWAL * config.max_yaw_sigma.to_radians(), max_tilt_sigma }
    }

    /// `None` where the recording does not decide the orientation.
    pub fn at(&self, sample: &Levelled) -> Option<Smoothed> {
        let Levelled { stamp, frame, level_from_sensor, tilt_sigma } = *sample;
        if let Some(limit) = self.max_tilt_sigma {
            let unobserved =
                Smoothed { world_from_sensor: level_from_sensor, yaw_sigma: UNKNOWN_YAW_SIGMA, disturbed: false };
            return (tilt_sigma < limit).then_some(unobserved);
        }
        let next = self.knots.partition_point(|knot| (knot.frame, knot.correction.stamp) <= (frame, stamp));
        let carried = |index: usize| {
            let Knot { correction, disturbed, .. } = self.knots.get(index).filter(|knot| knot.frame == frame)?;
            let age = Some(stamp.seconds_since(correction.stamp)).filter(|age| age.abs() < LONGEST_DELAY)?;
            Some((correction.angle + correction.rate * age, correction.sigma(age, 0.0), age, *disturbed))
        };
        let (before, after) = (carried(next.wrapping_sub(1)), carried(next));
        let (before, after) = (before.or(after)?, after.or(before)?);
        let share = if before.2 > after.2 { before.2 / (before.2 - after.2) } else { 0.0 };
        let angle = before.0 + wrapped(after.0 - before.0) * share;
        let yaw_sigma = before.1 + (after.1 - before.1) * share;
        let world_from_sensor = about_vertical(angle) * level_from_sensor;
        (yaw_sigma.max(tilt_sigma) < self.max_yaw_sigma).then_some(Smoothed {
            world_from_sensor,
            yaw_sigma,
            disturbed: before.3,
        })
    }
}
