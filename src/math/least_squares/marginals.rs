//! Marginal covariances: the parts of the inverse that are wanted, without forming the rest.
//!
//! With `W = A⁻¹B` and the border's covariance `Σ`, the path's covariance is `A⁻¹ + W Σ Wᵀ`, and that between path
//! and border is `−W Σ`. Under a sparse border that holds for the inside of each stretch.

use nalgebra::DMatrix;

use super::bordered::{Bordered, BorderedFactor};
use super::dense::{dot, view};
use super::multifrontal::Panels;
use super::normal_equations::{Factor, Factorisation};
use super::stretches::SparseFactor;

pub(crate) struct BorderCovariance(Border);

enum Border {
    Dense(DMatrix<f64>),
    /// The selected inverse, and the columns `z` that each take `z zᵀ` from it.
    Sparse(Panels, DMatrix<f64>),
}

pub(crate) struct Marginals {
    pub border: BorderCovariance,
    width: usize,
    path: Path,
}

enum Path {
    /// The band of `A⁻¹`; `(W L⁻ᵀ)ᵀ`, where `Σ⁻¹ = L Lᵀ`, with a column for each unknown of the path; and `L⁻¹`.
    Dense { band: Vec<f64>, spread: DMatrix<f64>, root: DMatrix<f64> },
    /// The band of the covariance, and the unknown of the selected inverse at which the last separator begins.
    Sparse { band: Vec<f64>, end: usize },
}

impl Factorisation {
    pub fn border_covariance(self) -> BorderCovariance {
        BorderCovariance(match self.0 {
            Factor::Dense(factor) => Border::Dense(factor.schur.inverse()),
            Factor::Sparse(factor) => Border::Sparse(factor.panels.invert(), factor.downdate),
        })
    }

    pub fn marginals(self) -> Marginals {
        match self.0 {
            Factor::Dense(factor) => dense(factor),
            Factor::Sparse(factor) => sparse(factor),
        }
    }
}

fn dense(BorderedFactor { mut equations, schur, .. }: BorderedFactor) -> Marginals {
    let band = equations.invert();
    let Bordered { size, width, border, stride, edge, .. } = equations;
    let mut root = DMatrix::identity(border, border);
    schur.l_dirty().solve_lower_triangular_unchecked_mut(&mut root);
    let spread = if border == 0 { DMatrix::zeros(0, size) } else { &root * view(&edge, (border, size), (1, stride)) };
    let border = BorderCovariance(Border::Dense(root.tr_mul(&root)));
    Marginals { border, width, path: Path::Dense { band, spread, root } }
}

fn sparse(SparseFactor { insides, plan, panels, downdate, .. }: SparseFactor) -> Marginals {
    let (width, end) = (insides[0].width, plan.rank.len() - insides[0].width);
    let (border, mut band) = (BorderCovariance(Border::Sparse(panels.invert(), downdate)), Vec::new());
    for (mut inside, members) in insides.into_iter().zip(&plan.pattern) {
        let (own, covariance) = (inside.invert(), border.of(members));
        let Bordered { size, border: count, stride, edge, .. } = inside;
        let across = &covariance * view(&edge, (count, size), (1, stride));
        let (before, first) = (if band.is_empty() { 0 } else { width }, band.len() / width);
        band.resize(band.len() + (size + width) * width, 0.0);
        for (row, across) in across.as_slice().chunks_exact(count).enumerate() {
            for (apart, entry) in band[(first + row) * width..][..width].iter_mut().enumerate() {
                *entry = match (row + apart).checked_sub(size) {
                    None => own[row * width + apart] + dot(across, &edge[(row + apart) * stride..][..count]),
                    Some(separator) => -across[before + separator],
                };
            }
            for separator in row + 1..before {
                band[(first + separator - width) * width + width - separator + row] = -across[separator];
            }
        }
        for (a, b) in (0..width).flat_map(|a| (a..width).map(move |b| (a, b))) {
            band[(first + size + a) * width + b - a] = covariance[(before + a, before + b)];
        }
    }
    Marginals { border, width, path: Path::Sparse { band, end } }
}

impl BorderCovariance {
    /// Whether it holds the covariance of any two columns.
    pub fn is_dense(&self) -> bool {
        matches!(self.0, Border::Dense(_))
    }

    /// Among columns that share an equation, a prior or the tail.
    pub fn of(&self, columns: &[usize]) -> DMatrix<f64> {
        match &self.0 {
            Border::Dense(all) => DMatrix::from_fn(columns.len(), columns.len(), |a, b| all[(columns[a], columns[b])]),
            Border::Sparse(inverse, downdate) => {
                let downdate = downdate.select_rows(columns);
                inverse.of(columns) - &downdate * downdate.transpose()
            }
        }
    }
}

impl Marginals {
    /// The covariance of two unknowns of the path that lie within the band of each other.
    pub fn path(&self, a: usize, b: usize) -> f64 {
        let entry = a.min(b) * self.width + a.abs_diff(b);
        match &self.path {
            Path::Dense { band, spread, .. } => band[entry] + dot(column(spread, a), column(spread, b)),
            Path::Sparse { band, .. } => band[entry],
        }
    }

    /// The joint covariance of the path's last unknowns, as many as the band is wide, and columns that were
    /// [joined to them](super::NormalEquations::join_to_tail).
    pub fn tail(&self, columns: &[usize]) -> DMatrix<f64> {
        match &self.path {
            Path::Dense { spread, root, .. } => {
                let count = self.width.min(spread.ncols());
                let (first, root) = (spread.ncols() - count, |index: usize| column(root, columns[index - count]));
                DMatrix::from_fn(count + columns.len(), count + columns.len(), |a, b| match (a.min(b), a.max(b)) {
                    (a, b) if b < count => self.path(first + a, first + b),
                    (a, b) if a < count => -dot(column(spread, first + a), root(b)),
                    (a, b) => dot(root(a), root(b)),
                })
            }
            Path::Sparse { end, .. } => {
                self.border.of(&(*end..end + self.width).chain(columns.iter().copied()).collect::<Vec<_>>())
            }
        }
    }
}

fn column(matrix: &DMatrix<f64>, index: usize) -> &[f64] {
    &matrix.as_slice()[index * matrix.nrows()..][..matrix.nrows()]
}
