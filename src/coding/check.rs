//! Freivalds' test of one worker's result, as it streams in.
//!
//! Ĉ is accepted when it is finite and each row of ĈP − Â(B̂P) is within τ·u·‖row of Â‖·‖B̂‖_F, where P is eight
//! secret probes and u is the unit roundoff. The probes are drawn anew for each upload, so verdicts teach nothing.
//! A lie below the tolerance passes here, and shows in the error measured on the decoded product.

use std::io::{self, BufRead};

use rand::CryptoRng;

use super::probes;
use crate::matrix::simd::sum_of_squares;
use crate::matrix::thin::{ROWS_AT_ONCE, Thin};
use crate::matrix::{Layout, Precision};

const PROBES: usize = 8;
const BAND_BYTES: usize = 64 << 10;
/// Very long rows are taken fewer at a time than the kernel would like, to save memory.
const MAX_BAND_BYTES: usize = 2 << 20;

/// The state of checking one result.
pub(crate) struct Check {
    probes: Thin,
    /// Â(B̂P).
    expected: Vec<f64>,
    tolerances: Vec<f64>,
    rows: Rows,
    checked_rows: usize,
    squared_residuals: f64,
    within_tolerance: bool,
}

impl Check {
    /// Reads the entries of the share, whose two layouts fit each other. `coherence` is [`super::Design::coherence`].
    pub fn new(
        (a, a_entries): (Layout, impl BufRead),
        (b, b_entries): (Layout, impl BufRead),
        coherence: f64,
        rng: &mut impl CryptoRng,
    ) -> io::Result<Self> {
        let ([inner, cols], field) = (b.shape, b.dtype.field());
        let probes = Thin::new(&probes::draw(cols, PROBES, field, rng), cols, field, field);
        let (b_times_probes, b_squares) = multiply(b, b_entries, &probes)?;
        let (expected, a_squares) = multiply(a, a_entries, &Thin::new(&b_times_probes, inner, field, field))?;

        // A running sum of terms of one sign loses √inner times more than one of mixed signs.
        let worker = b.dtype.precision().unit_roundoff() * (1.0 + coherence * (inner as f64).sqrt());
        let our_own = Precision::F64.unit_roundoff() * (cols as f64 / inner as f64).sqrt();
        let unit = 8.0 * (worker + our_own) * b_squares.iter().sum::<f64>().sqrt();
        Ok(Self {
            probes,
            expected,
            tolerances: a_squares.iter().map(|squares| unit * squares.sqrt()).collect(),
            rows: Rows::new(Layout { shape: [a.shape[0], cols], dtype: b.dtype }),
            checked_rows: 0,
            squared_residuals: 0.0,
            within_tolerance: true,
        })
    }

    /// The most memory that checking a result of this share takes.
    pub fn memory_needed(a: Layout, b: Layout) -> u64 {
        let (lengths, parts) = (a.shape[0] + 2 * b.shape[0] + 2 * b.shape[1], b.dtype.field().parts());
        let band = (lengths * ROWS_AT_ONCE * parts * size_of::<f64>() + BAND_BYTES).min(MAX_BAND_BYTES);
        // For each index, the probes' numbers, and one each for a very long row and for its widened copy.
        (lengths * (PROBES.min(b.shape[1]) + 2) * parts * parts * size_of::<f64>() + 3 * band) as u64
    }

    /// Takes the next bytes of the result's entries, in row-major order. Bytes past the end are ignored.
    pub fn feed(&mut self, bytes: &[u8]) {
        let width = self.probes.output_width();
        let mut products = Vec::new();
        self.rows.feed(bytes, |band| {
            products.clear();
            self.probes.append_product(band, &mut products);
            for found in products.chunks(width) {
                let distance = probes::distance(found, &self.expected[self.checked_rows * width..][..width]);
                let tolerance = self.tolerances[self.checked_rows];
                // False for NaN, which is what any entry that is not finite leads to.
                self.within_tolerance &= distance <= tolerance;
                self.squared_residuals += (distance / tolerance.max(f64::MIN_POSITIVE)).powi(2);
                self.checked_rows += 1;
            }
        });
    }

    /// If the whole result has passed, the root mean square of its rows' residuals as fractions of their tolerances.
    pub fn residual(&self) -> Option<f64> {
        (self.within_tolerance && self.checked_rows == self.tolerances.len())
            .then(|| (self.squared_residuals / self.checked_rows as f64).sqrt())
    }
}

impl io::Write for Check {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.feed(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A streamed matrix times `thin`, and the sum of the squares of each of its rows.
fn multiply(layout: Layout, mut entries: impl BufRead, thin: &Thin) -> io::Result<(Vec<f64>, Vec<f64>)> {
    let (mut rows, mut products, mut squares) = (Rows::new(layout), Vec::new(), Vec::new());
    while squares.len() < layout.shape[0] {
        let bytes = Some(entries.fill_buf()?).filter(|bytes| !bytes.is_empty()).ok_or(io::ErrorKind::UnexpectedEof)?;
        rows.feed(bytes, |band| {
            thin.append_product(band, &mut products);
            squares.extend(band.chunks(layout.shape[1] * layout.dtype.field().parts()).map(sum_of_squares));
        });
        let count = bytes.len();
        entries.consume(count);
    }
    Ok((products, squares))
}

/// Cuts a stream of bytes into bands of whole rows in double precision.
struct Rows {
    precision: Precision,
    band_bytes: usize,
    bytes_left: usize,
    /// Collects a band that does not arrive whole and aligned.
    words: Vec<f64>,
    filled: usize,
    widened: Vec<f64>,
}

impl Rows {
    fn new(layout: Layout) -> Self {
        let (row_bytes, bytes_left) = (layout.shape[1] * layout.dtype.bytes(), layout.bytes() as usize);
        let height = (BAND_BYTES / row_bytes).max(1).next_multiple_of(ROWS_AT_ONCE).min(MAX_BAND_BYTES / row_bytes);
        let band_bytes = (height.max(1) * row_bytes).min(bytes_left);
        let words = vec![0.0; band_bytes.div_ceil(size_of::<f64>())];
        Self { precision: layout.dtype.precision(), band_bytes, bytes_left, words, filled: 0, widened: Vec::new() }
    }

    fn feed(&mut self, mut bytes: &[u8], mut visit: impl FnMut(&[f64])) {
        while !bytes.is_empty() && self.bytes_left > 0 {
            let wanted = self.band_bytes.min(self.bytes_left);
            let (mut band, rest) = bytes.split_at(bytes.len().min(wanted - self.filled));
            bytes = rest;
            if band.len() < wanted || !band.as_ptr().cast::<f64>().is_aligned() {
                let collected = &mut bytemuck::cast_slice_mut(&mut self.words)[..wanted];
                collected[self.filled..][..band.len()].copy_from_slice(band);
                self.filled += band.len();
                if self.filled < wanted {
                    return;
                }
                band = collected;
            }
            if self.precision == Precision::F64 {
                visit(bytemuck::cast_slice(band));
            } else {
                self.widened.clear();
                self.widened.extend(bytemuck::cast_slice::<u8, f32>(band).iter().copied().map(f64::from));
                visit(&self.widened);
            }
            (self.filled, self.bytes_left) = (0, self.bytes_left - wanted);
        }
    }
}
