//! The modular engine for a stored A, whose results are checked from the left: UᵀĈ = (UᵀÂ)B̂ in every plane.

use std::io;

use rand::CryptoRng;

use super::check::{PROBES, draw};
use super::design::Design;
use super::encode::encode_side;
use super::scaling::{self, Scaled};
use super::whole;
use crate::coding::engine::{OneSided, ShareProbes, WholeA, WholeB, WriteShare};
use crate::coding::inputs::balance::Columns;
use crate::coding::tiling::grid::cut;
use crate::coding::tiling::output::Output;
use crate::coding::{Effort, Error, Side, inputs};
use crate::matrix::simd::vectorised;
use crate::matrix::{Lender, Source, residues};

impl OneSided for Design {
    fn whole_a(&self, a: &dyn Source, columns: &Columns, effort: Effort) -> Result<Option<WholeA>, Error> {
        whole::stored_a(self, a, columns, effort)
    }

    fn whole_b(&self, b: inputs::Scaled, norm_of_a: f64, effort: Effort) -> Result<Option<WholeB>, Error> {
        whole::stored_b(self, b, norm_of_a, effort)
    }

    /// Rounding moves each entry of a row a′ and a column b′ by ½ at most, so their product is off by at most
    /// ‖a′‖₁/2 + ‖b′‖₁/2 + n/4. Both 2-norms are within √bound, and ‖x‖₁ ≤ √n·‖x‖₂. A whole A is not rounded at all.
    fn error_bound(&self, whole_norm: Option<f64>) -> Option<f64> {
        let terms = (self.task.shape[1] * self.task.field.parts()) as f64;
        let of_rounding = match whole_norm {
            Some(norm) => terms.sqrt() * norm / 2.0,
            None => (terms * self.bound()).sqrt() + terms / 4.0,
        };
        let of_floating_point = 8.0 * f64::EPSILON * self.bound();
        Some((of_rounding + of_floating_point) / self.one().powi(2))
    }

    fn scales(&self, by_largest: inputs::Scaled, effort: Effort) -> Result<Vec<f64>, Error> {
        scaling::scales(self, by_largest, effort)
    }

    fn encode_side(
        &self,
        source: inputs::Scaled,
        rng: &mut dyn CryptoRng,
        effort: Effort,
        write: &WriteShare,
    ) -> Result<(), Error> {
        let write = &|share, offset, bytes: &[u8]| write(share, source.side, offset, bytes);
        let output = Output::Written { matrices: self.code.shares, write };
        encode_side(self, Scaled::new(source, self, self.one()), rng, effort, &output)
    }

    fn probe_share(&self, a: Box<dyn Lender + '_>, mut rng: &mut dyn CryptoRng) -> io::Result<Box<dyn ShareProbes>> {
        let [_, rows, inner] = self.share_shape(Side::A);
        let probes = draw(rows, &mut rng);
        let moduli = self.moduli;
        let of_plane = |plane| Ok(times(&probes, &*a, plane, inner, moduli[plane])?.0);
        let of_a = (0..moduli.len()).map(of_plane).collect::<io::Result<_>>()?;
        Ok(Box::new(Probed { probes, of_a, moduli }))
    }
}

struct Probed {
    /// The rows of Uᵀ.
    probes: Vec<Vec<u8>>,
    /// The rows of UᵀÂ, for each plane.
    of_a: Vec<Vec<Vec<u8>>>,
    moduli: &'static [u8],
}

impl ShareProbes for Probed {
    fn check(&self, [b, result]: [Box<dyn Lender + '_>; 2], cols: usize) -> io::Result<Option<f64>> {
        let mut is_right = true;
        for (plane, &modulus) in self.moduli.iter().enumerate() {
            let (found, largest) = times(&self.probes, &*result, plane, cols, modulus)?;
            is_right &= largest < modulus && found == times(&self.of_a[plane], &*b, plane, cols, modulus)?.0;
        }
        Ok(is_right.then_some(0.0))
    }
}

/// The rows of `left @ planes[plane] % modulus`, and the largest entry of that plane.
fn times(
    left: &[Vec<u8>],
    planes: &dyn Lender,
    plane: usize,
    cols: usize,
    modulus: u8,
) -> io::Result<(Vec<Vec<u8>>, u8)> {
    let rows = left[0].len();
    let mut largest = 0;
    let mut sums = vec![vec![0_u8; cols]; PROBES];
    let mut terms = vec![0; PROBES * cols];
    for band in cut(0..rows, (planes.loan_bytes() / cols).max(1)) {
        let loan = planes.lend((plane * rows + band.start) * cols..(plane * rows + band.end) * cols)?;
        let factors: Vec<_> = left.iter().map(|row| &row[band.clone()]).collect();
        residues::multiply_plane(&factors.concat(), loan.scalars(), cols, modulus, &mut terms);
        for (sum, &term) in sums.iter_mut().flatten().zip(&terms) {
            *sum = ((u16::from(*sum) + u16::from(term)) % u16::from(modulus)) as u8;
        }
        largest = vectorised(
            #[inline(always)]
            || loan.scalars::<u8>().iter().fold(largest, |largest, &entry| entry.max(largest)),
        );
    }
    Ok((sums, largest))
}
