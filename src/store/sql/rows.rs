//! The rows of the tables. The migrations explain the columns.

use serde::{Deserialize, Serialize};
use sqlx::error::BoxDynError;
use sqlx::{Any, Database, Decode, Encode, FromRow, Type};

use crate::coding::Spec;
use crate::protocol::{Failure, Id, JobId, JobOptions, JobState, LeaseId, MatrixId, Warning, WorkerId, WorkerState};
use crate::schedule::LeaseState;
use crate::store::Span;

#[derive(Clone, FromRow)]
pub struct JobRow {
    pub id: JobId,
    pub seq: i64,
    #[sqlx(try_from = "String")]
    pub state: JobState,
    #[sqlx(try_from = "String")]
    pub plan: Json<Spec>,
    #[sqlx(try_from = "String")]
    pub options: Json<JobOptions>,
    #[sqlx(try_from = "String")]
    pub notes: Json<Vec<String>>,
    #[sqlx(try_from = "String")]
    pub files: Json<Files>,
    pub idempotency_key: Option<String>,
    pub fingerprint: Option<String>,
    pub stored_bytes: i64,
    pub worker_bytes: i64,
    pub lease_ms: i64,
    pub needed: i64,
    /// How many times decoding has missed `max_error`.
    pub redo_rounds: i64,
    pub backup_after_ms: Option<i64>,
    pub claim: Option<String>,
    pub claim_until: i64,
    /// At encoding or decoding, for want of the storage.
    #[sqlx(rename = "stumbles")]
    pub failed_attempts: i64,
    pub measured_error: Option<f64>,
    #[sqlx(try_from = "String")]
    pub failure: Json<Option<Failure>>,
    pub created_at: i64,
    pub deadline_at: i64,
    pub ended_at: Option<i64>,
    pub purge_at: Option<i64>,
    pub offer_at: i64,
    pub leakage_left: f64,
    pub relative_error: Option<f64>,
    #[sqlx(try_from = "String")]
    pub accepted_shares: Json<Vec<usize>>,
    pub matrix_id: Option<MatrixId>,
    pub fleeting: i64,
    pub sealed: i64,
    #[sqlx(try_from = "String")]
    pub warnings: Json<Vec<Warning>>,
}

impl JobRow {
    pub fn is_modular(&self) -> bool {
        self.plan.0.moduli.is_some()
    }

    /// Says whether the note is new.
    pub fn note_once(&mut self, note: &str) -> bool {
        let is_new = !self.notes.0.iter().any(|known| known == note);
        self.notes.0.extend(is_new.then(|| note.to_owned()));
        is_new
    }
}

/// A job's own blobs.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Files {
    /// The request as it came: two files, or one JSON body.
    pub inputs: Vec<Span>,
    /// A stored matrix's job has this instead: B, as a row-major `.npy` file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kept_b: Option<Span>,
    /// The decoding key. It lies in one blob with all the shares of its encoding, so two encodings cannot mix.
    pub key: Option<Span>,
    pub product: Option<Span>,
    /// In the product's blob: the factors of its entries' errors, for each row and then each column.
    pub errors: Option<Span>,
    /// Accepted results whose shares are open again, for another party's opinion.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub doubted: Vec<Opinion>,
}

/// One party's accepted result for a share.
#[derive(Clone, Serialize, Deserialize)]
pub struct Opinion {
    pub share: usize,
    pub worker_id: WorkerId,
    pub result: Span,
    pub residual: f64,
}

impl Files {
    pub fn keys(&self) -> impl Iterator<Item = &String> {
        let doubted = self.doubted.iter().map(|opinion| &opinion.result);
        self.inputs
            .iter()
            .chain(&self.kept_b)
            .chain(&self.key)
            .chain(&self.product)
            .chain(doubted)
            .map(|span| &span.key)
    }
}

#[derive(Clone, FromRow)]
pub struct ShareRow {
    pub job_id: JobId,
    pub share: i64,
    pub turn: i64,
    #[sqlx(try_from = "String")]
    pub sides: Json<[Span; 2]>,
    pub accepted_by: Option<WorkerId>,
    /// The entries alone, row by row.
    #[sqlx(try_from = "String")]
    pub result: Json<Option<Span>>,
    pub residual: f64,
}

impl ShareRow {
    pub fn opinion(&self) -> Option<Opinion> {
        let (worker_id, result) = (self.accepted_by.clone()?, self.result.0.clone()?);
        Some(Opinion { share: self.share as usize, worker_id, result, residual: self.residual })
    }
}

#[derive(Clone, FromRow)]
pub struct LeaseRow {
    pub id: LeaseId,
    pub job_id: JobId,
    pub worker_id: WorkerId,
    pub share: i64,
    #[sqlx(try_from = "String")]
    pub state: LeaseState,
    pub idempotency_key: Option<String>,
    pub grants: i64,
    pub granted_at: i64,
    pub expires_at: i64,
    pub retry_at: i64,
    pub max_bytes: i64,
    pub modular: i64,
}

#[derive(Clone, FromRow)]
pub struct MatrixRow {
    pub id: MatrixId,
    pub seq: i64,
    pub name: Option<String>,
    #[sqlx(try_from = "String")]
    pub plan: Json<Spec>,
    #[sqlx(try_from = "String")]
    pub options: Json<JobOptions>,
    #[sqlx(try_from = "String")]
    pub notes: Json<Vec<String>>,
    #[sqlx(try_from = "String")]
    pub shares: Json<Vec<Span>>,
    #[sqlx(try_from = "String")]
    pub secrets: Json<Span>,
    pub idempotency_key: Option<String>,
    pub fingerprint: Option<String>,
    pub stored_bytes: i64,
    pub products: i64,
    pub leaked_columns: i64,
    #[sqlx(try_from = "String")]
    pub failure: Json<Option<Failure>>,
    pub created_at: i64,
    pub sealed: i64,
    #[sqlx(try_from = "String")]
    pub warnings: Json<Vec<Warning>>,
    /// A, as a row-major `.npy` file. Format version 2 kept none.
    #[sqlx(try_from = "String")]
    pub data: Json<Option<Span>>,
}

impl MatrixRow {
    /// Of all its blobs.
    pub fn into_keys(self) -> impl Iterator<Item = String> {
        std::iter::once(self.secrets.0).chain(self.data.0).map(|span| span.key)
    }
}

#[derive(Clone, FromRow)]
pub struct WorkerRow {
    pub id: WorkerId,
    pub seq: i64,
    pub name: String,
    pub token_hash: Option<String>,
    #[sqlx(try_from = "String")]
    pub state: WorkerState,
    pub accepted: i64,
    pub rejected: i64,
    pub expired: i64,
    pub strikes: i64,
    pub created_at: i64,
    pub seen_at: Option<i64>,
}

/// A value kept as JSON text.
#[derive(Clone)]
pub struct Json<T>(pub T);

impl<T: Serialize> Json<T> {
    pub(super) fn text(&self) -> Result<String, sqlx::Error> {
        serde_json::to_string(&self.0).map_err(|error| sqlx::Error::Encode(error.into()))
    }
}

impl<T: serde::de::DeserializeOwned> TryFrom<String> for Json<T> {
    type Error = serde_json::Error;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        serde_json::from_str(&text).map(Self)
    }
}

macro_rules! stored_by_name {
    ($($state:ty),+) => {$(
        impl TryFrom<String> for $state {
            type Error = serde_json::Error;

            fn try_from(name: String) -> Result<Self, Self::Error> {
                serde_json::from_value(name.into())
            }
        }
    )+};
}

stored_by_name!(JobState, LeaseState, WorkerState);

impl<const PREFIX: char> Type<Any> for Id<PREFIX> {
    fn type_info() -> <Any as Database>::TypeInfo {
        <String as Type<Any>>::type_info()
    }
}

impl<const PREFIX: char> Encode<'_, Any> for Id<PREFIX> {
    fn encode_by_ref(&self, to: &mut <Any as Database>::ArgumentBuffer) -> Result<sqlx::encode::IsNull, BoxDynError> {
        Encode::<Any>::encode(self.to_string(), to)
    }
}

impl<'r, const PREFIX: char> Decode<'r, Any> for Id<PREFIX> {
    fn decode(value: <Any as Database>::ValueRef<'r>) -> Result<Self, BoxDynError> {
        <String as Decode<Any>>::decode(value).map(Self::from)
    }
}
