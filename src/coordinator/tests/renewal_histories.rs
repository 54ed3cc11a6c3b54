//! Seeded histories of churn, crashes, changes and renewals, with products in flight throughout.

use std::collections::HashMap;

use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::crew::{Rows, is_product, random_rows, transposed};
use super::*;
use crate::coordinator::encodings::Watch;
use crate::protocol::{EncodingId, MatrixId, WorkerId};
use crate::store::Matrix;

const HISTORIES: u64 = 8;
const STEPS: usize = 60;
const WIDTH: usize = 3;

struct JobUnderWay {
    job: JobId,
    b: Rows,
    is_transposed: bool,
    /// How many moments the matrix had had.
    moments: usize,
}

struct History {
    bench: Bench,
    rng: StdRng,
    id: MatrixId,
    /// The first three are present.
    workers: Vec<WorkerRow>,
    /// The matrix after each change. A deleted row is zeros.
    moments: Vec<Rows>,
    posted: Vec<JobUnderWay>,
    /// A renewal that has begun.
    claimed: Option<Matrix>,
    watch: Watch,
    /// The checksum of the share of A that each party was offered.
    seen: HashMap<(WorkerId, EncodingId), u32>,
}

impl History {
    async fn new(seed: u64) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let bench = Bench::new(&[]).await;
        let workers = bench.hire::<5>().await.to_vec();
        let a = random_rows(24, WIDTH, &mut rng);
        let leakage = [0.0, 1e-6][seed as usize % 2];
        let id = bench.store_body(json!({"a": a, "options": {"leakage": leakage, "renew": "auto"}})).await;
        let watch = Watch::default();
        Self {
            bench,
            rng,
            id,
            workers,
            moments: vec![a],
            posted: Vec::new(),
            claimed: None,
            watch,
            seen: HashMap::new(),
        }
    }

    async fn step(&mut self) {
        match self.rng.random_range(0..10) {
            0 => self.workers.shuffle(&mut self.rng),
            1 | 2 => self.change().await,
            3 | 4 => self.post().await,
            5 if self.rng.random_bool(0.4) => self.crash().await,
            6 if self.rng.random_bool(0.3) => _ = self.bench.matrices.renew(&self.id, None).await.unwrap(),
            _ => self.let_time_pass(0.6).await,
        }
    }

    async fn change(&mut self) {
        let mut a = self.moments[self.moments.len() - 1].clone();
        let row = self.rng.random_range(0..a.len());
        let entries = random_rows(1, WIDTH, &mut self.rng);
        let is_live = a[row] != [0.0; WIDTH];
        match self.rng.random_range(0..3) {
            0 if is_live => {
                self.bench.delete_rows(&self.id, &[row]).await;
                a[row].fill(0.0);
            }
            1 if is_live => {
                self.bench.write(&self.id, json!({"a": entries, "options": {"rows": [row]}})).await.unwrap();
                a[row].clone_from(&entries[0]);
            }
            _ => {
                self.bench.write(&self.id, json!({"a": entries})).await.unwrap();
                a.extend(entries);
            }
        }
        self.moments.push(a);
    }

    async fn post(&mut self) {
        let is_transposed = self.rng.random_bool(0.3);
        let height = if is_transposed { self.moments[self.moments.len() - 1].len() } else { WIDTH };
        let b = random_rows(height, 1, &mut self.rng);
        let job = self.bench.post_product(&self.id, &b, is_transposed).await;
        self.posted.push(JobUnderWay { job, b, is_transposed, moments: self.moments.len() });
    }

    async fn crash(&mut self) {
        self.bench.restart().await;
        self.claimed = None;
        self.watch = Watch::default();
    }

    /// Each present worker takes what is on offer, and gets round to it with this chance.
    async fn let_time_pass(&mut self, diligence: f64) {
        let bench = &self.bench;
        for worker in &self.workers[..3] {
            while let Some(lease) = bench.poll(worker, Duration::ZERO).await {
                let stored = bench.upkeep.rounds.assignment(&worker.id, &lease.id).await.unwrap().stored.unwrap();
                let first_seen = self.seen.entry((worker.id.clone(), stored.encoding_id)).or_insert(lease.a.crc32);
                assert_eq!(*first_seen, lease.a.crc32, "a party saw two shares of an encoding");
                if !self.rng.random_bool(diligence) {
                    break;
                }
                bench.serve(worker, &lease).await;
            }
        }
        bench.do_coding().await;
        bench.pass(4).await;
        bench.upkeep.review_jobs(&mut Default::default()).await.unwrap();
        let encodings = &bench.upkeep.encodings;
        if let Some(claimed) = self.claimed.take() {
            encodings.renew(&claimed).await;
        }
        if !encodings.review(&mut self.watch).await.unwrap().is_empty() {
            self.claimed = encodings.try_claim(&self.id).await.unwrap();
        }
    }

    /// Three honest workers stay, whoever they are.
    async fn settle(&mut self) {
        for _ in 0..100 {
            self.let_time_pass(1.0).await;
            let unfinished = self.bench.context.store.read().await.unwrap().unfinished_jobs().await.unwrap();
            if unfinished == 0 && !self.bench.describe(&self.id).await.renewing {
                return;
            }
        }
        panic!("products are stuck: {:?}", self.bench.describe(&self.id).await);
    }

    async fn assert_each_product_is_of_one_moment(&self) {
        for JobUnderWay { job, b, is_transposed, moments } in &self.posted {
            let since = &self.moments[moments - 1..];
            if let Some(failure) = self.bench.jobs.job(job).await.unwrap().failure {
                let has_grown = since.iter().any(|a| a.len() != b.len());
                assert!(*is_transposed && has_grown && failure.detail.contains("changed while"), "{failure:?}");
                continue;
            }
            let found = self.bench.product_of(job).await;
            let is_of = |a: &Rows| is_product(&found, &if *is_transposed { transposed(a) } else { a.clone() }, b);
            assert!(since.iter().any(is_of));
        }
    }
}

#[tokio::test]
async fn no_party_sees_two_shares_and_every_product_comes_and_is_of_one_moment() {
    let mut encodings = 0;
    for seed in 0..HISTORIES {
        let mut history = History::new(seed).await;
        for _ in 0..STEPS {
            history.step().await;
        }
        history.settle().await;
        history.assert_each_product_is_of_one_moment().await;
        assert_eq!(history.bench.exported(&history.id).await, history.moments[history.moments.len() - 1]);

        history.let_time_pass(1.0).await;
        let mut sql = history.bench.context.store.read().await.unwrap();
        assert!(sql.matrix(&history.id).await.unwrap().unwrap().retired.is_empty(), "{seed}");
        assert_eq!(sql.named_blobs().await.unwrap().len(), history.bench.blobs().await.len(), "{seed}");
        encodings += history.bench.describe(&history.id).await.encodings;
    }
    assert!(encodings > 4 * HISTORIES, "{encodings}");
}
