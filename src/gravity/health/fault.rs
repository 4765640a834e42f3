//! The faults of an IMU that only its motion, or another sensor, shows.

/// What to do about a gyro that disagrees with the accelerometer.
pub(crate) const GYRO_ADVICE: &str = "check the gyro's unit, scale and sign (for deg/s set \
    input.angular_velocity_scale=0.0174533), and that it does not saturate";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    /// Specific force is too short to hold gravity.
    NoGravity,
    NegatedAcceleration,
    NegatedGyro,
    /// One of those two, while the motion does not show which.
    NegatedEither,
    /// The gyro keeps disagreeing with the accelerometer.
    Gyro,
}

impl Fault {
    /// Names the fault and its remedy.
    pub fn describe(self) -> String {
        let opposed = "the IMU turns against the odometry or the receiver";
        match self {
            Self::NoGravity => "acceleration is too weak to hold gravity, which the driver seems to have removed; \
                use the raw acceleration, or set input.acceleration_scale if it is not in m/s²"
                .into(),
            Self::NegatedAcceleration => format!(
                "{opposed}, as it does when acceleration is negated; it must read +9.8 m/s² upward at rest, so set \
                 input.acceleration_scale=-1, unless that other sensor counts turns clockwise"
            ),
            Self::NegatedGyro => format!("{opposed}, and the gyro seems negated; set input.angular_velocity_scale=-1"),
            Self::NegatedEither => format!(
                "{opposed}; if it does not read +9.8 m/s² upward at rest set input.acceleration_scale=-1, else \
                 input.angular_velocity_scale=-1"
            ),
            Self::Gyro => format!("the gyro keeps disagreeing with the accelerometer; {GYRO_ADVICE}"),
        }
    }
}
