//! Where the robot was when it was last localised, saved as it goes so that it wakes facing the right way.

use std::path::PathBuf;
use std::thread::JoinHandle;

use nalgebra::{Isometry2, Vector2};
use serde::{Deserialize, Serialize};

use crate::calibration::{self, Stored};
use crate::range_slam::Guess;
use crate::ros::log::Log;
use crate::sample::Stamp;
use crate::sealed::Sealed;

/// A robot has moved once it has gone this many metres or radians.
const MOVED: f64 = 0.03;
/// It is saved when it stops, and at most this many seconds apart while it moves. That spares flash memory.
const LONGEST_INTERVAL: f64 = 30.0;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LastPose {
    /// The tag's x and y in the map.
    pub tag_m: [f64; 2],
    pub tag_sigma_m: f64,
    /// The vehicle's.
    pub yaw_rad: f64,
    pub yaw_sigma_rad: f64,
}

impl Sealed for LastPose {}

impl Stored for LastPose {
    const KIND: &'static str = "last_pose";
    const VERSION: u32 = 1;

    fn check(&self) -> Result<(), String> {
        let sigmas = [self.tag_sigma_m, self.yaw_sigma_rad];
        let is_finite = self.tag_m.iter().chain(&sigmas).chain([&self.yaw_rad]).all(|value| value.is_finite());
        let is_sound = is_finite && sigmas.iter().all(|sigma| *sigma > 0.0);
        if is_sound { Ok(()) } else { Err("a value is not finite, or a sigma is not positive".into()) }
    }
}

impl LastPose {
    pub fn guess(&self) -> Guess {
        let Self { tag_m, tag_sigma_m: place_sigma, yaw_rad: yaw, yaw_sigma_rad: yaw_sigma } = *self;
        Guess { place: tag_m.into(), yaw, place_sigma, yaw_sigma, is_remembered: true }
    }

    fn is_near(&self, other: &Self) -> bool {
        let [ours, theirs] = [self, other].map(|pose| Isometry2::new(Vector2::from(pose.tag_m), pose.yaw_rad));
        let step = ours.inv_mul(&theirs);
        step.translation.vector.norm().max(step.rotation.angle().abs()) < MOVED
    }
}

#[derive(Default)]
pub(super) struct Memory {
    /// The newest pose: the one that was loaded, until the robot is localised.
    pub newest: Option<LastPose>,
    /// That at the last look, and the one on disk with the stamp at which it was saved.
    looked_at: Option<LastPose>,
    saved: Option<(LastPose, Stamp)>,
    store: Option<(PathBuf, Log)>,
    writing: Option<JoinHandle<Option<String>>>,
    /// Why the file could not be read, or last not be written.
    pub trouble: Option<String>,
}

impl Memory {
    pub fn open(folder: PathBuf, log: &Log) -> Self {
        let loaded = calibration::load::<LastPose>(&folder).map_err(|error| error.to_string());
        let (newest, trouble) = (loaded.clone().ok().flatten(), loaded.err());
        let saved = newest.map(|pose| (pose, Stamp::default()));
        Self { newest, saved, trouble, store: Some((folder, log.clone())), ..Self::default() }
    }

    /// Begins a save if one is due. It is written on a thread of its own, so that no pose waits for the disk.
    pub fn look(&mut self, now: Stamp) {
        let (Some(newest), before) = (self.newest, std::mem::replace(&mut self.looked_at, self.newest)) else { return };
        let has_stopped = before.is_some_and(|before| before.is_near(&newest));
        let is_due = |(saved, then): (LastPose, Stamp)| {
            !saved.is_near(&newest) && (has_stopped || now.seconds_since(then).abs() > LONGEST_INTERVAL)
        };
        if self.writing.as_ref().is_none_or(JoinHandle::is_finished) {
            self.finish_writing();
            if self.saved.is_none_or(is_due) {
                self.save(now);
            }
        }
    }

    /// Saves the newest pose before the node ends.
    pub fn close(&mut self) {
        self.finish_writing();
        self.save(Stamp::default());
        self.finish_writing();
        self.store.iter().zip(&self.trouble).for_each(|((_, log), trouble)| log.error(trouble));
    }

    fn save(&mut self, now: Stamp) {
        if let Some((pose, (folder, _))) = self.newest.zip(self.store.clone()) {
            self.saved = Some((pose, now));
            let write = move || calibration::save(&folder, &pose).err().map(|error| error.to_string());
            self.writing = Some(std::thread::spawn(write));
        }
    }

    fn finish_writing(&mut self) {
        if let Some(writing) = self.writing.take() {
            self.trouble = writing.join().ok().flatten();
        }
    }
}
