//! The messages of one pass of one estimator. They wait in a nameless file, so that a long recording needs no memory.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::path::Path;

use nalgebra::{Isometry3, Matrix3, Quaternion, Vector3};

use super::overview::{IMU_FRAME, MAP_FRAME, PATH_POSES};
use crate::range_slam::{Earth, Orientation, pose_covariance};
use crate::recording::ros_types::Encoder;
use crate::recording::writer::Topic;
use crate::sample::Stamp;
use crate::sample::message::ABSENT;

const TAG_FRAME: &str = "range_tag";
pub(super) const TF: Topic = Topic { name: "tf", type_name: "tf2_msgs/msg/TFMessage", latched: false };

#[derive(Clone, Copy)]
enum Content {
    Gravity,
    Attitude,
    Pose,
    Fix,
    Transform,
}

impl Content {
    const ALL: [Self; 5] = [Self::Gravity, Self::Attitude, Self::Pose, Self::Fix, Self::Transform];

    fn topic(self, is_smoothed: bool) -> Topic {
        let (live, smoothed, type_name) = match self {
            Self::Gravity => ("gravity", "gravity_smoothed", "geometry_msgs/msg/Vector3Stamped"),
            Self::Attitude => ("imu/data", "imu/data_smoothed", "sensor_msgs/msg/Imu"),
            Self::Pose => {
                ("range_slam/pose", "range_slam/pose_smoothed", "geometry_msgs/msg/PoseWithCovarianceStamped")
            }
            Self::Fix => ("range_slam/fix", "range_slam/fix_smoothed", "sensor_msgs/msg/NavSatFix"),
            Self::Transform => return TF,
        };
        Topic { name: if is_smoothed { smoothed } else { live }, type_name, latched: false }
    }
}

pub(crate) struct Track {
    pub(super) is_smoothed: bool,
    spool: BufWriter<File>,
    encoder: Encoder,
    /// Every `stride`th of its `poses`, and the last.
    pub(super) path: Vec<(Stamp, Isometry3<f64>)>,
    stride: usize,
    poses: usize,
}

impl Track {
    pub(super) fn new(folder: &Path, is_smoothed: bool) -> io::Result<Self> {
        let spool = BufWriter::with_capacity(1 << 16, tempfile::tempfile_in(folder)?);
        Ok(Self { is_smoothed, spool, encoder: Encoder::default(), path: Vec::new(), stride: 1, poses: 0 })
    }

    pub fn gravity(&mut self, stamp: Stamp, gravity: &Vector3<f64>) -> io::Result<()> {
        self.encoder.begin().header(stamp, IMU_FRAME).floats(gravity.as_slice());
        self.keep(Content::Gravity, stamp)
    }

    /// With the standard deviations of tilt and yaw.
    pub fn attitude(
        &mut self,
        stamp: Stamp,
        world_from_sensor: &Quaternion<f64>,
        tilt: f64,
        yaw: f64,
    ) -> io::Result<()> {
        self.encoder.begin().header(stamp, IMU_FRAME).floats(world_from_sensor.coords.as_slice());
        self.encoder
            .diagonal(&[tilt * tilt, tilt * tilt, yaw * yaw])
            .measured(&[0.0; 3], ABSENT)
            .measured(&[0.0; 3], ABSENT);
        self.keep(Content::Attitude, stamp)
    }

    /// The tag's pose, its fix where the map is tied to the Earth, and its transform.
    pub fn pose(
        &mut self,
        stamp: Stamp,
        (position, covariance): (Vector3<f64>, Matrix3<f64>),
        orientation: Option<&Orientation>,
        earth: Option<&Earth>,
    ) -> io::Result<()> {
        let rotation = orientation.map(|body| body.map_from_body).unwrap_or_default();
        if let Some(earth) = earth {
            let place = earth.locate(&position);
            let degrees = [place.latitude, place.longitude, place.altitude.unwrap_or(f64::NAN)];
            self.encoder.begin().header(stamp, TAG_FRAME).fix(degrees, &earth.covariance(&position, &covariance));
            self.keep(Content::Fix, stamp)?;
        }
        // TF warns of a second transform with the same stamp.
        if self.path.last().is_none_or(|(last, _)| *last != stamp) {
            self.encoder.begin().count(1).header(stamp, MAP_FRAME).string(TAG_FRAME).pose(&position, &rotation);
            self.keep(Content::Transform, stamp)?;
        }
        self.draw(stamp, Isometry3::from_parts(position.into(), rotation));
        let covariance = pose_covariance(&covariance, orientation.map(|body| &body.covariance));
        self.encoder
            .begin()
            .header(stamp, MAP_FRAME)
            .pose(&position, &rotation)
            .floats(covariance.transpose().as_slice());
        self.keep(Content::Pose, stamp)
    }

    fn draw(&mut self, stamp: Stamp, pose: Isometry3<f64>) {
        // The last pose stays only if it is on the stride.
        self.path.truncate(self.poses.div_ceil(self.stride));
        if self.path.len() == PATH_POSES {
            (self.path, self.stride) = (self.path.iter().copied().step_by(2).collect(), 2 * self.stride);
        }
        self.path.push((stamp, pose));
        self.poses += 1;
    }

    fn keep(&mut self, content: Content, stamp: Stamp) -> io::Result<()> {
        let bytes = self.encoder.bytes();
        self.spool
            .write_all([stamp.nanos(), content as i64, bytes.len() as i64].map(i64::to_ne_bytes).as_flattened())?;
        self.spool.write_all(bytes)
    }

    pub(super) fn play(self) -> io::Result<Player> {
        let mut file = self.spool.into_inner()?;
        file.rewind()?;
        let spool = BufReader::with_capacity(1 << 16, file);
        let mut player = Player { is_smoothed: self.is_smoothed, spool, next: None, bytes: Vec::new() };
        player.advance()?;
        Ok(player)
    }
}

/// Reads a track back, one message at a time.
pub(super) struct Player {
    is_smoothed: bool,
    spool: BufReader<File>,
    pub next: Option<(Stamp, Topic)>,
    pub bytes: Vec<u8>,
}

impl Player {
    pub fn advance(&mut self) -> io::Result<()> {
        self.next = None;
        if !self.spool.fill_buf()?.is_empty() {
            let mut words = [[0; 8]; 3];
            self.spool.read_exact(words.as_flattened_mut())?;
            let [nanos, content, length] = words.map(i64::from_ne_bytes);
            self.bytes.resize(length as usize, 0);
            self.spool.read_exact(&mut self.bytes)?;
            self.next = Some((Stamp::from_nanos(nanos), Content::ALL[content as usize].topic(self.is_smoothed)));
        }
        Ok(())
    }
}
