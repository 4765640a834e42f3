//! `attitude_smoothed.csv`. No row is known before the recording ends, so the samples wait in a nameless file.

use std::env;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::path::PathBuf;

use nalgebra::{Quaternion, UnitQuaternion};

use super::curve::{Curve, HEADER, Row};
use crate::heading::{HeadingEstimator, Levelled, Smoothed, Smoother};
use crate::offline::Error;
use crate::offline::table::{Sink, Table};
use crate::sample::{Sample, Stamp};

pub(super) struct Smoothing {
    smoother: Smoother,
    levelled: Vec<Levelled>,
    table: Table,
    /// The folder of the spool.
    path: PathBuf,
    spool: BufWriter<File>,
    spooled: u64,
}

impl Smoothing {
    pub fn start(out: &Sink) -> Result<Self, Error> {
        let path = out.folder.clone().unwrap_or_else(env::temp_dir);
        let spool = BufWriter::with_capacity(1 << 16, tempfile::tempfile_in(&path).map_err(Error::at(&path))?);
        let table = out.published("attitude_smoothed.csv", HEADER, true)?;
        Ok(Self { smoother: Smoother::default(), levelled: Vec::new(), table, path, spool, spooled: 0 })
    }

    /// Gives `sample` to `estimator`.
    pub fn update(&mut self, estimator: &mut HeadingEstimator, sample: &Sample) -> Result<(), Error> {
        self.smoother.update(estimator, sample, &mut self.levelled);
        self.spill().map_err(Error::at(&self.path))
    }

    pub fn restart(&mut self, estimator: &HeadingEstimator) {
        self.smoother.flush(estimator, &mut self.levelled);
    }

    pub fn finish(mut self, estimator: &HeadingEstimator) -> Result<Curve, Error> {
        self.restart(estimator);
        let rewound = self.spill().and_then(|()| self.spool.rewind());
        rewound.map_err(Error::at(&self.path))?;
        let mut spool = BufReader::with_capacity(1 << 16, self.spool.get_ref());
        let track = self.smoother.finish(estimator);
        let (mut table, mut curve) = (self.table, Curve::default());
        for _ in 0..self.spooled {
            let sample = read(&mut spool).map_err(Error::at(&self.path))?;
            let row = track.at(&sample).map(|Smoothed { world_from_sensor, yaw_sigma, disturbed }| Row {
                world_from_sensor,
                yaw_sigma,
                disturbed,
            });
            curve.push(sample.stamp, row);
            row.iter().try_for_each(|row| row.write(&mut table, sample.stamp, sample.tilt_sigma))?;
        }
        table.finish()?;
        Ok(curve)
    }

    fn spill(&mut self) -> io::Result<()> {
        self.spooled += self.levelled.len() as u64;
        self.levelled.drain(..).try_for_each(|Levelled { stamp, frame, level_from_sensor: q, tilt_sigma }| {
            self.spool.write_all(&stamp.nanos().to_ne_bytes())?;
            self.spool.write_all([frame.into(), q.w, q.i, q.j, q.k, tilt_sigma].map(f64::to_ne_bytes).as_flattened())
        })
    }
}

fn read(spool: &mut impl Read) -> io::Result<Levelled> {
    let mut words = [[0; 8]; 7];
    spool.read_exact(words.as_flattened_mut())?;
    let [stamp, numbers @ ..] = words;
    let [frame, w, x, y, z, tilt_sigma] = numbers.map(f64::from_ne_bytes);
    let level_from_sensor = UnitQuaternion::new_unchecked(Quaternion::new(w, x, y, z));
    Ok(Levelled {
        stamp: Stamp::from_nanos(i64::from_ne_bytes(stamp)),
        frame: frame as u32,
        level_from_sensor,
        tilt_sigma,
    })
}
