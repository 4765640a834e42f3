//! The result files of `range_slam`.

mod account;
mod blocking;
mod sensors;
mod tables;
mod tags;

use std::path::Path;

use super::{Job, Setup};
use crate::estimator::Wired;
use crate::offline::Error;
use crate::offline::jobs::range_slam::tags::TagPaths;
use crate::offline::outcome::Outcome;
use crate::offline::table::Sink;
use crate::pipeline::Follower;
use crate::range_slam::{Calibration, Guess, RangeSlam, Smoothed, Smoother};
use crate::sample::cadence::Cadence;
use crate::sample::lever_arms::LeverArms;
use crate::sample::message::Message;
use crate::sample::{Sample, Stamp};
use crate::{Estimator, recording};
use tables::{PathTable, write_beacons, write_path};

pub(super) struct RangeSlamJob {
    out: Sink,
    live: Option<PathTable>,
    tag_paths: Option<TagPaths>,
    cadence: Cadence,
    /// The first range, and the first estimate.
    first: (Option<Stamp>, Option<Stamp>),
    smoother: Option<Smoother>,
    lever_arms: LeverArms,
    use_imu: bool,
    has_imu: bool,
    /// Whether the frame is still to come from the poses, so that no row may be written in another.
    awaits_frame: bool,
}

impl RangeSlamJob {
    fn place_tags(&mut self, estimator: &mut RangeSlam) {
        let (tags, mounts) = (self.lever_arms.tags(self.use_imu), self.lever_arms.mounts(self.use_imu));
        estimator.set_tags(&tags);
        estimator.set_mounts(&mounts);
        if let Some(smoother) = &mut self.smoother {
            smoother.set_tags(&tags);
            smoother.set_mounts(&mounts);
        }
    }
}

impl Follower<RangeSlam> for RangeSlamJob {
    type Error = Error;

    fn update(&mut self, estimator: &mut RangeSlam, sample: &Sample) -> Result<(), Error> {
        self.smoother.iter_mut().for_each(|smoother| smoother.update(sample));
        self.live.iter_mut().for_each(|_| estimator.update(sample));
        self.has_imu |= self.use_imu && matches!(sample, Sample::Imu(_));
        self.awaits_frame &= !matches!(sample, Sample::Pose(_));
        if sample.is_radio() {
            self.first.0.get_or_insert(sample.stamp());
        }
        if let Some((name, other)) = sample.tag().and_then(|name| Some((name, estimator.other_tag(name)?))) {
            let Some(estimate) = other.estimate() else { return Ok(()) };
            let table = match &mut self.tag_paths {
                Some(table) => table,
                none => none.insert(TagPaths::create(&self.out, false)?),
            };
            return table.row(name, estimate.stamp, &estimate.position, &estimate.covariance);
        }
        if let Some(table) = self.live.as_mut().filter(|_| !self.awaits_frame && self.cadence.may_be_due(sample))
            && let Some(estimate) = estimator.estimate().filter(|estimate| self.cadence.is_due(sample, estimate.stamp))
        {
            self.first.1.get_or_insert(estimate.stamp);
            self.cadence.last = Some(estimate.stamp);
            let place = (estimate.position, estimate.covariance);
            // The rows of a run with an IMU are in its axes, or have no orientation.
            let orientation = estimate.orientation.filter(|body| !self.has_imu || body.angular_velocity.is_some());
            table.row(estimate.stamp, place, orientation, estimate.earth.as_ref())?;
            self.tag_paths
                .iter_mut()
                .try_for_each(|table| table.row(estimator.tag(), estimate.stamp, &place.0, &place.1))?;
        }
        Ok(())
    }

    fn restart(&mut self, _: &RangeSlam) {
        self.cadence = Cadence::default();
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
        let file = &settings.options.tags_file;
        let given = if file.is_empty() { context.tags.clone() } else { recording::read_tags(Path::new(file)) }?;
        let lever_arms =
            LeverArms::new(given, context.joints.clone(), settings.options.frames(&settings.common.frame_prefix));
        let refusal = |source| Error::Parameter { origin: RangeSlam::NAME.into(), source };
        Guess::of_parameter(&settings.options.initial_pose)
            .map_err(refusal)?
            .into_iter()
            .for_each(|it| estimator.suggest(it));
        let mut smoother = Smoother::new(settings.estimator.clone()).map_err(refusal)?;
        let awaits_frame = context.has_poses && settings.estimator.use_pose && anchors.is_empty() && stored.is_none();
        smoother.set_anchors(&anchors);
        stored.into_iter().for_each(|stored| smoother.load(stored));
        let table = context.pass.live().then(|| PathTable::create(context.out, false)).transpose()?;
        let mut job = Self {
            out: context.out.clone(),
            live: table,
            tag_paths: None,
            cadence: Cadence::default(),
            first: (None, None),
            smoother: context.pass.smoothed().then_some(smoother),
            lever_arms,
            use_imu: settings.estimator.use_imu,
            has_imu: false,
            awaits_frame,
        };
        job.place_tags(estimator);
        Ok(job)
    }

    fn hear(&mut self, estimator: &mut RangeSlam, message: &Message) {
        if self.lever_arms.hear(message) {
            self.place_tags(estimator);
        }
    }

    /// They come with the outcome, since the smoother has the last word.
    fn warnings(&self, _: &RangeSlam) -> Vec<String> {
        Vec::new()
    }

    fn finish(self, estimator: &mut RangeSlam) -> Result<(Outcome, Option<Calibration>), Error> {
        let live = self.live.is_some().then_some(&*estimator);
        let mut path = self.live.map(PathTable::finish).transpose()?.unwrap_or_default();
        self.tag_paths.map(TagPaths::finish).transpose()?;
        let (mut found, is_smoothed) = (Smoothed::default(), self.smoother.is_some());
        if let Some(mut smoother) = self.smoother {
            live.iter().for_each(|live| smoother.share_frame(live));
            found = smoother.solve();
            path = write_path(&self.out, &found)?;
        } else if let Some(live) = &live {
            (found.map, found.calibration, found.tag) = (live.map(), live.calibration(), live.tag().into());
            (found.ambiguous, found.undecided, found.warnings) = (live.ambiguous(), live.undecided(), live.warnings());
        }
        found.warnings.extend(self.lever_arms.warning());
        write_beacons(&self.out, found.map.as_ref())?;
        let start = self.first.0.unwrap_or_default();
        let mut outcome = account::outcome(&found, self.first.0.map(|_| &path), start);
        outcome.figures.extend(tags::write(&self.out, &found)?);
        tags::describe(&found.tag, &tags::verdicts(&found, live.filter(|_| !is_smoothed)), &mut outcome);
        if self.has_imu && found.map.as_ref().is_some_and(|map| map.imu.is_none()) {
            let why = "the IMU was not used; it joins once the ranges show curves or starts, and it feels the same";
            outcome.findings.push(why.into());
        }
        if live.is_some() {
            outcome.set("live_from_s", self.first.1.map(|first| first.seconds_since(start)));
        }
        Ok((outcome, found.calibration))
    }
}
