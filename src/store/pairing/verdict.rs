//! Whether a database and a blob store belong together, and what to tell the operator if not.

use std::collections::HashSet;

use crate::store::{Blobs, Error, Location, parse_key};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    /// The two belong together, or may be paired.
    Allowed,
    Refused(Mismatch),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Mismatch {
    /// The store is in use, and this database has no part in it.
    OtherDatabase,
    /// The database is in use, and its blobs are not here.
    OtherStore,
    /// Each is in use, with another.
    Both,
}

/// The database's half.
#[derive(PartialEq)]
pub(super) struct Stamp {
    pub id: String,
    pub paired: i64,
}

/// All there is to go by when the store has no stamp: it is new, or from a version that made none.
#[derive(Default)]
pub(super) struct Contents {
    pub stored_keys: Vec<String>,
    pub named_keys: HashSet<String>,
    pub jobs: HashSet<String>,
    pub deleted_jobs: usize,
    /// Whether the database ever had a job or a worker.
    pub was_used: bool,
    /// Whether both were found in the data directory.
    pub share_a_directory: bool,
}

/// `None` if the stamps do not settle it.
pub(super) fn judge_stamps(database: Option<&Stamp>, store: &[String]) -> Option<Verdict> {
    let paired = database.is_some_and(|stamp| stamp.paired != 0);
    match (paired, store) {
        _ if database.is_some_and(|stamp| store.contains(&stamp.id)) => Some(Verdict::Allowed),
        (false, []) => None,
        (false, _) => Some(Verdict::Refused(Mismatch::OtherDatabase)),
        (true, []) => Some(Verdict::Refused(Mismatch::OtherStore)),
        (true, _) => Some(Verdict::Refused(Mismatch::Both)),
    }
}

/// A crash leaves blobs with no job in just two ways: inputs whose job was never written down, and any blob of a job
/// that was deleted. Whatever cannot be put down to those is another database's.
pub(super) fn judge_contents(contents: &Contents) -> Verdict {
    let blobs = contents.stored_keys.iter().filter_map(|key| parse_key(key));
    let (known, unknown): (Vec<_>, Vec<_>) = blobs.partition(|(job, _)| contents.jobs.contains(*job));
    let once_encoded: HashSet<_> = unknown.iter().filter(|(_, kind)| *kind != "input").map(|(job, _)| job).collect();
    // That some job was deleted does not show that it was this one, so those need a sign that the two are a pair.
    let seem_a_pair = contents.share_a_directory || !known.is_empty();
    let only_orphans = match once_encoded.len() {
        0 => unknown.is_empty() || seem_a_pair || contents.was_used,
        count => seem_a_pair && count <= contents.deleted_jobs,
    };
    // Keys are random, so one that is found is proof, and any others are lost rather than elsewhere.
    let found = contents.stored_keys.iter().any(|key| contents.named_keys.contains(key));
    match (only_orphans, found || contents.named_keys.is_empty()) {
        (true, true) => Verdict::Allowed,
        (false, true) => Verdict::Refused(Mismatch::OtherDatabase),
        (true, false) => Verdict::Refused(Mismatch::OtherStore),
        (false, false) => Verdict::Refused(Mismatch::Both),
    }
}

impl Mismatch {
    pub fn explain(self, location: &Location, blobs: &Blobs) -> Error {
        // The URL may hold a password.
        let (database, database_slip) = match location.database_url {
            Some(_) => ("the database at --database-url".into(), "Check --database-url"),
            None => (
                format!("the database in {}", location.data_dir.display()),
                "Pass the --database-url or the --data-dir that goes with that store",
            ),
        };
        let store_slip = match location.blob_url {
            Some(_) => "Check --blob-url, and that its volume is mounted",
            None => "Pass the --blob-url that goes with that database, or mount its volume",
        };
        let store = format!("the blob store {}", blobs.place());
        let fault = match self {
            Self::OtherDatabase => format!(
                "{store} belongs to another database than {database}. {database_slip}, or give a new deployment an \
                 empty --blob-url of its own"
            ),
            Self::OtherStore => format!("{database} keeps its blobs elsewhere than in {store}. {store_slip}"),
            Self::Both => format!(
                "{database} and {store} belong to different deployments. Check --data-dir, --database-url and --blob-url"
            ),
        };
        Error::Setup(format!(
            "{fault}. Neither was changed. If the other half is lost for good, run this once with --force-pair, which \
             gives up the stored jobs"
        ))
    }
}
