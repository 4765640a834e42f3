//! Why an answer is open or faulty, and what would settle it.

use std::sync::Arc;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum Diagnosis {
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
    Multimodal,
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
    /// With the mapped beacons that are heard, the most suspect first.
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

impl Diagnosis {
    /// Whether a start from odometry could settle it.
    pub fn calls_for_odometry(&self) -> bool {
        use Diagnosis::{Aligned, Clustered, FewBeacons, Multimodal, NeverTogether, Weak};
        matches!(self, FewBeacons { .. } | NeverTogether | Aligned | Clustered | Multimodal | Weak)
    }

    /// Whether it shows that a young map, which fewer ranges seemed to decide, may be wrong.
    pub fn refutes_map(&self) -> bool {
        matches!(self, Self::Multimodal | Self::Weak | Self::AnchorScale(_) | Self::OdometryScale(_) | Self::Odometry)
    }

    /// Whether it puts the path in doubt, so that none should be published.
    pub fn blocks(&self) -> bool {
        !matches!(self, Self::FewAnchors | Self::Ceiling | Self::Mirrored | Self::Missurveyed(_) | Self::Beacon(_))
    }
}

/// Radios and wheels err by up to a tenth each. Far beyond that, a unit is wrong.
pub(crate) fn is_wrong_unit(scale: f64) -> bool {
    const PLAUSIBLE: f64 = 1.35;
    scale.max(1.0 / scale) > PLAUSIBLE || scale < 0.0
}
