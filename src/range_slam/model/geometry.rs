//! Ranges fix no frame. The geometry with which one is chosen, and kept.

use nalgebra::{DMatrix, DVector, Matrix3, Rotation3, Vector3};

/// Bounds the iterations of decompositions, which would not end on a NaN.
pub(crate) const MAX_SWEEPS: usize = 500;

/// `x ↦ scale · turn · x + shift`, where the turn may mirror.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Similarity {
    pub turn: Matrix3<f64>,
    pub shift: Vector3<f64>,
    pub scale: f64,
}

/// The gauge freedom: what an alignment may do beyond a shift.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Gauge {
    /// Turn about the vertical.
    Yaw,
    /// That, and mirror in a vertical plane.
    Plane,
    /// Turn and mirror in any way.
    Space,
}

impl Gauge {
    pub fn of_ranges(spatial: bool) -> Self {
        if spatial { Self::Space } else { Self::Plane }
    }
}

pub(crate) type Pair = (Vector3<f64>, Vector3<f64>);

impl Similarity {
    /// Turns about `pivot`, which it puts at `target`.
    pub fn about(pivot: &Vector3<f64>, turn: Matrix3<f64>, target: &Vector3<f64>) -> Self {
        Self { turn, shift: target - turn * pivot, scale: 1.0 }
    }

    /// Mirrors in the plane through `point` with the unit `normal`.
    pub fn mirror(point: &Vector3<f64>, normal: &Vector3<f64>) -> Self {
        Self::about(point, Matrix3::identity() - 2.0 * normal * normal.transpose(), point)
    }

    /// Brings the first of each pair nearest to the second (Procrustes).
    pub fn between(pairs: &[Pair], freedom: Gauge, scaled: bool) -> Self {
        let count = pairs.len().max(1) as f64;
        let from = pairs.iter().map(|pair| pair.0).sum::<Vector3<f64>>() / count;
        let to = pairs.iter().map(|pair| pair.1).sum::<Vector3<f64>>() / count;
        let cross: Matrix3<f64> = pairs.iter().map(|(a, b)| (b - to) * (a - from).transpose()).sum();
        let level = |side: f64| {
            let angle = (cross.m21 - side * cross.m12).atan2(cross.m11 + side * cross.m22);
            yawed(angle) * Matrix3::from_diagonal(&Vector3::new(1.0, side, 1.0))
        };
        let turn = match freedom {
            Gauge::Plane if level(-1.0).dot(&cross) > level(1.0).dot(&cross) => level(-1.0),
            Gauge::Yaw | Gauge::Plane => level(1.0),
            Gauge::Space => cross
                .try_svd(true, true, f64::EPSILON, MAX_SWEEPS)
                .and_then(|svd| Some(svd.u? * svd.v_t?))
                .unwrap_or_else(Matrix3::identity),
        };
        let ratio = turn.dot(&cross) / pairs.iter().map(|pair| (pair.0 - from).norm_squared()).sum::<f64>();
        let scale = if scaled && ratio.is_normal() { ratio.clamp(0.5, 2.0) } else { 1.0 };
        Self { turn, shift: to - scale * turn * from, scale }
    }

    pub fn apply(&self, point: &Vector3<f64>) -> Vector3<f64> {
        self.scale * (self.turn * point) + self.shift
    }

    pub fn yaw(&self) -> f64 {
        self.turn.m21.atan2(self.turn.m11)
    }
}

pub(crate) fn yawed(angle: f64) -> Matrix3<f64> {
    Rotation3::from_axis_angle(&Vector3::z_axis(), angle).into_inner()
}

/// The principal axes of some points, in the plane or in space.
pub(crate) struct Shape {
    pub centre: Vector3<f64>,
    /// Unit axes with the standard deviation along each, widest first. In the plane the last is z.
    pub axes: [(Vector3<f64>, f64); 3],
    spatial: bool,
}

impl Shape {
    pub fn of(points: impl Iterator<Item = Vector3<f64>> + Clone, spatial: bool) -> Self {
        let count = points.clone().count().max(1) as f64;
        let centre = points.clone().sum::<Vector3<f64>>() / count;
        let moments = points.map(|point| (point - centre) * (point - centre).transpose()).sum::<Matrix3<f64>>() / count;
        let axis = |direction: Vector3<f64>| (direction, direction.dot(&(moments * direction)).max(0.0).sqrt());
        let axes = if let Some(eigen) = spatial.then(|| moments.try_symmetric_eigen(f64::EPSILON, MAX_SWEEPS)).flatten()
        {
            let mut axes = [0, 1, 2].map(|index| axis(eigen.eigenvectors.column(index).into()));
            axes.sort_by(|a, b| b.1.total_cmp(&a.1));
            axes
        } else {
            let (sin, cos) = (0.5 * (2.0 * moments.m12).atan2(moments.m11 - moments.m22)).sin_cos();
            [axis(Vector3::new(cos, sin, 0.0)), axis(Vector3::new(-sin, cos, 0.0)), (Vector3::z(), 0.0)]
        };
        Self { centre, axes, spatial }
    }

    pub fn length(&self) -> f64 {
        self.axes[0].1
    }

    /// The normal of the line (in the plane) or plane (in space) that the points lie nearest to.
    pub fn normal(&self) -> Vector3<f64> {
        self.axes[1 + usize::from(self.spatial)].0
    }

    /// Their standard deviation from it.
    pub fn thickness(&self) -> f64 {
        self.axes[1 + usize::from(self.spatial)].1
    }

    /// Mirrors in it.
    pub fn mirror(&self) -> Similarity {
        Similarity::mirror(&self.centre, &self.normal())
    }
}

/// The mean and the standard deviation of some numbers, such as heights.
pub(crate) struct Spread {
    pub mean: f64,
    pub sigma: f64,
}

impl Spread {
    pub fn of(values: impl Iterator<Item = f64> + Clone) -> Self {
        let count = values.clone().count().max(1) as f64;
        let mean = values.clone().sum::<f64>() / count;
        Self { mean, sigma: (values.map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt() }
    }
}

/// The `axes` largest eigenvalues of a symmetric matrix, with their vectors.
pub(crate) fn leading(matrix: DMatrix<f64>, axes: usize) -> Option<Vec<(f64, DVector<f64>)>> {
    let eigen = matrix.try_symmetric_eigen(f64::EPSILON, MAX_SWEEPS * axes * 10)?;
    let mut pairs: Vec<_> = (eigen.eigenvalues.iter().zip(eigen.eigenvectors.column_iter()))
        .map(|(value, vector)| (*value, vector.into_owned()))
        .collect();
    pairs.sort_by(|a, b| b.0.total_cmp(&a.0));
    pairs.truncate(axes);
    (pairs.len() == axes && pairs[0].0 > 0.0).then_some(pairs)
}

/// Takes the mean of its row and of its column from each entry of squared distances, which leaves `x · p`.
pub(crate) fn products(squares: &DMatrix<f64>) -> DMatrix<f64> {
    let (rows, columns, all) = (squares.column_mean(), squares.row_mean(), squares.mean());
    DMatrix::from_fn(squares.nrows(), squares.ncols(), |i, j| -0.5 * (squares[(i, j)] - rows[i] - columns[j] + all))
}
