//! The Matrix Market exchange format.

mod entries;
mod preamble;

use std::io::BufRead;

use self::entries::Entries;
use self::preamble::Preamble;
use super::error::invalid;
use super::lines::{Lines, trim};
use super::{Loaded, ReadError, SizeLimits};

/// The format allows 1,024 characters, but comments are known to be longer.
const MAX_LINE_BYTES: usize = 256 << 10;

/// The size of the dense matrix that the file declares.
pub(super) fn dense_bytes(text: impl BufRead, limits: SizeLimits) -> Result<u64, ReadError> {
    Ok(Preamble::read(&mut Lines::new(text, MAX_LINE_BYTES), limits)?.dense_bytes)
}

pub(super) fn read(text: impl BufRead, file_bytes: u64, limits: SizeLimits) -> Result<Loaded, ReadError> {
    let mut lines = Lines::new(text, MAX_LINE_BYTES);
    let preamble = Preamble::read(&mut lines, limits)?;
    let declared = preamble.entries;
    let size_line = lines.number();
    let miscount = |found: String| {
        invalid(format!(
            "line {size_line} calls for {declared} entries, but {found}; \
             check that the file is whole and its size line right"
        ))
    };
    // An entry takes at least a digit and a line end.
    if declared as u64 > file_bytes / 2 {
        return Err(miscount(format!("the file has only {file_bytes} bytes")));
    }
    let mut entries = Entries::new(preamble);
    for found in 0..declared {
        if !next_data_line(&mut lines)? {
            return Err(miscount(format!("the file ends after {found}")));
        }
        entries.add(lines.text(), lines.number()).map_err(at_line(lines.number()))?;
    }
    if next_data_line(&mut lines)? {
        return Err(miscount(format!("line {} holds another", lines.number())));
    }
    Ok(entries.finish())
}

/// Moves past comments and empty lines.
fn next_data_line(lines: &mut Lines<impl BufRead>) -> Result<bool, ReadError> {
    while lines.advance()? {
        if !matches!(trim(lines.text()).bytes().next(), None | Some(b'%')) {
            return Ok(true);
        }
    }
    Ok(false)
}

fn at_line(line: usize) -> impl Fn(String) -> ReadError {
    move |fault| invalid(format!("line {line}: {fault}"))
}
