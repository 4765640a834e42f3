//! What the adapters share about frames and transforms.

use crate::ros::Error;
use crate::sample::message::plain_frame;

/// Seconds between transforms on `/tf`: 50 Hz, as odometry is commonly sent.
pub(super) const TF_PERIOD: f64 = 0.02;

/// The frame that the parameter `name` gives.
pub(super) fn frame(name: &str, value: &str) -> Result<String, Error> {
    match plain_frame(value) {
        "" => Err(Error::Usage(format!("parameter `{name}` cannot be empty: it takes the name of a frame"))),
        frame => Ok(frame.into()),
    }
}

/// A message's frame, or the usual one if it names none.
pub(super) fn or<'a>(frame: &'a str, usual: &'a str) -> &'a str {
    if frame.is_empty() { usual } else { frame }
}
