//! The appendix's bounds against computed singular values.

use faer::Mat;

use super::*;
use crate::coding::analog::vandermonde::{Bounds, Roots};

#[test]
fn the_bounds_hold_for_every_choice_of_up_to_eleven_roots() {
    for (n, m) in (1..=11).flat_map(|n| (1..=n).map(move |m| (n, m))) {
        let bounds = Bounds::new(m, n).unwrap();
        let roots = Roots::new(n);
        for points in subsets(n, m) {
            let values = Mat::from_fn(m, m, |row, col| roots.power(points[row], col as i64)).singular_values().unwrap();
            for (computed, bound) in [
                (values[0], bounds.norm()),
                (values[m - 1].recip(), bounds.inverse_norm_few_missing()),
                (values[m - 1].recip(), bounds.inverse_norm_few_present()),
                (values.iter().map(|value| value.powi(-2)).sum::<f64>().sqrt(), bounds.inverse_frobenius_norm()),
                (values[0] / values[m - 1], bounds.condition_number()),
            ] {
                assert!(computed <= bound * (1.0 + 1e-12), "{points:?} of {n}: {computed} > {bound}");
            }
        }
    }
}

#[test]
fn the_bounds_have_the_values_that_the_paper_gives() {
    let frobenius =
        |m, n| Bounds::new(m, n).map(Bounds::inverse_frobenius_norm).map(|bound| (bound * 1e9).round() / 1e9);
    assert_eq!([frobenius(1, 9), frobenius(2, 9), frobenius(5, 8)], [Some(1.0), Some(9.0), Some(320.0)]);
    assert_eq!([frobenius(0, 9), frobenius(10, 9)], [None, None]);
}
