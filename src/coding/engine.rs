//! The one interface between the service and the mathematics. [`super::Spec::engine`] says which engine a plan needs.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use rand::CryptoRng;

use super::error::Error;
use super::inputs::balance::Columns;
use super::inputs::{Accuracy, Inputs, Scaled, Secrets};
use super::scheme::Side;
use super::tiling::Effort;
use crate::matrix::{Lender, Loan, Payload, Source};

/// Takes the index of a share, a side, an offset in that side's entries, and the bytes from there on.
pub(crate) type WriteShare<'a> = dyn Fn(usize, Side, u64, &[u8]) -> io::Result<()> + Sync + 'a;
/// Lends bytes from the entries of the n-th result in hand.
pub(crate) type LendResult<'a> = dyn Fn(usize, Range<usize>) -> io::Result<Loan<'a>> + Sync + 'a;
/// Takes an offset in the product's entries, and the bytes from there on.
pub(crate) type WriteProduct<'a> = dyn Fn(u64, &[u8]) -> io::Result<()> + Sync + 'a;

/// One plan's way of hiding the inputs and recovering their product. Every callback is called in any order and from
/// several threads, and every byte is written once.
pub(crate) trait Engine: OneSided + Send + Sync {
    /// Those of its planes, if the shares are residues.
    fn moduli(&self) -> Option<&'static [u8]>;

    fn share_payload(&self, side: Side) -> Payload;

    fn result_payload(&self) -> Payload;

    /// Of a share's two files and its result.
    fn file_bytes(&self) -> u64 {
        let payloads = [self.share_payload(Side::A), self.share_payload(Side::B), self.result_payload()];
        payloads.map(Payload::file_bytes).into_iter().fold(0, u64::saturating_add)
    }

    fn work(&self) -> Work;

    /// The product's predicted relative error.
    fn error(&self, case: Errors) -> f64;

    /// The memory that a worker needs.
    fn worker_bytes(&self) -> u64;

    /// The memory that encoding and decoding work best with, for the bands of all threads together.
    fn band_bytes(&self) -> usize;

    /// The shares' indices, in the order in which to hand them out.
    fn order(&self) -> Vec<usize>;

    /// Makes every share with fresh noise, and returns what decoding will need.
    fn encode(
        &self,
        inputs: &Inputs,
        rng: &mut dyn CryptoRng,
        effort: Effort,
        write: &WriteShare,
    ) -> Result<Arc<Secrets>, Error>;

    /// The most memory that a check takes.
    fn check_bytes(&self) -> u64;

    /// Starts to test a result against the entries of its share.
    fn check<'a>(&self, sides: [Box<dyn Lender + 'a>; 2], rng: &mut dyn CryptoRng) -> Box<dyn Check + 'a>;

    /// The error of decoding from these R or more shares, as a multiple of the plan's predicted error.
    fn error_factor(&self, shares: &[usize]) -> f64 {
        self.error(Errors::From(shares)) / self.error(Errors::Typical)
    }

    /// Whether other results than those that passed their check could give a more accurate product.
    fn other_results_can_help(&self) -> bool;

    /// What the owner can change for a smaller error.
    fn accuracy_advice(&self) -> Option<&'static str>;

    /// Decodes from the results of these shares, and fails if the measured error is above `max_error`.
    fn decode<'a>(
        &self,
        secrets: &Secrets,
        max_error: f64,
        shares: &[usize],
        effort: Effort,
        lend: &'a LendResult<'a>,
        write: &WriteProduct,
    ) -> Result<Accuracy, Error>;
}

/// What an engine does with one input alone, as when A is stored and B is yet to come.
pub(crate) trait OneSided {
    /// How to encode an A of whole numbers without rounding, if the engine can.
    fn whole_a(&self, _a: &dyn Source, _: &Columns, _: Effort) -> Result<Option<WholeA>, Error> {
        Ok(None)
    }

    /// The same for a B of whole numbers, which has the balance of a [`WholeA`] with this norm.
    fn whole_b(&self, _b: Scaled, _norm_of_a: f64, _: Effort) -> Result<Option<WholeB>, Error> {
        Ok(None)
    }

    /// The most that an entry of the scaled product can be off, if that is proved. `whole_norm` is that of a [`WholeA`].
    fn error_bound(&self, _whole_norm: Option<f64>) -> Option<f64> {
        None
    }

    /// What to divide each row of A or column of B by, when `by_largest` has their largest moduli as its scales.
    fn scales(&self, by_largest: Scaled, effort: Effort) -> Result<Vec<f64>, Error>;

    /// Makes one side of every share, with fresh noise.
    fn encode_side(
        &self,
        source: Scaled,
        rng: &mut dyn CryptoRng,
        effort: Effort,
        write: &WriteShare,
    ) -> Result<(), Error>;

    /// Draws secret probes, and reads a share of A once so that its results can be checked without it.
    fn probe_share(&self, a: Box<dyn Lender + '_>, rng: &mut dyn CryptoRng) -> io::Result<Box<dyn ShareProbes>>;
}

pub(crate) struct WholeA {
    /// As in [`Inputs`].
    pub balance: Vec<f64>,
    /// The largest of any balanced row.
    pub norm: f64,
    /// Of every row.
    pub scale: f64,
}

pub(crate) struct WholeB {
    /// Of every column.
    pub scale: f64,
}

/// A rejection tells the liar something about them, so they must not be used after one.
pub(crate) trait ShareProbes: Send + Sync {
    /// As [`Check::residual`], for the entries of a share of B and of a result, which both have `cols` columns.
    fn check(&self, b_and_result: [Box<dyn Lender + '_>; 2], cols: usize) -> io::Result<Option<f64>>;
}

/// Which results an error is predicted for.
#[derive(Clone, Copy)]
pub(crate) enum Errors<'a> {
    /// All of them.
    Least,
    /// The median over random stragglers.
    Typical,
    Worst,
    From(&'a [usize]),
}

/// Additions and multiplications, and how fast they go, as a multiple of those in double precision.
pub(crate) struct Work {
    /// For one share of A, and of B.
    pub encode: [f64; 2],
    pub worker: f64,
    pub decode: f64,
    pub worker_speed: f64,
    pub coding_speed: f64,
}

/// Takes a result's entries in row-major order. Writing fails only if the share cannot be read.
pub(crate) trait Check: io::Write + Send {
    /// If the whole result has passed, how close it came to failing, from 0 to 1.
    fn residual(&self) -> Option<f64>;
}

pub(crate) fn require_enough(indices: &[usize], shares: usize, threshold: usize) -> Result<(), Error> {
    let mut seen = vec![false; shares];
    if let Some(index) = indices.iter().find(|&&index| index >= shares || std::mem::replace(&mut seen[index], true)) {
        return Err(Error::InvalidResults(format!("share {index} is repeated, or is not one of the {shares}")));
    }
    if indices.len() < threshold {
        return Err(Error::InvalidResults(format!("decoding needs {threshold} shares, and has {}", indices.len())));
    }
    Ok(())
}

/// These runs of bytes from the first result, then from the second, and so on.
pub(crate) fn borrow_results<'a>(
    lend: &'a LendResult<'a>,
    results: usize,
    runs: &[Range<usize>],
    effort: Effort,
) -> Result<Vec<Loan<'a>>, Error> {
    let mut loans: Vec<_> = (0..results * runs.len()).map(|_| Loan::Borrowed(&[])).collect();
    Effort { threads: effort.reads_at_once, ..effort }.for_each(
        loans.iter_mut().enumerate(),
        |(at, loan), (): &mut ()| {
            *loan = lend(at / runs.len(), runs[at % runs.len()].clone())?;
            Ok(())
        },
    )?;
    Ok(loans)
}
