//! The analog engine, as the service reaches it.

use std::sync::Arc;

use rand::CryptoRng;

use super::check::{self, Freivalds};
use super::decode::decode;
use super::design::Design;
use super::weights::spread_order;
use crate::coding::engine::{Check, Engine, Errors, LendResult, OneSided, Work, WriteProduct, WriteShare};
use crate::coding::inputs::probes::SPAN;
use crate::coding::tiling::output::Output;
use crate::coding::{Accuracy, Effort, Error, Inputs, Secrets, Side};
use crate::matrix::{Field, Layout, Lender, Payload, Typed, kernel};

impl Engine for Design {
    fn moduli(&self) -> Option<&'static [u8]> {
        None
    }

    fn share_payload(&self, side: Side) -> Payload {
        self.share_layout(side).into()
    }

    fn result_payload(&self) -> Payload {
        self.result_layout().into()
    }

    /// As in Table I of the paper.
    fn work(&self) -> Work {
        let code = self.code;
        let real = self.code.field == Field::Real;
        let entries = |layout: Layout| layout.shape[0] as f64 * layout.shape[1] as f64;
        let encode = Side::BOTH.map(|side| {
            let terms = (code.blocks[side as usize] + code.colluding) as f64;
            entries(self.share_layout(side)) * if real { 4.0 * terms - 1.0 } else { 8.0 * terms - 2.0 }
        });
        let per_product_entry = match (real, code.scheme.cuts_inner()) {
            (true, true) => 2 * code.threshold - 1,
            (true, false) => 4 * code.threshold - 1,
            (false, _) => 8 * code.threshold - 2,
        };
        Work {
            encode,
            worker: if real { 2.0 } else { 8.0 } * entries(self.result_layout()) * self.share_inner() as f64,
            decode: per_product_entry as f64 * entries(self.task.product_layout()),
            worker_speed: 8.0 / self.precision.bytes() as f64,
            coding_speed: 1.0,
        }
    }

    fn error(&self, case: Errors) -> f64 {
        match case {
            Errors::Least => self.least_error(),
            Errors::Typical => self.typical_error(),
            Errors::Worst => self.worst_error(),
            Errors::From(shares) => self.error_from(shares),
        }
    }

    fn worker_bytes(&self) -> u64 {
        kernel::memory_needed(self.share_layout(Side::A), self.share_layout(Side::B), self.result_layout())
    }

    fn band_bytes(&self) -> usize {
        24 << 20
    }

    fn order(&self) -> Vec<usize> {
        spread_order(self.code.shares, self.code.stragglers())
    }

    fn encode(
        &self,
        inputs: &Inputs,
        rng: &mut dyn CryptoRng,
        effort: Effort,
        write: &WriteShare,
    ) -> Result<Arc<Secrets>, Error> {
        Side::BOTH.into_iter().try_for_each(|side| self.encode_side(inputs.scaled(side), rng, effort, write))?;
        Ok(inputs.secrets.clone())
    }

    fn check_bytes(&self) -> u64 {
        check::memory_needed(self.result_layout(), self.share_inner())
    }

    fn check<'a>(&self, [a, b]: [Box<dyn Lender + 'a>; 2], mut rng: &mut dyn CryptoRng) -> Box<dyn Check + 'a> {
        let sides =
            [(Side::A, a), (Side::B, b)].map(|(side, entries)| Typed { layout: self.share_layout(side), entries });
        Box::new(Freivalds::new(sides, self.result_layout(), self.coherence(), SPAN, &mut rng))
    }

    fn other_results_can_help(&self) -> bool {
        true
    }

    fn accuracy_advice(&self) -> Option<&'static str> {
        Some("leakage 0 or a larger one would lower the error")
    }

    fn decode<'a>(
        &self,
        secrets: &Secrets,
        max_error: f64,
        shares: &[usize],
        effort: Effort,
        lend: &'a LendResult<'a>,
        write: &WriteProduct,
    ) -> Result<Accuracy, Error> {
        let product = Output::Written { matrices: 1, write: &|_, offset, bytes| write(offset, bytes) };
        decode(self, secrets, max_error, shares, effort, lend, &product)
    }
}
