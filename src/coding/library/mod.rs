//! The whole protocol as the public library offers it, in memory or a band at a time.

mod local;
mod product;
mod residues;

use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use rand::CryptoRng;

pub use self::product::Product;
pub use self::residues::{ResidueKey, ResidueShare};
use super::analog::check::Freivalds;
use super::analog::{self, Design};
use super::inputs::probes::SPAN;
use super::tiling::output::Output;
use super::{Check, Effort, Engine, Error, Inputs, Options, Plan, Secrets, Side, Spec, Task};
use crate::matrix::{Array, Loan, Matrix, kernel};

/// Results in memory are only borrowed, so a band can be tall enough to probe at full speed.
const IN_MEMORY_BAND_BYTES: usize = 6 << 20;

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
        let mut check = Freivalds::new([a.into(), b.into()], result.layout(), self.coherence, SPAN, rng);
        check.write_all(result.bytes())?;
        check.residual().map(|_| ()).ok_or(Error::ResultRejected)
    }
}

impl Inputs<'_> {
    /// Chooses a plan as [`Plan::new`] does, and predicts its error for this data.
    ///
    /// The choice itself never depends on the data, because workers can see what was chosen.
    pub fn plan(&self, options: &Options) -> Result<Plan, Error> {
        Spec::choose(self.task, options)?.describe(options.link_mbit)
    }

    /// Makes all N shares in memory, in the order of their indices, and the key that decodes their results.
    ///
    /// Fails if the plan was made for another shape or field, or for zero leakage, which takes
    /// [`Inputs::encode_residues`].
    pub fn encode(&self, plan: &Plan, rng: &mut impl CryptoRng) -> Result<(Vec<Share>, Key), Error> {
        let design = self.design(plan)?;
        let blank = |_| Side::BOTH.map(|side| Array::zeros(design.share_layout(side)));
        let mut shares: Vec<_> = (0..design.code.shares).map(blank).collect();
        for side in Side::BOTH {
            let output = Output::in_place(shares.iter_mut().map(|sides| sides[side as usize].bytes_mut()));
            analog::encode(&design, self.scaled(side), rng, Effort::default(), &output)?;
        }
        let shares = shares.into_iter().map(|sides| Share { sides, coherence: design.coherence() }).collect();
        Ok((shares, self.key(design, plan)))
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
        design.encode(self, rng, effort, &write)?;
        Ok(self.key(design, plan))
    }

    fn key(&self, design: Design, plan: &Plan) -> Key {
        Key { design, max_error: plan.max_error, secrets: self.secrets.clone() }
    }

    fn design(&self, plan: &Plan) -> Result<Design, Error> {
        self.require_task_of(plan).and_then(|()| plan.design())
    }

    fn require_task_of(&self, plan: &Plan) -> Result<(), Error> {
        if (plan.shape, plan.product_field) != (self.task.shape, self.task.field) {
            return Err(Error::InvalidInput("the plan was made for another shape or field".into()));
        }
        Ok(())
    }
}

/// Decodes the results of one encoding. With it the inputs can be dropped. It is secret, so it has no `Debug`.
pub struct Key {
    design: Design,
    max_error: f64,
    pub(super) secrets: Arc<Secrets>,
}

impl Key {
    /// Decodes from any R or more results, each given with the index of its share. More results give less error.
    ///
    /// Fails if they are too few or of the wrong layout, or if they add more error than the plan's `max_error` allows.
    pub fn decode(&self, results: &[(usize, Array)]) -> Result<Product, Error> {
        let wanted = self.design.result_layout();
        if let Some((index, result)) = results.iter().find(|(_, result)| result.layout() != wanted) {
            return Err(Error::InvalidResults(format!("result {index} is {}, not {wanted}", result.layout())));
        }
        let Task { shape: [rows, _, cols], field, .. } = self.design.task;
        let mut matrix = Matrix::zeros(rows, cols, field);
        let product = Output::in_place([bytemuck::cast_slice_mut(matrix.scalars_mut())]);
        let indices: Vec<_> = results.iter().map(|(index, _)| *index).collect();
        let lend = &|result: usize, bytes| Ok(Loan::Borrowed(&results[result].1.bytes()[bytes]));
        let effort = Effort { band_bytes: IN_MEMORY_BAND_BYTES, ..Effort::default() };
        let accuracy = analog::decode(&self.design, &self.secrets, self.max_error, &indices, effort, lend, &product)?;
        Ok(Product::new(matrix, accuracy, &self.secrets))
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
        let accuracy = self.design.decode(&self.secrets, self.max_error, indices, effort, &lend, &write)?;
        Ok(self.secrets.reported_error(accuracy.measured_error))
    }
}
