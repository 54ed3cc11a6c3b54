//! `sdmm worker`

use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail};
use tokio_util::sync::CancellationToken;

use super::logging::Logging;
use super::signals::{Signals, Stop};
use super::{streams, tokens};
use crate::client::{Backoff, Client, Transport, printable};
use crate::platform::tasks;
use crate::protocol::{ByteSize, Code};
use crate::worker::{Folder, Worker};

const DEFAULT_TOKEN_FILE: &str = "sdmm-worker-token";
const APPLY_RETRY_TIME: Duration = Duration::from_secs(600);
const EXAMPLES: &str = "\
The first Ctrl-C finishes the work in hand. A second, or SIGTERM, hands it back.

Examples:
  sdmm worker --server https://coordinator.example:8443 --token-file alice.token
  sdmm worker --server https://coordinator.example:8443 --apply \"Ada's laptop\" --threads 2";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The coordinator's URL
    #[arg(long, env = "SDMM_SERVER", value_name = "URL")]
    server: String,
    /// A file that holds this worker's token [default: SDMM_WORKER_TOKEN, or ./sdmm-worker-token]
    #[arg(long, env = "SDMM_WORKER_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// If there is no token yet, apply under this name, keep the token in that file, and wait for approval
    #[arg(long, env = "SDMM_APPLY", value_name = "NAME")]
    apply: Option<String>,
    /// How many threads multiply [default: one for each core]
    #[arg(long, env = "SDMM_THREADS", value_name = "N")]
    threads: Option<NonZero<usize>>,
    /// The most memory for shares, in hand or kept; larger ones are not leased [default: half of the machine's]
    #[arg(long, env = "SDMM_WORKER_MAX_MEMORY", value_name = "SIZE")]
    max_memory: Option<ByteSize>,
    /// Keep shares of stored matrices here too, so that they survive a restart
    #[arg(long, env = "SDMM_CACHE_DIR", value_name = "DIR")]
    cache_dir: Option<PathBuf>,
    /// The most to keep in --cache-dir
    #[arg(long, env = "SDMM_CACHE_SIZE", value_name = "SIZE", default_value = "10G")]
    cache_size: ByteSize,
    #[command(flatten)]
    transport: Transport,
    #[command(flatten)]
    logging: Logging,
}

pub async fn run(arguments: Arguments) -> anyhow::Result<()> {
    arguments.logging.start();
    let client = Client::with_reader(&arguments.server, &arguments.transport, streams::read)?;
    let token = match tokens::from_variable(tokens::WORKER_VARIABLE)? {
        Some(token) if arguments.token_file.is_none() => token,
        _ => stored_token(&client, &arguments.token_file.unwrap_or(DEFAULT_TOKEN_FILE.into()), arguments.apply).await?,
    };
    let owner = format!("{} {token}", client.url());
    let open_folder = |path: PathBuf| {
        Folder::open(path.clone(), arguments.cache_size.0, &owner)
            .with_context(|| format!("cannot use --cache-dir {}", path.display()))
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let worker = Worker {
        client: client.with_token(token),
        threads: arguments.threads.map_or(cores, |threads| threads.get().min(cores)),
        max_bytes: arguments.max_memory.map_or_else(|| machine_memory() / 2, |size| size.0),
        cache_dir: arguments.cache_dir.map(open_folder).transpose()?,
        finish: CancellationToken::new(),
        abandon: CancellationToken::new(),
    };
    tasks::spawn(stop_on_signals(Signals::listen()?, worker.finish.clone(), worker.abandon.clone()));
    tracing::info!(threads = worker.threads, memory = %ByteSize(worker.max_bytes), "working for {}", worker.client.url());
    match worker.run().await {
        Err(error) if error.is(Code::Unauthenticated) => {
            bail!("the coordinator does not know this token, or has revoked it; ask its owner for a new one")
        }
        outcome => Ok(outcome?),
    }
}

async fn stored_token(client: &Client, path: &Path, apply_as: Option<String>) -> anyhow::Result<String> {
    if !streams::is_standard(path) && !path.exists() {
        let name = apply_as.with_context(|| {
            format!(
                "there is no token in SDMM_WORKER_TOKEN or {}; get one from the owner, or pass --apply NAME",
                path.display()
            )
        })?;
        let file = tokens::NewFile::start(path)?;
        let credentials = Backoff::retry(APPLY_RETRY_TIME, || client.apply(&name)).await?;
        file.save(&credentials.token)?;
        tracing::info!(
            "applied; tell the owner your id, {}. Your token is in {}",
            printable(&credentials.id),
            path.display()
        );
    }
    tokens::from_file(path)
}

async fn stop_on_signals(mut signals: Signals, finish: CancellationToken, abandon: CancellationToken) {
    if signals.next().await == Stop::Interrupt {
        tracing::info!("finishing the work in hand; press Ctrl-C again to hand it back");
        finish.cancel();
        signals.next().await;
    }
    finish.cancel();
    abandon.cancel();
}

/// The machine's memory or the container's, whichever is less. 8 GiB is assumed where neither can be read.
fn machine_memory() -> u64 {
    crate::platform::memory_limit().unwrap_or(8 << 30)
}
