//! The soft-iron states, which are set free only as far as the coverage supports them.
//!
//! E is symmetric and traceless, since a common scale cannot be told from the field's strength. Its
//! five states are its coordinates in an orthogonal basis, so that no sensor axis is special.

use nalgebra::{Matrix3, Vector3};

use super::coverage::Coverage;
use super::state::{FIELD, OFFSET, SOFT, State};
use crate::heading::iron::{Iron, PLANAR_COVERAGE};
use crate::math::kalman::along;

const ROOT_THIRD: f64 = 0.577_350_269_189_625_8;
/// The soft iron of an ordinary mounting.
const USUAL_SIGMA: f64 = 0.05;
/// A change of the reading, as a share of the strength, that is too small for soft iron to matter.
const SLIGHT: f64 = 0.15;
/// How much stored soft iron may have changed.
const STORED_SIGMA: f64 = 0.003;

/// How much of the soft iron is being learnt.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum SoftIronModel {
    Fixed,
    /// The ellipse in the plane of turning.
    Planar,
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
    let [plane, pole, xy, xz, yz] = std::array::from_fn(|index| states.mean[SOFT + index]);
    let pole = pole * ROOT_THIRD;
    Matrix3::new(1.0 + plane + pole, xy, xz, xy, 1.0 - plane + pole, yz, xz, yz, 1.0 - 2.0 * pole)
}

/// The derivative of E times `field` by each state.
#[inline]
pub(super) fn jacobian(field: &Vector3<f64>) -> [Vector3<f64>; 5] {
    let (x, y, z) = (field.x, field.y, field.z);
    let pole = Vector3::new(x, y, -2.0 * z) * ROOT_THIRD;
    [Vector3::new(x, -y, 0.0), pole, Vector3::new(y, x, 0.0), Vector3::new(z, 0.0, x), Vector3::new(0.0, z, y)]
}

/// The states of the traceless part of a symmetric matrix.
fn coordinates(e: &Matrix3<f64>) -> [f64; 5] {
    [(e.m11 - e.m22) / 2.0, (e.m11 + e.m22 - 2.0 * e.m33) * ROOT_THIRD / 2.0, e.m12, e.m13, e.m23]
}

/// Sets the states to the soft iron of `iron`.
pub(super) fn start(states: &mut State, iron: &Iron) -> SoftIronModel {
    let model = if iron.converged { SoftIronModel::supported_by(iron.coverage) } else { SoftIronModel::Fixed };
    let variance = if model == SoftIronModel::Full { STORED_SIGMA * STORED_SIGMA } else { 0.0 };
    states.reset(SOFT, &coordinates(&(iron.soft_iron * 3.0 / iron.soft_iron.trace())), variance);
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
    let sigma = USUAL_SIGMA.max(2.0 * roughness);
    let (field, mean_rotation) = (states.vector(FIELD), coverage.recent());
    let mean_field = mean_rotation * field;
    let normal = coverage.widest.weakest_axis;
    let first = normal.cross(&Vector3::ith(normal.iamin(), 1.0)).normalize();
    let second = normal.cross(&first);
    let paired = |a: &Vector3<f64>, b: &Vector3<f64>| a * b.transpose() + b * a.transpose();
    let shapes = [
        first * first.transpose() - second * second.transpose(),
        paired(&first, &second),
        paired(&first, &normal),
        paired(&second, &normal),
        (Matrix3::identity() - 3.0 * normal * normal.transpose()) * ROOT_THIRD,
    ];
    for shape in &shapes[..if model == SoftIronModel::Full { 5 } else { 2 }] {
        // The offset's states come just before those of the soft iron.
        let (offset, soft) = (-(shape * mean_field), coordinates(shape));
        let direction: [_; 8] = std::array::from_fn(|i| (OFFSET + i, if i < 3 { offset[i] } else { soft[i - 3] }));
        states.add_noise_along(&direction, sigma * sigma);
    }
    for axis in 0..3 {
        let [x, y, z] = along(OFFSET, &-mean_rotation.column(axis));
        states.add_noise_along(&[x, y, z, (FIELD + axis, 1.0)], 2.0 * (roughness * scale).powi(2));
    }
}
