//! What the estimator says beside the frame.

use super::frame::{Flaw, Frame};
use crate::mounting::Mounting;

/// Whether the wearer walks, and how fast.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Status {
    /// Whether the last few strides were a gait.
    pub walking: bool,
    /// Steps per second, while walking.
    pub step_hz: Option<f64>,
    /// How exactly one stride repeats the one before, from 0 to 1.
    pub regularity: f64,
}

/// Counts since the start.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    /// How often the status was found anew.
    pub analyses: u64,
    pub bouts: u64,
    pub walking_seconds: f64,
    /// How often a known mounting went stale.
    pub shifts: u64,
}

/// Why `frame` has not converged, and what to do. `shown` is the mounting given in its place.
pub(super) fn doubt(frame: Option<Frame>, shown: Option<Mounting>) -> String {
    let shifted = if shown.is_some_and(|shown| shown.stale) { "the sensor has shifted, and since then " } else { "" };
    let Some(Frame { mounting, flaw, seconds }) = frame else {
        return format!("{shifted}no walking was found; it takes about ten even steps with the sensor on the trunk");
    };
    let degrees = mounting.uncertainty().to_degrees();
    let cause = match flaw {
        Flaw::FewSteps => format!("{seconds:.0} s of walking leave the frame uncertain by {degrees:.0}°; walk on"),
        Flaw::Limp => format!(
            "left and right steps differ too much to show the sideways axis (uncertain by {degrees:.0}°); wear the \
             sensor near the spine, or set the mounting"
        ),
        Flaw::Limb => "the sensor swings as on a leg or an arm, which hides the sway; wear it on the trunk".into(),
    };
    format!("{shifted}{cause}")
}
