//! The scenes that `plumbline simulate` offers.

use nalgebra::{Matrix3, Vector3};

use super::{GnssModel, ImuModel, MagnetometerModel, Motion, Noise, OdometryModel, RangingModel, Rig, Scene};
use crate::sample::Tag;
use crate::sim::rig::BarometerModel;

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
/// The drone's room, with beacons on the floor, on shelves and under the ceiling.
const FLYING_ROOM: [[f64; 3]; 8] = [
    [-6.0, -5.0, 0.2],
    [0.5, -5.2, 3.4],
    [6.1, -4.7, 0.4],
    [6.3, 0.4, 2.1],
    [5.7, 5.0, 3.6],
    [-0.6, 5.1, 0.3],
    [-5.9, 4.8, 2.6],
    [-6.2, -0.5, 3.8],
];
/// Three beacons on the forecourt, and five in the hall.
const HALL: [[f64; 3]; 8] = [
    [-30.0, -19.0, 2.5],
    [-20.0, 20.0, 3.0],
    [-1.0, -7.0, 3.5],
    [2.0, 11.5, 4.0],
    [14.0, -11.5, 2.5],
    [24.0, 11.5, 3.0],
    [39.0, -10.0, 4.0],
    [39.5, 9.0, 2.0],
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
    /// A minute's flight among eight beacons, with a 200 Hz IMU, ranges that come late, and an outage
    Drone,
    /// Two minutes of a ground robot that drives from outdoors into a hall, where its fixes end and its ranges go on
    Hall,
    /// The drone among surveyed anchors that give time differences of arrival, with a barometer
    Tdoa,
    /// A minute of a ground robot among six beacons that also range each other
    Links,
    /// The same robot and nine people with tags, under six surveyed anchors
    Crowd,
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
                let ranging = Some(RangingModel {
                    echo_share: 0.01,
                    ..RangingModel::new(&YARD, 30.0, 0.08).with_lasting_errors()
                });
                let odometry = Some(OdometryModel::default());
                (Motion::robot(120.0, seed), Rig { magnetometer, gnss, odometry, ranging, ..inertial })
            }
            Self::Drone => {
                let mut noise = Noise::new(seed, 7);
                let (acceleration_bias, gyro_bias) = (noise.vector(0.05), noise.vector(0.005));
                let imu = Some(ImuModel {
                    rate: 200.0,
                    acceleration_bias,
                    gyro_bias,
                    gyro_averages: false,
                    ..ImuModel::default().uncalibrated()
                });
                let ranging = Some(RangingModel {
                    echo_share: 0.01,
                    lever_arm: Vector3::new(0.12, -0.05, 0.15),
                    delay: 0.03,
                    outages: std::iter::once(45.0..48.0).collect(),
                    ..RangingModel::new(&FLYING_ROOM, 80.0, 0.05).with_lasting_errors()
                });
                (Motion::flight(60.0, seed), Rig { imu, ranging, ..inertial })
            }
            Self::Hall => {
                let motion = Motion::into_hall(seed);
                let lost_at = (0..).map(|tick| f64::from(tick) / 10.0).find(|time| motion.position(*time).x >= 0.0);
                let gnss = Some(GnssModel {
                    lag: 0.1,
                    wander: 1.0,
                    jitter: 0.1,
                    velocity_noise: None,
                    stated_sigma: 1.0,
                    lost_at,
                    ..GnssModel::default()
                });
                let ranging = Some(RangingModel {
                    reach: 50.0,
                    echo_share: 0.01,
                    lever_arm: Vector3::new(0.3, 0.0, 0.6),
                    ..RangingModel::new(&HALL, 40.0, 0.08).with_lasting_errors()
                });
                (motion, Rig { gnss, odometry: Some(OdometryModel::default()), ranging, ..inertial })
            }
            Self::Tdoa => {
                let Scene { motion, mut rig, .. } = Self::Drone.scene(seed);
                rig.ranging =
                    rig.ranging.map(|radio| RangingModel { gives_differences: true, is_surveyed: true, ..radio });
                (motion, Rig { barometer: Some(BarometerModel::default()), ..rig })
            }
            Self::Links => {
                let ranging = Some(RangingModel {
                    has_links: true,
                    ..RangingModel::new(&YARD, 30.0, 0.08).with_lasting_errors()
                });
                (Motion::robot(60.0, seed), Rig { ranging, ..Rig::default() })
            }
            Self::Crowd => {
                let radio = RangingModel::new(&YARD.map(|[x, y, _]| [x, y, 4.0]), 30.0, 0.08).with_lasting_errors();
                let ranging = Some(RangingModel {
                    tags: vec![Tag::new("robot", Vector3::zeros())],
                    is_surveyed: true,
                    visitors: 9,
                    ..radio
                });
                (Motion::robot(60.0, seed), Rig { ranging, ..Rig::default() })
            }
            Self::Cat => animal(Motion::cat(), 51.0),
            Self::Mouse => animal(Motion::mouse(), 67.0),
        };
        Scene { motion, rig, seed }
    }
}
