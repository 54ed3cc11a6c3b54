//! Extractors that refuse bad input with a problem document.

use std::time::Duration;

use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::request::Parts;
use axum::http::{HeaderMap, header};
use bytes::Bytes;
use futures_util::TryStreamExt;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use utoipa::IntoParams;

use super::{App, body};
use crate::coordinator::{Chunks, Error, Listing, Result, parse_json};
use crate::protocol::Code;
use crate::store::blocking;

pub(super) const SMALL_BODY_BYTES: usize = 64 << 10;
/// For options that may list rows.
pub(super) const LIST_BYTES: usize = 8 << 20;
const MAX_WAIT_SECONDS: f64 = 300.0;
const MAX_TIMEOUT_SECONDS: f64 = 3600.0;

fn invalid(detail: impl Into<String>) -> Error {
    Error::new(Code::InvalidRequest, detail)
}

/// The `Content-Type` without its parameters, in lower case.
pub(super) fn media_type(headers: &HeaderMap) -> String {
    let value = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default();
    value.split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
}

/// A small JSON body. Its `Content-Type` is not looked at, because `curl -d` sends another.
pub(super) struct SmallJson<T>(pub T);

impl<T: DeserializeOwned + Send + 'static> FromRequest<App> for SmallJson<T> {
    type Rejection = Error;

    async fn from_request(request: Request, _: &App) -> Result<Self> {
        small_json(body::chunks(request, SMALL_BODY_BYTES as u64)?, "", SMALL_BODY_BYTES).await.map(Self)
    }
}

pub(super) async fn small_json<T: DeserializeOwned + Send + 'static>(
    mut chunks: Chunks<'_>,
    root: &'static str,
    limit: usize,
) -> Result<T> {
    let mut text = Vec::new();
    while let Some(chunk) = chunks.try_next().await? {
        text.extend_from_slice(&chunk);
        if text.len() > limit {
            return Err(Error::new(Code::TooLarge, format!("this JSON is past the limit of {limit} bytes")));
        }
    }
    parse_json_in_memory(text.into(), root).await
}

/// A long text is parsed off the async threads.
pub(super) async fn parse_json_in_memory<T: DeserializeOwned + Send + 'static>(
    text: Bytes,
    root: &'static str,
) -> Result<T> {
    if text.len() <= SMALL_BODY_BYTES {
        return parse_json(&mut &text[..], root);
    }
    blocking(move || parse_json(&mut &text[..], root)).await
}

/// How long the workers have for a synchronous request.
pub(super) fn timeout(seconds: Option<f64>) -> Result<Duration> {
    match seconds.unwrap_or(30.0) {
        seconds if 0.0 < seconds && seconds <= MAX_TIMEOUT_SECONDS => Ok(Duration::from_secs_f64(seconds)),
        _ => Err(invalid(format!("timeout must be above 0 and at most {MAX_TIMEOUT_SECONDS}"))),
    }
}

/// The id in the path.
#[derive(IntoParams)]
#[into_params(names("id"), parameter_in = Path)]
pub(super) struct Id(
    /// An opaque id.
    pub String,
);

impl FromRequestParts<App> for Id {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        match Path::<String>::from_request_parts(parts, app).await {
            Ok(Path(id)) if id.bytes().all(|byte| byte.is_ascii_graphic()) => Ok(Self(id)),
            _ => Err(Error::new(Code::NotFound, "there is nothing with this id")),
        }
    }
}

pub(super) struct Query<T>(pub T);

impl<T: DeserializeOwned> FromRequestParts<App> for Query<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &App) -> Result<Self> {
        axum::extract::Query::try_from_uri(&parts.uri)
            .map(|query| Self(query.0))
            .map_err(|rejection| invalid(rejection.body_text()))
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Wait {
    /// How many seconds to wait. More than 300 counts as 300.
    #[param(minimum = 0, example = 30)]
    wait: Option<f64>,
}

impl Wait {
    pub fn duration(&self) -> Result<Duration> {
        match self.wait.unwrap_or(0.0) {
            seconds if seconds >= 0.0 => Ok(Duration::from_secs_f64(seconds.abs().min(MAX_WAIT_SECONDS))),
            _ => Err(invalid("wait must be a number of seconds, 0 or more")),
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Paging {
    /// The `next` of the page before.
    cursor: Option<String>,
    /// The most items on a page. 100 if left out.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<usize>,
}

impl Paging {
    pub fn listing<State>(self, state: Option<State>) -> Result<Listing<State>> {
        let before = self
            .cursor
            .map_or(Ok(i64::MAX), |cursor| cursor.parse())
            .map_err(|_| invalid("cursor must be a page's next"))?;
        let limit = Some(self.limit.unwrap_or(100)).filter(|limit| (1..=1000).contains(limit));
        Ok(Listing { state, before, limit: limit.ok_or_else(|| invalid("limit must be between 1 and 1000"))? })
    }
}

#[derive(IntoParams)]
#[into_params(names("Idempotency-Key"), parameter_in = Header)]
pub(super) struct IdempotencyKey(
    /// Any unique text. Repeating a request with the same key gives the same answer, and does nothing twice.
    #[param(min_length = 1, max_length = 255, nullable = false)]
    pub Option<String>,
);

impl FromRequestParts<App> for IdempotencyKey {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &App) -> Result<Self> {
        match parts.headers.get("idempotency-key").map(|key| key.to_str()) {
            None => Ok(Self(None)),
            Some(Ok(key)) if (1..=255).contains(&key.len()) => Ok(Self(Some(key.to_owned()))),
            Some(_) => Err(invalid("Idempotency-Key must be 1 to 255 ASCII characters")),
        }
    }
}
