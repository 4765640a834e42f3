//! Decides among the offers of a recording, by their names and by what their first values allow.

use std::cmp::Reverse;

use nalgebra::Vector3;

use super::label::says;
use super::makers;
use super::offer::{Offer, Part};
use super::units::Unit;
use super::vector::UNNAMED;
use crate::sample::STANDARD_GRAVITY;

/// Gravity keeps the magnitude's quartiles closer than this share of it. Noise and motion alone give 0.6.
const STEADY: f64 = 0.35;
/// Gravity reads more than this in any usual unit.
const LEAST_GRAVITY: f64 = 0.7;
/// However restless, an acceleration under gravity keeps this share of its magnitude in the mean.
const LASTING: f64 = 0.6;
/// What a sensor under gravity mostly reads, in g.
const ONE_G: std::ops::Range<f64> = 0.8..1.5;

/// The magnitude of a vector over its first samples.
#[derive(Clone, Copy, Debug)]
pub struct Magnitude {
    median: f64,
    /// From the lower quartile to the upper.
    spread: f64,
    /// That of the mean vector.
    lasting: f64,
}

impl Magnitude {
    /// Zeros are left out, as drivers send them for what they lack.
    pub fn of(samples: impl Iterator<Item = Vector3<f64>>) -> Option<Self> {
        let (mut samples, mut norms, mut sum) = (samples.peekable(), Vec::new(), Vector3::zeros());
        samples.peek()?;
        for (sample, norm) in samples.map(|sample| (sample, sample.norm())).filter(|(_, norm)| norm.is_normal()) {
            norms.push(norm);
            sum += sample;
        }
        let count = norms.len();
        let mut quartile = |number: usize| {
            if count == 0 { 0.0 } else { *norms.select_nth_unstable_by(count * number / 4, f64::total_cmp).1 }
        };
        Some(Self { median: quartile(2), spread: quartile(3) - quartile(1), lasting: sum.norm() / count.max(1) as f64 })
    }

    /// Whether it is gravity in units of itself.
    pub fn is_one_g(self) -> bool {
        ONE_G.contains(&self.median) && self.holds_gravity()
    }

    /// Whether it is gravity in m/s².
    pub fn is_gravity(self) -> bool {
        ONE_G.contains(&(self.median / STANDARD_GRAVITY)) && self.holds_gravity()
    }

    fn holds_gravity(self) -> bool {
        self.median > LEAST_GRAVITY && (self.spread < STEADY * self.median || self.lasting > LASTING * self.median)
    }
}

/// An offer, with what is known of where it comes from.
#[derive(Clone, Debug)]
pub struct Candidate {
    /// Which file or topic.
    pub source: usize,
    /// Which of a file's devices or sensors, where its rows take turns.
    pub rows: usize,
    /// The words of the source's name and of the offer's first label.
    pub words: Vec<String>,
    pub offer: Offer,
    pub magnitude: Option<Magnitude>,
}

impl Candidate {
    /// Whether it reads only zeros, or nothing.
    pub fn is_blank(&self) -> bool {
        self.magnitude.is_some_and(|magnitude| magnitude.median == 0.0)
    }

    pub fn holds_gravity(&self) -> bool {
        // ROS calls any acceleration linear, so that word counts only against one that is small and restless.
        let is_slight =
            |size: Magnitude| size.median < LASTING * STANDARD_GRAVITY && size.spread >= STEADY * size.median;
        self.magnitude.map_or(!self.offer.gravity_free, |size| {
            size.holds_gravity() && !(self.offer.gravity_free && is_slight(size))
        })
    }

    pub fn is_beside(&self, other: &Self) -> bool {
        (self.source, self.rows) == (other.source, other.rows)
    }

    /// Lower is better. A magnetometer is best raw, since a phone's calibration changes in steps.
    fn doubt(&self) -> (bool, bool, bool) {
        let raw = says(&self.words, "uncalibrated uncal uncalib");
        let counts = self.offer.picks.iter().flatten().any(|pick| matches!(pick.unit, Unit::Unknown(_)));
        let is_second_best = match self.offer.part {
            Part::Mag => !raw,
            Part::Fix => makers::is_thinned(&self.words),
            // A height states its unit, where autopilots have changed that of their pressure.
            Part::Height => !self.offer.has(1),
            _ => raw,
        };
        (self.is_blank(), counts, is_second_best)
    }
}

/// The candidates that serve one sensor.
#[derive(Debug, Default)]
pub struct Chosen<'a> {
    /// For an IMU: the accelerometer, then gravity and the gyro where they are needed and there.
    pub parts: Vec<&'a Candidate>,
    /// Those in other sources that would do as well as the first part.
    pub rivals: Vec<&'a Candidate>,
}

impl Chosen<'_> {
    /// The rivals whose names are not just that of the first part with a word more, as `watch_gyro` beside `gyro`.
    pub fn peers(&self) -> Vec<&Candidate> {
        let is_variant = |rival: &Candidate| {
            let first = &self.parts[0].words;
            rival.words.len() > first.len() && first.iter().all(|word| rival.words.contains(word))
        };
        self.rivals.iter().copied().filter(|rival| !is_variant(rival)).collect()
    }
}

/// Whether `candidate` belongs to another IMU than `own`.
pub fn is_foreign(candidate: &Candidate, own: &Candidate, all: &[Candidate]) -> bool {
    let is_imu =
        |other: &Candidate| other.offer.part == Part::Imu && other.offer.lacks().is_empty() && !other.is_blank();
    !candidate.is_beside(own) && all.iter().any(|other| other.is_beside(candidate) && is_imu(other))
}

/// `part` leads a sensor, and must be `allowed`. Of equals, the one with the plainest name is taken, and else the earliest.
pub fn choose(candidates: &[Candidate], part: Part, allowed: impl Fn(&Candidate) -> bool) -> Chosen<'_> {
    let all = |part: Part| {
        candidates.iter().filter(move |candidate| candidate.offer.part == part && candidate.offer.lacks().is_empty())
    };
    let has_gyro = |candidate: &Candidate| all(Part::Gyro).any(|gyro| gyro.is_beside(candidate) && !gyro.is_blank());
    // A car's acceleration is steady too, but far less than the gravity that is logged beside it.
    let outweighs = |gravity: &Candidate, candidate: &Candidate| {
        let same_unit = gravity.offer.picks[0].as_ref().map(|pick| &pick.unit)
            == candidate.offer.picks[0].as_ref().map(|pick| &pick.unit);
        same_unit
            && gravity
                .magnitude
                .zip(candidate.magnitude)
                .is_some_and(|(gravity, own)| own.median < LASTING * gravity.median)
    };
    let holds_gravity = |candidate: &Candidate| {
        candidate.holds_gravity() && !all(Part::Gravity).any(|gravity| outweighs(gravity, candidate))
    };
    let doubt = |candidate: &Candidate| {
        let as_imu =
            (part == Part::Imu).then(|| (!holds_gravity(candidate), candidate.is_blank(), !has_gyro(candidate)));
        (as_imu, candidate.doubt(), candidate.offer.rank >= UNNAMED)
    };
    let plainness = |candidate: &Candidate| (candidate.offer.gravity_free, candidate.words.len(), candidate.offer.rank);
    let Some(first) = all(part)
        .filter(|candidate| allowed(candidate))
        .min_by_key(|candidate| (doubt(candidate), plainness(candidate)))
    else {
        return Chosen::default();
    };
    let rivals = all(part)
        .filter(|other| allowed(other) && other.source != first.source && doubt(other) == doubt(first))
        .collect();
    let partner = |part: Part| {
        let shared = |other: &Candidate| other.words.iter().filter(|word| first.words.contains(word)).count();
        all(part).filter(|other| other.offer.stated || !is_foreign(other, first, candidates)).min_by_key(|other| {
            (
                other.is_blank(),
                !other.is_beside(first),
                other.doubt(),
                Reverse(shared(other)),
                other.offer.rank,
                other.words.len(),
            )
        })
    };
    let mut parts = vec![first];
    if part == Part::Imu {
        parts.extend(partner(Part::Gravity).filter(|gravity| gravity.offer.stated || !holds_gravity(first)));
        parts.extend(partner(Part::Gyro));
    }
    Chosen { parts, rivals }
}
