//! A product with a stored matrix, within one request. It promises nothing across a crash, so it writes nothing.
//!
//! A query that is too large for memory, or whose workers may be polling another coordinator, runs as a fleeting job.

mod coding;
mod fallback;

use std::io::{self, Cursor};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::stream::{self, BoxStream};
use futures_util::{Stream, StreamExt, TryStreamExt};

use self::coding::{Decoded, Private};
use super::shelf::OpenMatrix;
use super::{Matrices, Order, plan_product, ready_matrix};
use crate::coding::Side;
use crate::coordinator::decoding::Outcome;
use crate::coordinator::jobs::inputs;
use crate::coordinator::lifecycle::ledger::Ledger;
use crate::coordinator::metrics::{Counter, Stage};
use crate::coordinator::{Error, Result, kept, lock};
use crate::formats::{self, Format};
use crate::matrix::Precision;
use crate::protocol::{Code, JobId, JobOptions, MatrixId, Report};
use crate::store::{JobRow, blocking};

/// A longer B goes to the disk.
const MAX_BODY_BYTES: u64 = 16 << 20;
/// Short enough for a frozen worker to be replaced before the request times out.
const LEASE_SECONDS: u32 = 10;
/// How often a query that is kept waiting looks at who is present. Until the first look, every holder is taken to be.
const LOOK_EVERY: Duration = Duration::from_millis(200);

pub struct Answer {
    pub measured_error: f64,
    pub report: Report,
    /// The length of the file, if that is known.
    pub bytes: Option<u64>,
    pub file: BoxStream<'static, io::Result<Bytes>>,
}

impl Matrices {
    /// `body` is B's file, of the declared length if any.
    pub async fn multiply(
        self: &Arc<Self>,
        id: &MatrixId,
        (length, mut body): (Option<u64>, impl Stream<Item = Result<Bytes>> + Unpin + Send),
        format: Format,
        timeout: Duration,
    ) -> Result<Answer> {
        let (row, holders) = {
            let mut sql = self.store.read().await?;
            (ready_matrix(&mut sql, id).await?, sql.holders(id).await?)
        };
        let room = length.unwrap_or(MAX_BODY_BYTES);
        if room > MAX_BODY_BYTES || !self.store.is_exclusive() {
            return self.multiply_as_job(id, (length, body), format, timeout).await;
        }
        let (receiving, mut file) =
            (self.memory.transfers.reserve_soon(room).await?, Vec::with_capacity(length.unwrap_or(0) as usize));
        while file.len() as u64 <= room
            && let Some(chunk) = body.try_next().await?
        {
            file.extend_from_slice(&chunk);
        }
        let (file, started, matrix) = (Bytes::from(file), Instant::now(), self.shelf.open(row).await?);
        let encoded = if file.len() as u64 <= room { self.encode_query(matrix, file.clone()).await? } else { None };
        let Some((order, private)) = encoded else {
            drop(receiving);
            return self.multiply_as_job(id, (length, stream::iter([Ok(file)]).chain(body)), format, timeout).await;
        };
        self.metrics.add(Counter::InputBytes, file.len() as u64);
        self.metrics.add(Counter::MatrixQueries, 1);
        drop((file, receiving));
        lock(&self.shelf.tally).add_products(id.clone(), [1, order.job.plan.0.task()?.shape[2] as i64]);

        let mut ledger = Ledger::new(&order.job, order.job.plan.0.engine()?.order(), Vec::new(), self.clock.now());
        ledger.add_holders(&order.job, holders);
        let posted = self.board.post(order.clone(), ledger);
        let Decoded { product, measured_error, report, liars } = self.attend_to(&order, private, timeout).await?;
        drop(posted);
        for liar in liars {
            lock(&self.shelf.tally).accepted.entry(liar.clone()).and_modify(|count| *count -= 1).or_insert(-1);
            self.lifecycle.reject_from_board(&liar).await?;
        }
        let mut file = Bytes::from_owner(product);
        self.metrics.add(Counter::ProductBytes, file.len() as u64);
        if format != Format::Npy {
            let mut text = Vec::new();
            file = blocking(move || formats::write(format, &mut Cursor::new(file), &mut text).map(|()| text))
                .await?
                .into();
        }
        self.metrics.time(Stage::Query, started);
        Ok(Answer { measured_error, report, bytes: Some(file.len() as u64), file: stream::iter([Ok(file)]).boxed() })
    }

    /// Reads B and makes its shares, unless the query would take more than an eighth of the memory.
    async fn encode_query(
        self: &Arc<Self>,
        matrix: Arc<OpenMatrix>,
        file: Bytes,
    ) -> Result<Option<(Arc<Order>, Arc<Private>)>> {
        let (limits, most) = (self.limits.matrix(), self.limits.max_memory.0 / 8);
        let sized = file.clone();
        let to_read = blocking(move || {
            formats::memory_needed(&mut Cursor::new(sized), &Default::default(), limits)
                .map_err(|error| inputs::about(Side::B, error))
        })
        .await?;
        if to_read > most {
            return Ok(None);
        }
        let reading = self.memory.transfers.reserve_soon(to_read).await?;
        let inputs::Operand { matrix: b, notes, warnings, .. } = blocking(move || {
            inputs::orient(
                formats::read(&mut Cursor::new(file), &Default::default(), limits),
                Side::B,
                JobOptions::default(),
            )
        })
        .await?;
        let plan = plan_product(&matrix.row, &*b, &notes)?;
        let options = JobOptions { lease_seconds: Some(LEASE_SECONDS), ..JobOptions::default() };
        let mut job = self.job_for(&matrix.row, JobId::random(), plan, options)?;
        job.notes.0 = notes;
        job.warnings.0.extend(warnings);
        let b_bytes = kept::file_bytes(&*b, Precision::F64);
        // As text, the product can be several times as large.
        let bytes = job.stored_bytes as u64 + b_bytes + 4 * job.plan.0.product_layout().bytes();
        if bytes > most {
            return Ok(None);
        }
        let memory = self.memory.matrices.reserve_soon(bytes).await?;
        let encoded = blocking(move || coding::encode(job, matrix, b, memory)).await?;
        drop(reading);
        Ok(Some(encoded))
    }

    /// Waits for results, and decodes them once there are enough.
    async fn attend_to(&self, order: &Arc<Order>, private: Arc<Private>, timeout: Duration) -> Result<Decoded> {
        let (job, deadline) = (&order.job, tokio::time::Instant::now() + timeout);
        loop {
            let is_due = tokio::select! {
                biased;
                () = order.is_due.notified() => true,
                () = tokio::time::sleep_until(deadline) => return Err(self.unfinished(order, timeout).await?),
                () = self.stopping.cancelled() => return Err(Error::new(Code::Overloaded, "the coordinator is stopping")),
                () = tokio::time::sleep(LOOK_EVERY) => false,
            };
            if !is_due {
                self.look_over(order).await?;
                continue;
            }
            let results =
                self.board.with(&job.id, self.clock.now(), |posting| posting.results.clone()).unwrap_or_default();
            let in_hand = results.len();
            let order = order.clone();
            let private = private.clone();
            let blobs = self.store.blobs.clone();
            match blocking(move || coding::decode(&order, &private, &results, &blobs)).await? {
                Outcome::Decoded(decoded) => return Ok(decoded),
                Outcome::Overflow => return Err(crate::coding::Error::Overflow.into()),
                Outcome::Inaccurate { error, other_results_can_help, .. }
                    if in_hand == job.plan.0.shares || !other_results_can_help =>
                {
                    let detail = format!(
                        "the measured error is {error:.1e}, above max_error {:e}; post B as a job, which can raise \
                         max_error, and asks other workers to redo the results that it doubts",
                        job.plan.0.max_error
                    );
                    return Err(Error::new(Code::Unfinished, detail));
                }
                Outcome::Inaccurate { .. } | Outcome::BadlyPlaced => {
                    self.board.with(&job.id, self.clock.now(), |posting| posting.need(in_hand + 1));
                }
            }
        }
    }

    async fn look_over(&self, order: &Order) -> Result<()> {
        let (mut sql, id) = (self.store.read().await?, &order.matrix.row.id);
        ready_matrix(&mut sql, id).await?;
        let (holders, roll) = (sql.holders(id).await?, self.presence.roll(&mut sql).await?);
        self.board.with(&order.job.id, self.clock.now(), |posting| {
            self.metrics.add(Counter::LeasesExpired, posting.expire_leases() as u64);
            posting.ledger.add_holders(&order.job, holders);
            posting.ledger.attend(&roll);
        });
        self.board.announce();
        Ok(())
    }

    async fn unfinished(&self, order: &Order, timeout: Duration) -> Result<Error> {
        let ledger = self.board.with(&order.job.id, self.clock.now(), |posting| posting.ledger.clone());
        let ledger = ledger.ok_or_else(Error::not_needed)?;
        let (results, needed) = (ledger.results, ledger.snapshot.needed);
        let job = JobRow { needed: needed as i64, ..order.job.clone() };
        let cause = self.jobs.holdup(&mut self.store.read().await?, &job, ledger, &mut None).await?;
        Ok(timed_out([results, needed], timeout, cause))
    }
}

fn timed_out([results, needed]: [usize; 2], timeout: Duration, waiting_for: Option<String>) -> Error {
    let cause = waiting_for.map_or_else(
        || "The workers are still at it, and may be downloading their shares; try again, or raise timeout".into(),
        |cause| format!("It was waiting for {cause}"),
    );
    Error::new(Code::Unfinished, format!("{results} of {needed} results came in {} s. {cause}", timeout.as_secs_f64()))
}
