//! Makes the N shares in one pass: scale, draw noise, mix and round, a cache-sized tile at a time.
//!
//! Noise is fresh on every call. Shares from two calls must never be mixed, and no party may see more than X.

use std::io;

use rand::{CryptoRng, RngExt};

use super::bands::Canvas;
use super::check::Check;
use super::grid::{Band, Grid, Run, Slice};
use super::keystream::Keystream;
use super::noise::Noise;
use super::scaled::Scaled;
use super::vandermonde::Roots;
use super::{Design, Effort, Error, Inputs, Key, Plan};
use crate::matrix::mix::{Mixer, OUTPUTS_AT_ONCE, Plane, TILE};
use crate::matrix::simd::{vectorised, warm};
use crate::matrix::{Array, Buffer, Field, Loan, Precision, Scalar, kernel};

/// Small enough for the second-level cache, from which a band is copied to its shares fastest.
const IN_MEMORY_BAND_BYTES: usize = 256 << 10;

/// One of the two factors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// The left factor.
    A,
    /// The right factor.
    B,
}

impl Side {
    pub(crate) const BOTH: [Self; 2] = [Self::A, Self::B];
}

/// What one worker gets. Its whole task is to multiply the two sides.
#[derive(Clone, Debug)]
pub struct Share {
    sides: [Array; 2],
    coherence: f64,
}

impl Share {
    /// The share of A or of B.
    pub fn side(&self, side: Side) -> &Array {
        &self.sides[side as usize]
    }

    /// Does the worker's part, on `threads` threads.
    pub fn multiply(&self, threads: usize) -> Array {
        kernel::multiply(&self.sides[0], &self.sides[1], threads).expect("the two sides of a share always fit")
    }

    /// Tests a worker's result with fresh probes, at a small fraction of the cost of multiplying.
    ///
    /// Fails with [`Error::ResultRejected`] unless it is the product to within the rounding of any honest method.
    pub fn check(&self, result: &Array, rng: &mut impl CryptoRng) -> Result<(), Error> {
        let [a, b] = &self.sides;
        if kernel::product_layout(a.layout(), b.layout()) != Some(result.layout()) {
            return Err(Error::InvalidResults(format!("a {} result does not fit this share", result.layout())));
        }
        let mut check = Check::new([a, b], result.layout(), self.coherence, rng);
        check.feed(result.bytes())?;
        check.residual().map(|_| ()).ok_or(Error::ResultRejected)
    }
}

impl Inputs<'_> {
    /// Makes all N shares in memory, in the order of their indices, and the key that decodes their results.
    ///
    /// Fails if the plan was made for another shape or field.
    pub fn encode(&self, plan: &Plan, rng: &mut impl CryptoRng) -> Result<(Vec<Share>, Key), Error> {
        let design = self.design(plan)?;
        let blank = |_| Side::BOTH.map(|side| Array::zeros(design.share_layout(side)));
        let mut shares: Vec<_> = (0..design.code.shares).map(blank).collect();
        let canvases: Vec<_> =
            shares.iter_mut().map(|sides| sides.each_mut().map(|side| Canvas::new(side.bytes_mut()))).collect();
        let key = self.encode_bands(
            plan,
            rng,
            Effort { band_bytes: IN_MEMORY_BAND_BYTES, ..Effort::default() },
            |share, side, offset, bytes| canvases[share][side as usize].write(offset, bytes),
        )?;
        Ok((shares.into_iter().map(|sides| Share { sides, coherence: design.coherence() }).collect(), key))
    }

    /// Encodes without holding the shares: `write(share, side, offset, bytes)` gets every byte of each once, in any
    /// order and from several threads. The bytes are those of [`Array::bytes`], in the layout of [`Plan::share_layout`].
    ///
    /// Fails as [`Inputs::encode`] does, or with the first error of `write`.
    pub fn encode_bands(
        &self,
        plan: &Plan,
        rng: &mut impl CryptoRng,
        effort: Effort,
        write: impl Fn(usize, Side, u64, &[u8]) -> io::Result<()> + Sync,
    ) -> Result<Key, Error> {
        let design = self.design(plan)?;
        for side in Side::BOTH {
            let encoder = Encoder::new(&design, side, self.scaled(side));
            let write = |share, offset, bytes: &[u8]| write(share, side, offset, bytes);
            encoder.run(design.precision, rng, effort, &write)?;
        }
        Ok(Key { design, max_error: plan.max_error, secrets: self.secrets.clone() })
    }

    fn design(&self, plan: &Plan) -> Result<Design, Error> {
        let design = plan.design()?;
        if (design.task.shape, design.task.field) != (self.task.shape, self.task.field) {
            return Err(Error::InvalidInput("the plan was made for another shape or field".into()));
        }
        Ok(design)
    }
}

type Write<'a> = dyn Fn(usize, u64, &[u8]) -> io::Result<()> + Sync + 'a;

/// Encodes one side.
struct Encoder<'a> {
    source: Scaled<'a>,
    input: Grid,
    share: Grid,
    shares: usize,
    noise: Noise,
    noise_planes: usize,
    /// From the planes of the input and the noise to the two planes of each share.
    mixer: Mixer,
}

#[derive(Default)]
struct Scratch {
    planes: Buffer,
    words: Buffer,
}

impl<'a> Encoder<'a> {
    fn new(design: &Design, side: Side, source: Scaled<'a>) -> Self {
        let (code, input) = (design.code, design.input_grid(side, source.matrix.field()));
        let (exponents, roots) = (&code.exponents()[side as usize], Roots::new(code.shares));
        // Inner complexification conjugates B's blocks going in and its share coming out.
        let sign = if code.field == Field::Real && code.scheme.cuts_inner() && side == Side::B { -1 } else { 1 };
        // A real input to a complex scheme has no imaginary planes.
        let data_parts = input.planes() / exponents.data.len();
        let mut weights = Vec::new();
        for share in 0..code.shares {
            for part in 0..2 {
                for (block, exponent) in exponents.all().enumerate() {
                    let root = roots.power(share, sign * exponent);
                    let parts = if block < exponents.data.len() { data_parts } else { 2 };
                    weights.extend(&[[root.re, -root.im], [root.im, root.re]][part][..parts]);
                }
            }
        }
        let (share, noise) = (design.share_grid(side), Noise::new(design.variances[side as usize]));
        let mixer = Mixer::new(&weights, weights.len() / (2 * code.shares));
        Self { source, input, share, shares: code.shares, noise, noise_planes: 2 * code.colluding, mixer }
    }

    fn run(&self, precision: Precision, rng: &mut impl CryptoRng, effort: Effort, write: &Write) -> Result<(), Error> {
        let entries = effort.band_bytes / (2 * self.shares * precision.bytes());
        let bands = self.input.bands(entries).map(|band| (band, rng.random()));
        effort.for_each(bands, |(band, key), scratch| match precision {
            Precision::F32 => self.encode_band::<f32>(&band, Keystream::new(key), scratch, write),
            Precision::F64 => self.encode_band::<f64>(&band, Keystream::new(key), scratch, write),
        })
    }

    fn encode_band<T: Scalar>(
        &self,
        band: &Band,
        mut rng: Keystream,
        scratch: &mut Scratch,
        write: &Write,
    ) -> Result<(), Error> {
        let (input, share) = (self.input.slice(band), self.share.slice(band));
        let Scratch { planes, words } = scratch;
        let planes = planes.room::<f64>((OUTPUTS_AT_ONCE + self.input.planes() + self.noise_planes) * TILE);
        let (outputs, inputs) = planes.as_chunks_mut().0.split_at_mut(OUTPUTS_AT_ONCE);
        let buffers = words.room::<T>(self.shares * share.scalars());

        let loans = input.pieces.iter().map(|piece| self.source.matrix.lend(self.input.scalars(piece)));
        let loans = loans.collect::<io::Result<Vec<_>>>()?;
        let (pieces, noise): (Vec<_>, _) = (loans.iter().map(Loan::scalars).collect(), self.noise);
        pieces.iter().copied().for_each(warm);
        band.for_each_tile(|runs| {
            vectorised(
                #[inline(always)]
                || {
                    let (data, noise_planes) = inputs.split_at_mut(self.input.planes());
                    self.gather(&input, &pieces, runs, data);
                    let filled = runs.iter().map(|run| run.len).sum();
                    for plane in noise_planes {
                        noise.fill(&mut plane[..filled], &mut rng);
                    }
                    for (index, buffer) in buffers.chunks_mut(share.scalars()).enumerate() {
                        let (group, plane) = (2 * index / OUTPUTS_AT_ONCE, 2 * index % OUTPUTS_AT_ONCE);
                        if plane == 0 {
                            self.mixer.mix(
                                group,
                                inputs,
                                &mut outputs[..OUTPUTS_AT_ONCE.min(2 * (self.shares - index))],
                            );
                        }
                        share.scatter(
                            &outputs[plane..],
                            runs,
                            buffer,
                            #[inline(always)]
                            |value| T::round_from(noise.round(value)),
                        );
                    }
                },
            );
        });

        for (index, buffer) in buffers.chunks_mut(share.scalars()).enumerate() {
            for (piece, scalars) in share.split(buffer) {
                write(index, (self.share.scalars(piece).start * size_of::<T>()) as u64, bytemuck::cast_slice(scalars))?;
            }
        }
        Ok(())
    }

    /// Reads a tile of every cell, scaled and padded.
    #[inline(always)]
    fn gather(&self, input: &Slice, pieces: &[&[f64]], runs: &[Run], planes: &mut [Plane]) {
        let parts = self.input.field.parts();
        for (place, planes) in input.places.iter().zip(planes.chunks_mut(parts)) {
            for run in runs {
                let (at, len) =
                    ([place.within.rows.start + run.row, place.within.cols.start + run.col], place.unpadded(run));
                let scalars = || place.read(pieces, run, parts);
                match planes {
                    _ if len == 0 => {}
                    [re, im] => {
                        let targets = re[run.at..].iter_mut().zip(&mut im[run.at..]);
                        self.source.read(at, scalars(), targets, |(re, im), entry| [*re, *im] = entry);
                    }
                    _ => self.source.read(at, scalars(), planes[0][run.at..].iter_mut(), |re, entry| *re = entry[0]),
                }
                for plane in &mut *planes {
                    plane[run.at + len..run.at + run.len].fill(0.0);
                }
            }
        }
    }
}
