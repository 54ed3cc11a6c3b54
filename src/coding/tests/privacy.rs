//! The guarantee, tested on the shares themselves and by brute force, without the code that calibrates the noise.

use faer::linalg::solvers::Solve;
use faer::{Mat, MatRef};

use super::*;
use crate::coding::analog::reference::vandermonde;
use crate::coding::scheme::{Code, Exponents};

fn log_det(matrix: MatRef<Complex64>) -> f64 {
    matrix.singular_values().unwrap().iter().map(|value| value.ln()).sum()
}

/// I(s; G·s + N·z) in nats, for s ~ CN(0, `factor`·`factor`*) and z ~ CN(0, σ²·I).
fn information(exponents: &Exponents, workers: &[usize], shares: usize, variance: f64, factor: &Mat<Complex64>) -> f64 {
    let signal = vandermonde(workers, &exponents.data, shares) * factor;
    let noise = vandermonde(workers, &exponents.noise, shares);
    let noise = faer::Scale(Complex64::from(variance)) * &noise * noise.adjoint();
    log_det((&noise + &signal * signal.adjoint()).as_ref()) - log_det(noise.as_ref())
}

#[test]
fn no_x_workers_learn_more_than_delta_and_one_can_learn_nearly_that() {
    const DELTA: f64 = 0.01;
    for ((scheme, field), code) in
        all_schemes().flat_map(|scheme| [[3, 2, 1, 1], [2, 2, 2, 1], [2, 1, 3, 0]].map(|code| (scheme, code)))
    {
        let plan = Plan::new([12; 3], field, &named(scheme, code, DELTA)).unwrap();
        let variances = [plan.noise_variance.a, plan.noise_variance.b];
        for (exponents, variance) in plan.design().unwrap().code.exponents().iter().zip(variances) {
            // A real scheme puts two real entries in each complex symbol.
            let blocks = exponents.data.len();
            let entries_in_symbol = if field == Field::Real { 2.0_f64 } else { 1.0 };
            let amplitude = faer::Scale(Complex64::from(entries_in_symbol.sqrt()));
            let mut worst: f64 = 0.0;
            for workers in subsets(plan.shares, plan.colluding) {
                let independent = Mat::identity(blocks, blocks);
                let all_equal = Mat::ones(blocks, 1);
                let aimed_at_the_first = vandermonde(&workers[..1], &exponents.data, plan.shares).adjoint().to_owned();
                for factor in [independent, all_equal, aimed_at_the_first] {
                    let nats = information(exponents, &workers, plan.shares, variance, &(amplitude * factor));
                    worst = worst.max(nats / blocks as f64 / entries_in_symbol);
                }
            }
            assert!(worst <= DELTA, "{field} {scheme} {code:?}: {worst}");
            assert!(plan.colluding > 1 || worst > 0.97 * DELTA, "{field} {scheme} {code:?}: {worst}");
        }
    }
}

#[test]
fn the_gain_in_closed_form_is_the_largest_over_every_set_of_workers() {
    let codes = [[1, 1, 2, 0], [3, 2, 2, 3], [2, 3, 3, 1], [4, 1, 3, 2], [2, 1, 4, 0]];
    for ((scheme, field), [k, l, x, s]) in all_schemes().flat_map(|scheme| codes.map(|code| (scheme, code))) {
        let options = named(scheme, [k, l, x, s], 1.0);
        let code = Code::new(scheme, field, &options.partitions.unwrap(), x, options.stragglers.unwrap()).unwrap();
        for exponents in code.exponents() {
            // Rotating a set changes no norm, so the last worker may as well be in it.
            let sets = subsets(code.shares - 1, x - 1).into_iter().map(|rest| [rest, vec![code.shares - 1]].concat());
            let gains = sets.map(|set| {
                let [noise, data] =
                    [&exponents.noise, &exponents.data].map(|list| vandermonde(&set, list, code.shares));
                noise.qr().solve(data).singular_values().unwrap()[0].powi(2)
            });
            let ratio = analog::noise::worst_gain(&exponents, code.shares) / gains.fold(0.0, f64::max);
            assert!((1.0..1.000_001).contains(&ratio), "{code:?}: {ratio}");
        }
    }
}

#[test]
fn noise_that_two_workers_could_cancel_has_no_finite_calibration() {
    assert_eq!(analog::noise::worst_gain(&Exponents { data: vec![0], noise: vec![3, 6] }, 9), f64::INFINITY);
    assert_eq!(analog::noise::worst_gain(&Exponents { data: vec![8], noise: vec![1, 2] }, 7), f64::INFINITY);
}

#[test]
fn the_closed_form_is_the_papers_formula() {
    // P·X³·N^(2X−2) / (4^(X−1)·Π(X−1)²) at P = 8, X = 3, N = 14.
    for (field, factor) in [(Field::Complex, 1.0), (Field::Real, 2.0)] {
        let options = Options { calibration: Calibration::ClosedForm, ..named(Scheme::Dft, [8, 0, 3, 0], 0.5) };
        let variance = Plan::new([64; 3], field, &options).unwrap().noise_variance.a;
        assert!((variance * 0.5 / (factor * 518_616.0) - 1.0).abs() < 1e-12);
    }
}

fn complex_shares(run: &Run, side: Side) -> Vec<Vec<Complex64>> {
    run.shares.iter().map(|share| bytemuck::cast_slice(share.side(side).bytes()).to_vec()).collect()
}

#[test]
fn x_plus_one_shares_reveal_the_data_and_x_do_not() {
    // Entries of modulus 1 are not changed by scaling.
    let rng = &mut rng(11);
    let secret: Vec<_> =
        entries(&Matrix::uniform(60, 60, Field::Complex, rng)).iter().map(|entry| entry / entry.norm()).collect();
    let a = Matrix::complex(60, 60, &secret).unwrap();
    let run = Run::new(&a, &a, &named(Scheme::Dft, [1, 0, 2, 0], 1e-6), rng);
    let shares = complex_shares(&run, Side::A);
    let seen = |workers: &[usize]| Mat::from_fn(workers.len(), secret.len(), |row, col| shares[workers[row]][col]);

    let recovered = vandermonde(&[0, 2, 3], &[0, 1, 2], 5).qr().solve(seen(&[0, 2, 3]));
    assert!(secret.iter().enumerate().all(|(at, entry)| (recovered[(0, at)] - entry).norm() < 1e-9));

    for workers in subsets(5, 2) {
        // Even the combination of two shares that fits the secret best explains next to none of it.
        let explained = seen(&workers).transpose().qr().compute_thin_Q().adjoint()
            * Mat::from_fn(secret.len(), 1, |at, _| secret[at]);
        assert!(explained.squared_norm_l2() / (secret.len() as f64) < 0.005);
    }
}

#[test]
fn shares_are_gaussian_with_the_stated_power_and_lie_on_one_grid() {
    let rng = &mut rng(12);
    for (scheme, field) in all_schemes() {
        let (a, b) = pair([120; 3], field, rng);
        let run = Run::new(&a, &b, &named(scheme, [2, 2, 2, 1], 1e-4), rng);
        for (side, variance) in Side::BOTH.into_iter().zip([run.plan.noise_variance.a, run.plan.noise_variance.b]) {
            let grid = 2_f64.powf((variance.sqrt() * 2_f64.powi(-50)).log2().floor());
            for share in &run.shares {
                let values = scalars(share.side(side));
                // Each part of two noise blocks has variance σ²/2.
                let moment = |power| {
                    values.iter().map(|value| (value / variance.sqrt()).powi(power)).sum::<f64>() / values.len() as f64
                };
                assert!(
                    moment(1).abs() < 0.06 && (moment(2) - 1.0).abs() < 0.08 && (moment(4) - 3.0).abs() < 0.6,
                    "{field} {scheme}"
                );
                assert!(
                    values.iter().all(|value| value % grid == 0.0)
                        && values.iter().any(|value| value % (2.0 * grid) != 0.0)
                );
            }
        }
    }
}

#[test]
fn noise_is_never_repeated_across_bands_sides_or_encodings() {
    let rng = &mut rng(13);
    let zeros = Matrix::zeros(300, 300, Field::Complex);
    let runs = [0, 1].map(|_| Run::new(&zeros, &zeros, &named(Scheme::Dft, [1; 4], 1e-6), rng));
    let first_shares = runs.iter().flat_map(|run| Side::BOTH.map(|side| complex_shares(run, side).remove(0)));
    let distinct: std::collections::HashSet<_> =
        first_shares.flatten().map(|entry| [entry.re, entry.im].map(f64::to_bits)).collect();
    assert_eq!(distinct.len(), 4 * 300 * 300);
}

#[test]
fn scaled_entries_have_modulus_at_most_one() {
    let rng = &mut rng(14);
    for (field, size) in FIELDS.into_iter().flat_map(|field| [1e-322, 1e-310, 1e-5, 1e290].map(|size| (field, size))) {
        let (mut a, b) = pair([6; 3], field, rng);
        a.scalars_mut().iter_mut().for_each(|value| *value *= size);
        let inputs = Inputs::new(&a, &b, rng).unwrap();
        for (side, matrix) in Side::BOTH.map(|side| inputs.scaled(side)).iter().zip([&a, &b]) {
            for (row, scalars) in matrix.scalar_rows().enumerate() {
                side.read([row, 0], scalars, 0.., |_, [re, im]| {
                    assert!(re.hypot(im) <= 1.0 + 1e-14, "{field} {size:e}")
                });
            }
        }
    }
}

#[test]
fn the_choice_of_plan_does_not_depend_on_the_data() {
    let rng = &mut rng(15);
    let (dense, b) = pair([200; 3], Field::Real, rng);
    let identity = Matrix::real(200, 200, (0..40_000).map(|at| f64::from(at % 201 == 0)).collect()).unwrap();
    let options = Options { workers: Some(30), link_mbit: 1e9, colluding: 2, max_error: 1e-3, ..Options::default() };
    let [first, second] = [&dense, &identity].map(|a| Inputs::new(a, &b, rng).unwrap().plan(&options).unwrap());
    assert_eq!(first.design().unwrap().code, second.design().unwrap().code);
    assert!(second.predicted_error > 4.0 * first.predicted_error);
}

#[test]
fn a_shared_vector_comes_back_from_any_m_plus_t_parties() {
    let rng = &mut rng(16);
    let secret = entries(&Matrix::uniform(1, 3, Field::Complex, rng));
    let sharing = SecretSharing::new(3, 8, 2, 0.01).unwrap();
    let shares = sharing.share(&secret, rng).unwrap();
    let reconstruct = |parties: Vec<usize>| {
        sharing.reconstruct(&parties.iter().map(|&party| (party, shares[party])).collect::<Vec<_>>())
    };
    for parties in subsets(8, 5) {
        assert!(
            reconstruct(parties).unwrap().iter().zip(&secret).all(|(found, wanted)| (found - wanted).norm() < 1e-11)
        );
    }
    let exponents = Exponents { data: vec![0, 1, 2], noise: vec![3, 4] };
    for (parties, factor) in
        subsets(8, 2).into_iter().flat_map(|set| [(set.clone(), Mat::identity(3, 3)), (set, Mat::ones(3, 1))])
    {
        assert!(information(&exponents, &parties, 8, sharing.noise_variance(), &factor) / 3.0 <= 0.01);
    }
    assert!(reconstruct(vec![0, 1, 2, 3]).is_err() && sharing.share(&[Complex64::new(1.0, 1.0); 3], rng).is_err());
    assert!(SecretSharing::new(3, 4, 2, 0.01).is_err() && SecretSharing::new(usize::MAX, 4, 2, 0.01).is_err());
}
