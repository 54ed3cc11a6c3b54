//! Honest results pass, lies do not, and lies too small for the check show in the product.

use std::io::Write;

use num_complex::Complex;
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::*;
use crate::coding::inputs::probes::SPAN;
use crate::matrix::{Layout, Scalar};

/// The least accurate honest methods: one running sum with no fused multiply-add, and 3M made of three of those.
fn by_loops<T>(share: &Share, use_3m: bool) -> Array
where
    T: Scalar + faer::traits::num_traits::Float,
{
    let a = share.side(Side::A);
    let b = share.side(Side::B);
    let Layout { shape: [rows, inner], dtype } = a.layout();
    let cols = b.layout().shape[1];
    let parts = dtype.field().parts();
    let [a, b] = [a, b].map(|side| {
        let scalars: &[T] = bytemuck::cast_slice(side.bytes());
        scalars
            .chunks(parts)
            .map(|entry| Complex::new(entry[0], entry.get(1).copied().unwrap_or(T::zero())))
            .collect::<Vec<_>>()
    });
    let mut result = Vec::new();
    for (row, col) in (0..rows).flat_map(|row| (0..cols).map(move |col| (row, col))) {
        let terms = || (0..inner).map(|k| (a[row * inner + k], b[k * cols + col]));
        let sum = |part: &dyn Fn(Complex<T>) -> T| terms().fold(T::zero(), |sum, (x, y)| sum + part(x) * part(y));
        let entry = if use_3m {
            let real = sum(&|z| z.re);
            let imaginary = sum(&|z| z.im);
            Complex::new(real - imaginary, sum(&|z| z.re + z.im) - real - imaginary)
        } else {
            terms().fold(Complex::new(T::zero(), T::zero()), |sum, (x, y)| sum + x * y)
        };
        result.extend(&[entry.re, entry.im][..parts]);
    }
    Array::from_bytes(Layout { shape: [rows, cols], dtype }, bytemuck::cast_slice::<T, u8>(&result)).unwrap()
}

fn assert_honest_methods_pass(run: &Run, rng: &mut StdRng) {
    let index = rng.random_range(0..run.plan.shares);
    let share = &run.shares[index];
    let by_loops = if run.plan.precision == Precision::F32 { by_loops::<f32> } else { by_loops::<f64> };
    for result in [&run.results[index].1, &by_loops(share, false), &by_loops(share, true)] {
        assert!(share.check(result, rng).is_ok(), "{:?}", run.plan);
    }
}

#[test]
fn honest_methods_pass_in_four_thousand_random_cases() {
    let rng = &mut rng(20);
    let schemes = all_schemes().collect::<Vec<_>>();
    for _ in 0..4000 {
        let (scheme, field) = *schemes.choose(rng).unwrap();
        let (a, b) = pair([0; 3].map(|_| *[1, 1, 2, 3, 8, 9, 20].choose(rng).unwrap()), field, rng);
        let code = [rng.random_range(1..4), rng.random_range(1..3), rng.random_range(1..3), 0];
        let precision = *[Precision::F32, Precision::F64].choose(rng).unwrap();
        let options = Options { precision, ..named(scheme, code, 10_f64.powf(rng.random_range(-5.0..3.0))) };
        assert_honest_methods_pass(&Run::new(&a, &b, &options, rng), rng);
    }
}

#[test]
fn honest_methods_pass_on_extreme_shapes_and_data_of_one_sign() {
    let rng = &mut rng(21);
    for shape in [[2, 100_000, 2], [3, 1, 20_000], [20_000, 2, 1], [1, 3000, 12]] {
        for (field, precision) in
            FIELDS.into_iter().flat_map(|field| [(field, Precision::F32), (field, Precision::F64)])
        {
            for (leakage, constant) in [(1e-4, false), (0.3, true), (1000.0, true)] {
                let (mut a, mut b) = pair(shape, field, rng);
                if constant {
                    a.scalars_mut().fill(0.3);
                    b.scalars_mut().fill(0.7);
                }
                assert_honest_methods_pass(
                    &Run::new(&a, &b, &Options { precision, ..named(Scheme::Dft, [1; 4], leakage) }, rng),
                    rng,
                );
            }
        }
    }
}

#[test]
fn lies_are_rejected() {
    let rng = &mut rng(22);
    for (scheme, field) in all_schemes() {
        let (a, b) = pair([40; 3], field, rng);
        let run = Run::new(&a, &b, &named(scheme, [2, 2, 1, 0], 1e-6), rng);
        let honest = &run.results[0].1;
        let last = scalars(honest).len() - 1;
        let size = run.plan.noise_variance.a;
        let in_one_entry = |error: f64| altered(honest, |at, value| if at == last { value + error } else { value });
        for lie in [
            altered(honest, |_, _| 0.0),
            altered(honest, |_, value| f64::from(value as f32)),
            altered(honest, |at, value| value + [1e-9, -1e-9][at % 2] * size),
            run.results[1].1.clone(),
            in_one_entry(1e-10 * size),
            in_one_entry(f64::NAN),
            in_one_entry(f64::INFINITY),
            in_one_entry(1e300),
        ] {
            assert!(matches!(run.shares[0].check(&lie, rng), Err(Error::ResultRejected)), "{field} {scheme}");
        }
    }
}

#[test]
fn a_result_may_arrive_in_pieces_of_any_size_but_must_be_whole() {
    let rng = &mut rng(23);
    let (a, b) = pair([100, 30, 200], Field::Real, rng);
    let run = Run::new(&a, &b, &Options::default(), rng);
    let [a, b] = Side::BOTH.map(|side| run.shares[0].side(side));
    let bytes = run.results[0].1.bytes();
    for (piece, length) in [(1, bytes.len()), (1001, bytes.len()), (100_003, bytes.len()), (4096, bytes.len() - 1)] {
        let mut check = analog::check::Freivalds::new([a.into(), b.into()], run.results[0].1.layout(), 0.0, SPAN, rng);
        bytes[..length].chunks(piece).for_each(|piece| check.write_all(piece).unwrap());
        assert_eq!(check.residual().is_some_and(|residual| residual < 0.1), length == bytes.len());
    }
}

#[test]
fn workers_who_all_lie_just_under_the_tolerance_are_caught_in_the_product() {
    let rng = &mut rng(24);
    let (a, b) = pair([64; 3], Field::Real, rng);
    let mut run = Run::new(&a, &b, &Options { max_error: 3e-9, ..Options::default() }, rng);
    assert!(run.decode_any(rng).measured_error < 1e-9);
    for (share, (_, result)) in run.shares.iter().zip(&mut run.results) {
        let mut lies = (0..).map(|step| altered(result, |_, value| value + 1e-6 * 0.8_f64.powi(step)));
        *result = lies.find(|lie| (0..5).all(|_| share.check(lie, rng).is_ok())).unwrap();
    }
    assert!(matches!(run.key.decode(&run.results), Err(Error::Inaccurate { .. })));
}
