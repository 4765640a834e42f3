//! How one sensor, or one part of an IMU, is read from one sheet.

use std::sync::Arc;

use super::clock::{Clock, Clocks};
use super::header::Header;
use super::ranges::{self, Beacon, Link};
use super::series::{Group, Layout, Series, Timing};
use super::sheet::{Rows, Sheet};
use super::table::Table;
use crate::recording::error::{Error, excerpt, failed};
use crate::recording::fields::choice::{Candidate, Magnitude};
use crate::recording::fields::label::{Label, words};
use crate::recording::fields::mapping::Mapping;
use crate::recording::fields::offer::{Offer, Part, Pick};
use crate::recording::fields::units::Unit;
use crate::recording::fields::vector;
use crate::recording::time::TimeUnit;
use crate::sample::Anchor;

/// Sensors' own stamps in one file are on one clock if they start within this many seconds.
const ONE_CLOCK: f64 = 3600.0;
/// The most offers of one file that are looked at.
const MOST_OFFERS: usize = 256;

#[derive(Clone)]
pub(super) struct Plan {
    pub sheet: Arc<Sheet>,
    pub candidate: Candidate,
    pub rows: Rows,
    /// Those of the first rows that hold its values.
    pub filled: Vec<usize>,
    pub clock: Option<Clock>,
    /// For ranges alone.
    pub links: Vec<Link>,
    tag: Option<usize>,
    /// Whether a faster sensor fills the same file.
    pub held: bool,
}

impl Plan {
    /// One for each offer of a sheet, which is number `source` of its folder or stands `alone`.
    pub fn all(sheet: &Arc<Sheet>, source: usize, mapping: &Mapping, anchors: &[Anchor], alone: bool) -> Vec<Self> {
        let (whole, all_rows) = (sheet.source(mapping), Rows::default());
        let of_rows = |number: usize, rows: &Rows, hint: &str| {
            let (mut named, hint) = (sheet.source(mapping), Label::new(hint));
            named.name.extend_from_slice(&hint.words);
            // A sensor's name may end in its unit, as `gyro_dps` does.
            let unit = vector::named(&hint.words).map_or(Unit::Unstated, |quantity| quantity.unit(&hint, &hint.words));
            let mut offers = named.offers();
            offers.retain(|offer| offer.picks.iter().any(Option::is_some));
            for pick in offers
                .iter_mut()
                .flat_map(|offer| &mut offer.picks)
                .flatten()
                .filter(|pick| pick.unit == Unit::Unstated)
            {
                pick.unit = unit.clone();
            }
            let plan = |offer| Self::new(sheet, (source, number), offer, rows, Vec::new());
            offers.into_iter().take(MOST_OFFERS).map(plan).collect::<Vec<_>>()
        };
        let sorts = sheet.sorts(&whole);
        let mut plans: Vec<_> =
            sorts.iter().enumerate().flat_map(|(number, rows)| of_rows(number, rows, &rows.name)).collect();
        let links = ranges::links(sheet, &whole, anchors);
        if let Some(first) = links.first() {
            let offer = Offer::new(Part::Range, vec![Some(first.range.clone())]);
            let offer = Offer { stated: whole.stated("range").is_some(), ..offer };
            let plan = Self::new(sheet, (source, 0), offer, &all_rows, links);
            plans.push(Self { tag: ranges::tag_column(sheet, &whole, &plan.links, &plan.filled), ..plan });
        }
        if plans.is_empty() && alone {
            // A bare x, y and z that read gravity are an accelerometer's.
            plans = of_rows(0, &all_rows, "accelerometer");
            plans.retain(|plan| plan.candidate.magnitude.is_some_and(Magnitude::is_gravity));
        }

        let clocks = Clocks::new(sheet, &whole);
        let has_imu = plans.iter().any(|plan| plan.part() == Part::Imu);
        for own in [true, false] {
            for plan in &mut plans {
                let label = Some(&sheet.labels()[plan.offer().place()]).filter(|_| own && plan.links.len() < 2);
                plan.clock = clocks.choose(&plan.filled, label, plan.part().sensor() != Part::Imu.sensor());
                plan.held = has_imu && matches!(plan.part(), Part::Mag | Part::Fix) && !plan.is_claimed();
            }
            let starts: Vec<_> =
                plans.iter().filter_map(|plan| clocks.start(plan.clock.as_ref()?, &plan.filled)).collect();
            if starts.iter().all(|start| (start - starts[0]).abs() < ONE_CLOCK) {
                break;
            }
        }
        plans
    }

    fn new(sheet: &Arc<Sheet>, (source, number): (usize, usize), offer: Offer, rows: &Rows, links: Vec<Link>) -> Self {
        let mut filled = sheet.filled(rows, offer.place());
        filled.extend(links.iter().skip(1).flat_map(|link| sheet.filled(rows, link.range.place)));
        filled.sort_unstable();
        filled.dedup();
        let words = [words(&sheet.name), words(&rows.name), sheet.labels()[offer.place()].words.clone()].concat();
        let magnitude = Magnitude::of(sheet.vectors(&offer, &filled));
        let candidate = Candidate { source, rows: number, words, offer, magnitude };
        Self { sheet: sheet.clone(), candidate, rows: rows.clone(), filled, clock: None, links, tag: None, held: false }
    }

    /// The beacons that a column names in the first rows.
    pub fn beacons(&self) -> Vec<String> {
        if let [Link { beacon: Beacon::Column(place), .. }] = self.links[..] {
            self.sheet.texts(&self.filled, place)
        } else {
            Vec::new()
        }
    }

    /// Whether a column is plainly called the beacon's.
    pub fn has_beacon_column(&self) -> bool {
        matches!(self.links[..], [Link { beacon: Beacon::Column(place), .. }] if self.sheet.labels()[place].says("beacon anchor"))
    }

    pub fn offer(&self) -> &Offer {
        &self.candidate.offer
    }

    pub fn part(&self) -> Part {
        self.offer().part
    }

    /// Whether the file's documented name, or the user, says that it holds this sensor.
    pub fn is_claimed(&self) -> bool {
        self.sheet.claimed.iter().any(|part| part.sensor() == self.part().sensor())
    }

    /// Takes in a gyro that fills the same rows, so that both are read in one pass.
    pub fn absorb(&mut self, gyro: &Self) -> bool {
        let together = || self.filled.iter().filter(|row| gyro.filled.binary_search(row).is_ok()).count();
        let same_rows = gyro.filled.is_empty()
            || gyro.filled == self.filled
            || 4 * together() >= 3 * self.filled.len().max(gyro.filled.len());
        let same = self.candidate.is_beside(&gyro.candidate)
            && (self.clock == gyro.clock || gyro.filled.is_empty())
            && same_rows;
        if same {
            self.candidate.offer.absorb(gyro.offer());
        }
        same
    }

    /// Refuses a plan that cannot be followed.
    pub fn check(&self) -> Result<(), Error> {
        let header = &self.sheet.header;
        if self.clock.is_none() {
            let cause = format!(
                "no column `t` with times among `{}`; name one as in --fields t=NAME, or state the rows a \
                 second as in --fields rate=100",
                header.list(|_| true)
            );
            return Err(failed(&self.sheet.path, header.blame(cause)));
        }
        let picks = if self.offer().stated { Vec::new() } else { self.picks() };
        header
            .distinct(&picks)
            .map_err(|cause| failed(&self.sheet.path, format!("{cause}, or number one with --fields KEY=#N")))
    }

    pub fn load(&self, unit: Option<TimeUnit>) -> Result<Series, Error> {
        self.load_under(self.sheet.header.clone(), unit)
    }

    /// Reads the rows of a header that has the sheet's columns.
    pub fn load_under(&self, header: Header, unit: Option<TimeUnit>) -> Result<Series, Error> {
        let periods = match self.part() {
            Part::Imu | Part::Gyro | Part::Gravity => (1e-4, 1.0),
            Part::Mag => (1e-3, 2.0),
            Part::Fix => (1e-2, 60.0),
            Part::Odometry => (2e-3, 2.0),
            Part::Range => (5e-3, 15.0),
        };
        let group = |link: &Link| Group {
            name: if let Beacon::Named(name) = &link.beacon { Some(name.as_str().into()) } else { None },
            test: link.valid.as_ref().map(|(_, test)| test.clone()),
        };
        let whole = Group { name: None, test: self.rows.filter.as_ref().map(|(_, test)| test.clone()) };
        let layout = Layout {
            numbers: self.offer().picks.len(),
            groups: if self.links.is_empty() { vec![whole] } else { self.links.iter().map(group).collect() },
            timing: self.clock.as_ref().map_or(Timing::Times { rate: None }, |clock| clock.timing),
            periods,
            sparse: !self.is_documented(),
            held: self.held,
        };
        let table = Table::new(&self.sheet.path, header, self.picks(), 1 + self.part().required())?;
        Series::load(&self.sheet.path, table, &layout, unit)
    }

    /// Whether the file and its columns are called as the manual calls them.
    pub fn is_documented(&self) -> bool {
        let called = |key: &str, place: usize| self.sheet.labels()[place].words.starts_with(&words(key));
        let mut picks = self.part().keys().iter().zip(&self.offer().picks);
        let time = self.clock.as_ref().and_then(|clock| clock.pick.as_ref());
        self.is_claimed()
            && self.rows.filter.is_none()
            && time.is_some_and(|time| called("t", time.place))
            && picks.all(|(key, pick)| pick.as_ref().is_none_or(|pick| called(key, pick.place)))
            && self.links.iter().all(|link| matches!(link.beacon, Beacon::Column(place) if called("beacon", place)))
    }

    /// What is taken for what, as `--fields` takes it.
    pub fn spelled(&self) -> String {
        let labels = self.sheet.labels();
        let mut pairs = Vec::from_iter(self.clock.iter().flat_map(|clock| match (&clock.pick, clock.timing) {
            (Some(pick), Timing::Counts(seconds)) => {
                Some(format!("t={}", Pick { place: pick.place, unit: Unit::Factor(seconds) }.spelled(labels)))
            }
            (None, Timing::Counts(seconds)) => Some(format!("rate={}", (1.0 / seconds) as f32)),
            (pick, _) => pick.as_ref().map(|pick| format!("t={}", pick.spelled(labels))),
        }));
        pairs.push(self.offer().spelled(labels));
        pairs.extend(self.links.iter().skip(1).take(7).map(|link| format!("range={}", link.range.spelled(labels))));
        pairs.extend((self.links.len() > 8).then(|| "…".into()));
        if let [Link { beacon: Beacon::Column(place), .. }] = self.links[..] {
            pairs.push(format!("beacon={}", excerpt(&labels[place].text)));
        }
        pairs.extend(self.tag.map(|place| format!("tag={}", excerpt(&labels[place].text))));
        let flag = self.links.first().map_or(&self.rows.filter, |link| &link.valid);
        pairs.extend(flag.iter().map(|(place, test)| excerpt(&format!("valid={}{test}", labels[*place].text))));
        pairs.join(",")
    }

    /// The columns, in the order of a [`Layout`].
    pub fn picks(&self) -> Vec<Option<Pick>> {
        let flag = |flag: &Option<(usize, _)>| flag.as_ref().map(|(place, _)| Pick::plain(*place));
        let mut picks = vec![self.clock.as_ref().and_then(|clock| clock.pick.clone())];
        if self.links.is_empty() {
            picks.extend(self.offer().picks.iter().cloned().chain([None, flag(&self.rows.filter)]));
        }
        for Link { range, beacon, valid } in &self.links {
            let name = if let Beacon::Column(place) = beacon { Some(Pick::plain(*place)) } else { None };
            picks.extend([Some(range.clone()), name, flag(valid)]);
        }
        picks.push(self.clock.as_ref().and_then(|clock| clock.nanosec.clone()));
        picks.push(self.tag.map(Pick::plain));
        picks
    }
}
