//! Accepts connections: TLS, a cap on their number, timeouts on slow ones, and a graceful end.

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use axum::{Extension, Router};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::Semaphore;
use tokio_io_timeout::TimeoutWriter;
use tokio_rustls::TlsAcceptor;
use tokio_util::task::TaskTracker;
use tower_layer::Layer;

use super::{App, middleware};

/// Connections past the cap that are still told why they are turned away.
const POLITE_REFUSALS: usize = 128;
/// Within the ten seconds that Docker allows after SIGTERM.
const GRACE: Duration = Duration::from_secs(6);

/// The address that a request came from.
#[derive(Clone, Copy)]
pub(super) struct Peer(pub std::net::IpAddr);

pub(super) fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    // After a restart every worker comes back at once.
    socket.listen(4096)
}

pub(super) async fn tls_acceptor(cert: &Path, key: &Path) -> anyhow::Result<TlsAcceptor> {
    let read =
        async |path: &Path| tokio::fs::read(path).await.with_context(|| format!("cannot read {}", path.display()));
    let chain = CertificateDer::pem_slice_iter(&read(cert).await?)
        .collect::<Result<Vec<_>, _>>()
        .ok()
        .filter(|chain| !chain.is_empty());
    let chain = chain.with_context(|| format!("{} holds no PEM certificate", cert.display()))?;
    let private = PrivateKeyDer::from_pem_slice(&read(key).await?).ok();
    let private = private.with_context(|| format!("{} holds no unencrypted PEM private key", key.display()))?;
    let config = rustls::ServerConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, private)
        .context("--tls-cert and --tls-key do not make a usable pair")?;
    Ok(TlsAcceptor::from(Arc::new(config)))
}

/// Raises the limit on open files as far as allowed, and returns how many connections it leaves room for.
fn connections_that_fit() -> usize {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    // A transfer holds a file as well as a socket.
    getrlimit(Resource::Nofile).current.map_or(usize::MAX, |files| files as usize / 2)
}

/// A large buffer saves CPU, but stays with its connection, and hyper may hold three. So only a few can have one.
fn buffer_bytes(already_open: usize) -> usize {
    match already_open {
        0..32 => 128 << 10,
        32..64 => 64 << 10,
        _ => 32 << 10,
    }
}

pub(super) async fn serve(listener: TcpListener, tls: Option<TlsAcceptor>, app: App) {
    let (router, refusal) =
        (middleware::wrap(super::routes::router(), &app), middleware::wrap(middleware::overloaded(), &app));
    let slots = Arc::new(Semaphore::new(connections_that_fit().min(app.settings.max_connections as usize)));
    let (spare_slots, connections) = (Arc::new(Semaphore::new(POLITE_REFUSALS)), TaskTracker::new());
    while let Some(accepted) = app.coordinator.stopping.run_until_cancelled(listener.accept()).await {
        let Ok((socket, peer)) = accepted else {
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        let admitted = slots.clone().try_acquire_owned().map(|slot| (slot, router.clone()));
        let Ok((slot, router)) =
            admitted.or_else(|_| spare_slots.clone().try_acquire_owned().map(|slot| (slot, refusal.clone())))
        else {
            continue;
        };
        let (tls, app, peer) = (tls.clone(), app.clone(), Peer(peer.ip().to_canonical()));
        let buffer_bytes = buffer_bytes(connections.len());
        connections.spawn(async move {
            let _ = socket.set_nodelay(true);
            let mut socket = TimeoutWriter::new(socket);
            socket.set_timeout(Some(app.settings.stall()));
            match tls {
                None => converse(Box::pin(socket), router, peer, buffer_bytes, &app).await,
                Some(tls) => {
                    if let Ok(Ok(stream)) =
                        tokio::time::timeout(app.settings.stall(), tls.accept(Box::pin(socket))).await
                    {
                        converse(stream, router, peer, buffer_bytes, &app).await;
                    }
                }
            }
            drop(slot);
        });
    }
    drop(listener);
    connections.close();
    let _ = tokio::time::timeout(GRACE, connections.wait()).await;
}

async fn converse(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    router: Router,
    peer: Peer,
    buffer_bytes: usize,
    app: &App,
) {
    let service = TowerToHyperService::new(Extension(peer).layer(router));
    let mut builder = http1::Builder::new();
    builder.max_buf_size(buffer_bytes).timer(TokioTimer::new()).header_read_timeout(app.settings.stall());
    let mut connection = std::pin::pin!(builder.serve_connection(TokioIo::new(stream), service));
    if app.coordinator.stopping.run_until_cancelled(connection.as_mut()).await.is_none() {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}
