//! A release's data opens whole: its jobs, products, matrices and workers are as it left them.

use reqwest::multipart::Form;

use super::fixture;
use super::numbers::assert_job_gives;
use super::release::{Release, assert_includes, list, path_of, text};
use crate::support::*;

const JOB_FIELDS: &[&str] =
    &["state", "matrix_id", "plan", "progress", "shares", "notes", "measured_error", "relative_error", "failure"];
const MATRIX_FIELDS: &[&str] =
    &["state", "name", "shape", "plan", "shares", "share_bytes", "notes", "products", "leakage_bits", "failure"];

#[tokio::test]
async fn jobs_and_matrices_keep_their_records() {
    for release in Release::all() {
        let service = fixture::start_twice(&release).await;
        for (kind, fields) in [("jobs", JOB_FIELDS), ("matrices", MATRIX_FIELDS)] {
            let listed = service.get(&format!("/v1/{kind}")).await;
            assert_eq!(list(&listed["items"]).len(), release.each(kind).count(), "{kind}");
            // A job that was being encoded moves on by itself.
            for (name, released) in release.each(kind).filter(|(_, released)| released["state"] != "encoding") {
                let now = service.get(&path_of(kind, released)).await;
                for field in fields.iter().filter(|field| released.get(field).is_some()) {
                    assert_includes(&now[field], &released[field], &format!("{name}: {field}"));
                }
            }
        }

        // New rows are numbered after the released ones.
        let (a, b) = Table::pair([3; 3]);
        let job = service.submit(&a, &b, json!({})).await;
        assert_eq!(path_of("jobs", &service.get("/v1/jobs").await["items"][0]), job);
        let matrix = service.store(&a, json!({})).await;
        assert_eq!(path_of("matrices", &service.get("/v1/matrices").await["items"][0]), matrix);
    }
}

#[tokio::test]
async fn products_download_unchanged() {
    for release in Release::all() {
        let service = fixture::start_twice(&release).await;
        for (name, job) in release.each("jobs").filter(|(_, job)| job["state"] == "completed") {
            let path = path_of("jobs", job);
            assert_job_gives(&service, &path, &release.expected["jobs"][name], name).await;

            // In every release, the blob is the `.npy` file and then an error factor for each row and column.
            let prefix = format!("{}.product.", text(&job["id"]));
            let (_, blob) = fixture::blobs(&release).into_iter().find(|(key, _)| key.starts_with(&prefix)).unwrap();
            let mut served = service.call("GET", &format!("{path}/product?format=npy")).await.expect(200).body;
            let errors = service.get(&format!("{path}/errors")).await;
            let factors = list(&errors["rows"]).iter().chain(list(&errors["columns"]));
            served.extend(factors.flat_map(|factor| factor.as_f64().unwrap().to_le_bytes()));
            assert_eq!(served, blob, "{name}");
        }
    }
}

#[tokio::test]
async fn a_repeated_request_finds_what_it_made() {
    for release in Release::all() {
        let service = fixture::start_twice(&release).await;
        for kind in ["jobs", "matrices"] {
            for (name, released) in release.each(kind) {
                let input = &release.state["inputs"][name];
                let mut form = Form::new().text("options", input["options"].to_string());
                for side in ["a", "b"].into_iter().filter(|side| input[side].is_string()) {
                    form = form.text(side, text(&input[side]).to_owned());
                }
                let path = match released["matrix_id"].as_str() {
                    Some(matrix) => format!("/v1/matrices/{matrix}/jobs"),
                    None => format!("/v1/{kind}"),
                };
                let again = service.request("POST", &path).header("Idempotency-Key", name).multipart(form);
                assert_eq!(Reply::from(again).await.json(201)["id"], released["id"], "{name}");
            }
        }
    }
}

#[tokio::test]
async fn workers_keep_their_standing_and_their_records() {
    for release in Release::all() {
        let service = fixture::start_twice(&release).await;
        for (name, worker) in release.each("workers") {
            let now = service.get(&path_of("workers", worker)).await;
            assert_eq!(now["name"], *name);
            assert_includes(&now, &release.expected["workers"][name], name);
        }
        let revoked = service.with_credentials(&release.state["workers"]["revoked"]);
        revoked.call("POST", "/v1/leases").await.problem(401, "unauthenticated");
    }
}
