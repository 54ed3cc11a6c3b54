//! The modular engine, as the planner and the service reach it.

use std::sync::Arc;

use rand::CryptoRng;

use super::check::{self, Freivalds};
use super::decode::decode;
use super::design::Design;
use super::encode::encode;
use crate::coding::engine::{Check, Engine, Errors, LendResult, Work, WriteProduct, WriteShare};
use crate::coding::tiling::output::Output;
use crate::coding::{Accuracy, Effort, Error, Inputs, Secrets, Side};
use crate::matrix::{Lender, Payload, residues};

/// How many times as fast as in double precision a worker and the coordinator do their operations, with AVX2.
const WORKER_SPEED: f64 = 3.5;
const CODING_SPEED: f64 = 1.5;

impl Design {
    /// What a worker multiplies in each plane.
    fn worker_shape(&self) -> [usize; 3] {
        let [_, rows, inner] = self.share_shape(Side::A);
        [rows, inner, self.result_shape()[2]]
    }
}

impl Engine for Design {
    fn moduli(&self) -> Option<&'static [u8]> {
        Some(self.moduli)
    }

    fn share_payload(&self, side: Side) -> Payload {
        Payload::Residues(self.share_shape(side))
    }

    fn result_payload(&self) -> Payload {
        Payload::Residues(self.result_shape())
    }

    fn worker_bytes(&self) -> u64 {
        residues::memory_needed(self.share_shape(Side::A), self.share_shape(Side::B))
    }

    fn work(&self) -> Work {
        let code = self.code;
        let planes = self.moduli.len() as f64;
        let terms = |side: Side| (code.blocks[side as usize] + code.colluding) as f64;
        let product = self.task.product_layout().bytes() as f64 / size_of::<f64>() as f64;
        Work {
            encode: Side::BOTH.map(|side| self.share_payload(side).bytes() as f64 * (2.0 * terms(side) - 1.0)),
            worker: 2.0 * planes * self.worker_shape().iter().map(|&length| length as f64).product::<f64>(),
            // The weighted sum, and then three limbs.
            decode: planes * product * (2.0 * code.threshold as f64 + 5.0),
            worker_speed: WORKER_SPEED,
            coding_speed: CODING_SPEED,
        }
    }

    fn error(&self, _: Errors) -> f64 {
        self.predicted_error()
    }

    /// Each plane of each share is a read or a write of its own, and small ones cost more.
    fn band_bytes(&self) -> usize {
        64 << 20
    }

    fn order(&self) -> Vec<usize> {
        (0..self.code.shares).collect()
    }

    fn encode(
        &self,
        inputs: &Inputs,
        rng: &mut dyn CryptoRng,
        effort: Effort,
        write: &WriteShare,
    ) -> Result<Arc<Secrets>, Error> {
        let writers = Side::BOTH.map(|side| move |share, offset, bytes: &[u8]| write(share, side, offset, bytes));
        let outputs = writers.each_ref().map(|write| Output::Written { matrices: self.code.shares, write });
        encode(self, inputs, rng, effort, outputs).map(Arc::new)
    }

    fn check_bytes(&self) -> u64 {
        check::memory_needed(self.worker_shape())
    }

    fn check<'a>(&self, sides: [Box<dyn Lender + 'a>; 2], mut rng: &mut dyn CryptoRng) -> Box<dyn Check + 'a> {
        Box::new(Freivalds::new(sides, self.moduli, self.worker_shape(), &mut rng))
    }

    /// Residues are exact, so any results give the same product.
    fn other_results_can_help(&self) -> bool {
        false
    }

    fn accuracy_advice(&self) -> Option<&'static str> {
        self.advice()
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
