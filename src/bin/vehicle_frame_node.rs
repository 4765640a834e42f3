//! The `vehicle_frame` node.

fn main() {}
