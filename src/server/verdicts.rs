//! Keeps a result's verdict from depending on its connection.
//!
//! hyper drops a request's future when the caller hangs up, and may do so before it has polled that future once. So an
//! upload gets a task of its own as soon as its head is read, ahead of authentication and every other layer.

use std::convert::Infallible;

use axum::http::{Method, Request, StatusCode};
use axum::response::{IntoResponse, Response};
use futures_util::future::Either;
use hyper::body::Incoming;
use hyper::service::Service;
use tokio_util::task::TaskTracker;

/// Answers a request. If that is a result's upload, it runs to its end in `uploads` even if this future is dropped.
pub(super) fn answer<Routes>(
    routes: &Routes,
    request: Request<Incoming>,
    uploads: &TaskTracker,
) -> impl Future<Output = Result<Response, Infallible>> + use<Routes>
where
    Routes: Service<Request<Incoming>, Response = Response, Error = Infallible, Future: Send + 'static>,
{
    let is_result = request.method() == Method::PUT
        && ["/result", "/results"].iter().any(|end| request.uri().path().ends_with(end));
    let answer = routes.call(request);
    if !is_result {
        return Either::Left(answer);
    }
    let task = uploads.spawn(answer);
    Either::Right(async { task.await.unwrap_or_else(|_| Ok(StatusCode::INTERNAL_SERVER_ERROR.into_response())) })
}
