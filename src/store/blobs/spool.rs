//! Stages a blob from bytes that arrive on an async thread.

use std::io;

use crc32fast::Hasher;

use super::chunk::Chunk;
use super::{BlobWriter, Blobs, Staged};
use crate::matrix::uncached;

/// Gathers bytes into chunks, and writes each on a blocking thread, where an inspector sees it first.
pub struct Spool<Inspector = io::Sink> {
    blobs: Blobs,
    /// `None` while a blocking thread has it, and after a failure.
    state: Option<State<Inspector>>,
}

struct State<Inspector> {
    writer: BlobWriter,
    inspector: Inspector,
    chunk: Chunk,
    filled: usize,
    /// Of what is in the chunk. It is taken as the bytes arrive, while they are still in cache.
    checksum: Hasher,
    written: u64,
}

impl<Inspector: io::Write> State<Inspector> {
    fn flush(mut self) -> io::Result<Self> {
        self.inspector.write_all(&self.chunk[..self.filled])?;
        self.writer.write_checksummed(self.written, &self.chunk[..self.filled], std::mem::take(&mut self.checksum))?;
        Ok(Self { filled: 0, written: self.written + self.filled as u64, ..self })
    }
}

impl<Inspector: io::Write + Send + 'static> Spool<Inspector> {
    /// It gathers no more than `chunk_bytes` at a time.
    pub async fn new(blobs: &Blobs, bytes: Option<u64>, chunk_bytes: usize, inspector: Inspector) -> io::Result<Self> {
        let start = move |blobs: &Blobs| {
            Ok(State {
                writer: blobs.create(bytes)?,
                inspector,
                chunk: Chunk::take(
                    Chunk::streaming_bytes(chunk_bytes).min(bytes.map_or(usize::MAX, |bytes| bytes as usize)),
                )?,
                filled: 0,
                checksum: Hasher::new(),
                written: 0,
            })
        };
        Ok(Self { blobs: blobs.clone(), state: Some(blobs.step::<_, io::Error>(start).await?) })
    }

    pub async fn push(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        let mut state = self.state.take().ok_or(io::ErrorKind::BrokenPipe)?;
        while !bytes.is_empty() {
            let (piece, rest) = bytes.split_at(bytes.len().min(state.chunk.len() - state.filled));
            state.checksum.update(piece);
            uncached::copy(piece, &mut state.chunk[state.filled..][..piece.len()]);
            state.filled += piece.len();
            bytes = rest;
            if state.filled == state.chunk.len() {
                state = self.blobs.step(move |_| state.flush()).await?;
            }
        }
        self.state = Some(state);
        Ok(())
    }

    pub async fn finish(self) -> io::Result<(Staged, Inspector)> {
        let state = self.state.ok_or(io::ErrorKind::BrokenPipe)?;
        let finish = move |_: &Blobs| {
            let State { writer, inspector, .. } = state.flush()?;
            Ok((writer.finish()?, inspector))
        };
        self.blobs.step(finish).await
    }
}
