//! Queries for starting on a restored copy.

use super::query;
use crate::store::{Error, Sql, Store};

pub(in crate::store) const MARK_AS_RESTORED: &str = "UPDATE deployment SET restored = 1";

impl Store {
    /// Gives the database the mark that a backup has from the start.
    pub async fn mark_as_restored(&self) -> Result<(), Error> {
        let mut sql = self.write().await?;
        sql.execute(query!(MARK_AS_RESTORED)).await?;
        sql.commit().await
    }
}

impl Sql {
    /// Removes the mark, and says whether it was there. Another coordinator that asks waits until this transaction ends.
    pub async fn take_restored_mark(&mut self) -> Result<bool, Error> {
        let text = "UPDATE deployment SET restored = 0 WHERE restored = 1 RETURNING restored";
        Ok(self.first::<(i64,)>(query!(text)).await?.is_some())
    }
}
