//! The result files of `range_slam`.

mod account;

use std::path::{Path, PathBuf};

use nalgebra::Vector3;

use super::{Job, Setup};
use crate::estimator::Wired;
use crate::offline::Error;
use crate::offline::figure::Thinned;
use crate::offline::outcome::Outcome;
use crate::offline::table::Table;
use crate::pipeline::Follower;
use crate::range_slam::{Calibration, Map, RangeSlam, Smoothed, Smoother};
use crate::sample::{Sample, Stamp};
use crate::{Estimator, recording};

const PATH_HEADER: &str = "t,x,y,z,sigma";
/// The longest time between rows of the smoothed path, in seconds.
const ROW_SECONDS: f64 = 0.1;

pub(super) struct RangeSlamJob {
    out: PathBuf,
    live: Option<Table>,
    live_path: Thinned<Vector3<f64>>,
    /// The first range, and the first estimate.
    first: (Option<Stamp>, Option<Stamp>),
    smoother: Option<Smoother>,
}

impl Follower<RangeSlam> for RangeSlamJob {
    type Error = Error;

    fn update(&mut self, estimator: &mut RangeSlam, sample: &Sample) -> Result<(), Error> {
        self.smoother.iter_mut().for_each(|smoother| smoother.update(sample));
        self.live.iter_mut().for_each(|_| estimator.update(sample));
        let Sample::Range(range) = sample else { return Ok(()) };
        self.first.0.get_or_insert(range.stamp);
        if let Some(table) = &mut self.live
            && let Some(estimate) = estimator.estimate()
        {
            let position = estimate.position;
            self.first.1.get_or_insert(estimate.stamp);
            self.live_path.push(|| position);
            table.row(estimate.stamp, &[position.x, position.y, position.z, estimate.covariance.trace().sqrt()])?;
        }
        Ok(())
    }

    fn restart(&mut self, _: &RangeSlam) {
        self.smoother.iter_mut().for_each(Smoother::restart);
    }
}

impl Job for RangeSlamJob {
    type Estimator = RangeSlam;

    fn start(Setup { estimator, settings, stored, context }: Setup<'_, RangeSlam>) -> Result<Self, Error> {
        let file = &settings.options.anchors_file;
        let anchors =
            if file.is_empty() { context.anchors.to_vec() } else { recording::read_anchors(Path::new(file))? };
        estimator.set_anchors(&anchors);
        let mut smoother = Smoother::new(settings.estimator.clone())
            .map_err(|source| Error::Parameter { origin: RangeSlam::NAME.into(), source })?;
        smoother.set_anchors(&anchors);
        stored.into_iter().for_each(|stored| smoother.load(stored));
        let table =
            context.pass.live().then(|| Table::create(&context.out.join("trajectory.csv"), PATH_HEADER)).transpose()?;
        Ok(Self {
            out: context.out.into(),
            live: table,
            live_path: Thinned::default(),
            first: (None, None),
            smoother: context.pass.smoothed().then_some(smoother),
        })
    }

    /// They come with the outcome, since the smoother has the last word.
    fn warnings(&self, _: &RangeSlam) -> Vec<String> {
        Vec::new()
    }

    fn finish(self, estimator: &mut RangeSlam) -> Result<(Outcome, Option<Calibration>), Error> {
        let live = self.live.map(|table| table.finish().map(|()| &*estimator)).transpose()?;
        let (mut found, mut path) = (Smoothed::default(), self.live_path);
        if let Some(smoother) = self.smoother {
            found = smoother.solve();
            path = write_path(&self.out.join("trajectory_smoothed.csv"), &found)?;
        } else if let Some(live) = &live {
            (found.map, found.calibration) = (live.map(), live.calibration());
            (found.ambiguous, found.undecided, found.warnings) = (live.ambiguous(), live.undecided(), live.warnings());
        }
        write_beacons(&self.out.join("beacons.csv"), found.map.as_ref())?;
        let start = self.first.0.unwrap_or_default();
        let mut outcome = account::outcome(&found, &path, start);
        if live.is_some() {
            outcome.set("live_from_s", self.first.1.map(|first| first.seconds_since(start)));
        }
        Ok((outcome, found.calibration))
    }
}

/// A row at every range's time, and more between those that are far apart.
fn write_path(file: &Path, found: &Smoothed) -> Result<Thinned<Vector3<f64>>, Error> {
    let (mut table, mut path) = (Table::create(file, PATH_HEADER)?, Thinned::default());
    for ranges in found.ranges.chunk_by(|a, b| a.trajectory == b.trajectory) {
        let mut stamps: Vec<_> = ranges.iter().map(|range| range.stamp).collect();
        stamps.sort();
        stamps.dedup();
        let between = stamps.windows(2).flat_map(|pair| {
            let seconds = pair[1].seconds_since(pair[0]);
            let rows = (seconds / ROW_SECONDS - 1e-6).ceil().max(1.0);
            (0..rows as usize).map(move |row| pair[0].plus_seconds(seconds * row as f64 / rows))
        });
        let curve = &found.trajectories[ranges[0].trajectory];
        for (stamp, state) in between.chain(stamps.last().copied()).filter_map(|stamp| Some((stamp, curve.at(stamp)?)))
        {
            let position = state.position;
            path.push(|| position);
            table.row(stamp, &[position.x, position.y, position.z, state.covariance.trace().sqrt()])?;
        }
    }
    table.finish().map(|()| path)
}

fn write_beacons(file: &Path, map: Option<&Map>) -> Result<(), Error> {
    let mut table = Table::create(file, "beacon,x,y,z,sigma")?;
    for beacon in map.iter().flat_map(|map| &map.beacons) {
        let position = beacon.position;
        table.named_row(&beacon.name, &[position.x, position.y, position.z, account::sigma(beacon)])?;
    }
    table.finish()
}
