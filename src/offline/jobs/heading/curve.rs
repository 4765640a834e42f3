//! A heading over time, thinned for the report.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{UnitQuaternion, Vector3};

use crate::math::robust::quantile;
use crate::offline::Error;
use crate::offline::figure::{Layer, Thinned};
use crate::offline::table::Table;
use crate::sample::Stamp;

/// The columns of both attitude files.
pub(super) const HEADER: &str = "t,qw,qx,qy,qz,yaw_sigma,disturbed";

/// A row of either, after its stamp.
#[derive(Clone, Copy)]
pub(super) struct Row {
    pub world_from_sensor: UnitQuaternion<f64>,
    pub yaw_sigma: f64,
    pub disturbed: bool,
}

impl Row {
    /// The standard deviation of the tilt goes only into the row's message.
    pub fn write(&self, table: &mut Table, stamp: Stamp, tilt_sigma: f64) -> Result<(), Error> {
        let q = self.world_from_sensor;
        table.publish(|track| track.attitude(stamp, &q, tilt_sigma, self.yaw_sigma))?;
        table.row(stamp, &[q.w, q.i, q.j, q.k, self.yaw_sigma, f64::from(self.disturbed)])
    }

    fn bearing_deg(&self) -> f64 {
        let x = self.world_from_sensor * Vector3::x();
        (FRAC_PI_2 - x.y.atan2(x.x)).to_degrees().rem_euclid(360.0)
    }
}

#[derive(Default)]
pub(super) struct Curve {
    /// Seconds since the first sample, which go on counting when the clock jumps back.
    elapsed: f64,
    latest: Option<Stamp>,
    points: Thinned<(f64, Option<Row>)>,
    pub samples: u64,
    pub valid_samples: u64,
    pub valid_after: Option<f64>,
}

impl Curve {
    /// Takes an IMU sample, with its row if it has a heading.
    pub fn push(&mut self, stamp: Stamp, row: Option<Row>) {
        self.elapsed += self.latest.replace(stamp).map_or(0.0, |latest| stamp.seconds_since(latest).max(0.0));
        self.points.push(|| (self.elapsed, row));
        self.samples += 1;
        if row.is_some() {
            self.valid_samples += 1;
            self.valid_after.get_or_insert(self.elapsed);
        }
    }

    /// `count` over all samples.
    pub fn share(&self, count: u64) -> f64 {
        count as f64 / self.samples.max(1) as f64
    }

    /// The line breaks where there is no heading, and where it passes through north.
    pub fn bearings(&self) -> Layer {
        let mut line: Vec<[f64; 2]> = Vec::new();
        for (time, row) in self.points.items() {
            let bearing = row.map_or(f64::NAN, |row| row.bearing_deg());
            if line.last().is_some_and(|last| (last[1] - bearing).abs() > 180.0) {
                line.push([*time, f64::NAN]);
            }
            line.push([*time, bearing]);
        }
        Layer::Line(line)
    }

    pub fn sigmas(&self) -> Layer {
        Layer::Line(self.points.points(|(time, row)| [*time, row.map_or(f64::NAN, |row| row.yaw_sigma.to_degrees())]))
    }

    /// The bearings at which the field was disturbed, if there are any.
    pub fn disturbances(&self) -> Option<Layer> {
        let dot =
            |(time, row): &(f64, Option<Row>)| row.filter(|row| row.disturbed).map(|row| [*time, row.bearing_deg()]);
        let dots = Vec::from_iter(self.points.items().iter().filter_map(dot));
        (!dots.is_empty()).then_some(Layer::Dots(dots))
    }

    pub fn median_sigma_deg(&self) -> Option<f64> {
        let sigmas = Vec::from_iter(self.points.items().iter().filter_map(|(_, row)| row.map(|row| row.yaw_sigma)));
        (!sigmas.is_empty()).then(|| quantile(sigmas, 0.5).to_degrees())
    }
}
