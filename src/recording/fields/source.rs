//! What one file or topic holds, by its labels and the user's mapping.

use std::cmp::Reverse;

use super::label::{Label, among, is_number, says, without_unit, words};
use super::makers;
use super::mapping::{Entry, Mapping, WHOLE};
use super::offer::{Offer, POSITION_SIGMA, Part, Pick, twist};
use super::scalar::{Fit, Scalar};
use super::units::{LENGTH, SPEED, Unit};
use super::vector::{Meaning, Quantity, UNNAMED, Vector, named, vectors};

pub const SATELLITE: &str = "gps gnss fix navsat ublox rtk navpvt pvtgeodetic";
const ODOMETRY: &str = "odom odometry wheel wheels";
const BAROMETER: &str = "baro barometer barometric pressure";
/// Words beside a pressure that leave it that of the surroundings, and not a tyre's or a pitot tube's.
const AMBIENT: &str = "baro barometer barometric air static abs absolute fluid atmospheric ambient altimeter";
/// Words for a speed that is not the body's.
const ONE_WHEEL: &str = "left right front rear fl fr rl rr l r angular";
/// Words beside an altitude, a speed or the like that leave it what it is.
const HARMLESS: &str = "gps gnss location ground horizontal msl ellipsoid ellipsoidal wgs true";
/// Words in the name of a file or topic that holds no measurements.
const NO_SENSOR: &str = "truth groundtruth gt mocap vicon estimator estimate estimated setpoint cmd command status \
                         bias fifo";

/// Each part that is a vector, with its quantity and its key in `--fields`.
const VECTORS: [(Part, Quantity, &str); 4] = [
    (Part::Imu, Quantity::Acceleration, "accel"),
    (Part::Gyro, Quantity::Rate, "gyro"),
    (Part::Gravity, Quantity::Gravity, "gravity"),
    (Part::Mag, Quantity::Field, "mag"),
];

pub struct Source<'a> {
    /// The words of its name.
    pub name: Vec<String>,
    pub labels: &'a [Label],
    pub mapping: Mapping,
}

/// Whether the name of a file or topic marks it as truth, an estimate or a command.
pub fn is_no_sensor(name: &str) -> bool {
    says(&words(name), NO_SENSOR)
}

impl<'a> Source<'a> {
    pub fn new(name: &str, labels: &'a [Label], mapping: &Mapping) -> Self {
        Self { name: words(name), labels, mapping: mapping.within(name) }
    }

    /// All that it may hold but ranges. An offer may lack a value, so that a refusal can name it.
    pub fn offers(&self) -> Vec<Offer> {
        let vectors = vectors(self.labels);
        let mut meanings: Vec<_> = vectors.iter().map(|vector| vector.meaning(self.labels, &self.name)).collect();
        // Apps head their file of gravity as they do that of accelerations.
        if let ([Some(meaning)], Some(Quantity::Gravity)) = (&mut meanings[..], named(&self.name))
            && meaning.quantity == Quantity::Acceleration
        {
            meaning.quantity = Quantity::Gravity;
        }
        let known: Vec<_> = vectors.iter().zip(meanings).collect();
        let of_vectors = VECTORS.iter().flat_map(|kind| self.vector_offers(*kind, &known));
        let pose = says(&self.name, Part::Pose.sensor().role())
            .then(|| self.scalars(Part::Pose, Part::Pose.keys(), |_| true))
            .flatten();
        of_vectors.chain(self.fix()).chain(self.odometry()).chain(pose).chain(self.height()).collect()
    }

    /// The column or field that the user named for `key`.
    pub fn stated(&self, key: &str) -> Option<Pick> {
        self.mapping.named(key).find_map(|entry| self.pick(entry))
    }

    pub fn pick(&self, entry: &Entry) -> Option<Pick> {
        let (place, scalar) = (entry.place(self.labels)?, Scalar::named(entry.key));
        let label = &self.labels[place];
        let suffix = without_unit(&label.words, 1, scalar.units).1;
        let unit = scalar.fit(label).map_or_else(|| label.unit_among(scalar.units, suffix), |fit| fit.unit);
        Some(Pick { place, unit: entry.scale.or(self.mapping.scale(entry.key)).map_or(unit, Unit::Factor) })
    }

    /// Whether an entry of the mapping names anything here.
    pub fn knows(&self, entry: &Entry) -> bool {
        let is_vector = || vectors(self.labels).iter().any(|vector| self.is_meant(entry, vector));
        entry.name.is_empty()
            || entry.name == WHOLE
            || entry.name == "none"
            || entry.place(self.labels).is_some()
            || is_vector()
    }

    /// A vector goes by the name of any of its axes, or by that name without the axis.
    fn is_meant(&self, entry: &Entry, vector: &Vector) -> bool {
        let (name, place) = (Label::new(&entry.name).words, entry.place(self.labels));
        (!name.is_empty() && vector.stem.starts_with(&name)) || (place.is_some() && vector.places.contains(&place))
    }

    fn vector_offers(
        &self,
        (part, quantity, key): (Part, Quantity, &str),
        known: &[(&Vector, Option<Meaning>)],
    ) -> Vec<Offer> {
        let axis = |place: usize, stem: &[String], scale: Option<f64>| Pick {
            place,
            unit: scale
                .or(self.mapping.scale(key))
                .map_or_else(|| quantity.unit(&self.labels[place], stem), Unit::Factor),
        };
        let offer = |vector: &Vector, scale: Option<f64>| {
            Offer::new(part, vector.places.iter().map(|place| Some(axis((*place)?, &vector.stem, scale))).collect())
        };
        let fitting = || {
            known.iter().filter_map(|(vector, meaning)| {
                Some((*vector, meaning.filter(|meaning| meaning.quantity == quantity)?))
            })
        };
        let mut offers: Vec<_> = if self.mapping.named(key).next().is_some() {
            let stated = |entry: &Entry| {
                let mut all = fitting().map(|(vector, _)| vector).chain(known.iter().map(|(vector, _)| *vector));
                let exact = known
                    .iter()
                    .map(|(vector, _)| *vector)
                    .find(|vector| vector.stem == words(&entry.name) && !vector.stem.is_empty());
                let vector = exact.or_else(|| all.find(|vector| entry.name == WHOLE || self.is_meant(entry, vector)));
                // Else it is the first of three in a row.
                let row = || {
                    let first = entry.place(self.labels).filter(|first| first + 3 <= self.labels.len())?;
                    Some(Offer::new(
                        part,
                        (first..first + 3)
                            .map(|place| Some(axis(place, &self.labels[place].words, entry.scale)))
                            .collect(),
                    ))
                };
                Some(Offer { stated: true, ..vector.map(|vector| offer(vector, entry.scale)).or_else(row)? })
            };
            self.mapping.named(key).find_map(stated).into_iter().collect()
        } else {
            fitting()
                .map(|(vector, Meaning { rank, gravity_free, .. })| Offer { rank, gravity_free, ..offer(vector, None) })
                .collect()
        };
        // Single axes overrule the vector.
        let keys = &part.keys()[..if part == Part::Gravity { 0 } else { 3 }];
        if keys.iter().any(|key| self.mapping.named(key).next().is_some()) {
            offers = vec![Offer {
                stated: true,
                ..offers.into_iter().min_by_key(|offer| offer.rank).unwrap_or(Offer::new(part, Vec::new()))
            }];
        }
        for offer in &mut offers {
            for (key, pick) in keys.iter().zip(&mut offer.picks) {
                if self.mapping.named(key).next().is_some() {
                    let stem = |place: usize| {
                        self.labels[place]
                            .words
                            .iter()
                            .filter(|word| !among(word, "x y z"))
                            .cloned()
                            .collect::<Vec<_>>()
                    };
                    let stated =
                        |entry: &Entry| entry.place(self.labels).map(|place| axis(place, &stem(place), entry.scale));
                    *pick = self.mapping.named(key).find_map(stated);
                }
                pick.iter_mut().zip(self.mapping.scale(key)).for_each(|(pick, scale)| pick.unit = Unit::Factor(scale));
            }
        }
        offers
    }

    fn fix(&self) -> Option<Offer> {
        let mut offer = self.scalars(Part::Fix, Part::Fix.keys(), |_| true)?;
        offer.rank = UNNAMED * usize::from(!says(&self.name, SATELLITE) && !self.labels[offer.place()].says(SATELLITE));
        makers::complete_fix(&mut offer, self.labels, |key| self.mapping.named(Part::Fix.keys()[key]).next().is_some());
        // Receivers' own whole numbers are in 1e-7 degrees, millimetres and millimetres a second.
        let whole = self.labels[offer.place()].whole;
        for (key, pick) in Part::Fix.keys().iter().zip(&mut offer.picks) {
            let Some(pick) = pick.as_mut().filter(|pick| whole && self.labels[pick.place].whole) else { continue };
            match (*key, &pick.unit) {
                ("latitude" | "longitude", Unit::Unstated | Unit::Factor(1.0)) => pick.unit = Unit::Factor(1e-7),
                (key, Unit::Unstated) if [LENGTH, SPEED].contains(&Scalar::named(key).units) => {
                    pick.unit = Unit::Factor(1e-3)
                }
                _ => {}
            }
        }
        Some(offer)
    }

    /// A height counts only if it is said to be a barometer's, since receivers and estimators have one too.
    fn height(&self) -> Option<Offer> {
        let is_claimed = says(&self.name, Part::Height.sensor().role());
        let guess = |key: &str, suits: &dyn Fn(&Label, &Fit) -> bool| {
            let (place, fit) = Scalar::named(key)
                .fits(self.labels)
                .into_iter()
                .find(|(place, fit)| suits(&self.labels[*place], fit))?;
            Some(Pick { place, unit: self.mapping.scale(key).map_or(fit.unit, Unit::Factor) })
        };
        let depth = || {
            let depth = guess("depth", &|_, fit| fit.others.is_empty() && is_claimed)?;
            Some(Pick { unit: Unit::Factor(-depth.unit.factor()), ..depth })
        };
        let stated = ["pressure", "height"].map(|key| self.stated(key));
        let is_stated = self.mapping.named("pressure").chain(self.mapping.named("height")).next().is_some();
        let picks = if is_stated {
            stated
        } else {
            let is_barometers =
                |label: &Label, _: &Fit| is_claimed || says(&self.name, BAROMETER) || label.says(BAROMETER);
            match guess("height", &is_barometers).or_else(depth) {
                None => [
                    guess("pressure", &|_, fit| {
                        !says(&self.name, "diff differential") && fit.others.iter().all(|word| among(word, AMBIENT))
                    }),
                    None,
                ],
                height => [None, height],
            }
        };
        picks.iter().any(Option::is_some).then(|| Offer { stated: is_stated, ..Offer::new(Part::Height, picks.into()) })
    }

    /// Any pose has the same columns, so only one that is called odometry is taken for it.
    fn odometry(&self) -> Option<Offer> {
        let leads = |label: &Label| says(&self.name, ODOMETRY) || label.says(ODOMETRY);
        let mut pose = self.scalars(Part::Odometry, &Part::Odometry.keys()[..twist::FORWARD], leads);
        let sigma = || self.labels.iter().position(|label| label.is_among("positionsigma")).map(Pick::plain);
        pose.iter_mut().for_each(|pose| pose.picks[POSITION_SIGMA] = self.stated("position_sigma").or_else(sigma));
        let twist = self.scalars(Part::Odometry, &Part::Odometry.keys()[twist::FORWARD..POSITION_SIGMA], |label| {
            leads(label) && !label.says(ONE_WHEEL)
        });
        // A pose has been integrated at the full rate of the wheels, so it is the better of the two.
        let has_pose = pose.as_ref().is_some_and(|pose| pose.lacks().is_empty());
        twist.filter(|twist| twist.is_twist() && (twist.stated || !has_pose)).or(pose)
    }

    /// An offer of these `keys` of a part. The first may have any name that `leads` allows, and the others go with it.
    fn scalars(&self, part: Part, keys: &[&str], leads: impl Fn(&Label) -> bool) -> Option<Offer> {
        let mut picks: Vec<Option<Pick>> = Vec::new();
        for (index, key) in keys.iter().enumerate() {
            let first = picks.first().and_then(|pick| Some(&self.labels[pick.as_ref()?.place]));
            let guess = || {
                let mut fits = Scalar::named(key).fits(self.labels);
                fits.retain(|(place, fit)| {
                    let goes_with = |first: &Label| {
                        fit.others
                            .iter()
                            .all(|word| first.words.contains(word) || among(word, HARMLESS) || is_number(word))
                    };
                    picks.iter().flatten().all(|pick| pick.place != *place)
                        && first.map_or_else(|| leads(&self.labels[*place]), goes_with)
                });
                // A path that several topics share in one file tells them apart.
                let kin = |label: &Label| {
                    first.map_or(0, |first| label.words.iter().zip(&first.words).take_while(|(a, b)| a == b).count())
                };
                let (place, fit) =
                    fits.into_iter().min_by_key(|(place, fit)| (Reverse(kin(&self.labels[*place])), fit.rank))?;
                let apart = first.is_some_and(|first| {
                    first.path > 0 && self.labels[place].path > 0 && kin(&self.labels[place]) == 0
                });
                (!apart || matches!(part, Part::Odometry | Part::Pose))
                    .then(|| Pick { place, unit: self.mapping.scale(key).map_or(fit.unit, Unit::Factor) })
            };
            let named = self.mapping.named(key).next().is_some();
            picks.push(if named { self.stated(key) } else { guess() });
            if index == 0 && picks[0].is_none() {
                return None;
            }
        }
        let before = part.keys().iter().take_while(|key| **key != keys[0]).map(|_| None);
        let stated = self.mapping.named(keys[0]).next().is_some();
        Some(Offer { stated, ..Offer::new(part, before.chain(picks).collect()) })
    }
}
