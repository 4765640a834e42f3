//! The `gait_frame` node.

fn main() {}
