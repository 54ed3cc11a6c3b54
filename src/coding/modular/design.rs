//! A code and its moduli applied to a shape.
//!
//! Workers see how many moduli there are, so that depends on the shape and the precision alone.

use crate::coding::scheme::Code;
use crate::coding::tiling::grid::{Band, Grid};
use crate::coding::{Side, Task};
use crate::matrix::{Field, Precision};

/// The largest primes that fit a byte.
const PRIMES: [u8; 16] = [251, 241, 239, 233, 229, 227, 223, 211, 199, 197, 193, 191, 181, 179, 173, 167];
const SINGLE_PRECISION_MODULI: usize = 8;
/// The largest N. Share i is a value at the point i + 1, and the points must differ modulo every prime.
pub(crate) const MAX_SHARES: usize = 128;
/// What a local product in double precision is off by, and so the probes that measure ours.
const LOCAL_ERROR: f64 = 2.0 * f64::EPSILON;

/// Everything public about a job. Its code has the exponents of a complex scheme, whatever the inputs are.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Design {
    pub code: Code,
    pub task: Task,
    pub moduli: &'static [u8],
}

impl Design {
    /// With enough moduli to be as accurate as a local product, or in single precision with eight.
    pub fn new(code: Code, task: Task, precision: Precision) -> Self {
        let with = |count| Self { code, task, moduli: &PRIMES[..count] };
        let most = if precision == Precision::F32 { SINGLE_PRECISION_MODULI } else { PRIMES.len() };
        (SINGLE_PRECISION_MODULI..most)
            .map(with)
            .find(|fewer| fewer.rounding_error() <= LOCAL_ERROR)
            .unwrap_or(with(most))
    }

    /// With the moduli of a stored plan, if they are ours.
    pub fn with_moduli(code: Code, task: Task, moduli: &[u8]) -> Option<Self> {
        let moduli =
            PRIMES.get(..moduli.len()).filter(|&ours| ours == moduli && ours.len() >= SINGLE_PRECISION_MODULI)?;
        (code.shares <= MAX_SHARES).then_some(Self { code, task, moduli })
    }

    /// Every entry of the integer product is kept below this, which is just short of half the moduli's product.
    pub fn bound(&self) -> f64 {
        self.moduli.iter().map(|&modulus| f64::from(modulus)).product::<f64>() * (0.5 - 1e-7)
    }

    /// A scaled entry of 1 becomes this integer: the largest power of two whose square is within the bound.
    pub fn one(&self) -> f64 {
        2_f64.powi(self.bound().sqrt().log2().floor() as i32)
    }

    pub fn predicted_error(&self) -> f64 {
        self.rounding_error().hypot(LOCAL_ERROR)
    }

    /// Each of the inner terms is rounded on both sides, in rows and columns whose norms are typically 0.7·√bound.
    fn rounding_error(&self) -> f64 {
        ((self.task.shape[1] * self.task.field.parts()) as f64 / (3.0 * self.bound())).sqrt()
    }

    /// Of an input's [real view](super::real_view). No cell parts the two halves of a complex entry.
    pub fn input_grid(&self, side: Side) -> Grid {
        let [rows, inner, cols] = self.task.shape;
        let parts = self.task.field.parts();
        let (shape, stretch) = if side == Side::A { ([rows, inner], [1, parts]) } else { ([inner, cols], [parts; 2]) };
        let grid = Grid::cut(shape, Field::Real, self.code.along_cut(side, self.code.blocks[side as usize]));
        let stretched = |lengths: [usize; 2]| [0, 1].map(|axis| lengths[axis] * stretch[axis]);
        Grid { shape: stretched(shape), cell: stretched(grid.cell), ..grid }
    }

    pub fn product_grid(&self) -> Grid {
        let cells = if self.code.scheme.cuts_inner() { [1, 1] } else { self.code.blocks };
        Grid::cut([self.task.shape[0], self.task.shape[2]], self.task.field, cells)
    }

    pub fn share_shape(&self, side: Side) -> [usize; 3] {
        let [rows, cols] = self.input_grid(side).cell;
        [self.moduli.len(), rows, cols]
    }

    pub fn result_shape(&self) -> [usize; 3] {
        [self.moduli.len(), self.share_shape(Side::A)[1], self.share_shape(Side::B)[2]]
    }

    /// Where a band of a grid's cell lies in a share or a result: a run of bytes in each plane.
    pub fn runs(&self, grid: &Grid, band: &Band) -> Vec<std::ops::Range<usize>> {
        let [rows, cols] = grid.cell;
        let parts = grid.field.parts();
        let starts =
            (0..self.moduli.len()).map(|plane| ((plane * rows + band.rows.start) * cols + band.cols.start) * parts);
        starts.map(|start| start..start + band.entries() * parts).collect()
    }
}

/// Covers a cell with bands of at most `entries` entries, in powers of two, so that their runs are often whole pages.
pub(super) fn bands(grid: &Grid, entries: usize) -> impl Iterator<Item = Band> + use<> {
    let [rows, cols] = grid.cell;
    let entries = 1 << entries.max(2).ilog2();
    Band { rows: 0..rows, cols: 0..cols }.cut(1 << (entries / cols).max(1).ilog2(), entries)
}
