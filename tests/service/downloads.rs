//! `HEAD`, `Accept`, ranges and conditions, on shares and products.

use crate::support::*;

async fn ask(caller: &Caller, method: &str, path: &str, headers: &[(&str, &str)]) -> Reply {
    Reply::from(
        headers.iter().fold(caller.request(method, path), |request, &(name, value)| request.header(name, value)),
    )
    .await
}

async fn check_conditions(caller: &Caller, path: &str) {
    let whole = ask(caller, "GET", path, &[]).await.expect(200);
    let tag = whole.headers["etag"].to_str().unwrap();
    let range = ("range", "bytes=100-");
    assert_eq!(ask(caller, "GET", path, &[range, ("if-range", tag)]).await.expect(206).body, whole.body[100..]);
    assert_eq!(ask(caller, "GET", path, &[range, ("if-range", "\"stale\"")]).await.expect(200).body, whole.body);
    assert_eq!(ask(caller, "GET", path, &[("if-none-match", tag)]).await.expect(304).headers["etag"], tag);
    ask(caller, "GET", path, &[("if-match", "\"stale\"")]).await.problem(412, "precondition_failed");

    let head = ask(caller, "HEAD", path, &[range]).await.expect(200);
    for name in ["content-length", "content-type", "content-range", "accept-ranges", "etag", "vary"] {
        assert_eq!(head.headers.get(name), whole.headers.get(name), "{name}");
    }
}

async fn product_bytes_sent(service: &Service) -> String {
    let metrics = service.call("GET", "/metrics").await.text();
    metrics.lines().find(|line| line.starts_with("sdmm_bytes_total{kind=\"products\"}")).unwrap().to_owned()
}

#[tokio::test]
async fn shares_and_products_are_sent_as_rfc_9110_says() {
    let service = Service::start(&[]).await;
    let table = Table::random(4, 4, 1);
    let job = service.submit(&table, &table, json!({"workers": 3, "lease_seconds": 600})).await;
    for worker in service.enrol(3).await {
        let lease = worker.lease().await;
        check_conditions(&worker, lease["a"]["url"].as_str().unwrap()).await;
        worker.finish(&lease).await;
    }
    service.product(&job).await;
    let product = format!("{job}/product");
    check_conditions(&service, &format!("{product}?format=npy")).await;

    let text = ask(&service, "GET", &product, &[("accept", "application/json;q=0, */*")]).await.expect(200);
    assert_eq!([&text.headers["content-type"], &text.headers["vary"]], ["text/csv", "accept"]);

    let sent = product_bytes_sent(&service).await;
    ask(&service, "HEAD", &product, &[("accept", "application/x-npy")]).await.expect(200);
    let head = ask(&service, "HEAD", &product, &[("accept", "text/csv")]).await.expect(200);
    assert_eq!(
        (head.headers.get("content-length"), &head.headers["content-type"]),
        (None, &text.headers["content-type"])
    );
    assert_eq!(product_bytes_sent(&service).await, sent);
}

#[tokio::test]
async fn head_states_the_length_that_get_sends_and_metrics_heed_quality() {
    let service = Service::start_local(&[]).await;
    for path in ["/", "/healthz", "/openapi.json", "/v1/jobs", "/v1/jobs/none", "/nowhere"] {
        let get = service.call("GET", path).await;
        let head = service.call("HEAD", path).await;
        assert_eq!((head.status, &head.headers["content-length"]), (get.status, &get.body.len().into()), "{path}");
    }
    for (accept, wanted) in [
        ("application/openmetrics-text;version=1.0.0;q=0.5,text/plain;version=0.0.4;q=0.3,*/*;q=0.2", "application/"),
        ("application/openmetrics-text;q=0, */*", "text/plain"),
    ] {
        let metrics = ask(&service, "GET", "/metrics", &[("accept", accept)]).await.expect(200);
        assert!(metrics.headers["content-type"].to_str().unwrap().starts_with(wanted), "{accept}");
    }
}
