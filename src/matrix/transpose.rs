//! Transposition of entries of any size, in memory or from a file too large to hold.

use std::io::{self, Read, Seek, SeekFrom};

const TILE: usize = 32;
/// A good size for the panel of [`streamed`], which passes over the file once for each.
pub(crate) const PANEL_BYTES: usize = 16 << 20;
const BAND_BYTES: usize = 1 << 20;
/// Skipping less than this costs more than reading it.
const WORTH_SKIPPING_BYTES: usize = 8 << 10;

/// Reads a row-major matrix that starts at `start`, and passes on its transpose in order, a panel at a time.
pub(crate) fn streamed(
    source: &mut (impl Read + Seek),
    start: u64,
    [rows, cols]: [usize; 2],
    entry_bytes: usize,
    panel: &mut [u8],
    mut emit: impl FnMut(&[u8]) -> io::Result<()>,
) -> io::Result<()> {
    // A panel holds whole columns, or else part of one.
    let entries = panel.len() / entry_bytes;
    let panel_rows = entries.min(rows);
    let panel_cols = (entries / rows).max(1);
    let mut band = Vec::new();
    for first_col in (0..cols).step_by(panel_cols) {
        let width = panel_cols.min(cols - first_col);
        let read_through = (cols - width) * entry_bytes < WORTH_SKIPPING_BYTES;
        let stride = if read_through { cols } else { width };
        let band_rows = (BAND_BYTES / (stride * entry_bytes)).max(1);
        for top in (0..rows).step_by(panel_rows) {
            let length = panel_rows.min(rows - top);
            for first_row in (0..length).step_by(band_rows) {
                let height = band_rows.min(length - first_row);
                band.resize(((height - 1) * stride + width) * entry_bytes, 0);
                let run = if read_through { band.len() } else { width * entry_bytes };
                for (row, bytes) in (top + first_row..).zip(band.chunks_mut(run)) {
                    source.seek(SeekFrom::Start(start + ((row * cols + first_col) * entry_bytes) as u64))?;
                    source.read_exact(bytes)?;
                }
                scatter(&band, [height, width], [stride, length], entry_bytes, &mut panel[first_row * entry_bytes..]);
            }
            emit(&panel[..length * width * entry_bytes])?;
        }
    }
    Ok(())
}

/// Writes the transpose of a rectangle at the start of `source`.
///
/// `strides` are the source's and the target's, in entries.
pub(crate) fn scatter(source: &[u8], shape: [usize; 2], strides: [usize; 2], size: usize, target: &mut [u8]) {
    #[inline(always)]
    fn tiled(source: &[u8], [rows, cols]: [usize; 2], strides: [usize; 2], size: usize, target: &mut [u8]) {
        for first_row in (0..rows).step_by(TILE) {
            for col in 0..cols {
                for row in first_row..rows.min(first_row + TILE) {
                    target[(col * strides[1] + row) * size..][..size]
                        .copy_from_slice(&source[(row * strides[0] + col) * size..][..size]);
                }
            }
        }
    }
    // A constant size turns each copy into one move.
    match size {
        4 => tiled(source, shape, strides, 4, target),
        8 => tiled(source, shape, strides, 8, target),
        16 => tiled(source, shape, strides, 16, target),
        _ => tiled(source, shape, strides, size, target),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn streaming_puts_every_entry_in_its_place() {
        let small = [[1, 1], [1, 70], [70, 1], [33, 65], [5, 3000]];
        let small = small.into_iter().flat_map(|shape| [4, 30, 1000, PANEL_BYTES].map(|bytes| (shape, bytes)));
        let large = [([1500, 4300], PANEL_BYTES), ([300_000, 15], PANEL_BYTES), ([300_000, 3], 1 << 20)];
        for ([rows, cols], panel_bytes) in small.chain(large) {
            let entries: Vec<u32> = (0..(rows * cols) as u32).collect();
            let file = [b"head", bytemuck::cast_slice(&entries)].concat();
            let mut output = Vec::new();
            streamed(&mut io::Cursor::new(file), 4, [rows, cols], 4, &mut vec![0; panel_bytes], |bytes| {
                output.extend_from_slice(bytes);
                Ok(())
            })
            .unwrap();
            let wanted: Vec<u32> = (0..rows * cols).map(|at| (at % rows * cols + at / rows) as u32).collect();
            assert!(output == bytemuck::cast_slice::<u32, u8>(&wanted), "{rows}x{cols} through {panel_bytes} bytes");
        }
    }
}
