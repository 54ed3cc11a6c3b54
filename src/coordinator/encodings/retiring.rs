//! An encoding that has been replaced lasts as long as the products that use it, and is then erased with its bindings.

use super::Encodings;
use crate::coordinator::Result;
use crate::protocol::MatrixId;
use crate::store::{Event, Matrix, MatrixEncoding, Sql};

impl Encodings {
    /// Lets these serve a locked matrix, and saves it.
    pub async fn adopt(
        &self,
        sql: &mut Sql,
        matrix: &mut Matrix,
        plain: MatrixEncoding,
        transpose: Option<MatrixEncoding>,
    ) -> Result<()> {
        matrix.adopt(plain, transpose);
        self.erase_unused(sql, matrix).await?;
        sql.raise_after_commit(Event::Renewal);
        Ok(sql.save_matrix(matrix).await?)
    }

    pub(super) async fn erase_retired(&self, id: &MatrixId) -> Result<()> {
        let mut sql = self.context.store.write().await?;
        let Some(mut matrix) = sql.matrix(id).await? else { return Ok(()) };
        let retired = matrix.retired.len();
        self.erase_unused(&mut sql, &mut matrix).await?;
        if matrix.retired.len() < retired {
            sql.save_matrix(&matrix).await?;
            sql.commit().await?;
        }
        Ok(())
    }

    async fn erase_unused(&self, sql: &mut Sql, matrix: &mut Matrix) -> Result<()> {
        for encoding in matrix.retired.clone() {
            if !self.open_matrices.close_and_see_if_used(&encoding.id) && !sql.is_used_by_a_job(&encoding.id).await? {
                matrix.erased_leakage_bits += self.rounds.final_leakage_bits(sql, &encoding).await?;
                sql.erase_encoding(matrix, &encoding.id).await?;
            }
        }
        Ok(())
    }
}
