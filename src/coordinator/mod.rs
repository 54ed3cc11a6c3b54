//! The rules for jobs, leases and workers. It knows no HTTP.
//!
//! All state that must last is in the store, and each change is one short transaction. So a coordinator can be killed at any moment,
//! and several can share one store. Each part holds only what it uses, and no two call each other.

mod clock;
mod decoding;
mod downloads;
mod error;
mod jobs;
mod json;
mod kept;
mod leases;
mod lifecycle;
mod limits;
mod listing;
mod matrices;
mod memory;
mod metrics;
mod presence;
mod restoring;
#[cfg(test)]
mod tests;
mod upkeep;
mod weak_map;
mod workers;

use std::sync::{Arc, Mutex};

use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

pub use clock::Clock;
pub use downloads::Download;
pub use error::{Error, Result};
pub use jobs::{Admission, Upload};
pub use json::parse_json;
pub use leases::LeaseRequest;
pub use limits::Limits;
pub use listing::Listing;
pub use matrices::Answer;
pub use workers::{WorkerAction, hash_token, new_token};

use self::jobs::{Coder, Intake, Jobs};
use self::leases::Leases;
use self::lifecycle::Lifecycle;
use self::matrices::{Board, Matrices, Shelf};
use self::memory::Memory;
use self::metrics::Metrics;
use self::presence::Presence;
use self::upkeep::Upkeep;
use self::workers::Workers;
use crate::coding::lock;
use crate::store::Store;

/// The service behind the routes.
pub struct Coordinator {
    pub intake: Arc<Intake>,
    pub jobs: Arc<Jobs>,
    pub matrices: Arc<Matrices>,
    pub leases: Arc<Leases>,
    pub workers: Arc<Workers>,
    lifecycle: Arc<Lifecycle>,
    pub upkeep: Arc<Upkeep>,
    /// Cancelled to end long polls and upkeep.
    pub stopping: CancellationToken,
}

/// Builds a part from clones of the variables that are named, and from any fields of its own.
macro_rules! part {
    ($part:ident { $($shared:ident),+ $(; $($own:tt)+)? }) => {
        Arc::new($part { $($shared: $shared.clone(),)+ $($($own)+)? })
    };
}

impl Coordinator {
    /// Recovers from whatever stopped the last process. Call [`Upkeep::run`] next.
    pub async fn start(store: Store, clock: Clock, limits: Limits) -> Result<Self> {
        let (instance, stopping) = (crate::protocol::random_hex(), CancellationToken::new());
        let (memory, metrics) = (Arc::new(Memory::new(limits.max_memory.0)), Arc::new(Metrics::default()));
        let (presence, limits) = (Arc::new(Presence::new(clock.clone(), instance.clone())), Arc::new(limits));
        let (idle_at, slots) = (Arc::new(Mutex::default()), |count| Arc::new(Semaphore::new(count)));

        let lifecycle = part!(Lifecycle { store, clock, limits, metrics, presence });
        let workers = part!(Workers { store, clock, presence, lifecycle; sightings: Mutex::default() });
        let jobs = part!(Jobs { store, clock, metrics, presence, memory, lifecycle, stopping });
        let coder = part!(Coder { store, clock, limits, metrics, presence, memory, lifecycle, stopping, instance;
            claim_slots: slots(Coder::AT_ONCE) });
        let intake = part!(Intake { store, clock, limits, metrics, presence, memory, jobs, coder;
            upload_slots: slots(limits.max_uploads.into()), staged_bytes: Arc::default() });
        let (board, shelf) = (
            Arc::<Board>::default(),
            part!(Shelf { store, limits, lifecycle; open: Mutex::default(), tally: Mutex::default() }),
        );
        let matrices = part!(Matrices {
            store,
            clock,
            limits,
            metrics,
            presence,
            memory,
            lifecycle,
            jobs,
            coder,
            intake,
            shelf,
            board,
            stopping
        });
        let leases = part!(Leases { store, clock, limits, metrics, presence, memory, lifecycle, shelf, board, stopping,
            idle_at;             result_uploads: Default::default(), long_polls: Default::default() });
        let upkeep = part!(Upkeep { store, clock, limits, presence, lifecycle, jobs, intake, coder, workers, shelf,
            stopping, idle_at; last_proof: Arc::default() });
        restoring::seal_if_restored(&lifecycle).await?;
        upkeep.recover().await?;
        Ok(Self { intake, jobs, matrices, leases, workers, lifecycle, upkeep, stopping })
    }

    pub async fn metrics_text(&self) -> Result<String> {
        let Lifecycle { metrics, store, clock, .. } = &*self.lifecycle;
        metrics.text(store, clock.now()).await
    }
}
