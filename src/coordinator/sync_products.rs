//! The synchronous products under way. Each has a round that is never saved, and its shares of B and results in memory.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use tokio::sync::{Notify, watch};

use super::memory::Reservation;
use super::memory_file::MemoryFile;
use super::open_encoding::OpenEncoding;
use super::{Error, lock};
use crate::coding::Spec;
use crate::protocol::{JobId, LeaseId, WorkerId};
use crate::schedule::{Bindings, Lease, PresentWorkers, ResultStanding, Round, Terms};
use crate::store::{Span, StoredInput};

/// A worker may still be busy with a lease whose product has ended, so this many of its latest are remembered.
const ENDED_LEASES_KEPT: usize = 32;

pub struct SyncProduct {
    /// What its leases give as their `job_id`.
    pub id: JobId,
    pub plan: Arc<Spec>,
    pub encoding: Arc<OpenEncoding>,
    pub shares_of_b: Vec<ShareInMemory>,
    /// Tells the request that the round has enough results, or has ended.
    pub needs_attention: Notify,
    state: Mutex<SyncState>,
    _memory: Arc<Reservation>,
}

/// A `.npy` file.
#[derive(Clone)]
pub struct ShareInMemory {
    pub file: Bytes,
    pub crc32: u32,
}

pub struct SyncState {
    pub round: Round,
    pub result_files: BTreeMap<WorkerId, Arc<MemoryFile>>,
    /// As of the last review. It spares the database a visit for each poll that has no chance of a share.
    pub present: PresentWorkers,
    /// Set if the matrix was deleted or has failed, or if the product is to be made another way.
    pub interruption: Option<Error>,
}

impl SyncProduct {
    pub fn new(
        plan: Spec,
        encoding: Arc<OpenEncoding>,
        shares_of_b: Vec<ShareInMemory>,
        round: Round,
        memory: Arc<Reservation>,
    ) -> Self {
        let present = PresentWorkers::unknown();
        Self {
            id: JobId::random(),
            plan: Arc::new(plan),
            encoding,
            shares_of_b,
            needs_attention: Notify::new(),
            state: Mutex::new(SyncState { round, result_files: BTreeMap::new(), present, interruption: None }),
            _memory: memory,
        }
    }

    /// Locks its state, and its encoding's bindings. Events go through [`super::rounds::Rounds::apply_in_memory`] instead.
    pub fn with<T>(&self, work: impl FnOnce(&mut SyncState, &Bindings) -> T) -> T {
        let mut state = lock(&self.state);
        work(&mut state, &lock(&self.encoding.bindings))
    }
}

/// What is remembered of a lease whose product has ended.
#[derive(Clone)]
pub struct EndedLease {
    pub lease: Lease,
    pub standing: ResultStanding,
    pub terms: Terms,
    pub plan: Arc<Spec>,
    pub stored: StoredInput,
    /// It is still worth downloading, for the next product.
    pub share_of_a: Span,
}

pub enum FoundLease {
    UnderWay(Arc<SyncProduct>),
    Ended(Box<EndedLease>),
}

#[derive(Default)]
pub struct SyncProducts {
    registry: Mutex<Registry>,
    /// Changes whenever one of them may have a share on offer.
    offers: watch::Sender<()>,
}

#[derive(Default)]
struct Registry {
    /// Oldest first.
    under_way: Vec<Arc<SyncProduct>>,
    ended_leases: HashMap<WorkerId, VecDeque<EndedLease>>,
}

impl SyncProducts {
    pub fn add(&self, product: Arc<SyncProduct>) {
        lock(&self.registry).under_way.push(product);
        self.announce_offers();
    }

    /// Its round has ended.
    pub fn remove(&self, product: &SyncProduct) {
        let mut registry = lock(&self.registry);
        registry.under_way.retain(|other| other.id != product.id);
        let round = &lock(&product.state).round;
        for lease in round.progress().leases.values() {
            let Ok(share_of_a) = product.encoding.share_of_a(lease.share).cloned() else { continue };
            let of_worker = registry.ended_leases.entry(lease.worker.clone()).or_default();
            of_worker.truncate(ENDED_LEASES_KEPT - 1);
            of_worker.push_front(EndedLease {
                lease: lease.clone(),
                standing: round.standing(&lease.worker),
                terms: round.terms().clone(),
                plan: product.plan.clone(),
                stored: product.encoding.stored.clone(),
                share_of_a,
            });
        }
    }

    /// Oldest first.
    pub fn under_way(&self) -> Vec<Arc<SyncProduct>> {
        lock(&self.registry).under_way.clone()
    }

    pub fn find(&self, worker: &WorkerId, id: &LeaseId) -> Option<FoundLease> {
        let registry = lock(&self.registry);
        let has_it =
            |product: &&Arc<SyncProduct>| lock(&product.state).round.lease(worker).is_some_and(|lease| lease.id == *id);
        if let Some(product) = registry.under_way.iter().find(has_it) {
            return Some(FoundLease::UnderWay(product.clone()));
        }
        let ended = registry.ended_leases.get(worker)?.iter().find(|ended| ended.lease.id == *id)?;
        Some(FoundLease::Ended(Box::new(ended.clone())))
    }

    pub fn held_leases(&self, is_wanted: impl Fn(&Lease) -> bool) -> Vec<Lease> {
        let mut leases = Vec::new();
        for product in &lock(&self.registry).under_way {
            leases.extend(lock(&product.state).round.held_leases().filter(|lease| is_wanted(lease)).cloned());
        }
        leases
    }

    pub fn announce_offers(&self) {
        self.offers.send_replace(());
    }

    pub fn subscribe_to_offers(&self) -> watch::Receiver<()> {
        self.offers.subscribe()
    }
}
