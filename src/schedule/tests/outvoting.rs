//! Finding lies that pass their check.

use std::convert::Infallible;

use crate::schedule::*;

const LIMITS: Thresholds = Thresholds { shares: 4, max_error: 10.0, honest_error: 3.0 };

#[derive(Debug, PartialEq)]
enum Found {
    /// The liars' places among the results.
    Liars(Vec<usize>),
    NoPassingSet,
}

/// Each is a share and a residual. Workers are named after their places.
fn accepted(results: impl Iterator<Item = (usize, f64)>) -> Vec<AcceptedResult> {
    let result = |(place, (share, residual)): (usize, (usize, f64))| AcceptedResult {
        worker: place.to_string().into(),
        share,
        residual,
        is_doubted: residual > 0.5,
    };
    results.enumerate().map(result).collect()
}

/// Each result is a share, a residual, and the error that it adds.
fn search(results: &[(usize, f64, f64)], limits: Thresholds) -> Found {
    let accepted = accepted(results.iter().map(|&(share, residual, _)| (share, residual)));
    let error = |set: &[usize]| set.iter().map(|&at| results[at].2).fold(1.0, f64::hypot);
    match outvote(&accepted, limits, |set| Ok::<_, Infallible>(error(set))) {
        Ok(Selection::Passed { liars }) => {
            Found::Liars(liars.iter().map(|liar| liar.worker.parse().unwrap()).collect())
        }
        Ok(Selection::Missed { .. }) => Found::NoPassingSet,
    }
}

fn honest(shares: std::ops::Range<usize>) -> Vec<(usize, f64, f64)> {
    shares.map(|share| (share, 0.02, 0.0)).collect()
}

#[test]
fn a_spare_result_or_a_redone_share_finds_a_liar_whatever_its_residual() {
    for residual in [0.001, 0.02, 0.9] {
        let lie = vec![(0, residual, 50.0)];
        let found = Found::Liars(vec![0]);
        assert_eq!(search(&[lie.clone(), honest(1..4)].concat(), LIMITS), Found::NoPassingSet);
        assert_eq!(search(&[lie.clone(), honest(1..5)].concat(), LIMITS), found);
        assert_eq!(search(&[lie, honest(0..4)].concat(), LIMITS), found);
    }
}

#[test]
fn several_liars_are_removed_one_by_one_and_an_honest_suspect_is_not_blamed() {
    let results = [vec![(0, 0.001, 50.0), (1, 0.002, 40.0), (2, 0.9, 0.0), (0, 0.03, 0.0)], honest(3..6)].concat();
    let Found::Liars(mut liars) = search(&results, LIMITS) else { panic!("no set passed") };
    liars.sort();
    assert_eq!(liars, [0, 1]);
}

#[test]
fn a_result_that_only_just_tips_the_error_is_left_out_without_blame() {
    let results = [vec![(0, 0.03, 1.0)], honest(1..5)].concat();
    assert_eq!(search(&results, Thresholds { max_error: 1.2, ..LIMITS }), Found::Liars(vec![]));
}

#[test]
fn a_doubted_lie_is_found_out_even_if_more_results_would_dilute_it() {
    assert_eq!(search(&[vec![(0, 0.9, 8.0)], honest(1..5)].concat(), LIMITS), Found::Liars(vec![0]));
}

#[test]
fn shares_are_redone_only_where_a_lie_is_plausible_and_not_for_ever() {
    let results = |residuals: &[(usize, f64)]| accepted(residuals.iter().copied());
    let alike = results(&[(0, 0.02), (1, 0.03), (2, 0.02)]);
    assert_eq!(doubts(&results(&[(0, 0.02), (1, 0.8), (2, 0.02)]), LIMITS, 50.0), [1]);
    assert_eq!(doubts(&alike, LIMITS, 50.0), [0, 1, 2]);
    assert_eq!(doubts(&alike, Thresholds { max_error: 1.0, ..LIMITS }, 1.5), [0_usize; 0]);
    assert_eq!(doubts(&results(&[(0, 0.8), (0, 0.8), (0, 0.8), (1, 0.02)]), LIMITS, 50.0), [1]);
}
