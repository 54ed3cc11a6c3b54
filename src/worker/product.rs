//! A share's product, as the bytes to upload.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use tokio::sync::oneshot;

use super::operands::Operands;
use crate::matrix::Buffer;
use crate::platform::tasks;

/// Each band packs B again, which costs a few percent at this height.
const MIN_BAND_ROWS: usize = 512;
/// Each band is also a task and a write, so short rows go in taller bands.
const MIN_BAND_BYTES: usize = 1 << 20;
/// Up to this, a band is computed long before the coordinator would take the pause for a stall.
const MAX_BAND_FLOPS: usize = 40_000_000_000;
/// Up to this inner dimension, computing a result is about as cheap as sending it.
const MAX_BANDED_INNER: usize = 2048;
/// A smaller result is not worth cutting up.
const MIN_BANDED_BYTES: usize = 4 << 20;

pub(super) enum Product {
    Whole(Bytes),
    /// Too cheap to be worth its memory: it is computed band by band during the upload, and again if that is repeated.
    Banded {
        operands: Arc<Operands>,
        threads: usize,
    },
}

impl Product {
    /// Blocks.
    pub fn new(operands: Operands, threads: usize) -> Self {
        let height = band_rows(&operands);
        let is_cheap = |[inner, per_row]: [usize; 2]| inner <= MAX_BANDED_INNER && height * per_row <= MAX_BAND_FLOPS;
        let [rows, row_bytes] = operands.rows();
        let is_large = rows >= 2 * height && rows * row_bytes >= MIN_BANDED_BYTES;
        if is_large && operands.cost_by_rows(threads).is_some_and(is_cheap) {
            return Self::Banded { operands: Arc::new(operands), threads };
        }
        Self::Whole(compute(&operands, 0..rows, threads, None, None))
    }

    /// The entries, row by row.
    pub fn bytes(&self) -> BoxStream<'static, io::Result<Bytes>> {
        let (operands, threads) = match self {
            Self::Whole(bytes) => return stream::iter([Ok(bytes.clone())]).boxed(),
            Self::Banded { operands, threads } => (operands.clone(), *threads),
        };
        let bands =
            stream::try_unfold((0, None), move |(first, previous): (usize, Option<oneshot::Receiver<Buffer>>)| {
                let operands = operands.clone();
                let band = first..operands.rows()[0].min(first + band_rows(&operands));
                let next = band.end;
                async move {
                    if band.is_empty() {
                        return Ok(None);
                    }
                    let reused = match previous {
                        Some(sent) => sent.await.ok(),
                        None => None,
                    };
                    let (give_back, sent) = oneshot::channel();
                    let computed =
                        tasks::spawn_blocking(move || compute(&operands, band, threads, reused, Some(give_back)));
                    Ok(Some((computed.await?, (next, Some(sent)))))
                }
            });
        bands.boxed()
    }
}

fn band_rows(operands: &Operands) -> usize {
    let [_, row_bytes] = operands.rows();
    MIN_BAND_ROWS.max(MIN_BAND_BYTES / row_bytes.max(1))
}

/// Makes these rows in `reused`, which is large enough, or else in new memory. Blocks.
fn compute(
    operands: &Operands,
    rows: Range<usize>,
    threads: usize,
    reused: Option<Buffer>,
    give_back: Option<oneshot::Sender<Buffer>>,
) -> Bytes {
    let length = rows.len() * operands.rows()[1];
    let mut words = reused.unwrap_or_else(|| Buffer::populated(length.div_ceil(size_of::<f64>())));
    operands.multiply(rows, &mut bytemuck::cast_slice_mut(&mut words)[..length], threads);
    Bytes::from_owner(Lent { words, give_back }).slice(..length)
}

/// Memory that the network has for a while, and that comes back to be used again once it is sent.
struct Lent {
    words: Buffer,
    give_back: Option<oneshot::Sender<Buffer>>,
}

impl AsRef<[u8]> for Lent {
    fn as_ref(&self) -> &[u8] {
        bytemuck::cast_slice(&self.words)
    }
}

impl Drop for Lent {
    fn drop(&mut self) {
        if let Some(give_back) = self.give_back.take() {
            let _ = give_back.send(std::mem::take(&mut self.words));
        }
    }
}
