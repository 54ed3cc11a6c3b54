//! Turns R results into the product in one pass: mix modulo each prime, recombine, and undo the scaling.

use super::crt::Recombiner;
use super::design::{Design, bands};
use super::field::Prime;
use super::lanes::{Combination, TILE};
use super::weights;
use crate::coding::engine::{LendResult, borrow_results, require_enough};
use crate::coding::inputs::suspects::ScaledEntry;
use crate::coding::inputs::{Accuracy, Method, Unscaler};
use crate::coding::tiling::output::Output;
use crate::coding::{Effort, Error, Secrets};
use crate::matrix::Buffer;

/// Fails if the measured error is above `max_error`. The arithmetic is exact, so results past R add nothing.
pub(crate) fn decode<'a>(
    design: &Design,
    secrets: &Secrets,
    max_error: f64,
    shares: &[usize],
    effort: Effort,
    lend: &'a LendResult<'a>,
    output: &Output,
) -> Result<Accuracy, Error> {
    require_enough(shares, design.code.shares, design.code.threshold)?;
    let shares = &shares[..design.code.threshold];
    let moduli = design.moduli;
    let grid = design.product_grid();
    let parts = grid.field.parts();
    let mixes = mixes(design, shares);
    let recombiner = Recombiner::new(moduli, design.one().powi(-2));
    let unscaler = Unscaler::new(secrets, design.task, Method::Modular, scaled_entry(design, secrets), max_error);

    let bytes_per_entry = (shares.len() * moduli.len() + grid.cells[0] * grid.cells[1] * size_of::<f64>()) * parts;
    effort.for_each(bands(&grid, effort.band_bytes / bytes_per_entry), |band, scratch: &mut [Buffer; 4]| {
        let stripe = grid.stripe(&band);
        let [of_product, of_digits, of_numbers, weighted] = scratch;
        let loans = borrow_results(lend, shares.len(), &design.runs(&grid, &band), effort)?;
        let digits = of_digits.room::<u8>(moduli.len() * TILE).as_chunks_mut::<TILE>().0;
        let numbers = of_numbers.room(TILE);
        Ok(output.fill::<f64>(&stripe.scalars, of_product, |pieces| {
            let mut terms = Vec::new();
            let mut decode_tile = |block: usize, first: usize, numbers: &mut [f64]| {
                for (plane, digits) in digits.iter_mut().enumerate() {
                    let results = loans[plane..].iter().step_by(moduli.len());
                    terms.clear();
                    terms.extend(results.map(|loan| &loan.scalars::<u8>()[first..]));
                    mixes[plane][block].apply(&terms, &mut digits[..numbers.len()]);
                }
                recombiner.recombine(digits, numbers);
            };
            let scalars = band.entries() * parts;
            if grid.cells[1] == 1 {
                // Each block's band is a piece, so a tile goes straight to its place, however many rows it has.
                for first in (0..scalars).step_by(TILE) {
                    for (block, piece) in pieces.iter_mut().enumerate() {
                        let end = piece.len().min(first + TILE);
                        decode_tile(block, first, &mut piece[first.min(end)..end]);
                    }
                }
            } else {
                let mut first = 0;
                band.for_each_tile(TILE / parts, |rows| {
                    let filled = TILE.min(scalars - first);
                    for (block, cell) in stripe.cells.iter().enumerate() {
                        decode_tile(block, first, &mut numbers[..filled]);
                        for row in rows {
                            let target = cell.write(pieces, row, parts);
                            target.copy_from_slice(&numbers[row.at * parts..][..target.len()]);
                        }
                    }
                    first += filled;
                });
            }
            for (piece, scalars) in stripe.pieces.iter().zip(pieces) {
                unscaler.finish(piece, scalars, weighted, |_, _| {});
            }
        })?)
    })?;
    unscaler.accuracy()
}

/// Each row and column is scaled to a norm near √bound, and then each of its entries is rounded by up to ½.
fn scaled_entry(design: &Design, secrets: &Secrets) -> ScaledEntry {
    let spacing = design.one().powi(-2);
    let mut typical_size = design.typical_squared_norm() * spacing / design.terms().sqrt();
    // A stored matrix of whole numbers is left as it is, so its rows may be far shorter.
    if secrets.scales[0].iter().all(|&scale| scale == design.one()) {
        typical_size = typical_size.min(secrets.typical_scaled_entry());
    }
    ScaledEntry { typical_error: design.predicted_error() * typical_size, typical_size, spacing }
}

/// For each modulus and each block of the product: from the results straight to the digit that [`Recombiner`] takes.
fn mixes(design: &Design, shares: &[usize]) -> Vec<Vec<Combination>> {
    let of_modulus = |&modulus: &u8| {
        let prime = Prime(modulus);
        let others = design.moduli.iter().copied().filter(|&other| other != modulus);
        let factor = prime.inverse(prime.product(others));
        let mix =
            |weights: Vec<u8>| Combination::new(modulus, weights.into_iter().map(|weight| prime.times(weight, factor)));
        weights::decoding(&design.code, shares, prime).into_iter().map(mix).collect()
    };
    design.moduli.iter().map(of_modulus).collect()
}
