//! A stored matrix's base, or one change to it: some rows, and the labels that say which they are. Everything here blocks.

use std::io::{self, BufReader, Read};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::keys::Keys;
use crate::coordinator::kept;
use crate::coordinator::memory::{Budget, Reservation};
use crate::matrix::{Precision, Source};
use crate::store::{Blobs, PartFiles, Span, Staged, blob_key};

#[derive(Default, Serialize, Deserialize)]
pub struct Labels {
    /// How many rows the matrix has once this is part of it, deleted ones included.
    pub height: usize,
    /// The number of each row that it holds. A base has them in order, and leaves them out if no row is missing.
    pub numbers: Option<Vec<usize>>,
    /// The key of each row that it holds.
    pub keys: Option<Keys>,
    /// Of a base: whether its keys came from row labels. New rows then need none.
    #[serde(default)]
    pub keys_are_labels: bool,
    /// The rows that a change deletes.
    pub deleted: Vec<usize>,
}

impl Labels {
    /// How many rows it holds. A base with none still has a row of zeros in its file, since no matrix is empty.
    pub fn count(&self) -> usize {
        self.numbers.as_ref().map_or(self.height, Vec::len)
    }

    pub fn numbers(&self) -> impl Iterator<Item = usize> {
        (0..self.count()).map(|position| self.number_at(position))
    }

    pub fn number_at(&self, position: usize) -> usize {
        self.numbers.as_ref().map_or(position, |numbers| numbers[position])
    }
}

pub struct Part {
    pub files: PartFiles,
    pub labels: Labels,
    /// Its rows, if they are kept in memory.
    held: Option<(Arc<dyn Source>, Reservation)>,
    _memory: Arc<Reservation>,
}

impl Part {
    /// `memory` covers its labels.
    pub fn read(blobs: &Blobs, files: PartFiles, memory: Arc<Reservation>) -> io::Result<Self> {
        let labels = match &files.labels {
            Some(span) => read_labels(blobs, span)?,
            None => Labels { height: kept::read_layout(blobs, rows_of(&files)?)?.shape[0], ..Labels::default() },
        };
        Ok(Self { files, labels, held: None, _memory: memory })
    }

    /// Keeps its rows in memory, if the budget has room to spare. Every product reads the pending ones.
    pub fn hold_rows(&mut self, blobs: &Blobs, budget: &Budget) -> io::Result<()> {
        if let Some(span) = &self.files.rows
            && span.bytes <= budget.capacity()
            && let Some(memory) = budget.try_reserve(span.bytes)
        {
            self.held = Some((kept::read(blobs, span)?, memory));
        }
        Ok(())
    }

    pub fn rows(&self, blobs: &Blobs) -> io::Result<Arc<dyn Source>> {
        match &self.held {
            Some((rows, _)) => Ok(rows.clone()),
            None => kept::open(blobs, rows_of(&self.files)?),
        }
    }
}

pub fn rows_of(files: &PartFiles) -> io::Result<&Span> {
    files.rows.as_ref().ok_or_else(|| io::Error::other("this part of the matrix has no rows"))
}

/// The checksum comes first, so that damage is not taken for bad JSON.
fn read_labels(blobs: &Blobs, span: &Span) -> io::Result<Labels> {
    blobs.read(span)?.verify()?;
    let text: &mut dyn Read = &mut blobs.read(span)?;
    Ok(serde_json::from_reader(BufReader::new(text))?)
}

/// A part whose blob is yet to be committed.
pub struct StagedPart {
    staged: Staged,
    name: String,
    pub files: PartFiles,
}

impl StagedPart {
    /// The precision must hold every entry exactly.
    pub fn new(
        blobs: &Blobs,
        owner: &str,
        version: i64,
        rows: Option<(&dyn Source, Precision)>,
        labels: &Labels,
    ) -> io::Result<Self> {
        let needs_labels = labels.numbers.is_some() || labels.keys.is_some();
        let text = if needs_labels { serde_json::to_vec(labels)? } else { Vec::new() };
        let rows_end = rows.map_or(0, |(rows, precision)| kept::file_bytes(rows, precision));
        let end = rows_end + text.len() as u64;

        let writer = blobs.create(Some(end))?;
        if let Some((rows, precision)) = rows {
            kept::write(&writer, rows, precision)?;
        }
        writer.write_at(rows_end, &text)?;
        let staged = writer.finish()?;
        let name = blob_key(owner, "data");
        let rows = rows.map(|_| staged.span(&name, 0..rows_end));
        let labels = needs_labels.then(|| staged.span(&name, rows_end..end));
        Ok(Self { staged, name, files: PartFiles { version, rows, labels } })
    }

    pub fn rows(&self) -> io::Result<Arc<dyn Source>> {
        kept::open_file(self.staged.read()?, rows_of(&self.files)?)
    }

    pub fn into_blob(self) -> (Staged, String) {
        (self.staged, self.name)
    }
}
