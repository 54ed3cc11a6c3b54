//! One of the arrays that make up a sparse matrix.

use std::io::{Read, Seek};

use crate::formats::containers::zip::{Archive, Opened};
use crate::formats::error::invalid;
use crate::formats::notes::RoundedIntegers;
use crate::formats::npy::Header;
use crate::formats::{PIECE_BYTES, ReadError};

/// Indices are held as floats too, which is exact far beyond any limit.
pub struct Part {
    name: &'static str,
    pub header: Header,
    scalars: Vec<f64>,
}

impl Part {
    /// The caller has checked [`loaded_bytes`] against the limits.
    pub fn read(
        archive: &Archive<impl Read + Seek>,
        name: &'static str,
        rounded: &mut RoundedIntegers,
    ) -> Result<Self, ReadError> {
        let (header, Opened { prefix, rest, .. }) = open_array(archive, name)?;
        let element = header.element;
        let mut bytes = Vec::new();
        let mut source = prefix[header.data_offset..].chain(rest);
        let mut scalars = vec![0.0; loaded_bytes(&header) as usize / size_of::<f64>()];
        for piece in scalars.chunks_mut(PIECE_BYTES / size_of::<f64>()) {
            bytes.resize(piece.len() / element.field.parts() * element.bytes(), 0);
            source.read_exact(&mut bytes)?;
            element.convert(&bytes, piece, rounded);
        }
        Ok(Self { name, header, scalars })
    }

    pub fn shape<const N: usize>(&self) -> Result<[usize; N], ReadError> {
        self.header.shape[..].try_into().map_err(|_| self.misfit())
    }

    /// One scalar, or two if it is complex.
    pub fn entry<const N: usize>(&self, at: [usize; N]) -> Result<&[f64], ReadError> {
        let mut axes: [_; N] = self.shape::<N>().map(|shape| std::array::from_fn(|axis| (at[axis], shape[axis])))?;
        if self.header.fortran_order {
            axes.reverse();
        }
        if axes.iter().any(|(index, length)| index >= length) {
            return Err(self.misfit());
        }
        let offset = axes.iter().fold(0, |offset, (index, length)| offset * length + index);
        let parts = self.header.element.field.parts();
        Ok(&self.scalars[offset * parts..][..parts])
    }

    /// An entry that must be a whole number below `end`.
    pub fn index<const N: usize>(&self, at: [usize; N], end: usize) -> Result<usize, ReadError> {
        usize::try_from(self.integer(at)?).ok().filter(|&index| index < end).ok_or_else(|| self.misfit())
    }

    pub fn integer<const N: usize>(&self, at: [usize; N]) -> Result<i64, ReadError> {
        match *self.entry(at)? {
            [number] if number.fract() == 0.0 => Ok(number as i64),
            _ => Err(self.misfit()),
        }
    }

    pub fn misfit(&self) -> ReadError {
        broken(self.name, "does not fit its shape and its other arrays")
    }
}

pub fn header(archive: &Archive<impl Read + Seek>, name: &str) -> Result<Header, ReadError> {
    open_array(archive, name).map(|(header, _)| header)
}

pub fn loaded_bytes(header: &Header) -> u64 {
    header.entries().saturating_mul((header.element.field.parts() * size_of::<f64>()) as u64)
}

/// An array of one short string, in bytes or in UTF-32. It follows the line end that closes the header.
pub fn text(archive: &Archive<impl Read + Seek>, name: &str) -> Result<String, ReadError> {
    let file = open(archive, name)?.prefix;
    let string = file.rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
    Ok(String::from_utf8_lossy(string).replace('\0', ""))
}

fn open<'a>(archive: &'a Archive<impl Read + Seek>, name: &str) -> Result<Opened<'a>, ReadError> {
    archive.open(archive.find(name).ok_or_else(|| broken(name, "is missing"))?)
}

fn open_array<'a>(archive: &'a Archive<impl Read + Seek>, name: &str) -> Result<(Header, Opened<'a>), ReadError> {
    let array = open(archive, name)?;
    let header = Header::parse(&array.prefix)?.filter(|header| header.file_bytes() == array.bytes);
    Ok((header.ok_or_else(|| broken(name, "is not as long as its header says"))?, array))
}

fn broken(name: &str, fault: &str) -> ReadError {
    invalid(format!("the sparse matrix's array \"{name}\" {fault}; save it again with scipy.sparse.save_npz"))
}
