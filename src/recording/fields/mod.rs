//! Tells which column of a table, or field of a message, measures what.
//!
//! A heading or a field's path is a [`label`]: some words and perhaps a unit. Labels that differ
//! in their axis alone make a [`vector`], and others are a [`scalar`] such as a latitude or a time.
//! From these and the user's [`mapping`], a [`source`] makes an [`offer`] for each sensor that it
//! holds; [`beacons`] says whose ranges they are. [`choice`] decides among the offers of a recording.
//! What no label states, the conventions of [`makers`] may.

pub(super) mod beacons;
pub(super) mod choice;
pub(super) mod dead_reckoning;
pub(super) mod label;
pub(super) mod makers;
pub(super) mod mapping;
pub(super) mod offer;
pub(super) mod pairs;
pub(super) mod rating;
pub(super) mod scalar;
pub(super) mod source;
pub(super) mod units;
pub(super) mod vector;
