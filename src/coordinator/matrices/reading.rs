//! Gives a stored matrix back to its owner: whole, or its keys, or single rows.

use std::io;
use std::sync::Arc;

use serde::Serializer;

use super::Matrices;
use crate::coordinator::contents::{Contents, NpyFile, Reader, Rows, editing};
use crate::coordinator::error::until_not_superseded;
use crate::coordinator::file_stream::{self, FileStream};
use crate::coordinator::rounds::existing_matrix;
use crate::coordinator::{Error, Result, kept};
use crate::formats::{self, Format};
use crate::matrix::{Field, Precision};
use crate::protocol::{ChosenRows, Code, FoundRow, FoundRows, MatrixId, RowName};
use crate::store::blocking;

/// For the rows that are being converted, and a panel for a format that goes column by column.
const EXPORT_BYTES: u64 = 32 << 20;
/// More than this is better exported.
const MOST_SCALARS_LOOKED_UP: usize = 1 << 20;
/// As a number, and as its text.
const BYTES_FOR_EACH_SCALAR: u64 = 40;

impl Matrices {
    /// The matrix as it now is, with zeros for deleted rows. The length comes with it, if that is known.
    ///
    /// It needs no encoding, so it also works for a matrix whose shares are damaged.
    pub async fn export(&self, id: &MatrixId, format: Format) -> Result<(Option<u64>, FileStream)> {
        let (reader, own_precision) = until_not_superseded(|| async {
            let contents = self.contents(id).await?;
            let blobs = self.context.store.blobs.clone();
            let verified = blocking(move || {
                let reader = Reader::new(contents, &blobs)?;
                Ok(reader.verify().map(|precision| (reader, precision))?)
            });
            self.rounds.watch(None, verified.await).await
        })
        .await?;
        let height = reader.contents.shape()[0];
        let memory =
            self.context.memory.transfers.reserve_soon(EXPORT_BYTES + (height * size_of::<usize>()) as u64).await?;
        let rows = Rows { reader, numbers: (0..height).collect() };
        if format == Format::Npy {
            let bytes = kept::file_bytes(&rows, own_precision);
            let mut file = NpyFile::new(rows, own_precision);
            return Ok((Some(bytes), file_stream::written(memory, move |out| io::copy(&mut file, out).map(drop))));
        }
        let mut file = NpyFile::new(rows, Precision::F64);
        Ok((None, file_stream::written(memory, move |mut out| formats::write(format, &mut file, &mut out))))
    }

    /// A JSON array with the key of each row, or null if the row is deleted.
    pub async fn keys(&self, id: &MatrixId) -> Result<FileStream> {
        let contents = until_not_superseded(|| self.contents(id)).await?;
        if !contents.has_keys() {
            return Err(Error::new(Code::WrongState, "this matrix has no keys"));
        }
        let memory = self.context.memory.transfers.reserve_soon(1 << 20).await?;
        Ok(file_stream::written(memory, move |out| {
            let keys = (0..contents.shape()[0]).map(|row| contents.key_of(row));
            Ok(serde_json::Serializer::new(out).collect_seq(keys)?)
        }))
    }

    async fn contents(&self, id: &MatrixId) -> Result<Arc<Contents>> {
        let matrix = existing_matrix(&mut self.context.store.read().await?, id).await?;
        self.rounds.watch(None, Contents::load(&self.context, &matrix).await).await
    }

    pub async fn look_up(&self, id: &MatrixId, chosen: ChosenRows) -> Result<FoundRows> {
        let names = Arc::new(editing::names(chosen)?);
        until_not_superseded(|| async {
            let snapshot = self.encodings.snapshot(id, false).await?;
            let contents = snapshot.contents()?;
            let scalars = names.len() * contents.shape()[1] * contents.field().parts();
            if names.len() > 1 && scalars > MOST_SCALARS_LOOKED_UP {
                let detail = format!(
                    "these rows have more than {MOST_SCALARS_LOOKED_UP} numbers; ask for fewer, or export the matrix"
                );
                return Err(Error::new(Code::TooLarge, detail));
            }
            let _memory = self.context.memory.transfers.reserve_soon(scalars as u64 * BYTES_FOR_EACH_SCALAR).await?;
            let blobs = self.context.store.blobs.clone();
            let names = names.clone();
            self.rounds.watch(None, blocking(move || find_rows(&snapshot.verified_reader(&blobs)?, &names)).await).await
        })
        .await
    }
}

/// Blocks.
fn find_rows(reader: &Reader, names: &[RowName]) -> Result<FoundRows> {
    let contents = &reader.contents;
    let number = |name: &RowName| match name {
        RowName::Number(row) => *row,
        RowName::Key(key) => contents.row_with_key(key).unwrap_or(usize::MAX),
    };
    let rows: Vec<_> = names.iter().map(number).collect();
    let mut items: Vec<_> = rows.iter().map(|_| None).collect();
    reader.visit(&rows, |index, scalars| {
        let part = |part: usize| scalars[part..].iter().step_by(contents.field().parts()).copied().collect();
        items[index] = Some(FoundRow {
            row: rows[index],
            key: contents.key_of(rows[index]).map(str::to_owned),
            entries: part(0),
            imaginary: (contents.field() == Field::Complex).then(|| part(1)),
        });
    })?;
    Ok(FoundRows { items })
}
