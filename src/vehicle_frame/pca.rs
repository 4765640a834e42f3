//! The published method (EP 2992514): forward is the principal component of the accelerations of
//! speed changes on straight road.

use std::collections::VecDeque;

use nalgebra::Vector3;

use super::Config;
use super::finding::{Doubt, Finding};
use super::fused::CAMBER;
use super::history::{CELL, History, mean_acceleration};
use super::track::{Aid, LONGEST_GAP, Planar, Tracks, angle, length, unit};
use crate::mounting::blocks::few_blocks_factor;
use crate::mounting::{Mounting, level_basis, rotation_from};
use crate::sample::STANDARD_GRAVITY;

/// The cells of one interval: a second, as between the fixes of an ordinary receiver.
const INTERVAL: usize = 10;
/// The selected intervals that are kept: hours of driving.
const MOST_INTERVALS: usize = 4096;
/// The mounting is found anew after so many intervals, selected or not.
const INTERVALS_PER_SOLVE: usize = 10;
/// The intervals are cut into so many runs for the jackknife, and there must be two for each.
const RUNS: usize = 8;
/// The published distance to wait for, in metres.
const MIN_DISTANCE: f64 = 1000.0;
/// The mean grade of an ordinary drive, which this method takes for pitch, in radians.
const MEAN_GRADE: f64 = 0.01;

/// A second of straight driving in which the speed changed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Interval {
    pub acceleration: Vector3<f64>,
    pub speeding_up: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Pca {
    next_cell: usize,
    selected: VecDeque<Interval>,
    /// Of all intervals that an aid covered.
    count: usize,
    distance: f64,
    /// The sum of the vehicle's own acceleration over them, which pulls the mean off the up axis.
    pull: Planar,
    /// The aid of the last interval, and the lag taken for it.
    latest: Option<(Aid, f64)>,
    finding: Option<Result<Finding, Doubt>>,
}

impl Pca {
    pub fn restart(&mut self) {
        self.next_cell = 0;
    }

    /// Step 2: selects the intervals with the same course and a changed speed, shifted by the lag.
    /// Returns whether there is a new finding.
    pub fn advance(&mut self, history: &History, tracks: &Tracks, up: &Vector3<f64>, config: &Config) -> bool {
        // By then the aids have come, even after a lost fix and a second in transit.
        let wait = ((config.lag.unwrap_or(1.0).max(0.0) + LONGEST_GAP + 1.5) / CELL) as usize;
        let first = self.next_cell;
        if first + INTERVAL + wait > history.end() {
            return false;
        }
        self.next_cell += INTERVAL;
        let covering = Aid::ALL.into_iter().find_map(|aid| {
            let lag = config.lag.or(tracks.of(aid).period().map(|period| period.min(1.0)))?;
            let start = history.stamp(first).plus_seconds(lag - CELL / 2.0);
            Some((aid, lag, tracks.of(aid).paces(start, INTERVAL + 1, 0)?))
        });
        let Some(((aid, lag, paces), entries)) = covering.zip(history.span(first, INTERVAL)) else { return false };
        let (before, after) = (paces[0], paces[INTERVAL]);
        let (turn, gain) = (angle(after.heading * before.heading.conj()), after.velocity.re - before.velocity.re);
        let speed = (before.velocity.re + after.velocity.re) / 2.0;
        let moving = aid == Aid::Odometry || before.velocity.re.min(after.velocity.re) >= config.min_speed;
        if moving {
            self.distance += speed.abs() * INTERVAL as f64 * CELL;
            self.pull += Planar::new(gain, speed * turn);
        }
        if moving && turn.abs() < config.pca.max_course_change.to_radians() && gain.abs() > config.pca.min_speed_change
        {
            if self.selected.len() == MOST_INTERVALS {
                self.selected.pop_front();
            }
            self.selected.push_back(Interval { acceleration: mean_acceleration(&entries), speeding_up: gain > 0.0 });
        }
        self.latest = Some((aid, lag));
        self.count += 1;
        let due = self.count.is_multiple_of(INTERVALS_PER_SOLVE);
        if due {
            self.refresh(up, config);
        }
        due
    }

    pub fn refresh(&mut self, up: &Vector3<f64>, config: &Config) {
        self.finding = Some(self.solve(up, config));
    }

    pub fn finding(&self) -> Result<Finding, Doubt> {
        self.finding.unwrap_or(Err(Doubt::NoOverlap))
    }

    /// Steps 3 to 5, given step 1: `up`, the direction of the mean of all acceleration.
    fn solve(&self, up: &Vector3<f64>, config: &Config) -> Result<Finding, Doubt> {
        let (aid, lag) = self.latest.ok_or(Doubt::NoOverlap)?;
        if self.selected.len() < 2 * RUNS {
            return Err(if self.distance > 0.0 { Doubt::FewManoeuvres } else { Doubt::TooSlow });
        }
        let intervals: Vec<_> = self.selected.iter().copied().collect();
        let axis = Axis::of(&intervals, up);
        let pull = self.pull / (self.count as f64 * STANDARD_GRAVITY);
        let bias = config.accelerometer_bias / STANDARD_GRAVITY;
        let sigma = Vector3::new(
            Vector3::new(pull.im, bias, CAMBER).norm(),
            Vector3::new(pull.re, bias, MEAN_GRADE).norm(),
            axis.sigma,
        );
        let mounting = Mounting::tentative(rotation_from(&axis.forward, up), sigma, axis.quality);
        let (needed, degrees) = (config.min_distance.unwrap_or(MIN_DISTANCE), mounting.uncertainty().to_degrees());
        let doubt = if self.distance < needed {
            Some(Doubt::ShortDrive { driven: self.distance, needed })
        } else if axis.quality < config.pca.min_quality {
            Some(Doubt::LowQuality(axis.quality))
        } else if axis.disagreement.to_degrees() > config.pca.max_disagreement {
            Some(Doubt::Disagreement { degrees: axis.disagreement.to_degrees() })
        } else {
            (degrees > config.max_uncertainty).then_some(Doubt::Uncertain { degrees, limit: config.max_uncertainty })
        };
        let mounting = Mounting { lag: Some(lag), sign_is_guess: axis.quality < config.pca.min_quality, ..mounting };
        Ok(Finding { mounting, doubt, aid, distance: self.distance, correlation: None }.doubted(doubt))
    }
}

/// The forward axis of some intervals, and the checks on it.
pub(super) struct Axis {
    pub forward: Vector3<f64>,
    pub quality: f64,
    /// Its angle to the sign-weighted sum of the projections, in radians.
    pub disagreement: f64,
    sigma: f64,
}

impl Axis {
    pub fn of(intervals: &[Interval], up: &Vector3<f64>) -> Self {
        let [first, second] = level_basis(up);

        let signed = |interval: &Interval| {
            Planar::new(first.dot(&interval.acceleration), second.dot(&interval.acceleration))
                * if interval.speeding_up { 1.0 } else { -1.0 }
        };
        let projections: Vec<_> = intervals.iter().map(signed).collect();
        // Squaring doubles a vector's angle, so the principal component is at half the angle of the sum of squares.
        let squares = |run: &[Planar]| run.iter().map(|projection| projection * projection).sum::<Planar>();
        let total = squares(&projections);
        let component = unit(angle(total) / 2.0);
        let votes: f64 = projections.iter().map(|projection| (projection * component.conj()).re.signum()).sum();
        let (forward, quality) = (component * votes.signum(), votes.abs() / projections.len() as f64);
        let sum: Planar = projections.iter().sum();
        let disagreement = if length(sum) > 0.0 { angle(sum * forward.conj()).abs() } else { std::f64::consts::PI };
        let left_out = |run: &[Planar]| (angle((total - squares(run)) * total.conj()) / 2.0).powi(2);
        let scatter = projections.chunks(projections.len().div_ceil(RUNS)).map(left_out).sum::<f64>().sqrt();
        let sigma = (scatter * few_blocks_factor(RUNS as f64)).hypot(disagreement);
        Self { forward: first * forward.re + second * forward.im, quality, disagreement, sigma }
    }
}
