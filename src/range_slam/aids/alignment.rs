//! Lays the accelerations that the IMU felt on those of a path, which gives its orientation without a guess.
//!
//! Gravity levels the gyro's frame. What is left is a yaw that drifts slowly, and the path's frame, which may be
//! tilted and mirrored. Both accelerations are compared in the band in which both sensors are good.

use std::f64::consts::{PI, TAU};
use std::ops::{Add, Mul};

use nalgebra::{Complex, Matrix3, UnitQuaternion, Vector3};

use crate::range_slam::measurements::{Inertial, Mean};
use crate::range_slam::model::{Gauge, Path, Similarity, blend};

/// Seconds: quicker motion is lost in the ranges' noise, and slower acceleration passes for gravity.
const BAND: (f64, f64) = (0.3, 1.5);
/// Seconds over which the gyro keeps its yaw.
const MEMORY: f64 = 10.0;
/// Seconds of those accelerations that are worth one independent sample.
const SAMPLE_SECONDS: f64 = 1.0;

/// What the IMU felt at each knot of a path, in a level frame.
pub(crate) struct Felt {
    spacing: f64,
    /// From the gyro's frame into the level one.
    levels: Vec<UnitQuaternion<f64>>,
    /// Within the band.
    accelerations: Vec<Vector3<f64>>,
    /// The runs of knots that the IMU covers without a gap.
    stretches: Vec<std::ops::Range<usize>>,
    /// As far as levelling shows it.
    pub gyro_bias: Vector3<f64>,
}

/// How alike two signals are.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Agreement {
    pub correlation: f64,
    /// How many independent samples carry them.
    pub samples: f64,
}

/// How a path agrees with the IMU, if its frame is upright.
#[derive(Clone, Debug)]
pub(crate) struct Alignment {
    pub level: Agreement,
    pub vertical: Agreement,
    /// At each knot, from the level frame into the path's.
    yaws: Vec<f64>,
}

impl Agreement {
    /// Twice the log of the odds that one signal explains the other.
    pub fn evidence(&self) -> f64 {
        -self.samples * (1.0 - self.correlation.clamp(0.0, 0.999).powi(2)).ln()
    }

    /// From the product of each pair, and the length of both.
    fn of(pairs: impl Iterator<Item = (f64, f64, f64)>, per_knot: f64) -> Self {
        let mut sums = [f64::MIN_POSITIVE.sqrt(); 5];
        for (product, a, b) in pairs {
            sums.iter_mut().zip([product, a * a, b * b, a * b, (a * b).powi(2)]).for_each(|(sum, term)| *sum += term);
        }
        Self { correlation: sums[0] / (sums[1] * sums[2]).sqrt(), samples: per_knot * sums[3].powi(2) / sums[4] }
    }
}

impl Alignment {
    /// With the yaw as the gyro has it, for accelerations that are only noise.
    pub fn steady(self) -> Self {
        Self { yaws: vec![0.0; self.yaws.len()], ..self }
    }

    pub fn evidence(&self) -> f64 {
        self.level.evidence() + self.vertical.evidence()
    }
}

impl Felt {
    /// `None` unless the IMU covers some of the path.
    pub fn new(inertial: &Inertial, path: &Path, gyro_bias: Vector3<f64>) -> Option<Self> {
        let mean = |knot: usize| inertial.triangular_mean(path.knot(knot), path.spacing);
        let means: Vec<_> = (0..=path.segments()).map(mean).collect();
        let mut stretches = Vec::new();
        let mut start = 0;
        for run in means.chunk_by(|a, b| a.is_some() == b.is_some()) {
            stretches.extend(run[0].map(|_| start..start + run.len()));
            start += run.len();
        }
        stretches.first()?;
        let (levels, accelerations) = (vec![UnitQuaternion::identity(); start], vec![Vector3::zeros(); start]);
        let mut felt = Self { spacing: path.spacing, levels, accelerations, stretches, gyro_bias };
        let means: Vec<_> = means.into_iter().map(Option::unwrap_or_default).collect();
        for _ in 0..2 {
            let more = felt.level(&means);
            felt.gyro_bias += more;
        }
        felt.level(&means);
        Some(felt)
    }

    /// Levels each stretch by the slow part of its force. Returns the further bias that would spare it that.
    fn level(&mut self, means: &[Mean]) -> Vector3<f64> {
        /// Seconds of evidence that the bias about each axis is zero.
        const PRIOR_SECONDS: f64 = 5.0;
        let (mut information, mut pull) = (Matrix3::identity() * PRIOR_SECONDS, Vector3::zeros());
        for stretch in &self.stretches {
            let (means, levels) = (&means[stretch.clone()], &mut self.levels[stretch.clone()]);
            let mut unbiased = UnitQuaternion::identity();
            let (mut forces, mut last) = (Vec::new(), means.iter().find_map(|mean| mean.force).unwrap_or_default());
            for (mean, level) in means.iter().zip(&mut *levels) {
                unbiased *= UnitQuaternion::from_scaled_axis(mean.gyro_from_body * self.gyro_bias * -self.spacing);
                last = mean.force.unwrap_or(last);
                forces.push(unbiased * last);
                *level = unbiased;
            }
            let (slow, mut tilt) = (smoothed(&forces, BAND.1 / self.spacing), None::<UnitQuaternion<f64>>);
            for (knot, (mean, level)) in means.iter().zip(levels).enumerate() {
                let up = tilt.unwrap_or_default() * slow[knot];
                let upside_down = || UnitQuaternion::from_scaled_axis(Vector3::x() * PI);
                let step = UnitQuaternion::rotation_between(&up, &Vector3::z()).unwrap_or_else(upside_down);
                if let Some(tilt) = tilt {
                    let by_bias = ((tilt * *level).to_rotation_matrix() * mean.gyro_from_body).remove_row(2);
                    information += by_bias.tr_mul(&by_bias) * self.spacing;
                    pull -= by_bias.tr_mul(&step.scaled_axis().xy());
                }
                let tilt = *tilt.insert(step * tilt.unwrap_or_default());
                (forces[knot], *level) = (tilt * (forces[knot] - slow[knot]), tilt * *level);
            }
            self.accelerations[stretch.clone()].copy_from_slice(&smoothed(&forces, BAND.0 / self.spacing));
        }
        information.try_inverse().unwrap_or_default() * pull
    }

    /// The path's accelerations in the same band, for ranges that are stamped late by `delay`.
    pub fn of_path(&self, path: &Path, delay: f64) -> Vec<Vector3<f64>> {
        let (mut all, spacing) = (vec![Vector3::zeros(); self.levels.len()], self.spacing);
        let at = |knot: usize, step: f64| {
            let (first, weights, _) = path.basis(path.knot(knot) + step * spacing + delay);
            blend(&path.points[first..], weights)
        };
        for stretch in &self.stretches {
            let bend = |knot| (at(knot, -1.0) - 2.0 * at(knot, 0.0) + at(knot, 1.0)) / (spacing * spacing);
            let mut bends: Vec<_> = stretch.clone().map(bend).collect();
            smoothed(&bends, BAND.1 / spacing).iter().zip(&mut bends).for_each(|(slow, bend)| *bend -= slow);
            all[stretch.clone()].copy_from_slice(&smoothed(&bends, BAND.0 / spacing));
        }
        all
    }

    /// With the path's `accelerations`, once they are turned into another `frame`.
    pub fn align(&self, accelerations: &[Vector3<f64>], frame: &Matrix3<f64>) -> Alignment {
        let theirs: Vec<_> = accelerations.iter().map(|acceleration| frame * acceleration).collect();
        let pairs = || theirs.iter().zip(&self.accelerations);
        let products: Vec<_> = pairs().map(|(a, b)| Complex::new(a.x, a.y) * Complex::new(b.x, -b.y)).collect();
        let mut yaws = vec![0.0; products.len()];
        let mut agreed = vec![0.0; products.len()];
        for stretch in &self.stretches {
            let mut yaw = 0.0;
            for (knot, sum) in stretch.clone().zip(smoothed(&products[stretch.clone()], MEMORY / self.spacing)) {
                yaw += (sum.im.atan2(sum.re) - yaw + PI).rem_euclid(TAU) - PI;
                (yaws[knot], agreed[knot]) =
                    (yaw, (products[knot] * sum.conj()).re / sum.norm_sqr().sqrt().max(1e-300));
            }
        }
        let per_knot = self.spacing / SAMPLE_SECONDS;
        let level = pairs().zip(agreed).map(|((a, b), product)| (product, a.xy().norm(), b.xy().norm()));
        let vertical = pairs().map(|(a, b)| (a.z * b.z, a.z.abs(), b.z.abs()));
        Alignment { level: Agreement::of(level, 2.0 * per_knot), vertical: Agreement::of(vertical, per_knot), yaws }
    }

    /// The frame, mirrored or not, in which the path's `accelerations` best match under the yaws of an alignment.
    pub fn best_frame(&self, accelerations: &[Vector3<f64>], alignment: &Alignment) -> Matrix3<f64> {
        let ours = self.accelerations.iter().zip(&alignment.yaws).map(|(felt, yaw)| about_z(*yaw) * felt);
        Similarity::between(&accelerations.iter().copied().zip(ours).collect::<Vec<_>>(), Gauge::Space, false).turn
    }

    /// From the gyro's frame into the aligned one, for each control point. Gaps keep the turn before them.
    pub fn turns(&self, alignment: &Alignment) -> Vec<UnitQuaternion<f64>> {
        let turn = |point: usize| {
            let stretch = &self.stretches[self.stretches.partition_point(|it| it.start <= point).saturating_sub(1)];
            let knot = point.saturating_sub(1).clamp(stretch.start, stretch.end - 1);
            about_z(alignment.yaws[knot]) * self.levels[knot]
        };
        (0..self.levels.len() + 2).map(turn).collect()
    }

    /// Roughly how many metres the IMU rises and falls.
    pub fn climb(&self) -> f64 {
        let squares: f64 = self.accelerations.iter().map(|acceleration| acceleration.z.powi(2)).sum();
        (squares / self.accelerations.len() as f64).sqrt() * BAND.1.powi(2)
    }
}

/// How many metres a path strays from its slow course by accelerations within the band, which an IMU on it must feel.
pub(crate) fn sway(path: &Path) -> f64 {
    let (width, ends) = (BAND.1 / path.spacing, (2.0 * BAND.1 / path.spacing) as usize);
    let quick = |all: &[Vector3<f64>]| Vec::from_iter(all.iter().zip(smoothed(all, width)).map(|(it, slow)| it - slow));
    // Once leaves the way that any acceleration makes, even that of a wide curve.
    let strays = quick(&quick(&path.points)).into_iter().map(|stray| stray.norm_squared());
    (strays.skip(ends).rev().skip(ends).sum::<f64>() / path.points.len() as f64).sqrt()
}

pub(crate) fn about_z(yaw: f64) -> UnitQuaternion<f64> {
    UnitQuaternion::from_axis_angle(&Vector3::z_axis(), yaw)
}

/// The mean under weights that fade over `width` values to both sides.
pub(crate) fn smoothed<T: Copy + Add<Output = T> + Mul<f64, Output = T>>(values: &[T], width: f64) -> Vec<T> {
    let kept = (-1.0 / width).exp();
    let fade = |sum: &mut Option<(T, f64)>, value: &T| {
        let before = sum.map_or((*value * 0.0, 0.0), |(sum, weight)| (sum * kept, weight * kept));
        *sum = Some((before.0 + *value, before.1 + 1.0));
        Some(before)
    };
    let later: Vec<_> = values.iter().rev().scan(None, fade).collect();
    let both = values.iter().scan(None, fade).zip(later.into_iter().rev());
    values.iter().zip(both).map(|(value, (a, b))| (*value + a.0 + b.0) * (1.0 + a.1 + b.1).recip()).collect()
}
