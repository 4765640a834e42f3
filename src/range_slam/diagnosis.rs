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
    #[error(
        "the anchors are all at one height, and the tag could be above or below them; move one up or down, or set motion to planar"
    )]
    Side,
    #[error("the beacons are too close together to give a bearing; spread them out")]
    Clustered,
    #[error(
        "two groups of beacons are heard together at one place only, as two floors are at a lift, so nothing ties them together; survey anchors in each"
    )]
    Untied,
    #[error("two different maps fit the ranges about equally well; drive on, between and around the beacons")]
    Multimodal,
    #[error("the ranges do not pin down the path and most beacons yet; drive on, between and around them")]
    Weak,
    #[error(
        "no path fits the ranges; check that the beacons stay put, that their names are right, input.range_unit, and the motion parameter"
    )]
    Misfit,
    #[error(
        "the ranges contradict the anchors, and no one anchor is to blame; check their places and names, and the antenna delay"
    )]
    Survey,
    #[error("the ranges are {0:.2} times as long as the anchors allow; check input.range_unit and the anchors' unit")]
    AnchorScale(f64),
    #[error(
        "the ranges are {0:.2} times as long as odometry says; check input.range_unit, the odometry's unit, and its clock (input.odom_time_offset)"
    )]
    OdometryScale(f64),
    #[error(
        "the odometry does not fit the ranges, so it is left out; check its clock (input.odom_time_offset), and that it is this vehicle's"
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
    #[error(
        "most ranges to anchor `{0}` contradict its surveyed place; check its survey, its name and its antenna delay"
    )]
    Contradicted(Arc<str>),
    #[error(
        "the ranges put anchor `{name}` {miss:.1} m from its surveyed place, which is ignored; check its survey, its name and its antenna delay"
    )]
    Missurveyed { name: Arc<str>, miss: f64 },
    #[error("beacon `{0}` was moved, and is placed anew")]
    Moved(Arc<str>),
    #[error(
        "the ranges to beacon `{0}` fit no one place, so it is left out; check that it stays put and that its name is its own"
    )]
    Placeless(Arc<str>),
    #[error("all ranges are off by {0:+.1} m, which is taken out; calibrate the antenna delay of the radios")]
    AntennaDelay(f64),
    #[error("never heard: anchor {anchors}; check names and power{}", if .unsurveyed.is_empty() { String::new() } else { format!(" (heard, but not surveyed: {})", .unsurveyed) })]
    Unheard { anchors: String, unsurveyed: String },
    #[error("the range was frozen at one value, and left out, for beacon {0}; check the radio and its driver")]
    Frozen(String),
    #[error("the odometry's yaw turns against its own path, so it is left out; check the signs of its yaw and its y")]
    OdometrySign,
    #[error(
        "the odometry jumps or slips against the ranges, by up to {metres:.1} m, and is overruled there; check its wheels and its driver"
    )]
    OdometryJumps { metres: f64, last: f64 },
    #[error(
        "the IMU does not fit the ranges, so it is left out; check that it is on the tag's body, its axes and units, and its clock (input.imu_time_offset), or turn use_imu off"
    )]
    Imu,
    #[error(
        "the anchors or the loaded map are the mirror image of what the IMU feels, so it is left out; check the anchors' axes, or make the map anew with the IMU"
    )]
    ImuMirrored,
    #[error(
        "the fixes do not fit the ranges, so they are left out; check that the receiver is on the tag's body, its view of the sky, and its clock (input.fix_time_offset), or turn use_fix off"
    )]
    Fixes,
    #[error(
        "the anchors or the loaded map are the mirror image of the fixes, which are left out; check the anchors' axes, or make the map anew with fixes"
    )]
    FixesMirrored,
    #[error(
        "the fixes stray {0:.1} m from the path, far more than they state, and count for that much less; check the receiver's view of the sky"
    )]
    FixesStray(f64),
    #[error("tag {} does not move as one body with the first, so it has a path of its own; check its lever arm", quoted(.0))]
    TagsApart(Vec<Arc<str>>),
    #[error("the ranges of tag {} do not fit the map, so it has no path; check that it is at this site", quoted(.0))]
    TagsElsewhere(Vec<Arc<str>>),
    #[error(
        "the barometer or depth sensor does not fit the ranges, so it is left out; shield it from draught and light, check its unit, or turn use_height off"
    )]
    Height,
    #[error(
        "time differences of arrival need four beacons of known place; give their anchors, a stored map, or links between them"
    )]
    Unsurveyed,
    #[error("{:.0} % of the differences are longer than their two anchors are apart, and are left out; if that is most of them, check input.range_unit and the anchors' names and unit", 100.0 * .share)]
    Impossible { share: f64 },
    #[error(
        "the differences put the tag above all of its anchors, where echoes off the ceiling would put it; lift it off the floor, or keep it among the anchors"
    )]
    Echoes,
    #[error(
        "the differences fit with the other sign; each must be the distance to its `beacon` less that to its `reference`, so swap those two"
    )]
    DifferenceSign,
    #[error("the links are too few to place three beacons; each needs links to three others that are not in one line")]
    FewLinks,
    #[error("no map fits the links; check the beacons' names, and that they have stayed put")]
    LinksMisfit,
    #[error(
        "the links leave beacon `{0}`, and any other that is marked ambiguous, more than one place; add links to it, or drive a tag near it"
    )]
    Fold(Arc<str>),
    #[error(
        "the anchors lie in one line, so the tag could be on either side, and its sigma covers both; move one out of the line"
    )]
    EitherSide,
    #[error(
        "the tags fit only the mirror image of the anchors or the loaded map, so all but the first are left out; check the axes of their lever arms"
    )]
    TagsMirrored,
    #[error(
        "the poses do not fit the ranges, so they are left out; check that the localiser has found the robot, that it is this robot's, and its clock, or turn use_pose off"
    )]
    Pose,
    #[error(
        "the poses are in another frame than the anchors or the map, so they are left out; to survey the beacons in their frame, start without anchors and without a stored map"
    )]
    PoseFrame,
    #[error("the localiser jumps or is lost for {:.0} % of the way, and its poses are overruled there", 100.0 * .share)]
    PoseLost { share: f64, last: f64 },
    #[error(
        "the motion puts the {what} {metres:.2} m from its given place, which is overruled; check the URDF or tags.csv"
    )]
    Misplaced { what: &'static str, metres: f64 },
    #[error(
        "the motion shows the IMU turned by {0:.0}° against the URDF, which is overruled; check its joint and its axes"
    )]
    Turned(f64),
    #[error("the initial pose is not used, since the ranges put the robot {0:.1} m from it")]
    Guess(f64),
    #[error("the initial pose is not used, since there are no anchors and no map yet for it to lie in")]
    GuessWithoutMap,
    #[error("the initial pose is not used, since its yaw needs odometry, or an IMU or two tags that the URDF places")]
    GuessWithoutBody,
    #[error("beacon `{0}` could be in more than one place; drive a curve near it")]
    Beacon(Arc<str>),
}

impl Diagnosis {
    /// Whether a first path from an aid could settle it.
    pub fn calls_for_a_guide(&self) -> bool {
        use Diagnosis::{Aligned, Clustered, FewBeacons, Multimodal, NeverTogether, Side, Weak};
        matches!(self, FewBeacons { .. } | NeverTogether | Aligned | Side | Clustered | Multimodal | Weak)
    }

    /// Whether it shows that a young map, which fewer ranges seemed to decide, may be wrong.
    pub fn refutes_map(&self) -> bool {
        matches!(self, Self::Multimodal | Self::Weak | Self::Survey | Self::Side)
            || matches!(self, Self::AnchorScale(_) | Self::DifferenceSign)
    }

    /// For a fault of an aid, whether the aid must be left out.
    pub fn leaves_aid_out(&self) -> bool {
        self.sets_aid_aside() || matches!(self, Self::OdometryScale(_))
    }

    /// For a fault of an aid, whether the rest of that aid is still of use.
    pub fn is_partial(&self) -> bool {
        matches!(self, Self::TagsApart(_))
    }

    /// Whether one of some faults says that this tag has left the body.
    pub fn names_tag<'a>(mut faults: impl Iterator<Item = &'a Self>, tag: &str) -> bool {
        faults.any(|fault| matches!(fault, Self::TagsApart(names) if names.iter().any(|name| **name == *tag)))
    }

    /// For a fault of an aid, whether the aid alone is to blame, and the map was made without it.
    pub fn sets_aid_aside(&self) -> bool {
        matches!(
            self,
            Self::Mirrored | Self::OdometrySign | Self::Odometry | Self::TagsMirrored | Self::Imu | Self::ImuMirrored
        ) || matches!(self, Self::Fixes | Self::FixesMirrored | Self::TagsApart(_) | Self::Height)
            || matches!(self, Self::Pose | Self::PoseFrame)
    }

    /// For a fault of an aid, whether the map is sound all the same.
    pub fn spares_map(&self) -> bool {
        self.sets_aid_aside()
            || matches!(self, Self::PoseLost { .. } | Self::FixesStray(_) | Self::Misplaced { .. } | Self::Turned(_))
    }

    /// For a fault that comes and goes, the time at which it last showed.
    pub fn last_seen(&self) -> Option<f64> {
        if let Self::OdometryJumps { last, .. } | Self::PoseLost { last, .. } = self { Some(*last) } else { None }
    }

    /// Whether it puts the path in doubt, so that none should be published.
    pub fn blocks(&self) -> bool {
        let local = matches!(
            self,
            Self::FewAnchors
                | Self::Ceiling
                | Self::Contradicted(_)
                | Self::Beacon(_)
                | Self::Fold(_)
                | Self::EitherSide
        );
        let allowed_for = matches!(self, Self::Missurveyed { .. } | Self::AntennaDelay(_) | Self::OdometryJumps { .. });
        !(local || allowed_for || self.spares_map() || matches!(self, Self::Unheard { .. } | Self::Frozen(_)))
    }
}

fn quoted(names: &[Arc<str>]) -> String {
    names.iter().map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", ")
}

/// Radios and wheels err by up to a tenth each. Far beyond that, a unit is wrong.
pub(crate) fn is_wrong_unit(scale: f64) -> bool {
    scale.max(1.0 / scale) > 1.35 || scale < 0.0
}
