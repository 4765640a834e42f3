//! Reads every sensor message of each recording named, and prints one line of JSON for each: the
//! messages, a sum over their values, and the least of three times. `reading.py` drives it.

use std::ops::ControlFlow;
use std::path::Path;
use std::time::Instant;

use plumbline::recording::{Error, Options, Recording};
use plumbline::sample::message::{Body, Message, Sensor};

fn main() -> Result<(), Error> {
    for path in std::env::args().skip(1).filter(|argument| argument != "--bench") {
        let (mut count, mut sum, mut seconds) = (0_u64, 0.0, f64::INFINITY);
        for _ in 0..3 {
            let start = Instant::now();
            (count, sum) = (0, 0.0);
            Recording::open(Path::new(&path), &Options::default())?.read(&Sensor::ALL, &mut |message, _| {
                count += 1;
                sum += one_value(message);
                ControlFlow::Continue(())
            })?;
            seconds = seconds.min(start.elapsed().as_secs_f64());
        }
        println!("{}", serde_json::json!({"messages": count, "sum": sum, "seconds": seconds}));
    }
    Ok(())
}

fn one_value(message: &Message) -> f64 {
    match &message.body {
        Body::Imu { acceleration: vector, .. }
        | Body::Mag { field: vector }
        | Body::Velocity { enu: vector }
        | Body::Odometry { position: vector, .. } => vector.x,
        Body::Fix { latitude: value, .. } | Body::Range { range: value, .. } => *value,
    }
}
