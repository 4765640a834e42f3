//! The usual names of single quantities: times, coordinates, ranges, and the names of beacons.

use super::label::{LONGEST_TERM, Label, among, is_derived, is_number, says, without_unit};
use super::units::{
    self, DEGREES, DIFFERENCE, LENGTH, PRESSURE, RADIANS, RATE, ROUND_TRIP, SPEED, TIME, Unit, Units, letters,
};

const TIMES: &str = "t headerstamp stamp timestamp time datetime timeutc utctime utc unixtime epoch ts elapsed \
                     elapsedtime timeelapsed secondselapsed sampletime systime uptime date";
const COUNTERS: &str = "packetcounter samplecounter counter packetnumber samplenumber packet sample count seq \
                        sequence index frame";
const RANGES: &str = "range distance dist dis ranges distances dists disarr distancefromtag r d";
/// Those above the ellipsoid come first.
const ALTITUDES: &str = "altitudeellipsoid altellipsoid ellipsoidalaltitude heightellipsoid altitudewgs84 altitude alt \
                         height elevation ele";
const FORWARD_SPEEDS: &str = "forwardspeed linearx linearvelocityx velocityx velx vx linearvelocity linearvel \
                              linearspeed v speed velocity vel linear";
const TURN_RATES: &str = "turnrate angularz angularvelocityz wz yawrate angularvelocity angularvel angularspeed \
                          angularrate omega vtheta vth vyaw w angular";
/// Words that make a distance something other than a measured range to a beacon, as in `dist_bottom`.
const NO_RANGE: &str = "bottom ground terrain traveled travelled waypoint wp obstacle true actual";

/// Names for the far end of a range, for an identifier of either end, and for the near end.
const FAR: &str =
    "beacon anchor responder remote target destination dest dst peer landmark to beacons anchors bssid ap";
const IDENTIFIERS: &str = "id ids name frame label node address addr device mac uid index idx number no network short";
const NEAR: &str = "tag from source src initiator hedge own self";
/// From this rank on, an identifier may well be the tag's own.
pub const DOUBTFUL: usize = 200;

/// A term this long means the same among other words. A shorter one must stand alone.
const DISTINCTIVE: usize = 3;

/// How well a label fits a quantity.
#[derive(Clone, Debug)]
pub struct Fit {
    /// The other words of the name, but for its path and its unit.
    pub others: Vec<String>,
    /// The place of the term in its list. Lower is surer.
    pub rank: usize,
    pub unit: Unit,
}

impl Fit {
    /// Lower is better.
    pub fn doubt(&self) -> (bool, usize, usize) {
        (!self.others.is_empty(), self.rank, self.others.len())
    }
}

/// A quantity that is looked for.
pub struct Scalar {
    /// Lower-case letters and digits, the surest first.
    terms: Vec<String>,
    pub units: Units,
}

impl Scalar {
    /// The one that the documentation calls `key`.
    pub fn named(key: &str) -> Self {
        let axis = &key[key.len().saturating_sub(1)..];
        let along = |stems: &str| {
            stems.split(' ').fold(key.to_owned(), |list, stem| format!("{list} {stem}{axis} {axis}{stem}"))
        };
        let (terms, units): (String, Units) = match key {
            "t" => (TIMES.into(), TIME),
            "nanosec" => ("nanosec nanosecs nsec nsecs".into(), &[]),
            "counter" => (COUNTERS.into(), &[]),
            "x" | "y" | "z" => (along("p pos position t translation odom pose"), LENGTH),
            "qw" | "qx" | "qy" | "qz" => (along("q quat quaternion orientation rotation qrs"), &[]),
            "yaw" => ("yaw theta".into(), RADIANS),
            "latitude" => ("latitude lat".into(), DEGREES),
            "longitude" => ("longitude lon long lng".into(), DEGREES),
            "altitude" => (ALTITUDES.into(), LENGTH),
            "speed" => ("speed groundspeed speedoverground sog spd velocity".into(), SPEED),
            "course" => ("course courseoverground cog gcrs track bearing direction gpsheading".into(), DEGREES),
            "climb" => ("climb climbrate velu velup velocityup upvelocity vu".into(), SPEED),
            "v_east" => ("veast vele veleast velocityeast eastvelocity ve".into(), SPEED),
            "v_north" => ("vnorth veln velnorth velocitynorth northvelocity vn".into(), SPEED),
            "v_down" => ("vdown veld veldown velocitydown downvelocity vd".into(), SPEED),
            "horizontal_sigma" => ("horizontalsigma horizontalaccuracy hacc eph".into(), LENGTH),
            "vertical_sigma" => ("verticalsigma verticalaccuracy vacc epv".into(), LENGTH),
            "fix_type" => ("fixtype".into(), &[]),
            "status" => ("statusstatus".into(), &[]),
            "fix_ok" => ("gnssfixok gpsfixok fixok".into(), &[]),
            "velocity_ok" => ("velocityok velnedvalid".into(), &[]),
            "utc_usec" => ("timeutcusec utcusec".into(), &[]),
            "forward_speed" => (FORWARD_SPEEDS.into(), SPEED),
            "lateral_speed" => ("lateralspeed lineary linearvelocityy velocityy vely vy".into(), SPEED),
            "turn_rate" => (TURN_RATES.into(), RATE),
            "round_trip" => ("rtt roundtriptime roundtrip".into(), ROUND_TRIP),
            "range" => (RANGES.into(), LENGTH),
            "difference" => (
                "difference distancediff distancedifference rangediff rangedifference distdiff tdoa".into(),
                DIFFERENCE,
            ),
            "pressure" => ("pressure press".into(), PRESSURE),
            "height" => ("height altitude alt".into(), LENGTH),
            "depth" => ("depth".into(), LENGTH),
            "valid" => ("valid isvalid rangevalid".into(), &[]),
            _ => (letters(key), &[]),
        };
        Self { terms: terms.split_whitespace().map(String::from).collect(), units }
    }

    pub fn fit(&self, label: &Label) -> Option<Fit> {
        let count = label.words.len();
        let runs =
            (0..count).flat_map(|start| (start + 1..=count.min(start + LONGEST_TERM)).map(move |end| (start, end)));
        let best = runs.filter_map(|(start, end)| self.fit_at(label, start, end)).min_by_key(Fit::doubt);
        // Arduino's `millis` and its like are named after their unit alone.
        best.or_else(|| {
            let name = Some(label.words.concat()).filter(|name| self.units == TIME && name.len() > 1)?;
            let factor = units::factor(TIME, &name)?;
            Some(Fit {
                others: Vec::new(),
                rank: self.terms.len() + usize::from(factor != 1.0),
                unit: Unit::Factor(factor),
            })
        })
    }

    /// The labels that fit, each with its place, the best first.
    pub fn fits(&self, labels: &[Label]) -> Vec<(usize, Fit)> {
        let mut fits: Vec<_> =
            labels.iter().enumerate().filter_map(|(place, label)| Some((place, self.fit(label)?))).collect();
        // Of one quantity in two units the coarser is taken, since `stamp.nsec` is only a remainder.
        fits.sort_by(|(_, a), (_, b)| a.doubt().cmp(&b.doubt()).then(b.unit.factor().total_cmp(&a.unit.factor())));
        fits
    }

    /// The fit if the words from `start` to `end` are a term.
    fn fit_at(&self, label: &Label, start: usize, end: usize) -> Option<Fit> {
        let (words, run) = (&label.words, label.words[start..end].concat());
        // A unit may follow with nothing between, as in `rangemm`. But `ts` is a time stamp in any unit.
        let glued = |term: &String| {
            let unit = run.strip_prefix(term.as_str()).filter(|_| end == words.len() && end == start + 1)?;
            units::factor(self.units, unit).filter(|_| term.len() + unit.len() > 2)
        };
        let exact = self.terms.iter().position(|term| *term == run).map(|rank| (rank, None));
        let exact = exact.filter(|_| run != "ts" || end == start + 1);
        let (rank, glued) = exact
            .or_else(|| self.terms.iter().enumerate().find_map(|(rank, term)| Some((rank, Some(glued(term)?)))))?;
        let (after, suffix) = without_unit(&words[end..], 0, self.units);
        let others = [&words[label.path.min(start)..start], after].concat();
        let alone = start == 0 && after.iter().all(|word| is_number(word));
        let sound =
            (self.terms[rank].len() >= DISTINCTIVE || alone) && !is_derived(&words[..start]) && !is_derived(after);
        (sound && !says(&others, "x y z")).then(|| Fit {
            others,
            rank,
            unit: label.unit_among(self.units, suffix.or(glued)),
        })
    }
}

/// Whether a label that fits a range is some other distance. `bottom_left` may well be where a beacon hangs.
pub fn is_no_range(label: &Label) -> bool {
    says(&label.words[label.path..], NO_RANGE) && !label.says("left right anchor beacon")
}

/// How surely a label names the beacon of a range. Lower is surer.
pub fn beacon_rank(label: &Label) -> Option<usize> {
    let place = |word: &str, list: &str| list.split(' ').position(|known| known == word);
    if label.is_among("accesspoint accesspointid accesspointname") {
        return place("ap", FAR);
    }
    let mut words = Vec::new();
    for word in label.words[label.path..].iter().filter(|word| !is_number(word)) {
        // `anchorid` is two words.
        let known = |word: &str| [FAR, IDENTIFIERS, NEAR].iter().any(|list| among(word, list));
        let parts = |at| word.split_at_checked(at).filter(|(head, tail)| known(head) && among(tail, IDENTIFIERS));
        if known(word) {
            words.push(word.as_str());
        } else {
            words.extend(<[&str; 2]>::from((2..word.len()).find_map(parts)?));
        }
    }
    let first = |list: &str| words.iter().filter_map(|word| place(word, list)).min();
    match (first(FAR), first(NEAR), &words[..]) {
        (Some(rank), None, _) => Some(rank),
        (_, Some(_), _) => Some(2 * DOUBTFUL),
        (.., [] | ["index" | "idx" | "number" | "no" | "short" | "frame"]) => None,
        _ if words.iter().any(|word| among(word, "device mac uid network")) => Some(DOUBTFUL),
        _ => Some(DOUBTFUL / 2 + 2 * place(words[0], IDENTIFIERS)? + usize::from(words.len() > 1)),
    }
}

/// Whether a label surely names the tag that measured. `from` or `source` may be either end, and a tag's index or
/// number may count its messages.
pub fn names_tag(label: &Label) -> bool {
    let name = label.words[label.path..].concat();
    let with_identifier = |rest: &str| rest.is_empty() || among(rest, "id name label frame address addr mac uid");
    ["tag", "hedge"].iter().any(|tag| name.strip_prefix(tag).or(name.strip_suffix(tag)).is_some_and(with_identifier))
}
