//! One of a release's workers, which remembers the shares that it was given then.

use super::numbers::Numbers;
use super::release::{Release, assert_includes, text};
use crate::support::*;

const POLL: &str = "/v1/leases?features=modular";

pub struct Volunteer<'a> {
    pub caller: Caller,
    name: &'a str,
    release: &'a Release,
}

impl<'a> Volunteer<'a> {
    pub fn named(name: &'a str, release: &'a Release, service: &Service) -> Self {
        Self { caller: service.with_credentials(&release.state["workers"][name]), name, release }
    }

    pub fn with_id(id: &Value, release: &'a Release, service: &Service) -> Self {
        let (name, _) = release.each("workers").find(|(_, worker)| worker["id"] == *id).unwrap();
        Self::named(name, release, service)
    }

    pub async fn lease(&self) -> Value {
        self.caller.call("POST", &format!("{POLL}&wait=120")).await.json(201)
    }

    pub async fn assert_is_offered_nothing(&self) {
        let reply = self.caller.call("POST", POLL).await;
        assert_eq!(reply.status, 204, "{} is offered a second share: {}", self.name, reply.text());
    }

    /// If it has had a share of this job or matrix, the lease must be for those very bytes.
    #[track_caller]
    pub fn assert_is_its_own_share(&self, lease: &Value, job_or_matrix: &Value) {
        if let Some(seen) = self.release.state["seen"][text(job_or_matrix)].get(self.name) {
            assert_includes(&lease["a"], seen, &format!("{}'s share of {job_or_matrix}", self.name));
        }
    }
}

/// Hands in the result of a lease of either engine. The download is checked against the lease's checksums.
pub async fn finish(worker: &Caller, lease: &Value) {
    let files = worker.download(lease).await;
    let result = match Planes::answer(lease, &files) {
        Some(residues) => residues.npy(),
        None => {
            let a = Numbers::from_share(&lease["a"], &files[0]);
            let b = Numbers::from_share(&lease["b"], &files[1]);
            a.times(&b).npy_of(text(&lease["result"]["dtype"]))
        }
    };
    worker.hand_in(lease, result).await;
}
