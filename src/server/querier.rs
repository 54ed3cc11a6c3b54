//! Who may describe, multiply and search a stored matrix, and what the holder of a query token is not shown.

use crate::coordinator::{Coordinator, Error, Listing, Result};
use crate::protocol::{Code, MatrixId, Page, StoredMatrix};

pub(super) enum Querier {
    Owner,
    /// It holds a query token for these matrices.
    Program(Vec<MatrixId>),
}

impl Querier {
    /// A matrix that it may not use is refused just as one that does not exist.
    pub fn allowed(&self, id: String) -> Result<MatrixId> {
        let id = id.into();
        match self {
            Self::Program(matrices) if !matrices.contains(&id) => Err(Error::not_found("matrix")),
            _ => Ok(id),
        }
    }

    /// Only the owner may spend the matrix's leakage.
    pub async fn require_leave_to_transpose(&self, coordinator: &Coordinator, id: &MatrixId) -> Result<()> {
        if matches!(self, Self::Program(_)) && coordinator.matrices.transposing_would_leak(id).await? {
            let detail =
                "encoding the transpose leaks the matrix again, so the first such product needs the owner's token";
            return Err(Error::new(Code::WrongRole, detail));
        }
        Ok(())
    }

    pub async fn matrices(&self, coordinator: &Coordinator, listing: Listing<String>) -> Result<Page<StoredMatrix>> {
        let among = match self {
            Self::Owner => None,
            Self::Program(ids) => Some(&ids[..]),
        };
        let Page { items, next } = coordinator.matrices.matrices(listing, among).await?;
        Ok(Page { items: items.into_iter().map(|matrix| self.shown(matrix)).collect(), next })
    }

    pub fn shown(&self, matrix: StoredMatrix) -> StoredMatrix {
        let Self::Program(_) = self else { return matrix };
        let waiting_for = matrix.waiting_for.map(|_| "workers; the owner can see which".into());
        StoredMatrix { shares: Vec::new(), transpose_shares: Vec::new(), waiting_for, ..matrix }
    }

    /// The reason why a product was not finished names workers.
    pub fn told(&self, error: Error) -> Error {
        match self {
            Self::Program(_) if error.code == Code::Unfinished => Error::new(
                Code::Unfinished,
                "the workers did not give a good product in time; try again, raise timeout, or ask the owner, who can \
                 see why",
            ),
            _ => error,
        }
    }
}
