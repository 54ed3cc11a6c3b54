//! Decodes one set of results after another, and keeps the first product that meets `max_error`.

use std::sync::Mutex;

use super::files::ProductFiles;
use super::request::Decoding;
use crate::coding::{Accuracy, Engine, Error, WriteProduct};
use crate::coordinator::contents::{OwnTerms, Patch};
use crate::coordinator::lock;

pub struct Trials<'a, F: ProductFiles> {
    request: &'a Decoding<'a>,
    engine: &'a dyn Engine,
    files: &'a F,
    pub passed: Option<Passed<F::Open>>,
    /// Whether any set has missed `max_error`.
    pub has_missed: bool,
}

pub struct Passed<File> {
    pub file: File,
    pub accuracy: Accuracy,
    pub own_terms: OwnTerms,
}

impl<'a, F: ProductFiles> Trials<'a, F> {
    pub fn new(request: &'a Decoding<'a>, engine: &'a dyn Engine, files: &'a F) -> Self {
        Self { request, engine, files, passed: None, has_missed: false }
    }

    /// The measured error of the product from the results at these places.
    pub fn measure(&mut self, set: &[usize]) -> Result<f64, Error> {
        let measured = match self.passed {
            None => self.make_product(set),
            Some(_) => self.decode(set, &|_, _| Ok(())).map(|accuracy| accuracy.measured_error),
        };
        match measured {
            Err(Error::Inaccurate { measured, .. }) => {
                self.has_missed = true;
                Ok(if measured.is_nan() { f64::INFINITY } else { measured })
            }
            measured => measured,
        }
    }

    fn make_product(&mut self, set: &[usize]) -> Result<f64, Error> {
        let Decoding { plan, patch, .. } = self.request;
        let file = self.files.create(patch.map_or(plan.product_layout(), Patch::product_layout).into())?;
        let write = |offset, bytes: &[u8]| F::write(&file, offset, bytes);
        let (accuracy, own_terms) = match patch {
            Some(patch) => self.decode_and_patch(set, patch, &write)?,
            None => (self.decode(set, &write)?, OwnTerms::Whole),
        };
        let measured_error = accuracy.measured_error;
        self.passed = Some(Passed { file, accuracy, own_terms });
        Ok(measured_error)
    }

    fn decode_and_patch(
        &self,
        set: &[usize],
        patch: &Patch,
        write: &WriteProduct,
    ) -> Result<(Accuracy, OwnTerms), Error> {
        let largest_sum = Mutex::new(0.0);
        let mut accuracy = self.decode(set, &|offset, bytes| {
            let of_piece = patch.write_decoded(offset, bytes, write)?;
            let mut largest_sum = lock(&largest_sum);
            *largest_sum = of_piece.max(*largest_sum);
            Ok(())
        })?;
        let largest_sum = *lock(&largest_sum);
        if largest_sum.is_infinite() {
            return Err(Error::Overflow);
        }
        patch.write_own(write)?;
        accuracy.suspects.sample.retain(|suspect| patch.row_at(suspect.row).is_some());
        Ok((accuracy, patch.own_terms(largest_sum)))
    }

    fn decode(&self, set: &[usize], write: &WriteProduct) -> Result<Accuracy, Error> {
        let Decoding { plan, secrets, results, entries, effort, .. } = self.request;
        let shares: Vec<_> = set.iter().map(|&at| results[at].share).collect();
        let lend = |member: usize, bytes| entries[set[member]].lend(bytes);
        self.engine.decode(secrets, plan.max_error, &shares, *effort, &lend, write)
    }
}
