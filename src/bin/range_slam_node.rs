//! The `range_slam` node.

fn main() {}
