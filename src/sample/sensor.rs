//! The kinds of input, each described once for bags, tables, the nodes and the replay.

#![allow(missing_docs, reason = "it is public only within the hidden `message`")]

/// The kinds of input, in the order in which samples that share a stamp are taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Sensor {
    Imu,
    Mag,
    Fix,
    Velocity,
    Height,
    Pose,
    Odometry,
    Link,
    Tdoa,
    Range,
}

pub(crate) struct Description {
    /// Its name in `--topic ROLE=/NAME`, in `summary.json` and in parameters.
    pub role: &'static str,
    /// What a sentence calls it.
    pub noun: &'static str,
    /// The topic that the nodes subscribe to, and its type there.
    pub topic: &'static str,
    pub type_name: &'static str,
    /// What its table may be called, the documented name first.
    pub files: &'static [&'static str],
    /// The frame of messages that state none.
    pub frame: &'static str,
}

impl Sensor {
    pub const ALL: [Self; 10] = [
        Self::Imu,
        Self::Mag,
        Self::Fix,
        Self::Velocity,
        Self::Height,
        Self::Pose,
        Self::Odometry,
        Self::Link,
        Self::Tdoa,
        Self::Range,
    ];

    pub(crate) const fn description(self) -> Description {
        match self {
            Self::Imu => Description {
                role: "imu",
                noun: "IMU",
                topic: "imu/data_raw",
                type_name: "sensor_msgs/msg/Imu",
                files: &["imu"],
                frame: "imu_link",
            },
            Self::Mag => Description {
                role: "mag",
                noun: "magnetometer",
                topic: "imu/mag",
                type_name: "sensor_msgs/msg/MagneticField",
                files: &["mag", "magnetometer"],
                frame: "imu_link",
            },
            Self::Fix => Description {
                role: "fix",
                noun: "satellite receiver",
                topic: "gps/fix",
                type_name: "sensor_msgs/msg/NavSatFix",
                files: &["gnss", "gps"],
                frame: "gps",
            },
            // It shares the receiver's table and frame.
            Self::Velocity => Description {
                role: "vel",
                noun: "vel",
                topic: "gps/vel",
                type_name: "geometry_msgs/msg/TwistStamped",
                ..Self::Fix.description()
            },
            Self::Height => Description {
                role: "height",
                noun: "barometer",
                topic: "pressure",
                type_name: "sensor_msgs/msg/FluidPressure",
                files: &["pressure", "height"],
                frame: "barometer",
            },
            Self::Link => Description {
                role: "links",
                noun: "links",
                topic: "links",
                type_name: "plumbline/msg/Links",
                files: &["links"],
                frame: "",
            },
            Self::Tdoa => Description {
                role: "tdoa",
                noun: "TDoA",
                topic: "tdoa",
                type_name: "plumbline/msg/Differences",
                files: &["tdoa"],
                frame: "",
            },
            Self::Pose => Description {
                role: "pose",
                noun: "pose",
                topic: "pose",
                type_name: "geometry_msgs/msg/PoseWithCovarianceStamped",
                files: &["pose"],
                frame: "map",
            },
            Self::Odometry => Description {
                role: "odom",
                noun: "odometry",
                topic: "odom",
                type_name: "nav_msgs/msg/Odometry",
                files: &["odom", "odometry"],
                frame: "odom",
            },
            Self::Range => Description {
                role: "range",
                noun: "range",
                topic: "range",
                type_name: "sensor_msgs/msg/Range",
                files: &["ranges", "range"],
                frame: "",
            },
        }
    }

    /// Whether a tag's radio measures it.
    pub(crate) fn is_radio(self) -> bool {
        matches!(self, Self::Range | Self::Tdoa)
    }

    /// Whether it drives an estimator whose main sensor is `lead`. Differences of ranges do so as ranges do.
    pub(crate) fn leads_as(self, lead: Self) -> bool {
        self == lead || (self.is_radio() && lead.is_radio())
    }

    pub fn role(self) -> &'static str {
        self.description().role
    }

    pub fn topic(self) -> &'static str {
        self.description().topic
    }

    pub fn type_name(self) -> &'static str {
        self.description().type_name
    }
}
