//! The walking test: whether a rhythm is a gait, and not a road, a waving hand, a bicycle or a drone.

use std::f64::consts::{PI, TAU};
use std::ops::{Range, RangeInclusive};

use nalgebra::Vector3;

use super::lateral::Level;
use super::signal::{RATE, Rhythm, Signal, along, harmonic, lag_covariance, mean};
use super::step_time::SAME_PERIOD;
use crate::sample::STANDARD_GRAVITY;

/// The correlation between strides that starts a bout, and that keeps one going. Roads reach 0.5 by chance,
/// and a weaving drone 0.7, so it takes the third figure to start a bout without a plain bounce.
const REGULARITY: (f64, f64, f64) = (0.55, 0.35, 0.75);
/// A feeble bounce is plain only if its energy exceeds these multiples of that at the stride's period and of all vertical energy.
const PLAIN_BOUNCE: (f64, f64) = (3.0, 0.05);
/// Steps lengthen with their frequency and the trunk rises by the square of their length, so its acceleration goes
/// with the fourth power: 0.14 m/s² per Hz⁴ in a healthy gait. A quarter of that will do, or the second figure.
const LEAST_BOUNCE: (f64, f64) = (0.035, 1.0);
/// The least acceleration of a gait, as a root mean square in m/s². The feeblest measured has 0.8.
const LEAST_MOTION: f64 = 0.5;
/// The most level acceleration, in m/s²: beyond it feet would slip. A thigh has 4.
const MOST_LEVEL_MOTION: f64 = 6.0;
/// How far gravity may wander from stride to stride, in m/s²: 8° of posture.
const MOST_WANDER: f64 = 1.4;
/// Mean acceleration is gravity to within this share. A sensor that is swung about, or banked in flight, has less or more.
const GRAVITY_TOLERANCE: f64 = 0.08;
/// The least shares of the energy that repeat with every step: in all, and vertically.
const LEAST_REPEATING: (f64, f64) = (0.1, 0.01);
/// Bounce and sway together have at least this share of the forward surge's energy. Motion along one line has
/// neither, and is as likely to be the rocking of a cyclist, a stride taken for a step.
const LEAST_BESIDE_SURGE: f64 = 0.4;
/// The largest amplitudes of a body's bounce and of its sway, in metres. Hands move further.
const LARGEST_SWING: (f64, f64) = (0.09, 0.35);
/// The last stride has at least this share of the window's energy, or the walker has stopped.
const STILL_GOING: f64 = 0.2;
/// A bout begins after so many analyses in a row agree on a gait, and ends after so many do not.
const CONFIRMATIONS: usize = 3;

/// A rhythm that passed the test.
#[derive(Clone, Debug)]
pub(super) struct Gait {
    /// In samples.
    pub stride: f64,
    /// The samples on which it was judged.
    pub window: Range<usize>,
    pub up: Vector3<f64>,
}

impl Gait {
    /// Tests a stride whose correlation is `regularity`.
    pub fn test(
        signal: &Signal,
        stride: f64,
        regularity: f64,
        band: &RangeInclusive<f64>,
        under_way: bool,
    ) -> Option<Self> {
        let (step_hz, lag) = (2.0 * RATE / stride, stride.ceil() as usize);
        if !band.contains(&step_hz) || regularity < if under_way { REGULARITY.1 } else { REGULARITY.0 } {
            return None;
        }
        let window = signal.window(lag)?;
        let strides = &signal.raw[window.start - lag..window.end];
        let gravity = mean(strides);
        let up = gravity.try_normalize(1e-9)?;
        // Whole strides, and a second at least, so that a quick gait's changes of speed do not count as posture.
        let posture_span = ((RATE / stride).ceil() * stride).round() as usize;
        let steady = strides.rchunks_exact(posture_span).all(|part| (mean(part) - gravity).norm() < MOST_WANDER)
            && (gravity.norm() / STANDARD_GRAVITY - 1.0).abs() < GRAVITY_TOLERANCE;

        let Rhythm { covariance, repeating, reversing } = Rhythm::of(&signal.smooth, &window, stride);
        let energy = covariance.trace();
        let last_stride = lag_covariance(&signal.smooth, window.end - lag..window.end, 0.0).trace();
        let brisk = energy > LEAST_MOTION.powi(2)
            && last_stride > STILL_GOING * energy
            && energy - along(&covariance, &up) < MOST_LEVEL_MOTION.powi(2);

        let (bounce, surge, sway) =
            (along(&repeating, &up), Level::of(&repeating, &up).most, Level::of(&reversing, &up).most);
        let two_legged = repeating.trace() > LEAST_REPEATING.0 * energy
            && bounce > LEAST_REPEATING.1 * energy
            && bounce + sway > LEAST_BESIDE_SURGE * surge;
        let compact = 2.0 * bounce < (LARGEST_SWING.0 * (TAU * step_hz).powi(2)).powi(2)
            && 2.0 * sway < (LARGEST_SWING.1 * (PI * step_hz).powi(2)).powi(2);
        let gait = Self { stride, window, up };
        let established = under_way || regularity > REGULARITY.2;
        (steady && brisk && two_legged && compact && gait.bounces(signal, established)).then_some(gait)
    }

    /// Whether the trunk bounces as legs make it. A saddle or rotors carry their load without that, whatever rocks
    /// them from side to side. Unless the rhythm is `established`, the bounce must also be plain.
    fn bounces(&self, signal: &Signal, established: bool) -> bool {
        let Self { stride, window, up } = self;
        let whole_strides = ((window.len() as f64 / stride).floor().max(1.0) * stride).round() as usize;
        let [each_step, each_stride] = [0.5, 1.0].map(|share| {
            let parts = harmonic(&signal.motion[window.end - whole_strides..window.end], share * stride);
            (parts[0].dot(up).powi(2) + parts[1].dot(up).powi(2)) / 2.0
        });
        let on_legs = each_step.sqrt() > (LEAST_BOUNCE.0 * (2.0 * RATE / stride).powi(4)).min(LEAST_BOUNCE.1);
        let vertical = along(&lag_covariance(&signal.motion, window.clone(), 0.0), up);
        let plain = each_step > (PLAIN_BOUNCE.0 * each_stride + PLAIN_BOUNCE.1 * vertical).min(LEAST_MOTION.powi(2));
        on_legs && (established || plain)
    }
}

/// Joins the tests of successive windows into bouts.
#[derive(Clone, Debug, Default)]
pub(super) struct Bout {
    /// The stride of the bout that is under way.
    stride: Option<f64>,
    misses: usize,
    /// The latest stride that passed, how many in a row agree with it, and where the first of them began.
    candidate: Option<(f64, usize, usize)>,
    /// The samples before this one have been handed out.
    counted: usize,
}

impl Bout {
    pub fn stride(&self) -> Option<f64> {
        self.stride
    }

    /// Takes the latest test, and returns the samples newly known to be walking. A bout is only confirmed
    /// after some strides, so at its start they reach back. `dropped` is as in [`Signal`].
    pub fn update(&mut self, gait: Option<&Gait>, dropped: usize) -> Option<Range<usize>> {
        let same = |a: f64, b: f64| (a - b).abs() <= SAME_PERIOD * b;
        self.candidate = gait.map(|gait| match self.candidate {
            Some((stride, run, start)) if same(gait.stride, stride) => (gait.stride, run + 1, start),
            _ => (gait.stride, 1, dropped + gait.window.start),
        });
        let goes_on = |(stride, run, _): &(f64, usize, usize)| {
            *run >= CONFIRMATIONS || self.stride.is_some_and(|current| same(*stride, current))
        };
        let Some(((stride, _, start), gait)) = self.candidate.filter(goes_on).zip(gait) else {
            self.misses += 1;
            self.stride = self.stride.filter(|_| self.misses < CONFIRMATIONS);
            return None;
        };
        let first = start.max(self.counted).saturating_sub(dropped).max(stride.ceil() as usize);
        (self.stride, self.misses, self.counted) = (Some(stride), 0, dropped + gait.window.end);
        Some(first..gait.window.end)
    }
}
