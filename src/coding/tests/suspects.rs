//! Entries that have lost their digits are found, and a product is called exact only when it is.

use rand::RngExt;

use super::*;

pub(super) fn multiply(a: &Matrix, b: &Matrix, leakage: f64, rng: &mut StdRng) -> Result<Product, Error> {
    let inputs = Inputs::new(a, b, rng)?;
    let plan = inputs.plan(&Options { leakage, ..Options::default() })?;
    if leakage == 0.0 {
        let (shares, key) = inputs.encode_residues(&plan, rng)?;
        return key.decode(&Vec::from_iter(shares.iter().map(|share| share.multiply(1)).enumerate()));
    }
    let (shares, key) = inputs.encode(&plan, rng)?;
    key.decode(&Vec::from_iter(shares.iter().map(|share| share.multiply(1)).enumerate()))
}

/// Each entry's error over its Σ|aᵢₖ||bₖⱼ|, row by row.
fn entry_errors(found: &Matrix, a: &Matrix, b: &Matrix) -> Vec<f64> {
    let left = entries(a);
    let right = entries(b);
    let error = |(at, found): (usize, Complex64)| {
        let terms = (0..a.cols()).map(|k| left[at / b.cols() * a.cols() + k] * right[k * b.cols() + at % b.cols()]);
        (found - terms.clone().sum::<Complex64>()).norm() / terms.map(Complex64::norm).sum::<f64>()
    };
    entries(found).into_iter().enumerate().map(error).collect()
}

#[test]
fn every_entry_is_within_max_error_or_a_wrong_one_is_named() {
    let rng = &mut rng(1);
    let max_error = Options::default().max_error;
    let mut outcomes = [0; 2];
    for case in 0..400 {
        let shape = [(); 3].map(|()| rng.random_range(1..12));
        let mut a = Matrix::uniform(shape[0], shape[1], FIELDS[case % 2], rng);
        let mut b = Matrix::uniform(shape[1], shape[2], FIELDS[case / 2 % 2], rng);
        let decades = rng.random_range(1.0..30.0);
        for scalar in a.scalars_mut().iter_mut().chain(b.scalars_mut()) {
            *scalar *= if rng.random_bool(0.2) { 10_f64.powf(rng.random_range(-decades..decades)) } else { 1.0 };
        }
        let product = match multiply(&a, &b, [0.0, 1e-6][case / 4 % 2], rng) {
            Err(Error::AccuracyUnreachable { .. } | Error::Inaccurate { .. }) => continue,
            product => product.unwrap(),
        };
        let errors = entry_errors(&product.matrix, &a, &b);
        let named = product.doubtful_entry(&a, &b).unwrap();
        match named {
            Some([row, col]) => assert!(errors[row * b.cols() + col] > max_error, "case {case}"),
            None => assert!(errors.iter().all(|&error| error <= max_error), "case {case}: {errors:?}"),
        }
        outcomes[usize::from(named.is_some())] += 1;
    }
    assert!(outcomes.iter().all(|&count| count > 40), "{outcomes:?}");
}

#[test]
fn ordinary_products_seldom_need_their_inputs_again_and_one_lost_entry_does() {
    let rng = &mut rng(2);
    for leakage in [0.0, 1e-6, 1e-9] {
        for field in FIELDS {
            let (mut a, mut b) = pair([150, 100, 150], field, rng);
            assert!(!multiply(&a, &b, leakage, rng).unwrap().suspects.are_worth_recomputing(), "{leakage} {field}");

            // A zero row is exact, whatever its noise.
            a.scalars_mut()[..100 * field.parts()].fill(0.0);
            assert!(!multiply(&a, &b, leakage, rng).unwrap().suspects.are_worth_recomputing(), "{leakage} {field}");

            if leakage != 1e-9 {
                a.scalars_mut()[(70 * 100 + 3) * field.parts()] = 1e40;
                b.scalars_mut()[(3 * 150 + 90) * field.parts()..][..field.parts()].fill(1e-40);
                let product = multiply(&a, &b, leakage, rng).unwrap();
                assert!(product.suspects.is_beyond_chance, "{leakage} {field}");
                assert!(product.doubtful_entry(&a, &b).unwrap().is_some(), "{leakage} {field}");
                assert!(product.doubtful_entry(&b, &a).is_err());
            }
        }
    }
}

#[test]
fn a_product_is_called_exact_only_when_it_is() {
    let rng = &mut rng(3);
    for (sizes, inner, leakage, is_provable) in [
        (1..100, 499, 1e-6, true),
        (2_000_000..2_300_000, 499, 1000.0, false),
        (2_000_000..2_300_000, 499, 0.0, true),
        (1 << 30..1 << 31, 1, 0.0, false),
    ] {
        for _ in 0..20 {
            let [left, right] = [(); 2].map(|()| Vec::from_iter((0..inner).map(|_| rng.random_range(sizes.clone()))));
            let wanted: i64 = left.iter().zip(&right).map(|(left, right)| left * right).sum();
            let floats = |integers: &[i64]| integers.iter().map(|&integer| integer as f64).collect();
            let a = Matrix::real(1, inner, floats(&left)).unwrap();
            let b = Matrix::real(inner, 1, floats(&right)).unwrap();
            let product = multiply(&a, &b, leakage, rng).unwrap();
            assert_eq!(product.is_exact, is_provable, "{sizes:?} {leakage}");
            assert!(!product.is_exact || product.matrix.scalars() == [wanted as f64]);
        }
    }
}
