//! Rows as a `.npy` file that is made as it is read, so that exporting needs no room on the disk.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use super::reader::Rows;
use crate::coordinator::kept;
use crate::formats::npy::{self, HEADER_BYTES};
use crate::matrix::{Precision, Source};

/// Reading it blocks.
pub struct NpyFile {
    rows: Rows,
    precision: Precision,
    /// The scalars of each piece that is made at once.
    runs: Vec<Range<usize>>,
    /// The piece that was made last, and where in the file it starts.
    piece: Vec<u8>,
    piece_start: u64,
    position: u64,
}

impl NpyFile {
    pub fn new(rows: Rows, precision: Precision) -> Self {
        Self { runs: kept::runs(&rows).collect(), rows, precision, piece: Vec::new(), piece_start: 0, position: 0 }
    }

    /// Makes the piece that has this position, which is an empty one past the end.
    fn make_piece(&mut self) -> io::Result<()> {
        let Some(offset) = (self.position as usize).checked_sub(HEADER_BYTES) else {
            self.piece = npy::header(kept::layout(&self.rows, self.precision)).to_vec();
            self.piece_start = 0;
            return Ok(());
        };
        let scalar_bytes = self.precision.bytes();
        let Some(run) = self.runs.get(self.runs.partition_point(|run| run.end * scalar_bytes <= offset)) else {
            self.piece.clear();
            self.piece_start = self.position;
            return Ok(());
        };
        self.piece = kept::as_bytes(self.rows.lend(run.clone())?.scalars(), self.precision).into_owned();
        self.piece_start = (HEADER_BYTES + run.start * scalar_bytes) as u64;
        Ok(())
    }
}

impl Read for NpyFile {
    fn read(&mut self, target: &mut [u8]) -> io::Result<usize> {
        if !(self.piece_start..self.piece_start + self.piece.len() as u64).contains(&self.position) {
            self.make_piece()?;
        }
        let count = (&self.piece[(self.position - self.piece_start) as usize..]).read(target)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for NpyFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(offset) => kept::file_bytes(&self.rows, self.precision).checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
