//! Downloads one side of a share straight into the memory that is multiplied, resuming after a break.

use base64::prelude::{BASE64_STANDARD, Engine as _};
use crc32fast::Hasher;

use super::RETRY_TIME;
use super::operands::Operand;
use crate::client::{Backoff, Client, Error, Result};
use crate::formats::npy::Header;
use crate::matrix::{Buffer, Payload};
use crate::platform::tasks;
use crate::protocol::ShareFile;

const MAX_HEADER_BYTES: u64 = 64 << 10;
/// Less memory than this is quicker to allocate than to ask another thread for.
const SMALL_BYTES: usize = 256 << 10;
/// A wrong checksum can be the wire's fault, so the file is fetched again, this many times in all.
const WHOLE_ATTEMPTS: usize = 3;

/// A file that came inside its lease is downloaded only if it is damaged.
///
/// The caller has checked that the payload fits in memory.
pub(super) async fn download(client: &Client, file: &ShareFile, payload: Payload) -> Result<Operand> {
    let header_bytes = file.bytes.checked_sub(payload.bytes()).filter(|&bytes| bytes <= MAX_HEADER_BYTES);
    let header_bytes = header_bytes.ok_or_else(|| Error::BadAnswer("a share's size does not fit its shape".into()))?;
    let bytes = payload.bytes() as usize;
    // A share that is kept is read many times, which is faster from huge pages.
    let allocate = if file.cache_key.is_some() { Buffer::zeroed } else { Buffer::populated };
    let allocate = move || allocate(bytes.div_ceil(size_of::<f64>()));
    let words = if bytes < SMALL_BYTES { Ok(allocate()) } else { tasks::spawn_blocking(allocate).await };
    let mut incoming = Incoming {
        header: vec![0; header_bytes as usize],
        bytes,
        words: words.map_err(|error| Error::Local(error.to_string()))?,
        received: 0,
        checksum: Hasher::new(),
    };

    let inline = file.base64.as_ref().and_then(|text| BASE64_STANDARD.decode(text).ok());
    let mut inline = inline.filter(|bytes| bytes.len() as u64 == file.bytes);
    for _ in 0..WHOLE_ATTEMPTS {
        match inline.take() {
            Some(bytes) => incoming.take(0, &bytes)?,
            None => incoming.fetch(client, file).await?,
        }
        if incoming.checksum.clone().finalize() == file.crc32 {
            let as_promised = Header::parse(&incoming.header).ok().flatten().is_some_and(|header| {
                let plain = !header.fortran_order && header.data_offset == incoming.header.len();
                plain && header.shape == payload.shape() && header.has_type_of(payload)
            });
            return as_promised
                .then(|| Operand::new(payload, incoming.words))
                .ok_or_else(|| Error::BadAnswer("a share is not what its lease says".into()));
        }
        incoming.received = 0;
    }
    Err(Error::BadAnswer("a share does not match its checksum".into()))
}

struct Incoming {
    header: Vec<u8>,
    words: Buffer,
    /// How many of their bytes are entries.
    bytes: usize,
    received: u64,
    checksum: Hasher,
}

impl Incoming {
    async fn fetch(&mut self, client: &Client, file: &ShareFile) -> Result<()> {
        let mut backoff = Backoff::within(RETRY_TIME);
        loop {
            let before = self.received;
            let error = match client.download_share(&file.url, before, |offset, bytes| self.take(offset, bytes)).await {
                Err(error) if !error.is_transient() => return Err(error),
                _ if self.received == file.bytes => return Ok(()),
                Err(error) => error,
                Ok(()) => return Err(Error::BadAnswer("a share is shorter than its lease says".into())),
            };
            if self.received > before {
                backoff.note_progress(RETRY_TIME);
            }
            backoff.wait_out(error).await?;
        }
    }

    /// `offset` is where the last piece ended, or 0 to start again.
    fn take(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        if offset == 0 {
            self.checksum = Hasher::new();
        }
        let offset = offset as usize;
        let header_bytes = self.header.len();
        let (in_header, entries) = bytes.split_at(header_bytes.saturating_sub(offset).min(bytes.len()));
        let start = offset.saturating_sub(header_bytes);
        let target =
            bytemuck::cast_slice_mut::<_, u8>(&mut self.words)[..self.bytes].get_mut(start..start + entries.len());
        target
            .ok_or_else(|| Error::BadAnswer("a share is longer than its lease says".into()))?
            .copy_from_slice(entries);
        self.header[offset.min(header_bytes)..][..in_header.len()].copy_from_slice(in_header);
        self.checksum.update(bytes);
        self.received = (offset + bytes.len()) as u64;
        Ok(())
    }
}
