//! A database and a blob store that do not belong together are refused, and neither is harmed.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use sqlx::Connection;

use crate::support::*;

/// The folders and files under `dir`, with the files' contents.
fn snapshot(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut found = BTreeMap::new();
    for path in std::fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            found.extend(snapshot(&path));
        }
        found.insert(path.clone(), std::fs::read(path).unwrap_or_default());
    }
    found
}

async fn serve_until_exit(dir: &Path, flags: &[&str]) -> (bool, String) {
    let mut process = Process::spawn(sdmm(dir, ["serve", "--listen", "127.0.0.1:0"]).args(flags));
    (process.exit().await.success(), process.log())
}

async fn assert_refused(dir: &Path, flags: &[&str], advice: &str) {
    let (success, log) = serve_until_exit(dir, flags).await;
    assert!(!success && log.contains(advice) && log.contains("--force-pair"), "{log}");
}

/// A coordinator with its blobs in a directory of their own, and one completed job.
struct Deployment {
    service: Service,
    blobs: tempfile::TempDir,
    blob_flag: String,
    job: String,
    product: Table,
}

impl Deployment {
    async fn new() -> Self {
        let blobs = tempfile::tempdir().unwrap();
        let blob_flag = format!("--blob-url={}", reqwest::Url::from_directory_path(&blobs).unwrap());
        let service = Service::start_local(&[&blob_flag]).await;
        let workers = service.enrol(3).await;
        let (a, b) = Table::pair([3; 3]);
        let job = service.submit(&a, &b, json!({})).await;
        for worker in &workers {
            worker.work().await;
        }
        let product = service.product(&job).await;
        let entries = || std::fs::read_dir(&blobs).unwrap().filter(|entry| entry.as_ref().unwrap().path().is_file());
        eventually("the product alone", async || (entries().count() == 1).then_some(())).await;
        Self { service, blobs, blob_flag, job, product }
    }

    /// Stops it, and leaves both halves with no id, as they were before there were any.
    async fn unstamp(&mut self) {
        self.service.process.kill();
        std::fs::remove_dir_all(self.blobs.path().join("deployment")).unwrap();
        sqlx::any::install_default_drivers();
        let url = format!("sqlite:{}/sdmm-data/sdmm.sqlite", self.service.dir().display());
        let mut database = sqlx::AnyConnection::connect(&url).await.unwrap();
        let undo = "DROP TABLE deployment; ALTER TABLE jobs DROP COLUMN sealed;
            DELETE FROM _sqlx_migrations WHERE version IN (2, 6)";
        sqlx::raw_sql(undo).execute(&mut database).await.unwrap();
        database.close().await.unwrap();
    }

    async fn assert_whole(&mut self) {
        self.service.crash().await;
        assert!(self.service.product(&self.job).await == self.product);
    }
}

#[tokio::test]
async fn each_slip_is_refused_with_its_remedy_whether_or_not_the_data_has_an_id_yet() {
    for stamped in [true, false] {
        let mut first = Deployment::new().await;
        let mut second = Deployment::new().await;
        for deployment in [&mut first, &mut second] {
            if stamped { deployment.service.process.kill() } else { deployment.unstamp().await }
        }
        let orphan = first.blobs.path().join(format!("j_{}.input.1", "a".repeat(32)));
        for path in [&orphan, &first.blobs.path().join("staging/.tmp123")] {
            std::fs::write(path, "left by a crash").unwrap();
        }
        let dir = first.service.dir();
        let before = snapshot(first.blobs.path());
        let database = std::fs::read(dir.join("sdmm-data/sdmm.sqlite")).unwrap();

        assert_refused(dir, &["--data-dir=new", &first.blob_flag], "Pass the --database-url or the --data-dir").await;
        assert_refused(dir, &[], "Pass the --blob-url").await;
        assert_refused(second.service.dir(), &[&first.blob_flag], "different deployments").await;
        assert!(snapshot(first.blobs.path()) == before);
        assert!(!dir.join("new/sdmm.sqlite").exists() && !dir.join("sdmm-data/blobs").exists());
        // After a kill, merely closing the database moves its log into the file.
        assert!(stamped || std::fs::read(dir.join("sdmm-data/sdmm.sqlite")).unwrap() == database);

        first.assert_whole().await;
        second.assert_whole().await;
        assert!(!orphan.exists());
    }
}

#[tokio::test]
async fn an_empty_mount_point_is_refused_until_the_store_is_back_or_given_up() {
    let mut deployment = Deployment::new().await;
    deployment.service.process.kill();
    let dir = deployment.service.dir().to_owned();
    let flag = deployment.blob_flag.clone();
    let mount_point = deployment.blobs.path().to_owned();
    let volume = tempfile::tempdir().unwrap();
    std::fs::rename(&mount_point, &volume).unwrap();
    std::fs::create_dir(&mount_point).unwrap();
    assert_refused(&dir, &[&flag], "its volume is mounted").await;
    // This fails unless the mount point is still empty.
    std::fs::rename(&volume, &mount_point).unwrap();
    deployment.assert_whole().await;

    deployment.service.process.kill();
    std::fs::remove_dir_all(&mount_point).unwrap();
    assert!(serve_until_exit(&dir, &[&flag, "--force-pair"]).await.0);
    deployment.service.crash().await;
    assert_eq!(deployment.service.get("/v1/workers").await["items"].as_array().unwrap().len(), 3);
    deployment.service.call("GET", &format!("{}/product", deployment.job)).await.problem(500, "storage_damaged");
}
