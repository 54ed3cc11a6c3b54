//! The vector arithmetic, against 128-bit integers.

use super::super::crt::Recombiner;
use super::super::lanes::{Combination, TILE, take_residues};
use super::*;

const PRIMES: [u8; 16] = [251, 241, 239, 233, 229, 227, 223, 211, 199, 197, 193, 191, 181, 179, 173, 167];

#[test]
fn residues_are_right_for_integers_of_every_size() {
    let rng = &mut rng(1);
    let mut integers: Vec<f64> = (0..6300).map(|at| (rng.random::<i64>() >> (at % 63)) as f64).collect();
    integers.extend([0.0, -0.0, -1.0, 60491.0, -60491.0, i64::MAX as f64, i64::MIN as f64]);
    for modulus in [251 * 241, 173 * 167, 173] {
        let mut residues = vec![0; integers.len()];
        take_residues(&integers, modulus, &mut residues);
        for (&integer, residue) in integers.iter().zip(residues) {
            assert_eq!((integer as i128).rem_euclid(modulus.into()), i128::from(residue % modulus), "{integer}");
        }
    }
}

#[test]
fn weighted_sums_are_right_for_the_most_and_the_largest_terms() {
    fn compare<T: bytemuck::Pod + Into<u16>>(modulus: u8, weights: &[u8], terms: &[Vec<T>]) {
        let sum = |at: usize| {
            weights.iter().zip(terms).map(|(&w, terms)| u64::from(w) * u64::from(terms[at].into())).sum::<u64>()
        };
        let wanted: Vec<_> = (0..terms[0].len()).map(|at| (sum(at) % u64::from(modulus)) as u8).collect();
        let combination = Combination::new(modulus, weights.to_vec());
        let terms = Vec::from_iter(terms.iter().map(Vec::as_slice));
        let [mut fast, mut plain] = [0, 1].map(|_| vec![0; wanted.len()]);
        combination.apply(&terms, &mut fast);
        combination.by_loops(&terms, 0, &mut plain);
        assert!(fast == wanted && plain == wanted, "{} terms modulo {modulus}", weights.len());
    }
    let rng = &mut rng(2);
    for (modulus, count) in PRIMES.into_iter().flat_map(|modulus| [(modulus, 1), (modulus, 128)]) {
        for is_extreme in [false, true] {
            let weights: Vec<_> =
                (0..count).map(|_| if is_extreme { modulus - 1 } else { rng.random_range(0..modulus) }).collect();
            let mut row = || (0..331).map(|at| if is_extreme { u16::MAX - at } else { rng.random() }).collect();
            let words: Vec<Vec<u16>> = (0..count).map(|_| row()).collect();
            compare(modulus, &weights, &words);
            compare(
                modulus,
                &weights,
                &Vec::from_iter(words.iter().map(|row| row.iter().map(|&word| word as u8).collect())),
            );
        }
    }
}

#[test]
fn recombining_rounds_once_at_every_size_up_to_the_bound() {
    let rng = &mut rng(3);
    for moduli in (1..=16).map(|count| &PRIMES[..count]) {
        let whole: i128 = moduli.iter().map(|&modulus| i128::from(modulus)).product();
        let bound = whole / 2 - (whole >> 30);
        let mut numbers: Vec<i128> = (4..TILE).map(|at| rng.random_range(-bound..bound) >> (at % 124)).collect();
        numbers.extend([0, -1, bound, -bound]);
        let digits = moduli.iter().map(|&modulus| {
            let prime = Prime(modulus);
            let p = i128::from(modulus);
            let factor = prime.inverse((whole / p % p) as u8);
            std::array::from_fn(|at| prime.times(numbers[at].rem_euclid(p) as u8, factor))
        });
        let mut found = vec![f64::NAN; TILE];
        Recombiner::new(moduli, 1.0).recombine(&digits.collect::<Vec<_>>(), &mut found);
        assert!(found.into_iter().eq(numbers.into_iter().map(|number| number as f64)), "{} moduli", moduli.len());
    }
}
