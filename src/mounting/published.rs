//! The mounting that an estimator shows, which changes only when a subscriber would care.

use super::Mounting;

/// A turn below this share of the uncertainty, or a change of the uncertainty below it, is no news.
const NEWS: f64 = 0.1;
/// The change of Q, and of the lag in seconds, that is news.
const NEWS_IN_FIGURES: f64 = 0.05;

#[derive(Clone, Debug, Default)]
pub(crate) struct Published {
    mounting: Option<Mounting>,
    revision: u64,
}

impl Published {
    pub fn mounting(&self) -> Option<Mounting> {
        self.mounting
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// Shows exactly this.
    pub fn set(&mut self, mounting: Option<Mounting>) {
        self.revision += u64::from(mounting != self.mounting);
        self.mounting = mounting;
    }

    /// Shows this unless it is much the same as what is shown.
    pub fn offer(&mut self, mounting: Option<Mounting>) {
        if !self.mounting.zip(mounting).is_some_and(|(old, new)| alike(&old, &new)) {
            self.set(mounting);
        }
    }
}

fn alike(old: &Mounting, new: &Mounting) -> bool {
    let flags =
        |mounting: &Mounting| (mounting.converged, mounting.stale, mounting.sign_is_guess, mounting.lag.is_some());
    let margin = NEWS * new.uncertainty();
    flags(old) == flags(new)
        && old.angle_to(new) <= margin
        && (old.sigma - new.sigma).norm() <= margin
        && (old.quality - new.quality).abs() <= NEWS_IN_FIGURES
        && old.lag.zip(new.lag).is_none_or(|(old, new)| (old - new).abs() <= NEWS_IN_FIGURES)
}
