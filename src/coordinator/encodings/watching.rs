//! Looks over the stored matrices for what the coming and going of workers and rows calls for: a warning, or a renewal.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::Encodings;
use crate::coordinator::rounds::new_round;
use crate::coordinator::{Error, Result};
use crate::protocol::{Code, EncodingId, MatrixId, Renew};
use crate::schedule::renewal::{self, Standing};
use crate::schedule::{PresentWorkers, Review};
use crate::store::{Encoding, Matrix};

/// Many matrices are gone through over several reviews. Those that are in trouble are in every one.
const MATRICES_PER_REVIEW: i64 = 32;

/// What one review leaves for the next. It is not stored, so after a restart workers get their full time to return.
#[derive(Default)]
pub struct Watch {
    /// Where the way through all the matrices has got to.
    before_seq: Option<i64>,
    /// Those that have no worker to spare.
    weak: HashMap<MatrixId, Weak>,
}

struct Weak {
    is_lacking: bool,
    /// Which encoding was seen to be stuck, and since when.
    stuck: Option<(EncodingId, i64)>,
}

impl Encodings {
    /// As in the matrix's view: the lesser of those of its serving encodings.
    pub fn margin(&self, matrix: &Matrix, present: &PresentWorkers) -> Result<i64> {
        matrix
            .serving()
            .try_fold(i64::MAX, |least, encoding| Ok(least.min(self.margin_of(matrix, &encoding.id, present)?)))
    }

    pub fn margin_of(&self, matrix: &Matrix, id: &EncodingId, present: &PresentWorkers) -> Result<i64> {
        let Encoding { plan, bindings, .. } = &matrix.encoding_with(id).ok_or_else(Error::superseded)?.inner;
        let usable = self.rounds.usable_workers(&matrix.id, present);
        Ok(renewal::margin(plan.threshold, plan.demand()?, bindings, &usable))
    }

    /// Of every matrix, for the metrics.
    pub async fn margins(&self) -> Result<Vec<(MatrixId, i64)>> {
        let mut sql = self.context.store.read().await?;
        let present = self.context.present_workers(&mut sql).await?;
        let matrices = sql.all_matrices().await?;
        matrices.iter().map(|matrix| Ok((matrix.id.clone(), self.margin(matrix, &present)?))).collect()
    }

    /// Reviews some matrices, starts the renewals that are wanted, and erases the encodings that are done with.
    pub async fn tend(self: &Arc<Self>, watch: &mut Watch) -> Result<()> {
        for id in self.review(watch).await? {
            self.take_up_renewal(&id).await?;
        }
        Ok(())
    }

    /// Returns the matrices whose renewals can be started.
    pub async fn review(&self, watch: &mut Watch) -> Result<Vec<MatrixId>> {
        let matrices = self.matrices_to_review(watch).await?;
        if matrices.is_empty() {
            return Ok(Vec::new());
        }
        let present = self.context.workers_to_plan_for().await?;
        let mut to_renew = Vec::new();
        for matrix in matrices {
            if !matrix.retired.is_empty() {
                self.erase_retired(&matrix.id).await?;
            }
            // Just after a start, a plan would leave out the workers who are on their way back.
            let is_too_soon = present.is_incomplete && present.capacities.len() < matrix.encoding.inner.plan.shares;
            if is_too_soon {
                continue;
            }
            let is_due = self.review_one(&matrix, &present, watch).await? && self.want_renewal(&matrix).await?;
            if is_due || matrix.renewal.is_claimable(self.context.now()) {
                to_renew.push(matrix.id);
            }
        }
        Ok(to_renew)
    }

    async fn matrices_to_review(&self, watch: &mut Watch) -> Result<Vec<Matrix>> {
        let mut sql = self.context.store.read().await?;
        let page = sql.matrices_before(watch.before_seq.unwrap_or(i64::MAX), None, None, MATRICES_PER_REVIEW).await?;
        watch.before_seq = page.get(MATRICES_PER_REVIEW as usize - 1).map(|last| last.seq);
        let mut matrices: BTreeMap<_, _> = page.into_iter().map(|matrix| (matrix.id.clone(), matrix)).collect();

        let stuck = watch.weak.iter().filter(|(_, weak)| weak.stuck.is_some()).map(|(id, _)| id.clone()).collect();
        for id in [sql.matrices_to_tend().await?, self.rounds.matrices_with_failing_holders(), stuck].concat() {
            let Entry::Vacant(place) = matrices.entry(id) else { continue };
            match sql.matrix(place.key()).await? {
                Some(matrix) => _ = place.insert(matrix),
                None => _ = watch.weak.remove(place.key()),
            }
        }
        Ok(matrices.into_values().collect())
    }

    /// Whether it should renew itself now.
    async fn review_one(&self, matrix: &Matrix, present: &PresentWorkers, watch: &mut Watch) -> Result<bool> {
        let now = self.context.now();
        let margin = self.margin(matrix, present)?;
        let before = watch.weak.remove(&matrix.id);
        warn_of_weakening(&matrix.id, margin, before.as_ref());

        let renewal = &matrix.renewal;
        let may_renew = matrix.renew() == Some(Renew::Auto)
            && matrix.failure.is_none()
            && renewal.from_version.is_none()
            && renewal.claim.until <= now;
        let usable = self.rounds.usable_workers(&matrix.id, present);
        let round = new_round(&matrix.encoding.inner.plan, &matrix.options, None, now)?;
        let standing = Standing {
            margin,
            could_be_staffed: may_renew && round.terms().could_be_staffed_by(&usable),
            cost_ms: matrix.serving().map(|encoding| encoding.cost_ms).sum(),
        };
        let stuck_before = before.and_then(|weak| weak.stuck).filter(|(encoding, _)| *encoding == matrix.encoding.id);
        let review = standing.review(stuck_before.map(|(_, since)| since), now);
        if margin <= 0 {
            let stuck =
                if let Review::Stuck { since } = review { Some((matrix.encoding.id.clone(), since)) } else { None };
            watch.weak.insert(matrix.id.clone(), Weak { is_lacking: margin < 0, stuck });
        }
        if may_renew && matrix.extent.has_changed_enough() {
            return Ok(true);
        }
        Ok(review == Review::PlanAgain && self.would_renewal_help(matrix, usable).await?)
    }

    /// Whether these workers have the numbers and the memory for fresh encodings.
    async fn would_renewal_help(&self, matrix: &Matrix, usable: PresentWorkers) -> Result<bool> {
        let plans = match self.plan_renewal(matrix, usable.clone()).await {
            Ok(plans) => plans,
            Err(error) if error.code == Code::TooFewWorkers => return Ok(false),
            // The renewal will fail in the same way, and tell the owner why.
            Err(_) => return Ok(true),
        };
        for plan in plans.all() {
            if usable.count_able(plan.demand()?) < plan.threshold {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// False if another coordinator has renewed the matrix since it was `seen`.
    async fn want_renewal(&self, seen: &Matrix) -> Result<bool> {
        let mut sql = self.context.store.write().await?;
        let Some(mut matrix) = sql.matrix(&seen.id).await?.filter(|now| now.encoding.id == seen.encoding.id) else {
            return Ok(false);
        };
        matrix.renewal.from_version.get_or_insert(matrix.version);
        sql.save_matrix(&matrix).await?;
        sql.commit().await?;
        Ok(true)
    }
}

fn warn_of_weakening(id: &MatrixId, margin: i64, before: Option<&Weak>) {
    if margin < 0 && before.is_none_or(|before| !before.is_lacking) {
        tracing::warn!(matrix = %id, margin, "the present workers cannot finish a product; see sdmm matrices show");
    } else if margin == 0 && before.is_none() {
        tracing::warn!(matrix = %id, margin, "no worker can be spared: if one leaves, products may stop");
    }
}
