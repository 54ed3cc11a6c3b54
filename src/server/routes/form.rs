//! Reads a `multipart/form-data` body, a part at a time.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use axum::body::Body;
use axum::extract::{FromRequest, Multipart, Request};
use axum::http::request::Parts;
use futures_util::{StreamExt, TryStreamExt};

use crate::coordinator::{Chunks, Error, Result};
use crate::protocol::Code;
use crate::server::{App, body};

const MAX_HELD_BYTES: usize = 16 << 20;

pub(super) struct Form {
    parts: Multipart,
    /// The parser holds whatever is outside the parts in memory, so that is limited too.
    held_bytes: Arc<AtomicUsize>,
}

impl Form {
    pub async fn open(app: &App, head: Parts, chunks: Chunks<'static>) -> Result<Self> {
        let held_bytes = Arc::new(AtomicUsize::new(0));
        let counted = held_bytes.clone();
        let chunks = chunks.map(move |chunk| match chunk {
            Ok(chunk) if counted.fetch_add(chunk.len(), Relaxed) > MAX_HELD_BYTES => Err(Error::new(
                Code::MalformedRequest,
                "the body has no part that starts with the boundary in its Content-Type",
            )),
            chunk => chunk,
        });
        let request = Request::from_parts(head, Body::from_stream(chunks));
        let parts = Multipart::from_request(request, app).await.map_err(|error| body::broken(&error))?;
        Ok(Self { parts, held_bytes })
    }

    /// Its name, and its bytes.
    pub async fn next_part(&mut self) -> Result<Option<(String, Chunks<'_>)>> {
        let Some(part) = self.parts.next_field().await.map_err(|error| body::broken(&error))? else { return Ok(None) };
        let name = part.name().unwrap_or_default().to_owned();
        let held_bytes = self.held_bytes.clone();
        let chunks = part.inspect(move |_| held_bytes.store(0, Relaxed)).map_err(|error| body::broken(&error));
        Ok(Some((name, chunks.boxed())))
    }
}

pub(super) fn unsupported_media_type() -> Error {
    Error::new(Code::UnsupportedMediaType, "send Content-Type application/json or multipart/form-data")
}
