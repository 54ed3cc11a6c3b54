//! Times the bucket's requests out when they stop moving, however long they take.
//!
//! `object_store` gives a whole request 30 seconds, which a slow link can never meet. Its read timeout does restart
//! with each piece of an answer, but not while a request's body goes up, so only requests with no body can use it.
//! An upload that stops moving is ended by `TCP_USER_TIMEOUT`, which `reqwest` sets to 30 seconds. That leaves a server
//! that takes a body and never answers, for which uploads have a limit that grows with their size.

use std::time::Duration;

use futures_util::future::BoxFuture;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService, ReqwestConnector,
};
use object_store::{ClientConfigKey, ClientOptions};

const SLOWEST_UPLOAD_BYTES_A_SECOND: f64 = 16_384.0;
/// Only so that an upload's answer cannot stop half-way for ever.
const LONGEST_UPLOAD: Duration = Duration::from_secs(6 * 3600);

#[derive(Debug)]
pub(super) struct Connector {
    pub stall: Duration,
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let is_default = |key| options.get_config_value(&key) == ClientOptions::default().get_config_value(&key);
        // An operator who sets AWS_TIMEOUT or AWS_READ_TIMEOUT gets what those mean.
        if !is_default(ClientConfigKey::Timeout) || !is_default(ClientConfigKey::ReadTimeout) {
            return ReqwestConnector::default().connect(options);
        }
        let client = |silence| {
            ReqwestConnector::default().connect(&options.clone().with_timeout_disabled().with_read_timeout(silence))
        };
        let downloads = client(self.stall)?;
        let uploads = client(LONGEST_UPLOAD)?;
        Ok(HttpClient::new(Service { downloads, uploads, stall: self.stall }))
    }
}

#[derive(Debug)]
struct Service {
    downloads: HttpClient,
    uploads: HttpClient,
    stall: Duration,
}

impl HttpService for Service {
    fn call<'service: 'call, 'call>(
        &'service self,
        request: HttpRequest,
    ) -> BoxFuture<'call, Result<HttpResponse, HttpError>> {
        Box::pin(async move {
            let bytes = request.body().content_length();
            if bytes == 0 {
                return self.downloads.execute(request).await.map_err(as_interruption);
            }
            let limit = self.stall + Duration::from_secs_f64(bytes as f64 / SLOWEST_UPLOAD_BYTES_A_SECOND);
            let answer = tokio::time::timeout(limit, self.uploads.execute(request)).await;
            answer.map_err(|elapsed| HttpError::new(HttpErrorKind::Timeout, elapsed))?.map_err(as_interruption)
        })
    }
}

/// A connection that closes just as a request is put on it gives an error that `object_store` does not know, and so
/// would not retry. It retries an interruption if the request is safe to repeat.
fn as_interruption(error: HttpError) -> HttpError {
    match error.kind() {
        HttpErrorKind::Unknown => HttpError::new(HttpErrorKind::Interrupted, error),
        _ => error,
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    const STALL: Duration = Duration::from_secs(1);

    /// Sends a body to a server that waits for `delay`, and then trickles `sent` of the 20 bytes that it promises.
    async fn exchange(body_bytes: usize, delay: Duration, sent: usize) -> Result<usize, HttpErrorKind> {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut request = HttpRequest::new(vec![0; body_bytes].into());
        *request.uri_mut() = format!("http://{}", listener.local_addr().unwrap()).parse().unwrap();
        tokio::spawn(async move {
            let mut socket = listener.accept().await?.0;
            socket.read_u8().await?;
            tokio::time::sleep(delay).await;
            socket.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 20\r\n\r\n").await?;
            for _ in 0..sent {
                tokio::time::sleep(STALL / 10).await;
                socket.write_all(b".").await?;
            }
            socket.read_to_end(&mut Vec::new()).await
        });
        // Naming a proxy, and excluding the server from it, keeps any proxy in the environment out of this.
        let options = ClientOptions::new().with_allow_http(true);
        let options = options.with_proxy_url(request.uri().to_string()).with_proxy_excludes("127.0.0.1");
        let client = Connector { stall: STALL }.connect(&options).unwrap();
        let answer = async { client.execute(request).await?.into_body().bytes().await };
        answer.await.map(|bytes| bytes.len()).map_err(|error| error.kind())
    }

    #[tokio::test]
    async fn a_slow_transfer_goes_on_and_a_silent_one_times_out() {
        let never = Duration::from_secs(3600);
        let timed_out = Err(HttpErrorKind::Timeout);
        let (slow_down, slow_up, cut_off, silent_down, silent_up) = tokio::join!(
            exchange(0, Duration::ZERO, 20),
            exchange(1 << 20, 2 * STALL, 20),
            exchange(0, Duration::ZERO, 5),
            exchange(0, never, 0),
            exchange(100, never, 0),
        );
        assert_eq!([slow_down, slow_up], [Ok(20); 2]);
        assert_eq!([cut_off, silent_down, silent_up], [timed_out; 3]);
    }
}
