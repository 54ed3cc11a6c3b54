//! A plan as the library's users see it.

use std::f64::consts::LN_2;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::cost::{Costs, Operations, Seconds, Traffic};
use super::search::{calibrated, code, engine, validate};
use super::spec::{PerSide, Spec, unknown_moduli};
use crate::coding::analog::Design;
use crate::coding::error::require;
use crate::coding::scheme::Code;
use crate::coding::{Calibration, Error, Options, Scheme, Side, Task, modular};
use crate::matrix::{Field, Layout, Precision};

/// A plan that leaks more than this in all says what zero would cost.
const FEW_BITS: f64 = 4.0;

/// How a product will be outsourced, what it will leak and cost, and how accurate it should be.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Plan {
    /// Rows of A, columns of A, columns of B.
    pub shape: [usize; 3],
    /// The scheme.
    pub scheme: Scheme,
    /// The field of the scheme, and so of shares and results.
    pub field: Field,
    /// The field of the inputs and the product.
    pub product_field: Field,
    /// The type of shares and results.
    pub precision: Precision,
    /// `[M]` or `[K, L]`.
    pub partitions: Vec<usize>,
    /// X: how many workers may pool their shares.
    pub colluding: usize,
    /// S: how many results may be missing.
    pub stragglers: usize,
    /// N: the number of shares. Each goes to a different worker.
    pub shares: usize,
    /// R: the number of results that decoding needs.
    pub threshold: usize,
    /// δ: the most that X workers learn, in nats for each input entry.
    pub leakage: f64,
    /// The most that X workers learn about both inputs together, in bits.
    pub leakage_bits: f64,
    /// With zero leakage, the primes that the shares are residues modulo.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<u32>>)]
    pub moduli: Option<Vec<u8>>,
    /// How the noise variance was found.
    pub calibration: Calibration,
    /// σ², for inputs scaled to modulus at most 1. Zero with zero leakage, whose noise is uniform.
    pub noise_variance: PerSide,
    /// The median relative error with random stragglers. A job's is for its own data; otherwise it is for uniform entries.
    pub predicted_error: f64,
    /// The relative error if the stragglers are adjacent.
    pub worst_error: f64,
    /// No product with a larger measured error is returned.
    pub max_error: f64,
    /// Bytes to and from the workers.
    pub bytes: Traffic,
    /// Operation counts.
    pub operations: Operations,
    /// Modelled times.
    pub seconds: Seconds,
    /// Whether the coordinator does less work than multiplying locally.
    pub pays: bool,
    /// That comparison in words.
    pub verdict: String,
}

impl Plan {
    /// The plan that should finish soonest for inputs of this `[rows, inner, columns]` shape and field.
    ///
    /// Fails if the options are invalid, allow too few workers, or cannot meet `max_error`. In the last case the error
    /// suggests settings that would.
    pub fn new(shape: [usize; 3], field: Field, options: &Options) -> Result<Self, Error> {
        Spec::choose(Task::uniform(shape, field)?, options)?.describe(options.link_mbit)
    }

    /// The shape and type of one side of every share. Fails if the plan's fields were changed, or its shares are residues.
    pub fn share_layout(&self, side: Side) -> Result<Layout, Error> {
        Ok(self.design()?.share_layout(side))
    }

    /// The noise is worked out afresh, so no edit to a plan can weaken its stated δ.
    pub(crate) fn design(&self) -> Result<Design, Error> {
        require(self.leakage != 0.0, || {
            "the shares of a plan with leakage 0 are residues; use encode_residues".into()
        })?;
        let Self { leakage, calibration, precision, field, .. } = *self;
        let code = Code::new(self.scheme, field, &self.partitions, self.colluding, self.stragglers);
        let options = Options { leakage, calibration, precision, field: Some(field), ..Options::default() };
        validate(&options, self.product_field)?;
        let design =
            calibrated(Task::uniform(self.shape, self.product_field)?, code.map_err(Error::InvalidOptions)?, &options);
        require(design.variances.iter().all(|variance| variance.is_finite()), || "the noise overflows".into())?;
        Ok(design)
    }

    pub(crate) fn modular_design(&self) -> Result<modular::Design, Error> {
        require(self.leakage == 0.0, || "only a plan with leakage 0 has residues; use encode".into())?;
        let options =
            Options { leakage: 0.0, scheme: Some(self.scheme), colluding: self.colluding, ..Options::default() };
        validate(&options, self.product_field)?;
        let code = code(self.scheme, self.product_field, &self.partitions, self.stragglers, &options)?;
        let task = Task::uniform(self.shape, self.product_field)?;
        let moduli = self.moduli.as_deref().unwrap_or_default();
        modular::Design::with_moduli(code, task, moduli).ok_or_else(unknown_moduli)
    }
}

impl Spec {
    /// With its costs, for a link of this speed.
    pub fn describe(&self, link_mbit: f64) -> Result<Plan, Error> {
        let task = self.task()?;
        let code = self.code()?;
        let cols = self.task()?.shape[2] as u64;
        let costs = Costs::new(&*self.engine()?, task, code, link_mbit, self.stored.is_some());
        let leakage_bits = self.leakage_bits(cols);
        let mut verdict = costs.seconds.verdict();
        if leakage_bits > FEW_BITS
            && let Some(zero) = self.costs_without_leakage(task, link_mbit)
        {
            verdict += &format!(" It leaks up to {leakage_bits:.0} bits in all. {}", zero.beside(&costs));
        }
        let Costs { bytes, operations, seconds } = costs;
        Ok(Plan {
            shape: self.shape,
            scheme: self.scheme,
            field: self.field,
            product_field: self.product_field,
            precision: self.precision,
            partitions: self.partitions.clone(),
            colluding: self.colluding,
            stragglers: code.stragglers(),
            shares: self.shares,
            threshold: self.threshold,
            leakage: self.leakage,
            leakage_bits,
            moduli: self.moduli.clone(),
            calibration: self.calibration,
            noise_variance: self.noise_variance.clone(),
            predicted_error: self.predicted_error,
            worst_error: self.worst_error,
            max_error: self.max_error,
            bytes,
            operations,
            pays: seconds.coordinator < seconds.local,
            verdict,
            seconds,
        })
    }

    /// The most that X workers learn of A, and of this many columns of B.
    pub fn leakage_bits(&self, cols: u64) -> f64 {
        self.leakage * self.shape[1] as f64 * (self.shape[0] as f64 + cols as f64) / LN_2
    }

    /// Of the same code, or of DFT where zero leakage does not allow that one.
    fn costs_without_leakage(&self, task: Task, link_mbit: f64) -> Option<Costs> {
        let Self { colluding, precision, accuracy, .. } = *self;
        let options = Options { leakage: 0.0, colluding, precision, accuracy, ..Options::default() };
        let scheme = if self.scheme == Scheme::ChangTandon { Scheme::A3s } else { self.scheme };
        let most_partitions = [modular::MAX_SHARES.saturating_sub(2 * self.colluding).min(task.shape[1])];
        let code = code(scheme, task.field, &self.partitions, self.shares - self.threshold, &options)
            .or_else(|_| code(Scheme::Dft, task.field, &most_partitions, 0, &options))
            .ok()?;
        Some(Costs::new(&*engine(task, code, &options), task, code, link_mbit, self.stored.is_some()))
    }
}
