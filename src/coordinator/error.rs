//! Every refusal and failure, with the code it has on the wire.

use std::io;
use std::ops::Deref;

use crate::coding::{self, Suggestion};
use crate::formats::ReadError;
use crate::protocol::Code;
use crate::store;

const MOST_ATTEMPTS: usize = 20;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Its cause is boxed, so that passing it on moves one pointer.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{}", .0.detail)]
pub struct Error(Box<Cause>);

/// A refusal's detail may quote its request, so it goes to the caller and never to a log.
#[derive(Clone, Debug)]
pub struct Cause {
    pub code: Code,
    pub detail: String,
    pub suggestions: Vec<Suggestion>,
    /// The name of the blob that was found damaged, if that is the error.
    pub damaged_blob: Option<String>,
    /// Whether it was the database that had no room, rather than a blob.
    pub is_database_full: bool,
}

impl Cause {
    fn new(code: Code, detail: String) -> Self {
        Self { code, detail, suggestions: Vec::new(), damaged_blob: None, is_database_full: false }
    }
}

impl From<Cause> for Error {
    fn from(cause: Cause) -> Self {
        Self(Box::new(cause))
    }
}

impl Deref for Error {
    type Target = Cause;

    fn deref(&self) -> &Cause {
        &self.0
    }
}

impl Error {
    pub fn new(code: Code, detail: impl Into<String>) -> Self {
        Cause::new(code, detail.into()).into()
    }

    pub fn into_cause(self) -> Cause {
        *self.0
    }

    pub fn not_found(kind: &str) -> Self {
        Self::new(Code::NotFound, format!("there is no such {kind}"))
    }

    pub(super) fn lease_expired() -> Self {
        Self::new(Code::LeaseExpired, "the lease cannot be extended, but a result counts until another arrives")
    }

    pub(super) fn not_needed() -> Self {
        Self::new(Code::NotNeeded, "this work is no longer wanted; ask for another lease")
    }

    /// The encoding or the changes that a step was using have been replaced. To a worker, that makes its work unneeded.
    pub(super) fn superseded() -> Self {
        Self::not_needed()
    }

    pub(super) fn is_superseded(&self) -> bool {
        self.code == Code::NotNeeded
    }

    /// Whether the same thing may work once the storage is back.
    pub(super) fn is_outage(&self) -> bool {
        self.code == Code::StoreUnavailable || self.is_database_full
    }

    /// Adds what the readers skipped or guessed, which is often why the matrices do not fit.
    pub(super) fn noting(self, notes: &[String]) -> Self {
        if self.code != Code::InvalidMatrix || notes.is_empty() {
            return self;
        }
        Cause { detail: format!("{}. Notes from reading: {}", self.detail, notes.join(". ")), ..*self.0 }.into()
    }

    /// Says which input the error is about.
    pub(super) fn about(self, name: &str) -> Self {
        Cause { detail: format!("{name}: {}", self.detail), ..*self.0 }.into()
    }
}

/// Starts again on the matrix as it then is, whenever an attempt has been [superseded](Error::superseded).
pub(super) async fn until_not_superseded<T, Attempt: Future<Output = Result<T>>>(
    mut attempt: impl FnMut() -> Attempt,
) -> Result<T> {
    for _ in 0..MOST_ATTEMPTS {
        match attempt().await {
            Err(error) if error.is_superseded() => {}
            outcome => return outcome,
        }
    }
    Err(Error::new(Code::Overloaded, "the matrix kept changing while this request was served; try again shortly"))
}

/// For a write that can wait until there is room, and must not fail the request or the start that it is part of.
pub(super) fn unless_full(outcome: Result<()>) -> Result<()> {
    outcome.or_else(|error| if error.code == Code::StorageFull { Ok(()) } else { Err(error) })
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        // Outages are waited out, so a bug must not pass for one. A panic's message could quote the data.
        let task = error.get_ref().and_then(|cause| cause.downcast_ref::<tokio::task::JoinError>());
        if task.is_some_and(tokio::task::JoinError::is_panic) {
            return Self::new(Code::Internal, "a task of the coordinator panicked");
        }
        match error.kind() {
            _ if store::is_disk_full(&error) => {
                Self::new(Code::StorageFull, format!("the coordinator's disk is full ({error}); free some space"))
            }
            io::ErrorKind::InvalidData => {
                let damaged_blob = store::Damage::within(&error).map(|damage| damage.key.clone());
                let detail = format!("{error}; check the disk, and post the job again");
                Cause { damaged_blob, ..Cause::new(Code::StorageDamaged, detail) }.into()
            }
            _ => Self::new(Code::StoreUnavailable, format!("the coordinator's storage failed: {error}")),
        }
    }
}

impl From<store::Error> for Error {
    fn from(error: store::Error) -> Self {
        match error {
            store::Error::Io(error) => error.into(),
            error if error.is_database_full() => {
                let detail = format!("the coordinator's disk is full, or takes no writes ({error}); free some space");
                Cause { is_database_full: true, ..Cause::new(Code::StorageFull, detail) }.into()
            }
            error if error.is_bug() => Self::new(Code::Internal, error.to_string()),
            error => Self::new(Code::StoreUnavailable, error.to_string()),
        }
    }
}

impl From<ReadError> for Error {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::Invalid(detail) => Self::new(Code::InvalidMatrix, detail),
            ReadError::TooLarge(detail) => Self::new(Code::TooLarge, detail),
            ReadError::Io(error) => error.into(),
        }
    }
}

impl From<coding::Error> for Error {
    fn from(error: coding::Error) -> Self {
        let detail = error.to_string();
        match error {
            coding::Error::InvalidInput(_) | coding::Error::Overflow => Self::new(Code::InvalidMatrix, detail),
            coding::Error::InvalidOptions(_) => Self::new(Code::InvalidOptions, detail),
            coding::Error::TooFewWorkers { .. } => Self::new(Code::TooFewWorkers, detail),
            coding::Error::AccuracyUnreachable { suggestions, .. } => {
                Cause { suggestions, ..Cause::new(Code::AccuracyUnreachable, detail) }.into()
            }
            coding::Error::Io(error) => error.into(),
            _ => Self::new(Code::Internal, detail),
        }
    }
}
