//! The `replay` node.

fn main() {}
