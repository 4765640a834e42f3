//! What the two mounting nodes share: the mounting, the turned IMU, the transform and the service.

use std::collections::BTreeMap;

use nalgebra::{Isometry3, UnitQuaternion, Vector3};
use r2r::Node;
use r2r::plumbline::msg::Mounting as MountingMessage;
use r2r::plumbline::srv::SetMounting;
use r2r::sensor_msgs::msg::Imu as ImuMessage;
use r2r::tf2_msgs::msg::TFMessage;

use super::{Adapter, Heard, frame, or};
use crate::mounting::{Mounting, MountingError, UNKNOWN_ANGLE};
use crate::pipeline::options::MountingOptions;
use crate::ros::Error;
use crate::ros::convert::{self, vector, vector_of};
use crate::ros::host::Shared;
use crate::ros::outlet::{Latched, Outlet};
use crate::ros::session::Session;
use crate::ros::store::Store;
use crate::ros::tf;
use crate::sample::message::{Sensor, plain_frame};
use crate::sample::{Imu, Stamp};

pub(super) struct MountingOutlets {
    mounting: Latched<MountingMessage>,
    turned: Outlet<ImuMessage>,
    /// The frame with the body's axes.
    body_frame: String,
    /// Where the IMU is in that frame, if the IMU hangs under it. Otherwise it hangs under the IMU.
    imu_position: Option<Vector3<f64>>,
    unnamed_imu_frame: String,
    publish_tf: bool,
    /// The parent of each frame on `/tf_static`, where that is not the body's frame.
    parents: BTreeMap<String, String>,
    shown: Option<Mounting>,
    /// Since when it is shown; `None` before the first sample.
    since: Option<Stamp>,
}

impl MountingOutlets {
    pub fn new(node: &mut Node, options: &MountingOptions, mounting: &str, turned: &str) -> Result<Self, Error> {
        let [x, y, z] = options.imu_position[..] else {
            return Err(Error::usage("parameter `imu_position` takes three numbers: x, y and z"));
        };
        let (body_frame, imu_position) = match &*options.base_frame {
            "" => (frame("aligned_frame", &options.aligned_frame)?, None),
            base => (frame("base_frame", base)?, Some(Vector3::new(x, y, z))),
        };
        Ok(Self {
            mounting: Latched::new(node, mounting)?,
            turned: Outlet::new(node, turned)?,
            body_frame,
            imu_position,
            unnamed_imu_frame: frame("imu_frame", &options.imu_frame)?,
            publish_tf: options.publish_tf,
            parents: BTreeMap::new(),
            shown: None,
            since: None,
        })
    }

    /// Whether the latched mounting is another than this, or lacks its stamp and frame.
    pub fn is_behind(&self, mounting: Option<Mounting>, heard: &Heard) -> bool {
        self.shown != believed(mounting, heard) || self.since.is_none() && heard.has(Sensor::Imu)
    }

    pub fn show(&mut self, mounting: Option<Mounting>, reason: Option<String>, heard: &Heard) {
        let (mounting, reason) = (believed(mounting, heard), heard.fault.as_ref().map(ToString::to_string).or(reason));
        if self.is_behind(mounting, heard) {
            (self.shown, self.since) = (mounting, heard.has(Sensor::Imu).then_some(heard.stamp));
        }
        let unknown = Mounting::tentative(UnitQuaternion::identity(), Vector3::repeat(UNKNOWN_ANGLE), 0.0);
        let mounting = mounting.unwrap_or(unknown);
        self.mounting.show(MountingMessage {
            header: convert::header(self.since.unwrap_or_default(), heard.frame(Sensor::Imu)),
            body_frame: convert::text(&self.body_frame),
            converged: mounting.converged,
            stale: mounting.stale,
            sign_is_guess: mounting.sign_is_guess,
            reason: reason.filter(|_| !mounting.converged).unwrap_or_default(),
            body_from_sensor: convert::quaternion(&mounting.body_from_sensor),
            forward: vector(&mounting.forward()),
            left: vector(&mounting.left()),
            up: vector(&mounting.up()),
            sigma: vector(&mounting.sigma),
            quality: mounting.quality,
            has_lag: mounting.lag.is_some(),
            lag: mounting.lag.unwrap_or_default(),
        });
    }

    /// Publishes a sample in body axes, if the mounting that is shown may be relied on.
    pub fn turn(&self, imu: &Imu, heard: &Heard) {
        if let Some(mounting) = self.shown.filter(|mounting| mounting.converged) {
            self.turned.send(|| heard.imu(imu, &self.body_frame, &mounting.body_from_sensor));
        }
    }

    /// The mounting that is shown as a transform, if it may be relied on and the IMU's frame is known.
    /// Without a `stamp` it has that of the mounting.
    pub fn transform(&self, stamp: Option<Stamp>, heard: &Heard) -> Option<TFMessage> {
        let mounting =
            self.shown.filter(|mounting| mounting.converged && self.publish_tf && self.conflict(heard).is_none())?;
        let stamp = stamp.or(self.since)?;
        let imu_frame = self.imu_frame(heard);
        let position = self.imu_position.unwrap_or_default();
        let body_from_imu = Isometry3::from_parts(position.into(), mounting.body_from_sensor);
        // A driver may stamp its messages `base_link`, and no frame can be its own parent.
        (imu_frame != self.body_frame).then(|| match self.imu_position {
            Some(_) => convert::transform(stamp, &self.body_frame, imu_frame, &body_from_imu),
            None => convert::transform(stamp, imu_frame, &self.body_frame, &body_from_imu.inverse()),
        })
    }

    /// Why the IMU cannot be hung under the body's frame.
    pub fn conflict(&self, heard: &Heard) -> Option<String> {
        let (frame, base) = (self.imu_frame(heard), &self.body_frame);
        let parent = self.parents.get(frame)?;
        Some(format!(
            "{frame} has the parent {parent} on /tf_static, so it is not hung under {base}; \
             take its joint out of the URDF, or unset `base_frame`"
        ))
    }

    fn imu_frame<'a>(&'a self, heard: &'a Heard) -> &'a str {
        or(heard.frame(Sensor::Imu), &self.unnamed_imu_frame)
    }
}

fn believed(mounting: Option<Mounting>, heard: &Heard) -> Option<Mounting> {
    mounting.map(|mounting| Mounting { converged: mounting.converged && heard.fault.is_none(), ..mounting })
}

/// Follows `/tf_static` if the node is to give the IMU's frame a parent, since the URDF may have given it one.
pub(super) fn watch_parents<A: Adapter>(
    session: &mut Session,
    options: &MountingOptions,
    host: &Shared<A>,
    outlets: fn(&mut A) -> &mut MountingOutlets,
) -> Result<(), Error> {
    if options.base_frame.is_empty() || !options.publish_tf {
        return Ok(());
    }
    tf::follow_static(session, host, move |adapter, joint| {
        let MountingOutlets { parents, body_frame, .. } = outlets(adapter);
        let [child, parent] = [&joint.child_frame_id, &joint.header.frame_id].map(|frame| plain_frame(frame));
        if parent != body_frame {
            parents.insert(child.into(), parent.into());
        }
    })
}

type Set<A> = fn(&mut <A as Adapter>::Estimator, &Mounting) -> Result<(), MountingError>;

/// Offers `~/set_mounting`. A mounting that is taken is saved at once.
pub(super) fn serve<A: Adapter>(
    session: &mut Session,
    host: &Shared<A>,
    store: &Store,
    set: Set<A>,
) -> Result<(), Error> {
    let state = (host.clone(), store.clone());
    session.serve::<SetMounting::Service, _, _>("set_mounting", &state, move |(host, store), request| async move {
        let [forward, left, up, sigma] = [&request.forward, &request.left, &request.up, &request.sigma].map(vector_of);
        let taken = {
            let mut host = host.lock().await;
            let mounting = Mounting::from_axes(forward, left, up, sigma);
            mounting.and_then(|mounting| set(&mut host.pipeline.estimator, &mounting)).map(|()| host.show())
        };
        let message = match &taken {
            Ok(()) => store.save(&host).await.unwrap_or_else(|cause| format!("in use, but not saved: {cause}")),
            Err(error) => error.to_string(),
        };
        SetMounting::Response { success: taken.is_ok(), message: convert::text(&message) }
    })
}
