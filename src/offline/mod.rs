//! Drives the estimators over a recording and writes what they found.

pub(crate) mod batch;
pub(crate) mod eval;
pub(crate) mod figure;
pub(crate) mod fleet;
pub(crate) mod jobs;
mod names;
pub(crate) mod outcome;
mod pass;
mod paste;
pub(crate) mod report;
pub(crate) mod results;
pub(crate) mod run;
pub(crate) mod session;
pub(crate) mod staging;
pub(crate) mod stream;
pub(crate) mod table;
pub(crate) mod truth;
mod tum;

pub(crate) use crate::pipeline::Error;
pub(crate) use pass::Pass;
