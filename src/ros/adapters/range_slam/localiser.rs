//! What a navigation stack asks of a localiser: that it takes `initialpose`, and tells when its transform is valid.

use std::time::{Duration, Instant};

use futures::StreamExt;
use nalgebra::{UnitQuaternion, Vector2};
use r2r::geometry_msgs::msg::PoseWithCovarianceStamped;
use r2r::lifecycle_msgs::msg::State;
use r2r::lifecycle_msgs::srv::GetState;
use r2r::std_msgs::msg::Bool;
use r2r::{Node, QosProfile};

use super::RangeSlamAdapter;
use crate::range_slam::Guess;
use crate::ros::host::Shared;
use crate::ros::outlet::Latched;
use crate::ros::session::Session;
use crate::ros::{Error, convert};
use crate::sample::message::plain_frame;

/// A pose is stale once no measurement has renewed it for this long.
const STALE: Duration = Duration::from_secs(3);

pub(super) struct Validity {
    signal: Latched<Bool>,
    /// When a valid pose was last given, unless one that is not has come since.
    renewed: Option<Instant>,
    /// Why there is a position, but no pose to navigate by.
    pub doubt: Option<&'static str>,
}

impl Validity {
    pub fn new(node: &mut Node) -> Result<Self, Error> {
        Ok(Self { signal: Latched::new(node, "range_slam/localised")?, renewed: None, doubt: None })
    }

    /// Notes a pose, with the reason why it is not valid if there is one.
    pub fn renew(&mut self, doubt: Option<&'static str>) {
        (self.renewed, self.doubt) = (doubt.is_none().then(Instant::now), doubt);
        self.show();
    }

    pub fn withdraw(&mut self) {
        (self.renewed, self.doubt) = (None, None);
        self.show();
    }

    pub fn holds(&self) -> bool {
        self.renewed.is_some_and(|renewed| renewed.elapsed() < STALE)
    }

    pub fn show(&mut self) {
        self.signal.show(Bool { data: self.holds() });
    }
}

/// Offers `~/get_state` as a lifecycle node does, which Nav2's `waitUntilNav2Active` polls, and takes `initialpose`.
pub(super) fn serve(session: &mut Session, host: &Shared<RangeSlamAdapter>) -> Result<(), Error> {
    session.serve::<GetState::Service, _, _>("get_state", host, |host, _| async move {
        let (id, label) = match host.lock().await.adapter.validity.holds() {
            true => (State::PRIMARY_STATE_ACTIVE as u8, "active"),
            false => (State::PRIMARY_STATE_INACTIVE as u8, "inactive"),
        };
        GetState::Response { current_state: State { id, label: label.into() } }
    })?;
    let mut poses = session.node.subscribe("initialpose", QosProfile::default().best_effort())?;
    let (host, log) = (host.clone(), session.log.clone());
    session.spawn(async move {
        while let Some(message) = poses.next().await {
            let host = &mut *host.lock().await;
            match guess(&message, &host.adapter.transforms.map_frame) {
                Ok(guess) => host.adapter.guess = Some(guess),
                Err(cause) => log.warn(&format!("the initial pose is not used, since {cause}")),
            }
        }
    });
    Ok(())
}

fn guess(
    PoseWithCovarianceStamped { header, pose }: &PoseWithCovarianceStamped,
    map_frame: &str,
) -> Result<Guess, String> {
    let frame = plain_frame(&header.frame_id);
    if !frame.is_empty() && frame != map_frame {
        return Err(format!("it is in `{frame}`, and not in `{map_frame}`"));
    }
    let place = Vector2::new(pose.pose.position.x, pose.pose.position.y);
    let rotation = UnitQuaternion::try_new(convert::quaternion_of(&pose.pose.orientation), 1e-6);
    let yaw = rotation.map(|rotation| rotation.euler_angles().2).filter(|yaw| (yaw + place.norm()).is_finite());
    let sigma = |index: usize| pose.covariance.get(index).filter(|it| it.is_finite()).map_or(0.0, |it| it.sqrt());
    Ok(Guess::told(
        place,
        yaw.ok_or("it is not finite, or its quaternion is zero")?,
        [sigma(0).max(sigma(7)), sigma(35)],
    ))
}
