//! The forward axis and the lag, from the turn that best maps predicted onto measured changes of acceleration.
//!
//! With x the prediction, z its lever-arm term and y the measurement in the level plane, all complex,
//! least squares fits y = c x + r z + b. The angle of c is that of the forward axis; b is what a gyro's
//! bias makes of gravity. The lag is the one that leaves the least residual.

use nalgebra::{Matrix3, Vector3};

use super::window::Window;
use crate::mounting::level_basis;
use crate::vehicle_frame::track::{Planar, direction};

/// How far an IMU is likely to be from the point that does not slip, in metres.
const LEVER_ARM: f64 = 1.5;
/// No fit is trusted to leave less than this, in m/s², however clean the data.
const LEAST_NOISE: f64 = 0.01;

/// Weighted sums of products at one lag. The measurement stays in sensor axes, as up is not known yet.
#[derive(Clone, Copy, Debug, Default)]
struct AtLag {
    x: Planar,
    z: Planar,
    xx: f64,
    zz: f64,
    xz: Planar,
    xy: [Planar; 3],
    zy: [Planar; 3],
}

#[derive(Clone, Debug, Default)]
pub(super) struct YawSums {
    weight: f64,
    y: Vector3<f64>,
    yy: Matrix3<f64>,
    lags: Vec<AtLag>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct YawFit {
    pub forward: Vector3<f64>,
    /// In cells from the least lag.
    pub lag: f64,
    /// Whether the residual has a clear least value inside the range of lags.
    pub lag_is_clear: bool,
    pub correlation: f64,
}

/// The fit at one lag, with b and r eliminated.
#[derive(Clone, Copy)]
struct Reduced {
    xx: f64,
    xy: Planar,
    residual: f64,
}

impl YawSums {
    pub fn add_window(&mut self, window: &Window, weight: f64) {
        let y = window.change;
        self.weight += weight;
        self.y += weight * y;
        self.yy += weight * y * y.transpose();
        self.lags.resize(window.predictions.len(), AtLag::default());
        for (sums, prediction) in self.lags.iter_mut().zip(&window.predictions) {
            let (x, z) = (prediction.change, prediction.per_lever);
            let with_y = |regressor: Planar| [y.x, y.y, y.z].map(|y| regressor.conj() * y);
            let (xx, zz, xz) = (x.norm_sqr(), z.norm_sqr(), x.conj() * z);
            sums.add_scaled(&AtLag { x, z, xx, zz, xz, xy: with_y(x), zy: with_y(z) }, weight);
        }
    }

    pub fn add_scaled(&mut self, other: &Self, factor: f64) {
        self.weight += factor * other.weight;
        self.y += factor * other.y;
        self.yy += factor * other.yy;
        self.lags.iter_mut().zip(&other.lags).for_each(|(sums, other)| sums.add_scaled(other, factor));
    }

    /// The same had the vehicle been taken to face the other way.
    pub fn turn_round(&mut self) {
        for sums in &mut self.lags {
            (sums.x, sums.xz, sums.xy) = (-sums.x, -sums.xz, sums.xy.map(|sum| -sum));
        }
    }

    /// How much the predictions at a lag vary, which is what these sums weigh in a fit.
    pub fn excitation(&self, lag: usize) -> f64 {
        (self.lags[lag].xx - self.lags[lag].x.norm_sqr() / self.weight).max(0.0)
    }

    /// The sum of x̄ y at a lag, whose angle is the forward axis in the basis of `up`, and the most that
    /// its length could be.
    pub fn agreement(&self, lag: usize, up: &Vector3<f64>) -> (Planar, f64) {
        let (level, sums) = (Level::new(self, up), &self.lags[lag]);
        (level.centred(sums.x, &sums.xy), (self.excitation(lag) * level.yy).sqrt())
    }

    /// `overlap` windows hold as much as one independent measurement.
    pub fn fit(&self, up: &Vector3<f64>, overlap: f64) -> Option<YawFit> {
        let level = Level::new(self, up);
        let fits: Vec<_> = self.lags.iter().map(|sums| level.reduce(sums, overlap)).collect();
        let best = (0..fits.len()).min_by(|a, b| fits[*a].residual.total_cmp(&fits[*b].residual))?;
        let Reduced { xx, mut xy, residual } = fits[best];
        let noise = (residual / self.weight).max(LEAST_NOISE * LEAST_NOISE) * overlap;
        let explained = xy.norm_sqr() / xx;
        let (mut lag, mut lag_is_clear) = (best as f64, false);
        if let Some([before, _, after]) = fits.get(best.wrapping_sub(1)..).and_then(<[_]>::first_chunk) {
            let curvature = (before.residual + after.residual - 2.0 * residual).max(f64::MIN_POSITIVE);
            // Among residuals that differ by rounding alone, the parabola's lowest point could be anywhere.
            let shift = ((before.residual - after.residual) / (2.0 * curvature)).clamp(-0.5, 0.5);
            xy += (after.xy - before.xy) * shift / 2.0;
            // The lag's variance in cells² is noise / curvature; clear is better than three cells.
            (lag, lag_is_clear) = (lag + shift, noise < 9.0 * curvature);
        }
        let forward = direction(xy)?;
        Some(YawFit {
            forward: level.basis[0] * forward.re + level.basis[1] * forward.im,
            lag,
            lag_is_clear,
            correlation: (explained / (explained + residual.max(0.0))).sqrt(),
        })
    }
}

impl AtLag {
    fn add_scaled(&mut self, other: &Self, factor: f64) {
        self.x += other.x * factor;
        self.z += other.z * factor;
        self.xx += other.xx * factor;
        self.zz += other.zz * factor;
        self.xz += other.xz * factor;
        for axis in 0..3 {
            self.xy[axis] += other.xy[axis] * factor;
            self.zy[axis] += other.zy[axis] * factor;
        }
    }
}

/// The measurements in the plane normal to an up axis, about their mean.
struct Level {
    basis: [Vector3<f64>; 2],
    weight: f64,
    mean: Planar,
    yy: f64,
}

impl Level {
    fn new(sums: &YawSums, up: &Vector3<f64>) -> Self {
        let basis = level_basis(up);
        let mean = Planar::new(basis[0].dot(&sums.y), basis[1].dot(&sums.y)) / sums.weight;
        let yy = sums.yy.trace() - up.dot(&(sums.yy * up)) - sums.weight * mean.norm_sqr();
        Self { basis, weight: sums.weight, mean, yy: yy.max(0.0) }
    }

    fn centred(&self, sum: Planar, products: &[Planar; 3]) -> Planar {
        let along = |axis: usize| products[axis] * Planar::new(self.basis[0][axis], self.basis[1][axis]);
        along(0) + along(1) + along(2) - sum.conj() * self.mean
    }

    fn reduce(&self, sums: &AtLag, overlap: f64) -> Reduced {
        let floor = self.weight * LEAST_NOISE * LEAST_NOISE;
        let xx = (sums.xx - sums.x.norm_sqr() / self.weight).max(0.0) + floor;
        let (xy, zy) = (self.centred(sums.x, &sums.xy), self.centred(sums.z, &sums.zy));
        let xz = sums.xz - sums.x.conj() * sums.z / self.weight;
        let noise = (self.yy - xy.norm_sqr() / xx).max(floor) / self.weight * overlap;
        let zz = (sums.zz - sums.z.norm_sqr() / self.weight).max(0.0) + noise / (LEVER_ARM * LEVER_ARM);
        let (xx, xy) = ((xx - xz.norm_sqr() / zz).max(floor), xy - xz * zy / zz);
        Reduced { xx, xy, residual: self.yy - zy.norm_sqr() / zz - xy.norm_sqr() / xx }
    }
}
