//! What the commands that post matrix files share.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail};
use tempfile::NamedTempFile;

use crate::formats::ReadOptions;

/// Enough to get past a restart or a busy moment, and short enough to report a wrong URL promptly.
pub const SUBMIT_RETRY_TIME: Duration = Duration::from_secs(6);

/// An upload needs its length first and may be repeated, so what can be read only once is copied.
pub enum Input {
    File(PathBuf),
    Copy(NamedTempFile),
}

impl Input {
    pub fn open(path: PathBuf) -> anyhow::Result<Self> {
        let cannot = || format!("cannot read {}", path.display());
        match std::fs::metadata(&path).with_context(cannot)? {
            kind if kind.is_file() => Ok(Self::File(path)),
            kind if kind.is_dir() => bail!("{}: it is a directory", cannot()),
            _ => {
                let mut copy = NamedTempFile::new()?;
                std::io::copy(&mut std::fs::File::open(&path).with_context(cannot)?, &mut copy).with_context(cannot)?;
                Ok(Self::Copy(copy))
            }
        }
    }

    pub fn path(&self) -> &Path {
        match self {
            Self::File(path) => path,
            Self::Copy(copy) => copy.path(),
        }
    }
}

/// From `--read` flags, of which later ones win.
pub fn overrides<'a>(settings: impl IntoIterator<Item = &'a String>) -> anyhow::Result<Option<ReadOptions>> {
    let mut options = None::<ReadOptions>;
    for setting in settings {
        let (key, value) =
            setting.split_once('=').with_context(|| format!("{setting:?} must be KEY=VALUE, such as decimal=comma"))?;
        options.get_or_insert_default().set(key, value).map_err(anyhow::Error::msg)?;
    }
    Ok(options)
}
