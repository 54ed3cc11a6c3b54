//! Makes the N shares in one pass: scale to integers, take residues, draw noise and mix, a cache-sized tile at a time.
//!
//! Noise is fresh on every call, and for every modulus. No party may see more than X shares of one call.

use std::io;

use rand::{CryptoRng, RngExt};

use super::design::{Design, bands};
use super::field::Prime;
use super::lanes::{Combination, TILE, take_residues};
use super::scaling::{self, Scaled};
use super::{noise, weights, whole};
use crate::coding::keystream::Keystream;
use crate::coding::tiling::grid::{Band, Grid, Stripe, TileRow};
use crate::coding::tiling::output::Output;
use crate::coding::{Effort, Entries, Error, Inputs, Secrets, Side, inputs};
use crate::matrix::simd::vectorised;
use crate::matrix::{Buffer, Loan, Source};

/// Makes both sides of every share, and returns what decoding will need.
pub(crate) fn encode(
    design: &Design,
    inputs: &Inputs,
    rng: &mut dyn CryptoRng,
    effort: Effort,
    outputs: [Output; 2],
) -> Result<Secrets, Error> {
    let stays_whole = inputs.secrets.entries == Entries::Whole && whole::job_fits(design, inputs, effort)?;
    let secrets = scaling::find(design, inputs, stays_whole, effort)?;
    for (side, output) in Side::BOTH.into_iter().zip(outputs) {
        let source = inputs::Scaled { scales: &secrets.scales[side as usize], ..inputs.scaled(side) };
        let source = Scaled::new(source, design, design.one()).left_as_it_is(secrets.entries == Entries::Exact);
        encode_side(design, source, rng, effort, &output)?;
    }
    Ok(secrets)
}

pub(super) fn encode_side(
    design: &Design,
    source: Scaled,
    rng: &mut dyn CryptoRng,
    effort: Effort,
    output: &Output,
) -> Result<(), Error> {
    let side = source.view.side;
    let mixes = |&modulus: &u8| {
        let weights = weights::encoding(&design.code, side, Prime(modulus));
        weights.into_iter().map(|weights| Combination::new(modulus, weights)).collect()
    };
    let encoder =
        Encoder { design, source, grid: design.input_grid(side), mixes: design.moduli.iter().map(mixes).collect() };
    let bytes_per_entry = design.code.shares * design.moduli.len() + encoder.grid.real_cells() * size_of::<f64>();
    let bands = bands(&encoder.grid, effort.band_bytes / bytes_per_entry).map(|band| (band, rng.random()));
    effort.for_each(bands, |(band, key), scratch| encoder.encode_band(&band, Keystream::new(key), scratch, output))
}

struct Encoder<'a> {
    design: &'a Design,
    source: Scaled<'a>,
    grid: Grid,
    /// For each modulus and each share.
    mixes: Vec<Vec<Combination>>,
}

impl Encoder<'_> {
    fn encode_band(
        &self,
        band: &Band,
        mut rng: Keystream,
        scratch: &mut [Buffer; 3],
        output: &Output,
    ) -> Result<(), Error> {
        let stripe = self.grid.stripe(band);
        let moduli = self.design.moduli;
        let [of_shares, of_integers, of_terms] = scratch;
        let loans = stripe.scalars.iter().map(|scalars| self.source.view.lend(scalars.clone()));
        let loans = loans.collect::<io::Result<Vec<_>>>()?;
        let pieces: Vec<_> = loans.iter().map(Loan::scalars).collect();
        let blocks = stripe.cells.len();
        let tile = TILE.min(band.entries());
        let integers = of_integers.room::<f64>(blocks * tile);
        let terms = of_terms.room::<u16>((blocks + self.design.code.colluding) * tile);

        Ok(output.fill::<u8>(&self.design.runs(&self.grid, band), of_shares, |planes| {
            let mut first = 0;
            band.for_each_tile(TILE, |rows| {
                let filled = TILE.min(band.entries() - first);
                vectorised(
                    #[inline(always)]
                    || {
                        self.gather(&stripe, &pieces, rows, integers);
                        for (plane, &modulus) in moduli.iter().enumerate() {
                            let (data, noise) = terms.split_at_mut(blocks * tile);
                            if plane % 2 == 0 {
                                let pair = u16::from(modulus) * u16::from(*moduli.get(plane + 1).unwrap_or(&1));
                                take_residues(integers, pair, data);
                            }
                            noise::draw(noise, modulus, &mut rng);
                            let terms: Vec<_> = terms.chunks(tile).collect();
                            for (share, mix) in self.mixes[plane].iter().enumerate() {
                                mix.apply(&terms, &mut planes[share * moduli.len() + plane][first..][..filled]);
                            }
                        }
                    },
                );
                first += filled;
            });
        })?)
    }

    /// Reads a tile of every cell as integers, padded with zeros.
    #[inline(always)]
    fn gather(&self, stripe: &Stripe, pieces: &[&[f64]], rows: &[TileRow], integers: &mut [f64]) {
        let tile = integers.len() / stripe.cells.len();
        for (cell, integers) in stripe.cells.iter().zip(integers.chunks_mut(tile)) {
            for row in rows {
                let scalars = cell.read(pieces, row, 1);
                let (inside, padding) = integers[row.at..][..row.len].split_at_mut(scalars.len());
                if !inside.is_empty() {
                    let at = [cell.within.rows.start + row.index, cell.within.cols.start + row.col];
                    self.source.read(at, scalars, inside, f64::round_ties_even);
                }
                padding.fill(0.0);
            }
        }
    }
}
