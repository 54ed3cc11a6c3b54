//! Turns what decoding has learnt into notes and warnings. They outlast the product, so they never quote an entry.

use super::request::{Decoding, Inputs};
use crate::coding::{Accuracy, Exactness, Findings, Suspects};
use crate::coordinator::contents::OwnTerms;
use crate::coordinator::{Error, Result};
use crate::protocol::{Code, Report, Warning};

/// What came of trying to recompute the suspects.
enum Recomputed {
    Found(Findings),
    /// Why it could not be done.
    Impossible(&'static str),
}

/// `advice` says how to get a smaller error.
pub fn write(
    request: &Decoding,
    accuracy: &Accuracy,
    own_terms: OwnTerms,
    advice: Option<&str>,
    open_inputs: impl FnOnce() -> Result<Option<Inputs>>,
) -> Result<Report> {
    let Accuracy { relative_error, exactness, ref suspects, .. } = *accuracy;
    let advice = advice.map_or_else(String::new, |advice| format!("; {advice}"));
    let max_error = request.plan.max_error;
    let mut report = Report { relative_error, notes: Vec::new(), warnings: request.input_warnings.to_vec() };

    let exactness = match (own_terms, exactness) {
        (OwnTerms::Fractions, _) => Exactness::NotWhole,
        (OwnTerms::WholeButLarge, Exactness::RoundedAndProved) => Exactness::RoundedUnproved,
        _ => exactness,
    };
    if own_terms == OwnTerms::WholeButLarge && exactness == Exactness::Exact {
        report.warnings.push(own_terms_are_large());
    }
    // The exact product of rounded inputs is not the product that was asked for.
    if request.input_warnings.is_empty() || !exactness.is_exact() {
        report.notes.extend(exactness.note().map(String::from));
    }
    report.warnings.extend(exactness.warning().map(|detail| Warning::inexact_integers(detail.into())));

    if let Some(warning) = Warning::relative_error(relative_error, max_error) {
        report.notes.push(format!("the product cancels to almost nothing, so its error is large beside it{advice}"));
        report.warnings.push(warning);
    }

    if !accuracy.exactness.is_exact() && suspects.are_worth_recomputing() {
        match recompute(suspects, open_inputs)? {
            Recomputed::Found(findings) => add_findings(&mut report, request, suspects, &findings, &advice),
            Recomputed::Impossible(reason) if suspects.is_beyond_chance => {
                report.warnings.push(Warning::doubtful_entries(format!(
                    "some entries may be wrong: they are so small that their errors could pass max_error \
                     {max_error:e}, and they cannot be checked, because {reason}"
                )));
            }
            Recomputed::Impossible(_) => {}
        }
    }
    Ok(report)
}

/// Damaged inputs do not fail a product that has met `max_error` without them.
fn recompute(suspects: &Suspects, open_inputs: impl FnOnce() -> Result<Option<Inputs>>) -> Result<Recomputed> {
    let recomputed = open_inputs().and_then(|inputs| match inputs {
        Some(Inputs { ref a, ref b, .. }) if suspects.fit(&**a, &**b) => {
            Ok(Recomputed::Found(suspects.recompute(&**a, &**b)?))
        }
        Some(_) => Err(Error::new(Code::StorageDamaged, "the kept inputs do not have the product's shape")),
        None => Ok(Recomputed::Impossible(
            "an earlier release did not keep the inputs; store the matrix again, or post the job again",
        )),
    });
    match recomputed {
        Err(error) if matches!(error.code, Code::StorageDamaged | Code::InvalidMatrix | Code::TooLarge) => {
            // The detail could quote an input.
            tracing::warn!(code = %error.code, "could not read a product's inputs again");
            Ok(Recomputed::Impossible("the kept inputs can no longer be read; check the coordinator's disk"))
        }
        recomputed => recomputed,
    }
}

pub fn own_terms_are_large() -> Warning {
    Warning::inexact_integers(
        "both inputs are whole numbers, but the coordinator multiplied some rows itself, in float64, and their sums \
         may pass 2^53; the workers' part is exact, so renew the matrix and have them do it"
            .into(),
    )
}

fn add_findings(report: &mut Report, request: &Decoding, suspects: &Suspects, findings: &Findings, advice: &str) {
    let max_error = request.plan.max_error;
    if let Some(worst) = findings.worst {
        let [position, col] = worst.place;
        let row = request.patch.and_then(|patch| patch.row_at(position)).unwrap_or(position);
        let [row, col] = [row, col].map(|index| index + 1);
        report.warnings.push(Warning::doubtful_entries(format!(
            "the entry at row {row}, column {col} is off by {:.1e} times the summed sizes of its terms, above \
             max_error {max_error:e}. {} of the {} small entries that were recomputed missed max_error{advice}",
            worst.error,
            findings.doubtful,
            suspects.sample.len(),
        )));
    }
    if findings.has_noisy_zeros {
        report.notes.push("entries whose terms are all zero came out as small noise; leakage 0 keeps them zero".into());
    }
}
