//! A coordinator and its workers, in this process, talking real HTTP over loopback.

use std::path::Path;

use tempfile::TempDir;
use tokio_util::sync::CancellationToken;

use super::settings::temporary_settings;
use crate::cli::output::tell;
use crate::client::{Client, Transport};
use crate::coordinator::new_token;
use crate::platform::tasks::{self, Task};
use crate::server::Server;
use crate::store::Store;
use crate::worker::Worker;

pub struct Trial {
    pub owner: Client,
    pub owner_token: String,
    server: Task<anyhow::Result<()>>,
    stop: CancellationToken,
    temporary_dir: Option<TempDir>,
}

impl Trial {
    /// Its data is temporary.
    pub async fn start() -> anyhow::Result<Self> {
        let temporary_dir = TempDir::with_prefix("sdmm-trial-")?;
        let trial = Self::start_in(temporary_dir.path()).await?;
        Ok(Self { temporary_dir: Some(temporary_dir), ..trial })
    }

    pub async fn start_in(data_dir: &Path) -> anyhow::Result<Self> {
        let owner_token = new_token();
        let stop = CancellationToken::new();
        let mut settings = temporary_settings(&["--listen=127.0.0.1:0"])?;
        settings.location.data_dir = data_dir.to_owned();

        let store = Store::open(&settings.location).await?;
        let server = Server::bind(settings, store, &owner_token).await?;
        let owner = Client::new(server.url(), &Transport::default()).await?.with_token(owner_token.clone());
        let server = tasks::spawn(server.run(Box::pin(stop.clone().cancelled_owned())));
        tell("Trial run: the coordinator and all its workers are on this machine, so this hides nothing from anyone.");
        Ok(Self { owner, owner_token, server, stop, temporary_dir: None })
    }

    /// Enrols this many new workers, and runs them.
    pub async fn start_workers(&self, count: usize) -> anyhow::Result<()> {
        let mut tokens = Vec::new();
        for number in 1..=count {
            tokens.push(self.owner.add_worker(&format!("trial-{number}")).await?.token);
        }
        self.run_workers(&tokens);
        Ok(())
    }

    pub fn run_workers(&self, tokens: &[String]) {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        for token in tokens {
            let worker = Worker {
                client: self.owner.clone().with_token(token.clone()),
                threads: cores.div_ceil(tokens.len()),
                max_bytes: u64::MAX,
                cache_dir: None,
                finish: self.stop.clone(),
                abandon: self.stop.clone(),
            };
            tasks::spawn(async move { worker.run().await });
        }
    }

    /// Also erases temporary data.
    pub async fn stop(self) {
        self.stop.cancel();
        let _ = self.server.await;
        drop(self.temporary_dir);
    }
}
