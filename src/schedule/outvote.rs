//! Quiet liars: results that pass their check and still spoil the product.
//!
//! The product's error can be measured for any set of results. So with a spare result, or a second party's result for
//! the same share, a set without the lie can be found. Residuals only say where to look first, and never convict.

use std::collections::HashSet;

use super::round::AcceptedResult;

/// Each trial is a decoding, so a search for a passing set stops after this many.
const MAX_TRIALS: usize = 32;
/// A result is blamed only if it makes the error this many times larger.
const BLAME_FACTOR: f64 = 2.0;
/// Honest kernels stay below this fraction of the check's tolerance.
const SUSPICIOUS_RESIDUAL: f64 = 0.15;
/// No share is asked for more results than this.
const MAX_RESULTS_FOR_A_SHARE: usize = 3;

#[derive(Clone, Copy)]
pub struct Thresholds {
    /// R: the fewest shares to decode from.
    pub shares: usize,
    pub max_error: f64,
    /// The largest error that honest rounding could explain.
    pub honest_error: f64,
}

#[derive(Debug, PartialEq)]
pub enum Selection {
    /// A set met `max_error`. `liars` are the results that were shown to spoil it.
    Passed { liars: Vec<AcceptedResult> },
    /// The least error of any set that was tried.
    Missed { error: f64 },
}

/// By their residuals, from the least.
fn best_of_each_share(results: &[AcceptedResult]) -> Vec<usize> {
    let mut ranked: Vec<usize> = (0..results.len()).collect();
    ranked.sort_by(|&left, &right| results[left].residual.total_cmp(&results[right].residual));
    let mut taken = HashSet::new();
    ranked.into_iter().filter(|&result| taken.insert(results[result].share)).collect()
}

/// Looks for a set of results, one for each share at most, that meets `max_error`. It is the first set given to
/// `measure` that does. Results are named by their place in `results`.
pub fn outvote<E>(
    results: &[AcceptedResult],
    limits: Thresholds,
    mut measure: impl FnMut(&[usize]) -> Result<f64, E>,
) -> Result<Selection, E> {
    let mut best = best_of_each_share(results);
    // Among more results a lie weighs less, and might pass unnoticed after all that it has cost.
    while best.len() > limits.shares && best.pop_if(|last| results[*last].is_doubted).is_some() {}
    let mut error = measure(&best)?;

    // Each step that lowers the error is kept, so that several liars can be removed one by one.
    let mut tried = vec![best.clone()];
    while error > limits.max_error {
        let untried = neighbours(results, &best, limits.shares).find(|set| !tried.contains(set));
        let Some(set) = untried.filter(|_| tried.len() < MAX_TRIALS) else { return Ok(Selection::Missed { error }) };
        let measured = measure(&set)?;
        if measured < error {
            best = set.clone();
            error = measured;
        }
        tried.push(set);
    }

    let error_to_blame = (BLAME_FACTOR * error).max(limits.honest_error);
    let mut liars = Vec::new();
    for left_out in (0..results.len()).filter(|result| !best.contains(result)) {
        if measure(&with(results, &best, left_out))? > error_to_blame {
            liars.push(results[left_out].clone());
        }
    }
    Ok(Selection::Passed { liars })
}

/// The set with this result in it, in place of any other for its share.
fn with(results: &[AcceptedResult], set: &[usize], result: usize) -> Vec<usize> {
    let mut changed = set.to_vec();
    match changed.iter_mut().find(|member| results[**member].share == results[result].share) {
        Some(member) => *member = result,
        None => changed.push(result),
    }
    changed
}

/// The sets one step from `set`, whose least suspect members come first: another result brought in, the most suspect
/// few dropped, or any one dropped.
fn neighbours(results: &[AcceptedResult], set: &[usize], least: usize) -> impl Iterator<Item = Vec<usize>> {
    let others = (0..results.len()).filter(|result| !set.contains(result));
    let trimmed = (least..set.len()).rev().take(MAX_TRIALS / 4).map(|count| set[..count].to_vec());
    let without_one = (0..set.len()).rev().map(|at| [&set[..at], &set[at + 1..]].concat());
    others
        .map(|other| with(results, set, other))
        .chain(trimmed)
        .chain(without_one.filter(move |set| set.len() >= least))
}

/// The shares on which to ask for another result, after the best set had this error.
pub fn doubts(results: &[AcceptedResult], limits: Thresholds, error: f64) -> Vec<usize> {
    let results_for = |share: usize| results.iter().filter(move |result| result.share == share);
    let mut shares: Vec<usize> = results.iter().map(|result| result.share).collect();
    shares.sort();
    shares.dedup();
    let residual = |share: usize| results_for(share).map(|result| result.residual).fold(f64::INFINITY, f64::min);
    let residuals = || shares.iter().map(|&share| residual(share));
    let smallest = residuals().fold(f64::INFINITY, f64::min);
    let largest = residuals().fold(0.0, f64::max);
    let floor = SUSPICIOUS_RESIDUAL.min(3.0 * smallest).max(largest / 4.0);

    let askable = shares.iter().copied().filter(|&share| results_for(share).count() < MAX_RESULTS_FOR_A_SHARE);
    let standing_out: Vec<usize> = askable.clone().filter(|&share| residual(share) > floor).collect();
    // A lie in the rows that weigh most in the product need not show in its residual.
    if standing_out.is_empty() && error > limits.honest_error { askable.collect() } else { standing_out }
}
