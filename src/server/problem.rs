//! The one place where errors become HTTP.

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};

use crate::coordinator::{Cause, Error};
use crate::protocol::{Code, Problem};

pub(super) const MEDIA_TYPE: &str = "application/problem+json";

/// A code's status, and its meaning for the OpenAPI document.
pub(super) fn describe(code: Code) -> (u16, &'static str) {
    match code {
        Code::MalformedRequest => (400, "the body cannot be parsed"),
        Code::Unauthenticated => (401, "the token is missing, unknown or revoked"),
        Code::WrongRole => (403, "the token is of another role"),
        Code::ApprovalPending => (403, "the owner has not approved this worker yet"),
        Code::WorkerSuspended => (403, "this worker sent too many wrong results"),
        Code::EnrolmentClosed => (403, "the coordinator takes no applications"),
        Code::NotFound => (404, "there is no such thing, or it is another worker's"),
        Code::MethodNotAllowed => (405, "the route does not take this method"),
        Code::NotAcceptable => (406, "Accept allows none of the formats"),
        Code::RequestTimeout => (408, "the body arrived too slowly"),
        Code::WrongState => (409, "its present state does not allow this"),
        Code::NotNeeded => (410, "the work is no longer wanted, or the job's data is erased"),
        Code::LeaseExpired => (410, "the lease cannot be extended, though a result may still count"),
        Code::ProductExpired => (410, "the product's retention has ended"),
        Code::PreconditionFailed => (412, "If-Match does not name the file's ETag"),
        Code::TooLarge => (413, "the input is past a limit"),
        Code::UnsupportedMediaType => (415, "the Content-Type is not one that the route takes"),
        Code::RangeNotSatisfiable => (416, "the range starts past the end of the file"),
        Code::InvalidRequest => (422, "a field, parameter or header is missing, unknown or out of range"),
        Code::InvalidMatrix => (422, "a matrix is unreadable or not finite, or the shapes do not fit"),
        Code::InvalidOptions => (422, "an option is unknown, out of range, or at odds with another"),
        Code::TooFewWorkers => (422, "the options need more workers than `workers` allows"),
        Code::AccuracyUnreachable => (422, "the predicted error is above `max_error`; see `suggestions`"),
        Code::IdempotencyKeyReused => (422, "the key was used for a different request"),
        Code::InvalidResult => (422, "the file is unreadable, or of the wrong shape or type; it may be sent again"),
        Code::ResultRejected => (422, "it is not the product; final for this worker and job"),
        Code::RateLimited => (429, "too many applications or failed authentications came from this address"),
        Code::QueueFull => (429, "too many are waiting already"),
        Code::Internal => (500, "a bug in the coordinator"),
        Code::StorageDamaged => (500, "a stored file is damaged, and its job has failed"),
        Code::Overloaded => (503, "the coordinator is at a limit, or is stopping"),
        Code::StorageFull => (503, "the disk or the storage limit is full"),
        Code::StoreUnavailable => (503, "the database or the blob store did not answer"),
        Code::Unfinished => (503, "the workers did not finish in time, or their results miss `max_error`"),
    }
}

/// How long to wait before trying again, for the codes that are worth it.
pub(super) fn retry_after_seconds(code: Code) -> Option<u16> {
    match code {
        Code::RateLimited | Code::StorageFull => Some(15),
        Code::QueueFull => Some(5),
        Code::Overloaded | Code::StoreUnavailable => Some(2),
        _ => None,
    }
}

pub(super) fn problem(error: Error) -> (StatusCode, Problem) {
    let Cause { code, detail, suggestions, .. } = error.into_cause();
    let status = StatusCode::from_u16(describe(code).0).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let title = status.canonical_reason().unwrap_or_default().to_owned();
    (status, Problem { title, status: status.as_u16(), code: code.to_string(), detail, suggestions })
}

impl IntoResponse for Error {
    fn into_response(mut self) -> Response {
        let code = self.code;
        if describe(code).0 >= 500 && !matches!(code, Code::Overloaded | Code::Unfinished) {
            tracing::error!(%code, error = self.detail);
        }
        if code == Code::StoreUnavailable {
            // A driver's message can name hosts and paths, which are not a worker's business.
            self = Self::new(self.code, "the coordinator's database or storage did not answer; its log has the cause");
        }
        let (status, problem) = problem(self);
        let mut response = (status, [(header::CONTENT_TYPE, MEDIA_TYPE)], Json(problem)).into_response();
        response.extensions_mut().insert(code);
        response.headers_mut().extend(retry_after_seconds(code).map(|seconds| (header::RETRY_AFTER, seconds.into())));
        if code == Code::Unauthenticated {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}
