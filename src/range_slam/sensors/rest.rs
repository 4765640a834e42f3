//! Rest as a measurement: a body that stands keeps its place and its orientation. That also shows a gyro's bias.

use nalgebra::Vector3;

use crate::range_slam::model::{Data, Fit, Row};

/// By how many radians a body that seems to rest may turn in a second.
const TURN: f64 = 1e-4;

/// The rows over a segment, for a sensor that would miss a creep of so many metres in a second.
pub(super) fn rows(data: &Data, fit: &Fit, segment: usize, creep: f64) -> impl Iterator<Item = Row> {
    let path = &fit.path;
    let orientation = |knot: usize| path.turns[knot + 1] * fit.attitude(data, path.knot(knot)).rotation;
    let turned = (orientation(segment + 1) * orientation(segment).inverse()).scaled_axis();
    let (moved, root) = (path.points[segment + 2] - path.points[segment + 1], path.spacing.sqrt());
    let (taps, blank) = ([0.0, -1.0, 1.0, 0.0], Row { first: segment, ..Row::default() });
    [Vector3::x(), Vector3::y(), Vector3::z()].into_iter().flat_map(move |axis| {
        [
            Row {
                residual: -axis.dot(&moved),
                precision: 1.0 / (creep * root),
                weights: taps,
                by_position: axis,
                ..blank
            },
            Row {
                residual: -axis.dot(&turned),
                precision: 1.0 / (TURN * root),
                by_turn: taps.map(|tap| axis * tap),
                ..blank
            },
        ]
    })
}
