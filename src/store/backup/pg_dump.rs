//! Has PostgreSQL's own `pg_dump` write a snapshot as a script for `psql`.

use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;
use std::process::{Command, Stdio};

use percent_encoding::percent_decode_str;
use reqwest::Url;

use super::folder::write_private;
use crate::store::sql::query;
use crate::store::{Error, Sql, blocking};

/// Writes `database.sql` into the folder: what the transaction `sql` sees, and then the amendments.
pub(super) async fn write(sql: &mut Sql, url: &str, amendments: &[String], folder: &Path) -> Result<(), Error> {
    let exported = sql.first(query!("SELECT pg_export_snapshot(), quote_ident(current_schema())")).await?;
    let (snapshot, schema): (String, String) = exported.ok_or(sqlx::Error::RowNotFound)?;
    let mut pg_dump = connecting_to(url)?;
    pg_dump.args(["--no-owner", "--no-privileges", "--snapshot", &snapshot]);
    // A dump leaves the search path empty.
    let ending = format!("SET search_path = {schema};\n{};\n", amendments.join(";\n"));
    let path = folder.join("database.sql");
    Ok(blocking(move || {
        write_private(&path, |script| {
            run(pg_dump.stdout(script.try_clone()?))?;
            script.seek(SeekFrom::End(0))?;
            script.write_all(ending.as_bytes())
        })
    })
    .await?)
}

/// The password goes through the environment, since other users of the machine can see a command's arguments.
fn connecting_to(url: &str) -> Result<Command, Error> {
    let mut url = Url::parse(url).map_err(|error| Error::Setup(format!("cannot use --database-url: {error}")))?;
    let mut password = url.password().map(str::to_owned);
    let _ = url.set_password(None);
    let query = url.query().unwrap_or_default().to_owned();
    let mut parameters = Vec::new();
    for parameter in query.split_terminator('&') {
        match parameter.strip_prefix("password=") {
            Some(given) => password = Some(given.to_owned()),
            None => parameters.push(parameter),
        }
    }
    url.set_query(Some(parameters.join("&").as_str()).filter(|query| !query.is_empty()));

    let mut pg_dump = Command::new("pg_dump");
    pg_dump.args(["--no-password", "--dbname", url.as_str()]).env_remove("SDMM_DATABASE_URL");
    if let Some(password) = password {
        pg_dump.env("PGPASSWORD", &*percent_decode_str(&password).decode_utf8_lossy());
    }
    Ok(pg_dump)
}

/// Blocks.
fn run(pg_dump: &mut Command) -> io::Result<()> {
    let output = pg_dump.stdin(Stdio::null()).output().map_err(|error| {
        io::Error::other(format!("cannot run pg_dump: {error}; install PostgreSQL's client programs"))
    })?;
    if output.status.success() {
        return Ok(());
    }
    Err(io::Error::other(format!("pg_dump failed: {}", String::from_utf8_lossy(&output.stderr).trim())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_password_is_not_among_the_arguments() {
        for url in ["postgres://me:a%2Fb+c@db/x?sslmode=require", "postgres://me@db/x?password=a%2Fb+c&sslmode=require"]
        {
            let command = connecting_to(url).unwrap();
            assert_eq!(command.get_args().last().unwrap(), "postgres://me@db/x?sslmode=require");
            assert!(command.get_envs().any(|(name, value)| name == "PGPASSWORD" && value.unwrap() == "a/b+c"));
        }
    }
}
