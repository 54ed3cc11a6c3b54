//! What a plan asks of a worker. It is all that scheduling knows of the engines.

/// What a share's entries are. Every worker can multiply floats, and those that say so can multiply residues.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ShareKind {
    Floats,
    Residues,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Demand {
    pub kind: ShareKind,
    /// The memory for a share and its result.
    pub bytes: u64,
    /// The additions and multiplications for one share.
    pub operations: u64,
}
