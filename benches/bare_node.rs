//! A node that only republishes.

fn main() {}
