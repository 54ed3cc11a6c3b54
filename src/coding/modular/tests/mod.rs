//! Seeded tests of the modular engine.

mod accuracy;
mod arithmetic;
mod privacy;
mod products;
mod tall;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::field::Prime;
use super::reference::{self, Mat};
use crate::coding::scheme::Code;
use crate::coding::tests::{named, pair, subsets, true_error};
use crate::coding::*;
use crate::matrix::{Field, Matrix, Precision, Residues};

const SCHEMES: [Scheme; 4] = [Scheme::Dft, Scheme::Matdot, Scheme::Gasp, Scheme::A3s];

fn rng(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

fn code(scheme: Scheme, sizes: [usize; 4]) -> Code {
    let options = named(scheme, sizes, 0.0);
    Code::new(scheme, Field::Complex, &options.partitions.unwrap(), sizes[2], options.stragglers.unwrap()).unwrap()
}

/// A job up to the point where every worker has answered.
struct Run {
    plan: Plan,
    shares: Vec<ResidueShare>,
    key: ResidueKey,
    results: Vec<(usize, Residues)>,
}

impl Run {
    fn new(a: &Matrix, b: &Matrix, options: &Options, rng: &mut StdRng) -> Self {
        let inputs = Inputs::new(a, b, rng).unwrap();
        let plan = inputs.plan(options).unwrap();
        let (shares, key) = inputs.encode_residues(&plan, rng).unwrap();
        Self { results: shares.iter().map(|share| share.multiply(1)).enumerate().collect(), plan, shares, key }
    }

    fn any_workers(&self, rng: &mut StdRng) -> Vec<usize> {
        rand::seq::index::sample(rng, self.plan.shares, self.plan.threshold).into_vec()
    }

    fn decode_any(&self, rng: &mut StdRng) -> Product {
        self.key
            .decode(&self.any_workers(rng).into_iter().map(|at| self.results[at].clone()).collect::<Vec<_>>())
            .unwrap()
    }
}

/// With zero leakage and otherwise default options.
fn multiply(a: &Matrix, b: &Matrix, precision: Precision) -> Vec<f64> {
    let options = Options { leakage: 0.0, precision, ..Options::default() };
    let rng = &mut rng(0);
    Run::new(a, b, &options, rng).decode_any(rng).matrix.scalars().to_vec()
}
