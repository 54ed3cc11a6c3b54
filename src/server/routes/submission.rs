//! Receives the body that posts a job or a matrix, straight to the disk.

use std::future::ready;
use std::pin::Pin;

use axum::extract::{FromRequest, Request};
use axum::http::request::Parts;
use futures_util::future::BoxFuture;
use futures_util::{StreamExt, TryStreamExt};
use utoipa::ToSchema;

use super::form::{Form, unsupported_media_type};
use crate::coordinator::{Chunks, Error, Result, Upload, UploadPermit};
use crate::protocol::{Code, JobOptions};
use crate::server::extract::{LIST_BYTES, SMALL_BODY_BYTES, media_type, small_json};
use crate::server::{App, body};

/// A body that holds A, or B, or both.
pub(super) struct Submission<const A: bool = true, const B: bool = true> {
    pub upload: Upload,
    _permit: UploadPermit,
}

impl<const A: bool, const B: bool> FromRequest<App> for Submission<A, B> {
    type Rejection = Error;

    async fn from_request(request: Request, app: &App) -> Result<Self> {
        let (upload, permit) = receive(request, app, [A, B]).await?;
        Ok(Self { upload, _permit: permit })
    }
}

fn receive(request: Request, app: &App, sides: [bool; 2]) -> BoxFuture<'_, Result<(Upload, UploadPermit)>> {
    Box::pin(async move {
        let (parts, body) = request.into_parts();
        let chunks = body::chunks(Request::from_parts(parts.clone(), body), app.settings.limits.max_body.0)?;
        let header = |name: &str| parts.headers.get(name).and_then(|value| value.to_str().ok());
        let length = body::declared_length(&parts.headers);
        let mut permit =
            app.coordinator.admission.permit_upload(length, header("idempotency-key").map(str::to_owned)).await?;
        let upload = match media_type(&parts.headers).as_str() {
            "application/json" => Upload { files: vec![permit.stage(chunks).await?], options: None },
            "multipart/form-data" => receive_parts(app, &mut permit, sides, parts, chunks).await?,
            _ => return Err(unsupported_media_type()),
        };
        Ok((upload, permit))
    })
}

async fn receive_parts(
    app: &App,
    permit: &mut UploadPermit,
    [has_a, has_b]: [bool; 2],
    head: Parts,
    chunks: Chunks<'static>,
) -> Result<Upload> {
    let mut parts = Form::open(app, head, chunks).await?;
    let is_a_alone = has_a && !has_b;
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
    let mut keys = None;
    let options_limit = if is_a_alone { LIST_BYTES } else { SMALL_BODY_BYTES };
    while let Some((name, chunks)) = parts.next_part().await? {
        let mut chunks = chunks.try_filter(|chunk| ready(!chunk.is_empty())).peekable();
        let is_required = has_a && name == "a" || has_b && name == "b";
        // A browser's form sends an empty part for each field that is left blank.
        if !is_required && Pin::new(&mut chunks).peek().await.is_none() {
            continue;
        }
        let chunks = chunks.boxed();
        match name.as_str() {
            "a" if has_a && a.is_none() => a = Some(permit.stage(chunks).await?),
            "b" if has_b && b.is_none() => b = Some(permit.stage(chunks).await?),
            "options" if options.is_none() => options = Some(small_json(chunks, "options", options_limit).await?),
            "keys" if is_a_alone && keys.is_none() => keys = Some(permit.stage(chunks).await?),
            _ => return Err(invalid(&format!("the part {name:?} is unknown or repeated"))),
        }
    }
    let wanted = [("a", has_a, a), ("b", has_b, b)].into_iter().filter(|(_, is_wanted, _)| *is_wanted);
    let files = wanted.map(|(name, _, file)| file.ok_or_else(|| invalid(&format!("{name} is missing"))));
    Ok(Upload { files: files.chain(keys.map(Ok)).collect::<Result<_>>()?, options: Some(options.unwrap_or_default()) })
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

    /// One file: `a`, or with `side=b` the other.
    #[derive(ToSchema)]
    pub struct InspectedFile {
        #[schema(value_type = Option<String>, format = Binary, nullable = false)]
        a: Vec<u8>,
        #[schema(value_type = Option<String>, format = Binary, nullable = false)]
        b: Vec<u8>,
        #[schema(nullable = false)]
        options: Option<JobOptions>,
    }

    macro_rules! one_side {
        ($(#[$doc:meta] $json:ident, $files:ident: $side:ident = $matrix:tt, $options:tt $(, $keys:ident)?;)+) => {$(
            #[$doc]
            #[derive(ToSchema, serde::Serialize)]
            #[serde(deny_unknown_fields)]
            #[schema(example = json!({stringify!($side): $matrix, "options": $options}))]
            pub struct $json {
                $side: MatrixJson,
                $(
                    /// A distinct text for each row.
                    $keys: Option<Vec<String>>,
                )?
                options: Option<JobOptions>,
            }

            #[$doc]
            #[derive(ToSchema)]
            pub struct $files {
                #[schema(value_type = String, format = Binary)]
                $side: Vec<u8>,
                $(
                    /// A JSON array with a distinct text for each row. Without it, the file's distinct row labels become
                    /// the keys. `{"labels": […]}` gives such labels to a file that has none.
                    #[schema(value_type = Option<String>, nullable = false, example = "")]
                    $keys: Option<String>,
                )?
                #[schema(nullable = false)]
                options: Option<JobOptions>,
            }
        )+};
    }

    one_side! {
        /// A matrix to store, with the options for its code, its privacy and reading it.
        NewMatrixJson, NewMatrixFile: a = [[1, 2], [3, 4], [5, 6]], {"name": "example", "leakage": 0}, keys;
        /// Rows to write, with the options `rows` and `only_new`, and those for reading them.
        RowsJson, RowsFile: a = [[7, 8]], {}, keys;
        /// A B for a stored matrix, with the options that leave the code alone.
        MatrixJobJson, MatrixJobFile: b = [[1], [-1]], {"max_error": 1e-6};
    }

    /// An array of rows, or a vector. A complex matrix is an object with two of those, `re` and `im`.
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
