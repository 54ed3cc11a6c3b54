//! A program written for the first release's Rust interface. It uses every function and field, with the types spelt out.

use std::io;
use std::sync::Mutex;

use num_complex::Complex64;
use rand::SeedableRng;
use rand::rngs::StdRng;
use sdmm::vandermonde::Bounds;
use sdmm::*;

pub const PRODUCT: [f64; 4] = [19.0, 22.0, 43.0, 50.0];

pub fn factors() -> (Matrix, Matrix, StdRng) {
    let matrix = |entries: [f64; 4]| Matrix::real(2, 2, entries.to_vec()).unwrap();
    (matrix([1.0, 2.0, 3.0, 4.0]), matrix([5.0, 6.0, 7.0, 8.0]), StdRng::seed_from_u64(1))
}

pub fn options(change: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    change(&mut options);
    options
}

#[track_caller]
fn assert_is_product(entries: &[f64]) {
    assert_eq!(entries.iter().map(|entry| (entry * 1e3).round() / 1e3).collect::<Vec<_>>(), PRODUCT);
}

#[test]
fn matrices_and_arrays() {
    let real: Matrix = Matrix::real(1, 2, vec![1.0, 2.0]).unwrap().transposed();
    assert_eq!((real.rows(), real.cols(), real.field()), (2_usize, 1_usize, Field::Real));
    assert_eq!((real.as_real(), real.as_complex()), (Some(&[1.0_f64, 2.0][..]), None));
    assert_eq!(Matrix::complex(1, 1, &[Complex64::I]).unwrap().as_complex(), Some(&[Complex64::I][..]));
    let error: ShapeError = Matrix::real(2, 2, vec![1.0]).unwrap_err();
    assert!(error.to_string().contains("2x2"));

    let layout = Layout { shape: [1_usize, 2], dtype: Dtype::Float32 };
    let array: Array = Array::from_bytes(layout, &[7; 8]).unwrap();
    assert_eq!((array.layout(), array.bytes(), layout.bytes()), (layout, &[7_u8; 8][..], 8_u64));
    assert!(Array::from_bytes(layout, &[7; 9]).is_none());
}

#[test]
fn a_plan_follows_its_options() {
    let options = options(|options| {
        options.scheme = Some(Scheme::Matdot);
        options.partitions = Some(vec![2_usize]);
        options.colluding = 2_usize;
        options.stragglers = Some(1_usize);
        options.workers = Some(9_usize);
        options.leakage = 1e-3_f64;
        options.max_error = 1e-5_f64;
        options.link_mbit = 100.0_f64;
        options.precision = Precision::F64;
        options.calibration = Calibration::Exact;
        options.field = Some(Field::Complex);
    });
    let plan: Plan = Plan::new([4, 6, 8], Field::Real, &options).unwrap();
    assert_eq!((plan.shape, plan.scheme, &plan.partitions), ([4_usize, 6, 8], Scheme::Matdot, &vec![2_usize]));
    assert_eq!((plan.field, plan.product_field), (Field::Complex, Field::Real));
    assert_eq!((plan.precision, plan.calibration), (Precision::F64, Calibration::Exact));
    assert_eq!([plan.colluding, plan.stragglers, plan.threshold, plan.shares], [2_usize, 1, 7, 8]);
    assert_eq!([plan.leakage, plan.max_error], [1e-3_f64, 1e-5]);
    assert!(plan.predicted_error <= plan.worst_error);
    assert_eq!(plan.share_layout(Side::A).unwrap(), Layout { shape: [4, 3], dtype: Dtype::Complex128 });

    let Traffic { share, result, to_workers, from_workers, .. } = plan.bytes;
    assert!(share >= 16 * (4 * 3 + 3 * 8) && result >= 16 * 4 * 8);
    assert!(to_workers == 8_u64 * share && from_workers >= 7_u64 * result);
    let PerSide { a, b, .. } = plan.noise_variance;
    let Operations { encode_a, encode_b, worker, decode, local, .. } = plan.operations;
    let amounts: [f64; 9] = [plan.leakage_bits, plan.worst_error, a, b, encode_a, encode_b, worker, decode, local];
    let Seconds { coordinator, worker, transfer, finish, local, .. } = plan.seconds;
    assert!(amounts.into_iter().chain([coordinator, worker, transfer, finish, local]).all(|amount| amount > 0.0));
    let pays: bool = plan.pays;
    let verdict: String = plan.verdict;
    assert!(!pays && verdict.contains("does not pay"), "{verdict}");
}

#[test]
fn refusals_carry_their_figures_and_suggestions() {
    let refusal = |options: &Options| Plan::new([100; 3], Field::Real, options).unwrap_err();
    assert!(matches!(refusal(&options(|options| options.colluding = 0)), Error::InvalidOptions(String { .. })));
    let too_few = refusal(&options(|options| options.workers = Some(2)));
    assert!(matches!(too_few, Error::TooFewWorkers { needed: 3_usize, available: 2_usize, .. }));

    let single = options(|options| options.precision = Precision::F32);
    let Error::AccuracyUnreachable { predicted, max_error, suggestions, .. } = refusal(&single) else { panic!() };
    assert!(predicted > max_error && max_error == 1e-4_f64 && !suggestions.is_empty());
    assert!(suggestions.iter().all(|change| Plan::new([100; 3], Field::Real, &change.apply(&single)).is_ok()));

    let mut change = Suggestion::default();
    change.leakage = Some(0.5_f64);
    change.max_error = Some(0.25_f64);
    change.colluding = Some(3_usize);
    change.precision = Some(Precision::F64);
    change.calibration = Some(Calibration::ClosedForm);
    change.scheme = Some(Scheme::Dft);
    change.partitions = Some(vec![4_usize]);
    let changed: Options = change.apply(&single);
    assert_eq!((changed.leakage, changed.max_error, changed.colluding), (0.5, 0.25, 3));
    assert_eq!((changed.precision, changed.calibration), (Precision::F64, Calibration::ClosedForm));
    assert_eq!((changed.scheme, changed.partitions), (change.scheme, change.partitions));
}

#[test]
fn the_protocol_in_memory_and_how_it_fails() {
    let (a, b, mut rng) = factors();
    let inputs: Inputs<'_> = Inputs::new(&a, &b, &mut rng).unwrap();
    let plan: Plan = inputs.plan(&Options::default()).unwrap();
    let (shares, key): (Vec<Share>, Key) = inputs.encode(&plan, &mut rng).unwrap();
    let mut results: Vec<(usize, Array)> = shares.iter().map(|share| share.multiply(1_usize)).enumerate().collect();
    assert_eq!(shares[0].side(Side::B).layout(), plan.share_layout(Side::B).unwrap());
    let () = shares[0].check(&results[0].1, &mut rng).unwrap();
    let Product { matrix, measured_error, .. } = key.decode(&results).unwrap();
    assert_is_product(matrix.as_real().unwrap());
    assert!(measured_error < 1e-7_f64);

    assert!(matches!(shares[0].check(&results[1].1, &mut rng), Err(Error::ResultRejected)));
    assert!(matches!(key.decode(&results[1..]), Err(Error::InvalidResults(String { .. }))));
    results[0].1 = results[1].1.clone();
    assert!(matches!(key.decode(&results), Err(Error::Inaccurate { measured, max_error, .. }) if measured > max_error));
    let huge = Matrix::real(1, 1, vec![1e200]).unwrap();
    assert!(matches!(Inputs::new(&a, &huge, &mut rng), Err(Error::InvalidInput(String { .. }))));
    let overflow = Inputs::new(&huge, &huge, &mut rng).and_then(|inputs| {
        let (shares, key) = inputs.encode(&inputs.plan(&Options::default())?, &mut rng)?;
        key.decode(&shares.iter().map(|share| share.multiply(1)).enumerate().collect::<Vec<_>>())
    });
    assert!(matches!(overflow, Err(Error::Overflow)));
}

#[test]
fn the_protocol_in_bands() {
    let (a, b, mut rng) = factors();
    let inputs = Inputs::new(&a, &b, &mut rng).unwrap();
    let plan = inputs.plan(&Options::default()).unwrap();
    let mut effort = Effort::default();
    effort.threads = 2_usize;
    effort.band_bytes = 1_usize << 20;
    let put = |target: &Mutex<Vec<f64>>, offset: u64, bytes: &[u8]| {
        let mut target = target.lock().unwrap();
        bytemuck::cast_slice_mut(&mut target)[offset as usize..][..bytes.len()].copy_from_slice(bytes);
        io::Result::Ok(())
    };

    let shapes = [Side::A, Side::B].map(|side| plan.share_layout(side).unwrap().shape);
    let blank = |[rows, cols]: [usize; 2]| Mutex::new(vec![0.0; rows * cols]);
    let shares: Vec<_> = (0..plan.shares).map(|_| shapes.map(blank)).collect();
    let write = |share: usize, side: Side, offset: u64, bytes: &[u8]| put(&shares[share][side as usize], offset, bytes);
    let key: Key = inputs.encode_bands(&plan, &mut rng, effort, write).unwrap();

    let table = |share: usize, side: usize| {
        let [rows, cols] = shapes[side];
        let entries = shares[share][side].lock().unwrap().clone();
        crate::support::Table { rows, cols, entries }
    };
    let read = |share: usize, offset: u64, bytes: &mut [u8]| {
        let result = table(share, 0).times(&table(share, 1)).entries;
        bytes.copy_from_slice(&bytemuck::cast_slice(&result)[offset as usize..][..bytes.len()]);
        Ok(())
    };
    let indices = Vec::from_iter(0..plan.shares);
    let product = blank([2, 2]);
    let error: f64 = key.decode_bands(&indices, effort, read, |offset, bytes| put(&product, offset, bytes)).unwrap();
    assert_is_product(&product.lock().unwrap());
    assert!(error < 1e-7);
    let broken = key.decode_bands(&indices, effort, read, |_, _| Err(io::ErrorKind::StorageFull.into()));
    assert!(matches!(broken, Err(Error::Io(error)) if error.kind() == io::ErrorKind::StorageFull));
}

#[test]
fn secret_sharing_and_the_bounds() {
    let sharing = SecretSharing::new(2, 3, 1, 1e-3).unwrap();
    let secret = [Complex64::ONE, Complex64::I];
    let shares: Vec<Complex64> = sharing.share(&secret, &mut factors().2).unwrap();
    let found: Vec<Complex64> = sharing.reconstruct(&shares.into_iter().enumerate().collect::<Vec<_>>()).unwrap();
    assert!(found.len() == 2 && found.iter().zip(secret).all(|(found, wanted)| (found - wanted).norm() < 1e-9));
    assert!(sharing.noise_variance() >= 1e3_f64);

    let bounds: Bounds = Bounds::new(3_usize, 4_usize).unwrap();
    assert_eq!([bounds.norm(), bounds.inverse_norm_few_missing()], [2.0_f64, 32.0]);
    // Three of the fourth roots of unity give ‖W⁻¹‖₂ = 1 and a condition number of 2.
    assert!(bounds.inverse_norm_few_present() >= 1.0_f64 && bounds.inverse_frobenius_norm() >= 1.0_f64);
    assert!(bounds.condition_number() >= 2.0_f64);
}
