//! The fast code against `analog/reference`, in both directions.

use std::sync::Arc;

use rand::RngExt;

use super::*;
use crate::coding::Entries;
use crate::coding::analog::reference::{self, Mat};
use crate::coding::scheme::Code;
use crate::matrix::Layout;

fn whole(shape: [usize; 2], field: Field, scalars: &[f64]) -> Mat {
    let entries = entries(&Matrix::from_scalars(shape[0], shape[1], field, scalars.to_vec()).unwrap());
    Mat::from_fn(shape[0], shape[1], |row, col| entries[row * shape[1] + col])
}

fn of_matrix(matrix: &Matrix) -> Mat {
    whole([matrix.rows(), matrix.cols()], matrix.field(), matrix.scalars())
}

fn of_array(array: &Array) -> Mat {
    whole(array.layout().shape, array.layout().dtype.field(), &scalars(array))
}

fn to_array(matrix: &Mat, layout: Layout) -> Array {
    let entries = matrix.row_iter().flat_map(|row| row.iter());
    let scalars = entries.flat_map(|entry| [entry.re, entry.im].into_iter().take(layout.dtype.field().parts()));
    Array::from_bytes(layout, bytemuck::cast_slice(&scalars.collect::<Vec<_>>())).unwrap()
}

/// Calls `test` on every scheme, with shapes that are padded, and that span several tiles.
fn for_each_case(seed: u64, test: impl Fn(&Code, &[Mat; 2], &Run, &mut StdRng)) {
    let rng = &mut rng(seed);
    for (scheme, field) in all_schemes() {
        for (shape, code) in [([1; 3], [1, 1, 1, 0]), ([7, 11, 5], [3, 2, 2, 2]), ([40, 50, 45], [2, 3, 1, 3])] {
            let (mut a, mut b) = pair(shape, field, rng);
            // With ones in the first row and column, scaling changes nothing.
            for matrix in [&mut a, &mut b] {
                let cols = matrix.cols();
                let parts = field.parts();
                let entries = matrix.scalars_mut().chunks_mut(parts).enumerate();
                for (_, entry) in entries.filter(|(at, _)| *at < cols || at % cols == 0) {
                    entry.copy_from_slice(&[1.0, 0.0][..parts]);
                }
            }
            let mut run = Run::new(&a, &b, &named(scheme, code, 1.0), rng);
            // The reference does not round a product of whole numbers.
            Arc::get_mut(&mut run.key.secrets).unwrap().entries = Entries::Any;
            test(&run.plan.design().unwrap().code, &[&a, &b].map(of_matrix), &run, rng);
        }
    }
}

#[track_caller]
fn assert_close(found: &Mat, wanted: &Mat, code: &Code) {
    let error = (found - wanted).norm_l2() / wanted.norm_l2();
    assert!(error < 1e-9, "{code:?}: {error:e}");
}

/// `count` of the workers, in any order.
fn some_workers(code: &Code, count: usize, rng: &mut StdRng) -> Vec<usize> {
    rand::seq::index::sample(rng, code.shares, count).into_vec()
}

/// X blocks of noise, uniform on a square that reaches `size`.
fn noise(code: &Code, side: Side, matrix: &Mat, size: f64, rng: &mut StdRng) -> Vec<Mat> {
    let (rows, cols) = reference::blocks(code, side, matrix, code.blocks[side as usize])[0].shape();
    let mut entry = |_, _| size * Complex64::new(rng.random_range(-1.0..1.0), rng.random_range(-1.0..1.0));
    (0..code.colluding).map(|_| Mat::from_fn(rows, cols, &mut entry)).collect()
}

#[test]
fn fast_shares_are_the_references_for_some_noise() {
    for_each_case(40, |code, inputs, run, rng| {
        for (side, matrix) in Side::BOTH.into_iter().zip(inputs) {
            let fast: Vec<_> = run.shares.iter().map(|share| of_array(share.side(side))).collect();
            let bare = reference::encode(code, side, matrix, &noise(code, side, matrix, 0.0, rng));
            let difference = |(fast, bare): (&Mat, &Mat)| reference::blocks(code, side, &(fast - bare), 1).remove(0);
            let differences: Vec<_> = fast.iter().zip(&bare).map(difference).collect();
            let everyone = Vec::from_iter(0..code.shares);
            let exponents = &code.exponents()[side as usize].noise;
            let noise = reference::interpolate(code, &everyone, &differences, exponents.clone(), exponents.clone());
            assert!(noise.iter().all(|block| block.norm_l2() > 1e-3), "{code:?}");
            for (fast, wanted) in fast.iter().zip(reference::encode(code, side, matrix, &noise)) {
                assert_close(fast, &wanted, code);
            }
        }
    });
}

#[test]
fn the_reference_decodes_fast_shares() {
    for_each_case(41, |code, [a, b], run, rng| {
        let workers = some_workers(code, code.threshold, rng);
        let results: Vec<_> = workers.iter().map(|&worker| of_array(&run.results[worker].1)).collect();
        assert_close(&reference::decode(code, [a.nrows(), b.ncols()], &workers, &results), &(a * b), code);
    });
}

#[test]
fn the_fast_code_decodes_the_references_shares() {
    for_each_case(42, |code, [a, b], run, rng| {
        let [of_a, of_b] = [(Side::A, a), (Side::B, b)]
            .map(|(side, matrix)| reference::encode(code, side, matrix, &noise(code, side, matrix, 10.0, rng)));
        let result = |worker: usize| (worker, to_array(&(&of_a[worker] * &of_b[worker]), run.results[0].1.layout()));
        let results: Vec<_> = some_workers(code, code.threshold, rng).into_iter().map(result).collect();
        assert_close(&of_matrix(&run.key.decode(&results).unwrap().matrix), &(a * b), code);
    });
}

/// Results that fit no polynomial show that spare ones get the same least-squares weights.
#[test]
fn both_decoders_agree_on_inexact_results_with_any_number_of_stragglers() {
    for_each_case(43, |code, [a, b], run, rng| {
        for count in code.threshold..=code.shares {
            let workers = some_workers(code, count, rng);
            let inexact = |&worker: &usize| altered(&run.results[worker].1, |_, value| value + rng.random::<f64>());
            let results: Vec<_> = workers.iter().map(inexact).collect();
            let values: Vec<_> = results.iter().map(of_array).collect();
            let found = run.key.decode(&workers.iter().copied().zip(results).collect::<Vec<_>>()).unwrap().matrix;
            assert_close(&of_matrix(&found), &reference::decode(code, [a.nrows(), b.ncols()], &workers, &values), code);
        }
    });
}
