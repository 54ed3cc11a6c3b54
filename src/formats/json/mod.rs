//! Matrices in JSON: an array of rows, a flat array, or `{"re": rows, "im": rows}`.

mod grid;
mod short_tokens;

use std::fmt;
use std::io::{self, BufReader, Read};

use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};

use self::grid::{Any, Grid, GridVisitor};
use self::short_tokens::ShortTokens;
use super::error::{excerpt, invalid};
use super::loaded::{into_matrix, make_complex};
use super::notes::RoundedIntegers;
use super::{Loaded, ReadError, SizeLimits};
use crate::matrix::Field;

/// A matrix inside a JSON document. Deserializing it takes up to four times the bytes of its text.
pub struct JsonMatrix {
    re: Grid,
    im: Option<Grid>,
    rounded: RoundedIntegers,
}

impl JsonMatrix {
    /// The matrix, unless it is empty or too large.
    pub fn into_loaded(self, limits: SizeLimits) -> Result<Loaded, ReadError> {
        let Grid { shape, is_flat, mut scalars, .. } = self.re;
        let field = if self.im.is_some() { Field::Complex } else { Field::Real };
        limits.check(shape, field)?;
        if let Some(im) = self.im {
            make_complex(&mut scalars);
            for (entry, part) in scalars.chunks_exact_mut(2).zip(im.scalars) {
                entry[1] = part;
            }
        }
        let matrix = into_matrix(scalars, shape, field)?;
        Ok(Loaded::new(matrix, is_flat, Vec::new(), self.rounded))
    }
}

impl<'de> Deserialize<'de> for JsonMatrix {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(MatrixVisitor { max_scalars: usize::MAX })
    }
}

/// At least as many as the numbers in a document. It refuses a string or a number that is too long to parse.
#[cfg(feature = "coordinator")]
pub(crate) fn count_values(document: impl Read, limits: SizeLimits) -> Result<u64, ReadError> {
    let mut tokens = ShortTokens::new(document, limits);
    io::copy(&mut tokens, &mut io::sink())?;
    Ok(tokens.commas + 1)
}

/// Reads a file that holds one matrix.
pub(super) fn read(text: impl Read, limits: SizeLimits) -> Result<Loaded, ReadError> {
    let max_scalars = usize::try_from(limits.max_bytes).unwrap_or(usize::MAX) / size_of::<f64>();
    let mut deserializer = serde_json::Deserializer::from_reader(BufReader::new(ShortTokens::new(text, limits)));
    let parsed = deserializer.deserialize_any(MatrixVisitor { max_scalars });
    match parsed.and_then(|matrix| deserializer.end().map(|()| matrix)) {
        Ok(matrix) => matrix.into_loaded(limits),
        Err(error) if error.is_io() => Err(io::Error::from(error).into()),
        Err(error) if error.is_data() => Err(invalid(error.to_string())),
        Err(error) => Err(invalid(format!(
            "the file is not valid JSON: {error}; write one array of rows of finite numbers, such as [[1, 2], [3, 4.5]]"
        ))),
    }
}

struct MatrixVisitor {
    max_scalars: usize,
}

impl<'de> Visitor<'de> for MatrixVisitor {
    type Value = JsonMatrix;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(r#"a matrix: an array of rows, or {"re": rows, "im": rows}"#)
    }

    fn visit_str<E: de::Error>(self, _: &str) -> Result<JsonMatrix, E> {
        Err(E::invalid_type(de::Unexpected::Other("a string"), &self))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, rows: A) -> Result<JsonMatrix, A::Error> {
        let mut rounded = RoundedIntegers::default();
        let re = GridVisitor::new(self.max_scalars, &mut rounded).visit_seq(rows)?;
        Ok(JsonMatrix { re, im: None, rounded })
    }

    fn visit_map<A: MapAccess<'de>>(self, mut parts: A) -> Result<JsonMatrix, A::Error> {
        let mut rounded = RoundedIntegers::default();
        let mut re = None;
        let mut im = None;
        while let Some(key) = parts.next_key::<String>()? {
            let part = match key.as_str() {
                "re" if re.is_none() => &mut re,
                "im" if im.is_none() => &mut im,
                _ => {
                    let found = format!("the key {}", excerpt(&key));
                    return Err(de::Error::invalid_value(de::Unexpected::Other(&found), &self));
                }
            };
            *part = Some(parts.next_value_seed(Any(GridVisitor::new(self.max_scalars / 2, &mut rounded)))?);
        }
        let re = re.ok_or_else(|| de::Error::missing_field("re"))?;
        let im = im.ok_or_else(|| de::Error::missing_field("im"))?;
        if (re.shape, re.is_flat) != (im.shape, im.is_flat) {
            return Err(de::Error::custom(format!(r#""re" is {re} and "im" is {im}; they must have the same shape"#)));
        }
        Ok(JsonMatrix { re, im: Some(im), rounded })
    }
}
