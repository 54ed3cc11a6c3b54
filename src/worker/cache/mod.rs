//! The shares of stored matrices that this worker keeps, so that each crosses the wire once.

mod folder;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use aws_lc_rs::digest::{SHA256, digest};
use tokio::sync::OnceCell;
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

/// The place of one share, which is fetched once however many leases want it.
pub(super) struct Slot {
    pub name: Name,
    pub share: OnceCell<Operand>,
}

pub(super) struct Cache {
    /// The most recently used come last.
    slots: Mutex<VecDeque<Arc<Slot>>>,
    folder: Option<Folder>,
    saving: tokio::sync::Mutex<Option<JoinHandle<()>>>,
}

impl Cache {
    pub fn new(folder: Option<Folder>) -> Self {
        Self { slots: Mutex::default(), folder, saving: tokio::sync::Mutex::default() }
    }

    /// While the caller holds the slot, its share stays in memory and counts as the caller's.
    pub fn slot(&self, name: Name) -> Arc<Slot> {
        let mut slots = self.slots();
        slots.retain(|slot| slot.share.initialized() || !is_idle(slot));
        let known = slots.iter().position(|slot| slot.name == name).and_then(|at| slots.remove(at));
        let slot = known.unwrap_or_else(|| Arc::new(Slot { name, share: OnceCell::new() }));
        slots.push_back(slot.clone());
        slot
    }

    /// Drops the least recently used of the shares that nobody holds, until those take no more than `bytes`.
    pub async fn shrink_to(&self, bytes: u64) {
        while self.idle_bytes() > bytes {
            // Or its memory would not be free yet.
            self.finish_saving().await;
            let mut slots = self.slots();
            if let Some(oldest) = slots.iter().position(is_idle) {
                slots.remove(oldest);
            }
        }
    }

    pub async fn load(&self, name: &Name, payload: Payload) -> Option<Operand> {
        let folder = self.folder.clone()?;
        let name = name.clone();
        spawn_blocking(move || folder.load(&name, payload)).await.ok()?
    }

    /// Writes a new share to the folder, while the work goes on.
    pub async fn save(&self, name: &Name, share: &Operand) {
        let mut saving = self.saving.lock().await;
        finish(&mut saving).await;
        let name = name.clone();
        let share = share.clone();
        let in_use = Vec::from_iter(self.slots().iter().map(|slot| slot.name.clone()));
        *saving = self.folder.clone().map(|folder| spawn_blocking(move || folder.save(&name, &share, &in_use)));
    }

    pub async fn finish_saving(&self) {
        finish(&mut *self.saving.lock().await).await;
    }

    fn idle_bytes(&self) -> u64 {
        let slots = self.slots();
        let shares = slots.iter().filter(|slot| is_idle(slot)).filter_map(|slot| slot.share.get());
        shares.map(|share| share.bytes().len() as u64).sum()
    }

    fn slots(&self) -> MutexGuard<'_, VecDeque<Arc<Slot>>> {
        self.slots.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn is_idle(slot: &Arc<Slot>) -> bool {
    Arc::strong_count(slot) == 1
}

async fn finish(saving: &mut Option<JoinHandle<()>>) {
    if let Some(task) = saving {
        let _ = task.await;
        *saving = None;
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
    async fn the_least_recently_used_share_leaves_memory_first_unless_it_is_held() {
        let cache = Cache::new(None);
        let _held = cache.slot(name(0));
        (0..=3).for_each(|number| assert!(cache.slot(name(number)).share.set(share(number)).is_ok()));
        cache.slot(name(1));
        cache.shrink_to(299).await;
        assert_eq!(
            [0, 1, 2, 3].map(|number| cache.slot(name(number)).share.get().map(|share| share.bytes()[99])),
            [Some(0), Some(1), None, Some(3)]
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
