//! Whether the IMU turns the same way as the vehicle does.
//!
//! A negated accelerometer fits a drive as well as a sound one mounted upside down. Only the gyro gives it away:
//! about the "up" that it reports, the vehicle seems to turn right whenever the aid says left.

use nalgebra::Vector3;

use super::history::{CELL, History};
use super::track::{Aid, Pace, Tracks, angle, length};

/// The cells over which a turn is measured, long against any receiver's lag, and waited for the aid.
const SPAN: usize = 40;
/// A turn counts if both show this many radians in a span: more than a cheap gyro's bias gives.
const CLEAR_TURN: f64 = 0.35;
/// So many more turns against the aid than with it decide, and as many the other way take that back.
const DECISIVE: i32 = 4;

#[derive(Clone, Debug, Default)]
pub(super) struct Handedness {
    /// For each aid, the turns that mirrored it less those that went with it.
    against: [i32; Aid::ALL.len()],
}

impl Handedness {
    /// Looks at the driving once a second. A receiver shows the course only above `min_speed`.
    pub fn advance(&mut self, history: &History, tracks: &Tracks, up: &Vector3<f64>, min_speed: f64) {
        let first = history.end().checked_sub(2 * SPAN).filter(|first| first.is_multiple_of(SPAN / 4));
        let Some((first, entries)) = first.and_then(|first| Some((first, history.span(first, SPAN)?))) else { return };
        let felt: f64 = entries.iter().map(|entry| entry.reading.angular_velocity.dot(up) * CELL).sum();
        for aid in Aid::ALL.into_iter().filter(|_| felt.abs() > CLEAR_TURN) {
            let shows = |pace: &Pace| aid == Aid::Odometry || length(pace.velocity) > min_speed;
            let paces = tracks.of(aid).paces(history.stamp(first), SPAN, 0).filter(|paces| paces.iter().all(shows));
            let steps = paces.iter().flat_map(|paces| paces.windows(2));
            let turn: f64 = steps.map(|pair| angle(pair[1].heading * pair[0].heading.conj())).sum();
            // What flies or floats may well turn against its course, but not by just as much.
            let mirrored = (turn + felt).abs() < turn.abs().min(felt.abs()) / 2.0;
            if turn.abs() > CLEAR_TURN {
                let against = &mut self.against[aid as usize];
                *against = (*against + if mirrored { 1 } else { -i32::from(turn * felt > 0.0) })
                    .clamp(-DECISIVE, 2 * DECISIVE);
            }
        }
    }

    /// An aid that turns against the IMU, unless another bears the IMU out.
    pub fn contradicted_by(&self) -> Option<Aid> {
        let against = Aid::ALL.into_iter().find(|aid| self.against[*aid as usize] >= DECISIVE);
        against.filter(|_| self.against.iter().all(|against| *against > -DECISIVE))
    }
}
