//! What differs between runs of a sound robot, as a standard deviation per axis on top of the stated one.

/// Load and tyres tilt a vehicle by this many degrees.
pub const VEHICLE_SCATTER: f64 = 0.35;
/// Posture turns a walker's trunk by this many degrees.
pub const WALKER_SCATTER: f64 = 3.0;
/// Temperature and currents change the iron by this share of the field.
pub const IRON_SCATTER: f64 = 0.01;
/// A gyro starts with another bias each time, in rad/s. Two then differ by as much as a loaded one is trusted to.
pub const BIAS_SCATTER: f64 = 0.0035;
