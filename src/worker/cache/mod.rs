//! The shares of stored matrices that this worker keeps, so that each crosses the wire once.

mod folder;

use std::collections::VecDeque;

use aws_lc_rs::digest::{SHA256, digest};
use tokio::task::{JoinHandle, spawn_blocking};

pub use self::folder::Folder;
use super::operands::Operand;
use crate::matrix::Payload;
use crate::protocol::ShareFile;

/// Stands for one share. It is safe as a file's name, whatever the coordinator sent.
#[derive(Clone, PartialEq)]
pub(super) struct Name(String);

impl Name {
    /// `None` if the share will not come again.
    pub fn of(file: &ShareFile, payload: Payload) -> Option<Self> {
        let identity = format!("{payload} {} {}", file.crc32, file.cache_key.as_ref()?);
        Some(Self(digest(&SHA256, identity.as_bytes()).as_ref().iter().map(|byte| format!("{byte:02x}")).collect()))
    }
}

pub(super) struct Cache {
    /// The most recently used come last.
    kept: VecDeque<(Name, Operand)>,
    folder: Option<Folder>,
    saving: Option<JoinHandle<()>>,
}

impl Cache {
    pub fn new(folder: Option<Folder>) -> Self {
        Self { kept: VecDeque::new(), folder, saving: None }
    }

    /// Takes a share out of memory, to be put back with [`Cache::keep`].
    pub fn take(&mut self, name: &Name) -> Option<Operand> {
        let at = self.kept.iter().position(|(kept, _)| kept == name)?;
        self.kept.remove(at).map(|(_, share)| share)
    }

    pub fn keep(&mut self, name: Name, share: Operand) {
        self.kept.push_back((name, share));
    }

    /// Drops the least recently used, until the rest take no more than `bytes`.
    pub async fn shrink_to(&mut self, bytes: u64) {
        while self.kept.iter().map(|(_, share)| share.bytes().len() as u64).sum::<u64>() > bytes {
            // Or its memory would not be free yet.
            self.finish_saving().await;
            self.kept.pop_front();
        }
    }

    pub async fn load(&self, name: &Name, payload: Payload) -> Option<Operand> {
        let folder = self.folder.clone()?;
        let name = name.clone();
        spawn_blocking(move || folder.load(&name, payload)).await.ok()?
    }

    /// Writes a new share to the folder, while the work goes on.
    pub async fn save(&mut self, name: &Name, share: &Operand) {
        self.finish_saving().await;
        let name = name.clone();
        let share = share.clone();
        let in_use = Vec::from_iter(self.kept.iter().map(|kept| kept.0.clone()));
        self.saving = self.folder.clone().map(|folder| spawn_blocking(move || folder.save(&name, &share, &in_use)));
    }

    pub async fn finish_saving(&mut self) {
        if let Some(saving) = &mut self.saving {
            let _ = saving.await;
            self.saving = None;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::Buffer;

    const PAYLOAD: Payload = Payload::Residues([1, 10, 10]);

    fn name(number: u8) -> Name {
        Name(format!("{number:064x}"))
    }

    fn share(number: u8) -> Operand {
        Operand::new(PAYLOAD, Buffer::Heap(vec![f64::from_le_bytes([number; 8]); 13]))
    }

    #[tokio::test]
    async fn the_least_recently_used_share_leaves_memory_first() {
        let mut cache = Cache::new(None);
        (1..=3).for_each(|number| cache.keep(name(number), share(number)));
        let used = cache.take(&name(1)).unwrap();
        cache.keep(name(1), used);
        cache.shrink_to(299).await;
        assert_eq!(
            [1, 2, 3].map(|number| cache.take(&name(number)).map(|share| share.bytes()[99])),
            [Some(1), None, Some(3)]
        );
    }

    #[test]
    fn a_folder_keeps_to_its_size_drops_what_is_damaged_and_leaves_other_files_alone() {
        let scratch = tempfile::tempdir().unwrap();
        let file = |name: &str| scratch.path().join(name);
        std::fs::write(file("thesis.share"), [0; 1000]).unwrap();
        let folder = Folder::open(scratch.path().into(), 250).unwrap();
        let loaded = |number| folder.load(&name(number), PAYLOAD).map(|share| share.bytes()[99]);
        folder.save(&name(1), &share(1), &[]);
        folder.save(&name(2), &share(2), &[]);
        folder.save(&name(3), &share(3), &[name(1)]);
        assert_eq!([1, 2, 3].map(loaded), [Some(1), None, Some(3)]);

        let [flipped, cut] = [1, 3].map(|number| file(&format!("{}.share", name(number).0)));
        let mut bytes = std::fs::read(&flipped).unwrap();
        std::fs::write(&cut, &bytes[..50]).unwrap();
        bytes[7] ^= 1;
        std::fs::write(&flipped, bytes).unwrap();
        assert_eq!([1, 3].map(loaded), [None, None]);
        assert_eq!(std::fs::read_dir(scratch.path()).unwrap().count(), 1);
    }
}
