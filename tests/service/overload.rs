//! More synchronous products than a coordinator can take, and bodies that arrive slowly.

use futures_util::future::join_all;
use futures_util::stream;
use tokio::sync::watch;

use crate::support::*;

async fn metric(service: &Service, name: &str) -> u64 {
    let metrics = service.call("GET", "/metrics").await.text();
    metrics.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')).unwrap().parse().unwrap()
}

#[tokio::test]
async fn the_excess_is_refused_with_retry_after_and_leaks_nothing_and_the_rest_are_served() {
    const RUNNING: u64 = 32;
    const WAITING: u64 = 8;
    let service = Service::start_local(&[&format!("--max-queued-products={WAITING}")]).await;
    let (a, b) = Table::pair([12, 10, 1]);
    let workers = service.enrol(3).await;
    let matrix = service.store(&a, json!({})).await;

    let admitted = join_all((0..RUNNING + WAITING).map(|_| service.multiply(&matrix, &b)));
    let overload_and_then_work = async {
        eventually("the queue to fill", async || {
            let running = metric(&service, "sdmm_products_running").await;
            (running == RUNNING && metric(&service, "sdmm_products_waiting").await == WAITING).then_some(())
        })
        .await;
        assert!(metric(&service, "sdmm_memory_reserved_bytes{budget=\"products\"}").await > 0);
        let refusal = Reply::from(service.request("POST", &format!("{matrix}/multiply")).body(b.npy())).await;
        assert_eq!(refusal.headers["retry-after"], "2");
        assert!(refusal.problem(503, "overloaded").contains("--max-queued-products"));
        Vec::from_iter(workers.iter().map(|worker| service.run_worker(worker)))
    };
    let (products, _running) = tokio::join!(admitted, overload_and_then_work);
    assert!(products.iter().all(|product| product.error_from(&a.times(&b)) < 1e-7));
    assert_eq!(metric(&service, "sdmm_products_refused_total").await, 1);
    assert_eq!(service.get(&matrix).await["products"], RUNNING + WAITING);
}

#[tokio::test]
async fn chunked_bodies_that_have_yet_to_end_hold_up_nobody_and_are_all_served() {
    let service = Service::start_local(&["--max-memory=64M", "--stall-seconds=600"]).await;
    let (a, b) = Table::pair([12, 10, 1]);
    let _running: Vec<_> = service.enrol(3).await.iter().map(|worker| service.run_worker(worker)).collect();
    let matrix = service.store(&a, json!({})).await;

    let (may_end, ending) = watch::channel(false);
    let slow_product = async |_| {
        let mut head = b.npy();
        let tail = head.split_off(100);
        let mut ending = ending.clone();
        let last_chunk = stream::once(async move { ending.wait_for(|may_end| *may_end).await.map(|_| tail) });
        let body = reqwest::Body::wrap_stream(futures_util::StreamExt::chain(stream::iter([Ok(head)]), last_chunk));
        Reply::from(service.request("POST", &format!("{matrix}/multiply?timeout=120")).body(body)).await.status
    };
    let prompt_product = async {
        eventually("every slow body to begin", async || {
            // Each holds a KiB, which is the least that can be reserved.
            (metric(&service, "sdmm_memory_reserved_bytes{budget=\"transfers\"}").await >= 300 << 10).then_some(())
        })
        .await;
        assert!(service.multiply(&matrix, &b).await.error_from(&a.times(&b)) < 1e-7);
        may_end.send_replace(true);
    };
    let (statuses, ()) = tokio::join!(join_all((0..300).map(slow_product)), prompt_product);
    assert!(statuses.iter().all(|&status| status == 200), "{statuses:?}");
}
