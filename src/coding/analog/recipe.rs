//! How the results in hand combine into the product's entries.

use num_complex::Complex64;

use super::design::Design;
use super::weights::Polynomial;
use crate::matrix::mix::Mixer;
use crate::matrix::{Field, Precision};

pub(super) enum Recipe {
    /// The results are laid out as the product is, and each has one weight.
    Sum(Vec<Complex64>),
    /// From the tiles of the results to those of the product.
    Mix(Mixer),
}

impl Recipe {
    pub fn new(design: &Design, indices: &[usize]) -> Self {
        let polynomials: Vec<_> =
            Polynomial::of(&design.code).iter().map(|polynomial| polynomial.weights(indices)).collect();
        let same_layout = design.code.scheme.cuts_inner()
            && design.precision == Precision::F64
            && design.code.field == design.task.field;
        if same_layout {
            let in_field =
                |&weight: &Complex64| if design.code.field == Field::Real { weight.re.into() } else { weight };
            return Self::Sum(polynomials[0][0].iter().map(in_field).collect());
        }
        Self::Mix(Mixer::new(&tile_weights(design, &polynomials), indices.len() * design.result_grid().real_cells()))
    }
}

/// One row for each tile of the product, and one column for each tile of each result.
fn tile_weights(design: &Design, polynomials: &[Vec<Vec<Complex64>>]) -> Vec<f64> {
    let mut rows = Vec::new();
    match (polynomials, design.code.field) {
        ([plain, conjugated], _) => {
            let [k, l] = design.code.blocks;
            for (down, across) in (0..2 * k).flat_map(|down| (0..2 * l).map(move |across| (down, across))) {
                let block = down / 2 * l + across / 2;
                for (&plain, &conjugated) in plain[block].iter().zip(&conjugated[block]) {
                    rows.extend(quadrant_weights(plain, conjugated, [down % 2, across % 2]));
                }
            }
        }
        (_, Field::Real) => rows.extend(polynomials[0][0].iter().map(|weight| weight.re)),
        (_, Field::Complex) => {
            for block in &polynomials[0] {
                for part in 0..design.task.field.parts() {
                    rows.extend(
                        block.iter().flat_map(|weight| [[weight.re, -weight.im], [weight.im, weight.re]][part]),
                    );
                }
            }
        }
    }
    rows
}

/// Outer complexification. A result's quadrants are Re·Re, Re·Im, Im·Re and Im·Im, which combine into ÂB̂ and
/// Â·conj(B̂). Once their coefficients P and Q are picked out, the product's four cells are the real and imaginary
/// parts of (P + Q)/2 and (P − Q)/2i.
fn quadrant_weights(plain: Complex64, conjugated: Complex64, [down, across]: [usize; 2]) -> [f64; 4] {
    let one = Complex64::ONE;
    let i = Complex64::I;
    [(one, one), (i, -i), (i, i), (-one, one)].map(|(in_plain, in_conjugated)| {
        let p = plain * in_plain;
        let q = conjugated * in_conjugated;
        let cell = if across == 0 { (p + q) / 2.0 } else { (p - q) * -i / 2.0 };
        [cell.re, cell.im][down]
    })
}
