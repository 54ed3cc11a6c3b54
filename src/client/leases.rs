//! A worker's requests.

use std::io;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use reqwest::multipart::{Form, Part};
use reqwest::{Body, Method, StatusCode, header};

use super::{Client, Error, Progress, Result, call, is_plain_segment, json, next_chunk, send};
use crate::formats::npy;
use crate::matrix::Payload;
use crate::protocol::{
    Credentials, Grant, Lease, MAX_BATCH_LEASES, MAX_INLINE_BYTES, NewWorker, Receipt, ResultStatus, Verdict, Verdicts,
    WantedShares,
};

const MAX_RECEIPT_BYTES: usize = 64 << 10;
/// Base64 takes a third more, which leaves plenty for the leases' fields.
const MAX_GRANT_BYTES: usize = 2 * MAX_INLINE_BYTES as usize;
const UPLOAD_CHUNK_BYTES: usize = 128 << 10;

/// What a worker can take on, and how long it waits for that.
#[derive(Clone, Copy)]
pub struct Poll {
    pub wait: Duration,
    pub max_bytes: u64,
    pub max_operations: Option<u64>,
}

/// A lease's result, for one attempt to upload it.
pub struct ResultFile<'a> {
    pub lease: &'a Lease,
    pub payload: Payload,
    pub entries: BoxStream<'static, io::Result<Bytes>>,
}

impl ResultFile<'_> {
    fn into_body(self, progress: &Progress) -> Body {
        // Small pieces show progress often, even on a slow link.
        let in_pieces = |mut bytes: Bytes| {
            stream::iter(std::iter::from_fn(move || {
                (!bytes.is_empty()).then(|| Ok(bytes.split_to(bytes.len().min(UPLOAD_CHUNK_BYTES))))
            }))
        };
        let file = stream::iter([Ok(npy::header(self.payload).into())]).chain(self.entries);
        progress.body(file.map_ok(in_pieces).try_flatten())
    }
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

    /// The leases that came in one answer, if any did. Safe to repeat with the same key.
    pub async fn lease(&self, poll: Poll, idempotency_key: &str) -> Result<Vec<Lease>> {
        let Poll { wait, max_bytes, max_operations } = poll;
        let limit = max_operations.map_or_else(String::new, |most| format!("&max_operations={most}"));
        let request = self.request(
            Method::POST,
            &format!("/v1/leases?wait={}&max_bytes={max_bytes}&features=batch,modular{limit}", wait.as_secs()),
        );
        let response = send(request.header("Idempotency-Key", idempotency_key), wait).await?;
        if response.status() == StatusCode::NO_CONTENT {
            return Ok(Vec::new());
        }
        let Grant { lease, others } = json(response, MAX_GRANT_BYTES).await?;
        let leases = Vec::from_iter(std::iter::once(lease).chain(others));
        if leases.len() > MAX_BATCH_LEASES {
            return Err(Error::BadAnswer("it has too many leases".into()));
        }
        if !leases.iter().all(|lease| is_plain_segment(&lease.id)) {
            return Err(Error::BadAnswer("a lease's id is not plain text".into()));
        }
        Ok(leases)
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

    /// Sends the results in one request, and returns the verdict of each.
    ///
    /// `extra_time` is how much longer than a stall the upload or its answer may stand still.
    pub async fn upload_results(
        &self,
        files: Vec<ResultFile<'_>>,
        extra_time: Duration,
    ) -> Result<Vec<Result<ResultStatus>>> {
        match <[ResultFile; 1]>::try_from(files) {
            Ok([file]) => Ok(vec![Ok(self.upload_one(file, extra_time).await?)]),
            Err(files) => self.upload_several(files, extra_time).await,
        }
    }

    async fn upload_one(&self, file: ResultFile<'_>, extra_time: Duration) -> Result<ResultStatus> {
        let progress = Progress::default();
        let request = self
            .request(Method::PUT, lease_path(&file.lease.result.url)?)
            .header(header::CONTENT_TYPE, "application/octet-stream")
            .header(header::CONTENT_LENGTH, file.payload.file_bytes())
            .body(file.into_body(&progress));
        Ok(json::<Receipt>(progress.send(request, extra_time).await?, MAX_RECEIPT_BYTES).await?.status)
    }

    async fn upload_several(
        &self,
        files: Vec<ResultFile<'_>>,
        extra_time: Duration,
    ) -> Result<Vec<Result<ResultStatus>>> {
        let progress = Progress::default();
        let count = files.len();
        let mut form = Form::new();
        for file in files {
            let name = file.lease.id.to_string();
            let length = file.payload.file_bytes();
            form = form.part(name, Part::stream_with_length(file.into_body(&progress), length));
        }
        let request = self.request(Method::PUT, "/v1/results").multipart(form);
        let Verdicts { verdicts } = json(progress.send(request, extra_time).await?, MAX_RECEIPT_BYTES).await?;
        if verdicts.len() != count {
            return Err(Error::BadAnswer("it has not one verdict for each result".into()));
        }
        let outcomes = verdicts.into_iter().map(|verdict| match verdict {
            Verdict::Taken(receipt) => Ok(receipt.status),
            Verdict::Refused { problem } => Err(Error::refused(problem, None)),
        });
        Ok(outcomes.collect())
    }

    /// The `cache_key`s of the shares that are worth keeping.
    pub async fn wanted_shares(&self) -> Result<Vec<String>> {
        Ok(call::<WantedShares>(self.request(Method::GET, "/v1/shares")).await?.cache_keys)
    }

    pub async fn heartbeat(&self, id: &str) -> Result<()> {
        send(self.about(Method::POST, "leases", id, "/heartbeat")?, Duration::ZERO).await.map(drop)
    }
}
