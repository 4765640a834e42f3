//! Whether one calibration holds all that another does.

use nalgebra::{DVector, Vector3};

/// A calibration is poorer if its standard deviations are this many times as large. Less is the scatter of runs.
const POORER: f64 = 1.2;
/// Two honest values differ by more than this many standard deviations once in a thousand times.
const APART: f64 = 4.0;

/// One quantity in a calibration.
#[doc(hidden)]
pub struct Learnt {
    /// What messages call it.
    pub(crate) name: &'static str,
    pub(crate) value: DVector<f64>,
    pub(crate) sigma: Vector3<f64>,
    /// See [`scatter`](super::scatter).
    pub(crate) scatter: f64,
}

impl Learnt {
    /// A mounting by its three axes. Their entries change by a small turn's angle in radians.
    pub(crate) fn mounting(axes: [[f64; 3]; 3], sigma_deg: [f64; 3], scatter_deg: f64) -> Self {
        let (value, sigma) = (axes.concat().into(), sigma_deg.map(f64::to_radians).into());
        Self { name: "mounting", value, sigma, scatter: scatter_deg.to_radians() }
    }
}

/// What of the `older` quantities the `newer` ones do not carry on.
pub(super) fn loss(newer: &[Learnt], older: &[Learnt]) -> Option<String> {
    older.iter().find_map(|theirs| {
        let name = theirs.name;
        let Some(ours) = newer.iter().find(|ours| ours.name == name) else {
            return Some(format!("the new one has no {name}"));
        };
        let tolerance = APART * ours.sigma.amax().min(theirs.sigma.amax()).hypot(theirs.scatter);
        if (&ours.value - &theirs.value).amax() > tolerance {
            Some(format!("it has another {name}"))
        } else {
            let is_poorer = ours.sigma.iter().zip(&theirs.sigma).any(|(ours, theirs)| *ours > POORER * theirs);
            is_poorer.then(|| format!("it knows the {name} better"))
        }
    })
}
