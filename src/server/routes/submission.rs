//! Receives the body that posts a job or a matrix, straight to the disk.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use axum::body::Body;
use axum::extract::{FromRequest, Multipart, Request};
use axum::http::request::Parts;
use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt};
use utoipa::ToSchema;

use crate::coordinator::{Error, Result, Upload, UploadPermit};
use crate::protocol::{Code, JobOptions};
use crate::server::extract::{media_type, small_json};
use crate::server::{App, body};

const MAX_HELD_BYTES: usize = 16 << 20;

/// A body that holds A, or B, or both.
pub(super) struct Submission<const A: bool = true, const B: bool = true> {
    pub upload: Upload,
    _permit: UploadPermit,
}

impl<const A: bool, const B: bool> FromRequest<App> for Submission<A, B> {
    type Rejection = Error;

    async fn from_request(request: Request, app: &App) -> Result<Self> {
        let (parts, body) = request.into_parts();
        let chunks = body::chunks(Request::from_parts(parts.clone(), body), app.settings.limits.max_body.0)?;
        let header = |name: &str| parts.headers.get(name).and_then(|value| value.to_str().ok());
        let length = body::declared_length(&parts.headers);
        let mut permit =
            app.coordinator.admission.permit_upload(length, header("idempotency-key").map(str::to_owned)).await?;
        let upload = match media_type(&parts.headers).as_str() {
            "application/json" => Upload { files: vec![permit.stage(chunks).await?], options: None },
            "multipart/form-data" => receive_parts(app, &mut permit, [A, B], parts, chunks).await?,
            _ => {
                return Err(Error::new(
                    Code::UnsupportedMediaType,
                    "send Content-Type application/json or multipart/form-data",
                ));
            }
        };
        Ok(Self { upload, _permit: permit })
    }
}

async fn receive_parts(
    app: &App,
    permit: &mut UploadPermit,
    [has_a, has_b]: [bool; 2],
    head: Parts,
    chunks: impl Stream<Item = Result<Bytes>> + Send + 'static,
) -> Result<Upload> {
    // The parser holds whatever is outside the parts in memory, so that is limited too.
    let held = Arc::new(AtomicUsize::new(0));
    let counted = held.clone();
    let chunks = chunks.map(move |chunk| match chunk {
        Ok(chunk) if counted.fetch_add(chunk.len(), Relaxed) > MAX_HELD_BYTES => Err(Error::new(
            Code::MalformedRequest,
            "the body has no part that starts with the boundary in its Content-Type",
        )),
        chunk => chunk,
    });
    let request = Request::from_parts(head, Body::from_stream(chunks));
    let mut parts = Multipart::from_request(request, app).await.map_err(|error| body::broken(&error))?;

    let files = if has_a && has_b {
        "files a and b"
    } else if has_a {
        "file a"
    } else {
        "file b"
    };
    let invalid = |fault: &str| {
        Error::new(Code::InvalidRequest, format!("{fault}; send the {files}, and optionally the JSON part options"))
    };
    let mut a = None;
    let mut b = None;
    let mut options = None;
    while let Some(part) = parts.next_field().await.map_err(|error| body::broken(&error))? {
        let name = part.name().unwrap_or_default().to_owned();
        let chunks = part.inspect(|_| held.store(0, Relaxed)).map_err(|error| body::broken(&error));
        match name.as_str() {
            "a" if has_a && a.is_none() => a = Some(permit.stage(chunks).await?),
            "b" if has_b && b.is_none() => b = Some(permit.stage(chunks).await?),
            "options" if options.is_none() => options = Some(small_json(chunks, "options").await?),
            _ => return Err(invalid(&format!("the part {name:?} is unknown or repeated"))),
        }
    }
    let wanted = [("a", has_a, a), ("b", has_b, b)].into_iter().filter(|(_, is_wanted, _)| *is_wanted);
    let files = wanted.map(|(name, _, file)| file.ok_or_else(|| invalid(&format!("{name} is missing"))));
    Ok(Upload { files: files.collect::<Result<_>>()?, options: Some(options.unwrap_or_default()) })
}

pub(super) use documented::*;

/// The bodies are parsed as they stream, so these types only describe them.
#[expect(dead_code)]
mod documented {
    use super::*;

    /// A job in one JSON document.
    #[derive(ToSchema, serde::Serialize)]
    #[serde(deny_unknown_fields)]
    #[schema(example = json!({"a": [[1, 2], [3, 4]], "b": [[5, 6], [7, 8]], "options": {"leakage": 1e-6}}))]
    pub struct JobJson {
        a: MatrixJson,
        b: MatrixJson,
        options: Option<JobOptions>,
    }

    /// A job as two files: `.npy`, delimited text, Matrix Market or JSON, told apart by their content.
    #[derive(ToSchema)]
    pub struct JobFiles {
        #[schema(value_type = String, format = Binary)]
        a: Vec<u8>,
        #[schema(value_type = String, format = Binary)]
        b: Vec<u8>,
        #[schema(nullable = false)]
        options: Option<JobOptions>,
    }

    macro_rules! one_side {
        ($(#[$doc:meta] $json:ident, $files:ident: $side:ident;)+) => {$(
            #[$doc]
            #[derive(ToSchema, serde::Serialize)]
            #[serde(deny_unknown_fields)]
            pub struct $json {
                $side: MatrixJson,
                options: Option<JobOptions>,
            }

            #[$doc]
            #[derive(ToSchema)]
            pub struct $files {
                #[schema(value_type = String, format = Binary)]
                $side: Vec<u8>,
                #[schema(nullable = false)]
                options: Option<JobOptions>,
            }
        )+};
    }

    one_side! {
        /// A matrix to store, with the options for its code, its privacy and reading it.
        NewMatrixJson, NewMatrixFile: a;
        /// A B for a stored matrix, with the options that leave the code alone.
        MatrixJobJson, MatrixJobFile: b;
    }

    /// A real matrix, or the two parts of a complex one.
    #[derive(ToSchema, serde::Serialize)]
    #[serde(untagged)]
    pub enum MatrixJson {
        Real(RealJson),
        Complex { re: RealJson, im: RealJson },
    }

    /// An array of rows of equal length, or a vector.
    #[derive(ToSchema, serde::Serialize)]
    #[serde(untagged)]
    pub enum RealJson {
        Rows(Vec<Vec<f64>>),
        Vector(Vec<f64>),
    }
}
