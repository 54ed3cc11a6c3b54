//! Taking over from a coordinator that has died or frozen, and cleaning up after it.

use super::*;
use crate::matrix::Lender;
use crate::store::{Encoding, Event, blob_key, blocking};

impl Bench {
    async fn put_blob(&self, key: &str) -> crate::store::Span {
        let staged = self.upload(json!({})).await.files.remove(0);
        let span = staged.whole(key);
        self.context.store.blobs.commit(staged, key).await.unwrap();
        span
    }

    /// A job as a crash leaves it when it has been posted and no more.
    pub(super) async fn unencoded_job(&self) -> JobId {
        let id = self.post(json!({})).await;
        let mut sql = self.context.store.write().await.unwrap();
        let mut job = sql.job(&id).await.unwrap().unwrap();
        sql.withdraw_shares(&mut job).await.unwrap();
        job.state = JobState::Encoding;
        job.encoding = Encoding::planned(job.encoding.plan);
        sql.save_job(&mut job).await.unwrap();
        sql.commit().await.unwrap();
        id
    }

    /// The coordinator dies in this stage, with the job claimed and a blob of this kind written. The next takes it up.
    async fn crash_during(&mut self, stage: JobState, id: &JobId, blob_kind: &str) {
        assert_eq!(self.upkeep.coder.try_claim(id).await.unwrap().unwrap().state, stage);
        self.put_blob(&blob_key(id, blob_kind)).await;
        self.restart().await;
        if !self.context.store.is_exclusive() {
            // For all that the new coordinator knows, the claim is that of a live one.
            self.pass(16).await;
        }
        let mut wake_ups = self.context.store.events.subscribe(Event::Upkeep);
        self.upkeep.tend_if_due(true).await.unwrap();
        while self.state(id).await == stage {
            let woken = tokio::time::timeout(routes::PATIENCE, wake_ups.changed()).await;
            woken.expect("the job was not taken up").unwrap();
        }
    }
}

#[tokio::test]
async fn a_crash_during_encoding_or_decoding_loses_nothing_and_leaves_nothing() {
    let mut bench = Bench::new(&[]).await;
    let workers = bench.hire::<3>().await;
    let job = bench.unencoded_job().await;
    bench.crash_during(JobState::Encoding, &job, "shares").await;
    assert_eq!(bench.state(&job).await, JobState::Running);
    bench.work(&workers).await;
    bench.crash_during(JobState::Decoding, &job, "product").await;
    assert_eq!(bench.state(&job).await, JobState::Completed);
    bench.assert_completes(&job).await;
    bench.upkeep.sweep(true).await.unwrap();
    assert_eq!(bench.blobs().await, ["product"]);
}

#[tokio::test]
async fn a_coordinator_that_thaws_after_a_takeover_cannot_replace_the_shares_or_the_product() {
    let bench = Bench::new(&[]).await;
    let other = bench.twin().await;
    let workers = bench.hire::<3>().await;
    let job = bench.unencoded_job().await;
    let frozen = other.upkeep.coder.try_claim(&job).await.unwrap().unwrap();
    let input = frozen.request.inputs[0].clone();
    assert!(bench.upkeep.coder.try_claim(&job).await.unwrap().is_none());
    bench.pass(16).await;
    assert_eq!(bench.settle(&job).await.state, JobState::Running);
    bench.work(&workers[..1]).await;

    // It still has the inputs open, and finishes an encoding of its own.
    bench.put_blob(&input.key).await;
    other.upkeep.coder.work_on(&frozen).await;
    bench.context.store.blobs.erase(vec![input.key]).await;
    assert_eq!(bench.blobs().await, ["result", "shares"]);
    bench.work(&workers[1..]).await;

    let frozen = other.upkeep.coder.try_claim(&job).await.unwrap().unwrap();
    bench.pass(16).await;
    let taken_over = bench.upkeep.coder.try_claim(&job).await.unwrap().unwrap();
    other.upkeep.coder.work_on(&frozen).await;
    assert_eq!(bench.state(&job).await, JobState::Decoding);
    bench.upkeep.coder.work_on(&taken_over).await;
    other.upkeep.coder.work_on(&frozen).await;
    bench.assert_completes(&job).await;
    assert_eq!(bench.blobs().await, ["product"]);
}

#[tokio::test]
async fn the_sweep_spares_what_may_be_in_progress_and_what_is_not_ours() {
    let bench = Bench::new(&[]).await;
    let running = bench.post(json!({})).await;
    let cancelled = bench.post(json!({})).await;
    bench.jobs.cancel_job(&cancelled).await.unwrap();
    let unborn = format!("j_{}", "0".repeat(32));
    for key in [
        blob_key(&running, "result"),
        blob_key(&running, "input"),
        blob_key(&cancelled, "product"),
        blob_key(&unborn, "input"),
    ] {
        bench.put_blob(&key).await;
    }
    bench.put_blob("someone.elses.file").await;
    bench.upkeep.sweep(false).await.unwrap();
    assert_eq!(bench.blobs().await, ["elses", "input", "input", "result", "shares"]);
    bench.upkeep.sweep(true).await.unwrap();
    assert_eq!(bench.blobs().await, ["elses", "input", "shares"]);
}

#[tokio::test]
async fn a_damaged_blob_fails_its_own_job_and_blames_no_worker() {
    for kind in ["input", "shares", "result", "product"] {
        let bench = Bench::new(&[]).await;
        let workers = bench.hire::<3>().await;
        let job = bench.unencoded_job().await;
        let damage = async || {
            let blobs = bench.context.store.blobs.clone();
            let key =
                blobs.list().await.unwrap().into_iter().map(|(key, _)| key).find(|key| key.contains(kind)).unwrap();
            let rubbish = blocking(move || {
                let writer = blobs.create(None)?;
                writer.write_at(0, &[b'1'; 20_000])?;
                writer.finish()
            });
            bench.context.store.blobs.commit(rubbish.await.unwrap(), &key).await.unwrap();
        };
        if kind != "input" {
            bench.settle(&job).await;
            bench.work(&workers[..2]).await;
            let lease = bench.ask(&workers[2]).await.unwrap();
            let result = bench.compute(&workers[2], &lease).await;
            if kind == "shares" {
                damage().await;
            }
            assert_eq!(
                code(bench.send(&workers[2], &lease, &result).await),
                (kind == "shares").then_some(Code::StorageDamaged)
            );
        }
        if kind == "product" {
            bench.settle(&job).await;
            damage().await;
            let download = bench.jobs.product_file(&job).await.unwrap();
            assert_eq!(code(download.stream(0..1280).await), Some(Code::StorageDamaged));
        } else if kind != "shares" {
            damage().await;
        }
        assert_eq!(bench.settle(&job).await.failure.unwrap().code, "storage_damaged", "{kind}");
        assert_eq!(bench.workers.worker(&workers[2].id).await.unwrap().rejected, 0);

        let next = bench.post(json!({})).await;
        bench.work(&workers).await;
        bench.assert_completes(&next).await;
    }
}

#[tokio::test]
async fn a_blob_written_in_any_order_reads_back_in_any_pieces() {
    use rand::prelude::*;
    let bench = Bench::new(&[]).await;
    let blobs = bench.context.store.blobs.clone();
    let rng = &mut StdRng::seed_from_u64(1);
    let mut content = vec![0; 20_000_003];
    rng.fill_bytes(&mut content);
    let mut cuts: Vec<usize> =
        (0..40).map(|_| rng.random_range(0..content.len())).flat_map(|at| [at, at + at % 5000]).collect();
    cuts.extend([0, content.len()]);
    cuts.retain(|&at| at <= content.len());
    cuts.sort();
    let mut pieces: Vec<_> = cuts.windows(2).map(|pair| pair[0]..pair[1]).collect();
    pieces.shuffle(rng);

    let writer = blobs.create(Some(1000)).unwrap();
    pieces.iter().for_each(|piece| writer.write_at(piece.start as u64, &content[piece.clone()]).unwrap());
    let staged = writer.finish().unwrap();
    let whole = staged.whole("blob");
    let part = staged.span("blob", cuts[7] as u64..cuts[70] as u64);
    assert_eq!([whole.crc32, part.crc32], [&content[..], &content[cuts[7]..cuts[70]]].map(crc32fast::hash));
    blobs.commit(staged, "blob").await.unwrap();
    let read = move || {
        blobs.read(&part)?.verify()?;
        let reader = blobs.read(&whole)?;
        for piece in pieces.into_iter().filter(|piece| !piece.is_empty()).chain(Some(3..content.len())) {
            assert!(reader.lend(piece.clone())?.scalars::<u8>() == &content[piece]);
        }
        Ok::<_, std::io::Error>(())
    };
    blocking(read).await.unwrap();
}
