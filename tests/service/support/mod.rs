//! A coordinator process, and callers that share no code with it.

pub mod backend;
mod caller;
mod planes;
mod process;
mod proxy;
mod table;

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use caller::{Caller, Reply};
pub use planes::Planes;
pub use process::{Process, eventually, sdmm};
pub use proxy::proxy;
pub use serde_json::{Value, json};
pub use table::{Table, npy_file};

pub const OWNER_TOKEN: &str = "the-owners-token-in-these-tests";

pub struct Service {
    pub owner: Caller,
    pub process: Process,
    flags: Vec<String>,
    scratch: Arc<tempfile::TempDir>,
}

impl std::ops::Deref for Service {
    type Target = Caller;

    fn deref(&self) -> &Caller {
        &self.owner
    }
}

impl Service {
    /// On PostgreSQL and S3 if the environment names them.
    pub async fn start(flags: &[&str]) -> Self {
        let (database, blobs) = backend::fresh().await;
        let stores =
            [database.map(|url| format!("--database-url={url}")), blobs.map(|url| format!("--blob-url={url}"))];
        Self::start_local(&stores.iter().flatten().map(String::as_str).chain(flags.iter().copied()).collect::<Vec<_>>())
            .await
    }

    pub async fn start_local(flags: &[&str]) -> Self {
        Self::start_in(tempfile::tempdir().unwrap(), flags).await
    }

    /// In a directory that may hold an `sdmm-data` already.
    pub async fn start_in(scratch: tempfile::TempDir, flags: &[&str]) -> Self {
        let flags = flags.iter().chain(&["--claim-seconds=1"]).map(|flag| flag.to_string()).collect();
        Self::launch(flags, Arc::new(scratch), &fresh_address()).await
    }

    /// Another coordinator with the same flags, and a directory of its own.
    #[cfg(all(feature = "postgres", feature = "s3"))]
    pub async fn sibling(&self) -> Self {
        Self::launch(self.flags.clone(), Arc::new(tempfile::tempdir().unwrap()), &fresh_address()).await
    }

    async fn launch(flags: Vec<String>, scratch: Arc<tempfile::TempDir>, address: &str) -> Self {
        let mut command = sdmm(scratch.path(), ["serve", "--listen", address]);
        let process = Process::spawn(command.args(&flags).env("SDMM_TOKEN", OWNER_TOKEN));
        Self { owner: Caller::new(&process.listening_url().await, OWNER_TOKEN), process, flags, scratch }
    }

    /// Kills the process without warning, and starts another in its place.
    pub async fn crash(&mut self) {
        self.process.kill();
        *self = Self::launch(self.flags.clone(), self.scratch.clone(), self.url.split("//").nth(1).unwrap()).await;
    }

    pub fn dir(&self) -> &Path {
        self.scratch.path()
    }

    pub fn database_url(&self) -> String {
        let named = self.flags.iter().find_map(|flag| flag.strip_prefix("--database-url="));
        named.map_or_else(|| format!("sqlite:{}", self.dir().join("sdmm-data/sdmm.sqlite").display()), str::to_owned)
    }

    /// The files in the data directory's blobs.
    pub fn blob_files(&self) -> Vec<PathBuf> {
        let folders = ["sdmm-data/blobs", "sdmm-data/blobs/staging"]
            .map(|folder| std::fs::read_dir(self.dir().join(folder)).unwrap());
        folders.into_iter().flatten().map(|entry| entry.unwrap().path()).filter(|path| path.is_file()).collect()
    }

    /// The bundled worker.
    pub fn run_worker(&self, worker: &Caller) -> Process {
        Process::spawn(sdmm(self.dir(), ["worker", "--server", &self.url]).env("SDMM_WORKER_TOKEN", &worker.token))
    }
}

/// A free port from below the range that the system hands out, so that nothing takes it during a restart.
fn fresh_address() -> String {
    let mut addresses = std::iter::repeat_with(|| format!("127.0.0.1:{}", rand::random_range(10_000..32_000)));
    addresses.find(|address| std::net::TcpListener::bind(address).is_ok()).unwrap()
}
