//! Parameters that belong to a node and not to its estimator: frames, files and delivery.
//!
//! They are defined without feature `ros`, so that the command line can read a node's parameter file.
//! A running node keeps them as they were given at its start, except where [`Replay`] says otherwise.

use crate::estimator::Wired;
use crate::gait_frame::GaitFrameEstimator;
use crate::gravity::GravityEstimator;
use crate::heading::HeadingEstimator;
use crate::parameters::{Parameters, Spec, Value, parameters};
use crate::range_slam::RangeSlam;
use crate::sample::lever_arms::Frames;
use crate::sample::message::Sensor;
use crate::vehicle_frame::VehicleFrameEstimator;

/// An estimator that has a node.
pub(crate) trait Hosted: Wired {
    /// What its node takes beyond [`Common`].
    type Options: Parameters;

    /// Aids that only ever add to its answer. One that is faulty or cannot be read is named and left out, and withholds
    /// nothing.
    const DISPENSABLE: &'static [Sensor] = &[];

    /// Whether a sensor of its own is switched on.
    fn uses(_: &Self::Config, _: Sensor) -> bool {
        true
    }

    /// Whether what it learns may be written.
    fn stores(_: &Self::Options) -> bool {
        true
    }
}

parameters! {
    /// What every estimator's node takes.
    pub(crate) struct Common {
        /// Subscribes reliably. Best effort, the default, matches any publisher.
        reliable: bool = false;
        /// Topics of any installed type, in place of the usual ones, as `--topic` names them: `range=/uwb/*`, or
        /// `imu=/accel imu=/gyro`.
        sources: String = String::new();
        /// Which field of those messages holds what, as `--fields` says it. Empty to have that guessed.
        fields: String = String::new();
        /// The folder of stored calibrations, or `none`. `auto` is `plumbline/NAMESPACE` in `ROS_HOME` (`~/.ros`), and
        /// `none` under `use_sim_time`, so that a bag cannot overwrite what the robot has learnt.
        calibration_dir: String = "auto".into();
        /// Follows `/clock`. It stamps only diagnostics, and messages that come without a stamp.
        use_sim_time: bool = false;
        /// Is put before every frame that a parameter names, as in `robot1/`, unless that starts with a slash.
        /// The frames of incoming messages are kept.
        frame_prefix: String = String::new();
    }
}

parameters! {
    /// What the `heading` node takes.
    pub(crate) struct HeadingOptions {
        /// Publishes `imu/data` and `heading` in the vehicle's axes, once `vehicle_frame/mounting` has converged.
        in_vehicle_frame: bool = false;
        /// If set, as to `base_link`, publishes them in this frame's axes, by the fixed joints on `/tf_static`.
        output_frame: String = String::new();
        /// Keeps `imu/data` silent until it refers to true north, for fusion with satellite positions.
        require_true_north: bool = false;
    }
}

parameters! {
    /// What the two mounting nodes take.
    pub(crate) struct MountingOptions {
        /// The new frame with the body's axes, which is hung under the IMU's frame.
        aligned_frame: String = "vehicle_aligned".into();
        /// If set, as to `base_link`, the IMU's frame is hung under this one instead. Nothing else, the URDF
        /// included, may then give the IMU's frame a parent.
        base_frame: String = String::new();
        /// Where the IMU is in `base_frame`: x, y and z. Motion shows only how it is turned.
        imu_position: Vec<f64> = vec![0.0; 3], "m", -1000.0..=1000.0;
        /// The IMU's frame in TF where its messages name none.
        imu_frame: String = "imu_link".into();
        /// Publishes the mounting as a transform.
        publish_tf: bool = true;
    }
}

/// [`MountingOptions`] with the walker's name for the aligned frame.
#[derive(Clone)]
pub(crate) struct GaitOptions(pub MountingOptions);

impl Default for GaitOptions {
    fn default() -> Self {
        Self(MountingOptions { aligned_frame: "body_aligned".into(), ..Default::default() })
    }
}

impl Parameters for GaitOptions {
    fn specs(&self) -> Vec<Spec> {
        self.0.specs()
    }

    fn assign(&mut self, name: &str, value: &Value) -> Option<bool> {
        self.0.assign(name, value)
    }
}

parameters! {
    /// What the `range_slam` node takes.
    pub(crate) struct RangeSlamOptions {
        /// A CSV file of surveyed beacons, `beacon,x,y,z`. Empty for none.
        anchors_file: String = String::new();
        /// A CSV file of the tags' lever arms, `tag,x,y,z`, in the IMU's axes, or in the body's where no IMU is used.
        /// Empty to take them from `/tf_static`, or to have them estimated.
        tags_file: String = String::new();
        /// Saves the map as it improves. `false` localises in the stored map and never writes, so that a fleet can share it.
        update_map: bool = true;
        /// Where the robot is at the start: x, y and yaw of its base in the map, in metres and radians. It is believed if the
        /// ranges bear it out. Empty for the pose that the node has saved.
        initial_pose: Vec<f64> = Vec::new(), "", -1e7..=1e7;
        /// The frame of the beacons and the path.
        map_frame: String = "map".into();
        /// The robot's frame, where no odometry names it. The URDF's places count from it.
        base_frame: String = "base_link".into();
        /// The tag's frame, where the ranges name none that the URDF has. Without odometry it is hung under the map,
        /// unless it is a part of the robot.
        tag_frame: String = "range_tag".into();
        /// The Earth-centred, Earth-fixed frame, under which the map is hung once fixes have tied it. Empty where something
        /// else gives the map a parent.
        earth_frame: String = "/earth".into();
        /// Publishes the transform from the map to the odometry's frame, or else to the tag's, and that from the Earth.
        publish_tf: bool = true;
        /// How far the transforms to the odometry's frame and from the Earth are dated ahead, so that lookups at the present succeed.
        transform_tolerance: f64 = 1.0, "s", 0.0..=10.0;
        /// Where PX4's `VehicleOdometry` is published, as on `/fmu/in/vehicle_visual_odometry`. Empty for nowhere.
        px4_topic: String = String::new();
        /// Tells PX4 that the map's y axis points to true north.
        map_faces_north: bool = false;
    }
}

impl RangeSlamOptions {
    pub fn frames(&self, prefix: &str) -> Frames {
        Frames { prefix: prefix.into(), base: self.base_frame.clone(), tag: self.tag_frame.clone() }
    }
}

parameters! {
    /// What the `replay` node takes.
    pub(crate) struct Replay {
        /// The recording: anything that `plumbline run` reads.
        recording: String = String::new();
        /// Seconds of the recording per second. It can be set while playing.
        rate: f64 = 1.0, "", 0.001..=1000.0;
        /// Holds the replay. It can be set while playing.
        paused: bool = false;
        /// Starts again at the end, instead of exiting. It can be set while playing.
        looping: bool = false;
        /// How many subscriptions to its sensor topics it waits for before it starts.
        subscribers: usize = 1, "", 0.0..=1000.0;
        /// How long their number must then stay the same, so that nodes that start with it miss nothing.
        settle: f64 = 2.0, "s", 0.0..=600.0;
        /// How long it stays after the last message, so that DDS can send again what was lost.
        linger: f64 = 4.0, "s", 0.0..=600.0;
        /// Longer silences in the recording are shortened to this. Stamps are not changed.
        longest_silence: f64 = 10.0, "s", 0.01..=1e9;
        /// Which of the recording's topics to take, as `--topic` does: `imu=/a/imu odom=none`.
        topics: String = String::new();
        /// Which column or field holds what, as `--fields` does.
        fields: String = String::new();
        /// The unit of CSV times, as `--time-unit` does.
        time_unit: String = String::new();
        /// Is put before the frames of the messages, as in `robot1/`. Beacons keep their names.
        frame_prefix: String = String::new();
        /// Accepted for launch files that set it everywhere. This node is the source of `/clock`.
        use_sim_time: bool = false;
    }
}

/// For a node that takes nothing beyond [`Common`].
#[derive(Clone, Default)]
pub(crate) struct NoOptions;

impl Parameters for NoOptions {
    fn specs(&self) -> Vec<Spec> {
        Vec::new()
    }

    fn assign(&mut self, _: &str, _: &Value) -> Option<bool> {
        None
    }
}

impl Hosted for GravityEstimator {
    type Options = NoOptions;
}

impl Hosted for HeadingEstimator {
    type Options = HeadingOptions;
}

impl Hosted for VehicleFrameEstimator {
    type Options = MountingOptions;
}

impl Hosted for GaitFrameEstimator {
    type Options = GaitOptions;
}

impl Hosted for RangeSlam {
    type Options = RangeSlamOptions;

    const DISPENSABLE: &'static [Sensor] = &[Sensor::Imu, Sensor::Fix, Sensor::Pose, Sensor::Height];

    fn uses(config: &Self::Config, sensor: Sensor) -> bool {
        match sensor {
            Sensor::Imu => config.use_imu,
            Sensor::Fix => config.use_fix,
            Sensor::Pose => config.use_pose,
            Sensor::Height => config.use_height,
            _ => true,
        }
    }

    fn stores(options: &RangeSlamOptions) -> bool {
        options.update_map
    }
}
