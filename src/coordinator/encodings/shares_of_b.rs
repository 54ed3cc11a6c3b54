//! Makes the shares of a stored matrix's job. Only B's side is new, and A's is the matrix's.

use std::io;
use std::sync::Arc;

use super::Encodings;
use super::snapshot::{Goal, Snapshot};
use crate::coding::{ErrorBounds, Side, Spec};
use crate::coordinator::contents::Patch;
use crate::coordinator::shares::StagedEncoding;
use crate::coordinator::{Context, Result, lock};
use crate::matrix::Source;
use crate::protocol::JobId;
use crate::store::{Blobs, Encoding, Span, Staged, StoredInput, blob_key, blocking};

pub struct SharesOfB {
    pub stored: StoredInput,
    pub encoding: Encoding,
    pub patch: Option<Span>,
}

impl SharesOfB {
    pub fn blobs(&self) -> Vec<String> {
        self.encoding.key.iter().chain(&self.patch).map(|span| span.key.clone()).collect()
    }
}

struct StagedShares {
    shares: SharesOfB,
    bounds: ErrorBounds,
    blobs: Vec<(Staged, String)>,
}

impl Encodings {
    /// The caller has reserved the memory, and names the blobs in the job or else erases them.
    pub async fn commit_shares_of_b(
        &self,
        snapshot: &Arc<Snapshot>,
        id: &JobId,
        b: Arc<dyn Source>,
        plan: Spec,
        goal: Goal,
    ) -> Result<(SharesOfB, ErrorBounds)> {
        let context = self.context.clone();
        let snapshot = snapshot.clone();
        let id = id.clone();
        let staged = blocking(move || stage(&context, &snapshot, &id, b, plan, goal)).await?;
        self.context.store.blobs.commit_all(staged.blobs).await?;
        Ok((staged.shares, staged.bounds))
    }
}

/// Blocks.
fn stage(
    context: &Context,
    snapshot: &Snapshot,
    id: &JobId,
    b: Arc<dyn Source>,
    plan: Spec,
    goal: Goal,
) -> Result<StagedShares> {
    let preparation = snapshot.prepare(b, goal, &context.store.blobs)?;
    let prepared = preparation.scale(plan.clone(), context.effort(&plan)?)?;
    let StagedEncoding { blob, name, mut encoding } =
        context.stage_encoding(id, &prepared.plan, &[Side::B], |effort, write_share, write_key| {
            prepared.encode(&mut rand::rng(), effort, write_share)?;
            Ok(prepared.secrets.stored_parts().try_for_each(|part| write_key(&part))?)
        })?;
    // A share of B goes with the matrix's share of the same number, and so to the parties that are bound to that.
    let of_a = &snapshot.encoding;
    encoding.files[Side::A as usize] = of_a.record.inner.files[Side::A as usize].clone();
    encoding.bindings = lock(&of_a.bindings).clone();

    let mut blobs = vec![(blob, name)];
    let mut patch = None;
    if let Some(own) = &preparation.patch {
        let staged = stage_patch(&context.store.blobs, own)?;
        let name = blob_key(id, "patch");
        patch = Some(staged.whole(&name));
        blobs.push((staged, name));
    }
    let shares = SharesOfB { stored: of_a.stored.clone(), encoding, patch };
    Ok(StagedShares { shares, bounds: prepared.error_bounds()?, blobs })
}

/// Blocks.
fn stage_patch(blobs: &Blobs, patch: &Patch) -> io::Result<Staged> {
    let (outline, scalars) = patch.stored_parts()?;
    let writer = blobs.create(Some((outline.len() + scalars.len()) as u64))?;
    writer.write_in_turn(0, [&outline[..], scalars].into_iter())?;
    writer.finish()
}
