//! The header that gives an array's type, order and shape.

use std::io::{self, Read, Seek, SeekFrom};

use super::element::Element;
use super::literal::Literal;
use crate::formats::error::{excerpt, invalid};
use crate::formats::{ReadError, SizeLimits};
use crate::matrix::{Dtype, Layout, Payload};

pub const MAGIC: &[u8] = b"\x93NUMPY";
pub const HEADER_BYTES: usize = crate::matrix::NPY_HEADER_BYTES;
pub const MAX_HEADER_BYTES: usize = 64 << 10;

/// A version 1 header for an array in C order.
pub fn header(payload: impl Into<Payload>) -> Vec<u8> {
    let payload = payload.into();
    let descr = match payload {
        Payload::Floats(Layout { dtype: Dtype::Float32, .. }) => "<f4",
        Payload::Floats(Layout { dtype: Dtype::Float64, .. }) => "<f8",
        Payload::Floats(Layout { dtype: Dtype::Complex64, .. }) => "<c8",
        Payload::Floats(Layout { dtype: Dtype::Complex128, .. }) => "<c16",
        Payload::Residues(_) => "|u1",
    };
    let shape = payload.shape().iter().map(usize::to_string).collect::<Vec<_>>().join(", ");
    let dictionary = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({shape}), }}");
    let length = (HEADER_BYTES - MAGIC.len() - 4) as u16;
    let mut bytes = [MAGIC, &[1, 0], &length.to_le_bytes(), dictionary.as_bytes()].concat();
    bytes.resize(HEADER_BYTES - 1, b' ');
    bytes.push(b'\n');
    bytes
}

/// What a file says about its array. The shape has not been checked against anything.
#[derive(Clone, Debug)]
pub struct Header {
    /// The length of each dimension.
    pub shape: Vec<usize>,
    /// Whether the entries are stored column by column.
    pub fortran_order: bool,
    /// Where the entries start.
    pub data_offset: usize,
    pub(in crate::formats) element: Element,
}

impl Header {
    /// Parses the start of a file. `None` means that the header goes on past `prefix`.
    pub fn parse(prefix: &[u8]) -> Result<Option<Self>, ReadError> {
        if prefix.iter().zip(MAGIC).any(|(found, wanted)| found != wanted) {
            return Err(invalid("this is not a .npy file; write it with numpy.save"));
        }
        let (start, length) = match *prefix.get(MAGIC.len()..).unwrap_or_default() {
            [1, _, a, b, ..] => (10, u32::from_le_bytes([a, b, 0, 0])),
            [2 | 3, _, a, b, c, d, ..] => (12, u32::from_le_bytes([a, b, c, d])),
            [] | [1..=3, ..] => return Ok(None),
            [version, ..] => {
                return Err(invalid(format!(".npy version {version} is unknown; versions 1 to 3 are read")));
            }
        };
        let data_offset = (length as usize).saturating_add(start);
        if data_offset > MAX_HEADER_BYTES {
            return Err(invalid(format!(
                "the .npy header takes {data_offset} bytes, past the limit of {MAX_HEADER_BYTES}"
            )));
        }
        let Some(text) = prefix.get(start..data_offset).map(String::from_utf8_lossy) else { return Ok(None) };
        let Some((descr, fortran_order, shape)) = parse_dictionary(&text) else {
            return Err(invalid(if text.contains("[(") {
                "the .npy file holds records with named fields; convert it with \
                 numpy.lib.recfunctions.structured_to_unstructured"
                    .to_owned()
            } else {
                format!("the .npy header {} is damaged; write the file again with numpy.save", excerpt(&text))
            }));
        };
        Ok(Some(Self { shape, fortran_order, data_offset, element: Element::parse(descr)? }))
    }

    pub(in crate::formats) fn entries(&self) -> u64 {
        self.shape.iter().fold(1, |entries, &length| entries.saturating_mul(length as u64))
    }

    /// The length of a file that holds this array and no more.
    pub(in crate::formats) fn file_bytes(&self) -> u64 {
        self.entries().saturating_mul(self.element.bytes() as u64).saturating_add(self.data_offset as u64)
    }

    /// The array's shape as a matrix, if it is one within the limits.
    pub(in crate::formats) fn matrix_shape(&self, limits: SizeLimits) -> Result<[usize; 2], ReadError> {
        let shape = match self.shape[..] {
            [length] => [1, length],
            [rows, cols] => [rows, cols],
            _ => {
                let dimensions = self.shape.len();
                return Err(invalid(format!("the array has {dimensions} dimensions; reshape it to one or two")));
            }
        };
        limits.check(shape, self.element.field).map(|_| shape)
    }

    /// The type of the entries, if they are little-endian and of a type that shares and results can have.
    pub fn dtype(&self) -> Option<Dtype> {
        self.element.dtype()
    }

    /// Whether the entries are of the payload's type.
    pub fn has_type_of(&self, payload: Payload) -> bool {
        match payload {
            Payload::Floats(layout) => self.dtype() == Some(layout.dtype),
            Payload::Residues(_) => self.element.is_byte(),
        }
    }
}

fn parse_dictionary(text: &str) -> Option<(&str, bool, Vec<usize>)> {
    let mut literal = Literal(text);
    let mut descr = None;
    let mut fortran_order = None;
    let mut shape = None;
    literal.expect("{")?;
    while !literal.take("}") {
        let key = literal.string()?;
        literal.expect(":")?;
        match key {
            "descr" if descr.is_none() => descr = Some(literal.string()?),
            "fortran_order" if fortran_order.is_none() => fortran_order = Some(literal.boolean()?),
            "shape" if shape.is_none() => shape = Some(literal.tuple()?),
            _ => return None,
        }
        literal.take(",");
    }
    Some((descr?, fortran_order?, shape?))
}

/// The start of a file, enough to hold any `.npy` header, and the file's length. Leaves the source after that start.
pub fn read_prefix(source: &mut (impl Read + Seek)) -> io::Result<(Vec<u8>, u64)> {
    let file_bytes = source.seek(SeekFrom::End(0))?;
    source.rewind()?;
    let mut prefix = vec![0; file_bytes.min(MAX_HEADER_BYTES as u64) as usize];
    source.read_exact(&mut prefix)?;
    Ok((prefix, file_bytes))
}
