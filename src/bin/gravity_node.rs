//! The `gravity` node.

fn main() -> std::process::ExitCode {
    plumbline::ros::gravity()
}
