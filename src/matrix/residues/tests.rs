//! Every kernel that this processor can run, against three plain loops.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rten_gemm::GemmExecutor;

use super::dots::{Portable, dots_with};
use super::*;

fn plain(a: &[u8], b: &[u8], cols: usize, modulus: u8) -> Vec<u8> {
    let dot = |row: &[u8], col: usize| {
        row.iter().zip(b[col..].iter().step_by(cols)).map(|(&a, &b)| u64::from(a) * u64::from(b)).sum::<u64>()
    };
    a.chunks(b.len() / cols)
        .flat_map(|row| (0..cols).map(move |col| (dot(row, col) % u64::from(modulus)) as u8))
        .collect()
}

/// `entry` takes the modulus, and whether the entry is in B.
fn compare([rows, inner, cols]: [usize; 3], mut entry: impl FnMut(u8, bool) -> u8) {
    // Where the library would saturate it is never chosen, but it can still be tried on residues too small for that.
    let library_modulus = if GemmExecutor::<u8, i8, i32>::new().may_saturate() { 127 } else { 251 };
    let mut kernels = vec![(Some(Kernel::Library), library_modulus), (Some(Kernel::Dots), 251), (None, 251)];
    #[cfg(target_arch = "x86_64")]
    kernels.extend(pulp::x86::V3::try_new().map(|simd| (Some(Kernel::Avx2(simd)), 251)));
    #[cfg(target_arch = "x86_64")]
    kernels.extend(pulp::x86::V3::try_new().map(|simd| (Some(Kernel::Tall(simd)), 251)));
    kernels.push((Some(Kernel::for_shape([rows, inner, cols])), 167));

    for (kernel, modulus) in kernels {
        let a: Vec<_> = (0..rows * inner).map(|_| entry(modulus, false)).collect();
        let b: Vec<_> = (0..inner * cols).map(|_| entry(modulus, true)).collect();
        let mut found = vec![1; rows * cols];
        match kernel {
            Some(kernel) => kernel.multiply(&a, &b, cols, modulus, &mut found),
            None => {
                let columns: Vec<Vec<u8>> =
                    (0..cols).map(|col| b[col..].iter().step_by(cols).copied().collect()).collect();
                dots_with(Portable, &a, &columns, modulus, &mut found);
            }
        }
        assert!(found == plain(&a, &b, cols, modulus), "{kernel:?} on {rows}x{inner}x{cols}");
    }
}

#[test]
fn every_kernel_is_right_on_shapes_that_straddle_its_tiles_and_blocks() {
    let rng = &mut StdRng::seed_from_u64(0);
    for shape in [[1, 1, 1], [1, 33, 17], [7, 1025, 9], [13, 4099, 35], [530, 3, 131], [3, 18, 1030], [5, 16, 6]] {
        compare(shape, |modulus, _| rng.random_range(0..modulus));
    }
}

#[test]
fn every_kernel_is_right_on_tall_matrices_with_rows_of_any_length() {
    let rng = &mut StdRng::seed_from_u64(3);
    for inner in (1..=18).chain([31, 32, 33, 384]) {
        for (rows, cols) in [(8, 1), (25, 2), (300, 1), (521, 3)] {
            compare([rows, inner, cols], |modulus, _| rng.random_range(0..modulus));
        }
    }
    for inner in [4096, 4097, 40_000] {
        compare([17, inner, 3], |modulus, _| rng.random_range(0..modulus));
        compare([9, inner, 1], |modulus, _| modulus - 1);
    }
}

#[test]
fn no_kernel_overflows_or_saturates_on_a_million_extreme_residues() {
    // In B, the middle residues are the extreme ones once they are signed.
    let extremes: [fn(u8) -> u8; 3] = [|modulus| modulus - 1, |modulus| modulus / 2, |modulus| modulus / 2 + 1];
    for of_b in extremes {
        compare([2, 1_000_003, 7], |modulus, in_b| if in_b { of_b(modulus) } else { modulus - 1 });
    }
}

#[test]
fn small_signed_columns_neither_saturate_nor_overflow() {
    let rng = &mut StdRng::seed_from_u64(2);
    for inner in [1, 31, 97, 1_000_003] {
        let a: Vec<u8> = (0..3 * inner).map(|at| if at < inner { u8::MAX } else { rng.random() }).collect();
        let mut columns = vec![vec![-64_i8; inner], vec![64; inner]];
        columns.resize_with(9, || (0..inner).map(|_| rng.random_range(-64..=64)).collect());
        let residues = |at| columns.iter().map(move |column: &Vec<i8>| i16::from(column[at]).rem_euclid(251) as u8);
        let wanted = plain(&a, &Vec::from_iter((0..inner).flat_map(residues)), 9, 251);
        let [mut fast, mut portable] = [[1; 3 * 9]; 2];
        dots(&a, &columns, 251, &mut fast);
        dots_with(Portable, &a, &columns, 251, &mut portable);
        assert!(fast[..] == wanted && portable[..] == wanted, "{inner} terms");
    }
}

#[test]
fn any_rows_of_any_planes_are_right_on_any_threads() {
    let rng = &mut StdRng::seed_from_u64(1);
    let moduli = [251, 2, 167];
    let sides = [[3, 70, 20], [3, 20, 9]].map(|shape| {
        let planes = moduli.iter().flat_map(|&modulus| std::iter::repeat_n(modulus, shape[1] * shape[2]));
        Residues::from_bytes(shape, &planes.map(|modulus| rng.random_range(0..modulus)).collect::<Vec<_>>()).unwrap()
    });
    let planes = sides[0].bytes().chunks(70 * 20).zip(sides[1].bytes().chunks(20 * 9)).zip(moduli);
    let wanted: Vec<_> = planes.flat_map(|((a, b), modulus)| plain(a, b, 9, modulus)).collect();
    for (rows, threads) in [(0..210, 1), (0..210, 4), (69..141, 2), (209..210, 0)] {
        let mut found = vec![0; rows.len() * 9];
        multiply_rows(sides.each_ref(), &moduli, rows.clone(), &mut found, threads);
        assert_eq!(found, wanted[rows.start * 9..rows.end * 9]);
    }
}
