//! One trial, and the quantiles of many.

use rand::rngs::StdRng;

use crate::coding::{Error, Inputs, Options};
use crate::matrix::{Field, Matrix};

const SIZE: usize = 256;

/// The true relative Frobenius error of one product, with random matrices, noise and stragglers.
pub fn relative_error(field: Field, options: &Options, rng: &mut StdRng) -> Result<f64, Error> {
    let a = Matrix::uniform(SIZE, SIZE, field, rng);
    let b = Matrix::uniform(SIZE, SIZE, field, rng);
    let inputs = Inputs::new(&a, &b, rng)?;
    let plan = inputs.plan(options)?;
    let product = inputs.multiply_locally(&plan, rng)?;
    Ok(product.matrix.relative_error_from(&a.plain_product(&b)))
}

/// At 5%, 50% and 95%.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Quantiles {
    pub low: f64,
    pub median: f64,
    pub high: f64,
}

impl Quantiles {
    /// Interpolates linearly, as NumPy does. There must be at least one value.
    pub fn of(mut values: Vec<f64>) -> Self {
        values.sort_by(f64::total_cmp);
        let [low, median, high] = [0.05, 0.5, 0.95].map(|level| {
            let at = level * (values.len() - 1) as f64;
            values[at.floor() as usize] * (1.0 - at.fract()) + values[at.ceil() as usize] * at.fract()
        });
        Self { low, median, high }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_interpolate() {
        assert_eq!(Quantiles::of(vec![7.0]), Quantiles { low: 7.0, median: 7.0, high: 7.0 });
        assert_eq!(Quantiles::of(vec![100.0, 0.0]), Quantiles { low: 5.0, median: 50.0, high: 95.0 });
    }
}
