//! Where each of SciPy's layouts puts its entries.

use super::part::Part;
use crate::formats::ReadError;
use crate::formats::error::{excerpt, invalid, not_finite};
use crate::matrix::Matrix;

#[derive(Clone, Copy, PartialEq)]
pub enum Layout {
    Csr,
    Csc,
    Bsr,
    Dia,
    /// With an array of rows and one of columns.
    Coo,
    /// With one array that has a row for each axis.
    StackedCoo,
}

pub struct Target {
    pub matrix: Matrix,
    pub data: Part,
    pub has_repeats: bool,
}

impl Layout {
    pub fn named(format: &str, has_coords: bool) -> Result<Self, ReadError> {
        match format {
            "csr" => Ok(Self::Csr),
            "csc" => Ok(Self::Csc),
            "bsr" => Ok(Self::Bsr),
            "dia" => Ok(Self::Dia),
            "coo" => Ok(if has_coords { Self::StackedCoo } else { Self::Coo }),
            _ => Err(invalid(format!(
                "the sparse format {} is not csr, csc, coo, bsr or dia; save the matrix after .tocsr(), \
                 or set the read option array to read a dense array",
                excerpt(format)
            ))),
        }
    }

    pub fn index_parts(self) -> &'static [&'static str] {
        match self {
            Self::Csr | Self::Csc | Self::Bsr => &["indptr", "indices"],
            Self::Dia => &["offsets"],
            Self::Coo => &["row", "col"],
            Self::StackedCoo => &["coords"],
        }
    }

    /// `parts` are those that [`Layout::index_parts`] names.
    pub fn fill(self, target: &mut Target, parts: &[Part]) -> Result<(), ReadError> {
        let rows = target.matrix.rows();
        let cols = target.matrix.cols();
        match self {
            Self::Csr => {
                compressed(parts, target.data.shape()?, [rows, cols], |position, at| target.add(position, [at]))
            }
            Self::Csc => {
                compressed(parts, target.data.shape()?, [cols, rows], |[col, row], at| target.add([row, col], [at]))
            }
            Self::Bsr => target.add_blocks(parts),
            Self::Dia => target.add_diagonals(&parts[0]),
            Self::Coo => {
                let [count] = target.data.shape()?;
                parts.iter().try_for_each(|part| require_shape(part, [count]))?;
                (0..count)
                    .try_for_each(|at| target.add([parts[0].index([at], rows)?, parts[1].index([at], cols)?], [at]))
            }
            Self::StackedCoo => {
                let coords = &parts[0];
                let [count] = target.data.shape()?;
                let [axes, _] = parts[0].shape()?;
                require_shape(coords, [if rows == 1 && axes == 1 { 1 } else { 2 }, count])?;
                (0..count).try_for_each(|at| {
                    let row = if axes == 1 { 0 } else { coords.index([0, at], rows)? };
                    target.add([row, coords.index([axes - 1, at], cols)?], [at])
                })
            }
        }
    }
}

/// Calls `add` with each stored entry's line, its place along that line, and its number.
fn compressed(
    parts: &[Part],
    [count]: [usize; 1],
    [lines, length]: [usize; 2],
    mut add: impl FnMut([usize; 2], usize) -> Result<(), ReadError>,
) -> Result<(), ReadError> {
    let starts = &parts[0];
    let indices = &parts[1];
    require_shape(starts, [lines + 1])?;
    require_shape(indices, [count])?;
    let mut start = starts.index([0], 1)?;
    for line in 0..lines {
        let end = starts.index([line + 1], count + 1)?;
        if end < start {
            return Err(starts.misfit());
        }
        (start..end).try_for_each(|at| add([line, indices.index([at], length)?], at))?;
        start = end;
    }
    Ok(())
}

fn require_shape<const N: usize>(part: &Part, shape: [usize; N]) -> Result<(), ReadError> {
    if part.shape()? == shape { Ok(()) } else { Err(part.misfit()) }
}

impl Target {
    fn add_blocks(&mut self, parts: &[Part]) -> Result<(), ReadError> {
        let [count, height, width] = self.data.shape()?;
        let rows = self.matrix.rows();
        let cols = self.matrix.cols();
        if !rows.is_multiple_of(height) || !cols.is_multiple_of(width) {
            return Err(self.data.misfit());
        }
        compressed(parts, [count], [rows / height, cols / width], |[down, across], block| {
            let mut inside = (0..height).flat_map(|row| (0..width).map(move |col| (row, col)));
            inside.try_for_each(|(row, col)| self.add([down * height + row, across * width + col], [block, row, col]))
        })
    }

    /// A diagonal is stored by column, padded where it leaves the matrix.
    fn add_diagonals(&mut self, offsets: &Part) -> Result<(), ReadError> {
        let [count, length] = self.data.shape()?;
        require_shape(offsets, [count])?;
        for diagonal in 0..count {
            let offset = offsets.integer([diagonal])?;
            for col in 0..length.min(self.matrix.cols()) {
                if let Ok(row) = usize::try_from((col as i64).saturating_sub(offset))
                    && row < self.matrix.rows()
                {
                    self.add([row, col], [diagonal, col])?;
                }
            }
        }
        Ok(())
    }

    /// Repeats add up as in SciPy, where true plus true is true.
    fn add<const N: usize>(&mut self, [row, col]: [usize; 2], at: [usize; N]) -> Result<(), ReadError> {
        let value = self.data.entry(at)?;
        let is_bool = self.data.header.element.is_bool();
        let start = (row * self.matrix.cols() + col) * value.len();
        for (sum, &term) in self.matrix.scalars_mut()[start..].iter_mut().zip(value) {
            self.has_repeats |= *sum != 0.0 && term != 0.0 && !is_bool;
            *sum = if is_bool { sum.max(term) } else { *sum + term };
            if !sum.is_finite() {
                return Err(not_finite([row, col], *sum));
            }
        }
        Ok(())
    }
}
