//! The kinds of the cells in a table's first rows, from which its layout is told.

use std::collections::BTreeMap;

use super::cells;
use super::kind::Kind;
use super::records::Record;
use crate::formats::options::Delimiter;
use crate::formats::{ReadError, SizeLimits};

/// Room for labels and margins beside the widest matrix.
pub(super) const SPARE_COLUMNS: usize = 1024;

pub(super) struct Outline<'a> {
    pub rows: Vec<Row<'a>>,
    pub delimiter: Delimiter,
    /// Empty columns left of the table, which `rows` leave out.
    pub margin: usize,
    /// How many cells a row of data has.
    pub width: usize,
}

pub(super) struct Row<'a> {
    pub record: &'a Record,
    /// Up to the last cell that is not empty.
    pub kinds: Vec<Kind>,
    pub trailing_empties: usize,
    pub first_is_quoted: bool,
    pub last_is_quoted: bool,
}

/// What becomes of a column.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Numbers,
    /// Skipped, whatever it holds.
    Labels,
    /// Skipped, as long as it holds no number.
    Text,
    /// Skipped, as long as it is empty.
    Margin,
}

impl<'a> Outline<'a> {
    pub fn new(
        sample: impl IntoIterator<Item = &'a Record>,
        delimiter: Delimiter,
        limits: SizeLimits,
    ) -> Result<Self, ReadError> {
        let mut rows: Vec<Row> =
            sample.into_iter().map(|record| Row::new(record, delimiter, limits)).collect::<Result<_, _>>()?;
        let width = usual_width(&rows).max(1);
        let in_table = || rows.iter().filter(|row| row.numbers() > 0 || row.kinds.len() == width);
        let margin = in_table().map(Row::leading_empties).min().filter(|_| in_table().count() > 1).unwrap_or(0);
        for row in &mut rows {
            row.kinds.drain(..margin.min(row.leading_empties()));
        }
        Ok(Self { rows, delimiter, margin, width: width - margin })
    }
}

/// The width that holds the most numbers.
fn usual_width(rows: &[Row]) -> usize {
    let mut numbers_by_width = BTreeMap::new();
    for row in rows {
        *numbers_by_width.entry(row.kinds.len()).or_insert(0) += row.numbers();
    }
    rows.iter().map(|row| row.kinds.len()).max_by_key(|width| numbers_by_width[width]).unwrap_or(0)
}

impl<'a> Row<'a> {
    fn new(record: &'a Record, delimiter: Delimiter, limits: SizeLimits) -> Result<Self, ReadError> {
        let mut row =
            Self { record, kinds: Vec::new(), trailing_empties: 0, first_is_quoted: false, last_is_quoted: false };
        for (col, cell) in cells::split(&record.text, delimiter).enumerate() {
            if col > limits.max_dimension.saturating_add(SPARE_COLUMNS) {
                let line = record.line;
                let limit = limits.max_dimension;
                return Err(ReadError::TooLarge(format!(
                    "line {line} has more cells than the limit of {limit} columns"
                )));
            }
            row.kinds.push(Kind::of(cell.text, delimiter));
            row.first_is_quoted |= col == 0 && cell.quoted;
            row.last_is_quoted = cell.quoted;
        }
        while row.kinds.pop_if(|kind| *kind == Kind::Empty).is_some() {
            row.trailing_empties += 1;
        }
        Ok(row)
    }

    pub fn kind(&self, col: usize) -> Kind {
        self.kinds.get(col).copied().unwrap_or(Kind::Empty)
    }

    pub fn numbers(&self) -> usize {
        self.kinds.iter().filter(|kind| kind.is_number()).count()
    }

    pub fn words(&self) -> usize {
        self.kinds.iter().filter(|&&kind| kind == Kind::Word).count()
    }

    /// How many cells the row has, counting the empty ones at its end.
    pub fn padded_width(&self) -> usize {
        self.kinds.len() + self.trailing_empties
    }

    /// As R writes row names: in quotes, before numbers without them.
    pub fn has_quoted_label(&self) -> bool {
        self.first_is_quoted && !self.last_is_quoted
    }

    fn leading_empties(&self) -> usize {
        self.kinds.iter().take_while(|&&kind| kind == Kind::Empty).count()
    }
}

pub(super) fn column<'a>(rows: &'a [Row], col: usize) -> impl Iterator<Item = Kind> + Clone + 'a {
    rows.iter().map(move |row| row.kind(col))
}

/// Whether most cells are text, and none is a number.
pub(super) fn is_text(kinds: impl Iterator<Item = Kind> + Clone) -> bool {
    !kinds.clone().any(Kind::is_number) && 2 * kinds.clone().filter(|kind| kind.is_text()).count() > kinds.count()
}

/// The first of the cells, if they are whole numbers that go up by one.
pub(super) fn counts_from(mut kinds: impl Iterator<Item = Kind>) -> Option<i32> {
    let Kind::Integer(first) = kinds.next()? else { return None };
    let mut expected = i64::from(first) + 1..;
    kinds.all(|kind| matches!(kind, Kind::Integer(found) if Some(found.into()) == expected.next())).then_some(first)
}
