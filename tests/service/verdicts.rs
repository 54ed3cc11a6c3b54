//! A wrong result counts against its worker, whether or not that waits for the answer.

use std::io::Write;
use std::net::TcpStream;

use crate::support::*;

/// Small enough to arrive whole before the coordinator has looked at it, and large enough to take a while to check.
const SHAPES: [[usize; 3]; 2] = [[4, 4, 4], [400, 40, 400]];

fn options() -> Value {
    json!({"scheme": "dft", "partitions": [1]})
}

async fn lie_and_hang_up(service: &Service, liar: &Caller, by_columns: bool) {
    let lease = liar.lease().await;
    let mut result = liar.compute(&lease).await;
    result.entries.iter_mut().for_each(|entry| *entry *= 2.0);
    let file = if by_columns { result.npy_by_columns() } else { result.npy() };
    let head = format!(
        "PUT {} HTTP/1.1\r\nHost: sdmm\r\nAuthorization: Bearer {}\r\nContent-Length: {}\r\n\r\n",
        lease["result"]["url"].as_str().unwrap(),
        liar.token,
        file.len()
    );
    let mut socket = TcpStream::connect(service.url.trim_start_matches("http://")).unwrap();
    socket.write_all(&[head.as_bytes(), &file].concat()).unwrap();
    drop(socket);

    let path = format!("/v1/workers/{}", liar.id);
    eventually("the strike", async || (service.get(&path).await["rejected"] == 1).then_some(())).await;
}

#[tokio::test]
async fn a_liar_that_hangs_up_on_a_job_gets_its_strike() {
    for shape in SHAPES {
        let service = Service::start(&[]).await;
        let workers = service.enrol(3).await;
        let (a, b) = Table::pair(shape);
        service.submit(&a, &b, options()).await;
        lie_and_hang_up(&service, &workers[0], false).await;
        lie_and_hang_up(&service, &workers[1], true).await;
    }
}

#[tokio::test]
async fn so_does_one_that_hangs_up_on_either_route_of_a_stored_matrix() {
    for shape in SHAPES {
        let service = Service::start(&[]).await;
        let workers = service.enrol(3).await;
        let (a, b) = Table::pair(shape);
        let matrix = service.store(&a, options()).await;

        let job = Reply::from(service.files_request(&format!("{matrix}/jobs"), "b", &b, &json!({}))).await.location();
        lie_and_hang_up(&service, &workers[0], false).await;
        service.call("DELETE", &job).await.expect(204);

        let request = service.request("POST", &format!("{matrix}/multiply?timeout=120")).body(b.npy());
        let product = tokio::spawn(request.send());
        lie_and_hang_up(&service, &workers[1], false).await;
        product.abort();
    }
}
