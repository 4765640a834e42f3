//! Whether a fit is the only answer, and whether the measurements bear it out.

mod consistency;
mod flip;
mod geometry;
mod ties;

pub(crate) use self::consistency::check_prior;
pub(crate) use self::flip::flips;
pub(crate) use self::geometry::{is_still, is_thick, judge, looseness, no_start, of_path};
