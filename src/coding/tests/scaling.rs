//! Badly scaled inputs, as jobs and as stored matrices, judged entry by entry.

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::suspects::multiply as as_job;
use super::*;
use crate::coding::inputs::reference::{self, Lines};
use crate::coding::stored::tests::Stored;

/// The leakage of each engine, and the error that it is allowed, relative to an entry's Σ|a||b|.
const ENGINES: [(f64, f64); 2] = [(1e-6, 1e-6), (0.0, 1e-13)];

type Multiply = fn(&Matrix, &Matrix, f64, &mut StdRng) -> Result<Product, Error>;
const WAYS: [(&str, Multiply); 2] = [("job", as_job), ("stored", as_stored)];

/// No entry is near zero, so each term of a product matters.
fn plain(rows: usize, cols: usize, field: Field, rng: &mut StdRng) -> Matrix {
    let mut matrix = Matrix::uniform(rows, cols, field, rng);
    matrix.scalars_mut().iter_mut().for_each(|value| *value = (value.signum() + *value) / 2.0);
    matrix
}

/// With each entry multiplied by a factor for its row and column.
fn times(mut matrix: Matrix, mut factor: impl FnMut(usize, usize) -> f64) -> Matrix {
    let cols = matrix.cols();
    let parts = matrix.field().parts();
    for (at, entry) in matrix.scalars_mut().chunks_mut(parts).enumerate() {
        let factor = factor(at / cols, at % cols);
        entry.iter_mut().for_each(|value| *value *= factor);
    }
    matrix
}

fn with_outliers(matrix: Matrix, size: f64, places: &[(usize, usize)]) -> Matrix {
    times(matrix, |row, col| if places.contains(&(row, col)) { size } else { 1.0 })
}

/// At random, units of up to 10^±12 for rows and columns, and some outliers, zeros or wildly uneven entries.
fn badly_scaled(rows: usize, cols: usize, field: Field, rng: &mut StdRng) -> Matrix {
    let size = |decades: f64, rng: &mut StdRng| 10_f64.powf(rng.random_range(-decades..=decades));
    let [of_rows, of_cols] = [rows, cols].map(|count| {
        let decades = *[0.0, 0.0, 12.0].choose(rng).unwrap();
        (0..count).map(|_| size(decades, rng)).collect::<Vec<_>>()
    });
    let kind = rng.random_range(0..5);
    times(plain(rows, cols, field, rng), |row, col| {
        let own = match kind {
            0 if rng.random_bool(0.02) => 1e20,
            1 if rng.random_bool(0.5) => 0.0,
            2 => size(15.0, rng),
            _ => 1.0,
        };
        own * of_rows[row] * of_cols[col]
    })
}

/// The largest error of an entry, relative to its Σ|a||b|. Entries with no terms do not count.
fn worst_error(found: &Matrix, a: &Matrix, b: &Matrix) -> f64 {
    let [left, right] = [a, b].map(entries);
    let error_at = |(at, found): (usize, Complex64)| {
        let terms = (0..a.cols()).map(|k| left[at / b.cols() * a.cols() + k] * right[k * b.cols() + at % b.cols()]);
        let size: f64 = terms.clone().map(Complex64::norm).sum();
        if size > 0.0 { (found - terms.sum::<Complex64>()).norm() / size } else { 0.0 }
    };
    entries(found).into_iter().enumerate().map(error_at).fold(0.0, f64::max)
}

fn options(leakage: f64) -> Options {
    Options { leakage, ..Options::default() }
}

fn as_stored(a: &Matrix, b: &Matrix, leakage: f64, rng: &mut StdRng) -> Result<Product, Error> {
    Stored::new(a, &options(leakage), rng).product(b, rng)
}

/// By the coordinator's rule, which reads large inputs again only if the suspects are too many for chance.
fn has_warning(product: &Product, a: &Matrix, b: &Matrix) -> bool {
    let suspects = &product.suspects;
    product.relative_error > Options::default().max_error
        || (suspects.are_worth_recomputing() && suspects.recompute(a, b).unwrap().worst.is_some())
}

fn moduli_by_row(matrix: &Matrix) -> Lines {
    entries(matrix).chunks(matrix.cols()).map(|row| row.iter().map(|entry| entry.norm()).collect()).collect()
}

#[track_caller]
fn assert_same_scales(found: &[f64], wanted: &[f64]) {
    let is_close = |(found, wanted): (&f64, &f64)| (found - wanted).abs() <= 1e-13 * wanted;
    assert!(found.len() == wanted.len() && found.iter().zip(wanted).all(is_close), "{found:?} for {wanted:?}");
}

#[test]
fn the_scales_are_those_of_the_reference() {
    let rng = &mut rng(50);
    for field in FIELDS.repeat(150) {
        let [rows, inner, cols] = [0; 3].map(|_| *[1, 2, 5, 14, 33].choose(rng).unwrap());
        let a = badly_scaled(rows, inner, field, rng);
        let b = badly_scaled(inner, cols, *FIELDS.choose(rng).unwrap(), rng);
        let wanted = reference::job_scales(&moduli_by_row(&a), &moduli_by_row(&b.transposed()));
        let inputs = Inputs::with_span([&a, &b], *[5, 64].choose(rng).unwrap(), rng).unwrap();
        for (found, wanted) in inputs.secrets.scales.iter().zip(wanted) {
            assert_same_scales(found, &wanted);
        }
        let stored = Stored::new(&a, &Options::default(), rng);
        assert_same_scales(stored.scales(), &reference::stored_scales(&moduli_by_row(&a)));
    }
}

#[test]
fn odd_entries_and_units_spoil_nothing_else() {
    let rng = &mut rng(51);
    for field in FIELDS {
        let a = plain(60, 40, field, rng);
        let b = plain(40, 9, field, rng);
        let fills: Vec<_> = (0..25).map(|at| (2 * at, at)).collect();
        let powers = times(plain(50, 6, field, rng), |row, col| (1.0 + 20.0 * row as f64).powi(col as i32));
        let coefficients = times(plain(6, 2, field, rng), |row, _| 1e3_f64.powi(-(row as i32)));
        let whole = Matrix::real(2, 2, vec![1.0, 1e15, 2.0, 3e15]).unwrap();
        for (name, a, b) in [
            ("an outlier", with_outliers(a.clone(), 1e12, &[(0, 0)]), b.clone()),
            ("a huge outlier", with_outliers(a.clone(), 1e280, &[(59, 39)]), b.clone()),
            ("fill values", with_outliers(a.clone(), 9.97e36, &fills), b.clone()),
            ("an outlier in B", a.clone(), with_outliers(b.clone(), 1e20, &[(3, 8)])),
            ("powers", powers, coefficients),
            ("whole numbers in two units", whole, times(plain(2, 1, field, rng), |row, _| [1.0, 1e-15][row])),
        ] {
            for (leakage, limit) in ENGINES {
                for (way, multiply) in WAYS {
                    let error = worst_error(&multiply(&a, &b, leakage, rng).unwrap().matrix, &a, &b);
                    assert!(error < limit, "{name}, {field}, {way}, leakage {leakage}: {error:e}");
                }
            }
        }
    }
}

#[test]
fn every_entry_of_a_badly_scaled_product_is_right_or_there_is_a_warning() {
    let rng = &mut rng(56);
    let mut right = 0;
    let mut warned = 0;
    let mut refused = 0;
    for case in 0..160 {
        // Every fifth pair is too large to be read again without cause.
        let [rows, inner, cols] = match case % 10 {
            0 => [40, 300, 30],
            5 => [600, 30, 2],
            _ => [0; 3].map(|_| rng.random_range(1..20)),
        };
        let a = badly_scaled(rows, inner, *FIELDS.choose(rng).unwrap(), rng);
        let b = badly_scaled(inner, cols, *FIELDS.choose(rng).unwrap(), rng);
        for (leakage, _) in ENGINES {
            for (way, multiply) in WAYS {
                match multiply(&a, &b, leakage, rng) {
                    Ok(product) if has_warning(&product, &a, &b) => warned += 1,
                    Ok(product) => {
                        let error = worst_error(&product.matrix, &a, &b);
                        assert!(error <= Options::default().max_error, "case {case}, {way}, {leakage}: {error:e}");
                        right += 1;
                    }
                    Err(Error::AccuracyUnreachable { .. } | Error::Inaccurate { .. }) => refused += 1,
                    Err(error) => panic!("case {case}, {way}, {leakage}: {error}"),
                }
            }
        }
    }
    assert!(right > 300 && warned > 30 && refused < 30, "{right} right, {warned} warned of, {refused} refused");
}

#[test]
fn a_job_does_not_take_a_sparse_column_in_other_units_for_outliers() {
    let rng = &mut rng(52);
    let a = times(plain(60, 10, Field::Real, rng), |row, col| if col > 0 { 1.0 } else { f64::from(row < 6) * 1e24 });
    let b = times(plain(10, 4, Field::Real, rng), |row, _| if row > 0 { 1.0 } else { 1e-24 });
    for (leakage, limit) in ENGINES {
        assert!(worst_error(&as_job(&a, &b, leakage, rng).unwrap().matrix, &a, &b) < limit);
    }
}

#[test]
fn stored_whole_numbers_in_any_units_are_exact_with_whole_ones_and_accurate_with_the_rest() {
    let rng = &mut rng(53);
    let rounded = |mut matrix: Matrix| {
        matrix.scalars_mut().iter_mut().for_each(|value| *value = value.round());
        matrix
    };
    for case in 0..60 {
        let field = FIELDS[case % 2];
        let inner = [2, 7, 100][case % 3];
        let (precision, most_bits) = if case % 5 == 0 { (Precision::F32, 24.0) } else { (Precision::F64, 48.0) };
        let units: Vec<_> = (0..inner).map(|_| rng.random_range(1.0..most_bits)).map(f64::exp2).collect();
        let a = rounded(times(plain(9, inner, field, rng), |_, col| units[col]));
        let stored = Stored::new(&a, &Options { precision, ..options(0.0) }, rng);

        // The terms are as large as they can be while every sum of them is exact here too.
        let term = if precision == Precision::F32 { 2e9 } else { 4e15 / inner as f64 };
        let whole = rounded(times(plain(inner, 3, field, rng), |row, _| (term / units[row]).floor()));
        assert_eq!(worst_error(&stored.times(&whole, rng).unwrap().0, &a, &whole), 0.0, "case {case}");
        if precision == Precision::F64 {
            let fractions = times(plain(inner, 3, field, rng), |row, _| units[row].recip());
            let error = worst_error(&stored.times(&fractions, rng).unwrap().0, &a, &fractions);
            assert!(error < 1e-13, "case {case}: {error:e}");
        }
    }
}

#[test]
fn the_reported_error_is_that_of_the_product_however_the_balance_inflates_the_inputs() {
    let rng = &mut rng(54);
    for field in FIELDS {
        // The outlier meets tiny entries, so it sets its row's scale and adds nothing to the product.
        let a = with_outliers(plain(60, 40, field, rng), 1e4, &[(0, 0)]);
        let b = times(plain(40, 30, field, rng), |row, _| if row == 0 { 1e-9 } else { 1.0 });
        for (way, multiply) in WAYS {
            let Product { matrix, measured_error, .. } = multiply(&a, &b, 1e-6, rng).unwrap();
            let error = matrix.relative_error_from(&a.plain_product(&b));
            assert!((0.4..2.5).contains(&(measured_error / error)), "{way}: {measured_error:e} for {error:e}");
        }
    }
}

#[test]
fn the_term_norm_is_that_of_the_inputs_as_they_were_given() {
    let rng = &mut rng(55);
    for field in FIELDS.repeat(20) {
        let a = badly_scaled(7, 40, field, rng);
        let b = badly_scaled(40, 9, *FIELDS.choose(rng).unwrap(), rng);
        let squares = |line: &Vec<f64>| line.iter().map(|modulus| modulus * modulus).sum::<f64>();
        let [columns, rows] = [&a.transposed(), &b].map(moduli_by_row);
        let wanted = columns.iter().zip(&rows).map(|(column, row)| squares(column) * squares(row)).sum::<f64>().sqrt();
        let secrets = Inputs::with_span([&a, &b], *[5, 64].choose(rng).unwrap(), rng).unwrap().secrets;
        let found = secrets.term_norm / secrets.units().iter().product::<f64>();
        assert!((found / wanted - 1.0).abs() < 1e-12, "{found:e} for {wanted:e}");
    }
}
