//! Says what holds a job up, and what would help.
//!
//! The text has no running clock in it, so that a client can print it whenever it changes.

use std::collections::{BTreeSet, HashMap};

use super::Jobs;
use crate::coordinator::lifecycle::ledger::Ledger;
use crate::coordinator::{Result, restoring};
use crate::protocol::{ByteSize, JobState, WorkerId, WorkerState};
use crate::schedule::{LeaseState, Successor};
use crate::store::{JobRow, Roll, Sql, WorkerName};

/// A longer list ends in a count.
const MOST_LISTED: usize = 5;

/// The workers as the owner knows them. It is read once, however many jobs are described.
pub struct Crew {
    roll: Roll,
    names: Option<Vec<WorkerName>>,
}

impl Jobs {
    pub async fn waiting_for(&self, sql: &mut Sql, job: &JobRow, crew: &mut Option<Crew>) -> Result<Option<String>> {
        if !matches!(job.state, JobState::Encoding | JobState::Running) {
            return Ok(None);
        }
        let mut ledger = Ledger::load(sql, job, self.clock.now()).await?;
        if job.state == JobState::Encoding {
            (ledger.results, ledger.snapshot.lacking) = (0, ledger.snapshot.needed);
            ledger.snapshot.open = (0..job.plan.0.shares).collect();
        }
        self.holdup(sql, job, ledger, crew).await
    }

    /// The same for a job that need not be stored.
    pub async fn holdup(
        &self,
        sql: &mut Sql,
        job: &JobRow,
        mut ledger: Ledger,
        crew: &mut Option<Crew>,
    ) -> Result<Option<String>> {
        let crew = match crew {
            Some(crew) => crew,
            None => crew.insert(Crew { roll: self.presence.roll(sql).await?, names: None }),
        };
        ledger.attend(&crew.roll);
        if !ledger.snapshot.is_stuck() && (job.state == JobState::Encoding || is_under_way(&ledger)) {
            return Ok(extra_results(job));
        }
        let workers = match &mut crew.names {
            Some(names) => names,
            names => names.insert(sql.worker_names().await?),
        };
        let by_id = workers.iter().map(|worker| (&worker.id, worker)).collect();
        Ok(Some(Holdup { job, ledger: &ledger, roll: &crew.roll, workers, by_id }.describe()))
    }
}

/// Whether enough shares are held, by workers who have not yet had longer than a lease.
fn is_under_way(Ledger { snapshot, .. }: &Ledger) -> bool {
    let on_time = |share: &&usize| {
        let mut holders = snapshot.bound_to(**share).filter(|binding| binding.state == LeaseState::Held);
        holders.any(|binding| snapshot.now < binding.granted_at + snapshot.lease_ms && snapshot.counts_on(binding))
    };
    snapshot.open.iter().filter(on_time).count() >= snapshot.lacking
}

fn extra_results(job: &JobRow) -> Option<String> {
    let (needed, threshold) = (job.needed as usize, job.plan.0.threshold);
    (needed > threshold).then(|| format!("{needed} results, because the first {} miss max_error", needed - 1))
}

struct Holdup<'a> {
    job: &'a JobRow,
    ledger: &'a Ledger,
    roll: &'a Roll,
    workers: &'a [WorkerName],
    by_id: HashMap<&'a WorkerId, &'a WorkerName>,
}

impl Holdup<'_> {
    fn describe(&self) -> String {
        let snapshot = &self.ledger.snapshot;
        if !snapshot.is_stuck() {
            let head = format!("results: the job has {} and needs {}", self.ledger.results, snapshot.needed);
            let untaken = snapshot.open.iter().filter(|&&share| !snapshot.is_covered(share)).count();
            let queued = (untaken > 0 && !snapshot.is_sealed)
                .then(|| format!("{untaken} of its shares will go to present workers as they come free"));
            return [Some(head), self.holders(), queued].into_iter().flatten().collect::<Vec<_>>().join("; ");
        }
        let (has, needs) = (self.ledger.results + snapshot.reach(), snapshot.needed);
        let why = extra_results(self.job).map_or_else(String::new, |_| ", because those in hand miss max_error".into());
        let head = format!("workers: the job has {has} and needs {needs}{why}");
        let parts = [
            Some(head),
            self.holders(),
            self.outdated(),
            self.too_small(),
            self.absent(),
            self.used_up(),
            Some(self.remedy(needs - has)),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join("; ")
    }

    /// Who is bound to each share that wants a result.
    fn holders(&self) -> Option<String> {
        let open = self.ledger.parties().filter(|(_, binding)| self.ledger.snapshot.open.contains(&binding.share));
        let mut bound: Vec<_> =
            open.filter_map(|(lease, binding)| Some((self.by_id.get(&lease.worker_id)?, binding))).collect();
        bound.sort_by_key(|(worker, binding)| (binding.state == LeaseState::Held, binding.share, &worker.name));
        listed(bound.into_iter().map(|(worker, binding)| {
            let (name, share) = (&worker.name, binding.share);
            match binding.state {
                LeaseState::Held => format!("{name} holds share {share}"),
                LeaseState::Rejected => format!("{name} got share {share} wrong"),
                LeaseState::Accepted => format!("{name}'s result for share {share} is in doubt"),
                _ if worker.state != WorkerState::Active => format!("{name} had share {share} and is {}", worker.state),
                _ if !self.roll.contains_key(&worker.id) => format!("{name} had share {share} and is absent"),
                _ if binding.grants == 0 => format!("{name} keeps share {share} and has not asked for this work"),
                _ if binding.has_let_the_job_down() => format!("{name} keeps dropping share {share}"),
                _ => format!("{name} let go of share {share} and may take it again"),
            }
        }))
    }

    /// Active workers that have seen no share, or could go back to theirs.
    fn eligible(&self) -> impl Iterator<Item = &WorkerName> {
        let snapshot = &self.ledger.snapshot;
        let holders_could_finish = snapshot.holders_could_finish();
        let is_of_use = move |id| !snapshot.is_sealed || holders_could_finish && self.ledger.own(id).is_some();
        self.workers.iter().filter(move |worker| is_of_use(&worker.id)).filter(|worker| {
            let mut own = self.ledger.parties().filter(|(lease, _)| lease.worker_id == worker.id);
            worker.state == WorkerState::Active
                && own.all(|(_, binding)| binding.state.is_idle() && self.ledger.snapshot.open.contains(&binding.share))
        })
    }

    /// The memory of each such worker that is present, for this job's kind of share.
    fn offers(&self) -> impl Iterator<Item = (&String, u64)> {
        self.eligible()
            .filter_map(|worker| Some((&worker.name, self.roll.get(&worker.id)?.memory(self.job.is_modular()))))
    }

    fn outdated(&self) -> Option<String> {
        let unable = self.offers().filter(|&(_, memory)| memory == 0 && self.job.is_modular());
        let names = listed(unable.map(|(name, _)| name.clone()))?;
        Some(format!(
            "{names} cannot take work with leakage 0, so upgrade them, or have them ask with features=modular"
        ))
    }

    fn too_small(&self) -> Option<String> {
        let needed = self.job.worker_bytes as u64;
        let small = self.offers().filter(|&(_, memory)| 0 < memory && memory < needed);
        let small = listed(small.map(|(name, memory)| format!("{name} offers {}", ByteSize(memory))))?;
        Some(format!("a share needs {} of memory and {small}, so raise their --max-memory", ByteSize(needed)))
    }

    fn absent(&self) -> Option<String> {
        let absent = self.eligible().filter(|worker| !self.roll.contains_key(&worker.id));
        // Namesakes may be one person, who must not be asked to run both.
        let names: BTreeSet<_> = absent.map(|worker| worker.name.clone()).collect();
        Some(format!("it would help to start {}", listed(names.into_iter())?))
    }

    /// Those who are present and can add nothing.
    fn used_up(&self) -> Option<String> {
        let done = self
            .ledger
            .parties()
            .filter(|(_, bound)| bound.present && !self.ledger.snapshot.open.contains(&bound.share));
        let names = listed(done.filter_map(|(lease, _)| Some(self.by_id.get(&lease.worker_id)?.name.clone())))?;
        Some(format!("{names} had a share and cannot take another"))
    }

    fn remedy(&self, short: usize) -> String {
        let enrol = format!("enrol or start {short} more");
        match self.ledger.snapshot.successor {
            successor if self.ledger.snapshot.is_sealed => restoring::remedy(self.job, successor),
            Successor::Possible if self.ledger.leases.is_empty() && self.too_small().is_none() => enrol,
            Successor::Possible => format!(
                "{enrol}, or wait: it is planned again once {} workers with enough memory have been present for {} s",
                2 * self.job.plan.0.colluding + 1,
                self.job.lease_ms / 1000
            ),
            Successor::BudgetSpent => format!("its leakage budget is spent, so it cannot be planned again: {enrol}"),
            Successor::Fixed if self.ledger.snapshot.is_stored => format!(
                "a party keeps one share of a stored matrix for good, so {enrol}, or store the matrix again for the \
                 workers who are present"
            ),
            Successor::Fixed => format!("its code is fixed, so {enrol}"),
        }
    }
}

fn listed(items: impl Iterator<Item = String>) -> Option<String> {
    let mut items: Vec<_> = items.collect();
    if items.len() > MOST_LISTED + 1 {
        let rest = items.split_off(MOST_LISTED).len();
        items.push(format!("{rest} more"));
    }
    let last = items.pop()?;
    Some(if items.is_empty() { last } else { format!("{} and {last}", items.join(", ")) })
}
