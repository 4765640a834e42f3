//! Reads every sensor message of each recording named, and prints their count and a sum over their
//! values. `reading.py` times it beside `rosbags`.

use std::ops::ControlFlow;
use std::path::Path;

use plumbline::recording::{Error, Options, Recording};
use plumbline::sample::message::{Body, Message, Sensor};

fn main() -> Result<(), Error> {
    for path in std::env::args().skip(1).filter(|argument| argument != "--bench") {
        let (mut count, mut sum) = (0_u64, 0.0);
        Recording::open(Path::new(&path), &Options::default())?.read(&Sensor::ALL, &mut |message, _| {
            count += 1;
            sum += one_value(message);
            ControlFlow::Continue(())
        })?;
        println!("{count} {sum}");
    }
    Ok(())
}

fn one_value(message: &Message) -> f64 {
    match &message.body {
        Body::Imu { acceleration: vector, .. }
        | Body::Mag { field: vector }
        | Body::Velocity { enu: vector }
        | Body::Odometry { position: vector, .. }
        | Body::Pose { position: vector, .. } => vector.x,
        Body::Fix { latitude: value, .. } | Body::Range { range: value, .. } => *value,
        _ => 0.0,
    }
}
