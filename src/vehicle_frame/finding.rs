//! What a method makes of the drive so far, and why that is not enough yet.

use std::fmt;

use super::track::Aid;
use crate::mounting::Mounting;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Finding {
    pub mounting: Mounting,
    /// `None` exactly when the mounting has converged.
    pub doubt: Option<Doubt>,
    pub aid: Aid,
    /// The metres of driving that it rests on.
    pub distance: f64,
    /// How well the accelerations that the aid predicts match those measured, from 0 to 1.
    pub correlation: Option<f64>,
}

impl Finding {
    pub(super) fn doubted(self, doubt: Option<Doubt>) -> Self {
        Self { mounting: Mounting { converged: doubt.is_none(), ..self.mounting }, doubt, ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Doubt {
    NoOverlap,
    TooSlow,
    Walking,
    FewManoeuvres,
    Uncorrelated(Aid, f64),
    ShortDrive { driven: f64, needed: f64 },
    BothWays,
    Mirrored(Aid),
    Uncertain { degrees: f64, limit: f64 },
    LowQuality(f64),
    Disagreement { degrees: f64 },
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const DRIVE_ON: &str = "drive on, with turns and changes of speed";
        match self {
            Self::NoOverlap => write!(
                f,
                "no stretch of some 15 s has both IMU data and GNSS or odometry at 0.5 Hz or more; check that they \
                 arrive in SI units and share a clock"
            ),
            Self::TooSlow => {
                write!(f, "the vehicle has stood, or moved too slowly for GNSS to tell; drive, or give it odometry")
            }
            Self::Walking => write!(f, "the sensor bounces as on a walker; gait_frame finds that mounting"),
            Self::FewManoeuvres => write!(f, "too few manoeuvres so far; {DRIVE_ON}"),
            Self::Uncorrelated(aid, correlation) => {
                let advice = match aid {
                    Aid::Odometry => "start, stop and turn more briskly",
                    _ => "drive more briskly, or give a slow robot wheel odometry",
                };
                let name = aid.name();
                write!(f, "the motion from {name} hardly shows in the IMU (correlation {correlation:.2}); {advice}")
            }
            Self::ShortDrive { driven, needed } => write!(f, "{driven:.0} m of {needed:.0} m driven; {DRIVE_ON}"),
            Self::BothWays => write!(
                f,
                "the vehicle goes backward about as much as forward, so GNSS cannot tell its front; give it odometry"
            ),
            Self::Mirrored(aid) => write!(
                f,
                "the IMU turns right whenever {} says left. If the upward axis reads -9.81 m/s² at rest, set \
                 input.acceleration_scale=-1; else check the signs of the gyro (input.angular_velocity_scale) and the aid",
                aid.name()
            ),
            Self::Uncertain { degrees, limit } => {
                write!(f, "the uncertainty is {degrees:.1}°, above max_uncertainty ({limit}°); {DRIVE_ON}")
            }
            Self::LowQuality(quality) => {
                write!(f, "Q is {quality:.2}, below pca.min_quality; speed up and brake on straight, level road")
            }
            Self::Disagreement { degrees } => write!(
                f,
                "the principal component is {degrees:.0}° from the sign-weighted sum; speed up and brake on straight, \
                 level road"
            ),
        }
    }
}
