//! What a stored map holds beside its beacons: the tie to the Earth, and the tags on the body.

use std::collections::BTreeMap;

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::earth::Geodetic;
use super::measurements::{DISTANCES, Log, MAX_TAGS};
use super::model::{Key, MapMarginal, MapState, Tie};
use super::publish;

/// Where a stored map is on the Earth.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct StoredEarth {
    /// Of the datum, on WGS 84.
    pub latitude_deg: f64,
    /// Of the datum.
    pub longitude_deg: f64,
    /// Of the datum; `None` where the fixes had no altitude.
    pub altitude_m: Option<f64>,
    /// The map's origin, east, north and up from the datum.
    pub origin_m: [f64; 3],
    /// The standard deviation along each of these axes.
    pub origin_sigma_m: [f64; 3],
    /// From east to the map's x axis, anticlockwise.
    pub yaw_rad: f64,
    /// Its standard deviation.
    pub yaw_sigma_rad: f64,
    /// The quick and the slow error of the fixes.
    pub fix_error_m: [f64; 2],
}

/// A tag on the body. The next run starts from this, and learns it anew.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct StoredTag {
    /// Its name in the ranges, which may be empty.
    pub name: String,
    /// In the IMU's axes, or else the body's.
    pub lever_arm_m: [f64; 3],
    /// By how much its ranges to each beacon are longer than the first tag's.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub offsets_m: BTreeMap<String, f64>,
}

fn are_distances<'a>(values: impl IntoIterator<Item = &'a f64>) -> bool {
    values.into_iter().all(|value| value.abs() < DISTANCES.end)
}

impl StoredEarth {
    pub(super) fn of(marginal: &MapMarginal) -> Option<Self> {
        let (earth, tie) = (publish::earth(marginal)?, marginal.map.tie?);
        let sigma = earth.covariance.diagonal().map(f64::sqrt);
        Some(Self {
            latitude_deg: earth.datum.latitude,
            longitude_deg: earth.datum.longitude,
            altitude_m: earth.datum.altitude,
            origin_m: earth.shift.into(),
            origin_sigma_m: sigma.xyz().into(),
            yaw_rad: earth.yaw().0,
            yaw_sigma_rad: sigma.w,
            fix_error_m: [tie.scatter, tie.wander],
        })
    }

    pub(super) fn check(&self) -> Result<(), String> {
        let sigmas = self.origin_sigma_m.iter().chain(&self.fix_error_m).chain([&self.yaw_sigma_rad]);
        let values = self.origin_m.iter().chain(&self.altitude_m).chain([&self.yaw_rad]).chain(sigmas.clone());
        if !(self.latitude_deg.abs() <= 90.0 && self.longitude_deg.abs() <= 360.0) {
            return Err(format!(
                "earth has latitude {} and longitude {}, which is no place",
                self.latitude_deg, self.longitude_deg
            ));
        }
        let sound =
            are_distances(values) && sigmas.copied().all(|sigma| sigma >= 0.0) && !self.fix_error_m.contains(&0.0);
        if sound {
            Ok(())
        } else {
            Err("earth holds a value that is not finite, or an error that is not positive".into())
        }
    }

    /// Ties a map, and returns the keys that are uncertain with their standard deviations.
    pub(super) fn apply(&self, map: &mut MapState) -> Vec<(Key, f64)> {
        let mut datum =
            Geodetic { latitude: self.latitude_deg, longitude: self.longitude_deg, altitude: self.altitude_m };
        let (mut origin, [scatter, wander]) = (Vector3::from(self.origin_m), self.fix_error_m);
        if !map.spatial {
            datum.altitude = datum.altitude.map(|altitude| altitude + origin.z + map.tag_height);
            origin.z = 0.0;
        }
        map.tie = Some(Tie {
            datum,
            altitude_variance: self.origin_sigma_m[2].powi(2),
            scatter,
            wander,
            strayed: 0.0,
            bias: 0.0,
            scales: false,
        });
        map.set_vector(Key::EARTH_SHIFT, &origin);
        map[Key::EARTH_YAW] = self.yaw_rad;
        let axes = if datum.altitude.is_some() { map.axes() } else { 2 };
        Key::EARTH_SHIFT
            .into_iter()
            .zip(self.origin_sigma_m)
            .take(axes)
            .chain([(Key::EARTH_YAW, self.yaw_sigma_rad)])
            .collect()
    }
}

impl StoredTag {
    /// Every tag of which anything is known.
    pub(super) fn all(map: &MapState, log: &Log) -> Vec<Self> {
        let stored = |(tag, name): (usize, &str)| {
            let offsets =
                map.beacons().map(|beacon| (beacon, map[Key::link(beacon, tag)])).filter(|link| link.1 != 0.0);
            let offsets_m = offsets.map(|(beacon, offset)| (log.beacons[beacon].name.to_string(), offset)).collect();
            Self { name: name.into(), lever_arm_m: map.vector(Key::tag(tag)).into(), offsets_m }
        };
        let tags = log.tags.all.iter().take(MAX_TAGS).map(|tag| &*tag.name).enumerate().map(stored);
        tags.filter(|tag| tag.lever_arm_m != [0.0; 3] || !tag.offsets_m.is_empty()).collect()
    }

    pub(super) fn check(&self) -> Result<(), String> {
        let sound = are_distances(self.lever_arm_m.iter().chain(self.offsets_m.values()));
        if sound { Ok(()) } else { Err(format!("the lever arm or an offset of tag `{}` is no distance", self.name)) }
    }

    pub(super) fn apply(&self, map: &mut MapState, log: &mut Log) {
        let tag = log.tags.index(&self.name);
        if tag < MAX_TAGS {
            map.set_vector(Key::tag(tag), &self.lever_arm_m.into());
            for beacon in map.beacons().collect::<Vec<_>>() {
                map[Key::link(beacon, tag)] = self.offsets_m.get(&*log.beacons[beacon].name).copied().unwrap_or(0.0);
            }
        }
    }
}
