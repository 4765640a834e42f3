//! All the parameters of one node, under the names that users give.

use super::options::{Common, Hosted};
use crate::parameters::{Parameters, Spec, Value, parameters};
use crate::sample::gate;

parameters! {
    /// Holds the gate's parameters under their prefix.
    struct Prefixed {
        /// How raw messages are read.
        input: gate::Config = gate::Config::default();
    }
}

pub(crate) struct Settings<E: Hosted> {
    pub estimator: E::Config,
    pub options: E::Options,
    pub common: Common,
    prefixed: Prefixed,
}

impl<E: Hosted> Settings<E> {
    pub fn input(&self) -> &gate::Config {
        &self.prefixed.input
    }
}

/// The `input.` parameters with their defaults.
pub(crate) fn input_specs() -> Vec<Spec> {
    Prefixed::default().specs()
}

impl<E: Hosted> Default for Settings<E> {
    fn default() -> Self {
        let (estimator, options, common, prefixed) = Default::default();
        Self { estimator, options, common, prefixed }
    }
}

impl<E: Hosted> Clone for Settings<E> {
    fn clone(&self) -> Self {
        let (estimator, options) = (self.estimator.clone(), self.options.clone());
        Self { estimator, options, common: self.common.clone(), prefixed: self.prefixed.clone() }
    }
}

impl<E: Hosted> Parameters for Settings<E> {
    fn specs(&self) -> Vec<Spec> {
        [self.estimator.specs(), self.options.specs(), self.common.specs(), self.prefixed.specs()].concat()
    }

    fn assign(&mut self, name: &str, value: &Value) -> Option<bool> {
        (self.estimator.assign(name, value))
            .or_else(|| self.options.assign(name, value))
            .or_else(|| self.common.assign(name, value))
            .or_else(|| self.prefixed.assign(name, value))
    }
}
