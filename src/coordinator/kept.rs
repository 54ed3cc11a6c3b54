//! A private matrix that the coordinator keeps: a stored A, or the B of its job.
//!
//! It is a blob of kind `data` that holds one row-major `.npy` file, already transposed if that was asked for. So any
//! row can be read by its offset.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use super::{Error, Result};
use crate::formats::npy::{self, HEADER_BYTES, Header};
use crate::matrix::{Array, Dtype, Layout, Lender, Payload, Precision, Source, Typed};
use crate::protocol::Code;
use crate::store::{Blobs, Span, Staged, blob_key};

/// A smaller file is quicker to read whole than a row at a time.
const READ_WHOLE_BYTES: u64 = 256 << 10;

/// A kept matrix that is yet to be committed.
pub struct StagedMatrix {
    staged: Staged,
    pub span: Span,
}

impl StagedMatrix {
    /// Commits it and its owner's blob of shares side by side. If either fails, both are erased.
    pub async fn commit_beside(self, blobs: &Blobs, shares: Staged, shares_key: &str) -> io::Result<Span> {
        let (of_matrix, of_shares) =
            tokio::join!(blobs.commit(self.staged, &self.span.key), blobs.commit(shares, shares_key));
        if let Err(error) = of_matrix.and(of_shares) {
            blobs.erase(vec![self.span.key, shares_key.to_owned()]).await;
            return Err(error);
        }
        Ok(self.span)
    }
}

pub fn file_bytes(matrix: &dyn Source, precision: Precision) -> u64 {
    Payload::from(layout(matrix, precision)).file_bytes()
}

/// `precision` must hold every entry exactly. Blocks.
pub fn stage(blobs: &Blobs, owner: &str, matrix: &dyn Source, precision: Precision) -> io::Result<StagedMatrix> {
    let writer = blobs.create(Some(file_bytes(matrix, precision)))?;
    writer.write_at(0, &npy::header(layout(matrix, precision)))?;
    for run in runs(matrix) {
        let offset = (HEADER_BYTES + run.start * precision.bytes()) as u64;
        let loan = matrix.lend(run)?;
        match precision {
            Precision::F64 => writer.write_at(offset, loan.scalars())?,
            Precision::F32 => {
                let narrowed: Vec<f32> = loan.scalars::<f64>().iter().map(|&scalar| scalar as f32).collect();
                writer.write_at(offset, bytemuck::cast_slice(&narrowed))?;
            }
        }
    }
    let staged = writer.finish()?;
    Ok(StagedMatrix { span: staged.whole(&blob_key(owner, "data")), staged })
}

/// A large matrix stays in its file, and its checksum is not checked. Blocks, as does the matrix.
pub fn open(blobs: &Blobs, span: &Span) -> Result<Arc<dyn Source>> {
    let mut file = blobs.read(span)?;
    if span.bytes <= READ_WHOLE_BYTES {
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        let layout = parse_header(&bytes, span)?;
        let array = Array::from_bytes(layout, &bytes[HEADER_BYTES..]).ok_or_else(|| damaged(span))?;
        return Ok(Arc::new(Typed { layout, entries: Box::new(array) }));
    }
    let layout = parse_header(file.lend(0..HEADER_BYTES)?.scalars(), span)?;
    Ok(Arc::new(Typed { layout, entries: Box::new(file.after(HEADER_BYTES)) }))
}

fn layout(matrix: &dyn Source, precision: Precision) -> Layout {
    Layout { shape: matrix.shape(), dtype: Dtype::new(matrix.field(), precision) }
}

/// Covers the scalars with runs that are each one loan: whole rows, or pieces of a row that is too long for that.
fn runs(matrix: &dyn Source) -> impl Iterator<Item = Range<usize>> {
    let [rows, cols] = matrix.shape();
    let parts = matrix.field().parts();
    let most = (matrix.loan_bytes() / size_of::<f64>() / parts).max(1);
    let height = (most / cols).max(1);
    (0..rows).step_by(height).flat_map(move |row| {
        let end = rows.min(row + height) * cols;
        (row * cols..end).step_by(most).map(move |start| start * parts..end.min(start + most) * parts)
    })
}

fn parse_header(prefix: &[u8], span: &Span) -> Result<Layout> {
    let header = Header::parse(prefix).ok().flatten();
    let layout =
        header.and_then(|header| Some(Layout { dtype: header.dtype()?, shape: header.shape.try_into().ok()? }));
    layout.filter(|&layout| Payload::from(layout).file_bytes() == span.bytes).ok_or_else(|| damaged(span))
}

fn damaged(span: &Span) -> Error {
    Error::new(Code::StorageDamaged, format!("the stored file {} has a damaged header", span.key))
}
