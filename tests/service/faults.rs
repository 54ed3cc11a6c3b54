//! Many jobs at once, while workers lie, stall, vanish and are restarted, and the coordinator is killed at random.
//!
//! A quarter of the jobs have leakage 0.
//!
//! The seed fixes the jobs, the faults and the pauses between kills. How they interleave is up to the scheduler.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use reqwest::RequestBuilder;
use rustix::process::Signal;
use tokio::time::sleep;

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn default_jobs_finish_on_the_three_of_ten_workers_that_stay() {
    run(Trial { jobs: 24, at_once: 12, crashes: 4, named_codes: false, crew: [3, 5, 2] }).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn named_codes_survive_bad_workers_and_crashes() {
    run(Trial { jobs: 24, at_once: 6, crashes: 4, named_codes: true, crew: [10, 0, 4] }).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "takes minutes; docs/reliability.md has the command"]
async fn five_hundred_jobs_survive_bad_workers_and_fifty_crashes() {
    run(Trial { jobs: 500, at_once: 50, crashes: 50, named_codes: false, crew: [3, 5, 2] }).await;
}

struct Trial {
    jobs: usize,
    at_once: usize,
    crashes: usize,
    /// Otherwise jobs are posted with no options but their leakage.
    named_codes: bool,
    /// How many workers are honest and stay, are honest and come and go, and misbehave on every lease.
    crew: [usize; 3],
}

/// What the owner and the workers saw, by job id and worker id.
#[derive(Default)]
struct Ledger {
    share_checksums: HashMap<(String, String), HashSet<u64>>,
    /// By how many times the job had been planned again, as well.
    share_indices: HashMap<((String, String), usize), HashSet<u64>>,
    accepted: HashSet<(String, String)>,
    planned_again: usize,
    lies_rejected: usize,
    stalls_and_vanishings: usize,
    worst_error: f64,
}

type Shared = Arc<Mutex<Ledger>>;

fn key(job: &Value, worker: &str) -> (String, String) {
    (job.as_str().unwrap().to_owned(), worker.to_owned())
}

fn times_planned_again(job: &Value) -> usize {
    job["notes"].as_array().unwrap().iter().filter(|note| note.as_str().unwrap().contains("planned again")).count()
}

async fn run(Trial { jobs, at_once, crashes, named_codes, crew: [stayers, visitors, faulty] }: Trial) {
    let mut service = Service::start(&["--max-rejections=1000000"]).await;
    let parties = service.enrol(stayers + visitors + faulty).await;
    let ledger = Shared::default();
    let mut tasks = tokio::task::JoinSet::new();
    let (visitors, others) = parties.split_at(visitors);
    let mut visiting: Vec<_> = visitors.iter().map(|party| service.run_worker(party)).collect();
    let mut staying = Vec::new();
    for (index, party) in others.iter().enumerate() {
        if index < stayers && index % 2 == 0 {
            staying.push(service.run_worker(party));
        } else {
            tasks.spawn(volunteer(party.clone(), index >= stayers, index as u64, ledger.clone()));
        }
    }
    eventually("the workers to connect", async || {
        let listed = service.get("/v1/workers").await;
        listed["items"].as_array().unwrap().iter().all(|worker| worker["online"] == true).then_some(())
    })
    .await;
    // They are counted on, and then do nothing until they are killed.
    visiting.iter().for_each(|process| process.signal(Signal::STOP));

    let owner = service.owner.clone();
    let finished = AtomicUsize::new(0);
    let rng = &mut StdRng::seed_from_u64(0);
    let posting = stream::iter(0..jobs as u64).for_each_concurrent(at_once, async |seed| {
        own_a_job(&owner, seed, named_codes, &ledger).await;
        finished.fetch_add(1, Relaxed);
    });
    let meddling = async {
        eventually("a plan that counts on the visitors", async || {
            let listed = service.get("/v1/jobs").await;
            let is_wide = |job: &Value| job["plan"]["threshold"].as_u64() > Some(5);
            listed["items"].as_array().unwrap().iter().any(is_wide).then_some(())
        })
        .await;
        visiting.clear();
        for crash in 1..=crashes {
            // Once a job has had to do without them, the visitors keep coming back, to be stopped or killed.
            let visitors_return = 2 * crash > crashes && !visitors.is_empty();
            while finished.load(Relaxed) < crash * (jobs - 2) / (crashes + 1)
                || visitors_return && ledger.lock().unwrap().planned_again == 0
            {
                assert!(finished.load(Relaxed) < jobs, "no job had to be planned again");
                sleep(Duration::from_millis(10)).await;
            }
            sleep(Duration::from_millis(rng.random_range(0..300))).await;
            service.crash().await;
            if visitors_return {
                visiting = visitors.iter().map(|party| service.run_worker(party)).collect();
                sleep(Duration::from_millis(rng.random_range(300..1500))).await;
                for process in &visiting {
                    process.signal([Signal::TERM, Signal::KILL, Signal::CONT][rng.random_range(0..3)]);
                }
            }
        }
    };
    tokio::join!(posting, meddling);
    assert!(tasks.try_join_next().is_none(), "a simulated worker failed an assertion");
    tasks.shutdown().await;

    let listed = service.get("/v1/jobs?limit=1000").await["items"].take();
    let listed: HashMap<_, _> =
        listed.as_array().unwrap().iter().map(|job| (job["id"].as_str().unwrap(), job)).collect();
    let ledger = ledger.lock().unwrap();
    assert_eq!(listed.len(), jobs, "a job was lost or made twice");
    for (job, worker) in &ledger.accepted {
        let is_recorded = listed[&**job]["shares"].as_array().unwrap().iter().any(|share| share["worker"] == **worker);
        assert!(is_recorded || times_planned_again(listed[&**job]) > 0, "an acknowledged result was lost");
    }
    for ((job, _), seen) in &ledger.share_checksums {
        assert!(seen.len() <= 1 + times_planned_again(listed[&**job]), "a party saw two shares of an encoding");
    }
    assert!(ledger.share_indices.values().all(|seen| seen.len() == 1), "a party held two shares of an encoding");
    assert!(ledger.lies_rejected > 0 && ledger.stalls_and_vanishings > 0);
    let Ledger { lies_rejected, stalls_and_vanishings, worst_error, planned_again, .. } = &*ledger;
    println!(
        "{jobs} jobs, {crashes} crashes: {planned_again} planned again, {lies_rejected} lies rejected, \
         {stalls_and_vanishings} stalls or vanishings, worst error {worst_error:.1e}"
    );
}

/// Repeats a request until a coordinator is there to answer it.
pub async fn insist(request: impl Fn() -> RequestBuilder) -> Reply {
    for _ in 0..2000 {
        match Reply::try_from(request()).await {
            Ok(reply) if reply.status != 503 => return reply,
            _ => sleep(Duration::from_millis(50)).await,
        }
    }
    panic!("the coordinator never came back");
}

/// A code with as many shares as there are honest workers.
fn named_code(rng: &mut StdRng, is_modular: bool) -> Value {
    let (scheme, partitions, [analog, modular]) = match rng.random_range(0..6) {
        0 => ("dft", json!([8]), [10, 10]),
        1 => ("matdot", json!([2]), [7, 5]),
        2 => ("matdot", json!([3]), [9, 7]),
        3 => ("gasp", json!([1, 3]), [8, 7]),
        4 => ("a3s", json!([2, 1]), [6, 5]),
        _ => ("a3s", json!([2, 2]), [9, 8]),
    };
    let threshold = if is_modular { modular } else { analog };
    json!({"scheme": scheme, "partitions": partitions, "stragglers": 10 - threshold, "lease_seconds": 2})
}

async fn own_a_job(owner: &Caller, seed: u64, named_codes: bool, ledger: &Shared) {
    let rng = &mut StdRng::seed_from_u64(seed);
    let started = Instant::now();
    // The planner spreads a long inner dimension over many workers.
    let is_long = !named_codes && seed.is_multiple_of(6);
    let is_modular = seed % 4 == 2;
    // Residues are some fifteen products' worth for the simulated workers.
    let long = if is_modular { [30, 4000, 30] } else { [100, 10_000, 100] };
    let [rows, inner, cols] = if is_long { long } else { [0; 3].map(|_| rng.random_range(2..90)) };
    let a = Table::random(rows, inner, seed);
    let b = Table::random(inner, cols, !seed);
    let mut options = if named_codes { named_code(rng, is_modular) } else { json!({}) };
    if is_modular {
        options["leakage"] = json!(0);
    }
    let mut job =
        insist(|| owner.job_request(a.npy(), b.npy(), &options).header("idempotency-key", seed)).await.json(201);
    let path = format!("/v1/jobs/{}", job["id"].as_str().unwrap());
    while job["ended_at"].is_null() {
        job = insist(|| owner.request("GET", &format!("{path}?wait=0.3"))).await.json(200);
        assert!(started.elapsed() < Duration::from_secs(600), "a job is stuck: {job}");
        for share in job["shares"].as_array().unwrap() {
            if let Some(worker) = share["worker"].as_str() {
                let entry = (key(&job["id"], worker), times_planned_again(&job));
                ledger.lock().unwrap().share_indices.entry(entry).or_default().insert(share["index"].as_u64().unwrap());
            }
        }
    }
    assert_eq!(job["state"], "completed", "{job}");
    let product = insist(|| owner.request("GET", &format!("{path}/product?format=npy"))).await.expect(200);
    let error = Table::from_npy(&product.body).error_from(&a.times(&b));
    assert!(error < if is_modular { 1e-13 } else { 1e-6 }, "job {seed} is wrong by {error:e}");
    let mut ledger = ledger.lock().unwrap();
    ledger.worst_error = ledger.worst_error.max(error);
    ledger.planned_again += usize::from(times_planned_again(&job) > 0);
}

/// The result's file. Faults 0 to 2 are lies: all zeros, one entry a little off, and one entry that cannot be.
pub fn answer(lease: &Value, files: &[Vec<u8>], fault: Option<u8>, rng: &mut StdRng) -> Vec<u8> {
    fn spoil<T: Copy + Default>(entries: &mut [T], fault: Option<u8>, rng: &mut StdRng, nudge: fn(T) -> T, absurd: T) {
        let victim = rng.random_range(0..entries.len());
        match fault {
            Some(0) => entries.fill(T::default()),
            Some(1) => entries[victim] = nudge(entries[victim]),
            Some(2) => entries[victim] = absurd,
            _ => {}
        }
    }
    if let Some(mut result) = Planes::answer(lease, files) {
        spoil(&mut result.entries, fault, rng, |residue| residue.abs_diff(1), u8::MAX);
        return result.npy();
    }
    let mut result = Table::from_npy(&files[0]).times(&Table::from_npy(&files[1]));
    spoil(&mut result.entries, fault, rng, |entry| entry + 1e-3, f64::NAN);
    result.npy()
}

async fn volunteer(me: Caller, faulty: bool, seed: u64, ledger: Shared) {
    let mut rng = StdRng::seed_from_u64(seed);
    'leases: for attempt in 0..1_000_000 {
        let reply =
            insist(|| me.request("POST", "/v1/leases?wait=5&features=modular").header("idempotency-key", attempt))
                .await;
        if reply.status == 204 {
            continue;
        }
        let lease = reply.json(201);
        let mut sides = Vec::new();
        let entry = key(&lease["job_id"], &me.id);
        let url = |part: &str| lease[part]["url"].as_str().unwrap();
        ledger
            .lock()
            .unwrap()
            .share_checksums
            .entry(entry.clone())
            .or_default()
            .insert(lease["a"]["crc32"].as_u64().unwrap());
        for part in ["a", "b"] {
            let reply = insist(|| me.request("GET", url(part))).await;
            if reply.status == 410 {
                continue 'leases;
            }
            assert_eq!(json!(crc32fast::hash(&reply.body)), lease[part]["crc32"], "{}", reply.status);
            sides.push(reply.body);
        }

        let fault = faulty.then(|| rng.random_range(0..6));
        let result = answer(&lease, &sides, fault, &mut rng);
        if let Some(fault @ 3..) = fault {
            ledger.lock().unwrap().stalls_and_vanishings += 1;
            match fault {
                3 => sleep(Duration::from_millis(2500)).await,
                4 => {
                    _ = insist(|| me.request("DELETE", &format!("/v1/leases/{}", lease["id"].as_str().unwrap()))).await
                }
                _ => continue,
            }
        }
        let reply = insist(|| me.request("PUT", url("result")).body(result.clone())).await;
        let lied = fault.is_some_and(|fault| fault < 3);
        if lied && reply.status == 422 {
            ledger.lock().unwrap().lies_rejected += 1;
        } else if reply.json(200)["status"] == "accepted" {
            assert!(!lied, "a lie was accepted");
            ledger.lock().unwrap().accepted.insert(entry);
        }
    }
}
