//! Makes the N shares in one pass: scale, draw noise, mix and round, a cache-sized tile at a time.
//!
//! Noise is fresh on every call. Shares from two calls must never be mixed, and no party may see more than X.

use std::io;

use rand::{CryptoRng, RngExt};

use super::design::Design;
use super::evaluate::{ComplexTile, Pair};
use super::noise::Noise;
use crate::coding::inputs::Scaled;
use crate::coding::keystream::Keystream;
use crate::coding::tiling::grid::{Band, Grid, Stripe, TileRow};
use crate::coding::tiling::output::Output;
use crate::coding::{Effort, Error, Side};
use crate::matrix::mix::TILE;
use crate::matrix::simd::{prefetch, vectorised};
use crate::matrix::{Buffer, Field, Loan, Precision, Scalar};

/// How many bytes are fetched ahead at a time.
const FETCH: usize = 1024;

/// Makes one side of every share.
pub(crate) fn encode(
    design: &Design,
    source: Scaled,
    rng: &mut dyn CryptoRng,
    effort: Effort,
    output: &Output,
) -> Result<(), Error> {
    let code = design.code;
    let side = source.side;
    let exponents = &code.exponents()[side as usize];
    // Inner complexification conjugates B's blocks going in and its share coming out.
    let sign = if code.field == Field::Real && code.scheme.cuts_inner() && side == Side::B { -1 } else { 1 };
    let encoder = Encoder {
        input: design.input_grid(side, source.matrix.field()),
        source,
        share: design.share_grid(side),
        shares: code.shares,
        noise: Noise::new(design.variances[side as usize]),
        blocks: [exponents.data.len(), exponents.noise.len()],
        pairs: Pair::all(code.shares, &exponents.all().map(|exponent| sign * exponent).collect::<Vec<_>>()),
    };
    let entries = effort.band_bytes / (2 * code.shares * design.precision.bytes());
    let bands = encoder.input.bands(entries).map(|band| (band, rng.random()));
    effort.for_each(bands, |(band, key), scratch| match design.precision {
        Precision::F32 => encoder.encode_band::<f32>(&band, Keystream::new(key), scratch, output),
        Precision::F64 => encoder.encode_band::<f64>(&band, Keystream::new(key), scratch, output),
    })
}

struct Encoder<'a> {
    source: Scaled<'a>,
    input: Grid,
    share: Grid,
    shares: usize,
    noise: Noise,
    /// How many of the polynomial's coefficients are data, and then how many are noise.
    blocks: [usize; 2],
    pairs: Vec<Pair>,
}

#[derive(Default)]
struct Scratch {
    tiles: Buffer,
    shares: Buffer,
}

impl Encoder<'_> {
    fn encode_band<T: Scalar>(
        &self,
        band: &Band,
        mut rng: Keystream,
        scratch: &mut Scratch,
        output: &Output,
    ) -> Result<(), Error> {
        let input = self.input.stripe(band);
        let share = self.share.stripe(band);
        let tiles = scratch.tiles.room::<f64>((2 + self.blocks[0] + self.blocks[1]) * 2 * TILE);
        let (values, coefficients) = tiles.as_chunks_mut().0.as_chunks_mut().0.split_at_mut(2);
        let loans = input.scalars.iter().map(|scalars| self.source.matrix.lend(scalars.clone()));
        let loans = loans.collect::<io::Result<Vec<_>>>()?;
        let pieces: Vec<_> = loans.iter().map(Loan::scalars).collect();

        Ok(output.fill::<T>(&share.scalars, &mut scratch.shares, |shares| {
            band.for_each_tile(TILE, |rows| {
                vectorised(
                    #[inline(always)]
                    || {
                        let (data, noise) = coefficients.split_at_mut(self.blocks[0]);
                        let targets = shares.chunks(share.pieces.len()).flat_map(|pieces| share.tile(pieces, rows));
                        self.draw(rows, noise, &mut rng, input.tile(&pieces, rows).chain(targets));
                        self.gather(&input, &pieces, rows, data);
                        for pair in &self.pairs {
                            pair.evaluate(coefficients, values);
                            self.scatter(&share, &pair.points, values, rows, shares);
                        }
                    },
                );
            });
        })?)
    }

    /// Draws a tile of noise. That leaves the memory idle, so what is `wanted_next` is fetched meanwhile.
    #[inline(always)]
    fn draw<'b>(
        &self,
        rows: &[TileRow],
        blocks: &mut [ComplexTile],
        rng: &mut Keystream,
        wanted_next: impl Iterator<Item = &'b [u8]>,
    ) {
        let filled = rows.iter().map(|row| row.len).sum();
        let mut fetches = wanted_next.flat_map(|bytes| bytes.chunks(FETCH));
        let noise = self.noise;
        let between_fetches = FETCH / size_of::<f64>() * self.blocks[1] / (self.blocks[0] + self.shares);
        for tile in blocks.as_flattened_mut() {
            for samples in tile[..filled].chunks_mut(between_fetches.max(1)) {
                prefetch(fetches.next().unwrap_or_default());
                noise.fill(samples, rng);
            }
        }
    }

    /// Rounds a tile of values into the shares at these points.
    #[inline(always)]
    fn scatter<T: Scalar>(
        &self,
        share: &Stripe,
        points: &[usize],
        values: &[ComplexTile],
        rows: &[TileRow],
        shares: &mut [&mut [T]],
    ) {
        let noise = self.noise;
        let pieces = share.pieces.len();
        for (point, tiles) in points.iter().zip(values) {
            share.scatter(
                tiles,
                rows,
                &mut shares[point * pieces..][..pieces],
                #[inline(always)]
                |value| T::round_from(noise.round(value)),
            );
        }
    }

    /// Reads a tile of every cell, scaled and padded.
    #[inline(always)]
    fn gather(&self, input: &Stripe, pieces: &[&[f64]], rows: &[TileRow], blocks: &mut [ComplexTile]) {
        // A block is two cells in a real scheme, and one in a complex scheme even if the input is real.
        let tiles_per_cell = 2 * blocks.len() / input.cells.len();
        let parts = self.input.field.parts();
        for (cell, tiles) in input.cells.iter().zip(blocks.as_flattened_mut().chunks_mut(tiles_per_cell)) {
            for row in rows {
                let at = [cell.within.rows.start + row.index, cell.within.cols.start + row.col];
                let len = cell.unpadded(row);
                let scalars = cell.read(pieces, row, parts);
                match tiles {
                    _ if len == 0 => {}
                    [re, im] => {
                        let targets = re[row.at..].iter_mut().zip(&mut im[row.at..]);
                        self.source.read(at, scalars, targets, |(re, im), entry| [*re, *im] = entry);
                    }
                    _ => self.source.read(at, scalars, tiles[0][row.at..].iter_mut(), |re, entry| *re = entry[0]),
                }
                for tile in &mut *tiles {
                    tile[row.at + len..row.at + row.len].fill(0.0);
                }
            }
        }
    }
}
