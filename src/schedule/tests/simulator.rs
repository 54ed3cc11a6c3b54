//! One job's life, a second at a time. The workers and the arithmetic are simulated; every decision is [`Round`]'s.

use std::collections::{HashMap, HashSet};
use std::convert::Infallible;

use rand::rngs::Xoshiro256PlusPlus as Rng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::planner::Planner;
use super::workers::{Character, Deed, Worker};
use crate::coding::{Options, Scheme, ShareKind, Spec};
use crate::protocol::WorkerId;
use crate::schedule::*;

const LEASE_MS: i64 = 4000;
const LINGER_MS: i64 = 5000;
const MAX_HOLD: u16 = 10;
/// In units of the error of honest results.
const LIMITS: Thresholds = Thresholds { shares: 0, max_error: 10.0, honest_error: 3.0 };

#[derive(Clone, Copy, PartialEq)]
pub enum End {
    Completed { is_spoilt: bool },
    Failed,
    Waiting,
}

pub struct History {
    rng: Rng,
    now: i64,
    /// Until then workers come and go, and the coordinator crashes.
    calm_from: i64,
    pub options: Options,
    pub workers: Vec<Worker>,
    pub plan: Spec,
    round: Round,
    bindings: Bindings,
    stuck_since: Option<i64>,
    pub seen: Observations,
}

/// What an onlooker has seen come out of the rounds. None of it is read from their state.
#[derive(Default)]
pub struct Observations {
    pub encodings: usize,
    /// The shares that were handed out, by encoding and party.
    pub shares: HashMap<(usize, WorkerId), HashSet<usize>>,
    /// The leakage of each encoding of which any share was handed out.
    pub leakages: HashMap<usize, f64>,
    /// Those whose results were rejected or outvoted.
    pub blamed: HashSet<WorkerId>,
    pub outvoted: usize,
    /// A quiet lie, or a crash that hid a stayer while its share was on offer, can leave 2X + 1 workers too few.
    pub is_beyond_the_promise: bool,
}

fn random_options(rng: &mut Rng, stored: bool) -> Options {
    let options = Options { colluding: 1 + usize::from(rng.random_bool(0.2)), stored, ..Options::default() };
    match rng.random_range(0..8) {
        0 => Options { scheme: Some(Scheme::Dft), partitions: Some(vec![rng.random_range(1..4)]), ..options },
        1 => Options { scheme: Some(Scheme::Matdot), partitions: Some(vec![1]), stragglers: Some(2), ..options },
        // Tight enough for the budget to run out.
        2 => Options { max_error: 2e-8, ..options },
        3 => Options { leakage: 0.0, ..options },
        _ => options,
    }
}

fn new_round(plan: &Spec, budget: Option<Budget>, now: i64) -> Round {
    Round::new(Terms::new(plan, LEASE_MS, now).unwrap(), budget)
}

impl History {
    pub fn new(seed: u64, planner: &mut Planner, stored: bool) -> Self {
        let mut rng = Rng::seed_from_u64(seed);
        let options = random_options(&mut rng, stored);
        let stayers = 2 * options.colluding + 1;
        let workers: Vec<_> = (0..stayers + rng.random_range(0..10))
            .map(|number| {
                let character = if number < stayers { Character::Stayer } else { Character::any(&mut rng) };
                Worker::new(number, character, &mut rng)
            })
            .collect();
        let shape = if rng.random_bool(0.7) { [100, 10_000, 100] } else { [8; 3] };
        let present = workers.iter().filter(|worker| worker.is_running).map(Worker::memory).collect();
        let plan = planner.plan(shape, Options { present, ..options.clone() }).unwrap();
        let budget = options.leaves_code_open().then(|| Budget::spending(plan.spent_leakage(), options.leakage));
        Self {
            now: 0,
            calm_from: 1000 * rng.random_range(0..120),
            rng,
            options,
            workers,
            round: new_round(&plan, budget, 0),
            plan,
            bindings: Bindings::default(),
            stuck_since: None,
            seen: Observations { encodings: 1, ..Observations::default() },
        }
    }

    pub fn run_for(&mut self, planner: &mut Planner, ms: i64) -> End {
        let mut order = Vec::from_iter(0..self.workers.len());
        let horizon = self.now + ms;
        while self.now < horizon {
            self.now += 1000;
            if self.now < self.calm_from {
                self.disturb();
            }
            self.round.expire_leases(self.now);
            order.shuffle(&mut self.rng);
            order.iter().for_each(|&party| self.act(party));
            let end = self.decode().or_else(|| self.review(planner));
            self.observe_changes();
            if let Some(end) = end {
                return end;
            }
        }
        End::Waiting
    }

    /// Another product with a stored matrix, which shares only its bindings with the last. One worker may be revoked.
    pub fn start_next_product(&mut self) {
        self.start_round(None);
        self.calm_from = self.now + 1000 * self.rng.random_range(0..30);
        if let Some(worker) = self.workers.get_mut(self.rng.random_range(0..60)) {
            worker.is_revoked = true;
            worker.polled_at = None;
        }
    }

    fn start_round(&mut self, budget: Option<Budget>) {
        self.observe_changes();
        self.round = new_round(&self.plan, budget, self.now);
        self.seen.is_beyond_the_promise = false;
        self.workers.iter_mut().for_each(|worker| worker.task = None);
    }

    fn observe_changes(&mut self) {
        for change in self.round.take_changes() {
            self.seen.outvoted += usize::from(matches!(change, Change::Outvoted(_)));
            if let Change::Rejected(worker) | Change::Outvoted(worker) = change {
                self.seen.blamed.insert(worker);
            }
        }
    }

    fn present(&self) -> PresentWorkers {
        let mut present = PresentWorkers::default();
        for worker in &self.workers {
            let has_polled = worker.polled_at.is_some_and(|at| self.now < at + LINGER_MS);
            if has_polled || self.round.lease(&worker.id).is_some_and(Lease::is_held) {
                present.add(worker.id.clone(), worker.capacity());
            }
        }
        present
    }

    /// Every worker may yet turn up.
    fn expected(&self) -> Vec<WorkerId> {
        self.workers.iter().map(|worker| worker.id.clone()).collect()
    }

    pub fn worker(&self, id: &WorkerId) -> &Worker {
        self.workers.iter().find(|worker| worker.id == *id).unwrap()
    }

    /// Workers are started, stopped and killed, and the coordinator crashes.
    fn disturb(&mut self) {
        for worker in &mut self.workers {
            let chance = if worker.is_running { 0.08 } else { 0.04 };
            if worker.character != Character::Stayer && self.rng.random_bool(chance) {
                worker.is_running = !worker.is_running;
                if worker.task.take().is_some() && self.rng.random_bool(0.5) {
                    self.round.hand_back(&worker.id, self.now);
                }
            }
        }
        if self.rng.random_bool(0.01) {
            self.crash();
        }
    }

    /// Only what a job saves is left.
    fn crash(&mut self) {
        self.round = Round::resume(self.round.terms().clone(), self.round.progress().clone(), false);
        self.now += 1000 * self.rng.random_range(0..8);
        self.stuck_since = None;
        self.workers.iter_mut().for_each(|worker| worker.polled_at = None);
        let hides_a_stayer = self.bindings.iter().any(|(id, _)| self.worker(id).character == Character::Stayer);
        self.seen.is_beyond_the_promise |= hides_a_stayer;
    }

    fn act(&mut self, party: usize) {
        let worker = &mut self.workers[party];
        if !worker.is_running {
            return;
        }
        match worker.task {
            Some((_, due)) if self.now < due => {
                // A worker goes on whatever the answer, since its result may count after all.
                let _ = self.round.heartbeat(&worker.id, MAX_HOLD, false, self.now);
                return;
            }
            Some((Deed::Deliver, _)) => self.deliver(party),
            Some((Deed::HandBack, _)) => self.round.hand_back(&worker.id, self.now),
            Some((Deed::Forget, _)) | None => {}
        }
        self.workers[party].task = None;
        self.workers[party].polled_at = Some(self.now);
        self.poll(party);
    }

    /// Every worker asks, whatever it has had before, and takes what it is given.
    fn poll(&mut self, party: usize) {
        let poll = self.workers[party].poll();
        let needs_presence = self.round.needs_presence(&self.bindings, &poll.worker);
        let present = if needs_presence { self.present() } else { PresentWorkers::unknown() };
        let offer_at = self.round.next_offer_at();
        let mut offer = self.round.poll(&self.bindings, &poll, &present, self.now);
        if let Offer::Bind(share) = offer {
            self.bindings.bind(poll.worker.clone(), share);
            offer = self.round.poll(&self.bindings, &poll, &present, self.now);
            assert!(matches!(offer, Offer::Granted(_)), "a newcomer was bound for nothing");
        }
        let Offer::Granted(lease) = offer else { return };
        assert!(offer_at <= self.now, "the store would have hidden this offer");
        assert!(self.workers[party].memory() > 1, "a share went to a worker that cannot hold it");

        self.seen.leakages.insert(self.seen.encodings, self.plan.spent_leakage());
        self.seen.shares.entry((self.seen.encodings, lease.worker)).or_default().insert(lease.share);
        self.workers[party].take_lease(self.now, &mut self.rng);
    }

    fn deliver(&mut self, party: usize) {
        let worker = &self.workers[party];
        // Residues are checked exactly, so no lie about them is quiet.
        let is_quiet = worker.character == Character::QuietLiar && self.options.share_kind() == ShareKind::Floats;
        if worker.lies() && !is_quiet {
            return self.round.reject(&self.bindings, &worker.id, &self.expected());
        }
        let shows = is_quiet && self.rng.random_bool(0.5);
        let residual = if shows { 0.8 } else { self.rng.random_range(0.01..0.025) };
        self.round.accept(&worker.id, residual, self.now);
    }

    fn decode(&mut self) -> Option<End> {
        if !self.round.is_ready_to_decode() {
            return None;
        }
        let results = self.round.progress().results.clone();
        let limits = Thresholds { shares: self.plan.threshold, ..LIMITS };
        let mut is_spoilt = None;
        let Ok(selection) = outvote(&results, limits, |set| {
            assert!(set.iter().map(|&at| results[at].share).collect::<HashSet<_>>().len() == set.len());
            assert!(set.len() >= limits.shares);
            let lies = set.iter().filter(|&&at| self.worker(&results[at].worker).lies()).count();
            let error = (1.0 + 1e4 * lies as f64).sqrt();
            is_spoilt = is_spoilt.or((error <= limits.max_error).then_some(lies > 0));
            Ok::<_, Infallible>(error)
        });
        match selection {
            Selection::Passed { liars } => {
                self.round.complete(&liars);
                Some(End::Completed { is_spoilt: is_spoilt.unwrap() })
            }
            Selection::Missed { error } => {
                self.round.miss(results.len(), &doubts(&results, limits, error));
                self.seen.is_beyond_the_promise = true;
                None
            }
        }
    }

    fn review(&mut self, planner: &mut Planner) -> Option<End> {
        let present = self.present();
        if self.round.progress().misses > 0 {
            self.round.give_up_if_hopeless(&self.bindings, &present, &self.expected(), self.now);
        }
        if self.round.failure().is_some() {
            return Some(End::Failed);
        }
        let outlook = Outlook::new(&self.round, &self.bindings, &present, self.now);
        match outlook.review(self.stuck_since.take()) {
            Review::CarryOn => {}
            Review::Stuck { since } => self.stuck_since = Some(since),
            Review::PlanAgain => {
                let shape = self.plan.shape;
                match outlook.replanning().decide(self.options.clone(), |options| planner.plan(shape, options)) {
                    NextPlan::Adopt(plan, budget) => {
                        self.plan = plan;
                        self.bindings = Bindings::default();
                        self.seen.encodings += 1;
                        self.start_round(Some(budget));
                    }
                    NextPlan::BudgetTooSmall => self.round.forfeit_budget(),
                    NextPlan::Wait => {}
                }
            }
        }
        None
    }

    pub fn successor(&self) -> Successor {
        Outlook::new(&self.round, &self.bindings, &self.present(), self.now).successor()
    }

    /// Worked out from the workers' characters, which the round never sees.
    pub fn honest_matching_exists(&self) -> bool {
        let Progress { leases, results, needed, .. } = self.round.progress();
        let is_open = |share: &usize| results.iter().all(|result| result.share != *share || result.is_doubted);
        let mut covered = HashSet::new();
        let mut free = 0;
        for worker in self.workers.iter().filter(|worker| worker.would_deliver()) {
            let has_delivered = leases.get(&worker.id).is_some_and(Lease::is_settled);
            match self.bindings.share_of(&worker.id) {
                Some(share) => covered.extend(Some(share).filter(|share| is_open(share) && !has_delivered)),
                None => free += 1,
            }
        }
        let open = (0..self.plan.shares).filter(is_open).count();
        results.len() + open.min(covered.len() + free) >= *needed
    }

    pub fn plan_needs_the_fewest(&self) -> bool {
        self.plan.threshold == 2 * self.options.colluding + 1
    }

    /// What holds however the product ends.
    pub fn assert_safe(&self, seed: u64) {
        assert!(self.seen.shares.values().all(|shares| shares.len() == 1), "seed {seed}: a party saw two shares");
        let leaked: f64 = self.seen.leakages.values().sum();
        assert!(leaked <= self.options.leakage * (1.0 + 1e-12), "seed {seed}: {leaked} leaked");
        assert!(self.seen.blamed.iter().all(|id| self.worker(id).lies()), "seed {seed}: an honest worker was blamed");
    }
}
