//! A file that a command writes. It is made beside its final place, and renamed only when whole.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use tempfile::NamedTempFile;

use crate::cli::tokens;
use crate::formats::Format;

pub struct OutputFile {
    path: PathBuf,
    pub draft: NamedTempFile,
}

impl OutputFile {
    /// Fails now, before any work is done, if the file could not be written.
    pub fn new(path: &Path) -> anyhow::Result<Self> {
        ensure!(!path.is_dir(), "{}: it is a directory", cannot_write(path));
        let draft = NamedTempFile::new_in(tokens::directory_of(path)).map_err(|error| io::Error::from(error.kind()));
        Ok(Self { path: path.to_owned(), draft: draft.with_context(|| cannot_write(path))? })
    }

    pub fn finish(self) -> anyhow::Result<PathBuf> {
        self.draft.as_file().sync_all()?;
        self.draft.persist(&self.path).with_context(|| cannot_write(&self.path))?;
        Ok(self.path)
    }
}

/// The format in which to write a matrix to this path.
pub fn format_of(path: &Path) -> anyhow::Result<Format> {
    let format = Format::from_extension(path).context("its name must end in .npy, .csv, .json or .mtx");
    format.with_context(|| cannot_write(path))
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
