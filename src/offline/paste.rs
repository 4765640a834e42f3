//! A mounting as text to paste into a robot's description.

use nalgebra::{UnitQuaternion, Vector3};

use crate::sample::message::plain_frame;

/// The angles about fixed x, y and z that URDF and tf2 take. They stay exact at a pitch of ±90°, which
/// a sensor that stands on end has, because roll is taken from what yaw and pitch leave over.
pub(super) fn roll_pitch_yaw(rotation: &UnitQuaternion<f64>) -> [f64; 3] {
    let nose = rotation * Vector3::x();
    let level = nose.x.hypot(nose.y);
    let (pitch, yaw) = ((-nose.z).atan2(level), if level > 1e-9 { nose.y.atan2(nose.x) } else { 0.0 });
    let side = UnitQuaternion::from_euler_angles(0.0, pitch, yaw).inverse() * rotation * Vector3::y();
    [side.z.atan2(side.y), pitch, yaw]
}

/// A URDF joint and a command, each with its title, that hang `frame` under `base_link`.
///
/// The position is not estimated, so it is left at zero for the user to fill in.
pub(super) fn snippets(body_from_sensor: &UnitQuaternion<f64>, frame: &str) -> Vec<(String, String)> {
    let [roll, pitch, yaw] = roll_pitch_yaw(body_from_sensor);
    // The name comes from a recording and goes into a shell, so only a plain one is passed on.
    let frame = plain_frame(frame);
    let plain = frame.starts_with(char::is_alphanumeric)
        && frame.chars().all(|character| character.is_alphanumeric() || "_-./".contains(character));
    let frame = if plain && frame != "base_link" { frame } else { "imu_link" };
    let joint = format!(
        "<joint name=\"imu_joint\" type=\"fixed\">\n  <parent link=\"base_link\"/>\n  <child link=\"{frame}\"/>\n  \
         <origin xyz=\"0 0 0\" rpy=\"{roll:.5} {pitch:.5} {yaw:.5}\"/>\n</joint>"
    );
    let command = format!(
        "ros2 run tf2_ros static_transform_publisher --x 0 --y 0 --z 0 --roll {roll:.5} --pitch {pitch:.5} \
         --yaw {yaw:.5} --frame-id base_link --child-frame-id {frame}"
    );
    vec![
        ("URDF joint (fill in the position)".into(), joint),
        ("Static transform (fill in the position)".into(), command),
    ]
}

#[cfg(test)]
mod tests {
    use std::f64::consts::FRAC_PI_2;

    use super::*;
    use crate::mounting::Mounting;
    use crate::sim::Noise;

    /// The rotation that URDF and tf2 make of three angles: about fixed x, then y, then z.
    fn as_ros_reads(angles: &[f64]) -> UnitQuaternion<f64> {
        let about = |axis: usize| UnitQuaternion::from_scaled_axis(Vector3::ith(axis, angles[axis]));
        about(2) * about(1) * about(0)
    }

    #[test]
    fn pasted_angles_give_the_mounting_back() {
        let mut noise = Noise::new(1, 0);
        let on_end = [FRAC_PI_2, -FRAC_PI_2, FRAC_PI_2 - 1e-7].map(|pitch| as_ros_reads(&[0.4, pitch, -2.0]));
        for rotation in (0..50).map(|_| noise.rotation()).chain(on_end) {
            let [(_, joint), (_, command)] = &snippets(&rotation, "/xsens")[..] else { panic!("two snippets") };
            let rpy = joint.split("rpy=\"").nth(1).unwrap().split('"').next().unwrap();
            let from_joint: Vec<f64> = rpy.split(' ').map(|angle| angle.parse().unwrap()).collect();
            let flag = |name| command.split(' ').skip_while(|word| *word != name).nth(1).unwrap();
            let from_command = ["--roll", "--pitch", "--yaw"].map(|name| flag(name).parse().unwrap());
            assert!(as_ros_reads(&from_joint).angle_to(&rotation) < 2e-5);
            assert!(as_ros_reads(&from_command).angle_to(&rotation) < 2e-5);
            assert_eq!([flag("--frame-id"), flag("--child-frame-id")], ["base_link", "xsens"]);
        }
    }

    #[test]
    fn a_frame_that_cannot_be_pasted_gives_way_to_the_usual_name() {
        for frame in ["", "base_link", "--help", "imu; reboot", "a\"b"] {
            let snippets = snippets(&UnitQuaternion::identity(), frame);
            assert!(snippets[0].1.contains("<child link=\"imu_link\"/>") && snippets[1].1.ends_with(" imu_link"));
        }
    }

    #[test]
    fn a_sensor_whose_x_points_left_has_a_yaw_of_90_degrees() {
        let mounting = Mounting::from_axes(-Vector3::y(), Vector3::x(), Vector3::z(), Vector3::zeros()).unwrap();
        let angles = Vector3::from(roll_pitch_yaw(&mounting.body_from_sensor));
        assert!((angles - Vector3::new(0.0, 0.0, FRAC_PI_2)).norm() < 1e-12);
    }
}
