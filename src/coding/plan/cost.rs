//! What a design costs in bytes, operations and time. `docs/performance.md` says how the rates were measured.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::coding::engine::Work;
use crate::coding::scheme::Code;
use crate::coding::{Engine, Side, Task};
use crate::matrix::Field;

/// How the last sentence of a verdict begins, if it gives the cost of leaking nothing.
pub(crate) const ZERO_LEAKAGE_OPENING: &str = "With leakage 0";
/// One core's speed on a large product, the owner's and the workers' alike.
const PRODUCT_FLOPS: f64 = 36e9;
/// One core's speed on the weighted sums of encoding and decoding.
const CODING_FLOPS: f64 = 12e9;
/// The coordinator's time to move a byte over the network and through its store, with checks and checksums.
const SECONDS_PER_BYTE: f64 = 1.0e-9;
/// The coordinator's time to lease one share and record its result.
const SECONDS_PER_SHARE: f64 = 2e-3;
/// The same for a stored matrix, whose leases stay in memory.
const SECONDS_PER_STORED_SHARE: f64 = 0.5e-3;
/// One core's speed at reading a matrix from memory, which is all that a product with a few columns takes.
const MEMORY_BYTES_PER_SECOND: f64 = 10e9;
/// The mean of a worker's random, exponentially distributed delay, as a fraction of its computing time.
const MEAN_DELAY: f64 = 0.5;

/// Bytes on the coordinator's link.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Traffic {
    /// What one worker downloads. With a stored matrix that is its share of B alone.
    pub share: u64,
    /// What one worker uploads.
    pub result: u64,
    /// All N shares.
    pub to_workers: u64,
    /// The R results that decoding needs.
    pub from_workers: u64,
}

/// Real additions and multiplications, counted as in Table I of the paper. With zero leakage, all but `local` are of bytes.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Operations {
    /// To encode one share of A.
    pub encode_a: f64,
    /// To encode one share of B.
    pub encode_b: f64,
    /// For one worker's product.
    pub worker: f64,
    /// To decode the product.
    pub decode: f64,
    /// To multiply A and B locally.
    pub local: f64,
}

/// Modelled times, for cores of 36 GFLOP/s and the link speed in the options.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Seconds {
    /// The coordinator's CPU time.
    pub coordinator: f64,
    /// One worker's CPU time.
    pub worker: f64,
    /// The time that shares and results take on the coordinator's link.
    pub transfer: f64,
    /// From posting the job to having the product.
    pub finish: f64,
    /// The CPU time of multiplying locally.
    pub local: f64,
}

/// What it takes to carry out a plan.
pub(super) struct Costs {
    pub bytes: Traffic,
    pub operations: Operations,
    pub seconds: Seconds,
}

impl Costs {
    /// If A `is_stored`, those of one product once the workers have their shares of it.
    pub fn new(engine: &dyn Engine, task: Task, code: Code, link_mbit: f64, is_stored: bool) -> Self {
        let [of_a, of_b] = Side::BOTH.map(|side| engine.share_payload(side).file_bytes());
        let a_part = u64::from(!is_stored);
        let share = of_b.saturating_add(a_part * of_a);
        let result = engine.result_payload().file_bytes();
        let work = engine.work();
        let shares = code.shares as f64;
        let [to_workers, from_workers] =
            [(share, code.shares), (result, code.threshold)].map(|(bytes, count)| bytes.saturating_mul(count as u64));
        let traffic = Traffic { share, result, to_workers, from_workers };
        let [rows, inner, cols] = task.shape.map(|length| length as f64);
        let local = if task.field == Field::Real { 2.0 } else { 8.0 } * (rows * cols) * inner;
        let Work { encode: [encode_a, encode_b], worker, decode, .. } = work;
        let operations = Operations { encode_a, encode_b, worker, decode, local };

        let entry_bytes = task.product_layout().dtype.bytes() as f64;
        let owner_bytes = (a_part as f64 * rows * inner + inner * cols + rows * cols) * entry_bytes;
        let worker_bytes = traffic.to_workers as f64 + traffic.from_workers as f64;
        let coding = shares * (a_part as f64 * operations.encode_a + operations.encode_b) + operations.decode;
        let coordinator = (owner_bytes + worker_bytes) * SECONDS_PER_BYTE
            + coding / CODING_FLOPS / work.coding_speed
            + shares * if is_stored { SECONDS_PER_STORED_SHARE } else { SECONDS_PER_SHARE };

        let reading = |bytes: f64| if is_stored { bytes / MEMORY_BYTES_PER_SECOND } else { 0.0 };
        let worker = (operations.worker / PRODUCT_FLOPS / work.worker_speed).max(reading(of_a as f64));
        let local = (local / PRODUCT_FLOPS).max(reading(rows * inner * entry_bytes));
        let transfer = worker_bytes * 8.0 / (link_mbit * 1e6);
        // The expected R-th smallest of N exponential delays.
        let delay: f64 = (code.stragglers() + 1..=code.shares).map(|left| MEAN_DELAY / left as f64).sum();
        let finish = coordinator + transfer + worker * (1.0 + delay);
        let seconds = Seconds { coordinator, worker, transfer, finish, local };
        Self { bytes: traffic, operations, seconds }
    }

    /// What these costs, of a plan with zero leakage, come to beside an analog plan's.
    pub fn beside(&self, analog: &Self) -> String {
        let traffic = |costs: &Self| costs.bytes.to_workers as f64 + costs.bytes.from_workers as f64;
        format!(
            "{ZERO_LEAKAGE_OPENING} it would leak nothing, for {:.1} times the traffic, {:.1} times the coordinator's time and \
             {:.1} times a worker's.",
            traffic(self) / traffic(analog),
            self.seconds.coordinator / analog.seconds.coordinator,
            self.seconds.worker / analog.seconds.worker,
        )
    }
}

impl Seconds {
    /// Whether outsourcing pays, in a sentence or two.
    pub(super) fn verdict(&self) -> String {
        let work = self.coordinator / self.local;
        let wait = self.finish / self.local;
        if work >= 1.0 {
            let times = if work < 1000.0 { format!("{work:.1}") } else { "over 1000".into() };
            return format!(
                "Outsourcing does not pay: the coordinator does {times} times the work of multiplying locally."
            );
        }
        let speed = if wait < 1.0 {
            format!("the job should finish {:.1} times as fast as on one local core", wait.recip())
        } else {
            format!("but at this link speed the job should take {wait:.1} times as long as on one local core")
        };
        format!("Outsourcing saves work: the coordinator does {:.0}% of a local product's; {speed}.", 100.0 * work)
    }
}
