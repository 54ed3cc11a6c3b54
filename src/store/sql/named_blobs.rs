//! Which blobs are in use. The sweep erases the others, and a backup copies these.

use std::collections::HashSet;

use crate::store::{Error, MatrixRow, Sql};

impl Sql {
    /// The key of every blob that a job or a stored matrix still needs.
    pub async fn named_blobs(&mut self) -> Result<HashSet<String>, Error> {
        let mut named = HashSet::new();
        for job in self.all_job_files().await? {
            named.extend(job.files.0.keys().cloned());
            if !job.state.has_ended() {
                let shares = self.shares(&job.id).await?;
                named.extend(shares.into_iter().filter_map(|share| Some(share.result.0?.key)));
            }
        }
        let matrices = self.matrices_before(i64::MAX, None, i64::MAX).await?;
        named.extend(matrices.into_iter().flat_map(MatrixRow::into_keys));
        Ok(named)
    }
}
