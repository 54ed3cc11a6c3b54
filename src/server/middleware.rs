//! What happens around every request: an id, a log line, safe headers, and a time limit on its body.

use std::sync::Arc;
use std::time::Instant;

use axum::extract::{DefaultBodyLimit, MatchedPath, Request, State};
use axum::http::{HeaderValue, header};
use axum::middleware::{Next, from_fn, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Router};
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::set_header::SetResponseHeaderLayer;
use tracing::Instrument;

use super::active_request::ActiveRequest;
use super::connection_limit::OpenConnection;
use super::{App, body, prefix};
use crate::coordinator::Error;
use crate::protocol::Code;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

pub(super) fn wrap(router: Router<App>, app: &App) -> Router {
    let default_header = |name, value| SetResponseHeaderLayer::if_not_present(name, HeaderValue::from_static(value));
    let report_bug = |_| Error::new(Code::Internal, "the coordinator hit a bug; please report it").into_response();
    let outermost_first = (
        default_header(header::CACHE_CONTROL, "no-store"),
        default_header(header::REFERRER_POLICY, "no-referrer"),
        default_header(header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        default_header(header::CONTENT_SECURITY_POLICY, POLICY),
        from_fn_with_state(app.clone(), observe),
        from_fn(keep_active),
        from_fn(prefix::restore),
        CatchPanicLayer::custom(report_bug),
        DefaultBodyLimit::disable(),
    );
    router.layer(outermost_first).with_state(app.clone())
}

async fn keep_active(
    Extension(connection): Extension<Arc<OpenConnection>>,
    mut request: Request,
    next: Next,
) -> Response {
    let active = ActiveRequest::new(connection);
    request.extensions_mut().insert(active.clone());
    next.run(request).await.map(|body| active.lasting_through(body))
}

async fn observe(State(app): State<App>, request: Request, next: Next) -> Response {
    let id = format!("{:016x}", rand::random::<u64>());
    let started = Instant::now();
    // The route is logged rather than the path, which is the caller's text.
    let route = request.extensions().get::<MatchedPath>().map_or("unknown", MatchedPath::as_str).to_owned();
    let method = request.method().clone();
    let span = tracing::info_span!("request", id);
    let mut response = next.run(body::guard(request, &app.settings)).instrument(span.clone()).await;

    let status = response.status();
    let ms = started.elapsed().as_millis() as u64;
    let code = response.extensions().get::<Code>().map(Code::to_string);
    // A stored matrix can be asked for hundreds of products a second, each with a lease and a result for every share.
    let frequent = ["/v1/plans", "/v1/leases", "/v1/leases/{id}/result", "/v1/results", "/v1/matrices/{id}/multiply"];
    let routine = status.is_success() && (method.is_safe() || frequent.contains(&route.as_str()));
    span.in_scope(|| match status.as_u16() {
        status if routine || status == 429 => tracing::debug!(%method, route, status, ms, code),
        status => tracing::info!(%method, route, status, ms, code),
    });
    response
        .headers_mut()
        .extend(HeaderValue::try_from(id).map(|id| (header::HeaderName::from_static("x-request-id"), id)));
    response
}
