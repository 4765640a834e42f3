//! A stored or frozen map is believed only while the ranges agree with it.

use super::{Doubt, Given, Solution, held_at_first, solve_as_given};
use crate::range_slam::fit::Fit;
use crate::range_slam::frame::{Freedom, Similarity};
use crate::range_slam::measurement::REJECTED;
use crate::range_slam::risk::Risk;
use crate::range_slam::solver::Effort;
use crate::range_slam::start;

/// A beacon is not where it was if more than this share of its ranges is rejected.
pub(super) const CONTRADICTED: f64 = 0.4;
/// How many suspects are tried as the one beacon that was moved.
const SUSPECTS: usize = 3;

/// Fits with the noise that the map was made with, and fails with the beacons that then disagree, the worst first.
pub(super) fn check(given: &Given, fit: &mut Fit) -> Result<(), Doubt> {
    let Some(belief) = given.belief else { return Ok(()) };
    fit.model.noise = belief.model.obeying(given.config).noise;
    Risk::descend(given, fit, held_at_first(given), Effort::ROUGH);
    let mut shares: Vec<_> = (fit.tally(given.readings).iter().enumerate())
        .filter(|(beacon, tally)| given.believes(*beacon) && tally.used + tally.rejected > 0)
        .map(|(beacon, tally)| (beacon, tally.rejected as f64 / (tally.used + tally.rejected) as f64, tally.rms))
        .collect();
    shares.sort_by(|a, b| b.1.total_cmp(&a.1).then(b.2.total_cmp(&a.2)));
    if shares.first().is_some_and(|worst| worst.1 > CONTRADICTED) {
        return Err(Doubt::Stale(shares.into_iter().map(|share| share.0).collect()));
    }
    Ok(())
}

/// Solves without the one beacon that was moved, or else without the belief, but still in its frame.
pub(super) fn replace(given: &Given, suspects: Vec<usize>) -> Result<Solution, Doubt> {
    let Some(belief) = given.belief else { return Err(Doubt::Stale(suspects)) };
    // The others must have a range to spare, or they would agree whichever beacon is left out.
    if suspects.len() > belief.site.axes() + 1 {
        for suspect in suspects.iter().take(SUSPECTS) {
            let mut rest = belief.clone();
            rest.forget(*suspect);
            if let Some(solution) =
                solve_as_given(&Given { belief: Some(&rest), ..*given }).ok().filter(|found| !found.undecided())
            {
                return Ok(solution);
            }
        }
    }
    let blind = Given { belief: None, footprints: &[], ..*given };
    let solution = solve_as_given(&blind).ok().filter(|found| !found.undecided()).ok_or(Doubt::Stale(suspects))?;
    if given.anchors_heard() > 0 {
        return Ok(Solution { replaces_belief: true, ..solution });
    }
    let Solution { mut fit, held, odometry_waits, .. } = solution;
    let freedom = if fit.path.turns.is_empty() { Freedom::of_ranges(fit.site.spatial) } else { Freedom::Yaw };
    let mut pairs = start::pairs(&fit.site, &belief.site);
    // The beacons that stayed carry the frame.
    loop {
        let change = Similarity::between(&pairs, freedom, false);
        let misses = pairs.iter().map(|(new, old)| (change.apply(new) - old).norm()).enumerate();
        match misses.max_by(|a, b| a.1.total_cmp(&b.1)) {
            Some((worst, miss)) if miss > REJECTED * fit.model.noise && pairs.len() > fit.site.axes() + 1 => {
                pairs.remove(worst);
            }
            _ => break fit.transform(&change),
        }
    }
    Ok(Solution { replaces_belief: true, ..Solution::new(&blind, fit, held, &[], odometry_waits)? })
}
