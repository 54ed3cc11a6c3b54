//! Grids, bands, stripes and tiles, as the [module's header](super) draws them.

use std::ops::Range;

use crate::matrix::mix::Tile;
use crate::matrix::thin::whole_groups;
use crate::matrix::{Field, Scalar};

/// A row-major matrix cut into cells. Cells that reach past its edge are padded with zeros.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Grid {
    pub shape: [usize; 2],
    pub field: Field,
    /// The number of cells down and across.
    pub cells: [usize; 2],
    pub cell: [usize; 2],
}

/// A rectangle. Those that [`Band::cut`] makes are whole rows or part of one, so contiguous in row-major order.
#[derive(Clone, Debug)]
pub(crate) struct Band {
    pub rows: Range<usize>,
    pub cols: Range<usize>,
}

/// A band in one cell: where it lies in the matrix, and in its stripe's pieces.
pub(crate) struct CellBand {
    /// The part of the matrix, without padding.
    pub within: Band,
    /// Which of the stripe's pieces holds it. If it is all padding, there may be no such piece.
    piece: usize,
    /// Counted in entries: where this starts in that piece.
    start: usize,
    stride: usize,
}

/// As much of one row of a band as falls in one tile.
#[derive(Clone, Copy)]
pub(crate) struct TileRow {
    /// Which of the band's rows it is in, from column `col` on.
    pub index: usize,
    pub col: usize,
    pub len: usize,
    /// Where it starts in the tile.
    pub at: usize,
}

/// A band in every cell of a grid. It lies in these `pieces` of the matrix.
pub(crate) struct Stripe {
    pub pieces: Vec<Band>,
    /// Where each piece lies in the matrix.
    pub scalars: Vec<Range<usize>>,
    pub cells: Vec<CellBand>,
    parts: usize,
}

/// Cuts a range at every multiple of `step`.
pub(crate) fn cut(Range { start, end }: Range<usize>, step: usize) -> impl ExactSizeIterator<Item = Range<usize>> {
    (start / step..end.div_ceil(step)).map(move |index| start.max(index * step)..end.min((index + 1) * step))
}

impl Grid {
    pub fn cut(shape: [usize; 2], field: Field, cells: [usize; 2]) -> Self {
        Self { shape, field, cells, cell: [0, 1].map(|axis| shape[axis].div_ceil(cells[axis])) }
    }

    pub fn tiled(cell: [usize; 2], field: Field, cells: [usize; 2]) -> Self {
        Self { shape: [0, 1].map(|axis| cell[axis] * cells[axis]), field, cells, cell }
    }

    /// The number of cells, a complex one counting twice. Their tiles come cell by cell, the real part first.
    pub fn real_cells(&self) -> usize {
        self.cells[0] * self.cells[1] * self.field.parts()
    }

    /// Covers a cell with bands of at most `entries` entries.
    pub fn bands(&self, entries: usize) -> impl Iterator<Item = Band> + use<> {
        let [rows, cols] = self.cell;
        Band { rows: 0..rows, cols: 0..cols }.cut(whole_groups(entries / cols), entries.clamp(1, cols))
    }

    pub fn stripe(&self, band: &Band) -> Stripe {
        let shifted = |range: &Range<usize>, axis: usize, cell: usize| {
            let clip = |at: usize| (cell * self.cell[axis] + at).min(self.shape[axis]);
            clip(range.start)..clip(range.end)
        };
        let whole_rows = band.cols.len() == self.cell[1];
        let mut pieces = Vec::new();
        let mut cells = Vec::new();
        for down in 0..self.cells[0] {
            for across in 0..self.cells[1] {
                let within = Band { rows: shifted(&band.rows, 0, down), cols: shifted(&band.cols, 1, across) };
                let piece = if whole_rows { Band { cols: 0..self.shape[1], ..within.clone() } } else { within.clone() };
                let start = within.cols.start - piece.cols.start;
                cells.push(CellBand { within, piece: pieces.len(), start, stride: piece.cols.len() });
                if (!whole_rows || across + 1 == self.cells[1]) && piece.entries() > 0 {
                    pieces.push(piece);
                }
            }
        }
        let scalars = pieces.iter().map(|piece| self.scalars(piece)).collect();
        Stripe { pieces, scalars, cells, parts: self.field.parts() }
    }

    /// Where a piece lies in the matrix, in scalars.
    fn scalars(&self, piece: &Band) -> Range<usize> {
        let start = (piece.rows.start * self.shape[1] + piece.cols.start) * self.field.parts();
        start..start + piece.entries() * self.field.parts()
    }
}

impl Band {
    pub fn entries(&self) -> usize {
        self.rows.len() * self.cols.len()
    }

    /// Cuts the rows at every multiple of `width`, or takes them `height` at a time if that leaves them whole.
    pub fn cut(&self, height: usize, width: usize) -> impl Iterator<Item = Self> + use<> {
        let Self { rows, cols } = self.clone();
        let height = if cut(cols.clone(), width).len() == 1 { height } else { 1 };
        rows.clone().step_by(height).flat_map(move |row| {
            cut(cols.clone(), width).map(move |cols| Self { rows: row..rows.end.min(row + height), cols })
        })
    }

    /// Calls `visit` with the rows of each tile of this many entries in turn.
    #[inline(always)]
    pub fn for_each_tile(&self, entries: usize, mut visit: impl FnMut(&[TileRow])) {
        let width = self.cols.len();
        let mut rows = Vec::new();
        for first in (0..self.entries()).step_by(entries) {
            let end = self.entries().min(first + entries);
            let mut next = first;
            let mut row = first / width;
            let mut col = first % width;
            rows.clear();
            while next < end {
                let len = (width - col).min(end - next);
                rows.push(TileRow { index: row, col, len, at: next - first });
                next += len;
                row += 1;
                col = 0;
            }
            visit(&rows);
        }
    }
}

impl CellBand {
    /// How much of a row is inside the matrix.
    #[inline(always)]
    pub fn unpadded(&self, row: &TileRow) -> usize {
        if row.index < self.within.rows.len() { self.within.cols.len().saturating_sub(row.col).min(row.len) } else { 0 }
    }

    #[inline(always)]
    pub fn read<'a, T>(&self, pieces: &'a [impl AsRef<[T]>], row: &TileRow, parts: usize) -> &'a [T] {
        pieces.get(self.piece).map_or(&[], |piece| &piece.as_ref()[self.scalars(row, parts)])
    }

    #[inline(always)]
    pub fn write<'a, T>(&self, pieces: &'a mut [&mut [T]], row: &TileRow, parts: usize) -> &'a mut [T] {
        pieces.get_mut(self.piece).map_or(&mut [], |piece| &mut piece[self.scalars(row, parts)])
    }

    /// Where a row lies in the piece.
    #[inline(always)]
    fn scalars(&self, row: &TileRow, parts: usize) -> Range<usize> {
        let start = self.start + row.index * self.stride + row.col;
        let len = self.unpadded(row);
        if len == 0 { 0..0 } else { start * parts..(start + len) * parts }
    }
}

impl Stripe {
    /// The bytes of a tile in the pieces.
    #[inline(always)]
    pub fn tile<'a, T: Scalar>(
        &'a self,
        pieces: &'a [impl AsRef<[T]>],
        rows: &'a [TileRow],
    ) -> impl Iterator<Item = &'a [u8]> {
        let cells = self.cells.iter();
        cells.flat_map(move |cell| rows.iter().map(move |row| bytemuck::cast_slice(cell.read(pieces, row, self.parts))))
    }

    /// Copies these rows of each cell from the pieces to `tiles`. The grid must have no padding.
    #[inline(always)]
    pub fn gather<T: Scalar>(&self, pieces: &[&[T]], rows: &[TileRow], tiles: &mut [Tile]) {
        for (cell, tiles) in self.cells.iter().zip(tiles.chunks_mut(self.parts)) {
            for row in rows {
                let scalars = cell.read(pieces, row, self.parts);
                match tiles {
                    [re, im] => {
                        let targets = re[row.at..].iter_mut().zip(&mut im[row.at..]);
                        for ((re, im), pair) in targets.zip(scalars.as_chunks::<2>().0) {
                            *re = pair[0].into();
                            *im = pair[1].into();
                        }
                    }
                    _ => {
                        for (target, &value) in tiles[0][row.at..].iter_mut().zip(scalars) {
                            *target = value.into();
                        }
                    }
                }
            }
        }
    }

    /// Copies these rows of each cell from `tiles` to the pieces through `convert`, dropping the padding.
    #[inline(always)]
    pub fn scatter<T>(&self, tiles: &[Tile], rows: &[TileRow], pieces: &mut [&mut [T]], convert: impl Fn(f64) -> T) {
        for (cell, tiles) in self.cells.iter().zip(tiles.chunks(self.parts)) {
            let Some(piece) = pieces.get_mut(cell.piece) else { continue };
            for row in rows {
                let scalars = &mut piece[cell.scalars(row, self.parts)];
                match tiles {
                    [re, im] => {
                        let sources = re[row.at..].iter().zip(&im[row.at..]);
                        for (pair, (&re, &im)) in scalars.as_chunks_mut::<2>().0.iter_mut().zip(sources) {
                            *pair = [convert(re), convert(im)];
                        }
                    }
                    _ => {
                        for (target, &value) in scalars.iter_mut().zip(&tiles[0][row.at..]) {
                            *target = convert(value);
                        }
                    }
                }
            }
        }
    }
}
