//! What the operating system and the async runtime provide, the same way on Linux, macOS and Windows.

#[cfg(target_os = "linux")]
mod cgroup;
mod files;
#[cfg(feature = "coordinator")]
mod heap;
mod memory;
mod permissions;
mod signals;
pub mod tasks;
#[cfg(feature = "coordinator")]
mod tuning;

pub use files::{read_at, sync_directory, write_all_at};
#[cfg(feature = "coordinator")]
pub use heap::share_heap_between_threads;
pub use memory::memory_limit;
pub use permissions::{Access, create_private_dir, restrict_file};
pub use signals::{Interrupts, Terminations};
#[cfg(feature = "coordinator")]
pub use tuning::{allow_rebinding, bypass_cache, limit_unsent_bytes, raise_open_file_limit, reserve};
