//! Where decoding reads results and writes the product: in blobs, or in memory.

use std::io;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use crate::coordinator::lock;
use crate::coordinator::memory_file::MemoryFile;
use crate::formats::npy::{self, HEADER_BYTES};
use crate::matrix::{Lender, Loan, Payload};
use crate::store::{BlobWriter, Blobs, Span, SpanReader, Staged};

pub trait ResultEntries: Sync {
    fn lend(&self, bytes: Range<usize>) -> io::Result<Loan<'_>>;

    /// Fails if the entries are no longer those that passed their check.
    fn verify(&self) -> io::Result<()>;
}

impl ResultEntries for MemoryFile {
    fn lend(&self, bytes: Range<usize>) -> io::Result<Loan<'_>> {
        Lender::lend(self, bytes)
    }

    fn verify(&self) -> io::Result<()> {
        Ok(())
    }
}

pub struct StoredResult<'a> {
    blobs: &'a Blobs,
    span: &'a Span,
    reader: SpanReader,
}

impl<'a> StoredResult<'a> {
    pub fn open(blobs: &'a Blobs, span: &'a Span) -> io::Result<Self> {
        Ok(Self { blobs, span, reader: blobs.read(span)? })
    }
}

impl ResultEntries for StoredResult<'_> {
    fn lend(&self, bytes: Range<usize>) -> io::Result<Loan<'_>> {
        self.reader.lend(bytes)
    }

    fn verify(&self) -> io::Result<()> {
        self.blobs.read(self.span)?.verify()
    }
}

/// Makes a product's `.npy` file. One that is dropped unfinished leaves nothing behind.
pub trait ProductFiles {
    type Open: Sync;
    type Finished;

    fn create(&self, payload: Payload) -> io::Result<Self::Open>;

    /// `offset` counts from the first entry.
    fn write(file: &Self::Open, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// `entry_errors` makes the factors of the entries' errors, if they are wanted.
    fn finish(&self, file: Self::Open, entry_errors: impl Iterator<Item = Vec<u8>>) -> io::Result<Self::Finished>;
}

/// The caller has reserved the memory.
pub struct InMemory;

impl ProductFiles for InMemory {
    type Open = Mutex<MemoryFile>;
    type Finished = MemoryFile;

    fn create(&self, payload: Payload) -> io::Result<Self::Open> {
        Ok(Mutex::new(MemoryFile::zeros(payload)))
    }

    fn write(file: &Self::Open, offset: u64, bytes: &[u8]) -> io::Result<()> {
        lock(file).write_at(offset, bytes);
        Ok(())
    }

    fn finish(&self, file: Self::Open, _: impl Iterator<Item = Vec<u8>>) -> io::Result<MemoryFile> {
        Ok(file.into_inner().unwrap_or_else(PoisonError::into_inner))
    }
}

pub struct InBlobs<'a>(pub &'a Blobs);

pub struct OpenProduct {
    writer: BlobWriter,
    file: Range<u64>,
}

pub struct StagedProduct {
    pub staged: Staged,
    /// Where the `.npy` file lies in it. The factors of its entries' errors follow.
    pub file: Range<u64>,
}

impl ProductFiles for InBlobs<'_> {
    type Open = OpenProduct;
    type Finished = StagedProduct;

    fn create(&self, payload: Payload) -> io::Result<OpenProduct> {
        let writer = self.0.create(Some(payload.file_bytes()))?;
        let file = writer.start_file(0, &npy::header(payload), payload.bytes())?;
        Ok(OpenProduct { writer, file })
    }

    fn write(product: &OpenProduct, offset: u64, bytes: &[u8]) -> io::Result<()> {
        product.writer.write_at(product.file.start + HEADER_BYTES as u64 + offset, bytes)
    }

    fn finish(&self, product: OpenProduct, entry_errors: impl Iterator<Item = Vec<u8>>) -> io::Result<StagedProduct> {
        let OpenProduct { writer, file } = product;
        writer.write_in_turn(file.end, entry_errors)?;
        Ok(StagedProduct { staged: writer.finish()?, file })
    }
}
