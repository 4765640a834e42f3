//! A sparse border: the chain is cut into stretches, and each keeps only the columns that it touches.
//!
//! The last unknowns of a stretch, as many as the band is wide, separate it from the next. With them held, the
//! insides of the stretches are independent, and each is a band with a small dense border. Eliminating it leaves one
//! block among its columns and its two separators. The sum of those blocks is sparse.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::bordered::Bordered;
use super::dense::{add_scaled, dot};
use super::multifrontal::Panels;
use super::plan::Plan;

/// The equations that begin at `first` or later, and before the next stretch's.
#[derive(Clone, Debug, Default)]
struct Stretch {
    first: usize,
    /// The unknowns of the chain that they touch. The separator before it, if any, is the first of those.
    rows: usize,
    columns: Vec<usize>,
    /// `rows` entries for each column.
    edge: Vec<f64>,
    /// The lower triangle among the columns, row by row.
    corner: Vec<f64>,
}

/// All of the normal equations that involves the border.
#[derive(Clone, Debug)]
pub(super) struct Stretches {
    stretches: Vec<Stretch>,
    /// The stretch of the last equation, and for each column the last stretch that has looked it up, with its place there.
    current: usize,
    places: Vec<(usize, usize)>,
    pub pull: Vec<f64>,
    diagonal: Vec<f64>,
    priors: Vec<(Vec<usize>, DMatrix<f64>)>,
    /// Directions `g` that each add the information `g gᵀ`. That would be dense, so Woodbury's identity brings it in.
    pub held: Vec<DVector<f64>>,
}

pub(super) struct SparseFactor {
    /// The reduced inside of each stretch. Its border is the stretch's block of the plan.
    pub insides: Vec<Bordered>,
    pub plan: Arc<Plan>,
    pub panels: Panels,
    /// Columns `z`, each of which takes `z zᵀ` from the inverse that the panels give.
    pub downdate: DMatrix<f64>,
    /// Of the border, and then of the separators.
    pub step: Vec<f64>,
    pub border: usize,
    pub squares: f64,
    held_determinant: f64,
}

impl Stretches {
    /// A new stretch begins at each of the rising `cuts` that leaves room for its inside.
    pub fn new(size: usize, width: usize, border: usize, cuts: &[usize]) -> Self {
        let mut firsts = vec![0];
        for cut in cuts.iter().filter(|cut| **cut + 3 * width <= size) {
            firsts.extend((*cut >= firsts[firsts.len() - 1] + 2 * width).then_some(cut));
        }
        let ends = firsts[1..].iter().map(|next| next + width).chain([size]);
        let stretch =
            |(first, end): (&usize, usize)| Stretch { first: *first, rows: end - first, ..Stretch::default() };
        Self {
            stretches: firsts.iter().zip(ends).map(stretch).collect(),
            current: 0,
            places: vec![(usize::MAX, 0); border],
            pull: vec![0.0; border],
            diagonal: vec![0.0; border],
            priors: Vec::new(),
            held: Vec::new(),
        }
    }

    /// Turns to the stretch of an equation that begins at `first`.
    #[inline]
    pub fn seek(&mut self, first: usize) {
        let next = self.stretches.get(self.current + 1);
        if first < self.stretches[self.current].first || next.is_some_and(|next| first >= next.first) {
            self.current = self.stretches.partition_point(|stretch| stretch.first <= first) - 1;
            let columns = self.stretches[self.current].columns.iter().enumerate();
            columns.for_each(|(place, column)| self.places[*column] = (self.current, place));
        }
    }

    /// The place of a column in the current stretch, which makes room for it if need be.
    #[inline]
    pub fn place(&mut self, column: usize) -> usize {
        if self.places[column].0 != self.current {
            let Stretch { rows, columns, edge, corner, .. } = &mut self.stretches[self.current];
            self.places[column] = (self.current, columns.len());
            columns.push(column);
            edge.resize(edge.len() + *rows, 0.0);
            corner.resize(corner.len() + columns.len(), 0.0);
        }
        self.places[column].1
    }

    /// The border's part of an equation whose slopes by the chain are `gap` apart.
    pub fn add(
        &mut self,
        (first, gap, path): (usize, usize, &[f64]),
        terms: &[(usize, f64)],
        residual: f64,
        weight: f64,
    ) {
        self.seek(first);
        for (index, &(column, slope)) in terms.iter().enumerate() {
            let (place, weighted) = (self.place(column), slope * weight);
            let stretch = &mut self.stretches[self.current];
            let entries = &mut stretch.edge[place * stretch.rows + first - stretch.first..];
            if gap == 1 {
                add_scaled(entries, weighted, path);
            } else {
                entries.iter_mut().step_by(gap).zip(path).for_each(|(entry, tap)| *entry += weighted * tap);
            }
            stretch.corner[packed(place, place)] += weighted * slope;
            for (other, other_slope) in &terms[..index] {
                let twice = if *other == column { 2.0 } else { 1.0 };
                stretch.corner[packed(place, self.places[*other].1)] += twice * weighted * other_slope;
            }
            self.pull[column] += weighted * residual;
        }
    }

    pub fn add_block(&mut self, columns: &[usize], information: &[f64], pull: &[f64]) {
        columns.iter().zip(pull).for_each(|(column, pull)| self.pull[*column] += pull);
        match columns {
            [] => {}
            [column] => self.diagonal[*column] += information[0],
            _ => self
                .priors
                .push((columns.into(), DMatrix::from_column_slice(columns.len(), columns.len(), information))),
        }
    }

    pub fn damp(&mut self, share: f64) {
        self.diagonal.iter_mut().for_each(|entry| *entry *= 1.0 + share);
        for Stretch { columns, corner, .. } in &mut self.stretches {
            (0..columns.len()).for_each(|place| corner[packed(place, place)] *= 1.0 + share);
        }
        for (columns, information) in &mut self.priors {
            (0..columns.len()).for_each(|place| information[(place, place)] *= 1.0 + share);
        }
    }

    /// `chain` holds the band and its right-hand side. A `plan` for the same pattern is used again.
    pub fn factorise(self, chain: &Bordered, plan: &mut Option<Arc<Plan>>) -> Option<SparseFactor> {
        let Self { stretches, mut pull, mut diagonal, priors, held, .. } = self;
        let (border, width, mut squares) = (pull.len(), chain.width, chain.squares());
        let unknowns = border + stretches.len() * width;
        pull.resize(unknowns, 0.0);
        diagonal.resize(unknowns, 0.0);
        let (mut insides, mut pattern) = (Vec::new(), Vec::new());
        for (index, stretch) in stretches.into_iter().enumerate() {
            let separators = border + index.saturating_sub(1) * width..border + (index + 1) * width;
            let members: Vec<_> = separators.chain(stretch.columns.iter().copied()).collect();
            let mut inside = stretch.inside(chain);
            inside.reduce()?;
            members.iter().zip(&inside.corner.column(members.len())).for_each(|(at, value)| pull[*at] += value);
            squares += inside.squares();
            insides.push(inside);
            pattern.push(members);
        }
        pattern.extend(priors.iter().map(|(columns, _)| columns.clone()));
        plan.take_if(|plan| plan.pattern != pattern);
        let plan = plan.get_or_insert_with(|| Plan::new(unknowns, pattern).into()).clone();
        let blocks = insides.iter().map(|inside| &inside.corner).chain(priors.iter().map(|(_, block)| block));
        let panels = Panels::factorise(plan.clone(), &blocks.collect::<Vec<_>>(), &diagonal)?;

        let held = DMatrix::from_fn(unknowns, held.len(), |row, column| held[column].get(row).copied().unwrap_or(0.0));
        let solved = held.as_slice().chunks_exact(unknowns).flat_map(|direction| panels.solve(direction));
        let solved = DMatrix::from_iterator(unknowns, held.ncols(), solved);
        let root = (DMatrix::identity(held.ncols(), held.ncols()) + held.tr_mul(&solved)).cholesky()?;
        let downdate = root.l().solve_lower_triangular(&solved.transpose())?.transpose();
        let mut step = panels.solve(&pull);
        for column in downdate.as_slice().chunks_exact(unknowns) {
            add_scaled(&mut step, -dot(column, &pull), column);
        }
        let (squares, held_determinant) = (squares - dot(&pull, &step), root.ln_determinant());
        squares.is_finite().then_some(SparseFactor {
            insides,
            plan,
            panels,
            downdate,
            step,
            border,
            squares,
            held_determinant,
        })
    }
}

impl Stretch {
    /// Its inside, with a border of the separator before it, its own separator, and its columns.
    fn inside(&self, chain: &Bordered) -> Bordered {
        let width = chain.width;
        let (before, count) = (if self.first == 0 { 0 } else { width }, self.columns.len());
        let (size, separators) = (self.rows - before - width, before + width);
        let mut inside = Bordered::new(size, width, separators + count);
        let Bordered { band, edge, corner, stride, border: last, .. } = &mut inside;
        // Where a row of the stretch goes: into the band, or else into the border.
        let place = |row: usize| match row.checked_sub(before) {
            Some(inner) if inner < size => Ok(inner),
            Some(_) => Err(row - size),
            None => Err(row),
        };
        for row in 0..self.rows {
            let entries = &chain.band[(self.first + row) * width..][..width.min(self.rows - row)];
            for (apart, entry) in entries.iter().enumerate() {
                match (place(row), place(row + apart)) {
                    (Ok(inner), Ok(_)) => band[inner * width + apart] = *entry,
                    (Ok(inner), Err(column)) | (Err(column), Ok(inner)) => edge[inner * *stride + column] = *entry,
                    // The stretch before has counted those within its separator.
                    (Err(a), Err(b)) if b >= before => corner[(b, a)] = *entry,
                    _ => {}
                }
            }
            let (by_column, right) = (self.edge.iter().skip(row).step_by(self.rows), chain.edge[self.first + row]);
            match place(row) {
                Ok(inner) => {
                    let entries = &mut edge[inner * *stride..][separators..=*last];
                    entries.iter_mut().zip(by_column).for_each(|(entry, value)| *entry = *value);
                    entries[count] = right;
                }
                Err(at) => {
                    by_column.enumerate().for_each(|(column, value)| corner[(separators + column, at)] = *value);
                    corner[(*last, at)] = if at >= before { right } else { 0.0 };
                }
            }
        }
        for (a, b) in (0..count).flat_map(|b| (b..count).map(move |a| (a, b))) {
            corner[(separators + a, separators + b)] = self.corner[packed(a, b)];
        }
        inside
    }
}

impl SparseFactor {
    pub fn path_step(&self) -> Vec<f64> {
        let mut path = Vec::new();
        for (index, (inside, members)) in self.insides.iter().zip(&self.plan.pattern).enumerate() {
            path.extend(inside.substitute(&members.iter().map(|member| self.step[*member]).collect::<Vec<_>>()));
            path.extend(&self.step[self.border + index * inside.width..][..inside.width]);
        }
        path
    }

    pub fn log_determinant(&self) -> f64 {
        let insides: f64 = self.insides.iter().map(Bordered::log_determinant).sum();
        insides + self.panels.log_determinant() + self.held_determinant
    }
}

/// The place of an entry in a lower triangle that is stored row by row.
#[inline]
fn packed(a: usize, b: usize) -> usize {
    a.max(b) * (a.max(b) + 1) / 2 + a.min(b)
}
