//! The certificate and its key, read again when their files change.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Context;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

use super::lock;

/// Contents are compared, since renewals swap links or keep times, and network volumes announce no changes.
const RELOAD_PERIOD: Duration = Duration::from_secs(2);

pub(super) struct Tls {
    files: Files,
    current: Mutex<(Pem, TlsAcceptor)>,
}

struct Files {
    cert: PathBuf,
    key: PathBuf,
}

#[derive(PartialEq)]
struct Pem {
    cert: Vec<u8>,
    key: Vec<u8>,
}

impl Tls {
    pub async fn load(cert: &Path, key: &Path) -> anyhow::Result<Self> {
        let files = Files { cert: cert.to_owned(), key: key.to_owned() };
        let pem = files.read().await?;
        let acceptor = files.acceptor(&pem)?;
        Ok(Self { files, current: Mutex::new((pem, acceptor)) })
    }

    /// For a new connection. Those that are open keep the certificate they began with.
    pub fn acceptor(&self) -> TlsAcceptor {
        lock(&self.current).1.clone()
    }

    /// Runs until it is dropped. Files that cannot be used leave the last good certificate in place.
    pub async fn follow_renewals(&self) {
        if self.files.are_read_once().await {
            return;
        }
        let mut last_fault = None;
        let mut repeats = 0_u64;
        loop {
            tokio::time::sleep(RELOAD_PERIOD).await;
            let fault = self.reload().await.err().map(|error| format!("{error:#}"));
            repeats = if fault == last_fault { repeats + 1 } else { 0 };
            // A single look may fall between the writing of the two files.
            if let Some(fault) = &fault
                && repeats == 1
            {
                tracing::warn!("still serving the previous certificate: {fault}");
            }
            last_fault = fault;
        }
    }

    async fn reload(&self) -> anyhow::Result<()> {
        let pem = self.files.read().await?;
        if pem != lock(&self.current).0 {
            let acceptor = self.files.acceptor(&pem)?;
            *lock(&self.current) = (pem, acceptor);
            tracing::info!("serving the new certificate in {}", self.files.cert.display());
        }
        Ok(())
    }
}

impl Files {
    async fn read(&self) -> anyhow::Result<Pem> {
        let read =
            async |path: &Path| tokio::fs::read(path).await.with_context(|| format!("cannot read {}", path.display()));
        Ok(Pem { cert: read(&self.cert).await?, key: read(&self.key).await? })
    }

    /// Whether either is a pipe, as in `--tls-key <(decrypt key)`.
    async fn are_read_once(&self) -> bool {
        let is_pipe = async |path: &Path| tokio::fs::metadata(path).await.is_ok_and(|kind| !kind.is_file());
        is_pipe(&self.cert).await || is_pipe(&self.key).await
    }

    fn acceptor(&self, pem: &Pem) -> anyhow::Result<TlsAcceptor> {
        let chain = CertificateDer::pem_slice_iter(&pem.cert).collect::<Result<Vec<_>, _>>().ok();
        let chain = chain.filter(|chain| !chain.is_empty());
        let chain = chain.with_context(|| format!("{} holds no PEM certificate", self.cert.display()))?;
        let key = PrivateKeyDer::from_pem_slice(&pem.key).ok();
        let key = key.with_context(|| format!("{} holds no unencrypted PEM private key", self.key.display()))?;
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let config = rustls::ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, key)
            .context("--tls-cert and --tls-key do not make a usable pair")?;
        Ok(TlsAcceptor::from(Arc::new(config)))
    }
}
