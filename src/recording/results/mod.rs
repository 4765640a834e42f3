//! `results.mcap`: the estimates of a run, in standard ROS 2 types on the nodes' topics.
//!
//! Each pass of each estimator encodes its messages into a [`Track`] as it goes. The tracks are merged by stamp at the
//! end, since a smoothed pass comes only then.

mod overview;
mod track;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use serde_json::Value;

pub(crate) use self::track::Track;
use super::error::{Error, failed};
use super::writer::Writer;
use crate::range_slam::Beacon;

/// Collects what goes into the file. Clones share it.
#[derive(Clone)]
pub(crate) struct Bag {
    folder: PathBuf,
    collected: Arc<Mutex<Collected>>,
}

#[derive(Default)]
struct Collected {
    tracks: Vec<Track>,
    beacons: Vec<Beacon>,
}

impl Bag {
    /// For the file in this folder, which also holds the tracks meanwhile.
    pub fn new(folder: &Path) -> Self {
        Self { folder: folder.into(), collected: Arc::default() }
    }

    pub fn track(&self, is_smoothed: bool) -> Result<Track, Error> {
        Track::new(&self.folder, is_smoothed).map_err(|cause| failed(&self.folder, cause))
    }

    /// Takes a track that is complete.
    pub fn add(&self, track: Track) {
        self.collected.lock().unwrap_or_else(PoisonError::into_inner).tracks.push(track);
    }

    pub fn set_beacons(&self, beacons: &[Beacon]) {
        self.collected.lock().unwrap_or_else(PoisonError::into_inner).beacons = beacons.into();
    }

    /// Writes the file. Mountings and the tie to the Earth come from the `summary`.
    pub fn write(&self, summary: &Value) -> Result<(), Error> {
        let Collected { mut tracks, beacons } =
            std::mem::take(&mut *self.collected.lock().unwrap_or_else(PoisonError::into_inner));
        let unreadable = |cause| failed(&self.folder, cause);
        tracks.sort_by_key(|track| track.is_smoothed);
        // The beacons are in the frame of the smoothed path, where there is one.
        let shown = tracks.iter().rposition(|track| !track.path.is_empty());
        let path = shown.map_or(Vec::new(), |shown| std::mem::take(&mut tracks[shown].path));
        let mut players = tracks.into_iter().map(Track::play).collect::<Result<Vec<_>, _>>().map_err(unreadable)?;
        let start = players.iter().filter_map(|player| Some(player.next?.0)).min().unwrap_or_default();

        let mut writer = Writer::create(&self.folder.join("results.mcap"))?;
        overview::static_transforms(summary, start, &mut writer)?;
        overview::beacons(&beacons, start, &mut writer)?;
        overview::path(&path, start, &mut writer)?;
        loop {
            let fronts =
                players.iter_mut().enumerate().filter_map(|(index, player)| Some((player.next?, index, player)));
            let Some(((stamp, topic), index, player)) = fronts.min_by_key(|((stamp, _), ..)| *stamp) else { break };
            if topic != track::TF || shown == Some(index) {
                writer.write(topic, stamp, &player.bytes)?;
            }
            player.advance().map_err(unreadable)?;
        }
        writer.finish()
    }
}
