//! From the blocks of a drive to a mounting and its uncertainty.

use nalgebra::{UnitQuaternion, Vector3};

use super::tilt::TiltSums;
use super::yaw::{YawFit, YawSums};
use crate::mounting::blocks::{self, Block};
use crate::mounting::{Mounting, UNKNOWN_ANGLE, rotation_from};
use crate::sample::STANDARD_GRAVITY;
use crate::vehicle_frame::track::{Planar, angle, direction, unit};

/// Roads fall away to the side by up to 2 %, which no drive on one side of them can tell from roll. In radians.
pub(in crate::vehicle_frame) const CAMBER: f64 = 0.012;
/// A single manoeuvre can fit perfectly and be this far off, in radians, as when the tyres slip. The risk fades
/// with the square of their number.
const ONE_MANOEUVRE: f64 = 0.1;
/// Below this correlation the fit may be chance. Cars give 0.8 to 1, and a slow robot's GNSS below 0.5.
pub(super) const MIN_CORRELATION: f64 = 0.6;
/// A block has a direction of its own when it correlates with the common axis by this much.
const CLEAR_DIRECTION: f64 = 0.5;
/// The front is a guess once this share of the vote goes against it.
const MOST_DISSENT: f64 = 0.25;

/// All that is kept of some seconds of driving.
#[derive(Clone, Debug, Default)]
pub(super) struct Drive {
    pub seconds: f64,
    pub yaw: YawSums,
    pub tilt: TiltSums,
    /// The integral of speed squared while going the way that the vehicle is taken to face, and the
    /// other way. Reversing is short and slow, so this is the vote on which end is the front.
    pub vote: [f64; 2],
}

impl Block for Drive {
    fn add_scaled(&mut self, other: &Self, factor: f64) {
        self.seconds += factor * other.seconds;
        self.yaw.add_scaled(&other.yaw, factor);
        self.tilt.add_scaled(&other.tilt, factor);
        self.vote = [0, 1].map(|way| self.vote[way] + factor * other.vote[way]);
    }

    fn seconds(&self) -> f64 {
        self.seconds
    }
}

impl Drive {
    fn turn_round(&mut self) {
        self.yaw.turn_round();
        self.tilt.turn_round();
        self.vote.reverse();
    }

    /// Each of forward and up needs the other only roughly, so two rounds settle both.
    fn fit(&self, overlap: f64) -> Option<(UnitQuaternion<f64>, YawFit)> {
        let rough = self.tilt.rough_up()?;
        let better = self.tilt.up(&self.yaw.fit(&rough, overlap)?.forward, &rough)?;
        let fit = self.yaw.fit(&better, overlap)?;
        let rotation = rotation_from(&fit.forward, &self.tilt.up(&fit.forward, &better)?);
        (rotation.norm() + fit.correlation + fit.lag).is_finite().then_some((rotation, fit))
    }
}

/// A receiver takes a reversing vehicle to face backward. This turns such blocks round, so that they
/// add to the evidence, and returns whether the front is in doubt.
pub(super) fn face_forward(blocks: &mut [Drive], lag: usize) -> bool {
    let mut tilt = TiltSums::default();
    blocks.iter().for_each(|block| tilt.add_scaled(&block.tilt, 1.0));
    let Some(up) = tilt.rough_up() else { return true };
    let agreements: Vec<_> = blocks.iter().map(|block| block.yaw.agreement(lag, &up)).collect();
    // At twice their angle, opposite directions are the same.
    let doubled: Planar = agreements.iter().filter_map(|(sum, _)| Some(sum * direction(*sum)?)).sum();
    let axis = unit(angle(doubled) / 2.0);
    let along_axis = |(sum, most): &(Planar, f64)| {
        let along = (sum * axis.conj()).re;
        (along.abs() > CLEAR_DIRECTION * most).then_some(along > 0.0)
    };
    let (mut ayes, mut noes) = (0.0, 0.0);
    for (block, along) in blocks.iter().zip(agreements.iter().map(along_axis)) {
        if let Some(along) = along {
            ayes += block.vote[usize::from(!along)];
            noes += block.vote[usize::from(along)];
        }
    }
    for (block, along) in blocks.iter_mut().zip(agreements.iter().map(along_axis)) {
        if along.map_or(block.vote[1] > block.vote[0], |along| along != (ayes >= noes)) {
            block.turn_round();
        }
    }
    f64::min(ayes, noes) >= MOST_DISSENT * (ayes + noes)
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Solution {
    /// Without Q and lag.
    pub mounting: Mounting,
    pub fit: YawFit,
    pub distance: f64,
    /// The root mean square speed, in m/s.
    pub speed: f64,
}

/// `overlap` windows hold as much as one independent measurement; `accelerometer_bias` is in m/s².
pub(super) fn solve(blocks: &[Drive], overlap: f64, accelerometer_bias: f64) -> Option<Solution> {
    let total = blocks::total(blocks)?;
    let (rotation, fit) = total.fit(overlap)?;
    let scatter = blocks::jackknife(blocks, &total, &rotation, |rest| Some(rest.fit(overlap)?.0));
    let manoeuvres = blocks::effective_count(blocks.iter().map(|block| block.yaw.excitation(fit.lag.round() as usize)));
    let (roll, pitch) = total.tilt.lasting_sigma();
    let tilt = |scatter: f64, slope: f64| scatter.max(slope).hypot(accelerometer_bias / STANDARD_GRAVITY);
    let yaw = (scatter.z * blocks::few_blocks_factor(manoeuvres)).max(ONE_MANOEUVRE / manoeuvres.powi(2));
    let yaw = if fit.correlation >= MIN_CORRELATION { yaw } else { UNKNOWN_ANGLE };
    let sigma = Vector3::new(tilt(scatter.x, roll).hypot(CAMBER), tilt(scatter.y, pitch), yaw);
    Some(Solution {
        mounting: Mounting::tentative(rotation, sigma, 0.0),
        fit,
        distance: total.tilt.distance,
        speed: ((total.vote[0] + total.vote[1]) / total.seconds).sqrt(),
    })
}
