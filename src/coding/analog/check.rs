//! Freivalds' test of one worker's result, as it streams in.
//!
//! Ĉ is accepted when it is finite and each row of ĈP − Â(B̂P) is within τ·u·‖row of Â‖·‖B̂‖_F, where P is eight
//! secret probes and u is the unit roundoff. The probes are drawn anew for each upload, so verdicts teach nothing.
//! A lie below the tolerance passes here, and shows in the error measured on the decoded product.
//!
//! A very wide result is cut into pieces, and each must pass as the product of Â and its own columns of B̂.

use std::io;
use std::ops::Range;

use rand::CryptoRng;

use crate::coding::Check;
use crate::coding::inputs::probes::{self, FoldedShape, SPAN, Sums, depths};
use crate::coding::tiling::grid::{Band, cut};
use crate::coding::tiling::reader::BandReader;
use crate::matrix::simd::sum_of_squares;
use crate::matrix::thin::{ThinMatrix, group_height};
use crate::matrix::{Layout, Loan, Precision, Source, Typed};

pub(super) const PROBES: usize = 8;

/// The state of checking one result.
pub(crate) struct Freivalds<'a> {
    sides: [Typed<'a>; 2],
    result: Layout,
    coherence: f64,
    fold: FoldedShape,
    probes: ThinMatrix,
    expected: Expected,
    /// Collects a band that does not arrive whole and aligned.
    collected: Vec<f64>,
    filled: usize,
    /// How many pieces of rows have been checked.
    checked: usize,
    squared_residuals: f64,
    within_tolerance: bool,
}

/// For each piece of some rows.
#[derive(Default)]
struct Expected {
    rows: Range<usize>,
    /// Â(B̂P).
    products: Vec<f64>,
    tolerances: Vec<f64>,
}

/// The most memory that checking a result takes, when the share's inner dimension is `inner`.
pub(crate) fn memory_needed(result: Layout, inner: usize) -> u64 {
    let [rows, cols] = result.shape;
    let parts = result.dtype.field().parts();
    let height = rows.min(stretch(inner, SPAN));
    let width = cols.min(SPAN);
    let depth = depths([height, inner], SPAN).next().unwrap_or_default().len();
    let probed = (width + (height + 2 * depth) * cols.div_ceil(SPAN)) * (PROBES + 1) * parts;
    ((probed + 2 * group_height(width) * width) * parts * size_of::<f64>()) as u64
}

/// How many rows to work out at a time. B̂ is read again for each stretch, so it is several times as tall as B̂.
fn stretch(inner: usize, span: usize) -> usize {
    span.max(8 * inner)
}

/// τ·u, for a worker's sums of `inner` terms and our own of `probed`.
pub(super) fn tolerance(precision: Precision, coherence: f64, inner: usize, probed: usize) -> f64 {
    // A running sum of terms of one sign loses √inner times more than one of mixed signs.
    let worker = precision.unit_roundoff() * (1.0 + coherence * (inner as f64).sqrt());
    8.0 * (worker + Precision::F64.unit_roundoff() * (probed as f64 / inner as f64).sqrt())
}

impl<'a> Freivalds<'a> {
    /// The share's sides fit each other and the result. `coherence` is [`super::Design::coherence`].
    /// `span` is [`SPAN`], except in tests.
    pub fn new(sides: [Typed<'a>; 2], result: Layout, coherence: f64, span: usize, rng: &mut impl CryptoRng) -> Self {
        let width = result.shape[1].min(span);
        let field = result.dtype.field();
        Self {
            sides,
            result,
            coherence,
            fold: FoldedShape { shape: result.shape, span },
            probes: ThinMatrix::new(&probes::draw(width, PROBES, field, rng), width, field, field),
            expected: Expected::default(),
            collected: Vec::new(),
            filled: 0,
            checked: 0,
            squared_residuals: 0.0,
            within_tolerance: true,
        }
    }

    /// The entries to check next, having worked out what to expect of them.
    fn next_band(&mut self) -> io::Result<Option<Band>> {
        let [rows, cols] = self.result.shape;
        let row = self.checked / self.fold.pieces();
        if row == self.expected.rows.end && row < rows {
            self.expected = self.expect(row..rows.min(row + stretch(self.sides[0].shape()[1], self.fold.span)))?;
        }
        let left =
            Band { rows: row..self.expected.rows.end, cols: self.checked % self.fold.pieces() * self.fold.span..cols };
        Ok(left.cut(if self.fold.pieces() == 1 { group_height(cols) } else { 1 }, self.fold.span).next())
    }

    fn expect(&self, rows: Range<usize>) -> io::Result<Expected> {
        let [a, b] = &self.sides;
        let span = self.fold.span;
        let field = self.result.dtype.field();
        let [inner, cols] = b.shape();
        let width = self.fold.pieces() * self.probes.output_width();
        let mut a_squares = vec![0.0; rows.len()];
        let mut b_squares = vec![0.0; self.fold.pieces()];
        let products = Sums::zeros(rows.len(), width);
        for depth in depths([rows.len(), inner], span) {
            let b_times_probes = Sums::zeros(depth.len(), width);
            BandReader::new(b, depth.clone(), 0..cols, span).visit(|band, scalars| {
                let piece = band.cols.start / span;
                b_times_probes.add([band.rows.start, piece], scalars, &self.probes, 0..band.cols.len());
                b_squares[piece] += sum_of_squares(scalars);
            })?;
            let thin = ThinMatrix::new(&b_times_probes.into_values(), depth.len(), field, field);
            BandReader::new(a, rows.clone(), depth, span).visit(|band, scalars| {
                products.add([band.rows.start, 0], scalars, &thin, band.cols.clone());
                for (squares, row) in
                    a_squares[band.rows.clone()].iter_mut().zip(scalars.chunks(band.cols.len() * field.parts()))
                {
                    *squares += sum_of_squares(row);
                }
            })?;
        }

        let unit = |(piece, squares): (Range<usize>, f64)| {
            tolerance(self.result.dtype.precision(), self.coherence, inner, piece.len()) * squares.sqrt()
        };
        let units: Vec<_> = cut(0..cols, span).zip(b_squares).map(unit).collect();
        let tolerances = a_squares.iter().flat_map(|squares| units.iter().map(|unit| unit * squares.sqrt())).collect();
        Ok(Expected { rows, products: products.into_values(), tolerances })
    }

    fn probe(&self, band: &Band, bytes: &[u8]) -> Vec<f64> {
        let entries = Loan::Borrowed(bytes).widened(self.result.dtype.precision());
        self.probes.product(entries.scalars(), 0..band.cols.len())
    }

    fn judge(&mut self, band: &Band, probed: &[f64]) {
        let width = probed.len() / band.rows.len();
        let first = self.checked - self.expected.rows.start * self.fold.pieces();
        for (at, found) in (first..).zip(probed.chunks(width)) {
            let distance = probes::distance(found, &self.expected.products[at * width..][..width]);
            let tolerance = self.expected.tolerances[at];
            // False for NaN, which is what any entry that is not finite leads to.
            self.within_tolerance &= distance <= tolerance;
            self.squared_residuals += (distance / tolerance.max(f64::MIN_POSITIVE)).powi(2);
        }
        self.checked += band.rows.len();
    }
}

impl Check for Freivalds<'_> {
    /// If the whole result has passed, the root mean square of its rows' residuals as fractions of their tolerances.
    fn residual(&self) -> Option<f64> {
        (self.within_tolerance && self.checked == self.result.shape[0] * self.fold.pieces())
            .then(|| (self.squared_residuals / self.checked as f64).sqrt())
    }
}

impl io::Write for Freivalds<'_> {
    /// Bytes past the result's end are ignored.
    fn write(&mut self, mut bytes: &[u8]) -> io::Result<usize> {
        let length = bytes.len();
        while !bytes.is_empty()
            && let Some(band) = self.next_band()?
        {
            let wanted = band.entries() * self.result.dtype.bytes();
            let arrived;
            (arrived, bytes) = bytes.split_at(bytes.len().min(wanted - self.filled));
            if arrived.len() == wanted && arrived.as_ptr().cast::<f64>().is_aligned() {
                self.judge(&band, &self.probe(&band, arrived));
                continue;
            }
            self.collected.resize(self.collected.len().max(wanted.div_ceil(size_of::<f64>())), 0.0);
            bytemuck::cast_slice_mut(&mut self.collected)[self.filled..][..arrived.len()].copy_from_slice(arrived);
            self.filled = (self.filled + arrived.len()) % wanted;
            if self.filled == 0 {
                self.judge(&band, &self.probe(&band, &bytemuck::cast_slice(&self.collected)[..wanted]));
            }
        }
        Ok(length)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
