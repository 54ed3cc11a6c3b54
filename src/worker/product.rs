//! A share's product, as the bytes to upload.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use tokio::sync::oneshot;

use crate::matrix::{Array, Layout, kernel};

/// Each band packs B again, which costs a few percent at this height.
const BAND_ROWS: usize = 512;
/// Up to this, a band is computed long before the coordinator would take the pause for a stall.
const MAX_BAND_FLOPS: usize = 40_000_000_000;
/// Up to this inner dimension, computing a result is about as cheap as sending it.
const MAX_BANDED_INNER: usize = 2048;

pub(super) enum Product {
    Whole(Bytes),
    /// Too cheap to be worth its memory: it is computed band by band during the upload, and again if that is repeated.
    Banded {
        sides: Arc<[Array; 2]>,
        layout: Layout,
        threads: usize,
    },
}

impl Product {
    /// The sides must fit each other, and `layout` is their product's. Blocks.
    pub fn new([a, b]: [Array; 2], layout: Layout, threads: usize) -> Self {
        let ([rows, cols], inner) = (layout.shape, b.layout().shape[0]);
        let band_flops = 2 * BAND_ROWS * inner * cols * layout.dtype.field().parts().pow(2);
        let cheap = inner <= MAX_BANDED_INNER
            && band_flops <= MAX_BAND_FLOPS
            && !kernel::suits_3m(a.layout(), b.layout(), threads);
        if cheap && rows >= 2 * BAND_ROWS {
            return Self::Banded { sides: Arc::new([a, b]), layout, threads };
        }
        let mut array = Array::populated(layout);
        kernel::multiply_rows(&a, 0..rows, &b, array.bytes_mut(), threads);
        Self::Whole(Bytes::from_owner(Lent { array: Some(array), give_back: None }))
    }

    /// The entries, row by row.
    pub fn bytes(&self) -> BoxStream<'static, io::Result<Bytes>> {
        let (sides, Layout { shape: [rows, cols], dtype }, threads) = match self {
            Self::Whole(bytes) => return stream::iter([Ok(bytes.clone())]).boxed(),
            Self::Banded { sides, layout, threads } => (sides.clone(), *layout, *threads),
        };
        let bands =
            stream::try_unfold((0, None), move |(first, previous): (usize, Option<oneshot::Receiver<Array>>)| {
                let sides = sides.clone();
                async move {
                    if first >= rows {
                        return Ok(None);
                    }
                    let reused = match previous {
                        Some(sent) => sent.await.ok(),
                        None => None,
                    };
                    let band = first..rows.min(first + BAND_ROWS);
                    let length = band.len() * cols * dtype.bytes();
                    let computed = tokio::task::spawn_blocking(move || {
                        let mut array =
                            reused.unwrap_or_else(|| Array::populated(Layout { shape: [BAND_ROWS, cols], dtype }));
                        kernel::multiply_rows(&sides[0], band, &sides[1], &mut array.bytes_mut()[..length], threads);
                        array
                    });
                    let (give_back, sent) = oneshot::channel();
                    let bytes = Bytes::from_owner(Lent { array: Some(computed.await?), give_back: Some(give_back) });
                    Ok(Some((bytes.slice(..length), (first + BAND_ROWS, Some(sent)))))
                }
            });
        bands.boxed()
    }
}

/// An array that the network has for a while, and that comes back to be used again once it is sent.
struct Lent {
    array: Option<Array>,
    give_back: Option<oneshot::Sender<Array>>,
}

impl AsRef<[u8]> for Lent {
    fn as_ref(&self) -> &[u8] {
        self.array.as_ref().map_or(&[], Array::bytes)
    }
}

impl Drop for Lent {
    fn drop(&mut self) {
        if let (Some(array), Some(give_back)) = (self.array.take(), self.give_back.take()) {
            let _ = give_back.send(array);
        }
    }
}
