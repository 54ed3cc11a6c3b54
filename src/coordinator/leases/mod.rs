//! A worker's side of a product, be that a job or a synchronous one: getting a share, keeping it, and sending its result.

mod batches;
mod checking;
mod grants;
mod held;
mod polls;
mod result_file;
mod uploads;

use std::sync::{Arc, Mutex};

use tokio::sync::Semaphore;

pub use self::polls::LeaseRequest;
use super::downloads::Content;
use super::metrics::Counter;
use super::open_matrices::OpenMatrices;
use super::rounds::{Assignment, Place, Rounds, ShareFile};
use super::weak_map::WeakMap;
use super::{Context, Download, Error, Result, hash_token, memory};
use crate::coding::Side;
use crate::protocol::{self, Code, EntryType, LeaseId, ResultSlot, WantedShares, WorkerId};
use crate::schedule::{HeartbeatRefusal, ResultStanding};
use crate::store::Span;

pub struct Leases {
    context: Arc<Context>,
    rounds: Arc<Rounds>,
    open_matrices: Arc<OpenMatrices>,
    /// Bounds each worker's uploads in progress.
    result_uploads: WeakMap<WorkerId, Semaphore>,
    /// A worker's polls search one at a time, so that together they cannot pass its cap.
    searches: WeakMap<WorkerId, tokio::sync::Mutex<()>>,
    /// The line in which long polls wait for jobs.
    long_polls: tokio::sync::Mutex<()>,
    /// The count of [`crate::store::Event::Work`] when no job was last found unfinished.
    pub idle_at: Mutex<Option<u64>>,
}

impl Leases {
    pub fn new(context: Arc<Context>, rounds: Arc<Rounds>, open_matrices: Arc<OpenMatrices>) -> Self {
        Self {
            context,
            rounds,
            open_matrices,
            result_uploads: WeakMap::default(),
            searches: WeakMap::default(),
            long_polls: Default::default(),
            idle_at: Mutex::default(),
        }
    }

    /// A holder may go on downloading its share after the product that it was for has ended, and is not gone for that.
    fn note_at_work(&self, assignment: &Assignment) {
        if assignment.terms.is_stored && self.is_recent(assignment) {
            self.context.presence.note_busy(&assignment.lease, self.context.now() + assignment.terms.patience_ms());
        }
    }

    /// Nor is a holder gone that has only just delivered any result, or has let go of its share to restart.
    fn note_done(&self, assignment: &Assignment) {
        if self.is_recent(assignment) {
            self.context.presence.note_between_leases(&assignment.lease);
        }
    }

    /// Whether the lease is young enough that its worker could still be at work on it.
    fn is_recent(&self, Assignment { lease, terms, .. }: &Assignment) -> bool {
        self.context.now() < terms.hold_until(lease, self.context.limits.max_hold)
    }

    pub async fn heartbeat(&self, worker_id: &WorkerId, lease_id: &LeaseId) -> Result<protocol::Lease> {
        let context = &self.context;
        let assignment = self.rounds.assignment(worker_id, lease_id).await?;
        self.note_at_work(&assignment);
        let is_at_cap =
            !assignment.lease.is_held() && self.held_by(&mut context.store.read().await?, worker_id).await?.is_at_cap;
        let max_hold = context.limits.max_hold;
        let extended =
            self.rounds.apply(&assignment, |round, _| round.heartbeat(worker_id, max_hold, is_at_cap, context.now()));
        match extended.await? {
            Some(Ok(lease)) => self.view(&Assignment { lease, ..assignment }),
            Some(Err(HeartbeatRefusal::Expired)) => Err(Error::lease_expired()),
            Some(Err(HeartbeatRefusal::NotNeeded)) | None => Err(Error::not_needed()),
        }
    }

    /// Does nothing to a lease that is not held.
    pub async fn hand_back(&self, worker_id: &WorkerId, lease_id: &LeaseId) -> Result<()> {
        match self.rounds.assignment(worker_id, lease_id).await {
            Ok(assignment) => {
                if assignment.terms.is_stored {
                    self.note_done(&assignment);
                }
                self.rounds.hand_back(&assignment).await
            }
            Err(error) if error.code == Code::NotNeeded => Ok(()),
            Err(error) => Err(error),
        }
    }

    pub async fn share_file(&self, worker_id: &WorkerId, lease_id: &LeaseId, side: Side) -> Result<Download> {
        self.download(&self.rounds.assignment(worker_id, lease_id).await?, side)
    }

    fn download(&self, assignment: &Assignment, side: Side) -> Result<Download> {
        let content = match assignment.files[side as usize].clone() {
            _ if assignment.standing == ResultStanding::Rejected => return Err(Error::not_needed()),
            ShareFile::Erased => return Err(Error::not_needed()),
            ShareFile::InMemory(share) => Content::InMemory(share),
            ShareFile::Stored(span) => Content::Stored { span, chunk_bytes: memory::chunk_bytes(&assignment.plan) },
        };
        Ok(Download {
            context: self.context.clone(),
            rounds: self.rounds.clone(),
            job_id: assignment.job_id().cloned(),
            content,
            counter: Counter::ShareBytes,
        })
    }

    pub async fn wanted_shares(&self, worker_id: &WorkerId) -> Result<WantedShares> {
        let shares = self.context.store.read().await?.shares_bound_to(worker_id).await?;
        Ok(WantedShares { cache_keys: shares.iter().map(cache_key).collect() })
    }

    fn view(&self, assignment: &Assignment) -> Result<protocol::Lease> {
        let Assignment { place, lease, plan, .. } = assignment;
        let job_id = match place {
            Place::Job(id) => id,
            Place::InMemory(product) => &product.id,
            Place::Ended => return Err(Error::not_needed()),
        };
        let engine = plan.engine()?;
        let url = |last: &str| format!("/v1/leases/{}/{last}", lease.id);
        let file = |side: Side, name: &str| {
            let (bytes, crc32, cache_key) = match &assignment.files[side as usize] {
                ShareFile::Stored(span) => {
                    let comes_again = side == Side::A && assignment.stored.is_some();
                    (span.bytes, span.crc32, comes_again.then(|| cache_key(span)))
                }
                ShareFile::InMemory(share) => (share.file.len() as u64, share.crc32, None),
                ShareFile::Erased => return Err(Error::not_needed()),
            };
            let payload = engine.share_payload(side);
            let shape = payload.shape().to_vec();
            Ok(protocol::ShareFile {
                url: url(name),
                shape,
                dtype: EntryType::of(payload),
                bytes,
                crc32,
                cache_key,
                base64: None,
            })
        };
        let result = engine.result_payload();
        Ok(protocol::Lease {
            id: lease.id.clone(),
            job_id: job_id.clone(),
            expires_in_seconds: ((lease.expires_at - self.context.now()).max(0) as u64).div_ceil(1000),
            moduli: engine.moduli().map(<[u8]>::to_vec),
            operations: Some(assignment.terms.demand.operations),
            a: file(Side::A, "a")?,
            b: file(Side::B, "b")?,
            result: ResultSlot { url: url("result"), shape: result.shape().to_vec(), dtype: EntryType::of(result) },
        })
    }
}

/// Names a stored share to its holders, without telling them where it is.
fn cache_key(share: &Span) -> String {
    hash_token(&format!("{}.{}", share.key, share.offset))
}
