//! `results.mcap`: the result files of a run, in standard ROS 2 types on the nodes' topics.

mod overview;
mod place;
mod rows;

use std::path::Path;

use serde_json::Value;

use super::error::Error;
use super::ros_types::{Encoder, standard_type};
use super::writer::{Topic, Writer};
use crate::sample::message::{ABSENT, Message, Sensor};
use overview::{IMU_FRAME, MAP_FRAME};
use place::Place;
use rows::{Content, Rows};

const TAG_FRAME: &str = "range_tag";

const TF: Topic = Topic { name: "tf", type_name: "tf2_msgs/msg/TFMessage", latched: false };
/// Of the live and of the smoothed trajectory.
const FIXES: [&str; 2] = ["range_slam/fix", "range_slam/fix_smoothed"];

/// Each file, what it holds, and its topic. A live file comes before its smoothed one.
const FILES: [(&str, Content, &str); 6] = [
    ("gravity.csv", Content::Gravity, "gravity"),
    ("gravity_smoothed.csv", Content::Gravity, "gravity_smoothed"),
    ("attitude.csv", Content::Attitude, "imu/data"),
    ("attitude_smoothed.csv", Content::Attitude, "imu/data_smoothed"),
    ("trajectory.csv", Content::Position, "range_slam/pose"),
    ("trajectory_smoothed.csv", Content::Position, "range_slam/pose_smoothed"),
];

/// Streams the result files in `folder`, any of which may be absent, into its `results.mcap`.
pub(crate) fn write(folder: &Path, summary: &Value) -> Result<(), Error> {
    let opened = FILES.into_iter().filter_map(|file| Rows::open(folder, file).transpose());
    let mut all = opened.collect::<Result<Vec<_>, _>>()?;
    let start = all.iter().filter_map(|rows| Some(rows.next?.0)).min().unwrap_or_default();
    // The beacons are in the frame of the smoothed trajectory, where there is one.
    let shown = FILES
        .into_iter()
        .rfind(|(file, content, _)| *content == Content::Position && all.iter().any(|rows| rows.file == *file));

    let mut writer = Writer::create(&folder.join("results.mcap"))?;
    overview::static_transforms(summary, start, &mut writer)?;
    overview::beacons(folder, start, &mut writer)?;
    if let Some(rows) = shown.map(|file| Rows::open(folder, file)).transpose()?.flatten() {
        overview::path(rows, start, &mut writer)?;
    }

    let (mut encoder, mut tilt_sigmas, mut placed) = (Encoder::default(), [f64::NAN; 2], None);
    loop {
        let fronts = all.iter_mut().filter_map(|rows| Some((rows.next?, rows)));
        let Some(((stamp, cells @ [a, b, c, d, e, ..]), rows)) = fronts.min_by_key(|((stamp, _), _)| *stamp) else {
            break;
        };
        let pass = usize::from(rows.file.contains("smoothed"));
        match rows.content {
            Content::Gravity => {
                tilt_sigmas[pass] = d;
                encoder.begin().header(stamp, IMU_FRAME).floats(&[a, b, c]);
            }
            Content::Attitude => {
                let tilt_sigma = tilt_sigmas[pass];
                // Zeros say that the covariance is unknown.
                let variances =
                    if tilt_sigma > 0.0 && e > 0.0 { [tilt_sigma, tilt_sigma, e].map(|s| s * s) } else { [0.0; 3] };
                encoder.begin().header(stamp, IMU_FRAME).floats(&[b, c, d, a]).diagonal(&variances);
                encoder.measured(&[0.0; 3], ABSENT).measured(&[0.0; 3], ABSENT);
            }
            Content::Position => {
                let Place { position, orientation, variances, fix } = Place::of(&cells);
                if let Some(body) = fix {
                    let topic = Topic { name: FIXES[pass], type_name: standard_type(Sensor::Fix), latched: false };
                    let fix = Message { stamp, received: stamp, frame: TAG_FRAME.into(), body };
                    writer.write(topic, stamp, encoder.message(&fix))?;
                }
                // TF warns of a second transform with the same stamp.
                if shown.is_some_and(|(file, ..)| file == rows.file) && placed.replace(stamp) != Some(stamp) {
                    encoder.begin().count(1).header(stamp, MAP_FRAME).string(TAG_FRAME).pose(&position, &orientation);
                    writer.write(TF, stamp, &encoder)?;
                }
                encoder.begin().header(stamp, MAP_FRAME).pose(&position, &orientation).diagonal(&variances);
            }
        }
        writer.write(rows.topic, stamp, &encoder)?;
        rows.advance()?;
    }
    writer.finish()
}
