//! The model at one diagonal covariance `Σ₀` near its fit, factorised once and applied to batches.
//!
//! With `G = Z Σ₀^½`, `C = I + GᵀG` and `L Lᵀ = XᵀV₀⁻¹X`, all follows from `C⁻¹` and `T = C⁻¹GᵀX L⁻ᵀ`. In particular
//! `K = GᵀP₀G` is `I − C⁻¹ − T Tᵀ`. Effects are in the order of the sparse layout.

use super::basis::Basis;
use super::crossed::FULLEST;
use crate::data::replicate::Rows;
use crate::engine::contract::Slot;
use crate::numeric::linalg::batch::{self, Batch, LANES, ZEROS, add_transposed, dots};
use crate::numeric::linalg::dense::{add_cross_products, cholesky, solve_lower_columns};
use crate::numeric::linalg::lanes::dot;
use crate::numeric::matrix::Matrix;
use crate::numeric::sparse::System;
use multiversion::multiversion;

/// The rows are read this many at a time.
const TILE: usize = 256;

/// One entry of `Σ`.
pub struct Entry {
    /// For each cluster, the places of the entry's two effects.
    pub pairs: Vec<[u32; 2]>,
    /// Its value in `Σ₀`, and one over the product of the two SDs there.
    pub centre: f64,
    pub scale: f64,
}

pub struct Fitted {
    system: System,
    /// The entries of `G` by rows, and each factor's SDs.
    g: Vec<f64>,
    sds: Vec<Vec<f64>>,
    t: Matrix,
    /// `L⁻ᵀ`, and the matrix that takes whitened fixed effects to the user's.
    whitening: Matrix,
    to_user: Matrix,
    pub entries: Vec<Entry>,
}

/// All that is kept of a batch of responses.
#[derive(Clone, Default)]
pub struct Responses {
    /// `yᵀy` and `yᵀP₀y`.
    pub total: Batch,
    pub squares: Batch,
    /// `L⁻¹XᵀV₀⁻¹y`.
    fixed: Vec<Batch>,
    tile: Vec<Batch>,
    gathered: Vec<Batch>,
}

fn zero(vector: &mut Vec<Batch>, length: usize) {
    vector.clear();
    vector.resize(length, ZEROS);
}

impl Fitted {
    /// `x_inverse` is the inverse of the basis's triangle. `None` if the factor would be too large.
    pub fn new(basis: &Basis, centre: &[f64], x_inverse: &Matrix) -> Option<Self> {
        let (model, p) = (&basis.model, basis.model.p());
        let layout = model.effects.layout(&model.groups.factors, model.groups.hierarchy.is_some());
        (layout.fill().0 <= FULLEST).then_some(())?;
        let (mut entries, mut sds) = (Vec::new(), Vec::new());
        for (pattern, places) in model.effects.patterns.iter().zip(&layout.places) {
            let own: Vec<f64> =
                pattern.indexed().filter(|(_, (a, b))| a == b).map(|(i, _)| centre[i].sqrt()).collect();
            for (i, (a, b)) in pattern.indexed() {
                let mut pairs: Vec<[u32; 2]> =
                    places.chunks_exact(pattern.q).map(|own| [own[a], own[b]]).collect();
                crate::numeric::order::sort_by(&mut pairs, |pair| pair[0]);
                entries.push(Entry { pairs, centre: centre[i], scale: (own[a] * own[b]).recip() });
            }
            sds.push(own);
        }
        let columns: Vec<_> = basis.z.iter().flat_map(Matrix::columns).zip(sds.iter().flatten()).collect();
        let g = Matrix::from_fn(layout.width, model.rows(), |a, row| columns[a].0[row] * columns[a].1)
            .into_values();
        let (mut system, mut gathered) = (System::new(layout.into()), Vec::new());
        let (width, order) = (system.layout.width, system.layout.order());
        system.factorise(width, &g, std::iter::repeat(1.0)).then_some(())?;

        let (mut products, mut solved) = (Matrix::zeros(order, p), Matrix::zeros(p, order));
        for (x, out) in basis.x.columns().zip(products.columns_mut()) {
            system.layout.gather(width, &g, x.iter().copied(), out);
        }
        for first in (0..p).step_by(LANES) {
            let lanes = 0..LANES.min(p - first);
            zero(&mut gathered, order);
            for (row, own) in gathered.iter_mut().enumerate() {
                lanes.clone().for_each(|lane| own[lane] = products.at(row, first + lane));
            }
            system.solve_batch(&mut gathered);
            solved
                .columns_mut()
                .zip(&gathered)
                .for_each(|(out, own)| out[first..][lanes.clone()].copy_from_slice(&own[lanes.clone()]));
        }
        let (mut factor, mut inverse) = (Matrix::identity(p), Matrix::identity(p));
        add_cross_products(-1.0, products.view(), solved.view().transpose(), &mut factor, p);
        cholesky(&mut factor, p, p).then_some(())?;
        solve_lower_columns(&factor, p, p, &mut solved);
        solve_lower_columns(&factor, p, p, &mut inverse);
        let (whitening, to_user) = (inverse.transposed(), inverse.times(x_inverse));
        Some(Self { system, g, sds, t: solved.transposed(), whitening, to_user, entries })
    }

    /// Reads the responses of a `batch` into the lanes from `first` on, and writes their `scores` `GᵀP₀y`.
    pub fn load(
        &self,
        basis: &Basis,
        first: usize,
        batch: &[Slot],
        out: &mut Responses,
        scores: &mut Vec<Batch>,
    ) {
        let mut products = vec![ZEROS; basis.model.p()];
        zero(&mut out.gathered, self.system.layout.order());
        zero(&mut out.fixed, products.len());
        zero(&mut out.tile, TILE);
        read_rows(self, basis, first, batch, out, &mut products);
        scores.clone_from(&out.gathered);
        self.system.solve_batch(scores);
        add_transposed(1.0, self.whitening.view(), &products, &mut out.fixed);
        add_transposed(-1.0, self.t.view(), &out.gathered, &mut out.fixed);
        let (random, fixed) = (dots(scores, &out.gathered), dots(&out.fixed, &out.fixed));
        out.squares = std::array::from_fn(|lane| out.total[lane] - random[lane] - fixed[lane]);
        add_transposed(-1.0, self.t.view().transpose(), &out.fixed, scores);
    }

    /// `out = K x`.
    pub fn apply(&self, x: &[Batch], out: &mut Vec<Batch>) {
        let mut along = vec![ZEROS; self.t.width()];
        x.clone_into(out);
        self.system.solve_batch(out);
        out.as_flattened_mut().iter_mut().zip(x.as_flattened()).for_each(|(out, x)| *out = x - *out);
        add_transposed(1.0, self.t.view(), x, &mut along);
        add_transposed(-1.0, self.t.view().transpose(), &along, out);
    }

    /// How the fixed effects differ from the basis's, where the responses less `G moves` are fitted at `Σ₀`.
    pub fn beta(&self, responses: &Responses, moves: &[Batch]) -> Vec<Batch> {
        let (mut whitened, mut out) = (responses.fixed.clone(), vec![ZEROS; responses.fixed.len()]);
        add_transposed(-1.0, self.t.view(), moves, &mut whitened);
        add_transposed(1.0, self.to_user.view(), &whitened, &mut out);
        out
    }

    /// The standard errors at `Σ₀`, in units of `σ`.
    pub fn unit_errors(&self) -> Vec<f64> {
        self.to_user.columns().map(|column| dot(column, column).sqrt()).collect()
    }

    /// One factor's `Zᵀ r` in one lane, from the `scores` `Gᵀ r`.
    pub fn scores(&self, factor: usize, scores: &[Batch], lane: usize) -> Matrix {
        let (places, sds) = (self.system.layout.places[factor].iter(), &self.sds[factor]);
        let own = places.zip(sds.iter().cycle()).map(|(&place, sd)| scores[place as usize][lane] / sd);
        Matrix::from_columns(sds.len(), own.collect())
    }
}

/// The one pass over the rows: it sets `yᵀy`, and adds up `Gᵀy` and the `products` `Xᵀy`.
#[multiversion(targets("x86_64+avx2"))]
fn read_rows(
    own: &Fitted,
    basis: &Basis,
    first: usize,
    batch: &[Slot],
    out: &mut Responses,
    products: &mut [Batch],
) {
    let (layout, mut y) = (&own.system.layout, [0.0; TILE]);
    let mut rows = layout.rows(layout.width, &own.g);
    out.total = ZEROS;
    for start in (0..basis.model.rows()).step_by(TILE) {
        let tile = &mut out.tile[..TILE.min(basis.model.rows() - start)];
        for (slot, lane) in batch.iter().zip(first..LANES) {
            basis.centre(&slot.replicate, Rows::From(0), start, &mut y[..tile.len()]);
            tile.iter_mut().zip(&y).for_each(|(out, &y)| out[lane] = y);
        }
        for (&y, row) in tile.iter().zip(&mut rows) {
            row.g
                .iter()
                .zip(row.columns)
                .for_each(|(&g, &column)| batch::add(g, y, &mut out.gathered[column as usize]));
        }
        batch::add(1.0, dots(tile, tile), &mut out.total);
        add_transposed(1.0, basis.x.view().subrows(start, tile.len()), tile, products);
    }
}
