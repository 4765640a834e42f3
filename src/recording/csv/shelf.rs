//! Which of a folder's CSV files, and which of their columns, serve as which sensor.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::documented::{KINDS, Kind, find, is_table};
use super::frame::Frame;
use super::header::EMPTY;
use super::plan::Plan;
use super::ranges::{Beacon, is_named_so};
use super::reading::Taken;
use super::sheet::Sheet;
use crate::recording::error::{Error, excerpt, failed, file_name};
use crate::recording::fields::beacons::{is_range_finder, surveyed_names};
use crate::recording::fields::choice::{Candidate, choose, is_foreign};
use crate::recording::fields::mapping::Mapping;
use crate::recording::fields::offer::Part;
use crate::recording::fields::pairs;
use crate::recording::fields::source::is_no_sensor;
use crate::recording::limits;
use crate::recording::options::{Wish, matches};
use crate::sample::Anchor;

/// So many files with one distance each are beacons, whatever they are called.
const FEWEST_BEACONS: usize = 3;
const HOW_TO_NAME: &str = "name them as in --fields t=TIME,accel=NAME,gyro=NAME, or by number as in t=#1,accel=#2";

/// The sheets of a folder, and all that they offer.
pub(super) struct Shelf<'a> {
    folder: &'a Path,
    mapping: Mapping,
    anchors: &'a [Anchor],
    /// The files that are called after a sensor, or that `--topic` names for it.
    pub claims: Vec<(PathBuf, Part)>,
    sheets: Vec<(PathBuf, Result<Arc<Sheet>, Error>)>,
    plans: Vec<Plan>,
    candidates: Vec<Candidate>,
}

impl<'a> Shelf<'a> {
    pub fn new(folder: &'a Path, mapping: Mapping, anchors: &'a [Anchor]) -> Self {
        Self {
            folder,
            mapping,
            anchors,
            claims: Vec::new(),
            sheets: Vec::new(),
            plans: Vec::new(),
            candidates: Vec::new(),
        }
    }

    fn name(&self, path: &Path) -> String {
        let within = path.strip_prefix(self.folder).ok().filter(|within| !within.as_os_str().is_empty());
        within.map_or_else(|| file_name(path), |within| within.to_string_lossy().into_owned())
    }

    pub fn claim(
        &mut self,
        kind: &Kind,
        wish: Wish<'_>,
        entries: &[PathBuf],
        tables: &[PathBuf],
        is_csv: bool,
    ) -> Result<(), Error> {
        match wish {
            Wish::Nothing => {}
            Wish::Any => self.claims.extend(find(entries, kind.stems())?.map(|path| (path, kind.part))),
            Wish::Named(names) => {
                for name in names {
                    let named: Vec<_> = tables.iter().filter(|path| matches(name, &self.name(path))).collect();
                    if named.is_empty() && (is_csv || is_table(Path::new(name))) {
                        let role = kind.part.sensor().role();
                        return Err(failed(
                            self.folder,
                            format!("--topic {role} must name a CSV file in it, not {name}"),
                        ));
                    }
                    self.claims.extend(named.into_iter().map(|path| (path.clone(), kind.part)));
                }
            }
        }
        Ok(())
    }

    /// `frames` stand for those of the `tables` that have their paths.
    pub fn fill(&mut self, tables: &[PathBuf], frames: &[Arc<Frame>]) -> Result<(), Error> {
        for path in tables {
            let claimed: Vec<_> =
                self.claims.iter().filter(|(claim, _)| claim == path).map(|(_, part)| *part).collect();
            let name = self.name(path);
            let is_stated = self.mapping.within(&name) != self.mapping;
            let is_other = (is_no_sensor(&name) || name.to_lowercase().starts_with("anchors.")) && path != self.folder;
            if !claimed.is_empty() || is_stated || (!is_other && self.sheets.len() < limits::FILES) {
                let frame = frames.iter().find(|frame| frame.path() == path);
                let sheet = Sheet::open(path, frame, &name, claimed, &self.mapping).map(Arc::new);
                self.plans.extend(sheet.iter().flat_map(|sheet| {
                    Plan::all(sheet, self.sheets.len(), &self.mapping, self.anchors, path == self.folder)
                }));
                self.sheets.push((path.clone(), sheet));
            }
        }
        self.candidates = self.plans.iter().map(|plan| plan.candidate.clone()).collect();
        let sheets = || self.sheets.iter().filter_map(|(_, sheet)| sheet.as_ref().ok());
        let is_known = |at: &usize| {
            sheets().map(|sheet| sheet.source(&self.mapping)).any(|source| source.knows(&source.mapping.entries[*at]))
        };
        match (0..self.mapping.entries.len()).find(|at| !is_known(at) && sheets().next().is_some()) {
            Some(at) => Err(failed(
                self.folder,
                format!(
                    "no column is called `{}`, as --fields says; {}",
                    self.mapping.entries[at].name,
                    self.listing()
                ),
            )),
            None => Ok(()),
        }
    }

    /// The plans for one sensor. An aid is best from the file of the `imu`, and never from that of another.
    pub fn take(&self, kind: &Kind, imu: Option<&Candidate>) -> Result<Option<Taken>, Error> {
        let is_claimed = |path: &PathBuf| self.claims.contains(&(path.clone(), kind.part));
        let claimed: Vec<_> = self
            .sheets
            .iter()
            .filter(|(path, _)| is_claimed(path))
            .map(|(_, sheet)| sheet.clone())
            .collect::<Result<_, _>>()?;
        let of_kind = || {
            self.candidates
                .iter()
                .filter(|candidate| candidate.offer.part == kind.part && candidate.offer.lacks().is_empty())
        };
        let is_beside_imu = |candidate: &Candidate| imu.is_some_and(|imu| candidate.is_beside(imu));
        let in_claimed = |candidate: &Candidate| is_claimed(&self.sheets[candidate.source].0);
        // `--fields` may point past a file that has the documented name.
        let points_past = of_kind().any(|candidate| candidate.offer.stated) && !of_kind().any(in_claimed);
        let allowed = |candidate: &Candidate| match imu {
            // A table of poses may be a truth or a result, so only one that is called for is taken.
            _ if kind.part == Part::Pose || (!claimed.is_empty() && !points_past) => in_claimed(candidate),
            _ if candidate.offer.stated || kind.part == Part::Range => true,
            _ if candidate.is_blank() && kind.part == Part::Mag => false,
            _ if of_kind().any(is_beside_imu) => is_beside_imu(candidate),
            imu => imu.is_none_or(|imu| !is_foreign(candidate, imu, &self.candidates)),
        };
        let taken = if kind.part == Part::Range { self.ranges(&allowed)? } else { self.chosen(kind, &allowed)? };
        match (&taken, claimed.first()) {
            (Some(taken), _) => taken.plans.iter().try_for_each(Plan::check)?,
            (None, Some(sheet)) if self.mapping.named(kind.part.sensor().role()).all(|entry| entry.name != "none") => {
                return Err(self.lacks(kind, sheet));
            }
            (None, _) => {}
        }
        Ok(taken)
    }

    fn chosen(&self, kind: &Kind, allowed: &dyn Fn(&Candidate) -> bool) -> Result<Option<Taken>, Error> {
        let chosen = choose(&self.candidates, kind.part, allowed);
        let plan = |candidate: &Candidate| {
            self.plans.iter().zip(&self.candidates).find(|(_, own)| std::ptr::eq(*own, candidate)).map(|(plan, _)| plan)
        };
        let mut plans: Vec<_> = chosen.parts.iter().filter_map(|part| plan(part)).cloned().collect();
        let Some(first) = plans.first() else { return Ok(None) };
        if kind.part == Part::Imu && !chosen.peers().is_empty() {
            return self
                .ask(kind.part, [first].into_iter().chain(chosen.peers().into_iter().filter_map(plan)).collect());
        }
        let half_a_gyro =
            self.plans.iter().find(|plan| plan.part() == Part::Gyro && plan.candidate.is_beside(&first.candidate));
        if let Some(gyro) =
            half_a_gyro.filter(|_| kind.part == Part::Imu && plans.iter().all(|plan| plan.part() != Part::Gyro))
        {
            gyro.sheet.header.distinct(&first.picks()).map_err(|cause| failed(&gyro.sheet.path, cause))?;
            let absent = gyro.offer().lacks().join(",");
            return Err(failed(
                &gyro.sheet.path,
                gyro.sheet.header.blame(format!("the gyro has no column {absent}; --fields gyro=none leaves it out")),
            ));
        }
        let is_other = |other: &&Plan| {
            let is_alike = |taken: &&Candidate| taken.offer.part == other.part();
            let is_taken =
                |taken: &&Candidate| taken.is_beside(&other.candidate) && taken.offer.picks == other.offer().picks;
            other.offer().lacks().is_empty() && chosen.parts.iter().any(is_alike) && !chosen.parts.iter().any(is_taken)
        };
        let others = self.plans.iter().filter(is_other).cloned().collect();
        if let [accelerometer, gyro] = &mut plans[..]
            && gyro.part() == Part::Gyro
            && accelerometer.absorb(gyro)
        {
            plans.pop();
        }
        Ok(Some(Taken { plans, others }))
    }

    /// One file with all beacons, or a file for each.
    fn ranges(&self, allowed: &dyn Fn(&Candidate) -> bool) -> Result<Option<Taken>, Error> {
        let is_asked = |plan: &Plan| plan.is_claimed() || plan.offer().stated;
        let is_sure =
            |plan: &Plan| is_asked(plan) || plan.has_beacon_column() || is_named_so(&plan.sheet.source(&self.mapping));
        // A track's distance is no range, and neither is a sonar's.
        let is_track = |plan: &Plan| {
            self.plans.iter().any(|other| other.part() == Part::Fix && other.candidate.is_beside(&plan.candidate))
        };
        let could_be = |plan: &&Plan| {
            is_asked(plan)
                || (plan.clock.is_some() && !is_range_finder(&plan.sheet.name) && (is_sure(plan) || !is_track(plan)))
        };
        let all = self.plans.iter().filter(|plan| plan.part() == Part::Range && allowed(&plan.candidate));
        let all: Vec<_> = all.filter(could_be).collect();
        let several: Vec<_> =
            all.iter().copied().filter(|plan| plan.links.len() > 1 || plan.beacons().len() > 1).collect();
        let taken = match several[..] {
            _ if all.iter().all(|plan| plan.is_claimed()) => &all[..],
            [] if all.len() >= FEWEST_BEACONS || all.iter().all(|plan| is_sure(plan)) => &all,
            [] | [_] => &several,
            _ => return self.ask(Part::Range, several),
        };
        let mut plans: Vec<_> = taken.iter().copied().cloned().collect();
        let heard: HashSet<_> = plans.iter().flat_map(Plan::beacons).collect();
        let are_told_apart =
            heard.len() >= plans.len() && plans.iter().all(|plan| plan.links[0].beacon != Beacon::Unnamed);
        if let [plan] = &plans[..]
            && plan.links[0].beacon == Beacon::Unnamed
            && !plan.offer().stated
        {
            return Ok(None);
        }
        let names = surveyed_names(&taken.iter().map(|plan| &*plan.sheet.name).collect::<Vec<_>>(), self.anchors);
        for (plan, name) in plans.iter_mut().zip(names).filter(|_| !are_told_apart) {
            match plan.links[0].beacon {
                Beacon::Column(_) if taken.len() == 1 || !several.is_empty() => {}
                Beacon::Column(_) if plan.has_beacon_column() && !plan.is_claimed() => {
                    return self.ask(Part::Range, all);
                }
                Beacon::Named(_) => {}
                _ => plan.links[0].beacon = Beacon::Named(name),
            }
        }
        let others = all
            .iter()
            .filter(|plan| !taken.iter().any(|taken| std::ptr::eq(*taken, **plan)))
            .copied()
            .cloned()
            .collect();
        Ok((!plans.is_empty()).then_some(Taken { plans, others }))
    }

    fn ask(&self, part: Part, plans: Vec<&Plan>) -> Result<Option<Taken>, Error> {
        let (names, role) = (plans.iter().map(|plan| &*plan.sheet.name).collect::<Vec<_>>(), part.sensor().role());
        let (all, first) = (excerpt(&names.join(", ")), excerpt(names[0]));
        Err(failed(
            self.folder,
            format!("{all} could each be the {role}; choose as in --topic {role}={first}, or {role}=none"),
        ))
    }

    /// The refusal of a file that does not hold what it is called after.
    fn lacks(&self, kind: &Kind, sheet: &Arc<Sheet>) -> Error {
        let keys = kind.part.keys();
        let nearest = self.plans.iter().find(|plan| Arc::ptr_eq(&plan.sheet, sheet) && plan.part() == kind.part);
        let (required, mapping) = (&keys[..kind.part.required().max(1)], self.mapping.within(&sheet.name));
        let of_pair = kind.part.is_pair().then(|| pairs::find(kind.part, sheet.labels(), &mapping).err()).flatten();
        let absent = nearest.map_or(of_pair.unwrap_or(required.to_vec()), |plan| {
            if kind.part == Part::Range { vec!["beacon"] } else { plan.offer().lacks() }
        });
        let turn = match kind.part {
            Part::Odometry => ", and qw,qx,qy,qz or yaw; or t,forward_speed,turn_rate",
            Part::Pose => ", and qw,qx,qy,qz or yaw",
            Part::Height => "; or t,height",
            _ => "",
        };
        let wanted = format!("{},{}{turn}", kind.leading(), required.join(","));
        failed(
            &sheet.path,
            format!("{}; --fields names columns that are called otherwise", sheet.header.lacks(&absent, &wanted)),
        )
    }

    /// A sentence on each file that no sensor claims, and that could not be searched for one.
    pub fn passed_over(&self) -> Vec<String> {
        let cause = |(path, sheet): &(PathBuf, Result<Arc<Sheet>, Error>)| {
            let is_claimed = self.claims.iter().any(|(claim, _)| claim == path);
            sheet.as_ref().err().filter(|error| error.cause != EMPTY && !is_claimed).map(Error::passing_over)
        };
        self.sheets.iter().filter_map(cause).collect()
    }

    /// Why tables that hold no sensor are no recording.
    pub fn refusal(&self) -> Option<Error> {
        let nearly = self.plans.iter().find(|plan| plan.part() == Part::Imu && plan.offer().lacks().len() == 1);
        match &self.sheets[..] {
            [_] if nearly.is_some() => nearly.map(|plan| self.lacks(&KINDS[0], &plan.sheet)),
            [] => None,
            [(path, sheet)] if !is_table(path) && !sheet.as_ref().is_ok_and(|it| it.header.frame.is_some()) => None,
            [(_, Err(error))] => Some(error.clone()),
            _ => {
                Some(failed(self.folder, format!("no columns look like a sensor's: {}; {HOW_TO_NAME}", self.listing())))
            }
        }
    }

    fn listing(&self) -> String {
        let line = |(path, sheet): &(PathBuf, Result<Arc<Sheet>, Error>)| match sheet {
            Ok(sheet) if sheet.header.is_absent() => format!("{} has no header", sheet.name),
            Ok(sheet) => match sheet.header.legible(0..sheet.labels().len()) {
                Ok(()) => format!("{} has `{}`", sheet.name, sheet.header.list(|_| true)),
                Err(cause) => format!("{}: {cause}", sheet.name),
            },
            Err(error) => format!("{}: {}", file_name(path), error.cause),
        };
        self.sheets.iter().take(4).map(line).collect::<Vec<_>>().join("; ")
    }
}
