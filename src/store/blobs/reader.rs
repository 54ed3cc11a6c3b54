//! Reads blobs, at random or in order. Everything here blocks.

use std::fs::File;
use std::io::{self, BufRead, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use bytes::{Buf, Bytes};
use crc32fast::Hasher;

use super::chunk::{Chunk, PAGE};
use super::{Span, damaged};
use crate::matrix::{Lender, Loan};
use crate::platform::read_at;

pub(super) trait OpenBlob: Send + Sync {
    /// Up to `most` bytes from `offset`, and none only if the blob ends before that.
    fn fetch(&self, offset: u64, most: u64) -> io::Result<Bytes>;
}

impl OpenBlob for File {
    fn fetch(&self, offset: u64, most: u64) -> io::Result<Bytes> {
        let mut chunk = Chunk::take((offset % PAGE as u64 + most) as usize)?;
        let skipped = offset % PAGE as u64;
        let wanted = (skipped + most).min(chunk.len() as u64) as usize;
        let found = read_at(self, &mut chunk[..wanted.next_multiple_of(PAGE)], offset - skipped)?.min(wanted);
        Ok(Bytes::from_owner(chunk).slice(found.min(skipped as usize)..found))
    }
}

/// Reads a span in order. If it is read from start to end, damage fails the read before the last bytes are given out.
pub struct SpanReader {
    blob: Box<dyn OpenBlob>,
    span: Span,
    fetched: u64,
    buffered: Bytes,
    checksum: Option<Hasher>,
}

impl SpanReader {
    pub(super) fn new(blob: Box<dyn OpenBlob>, span: Span) -> Self {
        Self { blob, span, fetched: 0, buffered: Bytes::new(), checksum: Some(Hasher::new()) }
    }

    /// Between 1 and `most` bytes, from `start` in the span.
    fn fetch(&self, start: u64, most: u64) -> io::Result<Bytes> {
        let bytes = self.blob.fetch(self.span.offset + start, most)?;
        if bytes.is_empty() { Err(damaged(&self.span.key, "is cut short")) } else { Ok(bytes) }
    }

    /// Skips the checksum, for a caller that has another way of noticing damage.
    pub fn unchecked(self) -> Self {
        Self { checksum: None, ..self }
    }

    /// The next bytes, without a copy. Empty at the end.
    pub fn next_chunk(&mut self) -> io::Result<Bytes> {
        self.next_chunk_within(usize::MAX)
    }

    /// The same, for a reader that may hold only about `chunk_bytes`.
    pub fn next_chunk_within(&mut self, chunk_bytes: usize) -> io::Result<Bytes> {
        if !self.buffered.is_empty() || self.fetched >= self.span.bytes {
            return Ok(std::mem::take(&mut self.buffered));
        }
        let offset = self.span.offset + self.fetched;
        let most = Chunk::streaming_bytes(chunk_bytes) as u64 - offset % PAGE as u64;
        let chunk = self.fetch(self.fetched, most.min(self.span.bytes - self.fetched))?;
        if let Some(checksum) = &mut self.checksum {
            checksum.update(&chunk);
            if self.fetched + chunk.len() as u64 == self.span.bytes && checksum.clone().finalize() != self.span.crc32 {
                return Err(damaged(&self.span.key, "does not match its checksum"));
            }
        }
        self.fetched += chunk.len() as u64;
        Ok(chunk)
    }

    /// The rest of the span, to lend from.
    pub fn after(self, bytes: usize) -> Self {
        let span = Span {
            offset: self.span.offset + bytes as u64,
            bytes: self.span.bytes.saturating_sub(bytes as u64),
            ..self.span
        };
        Self::new(self.blob, span).unchecked()
    }

    /// Passes on the rest, with no copy of its own.
    pub fn copy_to(mut self, target: &mut impl Write) -> io::Result<()> {
        while let chunk = self.next_chunk()?
            && !chunk.is_empty()
        {
            target.write_all(&chunk)?;
        }
        Ok(())
    }

    /// Reads to the end, for the sake of the checksum.
    pub fn verify(self) -> io::Result<()> {
        self.copy_to(&mut io::sink())
    }
}

impl Lender for SpanReader {
    /// The most that a loan should be for now. Wherever it starts, it fits a chunk of the size that streams use.
    fn loan_bytes(&self) -> usize {
        Chunk::streaming_bytes(usize::MAX) - PAGE
    }

    /// Any part of the span, wherever the reading has got to. The checksum is not checked.
    fn lend(&self, part: Range<usize>) -> io::Result<Loan<'_>> {
        let chunk = |from: usize| self.fetch(from as u64, (part.end - from) as u64);
        let first = chunk(part.start)?;
        if first.len() == part.len() && first.as_ptr().cast::<f64>().is_aligned() {
            return Ok(Loan::Owned(Box::new(first)));
        }
        Loan::filled(part.len(), |mut target| {
            target.write_all(&first)?;
            while !target.is_empty() {
                target.write_all(&chunk(part.end - target.len())?)?;
            }
            Ok(())
        })
    }
}

impl Read for SpanReader {
    fn read(&mut self, target: &mut [u8]) -> io::Result<usize> {
        self.buffered = self.next_chunk()?;
        let count = target.len().min(self.buffered.len());
        self.buffered.copy_to_slice(&mut target[..count]);
        Ok(count)
    }
}

impl BufRead for SpanReader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.buffered = self.next_chunk()?;
        Ok(&self.buffered)
    }

    fn consume(&mut self, count: usize) {
        self.buffered.advance(count);
    }
}

impl Seek for SpanReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = self.fetched - self.buffered.len() as u64;
        let target = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(offset) => self.span.bytes.checked_add_signed(offset),
            SeekFrom::Current(offset) => position.checked_add_signed(offset),
        };
        let target = target.ok_or(io::ErrorKind::InvalidInput)?;
        if (position..=self.fetched).contains(&target) {
            self.buffered.advance((target - position) as usize);
        } else {
            self.fetched = target;
            self.buffered = Bytes::new();
            self.checksum = None;
        }
        Ok(target)
    }
}
