//! One job's life, a second at a time, with the real policy and the real planner and nothing else.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::convert::Infallible;

use rand::rngs::Xoshiro256PlusPlus as Rng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::workers::{Character, Deed, Worker};
use crate::coding::{Options, Scheme, Spec, Task};
use crate::matrix::Field;
use crate::schedule::*;

const LEASE_MS: i64 = 4000;
const LINGER_MS: i64 = 5000;
/// In units of the error of honest results.
const LIMITS: Thresholds = Thresholds { shares: 0, max_error: 10.0, honest_error: 3.0 };

#[derive(Clone, Copy, PartialEq)]
pub enum End {
    Completed { spoilt: bool },
    GaveUp,
    Waiting,
}

/// Remembers plans, since histories ask for the same few.
#[derive(Default)]
pub struct Planner(HashMap<String, Option<Spec>>);

impl Planner {
    fn plan(&mut self, shape: [usize; 3], mut options: Options) -> Option<Spec> {
        options.present.sort();
        let plan = || Spec::choose(Task::uniform(shape, Field::Real).unwrap(), &options).ok();
        self.0.entry(format!("{shape:?} {options:?}")).or_insert_with(plan).clone()
    }
}

struct Lease {
    binding: Binding,
    expires_at: i64,
}

pub struct History {
    rng: Rng,
    now: i64,
    /// Until then workers come and go, and the coordinator crashes.
    calm_from: i64,
    pub options: Options,
    pub workers: Vec<Worker>,
    pub plan: Spec,
    leakage_left: f64,
    /// By party.
    leases: BTreeMap<usize, Lease>,
    open: Vec<usize>,
    results: Vec<(usize, Ballot)>,
    needed: usize,
    backup_after_ms: Option<i64>,
    missed_accuracy: bool,
    stuck_since: Option<i64>,

    pub encodings: usize,
    /// By encoding and party.
    pub shares_seen: HashMap<(usize, usize), HashSet<usize>>,
    /// Summed over the encodings of which any share was handed out.
    pub leaked: f64,
    pub blamed: Vec<usize>,
    /// A quiet lie, or a crash that hid a stayer while its share was on offer, can leave 2X + 1 workers too few.
    pub is_beyond_the_promise: bool,
}

impl History {
    pub fn new(seed: u64, planner: &mut Planner, stored: bool) -> Self {
        let mut rng = Rng::seed_from_u64(seed);
        let mut options = Options { colluding: 1 + usize::from(rng.random_bool(0.2)), stored, ..Options::default() };
        match rng.random_range(0..8) {
            0 => (options.scheme, options.partitions) = (Some(Scheme::Dft), Some(vec![rng.random_range(1..4)])),
            1 => {
                (options.scheme, options.partitions, options.stragglers) =
                    (Some(Scheme::Matdot), Some(vec![1]), Some(2))
            }
            // Tight enough for the budget to run out.
            2 => options.max_error = 2e-8,
            3 => options.leakage = 0.0,
            _ => {}
        }
        let mut workers: Vec<_> =
            (0..=2 * options.colluding).map(|_| Worker::new(Character::Stayer, &mut rng)).collect();
        workers.extend((0..rng.random_range(0..10)).map(|_| Worker::any(&mut rng)));
        let shape = if rng.random_bool(0.7) { [100, 10_000, 100] } else { [8; 3] };
        let present = workers.iter().filter(|worker| worker.running).map(Worker::memory).collect();
        let plan = planner.plan(shape, Options { present, ..options.clone() }).unwrap();
        let mut history = Self {
            now: 0,
            calm_from: 1000 * rng.random_range(0..120),
            rng,
            leakage_left: options.leakage,
            options,
            workers,
            plan: plan.clone(),
            leases: BTreeMap::new(),
            open: Vec::new(),
            results: Vec::new(),
            needed: 0,
            backup_after_ms: None,
            missed_accuracy: false,
            stuck_since: None,
            encodings: 0,
            shares_seen: HashMap::new(),
            leaked: 0.0,
            blamed: Vec::new(),
            is_beyond_the_promise: false,
        };
        history.encode(plan, history.options.leakage);
        history
    }

    pub fn run_for(&mut self, planner: &mut Planner, ms: i64) -> End {
        let (mut order, horizon) = (Vec::from_iter(0..self.workers.len()), self.now + ms);
        while self.now < horizon {
            self.now += 1000;
            if self.now < self.calm_from {
                self.stir();
            }
            self.expire();
            order.shuffle(&mut self.rng);
            order.iter().for_each(|&party| self.act(party));
            if let Some(end) = self.decode().or_else(|| self.review(planner)) {
                return end;
            }
        }
        End::Waiting
    }

    /// Another job for a stored matrix, of whose earlier ones only the holders are left. One worker may be revoked.
    pub fn start_next_product(&mut self) {
        let holders = std::mem::take(&mut self.leases);
        self.encodings -= 1;
        self.encode(self.plan.clone(), self.options.leakage);
        for (party, Lease { binding, .. }) in holders {
            let (state, now) = (LeaseState::Returned, self.now);
            let binding = Binding { state, grants: 0, granted_at: now, retry_at: now, ..binding };
            self.leases.insert(party, Lease { binding, expires_at: now });
        }
        self.calm_from = self.now + 1000 * self.rng.random_range(0..30);
        if let Some(worker) = self.workers.get_mut(self.rng.random_range(0..60)) {
            (worker.character, worker.polled_at) = (Character::Small, None);
        }
    }

    fn encode(&mut self, plan: Spec, budget: f64) {
        self.leakage_left = budget - plan.spent_leakage();
        (self.open, self.needed, self.plan) = ((0..plan.shares).collect(), plan.threshold, plan);
        (self.backup_after_ms, self.missed_accuracy, self.is_beyond_the_promise) = (None, false, false);
        self.encodings += 1;
        self.leases.clear();
        self.results.clear();
        self.workers.iter_mut().for_each(|worker| worker.task = None);
    }

    fn budget(&self) -> f64 {
        self.leakage_left + if self.leases.is_empty() { self.plan.spent_leakage() } else { 0.0 }
    }

    fn is_present(&self, party: usize) -> bool {
        self.workers[party].polled_at.is_some_and(|at| self.now < at + LINGER_MS)
            || self.leases.get(&party).is_some_and(|lease| lease.binding.state == LeaseState::Held)
    }

    fn able(&self) -> impl Iterator<Item = usize> {
        (0..self.workers.len()).filter(|&party| self.is_present(party) && self.workers[party].memory() > 1)
    }

    pub fn snapshot(&self) -> Snapshot {
        let binding = |(&party, lease): (&usize, &Lease)| Binding { present: self.is_present(party), ..lease.binding };
        Snapshot {
            now: self.now,
            lease_ms: LEASE_MS,
            backup_after_ms: self.backup_after_ms,
            needed: self.needed,
            lacking: self.needed.saturating_sub(self.results.len()),
            open: self.open.clone(),
            bindings: self.leases.iter().map(binding).collect(),
            spare: self.able().filter(|party| !self.leases.contains_key(party)).count(),
            successor: Successor::new(
                self.options.leaves_code_open(),
                self.budget() > 0.0 || self.options.is_modular(),
            ),
            missed_accuracy: self.missed_accuracy,
            is_stored: self.options.stored,
            is_sealed: false,
        }
    }

    /// Workers are started, stopped and killed, and the coordinator forgets all that it had in memory.
    fn stir(&mut self) {
        for party in 0..self.workers.len() {
            let worker = &mut self.workers[party];
            let chance = if worker.running { 0.08 } else { 0.04 };
            if worker.character != Character::Stayer && self.rng.random_bool(chance) {
                worker.running = !worker.running;
                if worker.task.take().is_some() && self.rng.random_bool(0.5) {
                    self.release(party, LeaseState::Returned);
                }
            }
        }
        if self.rng.random_bool(0.01) {
            self.now += 1000 * self.rng.random_range(0..8);
            self.stuck_since = None;
            self.workers.iter_mut().for_each(|worker| worker.polled_at = None);
            let is_stayer = |party: &usize| self.workers[*party].character == Character::Stayer;
            self.is_beyond_the_promise |= self.leases.keys().any(is_stayer);
        }
    }

    fn expire(&mut self) {
        let overdue = self.leases.iter().filter(|(_, lease)| lease.expires_at <= self.now);
        for party in overdue.map(|(&party, _)| party).collect::<Vec<_>>() {
            self.release(party, LeaseState::Expired);
        }
    }

    fn release(&mut self, party: usize, state: LeaseState) {
        let held = self.leases.get_mut(&party).filter(|lease| lease.binding.state == LeaseState::Held);
        if let Some(Lease { binding, .. }) = held {
            (binding.state, binding.retry_at) = (state, retry_at(self.now, binding.grants, state));
        }
    }

    fn act(&mut self, party: usize) {
        match self.workers[party].task {
            _ if !self.workers[party].running => {}
            Some((_, due)) if self.now < due => {
                self.leases.entry(party).and_modify(|lease| lease.expires_at = self.now + LEASE_MS);
            }
            task => {
                match task {
                    Some((Deed::Deliver, _)) => self.deliver(party),
                    Some((Deed::HandBack, _)) => self.release(party, LeaseState::Returned),
                    _ => {}
                }
                (self.workers[party].task, self.workers[party].polled_at) = (None, Some(self.now));
                self.poll(party);
            }
        }
    }

    fn poll(&mut self, party: usize) {
        let own = self.leases.get(&party).map(|lease| lease.binding);
        if self.workers[party].memory() == 1 || own.is_some_and(|own| !own.state.is_idle()) {
            return;
        }
        let snapshot = self.snapshot();
        let offer = match own {
            Some(own) => snapshot.offers_again(&own).then_some(own.share),
            None => snapshot.offer_to_newcomer(),
        };
        let Some(share) = offer else { return };
        assert!(snapshot.next_offer_at() <= self.now, "the store would have hidden this offer");
        self.leaked += if self.leases.is_empty() { self.plan.spent_leakage() } else { 0.0 };
        self.shares_seen.entry((self.encodings, party)).or_default().insert(share);
        let (grants, state) = (own.map_or(1, |own| own.grants + 1), LeaseState::Held);
        let binding = Binding { share, state, grants, granted_at: self.now, retry_at: 0, present: true };
        self.leases.insert(party, Lease { binding, expires_at: self.now + LEASE_MS });
        self.workers[party].take_lease(self.now, &mut self.rng);
    }

    fn deliver(&mut self, party: usize) {
        let (character, own) = (self.workers[party].character, &mut self.leases.get_mut(&party).unwrap().binding);
        let Binding { share, granted_at, .. } = *own;
        if !self.open.contains(&share) {
            return;
        }
        // Residues are checked exactly, so no lie about them is quiet.
        if character == Character::LoudLiar || (character == Character::QuietLiar && self.options.is_modular()) {
            own.state = LeaseState::Rejected;
            return;
        }
        own.state = LeaseState::Accepted;
        for Lease { binding, .. } in self.leases.values_mut() {
            if binding.share == share && binding.state == LeaseState::Held {
                binding.state = LeaseState::Returned;
            }
        }
        let shows = character == Character::QuietLiar && self.rng.random_bool(0.5);
        let residual = if shows { 0.8 } else { self.rng.random_range(0.01..0.025) };
        self.open.retain(|&open| open != share);
        self.results.push((party, Ballot { share, residual, doubted: false }));
        self.backup_after_ms = Some(backup_after_ms(self.now - granted_at));
    }

    fn decode(&mut self) -> Option<End> {
        if self.results.len() < self.needed {
            return None;
        }
        let (parties, ballots): (Vec<usize>, Vec<Ballot>) = self.results.iter().copied().unzip();
        let (limits, mut spoilt) = (Thresholds { shares: self.plan.threshold, ..LIMITS }, None);
        let Ok(tally) = outvote(&ballots, limits, |set| {
            assert!(set.iter().map(|&at| ballots[at].share).collect::<HashSet<_>>().len() == set.len());
            assert!(set.len() >= limits.shares);
            let lies = set.iter().filter(|&&at| self.workers[parties[at]].lies()).count();
            let error = (1.0 + 1e4 * lies as f64).sqrt();
            spoilt = spoilt.or((error <= limits.max_error).then_some(lies > 0));
            Ok::<_, Infallible>(error)
        });
        match tally {
            Tally::Passed { liars } => {
                self.blamed.extend(liars.into_iter().map(|at| parties[at]));
                Some(End::Completed { spoilt: spoilt.unwrap() })
            }
            Tally::Missed { error } => {
                let reopened = doubts(&ballots, limits, error);
                self.results.iter_mut().for_each(|(_, ballot)| ballot.doubted |= reopened.contains(&ballot.share));
                self.open.retain(|share| !reopened.contains(share));
                self.open.extend(reopened);
                (self.needed, self.missed_accuracy, self.is_beyond_the_promise) = (ballots.len() + 1, true, true);
                self.open.is_empty().then_some(End::GaveUp)
            }
        }
    }

    fn review(&mut self, planner: &mut Planner) -> Option<End> {
        let (snapshot, stuck_since) = (self.snapshot(), self.stuck_since.take().unwrap_or(self.now));
        let others_expected = (0..self.workers.len()).any(|party| self.could_add_a_result(party));
        match snapshot.verdict(stuck_since, others_expected) {
            Verdict::CarryOn => self.stuck_since = snapshot.is_stuck().then_some(stuck_since),
            Verdict::GiveUp => return Some(End::GaveUp),
            Verdict::PlanAgain => {
                let let_down =
                    |party: &usize| self.leases.get(party).is_some_and(|own| own.binding.has_let_the_job_down());
                let present = self.able().filter(|party| !let_down(party)).map(|_| u64::MAX).collect();
                match planner.plan(self.plan.shape, Options { present, leakage: self.budget(), ..self.options.clone() })
                {
                    Some(plan) if self.able().count() >= plan.threshold => self.encode(plan, self.budget()),
                    Some(_) => {}
                    None => self.leakage_left = 0.0,
                }
            }
        }
        None
    }

    fn could_add_a_result(&self, party: usize) -> bool {
        let can_go_on = |own: &Lease| !own.binding.state.is_settled() && self.open.contains(&own.binding.share);
        self.leases.get(&party).is_none_or(can_go_on)
    }

    /// Worked out from the workers' characters, which the policy never sees.
    pub fn honest_matching_exists(&self) -> bool {
        let honest = (0..self.workers.len()).filter(|&party| self.workers[party].would_deliver());
        let (bound, free): (Vec<_>, Vec<_>) =
            honest.filter(|&party| self.could_add_a_result(party)).partition(|party| self.leases.contains_key(party));
        let covered: HashSet<_> = bound.iter().map(|party| self.leases[party].binding.share).collect();
        self.results.len() + self.open.len().min(covered.len() + free.len()) >= self.needed
    }

    pub fn plan_needs_the_fewest(&self) -> bool {
        self.plan.threshold == 2 * self.options.colluding + 1
    }
}
