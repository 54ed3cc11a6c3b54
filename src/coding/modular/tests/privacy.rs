//! Any X shares are uniform, whatever the data.

use std::collections::HashSet;

use super::super::lanes::Combination;
use super::super::{MAX_SHARES, noise, weights};
use super::*;
use crate::coding::keystream::Keystream;

/// Every vector of this length over the field.
fn vectors(length: usize, modulus: u8) -> Vec<Vec<u8>> {
    let longer = |shorter: Vec<Vec<u8>>, _| {
        shorter.iter().flat_map(|start| (0..modulus).map(move |last| [&start[..], &[last]].concat())).collect()
    };
    (0..length).fold(vec![Vec::new()], longer)
}

/// Positions in the blocks are encoded independently, so one position proves it for matrices of any size.
#[test]
fn over_a_tiny_field_every_view_of_x_workers_is_as_likely_for_every_input() {
    const MODULUS: u8 = 13;
    for (scheme, side) in SCHEMES.into_iter().flat_map(|scheme| Side::BOTH.map(|side| (scheme, side))) {
        let code = code(scheme, [2, 2, 2, 1]);
        assert!(code.shares < MODULUS.into());
        // Each of the four coefficients, through every choice of data and, within that, of noise.
        let choices = vectors(4, MODULUS);
        let noises = usize::from(MODULUS).pow(2);
        let terms: Vec<Vec<u8>> = (0..4).map(|term| choices.iter().map(|choice| choice[term]).collect()).collect();
        let share = |weights: Vec<u8>| {
            let mut values = vec![0; choices.len()];
            Combination::new(MODULUS, weights).apply(&Vec::from_iter(terms.iter().map(Vec::as_slice)), &mut values);
            values
        };
        let shares: Vec<_> = weights::encoding(&code, side, Prime(MODULUS)).into_iter().map(share).collect();
        let views = |workers: &[usize], data: usize| -> HashSet<u32> {
            let view = |at: usize| workers.iter().fold(0, |view, &worker| view << 8 | u32::from(shares[worker][at]));
            (data * noises..(data + 1) * noises).map(view).collect()
        };
        for workers in subsets(code.shares, 2) {
            assert!((0..choices.len() / noises).all(|data| views(&workers, data).len() == noises), "{scheme} {side:?}");
        }
        assert!(
            (1..choices.len() / noises).any(|data| views(&[0, 1, 2], data) != views(&[0, 1, 2], 0)),
            "three can tell"
        );
    }
}

#[test]
fn no_x_workers_can_cancel_the_noise_of_any_code_on_offer() {
    let rng = &mut rng(4);
    let shape = [1 << 20; 3];
    let moduli = Plan::new(shape, Field::Real, &named(Scheme::Dft, [1; 4], 0.0)).unwrap().moduli.unwrap();
    assert_eq!(moduli.len(), 16);
    // Small codes are tried on every set of workers, and large ones on a sample.
    let small = [[1, 1, 1, 2], [3, 2, 2, 1], [2, 1, 3, 0]].map(|sizes| (sizes, true));
    let large = [[1, 1, 62, 1], [40, 1, 20, 4], [7, 7, 8, 4]].map(|sizes| (sizes, false));
    for (scheme, (sizes, is_small)) in
        SCHEMES.into_iter().flat_map(|scheme| [small, large].concat().into_iter().map(move |case| (scheme, case)))
    {
        let code = code(scheme, sizes);
        assert!(code.shares <= MAX_SHARES);
        for (&modulus, side) in moduli.iter().flat_map(|modulus| Side::BOTH.map(|side| (modulus, side))) {
            let prime = Prime(modulus);
            let all = weights::encoding(&code, side, Prime(modulus));
            let noise = |worker: usize| &all[worker][code.blocks[side as usize]..];
            // This makes every X rows a Vandermonde matrix on different points, with each row scaled, so invertible.
            for worker in 0..code.shares {
                let steps = noise(worker).windows(2).all(|pair| pair[1] == prime.times(pair[0], worker as u8 + 1));
                assert!(steps && noise(worker)[0] != 0 && worker + 1 < modulus.into(), "{code:?}");
            }
            let mut sample = || vec![rand::seq::index::sample(rng, code.shares, code.colluding).into_vec()];
            for workers in if is_small { subsets(code.shares, code.colluding) } else { sample() } {
                let rows = workers.iter().map(|&worker| noise(worker).iter().map(|&weight| weight.into()).collect());
                assert_eq!(reference::inverse(rows.collect(), modulus.into()).len(), code.colluding);
            }
        }
    }
}

#[test]
fn noise_takes_every_word_below_a_multiple_of_the_modulus_and_no_other() {
    for (modulus, limit) in [(251, 65511), (167, 65464), (193, 65427)] {
        let mut words = vec![0; 2_000_011];
        let mut counts = vec![0.0; modulus.into()];
        noise::draw(&mut words, modulus, &mut Keystream::new([5; 32]));
        assert_eq!(
            (words.iter().collect::<HashSet<_>>().len(), words.iter().max()),
            (limit.into(), Some(&(limit - 1)))
        );
        words.iter().for_each(|word| counts[usize::from(word % u16::from(modulus))] += 1.0);
        let mean = words.len() as f64 / f64::from(modulus);
        let chi_squared: f64 = counts.iter().map(|count: &f64| (count - mean).powi(2) / mean).sum();
        assert!((0.7..1.4).contains(&(chi_squared / f64::from(modulus))), "{chi_squared}");
    }
}

#[test]
fn noise_is_fresh_for_every_entry_modulus_side_and_encoding() {
    let zeros = Matrix::zeros(300, 300, Field::Real);
    let rng = &mut rng(6);
    let runs = [0, 1].map(|_| Run::new(&zeros, &zeros, &named(Scheme::Dft, [1; 4], 0.0), rng));
    let sides = runs.iter().flat_map(|run| Side::BOTH.map(|side| run.shares[0].side(side).bytes()));
    let stretches: Vec<_> = sides.flat_map(|bytes| bytes.chunks(16)).collect();
    assert_eq!(stretches.iter().collect::<HashSet<_>>().len(), stretches.len());
}

#[test]
fn the_moduli_and_the_code_do_not_depend_on_the_data() {
    let rng = &mut rng(7);
    let options = Options { leakage: 0.0, workers: Some(9), ..Options::default() };
    let (a, b) = pair([20, 500, 20], Field::Real, rng);
    let small_integers = Matrix::real(20, 500, vec![1.0; 10_000]).unwrap();
    let [first, second] =
        [&a, &small_integers].map(|a| serde_json::json!(Inputs::new(a, &b, rng).unwrap().plan(&options).unwrap()));
    assert_eq!(first, second);
}
