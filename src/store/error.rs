//! How the store fails.

use std::io;

/// SQLite's `FULL`, and its I/O errors in writing, syncing, truncating, and making or growing the log's index. A quota
/// or a limit on file sizes shows as one of the latter. The last is PostgreSQL's `disk_full`.
const CANNOT_WRITE_CODES: [&str; 8] = ["13", "778", "1034", "1290", "1546", "4618", "4874", "53100"];

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the database failed: {0}")]
    Database(#[from] sqlx::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("{0}")]
    Setup(String),
}

pub fn is_disk_full(error: &io::Error) -> bool {
    use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge)
}

impl Error {
    /// Whether the database's disk refused a write.
    pub fn is_database_full(&self) -> bool {
        let Self::Database(sqlx::Error::Database(error)) = self else { return false };
        error.code().is_some_and(|code| CANNOT_WRITE_CODES.contains(&&*code))
    }

    /// Whether the database answered, and the statement or the row was at fault, so that waiting would not help.
    pub fn is_bug(&self) -> bool {
        match self {
            Self::Database(sqlx::Error::Database(error)) => error.kind() != sqlx::error::ErrorKind::Other,
            Self::Database(sqlx::Error::ColumnDecode { .. } | sqlx::Error::Decode(_) | sqlx::Error::Encode(_)) => true,
            _ => false,
        }
    }
}
