//! Every scheme gives the product.

use std::io::{Read, Write};
use std::sync::Mutex;

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::*;

#[test]
fn every_scheme_matches_a_plain_product_on_random_shapes() {
    let rng = &mut rng(1);
    for (scheme, field) in all_schemes() {
        for case in 0..40 {
            let shape =
                if case == 0 { [1; 3] } else { [0; 3].map(|_| *[1, 2, 3, 5, 7, 12, 17, 31].choose(rng).unwrap()) };
            let code = [rng.random_range(1..5), rng.random_range(1..4), rng.random_range(1..3), rng.random_range(0..3)];
            let (precision, leakage, limit) =
                if case % 4 == 3 { (Precision::F32, 100.0, 1e-2) } else { (Precision::F64, 1e-2, 1e-7) };
            let (a, b) = pair(shape, field, rng);
            let run = Run::new(&a, &b, &Options { precision, ..named(scheme, code, leakage) }, rng);
            let error = true_error(&run.decode_any(rng).matrix, &a, &b);
            assert!(error < limit, "{field} {scheme} {code:?} {shape:?} {precision}: {error:e}");
        }
    }
}

#[test]
fn any_r_results_decode_and_fewer_do_not() {
    let rng = &mut rng(2);
    for (scheme, field) in all_schemes() {
        for code in [[2, 2, 1, 2], [1, 2, 2, 2]] {
            let (a, b) = pair([5, 7, 6], field, rng);
            let run = Run::new(&a, &b, &named(scheme, code, 0.1), rng);
            let Plan { shares, threshold, .. } = run.plan;
            for missing in (0..=shares - threshold).flat_map(|count| subsets(shares, count)) {
                let error = true_error(&run.decode(&analog::weights::missing(shares, &missing)).matrix, &a, &b);
                assert!(error < 1e-10, "{field} {scheme} without {missing:?}: {error:e}");
            }
            let repeated = vec![run.results[0].clone(); threshold];
            for results in [&run.results[..threshold - 1], &repeated, &[]] {
                assert!(matches!(run.key.decode(results), Err(Error::InvalidResults(_))));
            }
        }
    }
}

#[test]
fn thresholds_are_the_papers() {
    // M = 8 or K = L = 4, with X = 3.
    for ((scheme, field), threshold) in all_schemes().zip([14, 14, 27, 21, 43, 37, 37, 34, 49]) {
        let plan =
            Plan::new([64; 3], field, &named(scheme, [if scheme.cuts_inner() { 8 } else { 4 }, 4, 3, 0], 1.0)).unwrap();
        let shares = if scheme == Scheme::ChangTandon { 50 } else { threshold };
        assert_eq!((plan.threshold, plan.shares), (threshold, shares), "{field} {scheme}");
    }
}

#[test]
fn real_and_mixed_inputs_go_through_complex_schemes() {
    let rng = &mut rng(3);
    for (scheme, _) in all_schemes().filter(|(_, field)| *field == Field::Complex) {
        for (of_a, of_b) in [(Field::Real, Field::Real), (Field::Real, Field::Complex), (Field::Complex, Field::Real)] {
            let a = Matrix::uniform(9, 20, of_a, rng);
            let b = Matrix::uniform(20, 19, of_b, rng);
            let run =
                Run::new(&a, &b, &Options { field: Some(Field::Complex), ..named(scheme, [3, 2, 1, 1], 1e-3) }, rng);
            let product = run.decode_any(rng);
            assert!(
                true_error(&product.matrix, &a, &b) < 1e-10 && product.measured_error < 1e-10,
                "{scheme} {of_a} {of_b}"
            );
        }
    }
}

#[test]
fn bands_of_any_size_on_any_threads_give_the_product_from_a_stored_key() {
    let rng = &mut rng(4);
    for ((scheme, field), band_bytes) in all_schemes().flat_map(|scheme| [1, 900, 20_000].map(|bytes| (scheme, bytes)))
    {
        let effort = Effort { threads: 3, band_bytes, reads_at_once: 2 };
        let (a, b) = pair([23, 41, 29], field, rng);
        let inputs = Inputs::new(&a, &b, rng).unwrap();
        let plan = inputs.plan(&named(scheme, [3, 2, 1, 1], 1e-3)).unwrap();
        let mut sides = vec![Side::BOTH.map(|side| Array::zeros(plan.share_layout(side).unwrap())); plan.shares];
        let shares = Mutex::new(&mut sides);
        let written = Mutex::new(0);
        let key = inputs.encode_bands(&plan, rng, effort, |share, side, offset, bytes| {
            assert!(bytes.len() <= band_bytes.max(16));
            *written.lock().unwrap() += bytes.len() as u64;
            (&mut shares.lock().unwrap()[share][side as usize].bytes_mut()[offset as usize..]).write_all(bytes)
        });
        assert_eq!(*written.lock().unwrap(), plan.bytes.to_workers - 256 * plan.shares as u64);

        let mut key = key.unwrap();
        let stored = key.secrets.stored_parts().collect::<Vec<_>>().concat();
        key.secrets = Secrets::read(inputs.task, stored.len(), &stored[..]).unwrap().into();
        let results: Vec<_> = sides.iter().map(|[a, b]| crate::matrix::kernel::multiply(a, b, 1).unwrap()).collect();
        let product = Mutex::new(Matrix::zeros(23, 29, field));
        let read = |n: usize, offset, bytes: &mut [u8]| (&results[n].bytes()[offset as usize..]).read_exact(bytes);
        let write = |offset, bytes: &[u8]| {
            (&mut bytemuck::cast_slice_mut(product.lock().unwrap().scalars_mut())[offset as usize..]).write_all(bytes)
        };
        let measured = key.decode_bands(&(0..plan.threshold).collect::<Vec<_>>(), effort, read, write).unwrap();
        assert!(
            true_error(&product.lock().unwrap(), &a, &b) < 1e-10 && measured < 1e-10,
            "{field} {scheme} {band_bytes}"
        );
    }
}

fn scaled(matrix: &Matrix, row_scales: &[f64], col_scales: &[f64]) -> Matrix {
    let mut scaled = matrix.clone();
    let parts = matrix.field().parts();
    for (at, value) in scaled.scalars_mut().iter_mut().enumerate() {
        *value *= row_scales[at / parts / matrix.cols()] * col_scales[at / parts % matrix.cols()];
    }
    scaled
}

#[test]
fn units_from_1e_minus_300_to_1e300_cost_no_accuracy() {
    let rng = &mut rng(5);
    for (field, decades) in
        FIELDS.into_iter().flat_map(|field| [[0.0, 300.0, 0.0], [140.0, 0.0, 140.0], [40.0; 3]].map(|d| (field, d)))
    {
        let (a, b) = pair([12; 3], field, rng);
        let [rows, inner, cols] =
            decades.map(|span| (0..12).map(|_| 10_f64.powf(rng.random_range(-span..=span))).collect::<Vec<_>>());
        let inverse = |scales: &[f64]| scales.iter().map(|scale| scale.recip()).collect::<Vec<_>>();
        let run = Run::new(&scaled(&a, &rows, &inner), &scaled(&b, &inverse(&inner), &cols), &Options::default(), rng);
        let error = true_error(&scaled(&run.decode_any(rng).matrix, &inverse(&rows), &inverse(&cols)), &a, &b);
        assert!(error < 1e-6, "{field} {decades:?}: {error:e}");
    }
}

#[test]
fn extreme_entries_are_right_or_refused() {
    let rng = &mut rng(6);
    let one = |value| Matrix::real(1, 1, vec![value]).unwrap();
    for (a, b) in [
        (1e300, 1e-300),
        (f64::MAX, 5e-324),
        (1e154, 1e154),
        (1e-160, 1e-140),
        (0.0, 1e308),
        (-0.0, -3.0),
        (5e-324, 5e-324),
    ] {
        let found = Run::new(&one(a), &one(b), &Options::default(), rng).decode_any(rng).matrix.scalars()[0];
        assert!((found - a * b).abs() <= 1e-8 * (a * b).abs(), "{a:e} * {b:e} gave {found:e}");
    }
    let run = Run::new(&one(1e200), &one(1e200), &Options::default(), rng);
    assert!(matches!(run.key.decode(&run.results), Err(Error::Overflow)));
    assert!(matches!(Inputs::new(&one(1e308), &one(1e308), rng), Err(Error::Overflow)));
    for bad in [f64::NAN, f64::INFINITY] {
        let complex = Matrix::complex(1, 2, &[Complex64::ONE, Complex64::new(0.0, bad)]).unwrap();
        let message = Inputs::new(&one(1.0), &complex, rng).err().unwrap().to_string();
        assert_eq!(message, "B: the entry at row 1, column 2 is not finite");
        assert!(Inputs::new(&one(bad), &one(1.0), rng).is_err());
    }
}

#[test]
fn zero_rows_and_columns_give_exact_zeros() {
    let rng = &mut rng(7);
    let (a, b) = pair([2, 3, 2], Field::Real, rng);
    let run =
        Run::new(&scaled(&a, &[0.0, 1.0], &[1.0; 3]), &scaled(&b, &[1.0; 3], &[1.0, 0.0]), &Options::default(), rng);
    assert_eq!(
        run.decode_any(rng).matrix.scalars().iter().map(|entry| entry.to_bits() == 0).collect::<Vec<_>>(),
        [true, true, false, true]
    );
}

#[test]
fn a_mismatch_gives_both_shapes_and_the_transpose_that_fits() {
    let rng = &mut rng(8);
    let table = Matrix::zeros(5, 3, Field::Real);
    let message = Inputs::new(&table, &Matrix::zeros(5, 2, Field::Real), rng).err().unwrap().to_string();
    assert!(message.starts_with("A is 5x3 and B is 5x2") && message.contains("--transpose-a"), "{message}");
}

#[test]
fn the_workers_kernel_is_right_on_threads_and_with_3m() {
    let rng = &mut rng(9);
    for (field, precision, limit) in [
        (Field::Real, Precision::F64, 1e-12),
        (Field::Complex, Precision::F64, 1e-12),
        (Field::Complex, Precision::F32, 1e-4),
    ] {
        let (a, b) = pair([769, 774, 771], field, rng);
        let mut run = Run::new(&a, &b, &Options { precision, ..named(Scheme::Dft, [1; 4], 1.0) }, rng);
        run.results[0].1 = run.shares[0].multiply(2);
        assert!(run.shares.iter().zip(&run.results).all(|(share, (_, result))| share.check(result, rng).is_ok()));
        assert!(run.decode_any(rng).matrix.relative_error_from(&a.plain_product(&b)) < limit);
    }
}

#[test]
fn every_scheme_is_over_100_times_as_accurate_as_published() {
    // The paper's median relative errors at its lowest leakage, for 256x256, X = 3 and S = 4.
    let published = [1.19e-6, 8.76e-6, 1.46e-5, 1.60e-4, 2.73e-4, 2.77e-3, 2.08e-4, 2.23e-3];
    let rng = &mut rng(10);
    let mut median = |field, options: Options| {
        let (a, b) = pair([256; 3], field, rng);
        let run = Run::new(&a, &b, &options, rng);
        let truth = a.plain_product(&b);
        let mut errors = [0; 5].map(|_| run.decode_any(rng).matrix.relative_error_from(&truth));
        errors.sort_by(f64::total_cmp);
        errors[2]
    };
    for ((scheme, field), published) in all_schemes().zip(published) {
        let size = if scheme.cuts_inner() { 8 } else { 4 };
        let leakage = if field == Field::Real { 1e-3 } else { 3.1623e-5 };
        let error = median(field, named(scheme, [size, size, 3, 4], leakage));
        assert!(error < published / 100.0, "{field} {scheme}: {error:e}");
    }
    assert!(median(Field::Complex, named(Scheme::Dft, [8, 0, 8, 0], 0.1)) < 2e-5);
}

#[test]
fn keys_in_every_stored_layout_decode() {
    // A = [2; 4] and B = [9, 4.5] balance to [3; 6] and [6, 3]. After those scales come probes, A(BP) and a norm.
    let numbers = |rest: &[f64]| [3.0, 6.0, 6.0, 3.0].iter().chain(rest).flat_map(|x| x.to_le_bytes()).collect();
    let unfolded: Vec<u8> = numbers(&[1.0, 0.0, 0.0, 0.5, 1.0, 0.5, 1.0, 0.5, 1.25]);
    // With a span of 1, each row has a probe of its own, and each column a row of A(BP).
    let folded = [vec![1, 0, 0, 0], numbers(&[1.0, 0.0, 0.0, 1.0, 0.5, 1.0, 0.25, 0.5, 1.25])].concat();
    let a = Matrix::real(2, 1, vec![2.0, 4.0]).unwrap();
    let b = Matrix::real(1, 2, vec![9.0, 4.5]).unwrap();
    let mut run = Run::new(&a, &b, &Options::default(), &mut rng(15));
    let tagged = run.key.secrets.stored_parts().collect::<Vec<_>>().concat();
    for stored in [unfolded, folded, tagged] {
        run.restore(stored.len(), &stored).unwrap();
        let product = run.key.decode(&run.results).unwrap();
        assert!(true_error(&product.matrix, &a, &b) < 1e-8 && product.measured_error < 1e-8);
        assert!([1, 8].iter().all(|missing| run.restore(stored.len() - missing, &stored).is_err()));
    }
}

#[test]
fn whole_numbers_are_rounded_only_when_every_entry_is_safe() {
    let rng = &mut StdRng::seed_from_u64(19);
    for (size, is_exact) in [(3.0, true), (1e2, true), (1e6, false)] {
        for (scheme, field) in [(Scheme::Dft, Field::Real), (Scheme::Gasp, Field::Complex)] {
            let [mut a, mut b] = [Matrix::uniform(30, 40, field, rng), Matrix::uniform(40, 20, field, rng)];
            a.scalars_mut().iter_mut().chain(b.scalars_mut()).for_each(|value| *value = (*value * size).round());
            let multiply = |a: &Matrix, rng: &mut StdRng| {
                let inputs = Inputs::new(a, &b, rng).unwrap();
                let (shares, key) =
                    inputs.encode(&inputs.plan(&named(scheme, [2, 2, 1, 0], 1e-6)).unwrap(), rng).unwrap();
                key.decode(&Vec::from_iter(shares.iter().map(|share| share.multiply(1)).enumerate())).unwrap().matrix
            };
            let is_whole = |product: &Matrix| product.scalars().iter().all(|value| value.fract() == 0.0);
            let product = multiply(&a, rng);
            assert_eq!([is_whole(&product), true_error(&product, &a, &b) == 0.0], [is_exact; 2], "{scheme} {size}");
            *a.scalars_mut().last_mut().unwrap() += 0.5;
            assert!(!is_whole(&multiply(&a, rng)));
        }
    }
}
