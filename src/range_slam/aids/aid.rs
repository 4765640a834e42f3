//! What the solve and the tracker ask of a sensor other than the ranges.

use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::factors::Factor;
use crate::range_slam::measurements::Log;
use crate::range_slam::model::{AidNoise, Curve, Fit, Key, Path, Problem, Similarity};

/// What aids show that ranges alone do not.
#[derive(Clone, Copy, Default)]
pub(crate) struct Observable {
    /// The length of a metre.
    pub scale: bool,
    /// Up from down, and left from right.
    pub vertical: bool,
    /// The tag's motion between ranges.
    pub motion: bool,
    /// Its acceleration, which bridges seconds only.
    pub acceleration: bool,
    /// Its place, whatever the beacons' geometry.
    pub place: bool,
}

/// What became of an aid that was to join a fit.
#[derive(Clone, PartialEq)]
pub(crate) enum Joining {
    Joined,
    /// There are no measurements, or they show too little yet.
    Waiting,
    SetAside(Diagnosis),
}

impl Joining {
    pub fn fault(&self) -> Option<Diagnosis> {
        if let Self::SetAside(why) = self { Some(why.clone()) } else { None }
    }
}

pub(crate) trait Aid: std::fmt::Debug + Sync {
    fn observable(&self, fit: &Fit) -> Observable;

    /// The curves that it adds to a path that it joins.
    fn curves(&self) -> &'static [Curve] {
        &[]
    }

    /// The keys that it adds, each with its prior's standard deviation.
    fn unknowns(&self, problem: &Problem, fit: &Fit) -> Vec<(Key, f64)>;

    fn noises(&self) -> &'static [AidNoise];

    /// The time of its newest measurement.
    fn measured_until(&self, log: &Log) -> Option<f64>;

    /// Its factors over one segment of the path.
    fn factors<'a>(&self, log: &'a Log, fit: &Fit, segment: usize) -> Vec<Box<dyn Factor + 'a>>;

    /// Its factors from what earlier motion has shown.
    fn priors(&self, _: &Problem, _: &Fit) -> Vec<Box<dyn Factor>> {
        Vec::new()
    }

    /// Whether the measurements for a segment's factors are in.
    fn covers(&self, log: &Log, fit: &Fit, segment: usize) -> bool {
        self.measured_until(log).is_some_and(|newest| fit.path.knot(segment + 1) <= newest)
    }

    /// Whether a gap in that segment, or having `skipped` or misfitted those before, has cost it what it had shown, so that it
    /// must join anew.
    fn is_interrupted(&self, _: &Log, _: &Path, _segment: usize, _skipped: bool) -> bool {
        false
    }

    /// Once the tracker has dropped it for misfitting: the fault, and whatever in the log must not let it join again.
    fn overrule(&self, _: &mut Log) -> Option<Diagnosis> {
        None
    }

    /// Gives its curves their first values, and turns the fit to suit it where the frame is free.
    fn join(&self, problem: &Problem, fit: &mut Fit) -> Joining;

    fn has_joined(&self, fit: &Fit) -> bool {
        self.curves().iter().all(|curve| fit.path.curves.contains_key(curve))
    }

    /// Whether an aid that was waiting at the time `since` could join now.
    fn is_ready(&self, log: &Log, fit: &Fit, since: f64) -> bool {
        /// Seconds between tries, and the share of the log by which they grow apart.
        const PAUSE: (f64, f64) = (3.0, 0.3);
        let Some(newest) = self.measured_until(log) else { return false };
        let logged = since - log.time_before(usize::MAX).min(since);
        let moved = || (fit.path.at(newest) - fit.path.at(since)).norm() > super::SETTING_OFF * fit.hyper.noise;
        newest > since + PAUSE.0.max(PAUSE.1 * logged) && moved()
    }

    /// The change into its own frame, which a new map takes.
    fn frame(&self, _: &Log, _: &Fit) -> Option<Similarity> {
        None
    }

    /// What is wrong with it, by the finished fit.
    fn check(&self, problem: &Problem, fit: &Fit) -> Option<Diagnosis>;

    /// Whether a fault is one for which it is left out altogether.
    fn is_blamed_by(&self, _: &Diagnosis) -> bool {
        false
    }

    /// Whether a bare solve uses it too.
    fn is_basic(&self) -> bool {
        false
    }
}
