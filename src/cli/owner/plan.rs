//! `sdmm plan`

use anyhow::ensure;

use crate::cli::output::{self, duration, number, print};
use crate::coding::{Error, Options, Spec, Task};
use crate::matrix::Field;
use crate::protocol::{ByteSize, JobOptions, Plan, Purpose};

const ASSUMED_WORKERS: usize = 16;
const RUNNERS_UP: usize = 6;
const EXAMPLES: &str = "\
No coordinator is needed. Without --workers, 16 are assumed. Errors are for entries uniform on [-1, 1].

Examples:
  sdmm plan 8192 8192 8192 --workers 40 --link-mbit 10000
  sdmm plan 8192 8192 8192 --colluding 3 --leakage 0
  sdmm plan 50000 768 1 --stored --workers 5
  sdmm plan 500000 384 1 --stored --leakage 0 --accuracy 1e-2
  sdmm plan 1000 1000 1000 --colluding 3 --leakage 1e-3 --max-error 1e-6";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// Rows of A
    rows: usize,
    /// Columns of A, and rows of B
    inner: usize,
    /// Columns of B
    cols: usize,
    /// Plan for A as a stored matrix; the costs are then those of each product
    #[arg(long)]
    stored: bool,
    /// Print the plan as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    options: JobOptions,
}

pub fn run(Arguments { rows, inner, cols, stored, json, options }: Arguments) -> anyhow::Result<()> {
    options.require_valid(if stored { Purpose::Matrix } else { Purpose::Job })?;
    let field = options.field.unwrap_or(Field::Real);
    let plan_for = |workers| {
        let options = Options { workers, stored, ..options.for_planner() };
        let spec = Spec::choose(Task::uniform([rows, inner, cols], field)?, &options)?;
        let describe = |spec: &Spec| Plan::new(spec, options.link_mbit);
        let runners_up = spec.runners_up(&options, RUNNERS_UP)?.iter().map(describe).collect::<Result<Vec<_>, _>>()?;
        Ok((runners_up, workers.unwrap_or(spec.shares), describe(&spec)?))
    };
    let (runners_up, workers, plan) = match plan_for(options.workers.or(Some(ASSUMED_WORKERS))) {
        Err(Error::TooFewWorkers { .. }) if options.workers.is_none() => plan_for(None)?,
        outcome => outcome?,
    };
    if json {
        return output::print_json(&plan);
    }
    let assumed = if options.workers.is_none() { " (assumed; set --workers)" } else { "" };
    print(details(&plan, format!("{} of {workers}{assumed}", plan.shares)))?;
    print(format_args!("\n{}", plan.verdict))?;
    if !runners_up.is_empty() {
        print(format_args!("\nRunners-up:\n{}", table(&runners_up)))?;
    }
    Ok(())
}

/// JSON has no infinity or NaN, and would carry them as null, which means the default.
pub fn require_finite(options: &JobOptions) -> anyhow::Result<()> {
    for (flag, value) in [
        ("--leakage", options.leakage),
        ("--accuracy", options.accuracy),
        ("--max-error", options.max_error),
        ("--link-mbit", options.link_mbit),
    ] {
        ensure!(value.is_none_or(f64::is_finite), "{flag} must be a finite number");
    }
    Ok(())
}

fn details(plan: &Plan, workers: String) -> String {
    let Plan { bytes, operations, seconds, noise_variance: noise, .. } = plan;
    // With leakage 0, any R results give the same product.
    let worst = if plan.stragglers > 0 && plan.leakage > 0.0 {
        format!(", or {:.1e} with the worst stragglers", plan.worst_error)
    } else {
        String::new()
    };
    let encode = number(operations.encode_a + operations.encode_b);
    let worker = number(operations.worker);
    let decode = number(operations.decode);
    let local = number(operations.local);
    let share = ByteSize(bytes.share);
    let result = ByteSize(bytes.result);
    let sent = ByteSize(bytes.to_workers);
    let received = ByteSize(bytes.from_workers);
    let coordinator_time = duration(seconds.coordinator);
    let worker_time = duration(seconds.worker);
    let transfer_time = duration(seconds.transfer);
    let finish_time = duration(seconds.finish);
    let local_time = duration(seconds.local);
    let noise = match &plan.moduli {
        Some(moduli) => format!("uniform modulo {}", moduli.iter().map(u8::to_string).collect::<Vec<_>>().join(", ")),
        None => format!("variance {:.2e} for A and {:.2e} for B ({})", noise.a, noise.b, plan.calibration),
    };
    output::facts([
        ("Scheme", output::scheme(plan)),
        ("Workers", workers),
        ("Leakage", output::leakage(plan)),
        ("Noise", noise),
        ("Error", format!("{:.1e} relative{worst}", plan.predicted_error)),
        ("Traffic", format!("{sent} out and {received} back; a worker gets {share} and sends {result}")),
        ("Operations", format!("{encode} to encode a share, {worker} a worker, {decode} to decode; {local} locally")),
        (
            "CPU time",
            format!("{coordinator_time} for the coordinator, {worker_time} a worker; {local_time} locally (modelled)"),
        ),
        ("Finishes in", format!("{finish_time}, with {transfer_time} on the link (modelled)")),
    ])
}

fn table(plans: &[Plan]) -> String {
    let head = ["SCHEME", "PARTITIONS", "N", "R", "ERROR", "TRAFFIC", "COORDINATOR", "FINISHES IN"].map(String::from);
    output::table(std::iter::once(head).chain(plans.iter().map(|plan| {
        [
            plan.scheme.to_string(),
            output::partitions(plan),
            plan.shares.to_string(),
            plan.threshold.to_string(),
            format!("{:.1e}", plan.predicted_error),
            ByteSize(plan.bytes.to_workers.saturating_add(plan.bytes.from_workers)).to_string(),
            duration(plan.seconds.coordinator),
            duration(plan.seconds.finish),
        ]
    })))
}
