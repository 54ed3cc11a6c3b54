//! Whole jobs: against the reference, for accuracy and exactness, and with wrong results.

use std::sync::Mutex;

use super::*;
use crate::matrix::{Loan, Transposed};

fn plane(residues: &Residues, at: usize) -> Mat {
    let [_, rows, cols] = residues.shape();
    residues
        .bytes()
        .chunks(cols)
        .skip(at * rows)
        .take(rows)
        .map(|row| row.iter().map(|&entry| entry.into()).collect())
        .collect()
}

fn whole_numbers(rows: usize, cols: usize, largest: i128, rng: &mut StdRng) -> (Mat, Matrix) {
    let entries: Mat = (0..rows).map(|_| (0..cols).map(|_| rng.random_range(-largest..=largest)).collect()).collect();
    let matrix = Matrix::real(rows, cols, entries.concat().into_iter().map(|entry| entry as f64).collect());
    (entries, matrix.unwrap())
}

#[test]
fn shares_results_and_products_are_those_of_the_reference() {
    let rng = &mut rng(8);
    for (scheme, sizes) in
        SCHEMES.into_iter().flat_map(|scheme| [[1, 1, 1, 0], [3, 2, 2, 2]].map(|sizes| (scheme, sizes)))
    {
        let (a, left) = whole_numbers(5, 7, 1 << 25, rng);
        let (b, right) = whole_numbers(7, 3, 1 << 25, rng);
        let run = Run::new(&left, &right, &named(scheme, sizes, 0.0), rng);
        let code = code(scheme, sizes);
        let moduli: Vec<i128> = run.shares[0].moduli().iter().map(|&modulus| modulus.into()).collect();
        let workers = run.any_workers(rng);
        let mut decoded = Vec::new();
        for (at, &p) in moduli.iter().enumerate() {
            let [of_a, of_b] = [(Side::A, &a), (Side::B, &b)].map(|(side, matrix)| {
                let fast: Vec<_> = run.shares.iter().map(|share| plane(share.side(side), at)).collect();
                assert_eq!(fast, reference::encode(&code, side, matrix, &noise_in(&fast, &code, side, matrix, p), p));
                fast
            });
            let results: Vec<_> = workers.iter().map(|&i| reference::multiply(&of_a[i], &of_b[i], p)).collect();
            assert!(workers.iter().zip(&results).all(|(&i, result)| plane(&run.results[i].1, at) == *result));
            decoded.push(reference::decode(&code, &workers, &results, p));
        }
        for (at, &found) in run.decode_any(rng).matrix.scalars().iter().enumerate() {
            let row = at / 3;
            let col = at % 3;
            let wanted: i128 = (0..7).map(|k| a[row][k] * b[k][col]).sum();
            let residues: Vec<_> = decoded.iter().map(|product| product[row][col]).collect();
            assert_eq!([found as i128, reference::recombine(&residues, &moduli)], [wanted; 2], "{scheme}");
        }
    }
}

/// The only noise with which the reference would give the first X of these shares.
fn noise_in(shares: &[Mat], code: &Code, side: Side, matrix: &Mat, p: i128) -> Vec<Mat> {
    let x = code.colluding;
    let zeros = vec![vec![0; shares[0][0].len()]; shares[0].len()];
    let silent = reference::encode(code, side, matrix, &vec![zeros; x], p);
    let heard: Vec<_> = (0..x)
        .flat_map(|i| reference::combine(&vec![vec![1, -1]], &[shares[i].clone(), silent[i].clone()], p))
        .collect();
    let one_at = |block| Vec::from_iter((0..x).map(|at| vec![vec![i128::from(at == block)]]));
    let responses: Vec<_> =
        (0..x).map(|block| reference::encode(code, side, &vec![vec![0]], &one_at(block), p)).collect();
    let weights = (0..x).map(|i| responses.iter().map(|shares| shares[i][0][0]).collect()).collect();
    reference::combine(&reference::inverse(weights, p), &heard, p)
}

#[test]
fn any_shape_field_and_code_is_as_accurate_as_a_local_product_and_as_predicted() {
    let rng = &mut rng(9);
    for case in 0..160 {
        let shape = [0; 3].map(|_| [1, 2, 7, 33, 70][rng.random_range(0..5)]);
        let fields = [0; 2].map(|_| if rng.random_bool(0.4) { Field::Complex } else { Field::Real });
        let a = Matrix::uniform(shape[0], shape[1], fields[0], rng);
        let b = Matrix::uniform(shape[1], shape[2], fields[1], rng);
        let precision = if case % 5 == 0 { Precision::F32 } else { Precision::F64 };
        let options = Options { precision, ..named(SCHEMES[case % 4], [0; 4].map(|_| rng.random_range(1..4)), 0.0) };
        let run = Run::new(&a, &b, &options, rng);
        assert!(run.shares.iter().zip(&run.results).all(|(share, (_, result))| share.check(result, rng).is_ok()));
        let product = run.decode_any(rng);
        let predicted = run.plan.predicted_error;
        let error = true_error(&product.matrix, &a, &b);
        assert!(error.max(product.measured_error) < 4.0 * predicted, "{shape:?} {fields:?} {options:?}: {error:e}");
        if precision == Precision::F32 && shape[0] * shape[2] > 200 && shape[1] > 2 {
            assert!((0.5..2.0).contains(&(product.measured_error / error)) && error > predicted / 4.0);
        }
    }
}

#[test]
fn the_largest_codes_give_the_same_product_as_the_smallest() {
    let rng = &mut rng(10);
    let (a, b) = pair([9, 130, 9], Field::Real, rng);
    for (scheme, sizes) in [
        (Scheme::Dft, [2, 1, 63, 0]),
        (Scheme::Dft, [126, 1, 1, 0]),
        (Scheme::Matdot, [60, 1, 3, 3]),
        (Scheme::Gasp, [7, 9, 1, 1]),
    ] {
        let run = Run::new(&a, &b, &named(scheme, sizes, 0.0), rng);
        assert_eq!(
            (run.plan.shares, run.decode_any(rng).matrix.scalars()),
            (128, &multiply(&a, &b, Precision::F64)[..])
        );
    }
}

#[test]
fn parallel_rows_and_columns_reach_the_bound_and_do_not_wrap() {
    // Norms sweep a whole octave, so some land just under the largest that is allowed, and some are rounded up to it.
    for (precision, inner, limit) in
        [(Precision::F32, 1, 2e-9), (Precision::F32, 900, 6e-8), (Precision::F64, 900, 2e-15)]
    {
        let sizes: Vec<f64> =
            (0..300).map(|at| (f64::from(at) / 299.0).exp2() * if at % 2 == 0 { 0.3 } else { -0.3 }).collect();
        let a = Matrix::real(300, inner, sizes.iter().flat_map(|&size| vec![size; inner]).collect()).unwrap();
        for (at, found) in multiply(&a, &a.transposed(), precision).into_iter().enumerate() {
            assert!(
                (found / (sizes[at / 300] * sizes[at % 300] * inner as f64) - 1.0).abs() < limit,
                "{precision} {at}"
            );
        }
    }
    // Whole numbers are left as they are up to the bound, and scaled past it.
    let half = [251.0, 241.0, 239.0, 233.0, 229.0, 227.0, 223.0, 211.0].iter().product::<f64>() / 2.0;
    for factor in [0.999_99, 0.999_999_9, 1.0, 1.000_01] {
        let left = 1_000_003.0;
        let right = (factor * half / 1_000_003.0).ceil();
        let found = multiply(
            &Matrix::real(2, 1, vec![left, -left]).unwrap(),
            &Matrix::real(1, 1, vec![right]).unwrap(),
            Precision::F32,
        );
        let error = (found[0] / (left * right) - 1.0).abs();
        assert!(found[1] == -found[0] && error <= if factor < 0.999_995 { 0.0 } else { 2e-9 }, "{factor}: {error:e}");
    }
}

#[test]
fn whole_numbers_are_exact_however_unevenly_they_are_spread_and_zeros_stay_zeros() {
    let rng = &mut rng(11);
    let (mut a, _) = whole_numbers(6, 50, 3, rng);
    let (b, right) = whole_numbers(50, 6, 40, rng);
    a[0][0] = 1 << 45;
    a[1][1] = -(1 << 44) - 1;
    a[2] = vec![0; 50];
    let left = Matrix::real(6, 50, a.concat().into_iter().map(|entry| entry as f64).collect()).unwrap();
    let wanted = (0..36).map(|at| ((0..50).map(|k| a[at / 6][k] * b[k][at % 6]).sum::<i128>() as f64).to_bits());
    for precision in [Precision::F32, Precision::F64] {
        assert!(multiply(&left, &right, precision).into_iter().map(f64::to_bits).eq(wanted.clone()), "{precision}");
    }

    let sparse = (0..1600).map(|_| if rng.random_bool(0.05) { rng.random_range(-1e3..1e3) } else { 0.0 });
    let sparse = Matrix::real(40, 40, sparse.collect()).unwrap();
    let found = multiply(&sparse, &sparse, Precision::F64);
    assert!(
        found
            .iter()
            .zip(sparse.plain_product(&sparse).scalars())
            .all(|(found, wanted)| (*found == 0.0) == (*wanted == 0.0))
    );
}

#[test]
fn units_and_magnitudes_make_no_difference() {
    let rng = &mut rng(12);
    let (a, b) = pair([8, 40, 8], Field::Real, rng);
    let wanted = a.plain_product(&b);
    for (spread, [of_a, of_b]) in
        [(80.0, [1.0, 1.0]), (0.0, [1e300, 1e-300]), (0.0, [1e-150, 1e-150]), (0.0, [1e154, 1e153])]
    {
        let [rows, inner, cols] = [8, 40, 8]
            .map(|count| Vec::from_iter((0..count).map(|_| 10_f64.powf(spread * rng.random_range(-1.0..1.0)))));
        let left = a.scalars().iter().enumerate().map(|(at, entry)| entry * of_a * rows[at / 40] * inner[at % 40]);
        let right = b.scalars().iter().enumerate().map(|(at, entry)| entry * of_b / inner[at / 8] * cols[at % 8]);
        let left = Matrix::real(8, 40, left.collect()).unwrap();
        let right = Matrix::real(40, 8, right.collect()).unwrap();
        for (at, found) in multiply(&left, &right, Precision::F64).into_iter().enumerate() {
            let error = found / (of_a * of_b) / rows[at / 8] / cols[at % 8] - wanted.scalars()[at];
            assert!(error.abs() < 1e-13, "{spread} {of_a:e}: {error:e}");
        }
    }
    let tiny = Matrix::real(2, 1, vec![3e-320, 1.0]).unwrap();
    assert_eq!(multiply(&tiny, &Matrix::real(1, 1, vec![0.5]).unwrap(), Precision::F64), [1.5e-320, 0.5]);
}

#[test]
fn one_wrong_residue_anywhere_is_rejected() {
    let rng = &mut rng(13);
    let (a, b) = pair([5, 9, 19], Field::Real, rng);
    let run = Run::new(&a, &b, &Options { precision: Precision::F32, ..named(Scheme::Dft, [1; 4], 0.0) }, rng);
    let share = &run.shares[0];
    let honest = &run.results[0].1;
    for (at, &residue) in honest.bytes().iter().enumerate() {
        let modulus = share.moduli()[at / (5 * 19)];
        for wrong in [Some((residue + 1) % modulus), residue.checked_add(modulus)].into_iter().flatten() {
            let mut lie = honest.clone();
            lie.bytes_mut()[at] = wrong;
            assert!(matches!(share.check(&lie, rng), Err(Error::ResultRejected)), "{at}");
        }
    }
    assert!(matches!(share.check(share.side(Side::A), rng), Err(Error::InvalidResults(_))));
}

#[test]
fn tiny_bands_long_rows_and_ragged_uploads_give_the_same_product() {
    let rng = &mut rng(14);
    for (case, shape) in [[3, 41, 37], [50, 9, 5], [1, 33, 1], [21, 6, 30]].into_iter().cycle().take(12).enumerate() {
        let fields = [[Field::Real; 2], [Field::Complex; 2], [Field::Real, Field::Complex]][case / 4];
        let a = Matrix::uniform(shape[0], shape[1], fields[0], rng);
        let b = Matrix::uniform(shape[1], shape[2], fields[1], rng);
        let (a, b) = if case % 3 == 0 {
            (Matrix::real(shape[0], shape[1], vec![3.0; shape[0] * shape[1]]).unwrap(), b)
        } else {
            (a, b)
        };
        let from_columns = Transposed(b.transposed());
        let inputs = Inputs::with_span([&a, &from_columns], 8, rng).unwrap();
        let spec = Spec::choose(inputs.task, &named(SCHEMES[(case + case / 4) % 4], [2, 3, 1, 0], 0.0)).unwrap();
        let engine = spec.engine().unwrap();
        let effort = Effort { band_bytes: 3000, ..Effort::default() };
        let shape_of = |payload: crate::matrix::Payload| payload.shape().try_into().unwrap();
        let shares =
            Mutex::new(vec![Side::BOTH.map(|side| Residues::zeros(shape_of(engine.share_payload(side)))); spec.shares]);
        let write = |share: usize, side: Side, offset: u64, bytes: &[u8]| {
            lock(&shares)[share][side as usize].bytes_mut()[offset as usize..][..bytes.len()].copy_from_slice(bytes);
            Ok(())
        };
        let stored = engine.encode(&inputs, rng, effort, &write).unwrap().stored_parts().collect::<Vec<_>>().concat();

        let mut results = Vec::new();
        for sides in lock(&shares).iter() {
            let mut result = vec![0; engine.result_payload().bytes() as usize];
            let [planes, rows, _] = sides[0].shape();
            crate::matrix::residues::multiply_rows(
                sides.each_ref(),
                engine.moduli().unwrap(),
                0..planes * rows,
                &mut result,
                1,
            );
            let mut check = engine.check(sides.each_ref().map(|side| Box::new(side.bytes()) as _), rng);
            for piece in result.chunks(rng.random_range(1..90)) {
                assert!(check.residual().is_none());
                check.write_all(piece).unwrap();
            }
            assert!(check.residual().is_some());
            results.push(result);
        }
        let product = Mutex::new(vec![f64::NAN; inputs.task.product_layout().bytes() as usize / 8]);
        let write = |offset: u64, bytes: &[u8]| {
            bytemuck::cast_slice_mut(&mut lock(&product))[offset as usize..][..bytes.len()].copy_from_slice(bytes);
            Ok(())
        };
        let secrets = Secrets::read(inputs.task, stored.len(), &stored[..]).unwrap();
        let all = Vec::from_iter(0..spec.shares);
        engine
            .decode(&secrets, 1e-14, &all, effort, &|at, bytes| Ok(Loan::Borrowed(&results[at][bytes])), &write)
            .unwrap();
        assert_eq!(*lock(&product), multiply(&a, &b, Precision::F64), "{shape:?} {fields:?}");
    }
}

#[test]
fn plans_refuse_what_makes_no_sense_and_point_to_zero_leakage_where_it_helps() {
    let zero = || Options { leakage: 0.0, ..Options::default() };
    for (options, wanted) in [
        (Options { scheme: Some(Scheme::ChangTandon), ..zero() }, "chang-tandon does not work"),
        (Options { calibration: Calibration::ClosedForm, ..zero() }, "no calibration"),
        (Options { colluding: 64, ..zero() }, "at most 128 shares"),
        (Options { precision: Precision::F32, max_error: 1e-12, ..zero() }, "precision f64"),
        (Options { max_error: 1e-20, ..zero() }, "max_error 5e-16"),
        (Options { max_error: 1e-14, colluding: 4, ..Options::default() }, "leakage 0"),
    ] {
        let refusal = Plan::new([500; 3], Field::Real, &options).unwrap_err().to_string();
        assert!(refusal.contains(wanted), "{refusal}");
    }
    let crowd =
        Plan::new([1 << 17; 3], Field::Real, &Options { workers: Some(250), link_mbit: 1e7, ..zero() }).unwrap();
    assert!((60..=128).contains(&crowd.shares) && crowd.leakage_bits == 0.0 && crowd.share_layout(Side::A).is_err());
    let says_so = |n| Plan::new([n; 3], Field::Real, &Options::default()).unwrap().verdict.contains("With leakage 0");
    assert!(says_so(8192) && !says_so(100));
}
