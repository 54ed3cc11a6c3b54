//! The lines of a table that hold cells, without empty rows. Whether a marked line is a comment is decided later.

use std::io::BufRead;

use super::kind::is_spreadsheet_error;
use crate::formats::error::{excerpt, invalid};
use crate::formats::lines::{Lines, trim};
use crate::formats::notes::Places;
use crate::formats::options::Delimiter;
use crate::formats::sniff::is_matrix_market_banner;
use crate::formats::{ReadError, ReadOptions, SizeLimits};

/// One row's text. It spans lines where a quoted cell does.
#[derive(Default)]
pub(super) struct Record {
    pub text: String,
    pub line: usize,
    /// The first empty line between the record before and this one.
    pub gap: Option<usize>,
    /// Whether it starts as a comment does.
    pub is_marked: bool,
}

impl Record {
    /// Whether it starts as `#1` does, and not as `# note`, `%1` or `//1`.
    pub fn has_tight_mark(&self) -> bool {
        let rest = trim(&self.text).strip_prefix('#');
        rest.is_some_and(|rest| !rest.starts_with([' ', '\t']))
    }

    pub fn ends_in_digit(&self) -> bool {
        self.text.trim_end_matches(|c: char| !c.is_alphanumeric()).ends_with(|c: char| c.is_ascii_digit())
    }
}

pub(super) struct Records<R> {
    lines: Lines<R>,
    max_bytes: usize,
    skip_rows: usize,
    /// The read option.
    are_marks_comments: Option<bool>,
    /// An empty line above a comment, which belongs to the next record.
    gap: Option<usize>,
    has_started: bool,
    in_octave_variable: bool,
    comments: Places,
    /// What a `sep=` line names.
    pub declared_delimiter: Option<Delimiter>,
}

impl<R: BufRead> Records<R> {
    pub fn new(text: R, options: &ReadOptions, limits: SizeLimits) -> Self {
        let max_bytes = limits.max_line_bytes();
        Self {
            lines: Lines::new(text, max_bytes),
            max_bytes,
            skip_rows: options.skip_rows.unwrap_or(0),
            are_marks_comments: options.comments,
            gap: None,
            has_started: false,
            in_octave_variable: false,
            comments: Places::default(),
            declared_delimiter: None,
        }
    }

    /// Overwrites `record` with the next one, if there is one.
    pub fn next_into(&mut self, record: &mut Record) -> Result<bool, ReadError> {
        record.gap = self.take_gap();
        record.is_marked = false;
        while self.lines.advance()? {
            let text = self.lines.text();
            let line = self.lines.number();
            if line <= self.skip_rows {
                continue;
            }
            if !self.has_started && text.find("%%").is_some_and(|at| is_matrix_market_banner(&text[at..])) {
                return Err(invalid(format!(
                    "line {line}: a Matrix Market banner must come first; remove what is before it"
                )));
            }
            if !self.has_started
                && let Some(delimiter) = declared_delimiter(text)
            {
                self.declared_delimiter = Some(delimiter);
            } else if is_empty_row(text) {
                record.gap.get_or_insert(line);
            } else if !self.has_started && is_julia_summary(trim(text)) {
                self.comments.add(line);
            } else if is_marked(trim(text)) && self.are_marks_comments != Some(false) {
                self.check_octave_comment()?;
                if self.are_marks_comments.is_none() {
                    record.line = line;
                    record.is_marked = true;
                    self.lines.text().clone_into(&mut record.text);
                    return Ok(true);
                }
                self.comments.add(line);
            } else {
                self.has_started = true;
                return self.complete(record).map(|()| true);
            }
        }
        Ok(false)
    }

    pub fn skip_comment(&mut self, record: &Record) {
        self.comments.add(record.line);
        self.gap = self.gap.or(record.gap);
    }

    pub fn take_gap(&mut self) -> Option<usize> {
        self.gap.take()
    }

    pub fn notes(&self) -> impl Iterator<Item = String> {
        let comments = self.comments.list("line").map(|lines| format!("skipped comments on {lines}"));
        self.lines.note().into_iter().chain(comments)
    }

    fn complete(&mut self, record: &mut Record) -> Result<(), ReadError> {
        record.line = self.lines.number();
        self.lines.text().clone_into(&mut record.text);
        let mut in_quotes = ends_in_quotes(&record.text, false);
        while in_quotes {
            if !self.lines.advance()? || record.text.len() + self.lines.text().len() > self.max_bytes {
                return Err(invalid(format!("line {}: a quote is never closed; close or remove it", record.line)));
            }
            record.text.extend(["\n", self.lines.text()]);
            in_quotes = ends_in_quotes(self.lines.text(), true);
        }
        Ok(())
    }

    /// Refuses comments which show that the numbers below them are not the rows of one matrix.
    fn check_octave_comment(&mut self) -> Result<(), ReadError> {
        const EXPORT: &str = "export one matrix with csvwrite('a.csv', full(A))";
        let text = trim(self.lines.text());
        let line = self.lines.number();
        let stop = |fault: String| Err(invalid(format!("line {line}: {fault}")));
        match text.split_once(": ") {
            Some(("# type", _)) if self.in_octave_variable && self.has_started => {
                return stop(format!("a second Octave variable starts here; {EXPORT}"));
            }
            Some(("# type", kind))
                if kind.ends_with("matrix") || kind.ends_with("scalar") || kind.ends_with("range") =>
            {
                self.in_octave_variable = true;
                if ["sparse", "diagonal", "permutation", "range"].iter().any(|packed| kind.contains(packed)) {
                    return stop(format!("Octave does not save a {} row by row; {EXPORT}", excerpt(kind)));
                }
            }
            Some(("# ndims", _)) if self.in_octave_variable => {
                return stop(format!("Octave does not save this array row by row; {EXPORT}"));
            }
            _ => {}
        }
        Ok(())
    }
}

fn declared_delimiter(line: &str) -> Option<Delimiter> {
    let (key, rest) = line.trim_start_matches(['"', ' ']).split_once('=')?;
    Delimiter::from_symbol(rest.get(..1)?).filter(|_| key.eq_ignore_ascii_case("sep"))
}

fn is_empty_row(line: &str) -> bool {
    // A lone "" is how pandas writes a missing value in a single column.
    let line = trim(line);
    line != "\"\""
        && line.split_inclusive(is_separator).all(|cell| matches!(cell.trim_end_matches(is_separator), "" | "\"\""))
}

/// Such as `2×3 Matrix{Float32}:`.
fn is_julia_summary(line: &str) -> bool {
    let size = line.strip_suffix("}:").and_then(|line| line.split_once(' '));
    size.is_some_and(|(size, _)| size.contains('\u{d7}') || size.ends_with("-element"))
}

fn is_marked(line: &str) -> bool {
    (line.starts_with(['#', '%']) || line.starts_with("//")) && !is_spreadsheet_error(line)
}

fn is_separator(c: char) -> bool {
    matches!(c, ',' | ';' | '|' | '\t' | ' ')
}

/// A quote opens only at the start of a cell, so that `5" disk` is a plain label.
fn ends_in_quotes(line: &str, mut in_quotes: bool) -> bool {
    let mut just_closed = None;
    for at in memchr::memchr_iter(b'"', line.as_bytes()) {
        if in_quotes {
            in_quotes = false;
            just_closed = Some(at + 1);
        } else {
            in_quotes = at == 0 || just_closed == Some(at) || line[..at].ends_with(is_separator);
        }
    }
    in_quotes
}
