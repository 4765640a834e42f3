//! Errors of latitudes and longitudes, where the truth says where on the Earth its frame is.

use std::collections::HashMap;
use std::f64::consts::SQRT_2;
use std::path::Path;

use nalgebra::Vector2;
use serde_json::Value;

use super::{Score, Series, rms};
use crate::recording;
use crate::sample::{Fix, Stamp};

const COLUMNS: [&str; 3] = ["latitude", "longitude", "horizontal_sigma"];

/// The origin of a truth whose axes are east, north and up.
pub(super) struct Origin(Fix);

impl Origin {
    pub fn of(facts: &Value) -> Option<Self> {
        let [latitude, longitude] = ["latitude", "longitude"].map(|key| facts["origin"][key].as_f64());
        Some(Self(Fix::new(Stamp::default(), latitude?, longitude?, None)))
    }

    pub fn path(&self, key: &'static str, file: &Path, scored: &[(Stamp, [f64; 3])], within: f64) -> Option<Score> {
        let found = Series::optional(file, COLUMNS);
        let pairs: Vec<_> =
            scored.iter().filter_map(|(stamp, place)| Some((found.at(*stamp, within)?, *place))).collect();
        Some(Score { coverage: Some(pairs.len() as f64 / scored.len() as f64), ..self.score(key, &pairs)? })
    }

    pub fn map(&self, found: &Path, truth: &Path) -> Option<Score> {
        let found = HashMap::<_, _>::from_iter(recording::read_named(found, COLUMNS).ok()?);
        let truth = recording::read_named(truth, ["x", "y", "z"]).ok()?;
        let pairs: Vec<_> = truth.iter().filter_map(|(name, place)| Some((*found.get(name)?, *place))).collect();
        self.score("earth_map_m", &pairs)
    }

    /// The level distance, with nothing aligned.
    fn score(&self, key: &'static str, pairs: &[([f64; 3], [f64; 3])]) -> Option<Score> {
        let error = |([latitude, longitude, _], [x, y, _]): &([f64; 3], [f64; 3])| {
            (Fix::new(Stamp::default(), *latitude, *longitude, None).offset_from(&self.0).xy() - Vector2::new(*x, *y))
                .norm()
        };
        let errors: Vec<_> = pairs.iter().map(error).collect();
        (!errors.is_empty())
            .then(|| Score::new(key, rms(&errors)).stated(pairs.iter().map(|([.., sigma], _)| SQRT_2 * sigma)))
    }
}
