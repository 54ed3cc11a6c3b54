//! The whole protocol on this machine, in whichever engine a plan calls for.

use rand::CryptoRng;

use super::Product;
use crate::coding::{Error, Inputs, Plan};

impl Inputs<'_> {
    /// Encodes, does the part of R workers chosen at random, and decodes. The other workers are the stragglers.
    pub(crate) fn multiply_locally(&self, plan: &Plan, rng: &mut impl CryptoRng) -> Result<Product, Error> {
        if plan.moduli.is_some() {
            let (shares, key) = self.encode_residues(plan, rng)?;
            key.decode(&Vec::from_iter(answering(plan, rng).map(|index| (index, shares[index].multiply(1)))))
        } else {
            let (shares, key) = self.encode(plan, rng)?;
            key.decode(&Vec::from_iter(answering(plan, rng).map(|index| (index, shares[index].multiply(1)))))
        }
    }
}

/// The indices of R of the N shares.
fn answering(plan: &Plan, rng: &mut impl CryptoRng) -> rand::seq::index::IndexVecIntoIter {
    rand::seq::index::sample(rng, plan.shares, plan.threshold).into_iter()
}
