//! The leases that came in one answer. They have one share of A, and are multiplied and sent together.

use super::cache::Name;
use super::memory::{Need, bytes_for};
use super::operands::Shapes;
use crate::client::{Error, Result};
use crate::protocol::{ByteSize, Lease};

/// It is consistent and fits in memory. Nothing is allocated before that is known.
pub(super) struct Batch<'a> {
    /// Never empty.
    pub leases: &'a [Lease],
    /// For each lease.
    pub shapes: Vec<Shapes>,
    pub needs: Vec<Need>,
}

impl<'a> Batch<'a> {
    pub fn new(leases: &'a [Lease], max_bytes: u64) -> Result<Self> {
        let shapes: Vec<_> = leases.iter().map(Shapes::of).collect::<Option<_>>().ok_or_else(unfit)?;
        let need = |(lease, shapes): (&Lease, &Shapes)| {
            let [a, ..] = shapes.payloads();
            Need { bytes: shapes.memory_needed(), kept_share: Name::of(&lease.a, a).map(|name| (name, a.bytes())) }
        };
        let needs: Vec<_> = leases.iter().zip(&shapes).map(need).collect();
        let (first, others) = needs.split_first().ok_or_else(unfit)?;
        if !others.iter().all(|other| other.has_share_of(first)) {
            return Err(unfit());
        }
        let needed = bytes_for(&needs);
        if needed > max_bytes {
            return Err(Error::BadAnswer(format!("the share needs {}, more than --max-memory", ByteSize(needed))));
        }
        Ok(Self { leases, shapes, needs })
    }

    /// `None` unless the share of A will come again.
    pub fn name(&self) -> Option<Name> {
        self.needs[0].kept_share.clone().map(|(name, _)| name)
    }
}

pub(super) fn unfit() -> Error {
    Error::BadAnswer("the shapes or types in the lease do not fit together".into())
}
