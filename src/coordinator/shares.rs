//! Writes an encoding as one blob: the `.npy` files of every share, and then the key. Everything here blocks.
//!
//! No share is offered until that blob is durable and named by its owner. An encoding that is cut short is never seen,
//! so starting again with new noise is safe.

use std::io;
use std::time::Instant;

use super::metrics::Stage;
use super::{Context, Result};
use crate::coding::{Effort, Side, Spec, WriteShare};
use crate::formats::npy::{self, HEADER_BYTES};
use crate::store::{Encoding, Staged, blob_key};

/// Larger writes to each share save less than the memory for them costs to touch.
const LARGEST_WRITE_BYTES: usize = 1 << 20;

/// Takes the next part of the key.
pub type WriteKey<'a> = dyn FnMut(&[u8]) -> io::Result<()> + 'a;

/// An encoding whose blob is yet to be committed.
pub struct StagedEncoding {
    pub blob: Staged,
    pub name: String,
    pub encoding: Encoding,
}

impl Context {
    pub fn effort(&self, plan: &Spec) -> Result<Effort> {
        let threads = Effort::default().threads;
        let band_bytes = plan.engine()?.band_bytes() / threads.max(2);
        Ok(Effort { threads, band_bytes, reads_at_once: self.store.blobs.reads_at_once() })
    }

    /// `encode` makes these sides of every share, and then passes on the key. `owner` is the id of a job or a matrix.
    pub fn stage_encoding(
        &self,
        owner: &str,
        plan: &Spec,
        sides: &[Side],
        encode: impl FnOnce(Effort, &WriteShare, &mut WriteKey) -> Result<()>,
    ) -> Result<StagedEncoding> {
        let started = Instant::now();
        let engine = plan.engine()?;
        let writer = self.store.blobs.create(Some(super::planning::share_bytes(plan, sides)?))?;
        let mut places = [Vec::new(), Vec::new()];
        let mut key_start = 0;
        for _ in 0..plan.shares {
            for &side in sides {
                let payload = engine.share_payload(side);
                let place = writer.start_file(key_start, &npy::header(payload), payload.bytes())?;
                key_start = place.end;
                places[side as usize].push(place);
            }
        }

        let mut effort = self.effort(plan)?;
        let streams = plan.shares * engine.result_payload().planes();
        effort.band_bytes = effort.band_bytes.min(streams * LARGEST_WRITE_BYTES);
        let write_share = |share: usize, side: Side, offset: u64, bytes: &[u8]| {
            writer.write_at(places[side as usize][share].start + HEADER_BYTES as u64 + offset, bytes)
        };
        let mut key_end = key_start;
        encode(effort, &write_share, &mut |part| {
            writer.write_at(key_end, part)?;
            key_end += part.len() as u64;
            Ok(())
        })?;

        let blob = writer.finish()?;
        let name = blob_key(owner, "shares");
        let encoding = Encoding {
            key: Some(blob.span(&name, key_start..key_end)),
            files: places.map(|of_side| of_side.into_iter().map(|place| blob.span(&name, place)).collect()),
            ..Encoding::planned(plan.clone())
        };
        self.metrics.time(Stage::Encode, started);
        Ok(StagedEncoding { blob, name, encoding })
    }
}
