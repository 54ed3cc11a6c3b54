//! Which blobs are in use. The sweep erases the others, and a backup copies these.

use std::collections::HashSet;

use super::columns::from_json;
use super::job_rows::Files;
use super::query;
use crate::store::{Error, Span, Sql};

impl Sql {
    /// The key of every blob that a job or a stored matrix still needs.
    pub async fn named_blobs(&mut self) -> Result<HashSet<String>, Error> {
        let mut named = HashSet::new();
        for files in self.column::<String>(query!("SELECT files FROM jobs")).await? {
            named.extend(from_json::<Files>(&files)?.keys().cloned());
        }
        let of_unfinished_jobs = "SELECT s.result FROM shares s JOIN jobs j ON j.id = s.job_id
            WHERE j.state IN ('encoding', 'running', 'decoding')";
        for result in self.column::<String>(query!(of_unfinished_jobs)).await? {
            named.extend(from_json::<Option<Span>>(&result)?.map(|span| span.key));
        }
        // These come first, since a renewal replaces them by a base.
        for files in self.all_change_files().await? {
            named.extend(files.spans().map(|span| span.key.clone()));
        }
        for matrix in self.all_matrices().await? {
            named.extend(matrix.blobs());
        }
        Ok(named)
    }
}
