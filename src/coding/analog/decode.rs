//! Turns results into the product in one pass: mix, measure the error, and undo the scaling.

use std::ops::Range;

use super::design::Design;
use super::recipe::Recipe;
use crate::coding::engine::{LendResult, borrow_results, require_enough};
use crate::coding::inputs::suspects::ScaledEntry;
use crate::coding::inputs::{Accuracy, Method, Unscaler};
use crate::coding::tiling::grid::{Band, Grid, Stripe};
use crate::coding::tiling::output::Output;
use crate::coding::{Effort, Error, Secrets};
use crate::matrix::mix::{Mixer, TILE, weighted_sum};
use crate::matrix::simd::vectorised;
use crate::matrix::{Buffer, Loan, Precision, Scalar};

/// Fails if the measured error is above `max_error`.
pub(crate) fn decode<'a>(
    design: &Design,
    secrets: &Secrets,
    max_error: f64,
    indices: &[usize],
    effort: Effort,
    lend: &'a LendResult<'a>,
    output: &Output,
) -> Result<Accuracy, Error> {
    require_enough(indices, design.code.shares, design.code.threshold)?;
    let product = design.product_grid();
    let method = if design.can_round(secrets, indices) { Method::AnalogRounded } else { Method::Analog };
    let decoder = Decoder {
        lend,
        results: indices.len(),
        result: design.result_grid(),
        product,
        recipe: Recipe::new(design, indices),
        unscaler: Unscaler::new(secrets, design.task, method, scaled_entry(design, indices), max_error),
    };
    let result_bytes = indices.len() * decoder.result.real_cells() * design.precision.bytes();
    let entries = effort.band_bytes / (result_bytes + product.real_cells() * size_of::<f64>());
    effort.for_each(product.bands(entries), |band, scratch| match design.precision {
        Precision::F32 => decoder.decode_band::<f32>(&band, effort, scratch, output),
        Precision::F64 => decoder.decode_band::<f64>(&band, effort, scratch, output),
    })?;
    decoder.unscaler.accuracy()
}

fn scaled_entry(design: &Design, indices: &[usize]) -> ScaledEntry {
    let inner = design.task.shape[1] as f64;
    // A row is divided by its largest entry, whose square is about this many times the mean if they are Gaussian.
    let peak = 1.0 + 2.0 * inner.ln();
    ScaledEntry {
        spacing: 0.0,
        typical_error: design.error_from(indices) / design.task.sensitivity,
        typical_size: inner.sqrt() / peak,
    }
}

struct Decoder<'a, 'b> {
    lend: &'a LendResult<'a>,
    results: usize,
    result: Grid,
    product: Grid,
    recipe: Recipe,
    unscaler: Unscaler<'b>,
}

#[derive(Default)]
struct Scratch {
    tiles: Buffer,
    product: Buffer,
    weighted: Buffer,
}

impl<'a> Decoder<'a, '_> {
    fn decode_band<T: Scalar>(
        &self,
        band: &Band,
        effort: Effort,
        scratch: &mut Scratch,
        output: &Output,
    ) -> Result<(), Error> {
        let result = self.result.stripe(band);
        let product = self.product.stripe(band);
        let in_bytes = |scalars: &Range<usize>| scalars.start * size_of::<T>()..scalars.end * size_of::<T>();
        let loans =
            borrow_results(self.lend, self.results, &Vec::from_iter(result.scalars.iter().map(in_bytes)), effort)?;
        Ok(output.fill(&product.scalars, &mut scratch.product, |decoded| {
            if let Recipe::Mix(mixer) = &self.recipe {
                self.mix::<T>(mixer, band, [&result, &product], &loans, &mut scratch.tiles, decoded);
            }
            for (piece, scalars) in product.pieces.iter().zip(decoded) {
                self.unscaler.finish(piece, scalars, &mut scratch.weighted, |done, entries| {
                    if let Recipe::Sum(weights) = &self.recipe {
                        let results: Vec<_> = loans.iter().map(|loan| &loan.scalars()[done..]).collect();
                        weighted_sum(weights, &results, entries);
                    }
                });
            }
        })?)
    }

    fn mix<T: Scalar>(
        &self,
        mixer: &Mixer,
        band: &Band,
        [result, product]: [&Stripe; 2],
        loans: &[Loan],
        tiles: &mut Buffer,
        decoded: &mut [&mut [f64]],
    ) {
        let tiles = tiles.room::<f64>((self.product.real_cells() + self.results * self.result.real_cells()) * TILE);
        let (outputs, inputs) = tiles.as_chunks_mut().0.split_at_mut(self.product.real_cells());
        let pieces: Vec<&[T]> = loans.iter().map(Loan::scalars).collect();
        band.for_each_tile(TILE, |rows| {
            vectorised(
                #[inline(always)]
                || {
                    for (pieces, tiles) in
                        pieces.chunks(result.pieces.len()).zip(inputs.chunks_mut(self.result.real_cells()))
                    {
                        result.gather(pieces, rows, tiles);
                    }
                    mixer.mix(inputs, outputs);
                    product.scatter(outputs, rows, decoded, |value| value);
                },
            );
        });
    }
}
