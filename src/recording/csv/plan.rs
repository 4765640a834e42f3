//! How one sensor, or one part of an IMU, is read from one sheet.

use std::sync::Arc;

use super::clock::{Clock, Clocks};
use super::header::Header;
use super::phone;
use super::ranges::{self, Beacon, Link};
use super::series::{Group, Layout, Series, Slow, Timing};
use super::sheet::{Rows, Sheet};
use super::table::Table;
use crate::recording::error::{Error, excerpt, failed};
use crate::recording::fields::choice::{Candidate, Magnitude};
use crate::recording::fields::label::{Label, among, words};
use crate::recording::fields::mapping::Mapping;
use crate::recording::fields::offer::{Offer, Part, Pick, fix};
use crate::recording::fields::pairs::other_key;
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
    /// For what radios measure.
    pub links: Vec<Link>,
    /// Whether its accelerations are negated, as those of iOS must be.
    pub is_negated: bool,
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
        let (part, links) = match ranges::pair(sheet, &whole) {
            Some((part, link)) => (part, vec![link]),
            None => (Part::Range, ranges::links(sheet, &whole, anchors)),
        };
        if let Some(first) = links.first() {
            let hints = ranges::hints(sheet, &whole).filter(|_| links.len() == 1);
            let offer = Offer::new(part, [Some(first.range.clone())].into_iter().chain(hints).collect());
            let offer = Offer { stated: whole.stated(part.keys()[0]).is_some(), ..offer };
            let mut plan = Self::new(sheet, (source, 0), offer, &all_rows, links);
            let tag = ranges::tag_column(sheet, &whole, &plan.links, &plan.filled);
            plan.links.iter_mut().for_each(|link| link.tag = link.tag.or(tag));
            plans.push(plan);
        }
        if plans.iter().all(|plan| plan.part() == Part::Height) && alone {
            // A bare x, y and z that read gravity are an accelerometer's.
            plans = of_rows(0, &all_rows, "accelerometer");
            plans.retain(|plan| {
                plan.part() == Part::Height || plan.candidate.magnitude.is_some_and(Magnitude::is_gravity)
            });
        }

        let has_imu = plans.iter().any(|plan| plan.part() == Part::Imu);
        let is_apples = has_imu || plans.iter().any(|plan| plan.part() == Part::Gravity);
        let is_apples = is_apples && !mapping.is_negated && phone::has_apples_sign(sheet);
        for plan in &mut plans {
            plan.held = has_imu && matches!(plan.part(), Part::Mag | Part::Fix | Part::Height) && !plan.is_claimed();
            match plan.part() {
                Part::Imu | Part::Gravity if is_apples => plan.negate(&whole.mapping),
                Part::Fix => plan.find_hemispheres(&whole.mapping),
                _ => {}
            }
        }
        Self::set_clocks(&mut plans, &Clocks::new(sheet, &whole));
        plans
    }

    /// Gives each sensor its own stamp, unless those are on different clocks. Then all take one that they share.
    fn set_clocks(plans: &mut [Self], clocks: &Clocks<'_>) {
        let bursts = |plan: &Self| plan.part().sensor() != Part::Imu.sensor();
        let label = |plan: &Self| (plan.links.len() < 2).then(|| plan.sheet.labels()[plan.offer().place()].clone());
        for plan in plans.iter_mut() {
            plan.clock = clocks.choose(&[(&plan.filled, bursts(plan))], label(plan).as_ref());
        }
        let starts: Vec<_> = plans.iter().filter_map(|plan| clocks.start(plan.clock.as_ref()?, &plan.filled)).collect();
        if starts.iter().any(|start| (start - starts[0]).abs() >= ONE_CLOCK) {
            let all: Vec<_> = plans.iter().map(|plan| (&plan.filled[..], bursts(plan))).collect();
            let shared = clocks.choose(&all, label(&plans[0]).as_ref());
            for plan in plans {
                let serves = shared.as_ref().is_some_and(|clock| clocks.start(clock, &plan.filled).is_some());
                plan.clock = if serves { shared.clone() } else { plan.clock.take() };
            }
        }
    }

    /// Turns the sign of its three accelerations, unless the user has stated their scale.
    fn negate(&mut self, mapping: &Mapping) {
        let keys = if self.part() == Part::Gravity { "gravity" } else { "accel ax ay az" };
        self.is_negated = !mapping.entries.iter().any(|entry| entry.scale.is_some() && among(entry.key, keys));
        for pick in self.candidate.offer.picks[..3].iter_mut().flatten().filter(|_| self.is_negated) {
            pick.unit = Unit::Factor(-pick.unit.factor());
        }
    }

    /// Takes a column of `N` or `S`, and one of `E` or `W`, for the signs of the coordinates.
    fn find_hemispheres(&mut self, mapping: &Mapping) {
        for (key, letters) in [(fix::NORTH_SOUTH, "N S"), (fix::EAST_WEST, "E W")] {
            let holds_them = |place: &usize| {
                let mut cells =
                    self.filled.iter().map(|row| self.sheet.cell(*row, *place)).filter(|cell| !cell.is_empty());
                cells.next().is_some_and(|first| among(&first, letters)) && cells.all(|cell| among(&cell, letters))
            };
            if !self.offer().has(key) && mapping.named(Part::Fix.keys()[key]).next().is_none() {
                // NMEA has it just after the coordinate, so the search starts there.
                let (start, count) = (self.offer().place(), self.sheet.labels().len());
                self.candidate.offer.picks[key] = (start..count).chain(0..start).find(holds_them).map(Pick::plain);
            }
        }
    }

    fn new(sheet: &Arc<Sheet>, (source, number): (usize, usize), offer: Offer, rows: &Rows, links: Vec<Link>) -> Self {
        let mut filled = sheet.filled(rows, offer.place());
        filled.extend(links.iter().skip(1).flat_map(|link| sheet.filled(rows, link.range.place)));
        filled.sort_unstable();
        filled.dedup();
        let words = [words(&sheet.name), words(&rows.name), sheet.labels()[offer.place()].words.clone()].concat();
        let magnitude = Magnitude::of(sheet.vectors(&offer, &filled));
        let candidate = Candidate { source, rows: number, words, offer, magnitude };
        Self {
            sheet: sheet.clone(),
            candidate,
            rows: rows.clone(),
            filled,
            clock: None,
            links,
            is_negated: false,
            held: false,
        }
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
        matches!(self.links[..], [Link { beacon: Beacon::Column(place), .. }] if self.sheet.labels()[place].says(ranges::BEACON))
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
        // A vector that only its unit could have told may be a sensor that would go missing.
        let mut vectors = vector::vectors(&header.labels);
        vectors.retain(|vector| !self.offer().stated && vector::named(&vector.stem).is_none());
        let places = picks.iter().flatten().map(|pick| pick.place).chain(vectors.iter().filter_map(|it| it.places[0]));
        header.legible(places).map_err(|cause| failed(&self.sheet.path, cause))?;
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
            Part::Pose | Part::Height | Part::Tdoa => (2e-3, 15.0),
            Part::Odometry => (2e-3, 2.0),
            Part::Range | Part::Link => (5e-3, 15.0),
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
            slow: matches!(self.part(), Part::Fix | Part::Range | Part::Link)
                .then(|| Slow { is_documented: self.is_documented(), has_ranges: self.part() == Part::Range }),
        };
        let required = if self.offer().is_twist() { self.offer().picks.len() } else { self.part().required() };
        let mut table = Table::new(&self.sheet.path, header, self.picks(), 1 + required)?;
        match self.part() {
            Part::Fix => (table.coordinates, table.flags) = (1..3, 1 + fix::FIX_OK..1 + layout.numbers),
            Part::Range => table.flags = 4..6,
            _ => {}
        }
        Series::load(&self.sheet.path, table, &layout, unit)
    }

    /// Whether the file and its columns are called as the manual calls them.
    pub fn is_documented(&self) -> bool {
        let called = |key: &str, place: usize| self.sheet.labels()[place].words.starts_with(&words(key));
        let mut picks =
            self.part().keys().iter().zip(&self.offer().picks).take(if self.links.is_empty() { usize::MAX } else { 1 });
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
        pairs.extend(
            self.links
                .iter()
                .filter_map(|link| link.other)
                .map(|place| format!("{}={}", other_key(self.part()), excerpt(&labels[place].text))),
        );
        pairs.extend(
            self.links
                .first()
                .and_then(|link| link.tag)
                .filter(|tag| self.links.iter().all(|link| link.tag == Some(*tag)))
                .map(|place| format!("tag={}", excerpt(&labels[place].text))),
        );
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
        for Link { range, beacon, valid, .. } in &self.links {
            let name = if let Beacon::Column(place) = beacon { Some(Pick::plain(*place)) } else { None };
            let hints = self.offer().picks[1..].iter().cloned();
            picks.extend([Some(range.clone())].into_iter().chain(hints).chain([name, flag(valid)]));
        }
        picks.push(self.clock.as_ref().and_then(|clock| clock.nanosec.clone()));
        picks.extend((0..self.links.len().max(1)).map(|group| self.links.get(group)?.tag.map(Pick::plain)));
        picks.push(self.links.first().and_then(|link| link.other).map(Pick::plain));
        picks
    }
}
