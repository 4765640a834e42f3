//! Places the new beacons of a large map from the tracked path, each on its own, so that exploring needs no solve.

use std::collections::BTreeMap;

use nalgebra::{Matrix3, Vector3};

use super::tracker::Tracker;
use crate::range_slam::batch::Solution;
use crate::range_slam::initialisation::{MOST_READINGS, around, spheres_of_beacons};
use crate::range_slam::measurements::Reading;
use crate::range_slam::model::{Key, Problem, SAME};
use crate::range_slam::publish;

/// A range is kept if the tag has moved this many range errors since the last. More from one place add only its multipath.
const APART: f64 = 2.0;
/// A place is looked for each time that this many more are kept, from twice as many on.
const EVERY: usize = 4;
/// The path's errors persist from range to range, so the variance of a place counts this many times.
const SCEPTICISM: f64 = 4.0;
/// A beacon joins once its standard deviation is below this share of the typical range, so that ranges are linear in it.
const SURE: f64 = 0.04;
/// And if the χ² of its ranges is below this much for each.
const FITS: f64 = 3.0;
/// The tracker is short of beacons if it hears at most this many for each axis. It then asks for a solve of the new
/// ones each time that this many more ranges are kept, or up to this many while that is in vain.
const SHORT_OF: (usize, usize, usize) = (3, 16, 64);

#[derive(Clone, Debug, Default)]
pub(crate) struct Newcomers {
    /// For each beacon without a place, where the tag was at some of its ranges, and the distance.
    spheres: BTreeMap<usize, Vec<(Vector3<f64>, f64)>>,
    /// How many were kept since it last asked.
    unasked: usize,
    /// How often it has asked in vain since a beacon was placed.
    in_vain: usize,
}

impl Newcomers {
    /// Those that a solution leaves open.
    pub fn of(solution: &Solution, problem: &Problem) -> Self {
        let waits = |beacon: usize| solution.open[beacon] || !solution.fit.map.has(beacon);
        let spheres = spheres_of_beacons(problem, &solution.fit).into_iter().enumerate();
        Self {
            spheres: spheres.filter(|(beacon, spheres)| waits(*beacon) && !spheres.is_empty()).collect(),
            ..Self::default()
        }
    }

    /// Whether a solve of the last readings is due, since the tracker is running out of beacons.
    pub fn are_needed(&mut self, tracker: &Tracker) -> bool {
        // Each beacon to spare lets it wait longer.
        let (heard, axes) = (tracker.heard.beacons().len(), tracker.fit.map.axes());
        let wait = (SHORT_OF.1 * (1 + self.in_vain.min(heard.saturating_sub(axes + 1)))).min(SHORT_OF.2);
        let needed = self.unasked >= wait && heard <= SHORT_OF.0 * axes;
        if needed {
            (self.unasked, self.in_vain) = (0, self.in_vain + 1);
        }
        needed
    }

    /// Gives the tracker those that such a solve has decided.
    pub fn take_from(&mut self, solution: &Solution, tracker: &mut Tracker) {
        let Solution { marginal, open, typical_range, .. } = solution;
        self.spheres.retain(|beacon, _| {
            let decided =
                marginal.map.has(*beacon) && !open[*beacon] && marginal.spread(*beacon) < SURE * typical_range;
            if decided {
                self.in_vain = 0;
                let keys = Key::position(*beacon);
                let own = Matrix3::from_fn(|a, b| marginal.covariance_of(keys[a], keys[b]));
                tracker.place(*beacon, &marginal.map.get(*beacon), &(own + publish::level(tracker.nearby.shared)));
            }
            !decided
        });
    }

    /// Takes a range to a beacon that the tracker has no place for, and gives it one if that is now decided.
    pub fn hear(&mut self, reading: &Reading, anchor: Option<Vector3<f64>>, tracker: &mut Tracker) {
        let (fit, spheres) = (&tracker.fit, self.spheres.entry(reading.beacon).or_default());
        let ([tag, _], [covariance, _]) = tracker.motion(reading.time);
        if let Some(anchor) = anchor.filter(|_| !fit.map.distrusted.contains(&reading.beacon)) {
            let (height, variance) = (anchor.z - fit.map.tag_height, fit.hyper.range_variance());
            let mut covariance = publish::level(variance);
            covariance.m33 = if fit.map.spatial { variance } else { variance * (4.0 * height * height + 1.0) };
            let values = if fit.map.spatial { anchor } else { anchor.xy().push(height * height) };
            self.spheres.remove(&reading.beacon);
            return tracker.place(reading.beacon, &values, &covariance);
        }
        if spheres.last().is_some_and(|(last, _)| (last - tag).norm() < APART * fit.hyper.noise) {
            return;
        }
        if spheres.len() >= MOST_READINGS {
            *spheres = spheres.iter().copied().step_by(2).collect();
        }
        spheres.push((tag, (reading.range - fit.map[Key::OFFSET]) / fit.map[Key::GAIN]));
        self.unasked += 1;
        if spheres.len() < 2 * EVERY || !spheres.len().is_multiple_of(EVERY) {
            return;
        }
        let mut around = around(fit, spheres, (fit.hyper.range_variance() + covariance.trace() / 2.0).sqrt());
        around.raised &= fit.map.is_raised();
        let places = around.locate();
        let (cost, mut information, _) = around.equations(&places[0].point);
        if !fit.map.spatial && !around.raised {
            information.m33 = (fit.hyper.noise * tracker.typical_range).powi(-2);
        }
        let Some(own) = information.cholesky().map(|root| root.inverse() * SCEPTICISM) else { return };
        let spread = fit.map.flattened(own.diagonal()).sum().sqrt();
        if cost < FITS * spheres.len() as f64
            && spread < SURE * tracker.typical_range
            && around.flip(&places[0].point, || places, SAME * tracker.typical_range).is_none()
        {
            let of_path = tracker.widened(reading.time, covariance).fixed_view::<2, 2>(0, 0).trace() / 2.0;
            tracker.place(reading.beacon, &places[0].point, &(own + publish::level(of_path)));
            self.spheres.remove(&reading.beacon);
        }
    }
}
