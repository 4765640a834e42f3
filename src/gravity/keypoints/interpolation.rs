//! The published method's steps over a finished stretch: interpolation from both ends, and the
//! rejection of keypoints that disagree with their neighbours.

use nalgebra::Vector3;

use super::Window;

/// A keypoint at either end is held against one neighbour only, so its deviation counts for less.
/// At under 1 it is not blamed for a wrong neighbour; at over 1/2 that neighbour is not blamed for it.
const END_WEIGHT: f64 = 0.75;
/// Each round drops only keypoints that are worse than both neighbours, which they may have spoilt.
const ROUNDS: usize = 8;

/// The estimate for one window.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Interpolated {
    pub up: Vector3<f64>,
    /// The angle between the estimates from the two ends, where there are two and it is no keypoint.
    pub disagreement: Option<f64>,
    /// Whether it was a keypoint, and was dropped.
    pub dropped: bool,
}

/// The estimate for each of these consecutive windows. `outlier_angle` is in radians.
pub(crate) fn interpolate(windows: &[Window], outlier_angle: f64) -> Vec<Interpolated> {
    let mut keypoints: Vec<usize> = (0..windows.len()).filter(|index| windows[*index].keypoint).collect();
    for _ in 0..ROUNDS {
        if !drop_outliers(windows, &mut keypoints, outlier_angle) {
            break;
        }
    }
    let mut result: Vec<_> = windows
        .iter()
        .map(|window| Interpolated { up: window.mean, disagreement: None, dropped: window.keypoint })
        .collect();
    keypoints.iter().for_each(|index| result[*index].dropped = false);
    let (Some(&first), Some(&last)) = (keypoints.first(), keypoints.last()) else { return result };
    for (end, beyond) in [(first, 0), (last, windows.len() - 1)] {
        for (distance, up) in carried(windows, end, beyond).into_iter().enumerate() {
            result[if beyond < end { end - distance } else { end + distance }].up = up;
        }
    }
    for pair in keypoints.windows(2) {
        let stretch = between(windows, pair[0], pair[1]);
        for (index, (up, disagreement)) in (pair[0]..pair[1]).zip(stretch).skip(1) {
            (result[index].up, result[index].disagreement) = (up, Some(disagreement));
        }
    }
    result
}

/// Returns whether any was dropped.
fn drop_outliers(windows: &[Window], keypoints: &mut Vec<usize>, outlier_angle: f64) -> bool {
    if keypoints.len() < 3 {
        return false;
    }
    let deviation = |place: usize| {
        let index = keypoints[place];
        let (up, weight) = match (keypoints.get(place.wrapping_sub(1)), keypoints.get(place + 1)) {
            (Some(&before), Some(&after)) => (between(windows, before, after)[index - before].0, 1.0),
            (Some(&only), None) | (None, Some(&only)) => {
                (carried(windows, only, index)[only.abs_diff(index)], END_WEIGHT)
            }
            (None, None) => (windows[index].mean, 0.0),
        };
        weight * up.angle(&windows[index].mean)
    };
    let deviations: Vec<f64> = (0..keypoints.len()).map(deviation).collect();
    let at = |place: usize| deviations.get(place).copied().unwrap_or(0.0);
    let mut outliers = (0..deviations.len())
        .map(|place| at(place) > outlier_angle && at(place) > at(place.wrapping_sub(1)) && at(place) >= at(place + 1));
    keypoints.retain(|_| outliers.next() == Some(false));
    keypoints.len() < deviations.len()
}

/// The blend of the estimates from two keypoints, and the angle between them, at each window from
/// the one to the other.
fn between(windows: &[Window], before: usize, after: usize) -> Vec<(Vector3<f64>, f64)> {
    let pairs = carried(windows, before, after).into_iter().zip(carried(windows, after, before).into_iter().rev());
    let share = |distance: usize| distance as f64 / (after - before) as f64;
    pairs
        .enumerate()
        .map(|(distance, (forward, backward))| (forward.lerp(&backward, share(distance)), forward.angle(&backward)))
        .collect()
}

/// The keypoint at `from`, carried window by window to `to`, which may be earlier.
fn carried(windows: &[Window], from: usize, to: usize) -> Vec<Vector3<f64>> {
    let at = |distance: usize| &windows[if to < from { from - distance } else { from + distance }];
    let mut estimates = vec![windows[from].mean];
    for distance in 0..from.abs_diff(to) {
        let next = at(distance + 1);
        estimates.push(at(distance).carry(&estimates[distance], &next.gyro_from_sensor, &next.mean));
    }
    estimates
}
