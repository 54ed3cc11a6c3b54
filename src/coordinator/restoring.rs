//! Starts on a restored copy, which has forgotten all that happened after it was made.
//!
//! Any worker may have been given any share since, so every encoding is sealed: its shares go only to their holders on
//! record. An analog job may also have been encoded again since, so what was left of its leakage counts as spent.

use super::lifecycle::existing_job;
use super::lifecycle::ledger::Ledger;
use super::{Lifecycle, Result};
use crate::protocol::JobState;
use crate::schedule::Successor;
use crate::store::{JobRow, MatrixRow, Sql};

const FAILURE_CODE: &str = "restored";
const SEALED_NOTE: &str =
    "a backup was restored, so the shares that were made before it go only to their holders on record";
const UNDERCOUNT_NOTE: &str =
    "a backup was restored, so leakage_bits leaves out any products between the backup and the restore";

/// Does nothing unless the database is marked as restored. The mark goes in the same transaction.
pub async fn seal_if_restored(lifecycle: &Lifecycle) -> Result<()> {
    let mut sql = lifecycle.store.write().await?;
    if !sql.take_restored_mark().await? {
        return Ok(());
    }
    for id in sql.unfinished_job_ids().await? {
        let job = existing_job(&mut sql, &id).await?;
        seal_job(lifecycle, &mut sql, job).await?;
    }
    for matrix in sql.matrices_before(i64::MAX, None, i64::MAX).await? {
        seal_matrix(&mut sql, matrix).await?;
    }
    sql.commit().await?;
    tracing::warn!(
        "this is a restored copy, and bindings made after the copy are unknown. From now on, the shares of its matrices \
         and unfinished jobs go only to their holders on record"
    );
    tracing::warn!(
        "tokens that were revoked, rotated or suspended after the copy work again, and what was deleted is back. Check \
         `sdmm workers list`, and repeat those steps"
    );
    Ok(())
}

async fn seal_job(lifecycle: &Lifecycle, sql: &mut Sql, mut job: JobRow) -> Result<()> {
    if job.state == JobState::Encoding {
        // It has no shares yet, and fresh ones leak nothing.
        if job.is_modular() {
            return Ok(());
        }
        let detail = "a backup was restored, and the job may have been encoded and spent its leakage since the backup; \
            post it again if you accept that it leaks again";
        return lifecycle.fail_job(sql, &mut job, FAILURE_CODE, detail.into()).await;
    }
    job.sealed = 1;
    job.leakage_left = 0.0;
    let snapshot = Ledger::load(sql, &job, lifecycle.clock.now()).await?.snapshot;
    if snapshot.successor != Successor::Possible && !snapshot.holders_could_finish() {
        let detail = format!("{SEALED_NOTE}, who are too few to finish the job; {}", way_out(&job));
        return lifecycle.fail_job(sql, &mut job, FAILURE_CODE, detail).await;
    }
    job.note_once(SEALED_NOTE);
    Ok(sql.save_job(&job).await?)
}

async fn seal_matrix(sql: &mut Sql, mut matrix: MatrixRow) -> Result<()> {
    let notes = &mut matrix.notes.0;
    notes.retain(|note| note != SEALED_NOTE && note != UNDERCOUNT_NOTE);
    notes.push(SEALED_NOTE.into());
    if matrix.plan.0.leakage > 0.0 {
        notes.push(UNDERCOUNT_NOTE.into());
    }
    Ok(sql.seal_matrix(&matrix).await?)
}

/// What the owner can do about a sealed encoding whose present holders cannot finish the job.
pub fn remedy(job: &JobRow, successor: Successor) -> String {
    let advice = match successor {
        Successor::Possible => format!(
            "the job is planned again once any {} workers with enough memory have been present for {} s",
            2 * job.plan.0.colluding + 1,
            job.lease_ms / 1000
        ),
        Successor::BudgetSpent | Successor::Fixed => format!("to use other workers, {}", way_out(job)),
    };
    format!("{SEALED_NOTE}: {advice}")
}

/// How the owner gets a fresh encoding.
fn way_out(job: &JobRow) -> String {
    let action = if job.matrix_id.is_some() { "store the matrix again" } else { "post the job again" };
    if job.is_modular() { action.into() } else { format!("{action}, which leaks again") }
}
