//! The Earth's field at a fix, from the World Magnetic Model.

use world_magnetic_model::GeomagneticField;
use world_magnetic_model::time::{Date, Duration};
use world_magnetic_model::uom::si::angle::{degree, radian};
use world_magnetic_model::uom::si::f32::{Angle, Length};
use world_magnetic_model::uom::si::length::meter;

use crate::sample::Fix;

/// The first and the last day that the bundled models cover, counted from 1970: 2020 to 2029.
const DAYS: (i64, i64) = (18_262, 21_914);
const NANOS_PER_DAY: i64 = 86_400_000_000_000;
/// The model is asked again after this many metres, over which declination changes by about 0.01°.
const REFRESH_DISTANCE: f64 = 2000.0;
/// The heights in metres for which the model holds.
const HEIGHTS: (f64, f64) = (-1e3, 850e3);

/// What the model says of one place and day. Angles are in radians.
#[derive(Clone, Copy, Debug)]
pub(super) struct EarthField {
    fix: Fix,
    /// Positive where magnetic north lies east of true north.
    pub declination: f64,
    pub declination_sigma: f64,
    /// Positive where the field points down.
    pub inclination: f64,
    /// Whether the date lay outside the model's years, so that their nearest day stood in for it.
    pub out_of_date: bool,
}

impl EarthField {
    /// `None` for a place that is not on Earth.
    pub fn at(fix: &Fix) -> Option<Self> {
        let covered = day(fix).clamp(DAYS.0, DAYS.1);
        let date = Date::from_ordinal_date(1970, 1).ok()?.checked_add(Duration::days(covered))?;
        let height = fix.altitude.filter(|height| height.is_finite()).unwrap_or(0.0).clamp(HEIGHTS.0, HEIGHTS.1);
        let longitude = (fix.longitude + 180.0).rem_euclid(360.0) - 180.0;
        let angle = |degrees: f64| Angle::new::<degree>(degrees as f32);
        let field =
            GeomagneticField::new(Length::new::<meter>(height as f32), angle(fix.latitude), angle(longitude), date)
                .ok()?;
        let radians = |angle: Angle| f64::from(angle.get::<radian>());
        Some(Self {
            fix: *fix,
            declination: radians(field.declination()),
            declination_sigma: radians(field.declination_uncertainty()),
            inclination: radians(field.inclination()),
            out_of_date: covered != day(fix),
        })
    }

    /// Whether it is as good as a new answer at `fix` would be.
    pub fn holds_at(&self, fix: &Fix) -> bool {
        day(fix) == day(&self.fix) && fix.offset_from(&self.fix).xy().norm() < REFRESH_DISTANCE
    }
}

fn day(fix: &Fix) -> i64 {
    fix.utc.unwrap_or(fix.stamp).nanos().div_euclid(NANOS_PER_DAY)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sample::Stamp;

    fn on_day(day: i64, latitude: f64, longitude: f64) -> Option<EarthField> {
        EarthField::at(&Fix::new(Stamp::from_nanos(day * NANOS_PER_DAY), latitude, longitude, None))
    }

    #[test]
    fn declination_is_west_in_boston_and_east_in_seattle() {
        let (boston, seattle) = (on_day(20_454, 42.36, -71.06).unwrap(), on_day(20_454, 47.6, 237.67).unwrap());
        assert!((-14.5..-13.5).contains(&boston.declination.to_degrees()), "{boston:?}");
        assert!((14.5..15.5).contains(&seattle.declination.to_degrees()), "{seattle:?}");
        assert!((66.0..68.0).contains(&boston.inclination.to_degrees()));
    }

    #[test]
    fn a_date_outside_the_model_takes_its_nearest_day() {
        for (outside, edge) in [(0, DAYS.0), (DAYS.0 - 1, DAYS.0), (DAYS.1 + 1, DAYS.1), (100_000, DAYS.1)] {
            let (outside, edge) = (on_day(outside, 48.0, 11.0).unwrap(), on_day(edge, 48.0, 11.0).unwrap());
            assert!(outside.out_of_date && !edge.out_of_date);
            assert_eq!(outside.declination, edge.declination);
        }
    }

    #[test]
    fn impossible_places_have_no_field() {
        assert!(on_day(20_454, 91.0, 0.0).is_none() && on_day(20_454, 0.0, f64::NAN).is_none());
    }
}
