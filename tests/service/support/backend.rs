//! The store that tests run on: SQLite and a directory, unless `.ci/with-services` has named others.

/// The URLs of an empty database and an empty prefix, each if its server is named in the environment.
pub async fn fresh() -> (Option<String>, Option<String>) {
    let name = format!("test_{:016x}", rand::random::<u64>());
    let database_server = std::env::var("SDMM_TEST_POSTGRES").ok();
    let bucket = std::env::var("SDMM_TEST_BUCKET").ok();
    if let Some(server) = &database_server {
        sqlx::any::install_default_drivers();
        let mut connection =
            <sqlx::AnyConnection as sqlx::Connection>::connect(&format!("{server}/postgres")).await.unwrap();
        sqlx::raw_sql(sqlx::AssertSqlSafe(format!("CREATE DATABASE {name}"))).execute(&mut connection).await.unwrap();
    }
    (database_server.map(|server| format!("{server}/{name}")), bucket.map(|bucket| format!("{bucket}/{name}")))
}
