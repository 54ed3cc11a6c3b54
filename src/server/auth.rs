//! Who is calling. A handler states the role it needs by taking [`Owner`] or [`Volunteer`].

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::header;
use axum::http::request::Parts;

use super::App;
use super::active_request::ActiveRequest;
use super::request_limits::Party;
use super::throttle::Peer;
use crate::coordinator::{Error, Result, hash_token};
use crate::protocol::Code;
use crate::store::WorkerRow;

pub(super) struct Owner;

/// An active worker.
pub(super) struct Volunteer(pub WorkerRow);

impl FromRequestParts<App> for Owner {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        match identify(parts, app).await {
            Ok(None) => take_permit(parts, app, Party::Owner).map(|()| Self),
            Err(error) if !matches!(error.code, Code::ApprovalPending | Code::WorkerSuspended) => Err(error),
            _ => Err(Error::new(Code::WrongRole, "this needs the owner's token, and that is a worker's")),
        }
    }
}

impl FromRequestParts<App> for Volunteer {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        let wrong_role = || Error::new(Code::WrongRole, "this needs a worker's token, and that is the owner's");
        let worker = identify(parts, app).await?.ok_or_else(wrong_role)?;
        take_permit(parts, app, Party::Worker(worker.id.clone())).map(|()| Self(worker))
    }
}

/// Counts the request against its party, if there is room for it.
fn take_permit(parts: &Parts, app: &App, party: Party) -> Result<()> {
    if let Some(request) = parts.extensions.get::<Arc<ActiveRequest>>() {
        request.hold(app.request_limits.take(party)?);
    }
    Ok(())
}

/// The worker, or `None` for the owner. Only failures are rate-limited, so nobody can lock a neighbour out.
async fn identify(parts: &Parts, app: &App) -> Result<Option<WorkerRow>> {
    let credentials = parts.headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    let outcome =
        match credentials.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, token)| token.trim()) {
            None => Err(Error::new(Code::Unauthenticated, "send the header Authorization: Bearer TOKEN")),
            // Hashes are compared, so the time it takes says nothing about the token.
            Some(token) if hash_token(token) == app.owner_token_hash => Ok(None),
            Some(token) => app.coordinator.workers.authenticate_worker(token).await.map(Some),
        };
    let throttled = || parts.extensions.get().is_some_and(|&Peer(address)| !app.failed_logins.allows(address));
    match outcome {
        Err(error) if error.code == Code::Unauthenticated && throttled() => {
            Err(Error::new(Code::RateLimited, "too many requests from this address had a missing or unknown token"))
        }
        outcome => outcome,
    }
}
