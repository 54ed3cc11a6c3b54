//! Decodes one set of results after another, and keeps the first product that meets `max_error`.

use super::files::ProductFiles;
use super::request::Decoding;
use crate::coding::{Accuracy, Engine, Error, WriteProduct};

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
        let file = self.files.create(self.request.plan.product_layout().into())?;
        let accuracy = self.decode(set, &|offset, bytes| F::write(&file, offset, bytes))?;
        let measured_error = accuracy.measured_error;
        self.passed = Some(Passed { file, accuracy });
        Ok(measured_error)
    }

    fn decode(&self, set: &[usize], write: &WriteProduct) -> Result<Accuracy, Error> {
        let Decoding { plan, secrets, results, entries, effort, .. } = self.request;
        let shares: Vec<_> = set.iter().map(|&at| results[at].share).collect();
        let lend = |member: usize, bytes| entries[set[member]].lend(bytes);
        self.engine.decode(secrets, plan.max_error, &shares, *effort, &lend, write)
    }
}
