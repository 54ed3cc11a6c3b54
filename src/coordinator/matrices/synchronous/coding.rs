//! Encodes and decodes a product in memory. Everything here blocks, on one thread, since many may be under way.

use std::sync::{Arc, Mutex};

use bytes::Bytes;

use super::preparing::Reserved;
use crate::coding::{Effort, ErrorBounds, Secrets, Side};
use crate::coordinator::contents::Patch;
use crate::coordinator::decoding::{self, Decoding, InMemory, Inputs, Outcome, ResultEntries};
use crate::coordinator::encodings::Goal;
use crate::coordinator::memory::Reservation;
use crate::coordinator::memory_file::MemoryFile;
use crate::coordinator::rounds::new_round;
use crate::coordinator::sync_products::{ShareInMemory, SyncProduct};
use crate::coordinator::{Result, kept, lock};
use crate::matrix::Source;
use crate::protocol::{Renew, Warning};
use crate::schedule::AcceptedResult;
use crate::store::Blobs;

const EFFORT: Effort = Effort { threads: 1, band_bytes: 512 << 10, reads_at_once: 1 };

/// A synchronous product, with what its request alone needs and no worker may see.
pub struct EncodedProduct {
    pub product: Arc<SyncProduct>,
    /// Those from reading B.
    pub notes: Vec<String>,
    pub renew: Option<Renew>,
    warnings: Vec<Warning>,
    secrets: Secrets,
    patch: Option<Patch>,
    /// As the workers multiply it.
    b: Arc<dyn Source>,
}

/// The results in hand at one moment, and their files in the same order.
pub struct ResultsInHand {
    pub results: Vec<AcceptedResult>,
    pub files: Vec<Arc<MemoryFile>>,
}

pub fn encode(reserved: &Reserved, goal: Goal, blobs: &Blobs, now: i64) -> Result<(EncodedProduct, ErrorBounds)> {
    let Reserved { snapshot, b, plan, memory } = reserved;
    let preparation = snapshot.prepare(b.matrix.clone(), goal, blobs)?;
    let prepared = preparation.scale(plan.clone(), EFFORT)?;
    let payload = prepared.plan.engine()?.share_payload(Side::B);
    let files = Mutex::new(Vec::from_iter((0..prepared.plan.shares).map(|_| MemoryFile::zeros(payload))));
    prepared.encode(&mut rand::rng(), EFFORT, &|share, _, offset, bytes| {
        lock(&files)[share].write_at(offset, bytes);
        Ok(())
    })?;
    let share =
        |file: MemoryFile| ShareInMemory { crc32: crc32fast::hash(file.as_ref()), file: Bytes::from_owner(file) };
    let shares = lock(&files).drain(..).map(share).collect();

    let bounds = prepared.error_bounds()?;
    let plan = prepared.plan;
    let secrets = prepared.secrets;
    let round = new_round(&plan, &snapshot.matrix.options, None, now)?;
    let encoded = EncodedProduct {
        product: Arc::new(SyncProduct::new(plan, snapshot.encoding.clone(), shares, round, memory.clone())),
        notes: b.notes.clone(),
        renew: snapshot.matrix.renew(),
        warnings: [&snapshot.matrix.warnings[..], &b.warnings].concat(),
        secrets,
        patch: preparation.patch,
        b: preparation.b,
    };
    Ok((encoded, bounds))
}

pub fn decode(encoded: &EncodedProduct, in_hand: &ResultsInHand, blobs: &Blobs) -> Result<Outcome<MemoryFile>> {
    let request = Decoding {
        plan: &encoded.product.plan,
        secrets: &encoded.secrets,
        results: &in_hand.results,
        entries: in_hand.files.iter().map(|file| &**file as &dyn ResultEntries).collect(),
        input_warnings: &encoded.warnings,
        patch: encoded.patch.as_ref(),
        effort: EFFORT,
    };
    decoding::decode(&request, &InMemory, || {
        let Some(a) = encoded.product.encoding.record.encoded_rows() else { return Ok(None) };
        Ok(Some(Inputs { a: kept::open(blobs, a)?, b: encoded.b.clone(), _memory: Reservation::new() }))
    })
}
