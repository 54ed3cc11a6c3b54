//! The I/O around the rules: it loads a round, applies an event, saves it, and wakes whoever waits. It knows no HTTP.
//!
//! All state that must last is in the store, and each change is one short transaction. So a coordinator can be killed
//! at any moment, and several can share one store.
//!
//! The owner's requests go to `jobs`, `matrices`, `workers` and `query_tokens`, and workers' requests to `leases`.
//! `upkeep` does what time calls for. All of them reach a product's round through `rounds`, and a stored matrix's
//! `contents` through its `encodings`.

mod admission;
mod chunks;
mod clock;
mod contents;
mod context;
mod decoding;
mod downloads;
mod encodings;
mod error;
mod file_stream;
mod inputs;
mod jobs;
mod json;
mod kept;
mod leases;
mod limits;
mod listing;
mod loading;
mod matrices;
mod memory;
mod memory_budget;
mod memory_file;
mod metrics;
mod open_encoding;
mod open_matrices;
mod planning;
mod presence;
mod product_queue;
mod query_tokens;
mod restoring;
mod rounds;
mod search;
mod shares;
mod sync_products;
#[cfg(test)]
mod tests;
mod upkeep;
mod weak_map;
mod workers;

use std::sync::Arc;

use tokio_util::sync::CancellationToken;

pub use admission::UploadPermit;
pub use chunks::Chunks;
pub use clock::Clock;
pub use downloads::Download;
pub use error::{Cause, Error, Result};
pub use inputs::Upload;
pub use json::parse_json;
pub use leases::LeaseRequest;
pub use limits::Limits;
pub use listing::Listing;
pub use matrices::{ProductRequest, ProductResponse, SearchRequest};
pub use metrics::MetricsFormat;
pub use query_tokens::is_query_token;
pub use workers::{WorkerAction, hash_token, new_token};

use self::admission::Admission;
use self::context::Context;
use self::encodings::Encodings;
use self::jobs::{Coder, Intake, Jobs};
use self::leases::Leases;
use self::matrices::Matrices;
use self::metrics::InMemory;
use self::open_matrices::OpenMatrices;
use self::query_tokens::QueryTokens;
use self::rounds::Rounds;
use self::upkeep::Upkeep;
use self::workers::Workers;
use crate::coding::lock;
use crate::store::Store;

/// The service behind the routes.
pub struct Coordinator {
    context: Arc<Context>,
    pub admission: Arc<Admission>,
    pub intake: Arc<Intake>,
    pub jobs: Arc<Jobs>,
    pub matrices: Arc<Matrices>,
    pub leases: Arc<Leases>,
    pub workers: Arc<Workers>,
    pub query_tokens: QueryTokens,
    pub upkeep: Arc<Upkeep>,
    /// Cancelled to end long polls and upkeep.
    pub stopping: CancellationToken,
}

impl Coordinator {
    /// Recovers from whatever stopped the last process. Call [`Upkeep::run`] next.
    pub async fn start(store: Store, clock: Clock, limits: Limits) -> Result<Self> {
        let context = Arc::new(Context::new(store, clock, limits));
        let rounds = Arc::new(Rounds::new(context.clone()));
        let admission = Arc::new(Admission::new(context.clone()));
        let open_matrices = Arc::new(OpenMatrices::new(context.clone()));

        let encodings =
            Arc::new(Encodings::new(context.clone(), rounds.clone(), admission.clone(), open_matrices.clone()));

        let workers = Arc::new(Workers::new(context.clone(), rounds.clone()));
        let leases = Arc::new(Leases::new(context.clone(), rounds.clone(), open_matrices.clone()));
        let coder = Arc::new(Coder::new(context.clone(), rounds.clone(), encodings.clone()));
        let jobs = Arc::new(Jobs { context: context.clone(), rounds: rounds.clone() });
        let intake = Arc::new(Intake {
            context: context.clone(),
            admission: admission.clone(),
            jobs: jobs.clone(),
            coder: coder.clone(),
        });
        let matrices = Arc::new(Matrices::new(
            context.clone(),
            rounds.clone(),
            admission.clone(),
            encodings.clone(),
            jobs.clone(),
        ));
        let upkeep = Arc::new(Upkeep {
            context: context.clone(),
            rounds: rounds.clone(),
            admission: admission.clone(),
            open_matrices,
            encodings,
            jobs: jobs.clone(),
            coder,
            leases: leases.clone(),
            workers: workers.clone(),
            last_proof: Arc::default(),
        });

        restoring::seal_if_restored(&context, &rounds).await?;
        upkeep.recover().await?;
        let stopping = context.stopping.clone();
        let query_tokens = QueryTokens { context: context.clone() };
        Ok(Self { context, admission, intake, jobs, matrices, leases, workers, query_tokens, upkeep, stopping })
    }

    pub async fn metrics_text(&self, format: MetricsFormat) -> Result<String> {
        let context = &self.context;
        let in_memory = InMemory {
            leases_held: context.sync_products.held_leases(|_| true).len(),
            products_running: context.sync_products.under_way().len(),
            products_waiting: context.waiting_products.get(),
            memory_reserved: context.memory.reserved(),
            margins: self.matrices.encodings.margins().await?,
        };
        context.metrics.text(&context.store, in_memory, context.now(), format).await
    }
}
