//! All that one solve starts from.

use nalgebra::Vector3;

use crate::range_slam::Config;
use crate::range_slam::kernel::{set_width, widest};
use crate::range_slam::log::{Log, Pose, Reading, Source};
use crate::range_slam::site::{Belief, Site};
use crate::range_slam::solver::quantile;
use crate::range_slam::start::Snapshots;

/// The fewest readings that place a beacon: twice its unknowns.
const LEAST_READINGS: usize = 6;
/// The least time between knots, in seconds.
const FINEST_SPACING: f64 = 0.04;
/// The most knots for each reading, which bounds the work that silences can cause.
const MOST_KNOTS: f64 = 4.0;

/// A stretch of the log, made ready for solving.
pub(in crate::range_slam) struct Excerpt {
    pub readings: Vec<Reading>,
    snapshots: Snapshots,
    counts: Vec<usize>,
    span: (f64, f64),
}

impl Excerpt {
    /// From `time` to the newest range; `None` if there is none.
    pub fn new(log: &Log, time: f64) -> Option<Self> {
        let (readings, stint) = (log.readings_since(time), log.stint?);
        let span = (readings.first()?.time, stint.time(stint.latest));
        let mut counts = vec![0; log.sources.len()];
        readings.iter().for_each(|reading| counts[reading.beacon] += 1);
        Some(Self { snapshots: Snapshots::new(&readings, counts.len()), readings, counts, span })
    }

    /// Lets the path begin at `time`, where the first reading is the mean of ranges since then.
    pub fn reaching_back_to(self, time: f64) -> Self {
        Self { span: (self.span.0.min(time), self.span.1), ..self }
    }

    pub fn given<'a>(&'a self, config: &'a Config, log: &'a Log, belief: Option<&'a Belief>) -> Given<'a> {
        Given {
            config,
            sources: &log.sources,
            readings: &self.readings,
            poses: &log.poses,
            snapshots: &self.snapshots,
            counts: &self.counts,
            span: self.span,
            reach: quantile(self.readings.iter().map(|reading| reading.range).collect(), 0.5),
            belief,
            footprints: &[],
            yaw: None,
            live: false,
        }
    }
}

#[derive(Clone, Copy)]
pub(in crate::range_slam) struct Given<'a> {
    pub config: &'a Config,
    pub sources: &'a [Source],
    /// In order, and never empty.
    pub readings: &'a [Reading],
    pub poses: &'a [Pose],
    pub snapshots: &'a Snapshots,
    /// Readings for each beacon.
    pub counts: &'a [usize],
    /// The times that the path must cover.
    pub span: (f64, f64),
    /// The typical range, in metres: the scale of everything.
    pub reach: f64,
    pub belief: Option<&'a Belief>,
    /// Times and positions that were published, to which the frame must keep.
    pub footprints: &'a [(f64, Vector3<f64>)],
    /// The yaw of the odometry frame, where earlier driving has shown it.
    pub yaw: Option<f64>,
    /// Whether a tracker is to go on from the answer. The solve then stops as soon as a grave doubt shows.
    pub live: bool,
}

impl Given<'_> {
    /// The surveyed place of a beacon that is heard.
    pub fn anchor(&self, beacon: usize) -> Option<Vector3<f64>> {
        self.sources[beacon].anchor.filter(|_| self.counts[beacon] > 0)
    }

    pub fn anchors_heard(&self) -> usize {
        (0..self.counts.len()).filter_map(|beacon| self.anchor(beacon)).count()
    }

    pub fn believes(&self, beacon: usize) -> bool {
        self.belief.is_some_and(|belief| belief.site.has(beacon))
    }

    /// Whether the beacon's place in the frame is known beforehand.
    pub fn fixes(&self, beacon: usize) -> bool {
        self.believes(beacon) || self.anchor(beacon).is_some()
    }

    /// Whether a beacon is heard often enough to be of use.
    pub fn heard(&self, beacon: usize) -> bool {
        self.counts[beacon] >= if self.fixes(beacon) { 1 } else { LEAST_READINGS }
    }

    /// The site as far as it is known beforehand.
    pub fn known_site(&self, spatial: bool) -> Site {
        let beacons = self.sources.len();
        let mut site = self
            .belief
            .map_or_else(|| Site::new(spatial, beacons, self.config.range_scale), |belief| belief.site.clone());
        site.widen(beacons);
        for beacon in (0..beacons).filter(|beacon| !self.believes(*beacon)) {
            if let Some(anchor) = self.anchor(beacon) {
                site.set(beacon, &site.flattened(anchor));
            }
        }
        site
    }

    /// The spacing of knots nearest to `wanted` that resolves a set width and bounds the work.
    pub fn spacing(&self, wanted: f64) -> f64 {
        let fitting = set_width(self.config)
            .map_or(wanted, |width| wanted.clamp(width / widest(self.config.kernel), width / 2.0));
        fitting.max(FINEST_SPACING).max((self.span.1 - self.span.0) / (MOST_KNOTS * self.readings.len() as f64))
    }
}
