//! Encodes and decodes a query in memory. Everything here blocks, on one thread, since many may be under way.

use std::sync::{Arc, Mutex};

use bytes::Bytes;

use crate::coding::{Effort, Secrets, Side};
use crate::coordinator::decoding::{self, Decoding, InMemory, Inputs, Outcome, WorkerResult};
use crate::coordinator::matrices::shelf::OpenMatrix;
use crate::coordinator::matrices::{MemoryFile, Order, Returned};
use crate::coordinator::memory::Reservation;
use crate::coordinator::{Result, kept, lock};
use crate::matrix::Source;
use crate::protocol::{Report, WorkerId};
use crate::store::{Blobs, JobRow, Span};

const EFFORT: Effort = Effort { threads: 1, band_bytes: 512 << 10, reads_at_once: 1 };

/// What decoding needs of a query, and no worker may see.
pub struct Private {
    secrets: Secrets,
    b: Arc<dyn Source>,
}

pub fn encode(
    mut job: JobRow,
    matrix: Arc<OpenMatrix>,
    b: Box<dyn Source>,
    _memory: Reservation,
) -> Result<(Arc<Order>, Arc<Private>)> {
    let query = matrix.key.prepare(&*b, job.plan.0, EFFORT)?;
    let payload = query.plan.engine()?.share_payload(Side::B);
    let files = Mutex::new(Vec::from_iter((0..query.plan.shares).map(|_| MemoryFile::zeros(payload))));
    query.encode(&mut rand::rng(), EFFORT, &|share, _, offset, bytes| {
        lock(&files)[share].write_at(offset, bytes);
        Ok(())
    })?;
    let described = |file: MemoryFile| {
        let span =
            Span { key: String::new(), offset: 0, bytes: payload.file_bytes(), crc32: crc32fast::hash(file.as_ref()) };
        (Bytes::from_owner(file), span)
    };
    let of_b = lock(&files).drain(..).map(described).collect();
    job.plan.0 = query.plan;
    let private = Arc::new(Private { secrets: query.secrets, b: b.into() });
    Ok((Arc::new(Order { job, matrix, of_b, is_due: Default::default(), _memory }), private))
}

pub struct Decoded {
    pub product: MemoryFile,
    pub measured_error: f64,
    pub report: Report,
    /// Those whose results passed their check, and were outvoted.
    pub liars: Vec<WorkerId>,
}

pub fn decode(order: &Order, private: &Private, returned: &[Arc<Returned>], blobs: &Blobs) -> Result<Outcome<Decoded>> {
    let results = returned.iter().map(|result| WorkerResult {
        share: result.share,
        residual: result.residual,
        doubted: false,
        entries: &*result.file,
    });
    let request = Decoding {
        plan: &order.job.plan.0,
        secrets: &private.secrets,
        results: results.collect(),
        input_warnings: &order.job.warnings.0,
        effort: EFFORT,
    };
    let open_inputs = || {
        let Some(a) = &order.matrix.row.data.0 else { return Ok(None) };
        Ok(Some(Inputs { a: kept::open(blobs, a)?, b: private.b.clone(), _memory: Reservation::new() }))
    };
    Ok(decoding::decode(&request, &InMemory, open_inputs)?.map(|product| Decoded {
        product: product.file,
        measured_error: product.measured_error,
        report: Report { notes: [order.job.notes.0.clone(), product.report.notes].concat(), ..product.report },
        liars: product.liars.iter().map(|&at| returned[at].worker_id.clone()).collect(),
    }))
}
