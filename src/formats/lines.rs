//! Numbered lines of bounded length, with any line end.

use std::io::{self, BufRead};

use super::ReadError;
use super::error::invalid;

/// What Markdown puts around text that was copied from a page or a chat.
pub(super) const FENCE: &str = "```";

pub(super) struct Lines<R> {
    source: R,
    max_bytes: usize,
    text: String,
    number: usize,
    /// Empty lines that were passed while looking for the end of the last line.
    empty_ahead: usize,
    first_not_utf8: Option<usize>,
}

impl<R: BufRead> Lines<R> {
    pub fn new(source: R, max_bytes: usize) -> Self {
        Self { source, max_bytes, text: String::new(), number: 0, empty_ahead: 0, first_not_utf8: None }
    }

    /// The current line, without its end.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The current line's number, from 1.
    pub fn number(&self) -> usize {
        self.number
    }

    /// Moves to the next line, if there is one. A fence counts as an empty line.
    pub fn advance(&mut self) -> Result<bool, ReadError> {
        self.text.clear();
        if self.empty_ahead > 0 {
            self.empty_ahead -= 1;
            self.number += 1;
            return Ok(true);
        }
        if self.source.fill_buf()?.is_empty() {
            return Ok(false);
        }
        self.number += 1;
        let mut bytes = std::mem::take(&mut self.text).into_bytes();
        self.read_to_line_end(&mut bytes)?;
        self.pass_line_end()?;
        self.text = String::from_utf8(bytes).or_else(|error| self.decode_windows_1252(error.as_bytes()))?;
        if self.text.strip_prefix(FENCE).is_some_and(|language| trim(language).chars().all(char::is_alphabetic)) {
            self.text.clear();
        }
        Ok(true)
    }

    pub fn note(&self) -> Option<String> {
        self.first_not_utf8.map(|line| format!("read the text as Windows-1252, since line {line} is not UTF-8"))
    }

    fn decode_windows_1252(&mut self, line: &[u8]) -> Result<String, ReadError> {
        self.first_not_utf8.get_or_insert(self.number);
        // A byte past ASCII can become three.
        self.require_short(line.len() + 2 * line.iter().filter(|byte| !byte.is_ascii()).count())?;
        Ok(encoding_rs::WINDOWS_1252.decode_without_bom_handling(line).0.into_owned())
    }

    fn require_short(&self, line_bytes: usize) -> Result<(), ReadError> {
        if line_bytes > self.max_bytes {
            return Err(ReadError::too_long(&format!("line {}", self.number), self.max_bytes));
        }
        Ok(())
    }

    fn read_to_line_end(&mut self, line: &mut Vec<u8>) -> Result<(), ReadError> {
        loop {
            let available = self.source.fill_buf()?;
            let length = memchr::memchr3(b'\n', b'\r', 0, available).unwrap_or(available.len());
            self.require_short(line.len() + length)?;
            let available = self.source.fill_buf()?;
            if available.get(length) == Some(&0) {
                return Err(invalid(format!(
                    "line {} holds a zero byte, so this is not text; \
                     save the matrix as .npy, CSV, Matrix Market or JSON",
                    self.number
                )));
            }
            line.extend_from_slice(&available[..length]);
            let has_ended = length < available.len() || available.is_empty();
            self.source.consume(length);
            if has_ended {
                return Ok(());
            }
        }
    }

    /// Python's csv module on Windows ends lines with CR CR LF, so a run of CRs belongs to an LF that follows it.
    fn pass_line_end(&mut self) -> io::Result<()> {
        let mut returns = 0usize;
        while self.take(b'\r')? {
            returns += 1;
        }
        if !self.take(b'\n')? {
            self.empty_ahead = returns.saturating_sub(1);
        }
        Ok(())
    }

    fn take(&mut self, byte: u8) -> io::Result<bool> {
        let found = self.source.fill_buf()?.first() == Some(&byte);
        self.source.consume(found.into());
        Ok(found)
    }
}

/// Drops space and invisible characters: stray byte-order marks, zero-width spaces and the end-of-file mark of DOS.
pub(super) fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}'))
}
