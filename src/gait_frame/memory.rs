//! All walking since the sensor last shifted, and the test for a shift.

use std::ops::Range;

use super::Config;
use super::frame::{Frame, Walk, solve};
use super::signal::{HOP, Signal};
use crate::mounting::Mounting;
use crate::mounting::blocks::{self, Block, RECENT};

/// The seconds in a block: a stride or two, so that a short bout has several. The live frame rests on the
/// last [`RECENT`] of them, which is half a minute.
const BLOCK: f64 = 2.0;
/// The latest so many blocks are held against all before them.
const LATEST: [usize; 2] = [3, 8];
/// The sensor has shifted when two frames differ by this many radians (6°) plus standard deviations:
/// about 14° of tilt, which is more than posture changes in walking, or 25° about the vertical.
const SHIFTED: (f64, f64) = (0.1, 3.5);

#[derive(Clone, Debug, Default)]
pub(super) struct Memory {
    /// The last one may be unfinished.
    walks: Vec<Walk>,
}

impl Memory {
    /// Adds samples of walking, and returns whether that finished a block.
    pub fn add(&mut self, signal: &Signal, range: Range<usize>, stride: f64) -> bool {
        let mut finished = false;
        for start in range.clone().step_by(HOP) {
            if self.walks.last().is_none_or(|walk| walk.seconds() >= BLOCK) {
                blocks::append(&mut self.walks, Walk::default());
            }
            if let Some(walk) = self.walks.last_mut() {
                walk.add(signal, start..range.end.min(start + HOP), stride);
                finished |= walk.seconds() >= BLOCK;
            }
        }
        finished
    }

    /// The frame over all of it.
    pub fn whole(&self, config: &Config) -> Option<Frame> {
        solve(&self.walks, config)
    }

    /// The frame over the last half minute, which follows a sensor that creeps.
    pub fn recent(&self, config: &Config) -> Option<Frame> {
        solve(&self.walks[self.walks.len().saturating_sub(RECENT)..], config)
    }

    /// Whether the latest walking contradicts the walking before it, or a mounting that was given.
    pub fn has_shifted(&self, given: Option<&Mounting>, config: &Config) -> bool {
        LATEST.into_iter().filter_map(|count| self.walks.split_at_checked(self.walks.len().checked_sub(count)?)).any(
            |(before, latest)| {
                let Some(Frame { mounting: new, .. }) = solve(latest, config) else { return false };
                let before = solve(before, config).map(|frame| frame.mounting);
                before.iter().chain(given).any(|old| {
                    let sure = new.converged && old.converged && !(new.sign_is_guess || old.sign_is_guess);
                    (if sure { new } else { new.facing_like(old) }).contradicts(old, SHIFTED.0, SHIFTED.1)
                })
            },
        )
    }
}
