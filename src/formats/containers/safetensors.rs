//! One tensor of a `.safetensors` file: the length of a JSON header, the header, and then the entries in C order.
//!
//! The format's own crate wants the whole file in memory, and a model may be far larger than the tensor.

use std::fmt;
use std::io::{BufReader, Read, Seek, SeekFrom};

use serde::de::{IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::choice::{Named, choose};
use super::faults::damaged;
use crate::formats::error::{excerpt, invalid, shown};
use crate::formats::npy::{self, Element, Header};
use crate::formats::{Loaded, ReadError, SizeLimits};

const FORMAT: &str = ".safetensors";
/// Room for some thirty thousand tensors.
const MAX_HEADER_BYTES: u64 = 4 << 20;

#[derive(Deserialize)]
struct Tensor {
    #[serde(skip)]
    name: String,
    dtype: String,
    shape: Vec<usize>,
    data_offsets: [u64; 2],
}

impl Named for Tensor {
    const NOUN: &str = "tensor";

    fn name(&self) -> &str {
        &self.name
    }

    fn shape(&self) -> Option<&[usize]> {
        Some(&self.shape)
    }
}

pub fn dense_bytes(mut source: impl Read + Seek, wanted: Option<&str>, limits: SizeLimits) -> Result<u64, ReadError> {
    let (header, _) = locate(&mut source, wanted, limits)?;
    limits.check(header.matrix_shape(limits)?, header.element.field)
}

pub fn read(mut source: impl Read + Seek, wanted: Option<&str>, limits: SizeLimits) -> Result<Loaded, ReadError> {
    let (header, start) = locate(&mut source, wanted, limits)?;
    source.seek(SeekFrom::Start(start))?;
    npy::read_entries(&header, source, limits)
}

/// The tensor as an array, and where its entries start.
fn locate(
    source: &mut (impl Read + Seek),
    wanted: Option<&str>,
    limits: SizeLimits,
) -> Result<(Header, u64), ReadError> {
    let file_bytes = source.seek(SeekFrom::End(0))?;
    let (tensors, data_start) = read_header(source)?;
    let tensor = choose(&tensors, wanted)?;
    let header =
        Header { shape: tensor.shape.clone(), fortran_order: false, data_offset: 0, element: element(tensor)? };
    header.matrix_shape(limits)?;
    let [start, end] = tensor.data_offsets.map(|offset| offset.saturating_add(data_start));
    if end.checked_sub(start) != Some(header.file_bytes()) {
        return Err(damaged(FORMAT, "the tensor's offsets do not fit its shape"));
    }
    if end > file_bytes {
        return Err(damaged(FORMAT, "it ends inside the tensor"));
    }
    Ok((header, start))
}

fn read_header(source: &mut (impl Read + Seek)) -> Result<(Vec<Tensor>, u64), ReadError> {
    let mut length = [0; size_of::<u64>()];
    source.rewind()?;
    source.read_exact(&mut length)?;
    let bytes = u64::from_le_bytes(length);
    if bytes > MAX_HEADER_BYTES {
        return Err(ReadError::TooLarge(format!(
            "the {FORMAT} header takes {bytes} bytes, past the limit of {MAX_HEADER_BYTES}; save the tensor by itself"
        )));
    }
    let header: &mut dyn Read = &mut source.take(bytes);
    let mut json = serde_json::Deserializer::from_reader(BufReader::new(header));
    match json.deserialize_map(Tensors).and_then(|tensors| json.end().map(|()| tensors)) {
        Ok(tensors) => Ok((tensors, length.len() as u64 + bytes)),
        Err(error) if error.is_io() => Err(std::io::Error::from(error).into()),
        Err(error) => Err(damaged(FORMAT, error)),
    }
}

fn element(tensor: &Tensor) -> Result<Element, ReadError> {
    Element::parse(match tensor.dtype.as_str() {
        "BF16" => return Ok(Element::BFLOAT16),
        "F16" => "<f2",
        "F32" => "<f4",
        "F64" => "<f8",
        "C64" => "<c8",
        "BOOL" => "|b1",
        "I8" => "|i1",
        "I16" => "<i2",
        "I32" => "<i4",
        "I64" => "<i8",
        "U8" => "|u1",
        "U16" => "<u2",
        "U32" => "<u4",
        "U64" => "<u8",
        other => {
            return Err(invalid(format!(
                "the tensor {} has the type {}; convert it to F64, F32, F16 or BF16, as with .float()",
                shown(&tensor.name),
                excerpt(other)
            )));
        }
    })
}

struct Tensors;

impl<'de> Visitor<'de> for Tensors {
    type Value = Vec<Tensor>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("tensors by name")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Vec<Tensor>, A::Error> {
        let mut tensors = Vec::new();
        while let Some(name) = map.next_key::<String>()? {
            if name == "__metadata__" {
                map.next_value::<IgnoredAny>()?;
            } else {
                tensors.push(Tensor { name, ..map.next_value()? });
            }
        }
        Ok(tensors)
    }
}
