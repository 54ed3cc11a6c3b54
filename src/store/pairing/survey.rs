//! Reads what a database and a blob store say about each other. The database may be of any age, or not exist.

use super::verdict::{Contents, Stamp, Verdict, judge_contents, judge_stamps};
use crate::store::database::ExistingDatabase;
use crate::store::sql::{Files, from_json};
use crate::store::{Blobs, Error, Location};

pub(super) async fn judge(
    database: Option<&ExistingDatabase>,
    blobs: &Blobs,
    location: &Location,
) -> Result<Verdict, Error> {
    loop {
        let before = stamp(database).await?;
        let verdict = match judge_stamps(before.as_ref(), &blobs.stamps().await?) {
            Some(verdict) => verdict,
            None => judge_contents(&contents(database, blobs, location).await?),
        };
        // Otherwise another coordinator was pairing them meanwhile, and we may have seen half of its work.
        if stamp(database).await? == before {
            return Ok(verdict);
        }
    }
}

async fn stamp(database: Option<&ExistingDatabase>) -> Result<Option<Stamp>, Error> {
    let Some(database) = database else { return Ok(None) };
    let row = database.rows("deployment", "SELECT id, paired FROM deployment").await?.pop();
    Ok(row.map(|(id, paired)| Stamp { id, paired }))
}

async fn contents(database: Option<&ExistingDatabase>, blobs: &Blobs, location: &Location) -> Result<Contents, Error> {
    let mut contents = Contents { stored_keys: blobs.keys().await?, ..Contents::default() };
    let Some(database) = database else { return Ok(contents) };
    contents.share_a_directory = location.database_url.is_none() && location.blob_url.is_none();
    for (id, files) in database.rows::<(String, String)>("jobs", "SELECT id, files FROM jobs").await? {
        contents.named_keys.extend(from_json::<Files>(&files)?.keys().cloned());
        contents.jobs.insert(id);
    }
    for (name, value) in database.rows::<(String, i64)>("counters", "SELECT name, value FROM counters").await? {
        contents.was_used |= value > 0;
        if name == "jobs" {
            contents.deleted_jobs = (value as usize).saturating_sub(contents.jobs.len());
        }
    }
    Ok(contents)
}
