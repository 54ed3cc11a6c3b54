//! A code and its moduli applied to a shape.
//!
//! Workers see how many moduli there are, so that depends on the shape and the options alone.

use crate::coding::scheme::Code;
use crate::coding::tiling::grid::{Band, Grid};
use crate::coding::{Side, Task};
use crate::matrix::{Field, Precision};

/// The largest primes that fit a byte.
const PRIMES: [u8; 16] = [251, 241, 239, 233, 229, 227, 223, 211, 199, 197, 193, 191, 181, 179, 173, 167];
const SINGLE_PRECISION_MODULI: usize = 8;
/// Fewer moduli than this have no digits to spare, and so few that rounding a factor costs none of them.
const FEWEST_FOR_POWERS_OF_TWO: usize = 8;
/// The moduli for an `accuracy` are predicted to be this many times more accurate.
const ACCURACY_MARGIN: f64 = 2.0;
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
    /// With the fewest moduli that meet `accuracy` or match a local product, and in single precision at most eight.
    pub fn new(code: Code, task: Task, precision: Precision, accuracy: Option<f64>) -> Self {
        let with = |count| Self { code, task, moduli: &PRIMES[..count] };
        let most = if precision == Precision::F32 { SINGLE_PRECISION_MODULI } else { PRIMES.len() };
        let is_enough = |design: &Self| {
            design.rounding_error() <= LOCAL_ERROR
                || accuracy.is_some_and(|accuracy| ACCURACY_MARGIN * design.predicted_error() <= accuracy)
        };
        (1..most).map(with).find(is_enough).unwrap_or(with(most))
    }

    /// With the moduli of a stored plan, if they are ours and leave room for the shape.
    pub fn with_moduli(code: Code, task: Task, moduli: &[u8]) -> Option<Self> {
        let moduli = PRIMES.get(..moduli.len()).filter(|&ours| ours == moduli && !ours.is_empty())?;
        Some(Self { code, task, moduli }).filter(|design| code.shares <= MAX_SHARES && design.room() > 0.0)
    }

    /// What the owner can change for more moduli, if more would help.
    pub fn advice(&self) -> Option<&'static str> {
        if self.moduli.len() >= Self::new(self.code, self.task, Precision::F64, None).moduli.len() {
            return None;
        }
        Some(match self.moduli.len() {
            SINGLE_PRECISION_MODULI => "precision f64 would lower the error, if no accuracy is set",
            _ => "a smaller number for accuracy would lower the error",
        })
    }

    /// Every entry of the integer product is kept below this, which is just short of half the moduli's product.
    pub fn bound(&self) -> f64 {
        self.moduli.iter().map(|&modulus| f64::from(modulus)).product::<f64>() * (0.5 - 1e-7)
    }

    /// The terms of each entry of the real product.
    pub fn terms(&self) -> f64 {
        (self.task.shape[1] * self.task.field.parts()) as f64
    }

    /// A row or column of this norm stays within √bound when each of its entries is rounded, and so moves by up to ½.
    pub fn room(&self) -> f64 {
        self.bound().sqrt() - self.terms().sqrt() / 2.0
    }

    /// Whether every row and column is scaled to fill its room. If not, each factor is a power of two.
    pub fn fills_room(&self) -> bool {
        self.moduli.len() < FEWEST_FOR_POWERS_OF_TWO
    }

    /// Of a scaled row or column. A power of two leaves the norm between half its room and all of it.
    pub fn typical_squared_norm(&self) -> f64 {
        if self.fills_room() { self.room().max(0.0).powi(2) } else { self.bound() / 2.0 }
    }

    /// A scaled entry of 1 becomes this integer: the largest power of two whose square is within the bound.
    pub fn one(&self) -> f64 {
        2_f64.powi(self.bound().sqrt().log2().floor() as i32)
    }

    pub fn predicted_error(&self) -> f64 {
        self.rounding_error().hypot(LOCAL_ERROR)
    }

    /// Each term is rounded on both sides, with a variance of 1/12 on each.
    fn rounding_error(&self) -> f64 {
        (self.terms() / (6.0 * self.typical_squared_norm())).sqrt()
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
