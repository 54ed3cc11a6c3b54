//! Matrices longer than the span of the probes. A span of 5 makes small ones do.

use std::io::Write;

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::*;
use crate::matrix::{Source, Transposed};

const SPAN: usize = 5;

fn folded<'a>(a: &'a dyn Source, b: &'a dyn Source, rng: &mut StdRng) -> Inputs<'a> {
    Inputs::with_span([a, b], SPAN, rng).unwrap()
}

fn random_shape(rng: &mut StdRng) -> [usize; 3] {
    [0; 3].map(|_| *[1, 2, 5, 6, 10, 14, 33].choose(rng).unwrap())
}

/// Entries of very different sizes, so that the largest scale keeps changing along the way.
fn uneven(rows: usize, cols: usize, field: Field, rng: &mut StdRng) -> Matrix {
    let mut matrix = Matrix::uniform(rows, cols, field, rng);
    matrix.scalars_mut().iter_mut().for_each(|value| *value *= 10_f64.powf(rng.random_range(-3.0..3.0)));
    matrix
}

#[test]
fn folding_changes_no_scale_and_the_stored_key_gives_the_product() {
    let rng = &mut rng(30);
    let schemes = all_schemes().collect::<Vec<_>>();
    for _ in 0..300 {
        let [rows, inner, cols] = random_shape(rng);
        let (scheme, field) = *schemes.choose(rng).unwrap();
        let [of_a, of_b] = [0; 2].map(|_| field.min(*FIELDS.choose(rng).unwrap()));
        let a = uneven(rows, inner, of_a, rng);
        let b = uneven(inner, cols, of_b, rng);
        let a_turned = Transposed(a.transposed());
        let b_turned = Transposed(b.transposed());
        let inputs = folded(&a_turned, &b_turned, rng);
        assert_eq!(inputs.secrets.scales, Inputs::new(&a, &b, rng).unwrap().secrets.scales);

        let mut run = Run::of(&inputs, &Options { field: Some(field), ..named(scheme, [2, 2, 1, 0], 1.0) }, rng);
        let stored = run.key.secrets.stored_parts().collect::<Vec<_>>().concat();
        run.restore(stored.len(), &stored).unwrap();
        let product = run.key.decode(&run.results).unwrap();
        let error = true_error(&product.matrix, &a, &b);
        assert!(error < 1e-10 && product.measured_error < 1e-10, "{:?}: {error:e}", run.plan);
    }
}

#[test]
fn errors_that_line_up_with_the_fold_are_measured_as_well_as_any() {
    let rng = &mut rng(31);
    let patterns: [fn(usize, usize) -> f64; 3] = [
        |_, _| 1.0,
        |row, col| f64::from(row % SPAN == 0 && col % SPAN == 0) * [1.0, -1.0][(row + col) % 2],
        |row, col| f64::from((row, col) == (0, 0)),
    ];
    let mut ratios = Vec::new();
    for (shape, pattern) in
        [[40, 3, 1], [1, 3, 40], [22, 12, 22]].iter().flat_map(|&shape| patterns.map(|p| (shape, p)))
    {
        for _ in 0..40 {
            // With entries of ±½, A and B are balanced as they stand, and the product is not rounded.
            let (mut a, mut b) = pair(shape, Field::Real, rng);
            a.scalars_mut().iter_mut().chain(b.scalars_mut()).for_each(|value| *value = value.signum() / 2.0);
            let mut run = Run::of(&folded(&a, &b, rng), &named(Scheme::Dft, [1; 4], 1.0), rng);
            run.results[0].1 =
                altered(&run.results[0].1, |at, value| value + 1e-6 * pattern(at / shape[2], at % shape[2]));
            let product = run.key.decode(&run.results).unwrap();
            ratios.push(product.measured_error / true_error(&product.matrix, &a, &b));
        }
    }
    ratios.sort_by(f64::total_cmp);
    assert!(ratios[0] > 0.4 && ratios[359] < 2.0 && (ratios[180] - 1.0).abs() < 0.1, "{ratios:?}");
}

#[test]
fn a_result_checked_in_pieces_passes_until_any_one_entry_is_wrong() {
    let rng = &mut rng(32);
    for field in FIELDS.repeat(100) {
        let (a, b) = pair(random_shape(rng), field, rng);
        let run = Run::new(&a, &b, &named(Scheme::Dft, [1; 4], 1e-2), rng);
        let sides = Side::BOTH.map(|side| run.shares[0].side(side));
        let honest = &run.results[0].1;
        let wrong_at = rng.random_range(0..scalars(honest).len());
        let lie = altered(honest, |at, value| value + f64::from(at == wrong_at) * 1e-9 * run.plan.noise_variance.a);
        for (result, passes) in [(honest, true), (&lie, false)] {
            let mut check = analog::check::Freivalds::new(sides.map(Into::into), result.layout(), 0.1, SPAN, rng);
            result.bytes().chunks(rng.random_range(1..200)).for_each(|piece| check.write_all(piece).unwrap());
            assert_eq!(check.residual().is_some(), passes, "{:?}", run.plan);
        }
    }
}

#[test]
fn an_entry_that_is_not_finite_is_located_in_any_block() {
    let rng = &mut rng(33);
    for (side, message) in
        ["A", "B"].map(|name| format!("{name}: the entry at row 12, column 9 is not finite")).iter().enumerate()
    {
        let mut sides = [0; 2].map(|_| Matrix::uniform(14, 14, Field::Real, rng));
        sides[side].scalars_mut()[11 * 14 + 8] = f64::NAN;
        assert_eq!(&Inputs::with_span([&sides[0], &sides[1]], SPAN, rng).err().unwrap().to_string(), message);
    }
}

#[test]
fn what_is_kept_of_a_thin_job_is_little_more_than_its_scales() {
    let rng = &mut rng(34);
    let long = 1 << 20;
    for shape in [[long, 1, 1], [1, 1, long], [1, long, 1]] {
        let (a, b) = pair(shape, Field::Real, rng);
        let secrets = Inputs::new(&a, &b, rng).unwrap().secrets;
        assert!(secrets.probes.len() + secrets.expected.len() < long / 3, "{shape:?}");
        let result = crate::Layout { shape: [shape[0], shape[2]], dtype: crate::Dtype::Float64 };
        assert!(analog::check::memory_needed(result, shape[1]) < 5 << 20, "{shape:?}");
    }
}
