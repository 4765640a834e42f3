//! The `vehicle_frame` node.

fn main() -> std::process::ExitCode {
    plumbline::ros::vehicle_frame()
}
