//! A loss and statistics that outliers do not sway.

/// Quadratic up to a knee and logarithmic beyond it, so that the pull of a residual falls as it grows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Loss {
    /// The knee for negative residuals, in standard deviations.
    pub lower: f64,
    /// The knee for positive residuals.
    pub upper: f64,
    /// Standard deviations beyond which a residual counts as an outlier.
    pub outlier: f64,
}

impl Loss {
    /// The cost of a residual of `u` standard deviations, and the weight that it keeps.
    #[inline]
    pub fn of(&self, u: f64) -> (f64, f64) {
        let (square, limit) = (u * u, if u < 0.0 { self.lower } else { self.upper }.powi(2));
        if square <= limit { (square, 1.0) } else { (limit * (1.0 + (square / limit).ln()), limit / square) }
    }
}

/// The value that the share `share` of `values` lies below; 0 if there are none.
pub(crate) fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    *values.select_nth_unstable_by((last as f64 * share).round() as usize, f64::total_cmp).1
}

/// The standard deviation of the bulk of `errors`, whatever their outliers.
pub(crate) fn scatter(errors: impl Iterator<Item = f64>) -> f64 {
    const SIGMA_PER_MEDIAN: f64 = 1.4826;
    SIGMA_PER_MEDIAN * quantile(errors.map(f64::abs).collect(), 0.5)
}
