//! Shares on disk, which survive a restart. A file is a share's entries, and then a checksum of its name and those.
//!
//! A file is named `OWNER.KEY.SHARE.share`, so that workers can share a folder and each delete only its own. Released
//! workers wrote `SHARE.share`. Such a file becomes this worker's when it is used, and until then only `--cache-size`
//! deletes it.
//!
//! Everything here blocks. A failure costs only a download, so it is logged and no more.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::time::SystemTime;

use super::name::{DIGEST_DIGITS, LABEL_DIGITS, Name, label};
use crate::matrix::{Buffer, Payload};
use crate::protocol::ByteSize;
use crate::worker::operands::Operand;

const SUFFIX: &str = ".share";
const CHECKSUM_BYTES: u64 = 4;

#[derive(Clone)]
pub struct Folder {
    path: PathBuf,
    max_bytes: u64,
    /// The label on this worker's files.
    owner: String,
}

impl Folder {
    /// Fails unless files can be made there. `owner` is any text that tells this coordinator and token from others.
    pub fn open(path: PathBuf, max_bytes: u64, owner: &str) -> io::Result<Self> {
        fs::create_dir_all(&path)?;
        tempfile::tempfile_in(&path)?;
        let folder = Self { path, max_bytes, owner: label(owner) };
        folder.shrink_to(max_bytes).map(|()| folder)
    }

    pub(super) fn load(&self, name: &Name, payload: Payload) -> Option<Operand> {
        let _ = fs::rename(self.path.join(format!("{}{SUFFIX}", name.share)), self.path_of(name));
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
        self.remove(name);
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
            self.remove(name);
        }
    }

    /// Those of this worker's files.
    pub(super) fn names(&self) -> Vec<Name> {
        let entries = fs::read_dir(&self.path).into_iter().flatten().flatten();
        entries.filter_map(|entry| self.name_in(entry.file_name().to_str()?)).collect()
    }

    pub(super) fn remove(&self, name: &Name) {
        let _ = fs::remove_file(self.path_of(name));
    }

    /// Deletes the least recently used. Other workers' files, and what is no share, are neither counted nor touched.
    fn shrink_to(&self, bytes: u64) -> io::Result<()> {
        let is_unlabelled = |name: &str| name.strip_suffix(SUFFIX).is_some_and(|stem| is_hex(stem, DIGEST_DIGITS));
        let is_ours = |name: &str| self.name_in(name).is_some() || is_unlabelled(name);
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

    pub(super) fn path_of(&self, name: &Name) -> PathBuf {
        self.path.join(format!("{}.{}.{}{SUFFIX}", self.owner, name.key, name.share))
    }

    /// `None` unless the file is this worker's.
    fn name_in(&self, file_name: &str) -> Option<Name> {
        let (owner, rest) = file_name.strip_suffix(SUFFIX)?.split_once('.')?;
        let (key, share) = rest.split_once('.')?;
        let is_ours = owner == self.owner && is_hex(key, LABEL_DIGITS) && is_hex(share, DIGEST_DIGITS);
        is_ours.then(|| Name { share: share.into(), key: key.into() })
    }
}

fn is_hex(text: &str, digits: usize) -> bool {
    text.len() == digits && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

fn checksum(name: &Name, entries: &[u8]) -> [u8; CHECKSUM_BYTES as usize] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(name.share.as_bytes());
    hasher.update(entries);
    hasher.finalize().to_le_bytes()
}
