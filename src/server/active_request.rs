//! One request's hold on its permit and its connection, from authentication until the answer's last byte is sent.

use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use axum::body::{Body, HttpBody};
use bytes::Bytes;
use hyper::body::{Frame, SizeHint};

use super::connection_limit::OpenConnection;
use super::lock;
use super::request_limits::RequestPermit;
use crate::coordinator::Result;

pub(super) struct ActiveRequest {
    connection: Arc<OpenConnection>,
    permit: Mutex<Option<RequestPermit>>,
}

impl ActiveRequest {
    pub fn new(connection: Arc<OpenConnection>) -> Arc<Self> {
        Arc::new(Self { connection, permit: Mutex::default() })
    }

    /// From now on the connection is not closed to make room.
    pub fn hold(&self, permit: RequestPermit) {
        if lock(&self.permit).replace(permit).is_none() {
            self.connection.start_request();
        }
    }

    /// A refused poll gives up its permit at once.
    pub fn start_polling(&self) -> Result<()> {
        let outcome = lock(&self.permit).as_mut().map_or(Ok(()), RequestPermit::start_polling);
        outcome.inspect_err(|_| self.release())
    }

    fn release(&self) {
        if lock(&self.permit).take().is_some() {
            self.connection.end_request();
        }
    }

    /// Keeps the request active as long as any of the body is unsent.
    pub fn lasting_through(self: Arc<Self>, body: Body) -> Body {
        Body::new(WithRequest { inner: body, request: self })
    }
}

impl Drop for ActiveRequest {
    fn drop(&mut self) {
        self.release();
    }
}

/// A body, or a chunk of one, that keeps its request active.
struct WithRequest<T> {
    inner: T,
    request: Arc<ActiveRequest>,
}

impl AsRef<[u8]> for WithRequest<Bytes> {
    fn as_ref(&self) -> &[u8] {
        &self.inner
    }
}

impl HttpBody for WithRequest<Body> {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        // The body is dropped once its last chunk is queued, and a slow reader may take long over that chunk.
        let frame = Pin::new(&mut self.inner).poll_frame(context);
        frame.map_ok(|frame| {
            frame.map_data(|inner| Bytes::from_owner(WithRequest { inner, request: self.request.clone() }))
        })
    }

    fn is_end_stream(&self) -> bool {
        self.inner.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.inner.size_hint()
    }
}
