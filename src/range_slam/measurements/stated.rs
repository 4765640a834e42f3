//! A sensor's own word on its variance. Few are right about its size, but most know when it is larger than usual.

/// The variance that a sensor usually states: about the lowest fifth of the recent ones.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Stated(Option<f64>);

impl Stated {
    /// Takes a standard deviation, and returns how many times as large as usual it is, but at least 1. One that grows
    /// steadily, as that of dead reckoning does, stays usual.
    pub fn doubt(&mut self, sigma: Option<f64>) -> f32 {
        let Some(variance) = sigma.map(|sigma| sigma * sigma).filter(|variance| variance.is_normal()) else {
            return 1.0;
        };
        let usual = self.0.get_or_insert(variance);
        *usual *= (variance / *usual).clamp(0.8, 1.05);
        (variance / *usual).sqrt().clamp(1.0, 1e4) as f32
    }
}
