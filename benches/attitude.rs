//! Times gravity, and gravity with heading and calibration, for `attitude.py`.
//!
//! It takes a file of little-endian doubles, ten to a row: time, acceleration, angular rate and
//! magnetic field. It prints the best nanoseconds per row of each, with the estimate asked for at
//! every row.

use std::hint::black_box;
use std::time::Instant;
use std::{env, fs, io};

use plumbline::Estimator;
use plumbline::gravity::GravityEstimator;
use plumbline::heading::HeadingEstimator;
use plumbline::nalgebra::Vector3;
use plumbline::sample::{Imu, MagneticField, Stamp};

const REPEATS: usize = 5;

type Row = (Imu, MagneticField);

fn parse(bytes: &[u8]) -> Vec<Row> {
    let values: Vec<f64> = bytes.as_chunks().0.iter().map(|bytes| f64::from_le_bytes(*bytes)).collect();
    let row = |row: &[f64]| {
        let (stamp, vector) =
            (Stamp::from_seconds(row[0]), |first: usize| Vector3::from_row_slice(&row[first..first + 3]));
        (Imu::new(stamp, vector(1), Some(vector(4))), MagneticField::new(stamp, vector(7)))
    };
    values.chunks_exact(10).map(row).collect()
}

fn nanoseconds_per_row<E: Estimator>(rows: &[Row], take: impl Fn(&mut E, &Row)) -> f64 {
    let once = |_| {
        let mut estimator = E::new(E::Config::default()).expect("the defaults are valid");
        let start = Instant::now();
        rows.iter().for_each(|row| take(&mut estimator, row));
        start.elapsed().as_secs_f64() * 1e9 / rows.len() as f64
    };
    (0..REPEATS).map(once).fold(f64::INFINITY, f64::min)
}

fn main() -> io::Result<()> {
    let Some(path) = env::args().nth(1).filter(|argument| !argument.starts_with('-')) else {
        eprintln!("run this benchmark through benches/attitude.py");
        return Ok(());
    };
    let rows = parse(&fs::read(path)?);
    let gravity = nanoseconds_per_row(&rows, |estimator: &mut GravityEstimator, (imu, _)| {
        estimator.update_imu(imu);
        black_box(estimator.estimate());
    });
    let heading = nanoseconds_per_row(&rows, |estimator: &mut HeadingEstimator, (imu, field)| {
        estimator.update_imu(imu);
        estimator.update_magnetic_field(field);
        black_box(estimator.estimate());
    });
    println!("{gravity} {heading}");
    Ok(())
}
