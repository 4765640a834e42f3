//! A recording that comes as frames, one stretch of time after the other.

use std::sync::Arc;

use super::folder::Folder;
use super::frame::Frame;
use super::header::Header;
use super::plan::Plan;
use super::reading::merge;
use super::series::{self, Series, Timing};
use crate::recording::error::{Error, excerpt, failed};
use crate::recording::fields::dead_reckoning::DeadReckoning;
use crate::recording::options::Options;
use crate::recording::survey::Take;
use crate::recording::time::TimeUnit;
use crate::sample::Anchor;
use crate::sample::message::Sensor;

/// The first piece of each table settles what its columns mean and the unit of its times. A later one may be too
/// short to tell.
pub(crate) struct Pieces {
    sensors: Vec<Sensor>,
    anchors: Vec<Anchor>,
    options: Options,
    settled: Settled,
    wheels: DeadReckoning,
}

#[derive(Default)]
struct Settled {
    firsts: Vec<Arc<Frame>>,
    plans: Vec<Plan>,
    /// By the name of the table.
    units: Vec<(String, TimeUnit)>,
}

/// One piece, read and in order.
pub(crate) struct Piece<'a> {
    pieces: &'a mut Pieces,
    /// The places of the plans that it has rows for, and those rows.
    loaded: (Vec<usize>, Vec<Series>),
    /// The table of each sensor, if this piece has brought a new one.
    pub sources: Vec<(Sensor, String)>,
    /// What was missing or odd.
    pub notes: Vec<String>,
}

impl Pieces {
    pub fn new(sensors: Vec<Sensor>, anchors: &[Anchor], options: Options) -> Self {
        Self {
            sensors,
            anchors: anchors.into(),
            options,
            settled: Settled::default(),
            wheels: DeadReckoning::default(),
        }
    }

    /// A piece that is refused changes nothing.
    pub fn load(&mut self, frames: &[Arc<Frame>]) -> Result<Piece<'_>, Error> {
        let mut new = Vec::new();
        for frame in frames.iter().filter(|frame| frame.rows > 0) {
            match self.settled.firsts.iter().find(|first| first.path() == frame.path()) {
                None => new.push(frame.clone()),
                Some(first) if first.headings().eq(frame.headings()) => {}
                Some(first) => {
                    let [first, own] = [first, frame].map(|it| excerpt(&Vec::from_iter(it.headings()).join(",")));
                    return Err(failed(frame.path(), format!("its first piece had the columns {first}, not {own}")));
                }
            }
        }
        let (mut sources, mut notes) = (Vec::new(), Vec::new());
        let anew = (!new.is_empty()).then(|| self.settle(new, &mut sources, &mut notes)).transpose()?;
        let settled = anew.as_ref().unwrap_or(&self.settled);
        let (places, mut all) = (settled.places_in(frames), Vec::new());
        for (place, frame) in &places {
            let plan = &settled.plans[*place];
            let header = Header { frame: Some(Arc::clone(frame)), ..plan.sheet.header.clone() };
            all.push(plan.load_under(header, settled.unit(plan).or(self.options.time_unit))?);
        }
        series::settle(&mut all)?;

        self.settled = anew.unwrap_or_else(|| std::mem::take(&mut self.settled));
        for ((place, _), series) in places.iter().zip(&all) {
            let plan = &self.settled.plans[*place];
            notes.extend(series.notes.iter().map(|note| format!("{}: {note}", plan.sheet.name)));
            let unit = series.unit.filter(|_| self.settled.unit(plan).is_none());
            self.settled.units.extend(unit.map(|unit| (plan.sheet.name.clone(), unit)));
        }
        Ok(Piece { pieces: self, loaded: (places.iter().map(|(place, _)| *place).collect(), all), sources, notes })
    }

    /// Chooses the columns anew, now that there are more tables.
    fn settle(
        &self,
        new: Vec<Arc<Frame>>,
        sources: &mut Vec<(Sensor, String)>,
        notes: &mut Vec<String>,
    ) -> Result<Settled, Error> {
        let firsts = [&self.settled.firsts[..], &new].concat();
        let mut folder = Folder::of_frames(&firsts, &self.options, &self.anchors)?;
        for sensor in &self.sensors {
            sources.extend(folder.source(*sensor)?.map(|source| (*sensor, source)));
        }
        let taken = folder.taken(&self.sensors)?;
        notes.extend(taken.iter().flat_map(|taken| taken.notes(&self.options)));
        let plans: Vec<_> = taken.into_iter().flat_map(|taken| taken.plans).collect();
        // Rows, and the ticks of a clock that has to be guessed, would be counted anew in each piece.
        let is_untimed =
            |plan: &&Plan| plan.clock.as_ref().is_none_or(|it| it.pick.is_none() || it.timing == Timing::Fine);
        if let Some(plan) = plans.iter().find(is_untimed) {
            return Err(failed(&plan.sheet.path, "pieces need a column `t` with their times"));
        }
        Ok(Settled { firsts, plans, units: self.settled.units.clone() })
    }
}

impl Settled {
    fn places_in<'a>(&self, frames: &'a [Arc<Frame>]) -> Vec<(usize, &'a Arc<Frame>)> {
        let frame = |plan: &Plan| frames.iter().find(|frame| frame.rows > 0 && frame.path() == plan.sheet.path);
        self.plans.iter().enumerate().filter_map(|(place, plan)| Some((place, frame(plan)?))).collect()
    }

    fn unit(&self, plan: &Plan) -> Option<TimeUnit> {
        self.units.iter().find(|(name, _)| *name == plan.sheet.name).map(|(_, unit)| *unit)
    }
}

impl Piece<'_> {
    /// Hands on its messages in order of time.
    pub fn read(self, take: &mut Take<'_>) {
        let (Pieces { sensors, options, settled, wheels, .. }, (places, all)) = (self.pieces, &self.loaded);
        merge(&Vec::from_iter(places.iter().map(|place| &settled.plans[*place])), all, sensors, options, wheels, take);
    }
}
