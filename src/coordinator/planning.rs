//! Plans for the workers who are present, within the coordinator's limits.

use super::{Context, Error, Limits, Result};
use crate::coding::{self, Options, Side, Spec};
use crate::matrix::Payload;
use crate::protocol::{ByteSize, Code, JobOptions, Purpose};
use crate::schedule::PresentWorkers;

impl Context {
    pub async fn workers_to_plan_for(&self) -> Result<PresentWorkers> {
        self.present_workers(&mut self.store.read().await?).await
    }
}

/// The planner's options, once those that it does not see have been checked.
pub fn options_for(options: &JobOptions, purpose: Purpose, present: &PresentWorkers) -> Result<Options> {
    options.require_valid(purpose)?;
    let options = Options { stored: purpose == Purpose::Matrix, ..options.for_planner() };
    Ok(Options { present: present.memories(options.share_kind()), ..options })
}

/// The plan that `plan` makes, with no more than `--max-shares`. Blocks.
pub fn within_limits(
    limits: &Limits,
    mut options: Options,
    plan: &dyn Fn(&Options) -> Result<Spec, coding::Error>,
) -> Result<Spec> {
    let max_shares = usize::from(limits.max_shares);
    let mut chosen = plan(&options)?;
    if chosen.shares > max_shares {
        options.workers = options.workers.map(|_| max_shares);
        options.present.sort_unstable_by(|left, right| right.cmp(left));
        options.present.truncate(max_shares);
        chosen = match plan(&options) {
            Err(coding::Error::TooFewWorkers { .. }) => chosen,
            smaller => smaller?,
        };
    }
    if chosen.shares > max_shares {
        let detail = format!("this needs {} shares, past the limit of {max_shares} (--max-shares)", chosen.shares);
        return Err(Error::new(Code::TooLarge, detail));
    }
    Ok(chosen)
}

pub fn require_product_fits(limits: &Limits, plan: &Spec) -> Result<()> {
    let product = plan.product_layout();
    let largest = ByteSize(limits.matrix().max_bytes);
    if product.bytes() > largest.0 {
        let detail = format!("the {product} product is past the limit of {largest} (a quarter of --max-memory)");
        return Err(Error::new(Code::TooLarge, detail));
    }
    Ok(())
}

/// The size of these sides of all the shares.
pub fn share_bytes(plan: &Spec, sides: &[Side]) -> Result<u64> {
    let engine = plan.engine()?;
    let of_one = sides.iter().map(|&side| engine.share_payload(side).file_bytes()).fold(0, u64::saturating_add);
    Ok(of_one.saturating_mul(plan.shares as u64))
}

/// The most that a product holds beside its inputs: the shares that are made for it, their results, and itself.
pub fn round_bytes(plan: &Spec) -> Result<u64> {
    let sides = if plan.stored.is_some() { &[Side::B][..] } else { &Side::BOTH };
    let results = plan.engine()?.result_payload().file_bytes().saturating_mul(plan.shares as u64);
    let product = Payload::from(plan.product_layout()).file_bytes();
    Ok(share_bytes(plan, sides)?.saturating_add(results).saturating_add(product))
}
