//! The analog engine for a stored A, whose results are checked from the left.
//!
//! Ĉ is accepted when each column of UᵀĈ − (UᵀÂ)B̂ is within τ·u·‖Â‖_F·‖column of B̂‖: the test of `check`, transposed.

use std::io;

use rand::CryptoRng;

use super::check::{PROBES, tolerance};
use super::design::Design;
use super::encode::encode;
use crate::coding::engine::{OneSided, ShareProbes, WriteShare};
use crate::coding::inputs::sketch::{self, Sketch};
use crate::coding::inputs::{Scaled, probes};
use crate::coding::tiling::output::Output;
use crate::coding::{Effort, Error, Side};
use crate::matrix::{Dtype, Layout, Lender, Typed};

impl OneSided for Design {
    fn scales(&self, by_largest: Scaled, _: Effort) -> Result<Vec<f64>, Error> {
        Ok(by_largest.scales.to_vec())
    }

    fn encode_side(
        &self,
        source: Scaled,
        rng: &mut dyn CryptoRng,
        effort: Effort,
        write: &WriteShare,
    ) -> Result<(), Error> {
        let write = &|share, offset, bytes: &[u8]| write(share, source.side, offset, bytes);
        encode(self, source, rng, effort, &Output::Written { matrices: self.code.shares, write })
    }

    fn probe_share(
        &self,
        entries: Box<dyn Lender + '_>,
        mut rng: &mut dyn CryptoRng,
    ) -> io::Result<Box<dyn ShareProbes>> {
        let layout @ Layout { shape: [rows, inner], dtype } = self.share_layout(Side::A);
        let probes = sketch::draw(rows, &mut rng);
        let of_a = Sketch::of(&Typed { layout, entries }, &probes)?;
        let unit =
            tolerance(dtype.precision(), self.coherence(), inner, rows) * of_a.squares.iter().sum::<f64>().sqrt();
        Ok(Box::new(Probed { probes, of_a: of_a.into_parts(dtype.field()), unit, dtype }))
    }
}

struct Probed {
    probes: Vec<[f64; PROBES]>,
    of_a: Vec<Vec<[f64; PROBES]>>,
    /// The tolerance for a column of B̂ whose norm is 1.
    unit: f64,
    dtype: Dtype,
}

impl ShareProbes for Probed {
    fn check(&self, [b, result]: [Box<dyn Lender + '_>; 2], cols: usize) -> io::Result<Option<f64>> {
        let parts = self.of_a.len();
        let layout = |rows| Layout { shape: [rows, cols], dtype: self.dtype };
        let wanted = Sketch::of_product(&self.of_a, &Typed { layout: layout(self.of_a[0].len()), entries: b })?;
        let found = Sketch::of(&Typed { layout: layout(self.probes.len()), entries: result }, &self.probes)?;
        let columns = found.sums.chunks(parts).zip(wanted.sums.chunks(parts)).zip(wanted.squares.chunks(parts));
        let squared_residuals = columns.map(|((found, wanted), squares)| {
            let distance = probes::distance(found.as_flattened(), wanted.as_flattened());
            let tolerance = self.unit * squares.iter().sum::<f64>().sqrt();
            // False for NaN, which is what any entry that is not finite leads to.
            (distance <= tolerance).then(|| (distance / tolerance.max(f64::MIN_POSITIVE)).powi(2))
        });
        Ok(squared_residuals.sum::<Option<f64>>().map(|sum| (sum / cols as f64).sqrt()))
    }
}
