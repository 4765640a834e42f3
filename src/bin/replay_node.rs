//! The `replay` node.

fn main() -> std::process::ExitCode {
    plumbline::ros::replay()
}
