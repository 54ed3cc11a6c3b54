//! Seeded tests of the whole coding library.

mod checking;
mod folding;
mod planning;
mod privacy;
mod products;
mod reference;
mod scaling;
mod suspects;
mod vandermonde;

use num_complex::Complex64;
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::*;
use crate::matrix::{Array, Field, Matrix, Precision};

const FIELDS: [Field; 2] = [Field::Real, Field::Complex];

fn rng(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

/// The paper's eight, and Chang–Tandon.
fn all_schemes() -> impl Iterator<Item = (Scheme, Field)> {
    let paper = [Scheme::Dft, Scheme::Matdot, Scheme::Gasp, Scheme::A3s].into_iter();
    paper.flat_map(|scheme| FIELDS.map(|field| (scheme, field))).chain([(Scheme::ChangTandon, Field::Complex)])
}

/// Inner schemes take K as their M, and DFT takes no stragglers.
pub(super) fn named(scheme: Scheme, [k, l, x, s]: [usize; 4], leakage: f64) -> Options {
    Options {
        scheme: Some(scheme),
        partitions: Some(if scheme.cuts_inner() { vec![k] } else { vec![k, l] }),
        colluding: x,
        stragglers: Some(if scheme == Scheme::Dft { 0 } else { s }),
        leakage,
        max_error: 1e6,
        ..Options::default()
    }
}

pub(super) fn pair([rows, inner, cols]: [usize; 3], field: Field, rng: &mut StdRng) -> (Matrix, Matrix) {
    (Matrix::uniform(rows, inner, field, rng), Matrix::uniform(inner, cols, field, rng))
}

/// Every subset of `0..count` that has `size` members.
pub(super) fn subsets(count: usize, size: usize) -> Vec<Vec<usize>> {
    if size == 0 {
        return vec![Vec::new()];
    }
    let ending_in = |last: usize| subsets(last, size - 1).into_iter().map(move |rest| [rest, vec![last]].concat());
    (0..count).flat_map(ending_in).collect()
}

/// An array's real numbers, in double precision.
fn scalars(array: &Array) -> Vec<f64> {
    match array.layout().dtype.precision() {
        Precision::F32 => bytemuck::cast_slice::<u8, f32>(array.bytes()).iter().copied().map(f64::from).collect(),
        Precision::F64 => bytemuck::cast_slice(array.bytes()).to_vec(),
    }
}

fn altered(result: &Array, mut change: impl FnMut(usize, f64) -> f64) -> Array {
    let values: Vec<f64> = scalars(result).into_iter().enumerate().map(|(at, value)| change(at, value)).collect();
    Array::from_bytes(result.layout(), bytemuck::cast_slice(&values)).unwrap()
}

fn entries(matrix: &Matrix) -> Vec<Complex64> {
    matrix
        .scalars()
        .chunks(matrix.field().parts())
        .map(|parts| Complex64::new(parts[0], *parts.get(1).unwrap_or(&0.0)))
        .collect()
}

/// ‖found − AB‖_F over the same reference norm as the measured error, by three loops that share nothing with the kernels.
pub(super) fn true_error(found: &Matrix, a: &Matrix, b: &Matrix) -> f64 {
    assert_eq!((found.rows(), found.cols(), found.field()), (a.rows(), b.cols(), a.field().max(b.field())));
    let left = entries(a);
    let right = entries(b);
    let inner = a.cols();
    let cols = b.cols();
    let mut errors = 0.0;
    let mut product = 0.0;
    for (at, found) in entries(found).into_iter().enumerate() {
        let wanted: Complex64 = (0..inner).map(|k| left[at / cols * inner + k] * right[k * cols + at % cols]).sum();
        errors += (found - wanted).norm_sqr();
        product += wanted.norm_sqr();
    }
    let squares = |entries: &[Complex64]| entries.iter().map(Complex64::norm_sqr).sum::<f64>();
    (errors / product.max(squares(&left) * squares(&right) / inner as f64)).sqrt()
}

/// A job up to the point where every worker has answered.
struct Run {
    plan: Plan,
    shares: Vec<Share>,
    key: Key,
    results: Vec<(usize, Array)>,
}

impl Run {
    fn new(a: &Matrix, b: &Matrix, options: &Options, rng: &mut StdRng) -> Self {
        Self::of(&Inputs::new(a, b, rng).unwrap(), options, rng)
    }

    fn of(inputs: &Inputs, options: &Options, rng: &mut StdRng) -> Self {
        let plan = inputs.plan(options).unwrap();
        let (shares, key) = inputs.encode(&plan, rng).unwrap();
        Self { results: shares.iter().map(|share| share.multiply(1)).enumerate().collect(), plan, shares, key }
    }

    /// With secrets that have been through their stored form.
    fn restore(&mut self, length: usize, stored: &[u8]) -> Result<(), Error> {
        self.key.secrets = Secrets::read(self.plan.design()?.task, length, stored)?.into();
        Ok(())
    }

    fn decode(&self, indices: &[usize]) -> Product {
        self.key.decode(&indices.iter().map(|&index| self.results[index].clone()).collect::<Vec<_>>()).unwrap()
    }

    fn decode_any(&self, rng: &mut StdRng) -> Product {
        self.decode(&rand::seq::index::sample(rng, self.plan.shares, self.plan.threshold).into_vec())
    }
}
