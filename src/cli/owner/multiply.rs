//! `sdmm multiply`

use std::path::PathBuf;

use anyhow::anyhow;

use super::input_files::{Input, SUBMIT_RETRY_TIME, overrides};
use super::product::{self, Destination};
use super::remote::Remote;
use super::trial::Trial;
use crate::cli::output::tell;
use crate::cli::signals::Signals;
use crate::client::{Backoff, printable};
use crate::protocol::{JobOptions, random_hex};

const EXAMPLES: &str = "\
Without --server this is a trial: a temporary coordinator and workers run on this machine.

Examples:
  sdmm multiply a.csv b.csv
  sdmm multiply a.csv b.csv --leakage 0    # leaks nothing, and is as accurate as a local product
  sdmm multiply a.npy b.npy -o c.npy --server https://coordinator.example:8443 --colluding 2
  sdmm multiply data.csv data.csv --transpose-a --read decimal=comma -o gram.csv
  sdmm multiply model.safetensors x.npy --read-a tensor=pooler.dense.weight";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The left matrix: .npy, .npz, .safetensors, delimited text, Matrix Market or JSON, gzipped or not
    a: PathBuf,
    /// The right matrix
    b: PathBuf,
    /// A .npy, .csv, .json or .mtx file to write [default: print the product]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Override a guess about both files: array, delimiter, decimal, header, row_labels, skip_rows, comments or encoding
    #[arg(long, value_name = "KEY=VALUE")]
    read: Vec<String>,
    /// The same, for A alone
    #[arg(long, value_name = "KEY=VALUE")]
    read_a: Vec<String>,
    /// The same, for B alone
    #[arg(long, value_name = "KEY=VALUE")]
    read_b: Vec<String>,
    #[command(flatten)]
    options: JobOptions,
    #[command(flatten)]
    remote: Remote,
}

pub async fn run(Arguments { a, b, output, read, read_a, read_b, options, remote }: Arguments) -> anyhow::Result<()> {
    let read_a = overrides(read.iter().chain(&read_a))?;
    let read_b = overrides(read.iter().chain(&read_b))?;
    let options = JobOptions { read_a, read_b, ..options };
    super::plan::require_finite(&options)?;
    let inputs = [Input::open(a)?, Input::open(b)?];
    let files = inputs.each_ref().map(Input::path);
    let mut signals = Signals::listen()?;
    let destination = Destination::new(output)?;
    let trial = if remote.server.is_none() { Some(Trial::start().await?) } else { None };
    let client = match &trial {
        Some(trial) => trial.owner.clone(),
        None => remote.connect().await?,
    };

    let key = random_hex();
    let mut job_id = None;
    let multiply = async {
        let job = Backoff::retry(SUBMIT_RETRY_TIME, || client.submit(files, &options, &key)).await?;
        job_id = Some(printable(&job.id));
        match &trial {
            Some(trial) => trial.start_workers(job.plan.shares).await?,
            None => tell(format_args!("Posted job {}.", printable(&job.id))),
        }
        product::deliver(&client, job, destination).await
    };
    let outcome = tokio::select! { outcome = multiply => outcome, _ = signals.next() => Err(anyhow!("interrupted")) };
    match (trial, job_id) {
        (Some(trial), _) => trial.stop().await,
        (None, Some(id)) if outcome.is_err() => {
            tell(format_args!("The job stays on the coordinator: see `sdmm jobs show {id}`."))
        }
        _ => {}
    }
    outcome
}
