//! Reads a stored matrix's contents, and brings them up to date.

use std::sync::Arc;

use super::Contents;
use super::keys::Keys;
use super::part::{Part, rows_of};
use crate::coordinator::{Context, Error, Result, kept};
use crate::protocol::Code;
use crate::store::{Matrix, MatrixEncoding, PartFiles, RowChange, blocking};

/// For a pending row's entries in the maps of [`Contents`], and the copy of those that a change may make.
const BYTES_FOR_EACH_PENDING_ROW: u64 = 256;

impl Contents {
    /// As of the matrix's version, over the base of its serving encodings.
    pub async fn load(context: &Arc<Context>, matrix: &Matrix) -> Result<Arc<Self>> {
        let mut contents = Self::load_base(context, &matrix.encoding).await?;
        Self::bring_up_to_date(&mut contents, context, matrix).await?;
        Ok(contents)
    }

    pub async fn load_base(context: &Context, encoding: &MatrixEncoding) -> Result<Arc<Self>> {
        let files = Self::require_base(encoding)?.clone();
        let memory = context.memory.reserve_soon_for_labels(memory_for_labels(&files)).await?;
        let blobs = context.store.blobs.clone();
        blocking(move || {
            let layout = kept::read_layout(&blobs, rows_of(&files)?)?;
            let base = Part::read(&blobs, files, Arc::new(memory))?;
            Ok(Arc::new(Self::new(base, layout.shape[1], layout.dtype.field())))
        })
        .await
    }

    pub fn require_base(encoding: &MatrixEncoding) -> Result<&PartFiles> {
        encoding.base.as_ref().ok_or_else(Self::not_kept)
    }

    /// For a matrix of format version 2.
    pub fn not_kept() -> Error {
        let detail = "an earlier release stored this matrix without keeping its rows, so it can only be multiplied; \
            store it again under the same id, with PUT or sdmm matrices add --replace";
        Error::new(Code::WrongState, detail)
    }

    /// Applies the changes up to the matrix's version. Whoever else has these contents goes on seeing them as they were.
    pub async fn bring_up_to_date(this: &mut Arc<Self>, context: &Arc<Context>, matrix: &Matrix) -> Result<()> {
        if this.parts[0].files.version > matrix.version {
            return Err(Error::superseded());
        }
        let version = this.version();
        if version >= matrix.version {
            return Ok(());
        }
        let changes = context.store.read().await?.changes(&matrix.id, version, matrix.version).await?;
        if changes.len() as i64 != matrix.version - version {
            return Err(Error::superseded());
        }
        let of_change = |change: &RowChange| {
            memory_for_labels(&change.files) + change.touched_rows as u64 * BYTES_FOR_EACH_PENDING_ROW
        };
        let memory = Arc::new(context.memory.reserve_soon_for_labels(changes.iter().map(of_change).sum()).await?);

        let context = context.clone();
        let read = move |change: RowChange| {
            let blobs = &context.store.blobs;
            let mut part = Part::read(blobs, change.files, memory.clone())?;
            part.hold_rows(blobs, context.memory.for_pending_rows())?;
            Ok::<_, Error>(part)
        };
        let parts = blocking(move || changes.into_iter().map(read).collect::<Result<Vec<_>>>()).await?;
        let contents = Arc::make_mut(this);
        parts.into_iter().for_each(|part| contents.apply(part));
        Ok(())
    }

    /// The most that [`Contents::labels_of_next_base`] takes, with its JSON.
    pub fn memory_for_next_labels(&self) -> u64 {
        self.parts.iter().map(|part| memory_for_labels(&part.files)).sum::<u64>() + 32 * self.shape()[0] as u64
    }

    /// Of the rows and the labels of every part.
    pub fn stored_bytes(&self) -> u64 {
        self.parts.iter().map(|part| part.files.bytes()).sum()
    }
}

fn memory_for_labels(files: &PartFiles) -> u64 {
    files.labels.as_ref().map_or(0, |span| Keys::memory_for(span.bytes))
}
