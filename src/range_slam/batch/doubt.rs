//! What the geometry leaves open. A low cost proves nothing, so the shapes of path and map are asked.

use std::sync::Arc;

use nalgebra::Vector3;

use super::beacons::{FLAT, reading_noise};
use super::stale::CONTRADICTED;
use super::{Given, Solution, aids};
use crate::range_slam::frame::Shape;
use crate::range_slam::solver::quantile;

/// A place is loose if its standard deviation is above this share of the typical range.
pub(super) const LOOSE: f64 = 0.1;
/// Beacons are clustered if they spread over less than this share of the typical range. A bias of
/// 1 % in one range then turns the bearing by several degrees, and leaves no residual.
const CLUSTERED: f64 = 0.15;
/// Unknown beacons are only placed from a path that spreads over this share of the typical range
/// along every axis. Below it, their side and distance rest on the ranges being free of bias.
const NARROW: f64 = 0.04;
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
    #[error("the beacons lie in one line or plane, so the tag could be on either side; move one out of it")]
    Aligned,
    #[error("the beacons are too close together to give a bearing; spread them out")]
    Clustered,
    #[error("two different maps fit the ranges about equally well; drive on, between and around the beacons")]
    Rival,
    #[error("the ranges do not pin down the path and most beacons yet; drive on, between and around them")]
    Weak,
    #[error(
        "no path fits the ranges; check that the beacons stay put, that their names are right, and the motion parameter"
    )]
    Misfit,
    /// With the believed beacons that are heard, the most suspect first.
    #[error("the ranges contradict the stored map; drive a loop among the beacons to make a new one")]
    Stale(Vec<usize>),
    #[error("too few of the anchors are heard to fix their frame; check their names, or drive nearer to them")]
    AnchorsUnheard,
    #[error("the anchors are too few or in one line, so the map may be turned or mirrored about them; survey one more")]
    FewAnchors,
    #[error("the anchors are all at one height, so the tag is taken to be below them; move one up or down to be sure")]
    Ceiling,
    #[error("most ranges to anchor `{0}` contradict its surveyed place; check the survey")]
    Missurveyed(Arc<str>),
    #[error("beacon `{0}` could be in more than one place; drive a curve near it")]
    Beacon(Arc<str>),
}

impl Doubt {
    /// Whether it puts the path in doubt, so that none should be published.
    pub fn blocks(&self) -> bool {
        !matches!(self, Self::FewAnchors | Self::Ceiling | Self::Missurveyed(_) | Self::Beacon(_))
    }
}

/// Why there is no start.
pub(super) fn no_start(given: &Given, spatial: bool) -> Doubt {
    let (heard, needed) =
        ((0..given.counts.len()).filter(|beacon| given.heard(*beacon)).count(), 3 + usize::from(spatial));
    if heard < needed { Doubt::FewBeacons { heard, needed } } else { Doubt::NeverTogether }
}

/// The gravest doubt about a solution, with the variance in m² that it adds to every position.
pub(super) fn judge(given: &Given, solution: &Solution, rivalled: bool) -> Option<(Doubt, f64)> {
    let (fit, site) = (&solution.fit, &solution.fit.site);
    let (noise, vague) = (reading_noise(given, fit), (LOOSE * given.reach).powi(2));
    let heard: Vec<_> = site.beacons().filter(|beacon| given.counts[*beacon] > 0).collect();
    let sure: Vec<_> = heard.iter().copied().filter(|beacon| !solution.open[*beacon]).collect();
    let visited = fit.visited(given.readings, 500);
    let path = Shape::of(visited.iter().copied(), site.spatial);
    let beacons = Shape::of(heard.iter().map(|beacon| site.place(*beacon)), site.spatial);
    let fixed = aids::fixed(given, site);
    let (odometry, blind) = (!fit.path.turns.is_empty(), fixed.len() <= site.axes());
    let needed = if odometry { site.axes() - 1 } else { site.axes() + 1 };
    let mirrored = |mirror: &Shape| {
        let apart = |point: &Vector3<f64>| (mirror.mirror().apply(point) - point).norm_squared();
        visited.iter().map(apart).sum::<f64>() / (2.0 * visited.len() as f64)
    };
    let tallies = fit.tally(given.readings);
    let (used, rejected) = tallies.iter().fold((0, 0), |sums, tally| (sums.0 + tally.used, sums.1 + tally.rejected));
    let variances = given.readings.iter().step_by(given.readings.len().div_ceil(500));
    let variance =
        quantile(variances.map(|reading| solution.knots[fit.path.segment(reading.time).0].trace()).collect(), 0.5);
    let narrow = (FLAT * noise).max(NARROW * given.reach);
    let aligned = beacons.thickness() < FLAT * noise && (site.spatial || !odometry);
    let ceiling = site.spatial && !blind && beacons.normal().z.abs() > LEVEL && beacons.axes[1].1 > narrow;
    let anchors = Shape::of(fixed.iter().copied(), site.spatial);
    let anchored = if odometry { anchors.length() } else { anchors.thickness() } > FLAT * noise;
    let surveyed = given.sources.iter().filter(|source| source.anchor.is_some()).count();
    let name = |beacon: &usize| given.sources[*beacon].name.clone();
    let contradicted = |beacon: &&usize| {
        let tally = tallies[**beacon];
        given.anchor(**beacon).is_some() && tally.rejected as f64 > CONTRADICTED * (tally.used + tally.rejected) as f64
    };

    Some(if heard.len() < needed {
        (Doubt::FewBeacons { heard: heard.len(), needed }, mirrored(&beacons).max(vague))
    } else if blind && path.length() < narrow {
        (Doubt::Still, vague)
    } else if rejected > used || noise > LOOSE * given.reach {
        (Doubt::Misfit, vague)
    } else if blind && !odometry && beacons.length() < CLUSTERED * given.reach {
        (Doubt::Clustered, vague)
    } else if blind && path.thickness() < narrow {
        (if site.spatial && path.axes[1].1 >= narrow { Doubt::Flat } else { Doubt::Straight }, vague)
    } else if aligned && !ceiling {
        (Doubt::Aligned, mirrored(&beacons))
    } else if rivalled {
        (Doubt::Rival, vague)
    } else if variance > vague || sure.len() < needed || (blind && 3 * sure.len() < 2 * heard.len()) {
        (Doubt::Weak, if blind { vague } else { 0.0 })
    } else if given.belief.is_none() && !anchored && given.anchors_heard() < surveyed && !ceiling {
        (Doubt::AnchorsUnheard, 0.0)
    } else if aligned {
        (Doubt::Ceiling, 0.0)
    } else if surveyed > 0 && !anchored {
        (Doubt::FewAnchors, 0.0)
    } else if let Some(beacon) = heard.iter().find(contradicted) {
        (Doubt::Missurveyed(name(beacon)), 0.0)
    } else {
        (Doubt::Beacon(name(heard.iter().find(|beacon| solution.open[**beacon])?)), 0.0)
    })
}
