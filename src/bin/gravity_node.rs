//! The `gravity` node.

fn main() {}
