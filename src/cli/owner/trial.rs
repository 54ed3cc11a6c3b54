//! A temporary coordinator and its workers, in this process, talking real HTTP over loopback.

use tempfile::TempDir;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::settings::temporary_settings;
use crate::cli::output::tell;
use crate::client::{Client, Transport};
use crate::coordinator::new_token;
use crate::server::Server;
use crate::store::Store;
use crate::worker::Worker;

pub struct Trial {
    pub owner: Client,
    server: JoinHandle<anyhow::Result<()>>,
    stop: CancellationToken,
    data_dir: TempDir,
}

impl Trial {
    pub async fn start() -> anyhow::Result<Self> {
        tell("Trial run: the coordinator and all its workers are on this machine, so this hides nothing from anyone.");
        let data_dir = TempDir::with_prefix("sdmm-trial-")?;
        let token = new_token();
        let stop = CancellationToken::new();
        let mut settings = temporary_settings(&["--listen=127.0.0.1:0"])?;
        settings.location.data_dir = data_dir.path().to_owned();

        let store = Store::open(&settings.location).await?;
        let server = Server::bind(settings, store, &token).await?;
        let owner = Client::new(server.url(), &Transport::default()).await?.with_token(token);
        Ok(Self { owner, server: tokio::spawn(server.run(stop.clone().cancelled_owned())), stop, data_dir })
    }

    pub async fn start_workers(&self, count: usize) -> anyhow::Result<()> {
        let threads = std::thread::available_parallelism().map_or(1, usize::from).div_ceil(count);
        for number in 1..=count {
            let client = self.owner.clone().with_token(self.owner.add_worker(&format!("trial-{number}")).await?.token);
            let worker = Worker {
                client,
                threads,
                max_bytes: u64::MAX,
                cache_dir: None,
                finish: self.stop.clone(),
                abandon: self.stop.clone(),
            };
            tokio::spawn(async move { worker.run().await });
        }
        Ok(())
    }

    /// Also erases the data.
    pub async fn stop(self) {
        self.stop.cancel();
        let _ = self.server.await;
        drop(self.data_dir);
    }
}
