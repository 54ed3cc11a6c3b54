//! Saves, finds and deletes query tokens.

use sqlx::AssertSqlSafe;

use super::columns::{from_json, to_json};
use super::query;
use crate::protocol::QueryTokenId;
use crate::store::{Error, QueryToken, Sql};

const COLUMNS: &str = "id, seq, name, token_hash, matrices, created_at";
type Columns = (QueryTokenId, i64, String, String, String, i64);

fn assemble((id, seq, name, token_hash, matrices, created_at): Columns) -> Result<QueryToken, Error> {
    Ok(QueryToken { id, seq, name, token_hash, matrices: from_json(&matrices)?, created_at })
}

impl Sql {
    pub async fn next_query_token(&mut self) -> Result<i64, Error> {
        self.next_seq("query_tokens").await
    }

    pub async fn add_query_token(&mut self, token: &QueryToken) -> Result<(), Error> {
        let QueryToken { id, seq, name, token_hash, matrices, created_at } = token;
        let text = format!("INSERT INTO query_tokens ({COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6)");
        self.execute(query!(AssertSqlSafe(text), id, seq, name, token_hash, to_json(matrices)?, created_at)).await
    }

    pub async fn query_token_by_hash(&mut self, hash: &str) -> Result<Option<QueryToken>, Error> {
        let text = format!("SELECT {COLUMNS} FROM query_tokens WHERE token_hash = $1");
        let row = self.first(query!(AssertSqlSafe(text), hash)).await?;
        row.map(assemble).transpose()
    }

    pub async fn query_tokens_before(&mut self, seq: i64, limit: i64) -> Result<Vec<QueryToken>, Error> {
        let text = format!("SELECT {COLUMNS} FROM query_tokens WHERE seq < $1 ORDER BY seq DESC LIMIT $2");
        self.all(query!(AssertSqlSafe(text), seq, limit)).await?.into_iter().map(assemble).collect()
    }

    /// Says whether there was one.
    pub async fn delete_query_token(&mut self, id: &QueryTokenId) -> Result<bool, Error> {
        self.allow_reserve();
        let deleted = self.column::<i64>(query!("DELETE FROM query_tokens WHERE id = $1 RETURNING seq", id)).await?;
        Ok(!deleted.is_empty())
    }
}
