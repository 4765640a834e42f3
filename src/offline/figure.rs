//! Pictures for the report, as data. They stay small however long the recording is.

use nalgebra::{Matrix2, Vector2};

#[derive(Clone, Debug)]
pub(crate) struct Figure {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    /// Whether a unit is as long on both axes, as on a map.
    pub equal_axes: bool,
    /// Each with its name in the legend.
    pub layers: Vec<(String, Layer)>,
}

#[derive(Clone, Debug)]
pub(crate) enum Layer {
    /// Joined points; a NaN breaks the line.
    Line(Vec<[f64; 2]>),
    Dots(Vec<[f64; 2]>),
    /// Larger points, each with a name beside it where there is room.
    Places(Vec<(String, [f64; 2])>),
    /// The 95 % regions of centres with these covariances.
    Ellipses(Vec<(Vector2<f64>, Matrix2<f64>)>),
}

impl Figure {
    /// A quantity against seconds since the start of the recording.
    pub fn over_time(title: &str, y_label: &str) -> Self {
        Self { equal_axes: false, ..Self::plane(title, "time (s)", y_label) }
    }

    /// Two coordinates in the same unit.
    pub fn plane(title: &str, x_label: &str, y_label: &str) -> Self {
        Self {
            title: title.into(),
            x_label: x_label.into(),
            y_label: y_label.into(),
            equal_axes: true,
            layers: Vec::new(),
        }
    }

    pub fn with(mut self, name: &str, layer: Layer) -> Self {
        self.layers.push((name.into(), layer));
        self
    }
}

/// An evenly spaced selection from a stream of any length.
#[derive(Clone, Debug)]
pub(crate) struct Thinned<T> {
    kept: Vec<T>,
    /// A power of two.
    stride: u64,
    seen: u64,
}

impl<T> Default for Thinned<T> {
    fn default() -> Self {
        Self { kept: Vec::new(), stride: 1, seen: 0 }
    }
}

impl<T> Thinned<T> {
    /// About two for each pixel of a figure's width.
    const MOST: usize = 1200;

    /// Offers the next item, which is only made if it is kept.
    pub fn push(&mut self, item: impl FnOnce() -> T) {
        if self.seen & (self.stride - 1) == 0 {
            if self.kept.len() == Self::MOST {
                let mut keep = false;
                self.kept.retain(|_| {
                    keep = !keep;
                    keep
                });
                self.stride *= 2;
            }
            self.kept.push(item());
        }
        self.seen += 1;
    }

    pub fn items(&self) -> &[T] {
        &self.kept
    }

    /// A point for each item kept.
    pub fn points(&self, point: impl FnMut(&T) -> [f64; 2]) -> Vec<[f64; 2]> {
        self.kept.iter().map(point).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_stream_is_thinned_evenly() {
        let mut thinned = Thinned::default();
        (0..1_000_000).for_each(|index| thinned.push(|| f64::from(index)));
        let points = thinned.points(|value| [*value, 0.0]);
        assert!((600..=1200).contains(&points.len()));
        assert!(points.windows(2).all(|pair| pair[1][0] - pair[0][0] == 1024.0));
    }
}
