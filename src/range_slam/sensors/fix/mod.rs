//! Satellite fixes, as the place of an antenna on the body, with an error that wanders slowly.
//!
//! That error is a curve of unknowns. Taken for noise, it would average out, and metre-level fixes would bend the map.

mod rows;
mod tie;

use nalgebra::Vector3;

use super::shared::{FIX as SLOT, LEVER_ARM, misplaced, retain_between};
use super::vehicle;
use crate::math::robust::{quantile, scatter};
use crate::range_slam::config::Config;
use crate::range_slam::diagnosis::{Diagnosis, is_wrong_unit};
use crate::range_slam::earth::Geodetic;
use crate::range_slam::estimate::Estimate;
use crate::range_slam::measurements::DISTANCES;
use crate::range_slam::model::{
    Aid, Curve, Data, FRESH, Fit, Guide, Key, Noise, Observable, Present, Problem, Row, Samples, Tie, Unknown, Way,
};
use crate::sample::Sample;

/// The receiver's unknowns and noise levels.
struct Names {
    /// Seconds by which it is stamped late on the path's clock.
    delay: Key,
    /// From the first tag to the antenna, in the body's axes.
    antenna: [Key; 3],
    /// The slow error east, north and up, in metres.
    errors: [Curve; 3],
    quick_noise: Noise,
    slow_noise: Noise,
}

const OWN: Names = Names {
    delay: SLOT.key(0),
    antenna: SLOT.keys(1),
    errors: [SLOT.curve(0), SLOT.curve(1), SLOT.curve(2)],
    quick_noise: SLOT.noise(0),
    slow_noise: SLOT.noise(1),
};

/// The standard deviation of the receiver's delay, in seconds.
const DELAY: f64 = 0.5;
/// No fix is taken to be better than this many metres.
const BEST_ERROR: f64 = 0.02;
/// A sound receiver is within this many of its errors of the path.
const SOUND: f64 = 5.0;

#[derive(Clone, Copy, Debug)]
struct LoggedFix {
    time: f64,
    place: Geodetic,
    /// As the receiver states it, along each horizontal axis.
    sigma: Option<f64>,
}

#[derive(Clone, Debug)]
pub(super) struct FixAid {
    is_wanted: bool,
    fixes: Vec<LoggedFix>,
}

impl FixAid {
    pub fn new(config: &Config) -> Self {
        Self { is_wanted: config.use_fix, fixes: Vec::new() }
    }

    fn during(&self, (from, to): (f64, f64)) -> &[LoggedFix] {
        let index = |time: f64| self.fixes.partition_point(|fix| fix.time < time);
        &self.fixes[index(from)..index(to).max(index(from))]
    }
}

/// Altitudes count where the map has heights.
fn axes(Fit { map, .. }: &Fit) -> usize {
    if map.spatial && map.tie.is_some_and(|tie| tie.datum.altitude.is_some()) { 3 } else { 2 }
}

/// From the first tag to the antenna in the body's axes, by the URDF.
fn given_antenna(data: &Data, fit: &Fit) -> Option<Vector3<f64>> {
    let antenna = data.log.tags.mounts.antenna.filter(|_| fit.is_oriented())?;
    Some(vehicle::given_mounting(data, fit)? * (antenna - vehicle::given_arm(data, fit)?))
}

impl Samples for FixAid {
    /// Fixes that come faster than about ten a second only repeat each other's errors.
    fn take(&mut self, time: f64, sample: &Sample) -> bool {
        let Sample::Fix(fix) = sample else { return false };
        let sound = fix.latitude.abs() <= 90.0 && fix.longitude.abs() <= 360.0;
        let kept = self.is_wanted && sound && self.newest().is_none_or(|newest| time >= newest + 0.09);
        let altitude = fix.altitude.filter(|altitude| altitude.abs() < DISTANCES.end);
        let place = Geodetic { latitude: fix.latitude, longitude: fix.longitude, altitude };
        let sigma = fix.horizontal_sigma.filter(|sigma| DISTANCES.contains(sigma));
        self.fixes.extend(kept.then_some(LoggedFix { time, place, sigma }));
        kept
    }

    fn newest(&self) -> Option<f64> {
        self.fixes.last().map(|fix| fix.time)
    }

    fn size(&self) -> usize {
        self.fixes.len()
    }

    fn retain(&mut self, from: f64, to: f64) {
        retain_between(&mut self.fixes, |fix| fix.time, from, to);
    }
}

impl Aid for FixAid {
    fn boxed(&self) -> Box<dyn Aid> {
        Box::new(self.clone())
    }

    fn observable(&self, fit: &Fit, _: Observable) -> Observable {
        let scale = fit.map.tie.is_some_and(|tie| tie.scales).then_some(0.0);
        Observable { scale, vertical: true, place: true, ..Observable::default() }
    }

    fn unknowns(&self, data: &Data, fit: &Fit) -> Vec<Unknown> {
        let tie =
            Key::EARTH_SHIFT[..axes(fit)].iter().chain(&[Key::EARTH_YAW]).map(|key| Unknown::new(*key, f64::INFINITY));
        let antenna = Unknown::place(OWN.antenna, 1.5 * LEVER_ARM, given_antenna(data, fit));
        // Only a body that is felt to tilt shows how high its antenna is.
        let shown = if fit.shows.acceleration || fit.shows.flight { 3 } else { 2 };
        let antenna = antenna.into_iter().take(shown).filter(|_| fit.is_oriented());
        tie.chain(antenna).chain([Unknown::new(OWN.delay, DELAY)]).collect()
    }

    fn rows(&self, data: &Data, fit: &Fit, segment: usize, rows: &mut Vec<Row>) {
        rows::over(self, data, fit, segment, rows);
    }

    /// The next fix may be long in coming, so a segment makes do with its first.
    fn covers(&self, _: &Data, fit: &Fit, segment: usize) -> bool {
        self.newest().is_some_and(|newest| fit.path.knot(segment) <= newest)
    }

    fn screen(&self, problem: &Problem, fit: &mut Fit) -> Option<Diagnosis> {
        let fixes = Some(self.during(problem.span)).filter(|fixes| !fixes.is_empty())?;
        if fit.map.tie.is_some() { tie::confirm(fixes, fit) } else { tie::make(problem, fixes, fit) }
    }

    fn enter(&self, data: &Data, fit: &mut Fit, _: f64) -> bool {
        if let Some(given) = given_antenna(data, fit).filter(|_| fit.map.vector(OWN.antenna) == Vector3::zeros()) {
            fit.map.set_vector(OWN.antenna, &given);
        }
        let enters = fit.map.tie.is_some() && self.newest().is_some_and(|newest| newest >= fit.path.origin);
        for curve in OWN.errors[..axes(fit)].iter().filter(|_| enters) {
            fit.path.curves.entry(*curve).or_insert_with(|| vec![0.0; fit.path.points.len()]);
        }
        enters
    }

    /// A tenth of the fixes must stray, so that a few wild ones do not count.
    fn learn(&self, problem: &Problem, fit: &mut Fit) {
        let (Some(tie), fixes) = (fit.map.tie, self.during(problem.span)) else { return };
        let miss = |fix: &LoggedFix| rows::miss(problem.data, fit, fix.time, &fix.place.offset_from(&tie.datum));
        let of_path = fit.hyper.noise.max(if fit.is_oriented() { 0.0 } else { LEVER_ARM / 2.0 });
        let strays = |fix: &LoggedFix| {
            Some(miss(fix)).filter(|miss| fix.sigma.is_some_and(|sigma| *miss > SOUND * sigma.hypot(of_path)))
        };
        let strayed = quantile(fixes.iter().map(|fix| strays(fix).unwrap_or(0.0)).collect(), 0.9);
        fit.map.tie = Some(Tie { strayed, scales: tie.scales && strayed == 0.0, ..tie });
    }

    fn check(&self, problem: &Problem, fit: &Fit) -> Option<Diagnosis> {
        let scales = problem.anchors_heard() < 2 && fit.map.tie.is_some_and(|tie| tie.scales);
        let wrong_scale = scales && is_wrong_unit(problem.excess_gain(fit));
        let moved = given_antenna(problem.data, fit).map(|given| (given - fit.map.vector(OWN.antenna)).norm());
        (wrong_scale || tie::misfits(self.during(problem.span), fit))
            .then_some(Diagnosis::Fixes)
            .or(fit.map.tie.map(|tie| tie.strayed).filter(|metres| *metres > 0.0).map(Diagnosis::FixesStray))
            .or(misplaced("antenna", moved))
    }

    fn blame(&self, mirrored: bool) -> Diagnosis {
        if mirrored { Diagnosis::FixesMirrored } else { Diagnosis::Fixes }
    }

    /// The tie outlasts the fixes, and may come from a stored map.
    fn describe(&self, _: &Data, present: &Present, estimate: &mut Estimate) {
        estimate.earth = present.fit.map.earth(present.covariance_of);
    }

    fn guide(&self) -> Option<&dyn Guide> {
        Some(self)
    }
}

impl Guide for FixAid {
    /// Only for a map that has no frame yet. Fixes that are seconds apart say nothing of the path between them.
    fn path(&self, problem: &Problem, spatial: bool) -> Option<Way<'_>> {
        let fixes = self.during(problem.span);
        let datum = tie::datum(fixes).filter(|datum| !spatial || datum.altitude.is_some())?;
        let places: Vec<_> = fixes.iter().map(|fix| fix.place.offset_from(&datum)).collect();
        let at = move |time: f64| {
            let next = fixes.partition_point(|fix| fix.time < time).max(1);
            let (before, after) = (fixes[next - 1].time, fixes.get(next)?.time);
            let share = ((time - before) / (after - before)).max(0.0);
            (after - before.min(time) < 1.25 * FRESH).then(|| places[next - 1].lerp(&places[next], share))
        };
        (problem.prior.is_none() && problem.anchors_heard() == 0).then(|| Box::new(at) as _)
    }

    fn lead_off(&self, problem: &Problem, fit: &mut Fit) {
        let fixes = self.during(problem.span);
        let misfit = scatter(problem.readings.iter().filter_map(|reading| fit.residual(reading)));
        fit.map.tie = tie::datum(fixes).map(|datum| tie::new(fixes, datum, misfit));
    }
}
