//! The soft-iron states, which are set free only as far as the coverage supports them.
//!
//! E is traceless, since a common scale cannot be told from the field's strength. Its symmetric part is the
//! soft iron, and its skew part the magnetometer's misalignment. The eight states are its coordinates in an
//! orthogonal basis, so that no sensor axis is special.

use nalgebra::{Matrix3, Vector3};

use super::coverage::Coverage;
use super::state::{FIELD, OFFSET, SOFT, State};
use crate::heading::iron::{Iron, PLANAR_COVERAGE};
use crate::math::kalman::along;

const ROOT_THIRD: f64 = 0.577_350_269_189_625_8;
/// The soft iron of an ordinary mounting.
const USUAL_SIGMA: f64 = 0.05;
/// Radians by which two chips on one board, or two dies in one package, are turned against each other.
const MISALIGNMENT_SIGMA: f64 = 0.02;
/// A change of the reading, as a share of the strength, that is too small for soft iron to matter.
const SLIGHT: f64 = 0.15;
/// How much stored soft iron may have changed.
const STORED_SIGMA: f64 = 0.003;

/// How much of the soft iron is being learnt.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum SoftIronModel {
    Fixed,
    /// The ellipse that turns about one axis trace, and the tilt of its plane.
    Planar,
    /// The ellipsoid, and the misalignment.
    Full,
}

impl SoftIronModel {
    pub fn supported_by(coverage: f64) -> Self {
        match coverage {
            1.0.. => Self::Full,
            PLANAR_COVERAGE.. => Self::Planar,
            _ => Self::Fixed,
        }
    }
}

/// I + E.
#[inline]
pub(super) fn matrix(states: &State) -> Matrix3<f64> {
    let [plane, pole, xy, xz, yz, x, y, z] = std::array::from_fn(|index| states.mean[SOFT + index]);
    let pole = pole * ROOT_THIRD;
    let diagonal = [1.0 + plane + pole, 1.0 - plane + pole, 1.0 - 2.0 * pole];
    Matrix3::new(diagonal[0], xy - z, xz + y, xy + z, diagonal[1], yz - x, xz - y, yz + x, diagonal[2])
}

/// The derivative of E times `field` by each state.
#[inline]
pub(super) fn jacobian(field: &Vector3<f64>) -> [Vector3<f64>; 8] {
    let (x, y, z) = (field.x, field.y, field.z);
    let pole = [x, y, -2.0 * z].map(|part| part * ROOT_THIRD);
    [[x, -y, 0.0], pole, [y, x, 0.0], [z, 0.0, x], [0.0, z, y], [0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]]
        .map(Vector3::from)
}

/// The states of the traceless part of a matrix.
fn coordinates(e: &Matrix3<f64>) -> [f64; 8] {
    let pole = (e.m11 + e.m22 - 2.0 * e.m33) * ROOT_THIRD;
    [e.m11 - e.m22, pole, e.m12 + e.m21, e.m13 + e.m31, e.m23 + e.m32, e.m32 - e.m23, e.m13 - e.m31, e.m21 - e.m12]
        .map(|twice| twice / 2.0)
}

/// Sets the states to the soft iron of `iron`.
pub(super) fn start(states: &mut State, iron: &Iron) -> SoftIronModel {
    let model = if iron.converged { SoftIronModel::supported_by(iron.coverage) } else { SoftIronModel::Fixed };
    let variance = if model == SoftIronModel::Full { STORED_SIGMA * STORED_SIGMA } else { 0.0 };
    let stretch = iron.soft_iron * iron.misalignment.to_rotation_matrix();
    states.reset(SOFT, &coordinates(&(stretch * 3.0 / stretch.trace())), variance);
    model
}

/// The variance that soft iron which is not being learnt yet may add to each axis of a reading. It
/// grows as the sensor turns away from the attitudes seen so far.
pub(super) fn unfitted(states: &State, model: SoftIronModel, coverage: &Coverage, rotation: &Matrix3<f64>) -> f64 {
    let away = || (rotation - coverage.recent()) * states.vector(FIELD);
    let square = match model {
        SoftIronModel::Fixed => away().norm_squared(),
        SoftIronModel::Planar => away().dot(&coverage.widest.weakest_axis).powi(2) * f64::from(coverage.has_turned()),
        SoftIronModel::Full => 0.0,
    };
    // Tilts of a few degrees, as on any road, are left to the local field.
    (square - SLIGHT * SLIGHT * states.vector(FIELD).norm_squared()).max(0.0) * USUAL_SIGMA * USUAL_SIGMA
}

/// Sets free the states that `model` allows, given a local field of `roughness` times `scale`.
///
/// The readings so far were fitted without them. Their mean must stay as it is, so the offset moves
/// against the soft iron; and whatever else they seemed to show of the offset is put in doubt.
pub(super) fn release(states: &mut State, model: SoftIronModel, coverage: &Coverage, roughness: f64, scale: f64) {
    // Where the field is rougher than soft iron could make it, the rest is the surroundings'.
    let roughness = roughness.min(USUAL_SIGMA);
    let sigma = USUAL_SIGMA.max(2.0 * roughness);
    let (field, mean_rotation) = (states.vector(FIELD), coverage.recent());
    let mean_field = mean_rotation * field;
    let normal = coverage.widest.weakest_axis;
    let first = normal.cross(&Vector3::ith(normal.iamin(), 1.0)).normalize();
    let second = normal.cross(&first);
    let paired = |a: &Vector3<f64>, b: &Vector3<f64>| a * b.transpose() + b * a.transpose();
    let in_plane = [first * first.transpose() - second * second.transpose(), paired(&first, &second)];
    // Level turns show how the plane of readings is tilted, but not whether by soft iron or by misalignment.
    let tilts = [first, second].map(|axis| normal * axis.transpose());
    let pole = (Matrix3::identity() - 3.0 * normal * normal.transpose()) * ROOT_THIRD;
    let [x, y, z] = [first, second, normal].map(|axis| axis.cross_matrix() * (MISALIGNMENT_SIGMA / sigma));
    let in_space = [paired(&first, &normal), paired(&second, &normal), pole, x, y, z];
    for shape in in_plane.iter().chain(if model == SoftIronModel::Full { &in_space[..] } else { &tilts }) {
        // The offset's states come just before those of the soft iron.
        let (offset, soft) = (-(shape * mean_field), coordinates(shape));
        let direction: [_; 11] = std::array::from_fn(|i| (OFFSET + i, if i < 3 { offset[i] } else { soft[i - 3] }));
        states.add_noise_along(&direction, sigma * sigma);
    }
    for axis in 0..3 {
        let [x, y, z] = along(OFFSET, &-mean_rotation.column(axis));
        states.add_noise_along(&[x, y, z, (FIELD + axis, 1.0)], 2.0 * (roughness * scale).powi(2));
    }
}
