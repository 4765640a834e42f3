//! The troposphere of the International Standard Atmosphere.

/// In pascal.
pub(crate) const SEA_LEVEL: f64 = 101_325.0;
/// The height in metres at which the steady fall of temperature would reach absolute zero.
const TOP: f64 = 44_330.8;
/// `g M / (R L)`, for air of molar mass `M` that cools by `L` in a metre.
const EXPONENT: f64 = 5.255_88;

pub(crate) fn height(pascal: f64) -> f64 {
    TOP * (1.0 - (pascal / SEA_LEVEL).powf(1.0 / EXPONENT))
}

pub(crate) fn pressure(height: f64) -> f64 {
    SEA_LEVEL * (1.0 - height / TOP).powf(EXPONENT)
}

#[test]
fn it_matches_the_standard_table() {
    for (metres, pascal) in [(0.0, 101_325.0), (1000.0, 89_874.6), (5000.0, 54_019.9)] {
        assert!((pressure(metres) - pascal).abs() < 1.0 && (height(pascal) - metres).abs() < 0.1);
    }
}
