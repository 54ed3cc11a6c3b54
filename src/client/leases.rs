//! A worker's requests.

use std::io;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use reqwest::{Method, StatusCode, header};

use super::{Client, Error, Progress, Result, call, is_plain_segment, json, next_chunk, send};
use crate::formats::npy;
use crate::matrix::Payload;
use crate::protocol::{Credentials, Lease, NewWorker, Receipt, ResultStatus};

const MAX_LEASE_BYTES: usize = 64 << 10;
const UPLOAD_CHUNK_BYTES: usize = 128 << 10;

/// What a worker can take on, and how long it waits for that.
#[derive(Clone, Copy)]
pub struct Poll {
    pub wait: Duration,
    pub max_bytes: u64,
    pub max_operations: Option<u64>,
}

/// The token goes wherever a lease's URLs point, so they must stay among the coordinator's leases.
fn lease_path(url: &str) -> Result<&str> {
    let stays = url.strip_prefix("/v1/leases/").is_some_and(|rest| rest.split('/').all(is_plain_segment));
    if stays { Ok(url) } else { Err(Error::BadAnswer("a lease's URL is not under /v1/leases/".into())) }
}

impl Client {
    pub async fn apply(&self, name: &str) -> Result<Credentials> {
        call(self.request(Method::POST, "/v1/applications").json(&NewWorker { name: name.to_owned() })).await
    }

    /// Safe to repeat with the same key.
    pub async fn lease(&self, poll: Poll, idempotency_key: &str) -> Result<Option<Lease>> {
        let Poll { wait, max_bytes, max_operations } = poll;
        let limit = max_operations.map_or_else(String::new, |most| format!("&max_operations={most}"));
        let request = self.request(
            Method::POST,
            &format!("/v1/leases?wait={}&max_bytes={max_bytes}&features=modular{limit}", wait.as_secs()),
        );
        let response = send(request.header("Idempotency-Key", idempotency_key), wait).await?;
        if response.status() == StatusCode::NO_CONTENT {
            return Ok(None);
        }
        let lease: Lease = json(response, MAX_LEASE_BYTES).await?;
        if !is_plain_segment(&lease.id) {
            return Err(Error::BadAnswer("a lease's id is not plain text".into()));
        }
        Ok(Some(lease))
    }

    /// Passes the file's bytes from `offset` on to `receive`, each piece with its own offset.
    pub async fn download_share(
        &self,
        url: &str,
        offset: u64,
        mut receive: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let request = self.request(Method::GET, lease_path(url)?);
        let request = if offset > 0 { request.header(header::RANGE, format!("bytes={offset}-")) } else { request };
        let mut response = send(request, Duration::ZERO).await?;
        // A proxy may ignore the range and send everything.
        let mut offset = if response.status() == StatusCode::PARTIAL_CONTENT { offset } else { 0 };
        while let Some(chunk) = next_chunk(&mut response).await? {
            receive(offset, &chunk)?;
            offset += chunk.len() as u64;
        }
        Ok(())
    }

    /// `extra_time` is how much longer than a stall the upload or its answer may stand still.
    pub async fn upload_result(
        &self,
        url: &str,
        payload: Payload,
        entries: BoxStream<'static, io::Result<Bytes>>,
        extra_time: Duration,
    ) -> Result<ResultStatus> {
        // Small pieces show progress often, even on a slow link.
        let in_pieces = |mut bytes: Bytes| {
            stream::iter(std::iter::from_fn(move || {
                (!bytes.is_empty()).then(|| Ok(bytes.split_to(bytes.len().min(UPLOAD_CHUNK_BYTES))))
            }))
        };
        let file = stream::iter([Ok(npy::header(payload).into())]).chain(entries).map_ok(in_pieces).try_flatten();
        let progress = Progress::default();
        let request = self
            .request(Method::PUT, lease_path(url)?)
            .header(header::CONTENT_TYPE, "application/octet-stream")
            .header(header::CONTENT_LENGTH, payload.file_bytes())
            .body(progress.body(file));
        Ok(json::<Receipt>(progress.send(request, extra_time).await?, MAX_LEASE_BYTES).await?.status)
    }

    pub async fn heartbeat(&self, id: &str) -> Result<()> {
        send(self.about(Method::POST, "leases", id, "/heartbeat")?, Duration::ZERO).await.map(drop)
    }
}
