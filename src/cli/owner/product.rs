//! Follows a job to its end, and writes or prints its product.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::bail;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use tempfile::NamedTempFile;

use super::digits;
use super::output_file::{OutputFile, StreamFormat};
use crate::cli::interruption::{Leftover, would_leave};
use crate::cli::output::{self, tell};
use crate::client::{Backoff, Client, printable};
use crate::coding::ZERO_LEAKAGE_OPENING;
use crate::formats::{self, Format, ReadOptions, SizeLimits};
use crate::protocol::{EntryErrors, Job, JobState, Plan, Warning};
use crate::store::blocking;

/// How long to wait for a coordinator that has gone away, before leaving its work to be looked at later.
pub const RETRY_TIME: Duration = Duration::from_secs(600);

// The flags that say where a product goes.
#[derive(clap::Args)]
pub struct Output {
    /// A .npy, .csv, .json or .mtx file to write, or - for standard output [default: print the digits that are right]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    format: StreamFormat,
}

impl Output {
    /// Fails now, before any work is done, if the product could not be written.
    pub fn prepare(&self) -> anyhow::Result<Destination> {
        let Some(path) = &self.output else { return Ok(Destination::Printed(NamedTempFile::new()?)) };
        let format = self.format.for_path(path)?;
        Ok(Destination::File(OutputFile::new(path)?, format))
    }
}

pub enum Destination {
    File(OutputFile, Format),
    /// Standard output, by way of this download.
    Printed(NamedTempFile),
}

/// Delivers the product of a job that this command has posted, and that outlives it.
pub async fn deliver_posted(client: &Client, job: Job, destination: Destination) -> anyhow::Result<()> {
    let id = printable(&job.id);
    would_leave(Some(leftover(&job)));
    tell(format_args!("Posted job {id}."));
    let outcome = deliver(client, job, destination).await;
    if outcome.as_ref().is_err_and(|error| !output::is_unwanted(error)) {
        tell(format_args!("The job stays on the coordinator: see `sdmm jobs show {id}`."));
    }
    outcome
}

/// An interruption does not cancel a job, since posting it again would leak again.
pub fn leftover(job: &Job) -> Leftover {
    let id = printable(&job.id);
    let commands = vec![
        (format!("jobs fetch {id}"), "gets its product"),
        (format!("jobs cancel {id}"), "stops it, if it still runs"),
    ];
    Leftover { fact: "The job stays on the coordinator.".into(), commands }
}

pub async fn deliver(client: &Client, job: Job, destination: Destination) -> anyhow::Result<()> {
    let job = follow(client, job).await?;
    match (job.state, &job.failure) {
        (JobState::Completed, _) => {}
        (_, Some(failure)) => bail!("the job failed: {}", printable(&failure.detail)),
        (state, None) => bail!("the job was {state}"),
    }
    let mut facts = summary(&job);
    match destination {
        Destination::File(file, format) => {
            Backoff::retry(RETRY_TIME, || client.download_product(&job.id, format, file.draft.path())).await?;
            let name = file.finish().await?;
            facts.insert(0, ("Wrote", format!("{name} ({}x{})", job.plan.shape[0], job.plan.shape[2])));
        }
        Destination::Printed(download) => {
            Backoff::retry(RETRY_TIME, || client.download_product(&job.id, Format::Npy, download.path())).await?;
            let errors = Backoff::retry(RETRY_TIME, || client.entry_errors(&job.id)).await?;
            let file = download.reopen()?;
            blocking(move || print_digits(file, &errors)).await?;
        }
    }
    tell(output::facts(facts));
    Ok(())
}

/// Blocks.
fn print_digits(mut npy: File, errors: &EntryErrors) -> anyhow::Result<()> {
    let unlimited = SizeLimits { max_dimension: usize::MAX, max_bytes: u64::MAX, max_unpacked_bytes: u64::MAX };
    let product = formats::read(&mut npy, &ReadOptions::default(), unlimited)?.matrix;
    Ok(digits::write(&product, errors, io::stdout().is_terminal(), &mut BufWriter::new(io::stdout()))?)
}

pub fn summary(job: &Job) -> Vec<(&'static str, String)> {
    let predicted = format!("{:.1e} predicted", job.plan.predicted_error);
    let error = job
        .measured_error
        .map_or_else(|| predicted.clone(), |measured| format!("{measured:.1e} measured, {predicted}"));
    let mut facts = vec![("Scheme", output::scheme(&job.plan)), ("Leakage", output::leakage(&job.plan))];
    facts.extend(cost_of_zero_leakage(&job.plan).map(|cost| ("", printable(cost))));
    facts.push(("Error", format!("{error} (relative)")));
    facts.extend(warnings(job));
    facts
}

pub fn warnings(job: &Job) -> Vec<(&'static str, String)> {
    // A job that an earlier release completed has the error, but not its warning.
    let of_error = job.relative_error.and_then(|error| Warning::relative_error(error, job.plan.max_error));
    let unlisted = of_error.filter(|warning| job.warnings.iter().all(|listed| listed.code != warning.code));
    job.warnings.iter().chain(&unlisted).map(warning_fact).collect()
}

pub fn warning_fact(warning: &Warning) -> (&'static str, String) {
    ("WARNING", printable(&format!("{} ({})", warning.detail, warning.code)))
}

/// The end of the verdict of a plan that leaks more than a few bits.
fn cost_of_zero_leakage(plan: &Plan) -> Option<&str> {
    plan.verdict.find(ZERO_LEAKAGE_OPENING).map(|start| &plan.verdict[start..])
}

/// Shows a bar on a terminal. Anywhere, it tells the job's notes, and what it waits for if that lasts.
async fn follow(client: &Client, mut job: Job) -> anyhow::Result<Job> {
    let style = ProgressStyle::with_template("{msg:9} {bar:32} {pos}/{len} results, {elapsed}")?;
    let bar = ProgressBar::new(0).with_style(style).with_finish(ProgressFinish::AndClear);
    let mut notes_told = 0;
    let mut reason_told = None;
    let mut reason_before = None;
    let mut polls_unchanged = 0;
    loop {
        for note in job.notes.iter().skip(notes_told) {
            bar.suspend(|| tell(format_args!("note: {}", printable(note))));
        }
        notes_told = job.notes.len();
        if job.state.has_ended() {
            return Ok(job);
        }
        polls_unchanged = if job.waiting_for == reason_before { polls_unchanged + 1 } else { 0 };
        reason_before.clone_from(&job.waiting_for);
        if let Some(reason) =
            job.waiting_for.as_ref().filter(|_| polls_unchanged >= 2 && job.waiting_for != reason_told)
        {
            bar.suspend(|| tell(format_args!("Waiting for {}.", printable(reason))));
            reason_told.clone_from(&job.waiting_for);
        }
        bar.set_length(job.progress.needed as u64);
        bar.set_position(job.progress.accepted as u64);
        bar.set_message(job.state.to_string());
        job = Backoff::retry(RETRY_TIME, || client.job(&job.id, Duration::from_millis(500))).await?;
    }
}
