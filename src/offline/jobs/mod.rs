//! One job per estimator: it follows the pipeline and writes that estimator's results.

mod gait_frame;
mod gravity;
mod heading;
mod job;
mod mounting;
mod range_slam;
mod vehicle_frame;

pub(super) use heading::field_unit;
pub(crate) use job::{Context, Running};
use job::{Job, Run, Setup};

use super::Error;
use crate::pipeline::Kind;

/// Starts the job of an estimator.
pub(crate) fn start(kind: &Kind, context: &Context<'_>) -> Result<Box<dyn Running>, Error> {
    let jobs = [
        Run::<gravity::GravityJob>::ENTRY,
        Run::<heading::HeadingJob>::ENTRY,
        Run::<vehicle_frame::VehicleFrameJob>::ENTRY,
        Run::<gait_frame::GaitFrameJob>::ENTRY,
        Run::<range_slam::RangeSlamJob>::ENTRY,
    ];
    let (_, start) = jobs.iter().find(|(name, _)| *name == kind.name).expect("every estimator has a job");
    start(context)
}
