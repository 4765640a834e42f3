//! Makes advice on a scale allow for the one that is set.

use super::Config;

/// A scale this close to the advised one, by ratio, is the same with other digits.
const SAME: f64 = 0.01;
const NAMES: [&str; 5] =
    ["acceleration_scale", "angular_velocity_scale", "field_scale", "range_unit", "coordinate_scale"];

/// The values of the parameters in [`NAMES`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Scales([f64; NAMES.len()]);

impl Scales {
    pub fn of(config: &Config) -> Self {
        let Config { acceleration_scale, angular_velocity_scale, field_scale, range_unit, coordinate_scale, .. } =
            *config;
        Self([acceleration_scale, angular_velocity_scale, field_scale, range_unit, coordinate_scale])
    }

    /// Checks and estimators see values that are scaled already, and advise `input.NAME=FACTOR` as if they were not.
    /// This gives the product with the scale that is set. A unit is never converted twice, so where the factor is the
    /// one that is set, no value is advised.
    pub fn amend(self, mut advice: String) -> String {
        for (name, set) in NAMES.iter().zip(self.0).filter(|(_, set)| *set != 1.0) {
            let amended = |rest: &str| {
                let length =
                    rest.find(|sign: char| !sign.is_ascii_digit() && !"-.e".contains(sign)).unwrap_or(rest.len());
                let (number, rest) = rest.split_at(rest[..length].trim_end_matches('.').len());
                match number.parse::<f64>() {
                    Ok(factor) if factor != -1.0 && (factor / set.abs() - 1.0).abs() < SAME => {
                        format!("input.{name} to another value than it has{rest}")
                    }
                    Ok(factor) => format!("input.{name}={}{rest}", (factor * set) as f32),
                    Err(_) => format!("input.{name}={number}{rest}"),
                }
            };
            let setting = format!("input.{name}=");
            let mut parts = advice.split(&setting);
            advice = parts.next().map(String::from).into_iter().chain(parts.map(amended)).collect();
        }
        advice
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn advice_is_multiplied_by_the_scale_that_is_set_and_never_repeats_it() {
        let amended = |acceleration_scale, factor: &str| {
            let scales = Scales::of(&Config { acceleration_scale, ..Config::default() });
            scales.amend(format!("set input.acceleration_scale={factor}. Or input.field_scale=1e-6"))
        };
        for (set, factor, expected) in [
            (1.0, "9.80665", "=9.80665"),
            (9.81, "9.80665", " to another value than it has"),
            (-1.0, "9.80665", "=-9.80665"),
            (9.81, "-1", "=-9.81"),
            (-1.0, "-1", "=1"),
        ] {
            assert_eq!(
                amended(set, factor),
                format!("set input.acceleration_scale{expected}. Or input.field_scale=1e-6")
            );
        }
    }
}
