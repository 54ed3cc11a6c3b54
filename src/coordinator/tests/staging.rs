//! Uploads against the storage limit.

use futures_util::StreamExt;

use super::*;
use crate::store::Staged;

const LIMIT: u64 = 100_000;

impl Bench {
    /// Stages files of these many kilobytes in one request, with no length declared. Also gives how many were read.
    async fn stage_kilobytes(&self, files: &[usize]) -> (Result<Vec<Staged>>, usize) {
        let mut admission = self.admission.permit_upload(None, None).await.unwrap();
        let mut staged = Vec::new();
        let mut read = 0;
        for &kilobytes in files {
            let chunks = stream::repeat(Ok(Bytes::from_static(&[b' '; 1000]))).take(kilobytes).inspect(|_| read += 1);
            match admission.stage(Box::pin(chunks)).await {
                Ok(file) => staged.push(file),
                Err(error) => return (Err(error), read),
            }
        }
        (Ok(staged), read)
    }
}

#[tokio::test]
async fn an_upload_is_refused_at_the_first_byte_that_does_not_fit_and_frees_its_room() {
    let bench = Bench::new(&[&format!("--max-stored={LIMIT}")]).await;
    let refusal = async |files: &[usize]| {
        let (outcome, read) = bench.stage_kilobytes(files).await;
        (code(outcome), read)
    };
    assert_eq!(code(bench.admission.permit_upload(Some(LIMIT + 1), None).await), Some(Code::TooLarge));
    assert_eq!(refusal(&[60, 1_000_000]).await, (Some(Code::TooLarge), 101));

    let held = bench.stage_kilobytes(&[90, 5]).await.0.unwrap();
    assert_eq!(code(bench.admission.permit_upload(Some(5001), None).await), Some(Code::StorageFull));
    assert_eq!(refusal(&[50]).await, (Some(Code::StorageFull), 6));
    assert_eq!(code(bench.intake.submit(bench.upload(json!({})).await, None).await), Some(Code::StorageFull));
    drop(held);
    assert_eq!(refusal(&[100]).await, (None, 100));
}

#[tokio::test]
async fn an_upload_counts_once_beside_the_jobs_and_a_retry_is_not_crowded_out_by_its_own() {
    let bench = Bench::new(&[&format!("--max-stored={LIMIT}")]).await;
    let key = Some("once".to_owned());
    let job = bench.intake.submit(bench.upload(json!({})).await, key.clone()).await.unwrap().id;
    while bench.state(&job).await == JobState::Encoding {
        tokio::task::yield_now().await;
    }
    let free = LIMIT - bench.context.store.read().await.unwrap().stored_bytes().await.unwrap();
    assert_eq!(code(bench.admission.permit_upload(Some(free), None).await), None);
    assert_eq!(code(bench.admission.permit_upload(Some(free + 1), None).await), Some(Code::StorageFull));
    assert_eq!(code(bench.admission.permit_upload(Some(free + 1), key).await), None);

    // Room that is freed during an upload is there for it.
    let mut admission = bench.admission.permit_upload(None, None).await.unwrap();
    bench.jobs.delete_job(&job).await.unwrap();
    admission.stage(Box::pin(stream::iter([Ok(vec![0; LIMIT as usize].into())]))).await.unwrap();
}
