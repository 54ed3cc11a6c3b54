//! A stored A as its secret probes see it, from which each product's error is measured without reading A.

use std::io;
use std::sync::Arc;

use rand::CryptoRng;

use crate::coding::inputs::Scaled;
use crate::coding::inputs::probes::{self, PRODUCT_PROBES};
use crate::coding::inputs::scan::largest;
use crate::coding::inputs::sketch::{self, Sketch};
use crate::matrix::simd::sum_of_squares;
use crate::matrix::{Field, Source};

/// A is balanced here, and has its largest scale as its unit.
pub(crate) struct ProductProbes {
    /// U, which has a row for each of A's.
    pub(super) probes: Arc<Vec<f64>>,
    /// UᵀA, in its real and any imaginary parts.
    of_a: Vec<Vec<[f64; PRODUCT_PROBES]>>,
    /// ‖A‖_F².
    squares: f64,
    /// The squared norm of each column of UᵀA, which estimates that of A's column.
    column_squares: Vec<f64>,
}

/// What [`Secrets`](crate::coding::Secrets) holds under these names.
#[derive(Default)]
pub(super) struct Expectation {
    pub expected: Vec<f64>,
    pub reference_norm: f64,
    pub term_norm: f64,
}

impl ProductProbes {
    pub(super) fn new(probes: Arc<Vec<f64>>, of_a: Vec<Vec<[f64; PRODUCT_PROBES]>>, squares: f64) -> Self {
        let of_column = |col: usize| of_a.iter().map(|part| sum_of_squares(&part[col])).sum();
        let column_squares = (0..of_a[0].len()).map(of_column).collect();
        Self { probes, of_a, squares, column_squares }
    }

    /// Draws fresh probes, and reads A once.
    pub(super) fn draw(a: Scaled, rng: &mut impl CryptoRng) -> io::Result<Self> {
        let rows = a.scales.len();
        // Only a short matrix's probes need padding, which copies them.
        let probes = match rows < PRODUCT_PROBES {
            true => sketch::draw::<PRODUCT_PROBES>(rows, rng).into_flattened(),
            false => probes::draw(rows, PRODUCT_PROBES, Field::Real, rng),
        };
        let unit = vec![largest(a.scales); rows];
        let sketch = Sketch::of(&Scaled { scales: &unit, ..a }, probes.as_chunks().0)?;
        let squares = sketch.squares.iter().sum();
        let of_a = if a.field() == Field::Real { vec![sketch.sums] } else { sketch.into_parts(a.field()) };
        Ok(Self::new(probes.into(), of_a, squares))
    }

    /// For a balanced B in its own unit.
    pub(super) fn expect(&self, b: &dyn Source) -> io::Result<Expectation> {
        let mut term_squares = 0.0;
        let sketch = Sketch::of_product_visiting(&self.of_a, b, |band, scalars| {
            let rows = scalars.chunks(scalars.len() / band.rows.len());
            for (row, of_column) in rows.zip(&self.column_squares[band.rows.clone()]) {
                term_squares += of_column * sum_of_squares(row);
            }
        })?;
        let floor = self.squares * sketch.squares.iter().sum::<f64>() / self.column_squares.len() as f64;
        let expected = sketch.sums.into_flattened();
        let reference_norm = sum_of_squares(&expected).max(floor).sqrt();
        Ok(Expectation { expected, reference_norm, term_norm: term_squares.sqrt() })
    }
}
