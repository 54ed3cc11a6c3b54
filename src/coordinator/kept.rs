//! A private matrix that the coordinator keeps: rows of a stored A, their transpose, or the B of a job.
//!
//! It is a row-major `.npy` file in a blob of kind `data`, so any row can be read by its offset. Everything here blocks.

use std::borrow::Cow;
use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use crate::coding::cut;
use crate::formats::npy::{self, HEADER_BYTES, Header};
use crate::matrix::{Array, Dtype, Layout, Lender, Payload, Precision, Source, Typed, transpose};
use crate::store::{BlobWriter, Blobs, Span, SpanReader, Staged, blob_key, damaged};

/// A smaller file is quicker to read whole than a row at a time.
const READ_WHOLE_BYTES: u64 = 256 << 10;
/// A transpose is made in tiles of this many scalars, with sides of about `TILE_SIDE` if the shape allows.
const TILE_SCALARS: usize = 2 << 20;
const TILE_SIDE: usize = 1024;

/// A kept matrix that is yet to be committed.
pub struct StagedMatrix {
    pub staged: Staged,
    pub span: Span,
}

impl StagedMatrix {
    fn finish(writer: BlobWriter, owner: &str) -> io::Result<Self> {
        let staged = writer.finish()?;
        Ok(Self { span: staged.whole(&blob_key(owner, "data")), staged })
    }

    pub fn into_blob(self) -> (Staged, String) {
        (self.staged, self.span.key)
    }
}

pub fn layout(matrix: &dyn Source, precision: Precision) -> Layout {
    Layout { shape: matrix.shape(), dtype: Dtype::new(matrix.field(), precision) }
}

pub fn file_bytes(matrix: &dyn Source, precision: Precision) -> u64 {
    Payload::from(layout(matrix, precision)).file_bytes()
}

/// `precision` must hold every entry exactly.
pub fn stage(blobs: &Blobs, owner: &str, matrix: &dyn Source, precision: Precision) -> io::Result<StagedMatrix> {
    let writer = blobs.create(Some(file_bytes(matrix, precision)))?;
    write(&writer, matrix, precision)?;
    StagedMatrix::finish(writer, owner)
}

/// The same at the start of a blob that may hold more.
pub fn write(writer: &BlobWriter, matrix: &dyn Source, precision: Precision) -> io::Result<()> {
    writer.write_at(0, &npy::header(layout(matrix, precision)))?;
    runs(matrix).try_for_each(|run| write_scalars(writer, run.start, matrix.lend(run)?.scalars(), precision))
}

/// The same for its transpose, in one pass.
pub fn stage_transpose(
    blobs: &Blobs,
    owner: &str,
    matrix: &dyn Source,
    precision: Precision,
) -> io::Result<StagedMatrix> {
    let [rows, cols] = matrix.shape();
    let parts = matrix.field().parts();
    let writer = blobs.create(Some(file_bytes(matrix, precision)))?;
    writer.write_at(0, &npy::header(Layout { shape: [cols, rows], ..layout(matrix, precision) }))?;

    let tile_entries = TILE_SCALARS / parts;
    let width = cols.min(TILE_SIDE.max(tile_entries / rows));
    let height = rows.min(tile_entries / width);
    let mut tile = vec![0.0; height * width * parts];
    for tile_cols in cut(0..cols, width) {
        for tile_rows in cut(0..rows, height) {
            let tile = &mut tile[..tile_rows.len() * tile_cols.len() * parts];
            read_transposed(matrix, &tile_rows, &tile_cols, tile)?;
            let run = if height == rows { tile.len() } else { tile_rows.len() * parts };
            for (col, scalars) in tile_cols.clone().zip(tile.chunks(run)) {
                write_scalars(&writer, (col * rows + tile_rows.start) * parts, scalars, precision)?;
            }
        }
    }
    StagedMatrix::finish(writer, owner)
}

fn read_transposed(matrix: &dyn Source, rows: &Range<usize>, cols: &Range<usize>, tile: &mut [f64]) -> io::Result<()> {
    let width = matrix.shape()[1];
    let parts = matrix.field().parts();
    let entry_bytes = parts * size_of::<f64>();
    let rows_at_once = if cols.len() == width { (matrix.loan_bytes() / entry_bytes / width).max(1) } else { 1 };
    for band in cut(rows.clone(), rows_at_once) {
        let first = band.start * width + cols.start;
        let loan = matrix.lend(first * parts..(first + band.len() * cols.len()) * parts)?;
        let target = bytemuck::cast_slice_mut(&mut tile[(band.start - rows.start) * parts..]);
        transpose::scatter(loan.scalars(), [band.len(), cols.len()], [cols.len(), rows.len()], entry_bytes, target);
    }
    Ok(())
}

fn write_scalars(writer: &BlobWriter, first: usize, scalars: &[f64], precision: Precision) -> io::Result<()> {
    writer.write_at((HEADER_BYTES + first * precision.bytes()) as u64, &as_bytes(scalars, precision))
}

pub fn as_bytes(scalars: &[f64], precision: Precision) -> Cow<'_, [u8]> {
    match precision {
        Precision::F64 => Cow::Borrowed(bytemuck::cast_slice(scalars)),
        Precision::F32 => Cow::Owned(scalars.iter().flat_map(|&scalar| (scalar as f32).to_le_bytes()).collect()),
    }
}

/// A large matrix stays in its file, and its checksum is not checked.
pub fn open(blobs: &Blobs, span: &Span) -> io::Result<Arc<dyn Source>> {
    if span.bytes <= READ_WHOLE_BYTES { read(blobs, span) } else { open_file(blobs.read(span)?, span) }
}

/// The same, once its checksum has been checked.
pub fn open_verified(blobs: &Blobs, span: &Span) -> io::Result<Arc<dyn Source>> {
    blobs.read(span)?.verify()?;
    open(blobs, span)
}

/// `file` starts with what `span` describes. It need not be committed yet.
pub fn open_file(file: SpanReader, span: &Span) -> io::Result<Arc<dyn Source>> {
    let layout = parse_header(file.lend(0..HEADER_BYTES)?.scalars(), span)?;
    Ok(Arc::new(Typed { layout, entries: Box::new(file.after(HEADER_BYTES)) }))
}

/// Into memory, with its checksum checked.
pub fn read(blobs: &Blobs, span: &Span) -> io::Result<Arc<dyn Source>> {
    let mut file = blobs.read(span)?;
    let mut header = [0; HEADER_BYTES];
    file.read_exact(&mut header)?;
    let mut entries = Array::zeros(parse_header(&header, span)?);
    file.read_exact(entries.bytes_mut())?;
    Ok(Arc::new(Typed { layout: entries.layout(), entries: Box::new(entries) }))
}

pub fn read_layout(blobs: &Blobs, span: &Span) -> io::Result<Layout> {
    parse_header(blobs.read(span)?.lend(0..HEADER_BYTES)?.scalars(), span)
}

/// Covers the scalars with runs that are each one loan: whole rows, or pieces of a row that is too long for that.
pub fn runs(matrix: &dyn Source) -> impl Iterator<Item = Range<usize>> + use<> {
    let [rows, cols] = matrix.shape();
    let parts = matrix.field().parts();
    let most = (matrix.loan_bytes() / size_of::<f64>() / parts).max(1);
    cut(0..rows, (most / cols).max(1)).flat_map(move |band| {
        let first = band.start * cols;
        cut(0..band.len() * cols, most).map(move |run| (first + run.start) * parts..(first + run.end) * parts)
    })
}

fn parse_header(prefix: &[u8], span: &Span) -> io::Result<Layout> {
    let header = Header::parse(prefix).ok().flatten();
    let layout =
        header.and_then(|header| Some(Layout { dtype: header.dtype()?, shape: header.shape.try_into().ok()? }));
    let fills_the_file = |layout: &Layout| Payload::from(*layout).file_bytes() == span.bytes;
    layout.filter(fills_the_file).ok_or_else(|| damaged(&span.key, "has a damaged header"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::{Field, Matrix};
    use crate::store::{Location, Store, blocking};

    #[test]
    fn each_run_is_whole_rows_or_within_one_row() {
        for [rows, cols] in [[2000, 384], [3, 600_000], [600_000, 1], [2, 1 << 19]] {
            let mut end = 0;
            for run in runs(&Matrix::zeros(rows, cols, Field::Real)) {
                let is_whole_rows = run.start % cols == 0 && run.end % cols == 0;
                assert!(run.start == end && (is_whole_rows || run.start / cols == (run.end - 1) / cols), "{run:?}");
                end = run.end;
            }
            assert_eq!(end, rows * cols);
        }
    }

    #[tokio::test]
    async fn a_transpose_of_any_shape_has_every_entry_in_its_place() {
        let folder = tempfile::tempdir().unwrap();
        let location = Location { data_dir: folder.path().to_owned(), database_url: None, blob_url: None };
        let blobs = Store::open(&location).await.unwrap().blobs;
        let compare = move || {
            let shapes = [
                ([1, 1], Field::Real),
                ([3, 800_000], Field::Real),
                ([800_000, 3], Field::Real),
                ([1030, 1100], Field::Complex),
            ];
            for ([rows, cols], field) in shapes {
                let scalars = (0..rows * cols * field.parts()).map(|at| at as f64).collect();
                let matrix = Matrix::from_scalars(rows, cols, field, scalars).unwrap();
                let StagedMatrix { staged, span } = stage_transpose(&blobs, "owner", &matrix, Precision::F32)?;
                let found = open_file(staged.read()?, &span)?;
                let wanted = matrix.transposed();
                assert!(
                    found.shape() == [cols, rows]
                        && found.lend(0..wanted.scalars().len())?.scalars::<f64>() == wanted.scalars()
                );
            }
            Ok::<_, io::Error>(())
        };
        blocking(compare).await.unwrap();
    }
}
