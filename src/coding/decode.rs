//! Turns results into the product in one pass: mix, measure the error, and undo the scaling.

use std::collections::HashMap;
use std::io;
use std::ops::Range;
use std::sync::Mutex;

use super::bands::{Canvas, lock};
use super::grid::{Band, Grid};
use super::recipe::Recipe;
use super::{Effort, Error, Key, inputs, probes};
use crate::matrix::mix::{Mixer, OUTPUTS_AT_ONCE, TILE, weighted_sum};
use crate::matrix::simd::{all_finite, vectorised};
use crate::matrix::thin::{ROWS_AT_ONCE, Thin};
use crate::matrix::{Array, Buffer, Loan, Matrix, Precision, Scalar};

/// Results in memory are only borrowed, so a band can be tall enough to probe at full speed.
const IN_MEMORY_BAND_BYTES: usize = 6 << 20;

/// A decoded product that has passed its check.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Product {
    /// AB.
    pub matrix: Matrix,
    /// An estimate of ‖error‖_F / max(‖AB‖_F, ‖A‖_F‖B‖_F/√s): the relative error, unless AB cancels to almost nothing.
    pub measured_error: f64,
}

impl Key {
    /// Decodes from any R or more results, each given with the index of its share. More results give less error.
    ///
    /// Fails if they are too few or of the wrong layout, or if the measured error exceeds the plan's `max_error`.
    pub fn decode(&self, results: &[(usize, Array)]) -> Result<Product, Error> {
        let wanted = self.design.result_layout();
        if let Some((index, result)) = results.iter().find(|(_, result)| result.layout() != wanted) {
            return Err(Error::InvalidResults(format!("result {index} is {}, not {wanted}", result.layout())));
        }
        let Grid { shape: [rows, cols], field, .. } = self.design.product_grid();
        let mut matrix = Matrix::zeros(rows, cols, field);
        let product = Canvas::new(bytemuck::cast_slice_mut(matrix.scalars_mut()));
        let measured_error = self.decode_loans(
            &results.iter().map(|(index, _)| *index).collect::<Vec<_>>(),
            Effort { band_bytes: IN_MEMORY_BAND_BYTES, ..Effort::default() },
            &|result, bytes| Ok(Loan::Borrowed(&results[result].1.bytes()[bytes])),
            &|offset, bytes| product.write(offset, bytes),
        )?;
        Ok(Product { matrix, measured_error })
    }

    /// Decodes without holding the results or the product, and returns the measured error.
    ///
    /// `read(n, offset, bytes)` fills `bytes` from the result of share `indices[n]`. `write(offset, bytes)` gets every
    /// byte of the row-major product once. Both are called in any order and from several threads. Fails as
    /// [`Key::decode`] does, or with the first error of either; what was written must then be thrown away.
    pub fn decode_bands(
        &self,
        indices: &[usize],
        effort: Effort,
        read: impl Fn(usize, u64, &mut [u8]) -> io::Result<()> + Sync,
        write: impl Fn(u64, &[u8]) -> io::Result<()> + Sync,
    ) -> Result<f64, Error> {
        let lend =
            |result, bytes: Range<usize>| Loan::filled(bytes.len(), |target| read(result, bytes.start as u64, target));
        self.decode_loans(indices, effort, &lend, &write)
    }

    /// The same, for a caller that has the bytes at hand and can spare them a copy.
    pub(crate) fn decode_loans<'a>(
        &'a self,
        indices: &[usize],
        effort: Effort,
        lend: &'a Lend<'a>,
        write: &'a Write<'a>,
    ) -> Result<f64, Error> {
        require_enough(indices, self.design.code.shares, self.design.code.threshold)?;
        Decoder::new(self, indices, lend, write).run(effort)
    }
}

pub(super) fn require_enough(indices: &[usize], shares: usize, threshold: usize) -> Result<(), Error> {
    let mut seen = vec![false; shares];
    if let Some(index) = indices.iter().find(|&&index| index >= shares || std::mem::replace(&mut seen[index], true)) {
        return Err(Error::InvalidResults(format!("share {index} is repeated, or is not one of the {shares}")));
    }
    if indices.len() < threshold {
        return Err(Error::InvalidResults(format!("decoding needs {threshold} shares, and has {}", indices.len())));
    }
    Ok(())
}

type Lend<'a> = dyn Fn(usize, Range<usize>) -> io::Result<Loan<'a>> + Sync + 'a;
type Write<'a> = dyn Fn(u64, &[u8]) -> io::Result<()> + Sync + 'a;

struct Decoder<'a> {
    key: &'a Key,
    lend: &'a Lend<'a>,
    write: &'a Write<'a>,
    results: usize,
    result: Grid,
    product: Grid,
    recipe: Recipe,
    probes: Thin,
    probed: Mutex<Probed>,
    overflowed: Mutex<bool>,
}

/// The scaled product times the probes, so far.
struct Probed {
    /// For each row that is finished, its distance from what is expected.
    distances: Vec<f64>,
    /// By row: how many columns have been seen, and their terms.
    unfinished: HashMap<usize, (usize, Vec<f64>)>,
}

#[derive(Default)]
struct Scratch {
    planes: Buffer,
    product: Buffer,
}

impl<'a> Decoder<'a> {
    fn new(key: &'a Key, indices: &[usize], lend: &'a Lend<'a>, write: &'a Write<'a>) -> Self {
        let product = key.design.product_grid();
        Self {
            key,
            lend,
            write,
            results: indices.len(),
            result: key.design.result_grid(),
            product,
            recipe: Recipe::new(&key.design, indices),
            probes: Thin::new(&key.secrets.probes, product.shape[1], product.field, product.field),
            probed: Mutex::new(Probed { distances: vec![f64::NAN; product.shape[0]], unfinished: HashMap::new() }),
            overflowed: Mutex::new(false),
        }
    }

    fn run(&self, effort: Effort) -> Result<f64, Error> {
        let precision = self.key.design.precision;
        let bytes_per_entry =
            self.results * self.result.planes() * precision.bytes() + self.product.planes() * size_of::<f64>();
        effort.for_each(self.product.bands(effort.band_bytes / bytes_per_entry), |band, scratch| match precision {
            Precision::F32 => self.decode_band::<f32>(&band, scratch),
            Precision::F64 => self.decode_band::<f64>(&band, scratch),
        })?;

        let (measured, max_error) = (self.measured_error(), self.key.max_error);
        match measured <= max_error {
            true if *lock(&self.overflowed) => Err(Error::Overflow),
            true => Ok(measured),
            false => Err(Error::Inaccurate { measured, max_error }),
        }
    }

    fn decode_band<T: Scalar>(&self, band: &Band, scratch: &mut Scratch) -> Result<(), Error> {
        let (result, product) = (self.result.slice(band), self.product.slice(band));
        let decoded = scratch.product.room::<f64>(product.scalars());
        let mut loans = Vec::new();
        for index in 0..self.results {
            for scalars in result.pieces.iter().map(|piece| self.result.scalars(piece)) {
                loans.push((self.lend)(index, scalars.start * size_of::<T>()..scalars.end * size_of::<T>())?);
            }
        }
        if let Recipe::Mix(mixer) = &self.recipe {
            self.mix::<T>(mixer, band, &loans, &mut scratch.planes, decoded);
        }
        for (piece, scalars) in product.split(decoded) {
            // A few rows at a time go through every step while they are in cache.
            let width = scalars.len() / piece.rows.len();
            for (first, group) in (0..).step_by(ROWS_AT_ONCE).zip(scalars.chunks_mut(ROWS_AT_ONCE * width)) {
                if let Recipe::Sum(weights) = &self.recipe {
                    let results: Vec<_> = loans.iter().map(|loan| &loan.scalars()[first * width..]).collect();
                    weighted_sum(weights, &results, group);
                }
                let first = piece.rows.start + first;
                let rows = Band { rows: first..first + group.len() / width, cols: piece.cols.clone() };
                self.probe(&rows, group);
                self.unscale(&rows, group);
            }
            (self.write)((self.product.scalars(piece).start * size_of::<f64>()) as u64, bytemuck::cast_slice(scalars))?;
        }
        Ok(())
    }

    fn mix<T: Scalar>(&self, mixer: &Mixer, band: &Band, loans: &[Loan], planes: &mut Buffer, decoded: &mut [f64]) {
        let (result, product) = (self.result.slice(band), self.product.slice(band));
        let planes = planes.room::<f64>((self.product.planes() + self.results * self.result.planes()) * TILE);
        let (outputs, inputs) = planes.as_chunks_mut().0.split_at_mut(self.product.planes());
        let pieces: Vec<&[T]> = loans.iter().map(Loan::scalars).collect();
        band.for_each_tile(|runs| {
            vectorised(
                #[inline(always)]
                || {
                    for (pieces, planes) in
                        pieces.chunks(result.pieces.len()).zip(inputs.chunks_mut(self.result.planes()))
                    {
                        result.gather(pieces, runs, planes);
                    }
                    for (group, outputs) in outputs.chunks_mut(OUTPUTS_AT_ONCE).enumerate() {
                        mixer.mix(group, inputs, outputs);
                    }
                    product.scatter(outputs, runs, decoded, |value| value);
                },
            );
        });
    }

    fn probe(&self, piece: &Band, scalars: &[f64]) {
        let (width, cols) = (self.probes.output_width(), self.product.shape[1]);
        let mut terms = vec![0.0; piece.rows.len() * width];
        self.probes.multiply_part(scalars, piece.cols.clone(), &mut terms);
        let Probed { distances, unfinished } = &mut *lock(&self.probed);
        for (row, terms) in piece.rows.clone().zip(terms.chunks_mut(width)) {
            let (seen, earlier) = unfinished.remove(&row).unwrap_or_default();
            terms.iter_mut().zip(earlier).for_each(|(term, earlier)| *term += earlier);
            if seen + piece.cols.len() < cols {
                unfinished.insert(row, (seen + piece.cols.len(), terms.to_vec()));
            } else {
                distances[row] = probes::distance(terms, &self.key.secrets.expected[row * width..][..width]);
            }
        }
    }

    fn unscale(&self, piece: &Band, scalars: &mut [f64]) {
        let secrets = &self.key.secrets;
        let (col_scales, parts) = (&secrets.col_scales[piece.cols.clone()], self.product.field.parts());
        let finite = vectorised(
            #[inline(always)]
            || {
                for (row, row_scale) in
                    scalars.chunks_mut(col_scales.len() * parts).zip(&secrets.row_scales[piece.rows.clone()])
                {
                    // Adding zero turns the −0 of an all-zero row or column into 0.
                    let unscaled = |value: f64, col_scale: &f64| value * (row_scale * col_scale) + 0.0;
                    if parts == 1 {
                        for (entry, col_scale) in row.iter_mut().zip(col_scales) {
                            *entry = unscaled(*entry, col_scale);
                        }
                    } else {
                        for ([re, im], col_scale) in row.as_chunks_mut().0.iter_mut().zip(col_scales) {
                            (*re, *im) = (unscaled(*re, col_scale), unscaled(*im, col_scale));
                        }
                    }
                }
                all_finite(scalars)
            },
        );
        *lock(&self.overflowed) |= !finite;
    }

    fn measured_error(&self) -> f64 {
        let (secrets, probed) = (&self.key.secrets, lock(&self.probed));
        let rows = probed.distances.iter().zip(inputs::relative(&secrets.row_scales));
        let squares: f64 = rows.map(|(distance, weight)| (weight * distance).powi(2)).sum();
        squares.sqrt() / secrets.reference_norm.max(f64::MIN_POSITIVE)
    }
}
