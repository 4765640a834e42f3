//! The `gait_frame` node.

fn main() -> std::process::ExitCode {
    plumbline::ros::gait_frame()
}
