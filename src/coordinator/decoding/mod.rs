//! Makes a product from the workers' results, and says what its owner should know of it. Everything here blocks.
//!
//! `trials` finds a set of results that meets `max_error`, `report` words the notes and the warnings, and `files` is
//! where the results come from and the product goes. Nothing here knows whether the product belongs to a job.

mod files;
mod report;
mod request;
mod trials;

pub use self::files::{InBlobs, InMemory, ProductFiles, ResultEntries, StagedProduct, StoredResult};
pub use self::request::{Decoding, Inputs};
use self::trials::{Passed, Trials};
use super::contents::{OwnTerms, Patch};
use super::{Error, Result};
use crate::coding::{self, Spec};
use crate::protocol::{Code, Report, Warning};
use crate::schedule::{self, AcceptedResult, Selection, Thresholds};

/// A prediction can be this far out, so up to here decoding is worth trying, and rounding may explain an error.
const PREDICTION_SLACK: f64 = 3.0;

pub enum Outcome<File> {
    Decoded(Product<File>),
    Undecoded(Undecoded),
}

/// Why there is no product.
pub enum Undecoded {
    /// The results in hand are too close together on the circle to be worth decoding. A further share would help.
    BadlyPlaced,
    /// No set of the results met `max_error`.
    Inaccurate {
        /// The least of any set.
        error: f64,
        /// The shares that are most worth redoing.
        doubts: Vec<usize>,
        other_results_can_help: bool,
    },
    Overflow,
}

pub struct Product<F> {
    pub file: F,
    pub measured_error: f64,
    /// Its notes are those of decoding alone. Its warnings start with those from reading the inputs.
    pub report: Report,
    /// The results that passed their check, and were shown to spoil the product.
    pub liars: Vec<AcceptedResult>,
}

impl<File> Outcome<File> {
    /// Whether some set of the results missed `max_error`. A liar can tell, and so learns something about the probes.
    pub fn shows_a_miss(&self) -> bool {
        match self {
            Self::Decoded(product) => !product.liars.is_empty(),
            Self::Undecoded(reason) => matches!(reason, Undecoded::Inaccurate { .. }),
        }
    }
}

/// `open_inputs` is called only if entries are to be recomputed, and after the memory for decoding has been freed. It
/// gives `None` if the inputs were not kept.
pub fn decode<F: ProductFiles>(
    request: &Decoding,
    files: &F,
    open_inputs: impl FnOnce() -> Result<Option<Inputs>>,
) -> Result<Outcome<F::Finished>> {
    let plan = request.plan;
    let shares = request.distinct_shares();
    if shares.len() < plan.threshold {
        return Err(Error::new(Code::Internal, "decoding was started with too few results"));
    }
    let engine = plan.engine()?;
    let predicted_error = plan.predicted_error * engine.error_factor(&shares);
    if shares.len() < plan.shares && predicted_error > PREDICTION_SLACK * plan.max_error {
        return Ok(Outcome::Undecoded(Undecoded::BadlyPlaced));
    }

    let honest_error = PREDICTION_SLACK * predicted_error;
    let thresholds = Thresholds { shares: plan.threshold, max_error: plan.max_error, honest_error };
    let mut trials = Trials::new(request, &*engine, files);
    let selection = schedule::outvote(request.results, thresholds, |set| trials.measure(set));
    if trials.has_missed {
        // The probes catch a damaged result too. The checksums tell that from the workers' doing.
        request.entries.iter().try_for_each(|entries| entries.verify())?;
    }
    let liars = match selection {
        Ok(Selection::Passed { liars }) => liars,
        Ok(Selection::Missed { error }) => {
            let doubts = schedule::doubts(request.results, thresholds, error);
            let other_results_can_help = engine.other_results_can_help();
            return Ok(Outcome::Undecoded(Undecoded::Inaccurate { error, doubts, other_results_can_help }));
        }
        Err(coding::Error::Overflow) => return Ok(Outcome::Undecoded(Undecoded::Overflow)),
        Err(error) => return Err(error.into()),
    };

    let Some(Passed { file, accuracy, own_terms }) = trials.passed else {
        return Err(Error::new(Code::Internal, "decoding passed without a product"));
    };
    let report = report::write(request, &accuracy, own_terms, engine.accuracy_advice(), open_inputs)?;
    let measured_error = accuracy.measured_error;
    // A small product's measured error can be low by luck, in just the entries that dominate it.
    let error_of_entries = if accuracy.exactness.is_exact() { 0.0 } else { measured_error.max(predicted_error) };
    let entry_errors = request.secrets.entry_errors(error_of_entries);
    let file = match request.patch {
        Some(patch) => {
            let patched = || patch.entry_errors(plan.shape[0], &entry_errors.flatten().collect::<Vec<_>>());
            files.finish(file, std::iter::once_with(patched))?
        }
        None => files.finish(file, entry_errors)?,
    };
    let measured_error = request.secrets.reported_error(measured_error);
    Ok(Outcome::Decoded(Product { file, measured_error, report, liars }))
}

/// The product of a patch that leaves nothing for the workers. `plan` is the one that they would have had.
pub fn write_local<F: ProductFiles>(
    patch: &Patch,
    plan: &Spec,
    input_warnings: &[Warning],
    files: &F,
) -> Result<Product<F::Finished>> {
    let layout = patch.product_layout();
    let file = files.create(layout.into())?;
    patch.write_own(&|offset, bytes| F::write(&file, offset, bytes))?;
    let factors = layout.shape[0] + plan.task()?.shape[2];
    let file = files.finish(file, std::iter::once_with(|| vec![0; factors * size_of::<f64>()]))?;

    let mut warnings = input_warnings.to_vec();
    warnings.push(Warning::computed_locally());
    if plan.leakage == 0.0 && patch.own_terms(0.0) == OwnTerms::WholeButLarge {
        warnings.push(report::own_terms_are_large());
    }
    let report = Report { relative_error: f64::EPSILON, notes: Vec::new(), warnings };
    Ok(Product { file, measured_error: f64::EPSILON, report, liars: Vec::new() })
}
