//! The `range_slam` node.

fn main() -> std::process::ExitCode {
    plumbline::ros::range_slam()
}
