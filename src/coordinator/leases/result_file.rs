//! Reads the `.npy` file that a worker uploads, and refuses one that is not of the lease's shape and type.

use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt, stream};

use crate::coordinator::{Chunks, Error, Result};
use crate::formats::npy::Header;
use crate::matrix::Payload;
use crate::protocol::Code;

pub struct ResultFile<'a> {
    pub payload: Payload,
    pub is_fortran_order: bool,
    /// They fail unless they just fill the payload.
    pub entries: Chunks<'a>,
}

/// Reads as far as the end of the header.
pub async fn open(mut body: Chunks<'_>, payload: Payload) -> Result<ResultFile<'_>> {
    let (is_fortran_order, first_entries) = read_header(&mut body, payload).await?;
    let entries = Box::pin(exactly(payload, stream::iter([Ok(first_entries.into())]).chain(body)));
    Ok(ResultFile { payload, is_fortran_order, entries })
}

fn invalid(payload: Payload, fault: impl std::fmt::Display) -> Error {
    Error::new(Code::InvalidResult, format!("the result must be a little-endian {payload} .npy file, but {fault}"))
}

/// Whether the file is in Fortran order, and what has arrived of its entries.
async fn read_header(body: &mut Chunks<'_>, payload: Payload) -> Result<(bool, Vec<u8>)> {
    let mut prefix = Vec::new();
    loop {
        prefix.extend_from_slice(&body.try_next().await?.ok_or_else(|| invalid(payload, "it has no complete header"))?);
        match Header::parse(&prefix).map_err(|error| invalid(payload, error))? {
            None => {}
            Some(header) if header.shape != payload.shape() => {
                return Err(invalid(payload, format!("its shape is {:?}", header.shape)));
            }
            Some(header) if !header.has_type_of(payload) => {
                return Err(invalid(payload, "its entries are of another type"));
            }
            Some(header) if header.fortran_order && matches!(payload, Payload::Residues(_)) => {
                return Err(invalid(payload, "it is in Fortran order, and residues must be in C order"));
            }
            Some(header) => return Ok((header.fortran_order, prefix.split_off(header.data_offset.min(prefix.len())))),
        }
    }
}

/// Fails unless the chunks just fill the payload.
fn exactly(payload: Payload, chunks: impl Stream<Item = Result<Bytes>> + Unpin) -> impl Stream<Item = Result<Bytes>> {
    stream::try_unfold((chunks, payload.bytes()), move |(mut chunks, left)| async move {
        match chunks.try_next().await? {
            Some(chunk) => {
                let left = left.checked_sub(chunk.len() as u64);
                Ok(Some((chunk, (chunks, left.ok_or_else(|| invalid(payload, "it goes on past its last entry"))?))))
            }
            None if left > 0 => Err(invalid(payload, format!("it is cut short by {left} bytes"))),
            None => Ok(None),
        }
    })
}
