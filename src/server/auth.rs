//! Who is calling. A handler states the role it needs by taking [`Owner`], [`Querier`] or [`Volunteer`].

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::header;
use axum::http::request::Parts;

use super::App;
use super::active_request::ActiveRequest;
use super::querier::Querier;
use super::request_limits::Party;
use super::throttle::Peer;
use crate::coordinator::{Error, Result, hash_token, is_query_token};
use crate::protocol::Code;
use crate::store::WorkerRow;

pub(super) struct Owner;

/// An active worker.
pub(super) struct Volunteer(pub WorkerRow);

enum Caller {
    Querier(Querier),
    /// The error says why it may not work.
    Worker(Result<WorkerRow>),
}

impl Caller {
    fn refused(&self, needed: &str) -> Error {
        let held = match self {
            Self::Querier(Querier::Owner) => "the owner's",
            Self::Querier(Querier::Program(_)) => {
                "a query token, which may only describe, multiply and search its matrices"
            }
            Self::Worker(_) => "a worker's",
        };
        Error::new(Code::WrongRole, format!("this needs {needed}, and that is {held}"))
    }
}

impl FromRequestParts<App> for Owner {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        match identify(parts, app).await? {
            Caller::Querier(Querier::Owner) => take_permit(parts, app, Party::Owner).map(|()| Self),
            other => Err(other.refused("the owner's token")),
        }
    }
}

impl FromRequestParts<App> for Querier {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        let querier = match identify(parts, app).await? {
            Caller::Querier(querier) => querier,
            other => return Err(other.refused("the owner's token or a query token")),
        };
        let party = match querier {
            Self::Owner => Party::Owner,
            Self::Program(_) => Party::Programs,
        };
        take_permit(parts, app, party).map(|()| querier)
    }
}

impl FromRequestParts<App> for Volunteer {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        let worker = match identify(parts, app).await? {
            Caller::Worker(worker) => worker?,
            other => return Err(other.refused("a worker's token")),
        };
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

/// Only failures are rate-limited, so nobody can lock a neighbour out.
async fn identify(parts: &Parts, app: &App) -> Result<Caller> {
    let credentials = parts.headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    let outcome = match credentials.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) {
        None => Err(Error::new(Code::Unauthenticated, "send the header Authorization: Bearer TOKEN")),
        Some((_, token)) => holder_of(token.trim(), app).await,
    };
    let throttled = || parts.extensions.get().is_some_and(|&Peer(address)| !app.failed_logins.allows(address));
    match outcome {
        Err(error) if error.code == Code::Unauthenticated && throttled() => {
            Err(Error::new(Code::RateLimited, "too many requests from this address had a missing or unknown token"))
        }
        outcome => outcome,
    }
}

async fn holder_of(token: &str, app: &App) -> Result<Caller> {
    // Hashes are compared, so the time it takes says nothing about the token.
    if hash_token(token) == app.owner_token_hash {
        return Ok(Caller::Querier(Querier::Owner));
    }
    if is_query_token(token) {
        let matrices = app.coordinator.query_tokens.authenticate(token).await?;
        return Ok(Caller::Querier(Querier::Program(matrices)));
    }
    match app.coordinator.workers.authenticate_worker(token).await {
        Err(error) if !matches!(error.code, Code::ApprovalPending | Code::WorkerSuspended) => Err(error),
        worker => Ok(Caller::Worker(worker)),
    }
}
