//! The solve over many ranges at once: the whole recording, or what the live estimator has kept.

mod aids;
mod beacons;
mod dead_reckoning;
mod doubt;
mod given;
mod solution;
mod stale;
mod terms;

pub(super) use self::aids::SETTING_OFF;
pub(super) use self::doubt::Doubt;
pub(super) use self::given::{Excerpt, Given};
pub(super) use self::solution::Solution;
use super::Motion;
use super::fit::Fit;
use super::frame::Shape;
use super::kernel::Model;
use super::risk::Risk;
use super::site::{Site, slot};
use super::solver::Effort;
use super::{start, tuning};

/// Knots for each number that the path takes from the data, along one axis. More change nothing.
const KNOTS_PER_FREEDOM: f64 = 2.5;
/// Knots are at most this many seconds apart, unless ranges are slower still: the tag may set off at any time.
const COARSEST_SPACING: f64 = 0.5;
/// A believed model is kept until the tag has moved and there are this many readings.
const ENOUGH_TO_TUNE: usize = 300;
/// A changing height leaves errors that persist. Below this persistence the motion is planar.
const PLANAR_PERSISTENCE: f64 = 1.6;
/// The motion is spatial if that leaves less than this share of the planar noise. One more axis also
/// soaks up multipath, so the second holds unless no persistent error is left, or anchors show height well.
const SPATIAL_GAINS: (f64, f64) = (0.85, 0.65);
/// Anchors show height well if they spread over this share of the typical range along every axis.
const STEEP: f64 = 0.1;

/// A fit in the right basin, before the aids and the last tuning.
struct Draft {
    fit: Fit,
    /// Other maps, each with the amount by which its χ² is worse.
    rivals: Vec<(Site, f64)>,
    /// How many numbers the path takes from the data; `None` where the model is the believed one.
    freedom: Option<f64>,
}

/// Path, map and model from the data alone. Fails only where there is not even a doubtful answer.
pub(super) fn solve(given: &Given) -> Result<Solution, Doubt> {
    match solve_as_given(given) {
        Err(Doubt::Stale(suspects)) => stale::replace(given, suspects),
        outcome => outcome,
    }
}

/// The same, but fails where the ranges contradict the belief.
pub(super) fn solve_as_given(given: &Given) -> Result<Solution, Doubt> {
    if given.live && doubt::is_still(given) {
        return Err(Doubt::Still);
    }
    let from_ranges = choose_motion(given).and_then(|draft| finish(given, draft));
    if from_ranges.as_ref().map_or_else(Some, |solution| solution.doubt.as_ref()).is_some_and(Doubt::calls_for_odometry)
        && let Some(draft) = dead_reckoning::draft(given)
        && let Ok(solution) = finish(given, draft)
        && (from_ranges.is_err() || !solution.undecided())
    {
        return Ok(solution);
    }
    from_ranges
}

fn choose_motion(given: &Given) -> Result<Draft, Doubt> {
    if let Some(belief) = given.belief {
        return draft(given, belief.site.spatial);
    }
    let first = draft(given, given.config.motion == Motion::Spatial)?;
    if given.config.motion != Motion::Auto || tuning::persistence(given, &first.fit) < PLANAR_PERSISTENCE {
        return Ok(first);
    }
    let better = |spatial: &Draft| {
        let explained = tuning::persistence(given, &spatial.fit) < PLANAR_PERSISTENCE;
        let anchors = Shape::of(aids::fixed(given, &spatial.fit.site).into_iter(), true);
        let gain =
            if explained || anchors.thickness() > STEEP * given.reach { SPATIAL_GAINS.0 } else { SPATIAL_GAINS.1 };
        spatial.fit.site.placed == first.fit.site.placed && spatial.fit.model.noise < gain * first.fit.model.noise
    };
    Ok(draft(given, true).ok().filter(better).unwrap_or(first))
}

/// The slots that stay at zero until the fit is good enough to tell whether they are needed.
fn held_at_first(given: &Given) -> &'static [usize] {
    if given.anchors_heard() >= 2 { &[] } else { &[slot::OFFSET] }
}

/// Starts blind, tunes on the best start, and lets the other starts compete under that tuning.
fn draft(given: &Given, spatial: bool) -> Result<Draft, Doubt> {
    let held = held_at_first(given);
    let spacing = first_spacing(given);
    let mut fits = start::maps(given, spatial)
        .into_iter()
        .filter_map(|site| Some(Fit { path: start::path(given, &site, spacing)?, site, model: Model::BLANK }));
    let mut fit = fits.next().ok_or_else(|| doubt::no_start(given, spatial))?;
    fit.model = tuning::first_model(given, &fit);
    let loose = fit.model;
    Risk::descend(given, &mut fit, held, Effort::ROUGH);
    stale::check(given, &mut fit)?;
    if beacons::place_from_path(given, &mut fit) {
        Risk::descend(given, &mut fit, held, Effort::ROUGH);
    }
    if let Some(belief) = given.belief.filter(|_| given.readings.len() < ENOUGH_TO_TUNE || !fit.has_moved()) {
        tuning::believe(given, &mut fit, held, belief.model.obeying(given.config));
        return Ok(Draft { fit, rivals: Vec::new(), freedom: None });
    }
    let mut freedom = tuning::tune(given, &mut fit, held, false);
    let mut cost = Risk::descend(given, &mut fit, held, Effort::ROUGH);
    let mut rivals = Vec::new();
    for mut rival in fits {
        rival.model = loose;
        Risk::descend(given, &mut rival, held, Effort::ROUGH);
        beacons::place_from_path(given, &mut rival);
        if rival.site.placed == fit.site.placed {
            rival.model = fit.model;
            let rival_cost = Risk::descend(given, &mut rival, held, Effort::ROUGH);
            rivals.push((rival, rival_cost));
        }
    }
    if let Some(best) = rivals.iter_mut().min_by(|a, b| a.1.total_cmp(&b.1)).filter(|best| best.1 < cost) {
        (fit, cost) = std::mem::replace(best, (fit, cost));
        freedom = tuning::tune(given, &mut fit, held, false);
    }
    let rivals = rivals.into_iter().map(|(rival, rival_cost)| (rival.site, rival_cost - cost)).collect();
    Ok(Draft { fit, rivals, freedom: Some(freedom) })
}

/// A knot for each round of ranges, or two where they are so few that it costs nothing.
fn first_spacing(given: &Given) -> f64 {
    given.spacing(given.snapshots.period / if given.readings.len() < tuning::FEW_READINGS { 2.0 } else { 1.0 })
}

/// Chooses the frame and the knots, joins the odometry, tunes again, and solves to the end.
fn finish(given: &Given, Draft { mut fit, rivals, freedom }: Draft) -> Result<Solution, Doubt> {
    // A planar map that has to give way to a spatial one is news, even if that one is in doubt.
    if given.live
        && !fit.site.spatial
        && let Some(doubt) = doubt::of_path(given, &fit)
    {
        return Err(doubt);
    }
    if given.live && doubt::is_misfit(given, &fit) {
        return Err(Doubt::Misfit);
    }
    let held = held_at_first(given);
    aids::choose_frame(given, &mut fit);
    let coarsest = COARSEST_SPACING.max(given.snapshots.period) / if given.poses.is_empty() { 1.0 } else { 2.0 };
    let spacing = match (freedom, given.belief) {
        (None, Some(belief)) => belief.spacing,
        (freedom, _) => {
            let heard_for = given.snapshots.all.len() as f64 * given.snapshots.period;
            let knots = KNOTS_PER_FREEDOM * freedom.unwrap_or(f64::MAX) / fit.site.axes() as f64;
            (heard_for / knots).clamp(given.snapshots.period / 4.0, coarsest)
        }
    };
    fit.path = fit.path.respaced(given.span, given.spacing(spacing));
    let joining = aids::join_odometry(given, &mut fit);
    if freedom.is_some() {
        Risk::descend(given, &mut fit, held, Effort::ROUGH);
        tuning::allow_for_persistence(given, &mut fit);
        // Odometry shows the quick motion, and a smooth kernel would bend the lever arm to be rid of it.
        let any_kernel = fit.path.turns.is_empty();
        tuning::tune(given, &mut fit, held, any_kernel);
    }
    Risk::descend(given, &mut fit, &[], Effort::ROUGH);
    if freedom.is_some() && (fit.model.persistence > PLANAR_PERSISTENCE || !fit.path.turns.is_empty()) {
        tuning::allow_for_persistence(given, &mut fit);
        tuning::tune(given, &mut fit, held, false);
    }
    if given.live {
        fit.model = tuning::ready_to_move(given, &fit);
    }
    let held = terms::drop_needless(given, &mut fit);
    Risk::descend(given, &mut fit, &held, Effort::FINE);
    aids::keep_frame(given, &mut fit);
    let mut solution = Solution::new(given, fit, held, &rivals, joining == aids::Joining::Waiting)?;
    solution.doubt = solution.doubt.or((joining == aids::Joining::Mirrored).then_some(Doubt::Mirrored));
    Ok(solution)
}
