//! What becomes of a stored matrix's product that the present workers cannot finish.

use std::collections::{HashMap, HashSet};
use std::sync::Mutex;

use super::{Rounds, new_round};
use crate::coordinator::{Result, lock};
use crate::protocol::{EncodingId, Failure, MatrixId, WorkerId};
use crate::schedule::renewal::Detour;
use crate::schedule::{Outlook, PresentWorkers};
use crate::store::{Event, Job, Matrix, Sql};

/// A round that is still stuck says so again well within this time.
const REPORT_LASTS_MS: i64 = 3000;
/// The code of a job that was stuck on a retired encoding, and could not move to the fresh one.
pub const RENEWED_CODE: &str = "matrix_renewed";

/// For each matrix, the holders that a stuck round has lately found to be of no use, and when.
#[derive(Default)]
pub struct FailingHolders(Mutex<HashMap<MatrixId, HashMap<WorkerId, i64>>>);

impl Rounds {
    /// For a round on this encoding of the matrix. `None` if it is to go on.
    pub fn review_stored(&self, matrix: &Matrix, encoding: &EncodingId, outlook: &Outlook) -> Option<Detour> {
        if matrix.encoding_with(encoding).is_none() && outlook.round.lacking() > 0 {
            return Some(Detour::FreshEncoding);
        }
        let is_serving = matrix.is_served_by(encoding);
        if is_serving && outlook.is_surely_stuck() {
            let failing = outlook.failing_holders().into_iter().map(|holder| (holder, outlook.now));
            lock(&self.failing.0).entry(matrix.id.clone()).or_default().extend(failing);
        }
        outlook.detour(!is_serving, matrix.options.falls_back())
    }

    /// Those of the present workers that this matrix can count on.
    pub fn usable_workers(&self, matrix: &MatrixId, present: &PresentWorkers) -> PresentWorkers {
        let failing: HashSet<_> = self.recent_failures().remove(matrix).unwrap_or_default().into_keys().collect();
        let mut usable = present.clone();
        usable.capacities.retain(|worker, _| !failing.contains(worker));
        usable
    }

    pub fn matrices_with_failing_holders(&self) -> Vec<MatrixId> {
        self.recent_failures().into_keys().collect()
    }

    fn recent_failures(&self) -> HashMap<MatrixId, HashMap<WorkerId, i64>> {
        let since = self.context.now() - REPORT_LASTS_MS;
        let mut by_matrix = lock(&self.failing.0);
        by_matrix.values_mut().for_each(|holders| holders.retain(|_, reported_at| *reported_at > since));
        by_matrix.retain(|_, holders| !holders.is_empty());
        by_matrix.clone()
    }

    /// Withdraws a locked job's shares, and leaves it to be taken up again. The caller saves it.
    pub async fn take_detour(&self, sql: &mut Sql, job: &mut Job, detour: Detour) -> Result<()> {
        if job.request.kept_b.is_none() {
            let failure = match detour {
                Detour::FreshEncoding => Failure::new(RENEWED_CODE, "its matrix has a fresh encoding; post it again"),
                Detour::Locally => Failure::new(Failure::DEADLINE_EXCEEDED, "the present workers cannot finish it"),
            };
            self.fail(job, failure);
            return Ok(());
        }
        if detour == Detour::FreshEncoding {
            job.note_once(
                "the workers could not finish with the matrix's old encoding, so B was encoded again for the new",
            );
        }
        sql.withdraw_shares(job).await?;
        sql.raise_after_commit(Event::LeaseEnded);
        sql.raise_after_commit(Event::Upkeep);
        let plan = job.encoding.plan.clone();
        let round = new_round(&plan, &job.request.options, None, self.context.now())?;
        job.start_over(plan, round);
        job.request.is_local = detour == Detour::Locally;
        Ok(())
    }
}
