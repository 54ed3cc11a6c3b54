//! Random matrices and plain products, which experiments and tests measure the schemes against.

use std::f64::consts::TAU;

use num_complex::Complex64;
use rand::{Rng, RngExt};

use super::{Field, Matrix, general};

impl Matrix {
    /// Entries uniform on [−1, 1] or on the unit disc.
    pub(crate) fn uniform(rows: usize, cols: usize, field: Field, rng: &mut impl Rng) -> Self {
        let mut matrix = Self::zeros(rows, cols, field);
        for entry in matrix.scalars_mut().chunks_mut(field.parts()) {
            if let [re, im] = entry {
                Complex64 { re: *re, im: *im } =
                    Complex64::from_polar(rng.random::<f64>().sqrt(), rng.random_range(0.0..TAU));
            } else {
                entry[0] = rng.random_range(-1.0..=1.0);
            }
        }
        matrix
    }

    /// `self @ other`. They must fit each other, and be of one field.
    pub(crate) fn plain_product(&self, other: &Self) -> Self {
        let mut product = Self::zeros(self.rows(), other.cols(), self.field());
        let a = self.scalars();
        let b = other.scalars();
        let shape = [self.rows(), self.cols(), other.cols()];
        match self.field() {
            Field::Real => general::multiply(a, b, product.scalars_mut(), shape, 1),
            Field::Complex => {
                let entries = bytemuck::cast_slice_mut(product.scalars_mut());
                general::multiply::<Complex64>(bytemuck::cast_slice(a), bytemuck::cast_slice(b), entries, shape, 1);
            }
        }
        product
    }

    /// ‖self − truth‖_F / ‖truth‖_F.
    pub(crate) fn relative_error_from(&self, truth: &Self) -> f64 {
        let errors = self.scalars().iter().zip(truth.scalars()).map(|(found, wanted)| (found - wanted).powi(2));
        (errors.sum::<f64>() / super::simd::sum_of_squares(truth.scalars())).sqrt()
    }
}
