//! No token can fill the coordinator, and nobody can keep the owner out.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};

use crate::support::*;

/// One token may then have four requests in progress, two of them long polls.
const SIXTEEN_CONNECTIONS: [&str; 2] = ["--max-connections=16", "--stall-seconds=600"];
/// More than there is room for, even among the connections that are not in use.
const FLOOD: usize = 200;

/// Sends the text, and leaves the connection open and unread.
async fn open(caller: &Caller, text: &str) -> TcpStream {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(4096).unwrap();
    let mut stream = socket.connect(caller.url["http://".len()..].parse().unwrap()).await.unwrap();
    stream.write_all(text.as_bytes()).await.unwrap();
    stream
}

async fn start_request(caller: &Caller, line: &str, body_bytes: usize) -> TcpStream {
    let headers = format!("Host: x\r\nAuthorization: Bearer {}\r\nContent-Length: {body_bytes}", caller.token);
    open(caller, &format!("{line} HTTP/1.1\r\n{headers}\r\n\r\n")).await
}

async fn status(stream: &mut TcpStream) -> u16 {
    let mut start = [0; "HTTP/1.1 200".len()];
    stream.read_exact(&mut start).await.unwrap();
    String::from_utf8_lossy(&start[9..]).parse().unwrap()
}

/// Makes the request once more than is allowed, sees one refused, and returns those in progress.
async fn hog(caller: &Caller, line: &str, body_bytes: usize, allowed: usize) -> Vec<TcpStream> {
    let mut streams = Vec::new();
    for _ in 0..=allowed {
        streams.push(start_request(caller, line, body_bytes).await);
    }
    let answers = streams.iter_mut().map(|stream| Box::pin(status(stream)));
    let (status, refused, _) = futures_util::future::select_all(answers).await;
    assert_eq!(status, 503, "{line}");
    streams.remove(refused);
    streams
}

const POLL: &str = "POST /v1/leases?wait=300";

#[tokio::test]
async fn a_token_that_hogs_long_polls_leaves_room_for_its_own_work_for_others_and_for_the_owner() {
    let service = Service::start_local(&SIXTEEN_CONNECTIONS).await;
    let workers = service.enrol(2).await;
    let polls = hog(&workers[0], POLL, 0, 2).await;
    let refusal = workers[0].call("POST", "/v1/leases?wait=300").await.problem(503, "overloaded");
    assert!(refusal.contains("--max-worker-connections"), "{refusal}");
    workers[0].call("POST", "/v1/leases").await.expect(204);
    workers[1].call("POST", "/v1/leases?wait=0.01").await.expect(204);

    drop(polls);
    let poll = async || workers[0].call("POST", "/v1/leases?wait=0.01").await.status;
    eventually("closed polls to be forgotten", async || (poll().await == 204).then_some(())).await;
    service.call("DELETE", &format!("/v1/workers/{}", workers[0].id)).await.expect(204);
}

#[tokio::test]
async fn slow_downloads_and_uploads_count_against_their_token() {
    let service = Service::start_local(&SIXTEEN_CONNECTIONS).await;
    // The share of A is more than the sockets' buffers take.
    let workers = service.enrol(3).await;
    let (a, b) = Table::pair([1200, 1000, 1]);
    service.submit(&a, &b, json!({"scheme": "dft", "partitions": [1], "lease_seconds": 600})).await;
    let greedy = &workers[0];
    let lease = workers[0].lease().await;
    let [download, upload] = [("GET", "a"), ("PUT", "result")]
        .map(|(method, file)| format!("{method} {}", lease[file]["url"].as_str().unwrap()));

    let mut downloads = Vec::new();
    for wanted in [200, 200, 200, 200, 503] {
        downloads.push(start_request(greedy, &download, 0).await);
        assert_eq!(status(downloads.last_mut().unwrap()).await, wanted);
    }
    workers[1].work().await;
    let other_lease = workers[2].lease().await;
    let _uploads = hog(&workers[2], &format!("PUT {}", other_lease["result"]["url"].as_str().unwrap()), 9728, 4).await;
    assert_eq!(status(&mut start_request(greedy, &upload, 9728).await).await, 503);

    drop(downloads);
    let heartbeat = format!("/v1/leases/{}/heartbeat", lease["id"].as_str().unwrap());
    eventually("room", async || (greedy.call("POST", &heartbeat).await.status == 200).then_some(())).await;
}

#[tokio::test]
async fn idle_and_anonymous_connections_make_way_and_requests_in_progress_do_not() {
    let service = Service::start_local(&SIXTEEN_CONNECTIONS).await;
    let workers = service.enrol(2).await;
    let mut polls = hog(&workers[1], POLL, 0, 2).await;
    let mut crowd = Vec::new();
    for _ in 0..FLOOD {
        crowd.push(start_request(&workers[0], "POST /v1/leases", 0).await);
        assert_eq!(status(crowd.last_mut().unwrap()).await, 204);
    }
    for text in ["", "GET /v1/jobs HTT", "POST /v1/applications HTTP/1.1\r\nContent-Length: 99\r\n\r\n{"] {
        let mut oldest = crowd.remove(0);
        crowd.clear();
        for _ in 0..FLOOD {
            crowd.push(open(&service, text).await);
        }
        service.get("/v1/workers").await;
        workers[0].call("POST", "/v1/leases").await.expect(204);
        // Only its being closed ends this.
        let _ = oldest.read_to_end(&mut Vec::new()).await;
    }
    service.call("DELETE", &format!("/v1/workers/{}", workers[1].id)).await.expect(204);
    assert_eq!(status(&mut polls[0]).await, 401);
}

#[tokio::test]
async fn the_owner_has_room_when_many_parties_take_every_seat() {
    let service = Service::start_local(&["--max-connections=4", "--stall-seconds=600"]).await;
    let workers = service.enrol(5).await;
    let mut polls = Vec::new();
    for worker in &workers[..4] {
        polls.extend(hog(worker, POLL, 0, 1).await);
    }
    assert!(workers[4].call("POST", "/v1/leases").await.problem(503, "overloaded").contains("--max-connections"));
    service.call("DELETE", &format!("/v1/workers/{}", workers[0].id)).await.expect(204);
    assert_eq!(status(&mut polls[0]).await, 401);
    eventually("room", async || (workers[4].call("POST", "/v1/leases").await.status == 204).then_some(())).await;
}

#[tokio::test]
async fn a_party_with_more_machines_than_it_may_connect_still_works() {
    let service = Service::start_local(&["--max-worker-connections=2"]).await;
    let workers = service.enrol(3).await;
    let (a, b) = Table::pair([9; 3]);
    let machines = [0, 0, 0].map(|party| service.run_worker(&workers[party]));
    let refused = || machines.iter().any(|machine| machine.log().contains("will keep trying"));
    eventually("a refusal", async || refused().then_some(())).await;
    let job = service.submit(&a, &b, json!({})).await;
    for worker in &workers[1..] {
        worker.work().await;
    }
    assert!(service.product(&job).await.error_from(&a.times(&b)) < 1e-7);
}

#[tokio::test]
async fn a_start_that_cannot_have_its_port_sweeps_nothing() {
    let mut service = Service::start_local(&[]).await;
    service.process.kill();
    let orphan = service.dir().join(format!("sdmm-data/blobs/j_{}.shares.1", "a".repeat(32)));
    std::fs::write(&orphan, "left by a crash").unwrap();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let refused =
        sdmm(service.dir(), ["serve", &format!("--listen={}", taken.local_addr().unwrap())]).output().unwrap();
    assert!(String::from_utf8_lossy(&refused.stderr).contains("cannot listen on") && orphan.exists());
}
