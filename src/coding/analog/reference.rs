//! The analog engine on whole matrices, to be read beside *Analog Secure Distributed Matrix Multiplication*,
//! arXiv 2508.17479. The fast code is tested against it, and they share nothing but the exponent table.
//!
//! With ω = exp(2πi/N), worker i gets f(ω^i) and g(ω^i), and returns their product. Here
//!
//! ```text
//! f(z) = Σ A_k·z^(a_k) + Σ R_x·z^(r_x)        g(z) = Σ B_l·z^(b_l) + Σ S_x·z^(s_x)
//! ```
//!
//! for blocks A_k and B_l, and noise R_x and S_x. The exponents are such that the blocks of AB are coefficients of fg.
//! Scaling and rounding are left out, so this is no way to hide real data.

use std::collections::BTreeSet;
use std::f64::consts::TAU;

use faer::Scale;
use faer::linalg::solvers::SolveLstsq;
use num_complex::Complex64;

use crate::coding::scheme::{Code, Side};
use crate::matrix::Field;

/// A real matrix is one whose imaginary parts are zero.
pub type Mat = faer::Mat<Complex64>;

const I: Complex64 = Complex64::I;
const ROWS: usize = 0;
const COLS: usize = 1;

/// One side of all N shares. `noise` is X matrices in the shape of a block.
pub fn encode(code: &Code, side: Side, matrix: &Mat, noise: &[Mat]) -> Vec<Mat> {
    let exponents: Vec<_> = code.exponents()[side as usize].all().collect();
    let coefficients = [&blocks(code, side, matrix, code.blocks[side as usize]), noise].concat();
    let powers = vandermonde(&Vec::from_iter(0..code.shares), &exponents, code.shares);
    let (axis, unit) = cutting(code, side);
    let send = |value: Mat| match code.field {
        Field::Complex => value,
        Field::Real => join(axis, &[re(&value), re(&(Scale(unit.conj()) * &value))]),
    };
    combine(&powers, &coefficients).into_iter().map(send).collect()
}

/// Cuts a matrix into `count` complex blocks. A real code makes each from two real ones: complexification.
///
/// The paper pairs the matrix's two halves. Pairing neighbours is the same but for the order of rows or columns.
pub fn blocks(code: &Code, side: Side, matrix: &Mat, count: usize) -> Vec<Mat> {
    let (axis, unit) = cutting(code, side);
    match code.field {
        Field::Complex => cut(matrix, axis, count),
        Field::Real => cut(matrix, axis, 2 * count).chunks(2).map(|pair| &pair[0] + Scale(unit) * &pair[1]).collect(),
    }
}

/// The axis that is cut, and the ±i of complexification. The minus makes Re((A₁ + iA₂)(B₁ − iB₂)) = A₁B₁ + A₂B₂.
fn cutting(code: &Code, side: Side) -> (usize, Complex64) {
    match (code.scheme.cuts_inner(), side) {
        (true, Side::A) | (false, Side::B) => (COLS, I),
        (true, Side::B) => (ROWS, -I),
        (false, Side::A) => (ROWS, I),
    }
}

/// AB, of this shape, from the results of R or more workers.
pub fn decode(code: &Code, [rows, cols]: [usize; 2], workers: &[usize], results: &[Mat]) -> Mat {
    let [a, b] = &code.exponents();
    // On the unit circle, conjugation negates exponents. So `sign` is 1 for fg, and −1 for f·conj(g).
    let terms = |sign: i64| a.all().flat_map(move |a| b.all().map(move |b| a + sign * b));
    let outer = |sign: i64, values: &[Mat]| {
        let wanted = a.data.iter().flat_map(|a| b.data.iter().map(move |b| a + sign * b));
        interpolate(code, workers, values, terms(sign), wanted)
    };
    let product = match (code.scheme.cuts_inner(), code.field) {
        // The constant term of fg is Σ A_m·B_m. Real results are values of Re(fg), which has the conjugate terms too.
        (true, Field::Complex) => interpolate(code, workers, results, terms(1), [0]),
        (true, Field::Real) => interpolate(code, workers, results, terms(1).flat_map(|term| [term, -term]), [0]),
        // Each A_k·B_l has a term of its own.
        (false, Field::Complex) => outer(1, results),
        // The quarters of a real result give both fg and f·conj(g), whose terms give the quarters of A_k·B_l.
        (false, Field::Real) => {
            let values = |sign: f64| Vec::from_iter(results.iter().map(|result| complex_product(result, sign * I)));
            let quarters = |(p, q): (&Mat, &Mat)| {
                let left = Scale(Complex64::from(0.5)) * (p + q);
                let right = Scale(-0.5 * I) * (p - q);
                join(COLS, &[left, right].map(|half| join(ROWS, &[re(&half), re(&(Scale(-I) * &half))])))
            };
            outer(1, &values(1.0)).iter().zip(&outer(-1, &values(-1.0))).map(quarters).collect()
        }
    };
    let block_rows: Vec<_> = product.chunks(code.blocks[1]).map(|row| join(COLS, row)).collect();
    join(ROWS, &block_rows).submatrix(0, 0, rows, cols).to_owned()
}

/// (Re f + i·Im f)(Re g + `unit`·Im g), from [Re f; Im f] times [Re g | Im g].
fn complex_product(result: &Mat, unit: Complex64) -> Mat {
    let halves = cut(result, ROWS, 2);
    let halves = cut(&(&halves[0] + Scale(I) * &halves[1]), COLS, 2);
    &halves[0] + Scale(unit) * &halves[1]
}

/// The `wanted` coefficients of the polynomial with these `terms` that is closest to the workers' values.
pub fn interpolate(
    code: &Code,
    workers: &[usize],
    values: &[Mat],
    terms: impl IntoIterator<Item = i64>,
    wanted: impl IntoIterator<Item = i64>,
) -> Vec<Mat> {
    // ω^N = 1, so exponents that agree modulo N are one term. That is how DFT makes do with so few workers.
    let reduce = |exponent: i64| exponent.rem_euclid(code.shares as i64);
    let terms = Vec::from_iter(terms.into_iter().map(reduce).collect::<BTreeSet<_>>());
    let inverse = vandermonde(workers, &terms, code.shares).qr().solve_lstsq(Mat::identity(values.len(), values.len()));
    let coefficients = combine(&inverse, values);
    wanted.into_iter().map(|exponent| coefficients[terms.binary_search(&reduce(exponent)).unwrap()].clone()).collect()
}

/// ω^(worker · exponent), with a row for each worker.
pub fn vandermonde(workers: &[usize], exponents: &[i64], shares: usize) -> Mat {
    let steps = |row: usize, col: usize| (workers[row] as i64 * exponents[col]).rem_euclid(shares as i64) as f64;
    Mat::from_fn(workers.len(), exponents.len(), |row, col| Complex64::cis(TAU * steps(row, col) / shares as f64))
}

/// For each row of weights, that weighted sum of the matrices.
fn combine(weights: &Mat, matrices: &[Mat]) -> Vec<Mat> {
    let entry = |sum, row, col| matrices.iter().enumerate().map(|(k, term)| weights[(sum, k)] * term[(row, col)]).sum();
    let (rows, cols) = matrices[0].shape();
    (0..weights.nrows()).map(|sum| Mat::from_fn(rows, cols, |row, col| entry(sum, row, col))).collect()
}

/// Equal parts, padded with zeros.
fn cut(matrix: &Mat, axis: usize, count: usize) -> Vec<Mat> {
    if axis == COLS {
        return cut(&transposed(matrix), ROWS, count).iter().map(transposed).collect();
    }
    let height = matrix.nrows().div_ceil(count);
    let entry = |row, col| if row < matrix.nrows() { matrix[(row, col)] } else { Complex64::ZERO };
    (0..count).map(|part| Mat::from_fn(height, matrix.ncols(), |row, col| entry(part * height + row, col))).collect()
}

fn join(axis: usize, parts: &[Mat]) -> Mat {
    if axis == COLS {
        return transposed(&join(ROWS, &Vec::from_iter(parts.iter().map(transposed))));
    }
    let (height, width) = parts[0].shape();
    Mat::from_fn(parts.len() * height, width, |row, col| parts[row / height][(row % height, col)])
}

fn transposed(matrix: &Mat) -> Mat {
    matrix.transpose().to_owned()
}

fn re(matrix: &Mat) -> Mat {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |row, col| matrix[(row, col)].re.into())
}
