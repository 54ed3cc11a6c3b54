//! The start of every stored key: eight bytes that say what it is, and its format version as a little-endian `u32`.
//!
//! Format versions 1 and 2 have no tag. They begin with a scale, which is never negative, or with a `u32` of at most
//! 2¹⁴. A tag is negative as an `f64` and far larger as a `u32`, so it cannot be taken for either.

use std::io::{self, Cursor, ErrorKind, Read};

const VERSION: u32 = 3;

#[derive(Clone, Copy)]
pub(super) struct Tag([u8; 8]);

impl Tag {
    pub const BYTES: usize = 12;
    pub const SECRETS: Self = Self(*b"sdmmSEC\xff");
    pub const STORED_KEY: Self = Self(*b"sdmmKEY\xff");

    pub fn bytes(self) -> Vec<u8> {
        [&self.0[..], &VERSION.to_le_bytes()].concat()
    }

    /// Whether `stored` begins with this tag, and what follows the tag. Without one, that is all of it.
    pub fn strip(self, mut stored: impl Read) -> io::Result<(bool, impl Read)> {
        let mut start = vec![0; self.0.len()];
        stored.read_exact(&mut start)?;
        let is_tagged = start == self.0;
        if is_tagged {
            start.clear();
            let version = read_u32(&mut stored)?;
            if version != VERSION {
                let complaint = format!("the stored key has format version {version}, which needs a later sdmm");
                return Err(io::Error::new(ErrorKind::Unsupported, complaint));
            }
        }
        Ok((is_tagged, Cursor::new(start).chain(stored)))
    }
}

pub(super) fn read_u32(stored: &mut impl Read) -> io::Result<u32> {
    let mut bytes = [0; 4];
    stored.read_exact(&mut bytes)?;
    Ok(u32::from_le_bytes(bytes))
}

pub(super) fn read_numbers(stored: &mut impl Read, count: usize) -> io::Result<Vec<f64>> {
    let mut numbers = vec![0.0; count];
    stored.read_exact(bytemuck::cast_slice_mut(&mut numbers))?;
    Ok(numbers)
}
