//! The owner's routes for the rows of a stored matrix.

use axum::Json;
use axum::body::Body;
use axum::extract::{FromRequest, Request, State};
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::files::Wanted;
use super::submission::{MatrixJson, RowsFile, RowsJson, Submission};
use crate::coordinator::{Error, Result};
use crate::protocol::Code::*;
use crate::protocol::{ChosenRows, FoundRows, RowsChanged};
use crate::server::auth::Owner;
use crate::server::extract::{Id, IdempotencyKey, Query, parse_json_in_memory};
use crate::server::openapi::{File, failing_with};
use crate::server::{App, body};

pub(super) fn routes() -> OpenApiRouter<App> {
    let reading = [WrongState, StorageDamaged];
    let changing = [&reading[..], &[StorageFull, IdempotencyKeyReused]].concat();
    let writing = [&changing[..], &[InvalidMatrix, InvalidOptions, UnsupportedMediaType]].concat();
    OpenApiRouter::new()
        .routes(failing_with(&writing, routes!(write_rows)))
        .routes(failing_with(&changing, routes!(delete_rows)))
        .routes(failing_with(&[&reading[..], &[InvalidRequest]].concat(), routes!(look_up_rows)))
        .routes(failing_with(&[&reading[..], &[NotAcceptable]].concat(), routes!(export_matrix)))
        .routes(failing_with(&reading, routes!(export_keys)))
}

/// A JSON body that lists rows. Its `Content-Type` is not looked at, because `curl -d` sends another.
struct ListOfRows {
    chosen: ChosenRows,
    _body: Bytes,
}

impl FromRequest<App> for ListOfRows {
    type Rejection = Error;

    async fn from_request(request: Request, app: &App) -> Result<Self> {
        let chunks = body::chunks(request, app.settings.limits.max_body.0)?;
        let body = app.coordinator.matrices.receive_whole(chunks, "the list").await?;
        Ok(Self { chosen: parse_json_in_memory(body.clone(), "").await?, _body: body })
    }
}

/// Append or replace rows
///
/// The rows are appended, unless the option `rows` gives the numbers of those to replace. With `keys`, they replace the
/// rows that have those keys, and the others are appended. All of it happens, durably, or none. It shows in the next
/// product, and the workers see nothing of it before the next renewal.
#[utoipa::path(post, path = "/v1/matrices/{id}/rows", tag = "matrices", security(("owner" = [])), params(Id, IdempotencyKey),
    request_body(content((RowsJson = "application/json"), (RowsFile = "multipart/form-data"))),
    responses((status = 200, description = "What was done.", body = RowsChanged)))]
async fn write_rows(
    _: Owner,
    State(app): State<App>,
    Id(id): Id,
    key: IdempotencyKey,
    rows: Submission<true, false>,
) -> Result<Json<RowsChanged>> {
    app.coordinator.matrices.write_rows(id.into(), rows.upload, key.0).await.map(Json)
}

/// Delete rows
///
/// The other rows keep their numbers. A deleted row multiplies as zeros, and no search finds it. Its entries leave the
/// coordinator's disk with the next renewal.
#[utoipa::path(post, path = "/v1/matrices/{id}/rows/delete", tag = "matrices", security(("owner" = [])),
    params(Id, IdempotencyKey), request_body = ChosenRows,
    responses((status = 200, description = "What was done.", body = RowsChanged)))]
async fn delete_rows(
    _: Owner,
    State(app): State<App>,
    Id(id): Id,
    key: IdempotencyKey,
    list: ListOfRows,
) -> Result<Json<RowsChanged>> {
    app.coordinator.matrices.delete_rows(id.into(), list.chosen, key.0).await.map(Json)
}

/// Look rows up
///
/// By number or by key, as they now are. No worker is involved.
#[utoipa::path(post, path = "/v1/matrices/{id}/rows/lookup", tag = "matrices", security(("owner" = [])), params(Id),
    request_body = ChosenRows, responses((status = 200, description = "The rows.", body = FoundRows)))]
async fn look_up_rows(_: Owner, State(app): State<App>, Id(id): Id, list: ListOfRows) -> Result<Json<FoundRows>> {
    app.coordinator.matrices.look_up(&id.into(), list.chosen).await.map(Json)
}

/// Export a stored matrix
///
/// As it now is, with zeros for deleted rows. A `.npy` file is in single precision if every row came in that.
#[utoipa::path(get, path = "/v1/matrices/{id}/data", tag = "matrices", security(("owner" = [])), params(Id, Wanted),
    responses((status = 200, description = "The matrix.",
        content((MatrixJson = "application/json"), (File = "application/x-npy"), (String = "text/csv"),
            (String = "text/x-matrix-market")))))]
async fn export_matrix(
    _: Owner,
    State(app): State<App>,
    Id(id): Id,
    Query(wanted): Query<Wanted>,
    headers: HeaderMap,
) -> Result<Response> {
    let format = wanted.format(&headers)?;
    let (bytes, file) = app.coordinator.matrices.export(&id.into(), format).await?;
    let length = bytes.map(|bytes| [(header::CONTENT_LENGTH, bytes)]);
    Ok(([(header::CONTENT_TYPE, format.media_type())], length, Body::from_stream(file)).into_response())
}

/// Export a stored matrix's keys
///
/// In the order of the rows.
#[utoipa::path(get, path = "/v1/matrices/{id}/keys", tag = "matrices", security(("owner" = [])), params(Id),
    responses((status = 200, description = "The key of each row, or null if it is deleted.", body = Vec<Option<String>>)))]
async fn export_keys(_: Owner, State(app): State<App>, Id(id): Id) -> Result<Response> {
    let keys = app.coordinator.matrices.keys(&id.into()).await?;
    Ok(([(header::CONTENT_TYPE, "application/json")], Body::from_stream(keys)).into_response())
}
