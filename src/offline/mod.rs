//! Drives the estimators over a recording and writes what they found.

pub(crate) mod batch;
pub(crate) mod eval;
pub(crate) mod figure;
pub(crate) mod jobs;
pub(crate) mod outcome;
mod pass;
mod paste;
mod report;
pub(crate) mod results;
pub(crate) mod run;
mod staging;
pub(crate) mod stream;
pub(crate) mod table;
pub(crate) mod truth;
mod tum;

pub(crate) use crate::pipeline::Error;
pub(crate) use pass::Pass;
