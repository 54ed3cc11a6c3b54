//! The coordinator's HTTP face: routes, authentication, problems, OpenAPI and the pages.

mod active_request;
mod auth;
mod body;
mod connection_limit;
mod connections;
mod extract;
mod middleware;
mod openapi;
mod prefix;
mod problem;
mod querier;
mod request_limits;
mod routes;
mod throttle;
mod tls;
mod verdicts;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Context, ensure};
use futures_util::future::BoxFuture;
use tokio::net::TcpListener;

pub use routes::OPENAPI;

use self::request_limits::RequestLimits;
use self::throttle::Throttle;
use self::tls::Tls;
use crate::coordinator::{Clock, Coordinator, Limits, hash_token};
use crate::platform::tasks;
use crate::protocol::ByteSize;
use crate::store::{Location, Store};

/// `sdmm serve --help` explains each.
#[derive(Clone)]
pub struct Settings {
    pub listen: SocketAddr,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    pub allow_plain_http: bool,
    pub open_enrolment: bool,
    pub location: Location,
    pub limits: Limits,
    pub max_connections: u32,
    pub max_worker_connections: u32,
    pub stall_seconds: u16,
    pub min_rate: ByteSize,
}

const MIN_EXPOSED_TOKEN_CHARS: usize = 16;

impl Settings {
    fn stall(&self) -> Duration {
        Duration::from_secs(self.stall_seconds.into())
    }

    fn is_loopback(&self) -> bool {
        self.listen.ip().to_canonical().is_loopback()
    }

    /// Fails if the shares would cross a network in the clear.
    pub fn require_protected_wire(&self) -> anyhow::Result<()> {
        ensure!(
            self.is_loopback() || self.tls_cert.is_some() || self.allow_plain_http,
            "refusing to serve plain HTTP on {}: whoever reads the wire sees every share, and can recover the matrices. \
             Pass --tls-cert and --tls-key, or --allow-plain-http if a proxy or a VPN protects the wire",
            self.listen
        );
        Ok(())
    }
}

/// What every handler can reach.
struct Shared {
    coordinator: Coordinator,
    settings: Settings,
    owner_token_hash: String,
    request_limits: Arc<RequestLimits>,
    failed_logins: Throttle,
    applications: Throttle,
}

type App = Arc<Shared>;

/// A coordinator that has recovered its state and holds its port.
pub struct Server {
    app: App,
    listener: TcpListener,
    tls: Option<Tls>,
    url: String,
}

impl Server {
    pub async fn bind(settings: Settings, store: Store, owner_token: &str) -> anyhow::Result<Self> {
        settings.require_protected_wire()?;
        ensure!(
            settings.is_loopback() || owner_token.len() >= MIN_EXPOSED_TOKEN_CHARS,
            "the owner's token could be guessed: off loopback it needs at least {MIN_EXPOSED_TOKEN_CHARS} characters"
        );
        let tls = match (&settings.tls_cert, &settings.tls_key) {
            (Some(cert), Some(key)) => Some(Tls::load(cert, key).await?),
            _ => None,
        };
        // The port comes first, so that a start that fails for want of it has recovered and swept nothing.
        let listener = connections::listen(settings.listen)
            .with_context(|| format!("cannot listen on {}; choose another address with --listen", settings.listen))?;
        let url = format!("{}://{}", if tls.is_some() { "https" } else { "http" }, listener.local_addr()?);
        let coordinator = Coordinator::start(store, Clock::steady(), settings.limits.clone()).await?;
        let most_connections = connections::that_fit().min(settings.max_connections as usize);
        let app = Arc::new(Shared {
            request_limits: RequestLimits::new(most_connections, settings.max_worker_connections as usize),
            coordinator,
            settings,
            owner_token_hash: hash_token(owner_token),
            failed_logins: Throttle::new(throttle::FAILED_LOGINS),
            applications: Throttle::new(throttle::APPLICATIONS),
        });
        Ok(Self { app, listener, tls, url })
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    /// Serves until `shutdown`, and then gives the requests in progress a few seconds to finish.
    pub async fn run(self, shutdown: BoxFuture<'_, ()>) -> anyhow::Result<()> {
        let app = self.app.clone();
        let coordinator = &self.app.coordinator;
        let stop = async {
            shutdown.await;
            coordinator.stopping.cancel();
        };
        tasks::spawn(coordinator.upkeep.clone().run());
        let renew = async {
            if let Some(tls) = &self.tls {
                coordinator.stopping.run_until_cancelled(tls.follow_renewals()).await;
            }
        };
        tokio::join!(stop, renew, connections::serve(self.listener, self.tls.as_ref(), app));
        // A store that does not answer must not keep the process from exiting.
        Ok(tokio::time::timeout(Duration::from_secs(3), coordinator.upkeep.stop()).await.unwrap_or(Ok(()))?)
    }
}

/// These mutexes guard counts, which stay usable after a panic.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
