use std::sync::Mutex;

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::*;
use crate::coding::tests::{named, true_error};
use crate::coding::{Options, Product, Scheme, Task, lock};
use crate::matrix::{Array, Buffer, Field, Lender, Loan, Matrix, Payload, Residues, kernel, residues};

const FIELDS: [Field; 2] = [Field::Real, Field::Complex];

/// One side of every share.
struct Files(Vec<Mutex<Buffer>>, usize);

impl Files {
    fn new(plan: &Spec, side: Side) -> Self {
        let bytes = plan.engine().unwrap().share_payload(side).bytes() as usize;
        Self((0..plan.shares).map(|_| Mutex::new(Buffer::zeroed(bytes.div_ceil(8)))).collect(), bytes)
    }

    fn write(&self, share: usize, offset: u64, bytes: &[u8]) -> std::io::Result<()> {
        let words = &mut lock(&self.0[share]);
        bytemuck::cast_slice_mut(words)[offset as usize..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }

    fn get(&self, share: usize) -> Buffer {
        lock(&self.0[share]).clone()
    }
}

fn lender(words: &Buffer, bytes: usize) -> Box<dyn Lender + '_> {
    Box::new(&bytemuck::cast_slice::<f64, u8>(words)[..bytes])
}

pub struct Stored(Spec, StoredKey, Files, Option<ProductProbes>);

impl Stored {
    pub fn new(a: &Matrix, options: &Options, rng: &mut StdRng) -> Self {
        let task = Task::uniform([a.rows(), a.cols(), 1], a.field()).unwrap();
        let plan = Spec::choose(task, &Options { stored: true, ..options.clone() }).unwrap();
        let files = Files::new(&plan, Side::A);
        let write = |share, _, offset, bytes: &[u8]| files.write(share, offset, bytes);
        let key = StoredKey::encode_a(a, &plan, rng, Effort::default(), &write).unwrap();
        let key = StoredKey::read(&plan, &key.stored_parts().collect::<Vec<_>>().concat()[..]).unwrap().0;
        let probes = key.draw_probes(a, rng).unwrap();
        Self(plan, key, files, Some(probes))
    }

    pub fn scales(&self) -> &[f64] {
        &self.1.scales
    }

    /// The product and its measured error.
    pub fn times(&self, b: &Matrix, rng: &mut StdRng) -> Result<(Matrix, f64), Error> {
        self.product(b, rng).map(|product| (product.matrix, product.measured_error))
    }

    pub fn product(&self, b: &Matrix, rng: &mut StdRng) -> Result<Product, Error> {
        self.bounded_product(b, rng).map(|(product, _)| product)
    }

    /// Every honest result must pass its check, and fail it with one byte changed.
    fn bounded_product(&self, b: &Matrix, rng: &mut StdRng) -> Result<(Product, ErrorBounds), Error> {
        let effort = Effort { band_bytes: 1 << 12, ..Effort::default() };
        let prepared = self.1.prepare(b, self.0.for_product(b.cols(), b.field()), self.3.as_ref(), effort)?;
        let plan = &prepared.plan;
        let of_b = Files::new(plan, Side::B);
        prepared.encode(rng, effort, &|share, _, offset, bytes| of_b.write(share, offset, bytes))?;
        let engine = plan.engine()?;
        let payload = engine.result_payload();
        let shares = Vec::from_iter(plan.shares - plan.threshold..plan.shares);
        let bytes = payload.bytes() as usize;
        let cols = *payload.shape().last().unwrap();
        let mut results = Vec::new();
        for &share in &shares {
            let a = self.2.get(share);
            let b = of_b.get(share);
            let mut result = Buffer::zeroed(bytes.div_ceil(8));
            let target = &mut bytemuck::cast_slice_mut(&mut result)[..bytes];
            match Side::BOTH.map(|side| engine.share_payload(side)) {
                [Payload::Floats(left), Payload::Floats(right)] => {
                    let a = Array::new(left, a.clone());
                    let b = Array::new(right, b.clone());
                    kernel::multiply_rows(&a, 0..left.shape[0], &b, target, 1);
                }
                [Payload::Residues(left), Payload::Residues(right)] => {
                    let a = Residues::new(left, a.clone());
                    let b = Residues::new(right, b.clone());
                    residues::multiply_rows([&a, &b], engine.moduli().unwrap(), 0..left[0] * left[1], target, 1);
                }
                _ => unreachable!(),
            }
            let probes = engine.probe_share(lender(&a, self.2.1), rng)?;
            let check = |result: &Buffer| probes.check([lender(&b, of_b.1), lender(result, bytes)], cols).unwrap();
            assert!(check(&result).unwrap() < 0.5);
            let mut lie = result.clone();
            bytemuck::cast_slice_mut::<f64, u8>(&mut lie)[bytes - 3] ^= 1;
            assert_eq!(check(&lie), None);
            results.push(result);
        }

        let stored = prepared.secrets.stored_parts().collect::<Vec<_>>().concat();
        let secrets = Secrets::read(plan.task()?, stored.len(), &stored[..])?;
        let layout = plan.product_layout();
        let product = Files(vec![Mutex::new(Buffer::zeroed(layout.bytes() as usize / 8))], 0);
        let lend = |at: usize, run| Ok(Loan::Borrowed(&bytemuck::cast_slice::<f64, u8>(&results[at])[run]));
        let accuracy =
            engine.decode(&secrets, 1e-4, &shares, effort, &lend, &|at, bytes| product.write(0, at, bytes))?;
        let [rows, cols] = layout.shape;
        let matrix = Matrix::from_scalars(rows, cols, layout.dtype.field(), product.get(0).to_vec()).unwrap();
        Ok((Product::new(matrix, accuracy, &secrets), prepared.error_bounds()?))
    }
}

fn mapped(mut matrix: Matrix, change: impl Fn(usize, f64) -> f64) -> Matrix {
    matrix.scalars_mut().iter_mut().enumerate().for_each(|(at, value)| *value = change(at, *value));
    matrix
}

#[test]
fn every_scheme_and_engine_multiplies_by_any_width_and_field() {
    let rng = &mut StdRng::seed_from_u64(1);
    for scheme in [Scheme::Dft, Scheme::Matdot, Scheme::Gasp, Scheme::A3s] {
        for ((leakage, limit), of_a) in
            [(1e-3, 1e-9), (0.0, 1e-14)].into_iter().flat_map(|mode| FIELDS.map(|field| (mode, field)))
        {
            let a = Matrix::uniform(37, 23, of_a, rng);
            let stored = Stored::new(&a, &named(scheme, [2, 2, 1, 1], leakage), rng);
            for (cols, of_b) in [1, 3, 10].into_iter().flat_map(|cols| FIELDS.map(|field| (cols, field))) {
                let b = Matrix::uniform(23, cols, of_b, rng);
                let (product, measured) = stored.times(&b, rng).unwrap();
                let error = true_error(&product, &a, &b);
                assert!(error < limit && measured < limit, "{scheme} {leakage} {of_a} {of_b} {cols}: {error:e}");
                assert!(leakage == 0.0 || (0.3..3.0).contains(&(measured / error)), "{measured:e} for {error:e}");
            }
        }
    }
}

#[test]
fn units_do_not_matter_and_zeros_stay_zeros() {
    let rng = &mut StdRng::seed_from_u64(2);
    let a = Matrix::uniform(20, 8, Field::Real, rng);
    let b = Matrix::uniform(8, 2, Field::Real, rng);
    let a = mapped(a, |at, value| if at < 8 { 0.0 } else { value });
    let b = mapped(b, |at, value| value * (at % 2) as f64);
    let unit = |inner: usize| [1e-290, 1e-30, 1.0, 1e290][inner % 4];
    for (leakage, limit) in [(1e-3, 1e-9), (0.0, 1e-14)] {
        let options = named(Scheme::Dft, [2, 1, 1, 0], leakage);
        let stored = Stored::new(&mapped(a.clone(), |at, value| value * unit(at)), &options, rng);
        let product = stored.times(&mapped(b.clone(), |at, value| value / unit(at / 2)), rng).unwrap().0;
        assert!(true_error(&product, &a, &b) < limit);
        assert!(product.scalars().iter().enumerate().all(|(at, &value)| (value == 0.0) == (at < 2 || at % 2 == 0)));

        assert_eq!(stored.times(&Matrix::zeros(8, 1, Field::Real), rng).unwrap().0.scalars(), [0.0; 20]);
        assert!(matches!(stored.times(&mapped(b.clone(), |_, _| 1e100), rng), Err(Error::Overflow)));
        let complaint = stored.times(&mapped(b.clone(), |at, _| 1.0 / (at as f64 - 3.0)), rng).unwrap_err();
        assert_eq!(complaint.to_string(), "B: the entry at row 2, column 2 is not finite");
    }
}

#[test]
fn a_whole_matrix_gives_exact_products_with_whole_ones_and_accurate_ones_with_the_rest() {
    let rng = &mut StdRng::seed_from_u64(3);
    let whole = |matrix| mapped(matrix, |_, value| (1e6 * value).round());
    let a = whole(Matrix::uniform(30, 40, Field::Real, rng));
    let stored = Stored::new(&a, &named(Scheme::Dft, [2, 1, 1, 0], 0.0), rng);
    for field in FIELDS {
        let b = Matrix::uniform(40, 3, field, rng);
        assert!(true_error(&stored.times(&b, rng).unwrap().0, &a, &b) < 1e-14);
        assert_eq!(true_error(&stored.times(&whole(b.clone()), rng).unwrap().0, &a, &whole(b)), 0.0);
    }
}

#[test]
fn fresh_probes_measure_the_products_of_the_same_shares() {
    let rng = &mut StdRng::seed_from_u64(4);
    for field in FIELDS {
        let a = Matrix::uniform(50, 20, field, rng);
        let b = Matrix::uniform(20, 5, field, rng);
        let mut stored = Stored::new(&a, &Options::default(), rng);
        let old_probes = stored.3.replace(stored.1.draw_probes(&a, rng).unwrap());
        assert_ne!(stored.3.as_ref().unwrap().probes, old_probes.unwrap().probes);
        let (product, measured) = stored.times(&b, rng).unwrap();
        assert!((0.4..2.5).contains(&(measured / true_error(&product, &a, &b))));
    }
}

#[test]
fn no_entry_is_further_off_than_its_bound() {
    let rng = &mut StdRng::seed_from_u64(6);
    let coarse =
        |accuracy| Options { leakage: 0.0, accuracy: Some(accuracy), max_error: accuracy, ..Options::default() };
    let kinds: [fn(usize, f64) -> f64; 6] = [
        |_, value| value,
        |_, value| value.signum() * 0.3,
        |_, value| (9.0 * value).round(),
        |at, value| value * 10_f64.powi(at as i32 / 48 % 7 * 20 - 60),
        |at, value| value * 10_f64.powi(at as i32 % 4 * 3),
        |at, value| if at % 11 == 0 { value } else { 0.0 },
    ];
    for options in
        [coarse(0.5), coarse(1e-2), coarse(1e-9), coarse(1e-14), Options { max_error: 1.0, ..Options::default() }]
    {
        for of_a in kinds {
            let a = mapped(Matrix::uniform(60, 48, Field::Real, rng), of_a);
            let mut stored = Stored::new(&a, &options, rng);
            stored.3.take_if(|_| options.leakage == 0.0);
            for of_b in kinds {
                let b = mapped(Matrix::uniform(48, 3, Field::Real, rng), of_b);
                let (product, bounds) = stored.bounded_product(&b, rng).unwrap();
                for (at, found) in product.matrix.scalars().iter().enumerate() {
                    let terms = (0..48).map(|k| a.scalars()[at / 3 * 48 + k] * b.scalars()[3 * k + at % 3]);
                    let of_oracle = 48.0 * f64::EPSILON * terms.clone().map(f64::abs).sum::<f64>();
                    let bound =
                        stored.scales()[at / 3] * bounds.of_columns[at % 3] + bounds.common(product.measured_error);
                    assert!((found - terms.sum::<f64>()).abs() <= bound + of_oracle, "{options:?}");
                }
            }
        }
    }
}

#[test]
fn a_key_of_a_later_version_is_refused() {
    let rng = &mut StdRng::seed_from_u64(5);
    let Stored(plan, key, ..) = Stored::new(&Matrix::uniform(20, 8, Field::Complex, rng), &Options::default(), rng);
    let mut tagged = key.stored_parts().collect::<Vec<_>>().concat();
    tagged[8] += 1;
    let refusal = StoredKey::read(&plan, &tagged[..]).err().unwrap();
    assert_eq!(refusal.to_string(), "the stored key has format version 4, which needs a later sdmm");
}

#[test]
fn spare_workers_get_spare_shares_and_the_whole_leakage_is_spent() {
    let task = Task::uniform([50_000, 768, 1], Field::Real).unwrap();
    for present in 3..12 {
        let plan =
            Spec::choose(task, &Options { stored: true, present: vec![u64::MAX; present], ..Options::default() })
                .unwrap();
        assert!(plan.shares <= present && plan.spent_leakage() == plan.leakage);
        assert_eq!(plan.shares > plan.threshold, present >= 6, "{present}");
    }
}
