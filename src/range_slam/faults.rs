//! The faults of radios and survey that the user should be told of, whether or not there is an answer.

use super::diagnosis::Diagnosis;
use super::measurements::BeaconLog;
use super::model::{Data, Fault, Key, MapState};

/// Calibrated radios err by decimetres. An offset of more metres than this is an antenna delay that was never set.
pub(crate) const UNSET_DELAY: f64 = 1.0;
/// Seconds of ranges after which an anchor is missed, and seconds for which a range was frozen before that is said.
const PATIENCE: f64 = 5.0;
/// The most beacons that one sentence names.
const NAMED: usize = 6;

/// Those that a map allows for.
pub(crate) fn of_map(map: &MapState, logs: &[BeaconLog]) -> Vec<Diagnosis> {
    let was_moved = |beacon: usize| map.changes.iter().any(|change| change.beacon == beacon && change.is_move());
    let missurveyed = map.distrusted.iter().filter(|beacon| !was_moved(**beacon)).map(|beacon| {
        let (name, miss) = (logs[*beacon].name.clone(), map.miss(*beacon, &logs[*beacon]));
        miss.map_or(Diagnosis::Contradicted(name.clone()), |miss| Diagnosis::Missurveyed { name, miss })
    });
    let delay = Some(map[Key::OFFSET]).filter(|offset| offset.abs() > UNSET_DELAY).map(Diagnosis::AntennaDelay);
    missurveyed.chain(delay).collect()
}

/// A sentence for each fault of the log, of the map if there is one, and of the aids. Those that have passed
/// before the time `since` are left out.
pub(crate) fn warnings(data: &Data, map: Option<&MapState>, of_aids: &[Fault], since: f64) -> Vec<String> {
    let log = &data.log;
    let names = |which: &dyn Fn(&&BeaconLog) -> bool| {
        let mut names = log.beacons.iter().filter(which).map(|beacon| format!("`{}`", beacon.name));
        let (listed, more) = (names.by_ref().take(NAMED).collect::<Vec<_>>().join(", "), names.count());
        Some(if more > 0 { format!("{listed} and {more} more") } else { listed }).filter(|list| !list.is_empty())
    };
    let unsurveyed = names(&|beacon| beacon.anchor.is_none() && beacon.heard()).unwrap_or_default();
    let listened = log.clock.is_some_and(|clock| clock.time(clock.latest) > PATIENCE);
    let unheard = names(&|beacon| beacon.anchor.is_some() && !beacon.heard()).filter(|_| listened);
    let mut faults = map.map_or(Vec::new(), |map| of_map(map, &log.beacons));
    let changes =
        map.iter().flat_map(|map| map.changes.iter().filter(|it| it.is_move() || !map.distrusted.contains(&it.beacon)));
    faults.extend(changes.map(|change| {
        let name = log.beacons[change.beacon].name.clone();
        if change.is_move() { Diagnosis::Moved(name) } else { Diagnosis::Placeless(name) }
    }));
    faults.extend(unheard.map(|anchors| Diagnosis::Unheard { anchors, unsurveyed }));
    faults.extend(names(&|beacon| beacon.frozen_for(since) > PATIENCE).map(Diagnosis::Frozen));
    let share = log.impossible_since(since);
    faults.extend((share >= 0.01).then_some(Diagnosis::Impossible { share }));
    for fault in of_aids
        .iter()
        .filter(|(slot, _)| !data.aid(*slot).stands_in())
        .map(|(_, fault)| fault)
        .filter(|fault| fault.last_seen().is_none_or(|last| last > since))
    {
        faults.extend(match fault {
            // A tag that was never said to be on the body is free to move on its own.
            Diagnosis::TagsApart(names) => {
                let mounted: Vec<_> = names.iter().filter(|name| log.tags.is_mounted(name)).cloned().collect();
                (!mounted.is_empty()).then_some(Diagnosis::TagsApart(mounted))
            }
            _ => Some(fault.clone()),
        });
    }
    faults.iter().map(Diagnosis::to_string).collect()
}
