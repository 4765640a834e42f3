//! Beacons for RViz: a dot, a name, and the region that holds each with 95 % probability.
//!
//! Thousands of markers slow RViz, and as many names hide the map. So on a large site all dots are one marker, and
//! only the beacons around the tag have a name and a region.

use nalgebra::{UnitQuaternion, Vector3};
use r2r::std_msgs::msg::ColorRGBA;
use r2r::visualization_msgs::msg::{Marker, MarkerArray};

use crate::range_slam::Beacon;
use crate::ros::convert;
use crate::sample::Stamp;

/// The half-axes of a 95 % ellipsoid, in standard deviations.
const SIGMAS: f64 = 2.796;
/// The diameter of a dot and the height of a name, in metres.
const SIZE: f64 = 0.3;
/// The least thickness of a region in metres, since RViz warns of a marker that is flat.
const THINNEST: f64 = 1e-3;
/// The most beacons that get markers of their own.
const DETAILED: usize = 40;

/// `tag` is where the tag is, if that is known.
pub(super) fn of(beacons: &[Beacon], tag: Option<Vector3<f64>>, frame: &str) -> MarkerArray {
    let blank = Marker { header: convert::header(Stamp::default(), frame), ..Default::default() };
    let mut markers = vec![Marker { action: Marker::DELETEALL as i32, ..blank.clone() }];
    let (mut detailed, large): (Vec<_>, _) = ((0..).zip(beacons).collect(), beacons.len() > DETAILED);
    if large {
        markers.push(Marker {
            ns: "beacons".into(),
            type_: Marker::SPHERE_LIST as i32,
            pose: convert::pose(&Vector3::zeros(), &UnitQuaternion::identity()),
            scale: convert::vector(&Vector3::repeat(2.0 * SIZE)),
            color: ColorRGBA { r: 1.0, g: 1.0, b: 1.0, a: 1.0 },
            points: beacons.iter().map(|beacon| convert::point(&beacon.position)).collect(),
            colors: beacons.iter().map(|beacon| colour(beacon, 1.0)).collect(),
            ..blank.clone()
        });
        let away = |beacon: &Beacon| (beacon.position - tag.unwrap_or_default()).norm();
        detailed.sort_by(|a, b| away(a.1).total_cmp(&away(b.1)));
        detailed.truncate(DETAILED);
        detailed.sort_by_key(|(id, _)| *id);
    }
    for (id, beacon) in detailed {
        let dot = Marker {
            ns: "beacons".into(),
            id,
            type_: Marker::SPHERE as i32,
            pose: convert::pose(&beacon.position, &UnitQuaternion::identity()),
            scale: convert::vector(&Vector3::repeat(SIZE)),
            color: colour(beacon, 1.0),
            ..blank.clone()
        };
        let name = Marker {
            ns: "names".into(),
            type_: Marker::TEXT_VIEW_FACING as i32,
            pose: convert::pose(&(beacon.position + SIZE * Vector3::z()), &UnitQuaternion::identity()),
            scale: convert::vector(&(SIZE * Vector3::z())),
            text: convert::text(&beacon.name),
            ..dot.clone()
        };
        let eigen = beacon.covariance.symmetric_eigen();
        let (first, second) = (eigen.eigenvectors.column(0).into_owned(), eigen.eigenvectors.column(1).into_owned());
        let axes = UnitQuaternion::from_basis_unchecked(&[first, second, first.cross(&second)]);
        let region = Marker {
            ns: "uncertainty".into(),
            pose: convert::pose(&beacon.position, &axes),
            scale: convert::vector(&eigen.eigenvalues.map(|variance| (2.0 * SIGMAS * variance.sqrt()).max(THINNEST))),
            color: colour(beacon, 0.25),
            ..dot.clone()
        };
        markers.extend([dot, name, region].into_iter().skip(usize::from(large)));
    }
    MarkerArray { markers }
}

fn colour(beacon: &Beacon, a: f32) -> ColorRGBA {
    let (r, g, b) = match (beacon.ambiguous, beacon.surveyed) {
        (true, _) => (0.9, 0.4, 0.0),
        (_, true) => (0.0, 0.6, 0.4),
        _ => (0.2, 0.5, 0.9),
    };
    ColorRGBA { r, g, b, a }
}
