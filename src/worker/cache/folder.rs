//! Shares on disk, which survive a restart. A file is a share's entries, and then a checksum of its name and those.
//!
//! Everything here blocks. A failure costs only a download, so it is logged and no more.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::time::SystemTime;

use super::Name;
use crate::matrix::{Buffer, Payload};
use crate::protocol::ByteSize;
use crate::worker::operands::Operand;

const SUFFIX: &str = ".share";
const CHECKSUM_BYTES: u64 = 4;

#[derive(Clone)]
pub struct Folder {
    path: PathBuf,
    max_bytes: u64,
}

impl Folder {
    /// Fails unless files can be made there.
    pub fn open(path: PathBuf, max_bytes: u64) -> io::Result<Self> {
        fs::create_dir_all(&path)?;
        tempfile::tempfile_in(&path)?;
        let folder = Self { path, max_bytes };
        folder.shrink_to(max_bytes).map(|()| folder)
    }

    pub(super) fn load(&self, name: &Name, payload: Payload) -> Option<Operand> {
        let mut file = File::open(self.path_of(name)).ok()?;
        let length = payload.bytes() as usize;
        let mut stored = [0; CHECKSUM_BYTES as usize];
        let mut words = Buffer::zeroed(length.div_ceil(size_of::<f64>()));
        let entries = &mut bytemuck::cast_slice_mut(&mut words)[..length];
        if file.read_exact(entries).and(file.read_exact(&mut stored)).is_ok() && stored == checksum(name, entries) {
            self.touch(name);
            return Some(Operand::new(payload, words));
        }
        tracing::warn!("a share in --cache-dir is damaged, and will be downloaded again");
        drop(file);
        let _ = fs::remove_file(self.path_of(name));
        None
    }

    /// `in_use` are the shares in memory, least recently used first. Their files are the last to make way.
    pub(super) fn save(&self, name: &Name, share: &Operand, in_use: &[Name]) {
        let bytes = share.bytes().len() as u64 + CHECKSUM_BYTES;
        let Some(left) = self.max_bytes.checked_sub(bytes) else {
            return tracing::warn!("a share of {} is past --cache-size, so only memory keeps it", ByteSize(bytes));
        };
        in_use.iter().for_each(|name| self.touch(name));
        let write = || {
            self.shrink_to(left)?;
            // A file that a crash cuts short fails its checksum.
            let mut file = File::create(self.path_of(name))?;
            file.write_all(share.bytes())?;
            file.write_all(&checksum(name, share.bytes()))?;
            file.set_modified(SystemTime::now())
        };
        if let Err(error) = write() {
            tracing::warn!("cannot save a share in --cache-dir: {error}");
            let _ = fs::remove_file(self.path_of(name));
        }
    }

    /// Deletes the least recently used. Files that are not named as ours are neither counted nor touched.
    fn shrink_to(&self, bytes: u64) -> io::Result<()> {
        let is_ours = |name: &str| {
            name.strip_suffix(SUFFIX)
                .is_some_and(|stem| stem.len() == 64 && stem.bytes().all(|c| c.is_ascii_hexdigit()))
        };
        let mut files = Vec::new();
        for entry in fs::read_dir(&self.path)?.flatten().filter(|entry| entry.file_name().to_str().is_some_and(is_ours))
        {
            let about = entry.metadata()?;
            files.push((about.modified()?, about.len(), entry.path()));
        }
        files.sort();
        let mut total = 0;
        for (_, length, path) in files.into_iter().rev() {
            total += length;
            if total > bytes {
                fs::remove_file(path)?;
            }
        }
        Ok(())
    }

    fn touch(&self, name: &Name) {
        let _ =
            File::options().write(true).open(self.path_of(name)).and_then(|file| file.set_modified(SystemTime::now()));
    }

    fn path_of(&self, name: &Name) -> PathBuf {
        self.path.join(format!("{}{SUFFIX}", name.0))
    }
}

fn checksum(name: &Name, entries: &[u8]) -> [u8; CHECKSUM_BYTES as usize] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(name.0.as_bytes());
    hasher.update(entries);
    hasher.finalize().to_le_bytes()
}
