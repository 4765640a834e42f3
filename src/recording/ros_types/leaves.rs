//! The fields of a message that hold values, as labels.

use std::collections::VecDeque;

use super::definition::{Definition, Field, FieldPath, Kind, Shape};
use crate::recording::error::excerpt;
use crate::recording::fields::label::Label;

/// Sensor messages have tens of fields. Types that hold each other twice over have billions.
const MOST_VISITS: usize = 2048;

#[derive(Clone, Debug)]
pub(super) struct Leaf {
    pub path: FieldPath,
    pub field: Field,
    /// The path of the innermost array of messages that it lies in; empty if there is none.
    pub element: FieldPath,
    pub label: Label,
}

/// In the order of the message.
pub(super) fn leaves(definition: &Definition) -> Vec<Leaf> {
    let (mut leaves, mut open) = (Vec::new(), VecDeque::from([(Vec::new(), Vec::new())]));
    for _ in 0..MOST_VISITS {
        let Some((path, element)) = open.pop_front() else { break };
        match definition.along(&path).last() {
            Some(field) if !matches!(field.kind, Kind::Nested(_)) => {
                let whole = matches!(field.kind, Kind::Signed(_) | Kind::Unsigned(_));
                let label = Label { whole, comment: field.comment.clone(), ..Label::new(&dotted(definition, &path)) };
                leaves.push(Leaf { field: field.clone(), path, element, label });
            }
            holder => {
                let element =
                    if holder.is_some_and(|field| field.shape != Shape::One) { path.clone() } else { element };
                let places = 0..definition.fields(&path).len().min(MOST_VISITS.saturating_sub(open.len()));
                open.extend(places.map(|place| ([&path[..], &[place]].concat(), element.clone())));
            }
        }
    }
    leaves.sort_by(|one, other| one.path.cmp(&other.path));
    leaves
}

pub(super) fn dotted(definition: &Definition, path: &[usize]) -> String {
    excerpt(&definition.along(path).map(|field| &*field.name).collect::<Vec<_>>().join("."))
}

/// The fields within the one at `base`, for a user who has named a wrong one.
pub(super) fn listing(definition: &Definition, base: &[usize]) -> String {
    const MOST: usize = 40;
    let name = |field: &Field| excerpt(&field.name) + if field.shape == Shape::One { "" } else { "[]" };
    let with_elements = |(place, field): (usize, &Field)| {
        let inner: Vec<_> = definition.fields(&[base, &[place]].concat()).iter().take(MOST).map(name).collect();
        if field.shape == Shape::One || inner.is_empty() {
            name(field)
        } else {
            format!("{} ({})", name(field), inner.join(", "))
        }
    };
    let names: Vec<_> = definition.fields(base).iter().take(MOST).enumerate().map(with_elements).collect();
    let holder = definition.along(base).last().map_or("The message".into(), |field| format!("`{}`", name(field)));
    format!("{holder} has {}", names.join(", "))
}
