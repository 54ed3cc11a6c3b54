//! The scaling rule on whole matrices of moduli. The streaming code is tested against it.

use super::balance::{MOST_SHRINKING, STANDS_OUT};
use super::scaling::WORTHWHILE_GAIN;

/// The rows of A, or the columns of B.
pub type Lines = Vec<Vec<f64>>;

/// The scales of a job's rows of A, and of its columns of B.
pub fn job_scales(a: &Lines, b: &Lines) -> [Vec<f64>; 2] {
    let balanced_by = |for_a: &Lines, for_b: &Lines| {
        let pairs = largest_across(for_a).into_iter().zip(largest_across(for_b));
        let factors: Vec<_> = pairs.map(|(in_a, in_b)| ratio(in_b, in_a).sqrt()).collect();
        let inverses: Vec<_> = factors.iter().map(|&factor| ratio(1.0, factor)).collect();
        [scales(a, &factors), scales(b, &inverses)]
    };
    let plain = balanced_by(a, b);
    let careful = balanced_by(&shrunk(a), &shrunk(b));
    let gain = |side: usize| largest(plain[side].iter().zip(&careful[side]).map(|(&old, &new)| ratio(old, new)));
    if gain(0) * gain(1) > WORTHWHILE_GAIN { careful } else { plain }
}

/// The scales of a stored matrix's rows.
pub fn stored_scales(a: &Lines) -> Vec<f64> {
    let factors: Vec<_> = largest_across(&shrunk(a)).into_iter().map(|in_a| ratio(1.0, in_a)).collect();
    scales(a, &factors)
}

fn shrunk(lines: &Lines) -> Lines {
    let exponent = |line: &Vec<f64>| largest(line.iter().copied()).log2().floor();
    let mut exponents: Vec<_> = lines.iter().map(exponent).filter(|exponent| exponent.is_finite()).collect();
    exponents.sort_by(f64::total_cmp);
    let Some(&median) = exponents.get(exponents.len() / 2) else { return lines.clone() };
    if exponents[exponents.len() - 1] < median + STANDS_OUT as f64 {
        return lines.clone();
    }
    let shrink = |line: &Vec<f64>| {
        let excess = (exponent(line) - median).clamp(0.0, MOST_SHRINKING as f64);
        line.iter().map(|modulus| modulus / excess.exp2()).collect()
    };
    lines.iter().map(shrink).collect()
}

fn scales(lines: &Lines, factors: &[f64]) -> Vec<f64> {
    lines.iter().map(|line| largest(line.iter().zip(factors).map(|(modulus, factor)| modulus * factor))).collect()
}

/// For each inner index.
fn largest_across(lines: &Lines) -> Vec<f64> {
    (0..lines[0].len()).map(|inner| largest(lines.iter().map(|line| line[inner]))).collect()
}

fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, f64::max)
}

fn ratio(above: f64, below: f64) -> f64 {
    if below > 0.0 { above / below } else { 0.0 }
}
