//! The shares of stored matrices that this worker keeps, so that each crosses the wire once.

mod folder;
mod name;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::OnceCell;

pub use self::folder::Folder;
pub(super) use self::name::{Name, label};
use super::operands::Operand;
use crate::matrix::Payload;
use crate::platform::tasks::{Task, spawn_blocking};

/// The place of one share, which is fetched once however many leases want it.
pub(super) struct Slot {
    pub name: Name,
    pub share: OnceCell<Operand>,
}

pub(super) struct Cache {
    /// The most recently used come last.
    slots: Mutex<VecDeque<Arc<Slot>>>,
    folder: Option<Folder>,
    saving: tokio::sync::Mutex<Option<Task<()>>>,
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

    /// The shares in memory, and those in the folder that are known to be this worker's.
    pub async fn names(&self) -> Vec<Name> {
        let mut names = match self.folder.clone() {
            Some(folder) => spawn_blocking(move || folder.names()).await.unwrap_or_default(),
            None => Vec::new(),
        };
        for slot in self.slots().iter().filter(|slot| slot.share.initialized()) {
            if !names.contains(&slot.name) {
                names.push(slot.name.clone());
            }
        }
        names
    }

    /// A share that a lease is using stays in memory until that ends.
    pub async fn remove(&self, names: Vec<Name>) {
        // Or a file could appear after it was deleted.
        self.finish_saving().await;
        self.slots().retain(|slot| !names.contains(&slot.name));
        if let Some(folder) = self.folder.clone() {
            let _ = spawn_blocking(move || names.iter().for_each(|name| folder.remove(name))).await;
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

    pub fn idle_bytes(&self) -> u64 {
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

async fn finish(saving: &mut Option<Task<()>>) {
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
        Name { share: format!("{number:064x}"), key: label(&number.to_string()) }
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
        let folder = Folder::open(scratch.path().into(), 250, "ada").unwrap();
        let loaded = |number| folder.load(&name(number), PAYLOAD).map(|share| share.bytes()[99]);
        folder.save(&name(1), &share(1), &[]);
        folder.save(&name(2), &share(2), &[]);
        folder.save(&name(3), &share(3), &[name(1)]);
        assert_eq!([1, 2, 3].map(loaded), [Some(1), None, Some(3)]);

        let [flipped, cut] = [1, 3].map(|number| folder.path_of(&name(number)));
        let mut bytes = std::fs::read(&flipped).unwrap();
        std::fs::write(&cut, &bytes[..50]).unwrap();
        bytes[7] ^= 1;
        std::fs::write(&flipped, bytes).unwrap();
        assert_eq!([1, 3].map(loaded), [None, None]);
        assert_eq!(std::fs::read_dir(scratch.path()).unwrap().count(), 1);
    }

    #[tokio::test]
    async fn a_shared_folder_loses_only_this_workers_files_and_those_of_a_released_worker_that_it_has_used() {
        let scratch = tempfile::tempdir().unwrap();
        let open = |max_bytes, owner| Folder::open(scratch.path().into(), max_bytes, owner).unwrap();
        let others = open(1000, "bob");
        (1..=4).for_each(|number| others.save(&name(number), &share(number), &[]));
        let unlabelled = |number| scratch.path().join(format!("{}.share", name(number).share));
        for number in [3, 4] {
            std::fs::rename(others.path_of(&name(number)), unlabelled(number)).unwrap();
        }

        let cache = Cache::new(Some(open(1000, "ada")));
        cache.save(&name(1), &share(1)).await;
        cache.finish_saving().await;
        assert_eq!(cache.load(&name(3), PAYLOAD).await.unwrap().bytes()[99], 3);
        assert!(cache.slot(name(5)).share.set(share(5)).is_ok());
        let names = cache.names().await;
        assert!(names.len() == 3 && [1, 3, 5].iter().all(|&number| names.contains(&name(number))));

        cache.remove(names).await;
        assert!(cache.names().await.is_empty() && cache.idle_bytes() == 0);
        assert!(!unlabelled(3).exists() && unlabelled(4).exists());
        open(0, "ada");
        assert!([1, 2].iter().all(|&number| others.load(&name(number), PAYLOAD).is_some()));
    }
}
