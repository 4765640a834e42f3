//! The types that a parameter may have.

use std::ops::RangeInclusive;

use super::{Parameters, Spec, Value};

/// The valid range of a number, or of each number in a list.
pub(crate) type Limits = RangeInclusive<f64>;

/// A field of a config: one parameter, or a nested group of them.
pub(crate) trait Field {
    /// Appends this field's parameters to `specs`, given a `spec` that lacks value and expectation.
    fn describe(&self, spec: Spec, limits: &Limits, specs: &mut Vec<Spec>);

    /// As [`Parameters::assign`]; `rest` is what follows the field's own name.
    fn put(&mut self, rest: &str, value: &Value, limits: &Limits) -> Option<bool>;
}

impl<P: Parameters> Field for P {
    fn describe(&self, group: Spec, _: &Limits, specs: &mut Vec<Spec>) {
        specs.extend(
            self.specs().into_iter().map(|spec| Spec { name: format!("{}.{}", group.name, spec.name), ..spec }),
        );
    }

    fn put(&mut self, rest: &str, value: &Value, _: &Limits) -> Option<bool> {
        self.assign(rest.strip_prefix('.')?, value)
    }
}

/// Implements [`Field`] for a single value, from how it is described, shown and parsed.
macro_rules! single {
    ($type:ty, $expected:expr, $show:expr, $parse:expr) => {
        impl $crate::parameters::Field for $type {
            fn describe(
                &self,
                spec: $crate::parameters::Spec,
                limits: &$crate::parameters::Limits,
                specs: &mut Vec<$crate::parameters::Spec>,
            ) {
                let expected: fn(&$crate::parameters::Limits) -> String = $expected;
                let show: fn(&Self) -> $crate::parameters::Value = $show;
                specs.push($crate::parameters::Spec { expected: expected(limits), value: show(self), ..spec });
            }

            fn put(
                &mut self,
                rest: &str,
                value: &$crate::parameters::Value,
                limits: &$crate::parameters::Limits,
            ) -> Option<bool> {
                let parse: fn(&$crate::parameters::Value, &$crate::parameters::Limits) -> Option<Self> = $parse;
                rest.is_empty().then(|| parse(value, limits).map(|parsed| *self = parsed).is_some())
            }
        }
    };
}
pub(crate) use single;

fn span(limits: &Limits) -> String {
    let short = |value: f64| {
        let plain = value == 0.0 || (1e-4..1e6).contains(&value.abs());
        if plain { format!("{value}") } else { format!("{value:e}") }
    };
    format!("from {} to {}", short(*limits.start()), short(*limits.end()))
}

fn number(value: &Value, limits: &Limits) -> Option<f64> {
    let number = match value {
        Value::Float(number) => *number,
        Value::Integer(number) => *number as f64,
        Value::Text(text) => text.trim().parse().ok()?,
        _ => return None,
    };
    limits.contains(&number).then_some(number)
}

single!(f64, |limits| format!("a number {}", span(limits)), |value| Value::Float(*value), number);

single!(
    Option<f64>,
    |limits| format!("`auto` or a number {}", span(limits)),
    |value| value.map_or(Value::Unset, Value::Float),
    |value, limits| match value {
        Value::Unset => Some(None),
        Value::Text(text) if text.trim().eq_ignore_ascii_case("auto") => Some(None),
        _ => number(value, limits).map(Some),
    }
);

single!(
    usize,
    |limits| format!("a whole number {}", span(limits)),
    |value| Value::Integer(i64::try_from(*value).unwrap_or(i64::MAX)),
    |value, limits| number(value, limits).filter(|number| number.fract() == 0.0).map(|number| number as usize)
);

single!(bool, |_| "`true` or `false`".into(), |value| Value::Bool(*value), |value, _| match value {
    Value::Bool(value) => Some(*value),
    // The words that rcl takes.
    Value::Text(text) => match &*text.trim().to_ascii_lowercase() {
        "true" | "yes" | "y" | "on" => Some(true),
        "false" | "no" | "n" | "off" => Some(false),
        _ => None,
    },
    _ => None,
});

single!(String, |_| "text".into(), |value| Value::Text(value.clone()), |value, _| match value {
    Value::Text(text) => Some(text.clone()),
    Value::Integer(number) => Some(number.to_string()),
    _ => None,
});

single!(
    Vec<f64>,
    |limits| format!("a list of numbers {}", span(limits)),
    |values| Value::Floats(values.clone()),
    |value, limits| match value {
        Value::Floats(values) => values.iter().all(|value| limits.contains(value)).then(|| values.clone()),
        Value::Text(text) => text
            .trim_matches(['[', ']', ' '])
            .split_terminator(',')
            .map(|item| number(&Value::Text(item.into()), limits))
            .collect(),
        _ => None,
    }
);
