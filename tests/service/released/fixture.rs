//! Sets up a copy of a release's data directory, as if its coordinator had died a moment ago.

use std::time::UNIX_EPOCH;

use sqlx::migrate::Migrator;
use sqlx::{AnyConnection, AssertSqlSafe, Connection};

use super::release::Release;
use crate::support::*;

/// Each table of any release with its columns of Unix milliseconds, in an order that satisfies the foreign keys.
const TABLES: [(&str, &[&str]); 10] = [
    ("counters", &[]),
    ("deployment", &[]),
    ("presence", &["expires_at"]),
    ("workers", &["created_at", "seen_at"]),
    ("matrices", &["created_at"]),
    ("holders", &[]),
    ("jobs", &["claim_until", "created_at", "deadline_at", "ended_at", "purge_at", "offer_at"]),
    ("shares", &[]),
    ("leases", &["granted_at", "expires_at", "retry_at"]),
    ("withdrawn_leases", &[]),
];

/// A coordinator on the released rows and blobs: in PostgreSQL and S3 if the environment names them.
///
/// It is killed and started again, so that it runs on what its migrations have stored.
pub async fn start_twice(release: &Release) -> Service {
    let scratch = tempfile::tempdir().unwrap();
    let data_dir = scratch.path().join("sdmm-data");
    let (database_url, blob_url) = backend::fresh().await;
    std::fs::create_dir(&data_dir).unwrap();
    let file = if database_url.is_some() { scratch.path() } else { &data_dir }.join("sdmm.sqlite");
    std::fs::write(&file, std::fs::read(release.path("data/sdmm.sqlite")).unwrap()).unwrap();

    sqlx::any::install_default_drivers();
    let mut sqlite = AnyConnection::connect(&format!("sqlite:{}", file.display())).await.unwrap();
    bring_up_to_now(&mut sqlite, release).await;
    if let Some(url) = &database_url {
        copy_rows(&mut sqlite, url).await;
    }
    sqlite.close().await.unwrap();

    for (key, bytes) in blobs(release) {
        match &blob_url {
            #[cfg(feature = "s3")]
            Some(url) => put_object(url, &key, bytes).await,
            _ => {
                let file = data_dir.join("blobs").join(key);
                std::fs::create_dir_all(file.parent().unwrap()).unwrap();
                std::fs::write(file, bytes).unwrap();
            }
        }
    }
    let stores =
        [database_url.map(|url| format!("--database-url={url}")), blob_url.map(|url| format!("--blob-url={url}"))];
    // A worker at its cap of leases would be offered nothing, whatever the bindings said.
    let flags: Vec<_> = stores.iter().flatten().map(String::as_str).chain(["--max-leases=16"]).collect();
    let mut service = Service::start_in(scratch, &flags).await;
    service.crash().await;
    service
}

/// The key and the bytes of each, with the store's stamp if the release made one.
pub fn blobs(release: &Release) -> Vec<(String, Vec<u8>)> {
    let root = release.path("data/blobs");
    let folders = [root.clone(), root.join("deployment")].into_iter().filter(|folder| folder.exists());
    let paths = folders.flat_map(|folder| std::fs::read_dir(folder).unwrap()).map(|entry| entry.unwrap().path());
    let files = paths.filter(|path| path.is_file());
    files.map(|file| (file.strip_prefix(&root).unwrap().display().to_string(), std::fs::read(&file).unwrap())).collect()
}

/// Or the deadlines would have passed long ago. Zero and the largest integer are not times.
async fn bring_up_to_now(sqlite: &mut AnyConnection, release: &Release) {
    let age = UNIX_EPOCH.elapsed().unwrap().as_millis() as i64 - release.state["made_at_ms"].as_i64().unwrap();
    for (table, times) in TABLES {
        for time in columns(sqlite, table).await.iter().filter(|column| times.contains(&column.as_str())) {
            let is_a_time = format!("{time} > 0 AND {time} < {}", i64::MAX);
            execute(sqlite, format!("UPDATE {table} SET {time} = {time} + {age} WHERE {is_a_time}")).await;
        }
    }
}

/// Into the released schema, so that the later migrations meet these rows.
async fn copy_rows(sqlite: &mut AnyConnection, url: &str) {
    let mut postgres = AnyConnection::connect(url).await.unwrap();
    let version =
        sqlx::query_scalar("SELECT MAX(version) FROM _sqlx_migrations").fetch_one(&mut *sqlite).await.unwrap();
    Migrator::new(std::path::Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/migrations")))
        .await
        .unwrap()
        .run_to(version, &mut postgres)
        .await
        .unwrap();
    execute(&mut postgres, "DELETE FROM counters".into()).await;
    for (table, _) in TABLES {
        let literals: Vec<_> = columns(sqlite, table).await.iter().map(|name| format!("quote({name})")).collect();
        if literals.is_empty() {
            continue;
        }
        for row in texts(sqlite, format!("SELECT {} FROM {table}", literals.join(" || ', ' || "))).await {
            execute(&mut postgres, format!("INSERT INTO {table} VALUES ({row})")).await;
        }
    }
    postgres.close().await.unwrap();
}

/// None if the release has no such table.
async fn columns(sqlite: &mut AnyConnection, table: &str) -> Vec<String> {
    texts(sqlite, format!("SELECT name FROM pragma_table_info('{table}')")).await
}

async fn execute(connection: &mut AnyConnection, statement: String) {
    sqlx::raw_sql(AssertSqlSafe(statement)).execute(connection).await.unwrap();
}

async fn texts(connection: &mut AnyConnection, query: String) -> Vec<String> {
    sqlx::query_scalar(AssertSqlSafe(query)).fetch_all(connection).await.unwrap()
}

#[cfg(feature = "s3")]
async fn put_object(url: &str, key: &str, bytes: Vec<u8>) {
    use object_store::ObjectStoreExt;
    let (bucket, prefix) = url.strip_prefix("s3://").unwrap().split_once('/').unwrap();
    let client = object_store::aws::AmazonS3Builder::from_env().with_bucket_name(bucket).build().unwrap();
    client.put(&format!("{prefix}/{key}").into(), bytes.into()).await.unwrap();
}
