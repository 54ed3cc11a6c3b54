//! Errors on the wire, in the form of RFC 9457.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::coding::Suggestion;

/// Every error is one of these, sent as `application/problem+json`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Problem {
    /// The name of the HTTP status.
    pub title: String,
    /// The HTTP status.
    pub status: u16,
    /// A stable name for the kind of error. Each response lists those it can carry.
    pub code: String,
    /// The cause, and what to do about it.
    pub detail: String,
    /// With `accuracy_unreachable`: changes to the options, each of which is enough.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub suggestions: Vec<Suggestion>,
}

/// The codes that this version sends. A client must expect others too, so [`Problem`] holds a string.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    MalformedRequest,
    Unauthenticated,
    WrongRole,
    ApprovalPending,
    WorkerSuspended,
    EnrolmentClosed,
    NotFound,
    MethodNotAllowed,
    NotAcceptable,
    RequestTimeout,
    WrongState,
    NotNeeded,
    LeaseExpired,
    ProductExpired,
    PreconditionFailed,
    TooLarge,
    UnsupportedMediaType,
    RangeNotSatisfiable,
    InvalidRequest,
    InvalidMatrix,
    InvalidOptions,
    TooFewWorkers,
    AccuracyUnreachable,
    IdempotencyKeyReused,
    InvalidResult,
    ResultRejected,
    RateLimited,
    QueueFull,
    Internal,
    StorageDamaged,
    Overloaded,
    StorageFull,
    StoreUnavailable,
    Unfinished,
}

display_as_serialized!(Code);

impl Problem {
    pub fn is(&self, code: Code) -> bool {
        self.code == code.to_string()
    }
}
