//! The paths of tags that move on their own: one table for all of them, and their part of the summary and the report.

use nalgebra::{Matrix3, Vector3};
use serde_json::{Value, json};

use super::tables;
use crate::estimator::Estimator;
use crate::offline::figure::{Figure, Layer, Thinned};
use crate::offline::outcome::Outcome;
use crate::offline::table::{Sink, Table};
use crate::pipeline::Error;
use crate::range_slam::{RangeSlam, Smoothed};
use crate::sample::Stamp;

/// The most tags that are drawn, or that one sentence names.
const SHOWN: usize = 6;

/// Is only written where some tag is not on the first one's body. It then has the first tag too.
pub(super) struct TagPaths(Table);

impl TagPaths {
    pub fn create(out: &Sink, is_smoothed: bool) -> Result<Self, Error> {
        out.table(if is_smoothed { "tag_paths_smoothed.csv" } else { "tag_paths.csv" }, "tag,t,x,y,z,sigma").map(Self)
    }

    pub fn row(
        &mut self,
        tag: &str,
        stamp: Stamp,
        position: &Vector3<f64>,
        covariance: &Matrix3<f64>,
    ) -> Result<(), Error> {
        self.0.named_row(tag, &[stamp.seconds(), position.x, position.y, position.z, covariance.trace().sqrt()])
    }

    pub fn finish(self) -> Result<(), Error> {
        self.0.finish()
    }
}

/// Writes the smoothed paths, and draws some of them.
pub(super) fn write(out: &Sink, found: &Smoothed) -> Result<Option<Figure>, Error> {
    if found.other_tags.is_empty() {
        return Ok(None);
    }
    let (mut table, mut figure) = (TagPaths::create(out, true)?, Figure::plane("Paths of the tags", "x (m)", "y (m)"));
    let others = found.other_tags.iter().map(|(name, own)| (name, own));
    for (index, (name, own)) in [(&found.tag, found)].into_iter().chain(others).enumerate() {
        let mut drawn = Thinned::default();
        for (stamp, state) in tables::states(own) {
            table.row(name, stamp, &state.position, &state.covariance)?;
            drawn.push(|| state.position.xy().into());
        }
        if index < SHOWN {
            figure = figure.with(name, Layer::Line(drawn.points(|point| *point)));
        }
    }
    table.finish().map(|()| Some(figure))
}

/// Each tag's name, and why it has no path to trust, if so.
pub(super) fn verdicts(found: &Smoothed, live: Option<&RangeSlam>) -> Vec<(String, Option<String>)> {
    match live {
        Some(live) => live.other_tags().map(|(name, other)| (name.into(), other.undecided())).collect(),
        None => found.other_tags.iter().map(|(name, own)| (name.to_string(), own.undecided.clone())).collect(),
    }
}

pub(super) fn describe(first: &str, verdicts: &[(String, Option<String>)], outcome: &mut Outcome) {
    if verdicts.is_empty() {
        return;
    }
    let entry = |(name, reason): &(String, Option<String>)| {
        (
            name.clone(),
            reason.as_ref().map_or(json!({"converged": true}), |why| json!({"converged": false, "reason": why})),
        )
    };
    outcome.set("tag", first);
    outcome.set("other_tags", Value::Object(verdicts.iter().map(entry).collect()));
    let converged = verdicts.iter().filter(|(_, reason)| reason.is_none()).count();
    outcome.findings.push(format!(
        "the path is that of tag `{first}`; {converged} of {} other tags have a path of their own. For tags on one body, give their lever arms in tags.csv or TF",
        verdicts.len()
    ));
    let failed = verdicts
        .iter()
        .filter_map(|(name, reason)| Some(format!("tag `{name}` has not converged: {}", reason.as_ref()?)));
    outcome.findings.extend(failed.take(SHOWN));
    let row =
        |(name, reason): &(String, Option<String>)| vec![name.clone(), reason.clone().unwrap_or("converged".into())];
    outcome
        .tables
        .push([vec!["other tag".into(), "verdict".into()]].into_iter().chain(verdicts.iter().map(row)).collect());
}
