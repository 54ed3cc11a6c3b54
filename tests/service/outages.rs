//! PostgreSQL and the bucket, behind relays that can be cut.

use reqwest::Url;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use crate::support::*;

struct Relay {
    url: String,
    up: watch::Sender<bool>,
    /// How many new connections it has dropped.
    refusals: watch::Receiver<usize>,
}

impl Relay {
    /// While it is down, it drops every connection.
    async fn to(server: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut url = Url::parse(server).unwrap();
        let target = ("127.0.0.1", url.port().unwrap());
        let (up, state) = watch::channel(true);
        let (refused, refusals) = watch::channel(0);
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        tokio::spawn(async move {
            while let Ok((mut near, _)) = listener.accept().await {
                if !*state.borrow() {
                    refused.send_modify(|count| *count += 1);
                    continue;
                }
                let mut state = state.clone();
                tokio::spawn(async move {
                    let carry = async {
                        tokio::io::copy_bidirectional(&mut near, &mut TcpStream::connect(target).await?).await
                    };
                    tokio::select! { biased; _ = state.wait_for(|up| !up) => {}, _ = carry => {} }
                });
            }
        });
        Self { url: url.as_str().trim_end_matches('/').to_owned(), up, refusals }
    }
}

#[tokio::test]
#[ignore = "needs the servers of .ci/with-services"]
async fn a_job_outlasts_outages_of_the_bucket_and_the_database() {
    let (Some(database_url), Some(blob_url)) = backend::fresh().await else { panic!("the servers are not named") };
    let database = Relay::to(&database_url).await;
    let bucket = Relay::to(&std::env::var("AWS_ENDPOINT").unwrap()).await;
    let dir = tempfile::tempdir().unwrap();
    let process = Process::spawn(
        sdmm(dir.path(), ["serve", "--listen=127.0.0.1:0", "--database-url", &database.url, "--blob-url", &blob_url])
            .envs([("AWS_ENDPOINT", bucket.url.as_str()), ("SDMM_TOKEN", OWNER_TOKEN)]),
    );
    let owner = Caller::new(&process.listening_url().await, OWNER_TOKEN);
    let workers = owner.enrol(3).await;
    let (a, b) = Table::pair([20; 3]);
    let job = owner.submit(&a, &b, json!({})).await;

    // A blip that outlasts a few tries is ridden out within the request.
    let lease = workers[0].lease().await;
    bucket.up.send_replace(false);
    tokio::join!(workers[0].finish(&lease), async {
        bucket.refusals.clone().wait_for(|&count| count >= 3).await.unwrap();
        bucket.up.send_replace(true);
    });

    let lease = workers[1].lease().await;
    let result = workers[1].compute(&lease).await.npy();
    bucket.up.send_replace(false);
    let download = workers[1].call("GET", lease["a"]["url"].as_str().unwrap());
    let refusals = tokio::join!(download, workers[1].upload(&lease, result), owner.call("GET", "/readyz"));
    for refusal in <[Reply; 3]>::from(refusals) {
        refusal.problem(503, "store_unavailable");
    }
    assert_eq!(owner.get(&job).await["notes"].to_string().matches("storage was unavailable").count(), 1);
    bucket.up.send_replace(true);

    database.up.send_replace(false);
    owner.call("GET", "/readyz").await.problem(503, "store_unavailable");
    process.logs("could not look after the jobs").await;
    database.up.send_replace(true);
    process.logs("held leases start afresh").await;

    workers[1].finish(&lease).await;
    workers[2].work().await;
    assert!(owner.product(&job).await.error_from(&a.times(&b)) < 1e-7);
    let record = owner.get(&format!("/v1/workers/{}", workers[1].id)).await;
    assert_eq!([&record["expired"], &record["rejected"]], [0, 0]);
    assert!(!process.log().contains(Url::parse(&database_url).unwrap().password().unwrap()));
}
