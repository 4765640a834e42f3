//! The `heading` node.

fn main() {}
