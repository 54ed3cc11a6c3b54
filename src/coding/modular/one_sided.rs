//! The modular engine for a stored A.

use std::io;

use rand::CryptoRng;

use super::design::Design;
use super::encode::encode_side;
use super::scaling::{self, Scaled};
use super::share_probes::Probed;
use super::whole;
use crate::coding::engine::{OneSided, ShareProbes, WholeA, WholeB, WriteShare};
use crate::coding::inputs::balance::Columns;
use crate::coding::tiling::output::Output;
use crate::coding::{Effort, Error, inputs};
use crate::matrix::{Lender, Source};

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
        Ok(Box::new(Probed::draw(self, &*a, &mut rng)?))
    }
}
