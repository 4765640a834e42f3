//! The subscriptions to transforms: the robot's fixed joints, and those that move.

use futures::StreamExt;
use r2r::QosProfile;
use r2r::geometry_msgs::msg::TransformStamped;
use r2r::tf2_msgs::msg::TFMessage;

use super::adapter::Adapter;
use super::host::Shared;
use super::outlet::latched_qos;
use super::session::Session;
use super::{Error, convert};
use crate::sample::joints::Joints;

/// One message for each publisher of static transforms, as tf2's listener keeps.
const DEPTH: usize = 100;

/// What an adapter does with a transform.
pub(super) trait Note<A>: Fn(&mut A, &TransformStamped) + Send + 'static {}

impl<A, F: Fn(&mut A, &TransformStamped) + Send + 'static> Note<A> for F {}

/// Hands the adapter every static transform, those from before the node's start too.
pub(super) fn follow_static<A: Adapter>(
    session: &mut Session,
    host: &Shared<A>,
    note: impl Note<A>,
) -> Result<(), Error> {
    follow(session, host, ("/tf_static", latched_qos(DEPTH)), note)
}

pub(super) fn follow_moving<A: Adapter>(
    session: &mut Session,
    host: &Shared<A>,
    note: impl Note<A>,
) -> Result<(), Error> {
    follow(session, host, ("/tf", QosProfile::default().keep_last(DEPTH).best_effort()), note)
}

fn follow<A: Adapter>(
    session: &mut Session,
    host: &Shared<A>,
    (topic, qos): (&str, QosProfile),
    note: impl Note<A>,
) -> Result<(), Error> {
    let (mut messages, host) = (session.node.subscribe::<TFMessage>(topic, qos)?, host.clone());
    session.spawn(async move {
        while let Some(message) = messages.next().await {
            let mut host = host.lock().await;
            message.transforms.iter().for_each(|transform| note(&mut host.adapter, transform));
        }
    });
    Ok(())
}

pub(super) fn note(joints: &mut Joints, joint: &TransformStamped) {
    let (translation, rotation) = (&joint.transform.translation, &joint.transform.rotation);
    joints.note(
        &joint.header.frame_id,
        &joint.child_frame_id,
        convert::vector_of(translation),
        convert::quaternion_of(rotation),
    );
}
