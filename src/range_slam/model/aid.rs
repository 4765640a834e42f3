//! What the solve and the filter ask of a sensor other than the ranges.

use nalgebra::{Isometry3, Matrix3, UnitQuaternion, Vector3};

use super::data::Data;
use super::facing::{Attitude, Facing};
use super::fit::Fit;
use super::geometry::Similarity;
use super::marginal::MapMarginal;
use super::problem::Problem;
use super::row::Row;
use super::unknowns::{Key, Unknown};
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::estimate::{Estimate, Map, Orientation};
use crate::range_slam::model::Surveying;
use crate::sample::Sample;

/// An angle is known if its standard deviation is below this many radians. Rows are then nearly linear in it.
pub(crate) const KNOWN_ANGLE: f64 = 0.4;

/// What aids show that ranges alone do not. All code outside of a sensor's module asks this, and never which aids
/// there are.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Observable {
    /// The length of a metre, to within this share.
    pub scale: Option<f64>,
    /// Up from down, and left from right.
    pub vertical: bool,
    /// The tag's way over the ground between ranges.
    pub motion: bool,
    /// Its change of height between ranges.
    pub climb: bool,
    /// The same without the help of a floor.
    pub flight: bool,
    /// Its height, from a zero that drifts slowly.
    pub height: bool,
    /// Its acceleration, which bridges seconds only.
    pub acceleration: bool,
    /// The time at which it was there. The path is then on that aid's clock, and the ranges have a delay.
    pub clock: bool,
    /// Its place, whatever the beacons' geometry.
    pub place: bool,
    /// Along how many axes it holds the map in a frame of its own: none, two or three.
    pub frame: usize,
    /// The body's yaw.
    pub yaw: bool,
    /// The body's roll and pitch.
    pub tilt: bool,
}

impl Observable {
    /// Whether the way from one place to the next is measured, so that the ranges of many places hold the tag together.
    pub fn joins_places(&self) -> bool {
        self.motion || self.acceleration
    }

    pub fn with(self, other: Self) -> Self {
        Self {
            scale: self.scale.into_iter().chain(other.scale).reduce(f64::min),
            vertical: self.vertical || other.vertical,
            motion: self.motion || other.motion,
            climb: self.climb || other.climb,
            flight: self.flight || other.flight,
            height: self.height || other.height,
            acceleration: self.acceleration || other.acceleration,
            clock: self.clock || other.clock,
            place: self.place || other.place,
            frame: self.frame.max(other.frame),
            yaw: self.yaw || other.yaw,
            tilt: self.tilt || other.tilt,
        }
    }
}

/// An aid's samples, on the log's time axis. An aid that has none there keeps the defaults.
pub(crate) trait Samples {
    /// Keeps the sample if it is this aid's, sound and in order, and returns whether it did.
    fn take(&mut self, _time: f64, _: &Sample) -> bool {
        false
    }

    /// Whether the sample may start the clock before any range has. A clock that may be far off must not.
    fn keeps_time(&self, _: &Sample) -> bool {
        false
    }

    /// Whether it makes do with the samples of another sensor, for want of its own. Its faults are then not told of.
    fn stands_in(&self) -> bool {
        false
    }

    /// The time of the newest.
    fn newest(&self) -> Option<f64> {
        None
    }

    /// Their memory and the work of solving them, counted in ranges.
    fn size(&self) -> usize {
        0
    }

    /// Drops all but those from one time to another.
    fn retain(&mut self, _from: f64, _to: f64) {}
}

/// A kind of measurement. It owns its samples, its unknowns, its rows and its faults.
pub(crate) trait Aid: Samples + std::fmt::Debug + Send + Sync {
    fn boxed(&self) -> Box<dyn Aid>;

    /// `before` is what the aids before it in the list show.
    fn observable(&self, _: &Fit, _before: Observable) -> Observable {
        Observable::default()
    }

    fn unknowns(&self, _: &Data, _: &Fit) -> Vec<Unknown> {
        Vec::new()
    }

    /// Appends its rows over one segment of the path.
    fn rows(&self, _: &Data, _: &Fit, _segment: usize, _: &mut Vec<Row>) {}

    /// Whether the samples for a segment's rows are in.
    fn covers(&self, _: &Data, fit: &Fit, segment: usize) -> bool {
        self.newest().is_some_and(|newest| fit.path.knot(segment + 1) <= newest)
    }

    /// Whether it finds the body at rest during a segment, if it can tell.
    fn is_still(&self, _: &Fit, _segment: usize) -> Option<bool> {
        None
    }

    /// The seconds between knots that it needs, where the ranges alone want `wanted`.
    fn spacing(&self, _: &Problem, wanted: f64) -> f64 {
        wanted
    }

    /// Holds its samples against the path of the ranges before it enters a solve, and takes from that path the first
    /// values that need one. Returns a fault that shows already.
    fn screen(&self, _: &Problem, _: &mut Fit) -> Option<Diagnosis> {
        None
    }

    /// Adds its curves, and sets the first values that need no path. Returns whether it can be used at `time`.
    fn enter(&self, _: &Data, _: &mut Fit, _time: f64) -> bool {
        false
    }

    /// Whether it may enter a filter in an upright map, without a solve to give its first values.
    fn needs_no_solve(&self) -> bool {
        self.orienting().is_some()
    }

    /// Roughly how many metres it feels the body rise and fall.
    fn climb(&self, _: &Fit) -> f64 {
        0.0
    }

    /// Takes from a fit how far it can be trusted, beyond the noise levels that are tuned.
    fn learn(&self, _: &Problem, _: &mut Fit) {}

    /// What is wrong with it, judged by the finished fit.
    fn check(&self, _: &Problem, _: &Fit) -> Option<Diagnosis> {
        None
    }

    /// What the user is told when it is left out, because it misfits or because it fits only the `mirrored` map.
    fn blame(&self, _mirrored: bool) -> Diagnosis {
        Diagnosis::Misfit
    }

    /// Whether it shows where the first tag is in its own axes.
    fn places_tag(&self) -> bool {
        false
    }

    /// Adds what it has learnt to the map.
    fn summarise(&self, _: &MapMarginal, _: &mut Map) {}

    /// Adds what it knows to the live estimate. It is asked whether or not it is in use.
    fn describe(&self, _: &Data, _: &Present, _: &mut Estimate) {}

    /// Lets it watch the live path at each knot, with its heading while it is in use.
    fn watch(&mut self, _: &Fit, _heading: Option<f64>) {}

    fn orienting(&self) -> Option<&dyn Orienting> {
        None
    }

    fn guide(&self) -> Option<&dyn Guide> {
        None
    }

    fn surveying(&self) -> Option<&dyn Surveying> {
        None
    }

    fn surveying_mut(&mut self) -> Option<&mut dyn Surveying> {
        None
    }
}

/// An aid that follows the body's turns in a frame of its own. The first such aid in use leads: the body has its axes.
pub(crate) trait Orienting {
    /// The body's attitude in that frame. It stands still where there are no samples.
    fn attitude(&self, fit: &Fit, time: f64) -> Attitude;

    /// A turn that makes that frame level at a time; `None` without a sample near it.
    fn level(&self, fit: &Fit, time: f64) -> Option<UnitQuaternion<f64>>;

    /// The standard deviation of the tilt that such a turn leaves, in radians.
    fn level_sigma(&self, _time: f64) -> f64 {
        0.75 * KNOWN_ANGLE
    }

    /// The row whose residual is minus the yaw of that frame in the map, at the knot that begins a segment.
    fn heading(&self, data: &Data, fit: &Fit, segment: usize) -> Row;

    /// The orientation as users get it.
    fn orientation(&self, fit: &Fit, facing: &Facing, covariance: Matrix3<f64>) -> Orientation;

    /// Dead-reckons from a knot to `time`, through its samples and these `further` ones.
    fn reckon(&self, _: &Fit, _knot: usize, _time: f64, _further: &[(f64, Sample)]) -> Option<Reckoned> {
        None
    }
}

/// A position at each time that it covers.
pub(crate) type Way<'a> = Box<dyn Fn(f64) -> Option<Vector3<f64>> + 'a>;

/// An aid whose samples give a first path, or a frame, on their own.
pub(crate) trait Guide {
    /// Where it has the tag, in its own frame. `None` unless the tag moves, and does so in space if `spatial`.
    fn path(&self, _: &Problem, _spatial: bool) -> Option<Way<'_>> {
        None
    }

    /// Whether it has followed the tag off the floor, so that its path is a better start than that of the ranges.
    fn flies(&self) -> bool {
        false
    }

    /// Sets the first values for a path that is its own.
    fn lead_off(&self, _: &Problem, _: &mut Fit) {}

    /// The change into its own frame, which a new map takes.
    fn frame(&self, _: &Data, _: &Fit) -> Option<Similarity> {
        None
    }

    /// Whether it has spoken, and its frame does not drift. That frame then comes before any other aid's.
    fn holds_frame(&self) -> bool {
        false
    }

    /// The vehicle's newest pose in that frame and its time, if a path may begin there before there is a map.
    fn origin(&self) -> Option<(f64, Isometry3<f64>)> {
        None
    }
}

/// The tag's motion beyond the last knot that an aid has measured.
pub(crate) struct Reckoned {
    pub position: Vector3<f64>,
    pub velocity: Vector3<f64>,
    pub facing: Facing,
    /// For how many seconds it rests on the velocity and the tilt at the knot.
    pub coasted: f64,
    /// The variances that the position, the velocity and the orientation have gained along each axis.
    pub gained: [f64; 3],
}

/// What an aid may ask of the live state.
pub(crate) struct Present<'a> {
    pub fit: &'a Fit,
    pub time: f64,
    /// The body at that time, if the leading aid has dead-reckoned it.
    pub reckoned: Option<Facing>,
    /// While it is in use and orienting: the last knot that it has measured, and the variance of its heading there.
    pub measured: Option<(usize, f64)>,
    pub covariance_of: &'a dyn Fn(Key, Key) -> f64,
    /// Why it is set aside, if it is.
    pub fault: Option<&'a Diagnosis>,
}
