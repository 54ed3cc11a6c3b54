//! Turns a refusal into the nearest settings that would work. Each suggestion has been planned and found to pass.

use super::search::{Candidates, engine};
use crate::coding::{Calibration, Errors, Options, Suggestion, Task};
use crate::matrix::Precision;

pub(super) fn suggestions(task: Task, options: &Options, candidates: &Candidates) -> Vec<Suggestion> {
    let most_accurate = candidates.most_accurate();
    let error_with = |change: &Suggestion| engine(task, most_accurate, &change.apply(options)).error(Errors::Typical);
    let passes = |change: &Suggestion| error_with(change) <= change.apply(options).max_error;
    let none = Suggestion::default;

    let mut changes = Vec::new();
    if passes(&none()) {
        changes.push(none());
    } else {
        let larger = (!options.is_modular()).then(|| round_numbers(options.leakage, 1.0));
        let leakages = larger.into_iter().flatten().map(|leakage| Suggestion { leakage: Some(leakage), ..none() });
        // Error falls as 1/δ at best, which rules out most of the steps without predicting them.
        let least = options.leakage * error_with(&none()).min(1e100) / options.max_error / 4.0;
        changes.extend(leakages.filter(|change| change.leakage >= Some(least)).take(8).find(passes));
        changes.extend(fewer_colluding(task, options));
        changes.extend(Some(Suggestion { precision: Some(Precision::F64), ..none() }).filter(passes));
        let finer = options.accuracy.map(|_| Suggestion { accuracy: Some(options.max_error), ..none() });
        changes.extend(finer.filter(passes));
        changes.extend(Some(Suggestion { calibration: Some(Calibration::Exact), ..none() }).filter(passes));
        let max_error = round_numbers(error_with(&none()), 0.1).next();
        changes.extend(max_error.map(|max_error| Suggestion { max_error: Some(max_error), ..none() }));
    }
    changes.extend((!options.is_modular()).then(|| Suggestion { leakage: Some(0.0), ..none() }));
    changes.into_iter().filter_map(|change| confirmed(task, options, change)).collect()
}

fn fewer_colluding(task: Task, options: &Options) -> Option<Suggestion> {
    let changes =
        (1..options.colluding).map(|colluding| Suggestion { colluding: Some(colluding), ..Suggestion::default() });
    let passes = |change: &Suggestion| {
        let smallest = Options { workers: None, present: Vec::new(), ..change.apply(options) };
        Candidates::new(task, &smallest).is_ok_and(|candidates| {
            engine(task, candidates.most_accurate(), &smallest).error(Errors::Typical) <= options.max_error
        })
    };
    changes.take_while(passes).last()
}

/// The change as it is if the planner then passes, or else with the most accurate code named.
fn confirmed(task: Task, options: &Options, change: Suggestion) -> Option<Suggestion> {
    let changed = change.apply(options);
    let candidates = Candidates::new(task, &changed).ok()?;
    let passes = |(code, leakage)| {
        engine(task, code, &Options { leakage, ..changed.clone() }).error(Errors::Typical) <= changed.max_error
    };
    if passes(candidates.best()) {
        return Some(change);
    }
    let code = candidates.most_accurate();
    passes((code, changed.leakage)).then(|| Suggestion {
        scheme: Some(code.scheme),
        partitions: Some(code.partitions()),
        ..change
    })
}

/// …, 0.01, 0.02, 0.05, 0.1, …: those above `low` and up to `high`.
fn round_numbers(low: f64, high: f64) -> impl Iterator<Item = f64> {
    let decimals =
        (low.log10().floor() as i32..=0).flat_map(|exponent| [1, 2, 5].map(|digit| format!("{digit}e{exponent}")));
    decimals.filter_map(|decimal| decimal.parse().ok()).filter(move |&number| low < number && number <= high)
}
