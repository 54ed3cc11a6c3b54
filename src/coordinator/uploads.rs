//! Receives a result, checking it as it streams in.

use std::io::{self, Write};
use std::sync::{Arc, Weak};
use std::time::Instant;

use bytes::Bytes;
use futures_util::{Stream, TryStreamExt};
use tokio::sync::Semaphore;

use super::in_file::InFile;
use super::leases::Assignment;
use super::metrics::{Counter, Stage};
use super::{Coordinator, Error, Result, lock};
use crate::coding::check::{self, Check};
use crate::coding::{Design, Side};
use crate::matrix::formats::npy::{HEADER_BYTES, Header};
use crate::matrix::{Layout, transpose};
use crate::protocol::{Code, ResultStatus};
use crate::store::{Blobs, ShareRow, Span, Spool, Staged, blocking, detached};

/// Buffers for the network and the disk, and for turning a result from Fortran order.
const BUFFER_BYTES: u64 = 4 << 20;
const TRANSPOSING_BYTES: u64 = 20 << 20;

impl Coordinator {
    /// Takes a `.npy` file. Once it is answered as accepted, the result survives a crash.
    pub async fn receive_result(
        self: &Arc<Self>,
        worker_id: &str,
        lease_id: &str,
        mut body: impl Stream<Item = Result<Bytes>> + Unpin,
    ) -> Result<ResultStatus> {
        let slots = self.upload_slots(worker_id);
        let _slot = slots.acquire().await;
        let assignment = Assignment::load(&mut self.store.read().await?, worker_id, lease_id).await?;
        if let Some(answer) = assignment.settled() {
            return answer;
        }
        let (Assignment { job, share, lease }, started) = (assignment, Instant::now());
        let design = job.plan.0.design()?;
        let layout = design.result_layout();
        let (fortran_order, first_entries) = read_header(&mut body, layout).await?;

        let buffers = BUFFER_BYTES + if fortran_order { TRANSPOSING_BYTES } else { 0 };
        let checking = check::memory_needed(layout, design.share_layout(Side::B).shape[0]);
        let _memory = self.transfer_memory.reserve_soon(checking + buffers.min(2 * layout.bytes())).await?;
        let (blobs, sides) = (self.store.blobs.clone(), share.sides.0.clone());
        let check = match blocking(move || start_check(&blobs, &design, &sides)).await {
            Ok(check) => check,
            Err(error) => return self.share_unreadable(&share, error).await,
        };

        let blobs = self.store.blobs.clone();
        let received = async {
            if !fortran_order {
                return receive_entries(&blobs, layout, first_entries, body, check).await;
            }
            let (columns, _) = receive_entries(&blobs, layout, first_entries, body, io::sink()).await?;
            blocking(move || into_rows(&blobs, &columns, layout, check)).await
        };
        let (staged, check) = match received.await {
            // Another job may have filled the disk, so this one waits rather than fails. Its owner is told why.
            Err(error) if error.code == Code::StorageFull => {
                let _ = self.add_note(&job.id, format!("a result had to wait: {error}")).await;
                return Err(error);
            }
            Err(error) if error.code == Code::StorageDamaged => return self.share_unreadable(&share, error).await,
            outcome => outcome?,
        };
        self.metrics.add(Counter::ResultBytes, staged.bytes());
        self.metrics.time(Stage::Check, started);
        let this = self.clone();
        if let Some(residual) = check.residual() {
            return detached(async move { this.accept(&lease, staged, residual).await }).await;
        }
        // Damage to our copy of the share fails the check too, and must not be held against the worker.
        let (blobs, sides) = (self.store.blobs.clone(), share.sides.0.clone());
        match blocking(move || Ok(sides.iter().try_for_each(|side| blobs.read(side)?.verify())?)).await {
            Ok(()) => detached(async move { this.reject(&lease).await }).await,
            Err(error) => self.share_unreadable(&share, error).await,
        }
    }

    async fn share_unreadable(&self, share: &ShareRow, error: Error) -> Result<ResultStatus> {
        let error = self.note_damage(&share.job_id, &share.sides.0[0].key, error).await?;
        if error.code == Code::NotNeeded { Ok(ResultStatus::NotNeeded) } else { Err(error) }
    }

    /// Keeps one worker from tying up memory and disk with many uploads at once.
    fn upload_slots(&self, worker_id: &str) -> Arc<Semaphore> {
        let mut by_worker = lock(&self.result_uploads);
        by_worker.retain(|_, slots| slots.strong_count() > 0);
        by_worker.get(worker_id).and_then(Weak::upgrade).unwrap_or_else(|| {
            let slots = Arc::new(Semaphore::new(self.limits.max_leases.into()));
            by_worker.insert(worker_id.to_owned(), Arc::downgrade(&slots));
            slots
        })
    }
}

fn invalid(layout: Layout, fault: impl std::fmt::Display) -> Error {
    Error::new(Code::InvalidResult, format!("the result must be a little-endian {layout} .npy file, but {fault}"))
}

/// Whether the file is in Fortran order, and what has arrived of its entries.
async fn read_header(
    body: &mut (impl Stream<Item = Result<Bytes>> + Unpin),
    layout: Layout,
) -> Result<(bool, Vec<u8>)> {
    let mut prefix = Vec::new();
    loop {
        prefix.extend_from_slice(&body.try_next().await?.ok_or_else(|| invalid(layout, "it has no complete header"))?);
        match Header::parse(&prefix).map_err(|error| invalid(layout, error))? {
            None => {}
            Some(header) if header.shape != layout.shape => {
                return Err(invalid(layout, format!("its shape is {:?}", header.shape)));
            }
            Some(header) if header.dtype() != Some(layout.dtype) => {
                return Err(invalid(layout, "its entries are of another type"));
            }
            Some(header) => return Ok((header.fortran_order, prefix.split_off(header.data_offset.min(prefix.len())))),
        }
    }
}

async fn receive_entries<Inspector: Write + Send + 'static>(
    blobs: &Blobs,
    layout: Layout,
    first: Vec<u8>,
    mut rest: impl Stream<Item = Result<Bytes>> + Unpin,
    inspector: Inspector,
) -> Result<(Staged, Inspector)> {
    let mut spool = Spool::new(blobs, Some(layout.bytes()), inspector).await?;
    let (mut next, mut left) = (Some(Bytes::from(first)), layout.bytes());
    while let Some(chunk) = next {
        left = left.checked_sub(chunk.len() as u64).ok_or_else(|| invalid(layout, "it goes on past its last entry"))?;
        spool.push(&chunk).await?;
        drop(chunk);
        next = rest.try_next().await?;
    }
    if left > 0 {
        return Err(invalid(layout, format!("it is cut short by {left} bytes")));
    }
    Ok(spool.finish().await?)
}

/// Opens the share, which is read back as the result comes. Blocks.
fn start_check(blobs: &Blobs, design: &Design, sides: &[Span; 2]) -> Result<Check<InFile>> {
    let [a, b] = Side::BOTH.map(|side| {
        let file = blobs.read(&sides[side as usize]);
        file.map(|file| InFile { file, header_bytes: HEADER_BYTES, layout: design.share_layout(side) })
    });
    Ok(Check::new([a?, b?], design.result_layout(), design.coherence(), &mut rand::rng()))
}

/// Rewrites a result that came column by column, and checks it on the way. Blocks.
fn into_rows(
    blobs: &Blobs,
    columns: &Staged,
    layout: Layout,
    mut check: Check<InFile>,
) -> Result<(Staged, Check<InFile>)> {
    // Transposing makes many small reads, which need the page cache.
    let mut cached = blobs.cached_copy(columns.read()?)?;
    let (writer, mut written) = (blobs.create(Some(layout.bytes()))?, 0);
    transpose::streamed(&mut cached, 0, [layout.shape[1], layout.shape[0]], layout.dtype.bytes(), |rows| {
        check.feed(rows)?;
        writer.write_at(written, rows)?;
        written += rows.len() as u64;
        Ok(())
    })?;
    Ok((writer.finish()?, check))
}
