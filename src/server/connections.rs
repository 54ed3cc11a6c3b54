//! Accepts connections: TLS, a cap on their number, timeouts on slow ones, and a graceful end.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::middleware::AddExtension;
use axum::{Extension, Router};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket};
use tokio_io_timeout::TimeoutWriter;
use tokio_util::task::TaskTracker;
use tower_layer::Layer;

use super::connection_limit::{ConnectionLimit, OpenConnection};
use super::throttle::Peer;
use super::tls::Tls;
use super::{App, middleware, verdicts};
use crate::platform;

/// Room for new connections to say who they are while the limit on requests is reached.
const SPARE_CONNECTIONS: usize = 128;
/// Those, the requests kept for the owner, and the store.
const SPARE_FILES: usize = 256;
/// Within the ten seconds that Docker allows after SIGTERM.
const GRACE: Duration = Duration::from_secs(6);

/// The router, telling each request which connection it came on.
type Routes = AddExtension<AddExtension<Router, Arc<OpenConnection>>, Peer>;

pub(super) fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    platform::allow_rebinding(&socket)?;
    socket.bind(address)?;
    // After a restart every worker comes back at once.
    socket.listen(4096)
}

/// Raises the limit on open files as far as allowed, and returns how many connections it leaves room for.
pub(super) fn that_fit() -> usize {
    // A transfer holds a file as well as a socket.
    let files = platform::raise_open_file_limit().map_or(usize::MAX, |files| files as usize);
    (files.saturating_sub(SPARE_FILES) / 2).max(files / 8)
}

/// A large buffer saves CPU, but stays with its connection, and hyper may hold three. So only a few can have one.
fn buffer_bytes(already_open: usize) -> usize {
    match already_open {
        0..32 => 128 << 10,
        32..64 => 64 << 10,
        _ => 32 << 10,
    }
}

pub(super) async fn serve(listener: TcpListener, tls: Option<&Tls>, app: App) {
    let router = middleware::wrap(super::routes::router(), &app);
    let connections = TaskTracker::new();
    let limit = ConnectionLimit::new(app.request_limits.capacity() + SPARE_CONNECTIONS);
    while let Some(accepted) = app.coordinator.stopping.run_until_cancelled(listener.accept()).await {
        let Ok((socket, peer)) = accepted else {
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        let peer = Peer(peer.ip().to_canonical());
        let Some((connection, permit)) = app.coordinator.stopping.run_until_cancelled(limit.admit(peer.0)).await else {
            break;
        };
        let tls = tls.map(Tls::acceptor);
        let app = app.clone();
        let evicted = connection.evicted.clone();
        let routes = (Extension(peer), Extension(connection)).layer(router.clone());
        let buffer_bytes = buffer_bytes(connections.len());
        let uploads = TaskTracker::new();
        let uploads_left = uploads.clone();
        let serving = async move {
            let _ = socket.set_nodelay(true).and_then(|()| platform::limit_unsent_bytes(&socket));
            let mut socket = TimeoutWriter::new(socket);
            socket.set_timeout(Some(app.settings.stall()));
            match tls {
                None => serve_connection(Box::pin(socket), routes, buffer_bytes, uploads, &app).await,
                Some(tls) => {
                    let handshake = tokio::time::timeout(app.settings.stall(), tls.accept(Box::pin(socket)));
                    let Ok(finished) = handshake.await else { return };
                    if let Ok(stream) = finished {
                        serve_connection(stream, routes, buffer_bytes, uploads, &app).await;
                    }
                }
            }
        };
        // Boxed, or the task would hold the large future twice over.
        let serving = Box::pin(serving);
        connections.spawn(async move {
            evicted.run_until_cancelled(serving).await;
            // A result that is still being judged keeps its connection's permit, so hanging up gains nobody room.
            uploads_left.close();
            uploads_left.wait().await;
            drop(permit);
        });
    }
    drop(listener);
    connections.close();
    let _ = tokio::time::timeout(GRACE, connections.wait()).await;
}

async fn serve_connection(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    routes: Routes,
    buffer_bytes: usize,
    uploads: TaskTracker,
    app: &App,
) {
    let routes = TowerToHyperService::new(routes);
    let service = service_fn(move |request| verdicts::answer(&routes, request, &uploads));
    let mut builder = http1::Builder::new();
    builder.max_buf_size(buffer_bytes).timer(TokioTimer::new()).header_read_timeout(app.settings.stall());
    let mut connection = std::pin::pin!(builder.serve_connection(TokioIo::new(stream), service));
    if app.coordinator.stopping.run_until_cancelled(connection.as_mut()).await.is_none() {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}
