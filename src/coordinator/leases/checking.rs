//! Takes in a result's entries, and checks them against its share.
//!
//! A job's result is cheapest to check as it streams in, but the check then holds its memory for as long as the upload
//! takes. So beyond a few at once, a result goes to the disk first, and is checked when its turn comes. A stored
//! matrix's result is checked from the left, with probes that spare reading its share of A again.

use std::io::{self, Write};
use std::sync::Arc;

use futures_util::TryStreamExt;

use super::Leases;
use super::result_file::ResultFile;
use crate::coding::{Check, Engine, ShareProbes};
use crate::coordinator::memory_file::MemoryFile;
use crate::coordinator::rounds::Assignment;
use crate::coordinator::sync_products::SyncProduct;
use crate::coordinator::{Chunks, Error, Result, memory};
use crate::formats::npy::HEADER_BYTES;
use crate::matrix::{Layout, Lender, Payload, transpose};
use crate::protocol::JobId;
use crate::store::{Blobs, Chunk, Span, Spool, Staged, StoredInput, blocking};

/// For the network and the disk.
const BUFFER_BYTES: u64 = 4 << 20;
/// A panel for turning a result from Fortran order, and an aligned copy of it for the disk.
const TRANSPOSING_BYTES: u64 = 2 * transpose::PANEL_BYTES as u64;

impl Leases {
    /// A job's result in row-major order, and its residual if it passes.
    pub(super) async fn check_on_disk(
        &self,
        job_id: &JobId,
        assignment: &Assignment,
        file: ResultFile<'_>,
    ) -> Result<(Staged, Option<f64>)> {
        let ResultFile { payload, is_fortran_order, entries } = file;
        let blobs = self.context.store.blobs.clone();
        let engine = assignment.plan.engine()?;
        let sides = <[Span; 2]>::try_from(assignment.stored_files()).map_err(|_| Error::not_needed())?;
        let memory = self.context.memory.of_job(job_id, &assignment.plan);
        let chunk_bytes = memory::chunk_bytes(&assignment.plan);
        let buffers = |bytes: u64| bytes.min(2 * payload.bytes());

        let receiving = self.context.memory.transfers.reserve_soon(buffers(BUFFER_BYTES)).await?;
        if !is_fortran_order
            && assignment.stored.is_none()
            && let Some(_room) = memory.streaming.try_reserve(engine.check_bytes())
        {
            let check = blobs.step(move |blobs| start_check(blobs, &*engine, &sides)).await?;
            let (staged, check) = stage(&blobs, payload, chunk_bytes, entries, check).await?;
            return Ok((staged, check.residual()));
        }
        let (mut staged, _) = stage(&blobs, payload, chunk_bytes, entries, io::sink()).await?;
        drop(receiving);

        let bytes = engine.check_bytes() + buffers(if is_fortran_order { TRANSPOSING_BYTES } else { BUFFER_BYTES });
        // The result is in hand, so it waits however long that takes, and is not sent again.
        let room = memory.staged.reserve(bytes).await?;
        if let Some(stored) = &assignment.stored {
            if is_fortran_order && let Payload::Floats(layout) = payload {
                staged = blocking(move || into_rows(&blobs, &staged, layout, &mut io::sink())).await?;
            }
            let [_, b] = sides;
            let residual = self.check_from_left(stored, assignment.lease.share, b, &staged, payload).await?;
            return Ok((staged, residual));
        }
        blocking(move || {
            let _room = room;
            let mut check = start_check(&blobs, &*engine, &sides)?;
            if is_fortran_order && let Payload::Floats(layout) = payload {
                staged = into_rows(&blobs, &staged, layout, &mut check)?;
            } else {
                staged.read()?.copy_to(&mut check)?;
            }
            Ok((staged, check.residual()))
        })
        .await
    }

    async fn check_from_left(
        &self,
        stored: &StoredInput,
        share: usize,
        b: Span,
        result: &Staged,
        payload: Payload,
    ) -> Result<Option<f64>> {
        let store = &self.context.store;
        let matrix = store.read().await?.matrix(&stored.matrix_id).await?.ok_or_else(Error::not_needed)?;
        let encoding = matrix.encoding_with(&stored.encoding_id).ok_or_else(Error::not_needed)?;
        let blobs = store.blobs.clone();
        let result = result.read()?;
        let check = move |probes: &dyn ShareProbes| {
            probes.check([Box::new(blobs.read(&b)?.after(HEADER_BYTES)), Box::new(result)], payload.columns())
        };
        self.open_matrices.open(&matrix, encoding).await?.check(share, check).await
    }

    /// The same as [`Leases::check_on_disk`] for a synchronous product, which has reserved the memory.
    pub(super) async fn check_in_memory(
        &self,
        product: &SyncProduct,
        assignment: &Assignment,
        file: ResultFile<'_>,
    ) -> Result<(Arc<MemoryFile>, Option<f64>)> {
        let share = assignment.lease.share;
        let columns = file.payload.columns();
        let b = product.shares_of_b.get(share).ok_or_else(Error::not_needed)?.file.clone();
        let result = Arc::new(receive_in_memory(file).await?);
        let checked = result.clone();
        let check = move |probes: &dyn ShareProbes| {
            probes.check([Box::new(&b[HEADER_BYTES..]), Box::new(checked.entries())], columns)
        };
        Ok((result, product.encoding.check(share, check).await?))
    }
}

/// In row-major order.
async fn receive_in_memory(file: ResultFile<'_>) -> Result<MemoryFile> {
    let ResultFile { payload, is_fortran_order, mut entries } = file;
    let mut received = MemoryFile::zeros(payload);
    let mut filled = 0;
    while let Some(chunk) = entries.try_next().await? {
        received.write_at(filled, &chunk);
        filled += chunk.len() as u64;
    }
    match payload {
        Payload::Floats(Layout { shape: [rows, cols], dtype }) if is_fortran_order => {
            blocking(move || {
                let mut by_rows = MemoryFile::zeros(payload);
                transpose::scatter(
                    received.entries(),
                    [cols, rows],
                    [rows, cols],
                    dtype.bytes(),
                    by_rows.entries_mut(),
                );
                Ok(by_rows)
            })
            .await
        }
        _ => Ok(received),
    }
}

async fn stage<Inspector: Write + Send + 'static>(
    blobs: &Blobs,
    payload: Payload,
    chunk_bytes: usize,
    mut entries: Chunks<'_>,
    inspector: Inspector,
) -> Result<(Staged, Inspector)> {
    let mut spool = Spool::new(blobs, Some(payload.bytes()), chunk_bytes, inspector).await?;
    while let Some(chunk) = entries.try_next().await? {
        spool.push(&chunk).await?;
    }
    Ok(spool.finish().await?)
}

/// Opens the share, which is read back as the result comes. Blocks.
fn start_check(blobs: &Blobs, engine: &dyn Engine, [a, b]: &[Span; 2]) -> io::Result<Box<dyn Check>> {
    let entries = |side| blobs.read(side).map(|file| Box::new(file.after(HEADER_BYTES)) as Box<dyn Lender>);
    Ok(engine.check([entries(a)?, entries(b)?], &mut rand::rng()))
}

/// Rewrites a result that came column by column, and checks it on the way. Blocks.
fn into_rows(blobs: &Blobs, columns: &Staged, layout: Layout, check: &mut dyn Write) -> io::Result<Staged> {
    // Transposing makes many small reads, which need the page cache.
    let mut cached = blobs.cached_copy(columns.read()?)?;
    let writer = blobs.create(Some(layout.bytes()))?;
    let mut written = 0;
    let mut panel = Chunk::take(transpose::PANEL_BYTES.min(layout.bytes() as usize))?;
    transpose::streamed(
        &mut cached,
        0,
        [layout.shape[1], layout.shape[0]],
        layout.dtype.bytes(),
        &mut panel,
        |rows| {
            check.write_all(rows)?;
            writer.write_at(written, rows)?;
            written += rows.len() as u64;
            Ok(())
        },
    )?;
    writer.finish()
}
