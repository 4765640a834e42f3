//! The list of estimators, for what treats them all alike.

use std::path::Path;
use std::sync::LazyLock;

use serde::Deserialize;
use serde_json::{Value, json};

use super::options::{Hosted, Replay};
use super::{Error, Overrides, Settings};
use crate::parameters::{Parameters, Spec, nearest};
use crate::sample::gate;
use crate::sample::message::Sensor;
use crate::{ParameterError, calibration, gait_frame, gravity, heading, range_slam, vehicle_frame};

/// Every estimator, in the order in which results are shown.
pub(crate) const KINDS: [Kind; 5] = [
    Kind::of::<gravity::GravityEstimator>(),
    Kind::of::<heading::HeadingEstimator>(),
    Kind::of::<vehicle_frame::VehicleFrameEstimator>(),
    Kind::of::<gait_frame::GaitFrameEstimator>(),
    Kind::of::<range_slam::RangeSlam>(),
];

type Has<'a> = &'a dyn Fn(Sensor) -> bool;

/// An estimator, whatever its types.
pub(crate) struct Kind {
    pub name: &'static str,
    pub lead: Sensor,
    pub aids: &'static [Sensor],
    dispensable: &'static [Sensor],
    /// Whether a sensor that it takes is switched on.
    pub uses: fn(&Overrides, Sensor) -> Result<bool, Error>,
    /// Its node's parameters with their defaults.
    pub specs: fn() -> Vec<Spec>,
    /// How it reads its input. Fails on any bad parameter of its node.
    pub input: fn(&Overrides) -> Result<gate::Config, Error>,
    /// Its calibration in a folder, if there is one. Fails on one that cannot be loaded.
    pub load: fn(&Path) -> Result<Option<Value>, Error>,
    /// Stores its calibration in a folder. Returns a sentence on the older file, if that was kept.
    pub store: fn(&Path, &Value) -> Result<Option<String>, Error>,
    /// The sensors that it needs and a recording lacks.
    pub missing: fn(&Overrides, Has<'_>) -> Result<Vec<Sensor>, Error>,
}

impl Kind {
    const fn of<E: Hosted>() -> Self {
        Self {
            name: E::NAME,
            lead: E::LEAD,
            aids: E::AIDS,
            dispensable: E::DISPENSABLE,
            uses: |overrides, sensor| Ok(E::uses(&overrides.settings::<E>()?.estimator, sensor)),
            specs: || Settings::<E>::default().specs(),
            input: |overrides| Ok(overrides.settings::<E>()?.input().clone()),
            load: |folder| Ok(calibration::load::<E::Calibration>(folder)?.map(|stored| json!(stored))),
            store: |folder, learnt| {
                let unsound = |cause| Error::file(folder, format!("{}.yaml was not written: {cause}", E::NAME));
                Ok(calibration::store(folder, &E::Calibration::deserialize(learnt).map_err(unsound)?)?.kept)
            },
            missing: |overrides, has| Ok(E::missing(&overrides.settings::<E>()?.estimator, has)),
        }
    }

    pub fn named(name: &str) -> Result<&'static Self, Error> {
        let kinds: &'static [Self] = &KINDS;
        kinds
            .iter()
            .find(|kind| kind.name == name)
            .ok_or_else(|| Error::Usage(format!("there is no estimator `{name}`")))
    }

    pub fn takes(&self, sensor: Sensor) -> bool {
        self.lead == sensor || self.aids.contains(&sensor)
    }

    /// Whether a fault in reading this sensor stops it.
    pub fn depends_on(&self, sensor: Sensor) -> bool {
        self.takes(sensor) && !self.dispensable.contains(&sensor)
    }
}

/// The estimator of this name, or else the nearest.
pub(crate) fn node_named(name: &str) -> Result<&'static str, &'static str> {
    let meant = nearest(name, KINDS.map(|kind| kind.name));
    if meant == name { Ok(meant) } else { Err(meant) }
}

/// Refuses a parameter that none of the nodes has.
pub(crate) fn known_to_any(name: &str) -> Result<(), ParameterError> {
    static SPECS: LazyLock<Vec<Spec>> =
        LazyLock::new(|| KINDS.iter().flat_map(|kind| (kind.specs)()).chain(Replay::default().specs()).collect());
    let names = SPECS.iter().map(|spec| &*spec.name);
    if names.clone().any(|known| known == name) { Ok(()) } else { Err(ParameterError::unknown(name, names)) }
}
