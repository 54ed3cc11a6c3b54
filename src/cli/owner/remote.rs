//! The flags by which the owner's commands find their coordinator.

use std::path::{Path, PathBuf};

use anyhow::Context;

use super::settings::{DEFAULT_ADDRESS, DEFAULT_DATA_DIR};
use crate::cli::tokens;
use crate::client::{Client, Transport};

#[derive(clap::Args)]
#[command(next_help_heading = "Coordinator", about = None, long_about = None)]
pub struct Remote {
    /// The coordinator's URL
    #[arg(long, env = "SDMM_SERVER", value_name = "URL", global = true)]
    pub server: Option<String>,
    /// A file that holds the owner's token [default: SDMM_TOKEN, or on loopback the one in the data directory]
    #[arg(long, env = "SDMM_TOKEN_FILE", value_name = "FILE", global = true)]
    token_file: Option<PathBuf>,
    #[command(flatten)]
    pub transport: Transport,
}

impl Remote {
    pub async fn connect(&self) -> anyhow::Result<Client> {
        let server = self.server.clone().unwrap_or_else(|| format!("http://{DEFAULT_ADDRESS}"));
        let client = Client::new(&server, &self.transport).await?;
        let token = match (&self.token_file, tokens::from_variable(tokens::OWNER_VARIABLE)?) {
            (Some(path), _) => tokens::from_file(path)?,
            (None, Some(token)) => token,
            (None, None) => {
                // A token that was only found lying here is never sent to another machine.
                let data_dir = std::env::var_os("SDMM_DATA_DIR").unwrap_or(DEFAULT_DATA_DIR.into());
                let found = Some(Path::new(&data_dir).join(tokens::OWNER_FILE))
                    .filter(|path| client.is_loopback() && path.exists());
                tokens::from_file(&found.context(
                    "the owner's token is needed: set SDMM_TOKEN, or pass --token-file with the file that `sdmm serve` names",
                )?)?
            }
        };
        Ok(client.with_token(token))
    }
}
