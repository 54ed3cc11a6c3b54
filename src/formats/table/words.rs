//! Word vectors, as word2vec, GloVe and fastText write them: on each line a word, and then its numbers.
//!
//! A word may look like anything else: `,`, `"`, `#`, `nan` or `1990`. So each such word is taken out of its record, and
//! a plain one stands in for it while the rest is read as any table is.

use std::collections::{BTreeMap, HashSet};

use super::comments::numbers_the_columns;
use super::kind::Kind;
use super::quantity;
use super::records::Record;
use crate::formats::error::invalid;
use crate::formats::notes::Places;
use crate::formats::number::parse_real;
use crate::formats::options::Delimiter;
use crate::formats::{Loaded, ReadError, ReadOptions, SizeLimits};
use crate::matrix::Field;

const STAND_IN: &str = "word";
/// In a shorter row that stands alone, the word may be a mistyped number.
const LEAST_WIDTH_ALONE: usize = 4;

pub(super) struct Words {
    width: usize,
    /// Nothing above this line is a row.
    first_line: usize,
    sizes: Option<Sizes>,
    has_tabs: bool,
    /// The rows that start as comments do.
    marked: Places,
}

/// The line above the rows that says how many there are.
#[derive(Clone, Copy)]
struct Sizes {
    line: usize,
    shape: [usize; 2],
}

impl Words {
    /// If the sample is of word vectors. Their line of sizes is then taken out of it.
    pub fn find(
        sample: &mut Vec<Record>,
        options: &ReadOptions,
        limits: SizeLimits,
    ) -> Result<Option<Self>, ReadError> {
        let Some(words) = Self::of(sample, options) else { return Ok(None) };
        if let Some(Sizes { line, shape }) = words.sizes {
            limits.check(shape, Field::Real)?;
            sample.retain(|record| record.line != line);
        }
        Ok(Some(words))
    }

    fn of(sample: &[Record], options: &ReadOptions) -> Option<Self> {
        let is_ruled_out = options.row_labels == Some(false)
            || options.triplets == Some(true)
            || !matches!(options.delimiter, None | Some(Delimiter::Space | Delimiter::Tab));
        if is_ruled_out {
            return None;
        }
        let sizes = Sizes::find(sample).filter(|_| options.header != Some(true));
        if sizes.is_none() && !sample.iter().filter_map(|record| split(&record.text)).any(|(word, _)| is_word(word)) {
            return None;
        }
        let below = || sample.iter().filter(|record| sizes.is_none_or(|sizes| record.line > sizes.line));
        let width = sizes.map(|sizes| sizes.shape[1]).or_else(|| usual_width(sample))?;
        let rows: Vec<_> = below().filter(|record| width_of(&record.text) == Some(width)).collect();
        let is_row = |record: &Record| rows.binary_search_by_key(&record.line, |row| row.line).is_ok();
        if rows.len() <= below().filter(|record| !record.is_marked && !is_row(record)).count() {
            return None;
        }
        let is_alone = sample.len() == 1 && width >= LEAST_WIDTH_ALONE;
        let are_expected = sizes.is_some() || options.row_labels == Some(true) || is_alone;
        if !are_labelled(&rows, are_expected) && !are_nodes(&rows, sizes) {
            return None;
        }
        let first_plain = rows.iter().find(|row| !row.is_marked).map_or(usize::MAX, |row| row.line);
        let has_fractions = rows.iter().filter_map(|row| split(&row.text)).any(|(_, numbers)| numbers.contains('.'));
        let is_heading =
            |record: &&Record| !is_row(record) || (sizes.is_none() && may_be_comment(record, has_fractions));
        let last_above = sample.iter().filter(|record| record.line < first_plain).rfind(is_heading);
        Some(Self {
            width,
            first_line: last_above.map_or(0, |record| record.line + 1),
            sizes,
            has_tabs: rows.iter().any(|row| row.text.contains('\t')),
            marked: Places::default(),
        })
    }

    /// For reading the rest.
    pub fn options(&self, given: &ReadOptions) -> ReadOptions {
        ReadOptions {
            row_labels: Some(true),
            delimiter: given.delimiter.or((!self.has_tabs).then_some(Delimiter::Space)),
            header: given.header.or(self.sizes.map(|_| false)),
            ..given.clone()
        }
    }

    /// Moves a row's word into `record.word`, unless it is plain.
    pub fn take_word(&mut self, record: &mut Record) {
        let Some((word, numbers)) = split(&record.text) else { return };
        let is_plain = word.chars().all(char::is_alphanumeric) && Kind::of(word, Delimiter::Space) == Kind::Word;
        let is_quoted = numbers.starts_with('\t') && word.len() > 2 && word.starts_with('"') && word.ends_with('"');
        if is_plain || is_quoted || record.line < self.first_line || width_of(&record.text) != Some(self.width) {
            return;
        }
        record.word = Some(word.to_owned());
        record.text.replace_range(..record.text.len() - numbers.len(), STAND_IN);
        if std::mem::take(&mut record.is_marked) {
            self.marked.add(record.line);
        }
    }

    pub fn finish(self, loaded: &mut Loaded) -> Result<(), ReadError> {
        let rows = loaded.matrix.rows();
        match (self.sizes, self.marked.list("line")) {
            (Some(Sizes { line, shape: [declared, _] }), _) if declared != rows => {
                return Err(invalid(format!(
                    "line {line} calls for {}, but the file has {rows}; check that it is whole, \
                     or if it was cut on purpose, change {declared} to {rows} there",
                    quantity(declared, "word")
                )));
            }
            (Some(Sizes { line, .. }), _) => loaded.notes.insert(0, format!("read line {line} as the sizes")),
            (None, Some(lines)) => loaded.notes.push(format!(
                "read {lines} as words and their vectors; to skip comments instead, set the read option comments=true"
            )),
            (None, None) => {}
        }
        Ok(())
    }
}

impl Sizes {
    fn find(sample: &[Record]) -> Option<Self> {
        let at = sample.iter().position(|record| !record.is_marked && width_of(&record.text).is_some())?;
        let (rows, cols) = split(&sample[at].text)?;
        let shape = [rows.parse().ok()?, cols.trim().parse().ok()?];
        let is_above_rows = sample[at + 1..].iter().find_map(|record| width_of(&record.text)) == Some(shape[1]);
        (shape[0] > 0 && is_above_rows).then_some(Self { line: sample[at].line, shape })
    }
}

/// The word, and the rest. Only a tab or a plain space ends a word, since other kinds of space may be words.
fn split(line: &str) -> Option<(&str, &str)> {
    let line = line.trim_start_matches(' ');
    let end = line.trim_end().find('\t').or_else(|| line.find(' ')).filter(|&end| end > 0)?;
    Some((line[..end].trim_end_matches(' '), &line[end..]))
}

/// How many numbers follow the line's word, if nothing else does.
pub(super) fn width_of(line: &str) -> Option<usize> {
    let mut numbers = split(line)?.1.split_ascii_whitespace();
    numbers.try_fold(0, |count, number| parse_real(number).map(|_| count + 1)).filter(|&count| count > 0)
}

fn usual_width(sample: &[Record]) -> Option<usize> {
    let mut counts = BTreeMap::new();
    for width in sample.iter().filter(|record| !record.is_marked).filter_map(|record| width_of(&record.text)) {
        *counts.entry(width).or_insert(0) += 1;
    }
    counts.into_iter().max_by_key(|&(_, count)| count).map(|(width, _)| width)
}

fn first_words<'a>(rows: &'a [&Record]) -> impl Iterator<Item = &'a str> + Clone {
    rows.iter().filter_map(|row| split(&row.text)).map(|(word, _)| word)
}

/// With a delimiter or a quote in it, it may be the first cells of another kind of table.
fn is_word(word: &str) -> bool {
    !word.contains([',', ';', '|', '"']) && Kind::of(word, Delimiter::Space) == Kind::Word
}

/// For a marked line above the first plain row, such as `#seed 42` or `# 0 1 2`.
fn may_be_comment(record: &Record, is_above_fractions: bool) -> bool {
    split(&record.text).is_some_and(|(word, _)| word.contains(char::is_alphabetic))
        || numbers_the_columns(record, Delimiter::Space, is_above_fractions)
}

/// Most rows must start with a word or a sign of their own, or else a column of numbers with gaps could pass.
fn are_labelled(rows: &[&Record], is_expected: bool) -> bool {
    let is_sign = |word: &str| !word.contains(char::is_alphanumeric);
    let unmarked: Vec<_> = rows.iter().copied().filter(|row| !row.is_marked).collect();
    let distinct: HashSet<_> = first_words(rows).filter(|word| is_word(word) || is_sign(word)).collect();
    let delimited = first_words(rows).filter(|word| word.len() > 1 && word.ends_with([',', ';', '|'])).count();
    first_words(&unmarked).any(is_word)
        && 2 * delimited < rows.len()
        && (is_expected || (distinct.len() > 1 && 2 * distinct.len() > rows.len()))
}

/// The embedding of a graph has numbers for words. With two more on each line, they may be triplets instead.
fn are_nodes(rows: &[&Record], sizes: Option<Sizes>) -> bool {
    let has_column_number =
        |row: &&Record| row.text.split_whitespace().nth(1).is_some_and(|at| at.parse::<u64>().is_ok());
    sizes.is_some_and(|sizes| sizes.shape[1] > 2 || (sizes.shape[1] == 2 && !rows.iter().all(has_column_number)))
}
