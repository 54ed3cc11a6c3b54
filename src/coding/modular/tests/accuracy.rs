//! The option `accuracy`, and the designs with few moduli that it gives.

use rand_distr::StandardNormal;

use super::super::design::Design;
use super::super::scaling::{self, Scaled};
use super::*;
use crate::coding::stored::tests::Stored;

fn with_accuracy(accuracy: f64) -> Options {
    let mut options = Options { leakage: 0.0, ..Options::default() };
    options.set_accuracy(accuracy);
    options
}

fn count_moduli(inner: usize, options: &Options) -> usize {
    Plan::new([100, inner, 1], Field::Real, options).unwrap().moduli.unwrap().len()
}

fn gaussian(rows: usize, cols: usize, rng: &mut StdRng) -> Matrix {
    Matrix::real(rows, cols, (0..rows * cols).map(|_| rng.sample(StandardNormal)).collect()).unwrap()
}

#[test]
fn accuracy_takes_the_fewest_moduli_that_meet_it_twice_over() {
    let counts = |accuracy| [16, 384, 768, 4096].map(|inner| count_moduli(inner, &with_accuracy(accuracy)));
    assert_eq!([1e-1, 1e-2, 1e-4, 1e-6].map(counts), [[2, 2, 3, 3], [3, 3, 3, 4], [4, 5, 5, 5], [6, 7, 7, 7]]);
    assert_eq!(count_moduli(4, &with_accuracy(0.5)), 1);
    assert_eq!(count_moduli(1000, &with_accuracy(0.99)), 2);

    let finest = Options { max_error: 1e-4, ..with_accuracy(1e-300) };
    assert_eq!(count_moduli(384, &finest), count_moduli(384, &Options { accuracy: None, ..finest.clone() }));
    assert_eq!(count_moduli(384, &Options { precision: Precision::F32, ..finest }), 8);
}

#[test]
fn an_accuracy_that_makes_no_sense_is_refused() {
    let refusal = |options: &Options| Plan::new([50, 384, 1], Field::Real, options).unwrap_err().to_string();
    for accuracy in [0.0, -0.1, 1.0, f64::NAN, f64::INFINITY] {
        assert!(refusal(&with_accuracy(accuracy)).contains("accuracy must be above 0 and below 1"), "{accuracy}");
    }
    assert!(refusal(&Options { max_error: 1e-5, ..with_accuracy(1e-2) }).contains("accuracy 1e-5"));
    assert!(refusal(&Options { precision: Precision::F32, ..with_accuracy(1e-12) }).contains("precision f64"));

    let task = Task::uniform([2, 600, 2], Field::Real).unwrap();
    let is_taken = |moduli: &[u8]| Design::with_moduli(code(Scheme::Dft, [1; 4]), task, moduli).is_some();
    assert_eq!([&[][..], &[251], &[241, 251], &[251, 241]].map(is_taken), [false, false, false, true]);
}

#[test]
fn a_coarse_plan_is_chosen_by_time_and_its_successor_keeps_its_moduli() {
    let task = Task::uniform([8000, 768, 8000], Field::Real).unwrap();
    let options = Options { workers: Some(30), link_mbit: 1e6, ..with_accuracy(1e-2) };
    let plan = Spec::choose(task, &options).unwrap();
    let lenient = Spec::choose(task, &Options { max_error: 0.9, ..options.clone() }).unwrap();
    assert!(plan.shares > 3 && plan.shares == lenient.shares && plan.partitions == lenient.partitions);
    assert!(!plan.runners_up(&options, 3).unwrap().is_empty());

    let successor = plan.successor(&Options { workers: Some(3), ..options }).unwrap();
    assert_eq!((successor.shares, successor.moduli, successor.max_error), (3, plan.moduli, 1e-2));
}

#[test]
fn every_count_of_moduli_is_as_accurate_as_predicted() {
    let rng = &mut rng(20);
    let mut counts = Vec::new();
    for (case, accuracy) in [0.9, 0.2, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9].into_iter().enumerate() {
        for field in [Field::Real, Field::Complex] {
            let (a, b) = pair([31, 40, 29], field, rng);
            let options = Options { scheme: Some(SCHEMES[case % 4]), workers: Some(9), ..with_accuracy(accuracy) };
            let run = Run::new(&a, &b, &options, rng);
            assert!(run.shares.iter().zip(&run.results).all(|(share, (_, result))| share.check(result, rng).is_ok()));
            let error = true_error(&run.decode_any(rng).matrix, &a, &b);
            let ratio = error / run.plan.predicted_error;
            let count = run.shares[0].moduli().len();
            let expected = if count < 8 { 0.85..1.15 } else { 0.5..2.0 };
            assert!(error < accuracy && expected.contains(&ratio), "{accuracy:e} {field:?}: {ratio}");
            counts.push(count);
        }
    }
    assert!((1..=9).all(|count| counts.contains(&count)), "{counts:?}");
}

#[test]
fn ordinary_products_meet_a_coarse_accuracy_with_no_more_suspects_than_chance_makes() {
    let rng = &mut rng(21);
    for (shape, accuracy) in
        [([300, 384, 4], 1e-2), ([300, 768, 4], 1e-2), ([400, 20, 400], 0.2), ([300, 20, 300], 0.9)]
    {
        let a = gaussian(shape[0], shape[1], rng);
        let b = gaussian(shape[1], shape[2], rng);
        let run = Run::new(&a, &b, &with_accuracy(accuracy), rng);
        let product = run.decode_any(rng);
        assert!(product.measured_error < 0.6 * accuracy, "{shape:?}");
        assert!(!product.suspects.is_beyond_chance, "{shape:?}");
    }
}

#[test]
fn scaled_rows_and_columns_fill_their_room_and_stay_within_the_bound_once_rounded() {
    let rng = &mut rng(22);
    for (inner, accuracy) in [(1, 0.5), (30, 0.9), (30, 0.1), (384, 1e-2), (50, 1e-6)] {
        // The first row's entries are all alike, and so all round the same way.
        let mut a = gaussian(6, inner, rng);
        for (at, entry) in a.scalars_mut().iter_mut().enumerate() {
            *entry = [entry.signum(), *entry * 1e-200, *entry * 1e100, entry.powi(9), *entry, 0.0][at / inner];
        }
        let b = a.transposed();
        let inputs = Inputs::new(&a, &b, rng).unwrap();
        let design = Design::new(code(Scheme::Dft, [1; 4]), inputs.task, Precision::F64, Some(accuracy));
        let secrets = scaling::find(&design, &inputs, false, Effort::default()).unwrap();
        for (side, matrix) in Side::BOTH.into_iter().zip([&a, &b]) {
            let source = inputs::Scaled { scales: &secrets.scales[side as usize], ..inputs.scaled(side) };
            let source = Scaled::new(source, &design, design.one());
            let mut scaled = matrix.clone();
            let width = if side == Side::A { inner } else { 6 };
            let rows = scaled.scalars_mut().chunks_mut(width).zip(matrix.scalars().chunks(width));
            rows.enumerate().for_each(|(row, (target, given))| source.read([row, 0], given, target, |value| value));
            let lines = if side == Side::A { scaled } else { scaled.transposed() };
            for line in lines.scalars().chunks(inner).take(5) {
                let norm = line.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
                assert!((norm / design.room() - 1.0).abs() < 1e-12, "{inner} {side:?}");
                assert!(line.iter().map(|entry| entry.round_ties_even().powi(2)).sum::<f64>() <= design.bound());
            }
        }
    }
}

#[test]
fn small_whole_numbers_stay_exact_with_few_moduli() {
    let rng = &mut rng(23);
    let mut whole = |rows, cols| {
        Matrix::real(rows, cols, (0..rows * cols).map(|_| rng.random_range(-99..=99).into()).collect()).unwrap()
    };
    let a = whole(7, 100);
    let b = whole(100, 5);
    let product = Run::new(&a, &b, &with_accuracy(1e-2), rng).decode_any(rng);
    assert_eq!(product.matrix.scalars(), a.plain_product(&b).scalars());
}

#[test]
fn a_stored_matrix_meets_its_accuracy_and_keeps_small_whole_numbers_exact() {
    let rng = &mut rng(24);
    let options = with_accuracy(1e-4);
    let predicted = Plan::new([200, 384, 1], Field::Real, &options).unwrap().predicted_error;
    let a = gaussian(200, 384, rng);
    let stored = Stored::new(&a, &options, rng);
    for field in [Field::Real, Field::Complex] {
        let b = Matrix::uniform(384, 3, field, rng);
        let product = stored.product(&b, rng).unwrap();
        let ratio = true_error(&product.matrix, &a, &b) / predicted;
        assert!((0.8..1.2).contains(&ratio) && !product.suspects.is_beyond_chance, "{field:?}: {ratio}");
    }

    // Columns of unlike sizes, which more moduli would lift.
    let a = Matrix::real(2, 3, vec![1.0, 500.0, -7.0, 2.0, -901.0, 3.0]).unwrap();
    let b = Matrix::real(3, 1, vec![11.0, -13.0, 1001.0]).unwrap();
    let product = Stored::new(&a, &options, rng).product(&b, rng).unwrap();
    assert!(product.is_exact && product.matrix.scalars() == a.plain_product(&b).scalars());
}
