//! A solve of the whole log, beside the tracker.
//!
//! It works on a copy, on a thread of its own if it is long. Its outcome is taken up at a stamp that the size of the
//! log decides, and is waited for if need be. So the pose is not delayed, and no result depends on a machine's speed.

use std::sync::{Arc, OnceLock};

use nalgebra::Vector3;

use super::tracker::Tracker;
use crate::math::robust::quantile;
use crate::range_slam::batch::{self, Solution};
use crate::range_slam::calibration::Unused;
use crate::range_slam::config::Config;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::estimate::{Beacon, Residuals};
use crate::range_slam::measurements::{Entry, Reading};
use crate::range_slam::model::{
    Data, FEW_READINGS, Fault, Fit, MapMarginal, MapState, Problem, Published, SAME, Window,
};

/// A log of up to this many readings is solved at once, in some hundredths of a second.
pub(super) const SHORT: usize = 1000;
/// The seconds of stamps that a longer solve is given for each reading: about ten times what it takes on a desktop.
const SECONDS_PER_READING: f64 = 2e-4;

/// All that a solve reads.
#[derive(Debug)]
pub(crate) struct Task {
    pub config: Config,
    pub data: Data,
    pub prior: Option<MapMarginal>,
    /// The map in use.
    pub start: Option<MapState>,
    pub published: Option<Published>,
}

#[derive(Clone, Debug)]
pub(crate) struct Outcome {
    pub diagnosis: Option<Diagnosis>,
    /// `None` if it did not come far enough to tell.
    pub faults: Option<Vec<Fault>>,
    pub unused_prior: Option<Unused>,
    pub spatial: bool,
    /// Whether it has most beacons of the map in use where that does.
    pub agrees: bool,
    pub decided: Option<Decided>,
}

/// A map that a solve has decided, or that was loaded.
#[derive(Clone, Debug)]
pub(crate) struct SolvedMap {
    pub marginal: MapMarginal,
    /// The beacons that it left ambiguous, which the tracker does not use.
    pub open: Vec<Beacon>,
    /// The factor by which it widened the covariance of the others.
    pub inflation: f64,
}

/// What a solve leaves that has decided the map.
#[derive(Clone, Debug)]
pub(crate) struct Decided {
    pub map: Arc<SolvedMap>,
    /// Goes on from the end of the log.
    pub tracker: Box<Tracker>,
    pub tallies: Vec<Residuals>,
    /// The path, if it has a frame of its own and none is published yet.
    pub path: Vec<(f64, Vector3<f64>)>,
    pub has_moved: bool,
    /// Whether any anchor is heard.
    pub anchored: bool,
}

/// A solve that is under way.
#[derive(Clone, Debug)]
pub(crate) struct Solve {
    shared: Arc<(Task, OnceLock<Outcome>)>,
    /// The time from which its outcome counts.
    pub due: f64,
    /// The ranges that have come since it began.
    pub since: Vec<Entry>,
    /// If the log ends with it: what stands for the log should it decide nothing.
    pub ends_epoch: Option<Option<MapMarginal>>,
}

impl Solve {
    /// At the `time` of the newest range. It costs as much as the log's readings and `overhead` more.
    pub fn begin(task: Task, time: f64, overhead: usize) -> Self {
        let (size, shared) = (task.data.size() + overhead, Arc::new((task, OnceLock::new())));
        let mut due = time;
        if size > SHORT {
            let theirs = shared.clone();
            // Without a thread, the work is done when its outcome is asked for.
            let _ = std::thread::Builder::new()
                .name("solve".into())
                .spawn(move || _ = theirs.1.get_or_init(|| theirs.0.run()));
            due += SECONDS_PER_READING * size as f64;
        }
        Self { shared, due, since: Vec::new(), ends_epoch: None }
    }

    /// Waits for it.
    pub fn outcome(&self) -> Outcome {
        self.shared.1.get_or_init(|| self.shared.0.run()).clone()
    }
}

impl Task {
    fn run(&self) -> Outcome {
        let failed = |diagnosis| Outcome {
            diagnosis: Some(diagnosis),
            faults: None,
            unused_prior: None,
            spatial: false,
            agrees: false,
            decided: None,
        };
        let window = match Window::new(&self.data, f64::MIN) {
            Ok(window) => window,
            Err(diagnosis) => return failed(diagnosis),
        };
        let problem = window.problem(&self.config, &self.data, self.prior.as_ref());
        let problem = Problem { start: self.start.as_ref(), published: self.published.as_ref(), live: true, ..problem };
        batch::solve(&problem)
            .map_or_else(failed, |solution| outcome(&afresh(&problem, &solution).unwrap_or(solution), &problem))
    }
}

/// A large map goes on from the tracked one, and so keeps a fold that exploring has made. A stretch in which a quarter
/// of the ranges is rejected may be such a fold. This is then the blind start's solution, if that fits better.
fn afresh(problem: &Problem, resumed: &Solution) -> Option<Solution> {
    let rejected = |fit: &Fit, readings: &[Reading]| {
        readings
            .iter()
            .filter(|it| {
                fit.miss(it).is_none_or(|residual| resumed.fit.rejects(it, residual) && !fit.shadows.cover(it))
            })
            .count()
    };
    let folded = |stretch: &[Reading]| 4 * rejected(&resumed.fit, stretch) > FEW_READINGS / 2;
    problem.resumes().filter(|_| resumed.undecided() || problem.readings.chunks(FEW_READINGS / 2).any(folded))?;
    let blind = batch::solve(&Problem { start: None, ..*problem }).ok().filter(|blind| !blind.undecided())?;
    (rejected(&blind.fit, problem.readings) < rejected(&resumed.fit, problem.readings)).then_some(blind)
}

fn outcome(solution: &Solution, problem: &Problem) -> Outcome {
    Outcome {
        diagnosis: solution.diagnosis.clone(),
        faults: Some(solution.faults.clone()),
        unused_prior: solution.unused_prior,
        spatial: solution.fit.map.spatial,
        agrees: problem.start.is_some_and(|start| {
            let misses = solution.fit.map.differences(start).iter().map(|(_, way)| way.norm()).collect();
            quantile(misses, 0.75) < SAME * problem.typical_range
        }),
        decided: (!solution.undecided()).then(|| decided(solution, problem)),
    }
}

fn decided(solution: &Solution, problem: &Problem) -> Decided {
    let (fit, tallies) = (&solution.fit, solution.fit.tally(problem.readings));
    let open = solution.map(problem, &tallies).beacons.into_iter().filter(|beacon| beacon.ambiguous).collect();
    let tracker = Tracker::after(solution, problem);
    let marginal = MapMarginal { hyper: tracker.fit().hyper, ..solution.certain().0 };
    let first = problem.published.is_none_or(|it| it.path.is_empty())
        && (problem.prior.is_none() || solution.unused_prior.is_some());
    let knots = (0..fit.path.segments()).filter(|_| first).map(|knot| fit.path.knot(knot));
    Decided {
        map: SolvedMap { marginal, open, inflation: solution.inflation }.into(),
        tracker: tracker.into(),
        tallies,
        path: knots.map(|time| (time, fit.map.lifted(&fit.path.at(time)))).collect(),
        has_moved: fit.has_moved(),
        anchored: problem.anchors_heard() > 0,
    }
}
