//! Starts on a restored copy, which has forgotten all that happened after it was made.
//!
//! Any worker may have been given any share since, so every encoding is sealed: its shares go only to their holders on
//! record. An analog job may also have been encoded again since, so what was left of its leakage counts as spent.

use super::rounds::waiting::{SEALED_NOTE, way_to_fresh_encoding};
use super::rounds::{Rounds, existing_job};
use super::{Context, Result};
use crate::protocol::{Failure, JobState, Renew};
use crate::schedule::Successor;
use crate::store::{Job, Matrix, Renewal};

const FAILURE_CODE: &str = "restored";
const UNDERCOUNT_NOTE: &str =
    "a backup was restored, so leakage_bits leaves out any products and renewals between the backup and the restore";

/// Does nothing unless the database is marked as restored. The mark goes in the same transaction.
pub async fn seal_if_restored(context: &Context, rounds: &Rounds) -> Result<()> {
    let mut sql = context.store.write().await?;
    if !sql.take_restored_mark().await? {
        return Ok(());
    }
    for id in sql.unfinished_job_ids().await? {
        let mut job = existing_job(&mut sql, &id).await?;
        if let Err(detail) = seal_job(&mut job) {
            rounds.fail(&mut job, Failure::new(FAILURE_CODE, detail));
        }
        rounds.save(&mut sql, &mut job).await?;
    }
    for mut matrix in sql.all_matrices().await? {
        seal_matrix(&mut matrix);
        sql.save_matrix(&matrix).await?;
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

/// The error says why the job cannot go on.
fn seal_job(job: &mut Job) -> Result<(), String> {
    let plan = &job.encoding.plan;
    if job.state == JobState::Encoding {
        // It has no shares yet, and making them is safe only if they leak nothing.
        let detail = "a backup was restored, and the job may have been encoded and spent its leakage since the backup; \
            post it again if you accept that it leaks again";
        return if plan.leakage > 0.0 { Err(detail.into()) } else { Ok(()) };
    }
    let bindings = &mut job.encoding.bindings;
    bindings.is_sealed = true;
    job.round.forfeit_budget();
    let may_move_on =
        job.request.options.renew == Some(Renew::Auto) || job.round.successor(bindings) == Successor::Possible;
    if !may_move_on && !job.round.bound_parties_could_finish(bindings) {
        let way_out = way_to_fresh_encoding(plan, None);
        return Err(format!("{SEALED_NOTE}, who are too few to finish the job; {way_out}"));
    }
    job.note_once(SEALED_NOTE);
    Ok(())
}

fn seal_matrix(matrix: &mut Matrix) {
    for encoding in matrix.retired.iter_mut().chain(&mut matrix.transpose).chain([&mut matrix.encoding]) {
        encoding.inner.bindings.is_sealed = true;
    }
    matrix.notes.retain(|note| note != SEALED_NOTE && note != UNDERCOUNT_NOTE);
    matrix.notes.push(SEALED_NOTE.into());
    if matrix.encoding.inner.plan.leakage > 0.0 {
        // A renewal that was asked for may have been made since, and another would leak again.
        matrix.renewal = Renewal::default();
        matrix.notes.push(UNDERCOUNT_NOTE.into());
    }
}
