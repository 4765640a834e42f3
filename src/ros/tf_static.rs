//! The robot's fixed joints, as `/tf_static` gives them.

use std::collections::HashMap;

use futures::StreamExt;
use nalgebra::UnitQuaternion;
use r2r::geometry_msgs::msg::TransformStamped;
use r2r::tf2_msgs::msg::TFMessage;

use super::adapter::Adapter;
use super::host::Shared;
use super::outlet::latched_qos;
use super::session::Session;
use super::{Error, convert};
use crate::sample::message::plain_frame;

/// One message for each publisher of static transforms, as tf2's listener keeps.
const DEPTH: usize = 100;

/// Hands the adapter every static transform, those from before the node's start too.
pub(super) fn follow<A: Adapter>(
    session: &mut Session,
    host: &Shared<A>,
    note: impl Fn(&mut A, &TransformStamped) + Send + 'static,
) -> Result<(), Error> {
    let (mut messages, host) = (session.node.subscribe::<TFMessage>("/tf_static", latched_qos(DEPTH))?, host.clone());
    session.spawn(async move {
        while let Some(message) = messages.next().await {
            let mut host = host.lock().await;
            message.transforms.iter().for_each(|transform| note(&mut host.adapter, transform));
        }
    });
    Ok(())
}

/// Each frame's parent, and the rotation from the frame to it.
#[derive(Default)]
pub(super) struct Joints(HashMap<String, (String, UnitQuaternion<f64>)>);

impl Joints {
    /// A rotation that is zero or not finite is ignored, as by tf2.
    pub fn note(&mut self, joint: &TransformStamped) {
        let rotation = convert::quaternion_of(&joint.transform.rotation);
        if let Some(rotation) = UnitQuaternion::try_new(rotation, 1e-6).filter(|_| rotation.norm().is_finite()) {
            let [child, parent] = [&joint.child_frame_id, &joint.header.frame_id].map(|frame| plain_frame(frame));
            self.0.insert(child.into(), (parent.into(), rotation));
        }
    }

    /// The rotation from `source` to `target`, if fixed joints link them.
    pub fn rotation(&self, target: &str, source: &str) -> Option<UnitQuaternion<f64>> {
        self.ancestors(source).find_map(|(shared, shared_from_source)| {
            let (_, shared_from_target) = self.ancestors(target).find(|(frame, _)| *frame == shared)?;
            Some(shared_from_target.inverse() * shared_from_source)
        })
    }

    /// The frame and those above it, each with the rotation to it. It ends even where the joints form a loop.
    fn ancestors<'a>(&'a self, frame: &'a str) -> impl Iterator<Item = (&'a str, UnitQuaternion<f64>)> {
        let up = |(frame, so_far): &(&str, _)| self.0.get(*frame).map(|(parent, joint)| (&**parent, joint * so_far));
        std::iter::successors(Some((frame, UnitQuaternion::identity())), up).take(self.0.len() + 1)
    }
}
