//! Writes a product in each format, streamed, with the fewest digits that read back exactly.

use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};

use super::{Format, PIECE_BYTES, npy};
use crate::matrix::{Buffer, Field, Layout, Precision, transpose};

const SCALAR_BYTES: usize = size_of::<f64>();
const OUTPUT_BUFFER_BYTES: usize = 256 << 10;

/// Converts `npy`, a two-dimensional float64 or complex128 `.npy` file in C order, to `format`.
pub fn write(format: Format, npy: &mut (impl Read + Seek), out: &mut impl Write) -> io::Result<()> {
    let mut product = Product::open(npy)?;
    let mut out = BufWriter::with_capacity(OUTPUT_BUFFER_BYTES, out);
    match format {
        Format::Npy => product.write_npy(&mut out),
        Format::Json => product.write_json(&mut out),
        Format::Csv => product.write_csv(&mut out),
        Format::Mtx => product.write_mtx(&mut out),
    }?;
    out.flush()
}

struct Product<R> {
    source: R,
    start: u64,
    shape: [usize; 2],
    field: Field,
}

impl<R: Read + Seek> Product<R> {
    fn open(mut source: R) -> io::Result<Self> {
        let (prefix, file_bytes) = npy::read_prefix(&mut source)?;
        if let Ok(Some(header)) = npy::Header::parse(&prefix)
            && let Some(dtype) = header.dtype()
            && let [rows, cols] = header.shape[..]
            && rows.min(cols) > 0
            && dtype.precision() == Precision::F64
            && !header.fortran_order
            && let start = header.data_offset as u64
            && (Layout { shape: [rows, cols], dtype }).bytes() == file_bytes.saturating_sub(start)
        {
            return Ok(Self { source, start, shape: [rows, cols], field: dtype.field() });
        }
        Err(io::Error::new(io::ErrorKind::InvalidData, "the product is not a whole double-precision matrix in C order"))
    }

    fn write_npy(&mut self, out: &mut impl Write) -> io::Result<()> {
        self.source.rewind()?;
        io::copy(&mut BufReader::with_capacity(PIECE_BYTES, &mut self.source), out).map(drop)
    }

    fn write_json(&mut self, out: &mut impl Write) -> io::Result<()> {
        if self.field == Field::Real {
            self.write_json_part(0, out)?;
            return out.write_all(b"\n");
        }
        out.write_all(b"{\"re\":")?;
        self.write_json_part(0, out)?;
        out.write_all(b",\n\"im\":")?;
        self.write_json_part(1, out)?;
        out.write_all(b"}\n")
    }

    fn write_json_part(&mut self, part: usize, out: &mut impl Write) -> io::Result<()> {
        out.write_all(b"[[")?;
        self.write_rows(b"],\n[", out, |entry, out| write_number(entry[part], out))?;
        out.write_all(b"]]")
    }

    fn write_csv(&mut self, out: &mut impl Write) -> io::Result<()> {
        self.write_rows(b"\n", out, |entry, out| {
            write_number(entry[0], out)?;
            if let [_, im] = *entry {
                out.write_all(if im.is_sign_negative() { b"-" } else { b"+" })?;
                write_number(im.abs(), out)?;
                out.write_all(b"j")?;
            }
            Ok(())
        })?;
        out.write_all(b"\n")
    }

    fn write_mtx(&mut self, out: &mut impl Write) -> io::Result<()> {
        let [rows, cols] = self.shape;
        let parts = self.field.parts();
        writeln!(out, "%%MatrixMarket matrix array {} general\n{rows} {cols}", self.field)?;
        let mut panel = Buffer::zeroed((rows * cols * parts).min(transpose::PANEL_BYTES / SCALAR_BYTES));
        let panel = bytemuck::cast_slice_mut(&mut panel);
        transpose::streamed(&mut self.source, self.start, self.shape, parts * SCALAR_BYTES, panel, |columns| {
            for (word, part) in columns.as_chunks().0.iter().zip((1..=parts).cycle()) {
                write_number(f64::from_le_bytes(*word), out)?;
                out.write_all(if part == parts { b"\n" } else { b" " })?;
            }
            Ok(())
        })
    }

    /// Puts commas between the entries of a row, and `between_rows` between rows.
    fn write_rows<W: Write>(
        &mut self,
        between_rows: &[u8],
        out: &mut W,
        write_entry: impl Fn(&[f64], &mut W) -> io::Result<()>,
    ) -> io::Result<()> {
        let [rows, cols] = self.shape;
        let parts = self.field.parts();
        self.source.seek(SeekFrom::Start(self.start))?;
        let mut source = BufReader::with_capacity(PIECE_BYTES, &mut self.source);
        let mut words = [[0; SCALAR_BYTES]; 2];
        for row in 0..rows {
            for col in 0..cols {
                match (row, col) {
                    (0, 0) => {}
                    (_, 0) => out.write_all(between_rows)?,
                    _ => out.write_all(b",")?,
                }
                source.read_exact(words[..parts].as_flattened_mut())?;
                write_entry(&words.map(f64::from_le_bytes)[..parts], out)?;
            }
        }
        Ok(())
    }
}

fn write_number(number: f64, out: &mut impl Write) -> io::Result<()> {
    if !number.is_finite() {
        return Err(io::Error::new(io::ErrorKind::InvalidData, "the product has an entry that is not finite"));
    }
    out.write_all(zmij::Buffer::new().format_finite(number).as_bytes())
}
