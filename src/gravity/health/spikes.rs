//! Leaves out a lone angular rate that no body could reach from its neighbours'.
//!
//! Whether a leap is lone shows only at the next sample. So the rate before it stands in, and if
//! the leap then lasts, the turn that was withheld is made up.

use nalgebra::Vector3;

/// A body's rate may change by this many rad/s from one sample to the next, as at a knock,
const KNOCK: f64 = 5.0;
/// or at this many rad/s², which is more than a racing drone or a kicking foot has.
const MAX_ANGULAR_ACCELERATION: f64 = 500.0;

#[derive(Clone, Debug, Default)]
pub(crate) struct Spikes {
    last: Option<Vector3<f64>>,
    /// A rate that waits for the next, and the seconds for which it held.
    withheld: Option<(Vector3<f64>, f64)>,
    /// How many were left out.
    pub count: u64,
}

impl Spikes {
    /// Forgets the neighbours, at a gap.
    pub fn interrupt(&mut self) {
        *self = Self { count: self.count, ..Self::default() };
    }

    /// The rate to integrate over `step` seconds in place of `rate`.
    pub fn screen(&mut self, rate: Vector3<f64>, step: f64) -> Vector3<f64> {
        if step <= 0.0 {
            return rate;
        }
        let last = self.last.unwrap_or(rate);
        let change = (rate - last).norm_squared();
        let reach = KNOCK.max(MAX_ANGULAR_ACCELERATION * step).powi(2);
        let mut screened = rate;
        match self.withheld.take() {
            Some((leap, seconds)) if change > reach || (rate - leap).norm_squared() < change => {
                screened += (leap - last) * (seconds / step);
            }
            Some(_) => self.count += 1,
            None if change > reach => {
                self.withheld = Some((rate, step));
                return last;
            }
            None => {}
        }
        self.last = Some(rate);
        screened
    }
}
