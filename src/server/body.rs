//! Request bodies: cut off when too slow or too long, and drained when answered early.

use std::time::Duration;

use axum::body::{Body, BodyDataStream, HttpBody};
use axum::extract::Request;
use axum::http::{HeaderMap, header};
use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::time::{Instant, timeout};

use super::Settings;
use crate::coordinator::{Chunks, Error, Result};
use crate::platform::tasks;
use crate::protocol::{ByteSize, Code};

/// Makes the body fail once its sender has fallen a stall's length behind the minimum rate.
pub(super) fn guard(request: Request, settings: &Settings) -> Request {
    if request.body().is_end_stream() {
        return request;
    }
    let stall = settings.stall();
    let min_rate = settings.min_rate.0 as f64;
    let sending = !request.headers().contains_key(header::EXPECT);
    request.map(|body| {
        let source = DrainOnDrop { rest: Some(body.into_data_stream()), sending, stall };
        Body::from_stream(stream::try_unfold((source, stall), move |(mut source, time_left)| async move {
            let Some(mut rest) = source.rest.take() else { return Ok(None) };
            let started = Instant::now();
            let next = timeout(time_left, rest.try_next()).await;
            let next = next.map_err(|_| {
                Error::new(Code::RequestTimeout, "the body arrived too slowly (--stall-seconds, --min-rate)")
            })?;
            let Some(chunk) = next.map_err(|error| broken(&error))? else { return Ok::<_, Error>(None) };
            source.rest = Some(rest);
            source.sending = true;
            let earned = Duration::from_secs_f64(chunk.len() as f64 / min_rate);
            let time_left = (time_left.saturating_sub(started.elapsed()) + earned).min(stall);
            Ok(Some((chunk, (source, time_left))))
        }))
    })
}

/// Many clients read no answer until they have sent everything, and would see only a reset if we stopped reading.
struct DrainOnDrop {
    rest: Option<BodyDataStream>,
    /// False while the client waits for a `100 Continue`.
    sending: bool,
    stall: Duration,
}

impl Drop for DrainOnDrop {
    fn drop(&mut self) {
        if let Some(mut rest) = self.rest.take()
            && self.sending
            && tasks::can_spawn()
        {
            tasks::spawn(timeout(self.stall, async move { while let Ok(Some(_)) = rest.try_next().await {} }));
        }
    }
}

pub(super) fn declared_length(headers: &HeaderMap) -> Option<u64> {
    headers.get(header::CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
}

/// The body's bytes, up to a limit. One that declares a greater length is refused before any is read.
pub(super) fn chunks(request: Request, limit: u64) -> Result<Chunks<'static>> {
    let too_large = move || Error::new(Code::TooLarge, format!("the body is past the limit of {}", ByteSize(limit)));
    if declared_length(request.headers()).is_some_and(|length| length > limit) {
        return Err(too_large());
    }
    let mut left = limit;
    let chunks = request.into_body().into_data_stream().map(move |chunk| {
        let chunk = chunk.map_err(|error| broken(&error))?;
        left = left.checked_sub(chunk.len() as u64).ok_or_else(too_large)?;
        Ok(chunk)
    });
    Ok(chunks.boxed())
}

/// Our own error from under the layers that wrapped it, or else a complaint about the body.
pub(super) fn broken(error: &(dyn std::error::Error + 'static)) -> Error {
    let causes = || std::iter::successors(Some(error), |&error| error.source());
    match causes().find_map(|cause| cause.downcast_ref::<Error>()) {
        Some(ours) => Error::new(ours.code, ours.detail.clone()),
        None => Error::new(
            Code::MalformedRequest,
            format!("the body could not be read: {}", causes().last().unwrap_or(error)),
        ),
    }
}
