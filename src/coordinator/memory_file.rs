//! A `.npy` file in memory, whose entries are aligned.

use std::io;
use std::ops::Range;

use crate::formats::npy::{self, HEADER_BYTES};
use crate::matrix::{Buffer, Lender, Loan, Payload};

pub struct MemoryFile {
    words: Buffer,
    bytes: usize,
}

impl MemoryFile {
    /// The caller has reserved the memory.
    pub fn zeros(payload: Payload) -> Self {
        let bytes = payload.file_bytes() as usize;
        let mut words = Buffer::Heap(vec![0.0; bytes.div_ceil(size_of::<f64>())]);
        bytemuck::cast_slice_mut(&mut words)[..HEADER_BYTES].copy_from_slice(&npy::header(payload));
        Self { words, bytes }
    }

    pub fn entries(&self) -> &[u8] {
        &self.as_ref()[HEADER_BYTES..]
    }

    pub fn entries_mut(&mut self) -> &mut [u8] {
        &mut bytemuck::cast_slice_mut(&mut self.words)[HEADER_BYTES..self.bytes]
    }

    pub fn write_at(&mut self, offset: u64, entries: &[u8]) {
        self.entries_mut()[offset as usize..][..entries.len()].copy_from_slice(entries);
    }
}

/// It lends the entries.
impl Lender for MemoryFile {
    fn lend(&self, bytes: Range<usize>) -> io::Result<Loan<'_>> {
        Ok(Loan::Borrowed(&self.entries()[bytes]))
    }
}

impl AsRef<[u8]> for MemoryFile {
    fn as_ref(&self) -> &[u8] {
        &bytemuck::cast_slice(&self.words)[..self.bytes]
    }
}
