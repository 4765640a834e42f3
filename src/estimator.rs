//! What the five estimators have in common.

use crate::ParameterError;
use crate::calibration::Stored;
use crate::parameters::Parameters;
use crate::sample::message::Sensor;
use crate::sample::{Sample, gate};
use crate::sealed::Sealed;

/// The life of an estimator. Each also has one update method per sensor, and its own estimate.
///
/// An estimator is a function of its config and its samples alone. It takes any sequence of
/// samples without a panic or a NaN. Samples of its main sensor should come in order; those of
/// other sensors may trail it by up to a second. Only this crate implements the trait.
pub trait Estimator: Sealed + Sized {
    /// Its parameters. The defaults need no tuning.
    type Config: Default;
    /// What it learns that is worth keeping between runs.
    type Calibration: Stored;

    /// An estimator that knows nothing yet.
    ///
    /// # Errors
    /// If a parameter lies outside its valid range.
    fn new(config: Self::Config) -> Result<Self, ParameterError>;

    /// Takes a sample of any sensor, and ignores those that it has no use for.
    fn update(&mut self, sample: &Sample);

    /// Why the data does not decide the answer yet, and what would help. `None` once converged.
    fn undecided(&self) -> Option<String>;

    /// Forgets the motion but keeps what was learnt, as when the clock jumps back.
    fn restart(&mut self);

    /// Forgets everything, loaded calibrations too.
    fn reset(&mut self);

    /// What has been learnt, once it is good enough to keep.
    fn calibration(&self) -> Option<Self::Calibration>;

    /// Starts from a calibration of an earlier run.
    fn load(&mut self, calibration: Self::Calibration);
}

/// How the nodes and the command line name and feed an estimator.
pub(crate) trait Wired: Estimator<Config: Parameters> + Send + 'static {
    /// The node's name, the key in `summary.json` and the prefix of `--set`.
    const NAME: &'static str;
    /// The sensor whose samples drive it.
    const LEAD: Sensor;
    /// Every other sensor that it takes.
    const AIDS: &'static [Sensor];

    /// The sensors without which it can decide nothing, given which ones there are.
    fn missing(config: &Self::Config, has: &dyn Fn(Sensor) -> bool) -> Vec<Sensor> {
        let _ = config;
        if has(Self::LEAD) { Vec::new() } else { vec![Self::LEAD] }
    }

    /// Tells a new estimator, before any calibration is loaded, how the user has asked for the input to be read.
    fn read_input_as(&mut self, _: &gate::Config) {}

    /// What the user should know whether or not it has converged, a sentence each.
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }

    /// Those whose cause has not passed yet.
    #[cfg_attr(not(feature = "ros"), allow(dead_code, reason = "a recording is judged as a whole"))]
    fn present_warnings(&self) -> Vec<String> {
        self.warnings()
    }
}
