//! What one aid has shown: which windows count, when they are enough, and whether they still agree.

use std::collections::VecDeque;

use nalgebra::Vector3;

use super::solve::{Drive, MIN_CORRELATION, Solution, face_forward, solve};
use super::window::{Kernel, Window};
use crate::mounting::blocks::{self, RECENT};
use crate::mounting::{HYSTERESIS, Mounting};
use crate::vehicle_frame::Config;
use crate::vehicle_frame::finding::{Doubt, Finding};
use crate::vehicle_frame::history::{CELL, Entry, History, mean_acceleration};
use crate::vehicle_frame::track::{Aid, LONGEST_GAP, Planar, SMOOTHING, Tracks, length};

/// The cells from one window to the next.
const HOP: usize = 5;
const HOP_SECONDS: f64 = HOP as f64 * CELL;
/// The least lag searched, in seconds, and the number of lags, a cell apart. Receivers have 0 to 1.3 s.
const LAGS: (f64, usize) = (-0.5, 26);
/// The seconds in a block: longer than a window, so that blocks are nearly independent. A stop ends
/// one early, since the vehicle may leave it in reverse, unless it is shorter than the second figure.
const BLOCK: (f64, f64) = (10.0, 2.0);
/// Odometry below this speed, in m/s, is a vehicle that stands or turns on the spot.
const CREEPING: f64 = 0.02;
/// Vertical shaking in m/s², at speeds below the second figure in m/s, that comes from legs and not wheels.
const BOUNCING: (f64, f64) = (0.7, 6.0);
/// A window loses weight as a prediction exceeds what was felt by this, in m/s²: the aid has jumped.
const GLITCH: f64 = 0.5;
/// The same where the IMU felt more than was predicted. Slopes and kerbs give this much, in m/s².
const JOLT: f64 = 2.0;
/// The windows from which Q is taken: the last ten minutes of driving.
const QUALITY_WINDOWS: usize = 1200;
/// Further than a vehicle reverses, in metres, and faster, in m/s.
const BEYOND_REVERSING: (f64, f64) = (200.0, 8.0);

/// The sensor has moved when two stretches differ by this many radians (3°) plus standard deviations.
/// The test is made some thousand times a day, and a false alarm costs minutes.
const MOVED: (f64, f64) = (0.052, 4.0);

#[derive(Clone, Debug)]
pub(super) struct Evidence {
    aid: Aid,
    kernel: Kernel,
    /// How many windows hold as much as one independent measurement.
    overlap: f64,
    /// The least lag in seconds, the number of lags, and the likeliest of them.
    least_lag: f64,
    lag_count: usize,
    likeliest: usize,
    next_cell: usize,
    open: Drive,
    blocks: Vec<Drive>,
    /// The windows that were taken, too slow, and bouncing.
    taken: usize,
    slow: usize,
    bouncing: usize,
    /// The running mean of measured changes, which is what a gyro's bias makes of gravity.
    mean_change: Vector3<f64>,
    /// Predicted and measured changes, for Q.
    pairs: VecDeque<(Planar, Vector3<f64>)>,
    finding: Option<Finding>,
    /// The solution after each of the last blocks, newest first.
    earlier: VecDeque<Option<Solution>>,
    /// The solutions of the last 2, 4, 8 and 16 blocks alone, each with its number of blocks.
    recent: Vec<(usize, Solution)>,
}

impl Evidence {
    pub fn new(aid: Aid, config: &Config) -> Self {
        // Positions must be differenced once more than velocities, so their noise needs a longer spacing.
        // Odometry has little noise, and serves robots that reach their speed within a second.
        let spacing = match aid {
            Aid::Fix => 30,
            Aid::Velocity => 20,
            Aid::Odometry => 10,
        };
        let (least_lag, lag_count) = config.lag.map_or(LAGS, |lag| (lag, 1));
        Self {
            aid,
            kernel: Kernel::new(spacing),
            overlap: (spacing + SMOOTHING / 2) as f64 / HOP as f64,
            least_lag,
            lag_count,
            likeliest: lag_count / 3,
            next_cell: 0,
            open: Drive::default(),
            blocks: Vec::new(),
            taken: 0,
            slow: 0,
            bouncing: 0,
            mean_change: Vector3::zeros(),
            pairs: VecDeque::new(),
            finding: None,
            earlier: VecDeque::new(),
            recent: Vec::new(),
        }
    }

    pub fn restart(&mut self) {
        self.next_cell = 0;
    }

    pub fn finding(&self) -> Result<Finding, Doubt> {
        match self.finding {
            Some(finding) if finding.doubt.is_none() => Ok(finding),
            _ if self.bouncing > self.taken => Err(Doubt::Walking),
            Some(finding) => Ok(finding),
            None if self.taken > 0 => Err(Doubt::FewManoeuvres),
            None if self.slow > 0 => Err(Doubt::TooSlow),
            None => Err(Doubt::NoOverlap),
        }
    }

    /// Takes the next window once the IMU and the aid cover it. Returns whether there is a new finding.
    pub fn advance(&mut self, history: &History, tracks: &Tracks, up: &Vector3<f64>, config: &Config) -> bool {
        let (first, cells, track) = (self.next_cell, self.kernel.cells(), tracks.of(self.aid));
        let count = cells + self.lag_count - 1;
        let start = history.stamp(first).plus_seconds(self.least_lag);
        let end = start.plus_seconds((count + SMOOTHING / 2) as f64 * CELL);
        let overdue = history.stamp(history.end()).seconds_since(end) > LONGEST_GAP + 1.0;
        if first + cells > history.end() || !(track.reaches(end) || overdue) {
            return false;
        }
        self.next_cell += HOP;
        let middle = self.likeliest + cells / 2;
        let mut taken = false;
        if let Some(paces) = track.paces(start, count, middle)
            && let Some(entries) = history.span(first, cells)
        {
            let (speed, by_gnss) = (length(paces[middle].velocity), self.aid != Aid::Odometry);
            if speed < if by_gnss { config.min_speed } else { CREEPING } {
                self.slow += 1;
            } else if by_gnss && speed < BOUNCING.1 && bounce(&entries, up) > BOUNCING.0 {
                self.bouncing += 1;
            } else {
                let climb = by_gnss.then(|| tracks.climb(start.plus_seconds(middle as f64 * CELL))).flatten();
                self.take(&Window::new(&self.kernel, &entries, &paces, self.likeliest, up), climb, up);
                taken = true;
            }
        }
        let complete = self.open.seconds >= if taken { BLOCK.0 } else { BLOCK.1 };
        if complete {
            self.close_block(config);
        }
        complete
    }

    /// Adds a window to the open block. Its weight in the yaw looks at lengths alone, so it favours no direction.
    fn take(&mut self, window: &Window, climb: Option<f64>, up: &Vector3<f64>) {
        let weight = |excess: f64, scale: f64| (1.0 + (excess.max(0.0) / scale).powi(2)).powi(-2);
        let felt = (window.change - self.mean_change).cross(up).norm();
        let predicted = window.predictions.iter().map(|prediction| length(prediction.change));
        let (least, most) = predicted.fold((f64::MAX, 0.0), |(least, most), size| (size.min(least), size.max(most)));
        let yaw_weight = weight(least - felt, GLITCH) * weight(felt - most, JOLT);

        self.open.seconds += HOP_SECONDS;
        self.open.yaw.add_window(window, yaw_weight);
        self.open.tilt.add_window(window, climb, HOP_SECONDS);
        self.open.vote[0] += yaw_weight * HOP_SECONDS * window.pace.velocity.norm_sqr();
        self.taken += 1;
        self.mean_change += (window.change - self.mean_change) / self.taken.min(QUALITY_WINDOWS) as f64;
        if self.pairs.len() == QUALITY_WINDOWS {
            self.pairs.pop_front();
        }
        self.pairs.push_back((window.predictions[self.likeliest].change * yaw_weight.sqrt(), window.change));
    }

    pub fn close_block(&mut self, config: &Config) {
        if self.open.seconds == 0.0 {
            return;
        }
        blocks::append(&mut self.blocks, std::mem::take(&mut self.open));
        let (aid, likeliest, overlap) = (self.aid, self.likeliest, self.overlap);
        let solve = |blocks: &mut [Drive]| {
            let both_ways = aid != Aid::Odometry && face_forward(blocks, likeliest);
            let mut solution = solve(blocks, overlap, config.accelerometer_bias)?;
            solution.mounting.sign_is_guess = both_ways;
            Some(solution)
        };
        let whole = solve(&mut self.blocks);
        let latest = |count: usize| {
            let first = self.blocks.len().checked_sub(count)?;
            Some((count, solve(&mut self.blocks[first..].to_vec())?))
        };
        self.recent = [2, 4, 8, RECENT].into_iter().filter_map(latest).collect();
        self.earlier.truncate(RECENT);
        self.earlier.push_front(whole);
        self.finding = whole.map(|whole| self.judge(&whole, config));
        if let Some(whole) = whole.filter(|whole| whole.fit.lag_is_clear) {
            self.likeliest = whole.fit.lag.round() as usize;
        }
    }

    fn judge(&self, solution: &Solution, config: &Config) -> Finding {
        let Solution { mounting, fit, distance, .. } = *solution;
        let reversible = if self.aid == Aid::Odometry { 0.0 } else { BEYOND_REVERSING.0 };
        let needed = config.min_distance.unwrap_or(reversible);
        let was_converged = self.finding.is_some_and(|finding| finding.doubt.is_none());
        let (degrees, limit) = (mounting.uncertainty().to_degrees(), config.max_uncertainty);
        let doubt = if fit.correlation < MIN_CORRELATION {
            Some(Doubt::Uncorrelated(self.aid, fit.correlation))
        } else if distance < needed {
            Some(Doubt::ShortDrive { driven: distance, needed })
        } else if mounting.sign_is_guess {
            Some(Doubt::BothWays)
        } else {
            (degrees > limit * if was_converged { HYSTERESIS } else { 1.0 })
                .then_some(Doubt::Uncertain { degrees, limit })
        };
        let mounting = Mounting {
            quality: self.quality(&mounting),
            lag: config.lag.or(fit.lag_is_clear.then_some(self.least_lag + fit.lag * CELL)),
            sign_is_guess: mounting.sign_is_guess || distance < needed.min(reversible),
            ..mounting
        };
        Finding { mounting, doubt, aid: self.aid, distance, correlation: Some(fit.correlation) }.doubted(doubt)
    }

    /// The published Q, carried over to turns: windows in which measurement and prediction point the
    /// same way, less those in which they do not. Each counts by the square of its prediction.
    fn quality(&self, mounting: &Mounting) -> f64 {
        let (mut votes, mut all) = (0.0, f64::MIN_POSITIVE);
        for (predicted, measured) in &self.pairs {
            let measured = mounting.body_from_sensor * (measured - self.mean_change);
            votes += predicted.norm_sqr().copysign(predicted.re * measured.x + predicted.im * measured.y);
            all += predicted.norm_sqr();
        }
        (votes / all).clamp(0.0, 1.0)
    }

    pub fn has_moved(&self, given: Option<&Mounting>) -> bool {
        let contradicts = |solution: &Solution, old: &Mounting| {
            // Facing the other way may be mere reversing, unless it is fast or odometry says otherwise.
            let knows_front = self.aid == Aid::Odometry || solution.speed > BEYOND_REVERSING.1;
            let sure = knows_front && !(solution.mounting.sign_is_guess || old.sign_is_guess);
            let new = if sure { solution.mounting } else { solution.mounting.facing_like(old) };
            new.contradicts(old, MOVED.0, MOVED.1)
        };
        let against_past = self.recent.iter().any(|(count, recent)| {
            self.earlier.get(*count).copied().flatten().is_some_and(|before| {
                let unproven = self.aid != Aid::Odometry && before.distance < BEYOND_REVERSING.0;
                let sign_is_guess = before.mounting.sign_is_guess || unproven;
                contradicts(recent, &Mounting { sign_is_guess, ..before.mounting })
            })
        });
        let mut current =
            self.recent.iter().map(|(_, recent)| recent).chain(self.earlier.front().into_iter().flatten());
        against_past || given.is_some_and(|given| current.any(|solution| contradicts(solution, given)))
    }
}

/// The standard deviation of vertical acceleration, in m/s².
fn bounce(entries: &[Entry], up: &Vector3<f64>) -> f64 {
    let mean = mean_acceleration(entries);
    let squares: f64 = entries.iter().map(|entry| (entry.reading.acceleration - mean).dot(up).powi(2)).sum();
    (squares / entries.len() as f64).sqrt()
}
