//! The kernels, one at a time: `cargo bench --bench kernels`.

#![allow(missing_docs, reason = "criterion's macros make public functions")]

mod support;

use bytemuck::{Pod, cast_slice};
use criterion::{Criterion, criterion_group, criterion_main};
use faer::linalg::matmul::matmul;
use faer::traits::ComplexField;
use faer::{Accum, Mat, MatRef, Par};
use num_complex::Complex64;
use rand::RngExt;
use sdmm::{Field, Inputs, Matrix, Options, Plan, Precision, Scheme, Side};

fn coding(criterion: &mut Criterion) {
    let rng = &mut rand::rng();
    for field in [Field::Real, Field::Complex] {
        let a = support::random_matrix(1024, field);
        let b = support::random_matrix(1024, field);
        criterion.bench_function(&format!("scale and probe/{field}"), |bench| bench.iter(|| Inputs::new(&a, &b, rng)));
        let inputs = Inputs::new(&a, &b, rng).unwrap();
        for scheme in support::SCHEMES {
            let plan = inputs.plan(&support::options(scheme)).unwrap();
            let (shares, key) = inputs.encode(&plan, rng).unwrap();
            let results: Vec<_> = shares.iter().map(|share| share.multiply(1)).enumerate().collect();
            let name = |stage| format!("{stage}/{field} {scheme}");
            criterion.bench_function(&name("encode"), |bench| bench.iter(|| inputs.encode(&plan, rng)));
            criterion.bench_function(&name("check"), |bench| bench.iter(|| shares[0].check(&results[0].1, rng)));
            criterion.bench_function(&name("decode"), |bench| bench.iter(|| key.decode(&results)));
        }
    }
}

/// The worker's product beside faer's own. From 768 up it is the packed kernel, or 3M.
fn products_of<T: ComplexField + Pod>(criterion: &mut Criterion, field: Field) {
    let mut options = Options::default();
    options.scheme = Some(Scheme::Dft);
    for n in [384, 768, 1536] {
        let matrix = support::random_matrix(n, field);
        let rng = &mut rand::rng();
        let inputs = Inputs::new(&matrix, &matrix, rng).unwrap();
        let share = inputs.encode(&inputs.plan(&options).unwrap(), rng).unwrap().0.remove(0);
        let [a, b] = [Side::A, Side::B]
            .map(|side| MatRef::<T>::from_column_major_slice(cast_slice(share.side(side).bytes()), n, n));
        criterion.bench_function(&format!("product/{field} {n} worker"), |bench| bench.iter(|| share.multiply(1)));
        criterion.bench_function(&format!("product/{field} {n} faer"), |bench| {
            bench.iter(|| matmul(&mut Mat::<T>::zeros(n, n), Accum::Replace, b, a, T::one_impl(), Par::Seq));
        });
    }
}

fn products(criterion: &mut Criterion) {
    products_of::<f64>(criterion, Field::Real);
    products_of::<Complex64>(criterion, Field::Complex);
}

/// Each stage with zero leakage. The product is that of the residue kernel, over all the moduli.
fn residues(criterion: &mut Criterion) {
    let matrix = support::random_matrix(1024, Field::Real);
    let rng = &mut rand::rng();
    let inputs = Inputs::new(&matrix, &matrix, rng).unwrap();
    for precision in [Precision::F64, Precision::F32] {
        let mut options = support::options(Scheme::Dft);
        options.leakage = 0.0;
        options.precision = precision;
        let plan = inputs.plan(&options).unwrap();
        let (shares, key) = inputs.encode_residues(&plan, rng).unwrap();
        let results: Vec<_> = shares.iter().map(|share| share.multiply(1)).enumerate().collect();
        let name = |stage| format!("{stage}/residues {precision}");
        criterion.bench_function(&name("encode"), |bench| bench.iter(|| inputs.encode_residues(&plan, rng)));
        criterion.bench_function(&name("product"), |bench| bench.iter(|| shares[0].multiply(1)));
        criterion.bench_function(&name("check"), |bench| bench.iter(|| shares[0].check(&results[0].1, rng)));
        criterion.bench_function(&name("decode"), |bench| bench.iter(|| key.decode(&results)));
    }
}

/// A worker's product of a tall share with few columns.
fn tall_residues(criterion: &mut Criterion) {
    let rng = &mut rand::rng();
    let mut options = Options::default();
    options.leakage = 0.0;
    options.set_accuracy(2e-3);
    let mut random = |rows, cols| Matrix::real(rows, cols, (0..rows * cols).map(|_| rng.random()).collect()).unwrap();
    for [rows, inner, cols] in [[1 << 20, 4, 1], [1 << 16, 64, 1], [1 << 16, 64, 8], [1 << 16, 64, 64]] {
        let a = random(rows, inner);
        let b = random(inner, cols);
        let rng = &mut rand::rng();
        let inputs = Inputs::new(&a, &b, rng).unwrap();
        let shares = inputs.encode_residues(&inputs.plan(&options).unwrap(), rng).unwrap().0;
        let name = format!("product/residues {rows}x{inner}x{cols}");
        criterion.bench_function(&name, |bench| bench.iter(|| shares[0].multiply(1)));
    }
}

fn planning(criterion: &mut Criterion) {
    for (colluding, max_error) in [(1, 1e-4), (3, 1e-4), (3, 1e-2), (12, 1e-4)] {
        let mut options = Options::default();
        options.workers = Some(256);
        options.link_mbit = 1e5;
        options.colluding = colluding;
        options.max_error = max_error;
        criterion.bench_function(&format!("plan/256 workers, X={colluding}, max_error {max_error}"), |bench| {
            bench.iter(|| Plan::new([65_536; 3], Field::Real, &options));
        });
    }
}

criterion_group! {
    name = kernels;
    config = Criterion::default()
        .sample_size(10)
        .warm_up_time(std::time::Duration::from_millis(300))
        .measurement_time(std::time::Duration::from_secs(1));
    targets = coding, products, residues, tall_residues, planning
}
criterion_main!(kernels);
