//! Orders and signs of a sensor's axes, as `input.mag_axes` and `input.imu_axes` give them.

use std::fmt;
use std::str::FromStr;

use nalgebra::{Matrix3, Vector3};

use crate::parameters::{Value, single};

const NAMES: [&str; 3] = ["x", "y", "z"];
const EXPECTED: &str = "the raw axes that become x, y and z, such as `y,x,-z`";

/// For each of x, y and z: the raw axis that becomes it, and whether that is negated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Axes([(usize, bool); 3]);

impl Axes {
    pub const IDENTITY: Self = Self([(0, false), (1, false), (2, false)]);

    /// The 48 signed orders, the identity first. Half of them are mirror images.
    pub fn all() -> impl Iterator<Item = Self> {
        let orders = [[0, 1, 2], [1, 0, 2], [0, 2, 1], [2, 1, 0], [1, 2, 0], [2, 0, 1]];
        let signed = |order: [usize; 3], signs: u8| Self([0, 1, 2].map(|axis| (order[axis], signs >> axis & 1 == 1)));
        orders.into_iter().flat_map(move |order| (0..8).map(move |signs| signed(order, signs)))
    }

    #[inline]
    pub fn apply(self, raw: &Vector3<f64>) -> Vector3<f64> {
        let take = |(axis, negated): (usize, bool)| if negated { -raw[axis] } else { raw[axis] };
        Vector3::new(take(self.0[0]), take(self.0[1]), take(self.0[2]))
    }

    /// The matrix that does what [`apply`](Self::apply) does.
    pub fn matrix(self) -> Matrix3<f64> {
        Matrix3::from_columns(&[Vector3::x(), Vector3::y(), Vector3::z()].map(|axis| self.apply(&axis)))
    }

    /// The order that does `first`, and then this one.
    pub fn after(self, first: Self) -> Self {
        Self(self.0.map(|(axis, negated)| (first.0[axis].0, first.0[axis].1 != negated)))
    }

    pub fn inverse(self) -> Self {
        let mut inverse = self;
        (0..).zip(self.0).for_each(|(axis, (raw, negated))| inverse.0[raw] = (axis, negated));
        inverse
    }

    pub fn negated(self) -> Self {
        Self(self.0.map(|(axis, negated)| (axis, !negated)))
    }
}

impl fmt::Display for Axes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            &self.0.map(|(axis, negated)| format!("{}{}", if negated { "-" } else { "" }, NAMES[axis])).join(","),
        )
    }
}

impl FromStr for Axes {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let axis = |part: &str| {
            let name = part.strip_prefix(['+', '-']).unwrap_or(part);
            Some((NAMES.iter().position(|known| known.eq_ignore_ascii_case(name))?, part.starts_with('-')))
        };
        let parts: Option<Vec<_>> = text.split(',').map(|part| axis(part.trim())).collect();
        let parts: [_; 3] = parts.and_then(|parts| parts.try_into().ok()).ok_or(EXPECTED)?;
        (0..3).all(|axis| parts.iter().any(|part| part.0 == axis)).then_some(Self(parts)).ok_or(EXPECTED)
    }
}

fn parsed(value: &Value) -> Option<Axes> {
    if let Value::Text(text) = value { text.parse().ok() } else { None }
}

single!(Axes, |_| EXPECTED.into(), |axes| Value::Text(axes.to_string()), |value, _| parsed(value));

single!(
    Option<Axes>,
    |_| format!("`auto` or {EXPECTED}"),
    |axes| Value::Text(axes.map_or("auto".into(), |axes| axes.to_string())),
    |value, _| match value {
        Value::Unset => Some(None),
        Value::Text(text) if text == "auto" => Some(None),
        _ => parsed(value).map(Some),
    }
);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_says_which_raw_axis_becomes_each() {
        let (axes, raw) = (" Y, +z ,-x".parse::<Axes>().unwrap(), Vector3::new(1.0, 2.0, 3.0));
        assert_eq!((axes.apply(&raw), axes.matrix() * raw), (Vector3::new(2.0, 3.0, -1.0), axes.apply(&raw)));
        for bad in ["", "x,y", "x,y,z,x", "x,x,z", "x,y,--z", "x,y,w"] {
            assert!(bad.parse::<Axes>().is_err(), "{bad}");
        }
    }

    #[test]
    fn orders_compose_as_their_matrices_do() {
        for (a, b) in Axes::all().flat_map(|a| Axes::all().map(move |b| (a, b))) {
            assert_eq!(a.after(b).matrix(), a.matrix() * b.matrix());
            assert_eq!((a.inverse().matrix(), a.negated().matrix()), (a.matrix().transpose(), -a.matrix()));
        }
    }

    #[test]
    fn all_48_differ_and_survive_their_text() {
        let texts: std::collections::HashSet<_> = Axes::all().map(|axes| axes.to_string()).collect();
        assert_eq!((texts.len(), Axes::all().next()), (48, Some(Axes::IDENTITY)));
        assert!(Axes::all().all(|axes| axes.to_string().parse() == Ok(axes)));
    }
}
