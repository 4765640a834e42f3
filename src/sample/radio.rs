//! What radios measure, and where they are.

use std::sync::Arc;

use nalgebra::Vector3;

use super::Stamp;

/// One distance from the tag to a beacon.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Range {
    /// When it was measured.
    pub stamp: Stamp,
    /// The beacon's name.
    pub beacon: Arc<str>,
    /// The distance in metres.
    pub range: f64,
    /// Which of the body's tags measured, where that is said.
    pub tag: Option<Arc<str>>,
    /// The radio's own standard deviation, in metres. A range that is less sure than usual has that much less weight.
    pub sigma: Option<f64>,
    /// Whether the radio found the direct path clear.
    pub line_of_sight: Option<bool>,
}

impl Range {
    /// A distance to the beacon of that name.
    pub fn new(stamp: Stamp, beacon: impl Into<Arc<str>>, range: f64) -> Self {
        Self { stamp, beacon: beacon.into(), range, tag: None, sigma: None, line_of_sight: None }
    }

    /// The same, measured by the tag of that name.
    #[must_use]
    pub fn by_tag(self, tag: impl Into<Arc<str>>) -> Self {
        Self { tag: Some(tag.into()), ..self }
    }
}

/// A time difference of arrival (TDoA), as a length.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Difference {
    /// When it was measured.
    pub stamp: Stamp,
    /// The beacon's name.
    pub beacon: Arc<str>,
    /// The name of the beacon that it is compared with.
    pub reference: Arc<str>,
    /// The tag's distance to `beacon` less that to `reference`, in metres.
    pub difference: f64,
    /// Which tag was measured, where that is said.
    pub tag: Option<Arc<str>>,
}

impl Difference {
    /// A difference between the distances to the beacons of these names.
    pub fn new(stamp: Stamp, beacon: impl Into<Arc<str>>, reference: impl Into<Arc<str>>, difference: f64) -> Self {
        Self { stamp, beacon: beacon.into(), reference: reference.into(), difference, tag: None }
    }

    /// The same, of the tag of that name.
    #[must_use]
    pub fn by_tag(self, tag: impl Into<Arc<str>>) -> Self {
        Self { tag: Some(tag.into()), ..self }
    }
}

/// One distance between two beacons.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// When it was measured. Beacons stay put, so it may be on any clock.
    pub stamp: Stamp,
    /// One beacon's name.
    pub beacon: Arc<str>,
    /// The other's.
    pub other: Arc<str>,
    /// The distance in metres.
    pub range: f64,
}

impl Link {
    /// A distance between the beacons of these names.
    pub fn new(stamp: Stamp, beacon: impl Into<Arc<str>>, other: impl Into<Arc<str>>, range: f64) -> Self {
        Self { stamp, beacon: beacon.into(), other: other.into(), range }
    }
}

/// Where one of several tags is on the body.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tag {
    /// Its name in the ranges.
    pub name: Arc<str>,
    /// In metres, in the IMU's axes, or in the body's (forward, left, up) where there is no IMU.
    pub lever_arm: Vector3<f64>,
}

impl Tag {
    /// A tag at a known place.
    pub fn new(name: impl Into<Arc<str>>, lever_arm: Vector3<f64>) -> Self {
        Self { name: name.into(), lever_arm }
    }
}

/// The surveyed place of a beacon.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Anchor {
    /// The beacon's name.
    pub beacon: Arc<str>,
    /// Its place in the map frame, in metres.
    pub position: Vector3<f64>,
}

impl Anchor {
    /// A beacon at a known place.
    pub fn new(beacon: impl Into<Arc<str>>, position: Vector3<f64>) -> Self {
        Self { beacon: beacon.into(), position }
    }
}
