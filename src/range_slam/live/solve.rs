//! A solve of the whole log, beside the tracker.
//!
//! It works on a copy, on a thread of its own if it is long. Its outcome is taken up at a stamp that the size of the
//! log decides, and is waited for if need be. So the pose is not delayed, and no result depends on a machine's speed.

use std::sync::{Arc, OnceLock};

use nalgebra::Vector3;

use super::newcomers::Newcomers;
use super::state::{Mode, SolvedMap};
use crate::math::robust::quantile;
use crate::range_slam::batch::{self, Solution};
use crate::range_slam::calibration::Unused;
use crate::range_slam::config::Config;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::estimate::Residuals;
use crate::range_slam::measurements::{Entry, Log, Reading};
use crate::range_slam::model::{Carried, Fit, MapMarginal, MapState, Problem, SAME, Window};

/// A log of up to this size is solved at once, in some hundredths of a second.
const SHORT: usize = 1000;
/// The seconds of stamps that a longer solve is given for each reading: about ten times what it takes on a desktop.
const PATIENCE: f64 = 2e-4;
/// A map may be folded if it rejects more than this share of so many readings in a row.
const FOLDED: (f64, usize) = (0.25, 200);

/// All that a solve reads.
#[derive(Debug)]
pub(crate) struct Task {
    pub config: Config,
    pub log: Log,
    pub prior: Option<MapMarginal>,
    /// The map in use.
    pub start: Option<MapState>,
    pub published: Vec<(f64, Vector3<f64>)>,
    pub carried: Vec<Carried>,
    /// Whether an aid that does not fit is to be set aside, although the map cannot tell which of the two is wrong.
    pub blames_aids: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Outcome {
    pub diagnosis: Option<Diagnosis>,
    /// `None` if it did not come far enough to tell.
    pub aid_faults: Option<Vec<Diagnosis>>,
    pub unused_prior: Option<Unused>,
    pub spatial: bool,
    /// Whether it has most beacons of the map in use where that does.
    pub agrees: bool,
    pub decided: Option<Decided>,
}

/// What a solve leaves that has decided the map.
#[derive(Clone, Debug)]
pub(crate) struct Decided {
    /// Tracks on from the end of the log.
    pub mode: Mode,
    pub newcomers: Newcomers,
    pub tallies: Vec<Residuals>,
    /// The path, if it has a frame of its own and none is published yet.
    pub path: Vec<(f64, Vector3<f64>)>,
    pub has_moved: bool,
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
        let (size, shared) = (task.log.size() + overhead, Arc::new((task, OnceLock::new())));
        let mut due = time;
        if size > SHORT {
            let theirs = shared.clone();
            // Without a thread, the work is done when its outcome is asked for.
            let _ = std::thread::Builder::new()
                .name("solve".into())
                .spawn(move || _ = theirs.1.get_or_init(|| theirs.0.run()));
            due += PATIENCE * size as f64;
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
            aid_faults: None,
            unused_prior: None,
            spatial: false,
            agrees: false,
            decided: None,
        };
        let Some(window) = Window::new(&self.log, f64::MIN) else { return failed(Diagnosis::Silence) };
        let (start, published, carried) = (self.start.as_ref(), &self.published[..], &self.carried[..]);
        let distrusted = start.map_or(&[][..], |start| &start.distrusted);
        let problem = window.problem(&self.config, &self.log, self.prior.as_ref());
        let problem = Problem { start, published, carried, distrusted, live: true, ..problem };
        let solution = match batch::solve(&problem) {
            Ok(solution) => afresh(&problem, &solution).unwrap_or(solution),
            Err(diagnosis) => return failed(diagnosis),
        };
        if let Some(doubt) = solution.diagnosis.clone().filter(|why| self.blames_aids && why.doubts_aid()) {
            let problem = Problem { set_aside: &[doubt], ..problem };
            if let Some(found) = batch::solve(&problem).ok().filter(|found| !found.undecided()) {
                return outcome(&found, &problem);
            }
        }
        outcome(&solution, &problem)
    }
}

/// A large map goes on from the tracked one, and so keeps a fold that exploring has made. Where it misfits, this is the
/// blind start's, if that fits better.
fn afresh(problem: &Problem, resumed: &Solution) -> Option<Solution> {
    let rejected = |fit: &Fit, readings: &[Reading]| {
        readings.iter().filter(|it| fit.residual(it).is_none_or(|residual| resumed.fit.rejects(it, residual))).count()
    };
    let folded = |stretch: &[Reading]| rejected(&resumed.fit, stretch) as f64 > FOLDED.0 * FOLDED.1 as f64;
    problem.resumes().filter(|_| resumed.undecided() || problem.readings.chunks(FOLDED.1).any(folded))?;
    let blind = batch::solve(&Problem { start: None, ..*problem }).ok().filter(|blind| !blind.undecided())?;
    (rejected(&blind.fit, problem.readings) < rejected(&resumed.fit, problem.readings)).then_some(blind)
}

fn outcome(solution: &Solution, problem: &Problem) -> Outcome {
    Outcome {
        diagnosis: solution.diagnosis.clone(),
        aid_faults: Some(solution.aid_faults(problem)),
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
    let map = SolvedMap { marginal: solution.certain().0, open, inflation: solution.inflation };
    let first = problem.published.is_empty() && (problem.prior.is_none() || solution.unused_prior.is_some());
    let knots = (0..fit.path.segments()).filter(|_| first).map(|knot| fit.path.knot(knot));
    Decided {
        newcomers: if map.marginal.map.is_large() { Newcomers::of(solution, problem) } else { Newcomers::default() },
        mode: Mode::tracking(map.into(), solution, problem),
        tallies,
        path: knots.map(|time| (time, fit.path.at(time))).collect(),
        has_moved: fit.has_moved(),
        anchored: problem.anchors_heard() > 0,
    }
}
