//! A round's events, one at a time.

use crate::coding::{Demand, ShareKind};
use crate::protocol::{LeaseId, WorkerId};
use crate::schedule::*;

pub const LEASE_MS: i64 = 10_000;
const SHARE_BYTES: u64 = 100;
const MAX_HOLD: u16 = 3;

pub fn id(name: &str) -> WorkerId {
    name.to_owned().into()
}

fn poll_by(name: &str, capacity: Capacity) -> Poll {
    Poll { worker: id(name), capacity, idempotency_key: None, max_operations: None, lease_id: LeaseId::random() }
}

/// A round, with what its caller keeps beside it. Shares are handed out in the order of their numbers.
pub struct Scene {
    pub round: Round,
    pub bindings: Bindings,
    pub present: PresentWorkers,
    pub now: i64,
}

impl Scene {
    pub fn new(shares: usize, threshold: usize, budget: Option<Budget>) -> Self {
        let terms = Terms {
            order: (0..shares).collect(),
            threshold,
            colluding: 1,
            demand: Demand { kind: ShareKind::Floats, bytes: SHARE_BYTES, operations: 1 },
            is_stored: false,
            lease_ms: LEASE_MS,
            started_at: 0,
        };
        Self {
            round: Round::new(terms, budget),
            bindings: Bindings::default(),
            present: PresentWorkers::default(),
            now: 0,
        }
    }

    /// Three shares, all needed.
    pub fn of_three() -> Self {
        Self::new(3, 3, None)
    }

    pub fn pass(&mut self, ms: i64) {
        self.now += ms;
        self.round.expire_leases(self.now);
    }

    pub fn set_present(&mut self, names: &[&str]) {
        self.present = PresentWorkers::default();
        names.iter().for_each(|name| self.present.add(id(name), Capacity::new(SHARE_BYTES, false)));
    }

    pub fn poll(&mut self, name: &str) -> Offer {
        self.round.poll(&self.bindings, &poll_by(name, Capacity::new(SHARE_BYTES, false)), &self.present, self.now)
    }

    /// The share that the worker is granted, after any binding that the round asks for.
    pub fn take(&mut self, name: &str) -> Option<usize> {
        let mut offer = self.poll(name);
        if let Offer::Bind(share) = offer {
            self.bindings.bind(id(name), share);
            offer = self.poll(name);
        }
        match offer {
            Offer::Granted(lease) => Some(lease.share),
            Offer::Nothing => None,
            Offer::Bind(share) => panic!("{name} is bound already, and was offered share {share}"),
        }
    }

    pub fn accept(&mut self, name: &str) -> bool {
        self.round.accept(&id(name), 0.02, self.now)
    }

    /// Each worker in turn takes a share, and has its result accepted.
    pub fn work(&mut self, names: &[&str]) {
        for name in names {
            self.take(name).unwrap();
            assert!(self.accept(name));
        }
    }

    /// The worker takes a share, and has its result rejected.
    pub fn lie(&mut self, name: &str, expected: &[&str]) {
        self.take(name).unwrap();
        let expected: Vec<_> = expected.iter().copied().map(id).collect();
        self.round.reject(&self.bindings, &id(name), &expected);
    }

    pub fn outlook(&self) -> Outlook<'_> {
        Outlook::new(&self.round, &self.bindings, &self.present, self.now)
    }

    /// When the extended lease expires.
    fn heartbeat(&mut self, name: &str) -> Result<i64, HeartbeatRefusal> {
        self.round.heartbeat(&id(name), MAX_HOLD, false, self.now).map(|lease| lease.expires_at)
    }

    fn lease(&self, name: &str) -> &Lease {
        self.round.lease(&id(name)).unwrap()
    }

    fn standing(&self, name: &str) -> ResultStanding {
        self.round.standing(&id(name))
    }

    fn contributors(&self) -> Vec<&str> {
        self.round.progress().results.iter().map(|result| &*result.worker).collect()
    }
}

#[test]
fn a_share_goes_only_to_a_worker_with_room_for_it() {
    let mut scene = Scene::of_three();
    for (memory, offer) in [(SHARE_BYTES - 1, Offer::Nothing), (SHARE_BYTES, Offer::Bind(0))] {
        let poll = poll_by("ann", Capacity::new(memory, false));
        assert_eq!(scene.round.poll(&scene.bindings, &poll, &scene.present, 0), offer);
    }
}

#[test]
fn a_lease_expires_on_time_and_once() {
    let mut scene = Scene::of_three();
    scene.take("ann");
    scene.pass(LEASE_MS - 1);
    assert_eq!(scene.round.take_changes(), [Change::Granted]);
    scene.pass(1);
    assert_eq!(scene.round.take_changes(), [Change::Expired(id("ann")), Change::Reopened]);
    scene.pass(LEASE_MS);
    scene.round.hand_back(&id("ann"), scene.now);
    assert_eq!(scene.round.take_changes(), []);
    assert_eq!(scene.lease("ann").state, LeaseState::Expired);
}

#[test]
fn heartbeats_extend_a_lease_up_to_the_longest_hold_and_its_result_still_counts() {
    let mut scene = Scene::of_three();
    scene.take("ann");
    for expires_at in [19_000, 28_000, 30_000] {
        scene.pass(9000);
        assert_eq!(scene.heartbeat("ann"), Ok(expires_at));
    }
    scene.pass(3000);
    assert_eq!(scene.heartbeat("ann"), Err(HeartbeatRefusal::Expired));
    assert!(scene.accept("ann"));
}

#[test]
fn a_heartbeat_revives_an_expired_lease_unless_its_worker_is_full_or_its_share_taken() {
    let mut scene = Scene::new(1, 1, None);
    scene.take("ann");
    scene.pass(LEASE_MS);
    assert_eq!(scene.round.heartbeat(&id("ann"), MAX_HOLD, true, scene.now), Err(HeartbeatRefusal::Expired));
    assert_eq!(scene.heartbeat("ann"), Ok(2 * LEASE_MS));
    assert!(scene.lease("ann").is_held());

    scene.pass(LEASE_MS);
    assert_eq!(scene.take("bob"), Some(0));
    assert_eq!(scene.heartbeat("ann"), Err(HeartbeatRefusal::Expired));
}

#[test]
fn a_heartbeat_is_not_needed_after_a_verdict_or_a_hand_back_or_without_a_lease() {
    let mut scene = Scene::of_three();
    scene.work(&["accepted"]);
    scene.lie("rejected", &[]);
    scene.take("returned");
    scene.round.hand_back(&id("returned"), scene.now);
    for name in ["accepted", "rejected", "returned", "stranger"] {
        assert_eq!(scene.heartbeat(name), Err(HeartbeatRefusal::NotNeeded), "{name}");
    }
}

#[test]
fn a_party_that_keeps_letting_go_renews_one_lease_after_ever_longer_pauses() {
    let mut scene = Scene::of_three();
    scene.take("ann");
    let lease_id = scene.lease("ann").id.clone();
    for pause in [0, 1000, 3000, 7000] {
        scene.round.hand_back(&id("ann"), scene.now);
        scene.pass(pause - 1);
        assert_eq!(scene.take("ann"), None);
        scene.pass(1);
        assert_eq!(scene.take("ann"), Some(0));
        assert_eq!(scene.lease("ann").id, lease_id);
    }
    assert!(scene.lease("ann").is_unreliable());
}

#[test]
fn an_outage_or_a_clock_set_back_leaves_a_held_lease_its_full_length() {
    let mut scene = Scene::of_three();
    scene.take("ann");
    scene.now = 100 * LEASE_MS;
    scene.round.restart_leases(scene.now);
    assert_eq!(scene.lease("ann").expires_at, 101 * LEASE_MS);
    assert_eq!(scene.heartbeat("ann"), Ok(101 * LEASE_MS));

    scene.round.rebase_leases(0);
    assert_eq!(scene.lease("ann").expires_at, LEASE_MS);
}

#[test]
fn a_result_counts_once_and_ends_the_other_lease_on_its_share() {
    let mut scene = Scene::new(1, 1, None);
    scene.take("late");
    scene.pass(LEASE_MS);
    scene.take("rival");
    scene.round.take_changes();

    assert!(scene.accept("late"));
    assert_eq!(scene.round.take_changes(), [Change::Reopened, Change::Accepted(id("late"))]);
    assert_eq!(scene.lease("rival").state, LeaseState::HandedBack);
    for name in ["late", "rival", "stranger"] {
        assert!(!scene.accept(name), "{name}");
        scene.round.reject(&scene.bindings, &id(name), &[]);
    }
    assert_eq!(scene.round.take_changes(), []);
    assert_eq!(scene.contributors(), ["late"]);
    assert_eq!(scene.standing("late"), ResultStanding::Accepted);
    assert_eq!(scene.standing("rival"), ResultStanding::NotNeeded);
}

#[test]
fn a_rejection_is_final_and_opens_the_share_to_another_party() {
    let mut scene = Scene::new(1, 1, None);
    scene.lie("liar", &[]);
    assert_eq!(scene.round.take_changes(), [Change::Granted, Change::Rejected(id("liar")), Change::Reopened]);
    scene.pass(100 * LEASE_MS);
    assert!(!scene.accept("liar"));
    assert_eq!(scene.take("liar"), None);
    assert_eq!(scene.standing("liar"), ResultStanding::Rejected);
    assert_eq!(scene.take("ann"), Some(0));
}

#[test]
fn a_round_that_everyone_fails_pardons_them_once_nobody_else_is_expected() {
    let mut scene = Scene::of_three();
    scene.lie("ann", &[]);
    scene.lie("bob", &[]);
    scene.lie("cat", &["dan"]);
    assert_eq!(scene.round.failure(), None);
    scene.lie("dan", &["dan"]);
    assert_eq!(scene.round.failure(), Some(RoundFailure::AllRejected { results: 4 }));
    let pardons = ["ann", "bob", "cat", "dan"].map(|name| Change::Pardoned(id(name)));
    assert!(scene.round.take_changes().ends_with(&pardons));

    scene.round.fail_if_only_rejected();
    assert_eq!(scene.round.take_changes(), []);
}

#[test]
fn one_accepted_result_shows_that_the_rejected_were_at_fault() {
    let mut scene = Scene::of_three();
    scene.work(&["honest"]);
    for name in ["ann", "bob", "cat"] {
        scene.lie(name, &[]);
    }
    scene.round.fail_if_only_rejected();
    assert_eq!(scene.round.failure(), None);
}

#[test]
fn a_round_is_ready_at_its_threshold_and_again_when_it_has_the_further_result_that_it_asked_for() {
    let mut scene = Scene::new(4, 3, None);
    scene.work(&["ann", "bob"]);
    assert!(!scene.round.is_ready_to_decode());
    scene.work(&["cat"]);
    assert!(scene.round.is_ready_to_decode());
    scene.round.need_another_result(3);
    assert_eq!(scene.round.lacking(), 1);
    scene.work(&["dan"]);
    assert!(scene.round.is_ready_to_decode());
}

#[test]
fn a_doubted_share_is_redone_by_another_party_and_only_a_proven_liar_is_blamed() {
    for is_liar in [true, false] {
        let mut scene = Scene::of_three();
        scene.work(&["ann", "doubted", "cat"]);
        assert_eq!(scene.round.miss(3, &[1]), 1);
        assert_eq!(scene.take("doubted"), None);
        assert_eq!(scene.take("dan"), Some(1));
        assert!(scene.accept("dan") && scene.round.is_ready_to_decode());
        scene.round.take_changes();

        let liars = Vec::from_iter(is_liar.then(|| scene.round.progress().results[1].clone()));
        scene.round.complete(&liars);
        assert_eq!(scene.round.take_changes(), Vec::from_iter(is_liar.then(|| Change::Outvoted(id("doubted")))));
        assert_eq!(scene.standing("doubted") == ResultStanding::Rejected, is_liar);
        assert_eq!(scene.contributors(), ["ann", "cat", "dan"]);
    }
}

#[test]
fn a_doubted_result_that_was_not_redone_stands_for_its_share_unless_it_is_a_lie() {
    let mut scene = Scene::new(5, 3, None);
    scene.work(&["liar", "doubted", "cat"]);
    scene.round.miss(3, &[0, 1]);
    scene.work(&["dan"]);
    let liar = scene.round.progress().results[0].clone();
    scene.round.complete(&[liar]);
    assert_eq!(scene.contributors(), ["doubted", "cat", "dan"]);
}

#[test]
fn a_round_that_has_missed_gives_up_only_when_no_result_can_come() {
    let mut scene = Scene::of_three();
    scene.work(&["ann", "bob", "cat"]);
    scene.round.miss(3, &[1]);
    scene.round.give_up_if_hopeless(&scene.bindings, &scene.present, &[id("bob"), id("dan")], 0);
    assert_eq!(scene.round.failure(), None);
    scene.round.give_up_if_hopeless(&scene.bindings, &scene.present, &[id("bob")], 0);
    assert_eq!(scene.round.failure(), Some(RoundFailure::AccuracyMissed { has_doubts: true }));

    // With no share in doubt and none to spare, more workers are of no use.
    let mut scene = Scene::of_three();
    scene.work(&["ann", "bob", "cat"]);
    scene.round.miss(3, &[]);
    scene.round.give_up_if_hopeless(&scene.bindings, &scene.present, &[id("dan")], 0);
    assert_eq!(scene.round.failure(), Some(RoundFailure::AccuracyMissed { has_doubts: false }));
}

#[test]
fn a_job_backs_up_its_last_share_once_after_twice_the_time_that_a_result_took() {
    let mut scene = Scene::of_three();
    for name in ["slow", "bob", "cat"] {
        scene.take(name);
    }
    scene.pass(3000);
    scene.accept("bob");
    assert_eq!(scene.round.next_offer_at(), i64::MAX);
    scene.accept("cat");
    assert_eq!(scene.round.next_offer_at(), 6000);
    scene.pass(2999);
    assert_eq!(scene.take("backup"), None);
    scene.pass(1);
    assert_eq!(scene.take("backup"), Some(0));
    assert_eq!(scene.take("another"), None);
}

#[test]
fn an_ended_round_takes_back_its_leases_and_wants_nothing() {
    let mut scene = Scene::of_three();
    scene.work(&["done"]);
    scene.take("busy");
    scene.round.take_changes();
    scene.round.end();
    assert!(scene.round.take_changes().iter().any(Change::frees_a_worker));
    assert_eq!(scene.round.held_leases().count(), 0);
    assert_eq!(scene.heartbeat("busy"), Err(HeartbeatRefusal::NotNeeded));
    assert!(!scene.accept("busy"));
    assert_eq!([scene.poll("busy"), scene.poll("newcomer")], [Offer::Nothing, Offer::Nothing]);
    assert_eq!(scene.standing("done"), ResultStanding::Accepted);
}
