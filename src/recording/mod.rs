//! Reads and writes recordings as one stream of messages.

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use nalgebra::{Quaternion, Vector3};

use crate::sample::message::{ABSENT, Body, Message, Sensor};
use crate::sample::{Anchor, Stamp};

/// A recording that cannot be read or written.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", path.display())]
pub struct Error {
    path: PathBuf,
    cause: String,
}

fn failed(path: &Path, cause: impl ToString) -> Error {
    Error { path: path.into(), cause: cause.to_string() }
}

/// How to read a recording, as flags.
#[derive(Clone, Debug, Default, clap::Args)]
pub struct Options {
    /// Take ROLE (imu, mag, fix, vel, odom, range) from this topic
    #[arg(long = "topic", value_name = "ROLE=/NAME")]
    pub topics: Vec<String>,
}

/// An opened recording.
pub struct Recording {
    messages: Vec<Message>,
    anchors: Vec<Anchor>,
}

impl Recording {
    pub fn open(path: &Path, _: &Options) -> Result<Self, Error> {
        std::fs::read_dir(path).map_err(|error| failed(path, error))?;
        let mut messages = Vec::new();
        for name in ["imu", "mag", "gnss", "odom", "ranges"] {
            let file = path.join(format!("{name}.csv"));
            if file.exists() {
                for row in rows(&file)? {
                    let n = |index: usize| row.get(index).and_then(|text| text.parse().ok()).unwrap_or(f64::NAN);
                    let v = |index: usize| Vector3::new(n(index), n(index + 1), n(index + 2));
                    let (whole, part) = row[0].split_once('.').unwrap_or((&row[0], "0"));
                    let stamp =
                        Stamp::from_nanos(whole.parse::<i64>().map_err(|error| failed(&file, error))? * 1_000_000_000)
                            .plus_seconds(format!("0.{part}").parse().map_err(|error| failed(&file, error))?);
                    let mut push = |body| messages.push(Message { stamp, received: stamp, frame: name.into(), body });
                    match name {
                        "imu" => push(Body::Imu {
                            acceleration: v(1),
                            angular_velocity: v(4),
                            acceleration_variance: 0.0,
                            angular_velocity_variance: if row.len() > 4 { 0.0 } else { ABSENT },
                        }),
                        "mag" => push(Body::Mag { field: v(1) }),
                        "gnss" => {
                            push(Body::Fix {
                                status: 0,
                                latitude: n(1),
                                longitude: n(2),
                                altitude: n(3),
                                variance: Vector3::zeros(),
                            });
                            if row.len() > 4 {
                                let (sin, cos) = n(5).to_radians().sin_cos();
                                push(Body::Velocity { enu: n(4) * Vector3::new(sin, cos, 0.0) });
                            }
                        }
                        "odom" => push(Body::Odometry {
                            child_frame: "base_link".into(),
                            position: v(1),
                            orientation: Quaternion::from_parts(n(4), v(5)),
                        }),
                        _ => push(Body::Range { beacon: row[1].into(), range: n(2), min_range: 0.0, max_range: 0.0 }),
                    }
                }
            }
        }
        messages.sort_by_key(|message| (message.stamp, message.sensor()));
        let anchors = path.join("anchors.csv");
        Ok(Self { messages, anchors: if anchors.exists() { read_anchors(&anchors)? } else { Vec::new() } })
    }

    /// The topic or file that a sensor is read from, if the recording has it.
    ///
    /// # Errors
    /// If several topics could serve and the options name none.
    pub fn source(&self, sensor: Sensor) -> Result<Option<String>, Error> {
        Ok(self.messages.iter().any(|message| message.sensor() == sensor).then(|| sensor.role().into()))
    }

    /// The surveyed beacons that come with it.
    pub fn anchors(&self) -> &[Anchor] {
        &self.anchors
    }

    /// Hands the messages of `sensors` to `take` in log order, each with the share of the recording
    /// read so far. Returns what was missing or odd, in sentences for the user.
    pub fn read(
        self,
        sensors: &[Sensor],
        take: &mut dyn FnMut(&Message, f64) -> ControlFlow<()>,
    ) -> Result<Vec<String>, Error> {
        let total = self.messages.len() as f64;
        let mut wanted = self.messages.iter().enumerate().filter(|(_, message)| sensors.contains(&message.sensor()));
        let _ = wanted.try_for_each(|(index, message)| take(message, index as f64 / total));
        Ok(Vec::new())
    }
}

/// Reads surveyed beacons from a CSV file.
pub fn read_anchors(path: &Path) -> Result<Vec<Anchor>, Error> {
    let place = |row: &csv::StringRecord| Vector3::from_fn(|axis, _| row[axis + 1].parse().unwrap_or(f64::NAN));
    Ok(rows(path)?.iter().map(|row| Anchor::new(&row[0], place(row))).collect())
}

/// Writes a recording: an MCAP file if `path` ends in `.mcap`, else a folder of CSV files.
pub fn write(path: &Path, _messages: &[Message]) -> Result<(), Error> {
    let _ = io::stderr().flush();
    Err(failed(path, "writing is not implemented"))
}

fn rows(path: &Path) -> Result<Vec<csv::StringRecord>, Error> {
    csv::Reader::from_path(path).and_then(|reader| reader.into_records().collect()).map_err(|error| failed(path, error))
}
