//! `sdmm matrices`

use std::path::PathBuf;

use super::input_files::{Input, SUBMIT_RETRY_TIME, overrides};
use super::job_options::only_for;
use super::plan::require_finite;
use super::product::{self, Destination};
use super::remote::Remote;
use crate::cli::output::{self, number, print, print_json, tell};
use crate::client::{Backoff, printable};
use crate::protocol::{ByteSize, JobOptions, Purpose, StoredMatrix, random_hex};

const EXAMPLES: &str = "\
A stored matrix is encoded once, and the workers keep its shares. Without --server, the coordinator is
http://127.0.0.1:8080.

Examples:
  sdmm matrices add embeddings.npy --name index --leakage 0
  sdmm matrices multiply index query.npy -o scores.npy";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    action: Option<Action>,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    remote: Remote,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Store a matrix file
    #[command(mut_args = only_for(Purpose::Matrix))]
    Add {
        /// The matrix, in any format that `sdmm multiply` reads
        file: PathBuf,
        /// A name to use in place of its id
        #[arg(long)]
        name: Option<String>,
        /// The width of B to plan for, though any works [default: 1]
        #[arg(long, value_name = "COUNT")]
        columns: Option<usize>,
        /// Override a guess about the file, as for `sdmm multiply`
        #[arg(long, alias = "read-a", value_name = "KEY=VALUE")]
        read: Vec<String>,
        #[command(flatten)]
        options: JobOptions,
    },
    /// List stored matrices, newest first (the default)
    List,
    /// Show a matrix's plan, holders and leakage so far
    Show {
        /// Its id or name
        matrix: String,
    },
    /// Multiply a stored matrix by a file
    #[command(mut_args = only_for(Purpose::Product))]
    Multiply {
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
    },
    /// Erase a matrix, and cancel its unfinished jobs
    Delete {
        /// Its id or name
        matrix: String,
    },
}

pub async fn run(Arguments { action, json, remote }: Arguments) -> anyhow::Result<()> {
    let client = remote.connect().await?;
    let key = random_hex();
    let show = |matrix: StoredMatrix| if json { print_json(&matrix) } else { print(details(&matrix)) };
    match action.unwrap_or(Action::List) {
        Action::Add { file, name, columns, read, options } => {
            let a = Input::open(file)?;
            let options = JobOptions { name, columns, read_a: overrides(&read)?, ..options };
            require_finite(&options)?;
            show(Backoff::retry(SUBMIT_RETRY_TIME, || client.store(a.path(), &options, &key)).await?)
        }
        Action::List => {
            let matrices: Vec<StoredMatrix> = client.list("matrices", None::<&str>, usize::MAX).await?;
            if json { print_json(&matrices) } else { print(table(&matrices)) }
        }
        Action::Show { matrix } => show(client.find_matrix(&matrix).await?),
        Action::Multiply { matrix, b, output, read, options } => {
            let b = Input::open(b)?;
            let options = JobOptions { read_b: overrides(&read)?, ..options };
            require_finite(&options)?;
            let destination = Destination::new(output)?;
            let id = client.find_matrix(&matrix).await?.id;
            let job = Backoff::retry(SUBMIT_RETRY_TIME, || client.submit_to(&id, b.path(), &options, &key)).await?;
            tell(format_args!("Posted job {}.", printable(&job.id)));
            product::deliver(&client, job, destination).await
        }
        Action::Delete { matrix } => {
            let id = client.find_matrix(&matrix).await?.id;
            client.delete("matrices", &id).await?;
            tell(format_args!("Deleted {}.", printable(&id)));
            Ok(())
        }
    }
}

fn shape(matrix: &StoredMatrix) -> String {
    format!("{}x{}", matrix.shape[0], matrix.shape[1])
}

fn held(matrix: &StoredMatrix) -> usize {
    matrix.shares.iter().filter(|share| !share.holders.is_empty()).count()
}

fn leaked(matrix: &StoredMatrix) -> String {
    if matrix.plan.leakage == 0.0 { "nothing".into() } else { format!("{} bits", number(matrix.leakage_bits)) }
}

fn table(matrices: &[StoredMatrix]) -> String {
    let head = ["ID", "NAME", "STATE", "SHAPE", "SHARES HELD", "PRODUCTS", "LEAKED", "CREATED"].map(String::from);
    output::table(std::iter::once(head).chain(matrices.iter().map(|matrix| {
        [
            printable(&matrix.id),
            printable(matrix.name.as_deref().unwrap_or("-")),
            matrix.state.to_string(),
            shape(matrix),
            format!("{}/{}", held(matrix), matrix.shares.len()),
            matrix.products.to_string(),
            leaked(matrix),
            output::ago(matrix.created_at),
        ]
    })))
}

fn details(matrix: &StoredMatrix) -> String {
    let plan = &matrix.plan;
    let mut facts = vec![("Matrix", printable(&matrix.id))];
    facts.extend(matrix.name.iter().map(|name| ("Name", printable(name))));
    facts.extend([
        ("State", matrix.state.to_string()),
        ("Shape", shape(matrix)),
        ("Scheme", output::scheme(plan)),
        ("Shares", format!("{} each; workers hold {} so far", ByteSize(matrix.share_bytes), held(matrix))),
    ]);
    let holders = matrix.shares.iter().filter(|share| !share.holders.is_empty()).map(|share| {
        format!("share {}: {}", share.index, Vec::from_iter(share.holders.iter().map(|id| printable(id))).join(", "))
    });
    facts.extend(holders.map(|line| ("", line)));
    facts.extend([
        ("Products", matrix.products.to_string()),
        ("Leakage", output::leakage_of(plan, matrix.leakage_bits, "so far")),
        ("Error", format!("{:.1e} predicted (relative)", plan.predicted_error)),
        ("Cost", printable(&plan.verdict)),
    ]);
    facts.extend(matrix.waiting_for.iter().map(|reason| ("Waiting for", printable(reason))));
    facts.extend(matrix.failure.iter().map(|failure| ("Failure", printable(&failure.detail))));
    facts.extend(matrix.notes.iter().map(|note| ("Note", printable(note))));
    output::facts(facts)
}
