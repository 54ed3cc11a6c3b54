//! What Ctrl-C does to a command that runs to an end: it stops, and says what it leaves on the coordinator.
//!
//! The command is dropped, and not killed, so that its temporary files go with it.

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use tokio::sync::oneshot;

use super::output;
use super::signals::{Interrupted, Signals, Stop};
use crate::platform::tasks;

/// A command that is held up in a write, as by a pager, is ended without its help after this long.
const STOPPING_TIME: Duration = Duration::from_secs(3);

/// A process runs one command, so there is one of these.
static LEFTOVER: Mutex<Option<Leftover>> = Mutex::new(None);

/// What goes on without the command.
#[derive(Clone)]
pub struct Leftover {
    pub fact: String,
    /// The commands that get at it, without `sdmm`, and what each does.
    pub commands: Vec<(String, &'static str)>,
}

impl Leftover {
    /// A request that changes one of the jobs, the matrices or the like, and has had no answer.
    pub fn request(collection: &str) -> Self {
        Self {
            fact: "The coordinator may have the request already, and may still carry it out.".into(),
            commands: vec![(format!("{collection} list"), "shows whether it has")],
        }
    }

    fn describe(&self, flags: &str) -> String {
        let line = |(command, effect): &(String, &str)| [format!("  sdmm {command}{flags}"), format!("# {effect}")];
        format!("{}\n{}", self.fact, output::table(self.commands.iter().map(line)))
    }
}

/// Notes what an interruption would leave from now on.
pub fn would_leave(leftover: Option<Leftover>) {
    *LEFTOVER.lock().unwrap_or_else(PoisonError::into_inner) = leftover;
}

/// Awaits a request that changes something in this collection.
pub async fn changing<T>(collection: &str, request: impl Future<Output = T>) -> T {
    would_leave(Some(Leftover::request(collection)));
    let answer = request.await;
    would_leave(None);
    answer
}

/// Runs a command until it ends or is [`Interrupted`]. `flags` lead another command to the same coordinator.
pub async fn until_stopped<T>(flags: &str, command: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    let (report, reported) = oneshot::channel();
    let (_running, ended) = oneshot::channel::<()>();
    tasks::spawn(watch(Signals::listen()?, flags.to_owned(), report, ended));
    tokio::select! {
        biased;
        Ok(stop) = reported => Err(interrupted(stop, flags).into()),
        outcome = command => outcome,
    }
}

async fn watch(mut signals: Signals, flags: String, report: oneshot::Sender<Stop>, ended: oneshot::Receiver<()>) {
    let stop = signals.next().await;
    let _ = report.send(stop);
    if tokio::time::timeout(STOPPING_TIME, ended).await.is_err() {
        interrupted(stop, &flags).tell();
        std::process::exit(stop.exit_code().into());
    }
}

fn interrupted(stop: Stop, flags: &str) -> Interrupted {
    let leftover = LEFTOVER.lock().unwrap_or_else(PoisonError::into_inner);
    let aftermath = leftover.as_ref().map_or_else(|| "Nothing is left running.".into(), |left| left.describe(flags));
    Interrupted { stop, aftermath }
}
