//! The protocol for plans with zero leakage, whose shares are residues rather than floats.

use std::io::Write;

use rand::CryptoRng;

use super::{IN_MEMORY_BAND_BYTES, Product};
use crate::coding::modular::{self, Design};
use crate::coding::tiling::output::Output;
use crate::coding::{Effort, Engine, Error, Inputs, Plan, Secrets, Side};
use crate::matrix::{Lender, Loan, Matrix, Residues, residues};

/// What one worker gets under a plan with zero leakage. Its task is `a[k] @ b[k] % moduli[k]` for each plane k.
#[derive(Clone, Debug)]
pub struct ResidueShare {
    sides: [Residues; 2],
    design: Design,
}

impl ResidueShare {
    /// The share of A or of B.
    pub fn side(&self, side: Side) -> &Residues {
        &self.sides[side as usize]
    }

    /// One for each plane.
    pub fn moduli(&self) -> &[u8] {
        self.design.moduli
    }

    /// Does the worker's part, on `threads` threads.
    pub fn multiply(&self, threads: usize) -> Residues {
        let shape @ [planes, rows, _] = self.design.result_shape();
        let mut result = Residues::zeros(shape);
        residues::multiply_rows(self.sides.each_ref(), self.moduli(), 0..planes * rows, result.bytes_mut(), threads);
        result
    }

    /// Tests a worker's result with fresh probes, at a small fraction of the cost of multiplying.
    ///
    /// Fails with [`Error::ResultRejected`] unless it is exactly the product. A wrong one passes less than once in 2⁴⁰.
    pub fn check(&self, result: &Residues, rng: &mut impl CryptoRng) -> Result<(), Error> {
        if result.shape() != self.design.result_shape() {
            return Err(Error::InvalidResults(format!("{result:?} does not fit this share")));
        }
        let sides = self.sides.each_ref().map(|side| Box::new(side.bytes()) as Box<dyn Lender>);
        let mut check = self.design.check(sides, rng);
        check.write_all(result.bytes())?;
        check.residual().map(drop).ok_or(Error::ResultRejected)
    }
}

impl Inputs<'_> {
    /// What [`Inputs::encode`] does, for a plan with zero leakage. Any X of these shares are uniformly random.
    ///
    /// Fails if the plan has leakage, or was made for another shape or field.
    ///
    /// ```
    /// use sdmm::{Inputs, Matrix, Options};
    ///
    /// let a = Matrix::real(1, 2, vec![1.0, 2.0])?;
    /// let b = Matrix::real(2, 1, vec![3.0, 4.0])?;
    /// let mut options = Options::default();
    /// options.leakage = 0.0;
    /// options.colluding = 5;
    ///
    /// let inputs = Inputs::new(&a, &b, &mut rand::rng())?;
    /// let (shares, key) = inputs.encode_residues(&inputs.plan(&options)?, &mut rand::rng())?;
    /// let results: Vec<_> = shares.iter().map(|share| share.multiply(1)).enumerate().collect();
    /// shares[0].check(&results[0].1, &mut rand::rng())?;
    /// assert_eq!(key.decode(&results)?.matrix.as_real(), Some(&[11.0][..]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn encode_residues(
        &self,
        plan: &Plan,
        rng: &mut impl CryptoRng,
    ) -> Result<(Vec<ResidueShare>, ResidueKey), Error> {
        self.require_task_of(plan)?;
        let design = plan.modular_design()?;
        let mut sides = Side::BOTH.map(|side| vec![Residues::zeros(design.share_shape(side)); design.code.shares]);
        let outputs = sides.each_mut().map(|shares| Output::in_place(shares.iter_mut().map(Residues::bytes_mut)));
        let secrets = modular::encode(&design, self, rng, Effort::default(), outputs)?;
        let [a, b] = sides;
        let shares = a.into_iter().zip(b).map(|sides| ResidueShare { sides: sides.into(), design }).collect();
        Ok((shares, ResidueKey { design, max_error: plan.max_error, secrets }))
    }
}

/// Decodes the results of one encoding with zero leakage. It is secret, so it has no `Debug`.
pub struct ResidueKey {
    design: Design,
    max_error: f64,
    secrets: Secrets,
}

impl ResidueKey {
    /// Decodes from any R or more results, each given with the index of its share. Any R give the same product.
    ///
    /// Fails if they are too few or of the wrong shape, or if the measured error exceeds the plan's `max_error`.
    pub fn decode(&self, results: &[(usize, Residues)]) -> Result<Product, Error> {
        let Self { design, max_error, secrets } = self;
        if let Some((index, result)) = results.iter().find(|(_, result)| result.shape() != design.result_shape()) {
            return Err(Error::InvalidResults(format!(
                "result {index} is {result:?}, not {}",
                design.result_payload()
            )));
        }
        let mut matrix = Matrix::zeros(design.task.shape[0], design.task.shape[2], design.task.field);
        let product = Output::in_place([bytemuck::cast_slice_mut(matrix.scalars_mut())]);
        let indices: Vec<_> = results.iter().map(|(index, _)| *index).collect();
        let lend = &|result: usize, bytes| Ok(Loan::Borrowed(&results[result].1.bytes()[bytes]));
        let effort = Effort { band_bytes: IN_MEMORY_BAND_BYTES, ..Effort::default() };
        let accuracy = modular::decode(design, secrets, *max_error, &indices, effort, lend, &product)?;
        Ok(Product::new(matrix, accuracy, secrets))
    }
}
