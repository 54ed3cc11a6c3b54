//! Products with stored matrices, while workers lie, vanish and are revoked, jobs are deleted, and the coordinator is killed.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tokio::time::sleep;

use crate::faults::{answer, insist};
use crate::support::*;

const PRODUCTS: usize = 40;
const CRASHES: usize = 3;
const STALL: Duration = Duration::from_secs(10);
const MOST_PARTIES: usize = 40;

/// The checksums of the shares of A that each party was offered or sent, by its id and the shares' type.
type Seen = Arc<Mutex<HashMap<(String, String), HashSet<u64>>>>;

#[tokio::test(flavor = "multi_thread")]
async fn no_party_ever_sees_two_shares_of_a_matrix() {
    let mut service = Service::start(&["--max-rejections=1000000"]).await;
    let a = Table::random(40, 30, 0);
    let mut matrices = Vec::new();
    for leakage in [1e-6, 0.0] {
        let options =
            json!({"scheme": "a3s", "partitions": [1, 1], "stragglers": 1, "leakage": leakage, "lease_seconds": 2});
        matrices.push(service.store(&a, options).await);
    }
    let owner = service.owner.clone();
    let seen = Seen::default();
    let finished = AtomicUsize::new(0);
    let mut tasks = tokio::task::JoinSet::new();
    let mut parties = service.enrol(8).await;
    for (index, party) in parties.iter().enumerate() {
        tasks.spawn(volunteer(party.clone(), index >= 6, index as u64, seen.clone()));
    }

    let multiplying = stream::iter(0..PRODUCTS).for_each_concurrent(4, async |seed| {
        let matrix = &matrices[seed % 2];
        let b = Table::random(30, 1 + seed % 3, seed as u64);
        if let Some(product) = multiply(&owner, matrix, &b, seed).await {
            assert!(Table::from_npy(&product.expect(200).body).error_from(&a.times(&b)) < 1e-6);
        }
        finished.fetch_add(1, Relaxed);
    });
    let meddling = async {
        let mut crashes = 0;
        let mut last_change = (0, Instant::now());
        while let done = finished.load(Relaxed)
            && (done < PRODUCTS || crashes < CRASHES)
        {
            if done != last_change.0 {
                last_change = (done, Instant::now());
            }
            let is_crash_due = crashes < CRASHES && done >= (crashes + 1) * PRODUCTS / (CRASHES + 2);
            if is_crash_due {
                crashes += 1;
                service.call("DELETE", &format!("/v1/workers/{}", parties[crashes].id)).await.expect(204);
                service.crash().await;
            }
            // Faults can use up the spares of the analog matrix, which never renews itself. Only a newcomer helps then.
            if is_crash_due || last_change.1.elapsed() > STALL {
                assert!(parties.len() < MOST_PARTIES, "products stay stuck, however many workers join");
                parties.extend(service.enrol(1).await);
                tasks.spawn(volunteer(parties[parties.len() - 1].clone(), false, 0, seen.clone()));
                last_change.1 = Instant::now();
            }
            sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::join!(multiplying, meddling);
    while let Some(ended) = tasks.try_join_next() {
        ended.expect("a simulated worker failed an assertion");
    }
    let seen = seen.lock().unwrap();
    assert!(seen.len() > 10 && seen.values().all(|checksums| checksums.len() == 1), "{seen:?}");
}

/// Within one request, or as a job that is then deleted. Some jobs are deleted before they end.
async fn multiply(owner: &Caller, matrix: &str, b: &Table, seed: usize) -> Option<Reply> {
    if seed % 5 < 3 {
        return Some(
            insist(|| owner.request("POST", &format!("{matrix}/multiply?format=npy&timeout=20")).body(b.npy())).await,
        );
    }
    let post = || owner.files_request(&format!("{matrix}/jobs"), "b", b, &json!({})).header("idempotency-key", seed);
    let job = insist(post).await.location();
    let mut product = None;
    if seed % 5 == 3 {
        let has_ended =
            async || insist(|| owner.request("GET", &format!("{job}?wait=1"))).await.json(200)["ended_at"].as_i64();
        eventually("a job to end", has_ended).await;
        product = Some(insist(|| owner.request("GET", &format!("{job}/product?format=npy"))).await);
    }
    insist(|| owner.request("DELETE", &job)).await;
    product
}

/// Ends when it is revoked.
async fn volunteer(me: Caller, is_faulty: bool, seed: u64, seen: Seen) {
    let mut rng = StdRng::seed_from_u64(seed);
    loop {
        let reply = insist(|| me.request("POST", "/v1/leases?wait=5&features=modular")).await;
        let lease = match reply.status {
            401 | 429 => return,
            204 => continue,
            _ => reply.json(201),
        };
        let url = |part: &str| lease[part]["url"].as_str().unwrap();
        let mut files = Vec::new();
        for part in ["a", "b"] {
            let reply = insist(|| me.request("GET", url(part))).await;
            files.push((reply.status == 200).then_some(reply.body));
        }
        let checksums = [lease["a"]["crc32"].as_u64(), files[0].as_ref().map(|file| crc32fast::hash(file).into())];
        let entry = (me.id.clone(), lease["a"]["dtype"].to_string());
        seen.lock().unwrap().entry(entry).or_default().extend(checksums.into_iter().flatten());
        let Some(files) = files.into_iter().collect::<Option<Vec<_>>>() else { continue };

        let fault = is_faulty.then(|| rng.random_range(0..5));
        if fault == Some(4) {
            sleep(Duration::from_millis(300)).await;
            continue;
        }
        let result = answer(&lease, &files, fault, &mut rng);
        let reply = insist(|| me.request("PUT", url("result")).body(result.clone())).await;
        let lied = fault.is_some_and(|fault| fault < 3);
        assert!(if lied { !reply.text().contains("accepted") } else { reply.status != 422 }, "{}", reply.text());
    }
}
