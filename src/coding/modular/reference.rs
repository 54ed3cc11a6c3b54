//! The modular engine on whole matrices of integers. The fast code is tested against it, and they share nothing but
//! the exponent table.
//!
//! Modulo each prime, worker i gets f(i + 1) and g(i + 1), and returns their product. Here
//!
//! ```text
//! f(z) = Σ A_k·z^(a_k) + Σ R_x·z^(r_x)        g(z) = Σ B_l·z^(b_l) + Σ S_x·z^(s_x)
//! ```
//!
//! for blocks A_k and B_l, and uniform noise R_x and S_x. The blocks of AB are coefficients of fg, and the Chinese
//! remainder theorem joins their residues.

use crate::coding::scheme::{Code, Scheme, Side};

pub type Mat = Vec<Vec<i128>>;

/// One side of all N shares modulo `p`. `noise` is X matrices in the shape of a block.
pub fn encode(code: &Code, side: Side, matrix: &Mat, noise: &[Mat], p: i128) -> Vec<Mat> {
    let mut blocks = blocks(code, side, matrix);
    let m = blocks.len() as i64;
    let x = code.colluding as i64;
    let mut exponents: Vec<i64> = code.exponents()[side as usize].all().collect();
    if code.scheme == Scheme::Dft {
        // The dual code. Decoding pairs the blocks of A with those of B by G, so B's are mixed by its inverse.
        exponents = (x..x + m).chain(0..x).collect();
        let everyone = Vec::from_iter(0..code.shares);
        let leading = &inverse(vandermonde(&everyone, &Vec::from_iter(0..m + 2 * x), p), p)[code.shares - 1];
        let moment = |degree| everyone.iter().map(|&i| leading[i] * power(i as i128 + 1, degree, p)).sum::<i128>() % p;
        let pairing = (0..m).map(|row| (0..m).map(|col| moment(2 * x + row + col)).collect()).collect();
        blocks = if side == Side::B { combine(&inverse(pairing, p), &blocks, p) } else { blocks };
    }
    combine(&vandermonde(&Vec::from_iter(0..code.shares), &exponents, p), &[&blocks, noise].concat(), p)
}

/// AB modulo `p`, padded to whole blocks, from the results of exactly R workers.
pub fn decode(code: &Code, workers: &[usize], results: &[Mat], p: i128) -> Mat {
    let [a, b] = &code.exponents();
    // MatDot's B has negative exponents, so its product starts at z^(1 − M).
    let lowest = if code.scheme == Scheme::Matdot { 1 - code.blocks[1] as i64 } else { 0 };
    let terms = Vec::from_iter(lowest..lowest + workers.len() as i64);
    let coefficients = combine(&inverse(vandermonde(workers, &terms, p), p), results, p);
    match code.scheme {
        Scheme::Dft => coefficients[workers.len() - 1].clone(),
        Scheme::Matdot => coefficients[-lowest as usize].clone(),
        _ => {
            let block_row = |a: &i64| b.data.iter().flat_map(|b| transposed(&coefficients[(a + b) as usize])).collect();
            a.data.iter().flat_map(|a| transposed(&block_row(a))).collect()
        }
    }
}

/// The integer in (−Q/2, Q/2) with these residues, where Q is the product of the moduli.
pub fn recombine(residues: &[i128], moduli: &[i128]) -> i128 {
    let mut number = 0;
    let mut step = 1;
    for (&residue, &p) in residues.iter().zip(moduli) {
        while number % p != residue {
            number += step;
        }
        step *= p;
    }
    if 2 * number > step { number - step } else { number }
}

/// A worker's whole task.
pub fn multiply(a: &Mat, b: &Mat, p: i128) -> Mat {
    let dot =
        |row: &Vec<i128>, col: &Vec<i128>| row.iter().zip(col).map(|(a, b)| a * b % p).sum::<i128>().rem_euclid(p);
    a.iter().map(|row| transposed(b).iter().map(|col| dot(row, col)).collect()).collect()
}

/// Equal parts, padded with zeros.
pub fn blocks(code: &Code, side: Side, matrix: &Mat) -> Vec<Mat> {
    let cut_rows = |mut rows: Mat| {
        let count = code.blocks[side as usize];
        rows.resize(rows.len().next_multiple_of(count), vec![0; rows[0].len()]);
        rows.chunks(rows.len() / count).map(<[_]>::to_vec).collect::<Vec<Mat>>()
    };
    if code.scheme.cuts_inner() == (side == Side::B) {
        return cut_rows(matrix.clone());
    }
    cut_rows(transposed(matrix)).iter().map(transposed).collect()
}

/// (worker + 1)^exponent, with a row for each worker.
fn vandermonde(workers: &[usize], exponents: &[i64], p: i128) -> Mat {
    workers.iter().map(|&i| exponents.iter().map(|&exponent| power(i as i128 + 1, exponent, p)).collect()).collect()
}

fn power(base: i128, exponent: i64, p: i128) -> i128 {
    (0..i128::from(exponent).rem_euclid(p - 1)).fold(1, |power, _| power * base % p)
}

/// For each row of weights, that weighted sum of the matrices.
pub fn combine(weights: &Mat, matrices: &[Mat], p: i128) -> Vec<Mat> {
    let sums = multiply(weights, &matrices.iter().map(|matrix| matrix.concat()).collect(), p);
    sums.iter().map(|sum| sum.chunks(matrices[0][0].len()).map(<[_]>::to_vec).collect()).collect()
}

/// By Gauss and Jordan. It panics if there is none.
pub fn inverse(mut rows: Mat, p: i128) -> Mat {
    let size = rows.len();
    rows.iter_mut().enumerate().for_each(|(at, row)| row.extend((0..size).map(|col| i128::from(col == at))));
    for col in 0..size {
        let pivot = (col..size).find(|&row| rows[row][col] != 0).expect("the matrix is invertible");
        rows.swap(col, pivot);
        let scale = power(rows[col][col], -1, p);
        let pivot: Vec<_> = rows[col].iter().map(|entry| entry * scale % p).collect();
        for row in &mut rows {
            *row = row.iter().zip(&pivot).map(|(entry, own)| (entry - row[col] * own).rem_euclid(p)).collect();
        }
        rows[col] = pivot;
    }
    rows.into_iter().map(|row| row[size..].to_vec()).collect()
}

fn transposed(matrix: &Mat) -> Mat {
    (0..matrix[0].len()).map(|col| matrix.iter().map(|row| row[col]).collect()).collect()
}
