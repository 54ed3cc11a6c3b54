//! Turns results into the product in one pass: mix, measure the error, and undo the scaling.

use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use super::grid::{Band, Grid, Slice, cut};
use super::key::Secrets;
use super::output::{Canvas, Output};
use super::probes::{self, Sums};
use super::recipe::Recipe;
use super::scaling::by_scalar;
use super::{Effort, Error, Key};
use crate::matrix::mix::{Mixer, TILE, weighted_sum};
use crate::matrix::simd::{all_finite, vectorised};
use crate::matrix::thin::{Thin, group_height};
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
        let product = Output::InPlace(vec![Canvas::new(bytemuck::cast_slice_mut(matrix.scalars_mut()))]);
        let indices: Vec<_> = results.iter().map(|(index, _)| *index).collect();
        let lend = &|result: usize, bytes| Ok(Loan::Borrowed(&results[result].1.bytes()[bytes]));
        let effort = Effort { band_bytes: IN_MEMORY_BAND_BYTES, ..Effort::default() };
        let measured_error = Decoder::new(self, &indices, lend)?.run(effort, &product)?;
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
        let product = Output::Written { matrices: 1, write: &|_, offset, bytes| write(offset, bytes) };
        Decoder::new(self, indices, lend)?.run(effort, &product)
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
    results: usize,
    result: Grid,
    product: Grid,
    recipe: Recipe,
    probes: Thin,
    /// See [`super::key::Secrets::unit`].
    unit: f64,
    /// The product times the probes, so far.
    probed: Sums,
    overflowed: AtomicBool,
}

#[derive(Default)]
struct Scratch {
    planes: Buffer,
    product: Buffer,
    weighted: Buffer,
}

impl<'a> Decoder<'a> {
    fn new(key: &'a Key, indices: &[usize], lend: &'a Lend<'a>) -> Result<Self, Error> {
        require_enough(indices, key.design.code.shares, key.design.code.threshold)?;
        let (product, fold) = (key.design.product_grid(), key.secrets.fold);
        let probes = Thin::new(&key.secrets.probes, fold.folded()[1], product.field, product.field);
        Ok(Self {
            key,
            lend,
            results: indices.len(),
            result: key.design.result_grid(),
            product,
            recipe: Recipe::new(&key.design, indices),
            unit: key.secrets.unit(),
            probed: fold.sums(&probes),
            probes,
            overflowed: AtomicBool::new(false),
        })
    }

    fn run(mut self, effort: Effort, output: &Output) -> Result<f64, Error> {
        let precision = self.key.design.precision;
        let bytes_per_entry =
            self.results * self.result.planes() * precision.bytes() + self.product.planes() * size_of::<f64>();
        let reading = Effort { threads: effort.reads_at_once, ..effort };
        effort.for_each(self.product.bands(effort.band_bytes / bytes_per_entry), |band, scratch| match precision {
            Precision::F32 => self.decode_band::<f32>(&band, reading, scratch, output),
            Precision::F64 => self.decode_band::<f64>(&band, reading, scratch, output),
        })?;

        let Key { secrets, max_error, .. } = self.key;
        let distance = probes::distance(self.probed.values(), &secrets.expected);
        let (measured, max_error) = (distance / secrets.reference_norm.max(f64::MIN_POSITIVE), *max_error);
        match measured <= max_error {
            true if self.overflowed.into_inner() => Err(Error::Overflow),
            true => Ok(measured),
            false => Err(Error::Inaccurate { measured, max_error }),
        }
    }

    /// These pieces of the first result, then of the second, and so on.
    fn borrow<T: Scalar>(&self, pieces: &[Range<usize>], reading: Effort) -> Result<Vec<Loan<'a>>, Error> {
        let mut loans: Vec<_> = (0..self.results * pieces.len()).map(|_| Loan::Borrowed(&[])).collect();
        reading.for_each(loans.iter_mut().enumerate(), |(at, loan), (): &mut ()| {
            let scalars = &pieces[at % pieces.len()];
            *loan = (self.lend)(at / pieces.len(), scalars.start * size_of::<T>()..scalars.end * size_of::<T>())?;
            Ok(())
        })?;
        Ok(loans)
    }

    fn decode_band<T: Scalar>(
        &self,
        band: &Band,
        reading: Effort,
        scratch: &mut Scratch,
        output: &Output,
    ) -> Result<(), Error> {
        let (result, product) = (self.result.slice(band), self.product.slice(band));
        let loans = self.borrow::<T>(&result.scalars, reading)?;
        Ok(output.fill(&product.scalars, &mut scratch.product, |decoded| {
            if let Recipe::Mix(mixer) = &self.recipe {
                self.mix::<T>(mixer, band, [&result, &product], &loans, &mut scratch.planes, decoded);
            }
            for (piece, scalars) in product.pieces.iter().zip(decoded) {
                self.finish(piece, scalars, &loans, &mut scratch.weighted);
            }
        })?)
    }

    /// Takes a few rows at a time through every step that is left, while they are in cache.
    fn finish(&self, piece: &Band, scalars: &mut [f64], loans: &[Loan], weighted: &mut Buffer) {
        let (Secrets { fold, scales: [row_scales, col_scales], .. }, field) = (&*self.key.secrets, self.product.field);
        let (col_scales, span, mut done) = (by_scalar(&col_scales[piece.cols.clone()], field), fold.span, 0);
        let blocks = cut(piece.rows.clone(), span).map(|rows| Band { rows, cols: piece.cols.clone() });
        for group in blocks.flat_map(|block| block.cut(group_height(piece.cols.len()), span)) {
            let entries = &mut scalars[done..][..group.entries() * field.parts()];
            if let Recipe::Sum(weights) = &self.recipe {
                let results: Vec<_> = loans.iter().map(|loan| &loan.scalars()[done..]).collect();
                weighted_sum(weights, &results, entries);
            }
            let [first, end] = [group.cols.start, group.cols.end].map(|col| (col - piece.cols.start) * field.parts());
            let weighted = weighted.room(entries.len());
            self.unscale([&row_scales[group.rows.clone()], &col_scales[first..end]], entries, weighted);
            let part = fold.part(group.rows.start / span, &group.cols);
            self.probed.add([group.rows.start % span, group.cols.start / span], weighted, &self.probes, part);
            done += entries.len();
        }
    }

    fn mix<T: Scalar>(
        &self,
        mixer: &Mixer,
        band: &Band,
        [result, product]: [&Slice; 2],
        loans: &[Loan],
        planes: &mut Buffer,
        decoded: &mut [&mut [f64]],
    ) {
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
                    mixer.mix(inputs, outputs);
                    product.scatter(outputs, runs, decoded, |value| value);
                },
            );
        });
    }

    /// Undoes the scaling, and fills `weighted` with the same entries in a unit in which they cannot overflow.
    fn unscale(&self, [row_scales, col_scales]: [&[f64]; 2], scalars: &mut [f64], weighted: &mut [f64]) {
        let (unit, width) = (self.unit, col_scales.len());
        let finite = vectorised(
            #[inline(always)]
            || {
                let rows = scalars.chunks_mut(width).zip(weighted.chunks_mut(width));
                for ((row, weighted), &scale) in rows.zip(row_scales) {
                    for ((value, weighted), &col_scale) in row.iter_mut().zip(weighted).zip(col_scales) {
                        let entry = *value;
                        *weighted = entry * (scale * unit) * (col_scale * unit);
                        // Adding zero turns the −0 of an all-zero row or column into 0.
                        *value = entry * (scale * col_scale) + 0.0;
                    }
                }
                all_finite(scalars)
            },
        );
        self.overflowed.fetch_or(!finite, Ordering::Relaxed);
    }
}
