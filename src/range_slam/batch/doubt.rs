//! What the geometry leaves open. A low cost proves nothing, so the shapes of path and map are asked.

use std::sync::Arc;

use nalgebra::Vector3;

use super::beacons::{FLAT, reading_noise};
use super::stale::CONTRADICTED;
use super::{Given, SETTING_OFF, Solution, aids};
use crate::range_slam::fit::Fit;
use crate::range_slam::frame::Shape;
use crate::range_slam::log::Source;
use crate::range_slam::site::{Site, slot};
use crate::range_slam::solver::quantile;
use crate::range_slam::{Motion, Residuals, odometry};

/// A place is loose if its standard deviation is above this share of the typical range.
pub(super) const LOOSE: f64 = 0.1;
/// Beacons are clustered if they spread over less than this share of the typical range. A bias of
/// 1 % in one range then turns the bearing by several degrees, and leaves no residual.
const CLUSTERED: f64 = 0.15;
/// Unknown beacons are only placed from a path that spreads over this share of the typical range
/// along every axis. Below it, their side and distance rest on the ranges being free of bias.
const NARROW: f64 = 0.04;
/// A path has shown that it keeps to its plane after this many typical ranges.
const PLANAR_WAY: f64 = 3.0;
/// At how many readings the path is looked at.
const LOOKS: usize = 500;
/// Radios and wheels err by up to a tenth each. Beyond this factor a unit is wrong.
const PLAUSIBLE_SCALE: f64 = 1.35;
/// A path that follows its odometry goes as far as that does, to well within this share.
const OUT_OF_STEP: f64 = 0.04;
/// A fit is wrong if its noise is this many times the roughness of the ranges, and this share of the typical range.
const MISFIT: (f64, f64) = (5.0, 0.05);
/// The cosine of the tilt up to which a plane of anchors counts as a ceiling.
const LEVEL: f64 = 0.9;

/// Why the answer is open, and what would settle it.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(in crate::range_slam) enum Doubt {
    #[error("no ranges yet")]
    Silence,
    #[error(
        "too few beacons: {heard} heard often enough, and this motion needs {needed}; add beacons, or give odometry"
    )]
    FewBeacons { heard: usize, needed: usize },
    #[error("too few beacons are heard at the same time to place any; move them closer together")]
    NeverTogether,
    #[error("the tag has not moved far enough to place the beacons; drive a loop among them")]
    Still,
    #[error("the path is too straight to tell on which side of it each beacon is; drive a curve")]
    Straight,
    #[error(
        "the path is too flat to tell whether each beacon is above or below it; change height, give anchors, or set motion to planar"
    )]
    Flat,
    #[error("the path is too short to tell planar motion from spatial; drive on, or set the motion parameter")]
    Short,
    #[error("the beacons lie in one line or plane, so the tag could be on either side; move one out of it")]
    Aligned,
    #[error("the beacons are too close together to give a bearing; spread them out")]
    Clustered,
    #[error("two different maps fit the ranges about equally well; drive on, between and around the beacons")]
    Rival,
    #[error("the ranges do not pin down the path and most beacons yet; drive on, between and around them")]
    Weak,
    #[error(
        "no path fits the ranges; check that the beacons stay put, that their names are right, input.range_unit, and the motion parameter"
    )]
    Misfit,
    #[error("the ranges are {0:.2} times as long as the anchors allow; check input.range_unit and the anchors' unit")]
    AnchorScale(f64),
    #[error(
        "the ranges are {0:.2} times as long as odometry says; check input.range_unit, the odometry's unit, and its clock (input.odom_time_offset)"
    )]
    OdometryScale(f64),
    #[error(
        "the odometry does not fit the ranges; check its clock (input.odom_time_offset), and that it is this vehicle's"
    )]
    Odometry,
    /// With the believed beacons that are heard, the most suspect first.
    #[error("the ranges contradict the known map; drive a loop among the beacons to make a new one")]
    Stale(Vec<usize>),
    #[error("too few of the anchors are heard to fix their frame; check their names, or drive nearer to them")]
    AnchorsUnheard,
    #[error("the anchors are too few or in one line, so the map may be turned or mirrored about them; survey one more")]
    FewAnchors,
    #[error("the anchors are all at one height, so the tag is taken to be below them; move one up or down to be sure")]
    Ceiling,
    #[error(
        "the anchors or the loaded map are the mirror image of the odometry, which is left out; check the anchors' axes, or make the map anew with odometry"
    )]
    Mirrored,
    #[error("most ranges to anchor `{0}` contradict its surveyed place; check the survey")]
    Missurveyed(Arc<str>),
    #[error("beacon `{0}` could be in more than one place; drive a curve near it")]
    Beacon(Arc<str>),
}

impl Doubt {
    /// Whether a start from odometry could settle it.
    pub(super) fn calls_for_odometry(&self) -> bool {
        matches!(
            self,
            Self::FewBeacons { .. } | Self::NeverTogether | Self::Aligned | Self::Clustered | Self::Rival | Self::Weak
        )
    }

    /// Whether it puts the path in doubt, so that none should be published.
    pub fn blocks(&self) -> bool {
        !matches!(self, Self::FewAnchors | Self::Ceiling | Self::Mirrored | Self::Missurveyed(_) | Self::Beacon(_))
    }
}

/// Why there is no start.
pub(super) fn no_start(given: &Given, spatial: bool) -> Doubt {
    let (heard, needed) =
        ((0..given.counts.len()).filter(|beacon| given.heard(*beacon)).count(), 3 + usize::from(spatial));
    if heard < needed { Doubt::FewBeacons { heard, needed } } else { Doubt::NeverTogether }
}

/// Any short arc lies in some plane. That plane is only trusted early if the beacons lie in it too.
fn could_be_spatial(given: &Given, fit: &Fit) -> bool {
    let raised = !fit.site.spatial && fit.site.beacons().any(|beacon| fit.site.get(beacon).z > 0.0);
    let way: f64 = fit.path.points.windows(2).map(|pair| (pair[1] - pair[0]).norm()).sum();
    given.config.motion == Motion::Auto && raised && way < PLANAR_WAY * given.reach
}

/// A variance in m² that says that a position is not known.
fn vague(given: &Given) -> f64 {
    (LOOSE * given.reach).powi(2)
}

fn heard(given: &Given, site: &Site) -> Vec<usize> {
    site.beacons().filter(|beacon| given.counts[*beacon] > 0).collect()
}

/// The thickness below which a path or a set of beacons spans no further axis, in metres.
fn narrow(given: &Given, fit: &Fit) -> f64 {
    (FLAT * reading_noise(given, fit)).max(NARROW * given.reach)
}

/// Whether the ranges have changed so little that nothing can be placed. Needs no fit.
pub(super) fn is_still(given: &Given) -> bool {
    let least = (FLAT * given.snapshots.noise).max(NARROW * given.reach);
    let steady = |series: &Vec<(f64, f64)>| {
        Shape::of(series.iter().map(|(_, range)| Vector3::x() * *range), false).length() < least
    };
    given.belief.is_none() && given.anchors_heard() == 0 && given.snapshots.series.iter().all(steady)
}

/// What the shape of the path rules out, where the beacons are not known beforehand.
pub(super) fn of_path(given: &Given, fit: &Fit) -> Option<Doubt> {
    let (spatial, narrow) = (fit.site.spatial, narrow(given, fit));
    let path = Shape::of(fit.visited(given.readings, LOOKS).into_iter(), spatial);
    if aids::fixed(given, &fit.site).len() > fit.site.axes() || path.thickness() >= narrow {
        None
    } else if path.length() < narrow {
        Some(Doubt::Still)
    } else {
        Some(if spatial && path.axes[1].1 >= narrow { Doubt::Flat } else { Doubt::Straight })
    }
}

pub(super) fn is_misfit(given: &Given, fit: &Fit) -> bool {
    let tallies = fit.tally(given.readings);
    let (used, rejected) = tallies.iter().fold((0, 0), |sums, tally| (sums.0 + tally.used, sums.1 + tally.rejected));
    let noise = reading_noise(given, fit);
    let smooth_but_unexplained = noise > (MISFIT.0 * given.snapshots.noise).max(MISFIT.1 * given.reach);
    rejected > used || noise > LOOSE * given.reach || smooth_but_unexplained
}

/// The gravest doubt about a solution, with the variance in m² that it adds to every position.
pub(super) fn judge(given: &Given, solution: &Solution, rivalled: bool) -> Option<(Doubt, f64)> {
    let (fit, site, vague) = (&solution.fit, &solution.fit.site, vague(given));
    let heard = heard(given, site);
    let sure = heard.iter().filter(|beacon| !solution.open[**beacon]).count();
    let beacons = Shape::of(heard.iter().map(|beacon| site.place(*beacon)), site.spatial);
    let fixed = aids::fixed(given, site).len();
    let (odometry, blind) = (!fit.path.turns.is_empty(), fixed <= site.axes());
    let needed = if odometry { site.axes() - 1 } else { site.axes() + 1 };
    let visited = fit.visited(given.readings, LOOKS);
    let mirrored = visited.iter().map(|point| (beacons.mirror().apply(point) - point).norm_squared()).sum::<f64>()
        / (2.0 * visited.len() as f64);
    let looks = given.readings.iter().step_by(given.readings.len().div_ceil(LOOKS));
    let variance =
        quantile(looks.map(|reading| solution.knots[fit.path.segment(reading.time).0].trace()).collect(), 0.5);
    let aligned = beacons.thickness() < FLAT * reading_noise(given, fit) && (site.spatial || !odometry);
    let ceiling =
        aligned && site.spatial && !blind && beacons.normal().z.abs() > LEVEL && beacons.axes[1].1 > narrow(given, fit);

    Some(if heard.len() < needed {
        (Doubt::FewBeacons { heard: heard.len(), needed }, mirrored.max(vague))
    } else if is_misfit(given, fit) {
        (Doubt::Misfit, vague)
    } else if let Some(doubt) = of_path(given, fit).or_else(|| of_scale(given, fit)) {
        (doubt, vague)
    } else if blind && !odometry && beacons.length() < CLUSTERED * given.reach {
        (Doubt::Clustered, vague)
    } else if fixed == 0 && could_be_spatial(given, fit) {
        (Doubt::Short, vague)
    } else if aligned && !ceiling {
        (Doubt::Aligned, mirrored)
    } else if rivalled {
        (Doubt::Rival, vague)
    } else if variance > vague || sure < needed || (blind && 3 * sure < 2 * heard.len()) {
        (Doubt::Weak, if blind { vague } else { 0.0 })
    } else if ceiling {
        (Doubt::Ceiling, 0.0)
    } else {
        let open = || {
            heard
                .iter()
                .find(|beacon| solution.open[**beacon])
                .map(|open| Doubt::Beacon(given.sources[*open].name.clone()))
        };
        (of_anchors(given, fit).or_else(open)?, 0.0)
    })
}

/// Whether an estimated scale is one that radios and wheels can have. A wrong unit takes it far
/// from 1, and odometry that is out of step shrinks the path to be nearer to it.
fn of_scale(given: &Given, fit: &Fit) -> Option<Doubt> {
    let gain = fit.site.values[slot::GAIN] * given.config.range_scale.unwrap_or(1.0);
    let implausible = |scale: f64| scale.max(1.0 / scale) > PLAUSIBLE_SCALE || scale < 0.0;
    if given.anchors_heard() >= 2 && implausible(gain) {
        return Some(Doubt::AnchorScale(gain));
    }
    let ratio = odometry::distance_ratio(fit, given.poses, SETTING_OFF * reading_noise(given, fit))?;
    let scale = gain * fit.site.values[slot::ODOMETRY_SCALE] * ratio;
    if implausible(scale) {
        return Some(Doubt::OdometryScale(scale));
    }
    ((ratio - 1.0).abs() > OUT_OF_STEP).then_some(Doubt::Odometry)
}

/// Whether the anchors fix their frame, and agree with the ranges.
fn of_anchors(given: &Given, fit: &Fit) -> Option<Doubt> {
    let surveyed =
        Some(given.sources.iter().filter(|source| source.anchor.is_some()).count()).filter(|count| *count > 0)?;
    let shape = Shape::of(aids::fixed(given, &fit.site).into_iter(), fit.site.spatial);
    // Odometry tells left from right, and up from down.
    if if fit.path.turns.is_empty() { shape.thickness() } else { shape.length() } <= FLAT * reading_noise(given, fit) {
        let more_to_hear = given.belief.is_none() && given.anchors_heard() < surveyed;
        return Some(if more_to_hear { Doubt::AnchorsUnheard } else { Doubt::FewAnchors });
    }
    let contradicted = |(source, tally): &(&Source, Residuals)| {
        source.anchor.is_some() && tally.rejected as f64 > CONTRADICTED * (tally.used + tally.rejected) as f64
    };
    given
        .sources
        .iter()
        .zip(fit.tally(given.readings))
        .find(contradicted)
        .map(|(source, _)| Doubt::Missurveyed(source.name.clone()))
}
