//! Products and searches go on while a matrix is changed, renewed and replaced, workers come and go, and the coordinator is
//! killed.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex};

use sqlx::{AnyConnection, Connection};

use crate::faults::insist;
use crate::support::*;

const ROWS: usize = 16;
const CHANGES: usize = 24;

/// Each party's id with the key of a share of A that it was offered.
type Seen = Arc<Mutex<BTreeSet<(String, String)>>>;

/// At each moment the first and the last row both hold the number of changes so far, and the rest hold zeros.
fn rows_at(moment: usize) -> Vec<[usize; 1]> {
    (0..ROWS).map(|row| [if row % (ROWS - 1) == 0 { moment } else { 0 }]).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn each_answer_is_of_one_moment_and_no_party_sees_two_shares_of_an_encoding() {
    let mut service = Service::start(&[]).await;
    let owner = service.owner.clone();
    let seen = Seen::default();
    let mut parties = service.enrol(3).await;
    let mut tasks = tokio::task::JoinSet::new();
    parties.iter().for_each(|party| _ = tasks.spawn(volunteer(party.clone(), seen.clone())));
    let matrix = owner
        .post("/v1/matrices", json!({"a": rows_at(1), "options": {"leakage": 0, "lease_seconds": 2}}))
        .await
        .location();
    let answered = Cell::new(1);
    let asked = Cell::new(0_usize);

    sqlx::any::install_default_drivers();
    let mut database = AnyConnection::connect(&service.database_url()).await.unwrap();
    let shares = RefCell::new(HashMap::new());

    let changing = async {
        for moment in 2..=CHANGES {
            let request = |method, route: &str, body: Value| {
                owner
                    .request(method, &format!("{matrix}{route}"))
                    .json(&body)
                    .header("idempotency-key", format!("{route}{moment}"))
            };
            let two_rows = json!({"a": [[moment], [moment]], "options": {"rows": [0, ROWS - 1]}});
            match moment % 4 {
                0 => insist(|| request("PUT", "", json!({"a": rows_at(moment)}))).await.expect(200),
                _ => insist(|| request("POST", "/rows", two_rows.clone())).await.expect(200),
            };
            answered.set(moment);
            if moment % 3 == 0 {
                insist(|| request("POST", "/renew", json!({}))).await.expect(202);
            }
            if moment % 9 == 0 {
                owner.call("DELETE", &format!("/v1/workers/{}", parties.remove(0).id)).await.expect(204);
                service.crash().await;
                parties.extend(service.enrol(1).await);
                tasks.spawn(volunteer(parties[2].clone(), seen.clone()));
            }
            let before = asked.get();
            eventually("more answers", async || (asked.get() >= before.saturating_add(4)).then_some(())).await;
            let on_record = shares_on_record(&mut database).await;
            shares.borrow_mut().extend(on_record);
        }
    };
    let asking = async |route: &str, body: Value, ends: fn(&Value) -> [&Value; 2]| {
        while answered.get() < CHANGES || asked.get() < 4 * CHANGES {
            let earliest = answered.get() as f64;
            let answer = insist(|| owner.request("POST", &format!("{matrix}/{route}")).json(&body)).await.json(200);
            let [first, last] = ends(&answer).map(|entry| entry.as_f64().unwrap());
            assert!(first == last && first >= earliest, "{answer} after {earliest}");
            asked.set(asked.get() + 1);
        }
    };
    let picks_both: Vec<_> = (0..ROWS).map(|row| [row == 0, row == ROWS - 1].map(u8::from)).collect();
    let work = async {
        tokio::join!(
            asking("multiply?timeout=4", json!([1]), |product| [&product[0][0], &product[ROWS - 1][0]]),
            asking("multiply?timeout=4&transpose_a=true", json!(picks_both), |product| [
                &product[0][0],
                &product[0][1]
            ]),
            asking("search", json!({"queries": [1], "options": {"timeout": 4}}), |hits| [
                &hits["scores"][0][0],
                &hits["scores"][0][1]
            ]),
        );
        asked.set(usize::MAX);
    };
    tokio::join!(changing, work);
    while let Some(ended) = tasks.try_join_next() {
        ended.expect("a simulated worker failed an assertion");
    }

    let seen = seen.lock().unwrap();
    let shares = shares.into_inner();
    let of_each_party: Vec<_> = seen.iter().filter_map(|(party, key)| Some((party, shares.get(key)?))).collect();
    let distinct = BTreeSet::from_iter(&of_each_party);
    assert!(of_each_party.len() > 30 && distinct.len() == of_each_party.len(), "{of_each_party:?}");
}

/// The encoding of each share that the database has now, by the key that the share has in a lease.
async fn shares_on_record(database: &mut AnyConnection) -> Vec<(String, String)> {
    let encodings: Vec<(String, String)> =
        sqlx::query_as("SELECT id, shares FROM encodings").fetch_all(database).await.unwrap();
    let mut found = Vec::new();
    for (id, spans) in encodings {
        for span in serde_json::from_str::<Vec<Value>>(&spans).unwrap() {
            let place = format!("{}.{}", span["key"].as_str().unwrap(), span["offset"]);
            let digest = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, place.as_bytes());
            found.push((digest.as_ref().iter().map(|byte| format!("{byte:02x}")).collect(), id.clone()));
        }
    }
    found
}

/// Ends when it is revoked.
async fn volunteer(me: Caller, seen: Seen) {
    loop {
        let reply = insist(|| me.request("POST", "/v1/leases?wait=5&features=modular")).await;
        let lease = match reply.status {
            401 | 429 => return,
            204 => continue,
            _ => reply.json(201),
        };
        let key = lease["a"]["cache_key"].as_str().unwrap().to_owned();
        seen.lock().unwrap().insert((me.id.clone(), key));
        let url = |part: &str| lease[part]["url"].as_str().unwrap();
        let mut files = Vec::new();
        for part in ["a", "b"] {
            let reply = insist(|| me.request("GET", url(part))).await;
            files.extend((reply.status == 200).then_some(reply.body));
        }
        if files.len() == 2 {
            let result = Planes::answer(&lease, &files).unwrap().npy();
            assert_ne!(insist(|| me.request("PUT", url("result")).body(result.clone())).await.status, 422);
        }
    }
}
