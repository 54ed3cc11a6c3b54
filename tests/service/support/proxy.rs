//! A reverse proxy on loopback, which misbehaves when it is told to.

use std::sync::{Arc, Mutex};

use axum::extract::Request;
use axum::response::{IntoResponse, Response};

use super::{Caller, Reply};

type Fault = dyn FnMut(&Request) -> Option<Response> + Send;

/// Returns its URL. It forwards each request unless `fault` answers it.
pub async fn proxy(target: &str, fault: impl FnMut(&Request) -> Option<Response> + Send + 'static) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let target = target.to_owned();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let fault = Arc::new(Mutex::new(fault)) as Arc<Mutex<Fault>>;
    let forward = move |request: Request| async move {
        let instead = fault.lock().unwrap()(&request);
        let (head, body) = request.into_parts();
        let body = axum::body::to_bytes(body, usize::MAX).await.unwrap_or_default();
        if let Some(answer) = instead {
            return answer;
        }
        let onward = Caller::new(&target, "").request(head.method.as_str(), &head.uri.to_string());
        match Reply::try_from(onward.headers(head.headers).body(body)).await {
            Ok(Reply { status, mut headers, body }) => {
                headers.remove("transfer-encoding");
                (axum::http::StatusCode::from_u16(status).unwrap(), headers, body).into_response()
            }
            Err(_) => axum::http::StatusCode::BAD_GATEWAY.into_response(),
        }
    };
    tokio::spawn(axum::serve(listener, axum::Router::new().fallback(forward)).into_future());
    url
}
