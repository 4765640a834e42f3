//! The beacon map as it is stored between runs.

use std::collections::{BTreeMap, BTreeSet};

use nalgebra::{DMatrix, Vector3};
use serde::{Deserialize, Serialize};

use super::config::{Config, Kernel, Motion};
use super::faults;
use super::measurements::{BeaconLog, DISTANCES, Log};
use super::model::{Block, Data, Hyperparameters, Key, LEVEL_VARIANCE, MapMarginal, MapState};
use super::publish;
use super::stored_body::{StoredEarth, StoredTag};
use crate::calibration::Stored;
use crate::parameters::Parameters;
use crate::sample::gate::MAX_BEACONS;
use crate::sealed::Sealed;

const KERNELS: [Kernel; 4] = [Kernel::Gaussian, Kernel::Matern32, Kernel::Matern52, Kernel::ImpulseResponse];
/// A stored beacon within this many metres of its anchor was made with that anchor.
const SAME_SURVEY: f64 = 1e-3;
/// A beacon is elsewhere if it has moved by this many metres, and by four standard deviations.
const ELSEWHERE: f64 = 0.5;
/// A map carries an older one on unless more than this share of its beacons is missing or elsewhere.
const CARRIED_ON: f64 = 0.1;
/// A beacon has improved if its standard deviation has fallen to this share.
const IMPROVED: f64 = 0.9;

/// Why a loaded map is not used.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum Unused {
    #[error("the loaded map is not used, since it fails its own check; make it anew")]
    Unsound,
    #[error("the loaded map is not used, since it was made for another motion than the one that is set")]
    Motion,
    #[error("the loaded map is not used, since it was not made with these anchors")]
    Anchors,
    #[error(
        "the loaded map is not used, since its beacons are not heard; this site is mapped afresh. Give each site its own calibration folder"
    )]
    Elsewhere,
    #[error(
        "the loaded map is not used, since the ranges contradict it; this site is mapped afresh. If no beacon was moved, check range_scale and input.range_unit"
    )]
    Contradicted,
    /// No fault: the new map carries it on.
    #[error("the loaded map has given way to a surer one in the same frame")]
    Outgrown,
}

impl Unused {
    /// Whether the map that takes its place is in its frame, and of the same site.
    pub fn keeps_frame(self) -> bool {
        !matches!(self, Self::Elsewhere | Self::Contradicted)
    }

    pub fn warning(self) -> Option<String> {
        (self != Self::Outgrown).then(|| self.to_string())
    }
}

/// A map of beacons to localise in, with the settings under which it was made.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Calibration {
    /// The tag's z in planar motion; `None` for spatial motion.
    pub tag_height_m: Option<f64>,
    /// The factor that turns a measured range into a distance.
    pub range_scale: f64,
    /// The scatter of one range.
    pub range_scatter_m: f64,
    /// As [`Tuning::range_noise`](super::Tuning::range_noise).
    pub range_noise_m: f64,
    /// The name of the kernel.
    pub kernel: String,
    /// Its width.
    pub kernel_width_s: f64,
    /// Its amplitude, horizontal and vertical.
    pub kernel_amplitude_m: [f64; 2],
    /// The time between the knots of the path.
    pub knot_spacing_s: f64,
    /// The beacons whose place is certain.
    pub beacons: Vec<StoredBeacon>,
    /// Whether z is known to be up, and the handedness to be true. A map of version 1 does not say.
    #[serde(default)]
    pub upright: bool,
    /// Where it is on the Earth, once fixes have shown that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub earth: Option<StoredEarth>,
    /// The tags whose place on the body is known.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tags: Vec<StoredTag>,
    /// By how much the ranges are stamped late on the IMU's clock.
    #[serde(default)]
    pub range_delay_s: f64,
    /// The parameters that were not at their defaults when it was made, each with its value.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub settings: BTreeMap<String, String>,
}

/// One beacon of a stored map.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct StoredBeacon {
    /// Its name in the ranges.
    pub name: String,
    /// In the map frame.
    pub position_m: [f64; 3],
    /// The standard deviation along each axis. A coordinate with zero is never changed.
    pub sigma_m: [f64; 3],
    /// By how much its ranges are too long after scaling.
    pub offset_m: f64,
    /// Whether its place was given as an anchor. A map of version 1 does not say.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub surveyed: bool,
}

impl Sealed for Calibration {}

impl Stored for Calibration {
    const KIND: &'static str = "range_slam";
    const VERSION: u32 = 2;

    fn check(&self) -> Result<(), String> {
        let within = |name: &str, values: &[f64], low: f64, high: f64| {
            let wrong = values.iter().find(|value| !(low..=high).contains(*value));
            wrong.map_or(Ok(()), |value| Err(format!("{name} holds {value}, and must lie between {low} and {high}")))
        };
        let far = DISTANCES.end;
        within("tag_height_m", self.tag_height_m.as_slice(), -far, far)?;
        within("range_scale", &[self.range_scale], 0.1, 10.0)?;
        within("range_scatter_m", &[self.range_scatter_m], 1e-9, far)?;
        within("range_noise_m", &[self.range_noise_m], self.range_scatter_m, 10.0 * self.range_scatter_m)?;
        within("kernel_width_s", &[self.kernel_width_s], 1e-5, 1e7)?;
        within("kernel_amplitude_m", &self.kernel_amplitude_m, 1e-12, 1e12)?;
        within("knot_spacing_s", &[self.knot_spacing_s], 0.01, 1e3)?;
        within("the number of beacons", &[self.beacons.len() as f64], 1.0, MAX_BEACONS as f64)?;
        if !KERNELS.iter().any(|kernel| kernel.name() == self.kernel) {
            let names = KERNELS.map(Kernel::name).join(", ");
            return Err(format!("kernel is `{}`, and must be one of {names}", self.kernel));
        }
        within("range_delay_s", &[self.range_delay_s], -10.0, 10.0)?;
        self.earth.iter().try_for_each(StoredEarth::check)?;
        self.tags.iter().try_for_each(StoredTag::check)?;
        let mut names = BTreeSet::new();
        for StoredBeacon { name, position_m, sigma_m, offset_m, .. } in &self.beacons {
            if name.is_empty() || !names.insert(name) {
                return Err(format!("the beacon name `{name}` is empty or comes twice"));
            }
            within(&format!("position_m of `{name}`"), position_m, -far, far)?;
            within(&format!("sigma_m of `{name}`"), sigma_m, 0.0, far)?;
            within(&format!("offset_m of `{name}`"), &[*offset_m], -far, far)?;
        }
        Ok(())
    }

    fn displaces(&self, older: &Self) -> Option<String> {
        let names = self.settings.keys().chain(older.settings.keys());
        let changed: BTreeSet<_> = names.filter(|name| self.settings.get(*name) != older.settings.get(*name)).collect();
        if !changed.is_empty() {
            let names: Vec<_> = changed.into_iter().map(String::as_str).collect();
            return Some(format!("it was made under another {}", names.join(" and ")));
        }
        let (ours, mut lost) = (self.by_name(), 0);
        for theirs in &older.beacons {
            match ours.get(&*theirs.name) {
                Some(ours) if (ours.surveyed || theirs.surveyed) && ours.miss(theirs) > SAME_SURVEY => {
                    return Some("it was made with other anchors".into());
                }
                Some(ours) => lost += usize::from(ours.miss(theirs) > ELSEWHERE.max(4.0 * theirs.sigma())),
                None => lost += 1,
            }
        }
        let count = older.beacons.len();
        (lost as f64 > CARRIED_ON * count as f64)
            .then(|| format!("{lost} of its {count} beacons are missing or elsewhere in the new map"))
    }

    fn improves_on(&self, older: &Self) -> bool {
        let (theirs, ties) =
            (older.by_name(), [self, older].map(|map| map.earth.as_ref().map(|tie| tie.yaw_sigma_rad)));
        let better = |ours: &StoredBeacon| {
            theirs.get(&*ours.name).is_none_or(|theirs| {
                ours.sigma() < IMPROVED * theirs.sigma() || ours.miss(theirs) > theirs.sigma().max(SAME_SURVEY)
            })
        };
        ties[0].is_some_and(|ours| ties[1].is_none_or(|theirs| ours < IMPROVED * theirs))
            || self.beacons.iter().any(better)
    }
}

impl StoredBeacon {
    fn sigma(&self) -> f64 {
        Vector3::from(self.sigma_m).norm()
    }

    fn miss(&self, other: &Self) -> f64 {
        (Vector3::from(self.position_m) - Vector3::from(other.position_m)).norm()
    }
}

/// Those that shape a map, and are not at their defaults.
fn settings(config: &Config) -> BTreeMap<String, String> {
    let changed =
        config.specs().into_iter().zip(Config::default().specs()).filter(|(set, usual)| set.value != usual.value);
    let named = changed.map(|(set, _)| (set.name, set.value.to_string().replace('"', "")));
    named.filter(|(name, _)| name != "path_duration").collect()
}

impl Calibration {
    fn by_name(&self) -> BTreeMap<&str, &StoredBeacon> {
        self.beacons.iter().map(|beacon| (&*beacon.name, beacon)).collect()
    }

    /// With the beacons that only a `loaded` map has, if that was outgrown.
    pub(crate) fn carrying_on(mut self, loaded: Option<&Self>, unused: Option<Unused>) -> Self {
        let (ours, theirs) = (self.by_name(), loaded.filter(|_| unused == Some(Unused::Outgrown)));
        let missing = theirs.iter().flat_map(|map| &map.beacons).filter(|beacon| !ours.contains_key(&*beacon.name));
        let missing: Vec<_> = missing.cloned().collect();
        self.beacons.extend(missing);
        self
    }

    /// `None` unless it passes its own check, and if it was learnt under a wrong survey or antenna delay.
    pub(crate) fn of(marginal: &MapMarginal, config: &Config, log: &Log) -> Option<Self> {
        let (MapMarginal { map, hyper, .. }, logs) = (marginal, &log.beacons);
        let beacon = |index: usize| {
            let (position, covariance) = publish::place(marginal, index);
            let mut sigma = covariance.diagonal().map(f64::sqrt);
            if !map.spatial && covariance.m33 <= LEVEL_VARIANCE {
                sigma.z = 0.0;
            }
            StoredBeacon {
                name: logs[index].name.to_string(),
                position_m: logs[index].anchor.unwrap_or(position).into(),
                sigma_m: sigma.into(),
                offset_m: map.offset(index) / map[Key::GAIN],
                surveyed: logs[index].anchor.is_some(),
            }
        };
        let calibration = Self {
            tag_height_m: (!map.spatial).then_some(map.tag_height),
            range_scale: 1.0 / map[Key::GAIN],
            range_scatter_m: hyper.noise,
            range_noise_m: hyper.noise * hyper.persistence.sqrt().min(10.0),
            kernel: hyper.kernel.name().into(),
            kernel_width_s: hyper.width,
            kernel_amplitude_m: [hyper.amplitude, hyper.amplitude * hyper.vertical],
            knot_spacing_s: marginal.spacing,
            beacons: map.beacons().map(beacon).collect(),
            upright: map.upright,
            earth: StoredEarth::of(marginal),
            tags: StoredTag::all(map, log),
            range_delay_s: map[Key::RANGE_DELAY],
            settings: settings(config),
        };
        (calibration.check().is_ok() && map.distrusted.is_empty() && faults::of_map(map, logs).is_empty())
            .then_some(calibration)
    }

    /// That of the beacons that their links leave one place.
    pub(crate) fn of_survey(data: &Data, config: &Config) -> Option<Self> {
        let survey = data.survey().filter(|survey| survey.is_decided())?;
        let mut marginal = survey.marginal(&data.log);
        marginal.forget(|beacon| !survey.holds(beacon));
        Self::of(&marginal, config, &data.log)
    }

    pub(crate) fn marginal(&self, config: &Config, log: &mut Log) -> Result<MapMarginal, Unused> {
        let spatial = self.tag_height_m.is_none();
        self.check().map_err(|_| Unused::Unsound)?;
        if config.motion == if spatial { Motion::Planar } else { Motion::Spatial } {
            return Err(Unused::Motion);
        }
        let stored = self.by_name();
        let miss =
            |heard: &BeaconLog| Some((heard.anchor? - Vector3::from(stored.get(&*heard.name)?.position_m)).norm());
        if log.beacons.iter().any(|heard| heard.anchor.is_some())
            && log.beacons.iter().filter_map(miss).reduce(f64::max).is_none_or(|miss| miss > SAME_SURVEY)
        {
            return Err(Unused::Anchors);
        }
        let indices: Vec<_> = self.beacons.iter().map(|beacon| log.index(&beacon.name.as_str().into())).collect();
        let mut map = MapState::new(spatial, log.beacons.len(), Some(config.range_scale.unwrap_or(self.range_scale)));
        (map.tag_height, map.level_share) = (self.tag_height_m.unwrap_or(0.0), f64::from(!spatial));
        let mut uncertain = Vec::new();
        for (beacon, index) in self.beacons.iter().zip(indices).filter_map(|(beacon, index)| Some((beacon, index?))) {
            let (position, mut sigma) = (Vector3::from(beacon.position_m), beacon.sigma_m);
            if !spatial {
                sigma[2] *= 2.0 * (position.z - map.tag_height).abs() + sigma[2];
            }
            map.set_point(index, &position);
            log.beacons[index].stored = Some(position);
            map[Key::offset(index)] = beacon.offset_m * map[Key::GAIN];
            uncertain.extend(Key::position(index).into_iter().zip(sigma).filter(|(_, sigma)| *sigma > 1e-9));
        }
        (map.upright, map[Key::RANGE_DELAY]) = (self.upright, self.range_delay_s);
        self.tags.iter().for_each(|tag| tag.apply(&mut map, log));
        uncertain.extend(self.earth.iter().flat_map(|earth| earth.apply(&mut map)).filter(|(_, sigma)| *sigma > 1e-9));
        uncertain.sort_by_key(|(key, _)| *key);
        let hyper = Hyperparameters {
            kernel: KERNELS.into_iter().find(|kernel| kernel.name() == self.kernel).ok_or(Unused::Unsound)?,
            width: self.kernel_width_s,
            amplitude: self.kernel_amplitude_m[0],
            vertical: self.kernel_amplitude_m[1] / self.kernel_amplitude_m[0],
            noise: self.range_scatter_m,
            persistence: (self.range_noise_m / self.range_scatter_m).powi(2),
            ..Hyperparameters::default()
        };
        // The format does not hold the lasting error, which is about the share of the noise that persists.
        let hyper = Hyperparameters { lasting: hyper.noise * hyper.persisting().sqrt(), ..hyper };
        let block = |uncertain: &[(Key, f64)]| {
            let (keys, variances): (_, Vec<_>) = uncertain.iter().map(|(key, sigma)| (*key, sigma * sigma)).unzip();
            Block { keys, covariance: DMatrix::from_diagonal(&variances.into()) }
        };
        let large = map.is_large();
        let (joint, others) =
            uncertain.split_at(uncertain.partition_point(|(key, _)| !large || key.beacon().is_none()));
        let apart = others.chunk_by(|a, b| a.0.beacon() == b.0.beacon());
        let apart = apart.filter_map(|own| Some((own[0].0.beacon()?, block(own)))).collect();
        let (Block { keys, covariance }, hyper) = (block(joint), hyper.overridden_by(config));
        Ok(MapMarginal {
            map,
            keys,
            covariance,
            apart,
            hyper,
            aids: Vec::new(),
            spacing: self.knot_spacing_s,
            loaded: true,
        })
    }
}
