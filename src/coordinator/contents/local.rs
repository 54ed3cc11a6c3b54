//! The coordinator's own products, of the rows that the workers do not have. Everything here blocks.

use std::borrow::Cow;
use std::io;
use std::ops::Range;

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use faer::linalg::matmul::matmul;
use faer::traits::ComplexField;
use faer::{Accum, MatMut, MatRef, Par};
use num_complex::Complex64;

use super::reader::{Rows, visit_rows};
use crate::coding::{all_whole, cut};
use crate::matrix::simd::sum_of_squares;
use crate::matrix::{Field, Source};

/// The scalars of A and of B that are multiplied at a time.
const BAND_SCALARS: usize = 1 << 17;

pub struct LocalProduct {
    pub scalars: Vec<f64>,
    /// If all that went into it is whole numbers, a bound on its sums and on every sum along the way.
    pub whole_bound: Option<f64>,
}

/// `rows` @ B.
pub fn multiply(rows: &Rows, b: &dyn Source) -> io::Result<LocalProduct> {
    let field = rows.field().max(b.field());
    let [inner, cols] = b.shape();
    let loan = b.lend(0..inner * cols * b.field().parts())?;
    let right = in_field(loan.scalars(), b.field(), field);
    let mut scalars = vec![0.0; rows.numbers.len() * cols * field.parts()];
    let mut sizes = Sizes::default();
    sizes.add(1, &right);
    for_each_band(rows, cols, |band, left| {
        sizes.add(0, left);
        let target = &mut scalars[band.start * cols * field.parts()..band.end * cols * field.parts()];
        Factors { left, of_left: rows.field(), right: &right, inner, is_transposed: false }.add_to(target);
        Ok(())
    })?;
    Ok(LocalProduct { scalars, whole_bound: sizes.whole_bound() })
}

/// `rows`ᵀ @ the rows of B that have the same numbers.
pub fn multiply_transposed(rows: &Rows, b: &dyn Source) -> io::Result<LocalProduct> {
    let field = rows.field().max(b.field());
    let cols = b.shape()[1];
    let mut scalars = vec![0.0; rows.shape()[1] * cols * field.parts()];
    let mut sizes = Sizes::default();
    for_each_band(rows, cols, |band, left| {
        let mut of_b = Vec::new();
        visit_rows(b, &rows.numbers[band.clone()], |_, row| of_b.extend_from_slice(row))?;
        let right = in_field(&of_b, b.field(), field);
        sizes.add(0, left);
        sizes.add(1, &right);
        Factors { left, of_left: rows.field(), right: &right, inner: band.len(), is_transposed: true }
            .add_to(&mut scalars);
        Ok(())
    })?;
    Ok(LocalProduct { scalars, whole_bound: sizes.whole_bound() })
}

/// `cols` is B's.
fn for_each_band(
    rows: &Rows,
    cols: usize,
    mut visit: impl FnMut(Range<usize>, &[f64]) -> io::Result<()>,
) -> io::Result<()> {
    let width = rows.shape()[1] * rows.field().parts();
    for band in cut(0..rows.numbers.len(), (BAND_SCALARS / (width + cols)).max(1)) {
        visit(band.clone(), rows.lend(band.start * width..band.end * width)?.scalars())?;
    }
    Ok(())
}

/// Gives real entries an imaginary part of zero, if the field has one.
pub fn in_field(scalars: &[f64], own: Field, field: Field) -> Cow<'_, [f64]> {
    if own == field { scalars.into() } else { scalars.iter().flat_map(|&re| [re, 0.0]).collect() }
}

/// Both are row-major. `right` is complex if `left` is, and a real `left` takes it for a real matrix of twice the width.
struct Factors<'a> {
    left: &'a [f64],
    of_left: Field,
    right: &'a [f64],
    inner: usize,
    is_transposed: bool,
}

impl Factors<'_> {
    fn add_to(&self, target: &mut [f64]) {
        match self.of_left {
            Field::Real => self.add_as::<f64>(target),
            Field::Complex => self.add_as::<Complex64>(target),
        }
    }

    fn add_as<T: ComplexField + Pod>(&self, target: &mut [f64]) {
        let left: &[T] = cast_slice(self.left);
        let right: &[T] = cast_slice(self.right);
        let rows = left.len() / self.inner;
        let cols = right.len() / self.inner;
        let left = match self.is_transposed {
            true => MatRef::from_column_major_slice(left, rows, self.inner),
            false => MatRef::from_row_major_slice(left, rows, self.inner),
        };
        let right = MatRef::from_row_major_slice(right, self.inner, cols);
        let target = MatMut::from_row_major_slice_mut(cast_slice_mut::<f64, T>(target), rows, cols);
        matmul(target, Accum::Add, left, right, T::one_impl(), Par::Seq);
    }
}

/// The squared norms of both factors, for as long as they are whole numbers.
#[derive(Default)]
struct Sizes {
    squares: [f64; 2],
    has_fractions: bool,
}

impl Sizes {
    fn add(&mut self, factor: usize, scalars: &[f64]) {
        self.has_fractions = self.has_fractions || !all_whole(scalars);
        if !self.has_fractions {
            self.squares[factor] += sum_of_squares(scalars);
        }
    }

    /// By Cauchy–Schwarz.
    fn whole_bound(&self) -> Option<f64> {
        (!self.has_fractions).then(|| self.squares[0].sqrt() * self.squares[1].sqrt())
    }
}
