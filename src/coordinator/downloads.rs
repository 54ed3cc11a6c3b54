//! Streams a share or a product to its caller. No stored matrix is ever held whole.

use std::io::{Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};

use super::metrics::Counter;
use super::rounds::Rounds;
use super::sync_products::ShareInMemory;
use super::{Context, Error, Result};
use crate::protocol::JobId;
use crate::store::{Span, SpanReader};

/// A file that the caller may read.
pub struct Download {
    pub(super) context: Arc<Context>,
    pub(super) rounds: Arc<Rounds>,
    /// The job that an outage would hold up.
    pub(super) job_id: Option<JobId>,
    pub(super) content: Content,
    pub(super) counter: Counter,
}

#[derive(Clone)]
pub enum Content {
    Stored { span: Span, chunk_bytes: usize },
    InMemory(ShareInMemory),
}

/// How far the streaming of a stored file has got.
struct Reading {
    download: Download,
    span: Span,
    chunk_bytes: usize,
    reader: Option<SpanReader>,
    rest: Range<u64>,
}

impl Download {
    pub fn bytes(&self) -> u64 {
        match &self.content {
            Content::Stored { span, .. } => span.bytes,
            Content::InMemory(share) => share.file.len() as u64,
        }
    }

    pub fn crc32(&self) -> u32 {
        match &self.content {
            Content::Stored { span, .. } => span.crc32,
            Content::InMemory(share) => share.crc32,
        }
    }

    /// Part of the file, or all of it. Damage fails the file's owner, and the stream before its end.
    pub async fn stream(self, part: Range<u64>) -> Result<BoxStream<'static, Result<Bytes>>> {
        let (span, chunk_bytes) = match self.content.clone() {
            Content::Stored { span, chunk_bytes } => (span, chunk_bytes),
            Content::InMemory(share) => {
                self.context.metrics.add(self.counter, part.end - part.start);
                return Ok(stream::iter([Ok(share.file.slice(part.start as usize..part.end as usize))]).boxed());
            }
        };
        let reading = Reading { download: self, span, chunk_bytes, reader: None, rest: part };
        let mut chunks = stream::try_unfold(reading, Reading::next_chunk).boxed();
        // The first chunk is read before answering, so that most failures get a proper error.
        let first = chunks.try_next().await?;
        Ok(stream::iter(first.map(Ok)).chain(chunks).boxed())
    }
}

impl Reading {
    async fn next_chunk(mut self) -> Result<Option<(Bytes, Self)>> {
        if self.rest.is_empty() {
            return Ok(None);
        }
        let Download { context, rounds, job_id, counter, .. } = &self.download;
        let reader = self.reader.take();
        let span = self.span.clone();
        let chunk_bytes = self.chunk_bytes;
        let start = self.rest.start;
        let step = context.store.blobs.step(move |blobs| {
            let mut reader = reader.map_or_else(|| blobs.read(&span), Ok)?;
            reader.seek(SeekFrom::Start(start))?;
            Ok::<_, Error>((reader.next_chunk_within(chunk_bytes)?, reader))
        });
        let (mut chunk, reader) = rounds.watch(job_id.as_ref(), step.await).await?;
        chunk.truncate((self.rest.end - start) as usize);
        context.metrics.add(*counter, chunk.len() as u64);
        self.reader = Some(reader);
        self.rest.start += chunk.len() as u64;
        Ok(Some((chunk, self)))
    }
}
