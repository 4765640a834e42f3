//! Mathematics that knows no sensor and no estimator.

#[allow(dead_code, reason = "the heading filter is about to use the rest")]
pub(crate) mod kalman;
