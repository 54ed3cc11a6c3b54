//! A whole file of JSON, in any of its forms.

use std::io::{self, BufReader, Read};

use serde::Deserializer;
use serde::de::IgnoredAny;

use super::matrix::MatrixVisitor;
use super::rows::{InArray, Rows};
use super::shards::{self, Shards};
use super::short_tokens::ShortTokens;
use super::values::Numbers;
use crate::formats::error::invalid;
use crate::formats::notes::RoundedIntegers;
use crate::formats::{Loaded, ReadError, ReadOptions, SizeLimits};

#[derive(Clone, Copy, PartialEq)]
pub(in crate::formats) enum Form {
    /// One matrix, or an array on each line.
    Arrays,
    LinesOfObjects,
    ArrayOfObjects,
    ShardIndex,
}

impl Form {
    /// An array counts as JSON for as long as it is valid, since the text may be only the start of a file.
    pub fn of(text: &str) -> Option<Self> {
        if let Some(fields) = text.strip_prefix('{').map(str::trim_start) {
            return Some(match fields.get(..4) {
                Some("\"re\"" | "\"im\"") => Self::Arrays,
                _ if shards::starts(fields) => Self::ShardIndex,
                _ => Self::LinesOfObjects,
            });
        }
        if text.strip_prefix('[')?.trim_start().starts_with('{') {
            return Some(Self::ArrayOfObjects);
        }
        // The cut may leave a number without its last digits.
        let text = text.trim_end_matches(['-', '+', '.', 'e', 'E']).as_bytes();
        let is_sound = |error: Option<serde_json::Error>| error.is_none_or(|error| error.is_eof());
        let as_lines = || serde_json::Deserializer::from_slice(text).into_iter::<Vec<f64>>().find_map(Result::err);
        (is_sound(serde_json::from_slice::<IgnoredAny>(text).err()) || is_sound(as_lines())).then_some(Self::Arrays)
    }
}

pub(in crate::formats) fn read(
    text: impl Read,
    form: Form,
    options: &ReadOptions,
    limits: SizeLimits,
) -> Result<Loaded, ReadError> {
    let max_scalars = usize::try_from(limits.max_bytes).unwrap_or(usize::MAX) / size_of::<f64>();
    let mut parser = serde_json::Deserializer::from_reader(BufReader::new(ShortTokens::new(text, limits)));
    let mut numbers = Numbers { scalars: Vec::new(), max_scalars, rounded: RoundedIntegers::default() };
    let mut shape = [0, 0];
    match form {
        Form::Arrays => {
            let matrix = parser.deserialize_any(MatrixVisitor { max_scalars }).map_err(refusal)?;
            match parser.end() {
                Ok(()) => return matrix.into_loaded(limits),
                Err(error) if error.is_io() || matrix.im.is_some() || !matrix.re.is_flat => return Err(refusal(error)),
                Err(_) => {}
            }
            shape = matrix.re.shape;
            numbers.scalars = matrix.re.scalars;
            numbers.rounded = matrix.rounded;
        }
        Form::ShardIndex => {
            let mut shards = Shards::new(options.array.as_deref());
            parser.deserialize_any(&mut shards).map_err(refusal)?;
            return Err(shards.refusal());
        }
        Form::LinesOfObjects | Form::ArrayOfObjects => {}
    }
    let mut rows = Rows::new(shape, numbers, options, limits);
    loop {
        let parsed = match parser.end() {
            Ok(()) => return rows.finish(),
            Err(error) if error.is_io() => Err(error),
            Err(_) if form == Form::ArrayOfObjects => parser.deserialize_any(InArray(&mut rows)),
            Err(_) => parser.deserialize_any(&mut rows),
        };
        parsed.map_err(|error| match rows.refusal.take() {
            Some(ReadError::Invalid(fault)) => invalid(format!("line {}: {fault}", error.line())),
            other => other.unwrap_or_else(|| refusal(error)),
        })?;
    }
}

fn refusal(error: serde_json::Error) -> ReadError {
    match error {
        _ if error.is_io() => io::Error::from(error).into(),
        _ if error.is_data() => invalid(error.to_string()),
        _ => invalid(format!(
            "the file is not valid JSON: {error}; write one array of rows of finite numbers, such as \
             [[1, 2], [3, 4.5]], or one whole array or object on each line"
        )),
    }
}
