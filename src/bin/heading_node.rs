//! The `heading` node.

fn main() -> std::process::ExitCode {
    plumbline::ros::heading()
}
