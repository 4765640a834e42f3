//! The scenes that `plumbline simulate` offers.

use nalgebra::Matrix3;

use super::{GnssModel, ImuModel, MagnetometerModel, Motion, Noise, OdometryModel, RangingModel, Rig, Scene};

/// The room of the cat and the mouse.
const ROOM: [[f64; 3]; 4] = [[-9.0, -7.0, 0.0], [4.0, -2.0, 0.0], [9.0, 8.0, 0.0], [-5.0, 6.0, 0.0]];
/// The robot's yard.
const YARD: [[f64; 3]; 6] = [
    [-17.0, -12.0, 0.0],
    [2.0, -13.0, 0.0],
    [18.0, -9.0, 0.0],
    [16.0, 12.0, 0.0],
    [-3.0, 14.0, 0.0],
    [-18.0, 8.0, 0.0],
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Preset {
    /// Four minutes through a hilly town, with an IMU and a lagging GNSS receiver
    Car,
    /// A minute's stroll with an IMU and a magnetometer on the trunk
    Walker,
    /// An IMU and a magnetometer with hard and soft iron, turned by hand for 40 s
    Tumble,
    /// Two minutes of a ground robot among six beacons, with every sensor
    Robot,
    /// A minute's flight of a multirotor, with an IMU, a magnetometer and a GNSS receiver
    Drone,
    /// 51 ranges, with 0.4 m of noise, from a slow animal to four beacons
    Cat,
    /// 67 such ranges from a darting one
    Mouse,
}

impl Preset {
    /// The seed decides the noise, the mounting and, but for the animals, the route.
    pub fn scene(self, seed: u64) -> Scene {
        let body_from_sensor = Noise::new(seed, 0).rotation();
        let inertial = Rig { body_from_sensor, imu: Some(ImuModel::default()), ..Rig::default() };
        let magnetometer = Some(MagnetometerModel::default());
        let gnss = Some(GnssModel::default());
        let animal = |motion: Motion, ranges: f64| {
            let ranging = Some(RangingModel::new(&ROOM, ranges / motion.duration, 0.4));
            (motion, Rig { ranging, ..Rig::default() })
        };
        let (motion, rig) = match self {
            Self::Car => (Motion::car(240.0, seed), Rig { gnss, ..inertial }),
            Self::Walker => (Motion::walker(60.0, 1.8, seed), Rig { magnetometer, ..inertial }),
            Self::Tumble => {
                let soft_iron = Matrix3::new(1.06, 0.03, -0.02, 0.03, 0.95, 0.02, -0.02, 0.02, 0.995);
                let magnetometer = Some(MagnetometerModel { soft_iron, ..MagnetometerModel::default() });
                (Motion::tumble(40.0, seed), Rig { magnetometer, ..inertial })
            }
            Self::Robot => {
                let ranging = Some(RangingModel { echo_share: 0.01, ..RangingModel::new(&YARD, 30.0, 0.08) });
                let odometry = Some(OdometryModel::default());
                (Motion::robot(120.0, seed), Rig { magnetometer, gnss, odometry, ranging, ..inertial })
            }
            Self::Drone => (Motion::multirotor(60.0, 8.0, 12.0, seed), Rig { magnetometer, gnss, ..inertial }),
            Self::Cat => animal(Motion::cat(), 51.0),
            Self::Mouse => animal(Motion::mouse(), 67.0),
        };
        Scene { motion, rig, seed }
    }
}
