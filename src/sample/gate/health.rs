//! Mends, marks or withholds the readings of accelerometer, gyro and magnetometer, by what each [`Triad`] shows.

use super::faults::{Fault, Faults};
use super::triad::{Limits, Triad};
use crate::sample::message::Sensor;
use crate::sample::{Imu, MagneticField, Sample};

/// In m/s². The narrowest range is 2 g, less a bias; a flipped top bit leaps by as much.
const ACCELEROMETER: Limits =
    Limits { least_noise: 1e-3, least_spike: 15.0, least_full_scale: 18.0, least_run: 3, dead_band: 0.0 };
/// In rad/s. The narrowest range is 125 °/s.
const GYRO: Limits =
    Limits { least_noise: 1e-4, least_spike: 2.0, least_full_scale: 2.0, least_run: 3, dead_band: 0.05 };

/// For a field of this strength, in any unit. Its range may then be anything, so it takes longer to show.
fn magnetometer(strength: f64) -> Limits {
    Limits { least_noise: 1e-4 * strength, least_spike: strength, least_full_scale: 0.0, least_run: 12, dead_band: 0.0 }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Health {
    accelerometer: Triad,
    gyro: Triad,
    magnetometer: Triad,
    /// A sample that leapt waits for the next, which shows whether it was a spike or a knock.
    suspect_imu: Option<Imu>,
    suspect_field: Option<MagneticField>,
    /// The strength of the last field that passed.
    strength: f64,
    frozen: [Option<Fault>; Sensor::ALL.len()],
}

impl Health {
    /// The samples that may go on now that this one has come.
    pub fn screen(&mut self, sample: Sample, faults: &mut Faults) -> [Option<Sample>; 2] {
        match sample {
            Sample::Imu(imu) => {
                let earlier = self.release(Some(&imu), faults);
                [earlier, self.screen_imu(imu, faults).map(Sample::Imu)]
            }
            Sample::MagneticField(reading) => [self.screen_field(reading, faults), None],
            other => [Some(other), None],
        }
    }

    /// Whether a sample of the IMU waits for [`Self::release`].
    pub fn holds_imu(&self) -> bool {
        self.suspect_imu.is_some()
    }

    /// Takes a sample of the IMU while none waits.
    #[inline(always)]
    pub fn screen_imu(&mut self, imu: Imu, faults: &mut Faults) -> Option<Imu> {
        let leaps = self.accelerometer.leaps(&imu.acceleration, &ACCELEROMETER)
            || imu.angular_velocity.is_some_and(|rate| self.gyro.leaps(&rate, &GYRO));
        if leaps {
            self.suspect_imu = Some(imu);
            return None;
        }
        self.admit_imu(imu, faults)
    }

    /// The sample that waits, mended if the `next` shows it to be a spike.
    pub fn release(&mut self, next: Option<&Imu>, faults: &mut Faults) -> Option<Sample> {
        let mut imu = self.suspect_imu.take()?;
        let mut mend = |triad: &Triad, limits, reading: &mut _, next: Option<_>, fault| {
            if let Some(mended) =
                next.filter(|_| triad.leaps(reading, limits)).and_then(|next| triad.bridge(reading, &next))
            {
                *reading = mended;
                faults.count(Sensor::Imu, fault);
            }
        };
        let (acceleration, rate) = (next.map(|next| next.acceleration), next.and_then(|next| next.angular_velocity));
        mend(&self.accelerometer, &ACCELEROMETER, &mut imu.acceleration, acceleration, Fault::AccelerationSpike);
        if let Some(reading) = &mut imu.angular_velocity {
            mend(&self.gyro, &GYRO, reading, rate, Fault::AngularVelocitySpike);
        }
        self.admit_imu(imu, faults).map(Sample::Imu)
    }

    /// A sensor's clock has jumped back.
    pub fn restart(&mut self, sensor: Sensor) {
        match sensor {
            Sensor::Imu => (self.accelerometer, self.gyro, self.suspect_imu) = Default::default(),
            Sensor::Mag => (self.magnetometer, self.suspect_field) = Default::default(),
            _ => {}
        }
    }

    /// What is frozen in a sensor at this moment.
    pub fn frozen(&self, sensor: Sensor) -> Option<Fault> {
        self.frozen[sensor as usize]
    }

    #[inline(always)]
    fn admit_imu(&mut self, mut imu: Imu, faults: &mut Faults) -> Option<Imu> {
        self.accelerometer.add(&imu.acceleration, imu.stamp, &ACCELEROMETER);
        imu.clipped.acceleration = self.accelerometer.is_clipped(&ACCELEROMETER);
        if let Some(rate) = &imu.angular_velocity {
            self.gyro.add(rate, imu.stamp, &GYRO);
            imu.clipped.angular_velocity = self.gyro.is_clipped(&GYRO);
        }
        let gyro_frozen = imu.angular_velocity.take_if(|_| self.gyro.is_frozen(imu.stamp)).is_some();
        let frozen = self.accelerometer.is_frozen(imu.stamp);
        let found = [
            (frozen, Fault::Frozen),
            (gyro_frozen && !frozen, Fault::AngularVelocityFrozen),
            (imu.clipped.acceleration, Fault::AccelerationClipped),
            (imu.clipped.angular_velocity, Fault::AngularVelocityClipped),
        ];
        for (holds, fault) in found {
            if holds {
                faults.count(Sensor::Imu, fault);
            }
        }
        self.frozen[Sensor::Imu as usize] = found[..2].iter().find(|(holds, _)| *holds).map(|(_, fault)| *fault);
        (!frozen).then_some(imu)
    }

    /// A reading that leaps is left out. To hold it back would make its place among the IMU's depend on arrival.
    fn screen_field(&mut self, reading: MagneticField, faults: &mut Faults) -> Option<Sample> {
        let (triad, limits) = (&mut self.magnetometer, magnetometer(self.strength));
        match self.suspect_field.take() {
            Some(leap) if triad.bridge(&leap.field, &reading.field).is_some() => {
                faults.count(Sensor::Mag, Fault::FieldSpike);
            }
            None if triad.leaps(&reading.field, &limits) => {
                self.suspect_field = Some(reading);
                return None;
            }
            _ => {}
        }
        triad.add(&reading.field, reading.stamp, &limits);
        self.strength = reading.field.norm();
        let frozen = triad.is_frozen(reading.stamp).then_some(Fault::Frozen);
        let fault = frozen.or(triad.is_clipped(&limits).then_some(Fault::FieldClipped));
        fault.into_iter().for_each(|fault| faults.count(Sensor::Mag, fault));
        self.frozen[Sensor::Mag as usize] = frozen;
        fault.is_none().then_some(Sample::MagneticField(reading))
    }
}
