//! The Cholesky factor of a sum of dense blocks, front by front, and the entries of the inverse within those blocks.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::dense::{add_scaled, dot, inverse_of_lower, partial_cholesky};
use super::plan::Plan;

/// For each front, the columns of its pivots: of the factor, or of the inverse.
pub(super) struct Panels {
    plan: Arc<Plan>,
    panels: Vec<DMatrix<f64>>,
}

impl Panels {
    /// Factorises a diagonal plus the blocks of the plan's pattern. `None` unless that is positive definite.
    pub fn factorise(plan: Arc<Plan>, blocks: &[&DMatrix<f64>], diagonal: &[f64]) -> Option<Self> {
        let (diagonal, mut place) = (ranked(&plan, diagonal), vec![0; diagonal.len()]);
        let (mut panels, mut remainders) = (Vec::new(), Vec::<DMatrix<f64>>::new());
        for front in &plan.fronts {
            let (size, pivots) = (front.ranks.len(), front.pivots);
            front.ranks.iter().enumerate().for_each(|(index, rank)| place[*rank] = index);
            let mut matrix = DMatrix::zeros(size, size);
            (0..pivots).for_each(|index| matrix[(index, index)] = diagonal[front.ranks[index]]);
            let mut add = |places: Vec<usize>, part: &DMatrix<f64>, lower: bool| {
                for (index, (column, values)) in places.iter().zip(part.as_slice().chunks(part.nrows())).enumerate() {
                    let (ours, first) = (&mut matrix.as_mut_slice()[column * size..], if lower { index } else { 0 });
                    places[first..].iter().zip(&values[first..]).for_each(|(row, value)| ours[*row] += value);
                }
            };
            for block in &front.blocks {
                let places = plan.pattern[*block].iter().map(|unknown| place[plan.rank[*unknown]]);
                add(places.collect(), blocks[*block], false);
            }
            for child in &front.children {
                let later = &plan.fronts[*child].ranks[plan.fronts[*child].pivots..];
                add(later.iter().map(|rank| place[*rank]).collect(), &std::mem::take(&mut remainders[*child]), true);
            }
            partial_cholesky(&mut matrix, pivots)?;
            panels.push(matrix.columns(0, pivots).into_owned());
            remainders.push(matrix.view_range(pivots.., pivots..).into_owned());
        }
        Some(Self { plan, panels })
    }

    pub fn solve(&self, right: &[f64]) -> Vec<f64> {
        let (mut values, fronts) = (ranked(&self.plan, right), self.plan.fronts.iter().zip(&self.panels));
        let mut within = |ranks: &[usize], work: &dyn Fn(&mut [f64])| {
            let mut ours: Vec<_> = ranks.iter().map(|rank| values[*rank]).collect();
            work(&mut ours);
            ranks.iter().zip(ours).for_each(|(rank, value)| values[*rank] = value);
        };
        for (front, panel) in fronts.clone() {
            within(&front.ranks, &|ours| {
                for (index, column) in panel.as_slice().chunks_exact(ours.len()).enumerate() {
                    ours[index] /= column[index];
                    let value = ours[index];
                    add_scaled(&mut ours[index + 1..], -value, &column[index + 1..]);
                }
            });
        }
        for (front, panel) in fronts.rev() {
            within(&front.ranks, &|ours| {
                for (index, column) in panel.as_slice().chunks_exact(ours.len()).enumerate().rev() {
                    ours[index] = (ours[index] - dot(&column[index + 1..], &ours[index + 1..])) / column[index];
                }
            });
        }
        self.plan.rank.iter().map(|rank| values[*rank]).collect()
    }

    pub fn log_determinant(&self) -> f64 {
        let pivots = self.panels.iter().flat_map(|panel| (0..panel.ncols()).map(|index| panel[(index, index)]));
        2.0 * pivots.map(f64::ln).sum::<f64>()
    }

    /// Selected inversion, from the last front back. With `Y = L₂₁ L₁₁⁻¹`, `Σ₂₁ = −Σ₂₂ Y` and
    /// `Σ₁₁ = L₁₁⁻ᵀ L₁₁⁻¹ − Yᵀ Σ₂₁`.
    pub fn invert(mut self) -> Self {
        for (index, front) in self.plan.fronts.iter().enumerate().rev() {
            let (pivots, later) = (front.pivots, &front.ranks[front.pivots..]);
            let root = inverse_of_lower(&self.panels[index]);
            let gain = self.panels[index].rows(pivots, later.len()) * &root;
            let across = -(self.among(later) * &gain);
            let own = root.transpose() * &root - gain.transpose() * &across;
            self.panels[index].rows_mut(0, pivots).copy_from(&own);
            self.panels[index].rows_mut(pivots, later.len()).copy_from(&across);
        }
        self
    }

    /// The entries among rising ranks; zero for two that share no front.
    fn among(&self, ranks: &[usize]) -> DMatrix<f64> {
        let mut matrix = DMatrix::zeros(ranks.len(), ranks.len());
        for (column, rank) in ranks.iter().enumerate() {
            let owner = self.plan.owner[*rank];
            let (theirs, panel) = (&self.plan.fronts[owner].ranks, &self.panels[owner]);
            let (own, mut at) = (rank - theirs[0], rank - theirs[0]);
            for (row, other) in ranks.iter().enumerate().skip(column) {
                at += theirs[at..].iter().take_while(|rank| *rank < other).count();
                matrix[(row, column)] = if theirs.get(at) == Some(other) { panel[(at, own)] } else { 0.0 };
            }
        }
        matrix.fill_upper_triangle_with_lower_triangle();
        matrix
    }

    /// The entries among unknowns that share a block.
    pub fn of(&self, unknowns: &[usize]) -> DMatrix<f64> {
        let mut ranks: Vec<_> = unknowns.iter().map(|unknown| self.plan.rank[*unknown]).collect();
        ranks.sort_unstable();
        let place = |unknown: &usize| ranks.partition_point(|rank| *rank < self.plan.rank[*unknown]);
        let (sorted, places) = (self.among(&ranks), unknowns.iter().map(place).collect::<Vec<_>>());
        DMatrix::from_fn(places.len(), places.len(), |row, column| sorted[(places[row], places[column])])
    }
}

/// A value for each unknown, in the order of elimination.
fn ranked(plan: &Plan, values: &[f64]) -> Vec<f64> {
    let mut ranked = vec![0.0; values.len()];
    plan.rank.iter().zip(values).for_each(|(rank, value)| ranked[*rank] = *value);
    ranked
}
