//! A table whose lines are the entries of a sparse matrix: a row, a column and a value.

use std::collections::HashSet;

use super::first_row::gives_size;
use super::quantity;
use crate::formats::error::invalid;
use crate::formats::{Loaded, ReadError, ReadOptions, SizeLimits};
use crate::matrix::Matrix;

const WIDTH: usize = 3;
/// Any float that is large enough is a whole number.
const LARGEST_LIKELY_INDEX: usize = 100_000_000;
/// How many rows are looked at to tell whether a table looks like these.
const ROWS_COMPARED: usize = 200;

/// The lines of triplets are not the matrix's rows, so only their memory is limited.
pub(super) fn limits_of_table(options: &ReadOptions, limits: SizeLimits) -> SizeLimits {
    if options.triplets == Some(true) { SizeLimits { max_dimension: usize::MAX, ..limits } } else { limits }
}

/// For a table that was read as it stands.
pub(super) fn note(table: &Matrix) -> Option<String> {
    let entries = table.as_real().filter(|_| table.cols() == WIDTH && table.rows() >= WIDTH)?;
    let remedy = "read three columns as they stand, though they look like triplets of a row, a column and a value; \
                  if they are, set the read option triplets=true";
    (gives_size(&entries[..WIDTH], table) || look_like_entries(table)).then(|| remedy.to_owned())
}

/// Positions that differ but share numbers, and are in order or stand before values of another kind.
fn look_like_entries(table: &Matrix) -> bool {
    let rows = || table.scalar_rows().take(ROWS_COMPARED);
    let likely = |entry: &[f64]| index(entry).filter(|&index| index <= LARGEST_LIKELY_INDEX);
    let positions: Option<Vec<_>> = rows().map(|row| Some([likely(&row[..1])?, likely(&row[1..2])?])).collect();
    let Some(positions) = positions else { return false };
    let are_distinct = HashSet::<_>::from_iter(&positions).len() == positions.len();
    let share_numbers =
        HashSet::<usize>::from_iter(positions.as_flattened().iter().copied()).len() < 2 * positions.len();
    let are_in_order = positions.is_sorted() || positions.is_sorted_by_key(|&[row, col]| [col, row]);
    let has_other_values = rows().any(|row| index(&row[2..]).is_none());
    are_distinct && share_numbers && (has_other_values || (are_in_order && positions.len() > WIDTH))
}

/// `entry` has one part or two.
fn index(entry: &[f64]) -> Option<usize> {
    let is_whole = entry[0] >= 0.0 && entry[0].fract() == 0.0 && entry[1..].iter().all(|&im| im == 0.0);
    is_whole.then_some(entry[0] as usize)
}

pub(super) fn into_matrix(table: Loaded, options: &ReadOptions, limits: SizeLimits) -> Result<Loaded, ReadError> {
    let Loaded { matrix: lines, mut notes, .. } = table;
    if lines.cols() != WIDTH {
        return Err(invalid(format!(
            "the table has {} of numbers, but triplets have three: a row, a column and a value",
            quantity(lines.cols(), "column")
        )));
    }
    let parts = lines.field().parts();
    let position = |(at, line): (usize, &[f64])| match [index(&line[..parts]), index(&line[parts..2 * parts])] {
        [Some(row), Some(col)] => Ok([row, col]),
        _ => Err(invalid(format!(
            "triplet {} does not start with two whole numbers of 0 or more; write its row, its column and then its value",
            at + 1
        ))),
    };
    let positions = || lines.scalar_rows().enumerate().map(position);
    let first = position((0, lines.scalars()))?;
    let counts_the_rest = index(&lines.scalars()[2 * parts..3 * parts]) == Some(lines.rows() - 1) && lines.rows() > 1;
    let is_within = |found: Result<[usize; 2], _>| found.is_ok_and(|[row, col]| row <= first[0] && col <= first[1]);
    let has_sizes = options.header != Some(false) && counts_the_rest && positions().all(is_within);

    let mut last = [0, 0];
    let mut base = 1;
    for found in positions().skip(has_sizes.into()) {
        let [row, col] = found?;
        last = [last[0].max(row), last[1].max(col)];
        base = base.min(row).min(col);
    }
    let reached = last.map(|last| (last - base).saturating_add(1));
    let shape = if has_sizes { first } else { reached };
    if reached[0] > shape[0] || reached[1] > shape[1] {
        return Err(invalid("the triplets count from 0, and so go past the sizes above them; correct either"));
    }
    limits.check(shape, lines.field())?;

    let mut matrix = Matrix::zeros(shape[0], shape[1], lines.field());
    let mut has_repeats = false;
    for (found, line) in positions().zip(lines.scalar_rows()).skip(has_sizes.into()) {
        let [row, col] = found?;
        let entry = &mut matrix.scalars_mut()[((row - base) * shape[1] + col - base) * parts..][..parts];
        has_repeats |= entry.iter().any(|&part| part != 0.0);
        entry.iter_mut().zip(&line[2 * parts..]).for_each(|(part, more)| *part += more);
        if !entry.iter().all(|part| part.is_finite()) {
            return Err(invalid(format!("the entries listed for row {row}, column {col} add up to infinity")));
        }
    }
    notes.push(format!(
        "read each line as a row and a column, from {base}, and a value of a {}x{} matrix",
        shape[0], shape[1]
    ));
    notes.extend(has_sizes.then(|| {
        "took the first triplet for the sizes; if it is an entry, set the read option header=false".to_owned()
    }));
    notes.extend(has_repeats.then(|| "summed entries listed more than once".to_owned()));
    Ok(Loaded { matrix, notes, labels: None, ..table })
}
