//! `sdmm serve`

use std::path::{Path, PathBuf};

use crate::cli::logging::Logging;
use crate::cli::signals::Signals;
use crate::cli::{streams, tokens};
use crate::coordinator::new_token;
use crate::platform::tasks;
use crate::server::{Server, Settings};
use crate::store::Store;

const EXAMPLES: &str = "\
The owner's token is SDMM_TOKEN or --token-file. Without either, one is made and kept in the data directory.

Examples:
  sdmm serve
  sdmm serve --listen 0.0.0.0:8443 --tls-cert cert.pem --tls-key key.pem --open-enrolment";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A file that holds the owner's token
    #[arg(long, env = "SDMM_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// After losing the database or the blob store: pair the other with its replacement, and exit. The next start
    /// erases the blobs that the database does not know
    #[arg(long)]
    force_pair: bool,
    /// Pass this once, on data that was restored from a copy which `sdmm backup` did not make. Bindings made after the
    /// copy are unknown, so from then on its shares go only to their holders on record
    #[arg(long, conflicts_with = "force_pair")]
    restored: bool,
    #[command(flatten)]
    settings: Settings,
    #[command(flatten)]
    logging: Logging,
}

pub async fn run(Arguments { token_file, force_pair, restored, settings, logging }: Arguments) -> anyhow::Result<()> {
    logging.start();
    // It exits, so that it cannot be left in a service's command line with the guard off for good.
    if force_pair {
        Store::force_pair(&settings.location).await?;
        tracing::info!("the database and the blob store are now a pair; start again without --force-pair");
        return Ok(());
    }
    settings.require_protected_wire()?;
    // Ctrl-C could not end a wait for standard input once it is listened for.
    let given_token = given_token(token_file)?;
    let mut signals = Signals::listen()?;
    let store = Store::open(&settings.location).await?;
    if restored {
        store.mark_as_restored().await?;
    }
    let (token, source) = given_token.map_or_else(|| kept_token(&settings.location.data_dir), Ok)?;
    let server = Server::bind(settings, store, &token).await?;
    let url = server.url();
    tracing::info!("listening on {url}");
    tracing::info!("the status page is {url}/ and the API's docs are {url}/docs");
    tracing::info!("the owner's token is in {source}");
    let shutdown = async move {
        signals.next().await;
        tracing::info!("shutting down");
    };
    tasks::spawn(server.run(Box::pin(shutdown))).await?
}

/// The token, and where it is.
fn given_token(file: Option<PathBuf>) -> anyhow::Result<Option<(String, String)>> {
    Ok(match (file, tokens::from_variable(tokens::OWNER_VARIABLE)?) {
        (Some(path), _) => Some((tokens::from_file(&path)?, streams::input_name(&path))),
        (None, token) => token.map(|token| (token, tokens::OWNER_VARIABLE.to_owned())),
    })
}

/// The same for the one in the data directory, which is made if it is missing.
fn kept_token(data_dir: &Path) -> anyhow::Result<(String, String)> {
    let path = data_dir.join(tokens::OWNER_FILE);
    if !path.exists() {
        tokens::NewFile::start(&path)?.save(&new_token())?;
    }
    crate::platform::restrict_file(&path)?;
    Ok((tokens::from_file(&path)?, path.display().to_string()))
}
