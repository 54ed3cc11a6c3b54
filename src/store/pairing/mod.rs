//! Ties a database to its blob store with one deployment id, stamped in both.
//!
//! The sweep erases the blobs that the database does not know, and a missing blob fails its job. So a database with
//! the wrong store would destroy both, and such a pair is refused before anything is written to either.
//!
//! The id goes into the database, then into the store, and then the database is marked as paired. A start that finds
//! this half done finishes it.

mod survey;
#[cfg(test)]
mod tests;
mod verdict;

use self::verdict::{Mismatch, Verdict};
use super::database::ExistingDatabase;
use super::sql::query;
use super::{Blobs, Error, Location, Store};
use crate::protocol::random_hex;

/// Fails unless the two belong together, or may be paired. It only reads.
pub(super) async fn check(location: &Location, blobs: &Blobs) -> Result<(), Error> {
    let database = ExistingDatabase::open(location).await?;
    let verdict = survey::judge(database.as_ref(), blobs, location).await;
    if let Some(database) = database {
        database.close().await;
    }
    match verdict? {
        Verdict::Allowed => Ok(()),
        Verdict::Refused(mismatch) => Err(mismatch.explain(location, blobs)),
    }
}

/// Finishes a pairing that [`check`] has allowed, and gives the deployment's id.
pub(super) async fn complete(store: &Store, location: &Location) -> Result<String, Error> {
    let mut sql = store.write().await?;
    let text = "INSERT INTO deployment (only_row, id, paired, probes) VALUES (1, $1, 0, 0) ON CONFLICT DO NOTHING";
    sql.execute(query!(text, random_hex())).await?;
    sql.commit().await?;

    // The update is a lock, so that coordinators that start together take turns.
    let mut sql = store.write().await?;
    let blobs = &store.blobs;
    let stamp = sql.first(query!("UPDATE deployment SET id = id RETURNING id, paired")).await?;
    let (id, paired): (String, i64) = stamp.ok_or(sqlx::Error::RowNotFound)?;
    if paired == 0 {
        blobs.add_stamp(&id).await?;
        // Another database may have been stamping the same store. Both look afterwards, so they cannot both win.
        if blobs.stamps().await? != [id.as_str()] {
            blobs.remove_stamp(&id).await?;
            return Err(Mismatch::OtherDatabase.explain(location, blobs));
        }
        sql.execute(query!("UPDATE deployment SET paired = 1")).await?;
    } else if !blobs.stamps().await?.contains(&id) {
        return Err(Mismatch::OtherStore.explain(location, blobs));
    }
    sql.commit().await?;
    Ok(id)
}

/// Pairs the two under a new id, so that neither opens with its former other half.
pub(super) async fn force(store: &Store) -> Result<(), Error> {
    let id = random_hex();
    let blobs = &store.blobs;
    blobs.add_stamp(&id).await?;
    let mut sql = store.write().await?;
    let text = "INSERT INTO deployment (only_row, id, paired, probes) VALUES (1, $1, 1, 0)
        ON CONFLICT (only_row) DO UPDATE SET id = $1, paired = 1";
    sql.execute(query!(text, &id)).await?;
    sql.commit().await?;
    for former in blobs.stamps().await?.iter().filter(|stamp| **stamp != id) {
        blobs.remove_stamp(former).await?;
    }
    Ok(())
}
