//! A coordinator takes up a release's work where that one left off, and gives no party a second share.

use reqwest::multipart::{Form, Part};

use super::fixture;
use super::numbers::{Numbers, assert_job_gives, assert_product};
use super::release::{Release, assert_includes, list, path_of};
use super::volunteer::{Volunteer, finish};
use crate::support::*;

/// Does one share of each unfinished job that has no result from this worker, and no lease out to it.
async fn do_remaining_shares(worker: &Volunteer<'_>, release: &Release) {
    let has_a_part = |job: &Value| list(&job["shares"]).iter().any(|share| share["worker"] == worker.caller.id);
    let mut remaining: Vec<_> = release.unfinished_jobs().map(|(_, job)| job).filter(|job| !has_a_part(job)).collect();
    while !remaining.is_empty() {
        let lease = worker.lease().await;
        let at = remaining.iter().position(|job| job["id"] == lease["job_id"]);
        let job = remaining.remove(at.unwrap_or_else(|| panic!("this is a second share: {lease}")));
        worker.assert_is_its_own_share(&lease, if job["matrix_id"].is_null() { &job["id"] } else { &job["matrix_id"] });
        finish(&worker.caller, &lease).await;
    }
    worker.assert_is_offered_nothing().await;
}

#[tokio::test]
async fn unfinished_jobs_finish_and_no_party_gets_a_second_share() {
    for release in Release::all() {
        let service = fixture::start_twice(&release).await;
        let [accepted, holding, idle] =
            ["accepted", "holding", "idle"].map(|name| Volunteer::named(name, &release, &service));

        // Each running job has a share on offer, but not to these two.
        do_remaining_shares(&accepted, &release).await;
        do_remaining_shares(&holding, &release).await;
        for lease in list(&release.state["leases"]) {
            let heartbeat = format!("{}/heartbeat", path_of("leases", lease));
            let renewed = holding.caller.call("POST", &heartbeat).await.json(200);
            for side in ["a", "b", "result"] {
                assert_includes(&renewed[side], &lease[side], side);
            }
            finish(&holding.caller, lease).await;
        }
        holding.assert_is_offered_nothing().await;
        do_remaining_shares(&idle, &release).await;

        for (name, job) in release.unfinished_jobs() {
            assert_job_gives(&service, &path_of("jobs", job), &release.expected["jobs"][name], name).await;
        }
    }
}

/// Each release that has stored matrices.
fn releases_with_matrices() -> impl Iterator<Item = Release> {
    Release::all().filter(|release| release.name != "v1")
}

/// With no unfinished job, so that every lease is for the product at hand.
async fn start_idle(release: &Release) -> Service {
    let service = fixture::start_twice(release).await;
    for (_, job) in release.unfinished_jobs() {
        service.call("POST", &format!("{}/cancel", path_of("jobs", job))).await.json(200);
    }
    service
}

/// The last to be bound comes first, so a coordinator that had forgotten them would give it another's share.
fn holders<'a>(matrix: &Value, release: &'a Release, service: &Service) -> Vec<Volunteer<'a>> {
    let ids = list(&matrix["shares"]).iter().flat_map(|share| list(&share["holders"]));
    ids.rev().map(|id| Volunteer::with_id(id, release, service)).collect()
}

async fn do_own_shares(holders: &[Volunteer<'_>], matrix: &Value) {
    for holder in holders {
        let lease = holder.lease().await;
        holder.assert_is_its_own_share(&lease, &matrix["id"]);
        finish(&holder.caller, &lease).await;
        holder.assert_is_offered_nothing().await;
    }
}

/// Returns the job's path.
async fn submit(service: &Service, matrix: &Value, factors: &Value) -> String {
    let form = Form::new().part("b", Part::bytes(Numbers::from_json(&factors["b"]).npy()));
    let path = format!("{}/jobs", path_of("matrices", matrix));
    Reply::from(service.request("POST", &path).multipart(form)).await.location()
}

#[tokio::test]
async fn stored_matrices_multiply_on_both_routes_with_the_shares_that_their_holders_have() {
    for release in releases_with_matrices() {
        let service = start_idle(&release).await;
        for (name, matrix) in release.each("matrices") {
            let path = path_of("matrices", matrix);
            let holders = holders(matrix, &release, &service);
            let products = list(&release.expected["matrices"][name]);
            for factors in products {
                let job = submit(&service, matrix, factors).await;
                do_own_shares(&holders, matrix).await;
                assert_job_gives(&service, &job, factors, name).await;

                let request = service.request("POST", &format!("{path}/multiply?format=json&timeout=120"));
                let answer =
                    async { Reply::from(request.body(Numbers::from_json(&factors["b"]).npy())).await.json(200) };
                let (product, ()) = tokio::join!(answer, do_own_shares(&holders, matrix));
                assert_product(&product, factors, name);
            }

            let found = service.get(&format!("/v1/matrices?name={}", name.replace(' ', "%20"))).await;
            let now = &found["items"][0];
            assert_includes(&now["shares"], &matrix["shares"], name);
            assert_eq!(now["products"], matrix["products"].as_u64().unwrap() + 2 * products.len() as u64, "{name}");
        }
    }
}

#[tokio::test]
async fn a_newcomer_gets_the_stored_share_that_nobody_holds() {
    for release in releases_with_matrices() {
        let service = start_idle(&release).await;
        let name = "analog with a spare share";
        let matrix = &release.state["matrices"][name];
        let factors = &release.expected["matrices"][name][0];
        let job = submit(&service, matrix, factors).await;

        let newcomer = service.enrol(1).await.remove(0);
        finish(&newcomer, &newcomer.lease().await).await;
        do_own_shares(&holders(matrix, &release, &service)[1..], matrix).await;
        assert_job_gives(&service, &job, factors, name).await;

        let mut shares = list(&matrix["shares"]).to_vec();
        shares.iter_mut().find(|share| share["holders"] == json!([])).unwrap()["holders"] = json!([newcomer.id]);
        let now = service.get(&path_of("matrices", matrix)).await;
        assert_includes(&now["shares"], &shares.into(), name);
    }
}

#[tokio::test]
async fn a_matrix_without_its_rows_says_what_it_cannot_do_until_it_is_replaced() {
    for release in releases_with_matrices() {
        let service = start_idle(&release).await;
        let matrix = &release.state["matrices"]["modular real"];
        let path = path_of("matrices", matrix);
        let _workers: Vec<_> =
            holders(matrix, &release, &service).iter().map(|holder| service.run_worker(&holder.caller)).collect();
        let refusals = [
            service.call("POST", &format!("{path}/renew")).await,
            service.call("GET", &format!("{path}/data")).await,
            service.post(&format!("{path}/rows"), json!({"a": [[1, 2, 3, 4, 5]]})).await,
            service.post(&format!("{path}/rows/delete"), json!({"rows": [0]})).await,
            service.post(&format!("{path}/search"), json!({"queries": [1, 2, 3, 4, 5]})).await,
            service.post(&format!("{path}/multiply?transpose_a=true"), json!([1, 2, 3, 4])).await,
        ];
        assert!(refusals.into_iter().all(|refusal| refusal.problem(409, "wrong_state").contains("store it again")));

        // This B leaves nothing of the first row, and without A nobody can tell that from a loss of digits.
        let entries =
            service.post(&format!("{path}/multiply"), json!([[1, 0], [0, 1], [0, 0], [0, 0], [0, 0]])).await.json(200);
        let b = json!([entries[0][1], -entries[0][0].as_f64().unwrap(), 0, 0, 0]);
        let reply = service.post(&format!("{path}/multiply"), b).await.expect(200);
        assert!(reply.headers["sdmm-report"].to_str().unwrap().contains("did not keep the inputs"));

        let replaced = Reply::from(service.request("PUT", &path).json(&json!({"a": [[1, 2]]}))).await.json(200);
        assert_eq!(
            [&replaced["id"], &replaced["name"], &replaced["renew"]],
            [&matrix["id"], &matrix["name"], &json!("auto")]
        );
        assert_eq!(
            service.post(&format!("{path}/multiply?transpose_a=true"), json!([3])).await.json(200),
            json!([[3.0], [6.0]])
        );
    }
}
