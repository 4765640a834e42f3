//! A robot's fixed joints, as `/tf_static` gives them.

use std::collections::HashMap;

use nalgebra::{Isometry3, Quaternion, UnitQuaternion, Vector3};

use super::message::plain_frame;

/// Each frame's parent, and the transform from the frame to it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Joints(HashMap<String, (String, Isometry3<f64>)>);

impl Joints {
    /// A transform that is not finite, or whose rotation is zero, is ignored, as by tf2.
    pub fn note(&mut self, parent: &str, child: &str, translation: Vector3<f64>, rotation: Quaternion<f64>) {
        let is_finite = (rotation.norm() + translation.norm()).is_finite();
        if let Some(rotation) = UnitQuaternion::try_new(rotation, 1e-6).filter(|_| is_finite) {
            let joint = Isometry3::from_parts(translation.into(), rotation);
            self.0.insert(plain_frame(child).into(), (plain_frame(parent).into(), joint));
        }
    }

    /// The transform from `source` to `target`, if fixed joints link them.
    pub fn between(&self, target: &str, source: &str) -> Option<Isometry3<f64>> {
        self.ancestors(source).find_map(|(shared, shared_from_source)| {
            let (_, shared_from_target) = self.ancestors(target).find(|(frame, _)| *frame == shared)?;
            Some(shared_from_target.inverse() * shared_from_source)
        })
    }

    #[cfg(feature = "ros")]
    pub fn parent(&self, frame: &str) -> Option<&str> {
        self.0.get(frame).map(|(parent, _)| &**parent)
    }

    /// The topmost frame that fixed joints link it to, and the transform from that to it.
    #[cfg(feature = "ros")]
    pub fn root<'a>(&'a self, frame: &'a str) -> (&'a str, Isometry3<f64>) {
        let (root, root_from_frame) = self.ancestors(frame).last().unwrap_or((frame, Isometry3::identity()));
        (root, root_from_frame.inverse())
    }

    /// The frame and those above it, each with the transform to it. It ends even where the joints form a loop.
    fn ancestors<'a>(&'a self, frame: &'a str) -> impl Iterator<Item = (&'a str, Isometry3<f64>)> {
        let up = |(frame, so_far): &(&str, _)| self.0.get(*frame).map(|(parent, joint)| (&**parent, joint * so_far));
        std::iter::successors(Some((frame, Isometry3::identity())), up).take(self.0.len() + 1)
    }
}
