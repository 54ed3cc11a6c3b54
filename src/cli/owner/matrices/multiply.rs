//! `sdmm matrices multiply`

use std::path::PathBuf;

use crate::cli::output::tell;
use crate::cli::owner::input_files::{Input, SUBMIT_RETRY_TIME, overrides};
use crate::cli::owner::job_options::only_for;
use crate::cli::owner::plan::require_finite;
use crate::cli::owner::product::{self, Destination};
use crate::client::{Backoff, Client, printable};
use crate::protocol::{JobOptions, Purpose, random_hex};

#[derive(clap::Args)]
#[command(mut_args = only_for(Purpose::Product))]
pub struct Arguments {
    /// Its id or name
    matrix: String,
    /// The right matrix, or a vector
    b: PathBuf,
    /// A .npy, .csv, .json or .mtx file to write [default: print the product]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Override a guess about the file, as for `sdmm multiply`
    #[arg(long, alias = "read-b", value_name = "KEY=VALUE")]
    read: Vec<String>,
    #[command(flatten)]
    options: JobOptions,
}

pub async fn run(client: &Client, Arguments { matrix, b, output, read, options }: Arguments) -> anyhow::Result<()> {
    let b = Input::open(b)?;
    let options = JobOptions { read_b: overrides(&read)?, ..options };
    require_finite(&options)?;
    let destination = Destination::new(output)?;
    let id = client.find_matrix(&matrix).await?.id;
    let key = random_hex();
    let job = Backoff::retry(SUBMIT_RETRY_TIME, || client.submit_to(&id, b.path(), &options, &key)).await?;
    tell(format_args!("Posted job {}.", printable(&job.id)));
    product::deliver(client, job, destination).await
}
